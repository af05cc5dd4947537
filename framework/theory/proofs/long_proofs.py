"""Exact proofs for long programs, whose fractions would grow too long in an exact LDLᵀ.

The weights are taken well inside their feasible set, and rounded. What they leave is a positive
definite matrix S. With L its rounded Cholesky factor, for S less a little of the diagonal, the
remainder R = S − L·Lᵀ is diagonally dominant. So it is a sum of squares too:

    Σ R[i, j]·⟨uᵢ, uⱼ⟩ = Σ_{i<j} |R[i, j]|·‖uᵢ ± uⱼ‖² + Σᵢ (R[i, i] − Σ_{j≠i} |R[i, j]|)·‖uᵢ‖².
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations, islice
from typing import Any

import numpy as np
from attrs import evolve

from quasiopt.framework.theory.programs.factored import Affine
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.programs.working_set import WorkingSet
from quasiopt.framework.theory.proofs.exact_weights import (
    assembled,
    exact_definitions,
    is_valid_by_itself,
)
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, collect, rational
from quasiopt.framework.utils.arrays import Array, Indices
from quasiopt.framework.utils.linear_algebra import independent_rows

Squares = list[tuple[Fraction, Vector]]

_GAP = 1e-4  # times the bound. It only sets the scale of the primal iterates
_MOST_ITERATIONS = 100  # a set of weights with an interior is reached in 20 to 80
_ATTEMPTS = 3  # iterates inside that set, each nearer to its centre
_WEIGHT_DIGITS = 16


def prove_long(program: Program, support: Indices, bound: Fraction) -> Proof | None:
    """A checked proof of a bound that is above the least, from these conditions."""
    definitions, is_rounded = exact_definitions(program)
    vectors = {name: Vector.named(name) for name in program.basis} | definitions
    if program.rows.keys() - vectors.keys():
        return None
    conditions = [program.conditions[i] for i in support]
    rows = {
        name: np.array([float(vector.terms.get(part, 0)) for part in program.basis])
        for name, vector in vectors.items()
    }
    working = WorkingSet(evolve(program, conditions=conditions, rows=rows, combinations={}))
    relations = [condition.relation for condition in conditions]
    identity = _Identity(working, vectors, [one.slack for one in relations], bound)
    for approximate in islice(identity.inner_weights(), _ATTEMPTS):
        weights = identity.exact_weights(approximate)
        if any(w < 0 and not one.is_equation for w, one in zip(weights, relations, strict=True)):
            continue
        if (squares := sum_of_squares(*identity.remainder(weights))) is None:
            continue
        used = [one for one in zip(weights, conditions, relations, strict=True) if one[0]]
        proof = assembled(program, bound, used, squares, definitions, is_rounded)
        return proof if is_valid_by_itself(proof) else None
    return None


class _Identity:
    """bound − objective − Σ weight·slack, in which all but a quadratic form must cancel.

    That makes one equation for each number, for each inner product with a free vector, and for the
    constant.
    """

    def __init__(
        self,
        working: WorkingSet,
        vectors: Mapping[str, Vector],
        slacks: Sequence[Expression],
        bound: Fraction,
    ) -> None:
        from scipy import sparse

        self._working, self._vectors, self._bound = working, vectors, bound
        self._slacks = [*slacks, working.program.objective - bound]  # the last has the weight 1
        self._basis = list(working.program.basis)
        self._others = [name for j, name in enumerate(self._basis) if j not in working.free]
        # With the constant as one more number, any dual feasible point gives exactly this bound.
        given = working.functions[np.arange(len(slacks))]
        numbers = sparse.hstack([given.numbers, given.constants[:, None]], "csr")
        self._functions = evolve(given, numbers=numbers, constants=0 * given.constants)

    def inner_weights(self) -> Iterator[Array]:
        """Weights that meet the equations and leave a definite form, in floating point."""
        given, bound = self._working.objective, float(self._bound)
        objective = Affine(given.matrix, np.append(given.numbers, given.constant - bound))
        states = self._working.iterates(self._functions, objective, _GAP * abs(bound))
        return (state.x for state in islice(states, _MOST_ITERATIONS) if state.is_dual_feasible)

    def exact_weights(self, approximate: Array) -> list[Fraction]:
        """Round the weights, and adjust a few large ones so that the equations hold exactly."""
        import flint
        from scipy import linalg

        weights = [Fraction(f"{w:.{_WEIGHT_DIGITS}g}") for w in approximate.tolist()]
        coefficients = self._functions.numbers.toarray()
        equations = independent_rows(coefficients.T)
        terms = (coefficients[:, equations] * approximate[:, None]).T
        terms /= np.abs(terms).max(axis=1, keepdims=True)
        pivots = linalg.qr(terms, mode="r", pivoting=True)[1][: len(equations)].tolist()
        exact = [self._coefficients(slack, equations) for slack in self._slacks]
        pairs = zip([*weights, Fraction(1)], exact, strict=True)
        residuals = collect((row, w * c) for w, own in pairs for row, c in own.items())
        size = len(equations)
        matrix, misses = flint.fmpq_mat(size, size), flint.fmpq_mat(size, 1)
        for column, i in enumerate(pivots):
            for row, c in exact[i].items():
                matrix[row, column] = _to_flint(c)
        for row, c in residuals.items():
            misses[row, 0] = _to_flint(c)
        for i, change in zip(pivots, matrix.solve(misses).entries(), strict=True):
            weights[i] -= _from_flint(change)
        return weights

    def _coefficients(self, slack: Expression, equations: list[int]) -> dict[int, Fraction]:
        """Those of the slack in the chosen equations, by their positions."""
        names, free = self._working.numbers, self._working.free
        found = {names.index(n): c for n, c in slack.numbers.items() if n in names}
        constant = len(names) + len(free) * len(self._others)
        found[constant] = slack.constant
        if any(len(names) <= equation < constant for equation in equations):
            products = slack.substitute(self._vectors).products
            for count, direction in enumerate(free.values()):
                partner = self._partner(products, direction)
                first = len(names) + count * len(self._others)
                found |= {
                    first + j: partner.get(n, Fraction(0)) for j, n in enumerate(self._others)
                }
        return {row: found[i] for row, i in enumerate(equations) if found.get(i)}

    def _partner(self, products: Any, direction: Array) -> Mapping[str, Fraction]:
        """The terms of the vector whose inner product with a free vector is in `products`."""
        along = {self._basis[j]: rational(float(direction[j])) for j in np.flatnonzero(direction)}
        partner = Vector()
        for c, u, v in products:
            for one, other in ((u, v), (v, u)):
                if share := sum(t * one.terms[n] for n, t in along.items() if n in one.terms):
                    partner += c * share * other
        return partner.terms

    def remainder(self, weights: Sequence[Fraction]) -> tuple[Any, list[Vector]]:
        """The exact matrix of the quadratic form, and the vectors in which it is written."""
        import flint

        place = {name: i for i, name in enumerate(self._vectors)}
        named = flint.fmpq_mat(len(place), len(place))
        for weight, slack in zip([*weights, Fraction(1)], self._slacks, strict=True):
            for monomial, c in slack.expand().items():
                if len(monomial) == 2:
                    named[place[monomial[0]], place[monomial[1]]] -= _to_flint(weight * c / 2)
        rows = flint.fmpq_mat(len(place), len(self._others))
        columns = {name: j for j, name in enumerate(self._others)}
        for name, vector in self._vectors.items():
            for part in vector.terms.keys() & columns.keys():
                rows[place[name], columns[part]] = _to_flint(vector.terms[part])
        half = rows.transpose() * (named * rows)
        # The form vanishes along each free direction, so each vector loses its part along those.
        vectors = [Vector.named(name) for name in self._others]
        for j, direction in self._working.free.items():
            parts = np.delete(direction, list(self._working.free)).tolist()
            free = Vector.named(self._basis[j])
            vectors = [v - t * free for v, t in zip(vectors, parts, strict=True)]
        return half + half.transpose(), vectors


def sum_of_squares(matrix: Any, vectors: Sequence[Vector]) -> Squares | None:
    """Σ matrix[i, j]·⟨vectors[i], vectors[j]⟩ as Σ factor·‖vector‖², if it is clearly definite."""
    import flint

    size, entries = len(vectors), matrix.tolist()
    if any(entries[i][i] <= 0 for i in range(size)):
        return None
    # Powers of ten bring the diagonal near 1, and keep the decimals short.
    units = [Fraction(10) ** round(math.log10(float(entries[i][i])) / 2) for i in range(size)]
    inverse = flint.fmpq_mat(size, size)
    for i, unit in enumerate(units):
        inverse[i, i] = _to_flint(1 / unit)
    scaled, vectors = (
        inverse * matrix * inverse,
        [u * v for u, v in zip(units, vectors, strict=True)],
    )
    floats = np.array(list(map(float, scaled.entries()))).reshape(size, size)
    least = np.linalg.eigvalsh(floats)[0]
    try:
        factor = np.linalg.cholesky(floats - abs(least) / 2 * np.eye(size))
    except np.linalg.LinAlgError:
        return None
    # Rounding then changes each row of L·Lᵀ by less than the least/2 that was taken off.
    denominator = 10 ** math.ceil(math.log10(20 * size / abs(least)))
    integers = [[round(c * denominator) for c in row] for row in factor.tolist()]
    whole = flint.fmpz_mat(integers)
    rest = (scaled - flint.fmpq_mat(whole * whole.transpose()) / denominator**2).tolist()
    squares = []
    for column in zip(*integers, strict=True):
        parts = zip(column, vectors, strict=True)
        terms = ((name, n * c / denominator) for n, v in parts if n for name, c in v.terms.items())
        squares.append((Fraction(1), Vector(collect(terms))))
    for i, row in enumerate(rest):
        if (spare := 2 * row[i] - sum(map(abs, row))) < 0:
            return None
        squares.append((_from_flint(spare), vectors[i]))
    for i, j in combinations(range(size), 2):
        vector = vectors[i] + vectors[j] if rest[i][j] > 0 else vectors[i] - vectors[j]
        squares.append((_from_flint(abs(rest[i][j])), vector))
    return [square for square in squares if square[0]]


def _to_flint(number: Fraction) -> Any:
    import flint

    return flint.fmpq(number.numerator, number.denominator)


def _from_flint(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))
