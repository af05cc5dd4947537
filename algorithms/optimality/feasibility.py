"""The feasibility test: each constraint against the size of its own terms at the point."""

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import Array, largest, norm
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem
from quasiopt.problems.quadratic.derivatives import Derivatives


def resolution(x: Array) -> float:
    """The change in one variable that counts as none. At x = 0 the largest entry counts as 1."""
    return min(tolerances.RESOLUTION * (largest(x) or 1.0), tolerances.COARSEST_RESOLUTION)


def allowed_violation(terms: Array, floor: Array | float = 0.0) -> Array:
    """For constraints with terms of this size."""
    cap = np.maximum(tolerances.ABSOLUTE_VIOLATION, tolerances.ROUNDING * terms)
    return np.asarray(np.minimum(tolerances.RELATIVE_VIOLATION * terms + floor, cap))


def is_feasible(derivatives: Derivatives, x: Array) -> bool:
    """For a quadratic model. Its bounds must hold exactly."""
    model = derivatives.model
    if not ((model.lower <= x) & (x <= model.upper)).all():
        return False
    if model.sets and model.region().distance(x) > allowed_violation(np.array(norm(x))):
        return False
    floor = abs(derivatives.jacobian(x)) @ np.full(x.size, resolution(x))
    allowed = allowed_violation(derivatives.term_sizes(x), floor)
    return bool((model.excess(derivatives.values(x)) <= allowed).all())


def meets_constraints(problem: NonlinearProblem, here: Linearisation) -> bool:
    """The same test for a black box, whose terms are estimated from its gradients."""
    x, constraints = here.x, problem.constraints
    if not is_in_polyhedron(problem.set.linear, x):
        return False
    if not here.violation:
        return True
    sizes = np.nan_to_num(np.abs(here.constraint_gradients), posinf=0.0)
    terms = sizes @ np.abs(x) + np.abs(constraints.sides)
    allowed = allowed_violation(terms, sizes @ np.full(x.size, resolution(x)))
    # Terms that cancel inside a function do not show in its gradient, but they do in its noise.
    return bool((here.constraints <= np.maximum(allowed, here.rounding)).all())


def is_complementary(problem: NonlinearProblem, here: Linearisation, multipliers: Array) -> bool:
    """Whether Σ|λ_j·h_j| ≤ RELATIVE_VIOLATION·|f|, and no feasible point met is that much lower."""
    slack = np.abs(multipliers) @ (np.abs(here.constraints) - here.rounding).clip(0)
    allowed = tolerances.RELATIVE_VIOLATION * abs(here.value) + problem.rounding_error(here)
    is_beaten = problem.has_feasible_point and problem.best.value < here.value - allowed
    return bool(slack <= allowed) and not is_beaten


def rounding_hides_a_side(region: LinearConstraints, x: Array) -> bool:
    """Whether the rounding error of an active row exceeds that row's right-hand side.

    So far from the origin, rows that contradict each other all seem to hold.
    """
    levels, rounding = region.A @ x, tolerances.ROUNDING * (abs(region.A) @ np.abs(x))
    sides = np.array([region.row_lower, region.row_upper])
    is_active = np.abs(levels - sides) <= rounding
    return bool((is_active & (sides != 0) & (np.abs(sides) < rounding)).any())


def is_in_polyhedron(region: LinearConstraints, x: Array) -> bool:
    """The same test, for linear constraints."""
    if not ((region.lower <= x) & (x <= region.upper)).all():
        return False
    levels, sizes = region.A @ x, abs(region.A)
    excess = np.maximum(region.row_lower - levels, levels - region.row_upper)
    floor = sizes @ np.full(x.size, resolution(x))
    return bool((excess <= allowed_violation(sizes @ np.abs(x), floor)).all())
