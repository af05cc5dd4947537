"""Reads a method with constant coefficients off its trace, as a linear recurrence.

Its memory is a few vectors ξ, the first of which is x. A step asks for some gradients g, each at a
combination of ξ and the gradients before it, and the next ξ is a combination of all of these. The
prox of z with the step γ counts as asking for the gradient g at z − γ·g.
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.theory.classes.interpolants import Term
from quasiopt.framework.theory.symbols.combinations import Combination, exact_coordinates
from quasiopt.framework.theory.symbols.refusals import NotFixed
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.recorder import START, Trace
from quasiopt.framework.utils.arrays import Array, Step, largest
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
class Question:
    """A call in a step. `given` has the coefficients of ξ and of the step's earlier gradients.

    Attributes:
        step: That of a prox or a projection; 0 for a gradient.
    """

    term: int
    step: Any
    given: Any


Answers = Callable[[Question, Any], Any]  # the gradient, from the question and the vector given


@frozen(eq=False)
class Recurrence:
    """Each row holds the coefficients of ξ and then of the step's gradients, as fractions if exact.

    Attributes:
        attributes: The names under which a state holds ξ, or None if it hides some of it.
        asked: The calls of a step.
        following: The next ξ.
        begins: The first step that follows the recurrence. Those before it are special.
        first_asked: The calls that lead to step `begins`, in x₀ − x* and their gradients.
        first: ξ at step `begins`, in the same terms.
        units: The power of L with which each attribute grows: 0 for a point or a step, and 1 for a
            gradient. It is None if that is not known.
    """

    attributes: tuple[str, ...] | None
    asked: Sequence[Question]
    following: Any
    begins: int
    first_asked: Sequence[Question]
    first: Any
    units: Array | None = None

    @property
    def is_exact(self) -> bool:
        return bool(self.following.dtype == object)

    @property
    def shifts(self) -> Any:
        """How far each vector of ξ moves with the origin: 1 for a point, and 0 for a velocity."""
        return self.first[:, 0]

    def step(self, memory: Any, answer: Answers) -> Any:
        """The next ξ, with a vector in each row."""
        return _like(self.following, memory) @ _with_gradients(memory, self.asked, answer)

    def first_memory(self, start: Array, answer: Answers) -> Any:
        """ξ at step `begins`, from x₀ − x*."""
        return _like(self.first, start) @ _with_gradients(start[None], self.first_asked, answer)

    def fixed_point(self, terms: int) -> Any:
        """ξ at x* = 0, in the gradients there of all terms but the last; None if there is none."""
        size, rows = len(self.following), [one.given for one in self.asked] + list(self.following)
        gradients = np.vstack([np.eye(terms - 1, dtype=int), -np.ones(terms - 1, int)])
        answers = gradients[[one.term for one in self.asked]]
        # Each point that is asked about must be x*, and the next ξ must be ξ.
        on_memory = np.array(rows)[:, :size] - np.eye(len(rows), size, -len(self.asked), dtype=int)
        right = -np.array(rows)[:, size:] @ answers
        right[: len(self.asked)] += np.array([one.step for one in self.asked])[:, None] * answers
        if not self.is_exact:
            return coordinates(right.T.astype(float), on_memory.T) if terms > 1 else right[:size].T
        columns = [[_combination(column) for column in part.T] for part in (right, on_memory)]
        found = exact_coordinates(*columns)
        if None in found:
            return None
        rows = [[(row or {}).get(i, 0) for i in range(size)] for row in found]
        return np.array(rows, object).reshape(terms - 1, size)


def _combination(row: Iterable[Any]) -> Combination:
    return Combination({i: Fraction(c) for i, c in enumerate(row) if c})


def _like(coefficients: Any, vectors: Any) -> Any:
    return coefficients if vectors.dtype == object else coefficients.astype(float)


def _with_gradients(known: Any, asked: Sequence[Question], answer: Answers) -> Any:
    for question in asked:
        given = _like(question.given[: len(known)], known) @ known
        known = np.vstack([known, answer(question, given)])
    return known


def gradient_from(term: Any, question: Question, x: Array) -> Array:
    """What a real function, operator or set answers."""
    if not (step := float(question.step)):
        return np.asarray(term.gradient_at(x))
    return np.asarray((x - term.prox(x, step)) / step)


def read_recurrence(trace: Trace, checked_steps: int = CHECKED_STEPS) -> Recurrence:
    """Raises `NotFixed` unless a real run of so many steps follows it.

    The memory is first inferred from the future iterates (`hidden`). If the state's attributes hold
    all of it, they are used instead (`visible`).
    """
    if 2 * trace.recorder.size > _MOST_VECTORS:  # reading the states may add as many again
        raise NotFixed("it asks for too many gradients in a step")
    reader = _Reader(trace, checked_steps)
    for begins in range(_MOST_SPECIAL + 1):
        if (hidden := reader.read(None, begins)) is not None:
            break
    else:
        raise NotFixed(
            "its coefficients change from step to step, or it remembers over six vectors. A linear "
            "rate needs constant ones"
        )
    names = tuple(trace.attributes(_READ_AT))
    for chosen in dict.fromkeys(reader.past_attributes(names[: i + 1]) for i in range(len(names))):
        if (visible := reader.read(chosen, begins)) is not None:
            return visible
    return hidden


def _rows(vectors: Iterable[Combination]) -> Array:
    return np.array([vector.row(_MOST_VECTORS) for vector in vectors])


class _Reader:
    def __init__(self, trace: Trace, checked_steps: int) -> None:
        self._trace, recorder = trace, trace.recorder
        # The basis vectors on which the iterates up to x_k depend, and the calls that x_k adds.
        self._past = [
            recorder.dependencies(map(trace.x, range(k + 1))) for k in range(TRACED_STEPS + 1)
        ]
        new = [
            after - before for before, after in zip([set(), *self._past], self._past, strict=False)
        ]
        self._calls = [[c for c in recorder.calls if own.intersection(c.columns)] for own in new]
        self._checked_steps, self._real_run = checked_steps, list[Array]()

    def _attributes(self, names: tuple[str, ...], k: int) -> list[Combination]:
        held = self._trace.attributes(k)
        return [held.get(name, held["x"]) for name in names]

    def past_attributes(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Those that are independent, and hold no gradient that is yet to be used."""
        vectors = self._attributes(names, _READ_AT)
        is_past = [[self._past[_READ_AT].issuperset(one.terms)] for one in vectors]
        return tuple(names[i] for i in independent_rows(_rows(vectors) * is_past))

    def _future(self, k: int) -> list[Combination]:
        """x_k and the points that follow it, as they would be if all later gradients were zero."""
        points = []
        for j in range(k, k + _LOOKAHEAD):
            points += [self._trace.x(j), *(call.given for call in self._calls[j + 1])]
        later = [call for calls in self._calls[k + 1 : k + _LOOKAHEAD + 1] for call in calls]
        for call in reversed(later):
            # The new basis vector of a prox is its result, which is what it was given if g = 0.
            column, value = call.columns[0], call.given * bool(call.step)
            change = value - Combination.basis(column)
            points = [x + change * x.terms[column] if column in x.terms else x for x in points]
        return points

    def read(self, attributes: tuple[str, ...] | None, begins: int) -> Recurrence | None:
        steps = (begins, _READ_AT, _READ_AT + 1)
        if attributes is None:
            futures = list(map(self._future, steps))
            if len({len(future) for future in futures}) > 1:
                return None
            chosen = independent_rows(_rows(futures[1]))
            first, memory, following = ([future[i] for i in chosen] for future in futures)
        else:
            first, memory, following = (self._attributes(attributes, k) for k in steps)
        special = [call for calls in self._calls[: begins + 1] for call in calls]
        step = _in_terms_of(memory, self._calls[_READ_AT + 1], following)
        start = _in_terms_of([START], special, first)
        if step is None or start is None or not step[0]:
            return None
        recurrence = Recurrence(attributes, *step, begins, *start)
        return recurrence if self._is_followed(recurrence) else None

    def _is_followed(self, recurrence: Recurrence) -> bool:
        setting, x0 = self._trace.setting, np.ones(_CURVATURES.size)
        terms = [_Flat(_CURVATURES * (1 + i)) for i in range(len(setting.classes))]

        def answer(question: Question, x: Array) -> Array:
            term = terms[question.term]
            return term.curvatures * x / (1 + float(question.step) * term.curvatures)

        sets = [_Shrinking(t.curvatures) if setting.is_set(i) else t for i, t in enumerate(terms)]
        with np.errstate(all="ignore"):
            if not self._real_run:
                self._real_run += [one.x for one in setting.iterate(sets, x0, self._checked_steps)]
            memory = recurrence.first_memory(x0, answer)
            for x in islice(self._real_run, recurrence.begins, None):
                if not largest(x - memory[0]) <= _AGREEMENT * max(largest(memory), 1.0):
                    return False
                memory = recurrence.step(memory, answer)
                if largest(memory) > 1 / _AGREEMENT:  # it diverges, so it has no rate anyway
                    break
        return True


