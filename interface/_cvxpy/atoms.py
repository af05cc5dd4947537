"""What CVXPY itself knows of an atom: its values, its gradient and its constants."""

from typing import Any

import cvxpy as cp
import numpy as np

from quasiopt._text import printable
from quasiopt.framework.utils.arrays import Array, Indices, Matrix, dense, is_sparse
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.sparse import csr_from_entries

_QUOTED = 200  # characters of an expression in a message
_INWARD = 1e-14  # relative: a step off the edge of a domain, where CVXPY gives no gradient

# Atoms that only move entries about. CVXPY is asked where each one goes.
REARRANGEMENTS = (
    *("index", "special_index", "reshape", "transpose", "promote", "broadcast_to"),
    *("hstack", "vstack", "concatenate", "diag_vec", "diag_mat", "upper_tri"),
)
# Atoms that are not quadratic, but have a gradient inside their domains.
SMOOTH = (
    *("multiply", "mulexpression", "divexpression", "quadform", "quad_over_lin", "prod"),
    *("exp", "xexp", "logistic", "log_sum_exp", "log", "log1p", "entr", "rel_entr", "kl_div"),
    *("power", "pnorm", "geo_mean", "huber", "log_det", "matrixfrac", "tr_inv"),
    *("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh", "normcdf"),
)


def quoted(expression: object) -> str:
    text = printable(" ".join(str(expression).split()))
    half = _QUOTED // 2
    return f"`{text}`" if len(text) <= _QUOTED else f"`{text[:half]} … {text[-half:]}`"


def name_of(expression: Any) -> str:
    """The kind of a stock atom. Some versions have a second class that rounds an exponent."""
    kind = type(expression)
    is_stock = kind.__module__.startswith("cvxpy.")
    return kind.__name__.lower().removesuffix("approx") if is_stock else ""


def domain_of(atom: Any) -> list[Any]:
    """The constraints that this atom needs. The public `domain` repeats all its arguments'."""
    if name_of(atom) == "dist_ratio":  # documented, but not declared
        return [(atom.b - atom.a) @ (atom.args[0] - (atom.a + atom.b) / 2) <= 0]
    return list(atom._domain())


def value_of(constant: Any) -> Any:
    """Today's value, as an array of its shape, or as a sparse matrix."""
    if (value := constant.value) is None or not isinstance(constant, cp.Constant):
        for parameter in constant.parameters():
            if parameter.value is None:
                raise InputError(f"the parameter {parameter.name()} has no value")
    if not (is_sparse(value) and constant.ndim == 2):
        value = np.reshape(value.toarray() if is_sparse(value) else value, constant.shape)
    if np.isnan(value.tocoo().data if is_sparse(value) else value).any():
        raise InputError(f"{quoted(constant)} contains NaN")
    return value


class AtomFunction:
    """An atom as a real function of the entries of its arguments that vary, in C order."""

    def __init__(self, atom: Any, operands: list[Any]) -> None:
        """`operands` has a value for each constant argument, and None for the others."""
        self._atom, self._operands = atom, operands
        stand_ins = [
            cp.Variable(argument.shape) if value is None else cp.Constant(value)
            for argument, value in zip(atom.args, operands, strict=True)
        ]
        self._twin = atom.copy(stand_ins)
        self._variables = [part for part in stand_ins if isinstance(part, cp.Variable)]
        self._starts = np.cumsum([0, *(variable.size for variable in self._variables)])

    @property
    def curvature(self) -> int:
        return int(self._atom.is_convex()) - int(self._atom.is_concave())

    def values(self, arguments: Array) -> Array:
        varying = iter(self._split(arguments))
        operands = [next(varying) if value is None else value for value in self._operands]
        try:
            return np.ravel(dense(self._atom.numeric(operands)))
        except (ValueError, np.linalg.LinAlgError):  # outside its domain
            return np.full(self._atom.size, np.nan)

    def jacobian(self, arguments: Array) -> Matrix:
        """NaN where CVXPY has none."""
        for step in (0.0, _INWARD * (np.abs(arguments).max() or 1.0)):
            if (found := self._gradient(arguments + step)) is not None:
                return found
        return np.full((self._atom.size, arguments.size), np.nan)

    def _split(self, arguments: Array) -> list[Array]:
        parts = np.split(arguments, self._starts[1:-1])
        return [part.reshape(v.shape) for part, v in zip(parts, self._variables, strict=True)]

    def _gradient(self, arguments: Array) -> Matrix | None:
        from scipy.sparse import coo_array

        for variable, value in zip(self._variables, self._split(arguments), strict=True):
            variable.save_value(value)
        try:
            gradients = self._twin.grad
        except (NotImplementedError, ValueError, TypeError, np.linalg.LinAlgError):
            return None
        rows, columns, slopes = [], [], []
        for variable, start in zip(self._variables, self._starts, strict=False):
            if (gradient := gradients.get(variable)) is None:
                return None
            # It has a row for each entry of the variable, and counts entries by columns.
            shape = (variable.size, self._atom.size)
            entries = coo_array(gradient if is_sparse(gradient) else np.reshape(gradient, shape))
            rows.append(_by_columns(self._atom.shape)[entries.col])
            columns.append(start + _by_columns(variable.shape)[entries.row])
            slopes.append(entries.data)
        where = np.concatenate(rows), np.concatenate(columns)
        return csr_from_entries(*where, np.concatenate(slopes), (self._atom.size, arguments.size))


def _by_columns(shape: tuple[int, ...]) -> Indices:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape).ravel("F")
