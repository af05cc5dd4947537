"""Solves a `Program` in floating point, in its dual form.

The unknowns are the bound and a weight for each condition, such that

    bound·reference − objective − Σ weight·slack

has no term in the numbers, no constant, and a positive semidefinite matrix on the basis. Here a
slack is a condition's larger side less its smaller, and the numbers are the scalar unknowns, such
as function values. An inequality's weight is *signed*: it must not be negative. The multipliers are
the worst case: its numbers, and the Gram matrix of its vectors.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.programs.conic import ConicSolution, solve_conic
from quasiopt.framework.theory.programs.limits import fits, memory_for_clarabel, require_memory
from quasiopt.framework.theory.programs.program import (
    AffineCondition,
    Condition,
    Program,
    Sample,
    Source,
)
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rounded
from quasiopt.framework.utils.arrays import Array, Indices, Mask, Matrix, largest
from quasiopt.framework.utils.errors import InputError, SolverError

_ROUNDING = 1e-15  # of a condition's largest coefficient: less is a cancellation's remainder
_UNSEEN = 1e-12  # the same, for the coefficient of a tilt's squared length
_ACCURATE = 1e-6  # the estimated error of a bound, relative to it, that needs no second solve
_ACCEPTED = 1e-6  # the error that a bound may have in the end; relative, for a bound above 1
_PLAUSIBLE = 1e-4  # the same estimate, where two scalings agree on the bound
_RESCALINGS = 4  # each gains about four digits on a tiny bound
_CHEAP_TO_RESCALE = 25  # vectors. It makes the program dense, so a larger one is spared
_LEAST_SHARE = 1e-4  # of the largest eigenvalue or number: the floor of one rescaling
_DIVERGENT = 1e6  # squared lengths at which an unsolved program is taken to be unbounded
_NEW_DIMENSIONS = 1e-7  # added to a Gram matrix's diagonal, so that free inner products can be met
_RANK = 1e-12  # of the Gram matrix's largest eigenvalue: less is no dimension of the worst case
_NO_WEIGHT = 1e-7  # a point whose weight is below this·(the largest) is left out of combinations
_SIMPLE_FACTOR, _NEARLY_SIMPLE = 12, 2e-4  # a denominator, and how near a solver comes to such
_COMBINATION_PLACES = 7  # of the factors of a combination of points


class Unbounded(InputError):
    """No bound follows from the conditions."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "the method's worst case is unbounded or too large to compute, or no problem meets "
            "the initial condition"
        )


@frozen(eq=False)
class Scaling:
    """New unknowns: basis = transform @ (new vectors), and number = size·(new number).

    The squared lengths of the last `free` new vectors appear nowhere. Those vectors can be as long
    as need be, so their inner products with the others are free of the semidefinite cone.
    """

    transform: Array
    sizes: Array
    free: int = 0


@frozen(eq=False)
class Solution:
    """A solution of the dual, and the worst case that its multipliers give.

    Attributes:
        bound: The bound.
        error: An estimate of its absolute error; inf if the solver found none.
        weights: One for each condition.
        shares: The weights, as if every condition's largest coefficient were 1.
        matrices: The semidefinite matrix of weights of each affine condition.
        gram: The Gram matrix of the scaled basis.
        numbers: The scaled numbers.
    """

    bound: float
    error: float
    weights: Array
    shares: Array
    matrices: list[Array]
    gram: Array
    numbers: Array


def factor_of(gram: Array) -> Array:
    """A matrix whose rows have these inner products."""
    sizes, axes = np.linalg.eigh(gram)
    kept = sizes >= _RANK * min(sizes[-1], 1.0)
    return np.asarray(axes[:, kept] * np.sqrt(sizes[kept].clip(0)))


def _triangle(size: int) -> tuple[Indices, Indices, Array]:
    """The entries of a symmetric matrix in the solver's order, with its factors √2."""
    columns, rows = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def _symmetric(packed: Array, size: int) -> Array:
    rows, columns, factors = _triangle(size)
    matrix = np.zeros((size, size))
    matrix[rows, columns] = matrix[columns, rows] = packed / factors
    return matrix


