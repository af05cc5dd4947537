"""The projection onto the domain of a function."""

from typing import Any, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.sets.base import Projector
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.tracing.calls.base import Call, Record, StandIn
from quasiopt.framework.utils.arrays import Array


@frozen(eq=False, kw_only=True)
class OntoDomain(Call):
    """A point that is known to lie in the domain stays. Of any other, nothing is known."""

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, step: Any) -> Self:
        is_whole_space = record.setting.classes[term].is_single_valued
        is_inside = is_whole_space or record.is_start(given) or record.calls_at(term, given)
        point = given if is_inside else record.new_vector()
        return cls(term=term, given=given, point=point, gradient=None)


class AnswersDomain(StandIn, Projector):
    @override
    def project(self, x: Array) -> Array:
        return self._point(self._source.ask(OntoDomain, self._term, x))
