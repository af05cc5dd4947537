"""Extrapolation weights that depend on k alone."""

import math

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.context import Context
from quasiopt.framework.declarations import unless_overridden
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.utils.validators import non_negative, positive, within


class _Schedule(ExtrapolationRule):
    """A weight that depends on k alone."""

    def _first_weight(self) -> float | None:
        """The first weight, which for most stock schedules is the largest."""
        return self.weight(Context(0, np.zeros(1), 0.0, np.ones(1), np.zeros(1)))

    looks_ahead = unless_overridden(False, "weight")
    ceiling = unless_overridden(property(_first_weight), "weight")


class _Summable(_Schedule):
    @property
    @override
    def summable(self) -> bool:
        return True


@frozen
class NoExtrapolation(_Summable):
    """α_k = 0: the plain method."""

    remembers = ()

    @override
    def weight(self, context: Context) -> float:
        return 0.0


@frozen
class ConstantExtrapolation(_Schedule):
    """α_k = α."""

    alpha: float = field(validator=non_negative)
    remembers = ()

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
    remembers = ()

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
    remembers = ()

    @override
    def weight(self, context: Context) -> float:
        return self.beta / (1 + self.a * context.k * context.k)


@frozen
class GeometricExtrapolation(_Summable):
    """α_k = β·ratio^k."""

    beta: float = field(default=1.0, validator=non_negative)
    ratio: float = field(default=0.9, validator=within(0, 1, "[)"))
    remembers = ()

    @override
    def weight(self, context: Context) -> float:
        return self.beta * math.pow(self.ratio, context.k)


@frozen
class NesterovExtrapolation(_Schedule):
    """α_k = (k − 1) / (k + 2), and 0 at k = 0."""

    remembers = ()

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
