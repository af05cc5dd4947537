"""The KKT system of a Newton step, factorised densely or sparsely, whichever is the cheaper:

    (H + diag(d))·dx + Jᵀ·dy = p,      J·dx − Σ⁻¹·dy = q,      with a diagonal Σ > 0.

The system is quasi-definite, and so has the inertia of a minimum, just when
H + diag(d) + Jᵀ·Σ·J is positive definite. Both factorisations find out whether it is.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from quasiopt.framework.subproblems.fill import factor_work
from quasiopt.framework.utils.arrays import Array, Matrix, dense, is_sparse
from quasiopt.framework.utils.sparse import entry_rows
from quasiopt.problems.quadratic.derivatives import Derivatives, SparseDerivatives

_BLAS_SPEED = 15  # dense multiplications in the time of one sparse one
_SURELY_DENSE, _NEVER_DENSE = 80, 4000  # fewer variables are always dense, and more never are
_PER_ENTRY = 30  # placing an entry of the sparse system takes as long as so many multiplications
_LONG_ROW = 0.05  # the share of non-zeros from which a row's outer product is formed densely
_LARGE_SIGMA = 1e5  # with a larger entry of Σ, a dense solve gets a step of refinement
_REFINEMENTS, _REFINED = 2, 1e-12  # a sparse solve is refined twice, or to this relative residual
_PER_DENSE_ENTRY, _PER_OUTER_ENTRY = 10, 4  # multiplications to assemble an entry of a dense system


class NewtonSystem(ABC):
    """Holds one factorisation, so each run needs its own."""

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives

    @abstractmethod
    def assemble(self, jacobian: Matrix, weights: Array, sigma: Array) -> None:
        """Take J and the diagonal of Σ, and the Hessian for these weights on the functions."""

    @abstractmethod
    def factorise(self, diagonal: Array) -> bool:
        """Take d, and say whether the system is definite."""

    @abstractmethod
    def solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        """dx and dy."""


class Factorisation(NamedTuple):
    """A kind of system, and the cost of one factorisation in sparse multiplications."""

    system: type[NewtonSystem]
    work: float

    @property
    def is_dense(self) -> bool:
        return self.system is DenseSystem


def choose_factorisation(derivatives: Derivatives) -> Factorisation:
    count, n = derivatives.model.count, derivatives.model.size
    cholesky = n**3 / 6
    if not isinstance(derivatives, SparseDerivatives) or n <= _SURELY_DENSE:
        return Factorisation(DenseSystem, (cholesky + count * n * n) / _BLAS_SPEED)
    pattern = derivatives.pattern[1:]
    lengths = np.diff(pattern.indptr).astype(np.float64)
    is_long = lengths > _LONG_ROW * n
    outer_products = np.where(is_long, n * n / _BLAS_SPEED, _PER_OUTER_ENTRY * lengths**2).sum()
    dense_work = cholesky / _BLAS_SPEED + _PER_DENSE_ENTRY * n * n + outer_products
    # The sparse system's graph has a node for each variable and each constraint.
    tails = np.concatenate([derivatives.first, pattern.indices])
    heads = np.concatenate([derivatives.second, n + entry_rows(pattern)])
    sparse_work = factor_work(tails, heads, n + count - 1) + _PER_ENTRY * tails.size
    if sparse_work < dense_work or n > _NEVER_DENSE:
        return Factorisation(SparseSystem, sparse_work)
    return Factorisation(DenseSystem, float(dense_work))


class DenseSystem(NewtonSystem):
    """Cholesky's method, once dy is eliminated."""

    @override
    def assemble(self, jacobian: Matrix, weights: Array, sigma: Array) -> None:
        self._jacobian, self._transposed, self._sigma = jacobian, jacobian.T, sigma
        self._hessian = self._derivatives.dense_hessian(weights)
        self._needs_refinement = sigma.max() > _LARGE_SIGMA
        if not is_sparse(jacobian):
            self._matrix = self._hessian + (self._transposed * sigma) @ jacobian
            return
        is_long = np.diff(jacobian.indptr) > _LONG_ROW * jacobian.shape[1]
        long = dense(jacobian[is_long]) * np.sqrt(sigma[is_long, None])
        short = jacobian[~is_long]
        from_short = dense((short.T * sigma[~is_long]) @ short)
        self._matrix = self._hessian + long.T @ long + from_short

    @override
    def factorise(self, diagonal: Array) -> bool:
        from scipy.linalg.lapack import dpotrf, dpotrs

        matrix, self._diagonal, self._substitute = self._matrix.copy(), diagonal, dpotrs
        matrix.flat[:: diagonal.size + 1] += diagonal
        self._factor, failed = dpotrf(matrix.T, clean=False, overwrite_a=True)
        return not failed

    @override
    def solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        jacobian, sigma = self._jacobian, self._sigma
        dx = self._substitute(self._factor, p + self._transposed @ (sigma * q))[0]
        dy = sigma * (jacobian @ dx - q)
        if not self._needs_refinement:
            return dx, dy
        residual = p - self._hessian @ dx - self._diagonal * dx - self._transposed @ dy
        correction = self._substitute(self._factor, residual)[0]
        return dx + correction, dy + sigma * (jacobian @ correction)


