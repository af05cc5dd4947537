"""Sparse matrices in compressed rows (CSR). SciPy is imported on first use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quasiopt.framework.utils.arrays import (
    Array,
    Indices,
    Matrix,
    as_array,
    as_matrix,
    dense,
    is_sparse,
)
from quasiopt.framework.utils.errors import InputError

FEW_ENTRIES = 250_000  # a matrix of up to 2 MB is made dense, since the dense solvers are quicker
_CROWDED = 0.2  # the share of nonzeros from which that is so at any size


def to_csr(matrix: Matrix) -> Matrix:
    """A dense or sparse matrix as compressed rows."""
    from scipy.sparse import csr_array

    return matrix if isinstance(matrix, csr_array) else csr_array(matrix, dtype=np.float64)


def entry_rows(matrix: Matrix) -> Indices:
    """The row of each entry that compressed rows store."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_entries(matrix: Matrix, data: Array) -> Matrix:
    """The same pattern of compressed rows, with other values."""
    return type(matrix)((data, matrix.indices, matrix.indptr), matrix.shape)


def scaled_matrix(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """diag(rows)·matrix·diag(columns), for a dense matrix or compressed rows."""
    if not is_sparse(matrix):
        return matrix * rows[:, None] * columns
    return with_entries(matrix, matrix.data * rows[entry_rows(matrix)] * columns[matrix.indices])


def csr_from_entries(row: Any, column: Any, value: Any, shape: tuple[int, int]) -> Matrix:
    """Compressed rows, in which repeated entries add up."""
    from scipy.sparse import csr_array

    places = np.asarray(row, np.intp), np.asarray(column, np.intp)
    return csr_array((np.asarray(value, np.float64), places), shape)


def as_stored_matrix(value: Any, name: str, columns: int | None = None) -> Matrix:
    """A checked copy of a user's matrix: compressed rows if it is large and sparse, else dense."""
    if not is_sparse(value) or value.ndim != 2 or not is_worth_sparsity(value):
        return as_matrix(value, name, columns)
    if columns not in (None, value.shape[1]):
        raise InputError(f"{name} has shape {value.shape}, expected {columns} columns")
    as_array(value.tocoo().data, name)
    matrix = to_csr(value).astype(np.float64)
    matrix.sum_duplicates()
    return matrix


def is_worth_sparsity(matrix: Matrix) -> bool:
    entries = matrix.shape[0] * matrix.shape[1]
    return bool(entries > FEW_ENTRIES and matrix.nnz < _CROWDED * entries)


def as_linear_map(value: Any, name: str) -> Matrix:
    """The same, where products suffice. A SciPy `LinearOperator` is taken as it is."""
    if not hasattr(value, "rmatvec"):
        return as_stored_matrix(value, name)
    try:
        product = value.rmatvec(np.zeros(value.shape[0]))
    except NotImplementedError:
        raise InputError(f"the LinearOperator {name} needs an rmatvec, its transpose") from None
    as_array(product, name)
    return value


def row_of(matrix: Matrix, i: int | np.integer[Any]) -> Array:
    """One row of a dense matrix, compressed rows or a linear operator, as a vector."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix[i])
    if not is_sparse(matrix):
        return np.asarray(matrix.rmatvec(1.0 * (np.arange(matrix.shape[0]) == i)))
    row, own = np.zeros(matrix.shape[1]), slice(matrix.indptr[i], matrix.indptr[i + 1])
    row[matrix.indices[own]] = matrix.data[own]
    return row


def as_dense(matrix: Matrix) -> Array:
    """Any linear map as an array, for a solver that needs its entries."""
    return dense(matrix @ np.eye(matrix.shape[1]) if hasattr(matrix, "rmatvec") else matrix)


def stack_columns(first: Matrix, second: Matrix) -> Matrix:
    """Side by side; sparse if the first is."""
    if not is_sparse(first):
        return np.hstack([first, dense(second)])
    from scipy.sparse import hstack

    return hstack([first, to_csr(second)], "csr")


def stack_rows(parts: Sequence[Matrix]) -> Matrix:
    """One below the other; sparse if any part is."""
    if not any(map(is_sparse, parts)):
        return np.vstack(parts)
    from scipy.sparse import vstack

    return vstack([to_csr(part) for part in parts], "csr")
