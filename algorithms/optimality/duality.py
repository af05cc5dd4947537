"""Lower bounds on a convex model, and proofs that it is infeasible, by weak duality.

For multipliers y of the right signs, L(z) = y₀·f₀(z) + Σ y_i·(f_i(z) − side_i) is at most y₀·f₀(z)
wherever z is feasible. It is convex, so it lies above its tangent plane at any x. The least value
of that plane over the bounds is a bound on the optimum if y₀ = 1. If y₀ = 0 and it is positive,
there is no feasible point. This holds whoever found x and y, and however roughly.
"""

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.algorithms.optimality.convexity import is_semidefinite
from quasiopt.algorithms.optimality.feasibility import allowed_violation
from quasiopt.algorithms.optimality.kkt import usable_multipliers
from quasiopt.framework.utils.arrays import EPSILON, Array, Mask
from quasiopt.problems.quadratic.derivatives import Derivatives


def lagrangian_bound(
    derivatives: Derivatives, x: Array, multipliers: Array, *, with_curvature: bool = False
) -> float:
    """The least value of L over the bounds, or less; −inf if the plane is unbounded below.

    Each function that has a multiplier must be convex on that side. `with_curvature` spends a
    factorisation on showing that L is strongly convex, which limits the decrease without any
    bounds.
    """
    model = derivatives.model
    y, sides = usable_multipliers(model, multipliers)
    reduced = y @ derivatives.jacobian(x)
    slack = np.where(reduced > 0, x - model.lower, model.upper - x)
    # A derivative that rounding accounts for is taken as 0, beyond the distance to the origin.
    is_level = _is_only_rounding(derivatives, x, y, reduced)
    decreases = np.abs(reduced) * np.where(is_level, np.minimum(slack, np.abs(x)), slack)
    if with_curvature:
        decreases = np.minimum(decreases, _decreases_against_curvature(derivatives, y, reduced))
    rounding = EPSILON * (np.abs(y) @ derivatives.term_sizes(x))
    return float(y @ (derivatives.values(x) - sides) - decreases.sum() - rounding)


def _is_only_rounding(derivatives: Derivatives, x: Array, y: Array, reduced: Array) -> Mask:
    """For each partial derivative of L. Far along a valley, rounding could hide a real decrease."""
    terms = np.abs(y) @ derivatives.absolute_jacobian(x)
    is_rounding = np.abs(reduced) <= tolerances.LEVEL_DERIVATIVE * terms
    hidden_decrease = np.abs(reduced * x)[is_rounding].sum()
    linear_terms = np.abs(y) @ derivatives.absolute_jacobian(0 * x) @ np.abs(x)
    is_far_along = hidden_decrease > tolerances.HIDDEN_DECREASE * linear_terms > 0
    return np.asarray(reduced == 0 if is_far_along else is_rounding)


def _decreases_against_curvature(derivatives: Derivatives, y: Array, reduced: Array) -> Array:
    """If H ⪰ θ·diag(H), then L decreases by at most r_j²/(2θ·H_jj) along each variable."""
    hessian, decreases = derivatives.hessian(y), np.full(reduced.size, np.inf)
    if is_semidefinite(hessian, margin=tolerances.STRONG_CONVEXITY):
        curvature = tolerances.STRONG_CONVEXITY * hessian.diagonal()
        np.divide(reduced**2, 2 * curvature, out=decreases, where=curvature > 0)
    return decreases


def proves_infeasible(derivatives: Derivatives, x: Array, multipliers: Array) -> bool:
    """Farkas's lemma. The contradiction must be larger than the feasibility test would forgive."""
    y, sides = usable_multipliers(derivatives.model, multipliers)
    y[0] = 0.0
    forgiven = float(np.abs(y) @ allowed_violation(np.abs(sides)))
    return lagrangian_bound(derivatives, x, y, with_curvature=True) > forgiven
