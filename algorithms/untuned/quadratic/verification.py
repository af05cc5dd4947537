"""LPs on the linearised problem, which test a point and trust nothing that the search reported."""

import numpy as np

from quasiopt.framework.arrays import Array
from quasiopt.framework.errors import EmptySetError, SolverError
from quasiopt.framework.solvers.constraints import LinearConstraints
from quasiopt.framework.solvers.lp import LinearProgram
from quasiopt.problems.quadratic.model import Model

TOLERANCE = 1e-6


def is_feasible(model: Model, v: Array, units: Array) -> bool:
    """Each row is within 1e-6 of its bounds, and within 1e-7 of its own scale.

    The first test is waived for a row so large that rounding alone could fail it.
    """
    rows = model.rows(v)
    scales = (
        np.abs(model.jacobian(v)) @ np.maximum(units, np.abs(v))
        + np.abs(model.jacobian(units)) @ units
    )
    excess = np.maximum(model.low - rows, rows - model.high)
    return bool((excess <= np.minimum(1e-7 * scales, np.maximum(TOLERANCE, 1e-14 * scales))).all())


def criticality(model: Model, v: Array, units: Array) -> float:
    """The most that the linearised problem gains within one unit of v, relative to its slopes.

    It is 0 exactly at a point with KKT multipliers.
    """
    units = np.maximum(units, np.abs(v))
    jacobian, rows = model.jacobian(v) * units, model.rows(v)
    steps = (np.maximum((model.lower - v) / units, -1), np.minimum((model.upper - v) / units, 1))
    reach = np.abs(jacobian).sum(axis=1)
    low, high = np.minimum(model.low - rows, 0), np.maximum(model.high - rows, 0)
    near = (low > -reach) | (high < reach)
    # A little room keeps rows that are dependent but for rounding from blocking every move.
    low, high = (low - 1e-11 * reach)[near], (high + 1e-11 * reach)[near]
    try:
        program = LinearProgram(LinearConstraints(jacobian[near], low, high, *steps), unit=1.0)
        gain = -float(jacobian[0] @ program.solve(jacobian[0]).x)
    except (SolverError, EmptySetError):
        return np.inf
    curvature = np.abs(model.hessian(np.eye(1, len(rows))[0])) @ (np.abs(v) + 1e-3 * units)
    return max(gain, 0.0) / (float((np.abs(model.linear[0]) + curvature) @ units) or 1.0)


def restored(model: Model, v: Array) -> Array:
    """A nearly feasible point, mended by the shortest steps that meet the linearised rows."""
    best = v = np.clip(v, model.lower, model.upper)
    for _ in range(6):
        if (size := model.violation(v)) <= 1e-13:
            break
        jacobian, rows = model.jacobian(v)[1:], model.rows(v)[1:]
        room = np.r_[model.upper - v, v - model.lower]
        sides = (model.low[1:] - rows - 1e-14, model.high[1:] - rows + 1e-14)
        steps = LinearConstraints(
            np.hstack([jacobian, -jacobian]), *sides, np.zeros(room.size), room
        )
        try:
            up, down = np.split(
                LinearProgram(steps, max(size, 1e-9)).solve(np.ones(room.size)).x, 2
            )
        except (SolverError, EmptySetError):
            break
        v = np.clip(v + up - down, model.lower, model.upper)
        best = min(best, v, key=model.violation)
    return best
