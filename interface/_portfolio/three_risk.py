"""The three-risk portfolio as an estimator."""

import attrs
import numpy as np

from quasiopt._minimize import minimize
from quasiopt._portfolio.estimator import PortfolioModel
from quasiopt._portfolio.table import Table
from quasiopt.framework.arrays import Array
from quasiopt.framework.errors import SolverError
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.result import Result, uninterrupted
from quasiopt.framework.validators import finite, optional, positive
from quasiopt.problems.three_risk import ThreeRiskProblem


@attrs.define(slots=False, eq=False)
class ThreeRisk(PortfolioModel):
    """The long-only portfolio that minimises a `ThreeRiskProblem`, which explains the arguments."""

    mu1: float | None = attrs.field(default=None, validator=optional(positive))
    mu2: float | None = attrs.field(default=None, validator=optional(positive))
    risk_free: float = attrs.field(default=0.0, validator=finite)

    def _weights(self, table: Table) -> Array:
        problem = ThreeRiskProblem(table.values, self.mu1, self.mu2, self.risk_free)
        result = uninterrupted(least_three_risk(problem))
        if not result.success:
            raise SolverError(f"the three-risk portfolio was not found: {result.message}")
        self.objective_, self.guarantee_ = result.fun, result.guarantee
        return result.x


def least_three_risk(problem: ThreeRiskProblem) -> Result:
    """Search in shares of risk, u ∝ w·volatility, so that a wild asset's tiny weight is resolved.

    That change of variables maps lines to lines, and so keeps the problem quasiconvex.
    """
    volatility = np.linalg.norm(problem.factor, axis=0)
    scales = np.maximum(volatility / (np.median(volatility) or 1.0), 1.0)

    def weights(u: Array) -> Array:
        return np.asarray(u / scales / (u / scales).sum())

    class InShares(Oracle):
        def query(self, x: Array) -> Answer:
            answer = problem.query(w := weights(x))
            return Answer(answer.value, (answer.direction - answer.direction @ w) / scales)

    result = minimize(InShares(), problem.x0, over=problem.feasible_set)
    found = weights(np.where(result.x > 1e-9, result.x, 0.0))
    return attrs.evolve(result, x=found, fun=problem.query(found).value)
