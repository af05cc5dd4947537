"""The one form in which `solve` sees every quadratic problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.arrays import Array, Indices, dense
from quasiopt.framework.errors import InputError
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.composite import Product
from quasiopt.framework.solvers.constraints import LinearConstraints, check_bounds
from quasiopt.problems.quadratic.forms import DenseForms, Forms, SparseForms

MOST_VARIABLES, MOST_ENTRIES = 10_000, 10**8  # Jacobians and Hessians are dense


def check_size(variables: int, rows: int) -> None:
    """Refuse a problem that is too large, before anything is allocated for it."""
    if variables > MOST_VARIABLES or rows > 10**6 or variables * rows > MOST_ENTRIES:
        raise InputError(
            f"the problem is too large: {variables:,} variables and {rows:,} constraints; the "
            f"limits are {MOST_VARIABLES:,} variables, a million constraints, and "
            f"{MOST_ENTRIES:,} for their product"
        )


@frozen(eq=False)
class Model:
    """Minimise row 0 subject to low ≤ rows ≤ high and lower ≤ v ≤ upper.

    Row i is v[left]ᵀ·M_i·v[right] + linear_i·v. Rows beyond the last form are linear. If there
    is a set that is not polyhedral, `sets` holds (set, size) for each slice of v in turn.
    """

    forms: Forms
    left: Indices
    right: Indices
    linear: Array
    low: Array
    high: Array
    lower: Array
    upper: Array
    sets: tuple[tuple[Projector, int], ...] = ()

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def curved(self) -> int:
        """The number of leading rows that have a form, the objective included."""
        return self.forms.shape[0]

    def rows(self, v: Array) -> Array:
        rows = self.linear @ v
        rows[: self.curved] += self.forms.left(v[self.right]) @ v[self.left]
        return rows

    def bends(self, v: Array) -> Array:
        """The gradient of each form at v."""
        bends = np.zeros((self.curved, self.size))
        along_left = self.forms.left(v[self.right])
        bends[:, self.left] = along_left
        symmetric = isinstance(self.forms, DenseForms) and self.forms.symmetric
        bends[:, self.right] += along_left if symmetric else self.forms.right(v[self.left])
        return bends

    def jacobian(self, v: Array) -> Array:
        jacobian = self.linear.copy()
        jacobian[: self.curved] += self.bends(v)
        return jacobian

    def hessian(self, weights: Array) -> Array:
        """The Hessian of Σ weights_i·row_i."""
        half = np.zeros((self.size, self.size))
        half[np.ix_(self.left, self.right)] = self.forms.combined(weights[: self.curved])
        return half + half.T

    def violation(self, v: Array) -> float:
        rows = self.rows(v)
        excess = np.concatenate([self.low - rows, rows - self.high, self.lower - v, v - self.upper])
        return max(float(excess.max(initial=0.0)), self.region().distance(v) if self.sets else 0.0)

    def region(self) -> Projector:
        """The product of `sets`."""
        return self.sets[0][0] if len(self.sets) == 1 else Product(*self.sets)

    def polyhedron(self) -> LinearConstraints:
        """The linear rows and the bounds."""
        flat = slice(self.curved, None)
        return LinearConstraints(
            self.linear[flat], self.low[flat], self.high[flat], self.lower, self.upper
        )

    def times_objective(self, factor: float) -> "Model":
        """The same constraints, with the objective multiplied by any number."""
        factors, linear = np.r_[factor, np.ones(self.curved - 1)], self.linear.copy()
        linear[0] *= factor
        forms = self.forms.scaled(factors, np.ones(self.left.size), np.ones(self.right.size))
        return evolve(self, forms=forms, linear=linear)

    def scaled(self, rows: Array, units: Array) -> "Model":
        """Each row multiplied by a positive factor, and each variable measured in its unit."""
        return evolve(
            self,
            forms=self.forms.scaled(rows[: self.curved], units[self.left], units[self.right]),
            linear=self.linear * rows[:, None] * units,
            low=self.low * rows,
            high=self.high * rows,
            lower=self.lower / units,
            upper=self.upper / units,
        )


def assembled(
    terms: Sequence[Any] | Array,
    linear: Array,
    low: Array,
    high: Array,
    region: LinearConstraints,
) -> Model:
    """A model from quadratic terms (row, i, j, value), rows in any order, and a polyhedron."""
    check_bounds(low, high, "the bounds of a constraint")
    value = np.asarray(terms[3], np.float64)
    row, i, j = (np.asarray(index, np.intp)[value != 0] for index in terms[:3])
    curved = np.zeros(len(linear), bool)
    curved[0] = curved[row] = True
    order = np.argsort(~curved, kind="stable")
    (left, i), (right, j) = np.unique(i, return_inverse=True), np.unique(j, return_inverse=True)
    shape = (int(curved.sum()), left.size, right.size)
    forms = SparseForms(shape, np.argsort(order)[row], i, j, value[value != 0])
    return joined(forms, left, right, (linear[order], low[order], high[order]), region)


def joined(
    forms: Forms,
    left: Indices,
    right: Indices,
    rows: tuple[Array, Array, Array],
    region: LinearConstraints,
) -> Model:
    """A model from its forms, their rows (linear, low, high), and a polyhedron."""
    more = (dense(region.A), region.row_lower, region.row_upper)
    linear, low, high = (np.concatenate(pair) for pair in zip(rows, more, strict=True))
    return Model(forms, left, right, linear, low, high, region.lower, region.upper)


def _same(v: Array) -> Array:
    return v


@frozen(eq=False)
class Formulation:
    """A user's problem as a `Model`, with the ways there and back.

    Attributes:
        model: An equivalent minimisation.
        lift: The model's variables for the user's point.
        recover: The user's point for the model's variables.
        guards: The model with more rows, which keep a search out of trouble, if it needs them.
    """

    model: Model
    lift: Callable[[Any], Array]
    recover: Callable[[Array], Array] = _same
    guards: Model | None = None

    @property
    def searched(self) -> Model:
        return self.guards or self.model


class QuadraticProblem(ABC):
    """A problem, in its user's own terms, that `solve` rewrites as a quadratic model."""

    __slots__ = ()

    @abstractmethod
    def objective(self, x: Any) -> float:
        """The objective at `x`, in the problem's own sense."""

    @abstractmethod
    def violation(self, x: Any) -> float:
        """The largest amount by which `x` breaks a constraint or a bound."""

    @abstractmethod
    def formulation(self) -> Formulation:
        """The problem as the solvers see it."""
