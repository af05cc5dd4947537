"""The function that the barrier Newton method minimises between two updates of its parameters.

Write each inequality and bound as gap_i(x) ≥ 0, and each equation as error_i(x) = 0. With the
barrier weight μ, the dual regularisation δ and estimates λ of the multipliers, the merit is

    f(x) + Σ min over s_i > 0 of [−μ·log s_i + λ_i·(s_i − gap_i) + (s_i − gap_i)²/(2δ)]
         + Σ [λ_i·error_i + error_i²/(2δ)],

up to a constant: a logarithmic barrier inside an augmented Lagrangian with penalty 1/δ. A bound
has δ = 0, so that s = gap, and every iterate is strictly inside the bounds. As in Ipopt, a small
term μ·κ·gap_i keeps the barrier from pushing a variable with one bound off to infinity.
"""

from typing import NamedTuple

import numpy as np

from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.quadratic.model import Model

_KAPPA = 0.1  # holds a variable with one bound and no cost within 1/κ of that bound
_THIN = 1e-9  # an interval narrower than this·(the size of its ends) counts as an equation
_THIN_SIZES = 1e-3, 1e6  # that size is clipped to this range
TINY = 1e-100  # keeps a denominator from 0


class Sides:
    """A model's limits, as one-sided inequalities sign·value ≤ limit and as equations.

    The *values* are those of the functions, and then of the variables. Arrays of multipliers have
    the inequalities first, and then the equations.

    Attributes:
        inequalities, equations: The index of the value that each one limits.
        is_regularised: 1 for an inequality on a function, and 0 for a bound.
        lower, upper: The bounds that have an inside; infinite for a fixed variable.
    """

    def __init__(self, model: Model) -> None:
        low, high = model.all_bounds()
        self.function_count, self.value_count = model.count, low.size
        size = np.minimum(np.abs(low), np.abs(high)).clip(*_THIN_SIZES)
        is_equation = high - low <= _THIN * size
        below = np.flatnonzero(np.isfinite(low) & ~is_equation)
        above = np.flatnonzero(np.isfinite(high) & ~is_equation)
        self.inequalities = np.concatenate([below, above])
        self.signs = np.concatenate([np.full(below.size, -1.0), np.ones(above.size)])
        self.limits = np.concatenate([-low[below], high[above]])
        self.is_regularised = 1.0 * (self.inequalities < model.count)
        self.equations = np.flatnonzero(is_equation)
        self.targets = (low[is_equation] + high[is_equation]) / 2
        self.owners = np.concatenate([self.inequalities, self.equations])
        self.owner_signs = np.concatenate([self.signs, np.ones(self.equations.size)])
        is_free = ~is_equation[model.count :]
        self.lower = np.where(is_free, model.lower, -np.inf)
        self.upper = np.where(is_free, model.upper, np.inf)

    @property
    def inequality_count(self) -> int:
        return self.inequalities.size

    def sum_by_value(self, entries: Array) -> Array:
        """Entries for the inequalities and the equations, added up by the value that they limit."""
        return np.bincount(self.owners, entries, self.value_count).astype(np.float64, copy=False)

    def lagrangian_weights(self, multipliers: Array, barrier: float, objective: float) -> Array:
        """The Lagrangian's weight on each value, where the objective's is `objective`."""
        shifted = multipliers.copy()
        shifted[: self.inequality_count] -= _KAPPA * barrier
        weights = self.sum_by_value(shifted * self.owner_signs)
        weights[0] = objective
        return weights


class Merit(NamedTuple):
    """The merit at a point, the slacks s that attain it, and the multipliers that they imply."""

    value: float
    slacks: Array
    multipliers: Array


class Subproblem(NamedTuple):
    """The parameters μ, δ and λ, and how the run stood when they were set, at step `since`."""

    barrier: float
    regularisation: float
    estimates: Array
    violation: float
    objective: float
    since: int

    def merit(self, sides: Sides, values: Array, objective_weight: float) -> Merit:
        mu, count = self.barrier, sides.inequality_count
        delta = self.regularisation * sides.is_regularised
        levels = sides.signs * values[sides.inequalities]
        shifted_gaps = sides.limits - levels - delta * self.estimates[:count]
        # Each slack is the positive root of s² − shifted_gap·s = δ·μ, here without cancellation.
        product = delta * mu
        denominator = np.abs(shifted_gaps) + np.sqrt(shifted_gaps**2 + 4 * product) + TINY
        slacks = np.maximum(shifted_gaps, TINY) + 2 * product / denominator
        for_inequalities = mu / slacks
        errors = values[sides.equations] - sides.targets
        for_equations = self.estimates[count:] + errors / self.regularisation
        # The constant part of κ·gap is left out, since a far limit would drown the rest.
        value = (
            objective_weight * values[0]
            - mu * (_KAPPA * levels + np.log(slacks)).sum()
            + (delta * for_inequalities) @ for_inequalities / 2
            + errors @ (self.estimates[count:] + for_equations) / 2
        )
        return Merit(float(value), slacks, np.concatenate([for_inequalities, for_equations]))
