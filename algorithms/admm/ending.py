"""What the penalty loop may claim about the user's own program."""

import numpy as np
from attrs import evolve

from quasiopt.algorithms.admm.form import BlockForm
from quasiopt.algorithms.admm.state import ADMMState
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.utils.arrays import norm
from quasiopt.framework.utils.errors import EmptySetError, SolverError
from quasiopt.problems.quadratic.derivatives import SparseDerivatives, derivatives_of
from quasiopt.problems.quadratic.formulation import QuadraticProblem
from quasiopt.problems.quadratic.mccormick import mccormick_relaxation
from quasiopt.problems.quadratic.presolve import tighten

# If the objective's terms vanish at the solution, this share of their usual size stands for them.
NEAR_ZERO = 1e-2
_MOST_RELAXED = 100_000  # entries, beyond which the LP would take longer than the run did


def holds_for_the_user(form: BlockForm, state: ADMMState, tolerance: float) -> bool:
    """Whether the user's point is feasible, and its value owes little to its violation.

    With t the tolerance, and the size of a function the sum of the absolute values of its terms:

    - each constraint's violation is at most t, and at most t times its size at the point, where
      no variable counts as smaller than its typical size;
    - the objective differs from the ADMM's value by at most t times its size, and so does
      Σ |multiplier|·|residual|, which is how far the violation can have lowered it.
    """
    program = form.program
    if not isinstance(program, QuadraticProblem):  # the Sharpe solver tests its portfolio itself
        return True
    point = form.point(state.x, state.y)
    if not program.violation(point) <= tolerance:
        return False

    # The model is the program as a QCQP, and v is the point with the model's extra variables.
    model, v = form.formulation.model, form.model_point(state.x, state.y)
    usual_sizes = form.derivatives.term_sizes(np.maximum(np.abs(v), form.typical_sizes))
    values = model.values(v)
    if (model.excess(values) > tolerance * usual_sizes).any():
        return False

    multipliers = state.penalties.tau * (state.q + state.shift)
    by_violation = np.abs(multipliers) @ np.abs(state.q)
    by_violation += norm(state.mu) * norm(state.z - state.products)
    # These differ if the formulation has variables of its own, such as the ratios of a sum.
    by_formulation = abs(model.values(form.formulation.lift(point))[0] - values[0])
    size = max(form.derivatives.term_sizes(v)[0], abs(state.value), NEAR_ZERO * usual_sizes[0])
    is_constant = size == 0  # then no violation can lower the objective
    return is_constant or bool(max(by_violation, by_formulation) <= tolerance * size)


def is_proved_infeasible(form: BlockForm) -> bool:
    """Whether McCormick's linear relaxation of the program has no point, by a verified ray."""
    if not isinstance(form.program, QuadraticProblem):
        return False
    model = tighten(evolve(form.formulation.model, sets=()))  # a set lies within its bounds
    derivatives = derivatives_of(model.scaled(np.ones(model.count), form.typical_sizes))
    if not isinstance(derivatives, SparseDerivatives) or derivatives.work > _MOST_RELAXED:
        return False
    try:
        relaxation = mccormick_relaxation(derivatives).polyhedron()
        LinearProgram(relaxation).solve(np.zeros(relaxation.size))
    except EmptySetError:
        return True
    except SolverError:
        return False
    return False
