"""When the barrier Newton method changes its subproblem, how, and when it ends.

The textbook lowers the barrier weight μ once a subproblem is solved, and raises the penalty 1/δ if
the violation has not decreased enough. This also changes a subproblem that stays unsolved for too
long, and holds μ up while a violated constraint is still worth much, since a weak barrier would
then only make the merit function badly conditioned.

The violation is *slow* if it has not decreased by the factor `required_divisor` since the last
update. The constraints *lag* if it is slow, and also too large to put down to rounding or to the
barrier. A *restoration* is a run that ignores the objective and only seeks a feasible point.
"""

from typing import NamedTuple

import numpy as np
from attrs import frozen

from quasiopt.algorithms.local.quadratic.barrier_subproblem import Subproblem
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.utils.arrays import Array, largest


class Progress(NamedTuple):
    """How a run stands at the end of a subproblem.

    Attributes:
        is_solved: Whether the subproblem was solved, and did not just run out of steps.
        size: max(1, ‖x‖∞).
        multipliers: Those of the inequalities and the equations.
        multiplier_change: The largest change from the estimates, among the functions' inequalities.
        excess_costs: For each function: |multiplier|·violation.
        merits: The latest values of the merit.
    """

    k: int
    is_solved: bool
    objective: float
    violation: float
    size: float
    multipliers: Array
    multiplier_change: float
    excess_costs: Array
    merits: tuple[float, ...]


