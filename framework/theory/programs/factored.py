"""A program's conditions in floating point, with each inner product kept as its two vectors.

An inequality between two points has a few inner products, however many vectors the program has.
Its matrix is therefore of low rank, and is never formed.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector
from quasiopt.framework.utils.arrays import Array, Indices, Mask, Matrix

_CHUNK = 2**12  # inner products that are evaluated at once, so that they stay in the cache
_CANCELLED = 1e-13  # a sum is 0 if it is at most this times the sum of its terms' absolute values

Renaming = Mapping[str, str | None]


@frozen(eq=False)
class Affine:
    """The function ⟨matrix, G⟩ + numbers·f + constant."""

    matrix: Array
    numbers: Array
    constant: float = 0.0

    def at(self, factor: Array, numbers: Array) -> float:
        """Its value where G = factor·factorᵀ."""
        quadratic = np.vdot(self.matrix @ factor, factor)
        return float(quadratic + self.numbers @ numbers + self.constant)


@frozen(eq=False)
class Functions:
    """Functions of the Gram matrix G of the basis, and of scalar unknowns f, the *numbers*.

    The numbers are mostly values of functions. Function i is

        Σₐ products[i, a]·pₐᵀ·G·qₐ + numbers[i]·f + constants[i],

    where the rows of `left @ vectors` are the pₐ, and those of `right @ vectors` the qₐ.

    Attributes:
        vectors: The coefficients of each named vector in the basis. It is the only dense matrix.
        is_equation: Whether each function must be zero, and not merely not negative.
    """

    vectors: Array
    left: Matrix
    right: Matrix
    products: Matrix
    numbers: Matrix
    constants: Array
    is_equation: Mask

    def __len__(self) -> int:
        return self.constants.size

    def __getitem__(self, chosen: Indices) -> "Functions":
        """The chosen functions. An inner product that several of them have is kept once."""
        from scipy import sparse

        products = self.products[chosen]
        used = np.unique(products.indices)
        left, right = self.left[used], self.right[used]
        # Two products are equal up to sign if they are so at one generic, indefinite G.
        u, v = (self.vectors @ np.random.default_rng(0).normal(size=(self.vectors.shape[1], 2))).T
        keys = (left @ u) * (right @ v) + (left @ v) * (right @ u)
        _, first, copy_of = np.unique(np.abs(keys), return_index=True, return_inverse=True)
        signs = np.sign(keys) * np.sign(keys[first][copy_of])
        merge = sparse.csr_matrix((signs, (np.arange(used.size), copy_of)), (used.size, first.size))
        return Functions(
            self.vectors,
            left[first],
            right[first],
            products[:, used] @ merge,
            self.numbers[chosen],
            self.constants[chosen],
            self.is_equation[chosen],
        )

    def at(self, factor: Array, numbers: Array) -> tuple[Array, Array]:
        """Their values where G = factor·factorᵀ, and the sums of the sizes of their terms."""
        points, inner = self.vectors @ factor, np.zeros(self.left.shape[0])
        for begin in range(0, inner.size, _CHUNK):
            part = slice(begin, begin + _CHUNK)
            inner[part] = np.vecdot(self.left[part] @ points, self.right[part] @ points)
        values = self.products @ inner + self.numbers @ numbers + self.constants
        sizes = abs(self.products) @ np.abs(inner) + abs(self.numbers) @ np.abs(numbers)
        return values, sizes + np.abs(self.constants)

    def total(self, weights: Array) -> Affine:
        """Σ weights[i]·(function i)."""
        named = self.left.multiply((weights @ self.products)[:, None]).T @ self.right
        half = self.vectors.T @ (named @ self.vectors)
        return Affine((half + half.T) / 2, weights @ self.numbers, float(weights @ self.constants))

    def joined(self, other: "Functions") -> "Functions":
        """These and then the others, in the same unknowns."""
        from scipy import sparse

        return Functions(
            np.vstack([self.vectors, other.vectors]),
            sparse.block_diag([self.left, other.left], "csr"),
            sparse.block_diag([self.right, other.right], "csr"),
            sparse.block_diag([self.products, other.products], "csr"),
            sparse.vstack([self.numbers, other.numbers], "csr"),
            np.append(self.constants, other.constants),
            np.append(self.is_equation, other.is_equation),
        )

    def free_directions(self, program: Program) -> dict[int, Array]:
        """The directions whose squares and mutual products occur in no function.

        The worst case may lie at infinity along those, where a solver stalls. We try each basis
        vector, and each shift of a linear function between two terms (`Program.tilts`). A
        direction's key is the index of the basis vector that it is to replace.
        """
        weights = np.random.default_rng(0).uniform(1, 2, len(self))
        matrix, sizes = self.total(weights).matrix, self._absolute().total(weights).matrix
        tilts = [(list(program.basis).index(name), tilt) for name, tilt in program.tilts]
        free: dict[int, Array] = {}
        for place, direction in [*tilts, *enumerate(np.eye(len(matrix)))]:
            stacked = np.array([*free.values(), direction])
            rounding = _CANCELLED * np.abs(stacked) @ (sizes @ np.abs(direction))
            is_unseen = np.all(np.abs(stacked @ (matrix @ direction)) <= rounding)
            overlaps_chosen = stacked[:-1, place].any() or direction[list(free)].any()
            if is_unseen and not overlaps_chosen:
                free[place] = direction
        return free if len(free) < len(matrix) else {}

    def with_free_vectors(self, directions: Mapping[int, Array]) -> "Functions":
        """Facial reduction: replace basis vector j by one that enters along `directions[j]`.

        The functions must not depend on the inner products among those new vectors. Their inner
        products with the others are then free, and become further numbers.
        """
        from scipy import sparse

        others, numbers = np.delete(self.vectors, list(directions), axis=1), [self.numbers]
        for direction in directions.values():
            products = self._products_with(direction, others)
            sizes = self._absolute()._products_with(np.abs(direction), np.abs(others))
            numbers.append(products.multiply(abs(products) > _CANCELLED * sizes))
        return evolve(self, vectors=others, numbers=sparse.hstack(numbers, "csr"))

    def _products_with(self, direction: Array, others: Array) -> Matrix:
        """Each function's coefficients of a free vector's inner products with the others."""
        from scipy import sparse

        along = self.vectors @ direction
        partners = self.right.multiply((self.left @ along)[:, None])
        partners += self.left.multiply((self.right @ along)[:, None])
        return self.products @ partners @ sparse.csr_matrix(others)

    def _absolute(self) -> "Functions":
        """With each coefficient's absolute value, which shows how large rounding errors can be."""
        parts = {
            name: abs(getattr(self, name)) for name in ("vectors", "left", "right", "products")
        }
        return evolve(self, **parts)


