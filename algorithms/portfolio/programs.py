"""The convex core of each model: risk + Σ rates_j·|w_j|, solved many times from a hot start."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from typing_extensions import override

from quasiopt.framework.arrays import Array, Mask, concatenated, largest
from quasiopt.framework.errors import EmptySetError, UnboundedError
from quasiopt.framework.solvers.constraints import LinearConstraints, Solution
from quasiopt.framework.solvers.dual_simplex import CutOff
from quasiopt.framework.solvers.factor_qp import FactorProgram
from quasiopt.framework.solvers.wide_lp import linear_program
from quasiopt.problems.portfolio import Mandate, PortfolioProblem


class Legs:
    """w = long − short: one variable ≥ 0 for each side that an asset's bounds allow."""

    def __init__(self, mandate: Mandate) -> None:
        self.mandate, lower, upper = mandate, mandate.lower, mandate.upper
        longs, shorts = np.flatnonzero(upper > 0), np.flatnonzero(lower < 0)
        self.asset = np.concatenate([longs, shorts])
        self.sign = np.repeat([1.0, -1.0], [longs.size, shorts.size])
        self._lower = np.concatenate([lower[longs], -upper[shorts]]).clip(0)
        self._upper = np.concatenate([upper[longs], -lower[shorts]])
        self._longs = longs.size

    def of(self, rows: Array) -> Array:
        """Coefficients on the assets, as coefficients on the legs."""
        return np.asarray(rows.take(self.asset, axis=-1) * self.sign)

    def weights(self, legs: Array) -> Array:
        w = np.bincount(self.asset, self.sign * legs[: self.sign.size], self.mandate.mean.size)
        return np.where(np.abs(w) > 1e-11, w, 0.0)  # the rest is rounding

    def bounds(self, allowed: Mask | None = None) -> tuple[Array, Array]:
        """Bounds that shut out the other assets. The budget makes them finite where it can."""
        upper = (
            self._upper.copy() if allowed is None else np.where(allowed[self.asset], self._upper, 0)
        )
        longs, shorts = upper[: self._longs], upper[self._longs :]
        borrowed = min(shorts.sum(), longs.sum(), (self.mandate.max_leverage - 1) / 2)
        np.minimum(upper, 2 + borrowed, out=upper)  # with room to spare, so as never to be active
        return self._lower, upper

    def rows(self) -> tuple[Array, Array, Array]:
        """The budget, the target and any cap on leverage, as (A, lower, upper)."""
        mandate, count = self.mandate, 2 + (self.mandate.max_leverage < math.inf)
        A = np.array([self.sign, self.of(mandate.mean), np.abs(self.sign)][:count])
        sides = np.array([[1, mandate.target, -np.inf], [1, np.inf, mandate.max_leverage]])
        return A, sides[0, :count], sides[1, :count]

    def reachable(self) -> tuple[float, float]:
        """The least and the greatest mean return, whatever the target."""
        A, low, high = self.rows()
        low[1] = -np.inf
        program = linear_program(LinearConstraints(A, low, high, *self.bounds()))

        def least(cost: Array) -> float:
            try:
                return float(cost @ program.solve(cost).x)
            except UnboundedError:
                return -math.inf

        return least(A[1]), -least(-A[1])


