"""Feasibility restoration for a nonlinear problem: Newton's method with steps of least norm.

Each step is the shortest d, in scaled variables, with h_j + ∇h_j·d ≤ 0 and x + d in the set.
"""

import math

import numpy as np
from attrs import evolve

from quasiopt.algorithms.local.sqp_subproblem import constraint_slack
from quasiopt.framework.oracles.differences import noise_along
from quasiopt.framework.subproblems.least_distance import shortest
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem, Point

_MOST_STEPS = 12  # near the constraints, each step doubles the digits
_SHRINKING = 0.9  # the method is stuck if a step is longer than this·(the last)
_TINY_STEP = 1e-9  # rounding can be the cause only if that scaled step is this short
_NOISE_MARGIN = 4  # a constraint may then be violated by this·(its measured noise)


def restore_feasibility(problem: NonlinearProblem, point: Point, scales: Array) -> Point | None:
    """A feasible point near `point`, or None. The problem keeps it if it is the best."""
    last_length = math.inf
    for _ in range(_MOST_STEPS):
        if point.value == math.inf or not (here := problem.linearise(point)).is_finite:
            return None
        if here.is_feasible:
            return here
        if (step := _shortest_step(problem, here, scales)) is None:
            return None
        if norm(step) > _SHRINKING * last_length:
            is_tiny = last_length <= _TINY_STEP
            return _accept_within_noise(problem, here, scales * step) if is_tiny else None
        point, last_length = problem.evaluate_nearest(here.x + scales * step), norm(step)
    return None


def _shortest_step(problem: NonlinearProblem, here: Linearisation, scales: Array) -> Array | None:
    region, x, axes = problem.set, here.x, np.diag(scales)
    normals = np.vstack([here.constraint_gradients * scales, region.A * scales, axes, -axes])
    slack = [constraint_slack(here), region.slack(x), region.upper - x, x - region.lower]
    return shortest(normals, np.concatenate(slack)).u


def _accept_within_noise(problem: NonlinearProblem, here: Linearisation, d: Array) -> Point | None:
    """Terms that cancel inside a constraint leave more rounding than its gradient suggests."""
    reach = np.abs(d) + _NOISE_MARGIN * problem.resolution(here.x)
    noise = noise_along(problem.constraints.values, here.x, reach)
    here = evolve(here, rounding=here.rounding + _NOISE_MARGIN * noise)
    if not here.is_feasible:
        return None
    problem.offer(here)
    return here
