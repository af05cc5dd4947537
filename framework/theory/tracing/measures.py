"""What is measured on a run: a stock quantity or a user's potential, as a number and in symbols."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rounded, total
from quasiopt.framework.theory.tracing.recorder import Call, Kind, Trace
from quasiopt.framework.theory.tracing.retracing import Instance, Mismatch, random_instance, retrace
from quasiopt.framework.theory.tracing.setting import Run, vectors_of
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.linear_algebra import independent_rows

Measure = str | PotentialFunction | Callable[[Any], float]

_SPARE_RUNS = 4  # beyond one for each unknown coefficient: they show whether the form fits
_FIT = 1e-10  # the misfit, relative to the potential's values, that rounding can explain
_EXTREMES = (1e-4, 1e4)  # lengths at which a fit is tested again, where a cap or a floor would show
_EXTREME_FIT = 1e-6
_FITTED_PLACES = 11  # of a fitted coefficient, relative to the largest


def _square(vector: Any) -> Any:
    return vector @ vector


# Each reads a `Run` to give a number, or the `Names` of a trace to give an expression.
STOCK: dict[str, Callable[[Any, int], Any]] = {
    "value": lambda run, k: run.gap(k),
    "distance": lambda run, k: _square(run.offset(k)),
    "gradient": lambda run, k: _square(run.gradient(k)),
    "step": lambda run, k: _square(run.x(k) - run.x(k - 1)),
    "contraction": lambda run, k: _square(run.x(k) - run.x(k, 1)),
    "decrease": lambda run, k: run.gap(0) - run.gap(-1),
}


@frozen
class Quantity:
    """A measure at iteration k. Call it on a run for its value."""

    measure: Measure
    k: int

    def __call__(self, run: Run) -> float:
        if isinstance(self.measure, str):
            return float(STOCK[self.measure](run, self.k))
        state = run.states[0][self.k]
        if isinstance(self.measure, PotentialFunction):
            return float(self.measure.on(run.problem).fresh().value(state))
        return float(self.measure(state))


def expressions(trace: Trace, names: Names, quantities: Sequence[Quantity]) -> list[Expression]:
    """Each quantity in symbols. These must be the measures with which `trace` was recorded."""
    samples = _RandomRuns(trace)
    return [
        STOCK[quantity.measure](names, quantity.k)
        if isinstance(quantity.measure, str)
        else _identify(quantity, calls, samples, names)
        for quantity, calls in zip(quantities, trace.calls_of_measures, strict=True)
    ]


class _RandomRuns:
    """Runs of the method on random instances, which all potentials share."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self._rng = trace, np.random.default_rng(0)
        self._runs: list[tuple[Instance, Run]] = []

    def extremes(self) -> list[tuple[Instance, Run]]:
        instances = [random_instance(self.trace, self._rng, 3, s, s**2) for s in _EXTREMES]
        return [(instance, retrace(self.trace, instance)) for instance in instances]

    def take(self, count: int) -> list[tuple[Instance, Run]]:
        while len(self._runs) < count:
            dim = 2 + len(self._runs) % 3  # few, so that the angles vary widely
            instance = random_instance(self.trace, self._rng, dim, spread=0.2)
            self._runs.append((instance, retrace(self.trace, instance)))
        return self._runs[:count]


def _identify(
    quantity: Quantity, asked: list[Call], samples: _RandomRuns, names: Names
) -> Expression:
    """Fit a quadratic form in vectors, plus multiples of values, to a potential on random runs.

    Most potentials read only their state, and what they ask the oracle. That is tried first.
    """
    trace = samples.trace
    recorder, state = trace.recorder, trace.run.states[0][quantity.k]
    own = {f"{name}{quantity.k}": row for name, row in vectors_of(state)}
    at_state = [
        call
        for term in range(len(trace.setting.classes))
        for call in recorder.calls_at(term, state.x)
    ]
    for calls, with_start in (([*at_state, *asked], False), (recorder.calls, True)):
        calls = [call for call in calls if call.kind is not Kind.DOMAIN]
        points = [names.known(row) or names.point(row, name) for name, row in own.items()]
        points += [names.point(recorder.start)] * with_start + [*map(names.point_of, calls)]
        answers = [name for call in calls if (name := names.gradient_of(call))]
        if with_start:
            errors = [call.error for call in calls if call.error is not None]
            answers += [
                names.known(row) or names.vector(row, names.numbered("e")) for row in errors
            ]
        try:
            fitted = _fit(quantity, [*points, *answers], calls, samples, names)
        except Mismatch:
            break
        if fitted is not None:
            return fitted
    raise InputError(
        "a potential must be a sum of multiples of values, inner products and squared lengths of "
        f"the method's vectors, the same in any dimension, but {quantity.measure!r} is not"
    )


def _fit(
    quantity: Quantity, candidates: list[str], calls: list[Call], samples: _RandomRuns, names: Names
) -> Expression | None:
    chosen = independent_rows(np.array([names.rows[name] for name in candidates]))
    vectors = [candidates[i] for i in chosen]
    rows = np.array([names.rows[name] for name in vectors])
    valued = {call.value_index: call for call in calls if call.value}
    first, second = np.triu_indices(len(vectors))

    def features(instance: Instance) -> Array:
        real = rows @ instance.basis
        return np.hstack([(real @ real.T)[first, second], instance.values[list(valued)], 1.0])

    runs = samples.take(first.size + len(valued) + 1 + _SPARE_RUNS)
    matrix = np.array([features(instance) for instance, _ in runs])
    measured = np.array([quantity(run) for _, run in runs])
    if not np.isfinite(measured).all():
        return None
    sizes = np.abs(matrix).max(axis=0)
    coefficients = np.linalg.lstsq(matrix / sizes, measured)[0] / sizes
    if largest(matrix @ coefficients - measured) > _FIT * largest(measured):
        return None
    symbols = [Vector.named(name) for name in vectors]
    monomials = [symbols[i] @ symbols[j] for i, j in zip(first, second, strict=True)]
    monomials += [*map(names.excess, valued.values()), Expression.of(1)]
    places = _FITTED_PLACES - int(np.ceil(np.log10(largest(coefficients) or 1.0)))
    exact = [rounded(c, max(places, 0)) for c in coefficients.tolist()]
    for instance, run in samples.extremes():
        terms = features(instance) * np.array(exact, np.float64)
        if not abs(terms.sum() - quantity(run)) <= _EXTREME_FIT * np.abs(terms).sum():
            return None
    return total(c * monomial for c, monomial in zip(exact, monomials, strict=True))
