"""Makes a nearly optimal point and its multipliers exact enough to serve as a certificate.

An interior-point method leaves a trace of the barrier in every multiplier, and no variable quite on
its bound. The optimality test judges each variable by its own terms, and needs those traces gone.
"""

import numpy as np

from quasiopt.algorithms.local.quadratic.search import Search
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.utils.arrays import Array, Mask, Matrix, largest
from quasiopt.framework.utils.errors import EmptySetError, OutOfTime, SolverError
from quasiopt.framework.utils.sparse import to_csr
from quasiopt.problems.quadratic.derivatives import Derivatives

# For the presolved model, whose variables, gradients and multipliers are near 1.
_STEPS = 8  # each Newton step gains several digits, if the active set is right
# Σ takes these values for an active constraint, a held variable and the rest.
_ACTIVE, _HELD, _INACTIVE = 1e8, 1e20, 1e-30
_DAMPINGS = 1e-11, 1e-8, 1e-6, 1e-3  # the least of these that makes the system definite is used
_TRACE = 1e-13  # after a linear solve, an entry with |v_j| ≤ this·‖v‖∞ counts as 0
_WIDENING = 1e-11  # rows are widened by this·(their range), to keep nearly dependent ones apart
_NEARLY_ZERO = 1e-7  # a sum below this·(its terms) was meant to be 0
_PASSES = 2  # the second removes the first one's error
_LSQR_TOLERANCE = 1e-12


def without_traces(vector: Array, at_least: float = 0.0) -> Array:
    """With 0 for each entry that is only rounding beside the largest, or beside `at_least`."""
    return np.where(np.abs(vector) > _TRACE * max(largest(vector), at_least), vector, 0.0)


def active_multipliers(derivatives: Derivatives, v: Array, multipliers: Array) -> Array:
    """With 0 for each inequality whose multiplier is smaller than its slack."""
    model, values = derivatives.model, derivatives.values(v)
    slack = np.where(multipliers > 0, model.high - values, values - model.low)
    is_active = (np.abs(multipliers) > slack) | (model.low == model.high)
    is_active[0] = True
    return np.where(is_active, multipliers, 0.0)


def solve_active_set(search: Search, v: Array, multipliers: Array) -> tuple[Array, Array]:
    """Newton's method on the KKT equations of the constraints and bounds that are active.

    A little regularisation keeps the answer near the given one where it is not unique. A bound or
    a constraint that becomes violated joins the set, and one whose multiplier changes sign leaves
    it.
    """
    derivatives, model = search.derivatives, search.model
    system = search.factorisation.system(derivatives)
    y = active_multipliers(derivatives, v, multipliers)
    for step in range(_STEPS):
        jacobian = derivatives.jacobian(v)
        reduced = y @ jacobian
        bounds = np.where(reduced > 0, model.lower, model.upper)
        # At first a trace of the barrier may keep a variable off the bound that it presses on.
        is_held = np.abs(v - bounds) <= (0.0 if step else np.abs(reduced))
        v = np.where(is_held, bounds, v)

        values = derivatives.values(v)
        is_upper = np.where(y == 0, values > model.high, y > 0)
        is_active = (y != 0) | (model.excess(values) > 0) | (model.low == model.high)
        is_active[0] = False
        errors = np.where(is_active, np.where(is_upper, model.high, model.low) - values, 0.0)

        system.assemble(jacobian, y, np.where(is_active, _ACTIVE, _INACTIVE))
        if not any(system.factorise(np.where(is_held, _HELD, damping)) for damping in _DAMPINGS):
            break
        dv, dy = system.solve(np.where(is_held, 0.0, -reduced), errors)
        v = np.where(is_held, v, v + dv).clip(model.lower, model.upper)
        y = y + np.where(is_active, dy, 0.0)
        has_right_sign = (y > 0) == is_upper
        y = np.where(is_active & ~has_right_sign & (model.low < model.high), 0.0, y)
    return without_traces(v, 1.0).clip(model.lower, model.upper), without_traces(y)


def snap_and_restore(search: Search, v: Array, nearness: float) -> Array:
    """Put each variable that is so near to a bound or to 0 on it, and let the others make up.

    They take the shortest Newton steps that meet the equations, and any violated constraint.
    """
    derivatives, model = search.derivatives, search.model
    for target in (model.nearest_to_zero(), model.lower, model.upper):
        v = np.where(np.abs(v - target) <= nearness, target, v)
    system, is_active = search.factorisation.system(derivatives), model.low == model.high
    for _ in range(_STEPS):
        values = derivatives.values(v)
        errors = values.clip(model.low, model.high) - values
        if (np.abs(errors) <= _TRACE * derivatives.term_sizes(v)).all():
            break
        is_active = is_active | (errors != 0)
        is_held = (v == 0) | (v == model.lower) | (v == model.upper)
        sigma = np.where(is_active, _ACTIVE, _INACTIVE)
        system.assemble(derivatives.jacobian(v), np.zeros(model.count), sigma)
        if not system.factorise(np.where(is_held, _HELD, _DAMPINGS[-1])):
            break
        step, _ = system.solve(np.zeros(v.size), errors)
        v = np.where(is_held, v, without_traces(v + step, 1.0)).clip(model.lower, model.upper)
    return v


def multipliers_by_lp(derivatives: Derivatives, v: Array, scales: Array) -> Array | None:
    """The duals of the linearised problem, within a box of ±max(scales, |v|) round v."""
    model, values = derivatives.model, derivatives.values(v)
    sizes = np.maximum(scales, np.abs(v))
    jacobian = to_csr(derivatives.jacobian(v) * sizes)
    cost = jacobian[[0]].toarray()[0]
    reach = abs(jacobian) @ np.ones(v.size)
    low, high = np.minimum(model.low - values, 0), np.maximum(model.high - values, 0)
    is_near = (low > -reach) | (high < reach)
    steps = LinearConstraints(
        jacobian[is_near],
        (low - _WIDENING * reach)[is_near],
        (high + _WIDENING * reach)[is_near],
        ((model.lower - v) / sizes).clip(-1, 0),
        ((model.upper - v) / sizes).clip(0, 1),
    )
    multipliers = model.only(0)
    try:
        if cost.any():
            multipliers[is_near] = -LinearProgram(steps, unit=1.0).solve(cost).duals
    except OutOfTime:
        raise
    except (SolverError, EmptySetError):
        return None
    return multipliers


def cancel_exactly(matrix: Matrix, vector: Array, wanted: Mask | None = None) -> Array:
    """A nearby vector with the same zeros, for which each nearly zero entry of matrix·vector is 0.

    Only the `wanted` entries are looked at. Each entry of the vector changes by a small share of
    itself, so its sign stays.
    """
    from scipy.sparse.linalg import lsqr

    matrix = to_csr(matrix)
    terms = abs(matrix) @ np.abs(vector)
    chosen = (np.abs(matrix @ vector) <= _NEARLY_ZERO * terms) & (terms > 0)
    rows = np.flatnonzero(chosen if wanted is None else chosen & wanted)
    relative = matrix[rows] / terms[rows, None]
    for _ in range(_PASSES if rows.size else 0):
        addends = relative * vector
        sums = addends @ np.ones(vector.size)
        shares = lsqr(addends, sums, _TRACE, atol=_LSQR_TOLERANCE, btol=_LSQR_TOLERANCE)[0]
        vector = vector * (1 - shares)
    return vector
