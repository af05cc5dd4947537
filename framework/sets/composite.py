"""Sets built from other sets."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.sets.base import (
    Projector,
    as_point,
    check_dimension,
    check_set,
    fitted,
    from_projection,
)
from quasiopt.framework.sets.linear import joined, linear_form
from quasiopt.framework.sets.nonconvex import Sparse, Sphere, largest_entries
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.sets.simple import Ball, Box
from quasiopt.framework.sets.simplex import L1Ball, Simplex
from quasiopt.framework.sets.spectral import LowRank, PSDCone
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.utils.arrays import Array, concatenated, norm
from quasiopt.framework.utils.errors import EmptySetError, InputError, SolverError
from quasiopt.framework.utils.validators import check_count


@frozen(eq=False, init=False)
class Product(Projector):
    """One (set, size) for each slice of x, as in `Product((Simplex(), 3), (Box(0, 1), 2))`."""

    sets: tuple[Projector, ...]
    sizes: tuple[int, ...]

    def __init__(self, *factors: tuple[Projector, int]) -> None:
        if not factors or not all(isinstance(f, tuple) and len(f) == 2 for f in factors):
            raise InputError("Product takes one or more pairs (set, size)")
        for region, size in factors:
            check_set(region, "Product: each set")
            check_count(size, "Product: each size")
        self.__attrs_init__(tuple(f[0] for f in factors), tuple(f[1] for f in factors))

    @override
    def project(self, x: ArrayLike) -> Array:
        return self._by_slices([region.project for region in self.sets], x)

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        return self._by_slices([region.minimize_linear for region in self.sets], cost)

    def _by_slices(self, maps: Sequence[Callable[[Array], Array]], x: ArrayLike) -> Array:
        point = as_point(x, sum(self.sizes))
        slices = np.split(point.ravel(), np.cumsum(self.sizes[:-1], dtype=int))
        images = [apply(part) for apply, part in zip(maps, slices, strict=True)]
        return np.concatenate(images).reshape(point.shape)

    @from_projection  # type: ignore[prop-decorator]
    @property
    @override
    def is_separable(self) -> bool:  # type: ignore[override]
        return all(region.is_separable for region in self.sets)

    @property
    @override
    def is_convex(self) -> bool:  # type: ignore[override]
        return all(region.is_convex for region in self.sets)

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        check_dimension(dim, sum(self.sizes))
        lower, upper = np.hstack([s.bounds(n) for s, n in zip(self.sets, self.sizes, strict=True)])
        return lower, upper

    @override
    def radius(self, dim: int) -> float:
        check_dimension(dim, sum(self.sizes))
        return math.hypot(*(s.radius(n) for s, n in zip(self.sets, self.sizes, strict=True)))


@frozen(eq=False, init=False)
class Intersection(Projector):
    """The points common to several sets.

    Stock polyhedral members merge into one polyhedron, and a ball adds a one-dimensional search:
    both are exact. Other members go through Dykstra's algorithm, which is slow where sets only
    touch, and raises `SolverError` rather than return a point that has not settled.

    Of sets that are not convex, only pairs with a known projection are taken: `Sparse` or `LowRank`
    with a `Sphere` or a `Ball` round 0, and `Sparse` with a `Simplex` or a `Box` that holds 0.
    """

    sets: tuple[Projector, ...]
    _merged: dict[int, list[Projector]] = field(init=False, factory=dict, repr=False)
    remembers = ("_merged",)  # its polyhedra have hot-started solvers

    def __init__(self, *sets: Projector) -> None:
        if not sets:
            raise InputError("Intersection needs at least one set")
        members: list[Projector] = []
        for region in sets:
            check_set(region, "Intersection: each set")
            members += region.sets if isinstance(region, Intersection) else [region]
        self.__attrs_init__(tuple(members))
        if not self.is_convex:
            exact_pair(self.sets)

    @property
    @override
    def is_convex(self) -> bool:  # type: ignore[override]
        return all(region.is_convex for region in self.sets)

    @override
    def fresh(self) -> Self:
        return type(self)(*(region.fresh() for region in self.sets))

    @override
    def project(self, x: ArrayLike) -> Array:
        point = as_point(x)
        if not self.is_convex:
            return exact_pair(self.sets)(point)
        return _onto_all(self._members(point.size), point)

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        boxes = np.array([region.bounds(dim) for region in self.sets])
        return boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)

    @override
    def radius(self, dim: int) -> float:
        return min(region.radius(dim) for region in (*self.sets, *self._members(dim)))

    @from_projection  # type: ignore[prop-decorator]
    @property
    @override
    def is_separable(self) -> bool:  # type: ignore[override]
        return all(region.is_separable for region in self.sets)

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        gradient = as_point(cost)
        members = self._members(gradient.size)
        if len(members) == 1:
            return members[0].minimize_linear(gradient)
        if not self.is_convex:
            return _minimize_on_pair(self.sets, gradient)
        balls = [region for region in members if type(region) is L1Ball]
        others = [linear_form(s, gradient.size) for s in members if type(s) is not L1Ball]
        if len(balls) == 1 and others[0] is not None and len(others) == 1:
            return _minimize_in_l1_ball(balls[0], others[0], gradient)
        return Projector.minimize_linear(self, gradient)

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


def exact_pair(sets: Sequence[Projector]) -> Callable[[Array], Array]:
    """The projection onto an intersection that is not convex, where it has a closed form."""
    for cone, other in (sets, sets[::-1]) if len(sets) == 2 else ():
        round_zero = isinstance(other, Sphere) or (
            isinstance(other, Ball) and not other.center.any()
        )
        if isinstance(cone, Sparse | LowRank | PSDCone) and round_zero:
            return partial(_in_turn, cone, other)
        if isinstance(cone, Sparse) and isinstance(other, Box | Simplex):
            holds_zero = (other.lower <= 0).all() and (other.upper >= 0).all()
            plain = not other.lower.any() and np.isinf(other.upper).all()
            if holds_zero if isinstance(other, Box) else plain:
                return partial(_sparsely, cone.k, other)
    if len(sets) == 1:
        return sets[0].project
    names = " and ".join(type(region).__name__ for region in sets)
    raise InputError(f"no projection is known onto the intersection of {names}: subclass Projector")


def _minimize_on_pair(sets: Sequence[Projector], cost: Array) -> Array:
    """The least ⟨cost, x⟩ on one of the intersections that `exact_pair` takes."""
    cone, other = sets if isinstance(sets[0], Sparse | LowRank | PSDCone) else sets[::-1]
    if isinstance(other, Simplex):  # a vertex has one entry
        return other.minimize_linear(cost)
    if isinstance(other, Box):
        assert isinstance(cone, Sparse)
        corner = other.minimize_linear(cost)
        return largest_entries(corner, -cost * corner, cone.k)
    descent = cone.project(-cost)
    if isinstance(cone, PSDCone) and not descent.any():  # no matrix gains, so take the least loss
        matrix = cost.reshape(math.isqrt(cost.size), -1)
        vector = np.linalg.eigh(matrix + matrix.T)[1][:, 0]
        descent = np.outer(vector, vector).reshape(cost.shape)
    return other.minimize_linear(-descent)


def _minimize_in_l1_ball(ball: L1Ball, region: LinearConstraints, cost: Array) -> Array:
    """An LP in (x, p, n), where x − center = p − n and Σ(p + n) ≤ radius."""
    from scipy import sparse

    size, identity = cost.size, sparse.eye_array(cost.size)
    center, ones = np.full(size, ball.center.ravel()), np.ones((1, size))
    lifted = LinearConstraints(
        sparse.block_array(
            [
                [sparse.csr_array(region.A), None, None],
                [identity, -identity, identity],
                [None, ones, ones],
            ],
            format="csr",
        ),
        concatenated(region.row_lower, center, -np.inf),
        concatenated(region.row_upper, center, ball.size),
        concatenated(region.lower, np.zeros(2 * size)),
        concatenated(region.upper, np.full(2 * size, np.inf)),
    )
    solution = LinearProgram(lifted).solve(concatenated(cost.ravel(), np.zeros(2 * size)))
    return solution.x[:size].reshape(cost.shape)


def _in_turn(first: Projector, second: Projector, x: Array) -> Array:
    return second.project(first.project(x))


def _sparsely(k: int, other: Box | Simplex, x: Array) -> Array:
    if isinstance(other, Box):  # keep the entries that gain most over zero
        clipped = other.project(x)
        return largest_entries(clipped, x**2 - (x - clipped) ** 2, k)
    kept, nearest = largest_entries(np.ones(x.shape), x, k) > 0, np.zeros(x.shape)
    nearest[kept] = Simplex(other.total).project(x[kept])
    return nearest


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

    center = fitted(ball.center, x)

    def at(t: float) -> Array:
        return project(center + t * (x - center))

    def excess(t: float) -> float:
        return norm(at(t) - center) - ball.size

    if excess(1.0) <= 0:
        return at(1.0)
    least = excess(0.0)
    if least > 1e-12 * ball.radius(x.size):
        raise EmptySetError(f"the set is empty: a ball misses the other sets by {least:.3g}")
    return at(brentq(excess, 0.0, 1.0, xtol=1e-300, maxiter=500) if least < 0 else 0.0)


def _dykstra(sets: Sequence[Projector], x: Array) -> Array:
    corrections = np.zeros((len(sets), *x.shape))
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
