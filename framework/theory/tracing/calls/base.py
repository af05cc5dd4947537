"""What every kind of call has.

A kind of call is a subclass of `Call`, and a subclass of `StandIn` with the method by which a
user's code makes it. `terms.py` lists the stand-ins; nothing else knows the kinds apart.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NoReturn, Protocol, Self, TypeVar

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector
from quasiopt.framework.theory.symbols.combinations import SOLUTION, Coefficient, Combination
from quasiopt.framework.theory.symbols.refusals import NotFixed
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array

C = TypeVar("C", bound="Call")


@frozen(eq=False, kw_only=True)
class Call(ABC):
    """A question to a term of the objective, and its answer: the gradient at some point.

    Attributes:
        term: The index of the term.
        given: The method's argument.
        step: Its step size, for the calls that have one.
        point: Where the answer holds.
        gradient: The term's true gradient there; None if the call shows nothing about the term.
        value_index: The number of the term's value there. Calls at one point share it.
        columns: The basis vectors that this call introduced.
        part: Which of the term's maps was asked, if it stands for several.
        is_numerical: Whether a real function answers it by a search, which needs smoothness.
        caveat: Why a bound may not be tight, if the call's facts do not say all that is true of it.
        takes_point: Whether `given` is a point, and not a direction.
        returns_point: Whether the method is given `point`, so that it may become an iterate.
    """

    term: int
    given: Combination
    step: Coefficient | None = None
    point: Combination
    gradient: Combination | None
    value_index: int = -1
    columns: tuple[int, ...] = ()
    part: str = ""
    is_numerical: ClassVar[bool] = False
    caveat: ClassVar[str] = ""
    takes_point: ClassVar[bool] = True
    returns_point: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def answer(cls, record: "Record", term: int, given: Combination, details: Any, /) -> Self:
        """The call, with a new basis vector for each part of its answer that is not yet known.

        The `details` are its step size, or whatever else its stand-in has given.
        """

    @property
    def answers(self) -> dict[str, Combination]:
        """The value at `point` of each part that the call shows."""
        return {} if self.gradient is None else {self.part: self.gradient}

    @property
    def vectors(self) -> list[Combination]:
        """All that the call's inequalities may involve, apart from its errors."""
        return [self.given, self.point, *([] if self.gradient is None else [self.gradient])]

    @property
    def errors(self) -> list[Combination]:
        return []

    def state_facts(self, facts: "Facts") -> None:  # noqa: B027
        """Say what holds besides the class's inequalities at `point`."""


@frozen(eq=False, kw_only=True)
class Known(Call):
    """No question, but a gradient that is known to hold at a point."""

    @classmethod
    @override
    def answer(cls, record: "Record", term: int, given: Combination, details: Any) -> Self:
        gradient, part = details
        return cls(term=term, given=given, point=given, gradient=gradient, part=part)


class Record(Protocol):
    """What has been asked so far."""

    setting: Setting
    calls: list[Call]

    def ask(self, kind: type[C], term: int, given: Combination, details: Any = None) -> C: ...

    def new_vector(self) -> Combination: ...

    def is_start(self, x: Combination) -> bool: ...

    def calls_at(self, term: int, x: Combination) -> list[Call]:
        """Those that give the term's gradient at x."""


class Facts(Protocol):
    """Takes in what a call knows, for a semidefinite program."""

    setting: Setting

    def is_used(self, answer: Combination) -> bool:
        """Whether anything that is measured depends on this basis vector."""

    def vector(self, vector: Combination, letter: str) -> Vector:
        """Its symbol. If it has no name yet, it is given the next one with this letter."""

    def sample(self, term: int, x: Combination, gradient: Combination) -> Expression:
        """Add a point at which the class's inequalities hold, and give the value there."""

    def value(self, call: Call) -> Expression: ...

    def assume(self, relation: Relation) -> None: ...

    def add_search(
        self, call: Call, directions: Sequence[Combination], implied: Sequence[Combination]
    ) -> None:
        """Its point minimises the term on given + span(directions). That span holds `implied`."""

    def add_noise(self, call: Call, noise: Combination) -> None:
        """For a witness, whose oracle must add this at the call's point."""


class Source(Protocol):
    """What answers a running method: it takes and gives what that method computes with."""

    recorder: Any

    def ask(
        self, kind: type[C], term: int, given: Any, step: Any = None, details: Any = None
    ) -> C: ...

    def point(self, point: Combination, origin: int = SOLUTION) -> Any: ...

    def vector(self, vector: Combination) -> Any: ...

    def direction(self, call: Call, direction: Combination) -> Any:
        """A gradient. For a method that takes unit steps, its length is arbitrary."""

    def value(self, call: Call) -> Any: ...

    def read(self, given: Any, origin: int | None) -> Combination:
        """A point less this origin; or with None, a direction."""

    def weight_of_solution(self, given: Any) -> Any:
        """How far the vector moves with x*: 1 for a point, and 0 for a direction."""

    def step_of(self, size: Any) -> Any:
        """What a step size stands for."""


class OnNumbers:
    """For a source whose vectors are plain arrays, which does not show what they are made of."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise NotFixed("a method with a search, a kernel or an operator must run on symbols")

    read = weight_of_solution = step_of = _refuse


class StandIn:
    """A term that passes every call to its source. All copies of it share that source."""

    def __init__(self, source: Source, setting: Setting, term: int) -> None:
        self._source, self._setting, self._term = source, setting, term

    def _point(self, call: Call) -> Array:
        return self._source.point(call.point, self._setting.origin(self._term))  # type: ignore[no-any-return]

    def __deepcopy__(self, _: Any) -> Self:
        return self
