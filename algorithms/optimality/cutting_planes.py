"""The cutting-plane loop behind both tests of a nonlinear problem.

It asks whether any feasible point is better than the `center` by a `margin`. Every sample gives
cuts that hold all such points. The next sample lies towards the nearest point that meets them all.
The loop ends when that leads to a better point, or when the cuts exclude any.
"""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto

import numpy as np

from quasiopt.algorithms.local.restoration import restore_feasibility
from quasiopt.algorithms.optimality import tolerances
from quasiopt.algorithms.optimality.cuts import SET, Cuts
from quasiopt.framework.oracles.base import in_shape_of
from quasiopt.framework.utils.arrays import EPSILON, Array, norm
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem, Point
from quasiopt.problems.nonlinear.scaling import inherit_derivatives

# None of these can make a point pass. They only decide where samples are taken.
_SAMPLES, _SAMPLES_PER_VARIABLE, _MOST_SAMPLES = 60, 5, 400  # a vertex needs one for each variable
_MOST_TRIALS = 40  # so many points are tried along one ray
# A sample is useful if f rises by 1/32 to 1/2 of the margin, and the search aims at 1/8.
_LEAST_RISE, _AIMED_RISE, _MOST_RISE = 1 / 32, 1 / 8, 1 / 2
# A step that rose too far, or to infinity, is multiplied by these.
_CUTS, _BLIND_CUT = (1e-4, 0.3), 0.1
_CLOSED_BRACKET = 1e-6  # a rise within this share of the step must be a jump
_PENALTY = 2  # a violation costs this·(its multiplier); more than 1 makes the penalty exact
# A normal shorter than 1e-5·‖x‖ lacks digits, so it is lengthened.
_SHORT_NORMAL, _NORMAL_GROWTH = 1e-5, 1e3


class Finding(Enum):
    PASSED = auto()
    BETTER_POINT = auto()  # the incumbent is now better than the center by half the margin
    UNDECIDED = auto()
    UNDEFINED_NEARBY = auto()  # the objective has no value or direction right beside the point
    FLAT = auto()
    RAN_AWAY = auto()


