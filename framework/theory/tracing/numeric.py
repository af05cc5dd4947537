"""Traces code that cannot run on symbols, by giving it unit vectors for its answers.

Every array that a linear method then computes lists its own coefficients. But nothing makes the
method linear, so such a trace is only tested: see `retracing.py`.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.symbols.combinations import SOLUTION, ZERO, Combination, coefficient
from quasiopt.framework.theory.symbols.refusals import NotFixed
from quasiopt.framework.theory.tracing.calls.base import Call, OnNumbers
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.recorder import START, Recorder, Trace
from quasiopt.framework.theory.tracing.setting import Run, Setting, vectors_of
from quasiopt.framework.theory.tracing.terms import traced_terms
from quasiopt.framework.utils.arrays import Array

C = TypeVar("C", bound=Call)

_CALLS_PER_STEP = (2, 4, 16)  # of each term: the sizes of basis that are tried in turn


class _BasisExhausted(Exception):
    pass


class _UnitVectors(OnNumbers):
    def __init__(self, setting: Setting, size: int) -> None:
        self.recorder, self._size = Recorder(setting), size

    def ask(self, kind: type[C], term: int, given: Any, step: Any = None, details: Any = None) -> C:
        if np.shape(given) != (self._size,):
            raise NotFixed("it asks about a part of x, so its steps depend on the coordinates")
        row = np.asarray(given, np.float64)
        exact = None if step is None else coefficient(np.asarray(step).item())
        call = self.recorder.ask(kind, term, Combination.of_row(row), exact)
        if self.recorder.size > self._size:
            raise _BasisExhausted
        return call

    def vector(self, vector: Combination) -> Array:
        return vector.row(self._size)

    def point(self, point: Combination, origin: int = SOLUTION) -> Array:
        return self.vector(point)

    def direction(self, call: Call, direction: Combination) -> Array:
        return self.vector(direction)

    def value(self, call: Call) -> float:
        """They fall, as in a good run."""
        return 1 + 1 / (1 + call.value_index) if has_value(self.recorder, call) else 0.0


def has_value(recorder: Recorder, call: Call) -> bool:
    """False for an operator, and at x*."""
    is_operator = recorder.setting.classes[call.term].is_operator
    return not is_operator and call.value_index >= len(recorder.solutions)


@frozen(eq=False)
class NumericTrace:
    """A trace, with what is needed to run it again.

    Attributes:
        trace: It has no forms yet.
        steps: How many were taken.
        size: The length of its arrays.
        calls_of_quantities: Those that each quantity made.
    """

    trace: Trace
    steps: int
    size: int
    calls_of_quantities: list[list[Call]]


def trace_on_numbers(setting: Setting, steps: int, quantities: Sequence[Quantity]) -> NumericTrace:
    errors = setting.errors
    vectors_per_call = 1 + bool(errors.noise_bound or errors.in_prox) + 2 * bool(errors.epsilon)
    for calls in _CALLS_PER_STEP:
        size = calls * (steps + 2) * len(setting.classes) * vectors_per_call * setting.runs
        source = _UnitVectors(setting, size)
        recorder, made = source.recorder, []
        try:
            terms = traced_terms(source, setting)
            run = setting.run(terms, source.point(START), source.point(ZERO), steps)
            for quantity in quantities:
                first = len(recorder.calls)
                quantity(run)
                made.append(recorder.calls[first:])
        except _BasisExhausted:
            continue
        return NumericTrace(_trace_of(recorder, run), steps, size, made)
    raise NotFixed("it asks the oracle over a dozen times a step, as a line search does")


def _trace_of(recorder: Recorder, run: Run) -> Trace:
    def attributes(k: int) -> dict[str, Combination]:
        return {name: Combination.of_row(row) for name, row in vectors_of(run.states[0][k])}

    iterates = [[Combination.of_row(state.x) for state in states] for states in run.states]
    return Trace(recorder=recorder, iterates=iterates, attributes=attributes)
