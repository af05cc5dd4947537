"""Penalties, which go where a set goes in the methods that take a prox."""

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.sets.base import Projector, as_point, from_projection, has_penalty
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.utils.arrays import Array, Step, as_array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import instance


def _weights(weight: ArrayLike) -> Array:
    weights = as_array(weight, "L1Penalty: weight")
    if (weights < 0).any():
        raise InputError(f"L1Penalty: weight must not be negative, got {weights.min():g}")
    return weights


@frozen(eq=False)
class L1Penalty(Projector):
    """Σ weight·|x|, with one weight for all entries or one for each."""

    weight: Array = field(default=1.0, converter=_weights)
    offers = ("prox", "penalty")
    is_separable = from_projection(True)

    @override
    def project(self, x: ArrayLike) -> Array:
        """Every point is in the penalty's domain."""
        return self._checked(x).copy()

    @override
    def prox(self, x: Array, step: Step) -> Array:
        """Soft thresholding."""
        return self._prox_in_place(self._checked(x).copy(), step)

    @from_projection
    @override
    def _prox_in_place(self, x: Array, step: Step) -> Array:
        if self.weight.ndim:
            self._checked(x)
        threshold = step * (self.weight if self.weight.ndim else float(self.weight))
        x -= x.clip(-threshold, threshold)
        return x

    @override
    def penalty(self, x: Array) -> float:
        if self.weight.ndim:
            return float(np.vdot(self.weight, np.abs(x)))
        return float(self.weight) * float(np.add.reduce(np.abs(x), None))

    def _checked(self, x: ArrayLike) -> Array:
        point = as_point(x)
        if self.weight.ndim and self.weight.shape != point.shape:
            raise InputError(f"x has shape {point.shape}, but weight has {self.weight.shape}")
        return point


@frozen(eq=False)
class BoxedPenalty(Projector):
    """A convex, separable penalty such as `L1Penalty`, with x also held in a `Box`.

    In one coordinate a convex function is least over an interval at the point nearest to its
    free minimiser. So the prox is the penalty's own, clipped to the box.

    Examples:
        >>> nonnegative_lasso = q.BoxedPenalty(q.L1Penalty(1), q.Box(lower=0))
        >>> nonnegative_lasso.prox(np.array([-3.0, 0.5, 3.0]), step=1)
        array([0., 0., 2.])
    """

    inner: Projector = field(alias="penalty", validator=instance(Projector))
    box: Box = field(validator=instance(Box))
    offers = ("prox", "penalty")
    is_separable = from_projection(True)

    def __attrs_post_init__(self) -> None:
        if not (has_penalty(self.inner) and self.inner.is_convex and self.inner.is_separable):
            raise InputError(
                "BoxedPenalty: penalty must be convex, have `prox` and `penalty`, and declare "
                f"is_separable, as L1Penalty does; got {type(self.inner).__name__}"
            )

    @override
    def project(self, x: ArrayLike) -> Array:
        return self.box.project(self.inner.project(as_point(x)))

    @override
    def prox(self, x: Array, step: Step) -> Array:
        return self.box.project(self.inner.prox(x, step))

    @override
    def penalty(self, x: Array) -> float:
        return self.inner.penalty(x)

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        return self.box.bounds(dim)
