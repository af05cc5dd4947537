"""The minimiser of a linear function over a set."""

from typing import Any, ClassVar, Self

from attrs import frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.sets.base import Projector
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.tracing.calls.base import Call, Record, StandIn
from quasiopt.framework.utils.arrays import Array


@frozen(eq=False, kw_only=True)
class LinearMinimiser(Call):
    """The negated cost is a normal of the set at the point that is returned."""

    takes_point: ClassVar[bool] = False

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, step: Any) -> Self:
        return cls(term=term, given=given, point=record.new_vector(), gradient=-given)


class AnswersLinearMinimiser(StandIn, Projector):
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        return self._point(self._source.ask(LinearMinimiser, self._term, cost))
