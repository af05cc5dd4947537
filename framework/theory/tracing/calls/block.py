"""The parts of a vector in blocks of coordinates."""

from typing import Any, ClassVar, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.theory.symbols.combinations import ZERO, Combination
from quasiopt.framework.theory.symbols.span import Span
from quasiopt.framework.theory.tracing.calls.base import Call, Record, Source, StandIn
from quasiopt.framework.theory.tracing.calls.product import HasMultiples
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array


@frozen(eq=False, kw_only=True)
class Split(Call):
    """The `parts` sum to the vector. They are new, unless earlier ones determine them."""

    parts: tuple[Combination, ...]
    takes_point: ClassVar[bool] = False
    returns_point: ClassVar[bool] = False

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, details: Any) -> Self:
        count = len(record.setting.classes[term]._parts)
        span = Span(count)
        for call in record.calls:
            for i, part in enumerate(call.parts if isinstance(call, cls) and call.columns else ()):
                span.add(part, [part if j == i else ZERO for j in range(count)])
        if (known := span.images(given)) is not None:
            return cls(term=term, given=given, point=given, gradient=None, parts=tuple(known))
        first = [record.new_vector() for _ in range(count - 1)]
        parts = (*first, given - sum(first, ZERO))
        return cls(term=term, given=given, point=given, gradient=parts[0], parts=parts)

    @property
    @override
    def answers(self) -> dict[str, Combination]:
        return {str(i): part for i, part in enumerate(self.parts, 1)}


class TracedBlock(HasMultiples, StandIn):
    """What a method gets in the place of the matrix that keeps one block of coordinates."""

    def __init__(self, source: Source, setting: Setting, term: int, block: int) -> None:
        super().__init__(source, setting, term)
        self._block = block

    def __matmul__(self, vector: Array) -> Array:
        parts = self._source.ask(Split, self._term, vector).parts
        return self._source.vector(parts[self._block])  # type: ignore[no-any-return]

    dot = __matmul__


def traced_blocks(source: Source, setting: Setting, term: int) -> tuple[TracedBlock, ...]:
    count = len(setting.classes[term]._parts)
    return tuple(TracedBlock(source, setting, term, block) for block in range(count))
