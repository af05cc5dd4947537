"""Sets built from other sets."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, norm
from quasiopt.framework.errors import EmptySetError, InputError, SolverError
from quasiopt.framework.sets.base import Projector, as_point, check_dimension
from quasiopt.framework.sets.linear import joined, linear_form
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.sets.simple import Ball
from quasiopt.framework.validators import check_count, check_kind


@frozen(eq=False, init=False)
class Product(Projector):
    """One (set, size) for each slice of x, as in `Product((Simplex(), 3), (Box(0, 1), 2))`."""

    sets: tuple[Projector, ...]
    sizes: tuple[int, ...]

    def __init__(self, *factors: tuple[Projector, int]) -> None:
        if not factors or not all(isinstance(f, tuple) and len(f) == 2 for f in factors):
            raise InputError("Product takes one or more pairs (set, size)")
        for region, size in factors:
            check_kind(region, "Product: each set", Projector)
            check_count(size, "Product: each size")
        self.__attrs_init__(tuple(f[0] for f in factors), tuple(f[1] for f in factors))

    def project(self, x: ArrayLike) -> Array:
        slices = np.split(as_point(x, sum(self.sizes)), np.cumsum(self.sizes[:-1], dtype=int))
        return np.concatenate([s.project(part) for s, part in zip(self.sets, slices, strict=True)])

    def bounds(self, dim: int) -> tuple[Array, Array]:
        check_dimension(dim, sum(self.sizes))
        lower, upper = np.hstack([s.bounds(n) for s, n in zip(self.sets, self.sizes, strict=True)])
        return lower, upper

    def radius(self, dim: int) -> float:
        check_dimension(dim, sum(self.sizes))
        return math.hypot(*(s.radius(n) for s, n in zip(self.sets, self.sizes, strict=True)))


@frozen(eq=False, init=False)
class Intersection(Projector):
    """The points common to several sets.

    Stock polyhedral members merge into one polyhedron, and a ball adds a one-dimensional search:
    both are exact. Other members go through Dykstra's algorithm, which is slow where sets only
    touch, and raises `SolverError` rather than return a point that has not settled.
    """

    sets: tuple[Projector, ...]
    _merged: dict[int, list[Projector]] = field(init=False, factory=dict, repr=False)

    def __init__(self, *sets: Projector) -> None:
        if not sets:
            raise InputError("Intersection needs at least one set")
        members: list[Projector] = []
        for region in sets:
            check_kind(region, "Intersection: each set", Projector)
            members += region.sets if isinstance(region, Intersection) else [region]
        self.__attrs_init__(tuple(members))

    def fresh(self) -> Self:
        return type(self)(*(region.fresh() for region in self.sets))

    def project(self, x: ArrayLike) -> Array:
        point = as_point(x)
        return _onto_all(self._members(point.size), point)

    def bounds(self, dim: int) -> tuple[Array, Array]:
        boxes = np.array([region.bounds(dim) for region in self.sets])
        return boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)

    def radius(self, dim: int) -> float:
        return min(region.radius(dim) for region in (*self.sets, *self._members(dim)))

    @property
    def _intersected(self) -> tuple[Projector, ...]:
        return self.sets

    def _members(self, dim: int) -> list[Projector]:
        if dim not in self._merged:
            forms = [linear_form(region, dim) for region in self.sets]
            linear = [form for form in forms if form is not None]
            curved = [s for s, form in zip(self.sets, forms, strict=True) if form is None]
            merged = [*curved, polyhedron_of(joined(linear))] if len(linear) > 1 else self.sets
            self._merged[dim] = sorted(merged, key=lambda region: not isinstance(region, Ball))
        return self._merged[dim]


def _onto_all(sets: Sequence[Projector], x: Array) -> Array:
    first, *rest = sets
    if not rest:
        return first.project(x)
    if isinstance(first, Ball):
        return _onto_ball_and(first, partial(_onto_all, rest), x)
    return _dykstra(sets, x)


def _onto_ball_and(ball: Ball, project: Callable[[Array], Array], x: Array) -> Array:
    """By duality the answer is project(center + t·(x − center)) for some t in [0, 1]."""
    from scipy.optimize import brentq

    def at(t: float) -> Array:
        return project(ball.center + t * (x - ball.center))

    def excess(t: float) -> float:
        return norm(at(t) - ball.center) - ball.size

    if excess(1.0) <= 0:
        return at(1.0)
    least = excess(0.0)
    if least > 1e-12 * ball.radius(x.size):
        raise EmptySetError(f"the set is empty: a ball misses the other sets by {least:.3g}")
    return at(brentq(excess, 0.0, 1.0, xtol=1e-300, maxiter=500) if least < 0 else 0.0)


def _dykstra(sets: Sequence[Projector], x: Array) -> Array:
    corrections = np.zeros((len(sets), x.size))
    size, moved = norm(x), math.inf
    for _ in range(20_000):
        moved, before = 0.0, x
        for region, correction in zip(sets, corrections, strict=True):
            nearest = region.project(x + correction)
            correction += x - nearest
            moved, x = max(moved, norm(x - nearest)), nearest
        if moved <= 1e-13 * max(size, norm(x)):
            return x
    if norm(x - before) <= 1e-6 * moved:  # a fixed cycle between sets that stay apart
        raise EmptySetError(f"the set appears to be empty: its members stay {moved:.3g} apart")
    raise SolverError("the projection onto an intersection did not settle; is the set empty?")
