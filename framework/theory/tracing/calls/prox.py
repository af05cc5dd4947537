"""A prox, a resolvent or a projection onto a set."""

from fractions import Fraction
from typing import Any, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.sets.base import Projector, check_metric
from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.symbols.ratio import Ratio
from quasiopt.framework.theory.tracing.calls.base import Call, Facts, Record, StandIn
from quasiopt.framework.utils.arrays import Array, Step
from quasiopt.framework.utils.errors import InputError


@frozen(eq=False, kw_only=True)
class Prox(Call):
    """At p = prox(given + error), the gradient is (given + error − p)/step."""

    error: Combination | None = None

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, step: Any) -> Self:
        setting, asked = record.setting, {"term": term, "given": given, "step": step}
        if not (isinstance(step, Ratio) or step > 0):  # a formula has been checked by its source
            raise InputError(f"the step of a prox must be positive, got {float(step):g}")
        is_exact = not setting.errors.in_prox
        if setting.is_set(term):
            is_start = setting.starts_inside and record.is_start(given)
            if is_start or (is_exact and record.calls_at(term, given)):  # it lies in the set
                return cls(**asked, point=given, gradient=None)
        for call in record.calls if is_exact else ():
            is_alike = isinstance(call, cls) and (call.term, call.step) == (term, step)
            if is_alike and call.given.is_same(given):
                return cls(**asked, point=call.point, gradient=call.gradient)
        point = record.new_vector()
        error = None if is_exact else record.new_vector()
        move = given - point if error is None else given + error - point
        return cls(**asked, point=point, gradient=move * (1 / step), error=error)

    @property
    @override
    def errors(self) -> list[Combination]:
        return [] if self.error is None else [self.error]

    @override
    def state_facts(self, facts: Facts) -> None:
        if self.error is not None:
            errors = facts.setting.errors
            move = facts.vector(self.point, "p") - facts.vector(self.given, "z")
            relative = rational(errors.relative_prox_noise) ** 2 * move**2
            allowed = relative + rational(errors.prox_noise) ** 2
            facts.assume(facts.vector(self.error, "e") ** 2 <= allowed)


class AnswersProx(StandIn, Projector):
    @override
    def prox(self, x: Array, step: Step) -> Array:
        check_metric(self, step)
        return self._point(self._source.ask(Prox, self._term, x, step))


class AnswersProjection(StandIn, Projector):
    @override
    def project(self, x: Array) -> Array:
        return self._point(self._source.ask(Prox, self._term, x, Fraction(1)))
