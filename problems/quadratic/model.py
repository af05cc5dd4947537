"""The one form in which `solve` sees every quadratic problem:

    minimise f₀(v)   subject to   low_i ≤ f_i(v) ≤ high_i   and   lower ≤ v ≤ upper,

where each f_i is a quadratic form plus a linear function. Arrays that run over the functions have
the objective at index 0, with infinite sides.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from attrs import evolve, field, frozen

from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.composite import Product
from quasiopt.framework.subproblems.constraints import LinearConstraints, check_bounds
from quasiopt.framework.utils.arrays import Array, Indices, Matrix, concatenated, dense
from quasiopt.framework.utils.sparse import csr_from_entries, scaled_matrix, to_csr
from quasiopt.problems.quadratic.forms import DenseForms, Forms, SparseForms
from quasiopt.problems.quadratic.limits import check_size

Terms: TypeAlias = tuple[Indices, Indices, Indices, Array]
"""(function, i, j, value), where each entry adds value·v_i·v_j to that function."""


@frozen(eq=False)
class Model:
    """f_i(v) = v[left]ᵀ·M_i·v[right] + linear_i·v. The functions that have a matrix M_i come first.

    Attributes:
        forms: The matrices M_i.
        left: The variables that are the first factor of some product.
        right: Those that are the second.
        linear: Sparse, with one row for each function.
        sets: If there is a set that is not polyhedral: (set, size) for each slice of v in turn.
    """

    forms: Forms
    left: Indices
    right: Indices
    linear: Matrix = field(converter=to_csr)
    low: Array
    high: Array
    lower: Array
    upper: Array
    sets: tuple[tuple[Projector, int], ...] = ()

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.lower.size

    @property
    def count(self) -> int:
        """The number of functions, the objective included."""
        return self.low.size

    @property
    def quadratic_count(self) -> int:
        """The number of leading functions that have a form. The objective always has one."""
        return self.forms.shape[0]

    @property
    def cost(self) -> Array:
        """The linear part of the objective."""
        first_row = slice(*self.linear.indptr[:2])
        columns, entries = self.linear.indices[first_row], self.linear.data[first_row]
        return np.bincount(columns, entries, self.size).astype(np.float64)

    @property
    def is_linear(self) -> bool:
        """Whether it is a linear program, whose constraints are all in `polyhedron()`."""
        has_terms = not isinstance(self.forms, SparseForms) or self.forms.value.size > 0
        return not (has_terms or self.sets) and self.quadratic_count == 1

    def nearest_to_zero(self) -> Array:
        """The point of the box, or of the sets, that is nearest to 0."""
        if self.sets:
            return np.asarray(self.region().project(np.zeros(self.size)), np.float64)
        return np.clip(np.zeros(self.size), self.lower, self.upper)

    def only(self, function: int) -> Array:
        """The weights on the functions that pick out this one."""
        weights = np.zeros(self.count)
        weights[function] = 1.0
        return weights

    def terms(self) -> Terms:
        """The quadratic terms. Dense forms are written out, which suits only small ones."""
        forms = self.forms if isinstance(self.forms, SparseForms) else self.forms.as_sparse()
        return forms.form, self.left[forms.i], self.right[forms.j], forms.value

    def values(self, v: Array) -> Array:
        """f_i(v) for every function."""
        values: Array = self.linear @ v
        values[: self.quadratic_count] += self.forms.values(v[self.left], v[self.right])
        return values

    def jacobian(self, v: Array) -> Array:
        """The gradients of the functions, as the rows of a dense matrix."""
        jacobian, forms = dense(self.linear), self.forms
        along_left = forms.left(v[self.right])
        is_symmetric = isinstance(forms, DenseForms) and forms.symmetric
        along_right = along_left if is_symmetric else forms.right(v[self.left])
        jacobian[: self.quadratic_count, self.left] += along_left
        jacobian[: self.quadratic_count, self.right] += along_right
        return jacobian

    def excess(self, values: Array) -> Array:
        """By how much each of these values of the functions passes its sides, or 0."""
        return np.maximum(np.maximum(self.low - values, values - self.high), 0.0)

    def violation(self, v: Array) -> float:
        """The most by which v breaks a constraint or a bound, or lies outside the sets."""
        excess = np.concatenate([self.excess(self.values(v)), self.lower - v, v - self.upper])
        distance = self.region().distance(v) if self.sets else 0.0
        return max(float(excess.max(initial=0.0)), distance)

    def all_bounds(self) -> tuple[Array, Array]:
        """The lower and the upper limits: of the functions, and then of the variables."""
        return np.concatenate([self.low, self.lower]), np.concatenate([self.high, self.upper])

    def region(self) -> Projector:
        """The product of `sets`."""
        return self.sets[0][0] if len(self.sets) == 1 else Product(*self.sets)

    def polyhedron(self) -> LinearConstraints:
        """The linear constraints and the bounds."""
        rows = slice(self.quadratic_count, None)
        return LinearConstraints(
            self.linear[rows], self.low[rows], self.high[rows], self.lower, self.upper
        )

    def times_objective(self, factor: float) -> "Model":
        """The same constraints, with the objective multiplied by any number."""
        factors = concatenated(factor, np.ones(self.quadratic_count - 1))
        forms = self.forms.scaled(factors, np.ones(self.left.size), np.ones(self.right.size))
        linear = self.linear.copy()
        linear.data[: linear.indptr[1]] *= factor
        return evolve(self, forms=forms, linear=linear)

    def scaled(self, factors: Array, scales: Array) -> "Model":
        """Each function multiplied by its positive factor, in the variables v/scales."""
        form_factors = factors[: self.quadratic_count]
        return evolve(
            self,
            forms=self.forms.scaled(form_factors, scales[self.left], scales[self.right]),
            linear=scaled_matrix(self.linear, factors, scales),
            low=self.low * factors,
            high=self.high * factors,
            lower=self.lower / scales,
            upper=self.upper / scales,
        )


def with_objective(constraints: Indices) -> Indices:
    """Function 0, and then these."""
    return np.append(0, constraints)


def model_from_terms(
    terms: Sequence[Any] | Array,
    linear: Matrix,
    low: Array,
    high: Array,
    region: LinearConstraints,
) -> Model:
    """A model from its `Terms` and a polyhedron. Functions that have terms move to the front."""
    check_bounds(low, high, "the bounds of a constraint")
    value, linear = np.asarray(terms[3], np.float64), to_csr(linear)
    check_size(region.size, low.size - 1, value.size + linear.nnz)
    function, i, j = (np.asarray(index, np.intp)[value != 0] for index in terms[:3])
    is_quadratic = np.zeros(low.size, bool)
    is_quadratic[0] = is_quadratic[function] = True
    order = np.argsort(~is_quadratic, kind="stable")
    new_number = np.argsort(order)
    left, i = np.unique(i, return_inverse=True)
    right, j = np.unique(j, return_inverse=True)
    shape = (int(is_quadratic.sum()), left.size, right.size)
    forms = SparseForms(shape, new_number[function], i, j, value[value != 0])
    return model_from_forms(forms, left, right, (linear[order], low[order], high[order]), region)


def model_from_forms(
    forms: Forms,
    left: Indices,
    right: Indices,
    functions: tuple[Matrix, Array, Array],
    region: LinearConstraints,
) -> Model:
    """A model from its forms, the functions' (linear, low, high), and a polyhedron."""
    from scipy.sparse import vstack

    linear, low, high = functions
    linear = to_csr(linear)
    if region.row_lower.size:
        linear = vstack([linear, to_csr(region.A)], "csr")
    linear.eliminate_zeros()
    low, high = concatenated(low, region.row_lower), concatenated(high, region.row_upper)
    return Model(forms, left, right, linear, low, high, region.lower, region.upper)


