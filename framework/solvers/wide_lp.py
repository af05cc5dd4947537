"""The dual simplex method for dense LPs with few rows, where every variable has finite bounds.

On a portfolio LP, HiGHS spends most of its time setting up and very little pivoting. Here any
basis is made dual feasible by moving variables between their bounds, so every solve is hot, and
one step may move hundreds of them. HiGHS takes over if an answer fails verification.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, Indices, dense, largest
from quasiopt.framework.errors import EmptySetError
from quasiopt.framework.solvers.constraints import LinearConstraints, Solution
from quasiopt.framework.solvers.lp import LinearProgram

_MOST_ROWS = 320  # beyond this, HiGHS's sparse factors beat a dense inverse
_PRIMAL, _DUAL, _PIVOT = 1e-10, 1e-11, 1e-9


class CutOff(Exception):
    """The optimal value is proven to be above the cutoff."""


def linear_program(constraints: LinearConstraints) -> "LinearProgram | WideProgram":
    """The faster solver for these constraints, whose variables should be near 1 in size."""
    boxed = np.isfinite(constraints.upper - constraints.lower).all()
    if boxed and 0 < len(constraints.row_lower) <= _MOST_ROWS:
        return WideProgram(constraints)
    return LinearProgram(constraints, unit=1.0)


class SlackForm:
    """A·x − s = 0 with bounds on (x, s). Each row of `columns` is one variable's column."""

    def __init__(self, constraints: LinearConstraints) -> None:
        A = dense(constraints.A)
        rows, self.size = A.shape
        magnitudes = np.abs(A)
        sizes = magnitudes.max(axis=1, initial=0.0)
        self.factors = 1 / np.where(sizes > 0, sizes, 1.0)
        self.columns = np.empty((self.size + rows, rows))
        np.multiply(A.T, self.factors, out=self.columns[: self.size])
        self.columns[self.size :] = -np.eye(rows)
        self.lower = np.concatenate([constraints.lower, constraints.row_lower * self.factors])
        self.upper = np.concatenate([constraints.upper, constraints.row_upper * self.factors])

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        """Give the variables `columns` new bounds."""
        self.lower[: self.size][columns], self.upper[: self.size][columns] = lower, upper

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        """Give one row new bounds."""
        self.lower[self.size + row] = lower * self.factors[row]
        self.upper[self.size + row] = upper * self.factors[row]

    def constraints(self) -> LinearConstraints:
        """The present constraints, with their rows scaled by `factors`."""
        n, lower, upper = self.size, self.lower, self.upper
        return LinearConstraints(self.columns[:n].T, lower[n:], upper[n:], lower[:n], upper[:n])


