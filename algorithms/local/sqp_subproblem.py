"""The quadratic subproblem of SQP, for a maximum of pieces f_i under constraints h_j ≤ 0:

    minimise  max_i (f_i + ∇f_i·d) + ½·‖L⁻¹d‖²   subject to  h_j + ∇h_j·d ≤ 0,  x + d in the set.

L·Lᵀ stands for the inverse Hessian of the Lagrangian. In u = L⁻¹d this is the projection of a point
onto a polyhedron, which Lawson and Hanson's least-distance method solves with orthogonal factors.

With several pieces the textbook adds a variable t ≥ each of them, and minimises t + ½‖u‖². That is
no projection, since t has no curvature. So t = max f + depth·s, and the objective is
½‖u‖² + ½(s + depth)². For a large `depth` the added curvature hardly changes the step.
"""

import math

import numpy as np
from attrs import frozen

from quasiopt.framework.subproblems.least_distance import shortest
from quasiopt.framework.utils.arrays import Array, Mask
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet
from quasiopt.problems.nonlinear.problem import Linearisation

_RELAXATIONS = (1.0, 0.5, 0.1, 1e-2, 1e-4)  # a step tries to remove these shares of a violation
_OVERSHOOT = 0.25  # a constraint may stay violated by this·(its rounding error)
_ONE_PIECE = np.ones(1)


@frozen(eq=False)
class Step:
    """The subproblem's answer.

    Attributes:
        d, u: The step, and the same in the variables L⁻¹d.
        weights: The pieces' multipliers, which sum to 1.
        multipliers: The constraints'.
        active: Which of all the subproblem's inequalities bind.
    """

    d: Array
    u: Array
    weights: Array
    multipliers: Array
    active: Mask


def solve_subproblem(
    region: FeasibleSet, here: Linearisation, L: Array, most_gain: float, likely: Mask | None
) -> Step | None:
    """None if it breaks down. `most_gain` is depth², and `likely` is an earlier `active`."""
    x, bounds, piece_count = here.x, region.bounds, here.pieces.size
    # The inequalities on u, in this order: bounds, constraints, the set's others, and pieces.
    normals, slack = L[bounds.variables] * bounds.signs[:, None], bounds.slack(x)
    if here.constraints.size or not region.is_box:
        normals = np.concatenate([normals, here.constraint_gradients @ L, region.A @ L])
        slack = np.concatenate([slack, constraint_slack(here), region.slack(x)])
    gradients = here.piece_gradients @ L
    unconstrained = -gradients[0]
    if piece_count > 1:
        depth = math.sqrt(most_gain)
        level_column = np.repeat([0.0, -depth], [len(normals), piece_count])
        normals = np.column_stack([np.vstack([normals, gradients]), level_column])
        slack = np.concatenate([slack, here.value - here.pieces])
        unconstrained = np.append(np.zeros(x.size), -depth)

    if (found := _project(unconstrained, normals, slack, likely)) is None:
        return None
    u, multipliers = found[0][: x.size], found[1]
    d, active, bound_count = L @ u, multipliers > 0, bounds.variables.size
    is_reached = active[:bound_count]
    reached = bounds.variables[is_reached]
    d[reached] = bounds.values[is_reached] - x[reached]  # exactly
    weights = multipliers[-piece_count:] if piece_count > 1 else _ONE_PIECE
    total = float(weights.sum()) or 1.0
    of_constraints = multipliers[bound_count : bound_count + here.constraints.size]
    return Step(d, u, weights / total, of_constraints / total, active)


def constraint_slack(here: Linearisation) -> Array:
    """The right sides in ∇h_j·d ≤ −h_j. A tiny slack keeps the halves of an equation apart."""
    return _OVERSHOOT * here.rounding - here.constraints


def _project(
    point: Array, normals: Array, slack: Array, likely: Mask | None
) -> tuple[Array, Array] | None:
    """The u nearest to `point` with normals·u ≤ slack, and the multipliers.

    If the linearised constraints conflict, their violation need only shrink.
    """
    levels = normals @ point
    if not math.isfinite(levels.sum() + point @ point):
        return None
    for share in _RELAXATIONS:
        relaxed = np.maximum(slack, share * slack)
        found = shortest(normals, relaxed - levels, likely)
        if found.u is not None:
            return point + found.u, found.weights
        if slack.min() >= 0:
            break
    return None
