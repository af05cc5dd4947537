"""Reads a method with constant coefficients off its trace, as a linear recurrence.

Its memory is a few vectors ξ, the first of which is x. A step asks for some gradients g, each at a
combination of ξ and the gradients before it, and the next ξ is a combination of all of these.
"""

from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np
from attrs import frozen

from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.tracing.calls.gradient import Gradient
from quasiopt.framework.theory.tracing.recorder import START, Trace
from quasiopt.framework.theory.tracing.setting import NotFixed
from quasiopt.framework.utils.arrays import Array, Mask, largest
from quasiopt.framework.utils.linear_algebra import coordinates, independent_rows

TRACED_STEPS = 12
_MOST_VECTORS = 500  # in a trace of so many steps
_READ_AT = 6  # the step at which the recurrence is read: a memory of up to six vectors has filled
_MOST_SPECIAL = 1  # first steps that may differ, as when g₋₁ = g₀ starts the memory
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
        begins: The first step that follows the recurrence. Those before it are special.
        first_asked: The points at which the special steps ask, in x₀ − x* and their gradients.
        first: ξ at step `begins`, in the same terms.
        units: The power of L with which each attribute grows: 0 for a point or a step, and 1 for a
            gradient. It is None if that is not known.
    """

    attributes: tuple[str, ...] | None
    asked: Array
    following: Array
    begins: int
    first_asked: Array
    first: Array
    units: Array | None = None

    def step(self, memory: Array, gradient_at: Callable[[Array], Array]) -> Array:
        """The next ξ, with a vector in each row."""
        return np.asarray(self.following @ _with_gradients(memory, self.asked, gradient_at))

    def first_memory(self, start: Array, gradient_at: Callable[[Array], Array]) -> Array:
        """ξ at step `begins`, from x₀ − x*."""
        return np.asarray(self.first @ _with_gradients(start[None], self.first_asked, gradient_at))


def _with_gradients(known: Array, asked: Array, gradient_at: Callable[[Array], Array]) -> Array:
    for row in asked:
        known = np.vstack([known, gradient_at(row[: len(known)] @ known)])
    return known


def read_recurrence(trace: Trace) -> Recurrence:
    """Raises `NotFixed` unless a long real run follows it.

    The memory is first inferred from the future iterates (`hidden`). If the state's attributes hold
    all of it, they are used instead (`visible`).
    """
    if 2 * trace.recorder.size > _MOST_VECTORS:  # reading the states may add as many again
        raise NotFixed("it asks for too many gradients in a step")
    for begins in range(_MOST_SPECIAL + 1):
        hidden = _read(trace, None, begins)
        if hidden is not None and _is_followed(trace, hidden):
            break
    else:
        raise NotFixed(
            "its coefficients change from step to step, or it remembers over six vectors. A linear "
            "rate needs constant ones"
        )
    names = tuple(trace.attributes(_READ_AT))
    for count in range(1, len(names) + 1):
        visible = _read(trace, _past_attributes(trace, names[:count]), begins)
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


def _read(trace: Trace, attributes: tuple[str, ...] | None, begins: int) -> Recurrence | None:
    steps = (begins, _READ_AT, _READ_AT + 1)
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
    special = [call for k in range(begins) for call in _calls_of_step(trace, k)]
    at_first = coordinates(
        np.vstack([*(_rows([call.given]) for call in special), first]),
        _rows([START, *(call.gradient for call in special)]),
    )
    if found is None or at_first is None:
        return None
    asked, following = np.split(found, [len(calls)])
    first_asked, first = np.split(at_first, [len(special)])
    return Recurrence(attributes, asked, following, begins, first_asked, first)


def _is_followed(trace: Trace, recurrence: Recurrence) -> bool:
    flat = FunctionOracle(lambda x: _CURVATURES @ x**2 / 2, lambda x: _CURVATURES * x)
    x0 = np.ones(_CURVATURES.size)
    memory = recurrence.first_memory(x0, flat.gradient_at)
    with np.errstate(all="ignore"):
        states = trace.setting.iterate([flat], x0, CHECKED_STEPS)
        for state in islice(states, recurrence.begins, None):
            if not largest(state.x - memory[0]) <= _AGREEMENT * max(largest(memory), 1.0):
                return False
            memory = recurrence.step(memory, flat.gradient_at)
            if largest(memory) > 1 / _AGREEMENT:  # it diverges, so it has no rate anyway
                break
    return True
