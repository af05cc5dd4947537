"""Tests a numeric trace, by running the method again on other vectors.

In each retrace the basis is replaced by random vectors. If the method's coefficients are fixed, it
asks about exactly the points that the trace predicts. This is a test and no proof: a branch that no
retrace takes is missed. It serves only code that cannot run on symbols.
"""

from itertools import chain
from typing import Any, TypeVar

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.symbols.combinations import SOLUTION, Combination
from quasiopt.framework.theory.symbols.refusals import NotFixed
from quasiopt.framework.theory.tracing.calls.base import Call, OnNumbers
from quasiopt.framework.theory.tracing.calls.gradient import Gradient
from quasiopt.framework.theory.tracing.numeric import NumericTrace, has_value
from quasiopt.framework.theory.tracing.setting import Run
from quasiopt.framework.theory.tracing.terms import traced_terms
from quasiopt.framework.utils.arrays import Array, largest

C = TypeVar("C", bound=Call)

_AGREEMENT = 1e-8  # of the size of a point's terms
_SHIFT_ROUNDING = 1e-13  # of the shift, which the points lose to cancellation
_MANY_VARIABLES = 1001  # far more than in any trace
_SHIFT = 1e4  # the distance of the solution from the origin, where the points' own size is 1
_ADAPTIVE = "its steps depend on the function's values, or on lengths, angles or coordinates"

_DIMENSION = "its steps depend on the number of variables, or on angles"
_ORIGIN = (
    "its steps depend on where the origin lies, as with weight decay. The minimiser may be "
    "anywhere, so add such a term to the function instead"
)


class Mismatch(Exception):
    """The method has left the points that its trace predicts."""


@frozen(eq=False)
class Instance:
    """Real vectors and values in the place of a trace's symbols.

    Attributes:
        basis: A vector in each row.
        values: One for each `Call.value_index`.
        solution: Where x* lies.
        lengths: Those of the gradients that are handed out, relative to the basis's.
    """

    basis: Array
    values: Array
    solution: Array
    lengths: Array


def random_instance(
    numeric: NumericTrace,
    rng: np.random.Generator,
    dim: int,
    scale: float = 1.0,
    height: float = 1.0,
    spread: float = 1.0,
) -> Instance:
    """Vectors with lengths within `spread` powers of ten of `scale`, and values up to `height`."""
    trace = numeric.trace
    count, calls = trace.recorder.size, len(trace.recorder.calls)
    # Strongly correlated vectors of both signs, so that any test of an angle goes both ways.
    basis = rng.normal(size=(count, dim)) + 2 * np.outer(
        rng.normal(size=count), rng.normal(size=dim)
    )
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    basis = np.resize(basis, (numeric.size, dim))  # the rest are never handed out
    sizes, lengths = scale * 10 ** rng.uniform(-spread, spread, len(basis)), np.ones(calls)
    if trace.unit_steps:
        for call in trace.recorder.calls:
            if isinstance(call, Gradient):
                sizes[[*call.gradient.terms, *call.direction.terms]] = 1.0
        lengths = np.sqrt(scale) * 10 ** rng.uniform(-1, 1, calls)
    values = height * rng.uniform(0.1, 1, calls)
    return Instance(basis * sizes[:, None], values, np.zeros(dim), lengths)


