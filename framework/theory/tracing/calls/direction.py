"""A query of one block of a saddle function, whose answer also depends on the other block."""

from typing import Any, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.tracing.calls.base import Record, StandIn
from quasiopt.framework.theory.tracing.calls.gradient import AnswersGradient, Gradient
from quasiopt.framework.utils.arrays import Array


@frozen(eq=False, kw_only=True)
class Direction(Gradient):
    """Each answer is new, even at a point that has been asked about before."""

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, step: Any) -> Self:
        direction = record.new_vector()
        noise = record.new_vector() if record.setting.errors.noise_bound else None
        asked = {"term": term, "given": given, "point": given}
        return cls(**asked, gradient=direction, direction=direction, noise=noise)  # type: ignore[arg-type]


class AnswersDirection(AnswersGradient, StandIn, Oracle):
    @override
    def query(self, x: Array) -> Answer:
        return self._answer(self._source.ask(Direction, self._term, x))
