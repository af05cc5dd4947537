"""A primal-dual interior-point method for a quadratic model, convex or not.

Each step is Newton's, on the barrier subproblem of `barrier_subproblem`. With H the Hessian of the
Lagrangian and J the Jacobian, it solves

    (H + Σ_bounds + damping·I)·dx + Jᵀ·dy = −gradient,      J·dx − dy/Σ_functions = −residual,

where Σ = multiplier/(slack + δ·multiplier) for an inequality, and 1/δ for an equation. The damping
rises until the system has the inertia of a minimum. A line search on the merit follows. The merit
is a logarithmic barrier of weight μ inside an augmented Lagrangian of penalty 1/δ. At each point it
*implies* multipliers: μ/slack for an inequality, and estimate + error/δ for an equation. The
residual above is (implied − current multipliers)/Σ.

It departs from the textbook (Nocedal and Wright, chapter 19) in three ways. The dual regularisation
δ lets a constraint be violated by δ × the change in its multiplier, so the system has a solution
even where active constraints are dependent, as in pooling and complementarity problems. The line
search is not monotone. And it bends its path by a second-order correction, and clips it at the
bounds.

The updates of μ and δ, and the test of convergence, are in `barrier_schedule`.
"""

from typing import NamedTuple

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.algorithms.local.quadratic.barrier_schedule import Progress, Schedule
from quasiopt.algorithms.local.quadratic.barrier_subproblem import TINY, Merit, Sides, Subproblem
from quasiopt.algorithms.local.quadratic.newton_systems import NewtonSystem
from quasiopt.framework.component import Memory
from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, Matrix, largest
from quasiopt.framework.utils.parts import assign
from quasiopt.problems.quadratic.derivatives import Derivatives


@frozen
class StepSettings:
    """For the presolved model, whose variables, gradients and multipliers are near 1."""

    far: float = 1e9  # an iterate this large has run away
    restored: float = 4e-15  # a restoration ends at this violation, a few rounding errors
    inset: float = 0.01  # a start is moved inside its bounds by min(this, inset_per_barrier·μ)
    inset_per_barrier: float = 10.0  # a small μ is meant to stay near the start
    least_damping: float = 1e-9  # keeps a free variable's pivot away from 0
    damping_rate: float = 4.0  # the damping shrinks so in each step, and grows so until definite
    most_damping: float = 1e30  # no finite Hessian needs this much
    most_curvature: float = 1e3  # a step that was cut short suggests at most this damping
    large_multiplier: float = 100.0  # above this, the error is taken relative to the multipliers
    # A step divides a multiplier by at most this, so it stays positive.
    multiplier_divisor: float = 100.0
    memory: int = 5  # a step need only beat the worst of so many merit values
    reach: float = 10.0  # no step is longer than this·max(1, ‖x‖∞)
    sufficient: float = 1e-4  # Armijo's share of the predicted gain
    shortest: float = 1e-9  # a line search fails at this share of the Newton step
    cut_short: float = 0.4  # a step below this share of the longest allowed shows a poor model
    kept_gap: float = 0.01  # a step keeps min(this, kept_gap_per_barrier·μ) of the gap to a bound
    kept_gap_per_barrier: float = 100.0  # so the final convergence is superlinear
    rounding: float = 1e-14  # the rounding error of a value is this·(its terms)
    least_sigma: float = 1e-30  # this is added to Σ, to keep 1/Σ finite for a value without limits


_SETTINGS = StepSettings()


@frozen(eq=False)
class BarrierState(State):
    """An iterate, with the subproblem that it belongs to.

    Attributes:
        values: The values of the functions, and then x.
        multipliers: Those of the inequalities, and then of the equations.
        damping: What was added to the Hessian.
        merits: The latest values of the subproblem's merit.
    """

    values: Array
    multipliers: Array
    subproblem: Subproblem
    damping: float
    violation: float
    merits: tuple[float, ...] = ()


class _Linearisation(NamedTuple):
    """A subproblem at a state: its merit, and the Lagrangian's weights and gradient."""

    subproblem: Subproblem
    merit: Merit
    weights: Array
    gradient: Array


class _Step(NamedTuple):
    """Newton's step.

    Attributes:
        multipliers: Where it would take them.
        rates: The derivatives of the functions along `dx`.
        derivative: That of the merit.
    """

    dx: Array
    multipliers: Array
    rates: Array
    derivative: float
    damping: float


class _Workspace(Memory):
    system: NewtonSystem


