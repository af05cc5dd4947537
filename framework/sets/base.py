"""The projector: a closed set, known through its nearest-point map, or a penalty and its prox."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from attrs import Attribute
from numpy.typing import ArrayLike

from quasiopt.framework import compatibility
from quasiopt.framework.component import Component
from quasiopt.framework.declarations import is_stock, offered, unless_overridden
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.utils.arrays import (
    Array,
    Step,
    Symbolic,
    as_floats,
    as_real,
    as_variable,
    locked,
    norm,
)
from quasiopt.framework.utils.errors import InputError, UnboundedError, warn
from quasiopt.framework.utils.validators import check_kind, check_number

T = TypeVar("T")

_LINEAR_GAP = 1e-9  # of the range of a linear function over the set; projections give no more
_STEP_GROWTH = 4.0  # so that a projection is never asked from much farther off than it must be


class Projector(Component, ABC):
    """A closed set. Subclass it and write `project`; for a penalty, `prox` and `penalty` too.

    Attributes:
        offers: Which of its methods describe a penalty, as a tuple in the body of the class:
            `("prox", "penalty")`, or `("prox",)` if the penalty's value is not known. A set offers
            neither, and may then use those names for anything.
        is_convex: Set it to False if the set is not, so that nothing is claimed that needs it.
        is_separable: Set it to True if it acts on each coordinate by itself, and its `prox` takes
            an array of steps. Only then can a method use a step for each coordinate.

    Examples:
        >>> class NonNegative(q.Projector):
        ...     def project(self, x):
        ...         return np.maximum(x, 0.0)
        >>> NonNegative().project([-1, 2])
        array([0., 2.])
    """

    offers: ClassVar[tuple[str, ...]] = ()
    is_convex = True
    is_separable = False

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The point of the set nearest to `x`, which must not be changed."""

    def prox(self, x: Array, step: Step) -> Array:
        """The minimiser of penalty(y) + Σ (y_i − x_i)²/(2·step_i). For a set, the projection."""
        check_metric(self, step)
        return self.project(x)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        """The prox of its convex conjugate, by Moreau's identity: y − step·prox(y/step, 1/step)."""
        check_number(step, "step", 0)
        return y - step * self.prox(y / step, 1 / step)

    def _prox_in_place(self, x: Array, step: Step) -> Array:
        """The prox of a finite array that may be overwritten, which spares large ones a copy."""
        return self.prox(x, step) if has_prox(self) else self.project(x)

    def penalty(self, x: Array) -> float:
        """What the penalty adds to the objective at a point of the set."""
        return 0.0

    def bounds(self, dim: int) -> tuple[Array, Array]:
        """A box round the set, as flat arrays of `dim` entries; infinite where none is known."""
        return np.full(dim, -np.inf), np.full(dim, np.inf)

    def radius(self, dim: int) -> float:
        """A number d with ‖x‖ ≤ d on the set, or inf if it is not known to be bounded."""
        lower, upper = self.bounds(dim)
        return norm(np.maximum(-lower, upper))

    def distance(self, x: ArrayLike) -> float:
        """The distance from `x` to the set."""
        point = as_point(x)
        return norm(point - self.project(point))

    def minimize_linear(self, cost: ArrayLike) -> Array:
        """A point of the set at which ⟨cost, x⟩ is least, as the Frank–Wolfe method needs.

        The stock sets have a formula or an LP for it. This default serves any convex set with a
        finite `radius`. It takes steps x⁺ = P(x − t·cost), with t growing, until the gap
        ⟨cost, x⁺ − y⟩ ≤ ‖x − x⁺‖·‖x⁺ − y‖/t is under 1e-9 of ‖cost‖·‖x⁺ − y‖.

        Raises:
            InputError: The set is not convex, or is not known to be bounded.
        """
        gradient, name = as_point(cost), type(self).__name__
        check_set(self, "minimize_linear: the set")
        if not self.is_convex:
            raise InputError(f"this {name} is not convex, so it needs its own minimize_linear")
        lower, upper = self.bounds(gradient.size)
        length = min(self.radius(gradient.size), norm(upper - lower))
        if length == math.inf:
            raise UnboundedError(
                f"minimize_linear needs a bounded set, but this {name} has no radius"
            )
        x = np.array(self.project(np.zeros(gradient.shape)), np.float64)
        direction = gradient / (norm(gradient) or 1.0)
        while length:
            x, last = np.array(self.project(x - length * direction), np.float64), x
            if not norm(x - last) > _LINEAR_GAP * length:
                break
            length *= _STEP_GROWTH
        return x