@frozen
class Schedule:
    """The constants are for the presolved model, whose variables and multipliers are near 1.

    Attributes:
        inequality_count: The barrier costs the objective about μ for each.
        variable_counts: The number of variables in each function.
        is_restoration: Whether the objective is ignored, and only the constraints are sought.
        cutoff: The run ends once it is clear that it will end above this value.
    """

    inequality_count: int
    variable_counts: Array
    is_restoration: bool
    cutoff: float

    feasible = 1e-12  # a violation of a few thousand roundings
    least_barrier = 1e-11  # below these two, rounding decides the steps
    least_regularisation = 1e-14
    few_inequalities = 100  # with more, the last μ is smaller in proportion, up to 1000 times
    centred = 10.0  # a subproblem is solved once its error is at most this·μ
    patience = 25  # a subproblem is changed anyway after so many steps
    escape = 10  # if the violation grows by this factor, so does the penalty
    required_divisor = 4  # each update should divide the violation by this
    negligible = 100.0  # a violation below μ/this is caused by the barrier itself
    large_violation = 1e-4  # a larger one needs more penalty; a smaller may come from a curved path
    still = 1e-5  # the run stands still if the latest merit values agree to this share
    largest_multiplier = 1e7  # a constraint that needs a larger multiplier cannot be met from here
    small_regularisation = 1e-7  # with this δ, each update of the multipliers gains several digits
    settled = 1000  # it ends only if δ·(the change in the multipliers) ≤ this·feasible
    barrier_divisor, barrier_power = 5, 1.5  # Ipopt's rule, which is superlinear
    solved_regularisation_divisor = 30, 2  # δ is divided by 30 if the constraints lag, or else by 2
    unsolved_regularisation_divisor = 10, 2  # by 10 if they lag by more than `large_violation`
    unsolved_barrier_divisor = 3, 10  # μ is divided by 3 if the violation exceeds it, or else by 10
    enough = 1e-7  # this error suffices where Newton's method converges only slowly
    quick_steps, most_digits_forgone = 4, 6  # see `slowness`

    @property
    def final_barrier(self) -> float:
        share = self.few_inequalities / (1 + self.inequality_count)
        return self.least_barrier * float(np.clip(share, 1e-3, 1))

    def slowness(self, subproblem: Subproblem, k: int) -> float:
        """A factor that grows tenfold with each step for which a late subproblem stays unsolved.

        Where the minimisers form a curved surface, the barrier draws the iterates along it for no
        gain. The factor loosens the test of the subproblem, and damps the steps.
        """
        if subproblem.barrier >= self.enough:
            return 1.0
        steps_over = max(k - subproblem.since - self.quick_steps, 0)
        return 10.0 ** min(steps_over, self.most_digits_forgone)

    def allowed_error(self, subproblem: Subproblem, k: int) -> float:
        """The KKT residual at which the subproblem counts as solved, at step k."""
        at_the_end = self.centred * self.least_barrier * self.slowness(subproblem, k)
        return max(self.centred * subproblem.barrier, min(at_the_end, self.enough))

    def after_escape(self, subproblem: Subproblem, violation: float) -> Subproblem | None:
        """A higher penalty, if the present one is too weak to hold the objective."""
        if not violation > self.escape * max(subproblem.violation, 1.0):
            return None
        regularisation = max(subproblem.regularisation / self.escape, self.least_regularisation)
        return subproblem._replace(regularisation=regularisation, violation=violation)

    def next_subproblem(self, last: Subproblem, now: Progress) -> Subproblem:
        """Raises `Halt` if the run should end instead."""
        feasible = 0.0 if self.is_restoration else self.feasible * now.size
        is_slow = now.violation > last.violation / self.required_divisor
        self._end_if_converged(last, now, feasible, is_slow)
        is_lagging = is_slow and now.violation > max(feasible, last.barrier / self.negligible)
        self._end_if_hopeless(last, now, is_lagging)
        if now.is_solved:
            barrier, regularisation = self._after_solved(last, now, is_lagging)
        else:
            barrier, regularisation = self._after_unsolved(last, now, is_lagging)
        barrier = self._floor_barrier(barrier, last, now)
        regularisation = max(regularisation, self.least_regularisation)
        return Subproblem(
            barrier, regularisation, now.multipliers, now.violation, now.objective, now.k
        )

    def _end_if_converged(
        self, last: Subproblem, now: Progress, feasible: float, is_slow: bool
    ) -> None:
        # A tiny violation that no longer decreases is caused by rounding, and may be larger.
        allowed = feasible * (self.negligible if is_slow else 1)
        if self.is_restoration or last.barrier > self.final_barrier or not now.violation <= allowed:
            return
        if not now.is_solved:
            raise Halt(Status.STALLED, "rounding hides any further gain")
        if last.regularisation * now.multiplier_change <= self.settled * feasible:
            raise Halt(Status.FINISHED, "the KKT residuals have vanished")

    def _end_if_hopeless(self, last: Subproblem, now: Progress, is_lagging: bool) -> None:
        # violation/δ is the multiplier that the violation implies.
        useful = max(self.least_regularisation, now.violation / self.largest_multiplier)
        is_penalty_spent = last.regularisation <= useful
        is_still = np.ptp(now.merits or 0.0) <= self.still * largest(np.array(now.merits))
        if is_lagging and is_penalty_spent and (now.is_solved or is_still or self.is_restoration):
            raise Halt(Status.STALLED, "the violation has stopped decreasing")
        # On the central path the duality gap is μ for each inequality. `centred` adds a margin.
        lowest_end = now.objective - self.centred * last.barrier * self.inequality_count
        if now.is_solved and lowest_end > self.cutoff:
            raise Halt(Status.STALLED, "this start cannot beat the cutoff")

    def _after_solved(
        self, last: Subproblem, now: Progress, is_lagging: bool
    ) -> tuple[float, float]:
        """The next (μ, δ). μ waits for lagging constraints, and δ decreases with μ."""
        barrier = last.barrier
        if not is_lagging or now.violation <= barrier:
            barrier = min(barrier / self.barrier_divisor, barrier**self.barrier_power)
        divisor = self.solved_regularisation_divisor[0 if is_lagging else 1]
        most = max(self.centred * barrier, self.small_regularisation)
        return barrier, min(last.regularisation / divisor, most)

    def _after_unsolved(
        self, last: Subproblem, now: Progress, is_lagging: bool
    ) -> tuple[float, float]:
        """The next (μ, δ), after a subproblem that ran out of steps.

        They stay if the objective has gained more than the `distortion`, which is how far the
        violations and the barrier may have moved it from its true optimal value.
        """
        gain = 0.0 if self.is_restoration else last.objective - now.objective
        distortion = float(now.excess_costs.sum()) + last.barrier * self.inequality_count
        if not gain <= distortion:  # a steep descent is left to run
            return last.barrier, last.regularisation
        barrier_divisor = self.unsolved_barrier_divisor[0 if now.violation > last.barrier else 1]
        needs_penalty = is_lagging and now.violation > self.large_violation
        regularisation_divisor = self.unsolved_regularisation_divisor[0 if needs_penalty else 1]
        return last.barrier / barrier_divisor, last.regularisation / regularisation_divisor

    def _floor_barrier(self, barrier: float, last: Subproblem, now: Progress) -> float:
        """The proposed μ, raised to its floor and to the *worth* of any violated constraint.

        That is |multiplier|·violation, the change in the objective that meeting the constraint
        would bring, shared out over its variables. It never raises μ above its last value.
        """
        if self.is_restoration:
            # With no multipliers to press against it, a barrier keeps constraints violated.
            return max(barrier, self.least_barrier**2)
        if now.violation > last.barrier / self.negligible**2:
            # A constraint with no interior costs up to μ for each of its variables anyway.
            worth = largest(now.excess_costs / (self.centred + 2 * self.variable_counts))
            barrier = max(barrier, min(last.barrier, worth))
        return max(barrier, self.final_barrier)