@frozen(eq=False)
class BarrierNewton(Stage[BarrierState]):
    """The best state is the lowest feasible one, or else the least violated.

    Attributes:
        barrier: The first μ. A small one stays near the start.
        regularisation: The first δ.
        is_restoration: Whether to ignore the objective, and take the shortest steps towards the
            constraints until they hold.
        cutoff: The run ends once it is clear that it will end above this value.
    """

    derivatives: Derivatives
    system: type[NewtonSystem]
    barrier: float
    regularisation: float
    is_restoration: bool = False
    cutoff: float = np.inf
    _sides: Sides = field(init=False)
    _schedule: Schedule = field(init=False)
    _workspace: _Workspace = field(init=False, factory=_Workspace)
    stays_feasible = True

    def __attrs_post_init__(self) -> None:
        sides = Sides(self.derivatives.model)
        counts = self.derivatives.variable_counts.astype(np.float64)
        schedule = Schedule(sides.inequality_count, counts, self.is_restoration, self.cutoff)
        assign(self, "_sides", sides)
        assign(self, "_schedule", schedule)

    @override
    def start(self, x0: Array, guesses: Array | None = None) -> BarrierState:
        """`guesses` are multipliers, one for each function."""
        sides = self._sides
        self._workspace.system = self.system(self.derivatives)
        share = min(_SETTINGS.inset_per_barrier * self.barrier, _SETTINGS.inset)
        inset = share * np.minimum(sides.upper - sides.lower, 1.0)
        x = x0.clip(sides.lower + inset, sides.upper - inset)

        by_value = np.zeros(sides.value_count)
        if guesses is not None:
            by_value[: sides.function_count] = guesses
        estimates = by_value[sides.owners] * sides.owner_signs
        estimates[: sides.inequality_count] = estimates[: sides.inequality_count].clip(0)

        values = self._values(x)
        objective, violation = float(values[0]), self._violation(values)
        first = Subproblem(
            self.barrier, self.regularisation, estimates, max(violation, 1.0), objective, 0
        )
        # Far from the constraints, the penalty's derivative would be a wild first multiplier.
        limit = np.abs(estimates) + 1
        multipliers = self._merit(first, values).multipliers.clip(-limit, limit)
        return BarrierState(0, x, objective, values, multipliers, first, 0.0, violation)

    @override
    def advance(self, state: BarrierState) -> BarrierState:
        if largest(state.x) > _SETTINGS.far:
            raise Halt(Status.UNBOUNDED, "the iterates ran away")
        if self.is_restoration and state.violation <= _SETTINGS.restored:
            raise Halt(Status.FINISHED, "the constraints hold")
        jacobian = self.derivatives.jacobian(state.x)
        here = self._linearise(state, state.subproblem, jacobian)
        if (successor := self._successor(state, here)) is None:
            merits = (*state.merits[1 - _SETTINGS.memory :], here.merit.value)
        else:
            here = self._linearise(state, successor, jacobian)
            merits = (here.merit.value,)

        step = self._newton_step(state, here, jacobian)
        length, was_cut_short, values = self._line_search(state, here.subproblem, step, max(merits))
        multipliers = self._next_multipliers(state.multipliers, step.multipliers, length)
        damping = self._damping_after_cut(step) if was_cut_short else step.damping
        return BarrierState(
            state.k + 1,
            values[self._sides.function_count :],
            float(values[0]),
            values,
            multipliers,
            here.subproblem,
            damping,
            self._violation(values),
            merits,
        )

    @override
    def prefers(self, state: BarrierState, best: BarrierState) -> bool:
        feasible = 0.0 if self.is_restoration else self._schedule.feasible
        rank = max(state.violation, feasible), state.value
        return rank < (max(best.violation, feasible), best.value)

    def function_multipliers(self, state: BarrierState) -> Array:
        """One for each function, the objective included."""
        weights = self._sides.lagrangian_weights(state.multipliers, 0.0, self._objective_weight)
        return weights[: self._sides.function_count]

    @property
    def _objective_weight(self) -> float:
        return 0.0 if self.is_restoration else 1.0

    def _values(self, x: Array) -> Array:
        return np.concatenate([self.derivatives.values(x), x])

    def _excess(self, values: Array) -> Array:
        return self.derivatives.model.excess(values[: self._sides.function_count])

    def _violation(self, values: Array) -> float:
        return float(self._excess(values).max())

    def _merit(self, subproblem: Subproblem, values: Array) -> Merit:
        return subproblem.merit(self._sides, values, self._objective_weight)

    def _linearise(
        self, state: BarrierState, subproblem: Subproblem, jacobian: Matrix
    ) -> _Linearisation:
        sides, count = self._sides, self._sides.function_count
        weights = sides.lagrangian_weights(
            state.multipliers, subproblem.barrier, self._objective_weight
        )
        gradient = weights[:count] @ jacobian + weights[count:]
        return _Linearisation(subproblem, self._merit(subproblem, state.values), weights, gradient)

    def _successor(self, state: BarrierState, here: _Linearisation) -> Subproblem | None:
        """The next subproblem, if it is time for one."""
        schedule, subproblem, sides = self._schedule, here.subproblem, self._sides
        if stricter := schedule.after_escape(subproblem, state.violation):
            return stricter
        size = max(1.0, largest(state.x))
        allowed = schedule.allowed_error(subproblem, state.k)
        is_solved = self._error(state, here) <= allowed + _SETTINGS.rounding * size * size
        if not is_solved and state.k < subproblem.since + schedule.patience:
            return None
        changes = np.abs(state.multipliers - subproblem.estimates)[: sides.inequality_count]
        progress = Progress(
            k=state.k,
            is_solved=is_solved,
            objective=state.value,
            violation=state.violation,
            size=size,
            multipliers=state.multipliers,
            multiplier_change=largest(changes * sides.is_regularised),
            excess_costs=np.abs(self.function_multipliers(state)) * self._excess(state.values),
            merits=state.merits,
        )
        return schedule.next_subproblem(subproblem, progress)

    def _error(self, state: BarrierState, here: _Linearisation) -> float:
        """The residual of the subproblem's KKT conditions.

        Beside the Lagrangian's gradient, it measures the implied multipliers against the state's z.
        That is |μ − slack·z| for a bound, and |error − δ·(z − estimate)| for an equation.
        """
        count, delta = self._sides.inequality_count, here.subproblem.regularisation
        complementarity = np.abs(here.merit.multipliers - state.multipliers)
        complementarity[:count] *= here.merit.slacks + delta * self._sides.is_regularised
        complementarity[count:] *= delta
        error = max(largest(here.gradient), largest(complementarity))
        return error / max(1.0, largest(here.weights) / _SETTINGS.large_multiplier)

    def _sigma(self, state: BarrierState, here: _Linearisation) -> Array:
        """Σ, for each inequality and equation."""
        sides, count = self._sides, self._sides.inequality_count
        delta = here.subproblem.regularisation * sides.is_regularised
        own, implied = state.multipliers[:count], here.merit.multipliers[:count]
        # For a violated constraint Σ is about 1/δ, however small its multiplier still is.
        is_violated = here.merit.slacks < delta * implied
        multipliers = np.where(is_violated, np.maximum(own, implied), own)
        sigma = np.full(sides.owners.size, 1 / here.subproblem.regularisation)
        sigma[:count] = multipliers / (here.merit.slacks + delta * multipliers)
        return sigma

    def _newton_step(self, state: BarrierState, here: _Linearisation, jacobian: Matrix) -> _Step:
        sides, system, count = self._sides, self._workspace.system, self._sides.function_count
        by_side = self._sigma(state, here)
        sigma = sides.sum_by_value(by_side) + _SETTINGS.least_sigma
        system.assemble(jacobian, here.weights[:count], sigma[:count])
        damping = self._factorise(state, sigma[count:])

        # By how much the multipliers that the merit implies exceed the state's.
        lag = sides.sum_by_value((here.merit.multipliers - state.multipliers) * sides.owner_signs)
        dx, dy = system.solve(-here.gradient - lag[count:], -lag[:count] / sigma[:count])
        # dy = lag + Σ·J·dx is the change in the functions' multipliers.
        rates = jacobian @ dx
        # The same rates from dy, which keeps their digits where Σ is huge.
        changes = np.concatenate([(dy - lag[:count]) / sigma[:count], dx])
        multipliers = here.merit.multipliers + by_side * sides.owner_signs * changes[sides.owners]
        derivative = float((here.weights + lag) @ np.concatenate([rates, dx]))
        return _Step(dx, multipliers, rates, derivative, damping)

    def _factorise(self, state: BarrierState, diagonal: Array) -> float:
        """Gives the least damping tried at which the inertia is right."""
        rate, least = _SETTINGS.damping_rate, 1.0  # a restoration minimises the step's length
        if not self.is_restoration:
            slowness = self._schedule.slowness(state.subproblem, state.k)
            least = _SETTINGS.least_damping * slowness / max(1.0, largest(state.x))
        damping = max(state.damping / rate, least)
        while not self._workspace.system.factorise(diagonal + damping):
            # If the last step needed no damping, its size is unknown, so the search goes faster.
            damping *= rate if state.damping > _SETTINGS.least_damping else rate**2
            if not damping < _SETTINGS.most_damping:
                raise Halt(Status.INVALID_VALUE, "the Hessian is not finite")
        return damping

    def _line_search(
        self, state: BarrierState, subproblem: Subproblem, step: _Step, reference: float
    ) -> tuple[float, bool, Array]:
        """Backtrack along x + t·dx + t²·correction until the merit is below `reference`.

        Gives t, whether the merit and not a bound cut it short, and the values there.
        """
        x, dx = state.x, step.dx
        floor, ceiling = self._box_for_step(x, subproblem.barrier)
        slack = np.where(dx > 0, ceiling - x, x - floor) + TINY
        unclipped = 1 / max(float((np.abs(dx) / slack).max()), 1.0)  # the longest t within the box
        length = first = min(1.0, _SETTINGS.reach * max(1.0, largest(x)) / (largest(dx) + TINY))
        # The size of the merit's terms, which sets how much of a rise may be only rounding.
        terms = abs(reference) + largest(state.values) * (1 + largest(state.multipliers))
        correction: Array | None = None
        while length > _SETTINGS.shortest:
            straight = x + length * dx
            trial = straight if correction is None else straight + length * length * correction
            values = self._values(np.minimum(np.maximum(trial, floor), ceiling))
            wanted = reference + _SETTINGS.sufficient * length * min(step.derivative, 0)
            if self._merit(subproblem, values).value <= wanted + _SETTINGS.rounding * terms:
                return length, length < _SETTINGS.cut_short * min(unclipped, first), values
            # Try the same t once more with the correction. Then shorten it: quickly down to the
            # longest unclipped step, which is tried exactly, and by halves from there.
            if correction is None:
                correction = self._second_order_correction(state, step, length)
            elif length > unclipped:
                length = max(length / 3, unclipped)
            else:
                length /= 2
        return 0.0, True, state.values

    def _box_for_step(self, x: Array, barrier: float) -> tuple[Array, Array]:
        """The fraction-to-the-boundary rule: a box round x that stops short of each bound."""
        lower, upper = self._sides.lower, self._sides.upper
        kept = min(_SETTINGS.kept_gap, _SETTINGS.kept_gap_per_barrier * barrier)
        # A few roundings of x, so that the distance to a bound is never computed as 0.
        rounding = _SETTINGS.rounding / 10 * np.abs(x)
        with np.errstate(invalid="ignore"):  # inf − inf, where there is no bound
            floor = np.fmin(lower + kept * (x - lower) + rounding, x)
            ceiling = np.fmax(upper - kept * (upper - x) - rounding, x)
        floor[np.isinf(lower)], ceiling[np.isinf(upper)] = -np.inf, np.inf
        return floor, ceiling

    def _second_order_correction(self, state: BarrierState, step: _Step, length: float) -> Array:
        """The shift in x that makes up for the functions' curvature along dx."""
        now = state.values[: self._sides.function_count]
        ahead = self.derivatives.values(state.x + length * step.dx)
        curvature = (ahead - now - length * step.rates) / length**2
        return self._workspace.system.solve(np.zeros(state.x.size), -curvature)[0]

    def _next_multipliers(self, now: Array, target: Array, length: float) -> Array:
        """Those of inequalities take the whole step, and those of equations go as far as x did."""
        count = self._sides.inequality_count
        positive = np.maximum(target[:count], now[:count] / _SETTINGS.multiplier_divisor)
        return np.concatenate([positive, now[count:] + length * (target - now)[count:]])

    def _damping_after_cut(self, step: _Step) -> float:
        """The quadratic model was trusted too far, so damp it by more than its own curvature.

        Along Newton's step, that curvature is −derivative/‖dx‖². `_factorise` divides the result
        by `damping_rate`, so the next step starts from twice the curvature or the last damping.
        """
        curvature = -step.derivative / (float(step.dx @ step.dx) + TINY)
        at_least = max(step.damping, min(curvature, _SETTINGS.most_curvature))
        return 2 * _SETTINGS.damping_rate * at_least