def restrict(model: Model, v: Array, free: Indices, functions: Indices) -> tuple[Model, Indices]:
    """A sparse model in the variables `free` alone, with the others held as in v.

    It keeps only these functions, of which the objective must be one. Also gives the function
    behind each of the new model's.
    """
    function, i, j, value = model.terms()
    new_variable = np.full(model.size, -1)
    new_variable[free] = np.arange(free.size)
    is_held = new_variable < 0

    # A product of two free variables stays. Its function goes first, as in any model.
    stays = np.isin(function, functions) & ~is_held[i] & ~is_held[j]
    is_quadratic = np.isin(functions, with_objective(function[stays]))
    functions = np.concatenate([functions[is_quadratic], functions[~is_quadratic]])
    new_function = np.full(model.count, -1)
    new_function[functions] = np.arange(functions.size)
    renumbered = new_function[function], new_variable[i], new_variable[j], value
    terms = [part[stays] for part in renumbered]

    # A product with one factor held is linear in the other, and with both held it is a constant.
    held = np.where(is_held, v, 0.0)
    coefficients = np.concatenate([value * held[j], value * held[i]])
    from_products = csr_from_entries(
        np.tile(function, 2), np.concatenate([i, j]), coefficients, model.linear.shape
    )
    linear = (model.linear + from_products)[functions][:, free]
    constants = model.values(held)[functions]
    low, high = model.low[functions] - constants, model.high[functions] - constants
    box = LinearConstraints.from_rows(free.size, lower=model.lower[free], upper=model.upper[free])
    return model_from_terms(terms, linear, low, high, box), functions
