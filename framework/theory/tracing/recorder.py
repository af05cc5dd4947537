"""Runs a method's own code on symbols.

The start is the first unit vector, the solution is the origin, and each answer of an oracle or a
prox is a new unit vector. So every array that the method computes lists its own coefficients in
terms of the start and the answers. `retracing.py` checks that these are the same on any problem.
A *term* is one summand of the objective: a function, an operator or a set.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer
from quasiopt.framework.sets.base import Projector, check_metric
from quasiopt.framework.theory.classes.interpolants import Term
from quasiopt.framework.theory.tracing.setting import NotFixed, Run, Setting, Terms
from quasiopt.framework.utils.arrays import Array, Step, largest

_SAME_POINT = 1e-13  # relative: two ways to compute one point differ by no more
_CALLS_PER_STEP = (2, 4, 16)  # of each term: the sizes of basis that are tried in turn


class Kind(Enum):
    """What a method asks of a term."""

    QUERY = "a gradient"
    PROX = "a prox"
    LINEAR = "a linear minimiser"
    DOMAIN = "the projection onto a function's domain"


@frozen(eq=False, kw_only=True)
class Call:
    """A question to a term, and its answer: the gradient and the value at a point.

    Attributes:
        term: The index of the term.
        kind: What was asked.
        given: The method's argument.
        step: That of a prox.
        point: Where the answer holds: `given` for a query, and otherwise the point returned.
        gradient: The true gradient there. For a prox it is (given + error − point)/step.
        value: The term's value there.
        value_index: Calls that share it are about the same term and point.
        error: The noise of a gradient, or the error in the argument of a prox.
        inexact: An ε-subgradient that is handed out, and a point at which it is exact.
        columns: The basis vectors that this call introduced.
    """

    term: int
    kind: Kind
    given: Array
    step: float = 1.0
    point: Array
    gradient: Array
    value: float
    value_index: int
    error: Array | None = None
    inexact: tuple[Array, Array] | None = None
    columns: tuple[int, ...] = ()

    @property
    def direction(self) -> Array:
        """What is handed out as the gradient."""
        return self.gradient if self.inexact is None else self.inexact[0]

    @property
    def vectors(self) -> list[Array]:
        """All that the call's inequalities may involve, apart from its noise."""
        return [self.given, self.point, self.gradient, *(self.inexact or ())]


class Reply(NamedTuple):
    """What the method gets of a call. Each array is its own."""

    point: Array
    value: float
    direction: Array
    noise: Array | None


class Source(Protocol):
    """What answers the calls of a traced run."""

    def reply(self, term: int, kind: Kind, given: Array, step: float = 1.0) -> Reply: ...


class _Traced:
    """A term that passes every call to its source. All copies of it share that source."""

    def __init__(self, source: Source, setting: Setting, term: int) -> None:
        # A bound function, so that a search for a method's parts does not enter the trace.
        self._reply: Callable[..., Reply] = partial(source.reply, term).__call__
        self._epsilon, self._noise_bound = setting.errors.epsilon, setting.errors.noise_bound

    def __deepcopy__(self, _: Any) -> "_Traced":
        return self


class TracedFunction(_Traced, Term):
    is_sampled = False

    @override
    def query(self, x: Array) -> Answer:
        reply = self._reply(Kind.QUERY, x)
        return Answer(reply.value, reply.direction, reply.noise)

    @override
    def prox(self, x: Array, step: Step) -> Array:
        check_metric(self, step)
        return self._reply(Kind.PROX, x, float(np.asarray(step).item())).point

    @override
    def project(self, x: Array) -> Array:
        return self._reply(Kind.DOMAIN, x).point

    @property
    @override
    def epsilon(self) -> float:
        return self._epsilon

    @property
    @override
    def noise_bound(self) -> float:
        return self._noise_bound


class TracedSet(_Traced, Projector):
    @override
    def project(self, x: Array) -> Array:
        return self._reply(Kind.PROX, x).point

    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        return self._reply(Kind.LINEAR, np.asarray(cost, np.float64)).point


def traced_terms(source: Source, setting: Setting) -> Terms:
    return [
        (TracedSet if setting.is_set(term) else TracedFunction)(source, setting, term)
        for term in range(len(setting.classes))
    ]


class _BasisExhausted(Exception):
    pass


def is_same(a: Array, b: Array) -> bool:
    return largest(a - b) <= _SAME_POINT * largest(a)


def places_of(row: Array, rows: Sequence[Array]) -> list[int]:
    """The index of each of `rows` that is the same vector."""
    if not rows:
        return []
    misses = np.abs(np.array(rows) - row).max(axis=1)
    return list(np.flatnonzero(misses <= _SAME_POINT * largest(row)).tolist())


