"""Turns a solver's weights into rational ones for which the proof's identity holds exactly.

The weights are rounded, and some of them are then solved for, so that the terms in the numbers
cancel. What remains is a quadratic form, which completing the square shows to be semidefinite. That
survives rounding only where the form is definite. So in the directions in which it must vanish,
that is imposed by further equations.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from quasiopt.framework.theory.programs.program import Condition, Program
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, collect, rounded
from quasiopt.framework.utils.arrays import Array, largest

Terms = dict[tuple[str, ...], Fraction]  # as from `Expression.expand`
Equation = dict[int, Fraction]  # Σ coefficient·weight[i] = 0, where weight[_CLAIM] is −1

_CLAIM = -1  # its index among the slacks, so that −Σ weight·terms = claim − Σ weight·slack
_DENOMINATORS = (12, 100, 1000)  # of the fractions that are tried first, since they read best
_DIGITS = (2, 3, 4, 6, 9, 12, 16)  # of the decimals that are tried next
_NULL_EIGENVALUES = (0.0, 1e-7, 1e-5)  # of the largest: the thresholds below which one may be zero
_NULL_DENOMINATOR = 200  # of the entries of a null vector, which are known to a few digits only
_NULL_ACCURACY = 2e-3
_PIVOT = 0.05  # of a null vector's largest entry
_CLEARLY_NEGATIVE = -1e-12  # of the largest eigenvalue: no exact test is then needed


def exact_definitions(program: Program) -> dict[str, Vector]:
    """Each vector outside the basis, with rational coefficients."""
    definitions = {}
    for name, row in program.rows.items():
        if name not in program.basis:
            terms = zip(program.basis, row.tolist(), strict=True)
            definitions[name] = Vector(collect((part, rounded(c)) for part, c in terms if c))
    return definitions | {n: v.substitute(definitions) for n, v in program.combinations.items()}


def exact_proof(
    program: Program, conditions: Sequence[Condition], weights: Array, bound: Fraction
) -> Proof | None:
    """A checked proof with weights near these, if one is found."""
    definitions = exact_definitions(program)
    relations = [condition.relation for condition in conditions]
    claim = bound * program.reference - program.objective

    def expand(expression: Expression) -> Terms:
        terms = expression.substitute(definitions).expand()
        return {m: c for m, c in terms.items() if not (len(m) == 1 and m[0] in program.zeros)}

    terms = {i: expand(relation.slack) for i, relation in enumerate(relations)}
    terms[_CLAIM] = expand(claim)
    is_signed = [not relation.is_equation for relation in relations]
    for exact in _candidates(terms, program.basis, weights, is_signed):
        rest = collect((m, -w * c) for i, w in exact.items() for m, c in terms[i].items())
        if (squares := complete_squares(rest, program.basis)) is None:
            continue
        kept = [i for i in range(len(relations)) if exact[i]]
        used = {*claim.vector_names, *(n for i in kept for n in relations[i].slack.vector_names)}
        proof = Proof(
            bound=bound,
            measure=program.objective,
            reference=program.reference,
            inequalities=tuple(relations[i] for i in kept),
            weights=tuple(exact[i] for i in kept),
            reasons=tuple(conditions[i].reason for i in kept),
            squares=tuple(squares),
            definitions={name: vector for name, vector in definitions.items() if name in used},
            zeros=program.zeros,
            setting=program.setting,
        )
        if proof.check():
            return proof
    return None


def _candidates(
    terms: Mapping[int, Terms], basis: Sequence[str], weights: Array, is_signed: Sequence[bool]
) -> Iterator[dict[int, Fraction]]:
    """Rational weights that meet the equations and seem to leave a semidefinite form."""
    matrices = np.array([_matrix(terms[i], basis) for i in (*range(weights.size), _CLAIM)])

    def remainder(numbers: Sequence[Fraction | float]) -> Array:
        return np.tensordot([*(-float(w) for w in numbers), 1.0], matrices, 1)

    linear = {m for own in terms.values() for m in own if len(m) < 2}
    equations = [{i: own[m] for i, own in terms.items() if m in own} for m in sorted(linear)]
    tried: list[list[Vector]] = []
    for threshold in _NULL_EIGENVALUES:
        null = _null_vectors(remainder(weights.tolist()), basis, threshold)
        if null is None or any(len(null) == len(earlier) for earlier in tried):
            continue
        tried.append(null)
        vanishing = [_vanishing(terms, v, name) for v, name in product(null, basis)]
        if (solved := _eliminate(equations + vanishing, weights)) is None:
            continue
        for simplify in _roundings():
            exact = {i: simplify(w) for i, w in enumerate(weights.tolist())} | {
                _CLAIM: Fraction(-1)
            }
            for pivot, row in solved.items():
                exact[pivot] = -sum((c * exact[i] for i, c in row.items()), Fraction(0))
            found = [exact[i] for i in range(weights.size)]
            if any(w < 0 and signed for w, signed in zip(found, is_signed, strict=True)):
                continue
            sizes = np.linalg.eigvalsh(remainder(found))
            if sizes[0] >= _CLEARLY_NEGATIVE * max(sizes[-1], largest(matrices[-1]), 1.0):
                yield exact


def _roundings() -> Iterator[Callable[[float], Fraction]]:
    for denominator in _DENOMINATORS:
        yield lambda w, most=denominator: Fraction(w).limit_denominator(most)  # type: ignore[misc]
    for digits in _DIGITS:
        yield lambda w, places=digits - 1: Fraction(f"{w:.{places}e}")  # type: ignore[misc]


def _matrix(terms: Terms, basis: Sequence[str]) -> Array:
    place, matrix = {name: i for i, name in enumerate(basis)}, np.zeros((len(basis), len(basis)))
    for monomial, c in terms.items():
        if len(monomial) == 2:
            matrix[place[monomial[0]], place[monomial[1]]] = c
    return (matrix + matrix.T) / 2


def _null_vectors(matrix: Array, basis: Sequence[str], threshold: float) -> list[Vector] | None:
    """The null space in echelon form, if its entries are near simple fractions."""
    sizes, axes = np.linalg.eigh(matrix)
    null = axes[:, sizes < threshold * max(sizes[-1], 1e-3)].T if threshold else axes[:0]
    for k, row in enumerate(null):
        pivot = np.flatnonzero(np.abs(row) >= _PIVOT * largest(row))[-1]
        row /= row[pivot]
        others = np.arange(len(null)) != k
        null[others] -= np.outer(null[others, pivot], row)
    vectors = []
    for row in null.tolist():
        simple = [_simplest_near(c) for c in row]
        if None in simple:
            return None
        vectors.append(Vector({name: c for name, c in zip(basis, simple, strict=True) if c}))
    return vectors


def _simplest_near(number: float) -> Fraction | None:
    for denominator in range(1, _NULL_DENOMINATOR + 1):
        numerator = round(number * denominator)
        if abs(number - numerator / denominator) <= _NULL_ACCURACY / math.sqrt(denominator) ** 3:
            return Fraction(numerator, denominator)
    return None


def _vanishing(terms: Mapping[int, Terms], null: Vector, name: str) -> Equation:
    """The equation that the entry `name` of (the remainder's matrix)·null is zero."""
    entries = [
        (tuple(sorted((name, other))), c if other == name else c / 2)
        for other, c in null.terms.items()
    ]
    return collect((i, c * own[m]) for i, own in terms.items() for m, c in entries if m in own)


def _eliminate(equations: list[Equation], weights: Array) -> dict[int, Equation] | None:
    """Gauss–Jordan elimination: for each pivot p, the row with weight[p] + Σ c·weight[i] = 0.

    Each equation is solved for its largest term, which rounding the others changes least.
    """
    solved: dict[int, Equation] = {}
    for equation in equations:
        row = _substitute(equation, solved)
        unknowns = [i for i in row if i != _CLAIM]
        if not unknowns:
            if row:
                return None
            continue
        pivot = max(unknowns, key=lambda i: abs(row[i] * float(weights[i])))
        new = {pivot: {i: c / row[pivot] for i, c in row.items() if i != pivot}}
        solved = {p: _substitute(own, new) if pivot in own else own for p, own in solved.items()}
        solved |= new
    return solved


def _substitute(equation: Equation, solved: Mapping[int, Equation]) -> Equation:
    terms = [(i, c) for i, c in equation.items() if i not in solved]
    terms += [(j, -c * d) for i, c in equation.items() if i in solved for j, d in solved[i].items()]
    return collect(terms)


def complete_squares(form: Terms, basis: Sequence[str]) -> list[tuple[Fraction, Vector]] | None:
    """A quadratic form as Σ factor·‖vector‖² with positive factors, by LDLᵀ; None if it is not."""

    def entry(a: str, b: str) -> Fraction:
        c = form.get(tuple(sorted((a, b))), Fraction(0))
        return c if a == b else c / 2

    rows = [[entry(a, b) for b in basis] for a in basis]
    squares = []
    for k, row in enumerate(rows):
        pivot = row[k]
        if pivot < 0 or (pivot == 0 and any(row[k:])):
            return None
        if pivot == 0:
            continue
        vector = {basis[j]: row[j] / pivot for j in range(k, len(basis)) if row[j]}
        squares.append((pivot, Vector(vector)))
        for i in range(k + 1, len(basis)):
            if row[i]:
                for j in range(i, len(basis)):
                    rows[i][j] -= vector[basis[i]] * row[j]
    return squares