class SparseSystem(NewtonSystem):
    """QDLDL on the whole system. It does not pivot, so the ordering is found only once."""

    def __init__(self, derivatives: Derivatives) -> None:
        from scipy.sparse import csc_array

        assert isinstance(derivatives, SparseDerivatives)
        self._sparse, pattern = derivatives, derivatives.pattern
        self._solver: Any = None
        count, n = pattern.shape
        self._objective_entries = pattern.indptr[1]  # which are left out: it is no constraint
        self._row = entry_rows(pattern)[self._objective_entries :]
        self._column = pattern.indices[self._objective_entries :]
        # The upper triangle has the entries of H, then those of Jᵀ, and then the diagonal.
        size = n + count
        rows = np.concatenate([derivatives.first, self._column, np.arange(size)])
        columns = np.concatenate([derivatives.second, n + self._row, np.arange(size)])
        entries, self._places = np.unique(columns * size + rows, return_inverse=True)
        starts = np.searchsorted(entries // size, np.arange(size + 1))
        self._upper = csc_array((np.zeros(entries.size), entries % size, starts), (size, size))
        self._on_diagonal = starts[1:] - 1  # the last entry of each column
        self._doubling = 1.0 + (derivatives.first == derivatives.second)  # (a·x²)″ = 2a

    @override
    def assemble(self, jacobian: Matrix, weights: Array, sigma: Array) -> None:
        if is_sparse(jacobian):
            of_jacobian = jacobian.data[self._objective_entries :]
        else:
            of_jacobian = jacobian[self._row, self._column]
        of_hessian = self._sparse.product_weights(weights) * self._doubling
        values = np.concatenate([of_hessian, of_jacobian, np.zeros(jacobian.shape[1]), -1 / sigma])
        self._entries = np.bincount(self._places, values)

    @override
    def factorise(self, diagonal: Array) -> bool:
        import qdldl

        self._upper.data[:] = self._entries
        self._upper.data[self._on_diagonal[: diagonal.size]] += diagonal
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except (RuntimeError, ValueError):  # a pivot of zero
            return False
        pivots = self._solver.factors()[1]
        positive, negative = np.count_nonzero(pivots > 0), np.count_nonzero(pivots < 0)
        return bool(positive == diagonal.size and positive + negative == pivots.size)

    @override
    def solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        upper, sides = self._upper, np.concatenate([p, q])
        lower, diagonal = upper.T, upper.data[self._on_diagonal]
        solution = self._solver.solve(sides)
        # Without pivoting, the factors can be far less exact than the matrix.
        for _ in range(_REFINEMENTS):
            residual = sides - (upper @ solution + lower @ solution - diagonal * solution)
            if np.abs(residual).max() <= _REFINED * np.abs(sides).max():
                break
            solution = solution + self._solver.solve(residual)
        return solution[: p.size], solution[p.size :]
