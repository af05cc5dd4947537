"""Large sparse QPs: minimise ½·Σ diagonal·u² + ½·‖F·u‖² + cost·u over a polyhedron.

On a box, the primal-dual active-set method with conjugate gradients costs a few products with F,
and so grows only with its nonzeros. If that cycles, and on any other polyhedron, PIQP's sparse
interior-point method is used. Its answer is made exact on the active set that it shows.
"""

import numpy as np

from quasiopt.framework.runtime.deadline import check_deadline, solver_seconds
from quasiopt.framework.subproblems import piqp_solver
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.utils.arrays import Array, Matrix, largest
from quasiopt.framework.utils.errors import OutOfTime, SolverError
from quasiopt.framework.utils.sparse import stack_rows, to_csr

_ACTIVE_SET_ROUNDS = 30  # it ends in under ten, or else it cycles
_CG_TOLERANCE, _CG_STEPS = 1e-12, 2000
_PIQP_TOLERANCE = 1e-10  # in a unit near the size of the answer
_VIOLATION = 1e-8  # of that unit, in rows scaled to a largest entry of 1: an answer may have this
_REGULARISATION = 1e-10  # of the system on the active set, whose rows may be dependent
_REFINEMENTS = 3  # which remove its effect


def solve_sparse_qp(
    diagonal: Array, F: Matrix, cost: Array, region: LinearConstraints, start: Array | None = None
) -> Array:
    """The minimiser. `diagonal` must be positive.

    Raises:
        EmptySetError: No point is feasible.
        SolverError: No answer passed verification.
    """
    check_deadline()
    if not region.row_lower.size:
        first = -cost / diagonal if start is None else start
        if (found := _on_a_box(diagonal, F, cost, region, first)) is not None:
            return found
    return _by_interior_point(diagonal, F, cost, region.normalised()[0])


def _on_a_box(
    diagonal: Array, F: Matrix, cost: Array, box: LinearConstraints, start: Array
) -> Array | None:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    transposed = F.T.tocsr()
    curvatures = diagonal + transposed.power(2).sum(axis=1)

    def hessian_times(u: Array) -> Array:
        return np.asarray(diagonal * u + transposed @ (F @ u))

    u, last_sides = np.clip(start, box.lower, box.upper), None
    for _ in range(_ACTIVE_SET_ROUNDS):
        check_deadline()
        target = u - (hessian_times(u) + cost) / curvatures
        sides = 1 * (target > box.upper) - (target < box.lower)
        if last_sides is not None and np.array_equal(sides, last_sides):
            return np.clip(u, box.lower, box.upper)
        last_sides, is_free = sides, sides == 0
        held = np.where(is_free, 0.0, np.clip(target, box.lower, box.upper))
        on_face = LinearOperator(
            (u.size, u.size), lambda v, free=is_free: free * hessian_times(free * v), dtype=float
        )
        free_part, failure = cg(
            on_face,
            -(hessian_times(held) + cost) * is_free,
            u * is_free,
            rtol=_CG_TOLERANCE,
            maxiter=_CG_STEPS,
            M=diags_array(1 / curvatures),
        )
        if failure:
            return None
        u = held + free_part * is_free
    return None


def _by_interior_point(diagonal: Array, F: Matrix, cost: Array, region: LinearConstraints) -> Array:
    """In the variables (u, w) with w = F·u, so that a dense row of F does not fill the Hessian."""
    from scipy import sparse

    sides = np.concatenate([region.row_lower, -region.row_upper, region.lower, -region.upper])
    unit = max(largest(cost / diagonal), sides.max()) or 1.0
    size, lifted, weight = cost.size, F.shape[0], largest(diagonal)
    rows = stack_rows([to_csr(region.A), F / weight**0.5])
    A = sparse.hstack(
        [rows, -sparse.eye_array(rows.shape[0], lifted, k=lifted - rows.shape[0])], "csr"
    )
    low, high = (np.pad(side / unit, (0, lifted)) for side in (region.row_lower, region.row_upper))
    lower = np.append(region.lower / unit, np.full(lifted, -np.inf))
    upper = np.append(region.upper / unit, np.full(lifted, np.inf))
    curvatures = np.append(diagonal / weight, np.ones(lifted))
    linear = np.pad(cost / (weight * unit), (0, lifted))
    is_equation, is_range = low == high, (low < high) & np.isfinite(np.minimum(-low, high))

    csc = sparse.csc_matrix
    equations = csc(A[is_equation]), low[is_equation]
    ranges = csc(A[is_range]), low[is_range], high[is_range]
    data = csc(sparse.diags_array(curvatures)), linear, *equations, *ranges, lower, upper
    found = piqp_solver.solve(data, piqp_solver.tolerances(_PIQP_TOLERANCE), solver_seconds())
    if found is None:
        raise OutOfTime
    whole = LinearConstraints(A, low, high, lower, upper)
    if found.is_solved:
        row_multipliers = np.zeros(low.size)
        row_multipliers[is_range] = found.ranges
        exact = _on_active_set(curvatures, linear, whole, found.x, row_multipliers, found.bounds)
        for point in (exact, np.clip(found.x, lower, upper)):
            if point is not None and whole.violation(point) <= _VIOLATION:
                return np.clip(unit * point[:size], region.lower, region.upper)
    LinearProgram(region).solve(np.zeros(size))  # only an LP may call the set empty
    raise SolverError("PIQP gave no QP solution that passed verification")


def _on_active_set(
    curvatures: Array,
    cost: Array,
    region: LinearConstraints,
    x: Array,
    row_multipliers: Array,
    bound_multipliers: Array,
) -> Array | None:
    """The minimiser with each constraint held whose multiplier exceeds its slack.

    It is None if that point is worse than x, which shows a wrong guess.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    sides = np.where(row_multipliers > 0, region.row_upper, region.row_lower)
    is_active = np.abs(row_multipliers) > np.abs(sides - region.A @ x)
    is_active |= region.row_lower == region.row_upper
    bounds = np.where(bound_multipliers > 0, region.upper, region.lower)
    is_held = np.abs(bound_multipliers) > np.abs(bounds - x)
    A, inverse = region.A[is_active], np.where(is_held, 0.0, 1 / curvatures)
    point = np.where(is_held, bounds, -cost / curvatures)
    if is_active.any():
        regularisation = -_REGULARISATION * sparse.eye_array(A.shape[0])
        free = A.multiply(~is_held)
        system = sparse.block_array(
            [[sparse.diags_array(curvatures), free.T], [free, regularisation]]
        )
        factors = splu(system.tocsc())
        for _ in range(_REFINEMENTS):
            residual = np.append(np.zeros(x.size), sides[is_active] - A @ point)
            point -= inverse * (A.T @ factors.solve(residual)[x.size :])
    rise = (curvatures * (point + x) / 2 + cost) @ (point - x)
    return point if rise <= _VIOLATION * (1 + abs(cost @ x)) else None
