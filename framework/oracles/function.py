"""An oracle from plain functions, with finite differences where there is no gradient."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, largest
from quasiopt.framework.errors import InputError
from quasiopt.framework.oracles.base import Answer, Oracle, shaped
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.validators import instance, is_callable, optional

# Shorter than the textbook 6e-6, to blur less of the space round a kink.
_RELATIVE_STEP = 1e-7


def scalar(value: Any) -> float:
    """What `fun` returned, as a float."""
    if isinstance(value, float):
        return value
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiub":
        raise InputError(f"fun must return one real number, got {array.dtype} shape {array.shape}")
    return float(array.item())


@frozen(eq=False)
class FunctionOracle(Oracle):
    """An exact oracle from `fun(x)` and its (sub)gradient `jac(x)`. Each gets a copy of x.

    Without `jac` it uses central differences, at 2n calls of `fun` a query. Within about
    1e-7·|x| of a kink these blend the pieces' slopes coordinate by coordinate, which need not
    give a quasi-subgradient. So expect about six digits on a nonsmooth function, not more.

    Attributes:
        fun: The function.
        jac: Its gradient, a subgradient or a quasi-subgradient.
        over: A set whose bounds the differences stay within, and take their scale from.
    """

    fun: Callable[[Array], Any] = field(validator=is_callable)
    jac: Callable[[Array], ArrayLike] | None = field(default=None, validator=optional(is_callable))
    over: Projector | None = field(
        default=None, kw_only=True, validator=optional(instance(Projector))
    )

    def query(self, x: Array) -> Answer:
        value = scalar(self.fun(np.array(x, np.float64)))
        if not math.isfinite(value):  # outside the domain a formula for the gradient means nothing
            return Answer(value, np.zeros(len(x)))
        if self.jac is None:
            return Answer(value, differences(self.fun, np.asarray(x, np.float64), value, self.over))
        point = np.array(x, np.float64)
        return Answer(value, shaped(np.array(self.jac(point), np.float64), point))


def differences(
    fun: Callable[[Array], Any], x: Array, value: float, over: Projector | None
) -> Array:
    """The gradient by central differences; one-sided at a bound or at the edge of the domain."""
    lower, upper = (
        (np.full(x.size, -np.inf), np.full(x.size, np.inf)) if over is None else over.bounds(x.size)
    )
    reach = np.where(np.isfinite(upper - lower), upper - lower, np.inf)
    typical = np.minimum(largest(x) or np.where(np.isfinite(reach), reach, 1.0), reach)
    steps = _RELATIVE_STEP * np.maximum(np.abs(x), 1e-2 * typical)

    def probe(i: int, step: float) -> tuple[float, float]:
        point = x.copy()
        point[i] = moved = min(max(x[i] + step, min(lower[i], x[i])), max(upper[i], x[i]))
        there = scalar(fun(point))
        return (moved, there) if math.isfinite(there) else (x[i], value)

    gradient = np.zeros(x.size)
    for i, step in enumerate(steps):
        for _ in range(6):  # lengthen a step whose effect is lost in rounding
            (right, high), (left, low) = probe(i, step), probe(i, -step)
            if max(abs(high - value), abs(low - value)) > 1e-13 * abs(value):
                break
            step *= 30
        if right > left:
            gradient[i] = (high - low) / (right - left)
    return gradient
