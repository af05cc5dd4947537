"""Sets whose projection has a closed form."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, TypeVar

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
from quasiopt.framework.subproblems.constraints import check_bounds
from quasiopt.framework.utils.arrays import (
    Array,
    Step,
    as_array,
    as_matrix,
    as_variable,
    as_vector,
    largest,
    norm,
    spread,
    unit,
)
from quasiopt.framework.utils.errors import EmptySetError, UnboundedError, warn
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.validators import check_number, lower_bound, upper_bound

F = TypeVar("F", bound=Callable[..., None])


@frozen(eq=False)
class Box(Projector):
    """lower ≤ x ≤ upper. Bounds are scalars, arrays or None, so `Box()` is all of Rⁿ."""

    lower: Array = field(default=None, converter=lower_bound)
    upper: Array = field(default=None, converter=upper_bound)
    _size: int | None = field(init=False, repr=False)
    is_separable = from_projection(True)

    def __attrs_post_init__(self) -> None:
        check_bounds(self.lower, self.upper)
        assign(self, "_size", size_of(self.lower, self.upper))

    @override
    def project(self, x: ArrayLike) -> Array:
        return self._clip(as_point(x), out=None)

    @from_projection
    @override
    def _prox_in_place(self, x: Array, step: Step) -> Array:
        return self._clip(x, out=x)

    def _clip(self, x: Array, out: Array | None) -> Array:
        lower, upper = self.lower, self.upper
        if self._size:
            check_dimension(x.size, self._size)
            lower, upper = fitted(lower, x), fitted(upper, x)
        clipped: Array = x.clip(lower, upper, out=out)
        return clipped

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        check_dimension(dim, self._size)
        return np.full(dim, self.lower.ravel()), np.full(dim, self.upper.ravel())

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        gradient = as_point(cost, self._size)
        lower, upper = fitted(self.lower, gradient), fitted(self.upper, gradient)
        indifferent = np.clip(0.0, lower, upper)
        corner = np.where(gradient > 0, lower, np.where(gradient < 0, upper, indifferent))
        if np.isinf(corner).any():
            raise UnboundedError("the linear function is unbounded below on this Box")
        return corner


WHOLE_SPACE = Box()


def _warns_of_a_lone_number(init: F) -> F:
    @functools.wraps(init)
    def checked(self: object, *args: Any, **kwargs: Any) -> None:
        if len(args) == 1 and not kwargs and isinstance(args[0], numbers.Real):
            name, number = type(self).__name__, args[0]
            warn(
                f"{name}({number}) has its center at {number} and the radius 1: write "
                f"{name}(radius={number}) or {name}(center={number}) to say which is meant"
            )
        init(self, *args, **kwargs)

    return checked  # type: ignore[return-value]


@frozen(eq=False, init=False)
class NormBall(Projector):
    """What the Euclidean and the ℓ₁ ball share."""

    center: Array
    size: float

    @_warns_of_a_lone_number
    def __init__(self, center: ArrayLike = 0.0, radius: float = 1.0) -> None:
        check_number(radius, f"{type(self).__name__}: radius", 0, ends="[)")
        self.__attrs_init__(as_array(center, "center"), radius)

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        center = self._middle(dim)
        return center - self.size, center + self.size

    @override
    def radius(self, dim: int) -> float:
        return norm(self._middle(dim)) + self.size

    def _middle(self, dim: int) -> Array:
        return spread(self.center.ravel() if self.center.ndim else self.center, "center", dim)


class Ball(NormBall):
    """‖x − center‖₂ ≤ radius. The ball's own radius is kept as `size`."""

    @override
    def project(self, x: ArrayLike) -> Array:
        point = as_point(x, size_of(self.center))
        offset = point - (center := fitted(self.center, point))
        length = norm(offset)
        return point.copy() if length <= self.size else center + offset * (self.size / length)

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        gradient = as_point(cost, size_of(self.center))
        direction = unit(gradient)
        assert direction is not None  # the cost is finite
        return fitted(self.center, gradient) - self.size * direction


@frozen(eq=False, init=False)
class Halfspace(Projector):
    """normal·x ≤ offset."""

    normal: Array
    offset: float

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        check_number(offset, "Halfspace: offset", ends="(]")
        vector = as_variable(normal, "normal").ravel()
        if not vector.any() and offset < 0:
            raise EmptySetError(f"the set is empty: normal is zero and offset is {offset:g}")
        self.__attrs_init__(vector, offset)

    @override
    def project(self, x: ArrayLike) -> Array:
        point = as_point(x, self.normal.size)
        excess = float(np.vdot(self.normal, point)) - self.offset
        if excess <= 0:
            return point.copy()
        length = norm(self.normal)
        return point - (excess / length) * (self.normal / length).reshape(point.shape)


@frozen(eq=False, init=False)
class AffineSet(Projector):
    """A·x = b. Rows may be redundant."""

    A: Array
    b: Array
    _basis: Array = field(repr=False)  # orthonormal rows that span those of A
    _levels: Array = field(repr=False)

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        matrix = as_matrix(A, "A")
        sides = as_vector(b, "b", len(matrix))
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1.0
        left, singular, right = np.linalg.svd(matrix / lengths[:, None], full_matrices=False)
        kept = singular > 1e-12 * largest(singular)
        scaled = sides / lengths
        within_range = scaled @ left[:, kept]
        if largest(left[:, kept] @ within_range - scaled) > 1e-9 * largest(scaled):
            raise EmptySetError("the set is empty: the equations A x = b contradict each other")
        self.__attrs_init__(matrix, sides, right[kept], within_range / singular[kept])

    @override
    def project(self, x: ArrayLike) -> Array:
        point = as_point(x, self.A.shape[1])
        excess = (self._basis @ point.ravel() - self._levels) @ self._basis
        return point - excess.reshape(point.shape)

    @override
    def radius(self, dim: int) -> float:
        return norm(self._levels) if len(self._basis) == dim else np.inf
