"""Extrapolation rules: the weight α_k in x̂ = x_k + α_k·(x_k − x_{k−1})."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.component import Rule
from quasiopt.framework.context import Context
from quasiopt.framework.potential import PotentialFunction
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.validators import instance, non_negative, positive, within

S = TypeVar("S", bound=State)


class ExtrapolationRule(Rule, ABC):
    """Gives the extrapolation weight α_k. Subclass it and write `weight`.

    A rule may keep a memory on `self`: each run works on its own deep copy. To let theorems
    apply, also declare `limit`, `summable` and `ceiling`, as class attributes or properties.

    Attributes:
        looks_ahead: Whether the rule may call `context.outlook`. Only our own rules, which do
            not, set it to False, to save the method preparing for that.
    """

    looks_ahead = True

    @abstractmethod
    def weight(self, context: Context) -> float:
        """The weight at this iterate: finite and not negative."""

    @property
    def limit(self) -> float | None:
        """The limit of α_k, or None if it is not known."""
        return 0.0 if self.summable else None

    @property
    def ceiling(self) -> float | None:
        """An upper bound on α_k, or None if none is known. The ADMM's theorems need one."""
        return None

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


def extrapolated(
    state: S,
    rules: Sequence[tuple[ExtrapolationRule, Context]],
    move: Callable[[tuple[float, ...]], S],
) -> S:
    """`move(weights)`, with each rule asked in turn.

    A rule that looks ahead sees the weights before its own as chosen, and those after it as 0.
    """
    weights: tuple[float, ...] = ()
    seen: dict[tuple[float, ...], S] = {}

    def trying(chosen: tuple[float, ...], weight: float) -> S:
        tried = (*chosen, weight) + (0.0,) * (len(rules) - len(chosen) - 1)
        if tried not in seen:
            seen[tried] = move(tried)
        return seen[tried]

    for rule, context in rules:
        if context.probe is not None:
            context.probe.offer(state, partial(trying, weights))
        weights += (checked_weight(rule, context),)
    return seen[weights] if weights in seen else move(weights)  # what a rule saw is what is taken


class _Schedule(ExtrapolationRule):
    """A weight that depends on k alone."""

    looks_ahead = False

    @override
    def __init_subclass__(cls) -> None:
        if cls.__module__ != __name__ and "looks_ahead" not in vars(cls):
            cls.looks_ahead = True

    @property
    @override
    def ceiling(self) -> float | None:
        """The first weight, which for most stock schedules is the largest."""
        if type(self).weight.__module__ != __name__:
            return None
        return self.weight(Context(0, np.zeros(1), 0.0, np.ones(1), np.zeros(1)))


class _Summable(_Schedule):
    @property
    @override
    def summable(self) -> bool:
        return True


@frozen
class NoExtrapolation(_Summable):
    """α_k = 0: the plain method."""

    @override
    def weight(self, context: Context) -> float:
        return 0.0


@frozen
class ConstantExtrapolation(_Schedule):
    """α_k = α."""

    alpha: float = field(validator=non_negative)

    @override
    def weight(self, context: Context) -> float:
        return self.alpha

    @property
    @override
    def limit(self) -> float:
        return self.alpha

    @property
    @override
    def summable(self) -> bool:
        return self.alpha == 0


@frozen
class PowerExtrapolation(_Schedule):
    """α_k = β·(k + 1)^−t: the power rule, whose own count starts at 1. Summable for t > 1."""

    beta: float = field(default=1.0, validator=non_negative)
    t: float = field(default=2.0, validator=positive)

    @override
    def weight(self, context: Context) -> float:
        return self.beta * math.pow(context.k + 1, -self.t)

    @property
    @override
    def limit(self) -> float:
        return 0.0

    @property
    @override
    def summable(self) -> bool:
        return self.t > 1 or self.beta == 0


@frozen
class InverseSquareExtrapolation(_Summable):
    """α_k = β / (1 + a·k²)."""

    beta: float = field(default=1.0, validator=non_negative)
    a: float = field(default=0.1, validator=positive)

    @override
    def weight(self, context: Context) -> float:
        return self.beta / (1 + self.a * context.k * context.k)


@frozen
class GeometricExtrapolation(_Summable):
    """α_k = β·ratio^k."""

    beta: float = field(default=1.0, validator=non_negative)
    ratio: float = field(default=0.9, validator=within(0, 1, "[)"))

    @override
    def weight(self, context: Context) -> float:
        return self.beta * math.pow(self.ratio, context.k)


@frozen
class NesterovExtrapolation(_Schedule):
    """α_k = (k − 1) / (k + 2), and 0 at k = 0."""

    @override
    def weight(self, context: Context) -> float:
        return max(context.k - 1, 0) / (context.k + 2)

    @property
    @override
    def ceiling(self) -> float:
        return 1.0

    @property
    @override
    def limit(self) -> float:
        return 1.0

    @property
    @override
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

    @override
    def weight(self, context: Context) -> float:
        uphill = np.vdot(context.direction, context.x - context.previous) > 0
        if uphill or not self._since:
            self._since[:] = [(context.k, self.rule.fresh())]
        began, rule = self._since[0]
        weight = rule.weight(context.counted_from(began))
        return 0.0 if uphill else weight

    @property
    @override
    def ceiling(self) -> float | None:
        return self.rule.ceiling


@frozen
class Safeguard(ExtrapolationRule):
    """The weight of `rule`, unless `potential` would rise with it; then 0.

    The method's step is tried with the momentum first, so a refusal costs a second step.
    """

    rule: ExtrapolationRule = field(validator=instance(ExtrapolationRule))
    potential: PotentialFunction = field(validator=instance(PotentialFunction))

    @override
    def weight(self, context: Context) -> float:
        if not (weight := checked_weight(self.rule, context)):
            return 0.0
        try:
            now, ahead = context.outlook(weight)
        except Halt:  # the momentum leads out of the objective's domain
            return 0.0
        falls = ahead is now or self.potential.value(ahead) <= self.potential.value(now)
        return weight if falls else 0.0

    @property
    @override
    def limit(self) -> float | None:
        return 0.0 if self.rule.limit == 0 else None

    @property
    @override
    def summable(self) -> bool | None:
        return self.rule.summable or None

    @property
    @override
    def ceiling(self) -> float | None:
        return self.rule.ceiling
