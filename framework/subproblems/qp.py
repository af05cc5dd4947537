"""Dense convex QPs on daqp: hot-started, and verified, since an "optimal" flag can be wrong."""

import math
from typing import Any

import numpy as np
from attrs import evolve

from quasiopt.framework.runtime.deadline import solver_seconds
from quasiopt.framework.subproblems.constraints import LinearConstraints, Solution
from quasiopt.framework.subproblems.least_distance import shortest
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.subproblems.scaling import power_of_two
from quasiopt.framework.utils.arrays import EPSILON, Array, dense, largest
from quasiopt.framework.utils.errors import EmptySetError, InputError, OutOfTime, SolverError

_INFINITY, _EQUALITY, _TIMED_OUT = 1e30, 5, -7  # daqp's codes
# (daqp's primal tolerance, the error that verification accepts), tightest first.
_ATTEMPTS = ((1e-14, 1e-10), (1e-12, 1e-9), (1e-10, 1e-8))
# In the last attempts each side is moved out by so many units, since rows that differ only by
# rounding can leave a set with no interior that no solver finds.
_WIDENINGS = 1e-12, 1e-9
_EXACT = 1e-11  # the violation of a row, beside its own terms, that needs no repair
_UNEVEN = 1e8  # a Hessian whose diagonal spans more than this has its variables rescaled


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
        self._identity, self._timed = True, False
        self._absolute = abs(constraints.A)

    def project(self, point: Array) -> Array:
        """The feasible point nearest to `point`."""
        return self.solve(-point).x

    def solve(self, cost: Array, hessian: Array | None = None) -> Solution:
        """Minimise with a positive semidefinite `hessian`, by default the identity.

        Raises:
            EmptySetError: No point is feasible.
            SolverError: Neither a hot nor a cold solve passed verification.
        """
        size = self._constraints.size
        if cost.shape != (size,) or (hessian is not None and hessian.shape != (size, size)):
            raise InputError(f"the cost or the Hessian has the wrong shape for {size} variables")
        own = self._constraints
        if hessian is not None and (units := _evening_units(hessian)) is not None:
            rescaled = QuadraticProgram(own.rescaled(units))
            found = rescaled.solve(cost * units, hessian * units * units[:, None])
            return Solution(found.x * units, found.duals)
        found = self._solve_scaled(cost, hessian)
        # A small row is lost in the rounding of a large cost. Seen from the answer it is not.
        for _ in range(3):
            if own.relative_violation(found.x, self._absolute) <= _EXACT:
                break
            repair = QuadraticProgram(_seen_from(own, found.x))._solve_scaled(0 * cost, None).x
            found = Solution((found.x + repair).clip(own.lower, own.upper), found.duals)
        return found

    def _solve_scaled(self, cost: Array, hessian: Array | None) -> Solution:
        size = cost.size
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
            if flag < 0:
                continue
            self._limit_time()
            x, _, flag, info = self._model.solve()
            if flag == _TIMED_OUT:
                self._model = None
                raise OutOfTime
            x, multipliers = x * self._unit, info["lam"] * self._unit
            if flag > 0 and (found := self._verify(x, multipliers, cost, hessian, accepted)):
                return Solution(found.x, curvature * found.duals)
        self._model = None
        if found := self._by_least_distance(cost, hessian, 0.0):
            return Solution(found.x, curvature * found.duals)
        LinearProgram(self._constraints).solve(np.zeros(size))  # only an LP may call the set empty
        for widening in _WIDENINGS:
            if found := self._by_least_distance(cost, hessian, widening * unit):
                return Solution(found.x, curvature * found.duals)
        raise SolverError(f"daqp gave no QP solution that passed verification (exit flag {flag})")

    def _limit_time(self) -> None:
        seconds = solver_seconds()
        if seconds < math.inf or self._timed:
            self._timed = seconds < math.inf
            limit = seconds if self._timed else 0.0
            self._model.settings = self._model.settings | {"time_limit": limit}

    def _by_least_distance(
        self, cost: Array, hessian: Array | None, widening: float
    ) -> Solution | None:
        """A slower solver, which copes with nearly dependent rows."""
        try:
            inverse = (
                np.eye(cost.size)
                if hessian is None
                else np.linalg.inv(np.linalg.cholesky(hessian)).T
            )
        except np.linalg.LinAlgError:
            return None
        free = -inverse @ (cost @ inverse)  # the minimiser without constraints
        rows = np.vstack([np.eye(cost.size), self._A])
        levels, rows = rows @ free, rows @ inverse
        room = np.concatenate([self._high - levels, levels - self._low]) + widening
        found = shortest(np.vstack([rows, -rows]), room + 1e-15 * np.abs(np.tile(levels, 2)))
        if found.u is None:
            return None
        multipliers = np.subtract(*np.split(found.weights, 2))
        x = free + inverse @ found.u
        return self._verify(x, multipliers, cost, hessian, _ATTEMPTS[-1][1])

    def _sides(self) -> dict[str, Array]:
        return {
            "bupper": np.minimum(self._high / self._unit, _INFINITY),
            "blower": np.maximum(self._low / self._unit, -_INFINITY),
        }

    def _setup(self, cost: Array, hessian: Array | None, unit: float, tolerance: float) -> int:
        import daqp

        self._unit, self._identity = power_of_two(unit), hessian is None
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
            self._unit = power_of_two(unit)
            changes |= self._sides()
        return int(self._model.update(f=cost / self._unit, **changes))

    def _verify(
        self, x: Array, multipliers: Array, cost: Array, hessian: Array | None, accepted: float
    ) -> Solution | None:
        """`x` snapped to its active bounds, if it meets the optimality conditions."""
        size = x.size
        point = np.concatenate([x, self._A @ x])
        # Each constraint with a multiplier must sit on its bound, and the others between theirs.
        inside = np.minimum(np.maximum(point, self._low), self._high)
        expected = np.where(
            multipliers > 0, self._high, np.where(multipliers < 0, self._low, inside)
        )
        residual = (x if hessian is None else hessian @ x) + cost
        residual += multipliers[:size] + multipliers[size:] @ self._A
        # Nearly dependent rows have huge multipliers, whose own rounding error is no fault.
        error = max(largest(point - expected), largest(residual) - 1e-14 * largest(multipliers))
        if not error <= accepted * max(self._unit, largest(x)):
            return None
        duals = np.zeros(self._constraints.row_lower.size)
        duals[self._rows] = -multipliers[size:] * self._factors
        return Solution(expected[:size], duals)


def _evening_units(hessian: Array) -> Array | None:
    """Units that even out the Hessian's diagonal, if it needs them."""
    diagonal = hessian.diagonal()
    if not 0 < diagonal.min() * _UNEVEN < diagonal.max() < math.inf:
        return None
    return np.asarray(2.0 ** np.round(-0.5 * np.log2(diagonal)))


def _seen_from(own: LinearConstraints, x: Array) -> LinearConstraints:
    """The constraints on a step from `x`, with room for the rounding of each row at `x`."""
    moved = own.rescaled(np.ones(own.size), x)
    room = 4 * EPSILON * (abs(own.A) @ np.abs(x))
    return evolve(moved, row_lower=moved.row_lower - room, row_upper=moved.row_upper + room)
