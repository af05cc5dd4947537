"""Linear programs on HiGHS: hot-started, and verified, since an "optimal" flag can be wrong."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, Indices, Mask, Matrix, as_vector, is_sparse, largest
from quasiopt.framework.errors import EmptySetError, SolverError, UnboundedError
from quasiopt.framework.solvers.constraints import LinearConstraints, Solution, check_bounds

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # it would discard the basis, and cannot tell infeasible from unbounded
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_ACCEPTED_ERROR = 1e-7


class LinearProgram:
    """Minimises one cost after another over constraints whose bounds may change between solves.

    The object holds a solver that cannot be pickled or shared between threads: build one per run.
    """

    def __init__(self, constraints: LinearConstraints, unit: float | None = None) -> None:
        scaled, self._row_factors = constraints.normalised()
        self._A = scaled.A
        # HiGHS's tolerances are absolute, so x is measured in a unit near its expected size.
        self._unit = unit or _typical_size(scaled)
        self._row_lower, self._row_upper = scaled.row_lower, scaled.row_upper
        self._lower, self._upper = scaled.lower, scaled.upper
        self._highs: Any = None

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        """Give the variables `columns`, in increasing order, new bounds."""
        check_bounds(lower, upper)
        self._lower[columns], self._upper[columns] = lower, upper
        if self._highs is not None:
            self._highs.changeColsBounds(
                len(columns), columns.astype(np.int32), lower / self._unit, upper / self._unit
            )

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        """Give one row new bounds."""
        factor = self._row_factors[row]
        self._row_lower[row], self._row_upper[row] = lower * factor, upper * factor
        if self._highs is not None:
            scale = factor / self._unit
            self._highs.changeRowBounds(row, lower * scale, upper * scale)

    def solve(self, cost: ArrayLike, cutoff: float = math.inf) -> Solution:
        """Minimise cost·x. `cutoff` is ignored; `WideProgram` uses it to stop early.

        Raises:
            EmptySetError: No point is feasible.
            UnboundedError: The cost has no lower bound.
            SolverError: Neither a hot nor a cold solve passed verification.
        """
        costs = as_vector(cost, "cost", self._lower.size)
        scale = largest(costs) or 1.0
        costs = costs / scale
        for method in ("simplex",) * (1 + (self._highs is not None)) + ("ipm",):
            cold = self._highs is None
            if cold:
                self._highs = self._build(method)
            self._highs.changeColsCost(costs.size, np.arange(costs.size, dtype=np.int32), costs)
            self._highs.run()
            status = self._highs.getModelStatus().name
            if status == "kOptimal" and (solution := self._verified(costs, scale)):
                self._highs.setOptionValue("solver", "simplex")
                return solution
            if cold and status == "kInfeasible":
                raise EmptySetError("the set is empty: its linear constraints are infeasible")
            if cold and status == "kUnbounded":
                raise UnboundedError("the linear program is unbounded")
            self._highs = None
        raise SolverError(f"HiGHS gave no LP solution that passed verification (status {status})")

    def _build(self, method: str) -> Any:
        import highspy  # on first use: it can clash on import with other packages' copies

        highs: Any = highspy._core._Highs()
        for option, setting in (_OPTIONS | {"solver": method}).items():
            if highs.setOptionValue(option, setting).name != "kOk":
                raise SolverError(f"HiGHS refused the option {option} = {setting}")
        unit, size = self._unit, self._lower.size
        highs.addVars(size, self._lower / unit, self._upper / unit)
        starts, columns, values = _by_rows(self._A)
        lower, upper = self._row_lower / unit, self._row_upper / unit
        status = highs.addRows(lower.size, lower, upper, values.size, starts, columns, values)
        if status.name == "kError":
            raise SolverError("HiGHS refused the constraint matrix")
        return highs

    def _verified(self, costs: Array, scale: float) -> Solution | None:
        found = self._highs.getSolution()
        x, duals = np.array(found.col_value) * self._unit, np.array(found.row_dual)
        x = np.minimum(np.maximum(x, self._lower), self._upper)
        slack = _ACCEPTED_ERROR * max(self._unit, largest(x))
        tolerance = _ACCEPTED_ERROR * max(1.0, largest(duals))
        reduced = costs - duals @ self._A
        for point, price, low, high in (
            (self._A @ x, duals, self._row_lower, self._row_upper),
            (x, reduced, self._lower, self._upper),
        ):
            above, below = point - low, high - point
            feasible = np.minimum(above, below) >= -slack
            settled = (np.abs(price) <= tolerance) | (np.where(price > 0, above, below) <= slack)
            if not (feasible & settled).all():
                return None
        return Solution(x, duals * self._row_factors * scale)


def _typical_size(constraints: LinearConstraints) -> float:
    sides = (constraints.row_lower, constraints.row_upper, constraints.lower, constraints.upper)
    # Right-hand sides come first: bounds are often just huge stand-ins for infinity.
    for group in (sides[:2], sides[2:]):
        sizes = np.abs(np.concatenate(group))
        sizes = np.sort(sizes[(sizes > 1e-14) & (sizes < 1e20)])
        if sizes.size:
            return float(2 ** np.round(np.log2(sizes[sizes.size // 2])))
    return 1.0


def _by_rows(matrix: Matrix) -> tuple[Any, Any, Array]:
    if is_sparse(matrix):
        return matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix)))
    return starts.astype(np.int32), columns.astype(np.int32), matrix[rows, columns]


def extent(constraints: LinearConstraints, directions: Array) -> Array:
    """The least and the greatest value of each row of `directions` over the set; ±inf if none."""
    program = LinearProgram(constraints)

    def least(cost: Array) -> float:
        try:
            return float(cost @ program.solve(cost).x)
        except UnboundedError:
            return -np.inf

    return np.array([[least(d) for d in directions], [-least(-d) for d in directions]])


def recedes(constraints: LinearConstraints, moving: Mask) -> bool:
    """Whether the set has a direction of recession that is zero outside `moving`."""
    lower = np.where(moving & np.isinf(constraints.lower), -1.0, 0.0)
    upper = np.where(moving & np.isinf(constraints.upper), 1.0, 0.0)
    sides = (constraints.row_lower, constraints.row_upper)
    low, high = (np.where(np.isinf(side), side, 0.0) for side in sides)
    cone = LinearConstraints(constraints.A, low, high, lower, upper)
    return largest(extent(cone, np.eye(lower.size)[lower < upper])) > 0.5
