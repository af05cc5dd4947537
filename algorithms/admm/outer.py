"""The penalty loop round the ADMM."""

import math
from abc import ABC, abstractmethod

from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.algorithms.admm.inner import ProximalADMM
from quasiopt.algorithms.admm.potential import ADMMPotential, gamma1
from quasiopt.algorithms.admm.state import ADMMState, Penalties
from quasiopt.framework.component import Rule
from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.utils.arrays import norm
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.sparse import row_of
from quasiopt.framework.utils.validators import count, instance, non_negative, optional, within

_HOPELESS = 1e16  # times the first τ


class PenaltySchedule(Rule, ABC):
    """Gives the penalties of each outer round. Subclass it and write `penalties`."""

    @abstractmethod
    def penalties(self, initial: Penalties, state: ADMMState) -> Penalties:
        """The penalties for the round after the one that ended at `state`."""


@frozen
class GeometricPenalty(PenaltySchedule):
    """Round r has the initial τ, ρ and β, times `factor` to the power r."""

    factor: float = field(default=10.0, validator=within(1, math.inf, "()"))
    remembers = ()

    @override
    def penalties(self, initial: Penalties, state: ADMMState) -> Penalties:
        return initial * math.pow(self.factor, state.round + 1)


@frozen
class AdaptivePenalty(PenaltySchedule):
    """Multiplies the penalties by `factor` after a round in which the violation failed to halve."""

    factor: float = field(default=2.0, validator=within(1, math.inf, "()"))
    _violations: list[float] = field(init=False, factory=list, repr=False, eq=False)
    remembers = ("_violations",)

    @override
    def penalties(self, initial: Penalties, state: ADMMState) -> Penalties:
        stuck = bool(self._violations) and state.violation > self._violations[0] / 2
        self._violations[:] = [state.violation]
        return initial * (state.penalties.tau / initial.tau * (self.factor if stuck else 1))


@frozen(eq=False)
class PenaltyADMM(ProximalADMM):
    """Rounds of `ProximalADMM` with rising penalties, until the rows themselves hold.

    A round ends when `state.accuracy` ≤ `inner_tolerance`, and the run when also
    `state.feasibility` ≤ `outer_tolerance`. Large penalties meet both tests anywhere, so the run
    only succeeds if the point is stationary too, and otherwise ends as stalled.

    Attributes:
        schedule: Gives each round's penalties.
        inner_tolerance: Ends a round.
        outer_tolerance: Ends the run.
        stationarity_tolerance: On `Stationarity.penalised`, relative to 1 + the objective's slope.
        round_length: The most iterations in a round.
        raising: The factor on ρ and β after a step at which the potential rose.
        shifts: Whether each round shifts q by its multiplier ν/τ, which lets τ stay finite.
        potential: The one whose rise triggers `raising`; by default, the program's `ADMMPotential`.

    Examples:
        >>> box = q.Box(0.1, 4)  # minimise x + y subject to x·y = 1
        >>> program = q.BilinearProgram([1], None, [1], M=[[[1]]], e=[-1], over_x=box, over_y=box)
        >>> method = q.PenaltyADMM(program, q.Penalties(1, 4, 4), q.BlockExtrapolation.preset(2))
        >>> round(method.run([2], [1.5], stop=q.MaxIterations(5000)).fun, 2)
        2.0
    """

    schedule: PenaltySchedule = field(factory=GeometricPenalty, validator=instance(PenaltySchedule))
    inner_tolerance: float = field(default=1e-9, validator=non_negative)
    outer_tolerance: float = field(default=1e-6, validator=non_negative)
    round_length: int = field(default=1000, validator=count())
    raising: float = field(default=1.2, validator=within(1, math.inf, "[)"))
    shifts: bool = False
    stationarity_tolerance: float = field(default=1e-2, validator=within(0, math.inf, "[]"))
    potential: PotentialFunction | None = field(
        default=None, kw_only=True, validator=optional(instance(PotentialFunction))
    )
    _published: ADMMPotential = field(init=False, repr=False)
    remembers = ()

    @override
    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        assign(self, "_published", ADMMPotential(gamma1(self._equations)))

    @override
    def advance(self, state: ADMMState) -> ADMMState:
        if self.ends_round(state):
            state = self._next_round(state)
        after = super().advance(state)
        # The first two steps of a round are outside the theory: μ does not yet match τ.
        if self.raising == 1 or after.k - after.began <= 2:
            return after
        potential = self.potential or self._published
        before = potential.value(state)
        if potential.value(after) <= before + 1e-12 * abs(before):
            return after
        old = after.penalties
        return evolve(
            after, penalties=Penalties(old.tau, old.rho * self.raising, old.beta * self.raising)
        )

    def ends_round(self, state: ADMMState) -> bool:
        """Whether `state` is the last of its round."""
        return state.accuracy <= self.inner_tolerance or state.k - state.began >= self.round_length

    def _ending(self, state: ADMMState) -> Halt:
        own, met = self._equations, "the accuracy and feasibility tests were met"
        if self.stationarity_tolerance < math.inf:
            slopes = [row_of(M, 0) for M in (own.C, own.D, own.left(state.y), own.right(state.x))]
            residual = self.stationarity(state).penalised
            if residual > self.stationarity_tolerance * (1 + math.hypot(*map(norm, slopes))):
                return Halt(
                    Status.STALLED, f"{met}, but the stationarity residual is {residual:.3g}"
                )
        return Halt(Status.CONVERGED, met)

    def _next_round(self, state: ADMMState) -> ADMMState:
        if state.accuracy <= self.inner_tolerance and state.feasibility <= self.outer_tolerance:
            raise self._ending(state)
        penalties = self.schedule.penalties(self.penalties, state)
        if penalties.tau > _HOPELESS * self.penalties.tau:
            message = f"the violation stays at {state.violation:.3g} however large τ grows"
            raise Halt(Status.INFEASIBLE, message)
        ratio = state.penalties.tau / penalties.tau
        shift = (state.q + state.shift) * ratio if self.shifts else state.shift
        return evolve(
            state,
            previous=state.blocks,
            shift=shift,
            penalties=penalties,
            round=state.round + 1,
            began=state.k,
        )
