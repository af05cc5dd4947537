"""A mirror step, and a prox in a Bregman distance."""

from typing import Any, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.kernels import Kernel
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.theory.classes.functions import ConvexSet
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination
from quasiopt.framework.theory.tracing.calls.base import Call, Facts, Record, StandIn
from quasiopt.framework.theory.tracing.calls.gradient import AnswersGradient, Gradient
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_number


@frozen(eq=False, kw_only=True)
class MirrorStep(Call):
    """At the result p, ∇w(p) = ∇w(x) − step·(g + n), where n is a normal of the kernel's set at p.

    In a mirror step g is given. In a prox it is a subgradient of that function at p.

    Attributes:
        at_point: For each term, its subgradient at p; for the set, its normal.
    """

    at_point: dict[int, Combination]

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, details: Any) -> Self:
        step, linear, functions = details
        before = record.ask(Gradient, term, given).gradient
        point, terms = record.new_vector(), (record.setting.term_of(ConvexSet), *functions)
        at_point = {one: record.new_vector() for one in terms}
        gradient = before - sum(at_point.values(), linear) * step
        asked: dict[str, Any] = {"term": term, "given": given, "step": step}
        return cls(**asked, point=point, gradient=gradient, at_point=at_point)

    @override
    def state_facts(self, facts: Facts) -> None:
        for term, gradient in self.at_point.items():
            facts.sample(term, self.point, gradient)


class TracedKernel(StandIn, Kernel):
    @override
    def value_at(self, x: Array) -> float:
        return self._source.value(self._source.ask(Gradient, self._term, x))  # type: ignore[no-any-return]

    @override
    def gradient_at(self, x: Array) -> Array:
        return self._source.vector(self._source.ask(Gradient, self._term, x).gradient)  # type: ignore[no-any-return]

    @override
    def step(self, x: Array, gradient: Array, size: float) -> Array:
        return self._stepped(x, size, self._source.read(gradient, None), ())

    @override
    def prox(self, f: Oracle, x: Array, size: float) -> Array:
        if not isinstance(f, AnswersGradient) or f._term == self._setting.composed:
            raise InputError("a kernel's prox can be analysed only for one of `problem.terms`")
        return self._stepped(x, size, ZERO, (f._term,))

    def _stepped(self, x: Array, size: float, linear: Combination, terms: tuple[int, ...]) -> Array:
        check_number(size, "size", 0)
        details = self._source.step_of(size), linear, terms
        return self._point(self._source.ask(MirrorStep, self._term, x, details=details))
