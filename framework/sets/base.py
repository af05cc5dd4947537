"""The projector: a closed convex set, known through its nearest-point map."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, as_vector, locked, norm
from quasiopt.framework.component import Component
from quasiopt.framework.errors import InputError
from quasiopt.framework.result import Halt, Status


class Projector(Component, ABC):
    """A closed convex set. Subclass it and write `project`."""

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The point of the set nearest to `x`, which must not be changed."""

    def bounds(self, dim: int) -> tuple[Array, Array]:
        """A box that contains the set in `dim` dimensions, infinite where none is known."""
        return np.full(dim, -np.inf), np.full(dim, np.inf)

    def radius(self, dim: int) -> float:
        """A number d with ‖x‖ ≤ d on the set, or inf if it is not known to be bounded."""
        lower, upper = self.bounds(dim)
        return norm(np.maximum(-lower, upper))

    def distance(self, x: ArrayLike) -> float:
        """The distance from `x` to the set."""
        point = as_point(x)
        return norm(point - self.project(point))


def as_point(x: ArrayLike, size: int | None = None) -> Array:
    """`x` as a finite vector of the set's size, without a copy if it already is one."""
    point: Any = x
    ready = type(point) is np.ndarray and point.dtype.char == "d" and point.ndim == 1
    if not (ready and point.size and math.isfinite(np.vdot(point, point))):
        point = as_vector(x, "x")
    if size is not None and point.size != size:
        check_dimension(point.size, size)
    return point  # type: ignore[no-any-return]


def check_dimension(dim: int, size: int | None) -> None:
    """Refuse a point whose size differs from the set's."""
    if size is not None and dim != size:
        raise InputError(f"x has shape ({dim},), but the set has dimension {size}")


def size_of(*parameters: Array) -> int | None:
    """The dimension that a set's parameters fix, or None if they are all scalars."""
    return next((parameter.size for parameter in parameters if parameter.ndim), None)


def projected(projector: Projector, x: Array) -> Array:
    """The projection of an iterate, as a read-only array that a state may keep."""
    try:
        point = projector.project(x)
    except InputError:
        if np.isfinite(x).all():
            raise
        raise Halt(
            Status.UNBOUNDED, "the iterates overflowed; is the objective unbounded?"
        ) from None
    if type(projector).__module__.startswith("quasiopt."):
        return locked(point)
    # A user's projector may return a list, or a buffer that it goes on to reuse.
    point = np.array(point, np.float64)
    name = type(projector).__name__
    if point.shape != x.shape:
        raise InputError(f"{name}.project returned shape {point.shape} for x of shape {x.shape}")
    if not np.isfinite(point).all():
        raise Halt(Status.INVALID_VALUE, f"{name}.project returned NaN or an infinite value")
    return locked(point)
