"""A local solve over sets that are known only by their projections.

A few steps of the ADMM leave the start's basin. Then comes the method of multipliers: each round
minimises the augmented Lagrangian

    f₀(v) + ρ/2·dist²(f(v) + λ/ρ, [low, high])

over the set, by projected gradient steps with restarted momentum, and updates λ. The penalty ρ
rises after a round in which the violation decreased too little.
"""

from typing import Any

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.algorithms.admm.outer import PenaltyADMM
from quasiopt.algorithms.admm.schedules import AdaptivePenalty
from quasiopt.algorithms.admm.state import BlockExtrapolation, Penalties
from quasiopt.algorithms.local.quadratic.sampling import typical_length
from quasiopt.algorithms.local.quadratic.search import (
    FEASIBLE,
    MULTIPLICATION_EFFORT,
    Outcome,
    Search,
    Start,
    StartKind,
    candidate_at,
)
from quasiopt.algorithms.proximal.gradient import ProximalGradient
from quasiopt.framework.extrapolation.schedules import NesterovExtrapolation
from quasiopt.framework.extrapolation.wrappers import Restart
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.result import CUT_SHORT, Halt, Status
from quasiopt.framework.stopping import Stop
from quasiopt.framework.utils.arrays import Array, largest, norm
from quasiopt.problems.quadratic.derivatives import Derivatives
from quasiopt.problems.quadratic.splitting import split


@frozen
class MultiplierSettings:
    """For constraints whose gradients have length 1. Each penalty is divided by a typical ‖x‖."""

    admm_steps: int = 40  # so many leave the start's basin; converging this way would be costly
    admm_round: int = 8
    admm_penalties: tuple[float, float] = (-0.5, 1.0)  # the range of log₁₀ τ, over the starts
    admm_growth: float = 1.3
    admm_proximal: float = 0.01  # β/τ, which is small so that the steps are long
    rounds: int = 40
    round_steps: int = 150
    first_penalty: float = 10.0
    growth: float = 5.0  # the penalty grows by this factor after a round with too little progress
    progress: float = 4.0  # a round should divide the violation by this
    still: float = 1e-11  # a round ends once a step is shorter than this·‖x‖
    far: float = 1e10  # the point has run away if ‖x‖∞ exceeds this·(a typical length)
    step_effort: float = 100  # see `search.STEP_EFFORT`


_SETTINGS = MultiplierSettings()


@frozen(eq=False)
class AugmentedLagrangian(Oracle):
    derivatives: Derivatives
    multipliers: Array
    penalty: float

    def next_multipliers(self, values: Array) -> Array:
        """Those that these values of the functions imply. The objective's is 1."""
        model, shifted = self.derivatives.model, values + self.multipliers / self.penalty
        multipliers = self.penalty * (shifted - shifted.clip(model.low, model.high))
        multipliers[0] = 1.0
        return np.asarray(multipliers)

    @override
    def query(self, v: Array) -> Answer:
        values = self.derivatives.values(v)
        multipliers = self.next_multipliers(values)
        value = float(values[0] + multipliers[1:] @ multipliers[1:] / (2 * self.penalty))
        return Answer(value, multipliers @ self.derivatives.jacobian(v))


class _StepsVanish(Stop):
    @override
    def check(self, state: Any) -> Halt | None:
        if state.k and norm(state.x - state.ahead) <= _SETTINGS.still * norm(state.x):
            return Halt(Status.STALLED, "the steps have vanished")
        return None


def solve_on_sets(search: Search, start: Start, *, admm_alone: bool = False) -> Outcome:
    length = typical_length(search.model)
    if admm_alone:
        return _admm(search, start, length, _SETTINGS.rounds * _SETTINGS.admm_steps)
    if start.kind in (StartKind.CLOSE, StartKind.RESTORATION):
        return _method_of_multipliers(search, start.point, length)
    moved = _admm(search, start, length, _SETTINGS.admm_steps)
    if moved.last.status in CUT_SHORT:
        return moved
    return moved._replace(candidates=[]).then(_method_of_multipliers(search, moved.last.v, length))


def _admm(search: Search, start: Start, length: float, steps: int) -> Outcome:
    program = split(search.model)
    tau = 10 ** np.random.default_rng(start.seed).uniform(*_SETTINGS.admm_penalties) / length
    method = PenaltyADMM(
        program,
        Penalties(tau, tau, _SETTINGS.admm_proximal * tau),
        BlockExtrapolation.preset(3),
        AdaptivePenalty(_SETTINGS.admm_growth),
        round_length=_SETTINGS.admm_round,
        raising=1.0,
        shifts=True,
    )
    run = method.run(start.point, stop=search.stop(steps))
    v = search.model.region().project(program.equations.joined(run.state.x, run.state.y))
    status = run.status if run.status in CUT_SHORT else Status.STALLED
    return _outcome(search, v, status, search.model.only(0), run.nit)


def _method_of_multipliers(search: Search, v: Array, length: float) -> Outcome:
    model, region = search.model, search.model.region()
    multipliers, penalty = np.zeros(model.count), _SETTINGS.first_penalty / length
    nit, last_violation, status = 0, np.inf, Status.STALLED
    feasible = FEASIBLE / 10 * min(length, 1.0)
    for _ in range(_SETTINGS.rounds):
        merit = AugmentedLagrangian(search.derivatives, multipliers, penalty)
        descent = ProximalGradient(merit, region, extrapolation=Restart(NesterovExtrapolation()))
        run = descent.run(v, stop=search.stop(_SETTINGS.round_steps) | _StepsVanish())
        v, nit, last_multipliers = run.state.x, nit + run.nit, multipliers
        multipliers = merit.next_multipliers(search.derivatives.values(v))
        if run.status in CUT_SHORT or not largest(v) < _SETTINGS.far * length:
            status = run.status if run.status in CUT_SHORT else Status.STALLED
            break
        # A multiplier changes by ρ × its constraint's violation or, if it is slack, by less.
        residual = largest((multipliers - last_multipliers)[1:]) / penalty
        if residual <= feasible and run.status is Status.STALLED:
            status = Status.FINISHED
            break
        violation = model.violation(v)
        if violation > max(last_violation / _SETTINGS.progress, feasible):
            penalty *= _SETTINGS.growth
        last_violation = violation
    return _outcome(search, v, status, multipliers, nit)


def _outcome(search: Search, v: Array, status: Status, multipliers: Array, nit: int) -> Outcome:
    per_step = _SETTINGS.step_effort + search.derivatives.work * MULTIPLICATION_EFFORT
    return Outcome([candidate_at(search.derivatives, v, status, multipliers)], nit, nit * per_step)
