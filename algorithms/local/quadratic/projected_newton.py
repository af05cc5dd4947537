"""A projected Newton method for Σ_i weight_i·(C_i·x + p_i)/(D_i·x + q_i) on a polyhedron.

Each step solves the QP  minimise g·d + ½·dᵀHd  subject to x + d in the polyhedron,  and is
shortened until Armijo's condition holds. The iterates never leave the polyhedron, so they never
meet a pole. The barrier method, which works on the cleared denominators, can.

H is not the exact Hessian, which is indefinite. It is the Hessian on the null space of the
constraints that bound the last step, with each eigenvalue made positive, plus a multiple of the
identity that grows when steps are cut short, as in the Levenberg–Marquardt method.
"""

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.algorithms.local.quadratic.search import (
    MULTIPLICATION_EFFORT,
    STEP_EFFORT,
    Outcome,
    Search,
    Start,
    candidate_at,
)
from quasiopt.framework.component import Memory
from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.state import State
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.qp import QuadraticProgram
from quasiopt.framework.utils.arrays import Array, dense, largest
from quasiopt.framework.utils.errors import SolverError
from quasiopt.problems.quadratic.presolve import Presolved
from quasiopt.problems.quadratic.ratios import SumOfRatios


@frozen
class ProjectedNewtonSettings:
    """For scaled variables. The damping is relative to the gradient's size over that of x."""

    most_steps: int = 300  # this limit is ten times the usual number
    first_damping: float = 1e-2
    least_damping: float = 1e-4  # this keeps the QP strictly convex where f is linear
    most_damping: float = 1e9  # if the QP still fails then, H is not the cause
    damping_relief: float = 4.0  # the damping is divided by this after a full step
    damping_after_failure: float = 100.0  # and multiplied by this after a failed QP
    least_curvature: float = 1e-9  # this·(the largest curvature) is added, against rounding
    rank_tolerance: float = 1e-10  # a singular value below this·(the largest) counts as 0
    sufficient_gain: float = 0.1  # Armijo's share of the predicted gain
    backtracking: float = 3.0
    shortest_step: float = 1e-10
    rounding: float = 1e-14  # a predicted gain below this·(the value's terms) counts as none
    runaway: float = 1e10  # the size of x at which the constant terms have lost their digits


_SETTINGS = ProjectedNewtonSettings()


class _HotSolver(Memory):
    program: QuadraticProgram


@frozen(eq=False)
class ProjectedNewtonState(State):
    """`active` holds, as rows, the normals of the constraints that bound the last step."""

    active: Array
    damping: float


