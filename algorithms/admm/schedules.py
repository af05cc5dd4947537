"""How the penalties rise from one round of the ADMM to the next."""

import math
from abc import ABC, abstractmethod
from statistics import geometric_mean

import numpy as np
from attrs import define, field, frozen
from typing_extensions import override

from quasiopt.algorithms.admm.state import ADMMState, Penalties
from quasiopt.framework.component import Rule
from quasiopt.framework.utils.arrays import norm
from quasiopt.framework.utils.validators import within

# With shifts the residuals oscillate as they fall, so they are averaged over this many steps.
_WINDOW = 60
_ENOUGH_DECREASE = 0.7  # from one window to the next; a slower one calls for other penalties
# The penalties rise only if the primal residual is above the first times the dual one, and are
# lowered only if it is below the second times that.
_PRIMAL_DOMINATES, _DUAL_DOMINATES = 0.3, 0.03
_TINY = 1e-300  # keeps the logarithm of a residual of 0 finite
_LEAST_FACTOR = 1e-4  # on the first penalties; below it the constraints would hardly be felt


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


@define(eq=False)
class BalancedPenalty(PenaltySchedule):
    """Doubles the penalties if the primal residual stops falling, and halves them if the dual does.

    The primal residual is ‖q‖ + ‖z − products‖. The dual one is τ·‖(Δx, Δy)‖/(τ₀ + ‖μ‖), which is
    about the gradient of the Lagrangian relative to its terms. Both are taken at the rounds' ends.
    """

    _window: list[tuple[float, float]] = field(init=False, factory=list, repr=False)
    _began: int = field(init=False, default=0, repr=False)
    _last_means: tuple[float, float] = field(init=False, default=(math.inf, math.inf), repr=False)
    remembers = ("_window", "_began", "_last_means")

    @override
    def penalties(self, initial: Penalties, state: ADMMState) -> Penalties:
        factor = state.penalties.tau / initial.tau
        primal = norm(state.q) + norm(state.z - state.products)
        dual = state.penalties.tau * state.step_length / (initial.tau + norm(state.mu))
        self._window.append((primal, dual))
        if state.k - self._began < _WINDOW or len(self._window) < 2:
            return initial * factor

        primal, dual = (
            geometric_mean(np.add(one, _TINY)) for one in zip(*self._window, strict=True)
        )
        last_primal, last_dual = self._last_means
        self._window, self._began, self._last_means = [], state.k, (primal, dual)
        if primal > max(_ENOUGH_DECREASE * last_primal, _PRIMAL_DOMINATES * dual):
            factor *= 2
        elif dual > _ENOUGH_DECREASE * last_dual and primal < _DUAL_DOMINATES * dual:
            factor = max(factor / 2, _LEAST_FACTOR)
        return initial * factor