class WideProgram(SlackForm):
    """A stand-in for `LinearProgram`. Variables that are fixed at zero cost no time."""

    def __init__(self, constraints: LinearConstraints) -> None:
        super().__init__(constraints)
        self._reset()

    def _reset(self) -> None:
        self.basis = np.arange(self.size, len(self.columns))
        self._inverse, self._age = -np.eye(self.basis.size), 0
        self._sides = np.ones(len(self.columns))  # +1 at the lower bound, −1 at the upper

    def solve(self, cost: ArrayLike, cutoff: float = math.inf) -> Solution:
        """Minimise cost·x.

        Raises:
            EmptySetError: No point is feasible.
            CutOff: The minimum is above `cutoff`.
        """
        kept = (self.lower != 0) | (self.upper != 0)
        kept[self.basis] = kept[self.size :] = True
        live = np.flatnonzero(kept)
        costs = np.concatenate([cost, np.zeros(self.basis.size)])[live]
        scale = largest(costs) or 1.0
        for attempt in range(3):
            try:
                if attempt or self._age > 200:
                    self._inverse = np.ascontiguousarray(np.linalg.inv(self.columns[self.basis].T))
                    self._age = 0
            except np.linalg.LinAlgError:
                self._reset()
            if found := self._pivoted(live, costs / scale, cutoff / scale):
                x = np.zeros(len(kept))
                x[live] = found.x
                return Solution(x[: self.size], found.duals * self.factors * scale)
        self._reset()
        found = LinearProgram(self.constraints(), unit=1.0).solve(cost)
        return Solution(found.x, found.duals * self.factors)

    def _pivoted(self, live: Indices, costs: Array, cutoff: float) -> Solution | None:
        """Pivot on the variables `live`. None means that rounding got in the way."""
        from scipy.linalg.blas import dger

        A = self.columns if live.size == len(self.columns) else self.columns[live]
        lower, upper, inverse = self.lower[live], self.upper[live], self._inverse
        rows = len(inverse)
        # Scaled entries are at most 1, so no row can reach this stand-in for infinity.
        reach = 1 + 2 * np.maximum(-lower[:-rows], upper[:-rows]).sum()
        lower[-rows:] = np.maximum(lower[-rows:], np.minimum(-reach, upper[-rows:]))
        upper[-rows:] = np.minimum(upper[-rows:], np.maximum(reach, lower[-rows:]))
        basis, widths = np.searchsorted(live, self.basis), upper - lower

        reduced = costs - A @ (costs[basis] @ inverse)
        sides = np.where(np.abs(reduced) > _DUAL, np.sign(reduced), self._sides[live])
        x = np.where(sides > 0, lower, upper)
        sides[basis] = x[basis] = reduced[basis] = 0
        basic, low, high = -inverse @ (x @ A), lower[basis], upper[basis]
        try:
            for _ in range(200 + 30 * rows):
                if cutoff < math.inf and costs @ x + costs[basis] @ basic > cutoff:
                    raise CutOff
                excess = np.maximum(low - basic, basic - high)
                excess[excess < _PRIMAL] = 0
                r = (excess * excess / np.einsum("ij,ij->i", inverse, inverse)).argmax()
                if not excess[r]:
                    break
                # The leaving variable heads for its bound; others flip until it would arrive.
                sign = 1.0 if basic[r] > high[r] else -1.0
                slopes = A @ (sign * inverse[r])
                pulls = slopes * sides
                able = (pulls > _PIVOT).nonzero()[0]
                order = able[((np.abs(reduced[able]) + 1e-13) / pulls[able]).argsort()]
                count = (pulls[order] * widths[order]).cumsum().searchsorted(excess[r] - _PRIMAL)
                if count == able.size:
                    self._check_empty(slopes, lower, upper)
                    return None
                entering, leaving = order[count], basis[r]
                if count:
                    flipped = order[:count]
                    moves = sides[flipped] * widths[flipped]
                    basic -= inverse @ (moves @ A[flipped])
                    sides[flipped] *= -1
                    x[flipped] = np.where(moves < 0, lower[flipped], upper[flipped])
                reduced -= reduced[entering] / slopes[entering] * slopes
                column = inverse @ A[entering]
                x[leaving] = high[r] if sign > 0 else low[r]
                step = (basic[r] - x[leaving]) / column[r]
                basic -= step * column
                basic[r], low[r], high[r] = x[entering] + step, lower[entering], upper[entering]
                basis[r], sides[leaving] = entering, -sign
                x[entering] = sides[entering] = 0
                pivot_row = inverse[r] / column[r]
                column[r] -= 1
                dger(-1.0, pivot_row, column, a=inverse.T, overwrite_a=True)
                self._age += 1
            else:
                return None
        finally:
            self.basis, self._sides[live] = live[basis], np.where(sides < 0, -1.0, 1.0)

        x[basis] = basic
        x[basis] -= inverse @ (x @ A)
        x[basis] = snapped(x[basis], low, high)
        duals = costs[basis] @ inverse
        reduced = costs - A @ duals
        optimal = (
            largest(reduced[basis]) <= 1e-9 and (reduced * sides * (widths > 0)).min() >= -1e-9
        )
        feasible = largest(x @ A) <= 1e-9 * max(1.0, largest(x))
        return Solution(x, duals) if optimal and feasible else None

    @staticmethod
    def _check_empty(combination: Array, lower: Array, upper: Array) -> None:
        """A combination of the equations, which must be 0, that the bounds keep positive."""
        if combination @ np.where(combination > 0, upper, lower) < -_PRIMAL:
            raise EmptySetError("the set is empty: its linear constraints are infeasible")


def snapped(x: Array, lower: Array, upper: Array) -> Array:
    """`x` within its bounds, and exactly on those that it misses only by rounding."""
    return np.where(x < lower + 1e-12, lower, np.where(x > upper - 1e-12, upper, x))
