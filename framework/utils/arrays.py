"""Array types, and the few vector operations that every method shares."""

import math
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quasiopt.framework.utils.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Step: TypeAlias = Any  # a step size: a float, or an array with one for each coordinate
Matrix: TypeAlias = Any  # a dense array or a SciPy sparse array

EPSILON = float(np.finfo(np.float64).eps)
_TINY_SQUARE, _HUGE_SQUARE = 1e-280, 1e280  # beyond these, a squared norm loses digits or overflows
_TEMPORARIES = 16  # arrays like x, which is more than a step has at one time
_LARGEST_HEAP_BLOCK = 4_000_000  # floats: glibc ignores a block above 32 MiB


class Symbolic:
    """Stands for an array or a number while the prover runs a method. No conversion touches it."""

    __slots__ = ()

    def is_same(self, other: object) -> bool:
        """Whether the two are equal on every problem."""
        raise NotImplementedError


class SymbolicNumber(Symbolic):
    """A formula in the prover's parameters."""

    __slots__ = ()

    def _exact(self) -> Any:
        """What the prover computes with."""
        raise NotImplementedError

    def _checked(self, low: float, high: float, ends: str) -> Any:
        """The number to use, or None if it may lie outside this interval.

        The theorem then leaves out the values at which it reaches an open end.
        """
        raise NotImplementedError


def as_float(value: Any) -> float:
    return value if isinstance(value, Symbolic) else float(value)  # type: ignore[return-value]


def as_floats(x: Any) -> Array:
    """A float array, without a copy if it is one."""
    return x if isinstance(x, Symbolic) else np.asarray(as_numbers(x), np.float64)  # type: ignore[return-value]


def are_equal(a: Any, b: Any) -> bool:
    """Whether two arrays or numbers are known to be equal."""
    for one, other in ((a, b), (b, a)):
        if isinstance(one, Symbolic):
            return one.is_same(other)
    return np.array_equal(a, b)


def locked(array: Array) -> Array:
    """Make an array of ours read-only, so that the frozen object holding it cannot change."""
    array.setflags(False)  # type: ignore[call-arg]  # twice as fast as by keyword
    return array


def read_only(x: Array) -> Array:
    """An array that cannot change, as it is. Anything else may be the caller's, and is copied."""
    if type(x) is np.ndarray and not x.flags.writeable:
        return x
    if isinstance(x, Symbolic):
        return x if isinstance(x, SymbolicNumber) or not x.flags.writeable else locked(x.copy())
    return locked(np.array(x if type(x) is np.ndarray else as_numbers(x)))


def keep_heap_for(x: Array) -> None:
    """Stop the allocator from returning each step's temporary arrays to the system.

    glibc does so once the free memory is twice the largest block that was ever freed. Fetching it
    again can double the time of a step. One large block, never touched, raises that threshold.
    """
    np.empty(min(_TEMPORARIES * np.size(x), _LARGEST_HEAP_BLOCK))


def is_sparse(matrix: object) -> bool:
    """Recognise a SciPy sparse matrix without importing SciPy."""
    return hasattr(matrix, "tocsr")


def as_numbers(value: Any) -> Any:
    """A PyTorch tensor as a NumPy array, on whatever device or tape it is; also within lists."""
    if hasattr(value, "requires_grad"):
        tensor = value.detach().cpu().to_dense()
        return (tensor.double() if tensor.is_floating_point() else tensor).numpy()
    if type(value) in (list, tuple) and "torch" in sys.modules:
        return [item if type(item) is float else as_numbers(item) for item in value]
    return value


def dense(matrix: Matrix) -> Array:
    """A dense view or copy of a dense or sparse matrix."""
    return np.asarray(
        matrix.toarray() if is_sparse(matrix) else as_numbers(matrix), dtype=np.float64
    )


def as_real(x: ArrayLike) -> Array:
    """An iterate as a float array, without a copy if it is one. It may hold NaN."""
    if type(x) is np.ndarray and x.dtype.char == "d" and x.ndim:
        return x
    if isinstance(x, Symbolic):
        return as_floats(x)
    x = as_numbers(x)
    if np.iscomplexobj(x):
        raise InputError("x must hold real numbers, but it is complex")
    return np.atleast_1d(np.asarray(x, np.float64))


