"""Sets that are not convex. Of several nearest points, `project` gives one."""

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.sets.base import Projector, as_point, from_projection
from quasiopt.framework.utils.arrays import Array, unit
from quasiopt.framework.utils.validators import check_number, count


@frozen(eq=False, init=False)
class Sphere(Projector):
    """‖x‖₂ = radius, which is kept as `size`."""

    size: float
    is_convex = False

    def __init__(self, radius: float = 1.0) -> None:
        check_number(radius, "Sphere: radius", 0)
        self.__attrs_init__(radius)

    @override
    def project(self, x: ArrayLike) -> Array:
        direction = unit(as_point(x))
        assert direction is not None  # the point is finite
        if not direction.any():
            direction.flat[0] = 1.0
        return self.size * direction

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        return self.project(-as_point(cost))

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        return np.full(dim, -float(self.size)), np.full(dim, float(self.size))

    @override
    def radius(self, dim: int) -> float:
        return self.size


@frozen(eq=False)
class Sparse(Projector):
    """At most `k` entries are not zero."""

    k: int = field(validator=count(0))
    is_convex = False

    @override
    def project(self, x: ArrayLike) -> Array:
        point = as_point(x)
        return largest_entries(point, np.abs(point), self.k)


@frozen(eq=False)
class Signs(Projector):
    """Every entry is −1 or +1."""

    is_convex = False
    is_separable = from_projection(True)

    @override
    def project(self, x: ArrayLike) -> Array:
        return np.where(as_point(x) < 0, -1.0, 1.0)

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        return self.project(-as_point(cost))

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        return -np.ones(dim), np.ones(dim)


def largest_entries(point: Array, merits: Array, k: int) -> Array:
    """`point` with zeros in place of all but the k entries of most merit."""
    kept = np.zeros(point.size, bool)
    kept[np.argsort(-merits.ravel(), kind="stable")[:k]] = True
    return np.where(kept.reshape(point.shape), point, 0.0)
