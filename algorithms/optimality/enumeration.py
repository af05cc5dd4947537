"""The least value of a small model whose variables all have two values, by trying every point."""

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.framework.utils.arrays import Array, Indices, largest
from quasiopt.problems.quadratic.derivatives import Derivatives
from quasiopt.problems.quadratic.roots import TwoValued

_MOST_VALUES = 2**22  # so many points × functions take about as long as one tabu search


def enumerate_points(derivatives: Derivatives, two_valued: TwoValued) -> tuple[float, Array] | None:
    """A lower bound, inf if no point is feasible, and its point. None if there are too many."""
    model, n = derivatives.model, derivatives.model.size
    functions = np.delete(np.arange(model.count), two_valued.equations)
    if two_valued.variables.size < n or 2**n * functions.size > _MOST_VALUES:
        return None
    # A point is u + v, each with one half of the variables, so a function's values are one table.
    u = _choices(two_valued.values, np.arange(n // 2))
    v = _choices(two_valued.values, np.arange(n // 2, n))
    violations = np.zeros((len(u), len(v)))
    for function in functions[1:].tolist():
        values, rounding = _table(derivatives, function, u, v)
        excess = np.maximum(model.low[function] - values, values - model.high[function])
        violations = np.maximum(violations, excess - rounding)
    # If no point meets the constraints exactly, their data may have been rounded.
    allowed = tolerances.ABSOLUTE_VIOLATION if violations.min() > 0 else 0.0
    values, rounding = _table(derivatives, 0, u, v)
    bounds = np.where(violations > allowed, np.inf, values - rounding)
    i, j = np.unravel_index(bounds.argmin(), bounds.shape)
    return float(bounds[i, j]), u[i] + v[j]


def _choices(values: Array, variables: Indices) -> Array:
    """Every choice for these variables, as rows in which the others are 0."""
    numbers = np.arange(2**variables.size)[:, None]
    bits = (numbers >> np.arange(variables.size)) & 1
    points = np.zeros((len(bits), values.shape[1]))
    points[:, variables] = values[bits, variables]
    return points


def _table(derivatives: Derivatives, function: int, u: Array, v: Array) -> tuple[Array, float]:
    """The function at each u_i + v_j, and its rounding error."""
    weights = derivatives.model.only(function)
    hessian, linear = derivatives.dense_hessian(weights), weights @ derivatives.model.linear
    at_u, at_v = (np.vecdot(points, points @ hessian / 2 + linear) for points in (u, v))
    values = at_u[:, None] + at_v + u @ hessian @ v.T
    return values, tolerances.CANCELLED * largest(values)
