"""Extrapolation rules: the weight α_k in x̂ = x_k + α_k·(x_k − x_{k−1})."""

import math
from abc import ABC, abstractmethod

from attrs import field, frozen

from quasiopt.framework.component import Rule
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import Context
from quasiopt.framework.validators import instance, non_negative, positive, within


class ExtrapolationRule(Rule, ABC):
    """Gives the extrapolation weight α_k. Subclass it and write `weight`.

    A rule may keep a memory on `self`: each run works on its own deep copy. To let theorems
    apply, also declare `limit` and `summable`, as class attributes or properties.
    """

    @abstractmethod
    def weight(self, context: Context) -> float:
        """The weight at this iterate: finite and not negative."""

    @property
    def limit(self) -> float | None:
        """The limit of α_k, or None if it is not known."""
        return 0.0 if self.summable else None

    @property
    def summable(self) -> bool | None:
        """Whether Σ α_k is finite, or None if that is not known."""
        return None


def checked_weight(rule: ExtrapolationRule, context: Context) -> float:
    """Ask `rule` for a weight, and end the run if it gives nonsense."""
    weight = rule.weight(context)
    if 0 <= weight < math.inf:
        return weight
    name = type(rule).__name__
    raise Halt(Status.INVALID_VALUE, f"{name} gave the weight {weight} at k = {context.k}")


class _Summable(ExtrapolationRule):
    @property
    def summable(self) -> bool:
        return True


@frozen
class NoExtrapolation(_Summable):
    """α_k = 0: the plain method."""

    def weight(self, context: Context) -> float:
        return 0.0


@frozen
class ConstantExtrapolation(ExtrapolationRule):
    """α_k = α."""

    alpha: float = field(validator=non_negative)

    def weight(self, context: Context) -> float:
        return self.alpha

    @property
    def limit(self) -> float:
        return self.alpha

    @property
    def summable(self) -> bool:
        return self.alpha == 0


@frozen
class PowerExtrapolation(ExtrapolationRule):
    """α_k = β·(k + 1)^−t: the power rule, whose own count starts at 1. Summable for t > 1."""

    beta: float = field(default=1.0, validator=non_negative)
    t: float = field(default=2.0, validator=positive)

    def weight(self, context: Context) -> float:
        return self.beta * math.pow(context.k + 1, -self.t)

    @property
    def limit(self) -> float:
        return 0.0

    @property
    def summable(self) -> bool:
        return self.t > 1 or self.beta == 0


@frozen
class InverseSquareExtrapolation(_Summable):
    """α_k = β / (1 + a·k²)."""

    beta: float = field(default=1.0, validator=non_negative)
    a: float = field(default=0.1, validator=positive)

    def weight(self, context: Context) -> float:
        return self.beta / (1 + self.a * context.k * context.k)


@frozen
class GeometricExtrapolation(_Summable):
    """α_k = β·ratio^k."""

    beta: float = field(default=1.0, validator=non_negative)
    ratio: float = field(default=0.9, validator=within(0, 1, "[)"))

    def weight(self, context: Context) -> float:
        return self.beta * math.pow(self.ratio, context.k)


@frozen
class NesterovExtrapolation(ExtrapolationRule):
    """α_k = (k − 1) / (k + 2), and 0 at k = 0."""

    def weight(self, context: Context) -> float:
        return max(context.k - 1, 0) / (context.k + 2)

    @property
    def limit(self) -> float:
        return 1.0

    @property
    def summable(self) -> bool:
        return False


@frozen
class Restart(ExtrapolationRule):
    """Start `rule` afresh whenever the last move points uphill: ⟨g_k, x_k − x_{k−1}⟩ > 0.

    That step gets no momentum, and the rule's count and memory begin again. Restarts may recur
    for ever, so the result is not known to be summable even if `rule` is.
    """

    rule: ExtrapolationRule = field(validator=instance(ExtrapolationRule))
    _since: list[tuple[int, ExtrapolationRule]] = field(
        init=False, factory=list, repr=False, eq=False
    )

    def weight(self, context: Context) -> float:
        uphill = context.direction @ (context.x - context.previous) > 0
        if uphill or not self._since:
            self._since[:] = [(context.k, self.rule.fresh())]
        began, rule = self._since[0]
        weight = rule.weight(
            Context(
                context.k - began, context.x, context.value, context.direction, context.previous
            )
        )
        return 0.0 if uphill else weight
