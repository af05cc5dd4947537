"""The test that a black box answers alike each time. If it does not, nothing can be verified."""

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.framework.oracles.base import Answer
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.nonlinear.problem import NonlinearProblem, Point

_QUERIES = 3  # a user's oracle is asked so often, since a random choice may well repeat once


def is_repeatable(problem: NonlinearProblem, point: Point) -> bool:
    """For the objective and the constraints, at a point that has been evaluated."""
    x, oracle = point.x, problem.oracle
    if oracle.is_sampled:
        return False
    if problem.objective.is_opaque and not oracle.epsilon:
        first, *others = (_exact_part(problem, oracle.query(x)) for _ in range(_QUERIES))
        if not all(_are_alike(first, other) for other in others):
            return False
    pieces = [problem.objective.values(x) for _ in range(2)]
    as_before = not point.pieces.size or _are_alike(point.pieces, pieces[0])
    return (
        as_before
        and _are_alike(*pieces)
        and _are_alike(point.constraints, problem.constraints.values(x))
    )


def _exact_part(problem: NonlinearProblem, answer: Answer) -> Array:
    """What must repeat: not declared errors, nor finite differences, which adapt their steps."""
    direction = () if problem.objective.is_differenced else np.ravel(answer.direction)
    noise = () if answer.noise is None or problem.oracle.noise_bound else answer.noise
    return np.hstack([answer.value, direction, noise])


def _are_alike(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if (first == second).all():
        return True
    return not (np.abs(first - second) > tolerances.REPEATABLE * np.abs(first).max()).any()
