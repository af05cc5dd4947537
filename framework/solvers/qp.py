"""Dense convex QPs on daqp: hot-started, and verified, since an "optimal" flag can be wrong."""

import math
from typing import Any

import numpy as np

from quasiopt.framework.arrays import Array, dense, largest
from quasiopt.framework.errors import EmptySetError, InputError, SolverError
from quasiopt.framework.solvers.constraints import LinearConstraints, Solution
from quasiopt.framework.solvers.lp import LinearProgram

_INFINITY, _EQUALITY = 1e30, 5  # daqp's codes
# (daqp's primal tolerance, the error that verification accepts), tightest first.
_ATTEMPTS = ((1e-14, 1e-10), (1e-12, 1e-9), (1e-10, 1e-8))


class QuadraticProgram:
    """Minimises ½xᵀHx + cost·x over fixed constraints, for one H and cost after another.

    The object holds a solver that cannot be pickled or shared between threads: build one per run.
    """

    def __init__(self, constraints: LinearConstraints) -> None:
        self._constraints = constraints
        scaled, factors = constraints.normalised()
        matrix, low, high = dense(scaled.A), scaled.row_lower, scaled.row_upper
        used = matrix.any(axis=1)
        if (low[~used] > 0).any() or (high[~used] < 0).any():
            raise EmptySetError("the set is empty: a row of zeros has a bound that excludes 0")
        self._rows, self._factors = np.flatnonzero(used), factors[used]
        self._A = np.ascontiguousarray(matrix[used])
        self._low = np.concatenate([scaled.lower, low[used]])
        self._high = np.concatenate([scaled.upper, high[used]])
        self._offset = max(self._low.max(), -self._high.min(), 0.0)  # how far the set is from 0
        self._model: Any = None
        self._unit = 1.0
        self._identity = True

    def solve(self, cost: Array, hessian: Array | None = None) -> Solution:
        """Minimise with a positive semidefinite `hessian`, by default the identity.

        Raises:
            EmptySetError: No point is feasible.
            SolverError: Neither a hot nor a cold solve passed verification.
        """
        size = self._constraints.size
        if cost.shape != (size,) or (hessian is not None and hessian.shape != (size, size)):
            raise InputError(f"the cost or the Hessian has the wrong shape for {size} variables")
        curvature = 1.0 if hessian is None else largest(hessian) or 1.0
        cost = cost / curvature
        reach = largest(cost)
        if not math.isfinite(reach + curvature):
            raise InputError("the cost or the Hessian contains NaN or an infinite value")
        hessian = None if hessian is None else hessian / curvature
        # daqp's tolerances are absolute, so x is measured in a unit near its expected size.
        unit = max(reach, self._offset) or 1.0
        hot = self._model is not None and self._identity == (hessian is None)
        for tolerance, accepted in _ATTEMPTS[:hot] + _ATTEMPTS:
            if hot:
                flag = self._update(cost, hessian, unit)
            else:
                flag = self._setup(cost, hessian, unit, tolerance)
            hot = False
            if flag >= 0:
                x, _, flag, info = self._model.solve()
                x, prices = x * self._unit, info["lam"] * self._unit
                if (
                    flag > 0
                    and (point := self._verified(x, prices, cost, hessian, accepted)) is not None
                ):
                    duals = np.zeros(self._constraints.row_lower.size)
                    duals[self._rows] = -curvature * prices[size:] * self._factors
                    return Solution(point, duals)
        self._model = None
        LinearProgram(self._constraints).solve(np.zeros(size))  # only an LP may call the set empty
        raise SolverError(f"daqp gave no QP solution that passed verification (exit flag {flag})")

    def _sides(self) -> dict[str, Array]:
        return {
            "bupper": np.minimum(self._high / self._unit, _INFINITY),
            "blower": np.maximum(self._low / self._unit, -_INFINITY),
        }

    def _setup(self, cost: Array, hessian: Array | None, unit: float, tolerance: float) -> int:
        import daqp

        self._unit, self._identity = 2.0 ** round(math.log2(unit)), hessian is None
        self._model = daqp.Model()
        self._model.settings = self._model.settings | {"primal_tol": tolerance, "cycle_tol": 200}
        flag, _ = self._model.setup(
            np.eye(cost.size) if hessian is None else np.ascontiguousarray(hessian),
            cost / self._unit,
            self._A,
            sense=np.where(self._low == self._high, _EQUALITY, 0).astype(np.intc),
            **self._sides(),
        )
        return int(flag)

    def _update(self, cost: Array, hessian: Array | None, unit: float) -> int:
        changes = {} if hessian is None else {"H": np.ascontiguousarray(hessian)}
        if not 1 / 8 < unit / self._unit < 8:
            self._unit = 2.0 ** round(math.log2(unit))
            changes |= self._sides()
        return int(self._model.update(f=cost / self._unit, **changes))

    def _verified(
        self, x: Array, prices: Array, cost: Array, hessian: Array | None, accepted: float
    ) -> Array | None:
        """`x` snapped to its active bounds, if it meets the optimality conditions."""
        size = x.size
        point = np.concatenate([x, self._A @ x])
        # Each constraint with a price must sit on its bound; the others anywhere between theirs.
        inside = np.minimum(np.maximum(point, self._low), self._high)
        expected = np.where(prices > 0, self._high, np.where(prices < 0, self._low, inside))
        residual = (x if hessian is None else hessian @ x) + cost
        residual += prices[:size] + prices[size:] @ self._A
        error = largest(np.concatenate([point - expected, residual]))
        return expected[:size] if error <= accepted * max(self._unit, largest(x)) else None
