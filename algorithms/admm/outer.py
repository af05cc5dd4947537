"""The penalty loop round the ADMM."""

import math

import numpy as np
from attrs import evolve, field, fields, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.admm.choice import Choice, is_stuck, nudged
from quasiopt.algorithms.admm.ending import NEAR_ZERO, holds_for_the_user, is_proved_infeasible
from quasiopt.algorithms.admm.form import BlockForm
from quasiopt.algorithms.admm.inner import ProximalADMM
from quasiopt.algorithms.admm.potential import ADMMPotential, gamma1
from quasiopt.algorithms.admm.schedules import BalancedPenalty, GeometricPenalty, PenaltySchedule
from quasiopt.algorithms.admm.state import ADMMState, BlockExtrapolation, Penalties
from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.result import Halt, Reason, Result, Status
from quasiopt.framework.stopping import MaxIterations, Stop
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import Array, Mask, norm, squared_norm
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.sparse import row_of
from quasiopt.framework.utils.validators import count, instance, non_negative, optional, within
from quasiopt.problems.quadratic.bilinear import BilinearProgram

# The loop gives up once τ is this many times the first. A chosen τ is already of the right size.
_MOST_GROWTH, _MOST_GROWTH_OF_CHOSEN = 1e16, 1e8
_PUBLISHED_SCHEDULE = GeometricPenalty()

# What takes the place of each default when no penalties are given.
_CHOSEN = {
    "inner_tolerance": 0.0,  # rounds end by their length, since the accuracy has the user's units
    "outer_tolerance": 1e-13,  # so that the violation is safely below the customary 1e-6
    "round_length": 3,  # the shifts are multipliers, and frequent updates of them converge soonest
    "raising": 1.0,  # the chosen penalties need none
    "shifts": True,
    "stationarity_tolerance": 1e-6,
}
# Rounds lengthen as √τ up to this, since a run that needs a large τ is often cycling. A schedule
# of the user's may raise τ after every round, so its rounds have this length from the start.
_LONGEST_CHOSEN_ROUND = 100
_ROUNDS_IN_ONE_SCALE = 10  # at least, so that the units do not follow every swing of the point
_AT_BOUND = 1e-9  # in scaled units: a subproblem's solver leaves a variable this near its bound
_CHOSEN_STOP = MaxIterations(20_000)  # few of the test problems that converge at all need more