def _typical_size(data: Array) -> float:
    """The mean size of a sample of entries, unmoved by bad quotes and by rounding errors."""
    top, sample = largest(data), np.abs(data[:, :: 1 + data.size // 2000])
    sample = np.sort(sample[sample > 1e-9 * top])
    return (
        float(sample.clip(max=10 * sample[sample.size // 2]).mean()) if sample.size else top or 1.0
    )


class Program(ABC):
    """Data are divided by `unit`, their typical size, so that tolerances suit any scale."""

    _solver: Any

    def __init__(self, problem: PortfolioProblem) -> None:
        self.problem, self.legs = problem, Legs(problem.mandate)
        self.unit = _typical_size(problem.data)
        self._columns, self._restricted = np.arange(self.legs.sign.size), False

    def solve(
        self, rates: Array | float, allowed: Mask | None = None, cutoff: float = math.inf
    ) -> Array | None:
        """The best weights on the allowed assets; None if infeasible, or above `cutoff`."""
        if allowed is not None or self._restricted:
            self._solver.set_bounds(self._columns, *self.legs.bounds(allowed))
            self._restricted = allowed is not None
        cost = (
            rates[self.legs.asset]
            if isinstance(rates, np.ndarray)
            else np.full(self._columns.size, rates)
        )
        try:
            self._solution = self._solve(cost, cutoff)
        except (CutOff, EmptySetError):
            return None
        return self.legs.weights(self._solution.x)

    def value(self, w: Array) -> float:
        """The risk that `solve` minimises."""
        return self.problem.risk(w)

    def _mandate_prices(self, duals: Array) -> tuple[Array, float]:
        mandate = self.problem.mandate
        return duals[0] + duals[1] * mandate.mean, -float(
            duals[2]
        ) if mandate.max_leverage < math.inf else 0.0

    @abstractmethod
    def _solve(self, cost: Array, cutoff: float) -> Solution: ...

    @abstractmethod
    def prices(self) -> tuple[Array, float]:
        """The last solution's Lagrangian: its slope in each weight, and in ‖w‖₁."""

    @abstractmethod
    def exposures(self) -> Array:
        """A factor of the risk's Hessian at the last solution, smoothed where it has kinks."""


class MinimaxProgram(Program):
    """min −M − tilt·mean·w + Σ rates_j·|w_j|, with M (the last column) ≤ each period's return."""

    def __init__(self, problem: PortfolioProblem) -> None:
        super().__init__(problem)
        self.tilt = 0.0
        self._solver = linear_program(self.constraints())

    def constraints(self, allowed: Mask | None = None) -> LinearConstraints:
        """The legs and M/unit, under the mandate's rows and then one row for each period."""
        (head, low, high), (lower, upper) = self.legs.rows(), self.legs.bounds(allowed)
        periods = len(self.problem.data)
        A = np.empty((len(head) + periods, lower.size + 1))
        A[: len(head), :-1], A[: len(head), -1] = head, 0
        A[len(head) :, :-1], A[len(head) :, -1] = self.legs.of(self.problem.data / self.unit), -1
        reach = 1 + largest(self.problem.data) / self.unit * min(
            upper.sum(), 1 + 2 * upper[self.legs.sign < 0].sum()
        )
        return LinearConstraints(
            A,
            concatenated(low, np.zeros(periods)),
            concatenated(high, np.full(periods, np.inf)),
            concatenated(lower, -reach),
            concatenated(upper, reach),
        )

    @override
    def _solve(self, cost: Array, cutoff: float) -> Solution:
        if self.tilt:
            cost = cost - self.tilt * self.legs.of(self.problem.mandate.mean)
        found: Solution = self._solver.solve(np.append(cost / self.unit, -1.0), cutoff / self.unit)
        return found

    @override
    def value(self, w: Array) -> float:
        worst = float(self.problem._applied(w).min())
        return -worst - self.tilt * float(self.problem.mandate.mean @ w) if self.tilt else -worst

    @override
    def prices(self) -> tuple[Array, float]:
        duals, data = self._solution.duals, self.problem.data
        worth, leverage = self._mandate_prices(self.unit * duals)
        return -worth - duals[-len(data) :] @ data - self.tilt * self.problem.mandate.mean, leverage

    @override
    def exposures(self) -> Array:
        data = self.problem.data
        returns = self.problem._applied(self.legs.weights(self._solution.x))
        margins = returns - returns.min()
        width = 0.3 * float(np.median(margins)) + 0.1 * self.unit
        weights = np.exp(-margins / width)
        weights /= weights.sum()
        return np.asarray(np.sqrt(weights / width)[:, None] * (data - weights @ data))


class VarianceProgram(Program):
    """min ½·‖F·w‖² + Σ rates_j·|w_j|."""

    def __init__(self, problem: PortfolioProblem) -> None:
        super().__init__(problem)
        self.unit *= math.sqrt(len(problem.data) or 1)
        region = LinearConstraints(*self.legs.rows(), *self.legs.bounds())
        self._solver = FactorProgram(region, self.legs.of(problem.data / self.unit))

    @override
    def _solve(self, cost: Array, cutoff: float) -> Solution:
        found: Solution = self._solver.solve(cost / self.unit**2)
        return found

    @override
    def prices(self) -> tuple[Array, float]:
        worth, leverage = self._mandate_prices(self.unit**2 * self._solution.duals)
        exposure = self.problem._applied(self.legs.weights(self._solution.x))
        return exposure @ self.problem.data - worth, leverage

    @override
    def exposures(self) -> Array:
        return self.problem.data
