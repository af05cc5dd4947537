"""The simplex and the ℓ₁ ball, which are projected onto by a shift and a clip."""

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.sets.base import (
    Projector,
    as_point,
    check_dimension,
    fitted,
    from_projection,
    size_of,
)
from quasiopt.framework.sets.simple import NormBall
from quasiopt.framework.subproblems.constraints import LinearConstraints, check_bounds
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.framework.utils.errors import EmptySetError
from quasiopt.framework.utils.validators import finite, lower_bound, upper_bound


def _onto_simplex(x: Array, total: float) -> Array:
    """max(x − θ, 0), with θ such that the entries sum to `total`."""
    descending = np.sort(x)[::-1]
    top = descending[0]  # taken off first, to keep the digits of a far point that matter
    shifts = ((descending - top).cumsum() - total) / np.arange(1.0, x.size + 1)
    return np.asarray(np.maximum(x - top - shifts[shifts.argmax()], 0.0))


def _onto_bounded_simplex(x: Array, total: float, lower: Array, upper: Array) -> Array:
    """clip(x − θ, lower, upper). The sum is piecewise linear in θ, so bisect on its knots."""
    knots = np.concatenate([x - upper, x - lower])
    knots = np.concatenate([[-np.inf], np.sort(knots[np.isfinite(knots)]), [np.inf]])
    left, right = 0, knots.size - 1
    while right - left > 1:
        middle = (left + right) // 2
        if np.minimum(np.maximum(x - knots[middle], lower), upper).sum() >= total:
            left = middle
        else:
            right = middle
    capped, floored = x - upper >= knots[right], x - lower <= knots[left]
    point = np.where(capped, upper, np.where(floored, lower, x))
    free = ~(capped | floored)
    if free.any():
        point[free] -= point[free].mean()
        point[free] += (total - point.sum()) / free.sum()
    return np.asarray(np.minimum(np.maximum(point, lower), upper))


@frozen(eq=False)
class Simplex(Projector):
    """Σx = total with lower ≤ x ≤ upper: by default, the probability simplex."""

    total: float = field(default=1.0, validator=finite)
    lower: Array = field(default=0.0, converter=lower_bound, kw_only=True)
    upper: Array = field(default=None, converter=upper_bound, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_bounds(self.lower, self.upper)
        if size := size_of(self.lower, self.upper):
            self._limits(size)

    @override
    def project(self, x: ArrayLike) -> Array:
        point, lower, upper = as_point(x, size_of(self.lower, self.upper)), self.lower, self.upper
        if lower.ndim == upper.ndim == 0 and float(lower) == 0 <= self.total <= float(upper):
            nearest = _onto_simplex(point.ravel(), self.total)
        else:
            nearest = _onto_bounded_simplex(point.ravel(), self.total, *self._limits(point.size))
        return nearest.reshape(point.shape)

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        lower, upper = self._limits(dim)
        if np.isfinite(lower).all():
            upper = np.minimum(upper, lower + max(self.total - lower.sum(), 0.0))
        if np.isfinite(upper).all():
            lower = np.maximum(lower, upper - max(upper.sum() - self.total, 0.0))
        return lower, upper

    @override
    def radius(self, dim: int) -> float:
        lower, _ = self.bounds(dim)
        if not np.isfinite(lower).all():
            return np.inf
        spare = self.total - float(lower.sum())
        # The farthest vertex of the simplex without caps puts all that is spare on one entry.
        corner = norm(lower) ** 2 + spare * (spare + 2 * float(lower.max()))
        return min(super().radius(dim), max(corner, 0.0) ** 0.5)

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        """From the lower bounds, the cheapest entries are filled first."""
        gradient = as_point(cost, size_of(self.lower, self.upper))
        lower, upper = self.bounds(gradient.size)
        if not np.isfinite(lower).all():
            return self._minimize_by_lp(gradient)
        spare, room = self.total - lower.sum(), upper - lower
        vertex, cheapest = lower.copy(), gradient.argmin()
        if room[cheapest] >= spare:  # as in any simplex without caps, so nothing need be sorted
            vertex[cheapest] += spare
        else:
            order = np.argsort(gradient.ravel())
            used_before = np.cumsum(room[order]) - room[order]
            vertex[order] += np.clip(spare - used_before, 0.0, room[order])
        return vertex.reshape(gradient.shape)

    def _minimize_by_lp(self, cost: Array) -> Array:
        lower, upper = self._limits(cost.size)
        budget = np.ones(cost.size), self.total
        region = LinearConstraints.from_rows(cost.size, equalities=budget, lower=lower, upper=upper)
        return LinearProgram(region).solve(cost.ravel()).x.reshape(cost.shape)

    def _limits(self, dim: int) -> tuple[Array, Array]:
        check_dimension(dim, size_of(self.lower, self.upper))
        lower, upper = np.full(dim, self.lower.ravel()), np.full(dim, self.upper.ravel())
        rounding = 1e-12 * abs(self.total)
        if not lower.sum() - rounding <= self.total <= upper.sum() + rounding:
            raise EmptySetError(
                f"the set is empty: the total is {self.total:g}, but the lower bounds sum to "
                f"{lower.sum():g} and the upper bounds to {upper.sum():g}"
            )
        return lower, upper


class L1Ball(NormBall):
    """‖x − center‖₁ ≤ radius. The ball's own radius is kept as `size`."""

    @override
    def project(self, x: ArrayLike) -> Array:
        point = as_point(x, size_of(self.center))
        offset = point - (center := fitted(self.center, point))
        if np.abs(offset).sum() <= self.size:
            return point.copy()
        sizes = _onto_simplex(np.abs(offset).ravel(), self.size).reshape(point.shape)
        return center + np.copysign(sizes, offset)

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        gradient = as_point(cost, size_of(self.center))
        offset, steepest = np.zeros(gradient.shape), np.abs(gradient).argmax()
        offset.flat[steepest] = self.size * np.sign(gradient.flat[steepest])
        return fitted(self.center, gradient) - offset


def is_plain_simplex(region: Projector) -> bool:
    """Whether it is the set x ≥ 0 with a positive sum, and no bound cuts it further."""
    if type(region) is not Simplex:
        return False
    return bool(not region.lower.any() and 0 < region.total <= region.upper.min())
