"""Linear programs and convex quadratic programs, by the libraries that are made for them.

HiGHS's simplex method takes an LP, and PIQP's proximal interior-point method a QP. Both can flag a
wrong answer as optimal, so what they return is only evidence for the optimality test.
"""

from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.local.quadratic.multipliers import cancel_exactly
from quasiopt.algorithms.local.quadratic.search import Outcome, Search, candidate_at
from quasiopt.framework.result import Status
from quasiopt.framework.runtime.deadline import solver_seconds
from quasiopt.framework.subproblems import piqp_solver
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.utils.arrays import Array, dense, is_sparse
from quasiopt.framework.utils.errors import (
    EmptySetError,
    OutOfTime,
    SolverError,
    UnboundedError,
    certificate_of,
)
from quasiopt.framework.utils.sparse import to_csr
from quasiopt.problems.quadratic.derivatives import Derivatives
from quasiopt.problems.quadratic.model import Model

# In the presolved model, this suffices to tell which constraints are active.
_PIQP_TOLERANCE = 1e-10
_PIQP_STEPS = 100  # this limit is five times the usual number


class LinearAnswer(NamedTuple):
    """What an LP gave. With no point and no ray, any multipliers claim that there is no point.

    Attributes:
        multipliers: One for each of the model's functions, positive on an upper side.
    """

    point: Array | None = None
    multipliers: Array | None = None
    ray: Array | None = None


def solve_linear_part(model: Model, *, with_cost: bool, unit: float | None = None) -> LinearAnswer:
    """Minimise the linear part of the objective, or 0, under the linear constraints alone.

    `unit` is the size of the variables, if they have been scaled.
    """
    cost = model.cost if with_cost else np.zeros(model.size)
    multipliers = float(with_cost) * model.only(0)
    try:
        solution = LinearProgram(model.polyhedron(), unit).solve(cost)
    except EmptySetError as empty:
        multipliers[0], multipliers[model.quadratic_count :] = 0.0, -certificate_of(empty)
        return LinearAnswer(multipliers=cancel_exactly(model.linear.T, multipliers))
    except UnboundedError as unbounded:
        return LinearAnswer(ray=straighten(model, certificate_of(unbounded)))
    except OutOfTime:
        raise
    except SolverError:
        return LinearAnswer()
    multipliers[model.quadratic_count :] = -solution.duals
    return LinearAnswer(solution.x, multipliers)


def straighten(model: Model, direction: Array) -> Array:
    """A nearby direction, along which the linear constraints that nearly stay put do so exactly."""
    return cancel_exactly(model.linear[model.quadratic_count :], direction)


def recession_direction(derivatives: Derivatives) -> Array | None:
    """For a convex model: a direction d that meets no limit, with H_i·d = 0 and cost·d < 0."""
    from scipy.sparse import vstack

    model = derivatives.model
    # For semidefinite matrices of one sign, their sum has the null space that they share.
    hessian = to_csr(derivatives.hessian(np.where(np.isfinite(model.low), -1.0, 1.0)))
    hessian = hessian[np.flatnonzero(np.diff(hessian.indptr))]
    matrix, level = vstack([model.linear, hessian], "csr"), np.zeros(hessian.shape[0])
    cone = LinearConstraints(
        matrix,
        np.append(np.where(np.isfinite(model.low), 0.0, -np.inf), level),
        np.append(np.where(np.isfinite(model.high), 0.0, np.inf), level),
        np.where(np.isfinite(model.lower), 0.0, -1.0),
        np.where(np.isfinite(model.upper), 0.0, 1.0),
    )
    try:
        direction = LinearProgram(cone, unit=1.0).solve(model.cost).x
    except OutOfTime:
        raise
    except (SolverError, EmptySetError):
        return None
    return cancel_exactly(matrix[1:], direction) if model.cost @ direction < 0 else None


def solve_quadratic_program(search: Search) -> Outcome:
    """For a presolved model with a convex objective and linear constraints."""
    from scipy.sparse import csc_matrix

    model, hessian = search.model, search.derivatives.hessian(search.model.only(0))
    equations = np.flatnonzero(model.low == model.high)
    inequalities = np.flatnonzero(np.isfinite(np.minimum(-model.low, model.high)))
    inequalities = np.setdiff1d(inequalities, equations)
    matrices = [hessian, model.linear[equations], model.linear[inequalities]]
    if is_sparse(hessian) and not search.factorisation.is_dense:
        P, A, G = map(csc_matrix, matrices)
    else:
        P, A, G = (np.asfortranarray(dense(part)) for part in matrices)
    sides = model.low[inequalities], model.high[inequalities]
    data = P, model.cost, A, model.low[equations], G, *sides, model.lower, model.upper
    settings = piqp_solver.tolerances(_PIQP_TOLERANCE) | {"max_iter": _PIQP_STEPS}
    if (found := piqp_solver.solve(data, settings, solver_seconds())) is None:
        raise OutOfTime
    status, multipliers = Status.FINISHED if found.is_solved else Status.STALLED, model.only(0)
    multipliers[equations], multipliers[inequalities] = found.equations, found.ranges
    point, multipliers = np.nan_to_num(found.x), np.nan_to_num(multipliers)
    candidate = candidate_at(search.derivatives, point, status, multipliers)
    return Outcome([candidate], found.iterations, 0.0)
