"""Tests that a quadratic model is convex, by Cholesky's method after scaling to a unit diagonal."""

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.framework.subproblems.constraints import nonzeros
from quasiopt.framework.subproblems.fill import factor_work
from quasiopt.framework.utils.arrays import EPSILON, Array, Matrix, is_sparse
from quasiopt.framework.utils.sparse import csr_from_entries
from quasiopt.problems.quadratic.derivatives import Derivatives, SparseDerivatives

_MOST_WORK = 1e9  # a sparse factorisation with so many multiplications takes about a second
_ROUNDINGS = 4  # each entry of a scaled matrix has so many rounding errors


def is_convex(derivatives: Derivatives) -> bool:
    """Whether the objective and each side of each constraint are convex; False if too costly."""
    model = derivatives.model
    has_low, has_high = np.isfinite(model.low), np.isfinite(model.high)
    signs = np.where(has_low, -1.0, 1.0)  # a function that is limited from below must be concave
    is_two_sided = has_low & has_high
    if isinstance(derivatives, SparseDerivatives):
        is_quadratic = np.diff(derivatives.coefficients.indptr) > 0
        if (is_two_sided & is_quadratic).any():
            return False
        return is_semidefinite(_block_diagonal_hessians(derivatives, signs))
    for function in reversed(range(model.quadratic_count)):
        hessian = derivatives.hessian(signs * model.only(function))
        if (is_two_sided[function] and hessian.any()) or not is_semidefinite(hessian):
            return False
    return True


def _block_diagonal_hessians(derivatives: SparseDerivatives, signs: Array) -> Matrix:
    """One block for each function, on the variables of its products."""
    function, product, value = nonzeros(derivatives.coefficients)
    offsets = np.tile(function * derivatives.model.size, 2)
    variables = np.concatenate([derivatives.first[product], derivatives.second[product]])
    nodes, node = np.unique(offsets + variables, return_inverse=True)
    i, j = np.split(node, 2)
    entries = np.tile(value * signs[function], 2)
    return csr_from_entries(np.append(i, j), np.append(j, i), entries, (nodes.size, nodes.size))


def is_semidefinite(matrix: Matrix, margin: float = 0.0) -> bool:
    """Whether matrix − margin·diag(matrix) is positive semidefinite, up to rounding."""
    diagonal, entry_counts = matrix.diagonal(), np.ravel((matrix != 0).sum(axis=0))
    if ((diagonal <= 0) & (entry_counts > 0)).any():
        return False
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = matrix * scales * scales[:, None]
    rounding = min(_ROUNDINGS * EPSILON * entry_counts.max(initial=0), tolerances.SEMIDEFINITE)
    shift = np.where(diagonal > 0, rounding - margin, 1.0)  # an empty row is left out by a 1
    off_diagonal = abs(scaled) @ np.ones(diagonal.size) - scaled.diagonal()
    if (off_diagonal <= scaled.diagonal() + shift).all():  # by Gershgorin's theorem
        return True
    return _is_definite(scaled, shift)


def _is_definite(matrix: Matrix, shift: Array) -> bool:
    """For matrix + diag(shift)."""
    import qdldl
    from scipy.linalg.lapack import dpotrf
    from scipy.sparse import diags_array, triu

    if not is_sparse(matrix):
        return not dpotrf(matrix + np.diag(shift))[1]
    upper = triu(matrix + diags_array(shift), format="coo")
    if factor_work(upper.row, upper.col, shift.size) > _MOST_WORK:
        return False
    try:
        return bool((qdldl.Solver(upper.tocsc(), upper=True).factors()[1] > 0).all())
    except (RuntimeError, ValueError):  # a pivot of zero
        return False
