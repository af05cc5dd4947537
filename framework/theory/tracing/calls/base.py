"""What every kind of call has.

A kind of call is a subclass of `Call`, and a subclass of `StandIn` with the method by which a
user's code makes it. `terms.py` lists the stand-ins; nothing else knows the kinds apart.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol, Self, TypeVar

from attrs import frozen

from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector
from quasiopt.framework.theory.symbols.combinations import Coefficient, Combination
from quasiopt.framework.theory.tracing.setting import Setting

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
    takes_point: ClassVar[bool] = True
    returns_point: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def answer(cls, record: "Record", term: int, given: Combination, step: Any) -> Self:
        """The call, with a new basis vector for each part of its answer that is not yet known."""

    @property
    def vectors(self) -> list[Combination]:
        """All that the call's inequalities may involve, apart from its errors."""
        return [self.given, self.point, *([] if self.gradient is None else [self.gradient])]

    @property
    def errors(self) -> list[Combination]:
        return []

    def state_facts(self, facts: "Facts") -> None:  # noqa: B027
        """Say what holds besides the class's inequalities at `point`."""


class Record(Protocol):
    """What has been asked so far."""

    setting: Setting
    calls: list[Call]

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

    def add_noise(self, call: Call, noise: Combination) -> None:
        """For a witness, whose oracle must add this at the call's point."""


class Source(Protocol):
    """What answers a running method: it takes and gives what that method computes with."""

    def ask(self, kind: type[C], term: int, given: Any, step: Any = None) -> C: ...

    def point(self, point: Combination) -> Any: ...

    def vector(self, vector: Combination) -> Any: ...

    def direction(self, call: Call, direction: Combination) -> Any:
        """A gradient. For a method that takes unit steps, its length is arbitrary."""

    def value(self, call: Call) -> Any: ...


class StandIn:
    """A term that passes every call to its source. All copies of it share that source."""

    def __init__(self, source: Source, setting: Setting, term: int) -> None:
        self._source, self._errors, self._term = source, setting.errors, term

    def __deepcopy__(self, _: Any) -> Self:
        return self
