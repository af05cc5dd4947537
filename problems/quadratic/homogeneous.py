"""Moves the linear terms of a bilinear program's constraints into its products.

Each block gets one more entry, fixed at 1. Then xᵀM·y + C·x + D·y is the single bilinear form

    (x, 1)ᵀ · [[M, Cᵀ], [D, 0]] · (y, 1),

and the constraints have no linear part. So the constant γ₁ of the ADMM's descent condition is 0,
and without extrapolation that condition is just ρ > 2τ, whatever β is.
"""

import numpy as np
from attrs import evolve, frozen
from typing_extensions import override

from quasiopt.framework.subproblems.constraints import LinearConstraints, nonzeros
from quasiopt.framework.utils.arrays import Array, Matrix, concatenated, dense
from quasiopt.framework.utils.sparse import csr_from_entries, row_of, stack_columns
from quasiopt.problems.quadratic.equations import Equations
from quasiopt.problems.quadratic.forms import Forms, SparseForms


def homogeneous(equations: Equations) -> Equations:
    """The same program, in blocks that are one entry longer."""
    return evolve(
        equations,
        forms=_with_linear_terms(equations),
        C=_objective_alone(equations.C, equations.is_sparse),
        D=_objective_alone(equations.D, equations.is_sparse),
        X=_with_a_one(equations.X),
        Y=_with_a_one(equations.Y),
    )


def _with_linear_terms(equations: Equations) -> Forms:
    forms, (count, m), n = equations.forms, equations.C.shape, equations.Y.size
    shape = (count, m + 1, n + 1)
    if not isinstance(forms, SparseForms):
        C, D = np.array(dense(equations.C)), np.array(dense(equations.D))
        C[0] = D[0] = 0.0  # the objective keeps its linear terms
        return _BorderedForms(shape, forms, C, D)
    rows_of_C, i, entries_of_C = nonzeros(equations.C[1:])
    rows_of_D, j, entries_of_D = nonzeros(equations.D[1:])
    return SparseForms(
        shape,
        np.concatenate([forms.form, rows_of_C + 1, rows_of_D + 1]),
        np.concatenate([forms.i, i, np.full(j.size, m)]),
        np.concatenate([forms.j, np.full(i.size, n), j]),
        np.concatenate([forms.value, entries_of_C, entries_of_D]),
    )


def _objective_alone(linear: Matrix, stays_sparse: bool) -> Matrix:
    count, size = linear.shape
    matrix = csr_from_entries(np.zeros(size), np.arange(size), row_of(linear, 0), (count, size + 1))
    return matrix if stays_sparse else dense(matrix)


def _with_a_one(region: LinearConstraints) -> LinearConstraints:
    return evolve(
        region,
        A=stack_columns(region.A, np.zeros((region.A.shape[0], 1))),
        lower=concatenated(region.lower, 1.0),
        upper=concatenated(region.upper, 1.0),
    )


@frozen(eq=False)
class _BorderedForms(Forms):
    """The matrices [[M_i, C_iᵀ], [D_i, 0]], without a copy of the dense M_i."""

    shape: tuple[int, int, int]
    inner: Forms
    C: Array
    D: Array

    @override
    def left(self, y: Array) -> Array:
        count, m, n = self.inner.shape
        rows = np.column_stack([self.C * y[-1], self.D @ y[:-1]])
        rows[:count, :m] += self.inner.left(y[:n])
        return rows

    @override
    def right(self, x: Array) -> Array:
        count, m, n = self.inner.shape
        rows = np.column_stack([self.D * x[-1], self.C @ x[:-1]])
        rows[:count, :n] += self.inner.right(x[:m])
        return rows

    @override
    def combined(self, weights: Array) -> Array:
        count, m, n = self.inner.shape
        matrix = np.zeros(self.shape[1:])
        matrix[:m, :n] = self.inner.combined(weights[:count])
        matrix[:-1, -1], matrix[-1, :-1] = weights @ self.C, weights @ self.D
        return matrix

    @override
    def scaled(self, forms: Array, x: Array, y: Array) -> Forms:
        return self.as_sparse().scaled(forms, x, y)

    @override
    def absolute_values(self, x: Array, y: Array) -> Array:
        return self.as_sparse().absolute_values(x, y)
