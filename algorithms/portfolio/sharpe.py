"""The minimax Sharpe model, as a fractional program and as a bilinear one."""

import numpy as np
from attrs import evolve

from quasiopt.algorithms.admm.outer import AdaptivePenalty, PenaltyADMM
from quasiopt.algorithms.admm.state import BlockExtrapolation, Penalties
from quasiopt.algorithms.fractional.search import ParametricSearch
from quasiopt.algorithms.portfolio.programs import MinimaxProgram
from quasiopt.framework.arrays import Array, Mask, concatenated
from quasiopt.framework.errors import InputError, SolverError
from quasiopt.framework.result import Status
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.stopping import MaxIterations
from quasiopt.problems.fractional import LinearFunction, assembled
from quasiopt.problems.portfolio import SharpeProblem
from quasiopt.problems.quadratic.bilinear import BilinearProgram


class SharpeProgram(MinimaxProgram):
    """The minimax LP, with λ settled and the means to solve the ratio over it."""

    problem: SharpeProblem

    def __init__(self, problem: SharpeProblem) -> None:
        super().__init__(problem)
        data, mandate = problem.data, problem.mandate
        if (best := self.legs.reachable()[1]) <= mandate.target:
            raise InputError(
                f"no portfolio has a positive excess return: the best mean return is {best:.6g}, "
                f"and risk_free is {mandate.target:g}"
            )
        maximin = self._maximin(None)
        shift = problem.shift
        if shift is None:  # as far above the maximin return as that is from 0, or a typical fall
            shift = maximin + max(abs(maximin), float(np.median(mandate.mean - data.min(axis=0))))
            shift = shift if shift > maximin else maximin + self._unit
        if shift <= maximin + 1e-9 * self._unit:
            raise InputError(
                f"shift must exceed {maximin:.6g}, the best worst-period return, got {shift:g}"
            )
        self.problem, self.shift, self._highest = evolve(problem, shift=shift), shift, maximin

    def _maximin(self, allowed: Mask | None) -> float:
        self.tilt = 0.0
        w = self.solve(0.0, allowed)
        return -np.inf if w is None else -self.value(w)

    def feasible_point(self) -> Array:
        """A portfolio with few assets that meets the mandate."""
        w = self.solve(1e3 * self._unit)
        assert w is not None  # the constructor has found the target within reach
        return w

    def globally(self, tau: float, allowed: Mask | None = None) -> tuple[Array, float] | None:
        """The optimal weights on the allowed assets, and a lower bound; None if infeasible."""
        highest = self._highest if allowed is None else self._maximin(allowed)
        if highest == -np.inf:
            return None
        region, mandate = self.constraints(allowed), self.problem.mandate
        legs = self.legs.sign.size
        problem = assembled(
            LinearFunction(concatenated(np.full(legs, tau), 0)),
            (concatenated(self.legs.of(mandate.mean), 0), -mandate.target),
            (concatenated(np.zeros(legs), -self._unit), self.shift),
            region,
            (self.shift - highest, self.shift - self._unit * region.lower[-1]),
            np.ones(legs + 1),
        )
        result = ParametricSearch(problem).run(stop=MaxIterations(2000))
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not result.success or result.bound is None:
            raise SolverError(f"the parametric search did not close its gap: {result.message}")
        return self.legs.weights(result.x), result.bound

    def linearise(self, w: Array, tau: float) -> float:
        """Make the LP the ratio's tangent at `w`, and give the rate that then stands for τ."""
        bottom = self.shift - float((self.problem.data @ w).min())
        ratio = max(-self.problem.risk(w), 1e-3 * self._unit / bottom)
        self.tilt = 1 / ratio
        return tau * bottom / ratio

    def by_admm(self, tau: float) -> Array:
        """Nearly feasible weights from the ADMM: x is the legs and M, and y the ratio z.

        The one product is in z·(λ − M) = mean·w − r_f. All rows are penalised, so X is a box.
        """
        region, mandate, legs = self.constraints(), self.problem.mandate, self.legs.sign.size
        room = (self.shift - self._highest) / self._unit
        rows = np.vstack([concatenated(-self.legs.of(mandate.mean) / self._unit, 0), region.A])
        low, high = (
            concatenated(-mandate.target / self._unit, side)
            for side in (region.row_lower, region.row_upper)
        )
        # Rows of length 1, with M and z in units that give them a weight like all the legs'.
        spread = float(np.linalg.norm(rows[-1]))
        rows[:, -1] *= spread
        factors = np.where(np.isfinite(high), 1, -1) / np.linalg.norm(rows, axis=1).clip(1e-9)
        z_unit = 1 / (factors[0] * room)
        D, M = np.zeros((len(rows), 1)), np.zeros((len(rows), legs + 1, 1))
        D[0], M[0, -1] = (
            factors[0] * z_unit * self.shift / self._unit,
            -factors[0] * z_unit * spread,
        )
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[-1], upper[-1] = lower[-1] / spread, self._highest / self._unit / spread
        cost = concatenated(np.full(legs, tau), 0, -z_unit)
        cost /= np.linalg.norm(cost)
        program = BilinearProgram(
            cost[:-1],
            None,
            cost[-1:],
            M=M,
            C=rows * factors[:, None],
            D=D,
            e=-factors * np.where(np.isfinite(high), high, low),
            inequalities=(low < high).tolist(),
            over_x=Box(lower, upper),
            over_y=Box(0.0),
        )
        method = PenaltyADMM(
            program,
            Penalties(1, 1, 0.01),
            BlockExtrapolation.preset(3),
            AdaptivePenalty(1.08),
            inner_tolerance=1e-12,
            outer_tolerance=1e-12,
            round_length=20,
            raising=1.0,
            shifts=True,
        )
        result = method.run(np.zeros(legs + 1), stop=MaxIterations(1000))
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return self.legs.weights(result.x)
