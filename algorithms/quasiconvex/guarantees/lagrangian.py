"""A saddle point of the modified Lagrangian solves the constrained problem."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.theory.guarantees.guarantee import Guarantee, Inequality
from quasiopt.framework.theory.guarantees.replay import agrees
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.framework.utils.validators import instance
from quasiopt.problems.known import KnownSaddle
from quasiopt.problems.lagrangian import ModifiedLagrangian


@frozen(eq=False)
class ExactPenalty(Guarantee):
    """If (x*, μ*) is a saddle point of a `ModifiedLagrangian`, then x* minimises f = c/d.

    That is, x* is feasible, f(x*) is the saddle value, and every iterate x in X has
    f(x*) ≤ f(x) + Σ μ*_i·max(h_i(x), 0)/d(x), which for a feasible x says f(x*) ≤ f(x).
    """

    problem: KnownSaddle = field(validator=instance(KnownSaddle))
    remembers = ()

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if not isinstance(self.problem.oracle, ModifiedLagrangian):
            return {"the oracle is a ModifiedLagrangian": False}
        # L is linear in μ, so a best μ that is below its bounds is the best of all μ ≥ 0.
        mu = self._saddle()[1]
        lower, upper = self.problem.set_y.bounds(mu.size)
        return {"Y is a box from 0 to above μ*": bool((lower == 0).all() and (mu < upper).all())}

    @override
    def initially(self, method: Any, start: Any) -> Iterable[Inequality]:
        x = self._saddle()[0]
        value, excesses = self._value_and_excesses(x)
        yield Inequality(norm(excesses), 0.0, scale=1 + norm(x))
        yield agrees(value, self.problem.optimum)

    @override
    def compare(self, method: Any, before: Any, after: Any) -> Iterable[Inequality]:
        value, excesses = self._value_and_excesses(after.x)
        yield Inequality(self.problem.optimum, value + float(self._saddle()[1] @ excesses))

    def _saddle(self) -> tuple[Array, Array]:
        own = self.problem
        return np.asarray(own.solutions_x.project(own.x0)), own.solutions_y.project(own.y0)

    def _value_and_excesses(self, x: Array) -> tuple[float, Array]:
        """f(x) and max(h(x), 0)/d(x), from their definitions."""
        parts = self.problem.oracle
        assert isinstance(parts, ModifiedLagrangian)
        denominator = parts.denominator.value_at(x)
        excesses = np.array([max(h.value_at(x), 0.0) for h in parts.constraints])
        return parts.numerator.value_at(x) / denominator, excesses / denominator
