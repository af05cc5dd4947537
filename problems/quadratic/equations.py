"""A quadratic problem in the two blocks x and y, which is the form that the ADMM works on."""

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.composite import Product
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import (
    Array,
    Indices,
    Matrix,
    concatenated,
    dense,
    is_sparse,
)
from quasiopt.framework.utils.sparse import csr_from_entries, row_of, scaled_matrix, stack_columns
from quasiopt.problems.quadratic.forms import Forms, SparseForms


@frozen(eq=False)
class Scaling:
    """A change of units: function i is multiplied by functions_i, and the blocks are divided."""

    functions: Array
    x: Array
    y: Array


@frozen(eq=False)
class Equations:
    """Minimise function 0 over X × Y, with every other function equal to 0.

    Function i is xᵀM_i·y + C_i·x + D_i·y + e_i. Inequalities have slacks, at the end of y. In a
    large sparse program C and D are compressed rows, and so are the forms' gradients.

    Attributes:
        forms: The M_i of the leading functions, on the leading entries of x and y.
        ties: Entries of x and of y that must be equal. The ADMM penalises their differences.
        places: Where each block's entries, apart from slacks, stand in the user's variables.
        sets: For each block: its set, if that is not polyhedral. X or Y is then a box round it.
    """

    forms: Forms
    C: Matrix
    D: Matrix
    e: Array
    X: LinearConstraints
    Y: LinearConstraints
    ties: tuple[Indices, Indices]
    places: tuple[Indices, Indices]
    sets: tuple[Projector | None, Projector | None] = (None, None)

    @property
    def is_sparse(self) -> bool:
        return is_sparse(self.C)

    def densified(self) -> "Equations":
        """The same, for what needs dense matrices."""
        if not self.is_sparse:
            return self
        return evolve(
            self, C=dense(self.C), D=dense(self.D), X=self.X.densified(), Y=self.Y.densified()
        )

    def scaled(self, scaling: Scaling) -> "Equations":
        """The same program in other units. Tied entries must have the same scale."""
        factors, (count, m, n) = scaling.functions, self.forms.shape
        return evolve(
            self,
            forms=self.forms.scaled(factors[:count], scaling.x[:m], scaling.y[:n]),
            C=scaled_matrix(self.C, factors, scaling.x),
            D=scaled_matrix(self.D, factors, scaling.y),
            e=self.e * factors,
            X=self.X.rescaled(scaling.x).normalised()[0],
            Y=self.Y.rescaled(scaling.y).normalised()[0],
        )

    def region(self, block: int) -> Projector:
        """X for `block` 0, and Y for 1."""
        outer, own = (self.X, self.Y)[block], self.sets[block]
        if own is None:
            return polyhedron_of(outer)
        size = self.places[block].size
        if size == outer.size:
            return own
        slacks = Box(outer.lower[size:], outer.upper[size:])
        return Product((own, size), (slacks, outer.size - size))

    def joined(self, x: Array, y: Array) -> Array:
        """The user's variables; one that is in both blocks takes their mean."""
        where = np.concatenate(self.places)
        entries = np.concatenate([x[: self.places[0].size], y[: self.places[1].size]])
        return np.bincount(where, entries) / np.bincount(where)

    def shared_out(self, gradient: Array) -> tuple[Array, Array]:
        """A gradient in the `joined` variables, as one in x and one in y."""
        shares = gradient / np.bincount(np.concatenate(self.places))
        in_x, in_y = np.zeros(self.X.size), np.zeros(self.Y.size)
        in_x[: self.places[0].size] = shares[self.places[0]]
        in_y[: self.places[1].size] = shares[self.places[1]]
        return in_x, in_y

    def gradient(self, block: int, forms: Array, nu: Array, mu: Array) -> Array:
        """Of function 0 + ν·q − μ·products in one block, given the `forms`' gradients there.

        q is the ADMM's vector of residuals: those of the equations, and then those of the ties.
        """
        linear, rows = (self.C, self.D)[block], mu.size
        gradient = row_of(linear, 0) + nu[:rows] @ linear[1:]
        gradient[: forms.shape[1]] += row_of(forms, 0) - mu[: forms.shape[0] - 1] @ forms[1:]
        gradient[self.ties[block]] += -nu[rows:] if block else nu[rows:]
        return np.asarray(gradient)

    def left(self, y: Array) -> Matrix:
        """The rows M_i·y."""
        if self.is_sparse and isinstance(own := self.forms, SparseForms):
            return csr_from_entries(own.form, own.i, own.value * y[own.j], own.shape[:2])
        return self.forms.left(y[: self.forms.shape[2]])

    def right(self, x: Array) -> Matrix:
        """The rows xᵀM_i."""
        if self.is_sparse and isinstance(own := self.forms, SparseForms):
            return csr_from_entries(own.form, own.j, own.value * x[own.i], own.shape[::2])
        return self.forms.right(x[: self.forms.shape[1]])

    def products(self, right: Array, y: Array) -> Array:
        """xᵀM_i·y for every function, given `right(x)`."""
        products = np.zeros(self.e.size)
        products[: right.shape[0]] = right @ y[: right.shape[1]]
        return products

    def affine(self, x: Array, y: Array) -> Array:
        """C_i·x + D_i·y + e_i for every function."""
        return np.asarray(self.C @ x + self.D @ y + self.e)

    def mismatch(self, x: Array, y: Array) -> Array:
        """The differences of the tied entries."""
        return x[self.ties[0]] - y[self.ties[1]]


def with_slacks(equations: Equations, rows: Indices, low: Array, high: Array) -> Equations:
    """Turn `rows` into row − s = 0, with new entries s of y between `low` and `high`."""
    Y, count = equations.Y, rows.size
    columns = csr_from_entries(rows, np.arange(count), -np.ones(count), (equations.e.size, count))
    A = stack_columns(Y.A, csr_from_entries([], [], [], (Y.A.shape[0], count)))
    Y = evolve(Y, A=A, lower=concatenated(Y.lower, low), upper=concatenated(Y.upper, high))
    return evolve(equations, D=stack_columns(equations.D, columns), Y=Y)
