"""The optimality test of any objective, from values and gradients sampled round the point.

The *center* c is the point under test, and the *margin* is the gain in f that is to be ruled out.
A sample y with gradient g gives the cut g·d ≤ error − margin on the step d from c, where
error = |f(y) + g·(c − y) − f(c)|. The point passes if the cuts leave no step d: then a convex
combination of nearby gradients, each nearly exact at the center, all but vanishes. That is the
stopping test of bundle methods and of gradient sampling.

The claim reaches as far as it takes each variable to change the objective by its own size. For a
convex function it is a proof, and otherwise evidence.

The objective is the maximum of its *pieces*, and is *single* if there is just one, which may then
hide kinks. A *probe* is a far sample that shows the scale of f. The *noise* is the change in f from
one rounding error.
"""

import math

import numpy as np
from attrs import evolve
from typing_extensions import override

from quasiopt.algorithms.local.start import random_signs, turn_inward
from quasiopt.algorithms.optimality import tolerances
from quasiopt.algorithms.optimality.curvature import seek_negative_curvature
from quasiopt.algorithms.optimality.cuts import OBJECTIVE, Cuts
from quasiopt.algorithms.optimality.cutting_planes import (
    CuttingPlaneTest,
    Finding,
    largest_derivatives,
)
from quasiopt.algorithms.optimality.feasibility import resolution, rounding_hides_a_side
from quasiopt.algorithms.optimality.gaps import varying_size
from quasiopt.algorithms.optimality.probes import find_straight, probe, rounding_change
from quasiopt.framework.oracles.differences import noise_along
from quasiopt.framework.utils.arrays import EPSILON, Array, Mask, largest
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem, Point

_PROBED_CHANGE = 0.1  # a probe aims to change f by this·|f|
_OVERSTATED = 4  # a gradient that predicts over this·(a probe's change in f) is scaled down
_RECALLED = 10  # an earlier subgradient is used if its error at the center is at most this·margin
_INNER = 0.9  # a direction's length is measured at this share of the way to a sample
_LENGTH_ERROR = 1.1  # the factor within which that length is taken to be a true gradient's
_CLEAR_RISE = 10  # that measurement needs a rise of this·noise
_KINK_STEP, _KINK_ERROR = 30, 3  # off a kink, moves worth 30·noise are predicted to 3·noise
_RETREATS, _RETREAT = 3, 8  # a sample on a kink moves 8 times as far out, up to 3 times
_LEAST_SCALE = 1e-12  # a scale is at least this·|x_j|, or else no probe would move x_j
_STEP_BACK = 1e-8  # a move of this·(x − x₀) is long enough to change how x is rounded
# A variable on a plateau is tried at x₀ + t·(x − x₀) for each of these t.
_SHARES_KEPT = 0.5, 0.1, 1e-2, 1e-3, 1e-4, 0.0
_NOISE_STEP = 1e3  # the noise is measured within moves that change f by this·margin
_ERROR_PER_NOISE, _MOST_ERROR = 100, 1e-2  # differences are off by min(100·noise/margin, 0.01)


