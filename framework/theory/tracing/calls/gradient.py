"""A query of a function's value and gradient, or of an operator."""

from typing import Any, ClassVar, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.tracing.calls.base import Call, Facts, Record, StandIn
from quasiopt.framework.theory.tracing.setting import Errors
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError


@frozen(eq=False, kw_only=True)
class Gradient(Call):
    """The answer holds at the point that was given.

    Attributes:
        direction: What the method is given: the gradient, or an ε-subgradient.
        exact_at: A point at which that ε-subgradient is an exact one.
        noise: What is added to the direction.
    """

    gradient: Combination
    direction: Combination
    exact_at: Combination | None = None
    noise: Combination | None = None
    returns_point: ClassVar[bool] = False

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, step: Any) -> Self:
        setting, known = record.setting, record.calls_at(term, given)
        if not setting.classes[term].is_single_valued:
            # The oracle need not choose the subgradient that a prox has shown.
            known = [call for call in known if isinstance(call, Gradient)]
        gradient = known[0].gradient if known else record.new_vector()
        assert gradient is not None
        errors = setting.errors if setting.classes[term]._is_summand else Errors()
        is_inexact = errors.epsilon and not setting.is_quasiconvex
        return cls(
            term=term,
            given=given,
            point=given,
            gradient=gradient,
            direction=record.new_vector() if is_inexact else gradient,
            exact_at=record.new_vector() if is_inexact else None,
            noise=record.new_vector() if errors.noise_bound else None,
        )

    @property
    @override
    def vectors(self) -> list[Combination]:
        inexact = [] if self.exact_at is None else [self.direction, self.exact_at]
        return [self.point, self.gradient, *inexact]

    @property
    @override
    def errors(self) -> list[Combination]:
        return [] if self.noise is None else [self.noise]

    @override
    def state_facts(self, facts: Facts) -> None:
        errors = facts.setting.errors
        if self.exact_at is not None and facts.is_used(self.direction):
            # d is an ε-subgradient at x if it is exact at some u, with a tangent within ε of f(x).
            if facts.setting.classes[self.term].is_operator:
                raise InputError("epsilon needs a class of functions, not one of operators")
            x, u = facts.vector(self.point, "y"), facts.vector(self.exact_at, "u")
            at_u = facts.sample(self.term, self.exact_at, self.direction)
            tangent = at_u + facts.vector(self.direction, "d") @ (x - u)
            facts.assume(facts.value(self) <= tangent + errors.epsilon)
        if self.noise is not None and facts.is_used(self.noise):
            relative = rational(errors.relative_noise) ** 2 * facts.vector(self.gradient, "g") ** 2
            facts.assume(
                facts.vector(self.noise, "e") ** 2 <= relative + rational(errors.noise) ** 2
            )
            facts.add_noise(self, self.noise)


class AnswersGradient(StandIn, Oracle):
    is_sampled = False

    @override
    def query(self, x: Array) -> Answer:
        return self._answer(self._source.ask(Gradient, self._term, x))

    def _answer(self, call: Gradient) -> Answer:
        source = self._source
        noise = None if call.noise is None else source.vector(call.noise)
        return Answer(source.value(call), source.direction(call, call.direction), noise)

    @property
    @override
    def epsilon(self) -> float:
        return self._setting.errors.epsilon

    @property
    @override
    def noise_bound(self) -> float:
        return self._setting.errors.noise_bound