def as_array(value: ArrayLike, name: str, *, infinite: bool = False) -> Array:
    """A read-only float copy of `value`, refusing NaN and, unless allowed, infinity."""
    try:
        value = as_numbers(value)
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(dense(value), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        kind = "NaN" if np.isnan(array[where]) else "an infinite value"
        raise InputError(f"{name} contains {kind}" + (f" at {list(where)}" if where else ""))
    return locked(array)


def as_vector(
    value: ArrayLike, name: str, size: int | None = None, *, infinite: bool = False
) -> Array:
    """A read-only, one-dimensional copy of `value`, of the given size if there is one."""
    if isinstance(value, Symbolic):
        return read_only(as_floats(value))
    vector = np.atleast_1d(as_array(value, name, infinite=infinite))
    if vector.ndim != 1 or (size is None and vector.size == 0):
        raise InputError(f"{name} must be a non-empty vector, got shape {vector.shape}")
    if size is not None and vector.size != size:
        raise InputError(f"{name} has shape {vector.shape}, expected ({size},)")
    return vector


def as_variable(value: ArrayLike, name: str) -> Array:
    """A finite, read-only copy of a point, which may have any shape but must not be empty."""
    if isinstance(value, Symbolic):
        return read_only(as_floats(value))
    point = np.atleast_1d(as_array(value, name))
    if not point.size:
        raise InputError(f"{name} must not be empty, got shape {point.shape}")
    return point


def as_matrix(value: ArrayLike, name: str, columns: int | None = None) -> Array:
    """A finite, read-only, two-dimensional copy of `value`. A vector counts as one row."""
    matrix = np.atleast_2d(as_array(value, name))
    if matrix.shape == (1, 0):
        matrix = np.zeros((0, columns or 0))
    if matrix.ndim != 2 or columns not in (None, matrix.shape[1]):
        expected = "a matrix" if columns is None else f"a matrix with {columns} columns"
        raise InputError(f"{name} has shape {matrix.shape}, expected {expected}")
    return matrix


def spread(value: ArrayLike, name: str, size: int) -> Array:
    """A scalar or a vector as `size` entries. Infinite entries are allowed."""
    array = as_array(value, name, infinite=True)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} has shape {array.shape}, expected a scalar or ({size},)")
    return np.full(size, array)


def norm(vector: Array) -> float:
    """The Euclidean norm, several times faster than `numpy.linalg.norm` on short vectors."""
    square: Any = np.vdot(vector, vector)
    return square**0.5 if isinstance(square, Symbolic) else math.sqrt(square)  # type: ignore[operator]


def squared_norm(vector: Array) -> float:
    """The squared Euclidean norm."""
    return as_float(np.vdot(vector, vector))


def largest(array: Array) -> float:
    """The largest absolute entry, or 0 for an empty array."""
    return float(np.maximum.reduce(np.abs(array), None, initial=0.0))


def unit(vector: Array) -> Array | None:
    """`vector` scaled to length 1. Zero stays zero, infinite entries dominate, NaN gives None."""
    if isinstance(vector, Symbolic):
        return vector if vector.is_same(0 * vector) else vector / norm(vector)
    square = np.vdot(vector, vector)  # unlike `@`, vdot overflows without a warning
    if _TINY_SQUARE < square < _HUGE_SQUARE:
        return vector / math.sqrt(square)
    size = largest(vector)
    if math.isnan(size):
        return None
    if size == 0:
        return np.zeros(vector.shape)
    return unit(np.sign(vector) * np.isinf(vector) if math.isinf(size) else vector / size)


def is_unit(vector: Array) -> bool:
    """Whether the length is 1, up to the rounding of a division in single precision."""
    return abs(squared_norm(vector) - 1) < 1e-6


def concatenated(*parts: ArrayLike) -> Array:
    """Numbers and vectors, end to end."""
    return np.hstack(parts, dtype=np.float64)


def square_root(matrix: Array, name: str) -> Array:
    """F with FᵀF equal to the symmetric part of `matrix`, which must be positive semidefinite."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, got shape {matrix.shape}")
    # On a unit diagonal, so that variables in small units keep their digits.
    symmetric, scales = (matrix + matrix.T) / 2, np.sqrt(np.abs(matrix.diagonal()))
    scales = np.where(scales > 0, scales, largest(scales) or 1.0)
    values, vectors = np.linalg.eigh(symmetric / scales / scales[:, None])
    if values[0] < -1e-9 * largest(values):
        least = np.linalg.eigvalsh(symmetric)[0]
        raise InputError(
            f"{name} must be positive semidefinite, but its smallest eigenvalue is {least:.6g}"
        )
    kept = values > 1e-15 * largest(values)
    return np.asarray(
        (vectors[:, kept] * np.sqrt(values[kept])).T * scales * (matrix.diagonal() != 0)
    )