class GradientSamplingTest(CuttingPlaneTest):
    """See the module.

    Attributes:
        is_smooth: Whether the gradients at the center predict the values beside it.
    """

    def __init__(
        self,
        problem: NonlinearProblem,
        center: Linearisation,
        scales: Array,
        gain: float,
        noise: float,
        rng: np.random.Generator,
    ) -> None:
        """`gain` is the relative margin. `noise` is that of f, if the caller knows of any, or 0.

        `scales` are a guess. A wrong one makes the test slower or stricter, and never laxer.
        """
        super().__init__(problem, center)
        self._rng, self._is_single = rng, center.pieces.size == 1
        self._may_blend_kinks = self._is_single and problem.objective.is_differenced
        signs = random_signs(center.x.size, rng)
        scales = np.maximum(scales, _LEAST_SCALE * np.abs(center.x))
        self._directions = [scales * turn_inward(problem, center.x, s) for s in (signs, -signs)]

        roundings = tolerances.ROUNDINGS
        if self._may_blend_kinks:
            roundings = tolerances.ROUNDINGS_WITH_DIFFERENCES
        change = rounding_change(problem, center, roundings, self._directions[0])
        self._least_margin = max(change, roundings * noise)
        self._noise = self._least_margin / roundings
        size = varying_size(center.value, problem.highest - center.value)
        self.margin = max(gain * size, self._least_margin)
        # The size of f is raised, if need be, to that of which the margin is the share `gain`.
        self._size, self.is_smooth = self.margin / gain, not self._is_single
        self._length_factor, self._sample_count = 1.0, 0
        derivatives = self.positive_derivatives(largest_derivatives(center, self._size))
        self.cuts = Cuts(problem.set, center.x, derivatives)

    def run(self) -> Finding:
        finding = self._sample()
        return Finding.RAN_AWAY if finding is Finding.PASSED and self._has_run_away() else finding

    def _sample(self) -> Finding:
        problem, center = self.problem, self.center
        probes = [probe(problem, center, d, _PROBED_CHANGE * self._size) for d in self._directions]
        if self.found_better:
            return Finding.BETTER_POINT
        if not (far := [one.point for one in probes if one.point is not None]):
            is_undefined = any(one.is_undefined for one in probes)
            if is_undefined:
                return Finding.UNDEFINED_NEARBY
            return Finding.PASSED if self._is_only_point() else Finding.UNDECIDED
        spread = max(problem.highest - center.value, *(abs(p.value - center.value) for p in far))
        if not spread:
            return Finding.FLAT
        self._set_margin_and_reach(spread)
        at_probe = problem.linearise(far[0])
        self._measure_derivatives(at_probe)
        self._add_first_cuts(far)

        finding = self.cut_and_sample()
        if finding is not Finding.PASSED:
            return finding
        if self._may_hide_a_valley():
            return Finding.UNDECIDED
        if self.is_smooth:
            seek_negative_curvature(self, far[0].x - center.x, self._rng)
        self._leave_plateau(at_probe)
        return Finding.BETTER_POINT if self.found_better else Finding.PASSED

    def _set_margin_and_reach(self, spread: float) -> None:
        """`spread` is the largest change in value that has been seen."""
        margin = min(self.margin, tolerances.VARYING_SHARE * spread)
        # With an oracle's declared ε, no search can promise more than that.
        self.margin = max(margin, self._least_margin, self.problem.oracle.epsilon, 1e-300)
        # Where f is the small difference of large terms, a long way off can still be better.
        terms = float(np.abs(self.center.gradient) @ np.abs(self.center.x))
        self.reach = max(self._size, terms) if terms < math.inf else self._size

    def _leave_plateau(self, far: Linearisation) -> None:
        """Move back towards the start those variables that have ceased to affect f.

        A long step can saturate an exponential, and then every gradient nearby is 0 in them.
        """
        x = self.center.x
        moves = x - self.problem.first_feasible.x
        slopes = np.maximum(np.abs(far.gradient), np.abs(self.center.gradient))
        moves = np.where(slopes * np.abs(moves) <= self.margin, moves, 0.0)
        for share in _SHARES_KEPT if moves.any() else ():
            self.problem.evaluate_nearest(x - (1 - share) * moves)

    def _measure_derivatives(self, far: Linearisation) -> None:
        """Size the partial derivatives at a probe too, since at a smooth minimum they vanish."""
        center = self.center
        sizes = [largest_derivatives(one, self._size) for one in (far, center)]
        derivatives = np.maximum(*sizes)
        predicted = abs(float(far.gradient @ (far.x - center.x)))
        plausible = _OVERSTATED * abs(far.value - center.value)
        if self._is_single and 0 < plausible < predicted < math.inf:
            derivatives = derivatives * (plausible / predicted)
        self.cuts.derivatives = self.positive_derivatives(derivatives)

    def _add_first_cuts(self, far: list[Point]) -> None:
        """From the center's own gradients where they hold, or else from samples beside it."""
        center = self.center
        pieces, constraints = find_straight(self.problem, center, far[0], self._noise)
        self.is_smooth = bool(pieces.all() and constraints.all())
        self._add_cuts(center, pieces, constraints)
        # If the largest piece's gradient does not hold, as on a kink, sample towards each probe.
        for point in [] if pieces[center.pieces.argmax()] else far:
            if sample := self.sample_along(point.x - center.x, np.zeros(center.constraints.size)):
                self.add_sample(sample)

    @override
    def add_sample(self, point: Point) -> None:
        center, cuts = self.center, self.cuts
        if (sample := self._with_true_gradients(point)) is None:
            return
        # A constraint that is straight so far would only add its own rounding errors.
        predicted = center.constraints + center.constraint_gradients @ (sample.x - center.x)
        is_curved = np.abs(sample.constraints - predicted) > center.rounding
        has_cut = np.isin(np.arange(is_curved.size), cuts.sources)
        self._add_cuts(sample, sample.pieces >= sample.value - self._size, is_curved | ~has_cut)
        derivatives = np.nan_to_num(largest_derivatives(sample, self.margin), posinf=0.0)
        cuts.derivatives = np.maximum(cuts.derivatives, derivatives)

        self._sample_count += 1
        # Earlier answers are unchecked, so wait for two samples to show that their length is true.
        gives_true_gradients = not self._may_blend_kinks and self._length_factor == 1
        if self._sample_count == 2 and self._is_single and gives_true_gradients:
            self._add_earlier_subgradients()

    def _with_true_gradients(self, point: Point) -> Linearisation | None:
        if self.is_smooth or not self._is_single:
            return self.problem.linearise(point)
        return self._off_kinks(point) if self._may_blend_kinks else self._at_true_length(point)

    def _add_cuts(self, sample: Linearisation, pieces: Mask, constraints: Mask) -> None:
        center, step = self.center, sample.x - self.center.x
        gradients, has_moved = sample.piece_gradients, step.any()
        errors = np.abs(sample.pieces - gradients @ step - center.pieces) if has_moved else 0.0
        slack = center.value - center.pieces + errors - self.margin
        self.cuts.add(gradients[pieces], slack[pieces], OBJECTIVE)
        if constraints.any():
            normals = sample.constraint_gradients
            errors = np.abs(sample.constraints - normals @ step - center.constraints)
            slack = (-center.constraints).clip(0) + errors + center.rounding * has_moved
            self.cuts.add(normals[constraints], slack[constraints], np.flatnonzero(constraints))

    def _add_earlier_subgradients(self) -> None:
        """Answers that the oracle has given near the point are as good as new ones."""
        if not self.problem.subgradients:
            return
        center = self.center
        points, values, gradients = map(np.array, zip(*self.problem.subgradients, strict=True))
        errors = np.abs(values - np.vecdot(gradients, points - center.x) - center.value)
        is_near = np.maximum(errors, values - center.value) <= _RECALLED * self.margin
        self.cuts.add(gradients[is_near], errors[is_near] - self.margin, OBJECTIVE)

    def _at_true_length(self, outer: Point) -> Linearisation:
        """A quasi-subgradient may have any length. Values on either side tell its true one."""
        problem, center = self.problem, self.center
        inner = problem.evaluate_nearest(center.x + _INNER * (outer.x - center.x))
        sample = problem.linearise(inner if center.value < inner.value < math.inf else outer)
        # Three rises over the last part of the way. A convex f has behind ≤ predicted ≤ ahead.
        ahead = outer.value - sample.value
        behind = (sample.value - center.value) * (1 - _INNER) / _INNER
        predicted = float(sample.gradient @ (outer.x - sample.x))
        if predicted > 0 and ahead > _CLEAR_RISE * self._noise:
            is_true = behind / _LENGTH_ERROR <= predicted <= _LENGTH_ERROR * ahead
            self._length_factor = 1.0 if is_true else ahead / predicted
        return evolve(sample, piece_gradients=sample.piece_gradients * self._length_factor)

    def _off_kinks(self, point: Point) -> Linearisation | None:
        """Differences taken across a kink blend its sides, so such a sample moves farther out."""
        problem, center = self.problem, self.center
        for _ in range(_RETREATS + 1):
            if self._predicts_values(sample := problem.linearise(point)):
                return sample
            point = problem.evaluate_nearest(center.x + _RETREAT * (sample.x - center.x))
            if not point.is_in_domain:
                break
        return None

    def _predicts_values(self, sample: Linearisation) -> bool:
        """On both sides, along a random direction."""
        step = random_signs(sample.x.size, self._rng) * _KINK_STEP * self._noise
        for sign in (1, -1):
            near = self.problem.evaluate_nearest(sample.x + sign * step / self.cuts.derivatives)
            predicted = sample.value + float(sample.gradient @ (near.x - sample.x))
            if not abs(near.value - predicted) <= _KINK_ERROR * self._noise:
                return False
        return True

    def _is_only_point(self) -> bool:
        """Whether the set has no other: long steps both ways are projected back onto it."""
        x = self.center.x
        step = random_signs(x.size, self._rng) * self.problem.guess_scales(x)
        ends = [self.problem.set.project(x + sign * step) for sign in (1, -1)]
        return all(largest(end - x) <= resolution(x) for end in ends)

    def _has_run_away(self) -> bool:
        """Whether the point passes only because it is so far out that its value is rounding."""
        first, center = self.problem.first_feasible, self.center
        if largest(center.x) <= tolerances.RUNAWAY * (largest(first.x) or 1.0):
            return False
        if rounding_hides_a_side(self.problem.set.linear, center.x):
            return True
        # Along a valley large terms cancel, in the gradient too. Only the values' noise shows them.
        steps = _STEP_BACK * (first.x - center.x)
        noise = float(noise_along(self.problem.objective.values, center.x, steps).max())
        rounding = max(self._least_margin, tolerances.ROUNDINGS * noise)
        return rounding > tolerances.BLURRED * (first.value - center.value)

    def _may_hide_a_valley(self) -> bool:
        """Whether the gradients cancel only thanks to the errors of their differences.

        That matters where f is a small difference of large terms, as in an accurate fit. There a
        valley whose slope is below those errors can be long enough to lead much lower.
        """
        objective, center = self.problem.objective, self.center
        if not objective.is_differenced or abs(center.value) <= self.margin:
            return False
        if self._is_single and self.is_smooth:
            return False
        steps = np.sign(self._directions[0]) * _NOISE_STEP * self.margin / self.cuts.derivatives
        noise = float(noise_along(objective.values, center.x, steps).max())
        error = tolerances.DIFFERENCE_ERROR
        if self._is_single:
            error = min(_ERROR_PER_NOISE * noise / self.margin, _MOST_ERROR)
        # Noise is rounding of f's terms, so it reveals their size. A valley can hide if the
        # error over that size exceeds the margin, and the cuts' normals are dependent within it.
        terms = noise / EPSILON
        return error * terms > self.margin and self.cuts.thinness() < error
