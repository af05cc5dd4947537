"""A ratio under constraints, through its modified Lagrangian with every multiplier at a bound."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve
from typing_extensions import override

from quasiopt.algorithms.drivers.minimize import MinimizeSettings, find_minimum
from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.framework.oracles.algebra import Ratio
from quasiopt.framework.oracles.base import Answer, Oracle, in_shape_of
from quasiopt.framework.result import Halt, Result, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.nonlinear.constraints import Constraint, Inequalities


def minimize_with_penalty(
    ratio: Ratio,
    constraints: Sequence[Constraint],
    weight: float,
    region: Projector,
    x0: Array,
    deadline: Deadline,
) -> Result:
    """The penalised minimum is at most the true one, and equals it if `weight` is high enough."""
    numerator = _Penalised(ratio.numerator, Inequalities(constraints, region.project(x0)), weight)
    relaxed = find_minimum(
        Ratio(numerator, ratio.denominator), region, x0, deadline, MinimizeSettings()
    )
    x, violation = relaxed.x, float(numerator.constraints.values(relaxed.x).max(initial=0.0))
    result = evolve(relaxed, fun=float(ratio.query(x).value), violation=violation)
    result = evolve(result, bound=None, gap=None, state=None)
    if not relaxed.success:
        return result
    exact = find_minimum(ratio, region, x, deadline, MinimizeSettings(), constraints)
    if exact.success and exact.fun <= relaxed.fun + tolerances.GAP * abs(relaxed.fun):
        return evolve(exact, nit=relaxed.nit + exact.nit)
    message = f"the constraints are violated by {violation:.3g}: multiplier_bound may be too low"
    ending = Halt(Status.INFEASIBLE, message)
    return evolve(claims.with_ending(result, ending), elapsed=deadline.elapsed)


class _Penalised(Oracle):
    """c(x) + M·Σ max(h_i(x), 0)."""

    def __init__(self, objective: Oracle, constraints: Inequalities, weight: float) -> None:
        self._objective, self.constraints, self._weight = objective, constraints, weight

    @override
    def query(self, x: Array) -> Answer:
        answer, constraints = self._objective.query(x), self.constraints.values(x)
        direction = in_shape_of(answer.direction, x)
        if (violated := constraints > 0).any():
            direction = direction + self._weight * self.constraints.jacobian(x)[violated].sum(
                axis=0
            )
        return Answer(answer.value + self._weight * float(np.sum(constraints[violated])), direction)
