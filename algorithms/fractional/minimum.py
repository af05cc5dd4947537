"""The convex problem behind both searches: minimise g − θ·N + σ·D, perhaps with D held fixed."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from quasiopt.framework.arrays import Array, concatenated, dense
from quasiopt.framework.solvers.constraints import LinearConstraints
from quasiopt.problems.fractional import (
    FractionalProgram,
)


class Minimum(NamedTuple):
    """A feasible point, and the claim that g − θ·N + σ·D ≥ bound on the whole set."""

    x: Array
    theta: float
    sigma: float
    bound: float


class Subproblem(ABC):
    """Works on u = x/units, so that each variable is near 1 in size. D is the last row."""

    def __init__(self, problem: FractionalProgram) -> None:
        self.problem, region = problem, problem._region
        self._units = problem._units
        self._region = LinearConstraints(
            np.vstack([dense(region.A), problem.denominator[0]]) * self._units,
            concatenated(region.row_lower, -np.inf),
            concatenated(region.row_upper, np.inf),
            region.lower / self._units,
            region.upper / self._units,
        )
        self._row = len(region.row_lower)

    def at_price(self, theta: float, sigma: float) -> Minimum:
        """The minimum over the whole set."""
        return self._minimum(theta, sigma, -np.inf, np.inf)

    def at_level(self, level: float) -> Minimum:
        """The minimum with D = level and θ = 1/level; σ is that row's multiplier."""
        side = level - self.problem.denominator[1]
        return self._minimum(1 / level, 0.0, side, side)

    def _minimum(self, theta: float, sigma: float, low: float, high: float) -> Minimum:
        problem = self.problem
        cost = (sigma * problem.denominator[0] - theta * problem.numerator[0]) * self._units
        u, dual, shortfall = self._solve(cost, low, high)
        x = np.clip(u * self._units, problem._region.lower, problem._region.upper)
        g, top, bottom = problem.terms(x)
        sigma -= dual
        return Minimum(x, theta, sigma, g - theta * top + sigma * bottom - shortfall)

    @abstractmethod
    def _solve(self, cost: Array, low: float, high: float) -> tuple[Array, float, float]:
        """The minimiser of g + cost·u, the dual of the last row, and a bound on its error."""
