"""The test of the KKT conditions of a quadratic model, for multipliers from any source.

With multipliers y, the reduced gradient is r = ∇f₀ + Σ y_i·∇f_i. Each r_j must cancel beside its
own terms, or else press on a bound. What the slack constraints and bounds could still give,
Σ |y_i|·slack_i + Σ |r_j|·slack_j, must be within the allowed gap.
"""

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.algorithms.optimality.feasibility import resolution
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.problems.quadratic.derivatives import Derivatives
from quasiopt.problems.quadratic.model import Model


def usable_multipliers(model: Model, multipliers: Array) -> tuple[Array, Array]:
    """The multipliers without those on a side that is missing, and the side that each is on."""
    sides = np.where(multipliers > 0, model.high, model.low)
    has_side = np.isfinite(sides)
    usable = np.where(has_side, multipliers, 0.0)
    usable[0] = multipliers[0]
    return usable, np.where(has_side, sides, 0.0)


def is_stationary(derivatives: Derivatives, x: Array, multipliers: Array, gap: float) -> bool:
    """For a feasible x. The objective's multiplier must be 1, and `gap` is the allowed one."""
    model = derivatives.model
    y, sides = usable_multipliers(model, multipliers)
    slackness = float((y * (sides - derivatives.values(x)))[1:].clip(0).sum())
    reduced = y @ derivatives.jacobian(x)
    allowed = allowed_residuals(derivatives, x, y, gap)
    if model.sets:
        return slackness <= gap and _is_fixed_point(model, x, reduced, norm(allowed))
    is_left = np.abs(reduced) > allowed
    slack = np.where(reduced > 0, x - model.lower, model.upper - x)
    return slackness + float(np.abs(reduced[is_left]) @ slack[is_left]) <= gap


def allowed_residuals(derivatives: Derivatives, x: Array, y: Array, gap: float) -> Array:
    """For each variable: the reduced gradient that counts as zero."""
    weights = np.abs(y) * tolerances.MULTIPLIER_STATIONARITY
    weights[0] = tolerances.STATIONARITY
    cancelled = weights @ abs(derivatives.jacobian(x))
    sizes = np.abs(x) + resolution(x) / tolerances.ROUNDING
    rounding = tolerances.ROUNDING * (np.abs(y) @ derivatives.absolute_jacobian(sizes))
    # Along a variable with curvature h > 0, a residual r is worth r²/(2h).
    curvature = derivatives.hessian(y).diagonal().clip(0)
    worthless = np.sqrt(2 * curvature * tolerances.NEWTON_GAIN * gap)
    return np.asarray(cancelled + rounding + worthless)


def _is_fixed_point(model: Model, x: Array, reduced: Array, allowed: float) -> bool:
    """Whether the projected gradient (x − P(x − t·r))/t is within `allowed`, for a short step."""
    if norm(reduced) <= allowed:
        return True
    step = tolerances.PROJECTED_STEP * (norm(x) or resolution(x)) / norm(reduced)
    return norm(model.region().project(x - step * reduced) - x) <= step * allowed