@frozen(eq=False)
class ProjectedNewton(Stage[ProjectedNewtonState]):
    """See the module. `numerators` is (C, p), and `denominators` is (D, q)."""

    numerators: tuple[Array, Array]
    denominators: tuple[Array, Array]
    weights: Array
    region: LinearConstraints
    _solver: _HotSolver = field(init=False, factory=_HotSolver)

    @override
    def start(self, x0: Array) -> ProjectedNewtonState:
        self._solver.program = QuadraticProgram(self.region)
        x = polyhedron_of(self.region).project(x0)
        none_active = np.zeros((0, x.size))
        return ProjectedNewtonState(0, x, self.value(x), none_active, _SETTINGS.first_damping)

    @override
    def advance(self, state: ProjectedNewtonState) -> ProjectedNewtonState:
        x = state.x
        if largest(x) > _SETTINGS.runaway:
            raise Halt(Status.UNBOUNDED, "the objective is unbounded, or has no minimiser")
        gradient, exact_hessian = self.derivatives(x)
        hessian = _positive_definite(exact_hessian, gradient, state)
        try:
            found = self._solver.program.solve(gradient - hessian @ x, hessian)
        except SolverError:
            if state.damping > _SETTINGS.most_damping:
                raise
            damping = _SETTINGS.damping_after_failure * state.damping
            return evolve(state, k=state.k + 1, damping=damping)

        step = found.x - x
        length, value = self._line_search(state, gradient, step)
        is_on_bound = (found.x == self.region.lower) | (found.x == self.region.upper)
        active = np.vstack([self.region.A[found.duals != 0], np.eye(x.size)[is_on_bound]])
        if length < 1:
            x, damping = x + length * step, state.damping / length
        else:
            x = found.x  # which lies exactly on its bounds
            damping = max(state.damping / _SETTINGS.damping_relief, _SETTINGS.least_damping)
        return ProjectedNewtonState(state.k + 1, x, value, active, damping)

    def value(self, x: Array) -> float:
        (C, p), (D, q) = self.numerators, self.denominators
        return float(self.weights @ ((C @ x + p) / (D @ x + q)))

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """For one ratio r = n/d: ∇r = (∇n − r·∇d)/d, and ∇²r = −(∇r·∇dᵀ + ∇d·∇rᵀ)/d."""
        (C, p), (D, q) = self.numerators, self.denominators
        denominators = D @ x + q
        ratios = (C @ x + p) / denominators
        gradients = (C - ratios[:, None] * D) / denominators[:, None]
        half = -(gradients.T * (self.weights / denominators)) @ D
        return self.weights @ gradients, half + half.T

    def _line_search(self, state: State, gradient: Array, step: Array) -> tuple[float, float]:
        """The step's length, and the value there."""
        gain = -float(gradient @ step)
        if gain <= _SETTINGS.rounding * (abs(state.value) + np.abs(gradient) @ np.abs(state.x)):
            raise Halt(Status.FINISHED, "no step gains more than rounding")
        length = 1.0
        while length >= _SETTINGS.shortest_step:
            value = self.value(state.x + length * step)
            if value <= state.value - _SETTINGS.sufficient_gain * length * gain:
                return length, value
            length /= _SETTINGS.backtracking
        raise Halt(Status.STALLED, "no step lowers the objective")


def _positive_definite(hessian: Array, gradient: Array, state: ProjectedNewtonState) -> Array:
    """The H of the module's docstring."""
    basis, singular_values, _ = np.linalg.svd(state.active.T, full_matrices=True)
    rank = np.count_nonzero(singular_values > _SETTINGS.rank_tolerance * largest(singular_values))
    null_space = basis[:, rank:]
    curvatures, axes = np.linalg.eigh(null_space.T @ hessian @ null_space)
    axes = null_space @ axes
    shift = state.damping * (largest(gradient) or 1.0) / max(1.0, largest(state.x))
    shift += _SETTINGS.least_curvature * largest(curvatures)
    return np.asarray((axes * np.abs(curvatures)) @ axes.T + shift * np.eye(gradient.size))


def solve_ratios(search: Search, start: Start) -> Outcome:
    """A local solve. The model has the user's variables first, and then one for each ratio."""
    problem, presolved = search.problem, search.presolved
    assert isinstance(problem, SumOfRatios)
    size = problem.C.shape[1]
    scales, weights = presolved.scales[:size], presolved.source.cost[size:]
    numerators, denominators = (problem.C * scales, problem.p), (problem.D * scales, problem.q)
    method = ProjectedNewton(numerators, denominators, weights, _scaled_polyhedron(presolved, size))
    x0 = presolved.expand(start.point)[:size] / scales
    run = method.run(x0, stop=search.stop(_SETTINGS.most_steps))

    v = presolved.contract(search.lift(run.x * scales))
    effort = run.nit * (STEP_EFFORT + size**3 * MULTIPLICATION_EFFORT)
    return Outcome([candidate_at(search.derivatives, v, run.status)], run.nit, effort)


def _scaled_polyhedron(presolved: Presolved, size: int) -> LinearConstraints:
    """The model's linear constraints on its first `size` variables alone."""
    scales, linear = presolved.scales[:size], presolved.source.polyhedron()
    A = dense(linear.A)
    is_users = ~A[:, size:].any(axis=1)  # a ratio with a constant denominator is linear too
    return LinearConstraints(
        A[is_users, :size] * scales,
        linear.row_lower[is_users],
        linear.row_upper[is_users],
        linear.lower[:size] / scales,
        linear.upper[:size] / scales,
    )