class _Entries:
    """Collects the entries of a sparse matrix. Those in column −1 stand for zero."""

    def __init__(self) -> None:
        self._parts = [np.zeros((3, 0))]

    def add(self, rows: Indices, columns: Indices, value: float) -> None:
        self._parts.append(np.array([rows, columns, np.full(rows.size, value)]))

    def matrix(self, shape: tuple[int, int]) -> Matrix:
        from scipy import sparse

        entries = np.hstack(self._parts)
        rows, columns, values = entries[:, entries[1] >= 0]
        return sparse.csr_matrix((values, (rows.astype(int), columns.astype(int))), shape)


def functions_of(program: Program) -> tuple[Functions, list[str]]:
    """The slack of each condition and then the objective; and the names of their numbers."""
    by_template: dict[Relation, list[int]] = {}
    for i, condition in enumerate(program.conditions):
        by_template.setdefault(condition.template, []).append(i)
    groups = [(template.slack, places) for template, places in by_template.items()]
    groups.append((program.objective, [len(program.conditions)]))
    renamings = [*(condition.names for condition in program.conditions), {}]
    builder = _Builder(program, len(renamings))
    for expression, places in groups:
        builder.add(expression, np.array(places), [renamings[i] for i in places])
    is_equation = [*(one.template.is_equation for one in program.conditions), False]
    return builder.functions(np.array(is_equation)), builder.numbers


class _Builder:
    """Fills the matrices of `Functions`, for all the instances of one expression at a time."""

    def __init__(self, program: Program, count: int) -> None:
        self.numbers: list[str] = []
        self._rows = dict(program.rows)
        for name, vector in program.combinations.items():
            parts = (float(c) * self._rows[part] for part, c in vector.terms.items())
            self._rows[name] = sum(parts, np.zeros(len(program.basis)))
        self._vector_places = {None: -1} | {name: i for i, name in enumerate(self._rows)}
        self._number_places: dict[str | None, int] = dict.fromkeys([None, *program.zeros], -1)
        self._left, self._right, self._products, self._linear = (_Entries() for _ in range(4))
        self._constants, self._count_of_products = np.zeros(count), 0

    def add(self, expression: Expression, places: Indices, renamings: Sequence[Renaming]) -> None:
        columns = {
            name: np.array([self._vector_places[names.get(name, name)] for names in renamings])
            for name in expression.vector_names
        }

        def add_side(side: _Entries, new: Indices, vector: Vector) -> None:
            for name, c in vector.terms.items():
                side.add(new, columns[name], float(c))

        for c, u, v in expression.products:
            new = self._count_of_products + np.arange(places.size)
            self._count_of_products += places.size
            self._products.add(places, new, float(c))
            add_side(self._left, new, u)
            add_side(self._right, new, v)
        for name, c in expression.numbers.items():
            numbers = [self._number(names.get(name, name)) for names in renamings]
            self._linear.add(places, np.array(numbers), float(c))
        self._constants[places] = float(expression.constant)

    def _number(self, name: str | None) -> int:
        if name not in self._number_places:
            self._number_places[name] = len(self.numbers)
            self.numbers.append(str(name))
        return self._number_places[name]

    def functions(self, is_equation: Mask) -> Functions:
        sides = self._count_of_products, len(self._rows)
        return Functions(
            np.array(list(self._rows.values())),
            self._left.matrix(sides),
            self._right.matrix(sides),
            self._products.matrix((is_equation.size, self._count_of_products)),
            self._linear.matrix((is_equation.size, len(self.numbers))),
            self._constants,
            is_equation,
        )
