"""Sequential quadratic programming with a line search and damped BFGS updates.

It follows Nocedal and Wright, chapter 18. Each step solves the subproblem of `sqp_subproblem`, and
is shortened until the ℓ₁ merit function max_i f_i + Σ_j penalty_j·max(h_j, 0) has decreased enough.
A rejected full step first gets a second-order correction, against the Maratos effect.

It departs from the textbook in three ways. The objective is a maximum of smooth pieces. The
iterates stay in the set, which must be a polyhedron. And there is no test of convergence: the
method ends when its steps gain no more than rounding, which says nothing of where it is.
"""

import math
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen
from typing_extensions import override

from quasiopt.algorithms.local.sqp_subproblem import Step, solve_subproblem
from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, Mask, norm
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem, Point


@frozen
class SQPSettings:
    """A *gain* is a decrease in the merit function. *Noise* is the objective's rounding error."""

    sufficient_gain: float = 1e-2  # Armijo's share of the predicted gain
    most_trials: int = 25  # by then a line search has shrunk its step to nothing
    cuts: tuple[float, float] = (0.1, 0.5)  # a failed step is multiplied by a factor between these
    late_cut: float = 0.01  # after `early_trials` the factor may be this small
    early_trials: int = 3
    penalty_margin: float = 1.5  # a penalty is at least this·(its multiplier); exactness needs 1
    damping: float = 0.2  # Powell's: the least share of the old curvature that an update keeps
    least_cosine: float = 1e-8  # the first Hessian is rescaled only if cos(s, y) exceeds this
    headroom: float = 1e3  # a maximum's level may decrease by this·(the last gain) in one step
    forgiven_noise: float = 2.0  # the merit function may rise by this·noise
    idle_noise: float = 4.0  # a step is idle if it gains at most this·noise
    # On a smooth function, no later step is cut to this share of a full one.
    kink_length: float = 1e-3
    most_at_kink: int = 2  # after more such steps in a row, a subgradient method does better
    most_idle: int = 2  # so many idle steps in a row are allowed, since they improve the Hessian


_SETTINGS = SQPSettings()


@frozen(eq=False)
class SQPState(State):
    """An iterate.

    Attributes:
        here: Its values and gradients.
        factor: L, such that L·Lᵀ stands for the inverse Hessian of the Lagrangian.
        penalties: The weight of each constraint's violation in the merit function.
        gain: What the last step was predicted to gain.
        active: The subproblem's inequalities that bound it.
        idle: How many steps in a row have gained no more than rounding.
        at_kink: How many in a row were cut as short as only a kink of the objective makes them.
    """

    here: Linearisation
    factor: Array
    penalties: Array
    gain: float
    active: Mask | None = None
    idle: int = 0
    at_kink: int = 0

    @property
    def has_met_kink(self) -> bool:
        return self.at_kink > _SETTINGS.most_at_kink


