"""Step sizes that depend on k alone."""

import math

from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.context import Context
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.utils.arrays import are_equal
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import non_negative, positive, within


class _Unending(StepRule):
    @property
    @override
    def summable(self) -> bool:
        return False


@frozen
class ConstantStep(_Unending):
    """v_k = v."""

    v: float = field(validator=positive)
    remembers = ()

    @override
    def size(self, context: Context) -> float:
        return self.v

    @property
    @override
    def limit(self) -> float:
        return self.v


@frozen
class PowerStep(_Unending):
    """v_k = v + c·(k + 1)^−s with 0 < s ≤ 1: the power rule, whose own count starts at 1."""

    c: float = field(validator=non_negative)
    s: float = field(default=0.5, validator=within(0, 1, "(]"))
    v: float = field(default=0.0, validator=non_negative)
    remembers = ()

    def __attrs_post_init__(self) -> None:
        if are_equal(self.c, 0) and are_equal(self.v, 0):
            raise InputError("PowerStep: c and v cannot both be 0")

    @override
    def size(self, context: Context) -> float:
        return self.v + self.c * math.pow(context.k + 1, -self.s)

    @property
    @override
    def limit(self) -> float:
        return self.v


@frozen
class HarmonicStep(_Unending):
    """v_k = c / (1 + a·k)."""

    c: float = field(validator=positive)
    a: float = field(default=0.1, validator=positive)
    remembers = ()

    @override
    def size(self, context: Context) -> float:
        return self.c / (1 + self.a * context.k)

    @property
    @override
    def limit(self) -> float:
        return 0.0
