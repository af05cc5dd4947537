"""The augmented Lagrangian of a nonlinear problem with one smooth objective:

    L(x) = f(x) + Σ_j (λ⁺_j² − λ_j²)/(2ρ_j),    λ⁺ = λ + ρ·h(x).

For an inequality λ⁺_j is cut off at 0. Its gradient is that of the Lagrangian, ∇f + Σ_j λ⁺_j·∇h_j
(Nocedal and Wright, section 17.4).
"""

import math
from typing import ClassVar

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.nonlinear.pieces import OraclePieces
from quasiopt.problems.nonlinear.problem import NonlinearProblem, Point


@frozen(eq=False)
class AugmentedLagrangian(Oracle):
    """See the module. Of the two inequalities of an equation, only the first has a multiplier."""

    problem: NonlinearProblem
    multipliers: Array
    penalties: Array
    remembers: ClassVar[tuple[str, ...]] = ()

    def updated_multipliers(self, point: Point) -> Array:
        """λ⁺."""
        constraints = self.problem.constraints
        shifted = self.multipliers + self.penalties * point.constraints
        updated = np.where(constraints.is_equation, shifted, shifted.clip(0))
        return np.where(constraints.is_second_half, 0.0, updated)

    def residuals(self, point: Point) -> Array:
        """r = (λ⁺ − λ)/ρ, which is 0 if the point is feasible and complementary."""
        return (self.updated_multipliers(point) - self.multipliers) / self.penalties

    def dual_gain(self, residuals: Array) -> float:
        """Σ_j ρ_j·r_j²/2."""
        return float(self.penalties @ residuals**2) / 2

    @override
    def value_at(self, x: Array) -> float:
        return self._value(self.problem.evaluate(x))

    @override
    def query(self, x: Array) -> Answer:
        if not (point := self.problem.evaluate(x)).is_in_domain:
            return Answer(math.inf, np.zeros(x.size))
        here = self.problem.linearise(point)
        from_constraints = self.updated_multipliers(here) @ here.constraint_gradients
        return Answer(self._value(here), here.gradient + from_constraints)

    def _value(self, point: Point) -> float:
        if not point.is_in_domain:
            return math.inf
        updated = self.updated_multipliers(point)
        # Where λ⁺ is not cut off, (λ⁺ − λ)/ρ is h, which has more digits than that difference.
        ratios = np.where(updated == 0, -self.multipliers / self.penalties, point.constraints)
        return point.value + float((updated + self.multipliers) @ ratios) / 2


def is_differenced(oracle: Oracle) -> bool:
    """Whether any part of its gradient comes from finite differences."""
    if isinstance(oracle, AugmentedLagrangian):
        return oracle.problem.is_differenced
    return OraclePieces(oracle).is_differenced