@frozen(eq=False)
class SQP(Stage[SQPState]):
    """See the module. `start` takes a linearised point and the variables' scale factors."""

    problem: NonlinearProblem

    @override
    def start(self, here: Linearisation, scales: Array) -> SQPState:
        slope = norm(here.gradient * scales)
        # The first step is one scale long, or less if f would change by more than its own size.
        gain = min(slope, abs(here.value) or slope) or 1.0
        factor = np.diag(scales) * (math.sqrt(gain) / slope if slope else 1.0)
        return SQPState(0, here.x, here.value, here, factor, np.zeros(here.constraints.size), gain)

    @override
    def advance(self, state: SQPState) -> SQPState:
        here, noise = state.here, self.problem.rounding_error(state.here)
        if state.has_met_kink:
            raise Halt(Status.STALLED, "the objective has a kink here")
        if state.idle > _SETTINGS.most_idle or (step := self._step(state, here)) is None:
            raise Halt(Status.FINISHED, "no step gains anything")
        needed = _SETTINGS.penalty_margin * step.multipliers
        penalties = np.maximum(needed, (state.penalties + needed) / 2)  # Powell's rule
        merit = _Merit(penalties, here.rounding)
        predicted = merit(here) - merit(_linear_model(here, step.d))
        if not math.isfinite(predicted) or (predicted <= noise and here.is_feasible):
            raise Halt(Status.FINISHED, "no step gains anything")

        there, length = self._line_search(state, step, merit, predicted, noise)
        factor = _update_factor(state, step, there, length)
        gain = max(predicted * length, noise, state.gain / _SETTINGS.headroom)
        idle = 0 if merit(here) - merit(there) > _SETTINGS.idle_noise * noise else state.idle + 1
        is_plain = here.pieces.size == 1 and not here.constraints.size
        is_cut_short = length < _SETTINGS.kink_length and not idle
        at_kink = state.at_kink + 1 if is_plain and is_cut_short else 0
        return SQPState(
            state.k + 1,
            there.x,
            there.value,
            there,
            factor,
            penalties,
            gain,
            step.active,
            idle,
            at_kink,
        )

    def _step(self, state: SQPState, here: Linearisation) -> Step | None:
        most_gain = _SETTINGS.headroom * state.gain
        return solve_subproblem(self.problem.set, here, state.factor, most_gain, state.active)

    def _line_search(
        self, state: SQPState, step: Step, merit: "_Merit", predicted: float, noise: float
    ) -> tuple[Linearisation, float]:
        """Backtrack along the arc x + t·d + t²·correction."""
        problem, here = self.problem, state.here
        length, correction = 1.0, 0 * step.d
        for trial in range(_SETTINGS.most_trials):
            move = length * step.d + length**2 * correction
            if trial and (np.abs(move) <= problem.resolution(here.x)).all():
                break
            point = problem.evaluate_nearest(here.x + move)
            rise, expected = merit(point) - merit(here), length * predicted
            if rise <= _SETTINGS.forgiven_noise * noise - _SETTINGS.sufficient_gain * expected:
                if (there := problem.linearise(point)).is_finite:
                    return there, length
                rise = math.inf
            if not trial and (found := self._correction(state, step, point)) is not None:
                correction = found
                continue
            if expected < noise:
                break
            length *= _cut(rise, expected, is_early=trial < _SETTINGS.early_trials)
        raise Halt(Status.STALLED, "the line search failed")

    def _correction(self, state: SQPState, step: Step, trial: Point) -> Array | None:
        """The bend that keeps a full step on curved constraints, and on a curved ridge of pieces.

        The subproblem is solved again, with linear models that pass through the trial point.
        """
        here = state.here
        if not (step.multipliers.any() or np.count_nonzero(step.weights) > 1):
            return None
        move = trial.x - here.x
        pieces = trial.pieces - here.piece_gradients @ move
        constraints = trial.constraints - here.constraint_gradients @ move
        if not math.isfinite(pieces.sum() + constraints.sum()):
            return None
        shifted = evolve(here, pieces=pieces, value=float(pieces.max()), constraints=constraints)
        again = self._step(state, shifted)
        if again is None or norm(again.u - step.u) > norm(step.u):
            return None
        return again.d - step.d


class _Merit(NamedTuple):
    """The merit function. A violation within `rounding` is none."""

    penalties: Array
    rounding: Array

    def __call__(self, point: Point) -> float:
        if not self.penalties.size:
            return point.value
        violations = np.maximum(point.constraints - self.rounding, 0.0)
        merit = point.value + float(self.penalties @ violations)
        return math.inf if math.isnan(merit) else merit


def _linear_model(here: Linearisation, d: Array) -> Point:
    pieces = here.pieces + here.piece_gradients @ d
    constraints = here.constraints + here.constraint_gradients @ d
    return Point(here.x, pieces, float(pieces.max()), constraints)


def _cut(rise: float, expected: float, is_early: bool) -> float:
    """The share of a failed step at which a parabola through its ends is least, within limits."""
    least, most = _SETTINGS.cuts
    fitted = expected / (rise + expected) / 2 if rise < math.inf else least
    return min(max(fitted, least if is_early else _SETTINGS.late_cut), most)


def _update_factor(state: SQPState, step: Step, there: Linearisation, length: float) -> Array:
    """The damped BFGS update, for the step s and the change y in the Lagrangian's gradient.

    In u = L⁻¹s and v = Lᵀy the old Hessian is the identity, and the update is of rank one in L.
    """
    here, L = state.here, state.factor
    y = step.weights @ (there.piece_gradients - here.piece_gradients)
    if step.multipliers.size:
        y += step.multipliers @ (there.constraint_gradients - here.constraint_gradients)
    u, v = length * step.u, y @ L
    uu, uv = float(u @ u), float(u @ v)
    if not uu > 0 or not math.isfinite(uv):
        return L

    if not state.k and uv > _SETTINGS.least_cosine * norm(u) * norm(v):
        scale = math.sqrt(uu / uv)  # the first step tells the Hessian's overall size
        L, u, v, uu = L * scale, u / scale, v * scale, uv
    if uv < _SETTINGS.damping * uu:
        share = (1 - _SETTINGS.damping) * uu / (uu - uv)
        v, uv = share * v + (1 - share) * u, _SETTINGS.damping * uu
    return np.asarray(L + np.outer(L @ u, u / math.sqrt(uu * uv) - v / uv))