class CuttingPlaneTest(ABC):
    """A subclass sets `margin` and `cuts`, and says which cuts a sample gives.

    Attributes:
        reach: How far the claim extends; see `Cuts.exclude`.
    """

    margin: float
    cuts: Cuts
    reach = math.inf

    def __init__(self, problem: NonlinearProblem, center: Linearisation) -> None:
        self.problem, self.center = problem, center
        self.is_undefined_nearby = False

    @abstractmethod
    def add_sample(self, point: Point) -> None:
        """Add the cuts of a point whose value is finite."""

    @property
    def found_better(self) -> bool:
        gain = self.center.value - self.problem.best.value
        return gain > 0 and gain >= self.margin / 2

    @property
    def objective_size(self) -> float:
        """|f|, or where that is near 0, the value whose usual margin would be this one."""
        return max(abs(self.center.value), self.margin / tolerances.GAP) or 1.0

    @property
    def scales(self) -> Array:
        """How far each variable must move to matter, as measured here."""
        widths = self.problem.set.upper - self.problem.set.lower
        return np.minimum(self.objective_size / self.cuts.derivatives, widths)

    def cut_and_sample(self) -> Finding:
        """The loop itself."""
        for _ in range(min(_SAMPLES + _SAMPLES_PER_VARIABLE * self.center.x.size, _MOST_SAMPLES)):
            if self.found_better:
                break
            step, _, is_excluded = self.cuts.nearest(self.reach)
            if is_excluded:
                return Finding.PASSED
            if step is None:
                break
            known = self.cuts.b.size
            point = self.sample_along(step, self.multipliers())
            if point is not None:
                self.add_sample(point)
            if not (self.cuts.A[known:] @ step > self.cuts.b[known:]).any():
                break  # no new cut forbids the step, so the next one would be the same
        if self.found_better:
            return Finding.BETTER_POINT
        return Finding.UNDEFINED_NEARBY if self.is_undefined_nearby else Finding.UNDECIDED

    def multipliers(self) -> Array:
        """For each constraint: the weight of its cuts."""
        weights = self.cuts.weights
        sources = self.cuts.sources[: weights.size]
        count = self.center.constraints.size
        return np.bincount(sources[sources >= 0], weights[sources >= 0], count).astype(np.float64)

    def sample_along(self, step: Array, multipliers: Array) -> Point | None:
        """The end of the step, or else a point on the way where f has just turned upwards.

        A sample that is farther off would give a weak cut, and a nearer one nothing new.
        """
        problem, center, margin = self.problem, self.center, self.margin
        length, too_short, too_long = 1.0, 0.0, math.inf
        inside, has_restored = None, False
        for _ in range(_MOST_TRIALS):
            point = problem.evaluate_nearest(target := center.x + length * step)
            decrease = center.value - point.value
            if decrease >= margin / 2 and point.violation > 0 and not has_restored:
                has_restored = True
                restore_feasibility(problem, point, self.scales)
            if self.found_better:
                return None
            violations = (point.constraints - center.rounding).clip(0)
            rise = _PENALTY * float(multipliers @ violations) - decrease
            if not rise <= _MOST_RISE * margin or point.violation == math.inf:
                too_long, beyond = length, point
            elif too_long == math.inf or rise >= _LEAST_RISE * margin:
                self._add_normal_of_set(target, point.x)
                return point
            else:
                too_short, inside = length, point
            if too_long <= too_short * (1 + _CLOSED_BRACKET):
                break
            length = math.sqrt(too_short * too_long) if too_short else length * _cut(rise / margin)
        if beyond.value == math.inf:
            self._add_edge_of_domain(beyond.x)
        return beyond if beyond.is_in_domain else inside

    def positive_derivatives(self, derivatives: Array) -> Array:
        """With a likely size in the place of each zero."""
        problem, center = self.problem, self.center
        normals = np.concatenate([problem.set.A, center.constraint_gradients])
        derivatives = inherit_derivatives(derivatives, normals)
        if derivatives.all():
            return derivatives
        scales = problem.guess_scales(center.x) + 1e-100
        largest_effect = float((derivatives * scales).max()) or 1.0
        return np.where(derivatives > 0, derivatives, largest_effect / scales)

    def _add_normal_of_set(self, target: Array, nearest: Array) -> None:
        """A curved set is known by the normals that its projections reveal."""
        region = self.problem.set
        if region.is_polyhedral or norm(target - nearest) <= 4 * EPSILON * norm(nearest):
            return
        for _ in range(2):
            if norm(target - nearest) < _SHORT_NORMAL * norm(nearest):
                target = nearest + _NORMAL_GROWTH * (target - nearest)
                nearest = region.project(target)
        self._add_half_space(target - nearest, nearest)

    def _add_edge_of_domain(self, outside: Array) -> None:
        answer = self.problem.oracle.query(outside)
        normal = in_shape_of(answer.direction, outside)
        self.is_undefined_nearby = not (answer.value == math.inf and normal.any())
        if not self.is_undefined_nearby:
            self._add_half_space(normal, outside)

    def _add_half_space(self, normal: Array, through: Array) -> None:
        slack = max(float(normal @ (through - self.center.x)), 0.0)
        self.cuts.add(normal[None], np.array([slack]), SET)


def largest_derivatives(here: Linearisation, within: float) -> Array:
    """For each variable, among the pieces that are `within` so much of the maximum."""
    return np.asarray(np.abs(here.piece_gradients[here.pieces >= here.value - within]).max(axis=0))


def _cut(rise: float) -> float:
    """What to leave of a step that rose by so many margins, if the rise is quadratic."""
    if not _MOST_RISE < rise < math.inf:
        return _BLIND_CUT
    return min(max(math.sqrt(_AIMED_RISE / rise), _CUTS[0]), _CUTS[1])
