"""Polyak's switching scheme, which lets a subgradient method solve a constrained problem.

At a feasible point the oracle answers for the objective. Where an inequality is violated, the value
is +inf and the direction is the gradient of the one that is farthest from holding. No step lands on
an equation exactly, so those are penalised instead.
"""

import math

import numpy as np
from typing_extensions import override

from quasiopt.algorithms.local.affine_scaling import ScaledSet
from quasiopt.framework.oracles.base import Answer, Oracle, in_shape_of
from quasiopt.framework.utils.arrays import Array, Mask, norm
from quasiopt.problems.nonlinear.fractions import StockFractions
from quasiopt.problems.nonlinear.problem import NonlinearProblem


class SwitchingOracle(Oracle):
    """The problem in the variables y = (x − origin)/scales, whose set is `scaled_set`.

    The penalty on an equation is `strength` times the rate at which breaking it could pay.
    """

    def __init__(
        self, problem: NonlinearProblem, origin: Array, scales: Array, strength: float
    ) -> None:
        self._problem = problem
        self.scaled_set = ScaledSet(problem.set.region, origin, scales, problem.set.project)
        self._scales = self.scaled_set.scales
        self._penalties = strength * self._exchange_rates(origin)
        # Declared convexity is tested on a log of the pieces' evaluations, so all must go there.
        is_logged = problem.ratios is not None and not isinstance(problem.objective, StockFractions)
        has_own_directions = problem.oracle.epsilon > 0 or not problem.objective.is_differenced
        self._asks_pieces = is_logged or not has_own_directions

    @override
    def query(self, y: Array) -> Answer:
        problem, x = self._problem, self.scaled_set.unscale(y)
        constraints = problem.constraints.values(x)
        if constraints.size:
            is_violated = (constraints > 0) & ~problem.constraints.is_equation
            if is_violated.any():
                return Answer(math.inf, self._deepest_gradient(x, constraints, is_violated))
        answer = self._ask_objective(x, constraints)
        value, direction = answer.value, in_shape_of(answer.direction, x)
        if value < math.inf:
            problem.subgradients.append((x, value, direction))
        if constraints.size and (penalties := self._penalties * (constraints > 0)).any():
            value += float(penalties @ constraints)
            direction = direction + penalties @ problem.constraints.jacobian(x)
        return Answer(value, direction * self._scales, answer.noise)

    def _exchange_rates(self, origin: Array) -> Array:
        """‖∇f‖/‖∇h_j‖ for each half of an equation, and 0 for the other constraints."""
        problem, is_equation = self._problem, self._problem.constraints.is_equation
        if not is_equation.any() or (point := problem.evaluate(origin)).value == math.inf:
            return np.zeros(is_equation.size)
        here = problem.linearise(point)
        lengths = np.linalg.norm(here.constraint_gradients * self._scales, axis=1)
        slope = norm(here.gradient * self._scales) or abs(here.value) or 1.0
        return np.where(is_equation, slope / np.where(lengths > 0, lengths, 1.0), 0.0)

    def _deepest_gradient(self, x: Array, constraints: Array, is_violated: Mask) -> Array:
        problem = self._problem
        if not problem.has_feasible_point and constraints.max() < problem.best.violation:
            problem.evaluate(x)  # it is the incumbent, which needs a value
        gradients = problem.constraints.jacobian(x)[is_violated] * self._scales
        distances = constraints[is_violated] / (np.linalg.norm(gradients, axis=1) + 1e-300)
        return np.asarray(np.nan_to_num(gradients[distances.argmax()]))

    def _ask_objective(self, x: Array, constraints: Array) -> Answer:
        problem = self._problem
        if self._asks_pieces and (point := problem.evaluate(x)).value < math.inf:
            return Answer(point.value, problem.linearise(point).gradient)
        answer = problem.oracle.query(x)  # which knows its noise, and the way back to its domain
        problem.record(x, float(answer.value), constraints)
        return answer
