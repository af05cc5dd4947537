"""Lower bounds on a maximum of ratios N/D, from tangents.

If N − t·D is convex, its tangents are at most zero wherever N/D ≤ t. So if they, the set and the
tangents of the convex constraints have no point in common, the optimal value is above the level t.

That level is then *excluded*. The test tries to exclude f(center) − margin, where the *center* is
the point under test. A *group* is some ratios that share one monotone transform. The convexity of a
user's `Quotient`, and of each constraint with an exact Jacobian, is assumed until an evaluation
contradicts it.
"""

import math
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from quasiopt.algorithms.optimality import tolerances
from quasiopt.algorithms.optimality.cuts import OBJECTIVE, SET, Cuts
from quasiopt.algorithms.optimality.cutting_planes import (
    CuttingPlaneTest,
    Finding,
    largest_derivatives,
)
from quasiopt.algorithms.optimality.declared_convexity import look_convex
from quasiopt.framework.utils.arrays import EPSILON, Array, Mask
from quasiopt.problems.nonlinear.fractions import Aggregate, LinearFractions, Quotient, Tangents
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem, Point
from quasiopt.problems.nonlinear.structure import RatioGroup

# Points at which a declared convexity is tried: shares of the way to random points of the set.
_PROBES = np.append(np.ones(8), np.geomspace(0.5, 1e-3, 8))
_PROBED_SCALES = 10  # along a variable without bounds, they lie within so many scales
_NARROWINGS = 1.0, 0.1, 0.01  # factors on the margin, since a steep transform widens the user's gap
# Lower levels lie margin·4^k below the value, for k < 36, which reaches some 1e12 times the value.
_LEVEL_STEP, _LEVELS = 4.0, 36
_SLACK = 0.5  # a constraint's cuts are relaxed by this·(its rounding error)


class _Sample(NamedTuple):
    """A point, with the tangents there of each group of ratios and of the constraints."""

    x: Array
    tangents: list[Tangents]
    constraints: Array
    normals: Array


