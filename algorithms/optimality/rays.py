"""The proof that a quadratic model is unbounded: a ray x + t·d of feasible points.

Along it each function is f(x) + t·∇f(x)·d + t²·dᵀHd/2. Neither term may move a constraint towards
a side that it has, and the leading term of the objective must be negative.
"""

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.quadratic.derivatives import Derivatives


def is_ray(derivatives: Derivatives, x: Array, direction: Array) -> bool:
    """For a feasible x."""
    model, sizes = derivatives.model, np.abs(direction)
    first_order = _sign(
        derivatives.jacobian(x) @ direction, derivatives.absolute_jacobian(x) @ sizes
    )
    second_order = _second_order_signs(derivatives, direction)
    rises = np.concatenate([(first_order > 0) | (second_order > 0), direction > 0])
    decreases = np.concatenate([(first_order < 0) | (second_order < 0), direction < 0])
    low, high = model.all_bounds()
    is_blocked = (rises & np.isfinite(high)) | (decreases & np.isfinite(low))
    leading = second_order[0] or first_order[0]
    return bool(leading < 0 and not is_blocked.any() and not model.sets)


def _second_order_signs(derivatives: Derivatives, direction: Array) -> Array:
    model = derivatives.model
    left, right = direction[model.left], direction[model.right]
    signs = np.zeros(model.count)
    signs[: model.quadratic_count] = _sign(
        model.forms.values(left, right), model.forms.absolute_values(np.abs(left), np.abs(right))
    )
    return signs


def _sign(sums: Array, terms: Array) -> Array:
    """0 for a sum that rounding accounts for."""
    return np.where(np.abs(sums) > tolerances.ROUNDING * terms, np.sign(sums), 0.0)