class Recorder:
    """Answers with new basis vectors, and lists the calls. The first calls are those at x*."""

    def __init__(self, setting: Setting, size: int) -> None:
        self._setting, self._basis, self.used = setting, np.eye(size), 1
        self.start, self.origin = self._basis[0], np.zeros(size)
        self.calls: list[Call] = []
        self.solutions: list[Call] = []
        if setting.runs == 1:
            self._record_solution()

    def _record_solution(self) -> None:
        """The terms' gradients at x* add up to zero. For a quasiconvex f each is taken as zero."""
        remaining, last = self.origin, len(self._setting.classes) - 1
        for term in range(last + 1):
            first = self.used
            is_free = term < last and not self._setting.is_quasiconvex
            gradient = self._new_vector() if is_free else remaining
            remaining = remaining - gradient
            call = self._call(term, Kind.QUERY, self.origin, self.origin, gradient)
            self.calls.append(evolve(call, value=0.0, columns=tuple(range(first, self.used))))
        self.solutions = list(self.calls)

    def reply(self, term: int, kind: Kind, given: Array, step: float = 1.0) -> Reply:
        if np.shape(given) != self.origin.shape:
            raise NotFixed("it asks about a part of x, so its steps depend on the coordinates")
        given, first = np.array(given, np.float64), self.used
        match kind:
            case Kind.QUERY:
                call = self._query(term, given)
            case Kind.PROX:
                call = self._prox(term, given, step)
            case Kind.LINEAR:
                call = self._call(term, kind, given, self._new_vector(), -given)
            case Kind.DOMAIN:  # nothing is known of a projection onto an unknown domain
                point = given if self._is_inside(term, given) else self._new_vector()
                call = self._call(term, kind, given, point, self.origin)
        call = evolve(call, columns=tuple(range(first, self.used)))
        self.calls.append(call)
        noise = None if call.error is None else call.error.copy()
        return Reply(call.point.copy(), call.value, call.direction.copy(), noise)

    def calls_at(self, term: int, x: Array) -> list[Call]:
        """Those that give the term's gradient at x."""
        own = [call for call in self.calls if call.term == term and call.kind is not Kind.DOMAIN]
        return [own[i] for i in places_of(x, [call.point for call in own])]

    def _query(self, term: int, x: Array) -> Call:
        errors, known = self._setting.errors, self.calls_at(term, x)
        if not self._setting.classes[term].is_single_valued:
            # The oracle need not choose the subgradient that a prox has shown.
            known = [call for call in known if call.kind is Kind.QUERY]
        gradient = known[0].gradient if known else self._new_vector()
        call = self._call(term, Kind.QUERY, x, x, gradient)
        if errors.epsilon and not self._setting.is_quasiconvex:
            call = evolve(call, inexact=(self._new_vector(), self._new_vector()))
        return evolve(call, error=self._new_vector()) if errors.noise_bound else call

    def _prox(self, term: int, x: Array, step: float) -> Call:
        is_exact = not self._setting.errors.in_prox or is_same(self.start, x)
        if self._setting.is_set(term) and is_exact and self._is_inside(term, x):
            return self._call(term, Kind.DOMAIN, x, x, self.origin)
        if self._setting.errors.in_prox:
            point, error = self._new_vector(), self._new_vector()
            call = self._call(term, Kind.PROX, x, point, (x + error - point) / step)
            return evolve(call, step=step, error=error)
        for call in self.calls:
            is_alike = (call.term, call.kind, call.step) == (term, Kind.PROX, step)
            if is_alike and is_same(call.given, x):
                return call
        point = self._new_vector()
        return evolve(self._call(term, Kind.PROX, x, point, (x - point) / step), step=step)

    def _is_inside(self, term: int, x: Array) -> bool:
        """Whether x is known to lie in the term's set, or its domain."""
        is_start = is_same(self.start, x) or not x.any()
        if not self._setting.is_set(term):
            kind = self._setting.classes[term]
            return is_start or kind.is_single_valued or bool(self.calls_at(term, x))
        return (is_start and self._setting.starts_inside) or bool(self.calls_at(term, x))

    def _call(self, term: int, kind: Kind, given: Array, point: Array, gradient: Array) -> Call:
        known = self.calls_at(term, point)
        index = known[0].value_index if known else len(self.calls)
        value = known[0].value if known else 1 + 1 / (1 + index)  # falling, as in a good run
        return Call(
            term=term,
            kind=kind,
            given=given,
            point=point,
            gradient=gradient,
            value=0.0 if self._setting.classes[term].is_operator else value,
            value_index=index,
        )

    def _new_vector(self) -> Array:
        if self.used == len(self._basis):
            raise _BasisExhausted
        self.used += 1
        return np.asarray(self._basis[self.used - 1])


@frozen(eq=False)
class Trace:
    """A run on symbols.

    Attributes:
        setting: The method and its problems.
        steps: How many were taken.
        run: The states, whose arrays are rows of coefficients.
        recorder: The calls that were made.
        calls_of_measures: Those that each measure made.
        unit_steps: Whether the method uses only the direction of each gradient.
    """

    setting: Setting
    steps: int
    run: Run
    recorder: Recorder
    calls_of_measures: list[list[Call]]
    unit_steps: bool = False


def record(setting: Setting, steps: int, measures: Sequence[Callable[[Run], float]] = ()) -> Trace:
    """Trace `steps` steps, and then the calls that each measure makes on the run."""
    errors = setting.errors
    vectors_per_call = 1 + bool(errors.noise_bound or errors.in_prox) + 2 * bool(errors.epsilon)
    for calls in _CALLS_PER_STEP:
        size = calls * (steps + 2) * len(setting.classes) * vectors_per_call * setting.runs
        recorder = Recorder(setting, size)
        try:
            terms = traced_terms(recorder, setting)
            run = setting.run(terms, recorder.start, recorder.origin, steps)
            calls_of_measures = []
            for measure in measures:
                first = len(recorder.calls)
                measure(run)
                calls_of_measures.append(recorder.calls[first:])
        except _BasisExhausted:
            continue
        return Trace(setting, steps, run, recorder, calls_of_measures)
    raise NotFixed("it asks the oracle over a dozen times a step, as a line search does")