class RatioBoundTest(CuttingPlaneTest):
    """Passes if the optimal value is proved to be within `margin` of the center's.

    Attributes:
        bound: The highest level that has been excluded, or −inf.
        is_disproved: Whether the run's evaluations show that some N − t·D is not convex.
    """

    def __init__(
        self, problem: NonlinearProblem, center: Linearisation, groups: list[RatioGroup]
    ) -> None:
        super().__init__(problem, center)
        self.bound, self.is_disproved = -math.inf, False
        self._groups, self._samples = groups, list[_Sample]()
        self._ratios = [float(group.fractions.values(center.x).max()) for group in groups]
        self._is_convex: Mask = ~problem.constraints.is_differenced
        self._least_margin = tolerances.ROUNDINGS_IN_RATIO_GAP * problem.rounding_error(center)
        self.margin = max(self._usual_margin(), self._least_margin, 1e-300)
        derivatives = largest_derivatives(center, within=2 * self.objective_size)
        self.cuts = Cuts(problem.set, center.x, self.positive_derivatives(derivatives))

    def accept(self, found: Aggregate) -> bool:
        """Whether a solver's own multipliers close the gap, for ratios that are known convex.

        They sum the problem up as one ratio and one linear constraint. The test is that the sum of
        those two cuts fails all over the bounds. A tenth of the margin is tried first, for a
        tighter bound.
        """
        center, (_, denominator, _, denominator_gradient) = self.center, found.tangents
        if not abs(denominator_gradient[0] @ (center.x - found.x)) < denominator[0] / 2:
            return False  # D differs by half or more, so the solver ended somewhere else
        slack = found.slack + found.normal @ (found.x - center.x)
        for margin in (self.margin / 10, self.margin):
            level, cuts = center.value - max(margin, self._least_margin), self._no_cuts()
            cuts.add(*self._ratio_cuts(found.tangents, found.x, level, denominator), OBJECTIVE)
            cuts.add(found.normal[None], np.array([slack]), SET)
            # The set's own rows get no weight. The ratio's cut was divided by D, so the other is
            # too. The sizes differ if `add` has dropped a cut that is not finite.
            weights = np.append(np.zeros(len(self.problem.set.A)), [1.0, 1 / denominator[0]])
            if weights.size == cuts.b.size and cuts.exclude(weights):
                self.bound = level
                return True
        return False

    def take_first_samples(self, rng: np.random.Generator) -> None:
        """At the center; and all over the set, if any convexity is only declared."""
        problem, x = self.problem, self.center.x
        self._take_tangents(self.center)
        is_declared = any(isinstance(group.fractions, Quotient) for group in self._groups)
        if not (is_declared or self._is_convex.any()):
            return
        lower, upper = problem.set.enclosing_box
        reach = np.where(np.isfinite(upper - lower), np.inf, _PROBED_SCALES * self.scales)
        low, high = np.maximum(lower, x - reach), np.minimum(upper, x + reach)
        for target in [
            problem.x0,
            *(x + share * (rng.uniform(low, high) - x) for share in _PROBES),
        ]:
            if (point := problem.evaluate_nearest(target)).value < math.inf:
                self._take_tangents(point)

    def seek_lower_bound(self) -> None:
        """Bisect for the highest of some lower levels that the samples so far exclude."""
        self.test_convexity()
        failed, proved = 0, _LEVELS
        while proved - failed > 1 and not self.is_disproved:
            k = (failed + proved) // 2
            gap = self.margin * _LEVEL_STEP**k
            level = self.center.value - gap
            if self._cuts_at(level, self._samples).exclude_by_lp(gap):
                proved, self.bound = k, max(level, self.bound)
            else:
                failed = k
        self.test_convexity()

    def test_convexity(self) -> bool:
        """On all that the run has evaluated. Whatever fails it takes the bound with it."""
        levels = {self.center.value - self.margin, self.bound} - {-math.inf}
        self.is_disproved |= not all(map(self._ratios_look_convex, levels))
        constraints, was_convex = self.problem.constraints, self._is_convex.copy()
        if was_convex.any():
            each, sides = np.eye(was_convex.size)[was_convex], np.abs(constraints.sides[was_convex])
            self._is_convex[was_convex] = look_convex(constraints.log, each, sides)
        holds = not self.is_disproved and bool((self._is_convex == was_convex).all())
        self.bound = self.bound if holds else -math.inf
        return holds

    @override
    def add_sample(self, point: Point) -> None:
        sample = self._take_tangents(point)
        self._add_cuts(self.cuts, sample, self._group_levels(self.center.value - self.margin))

    def run(self) -> Finding:
        """Try to exclude value − margin. Start again whenever a constraint proves not convex."""
        level = self.center.value - self.margin
        self.test_convexity()
        while not self.is_disproved:
            self.cuts = self._cuts_at(level, self._samples[:1])
            finding = self.cut_and_sample()
            if finding is Finding.BETTER_POINT or self.test_convexity():
                self.bound = level if finding is Finding.PASSED else self.bound
                return finding
        return Finding.BETTER_POINT if self.found_better else Finding.UNDECIDED

    def _usual_margin(self) -> float:
        """A share of the value, narrowed until the gap after the user's transform is small too."""
        problem, value = self.problem, self.center.value
        is_linear = problem.set.is_polyhedral and not self.center.constraints.size
        for group in self._groups:
            is_linear &= isinstance(group.fractions, LinearFractions) and not group.transform
        share = tolerances.LINEAR_RATIO_GAP if is_linear else tolerances.CURVED_RATIO_GAP
        seen = problem.transform(value)
        for narrowing in _NARROWINGS:
            margin = narrowing * share * abs(value)
            if seen - problem.transformed_bound(value - margin) <= tolerances.GAP / 2 * abs(seen):
                break
        return margin

    def _ratios_look_convex(self, level: float) -> bool:
        for group, t in zip(self._groups, self._group_levels(level), strict=True):
            if isinstance(quotient := group.fractions, Quotient) and math.isfinite(t):
                # Each logged evaluation is (x, the numerators followed by their one denominator).
                count = quotient.log.values[0][1].size - 1
                differences = np.column_stack([np.eye(count), np.full(count, -t)])
                if not look_convex(quotient.log, differences, np.zeros(count)).all():
                    return False
        return True

    def _take_tangents(self, point: Point) -> _Sample:
        x, normals = point.x, self.center.constraint_gradients
        if self._is_convex.any():
            normals = self.problem.constraints.jacobian(x)
        tangents = [group.fractions.tangents(x) for group in self._groups]
        self._samples.append(sample := _Sample(x, tangents, point.constraints, normals))
        return sample

    def _group_levels(self, level: float) -> list[float]:
        """The level that each group's ratios have, where the objective has this one."""
        pairs = zip(self._groups, self._ratios, strict=True)
        return [group.level(level, near=ratio) for group, ratio in pairs]

    def _no_cuts(self) -> Cuts:
        return Cuts(self.problem.set, self.center.x, self.cuts.derivatives)

    def _cuts_at(self, level: float, samples: list[_Sample]) -> Cuts:
        cuts, levels = self._no_cuts(), self._group_levels(level)
        for sample in samples:
            self._add_cuts(cuts, sample, levels)
        return cuts

    def _add_cuts(self, cuts: Cuts, sample: _Sample, levels: list[float]) -> None:
        first, center = self._samples[0], self.center
        for i, group in enumerate(self._groups):
            # Linear ratios have the same cuts at every sample. Dividing by D at the center puts
            # each cut in the units of its ratio.
            if sample is first or not isinstance(group.fractions, LinearFractions):
                denominators = first.tangents[i].denominators
                cuts.add(
                    *self._ratio_cuts(sample.tangents[i], sample.x, levels[i], denominators),
                    OBJECTIVE,
                )
        if (chosen := self._is_convex).any():
            at_center = sample.constraints + sample.normals @ (center.x - sample.x)
            slack = (_SLACK * center.rounding - at_center).clip(0)
            cuts.add(sample.normals[chosen], slack[chosen], np.flatnonzero(chosen))

    def _ratio_cuts(
        self, tangents: Tangents, x: Array, level: float, divisors: Array
    ) -> tuple[Array, Array]:
        """The tangents at x of (N − level·D)/divisors, as cuts on the step from the center."""
        numerators, denominators, numerator_gradients, denominator_gradients = tangents
        gradients = (numerator_gradients - level * denominator_gradients) / divisors[:, None]
        heights, step = (numerators - level * denominators) / divisors, x - self.center.x
        rounding = 4 * EPSILON * (np.abs(heights) + np.abs(gradients) @ np.abs(step))
        return gradients, gradients @ step - heights + rounding