class _Replay(OnNumbers):
    """Answers each call as the trace did, in the vectors of an instance."""

    def __init__(self, numeric: NumericTrace, instance: Instance) -> None:
        self.recorder, self._size, self._instance = numeric.trace.recorder, numeric.size, instance
        self._turn, self._sizes = len(self.recorder.solutions), np.abs(instance.basis).max(axis=1)
        given = np.array([call.given.row(numeric.size) for call in self.recorder.calls])
        self._given, self._tolerances = given @ instance.basis, self.tolerance(given)

    def tolerance(self, rows: Array) -> Array:
        own = np.maximum(np.abs(rows) @ self._sizes, self._sizes.min())
        cancelled = largest(self._instance.solution) * np.maximum(np.abs(rows).sum(axis=-1), 1)
        return np.asarray(_AGREEMENT * own + _SHIFT_ROUNDING * cancelled)

    def ask(self, kind: type[C], term: int, given: Any, step: Any = None, details: Any = None) -> C:
        """The trace's call: as a rule the next one, or else any at this point."""
        calls, solution = self.recorder.calls, self._instance.solution
        if np.shape(given) != solution.shape:
            raise Mismatch
        offset = np.asarray(given, np.float64) - solution * kind.takes_point
        step = float(np.asarray(0 if step is None else step).item())
        for i in chain(range(self._turn, len(calls)), range(self._turn)):
            call = calls[i]
            if not isinstance(call, kind) or call.term != term:
                continue
            has_that_step = abs((call.step or 0) - step) <= _AGREEMENT * step
            if has_that_step and largest(self._given[i] - offset) <= self._tolerances[i]:
                self._turn = i + 1
                return call
        raise Mismatch

    def vector(self, vector: Combination) -> Array:
        return np.asarray(vector.row(self._size) @ self._instance.basis)

    def point(self, point: Combination, origin: int = SOLUTION) -> Array:
        return self.vector(point) + self._instance.solution

    def direction(self, call: Call, direction: Combination) -> Array:
        return float(self._instance.lengths[call.value_index]) * self.vector(direction)

    def value(self, call: Call) -> float:
        return float(self._instance.values[call.value_index]) * has_value(self.recorder, call)


def retrace(numeric: NumericTrace, instance: Instance) -> Run:
    """The method's run on the instance. Raises `Mismatch` unless it is the one predicted."""
    replay, solution, setting = _Replay(numeric, instance), instance.solution, numeric.trace.setting
    terms = traced_terms(replay, setting)
    run = setting.run(terms, instance.basis[0] + solution, solution, numeric.steps)
    rows = np.array([x.row(numeric.size) for iterates in numeric.trace.iterates for x in iterates])
    found = np.array([state.x for states in run.states for state in states])
    misses = np.abs(found - solution - rows @ instance.basis).max(axis=1)
    if not (misses <= replay.tolerance(rows)).all():
        raise Mismatch
    return run


def _agrees(numeric: NumericTrace, instance: Instance) -> bool:
    try:
        retrace(numeric, instance)
    except Mismatch:
        return False
    return True


def confirm(trace: NumericTrace) -> NumericTrace:
    """The trace with its `unit_steps`, once other runs have shown its coefficients to be fixed."""
    rng, size = np.random.default_rng(0), trace.size
    for unit_steps in (False, True):
        trace = evolve(trace, trace=evolve(trace.trace, unit_steps=unit_steps))
        plain = random_instance(trace, rng, size, height=1e-3)
        # The values fell in the trace. Here they rise, which shows any branch on them.
        if _agrees(trace, evolve(plain, values=np.sort(plain.values))):
            break
    else:
        raise NotFixed(_ADAPTIVE)
    # Thresholds, as in gradient clipping or a test of convergence, show at extreme scales. In one
    # dimension unit steps return to earlier points, which a replay cannot tell apart.
    shift = _SHIFT * rng.normal(size=size)
    for instance, reason in (
        (random_instance(trace, rng, size, scale=1e-5, height=1e-2), _ADAPTIVE),
        (random_instance(trace, rng, size, scale=1e3, height=1e2), _ADAPTIVE),
        (random_instance(trace, rng, 1 + unit_steps, height=1e1), _DIMENSION),
        (random_instance(trace, rng, _MANY_VARIABLES, height=1e-1), _DIMENSION),
        (evolve(random_instance(trace, rng, size), solution=shift), _ORIGIN),
    ):
        if not _agrees(trace, instance):
            raise NotFixed(reason)
    return trace
