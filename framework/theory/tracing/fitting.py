"""Reads a potential that cannot run on symbols, by fitting a quadratic form on random runs."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from attrs import evolve

from quasiopt.framework.theory.symbols.algebra import rounded
from quasiopt.framework.theory.symbols.combinations import Combination, Form
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.numeric import NumericTrace, has_value
from quasiopt.framework.theory.tracing.recorder import START, Trace
from quasiopt.framework.theory.tracing.retracing import Instance, Mismatch, random_instance, retrace
from quasiopt.framework.theory.tracing.setting import Run
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.linear_algebra import independent_rows

_SPARE_RUNS = 4  # beyond one for each unknown coefficient: they show whether the form fits
_FIT = 1e-10  # the misfit, relative to the potential's values, that rounding can explain
_EXTREMES = (1e-4, 1e4)  # lengths at which a fit is tested again, where a cap or a floor would show
_EXTREME_FIT = 1e-6
_FITTED_PLACES = 11  # of a fitted coefficient, relative to the largest


def with_fitted_forms(numeric: NumericTrace, quantities: Sequence[Quantity]) -> Trace:
    runs, asked = _RandomRuns(numeric), numeric.calls_of_quantities
    forms = {
        i: _identify(quantity, asked[i], runs)
        for i, quantity in enumerate(quantities)
        if not isinstance(quantity.measure, str)
    }
    return evolve(numeric.trace, forms=forms)


class _RandomRuns:
    """Runs of the method on random instances, which all potentials share."""

    def __init__(self, numeric: NumericTrace) -> None:
        self.numeric, self._rng = numeric, np.random.default_rng(0)
        self._runs: list[tuple[Instance, Run]] = []

    def extremes(self) -> list[tuple[Instance, Run]]:
        instances = [random_instance(self.numeric, self._rng, 3, s, s**2) for s in _EXTREMES]
        return [(instance, retrace(self.numeric, instance)) for instance in instances]

    def take(self, count: int) -> list[tuple[Instance, Run]]:
        while len(self._runs) < count:
            dim = 2 + len(self._runs) % 3  # few, so that the angles vary widely
            instance = random_instance(self.numeric, self._rng, dim, spread=0.2)
            self._runs.append((instance, retrace(self.numeric, instance)))
        return self._runs[:count]


def _identify(quantity: Quantity, asked: list[Call], runs: _RandomRuns) -> Form:
    """Most potentials read only their state, and what they ask the oracle. That is tried first."""
    trace, k = runs.numeric.trace, quantity.k or 0
    recorder, own = trace.recorder, list(trace.attributes(k).values())
    terms = range(len(trace.setting.classes))
    at_state = [call for term in terms for call in recorder.calls_at(term, trace.x(k))]
    for calls, is_everything in (([*at_state, *asked], False), (recorder.calls, True)):
        calls = [call for call in calls if call.gradient is not None]
        vectors = [*own, *[START] * is_everything, *(call.point for call in calls)]
        vectors += [call.gradient for call in calls if call.gradient]
        vectors += [error for call in calls for error in call.errors] * is_everything
        values = sorted({call.value_index for call in calls if has_value(recorder, call)})
        try:
            if (fitted := _fit(quantity, vectors, values, runs)) is not None:
                return fitted
        except Mismatch:
            break
    raise InputError(
        "a potential must be a sum of multiples of values, inner products and squared lengths of "
        f"the method's vectors, the same in any dimension, but {quantity.measure!r} is not"
    )


def _fit(
    quantity: Quantity, candidates: list[Combination], values: list[int], samples: _RandomRuns
) -> Form | None:
    rows = np.array([vector.row(samples.numeric.size) for vector in candidates])
    chosen = independent_rows(rows)
    first, second = np.triu_indices(len(chosen))

    def features(instance: Instance) -> Array:
        real = rows[chosen] @ instance.basis
        return np.hstack([(real @ real.T)[first, second], instance.values[values], 1.0])

    runs = samples.take(first.size + len(values) + 1 + _SPARE_RUNS)
    matrix = np.array([features(instance) for instance, _ in runs])
    measured = np.array([float(quantity(run)) for _, run in runs])
    if not np.isfinite(measured).all():
        return None
    sizes = np.abs(matrix).max(axis=0)
    coefficients = np.linalg.lstsq(matrix / sizes, measured)[0] / sizes
    if largest(matrix @ coefficients - measured) > _FIT * largest(measured):
        return None
    places = _FITTED_PLACES - int(np.ceil(np.log10(largest(coefficients) or 1.0)))
    exact = [rounded(c, max(places, 0)) for c in coefficients.tolist()]
    for instance, run in samples.extremes():
        terms = features(instance) * np.array(exact, np.float64)
        if not abs(terms.sum() - quantity(run)) <= _EXTREME_FIT * np.abs(terms).sum():
            return None
    vectors, one = [candidates[i] for i in chosen], Fraction(1)
    monomials = [Form.product(vectors[i], vectors[j]) for i, j in zip(first, second, strict=True)]
    monomials += [*(Form(values={i: one}) for i in values), Form(constant=one)]
    return sum((monomial * c for monomial, c in zip(monomials, exact, strict=True)), Form())