class _Form:
    """An expression in floats: a symmetric matrix on its vectors, its numbers and its constant."""

    def __init__(self, expression: Expression) -> None:
        self.vectors, self.constant = expression.vector_names, float(expression.constant)
        self.numbers = {name: float(c) for name, c in expression.numbers.items()}
        matrix = np.zeros((len(self.vectors), len(self.vectors)))
        for monomial, c in expression.expand().items():
            if len(monomial) == 2:
                matrix[tuple(map(self.vectors.index, monomial))] = c
        self.matrix = (matrix + matrix.T) / 2


class Dual:
    """The dual of a program, as a sparse matrix with a column for each condition.

    Its rows are the numbers, the constant, and then the entries of the matrix on the basis.

    Attributes:
        support: The conditions that say anything.
    """

    def __init__(self, program: Program, scaling: Scaling | None = None) -> None:
        self.program, self._size = program, len(program.basis)
        is_rescaled = scaling is not None and np.count_nonzero(scaling.transform) > 3 * self._size
        require_memory(
            memory_for_clarabel(program, bool(is_rescaled)),
            f"a dense program of {self._size} vectors",
        )
        templates = {condition.template: None for condition in program.conditions}
        forms = {template: _Form(template.slack) for template in templates}
        stated = _Form(program.objective), _Form(program.reference)
        named = [(forms[c.template], c.names) for c in program.conditions]
        numbers = [name for form in stated for name in form.numbers]
        numbers += [new for form, names in named for n in form.numbers if (new := names.get(n, n))]
        kept = dict.fromkeys(name for name in numbers if name not in program.zeros)
        self.numbers = {name: i for i, name in enumerate(kept)}
        self.scaling = scaling or Scaling(np.eye(self._size), np.ones(len(self.numbers)))
        # If the claim has no constant, scaling the problem scales the others, such as a tolerance.
        is_homogeneous = not any(form.constant for form in stated) and bool(
            stated[1].vectors or stated[1].numbers
        )
        constants = [abs(form.constant) for form in forms.values()] * is_homogeneous
        self._constant_unit = max(constants, default=0.0) or 1.0
        self._rows = self._scaled_rows()
        self._entries = _triangle(self._size)
        self._objective, self._reference = (self._column(form, {}) for form in stated)
        self._columns, self._norms = self._sparse([self._column(*pair) for pair in named])
        self._blocks = [self._affine_columns(condition) for condition in program.affine]
        self._is_free = np.array([c.template.is_equation for c in program.conditions], bool)
        self.support = np.flatnonzero(np.diff(self._columns.indptr))

    def _scaled_rows(self) -> dict[str | None, Array]:
        zero = np.zeros(self._size)
        rows: dict[str | None, Array] = {None: zero}
        rows.update((name, row @ self.scaling.transform) for name, row in self.program.rows.items())
        for name, vector in self.program.combinations.items():
            rows[name] = sum((float(c) * rows[part] for part, c in vector.terms.items()), zero)
        return rows

    def _vectors(self, form: _Form, names: Mapping[str, str | None]) -> Array:
        rows = [self._rows[names.get(name, name)] for name in form.vectors]
        return np.reshape(rows, (len(rows), self._size))

    def _packed(self, matrix: Array) -> Array:
        rows, columns, factors = self._entries
        return np.asarray(matrix[rows, columns] * factors)

    def _column(self, form: _Form, names: Mapping[str, str | None]) -> Array:
        linear = np.zeros(len(self.numbers) + 1)
        linear[-1] = form.constant / self._constant_unit
        for name, c in form.numbers.items():
            if (place := self.numbers.get(names.get(name, name) or "")) is not None:
                linear[place] += c * self.scaling.sizes[place]
        vectors = self._vectors(form, names)
        return np.concatenate([linear, self._packed(vectors.T @ form.matrix @ vectors)])

    def _sparse(self, columns: Sequence[Array] | Array) -> tuple[Matrix, Array]:
        """The columns scaled to a largest entry of 1, and what they were divided by."""
        from scipy import sparse

        matrix = np.reshape(columns, (len(columns), self._objective.size))
        norms = np.abs(matrix).max(axis=1)
        norms[norms == 0] = 1.0
        matrix /= norms[:, None]
        matrix[np.abs(matrix) < _ROUNDING] = 0.0
        return sparse.csr_matrix(matrix).T, norms

    def _affine_columns(self, condition: AffineCondition) -> Array:
        """At base + Σ u_i·(other_i − base) the slack is u·M·u. These are the entries of M."""
        form, base = _Form(condition.template.slack), condition.base.names("b")
        at = [self._vectors(form, other.names("a") | base) for other in condition.others]
        columns = []
        for i, j, factor in zip(*_triangle(len(at)), strict=True):
            product = at[i].T @ form.matrix @ at[j]
            columns.append(factor * self._packed(product + product.T) / 2)
        return np.pad(np.transpose(columns), ((len(self.numbers) + 1, 0), (0, 0)))

    def toward(self, other: "Dual", share: float) -> "Dual":
        """The dual whose conditions lie this share of the way to those of a like program."""
        ends = [one._columns.toarray() * one._norms for one in (self, other)]
        between = copy.copy(self)
        between._columns, between._norms = self._sparse(((1 - share) * ends[0] + share * ends[1]).T)
        between.support = np.flatnonzero(np.diff(between._columns.indptr))
        return between

    def minimise_bound(self, support: Indices | None = None, *, total: bool = False) -> Solution:
        """The least bound from these conditions. With `total`, the signed shares sum to 1."""
        return self._solve(self.support if support is None else support, None, None, total)

    def find_weights(self, support: Indices, bound: float, costs: Array | None = None) -> Solution:
        """Weights for this bound: those whose shares cost least, or else some well inside."""
        return self._solve(support, bound, costs, total=False)

    def _solve(
        self, support: Indices, bound: float | None, costs: Array | None, total: bool
    ) -> Solution:
        scale, unit = largest(self._objective) or 1.0, largest(self._reference) or 1.0
        target = ((bound or 0.0) * self._reference - self._objective) / scale
        # The unknowns are the shares, the affine conditions' matrices, and perhaps the bound.
        more = [*self._blocks, *[-self._reference[:, None] / unit] * (bound is None)]
        signed, first = np.flatnonzero(~self._is_free[support]), len(self.numbers) + 1
        cone = self._size - self.scaling.free
        linear = np.ones(target.size, bool)
        linear[first : first + cone * (cone + 1) // 2] = False
        sizes = [cone, *(len(condition.others) for condition in self.program.affine)]
        A, b = _conic_form(
            self._columns[:, support], more, target, linear, signed, sizes[1:], total
        )
        cost = np.zeros(A.shape[1])
        if bound is None:
            cost[-1] = 1.0
        elif costs is not None:
            cost[signed] = costs[signed]
        found = solve_conic(cost, A, b, linear.sum() + total, signed.size, sizes)

        shares = np.zeros(len(self._norms))
        shares[support] = found.x[: support.size]
        ends = (
            np.cumsum([0, *(n * (n + 1) // 2 for n in sizes)]) + linear.sum() + total + signed.size
        )
        blocks = [slice(begin, end) for begin, end in pairwise(ends)]
        matrices = [_symmetric(found.s[part], n) for part, n in zip(blocks, sizes, strict=True)]
        multipliers = found.z[total : total + linear.sum()]
        return Solution(
            bound=float(found.x[-1]) * scale / unit if bound is None else bound,
            error=_error(found, cost, A, b) * scale / unit,
            weights=shares * scale / self._norms,
            shares=shares,
            matrices=[matrix * scale for matrix in matrices[1:]],
            gram=self._gram(np.append(found.z[blocks[0]], multipliers[first:]) / unit),
            numbers=multipliers[: first - 1] / unit,
        )

    def _gram(self, packed: Array) -> Array:
        """The Gram matrix, with each free vector as short as its inner products allow."""
        gram, cone = _symmetric(packed, self._size), self._size - self.scaling.free
        if self.scaling.free:
            gram[:cone, :cone] += _NEW_DIMENSIONS * np.eye(cone)
            products = gram[:cone, cone:]
            gram[cone:, cone:] = products.T @ np.linalg.solve(gram[:cone, :cone], products)
        return gram

    def reduced(self) -> "Dual":
        """Facial reduction: the same program, with each tilt that it ignores as a free vector.

        Along such a tilt the worst case may lie at infinity, where the solver stalls.
        """
        basis, transform = list(self.program.basis), np.eye(self._size)
        rows, columns, factors = self._entries
        whole = [self._columns, self._objective[:, None], self._reference[:, None], *self._blocks]
        free = []
        for name, tilt in self.program.tilts:
            square = np.pad(tilt[rows] * tilt[columns] * factors, (len(self.numbers) + 1, 0))
            if all(largest(part.T @ square) <= _UNSEEN for part in whole):
                transform[:, basis.index(name)] = tilt
                free.append(basis.index(name))
        order = [i for i in range(self._size) if i not in free] + free
        scaling = Scaling(transform[:, order], self.scaling.sizes, len(free))
        return Dual(self.program, scaling) if free else self

    def vectors(self, solution: Solution) -> dict[str | None, Array]:
        """Each named vector in the worst case."""
        factor = factor_of(solution.gram)
        return {name: row @ factor for name, row in self._rows.items()}

    def values(self, solution: Solution) -> dict[str, float]:
        """Each named number in the worst case."""
        return dict(
            zip(self.numbers, (solution.numbers * self.scaling.sizes).tolist(), strict=True)
        )

    def rescaled(self, solution: Solution) -> "Dual":
        """The same program, in unknowns for which this worst case has entries of about 1."""
        old, change = self.scaling, np.eye(self._size)
        cone = self._size - old.free
        sizes, axes = np.linalg.eigh(solution.gram[:cone, :cone])
        top = min(sizes.max(initial=0.0), 1.0) or 1.0
        lengths = np.sqrt(np.maximum(sizes, _LEAST_SHARE * top))
        numbers = np.maximum(np.abs(solution.numbers), _LEAST_SHARE * top)
        change[:cone, :cone] = axes * lengths
        return Dual(self.program, Scaling(old.transform @ change, old.sizes * numbers, old.free))


def _conic_form(
    columns: Matrix,
    more: list[Array],
    target: Array,
    linear: Mask,
    signed: Indices,
    blocks: list[int],
    total: bool,
) -> tuple[Matrix, Array]:
    """A and b, with these rows in turn.

    Equations: if `total`, the sum of the signed shares and the traces of the affine matrices; then
    the identity's `linear` rows.
    Inequalities: the signed shares. Blocks: the identity's other rows, and the affine matrices.
    """
    from scipy import sparse

    identity = (
        sparse.hstack([columns, *map(sparse.csc_matrix, more)]) if more else columns
    ).tocoo()
    equations = total + linear.sum()
    places = np.where(linear, total + linear.cumsum(), equations + signed.size + (~linear).cumsum())
    places -= 1
    is_diagonal = np.array([factor == 1 for n in blocks for factor in _triangle(n)[2]], bool)
    in_blocks = is_diagonal.size
    end, entries = total + linear.size + signed.size, np.arange(in_blocks)
    summed = np.append(signed, columns.shape[1] + entries[is_diagonal])
    parts = [
        (places[identity.row], identity.col, identity.data),
        (equations + np.arange(signed.size), signed, -np.ones(signed.size)),
        (end + entries, columns.shape[1] + entries, -np.ones(in_blocks)),
        *[(0 * summed, summed, np.ones(summed.size))] * total,
    ]
    rows, unknowns, values = map(np.concatenate, zip(*parts, strict=True))
    b = np.zeros(end + in_blocks)
    b[:total], b[places] = 1.0, target
    return sparse.csc_matrix((values, (rows, unknowns)), (b.size, identity.shape[1])), b


def _error(found: ConicSolution, cost: Array, A: Matrix, b: Array) -> float:
    """The duality gap, and what the residual of each side could change the other's value by."""
    if not found.is_a_point:
        return math.inf
    residual, dual_residual = A @ found.x + found.s - b, A.T @ found.z + cost
    error = (
        abs(cost @ found.x + b @ found.z)
        + np.abs(residual) @ np.abs(found.z)
        + np.abs(dual_residual) @ np.abs(found.x)
    )
    error = max(error, largest(residual), largest(dual_residual))
    return float(error) if math.isfinite(error) else math.inf


def _is_confirmed(solution: Solution, others: list[Solution]) -> bool:
    """Whether another scaling gave the same bound. The estimate of the error is often too large."""
    return any(
        abs(other.bound - solution.bound) <= _ACCURATE * abs(solution.bound)
        and min(other.error, solution.error) <= _PLAUSIBLE * abs(solution.bound)
        for other in others
    )


class Solved(NamedTuple):
    dual: Dual
    solution: Solution

    @property
    def program(self) -> Program:
        return self.dual.program

    @property
    def bound(self) -> float:
        return self.solution.bound

    def worst_case(self) -> tuple[dict[str | None, Array], dict[str, float]]:
        """Each named vector and number in it."""
        return self.dual.vectors(self.solution), self.dual.values(self.solution)


def has_weights(solution: Solution) -> bool:
    """Whether a solve for weights has found some."""
    return solution.error <= _ACCEPTED * max(abs(solution.bound), 1.0)


def solve(program: Program) -> Solved:
    """The least bound. While it is inaccurate, the program is rescaled to its last solution.

    Raises:
        Unbounded: There is no bound.
        SolverError: The solver did not reach its accuracy.
    """
    dual, attempts = Dual(program), list[Solved]()
    for _ in range(2 + _RESCALINGS):
        attempts.append(Solved(dual, solution := dual.minimise_bound()))
        floor = 0.0 if len(program.basis) <= _CHEAP_TO_RESCALE else _ACCEPTED / 10
        if _is_confirmed(solution, [earlier for _, earlier in attempts[:-1]]):
            return min(attempts, key=lambda attempt: attempt[1].error)
        if not max(_ACCURATE * abs(solution.bound), floor) < solution.error < math.inf:
            break
        is_first = len(attempts) == 1
        reduced = dual.reduced() if is_first else dual
        if reduced is dual and not fits(memory_for_clarabel(program, is_rescaled=True)):
            break
        dual = dual.rescaled(solution) if reduced is dual else reduced
    dual, best = min(attempts, key=lambda attempt: attempt[1].error)
    if best.error <= _ACCEPTED * max(abs(best.bound), 1.0):
        return Solved(dual, best)
    stretch = max(largest(one.scaling.transform) ** 2 * largest(s.gram) for one, s in attempts)
    if solution.error == math.inf or stretch > _DIVERGENT:
        raise Unbounded
    raise SolverError(f"the semidefinite program was solved only to within {best.error:.1e}")


def _factors_of(axis: Array) -> list[Fraction]:
    """Simple fractions if they are near, since a tight proof needs those exactly."""
    simple = [Fraction(u).limit_denominator(_SIMPLE_FACTOR) for u in axis.tolist()]
    if largest(np.array(simple, float) - axis) <= _NEARLY_SIMPLE:
        return simple
    return [rounded(u, _COMBINATION_PLACES) for u in axis.tolist()]


def with_instances(program: Program, optimum: Solution) -> Program:
    """Replace each affine condition by its instances at the combinations that its weights use.

    A matrix of weights Σ w·u·uᵀ is the weight w on the inequality at the combination u.
    """
    combinations, conditions = dict[str, Vector](), list(program.conditions)

    def combine(name: str, parts: list[str | None], factors: list[Fraction]) -> str:
        base, *others = (Vector.named(part) if part else Vector() for part in parts)
        offsets = (factor * (other - base) for factor, other in zip(factors, others, strict=True))
        combinations[name] = sum(offsets, base)
        return name

    for affine, matrix in zip(program.affine, optimum.matrices, strict=True):
        samples = [affine.base, *affine.others]
        is_weighted = matrix.diagonal() > _NO_WEIGHT * largest(matrix)
        axes = np.linalg.eigh(matrix * np.outer(is_weighted, is_weighted))[1].T
        for factors in (_factors_of(axis / largest(axis)) for axis in axes):
            x = combine(f"w{len(combinations) // 2 + 1}", [s.x for s in samples], factors)
            g = combine(f"g({x})", [s.g for s in samples], factors)
            parts = tuple(zip([1 - sum(factors, Fraction(0)), *factors], samples, strict=True))
            source = Source(affine.letter, Sample(x, g, None, parts, affine.base.part), affine.base)
            condition = Condition.of_class(affine.template, source)
            reason = f"{condition.reason}, whose gradient g is affine"
            conditions.append(evolve(condition, reason=reason))
    return evolve(program, conditions=conditions, affine=(), combinations=combinations)