@frozen(eq=False)
class PenaltyADMM(ProximalADMM):
    """Rounds of `ProximalADMM` with rising penalties, until the constraints themselves hold.

    With no `penalties` it needs no tuning. It scales the program, chooses penalties that meet the
    descent condition, and chooses each setting below that is left at its default. Its states are
    then in the scaled units, while the result is in yours, and its message says what was chosen.

    With `penalties`, a round ends when `state.accuracy` ≤ `inner_tolerance`, and the run when also
    `state.feasibility` ≤ `outer_tolerance`. Large penalties meet both tests anywhere, so the run
    ends as stalled if the point is not stationary.

    Either way, a success needs your own constraints to hold at `point(state)`.

    Attributes:
        schedule: Gives each round's penalties.
        inner_tolerance: Ends a round.
        outer_tolerance: Ends the run. It bounds the square of a violation.
        stationarity_tolerance: On `Stationarity.penalised`, relative to the objective's slope.
        round_length: The most iterations in a round.
        raising: The factor on ρ and β after a step at which the potential rose.
        shifts: Whether each round shifts q by its multiplier ν/τ, which lets τ stay finite.
        potential: The one whose rise triggers `raising`; by default, the program's `ADMMPotential`.

    Examples:
        >>> box = q.Box(0.1, 4)  # minimise x + y subject to x·y = 1
        >>> program = q.BilinearProgram([1], None, [1], M=[[[1]]], e=[-1], over_x=box, over_y=box)
        >>> method = q.PenaltyADMM(program)
        >>> method.point(method.run([2, 1.5]).state).round(3)
        array([1., 1.])
    """

    penalties: Penalties | None = field(  # type: ignore[assignment]
        default=None, validator=optional(instance(Penalties))
    )
    # attrs puts a redefined field last, so this one is repeated to keep the order of the arguments.
    extrapolation: BlockExtrapolation = field(
        factory=BlockExtrapolation, validator=instance(BlockExtrapolation)
    )
    schedule: PenaltySchedule = field(
        default=_PUBLISHED_SCHEDULE, validator=instance(PenaltySchedule)
    )
    inner_tolerance: float = field(default=1e-9, validator=non_negative)
    outer_tolerance: float = field(default=1e-6, validator=non_negative)
    round_length: int = field(default=1000, validator=count())
    raising: float = field(default=1.2, validator=within(1, math.inf, "[)"))
    shifts: bool = False
    stationarity_tolerance: float = field(default=1e-2, validator=within(0, math.inf, "[]"))
    potential: PotentialFunction | None = field(
        default=None, kw_only=True, validator=optional(instance(PotentialFunction))
    )
    _stock_potential: ADMMPotential = field(init=False, repr=False)
    _choice: Choice | None = field(init=False, default=None, repr=False)
    remembers = ()

    @override
    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.penalties is None:
            self._choose()
        assign(self, "_stock_potential", ADMMPotential(gamma1(self._form_at(1.0).equations)))

    def _choose(self) -> None:
        assign(self, "_choice", Choice(self._form, self.oracle))
        chosen = dict(_CHOSEN)
        if self.schedule is _PUBLISHED_SCHEDULE:
            assign(self, "schedule", BalancedPenalty())
        else:
            chosen["round_length"] = _LONGEST_CHOSEN_ROUND
        for name, value in chosen.items():
            if getattr(self, name) == getattr(fields(PenaltyADMM), name).default:
                assign(self, name, value)

    @override
    def _form_at(self, scale: float) -> BlockForm:
        return self._choice.at(scale)[0] if self._choice else self._form

    @override
    def _first_scale(self, x0: ArrayLike, y0: ArrayLike | None) -> float:
        if self._choice is None:
            return 1.0
        return self._choice.scale_of(self._form.model_point(*self._form.blocks(x0, y0)))

    @override
    def _first_penalties(self, scale: float) -> Penalties:
        return self._choice.at(scale)[1] if self._choice else super()._first_penalties(scale)

    def _growth(self, state: ADMMState) -> float:
        """By how much the schedule has multiplied τ."""
        return state.penalties.tau / self._first_penalties(state.scale).tau

    @property
    @override
    def _default_stop(self) -> Stop:
        return _CHOSEN_STOP if self._choice else super()._default_stop

    @override
    def advance(self, state: ADMMState) -> ADMMState:
        if self.ends_round(state):
            state = self._next_round(state)
        after = super().advance(state)
        # The first two steps of a round are outside the theory: μ does not yet match τ.
        if self.raising == 1 or after.k - after.began <= 2:
            return after
        potential = self.potential or self._stock_potential
        before = potential.value(state)
        if potential.value(after) <= before + 1e-12 * abs(before):
            return after
        old = after.penalties
        return evolve(
            after, penalties=Penalties(old.tau, old.rho * self.raising, old.beta * self.raising)
        )

    def ends_round(self, state: ADMMState) -> bool:
        """Whether `state` is the last of its round."""
        is_accurate = state.accuracy <= self.inner_tolerance
        return is_accurate or state.k - state.began >= self._length_of_round(state)

    def _length_of_round(self, state: ADMMState) -> int:
        if self._choice is None:
            return self.round_length
        longer = round(self.round_length * math.sqrt(self._growth(state)))
        return max(self.round_length, min(longer, _LONGEST_CHOSEN_ROUND))

    def _next_round(self, state: ADMMState) -> ADMMState:
        if ending := self._ending(state):
            raise ending  # a `Halt` is how a method ends its run, also with success
        first = self._first_penalties(state.scale)
        penalties = self.schedule.penalties(first, state)
        if penalties.tau > (_MOST_GROWTH_OF_CHOSEN if self._choice else _MOST_GROWTH) * first.tau:
            raise self._given_up(state)
        ratio = state.penalties.tau / penalties.tau
        shift = (state.q + state.shift) * ratio if self.shifts else state.shift
        begun = evolve(
            state,
            previous=state.blocks,
            shift=shift,
            penalties=penalties,
            round=state.round + 1,
            began=state.k,
        )
        if self._choice is None:
            return begun
        # The theory lets a round start from any point.
        if penalties.tau > state.penalties.tau and is_stuck(state):
            return nudged(self._form_at(state.scale).equations, begun)
        if begun.round % _ROUNDS_IN_ONE_SCALE != 0:
            return begun
        begun = self._choice.rescaled(begun)
        if begun.scale != state.scale:
            self._begin_in(self._form_at(begun.scale))
        return begun

    def _ending(self, state: ADMMState) -> Halt | None:
        """How the run ends after this round, if it does."""
        if self._choice:
            is_accurate = squared_norm(state.z - state.products) <= self.outer_tolerance
        else:
            is_accurate = state.accuracy <= self.inner_tolerance
        if not (is_accurate and state.feasibility <= self.outer_tolerance):
            return None
        met = "the accuracy and feasibility tests were met"
        if self.stationarity_tolerance < math.inf:
            residual = self.stationarity(state).penalised
            if residual > self.stationarity_tolerance * self._slope(state):
                message = f"{met}, but the stationarity residual is {residual:.3g}"
                return None if self._choice else Halt(Status.STALLED, message)
        tolerance = math.sqrt(self.inner_tolerance) + math.sqrt(self.outer_tolerance)
        is_solved = holds_for_the_user(self._form_at(state.scale), state, tolerance)
        return Halt(Status.CONVERGED, met) if is_solved else None

    def _slope(self, state: ADMMState) -> float:
        """The length of the terms of the objective's gradient, plus a floor."""
        own = self._form_at(state.scale).equations
        terms = [row_of(M, 0) for M in (own.C, own.D, own.left(state.y), own.right(state.x))]
        if self._choice is None:
            return 1.0 + math.hypot(*map(norm, terms))
        # A steep term in a variable that rests at its bound must not excuse the other variables.
        is_free = [_is_off_bounds(own.X, state.x), _is_off_bounds(own.Y, state.y)]
        free_terms = [term[is_free[i % 2][: term.size]] for i, term in enumerate(terms)]
        floor = NEAR_ZERO * self._choice.tau_for(state.scale, np.concatenate(is_free))
        return floor + math.hypot(*map(norm, free_terms))

    def _given_up(self, state: ADMMState) -> Halt:
        if is_proved_infeasible(self._form):
            message = "a linear relaxation of the constraints has no solution"
            return Halt(Status.INFEASIBLE, message, reason=Reason.PROVED_INFEASIBLE)
        if state.feasibility <= self.outer_tolerance:
            message = "the tests of a solution are not met, however large τ grows"
            return Halt(Status.STALLED, message, reason=Reason.TEST_FAILED)
        message = "the violation stopped falling as τ grew; another start may find a feasible point"
        return Halt(Status.STALLED, message, reason=Reason.NO_FEASIBLE_POINT_FOUND)

    @override
    def _reported(self, result: Result) -> Result:
        result = super()._reported(result)
        if self._choice is None:
            return result
        point, last = self.point(result.state), result.state.penalties
        x, y = point, None
        if isinstance(self.program, BilinearProgram):
            x, y = np.split(point, [self.program.sizes[0]])
        message = (
            f"{result.message}; it chose a scaling, shifts, rounds of {self.round_length} steps "
            f"or more, and in the end τ = {last.tau:.3g}, ρ = {last.rho:.3g}, β = {last.beta:.3g}"
        )
        return evolve(result, x=x, y=y, message=message)


def _is_off_bounds(box: LinearConstraints, u: Array) -> Mask:
    return np.asarray((box.lower + _AT_BOUND < u) & (u < box.upper - _AT_BOUND))
