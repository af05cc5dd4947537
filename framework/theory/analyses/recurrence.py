"""Reads a method with constant coefficients off its trace, as a linear recurrence.

Its memory is a few vectors ξ, the first of which is x. A step asks for some gradients g, each at a
combination of ξ and the gradients before it, and the next ξ is a combination of all of these.
"""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.theory.programs.estimation import dependencies
from quasiopt.framework.theory.tracing.recorder import Call, Trace
from quasiopt.framework.theory.tracing.setting import NotFixed, vectors_of
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.linear_algebra import coordinates, independent_rows

TRACED_STEPS = 12
_READ_AT = 6  # the step at which the recurrence is read: a memory of up to six vectors has filled
_LOOKAHEAD = 4  # the steps whose dependence on the past shows what is remembered
CHECKED_STEPS = 1000  # of a real run, in which a late change of coefficients or a restart shows
_CURVATURES = np.array([1e-5, 1e-4, 1e-3])  # of that run: so low that it does not converge
_AGREEMENT = 1e-7  # of the size of x, after that many steps


@frozen(eq=False)
class Recurrence:
    """Each row holds the coefficients of ξ and then of the step's gradients.

    Attributes:
        attributes: The names under which a state holds ξ, or None if it hides some of it.
        asked: The points at which a step asks for a gradient.
        following: The next ξ.
        first: ξ at the start, as multiples of x₀ − x*.
    """

    attributes: tuple[str, ...] | None
    asked: Array
    following: Array
    first: Array

    def step(self, memory: Array, gradient_at: Callable[[Array], Array]) -> Array:
        """The next ξ, with a vector in each row."""
        known = memory
        for row in self.asked:
            known = np.vstack([known, gradient_at(row[: len(known)] @ known)])
        return np.asarray(self.following @ known)


def read_recurrence(trace: Trace) -> Recurrence:
    """Raises `NotFixed` unless a long real run follows it.

    The memory is first inferred from the future iterates (`hidden`). If the state's attributes hold
    all of it, they are used instead (`visible`).
    """
    hidden = _read(trace, None)
    if hidden is None or not _is_followed(trace, hidden):
        raise NotFixed(
            "its coefficients change from step to step, or it remembers over six vectors. A linear "
            "rate needs constant ones"
        )
    names = tuple(name for name, _ in vectors_of(trace.run.states[0][_READ_AT]))
    for count in range(1, len(names) + 1):
        visible = _read(trace, _past_attributes(trace, names[:count]))
        if visible is not None and _is_followed(trace, visible):
            return visible
    return hidden


def _calls_of_step(trace: Trace, k: int) -> list[Call]:
    """Those whose answers x_{k+1} is the first iterate to depend on."""
    before, after = (dependencies(trace, map(trace.run.x, range(j + 1))) for j in (k, k + 1))
    return [call for call in trace.recorder.calls if (after & ~before)[list(call.columns)].any()]


def _attributes(trace: Trace, names: tuple[str, ...], k: int) -> Array:
    held = dict(vectors_of(trace.run.states[0][k]))
    return np.array([held.get(name, held["x"]) for name in names])


def _past_attributes(trace: Trace, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those that are independent, and hold no gradient that is yet to be used."""
    past = dependencies(trace, map(trace.run.x, range(_READ_AT + 1)))
    rows = _attributes(trace, names, _READ_AT)
    rows[rows[:, ~past].any(axis=1)] = 0.0
    return tuple(names[i] for i in independent_rows(rows))


def _future(trace: Trace, k: int) -> Array:
    """x_k and the points that follow it, as they would be if all later gradients were zero."""
    rows = []
    for j in range(k, k + _LOOKAHEAD):
        rows += [trace.run.x(j), *(call.given for call in _calls_of_step(trace, j))]
    return np.asarray(rows * dependencies(trace, map(trace.run.x, range(k + 1))))


def _read(trace: Trace, attributes: tuple[str, ...] | None) -> Recurrence | None:
    steps = (0, _READ_AT, _READ_AT + 1)
    if attributes is None:
        futures = [_future(trace, k) for k in steps]
        if len({future.shape for future in futures}) > 1:
            return None
        chosen = independent_rows(futures[1])
        first, memory, following = (future[chosen] for future in futures)
    else:
        first, memory, following = (_attributes(trace, attributes, k) for k in steps)
    calls = _calls_of_step(trace, _READ_AT)
    if not calls:
        return None
    known = np.vstack([memory, *(call.gradient for call in calls)])
    found = coordinates(np.vstack([*(call.given for call in calls), following]), known)
    if found is None:
        return None
    return Recurrence(attributes, found[: len(calls)], found[len(calls) :], first[:, 0])


def _is_followed(trace: Trace, recurrence: Recurrence) -> bool:
    flat = FunctionOracle(lambda x: _CURVATURES @ x**2 / 2, lambda x: _CURVATURES * x)
    x0 = np.ones(_CURVATURES.size)
    memory = np.outer(recurrence.first, x0)
    with np.errstate(all="ignore"):
        for state in trace.setting.iterate([flat], x0, CHECKED_STEPS):
            if not largest(state.x - memory[0]) <= _AGREEMENT * max(largest(memory), 1.0):
                return False
            memory = recurrence.step(memory, flat.gradient_at)
            if largest(memory) > 1 / _AGREEMENT:  # it diverges, so it has no rate anyway
                break
    return True
