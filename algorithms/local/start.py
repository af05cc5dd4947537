"""Points from which a search on a nonlinear problem can begin."""

import math

import numpy as np

from quasiopt.framework.oracles.base import in_shape_of
from quasiopt.framework.oracles.inexact import random_direction
from quasiopt.framework.utils.arrays import Array, unit
from quasiopt.framework.utils.errors import UnusableStart
from quasiopt.problems.nonlinear.problem import NonlinearProblem, Point

_DISTANCES = np.geomspace(1e-2, 1e3, 200)  # a usable start is sought at these scaled distances
# A start is moved by these scaled distances. The longest leaves even a third-order saddle.
_NUDGES = np.geomspace(1e-2, 1e-8, 4)


def usable_start(problem: NonlinearProblem, rng: np.random.Generator) -> Point:
    """The start, or a point near it if the oracle gives no guidance there."""
    x, scales, fault = problem.x0, problem.guess_scales(problem.x0), ""
    for attempt, distance in enumerate(_DISTANCES):
        point = problem.evaluate(x)
        if point.value < math.inf:
            here = problem.linearise(point)
            if not np.isnan(here.gradient).any():
                return here
        else:
            answer = problem.oracle.query(x)
            if not attempt and math.isnan(answer.value):
                raise UnusableStart("the objective is NaN at x0; start inside its domain")
            way_back = unit(in_shape_of(answer.direction, x))
            if answer.value == math.inf and way_back is not None and way_back.any():
                return point
            fault = fault or "the objective is +inf"
        fault = fault or "the direction (jac) is NaN"
        direction = random_direction(x.size, rng)
        direction = np.abs(direction) if attempt % 2 else direction  # domains are often x > 0
        x = problem.set.project(problem.x0 + distance * scales * direction)
    raise UnusableStart(f"{fault} at x0 and at every point tried near it; start inside its domain")


def nudge(
    problem: NonlinearProblem, point: Point, scales: Array, rng: np.random.Generator
) -> Point:
    """A random point of the domain nearby, from which a search does not stay on a saddle."""
    direction = scales * inward_signs(problem, point.x, rng)
    for distance in _NUDGES:
        if (moved := problem.evaluate_nearest(point.x + distance * direction)).is_in_domain:
            return moved
    return point


def inward_signs(problem: NonlinearProblem, x: Array, rng: np.random.Generator) -> Array:
    """Random signs, of sizes that differ a little, which lead inside where x is on a bound."""
    return turn_inward(problem, x, random_signs(x.size, rng))


def random_signs(size: int, rng: np.random.Generator) -> Array:
    """Their sizes lie between ½ and 1, so that no sum of them cancels exactly."""
    return np.asarray(rng.choice([-1.0, 1.0], size) * rng.uniform(0.5, 1, size))


def turn_inward(problem: NonlinearProblem, x: Array, direction: Array) -> Array:
    """With each entry reversed that would cross a bound that x is on."""
    direction = np.where(x >= problem.set.upper, -np.abs(direction), direction)
    return np.where(x <= problem.set.lower, np.abs(direction), direction)
