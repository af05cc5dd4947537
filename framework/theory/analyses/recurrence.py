"""Reads a method with constant coefficients off its trace, as a linear recurrence.

Its memory is a few vectors ξ, the first of which is x. A step asks for some gradients g, each at a
combination of ξ and the gradients before it, and the next ξ is a combination of all of these.
"""

from collections.abc import Callable, Iterable

import numpy as np
from attrs import frozen

from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.tracing.calls.gradient import Gradient
from quasiopt.framework.theory.tracing.recorder import Trace
from quasiopt.framework.theory.tracing.setting import NotFixed
from quasiopt.framework.utils.arrays import Array, Mask, largest
from quasiopt.framework.utils.linear_algebra import coordinates, independent_rows

TRACED_STEPS = 12
_MOST_VECTORS = 500  # in a trace of so many steps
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
        units: The power of L with which each attribute grows: 0 for a point or a step, and 1 for a
            gradient. It is None if that is not known.
    """

    attributes: tuple[str, ...] | None
    asked: Array
    following: Array
    first: Array
    units: Array | None = None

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
    if 2 * trace.recorder.size > _MOST_VECTORS:  # reading the states may add as many again
        raise NotFixed("it asks for too many gradients in a step")
    hidden = _read(trace, None)
    if hidden is None or not _is_followed(trace, hidden):
        raise NotFixed(
            "its coefficients change from step to step, or it remembers over six vectors. A linear "
            "rate needs constant ones"
        )
    names = tuple(trace.attributes(_READ_AT))
    for count in range(1, len(names) + 1):
        visible = _read(trace, _past_attributes(trace, names[:count]))
        if visible is not None and _is_followed(trace, visible):
            return visible
    return hidden


def _rows(vectors: Iterable[Combination]) -> Array:
    return np.array([vector.row(_MOST_VECTORS) for vector in vectors])


def _past(trace: Trace, k: int) -> Mask:
    """The basis vectors on which the iterates up to x_k depend."""
    past = trace.recorder.dependencies(map(trace.x, range(k + 1)))
    return np.isin(np.arange(_MOST_VECTORS), list(past))


def _calls_of_step(trace: Trace, k: int) -> list[Gradient]:
    """Those whose answers x_{k+1} is the first iterate to depend on."""
    new = _past(trace, k + 1) & ~_past(trace, k)
    calls = [call for call in trace.recorder.calls if isinstance(call, Gradient)]
    return [call for call in calls if new[list(call.columns)].any()]


def _attributes(trace: Trace, names: tuple[str, ...], k: int) -> Array:
    held = trace.attributes(k)
    return _rows(held.get(name, held["x"]) for name in names)


def _past_attributes(trace: Trace, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those that are independent, and hold no gradient that is yet to be used."""
    rows = _attributes(trace, names, _READ_AT)
    rows[rows[:, ~_past(trace, _READ_AT)].any(axis=1)] = 0.0
    return tuple(names[i] for i in independent_rows(rows))


def _future(trace: Trace, k: int) -> Array:
    """x_k and the points that follow it, as they would be if all later gradients were zero."""
    rows = []
    for j in range(k, k + _LOOKAHEAD):
        rows += [trace.x(j), *(call.given for call in _calls_of_step(trace, j))]
    return np.asarray(_rows(rows) * _past(trace, k))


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
    known = np.vstack([memory, _rows(call.gradient for call in calls)])
    found = coordinates(np.vstack([_rows(call.given for call in calls), following]), known)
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