def from_projection(member: T) -> T:
    """Marks a member of a stock set that a subclass with another projection does not inherit."""
    return unless_overridden(member, "project", "prox")


def as_point(x: ArrayLike, size: int | None = None) -> Array:
    """`x` as a finite array of the set's size, without a copy if it already is one."""
    point: Any = x
    if isinstance(point, Symbolic):
        return as_floats(point)
    ready = type(point) is np.ndarray and point.dtype.char == "d" and point.ndim
    if not (ready and point.size and math.isfinite(np.vdot(point, point))):
        point = as_variable(x, "x")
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


def fitted(parameter: Array, point: Array) -> Array:
    """A set's parameter in the shape of the point, which has the same number of entries."""
    if not parameter.ndim or parameter.shape == point.shape:
        return parameter
    if min(parameter.ndim, point.ndim) > 1:
        raise InputError(f"x has shape {point.shape}, but the set has shape {parameter.shape}")
    return parameter.reshape(point.shape)


def has_prox(projector: Projector) -> bool:
    """Whether it has a prox of its own."""
    return "prox" in _offers(projector)[0]


def has_penalty(projector: Projector) -> bool:
    """Whether it has a penalty of its own."""
    return "penalty" in _offers(projector)[0]


def warn_if_offers_in_doubt(projector: Projector) -> None:
    if doubt := _offers(projector)[1]:
        warn(doubt)


def _offers(projector: Projector) -> tuple[tuple[str, ...], str | None]:
    kind: type = type(projector)
    if (declared := offered(kind)) is not None:
        return declared, None
    return compatibility.guess_offers(projector, Projector)


def check_set(value: Any, name: str, *, convex: bool = False) -> None:
    """Require a set, and perhaps a convex one."""
    check_kind(value, name, Projector)
    kind = type(value).__name__
    if has_prox(value) and has_penalty(value):
        raise InputError(
            f"{name} must be a set, such as Box, Ball or L1Ball, but {kind} is a penalty with a "
            "prox: give it to ProximalGradient, with a box as BoxedPenalty(penalty, box), or add "
            "it to the objective"
        )
    if has_prox(value):
        warn(f"{name} is taken as a set: the prox of {kind} is not used, only its projection")
    if convex and not value.is_convex:
        raise InputError(
            f"{name} must be a convex set, but this {kind} is not: give it to ProximalGradient, "
            "ProximalADMM or solve"
        )


def a_set(owner: Any, attribute: "Attribute[Any]", value: Any) -> None:
    """The attrs validator for `check_set`."""
    check_set(value, f"{type(owner).__name__}: {attribute.alias}")


def check_metric(projector: Projector, step: Step, source: str = "this step") -> None:
    """Steps that differ by coordinate need the prox in their metric, not the Euclidean one.

    The two are the same for a separable set. On any other the method would stop at a wrong point.
    """
    if isinstance(step, np.ndarray) and step.size > 1 and not projector.is_separable:
        raise InputError(
            f"{source} gives a step for each coordinate, which needs a separable set or penalty, "
            f"such as Box or L1Penalty, but {type(projector).__name__} does not declare "
            "is_separable"
        )


def proximal_point(projector: Projector, x: Array, step: Step) -> Array:
    """`projected`, for a set or a penalty."""
    return _prox_overwriting(projector, as_real(x).copy(), step)


def gradient_step(projector: Projector, x: Array, heading: Array, step: Step) -> Array:
    """`proximal_point` of x − step·heading."""
    target = np.multiply(heading, -step, dtype=np.float64)
    if target.shape != np.shape(x):
        return _prox_overwriting(projector, target + x, step)
    target += x
    return _prox_overwriting(projector, target, step)


def _prox_overwriting(projector: Projector, x: Array, step: Step) -> Array:
    check_metric(projector, step)
    if not np.vdot(x, x) < math.inf:
        raise Halt(Status.INVALID_VALUE, "a gradient is NaN, or the iterates have overflowed")
    return _accepted(projector, projector._prox_in_place(x, step), x)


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
    return _accepted(projector, point, x)


def _accepted(projector: Projector, point: Array, x: Array) -> Array:
    if is_stock(type(projector)):
        return locked(point)
    # A user's projector may return a list, or a buffer that it goes on to reuse.
    point = as_floats(point).copy()
    name = type(projector).__name__
    if point.shape != x.shape:
        raise InputError(f"{name}.project returned shape {point.shape} for x of shape {x.shape}")
    if not np.isfinite(point).all():
        raise Halt(Status.INVALID_VALUE, f"{name}.project returned NaN or an infinite value")
    return locked(point)
