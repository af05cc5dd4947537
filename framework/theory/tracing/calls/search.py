"""An exact search on a line, or in the span of several directions."""

from typing import Any, ClassVar, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.symbols.span import Span
from quasiopt.framework.theory.tracing.calls.base import Call, Facts, Record, StandIn
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError


@frozen(eq=False, kw_only=True)
class Search(Call):
    """At the minimiser some subgradient is orthogonal to each direction, and so to the move.

    That the move lies in their span cannot be said with inner products alone.
    """

    directions: tuple[Combination, ...]
    earlier_moves: tuple[Combination, ...]
    is_numerical: ClassVar[bool] = True
    caveat: ClassVar[str] = "a search is described only by its orthogonality conditions"

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, details: Any) -> Self:
        if record.setting.classes[term].is_operator:
            raise InputError("a search needs a class of functions, not one of operators")
        moves, span = [], Span(maps=0)
        for direction in details:
            span.add(direction, ())
        # If an earlier search's directions lie in this span, so does its displacement.
        for call in record.calls:
            if isinstance(call, cls) and all(
                span.images(one) is not None for one in call.directions
            ):
                moves.append(call.point - call.given)
                span.add(moves[-1], ())
        point, gradient = record.new_vector(), record.new_vector()
        return cls(
            term=term,
            given=given,
            point=point,
            gradient=gradient,
            directions=details,
            earlier_moves=tuple(moves),
        )

    @property
    @override
    def vectors(self) -> list[Combination]:
        return [*super().vectors, *self.directions, *self.earlier_moves]

    @override
    def state_facts(self, facts: Facts) -> None:
        facts.add_search(self, self.directions, self.earlier_moves)


class AnswersSearch(StandIn, Oracle):
    @override
    def minimize_along(self, x: Array, *directions: Array) -> Array:
        read = tuple(self._source.read(one, None) for one in directions)
        return self._point(self._source.ask(Search, self._term, x, details=read))
