"""A general polyhedron, projected onto by a hot-started QP."""

import copy
import threading
from typing import Any, Self

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.runtime.snapshot import SavedWhole
from quasiopt.framework.sets.base import (
    Projector,
    as_point,
    check_dimension,
    from_projection,
    size_of,
)
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.lp import LinearProgram, extent
from quasiopt.framework.subproblems.qp import QuadraticProgram
from quasiopt.framework.subproblems.sparse_qp import solve_sparse_qp
from quasiopt.framework.subproblems.wide_projection import WideProjection, is_wide
from quasiopt.framework.utils.arrays import Array, Indices, is_sparse, norm
from quasiopt.framework.utils.sparse import as_stored_matrix
from quasiopt.framework.utils.validators import Bound, lower_bound, upper_bound

_AXES = 200  # along which the extent is found at one time, as the rows of a dense matrix


class _HotSolver(threading.local, SavedWhole):
    """Holds the solvers, which belong to one thread and are left behind by a copy or a pickle."""

    solver: QuadraticProgram | WideProjection | None = None
    linear_program: LinearProgram | None = None

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        return _HotSolver, ()


@frozen(eq=False, init=False)
class Polyhedron(Projector):
    """A_ub·x ≤ b_ub, A_eq·x = b_eq and lower ≤ x ≤ upper. Any part may be left out.

    Unlike `scipy.optimize.linprog`, it has no default bounds. An entry of b_ub may be inf.
    With few rows, or with sparse ones, it projects in any number of variables. Otherwise the
    projection is a dense QP, which suits up to a few thousand. An empty set is reported at the
    first projection.
    """

    _constraints: LinearConstraints | None
    _lower: Array
    _upper: Array
    _hot: _HotSolver = field(init=False, factory=_HotSolver, repr=False)
    remembers = ("_hot",)

    def __init__(
        self,
        A_ub: ArrayLike | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        lower: Bound = None,
        upper: Bound = None,
    ) -> None:
        low, high = (b.ravel() if b.ndim else b for b in (lower_bound(lower), upper_bound(upper)))
        given = {"A_ub": A_ub, "A_eq": A_eq}
        widths = [as_stored_matrix(A, name).shape[1] for name, A in given.items() if A is not None]
        size = next(filter(None, widths), size_of(low, high))
        constraints = LinearConstraints.from_rows(size or 1, (A_ub, b_ub), (A_eq, b_eq), low, high)
        self.__attrs_init__(constraints if size else None, low, high)

    @override
    def fresh(self) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_hot", _HotSolver())
        return twin

    @override
    def project(self, x: ArrayLike) -> Array:
        constraints = self._constraints
        point = as_point(x, None if constraints is None else constraints.size)
        if point.ndim > 1:
            return self.project(point.ravel()).reshape(point.shape)
        clipped: Array = np.minimum(np.maximum(point, self._lower), self._upper)
        if constraints is None:
            return clipped
        rows = constraints.A @ clipped
        if ((rows <= constraints.row_upper) & (rows >= constraints.row_lower)).all():
            return clipped
        if is_sparse(constraints.A):
            return solve_sparse_qp(np.ones(point.size), constraints.A[:0], -point, constraints)
        if self._hot.solver is None:
            kind = WideProjection if is_wide(constraints) else QuadraticProgram
            self._hot.solver = kind(constraints)
        return self._hot.solver.project(point)

    @from_projection  # type: ignore[prop-decorator]
    @property
    @override
    def is_separable(self) -> bool:  # type: ignore[override]
        return self._constraints is None or not self._constraints.row_lower.size

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        constraints = constraints_of(self, dim)
        return constraints.lower.copy(), constraints.upper.copy()

    @override
    def radius(self, dim: int) -> float:
        return radius_of(constraints_of(self, dim), np.arange(dim))

    @from_projection
    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        if self._constraints is None:
            return Box(self._lower, self._upper).minimize_linear(cost)
        gradient = as_point(cost, self._constraints.size)
        if self._hot.linear_program is None:
            self._hot.linear_program = LinearProgram(self._constraints)
        return self._hot.linear_program.solve(gradient.ravel()).x.reshape(gradient.shape)


def radius_of(constraints: LinearConstraints, entries: Indices) -> float:
    """A bound on the length of x[entries] over the set; LPs supply the bounds that are missing."""
    lower, upper = constraints.lower[entries], constraints.upper[entries]
    open_ended = ~np.isfinite(upper - lower)
    for batch in np.array_split(np.flatnonzero(open_ended), 1 + open_ended.sum() // _AXES):
        axes = 1.0 * (entries[batch, None] == np.arange(constraints.size))
        lower[batch], upper[batch] = extent(constraints, axes)
        if not np.isfinite(upper[batch] - lower[batch]).all():
            return np.inf
    return norm(np.maximum(-lower, upper))


def constraints_of(polyhedron: Polyhedron, dim: int) -> LinearConstraints:
    """The polyhedron's rows and bounds in `dim` dimensions."""
    if polyhedron._constraints is None:
        return LinearConstraints.from_rows(dim, lower=polyhedron._lower, upper=polyhedron._upper)
    check_dimension(dim, polyhedron._constraints.size)
    return polyhedron._constraints


def polyhedron_of(constraints: LinearConstraints) -> Polyhedron:
    """The set that `constraints` describe."""
    polyhedron = Polyhedron.__new__(Polyhedron)
    polyhedron.__attrs_init__(constraints, constraints.lower, constraints.upper)
    return polyhedron
