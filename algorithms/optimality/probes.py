"""What values near a point show of a black box: its noise, its scale, and whether it is smooth."""

import math
from typing import NamedTuple

import numpy as np

from quasiopt.framework.utils.arrays import EPSILON, Array, Mask
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem, Point

_GROWTH = 8.0  # a step is multiplied by this while the value has not changed at all
_MOST_GROWTHS = 13  # so many lead from the resolution of x to about 1% of x
_STEP_AT_ZERO = 1e-20  # a variable that has always been 0 has the resolution this·(its scale)
# A jump is not rounding, so only these shares of the values' range may count as noise.
_JUMP, _DISTANT_JUMP = 1e-4, 1e-12  # right at the resolution of x, and farther off

_FIRST_LENGTH, _LONGEST = 0.1, 1e9  # a probe's first and greatest length, in scaled variables
_MOST_TRIALS = 30
_ENOUGH = 1e-2  # a probe is long enough once f changes by this·(the wanted change)
_AIM_SHORTENING, _AIM_LENGTHENING = 0.1, 0.3  # shares of the wanted change, if f is quadratic
_CUTS, _BLIND_CUT, _MOST_LENGTHENING = (1e-4, 0.3), 0.1, 30.0  # factors on a probe's length

_GLANCE = 1e-4  # a smooth function is linear over this share of a probe
_STRAIGHT = 1e-2  # there its tangent may be off by this share of the change,
_NOISES = 8  # plus this·noise


def rounding_change(
    problem: NonlinearProblem, center: Linearisation, roundings: float, direction: Array
) -> float:
    """How much f changes when x, or f itself, is off by so many rounding errors.

    The gradient gives one estimate. Where f is the small difference of large terms, trying it gives
    a larger one. `direction` has the variables' scales, and signs that lead into the set.
    """
    error = problem.rounding_error(center) if center.is_finite else EPSILON * abs(center.value)
    resolution = problem.resolution(center.x)
    step = np.where(resolution > 0, np.sign(direction) * resolution, _STEP_AT_ZERO * direction)
    for growths in range(_MOST_GROWTHS):
        near = problem.evaluate_nearest(center.x + _GROWTH**growths * roundings * step)
        if change := abs(near.value - center.value):
            spread = problem.highest - center.value
            if growths:  # f is 0 all round, so this is one step of its own rounding
                return max(roundings * error, min(roundings * change, _DISTANT_JUMP * spread))
            return max(roundings * error, min(change, _JUMP * spread))
        if center.value:  # its own rounding hides the change
            break
    return roundings * error


class Probe(NamedTuple):
    """No `point` if the set, or the domain if `is_undefined`, allows no step that way."""

    point: Point | None
    is_undefined: bool


def probe(problem: NonlinearProblem, center: Point, direction: Array, wanted: float) -> Probe:
    """A point along `direction` where f differs by up to `wanted`, or the farthest one tried."""
    length, found, last = _FIRST_LENGTH, None, center.x
    has_shortened = is_undefined = False
    for _ in range(_MOST_TRIALS):
        x = problem.set.project(center.x + length * direction)
        if found is not None and np.array_equal(x, last):  # the set ends here
            break
        point, last = problem.evaluate(x), x
        change = abs(point.value - center.value)
        if not point.is_in_domain or change > wanted > 0:
            if found is not None or problem.best is point:  # which ends the test
                break
            fitted = math.sqrt(_AIM_SHORTENING * wanted / change) if 0 < change < math.inf else None
            length *= _BLIND_CUT if fitted is None else min(max(fitted, _CUTS[0]), _CUTS[1])
            has_shortened, is_undefined = True, change == math.inf
            continue
        found = point if (x != center.x).any() else None
        if has_shortened or change > _ENOUGH * wanted or length > _LONGEST:
            break
        fitted = math.sqrt(_AIM_LENGTHENING * wanted / change) if change else _GROWTH
        length *= min(fitted, _MOST_LENGTHENING)
    return Probe(found, is_undefined and found is None)


def find_straight(
    problem: NonlinearProblem, center: Linearisation, far: Point, noise: float
) -> tuple[Mask, Mask]:
    """For which pieces, and which constraints, the gradient holds a little way towards `far`.

    It does not on a kink, where differences blend the two sides, or if its length is wrong.
    """
    whole = far.x - center.x
    near = problem.evaluate_nearest(center.x + _GLANCE * whole)

    def holds(values: list[Array], gradients: Array, noise: Array | float) -> Mask:
        at_center, at_near, at_far = values
        error = np.abs(at_near - at_center - gradients @ (near.x - center.x))
        change = np.abs(at_far - at_center) + np.abs(gradients @ whole)
        return np.asarray(error <= _STRAIGHT * _GLANCE * change + noise)

    points = center, near, far
    pieces = holds([one.pieces for one in points], center.piece_gradients, _NOISES * noise)
    constraints = holds(
        [one.constraints for one in points], center.constraint_gradients, center.rounding
    )
    # Only a single piece may have quasi-subgradients. Others with a Jacobian are taken at its word.
    are_exact = center.pieces.size > 1 and not problem.objective.is_differenced
    return pieces | are_exact, constraints | ~problem.constraints.is_differenced