def _in_terms_of(
    memory: Sequence[Combination], calls: Sequence[Call], results: Sequence[Combination]
) -> tuple[list[Question], Any] | None:
    """The calls and the results, as rows over the memory and the calls' gradients."""
    if any(call.gradient is None or not call.takes_point for call in calls):
        return None
    known = [*memory, *(call.gradient for call in calls if call.gradient is not None)]
    vectors = [*(call.given for call in calls), *results]
    found: Any
    if all(one.is_exact for one in (*known, *vectors)):
        rows = exact_coordinates(vectors, known)
        if None in rows:
            return None
        found = np.array(
            [[(row or {}).get(i, 0) for i in range(len(known))] for row in rows], object
        )
    elif (found := coordinates(_rows(vectors), _rows(known))) is None:
        return None
    asked = [Question(c.term, c.step or 0, row) for c, row in zip(calls, found, strict=False)]
    return asked, found[len(calls) :]


@frozen(eq=False)
class _Flat(Term):
    curvatures: Array

    @override
    def query(self, x: Array) -> Answer:
        return Answer(float(self.curvatures @ x**2) / 2, self.curvatures * x)

    @override
    def prox(self, x: Array, step: Step) -> Array:
        return np.asarray(x / (1 + float(step) * self.curvatures))


@frozen(eq=False)
class _Shrinking(Projector):
    """Stands for a set, with a projection that is linear and that shows each time it is used."""

    curvatures: Array

    @override
    def project(self, x: Array) -> Array:
        return x if np.all(x == 1) else x / (1 + self.curvatures)  # the start lies in the set
