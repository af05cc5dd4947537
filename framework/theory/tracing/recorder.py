"""The record of a traced run.

The start is basis vector 0, the solution is the origin, and each answer that is not yet known is a
new basis vector. A *term* is one summand of the objective: a function, an operator or a set.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from attrs import evolve, field, frozen

from quasiopt.framework.theory.classes.maps import ADJOINT, LinearMap
from quasiopt.framework.theory.symbols.arithmetic import Length
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination, Form
from quasiopt.framework.theory.symbols.ratio import Variable
from quasiopt.framework.theory.symbols.refusals import Place
from quasiopt.framework.theory.tracing.calls.base import Call, Known
from quasiopt.framework.theory.tracing.calls.gradient import Gradient
from quasiopt.framework.theory.tracing.setting import Setting

C = TypeVar("C", bound=Call)

START = Combination.basis(0)


class Recorder:
    """Answers calls, and lists them. The first are those at x*, one for each term.

    Attributes:
        size: The number of basis vectors so far.
        starts: Those of the runs. A second run starts at the origin.
        lengths: Those that a claim has added to other numbers, each with its variable.
        named: Free vectors that have a name before any call, such as a dual start.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting, self.size, self.starts = setting, 1, [START, ZERO][: setting.runs]
        self.calls: list[Call] = []
        self.lengths: dict[Length, Variable] = {}
        self._by_last_vector: dict[tuple[int, int], list[Call]] = {}
        self.named = {} if setting.composed is None else {"y0": self.new_vector()}
        if setting.runs == 1:
            self._record_solution()
        self.solutions = list(self.calls)

    def _record_solution(self) -> None:
        """The summands' weighted gradients at x* add up to zero. That of h(A·x) is Aᵀ·y*.

        For a quasiconvex f each is taken as zero.
        """
        setting, remaining, image = self.setting, ZERO, ZERO
        for term, kind in enumerate(setting.classes):
            first, gradient = self.size, ZERO
            if kind._is_summand:
                is_free = term < setting.summands[-1] and not setting.is_quasiconvex
                gradient = self.new_vector() if is_free else remaining * (1 / setting.weight(term))
                remaining = remaining - gradient * setting.weight(term)
            if term == setting.composed:
                image = gradient
            if term == setting.composed or not kind._has_gradient_at_solution:
                gradient = self.new_vector()
            at_origin: dict[str, Any] = {"term": term, "given": ZERO, "point": ZERO}
            part = kind._parts[0]
            self._add(
                Gradient(**at_origin, gradient=gradient, direction=gradient, part=part), first
            )
        if setting.composed is not None:
            dual_solution = self.calls[setting.composed].gradient or ZERO
            self.ask(Known, setting.term_of(LinearMap), dual_solution, (image, ADJOINT))

    def ask(self, kind: type[C], term: int, given: Combination, details: Any = None) -> C:
        first, count = self.size, len(self.calls)
        call = kind.answer(self, term, given, details)
        inner = {column for one in self.calls[count:] for column in one.columns}
        return self._add(call, first, inner)

    def _add(self, call: C, first_column: int, inner: Collection[int] = ()) -> C:
        """The `inner` columns belong to the calls that it has made in order to be answered."""
        known = self.calls_at(call.term, call.point)
        index = known[0].value_index if known else len(self.calls)
        columns = tuple(i for i in range(first_column, self.size) if i not in inner)
        call = evolve(call, value_index=index, columns=columns)
        self.calls.append(call)
        if call.gradient is not None:
            self._by_last_vector.setdefault((call.term, call.point.last), []).append(call)
        return call

    def new_vector(self) -> Combination:
        self.size += 1
        return Combination.basis(self.size - 1)

    def is_start(self, x: Combination) -> bool:
        return any(x.is_same(start) for start in self.starts)

    def calls_at(self, term: int, x: Combination) -> list[Call]:
        candidates = self._by_last_vector.get((term, x.last), ())
        return [call for call in candidates if call.point.is_same(x)]

    def dependencies(self, vectors: Iterable[Combination]) -> set[int]:
        """The basis vectors on which these depend, also through the points of their calls."""
        needed = {i for vector in vectors for i in vector.terms}
        before = None
        while (
            len(needed) != before
        ):  # a call that is answered by further calls is listed after them
            before = len(needed)
            for call in reversed(self.calls):
                if needed.intersection(call.columns):
                    needed.update(i for vector in call.vectors for i in vector.terms)
        return needed


@frozen(eq=False)
class Branch:
    """A comparison that the method made: whether `form` > 0.

    Attributes:
        form: What was compared with 0.
        is_positive: The answer on this path.
        calls: The number of calls before it.
        iterates: The number of iterates before it, in each run.
        place: Where the code made it.
    """

    form: Form
    is_positive: bool
    calls: int
    iterates: tuple[int, ...]
    place: Place


@frozen(eq=False, kw_only=True)
class Trace:
    """One path through a method's code.

    Attributes:
        recorder: The calls that were made.
        iterates: Those of each run.
        branches: The comparisons that were made.
        is_complete: False if it ends at its last comparison, whose answer has yet to be chosen.
        forms: The value of each measure that `Names` cannot write itself, by its position.
        attributes: Gives the vectors that state k of the first run holds, by name.
        unit_steps: Whether the method uses only the direction of each gradient.
        equations: Forms that are assumed to be zero, because of `Setting.quotients`.
        is_random: Whether it covers several outcomes. The iterates are those of the first.
    """

    recorder: Recorder
    iterates: Sequence[Sequence[Combination]]
    branches: Sequence[Branch] = ()
    is_complete: bool = True
    forms: Mapping[int, Form] = field(factory=dict)
    attributes: Callable[[int], dict[str, Combination]] = lambda k: {}
    unit_steps: bool = False
    equations: Sequence[Form] = ()
    is_random: bool = False

    @property
    def setting(self) -> Setting:
        return self.recorder.setting

    def x(self, k: int) -> Combination:
        return self.iterates[0][k]

    def answered(self, is_positive: bool) -> "Trace":
        """An incomplete trace, with this answer to its last comparison."""
        *earlier, last = self.branches
        return evolve(self, branches=[*earlier, evolve(last, is_positive=is_positive)])

    def has_same_steps(self, other: "Trace") -> bool:
        """Whether both ask the same, and have the same iterates and measures."""
        own, others = self._vectors(), other._vectors()
        return (
            self._questions() == other._questions()
            and len(own) == len(others)
            and all(map(Combination.is_same, own, others))
            and all(form.is_same(other.forms[i]) for i, form in self.forms.items())
        )

    def begins_like(self, other: "Trace") -> bool:
        """Whether both ask about the same points, as far as the shorter goes."""
        pairs = zip(self.recorder.calls, other.recorder.calls, strict=False)
        return all(a.given.is_same(b.given) for a, b in pairs)

    def _questions(self) -> list[tuple[Any, ...]]:
        return [(type(call), call.term, call.step) for call in self.recorder.calls]

    def _vectors(self) -> list[Combination]:
        return [vector for call in self.recorder.calls for vector in call.vectors] + [
            x for run in self.iterates for x in run
        ]
