"""The optimality test of `minimize`, on the incumbent of a nonlinear problem.

The point must be feasible, and the functions must answer alike each time. Then it is global if
`ratio_bound` closes its gap, and otherwise a success if `gradient_sampling` finds no better point.
"""

import math

import numpy as np

from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.algorithms.optimality.cutting_planes import Finding
from quasiopt.algorithms.optimality.feasibility import meets_constraints
from quasiopt.algorithms.optimality.gradient_sampling import GradientSamplingTest
from quasiopt.algorithms.optimality.ratio_bound import RatioBoundTest
from quasiopt.algorithms.optimality.repeatability import is_repeatable
from quasiopt.framework.result import Halt, Reason, Status
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.nonlinear.fractions import Aggregate
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem, Point


class NonlinearTest:
    """Tests points of one problem. Its samples may improve the incumbent.

    Attributes:
        finding: What the last test found.
        scales, is_smooth: What that test measured, which may guide the next search.
        is_repeatable: Whether the functions have answered alike so far.
    """

    def __init__(
        self,
        problem: NonlinearProblem,
        start: Point,
        search_tolerance: float,
        rng: np.random.Generator,
        noise: float = 0.0,
    ) -> None:
        """`noise` is a rounding error of the objective that it cannot see, if the caller can."""
        self._problem, self._rng, self._noise = problem, rng, noise
        self._gain = max(tolerances.GAP, tolerances.OVER_SEARCH * search_tolerance)
        self._groups = problem.ratios
        self._ratio_test: RatioBoundTest | None = None
        self.is_repeatable = is_repeatable(problem, start)
        self.finding, self.is_smooth = Finding.UNDECIDED, True
        self.scales = problem.guess_scales(start.x)

    def claim_by_multipliers(self, found: Aggregate) -> Halt | None:
        """For the incumbent, from the interior-point method's evidence."""
        center = self._problem.linearise(self._problem.best)
        if not (self._groups and center.is_finite and meets_constraints(self._problem, center)):
            return None
        test = RatioBoundTest(self._problem, center, self._groups)
        if not test.accept(found):
            return None
        self._ratio_test = test
        return claims.global_optimum("the bound meets the best value")

    def claim(self, point: Point, scales: Array, *, seeks_bound: bool = True) -> Halt | None:
        """The ending that this point earns, or None. `scales` are a guess."""
        problem, self.finding, self.scales = self._problem, Finding.UNDECIDED, scales
        if not self.is_repeatable:
            return None
        center = problem.linearise(point)
        if not meets_constraints(problem, center):
            return None
        if seeks_bound and self._closes_gap(center):
            claim = claims.global_optimum("the bound meets the best value")
        elif self.finding is not Finding.BETTER_POINT and self._has_no_better_point_nearby(center):
            message = "gradients sampled round the point leave no way to improve it"
            claim = claims.heuristic_success(Reason.NO_BETTER_POINT_NEARBY, message)
        else:
            return claims.ran_away() if self.finding is Finding.RAN_AWAY else None
        self.is_repeatable = is_repeatable(problem, problem.best)
        return claim if self.is_repeatable else self.failure()

    def failure(self) -> Halt:
        """The ending of a run whose searches gain no more."""
        if not self._problem.has_feasible_point:
            return claims.no_feasible_point(self._problem.best.violation)
        if not self.is_repeatable:
            message = "the oracle answers differently at the same point, so no point can be checked"
            return claims.failed_test(message)
        if self.finding is Finding.UNDEFINED_NEARBY:
            message = (
                "the objective or its direction is NaN or +inf right beside the best point; "
                "if that is the edge of its domain, describe the domain in `over`"
            )
            return Halt(Status.INVALID_VALUE, message)
        if self.finding is Finding.FLAT:
            message = "the objective is flat as far as the search went"
            return Halt(Status.STALLED, message, reason=Reason.FLAT)
        return claims.failed_test("the searches gain no more, but the point failed its check")

    def seek_any_bound(self) -> None:
        """After a run that did not close its gap."""
        problem, test = self._problem, self._ratio_test
        if not (self._groups and problem.has_feasible_point and self.is_repeatable):
            return
        if test is None or test.center.value > problem.best.value:
            test = self._new_ratio_test(problem.linearise(problem.best))
        if test is not None:
            test.seek_lower_bound()

    def bound(self) -> float:
        """On the optimal value, before any transform; −inf if there is none."""
        test = self._ratio_test
        if test is None or test.bound == -math.inf or not test.test_convexity():
            return -math.inf
        return test.bound if test.bound <= self._problem.best.value else -math.inf

    def _new_ratio_test(self, center: Linearisation) -> RatioBoundTest | None:
        if not self._groups or not center.is_finite:
            return None
        self._ratio_test = RatioBoundTest(self._problem, center, self._groups)
        self._ratio_test.take_first_samples(self._rng)
        return self._ratio_test

    def _closes_gap(self, center: Linearisation) -> bool:
        if (test := self._new_ratio_test(center)) is None:
            return False
        self.finding, self.scales = test.run(), test.scales
        if test.is_disproved:
            self._groups = None
        return self.finding is Finding.PASSED

    def _has_no_better_point_nearby(self, center: Linearisation) -> bool:
        problem = self._problem
        test = GradientSamplingTest(
            problem, center, self.scales, self._gain, self._noise, self._rng
        )
        self.finding = test.run()
        self.scales, self.is_smooth = test.scales, test.is_smooth
        return self.finding is Finding.PASSED
