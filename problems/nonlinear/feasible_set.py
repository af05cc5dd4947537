"""The convex set of a nonlinear problem, with as much of it as is known in linear constraints."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.sets.composite import Intersection
from quasiopt.framework.sets.linear import linear_parts
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import EPSILON, Array, Indices, dense

_ROUNDING = 8 * EPSILON  # of a linear constraint's terms: a projection could do no better
_WIDENING = 1e-9  # of an implied range, since the constraints that imply it hold only to rounding


class StandardForm(NamedTuple):
    """G·x ≤ g and E·x = e, in dense matrices."""

    G: Array
    g: Array
    E: Array
    e: Array


def standard_form(linear: LinearConstraints) -> StandardForm:
    """Without the bounds on the variables."""
    A, low, high = dense(linear.A), linear.row_lower, linear.row_upper
    is_equation = low == high
    has_high, has_low = np.isfinite(high) & ~is_equation, np.isfinite(low) & ~is_equation
    G, g = np.vstack([A[has_high], -A[has_low]]), np.concatenate([high[has_high], -low[has_low]])
    return StandardForm(G, g, A[is_equation], high[is_equation])


class FiniteBounds(NamedTuple):
    """signs·(x[variables] − values) ≤ 0: the upper bounds, and then the lower ones."""

    variables: Indices
    signs: Array
    values: Array

    def slack(self, x: Array) -> Array:
        return np.asarray(self.signs * (self.values - x[self.variables]))


def finite_bounds(lower: Array, upper: Array) -> FiniteBounds:
    capped, floored = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
    signs = np.repeat([1.0, -1.0], [capped.size, floored.size])
    return FiniteBounds(np.append(capped, floored), signs, np.append(upper[capped], lower[floored]))


class FeasibleSet:
    """Dense matrices are made only if a solver asks for them.

    Attributes:
        linear: Constraints that hold on the set.
        is_polyhedral: Whether they are the whole of it.
    """

    def __init__(self, region: Projector, size: int) -> None:
        self.region = region
        self.lower, self.upper = region.bounds(size)
        self.linear, self.is_polyhedral = linear_parts(region, size)
        self.is_box = self.is_polyhedral and not self.linear.row_lower.size

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """A and b in A·x ≤ b, where an equation is two inequalities. The bounds are left out."""
        G, g, E, e = standard_form(self.linear)
        return np.vstack([G, E, -E]), np.concatenate([g, e, -e])

    @property
    def A(self) -> Array:
        return self.inequalities[0]

    def slack(self, x: Array) -> Array:
        """b − A·x at a point of the set, where any shortfall is rounding."""
        A, b = self.inequalities
        return np.maximum(b - A @ x, 0.0)

    @cached_property
    def bounds(self) -> FiniteBounds:
        return finite_bounds(self.lower, self.upper)

    @cached_property
    def enclosing_box(self) -> tuple[Array, Array]:
        """The bounds, with those that the linear constraints imply where some are missing."""
        if not self.linear.row_lower.size or self.is_bounded:
            return self.lower, self.upper
        lower, upper = self.linear.implied_bounds(passes=2)
        margin = _WIDENING * np.nan_to_num(upper - lower, posinf=0.0)
        return np.maximum(lower - margin, self.lower), np.minimum(upper + margin, self.upper)

    @property
    def is_bounded(self) -> bool:
        """As far as its bounds show."""
        return bool(np.isfinite(self.upper - self.lower).all())

    def part_near(self, x: Array, reach: Array) -> Projector:
        """The set itself if it is bounded, or else its part within `reach` of x."""
        if self.is_bounded:
            return self.region
        box = Box(np.maximum(self.lower, x - reach), np.minimum(self.upper, x + reach))
        return box if self.is_box else Intersection(self.region, box)

    def project(self, x: Array) -> Array:
        """The nearest point. One that is within rounding of a polyhedron stays put."""
        if self.is_polyhedral:
            inside = np.minimum(np.maximum(x, self.lower), self.upper)
            if self.is_box or self.meets_linear_constraints(inside):
                return inside
        return projected(self.region, x)

    def meets_linear_constraints(self, x: Array) -> bool:
        linear = self.linear
        levels = linear.A @ x
        excess = np.maximum(levels - linear.row_upper, linear.row_lower - levels)
        return bool((excess <= _ROUNDING * (self._absolute @ np.abs(x))).all())

    @cached_property
    def _absolute(self) -> Array:
        return abs(self.linear.A)  # type: ignore[no-any-return]
