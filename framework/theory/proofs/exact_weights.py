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
from attrs import evolve

from quasiopt.framework.theory.programs.program import ON_THIS_PATH, Condition, Program
from quasiopt.framework.theory.proofs import checker
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.proofs.saving import document_of
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, collect, rounded
from quasiopt.framework.theory.symbols.combinations import Combination, exact_coordinates
from quasiopt.framework.utils.arrays import Array, largest

Terms = dict[tuple[str, ...], Fraction]  # as from `Expression.expand`
Equation = dict[int, Fraction]  # Σ coefficient·weight[i] = 0, where weight[_CLAIM] is −1

LEAST_SLACK = "least slack"  # the number that is bounded by 0, to show that no run takes a path
_SIMPLE = 10_000  # a float that rounds to a fraction with a larger denominator is irrational
_LARGEST_REBASED = 40  # vectors. A change of basis makes the fractions of a larger proof too long
_CLAIM = -1  # its index among the slacks, so that −Σ weight·terms = claim − Σ weight·slack
_DENOMINATORS = (12, 100, 1000)  # of the fractions that are tried first, since they read best
_DIGITS = (2, 3, 4, 6, 9, 12, 16)  # of the decimals that are tried next
_NULL_EIGENVALUES = (0.0, 1e-7, 1e-5)  # of the largest: the thresholds below which one may be zero
_NULL_DENOMINATOR = 200  # of the entries of a null vector, which are known to a few digits only
_NULL_ACCURACY = 2e-3
_PIVOT = 0.05  # of a null vector's largest entry
_CLEARLY_NEGATIVE = -1e-12  # of the largest eigenvalue: no exact test is then needed


def exact_definitions(program: Program) -> tuple[dict[str, Vector], bool]:
    """Each vector outside the basis with rational coefficients, and whether any was rounded."""
    basis, others = program.basis, [name for name in program.rows if name not in program.basis]
    traced = program.traced
    if traced and all(vector.is_exact for vector in traced.values()):
        found = exact_coordinates([traced[name] for name in others], [traced[n] for n in basis])
        # A vector that seemed to lie in the span, but does not, stays free.
        rows = {name: row for name, row in zip(others, found, strict=True) if row is not None}
        exact = {n: {basis[i]: Fraction(row[i]) for i in sorted(row)} for n, row in rows.items()}
        is_rounded = False
    else:
        floats = {n: dict(zip(basis, program.rows[n].tolist(), strict=True)) for n in others}
        exact = {
            n: collect((part, rounded(c)) for part, c in row.items() if c)
            for n, row in floats.items()
        }
        is_rounded = any(c.denominator > _SIMPLE for row in exact.values() for c in row.values())
    definitions = {name: Vector(terms) for name, terms in exact.items()}
    combined = {
        name: vector.substitute(definitions) for name, vector in program.combinations.items()
    }
    return definitions | combined, is_rounded


def exact_proof(
    program: Program, conditions: Sequence[Condition], weights: Array, bound: Fraction
) -> Proof | None:
    """A checked proof with weights near these, if one is found."""
    definitions, is_rounded = exact_definitions(program)
    relations = [condition.relation for condition in conditions]
    slacks = dict(enumerate(relation.slack for relation in relations))
    slacks[_CLAIM] = bound * program.reference - program.objective
    slacks = {i: slack.substitute(definitions) for i, slack in slacks.items()}
    is_signed = [not relation.is_equation for relation in relations]
    for basis, in_basis, meaning in _bases(program.basis, slacks):
        terms = {i: _expanded(slack, program.zeros) for i, slack in in_basis.items()}
        for exact in _candidates(terms, basis, weights, is_signed):
            rest = collect((m, -w * c) for i, w in exact.items() for m, c in terms[i].items())
            if (squares := complete_squares(rest, basis)) is None:
                continue
            used = [(exact[i], one, relations[i]) for i, one in enumerate(conditions) if exact[i]]
            squares = [(factor, vector.substitute(meaning)) for factor, vector in squares]
            proof = assembled(program, bound, used, squares, definitions, is_rounded)
            if is_valid_by_itself(proof):
                return proof
    return None


def _expanded(expression: Expression, zeros: frozenset[str]) -> Terms:
    return {m: c for m, c in expression.expand().items() if not (len(m) == 1 and m[0] in zeros)}


def _bases(
    basis: Sequence[str], slacks: Mapping[int, Expression]
) -> Iterator[tuple[Sequence[str], Mapping[int, Expression], dict[str, Vector]]]:
    """Bases in which to complete the squares, each with the slacks in it, and its vectors' meaning.

    The second spans just the vectors that the slacks hold. The remainder must vanish on all other
    directions, which are too hard to recognise in floating point if they are not simple. It begins
    with the claim's vectors, since the remainder may also have to vanish wherever those do.
    """
    yield basis, slacks, {}
    slacks = {_CLAIM: slacks[_CLAIM], **slacks}
    place = {name: i for i, name in enumerate(basis)}
    sides = [side for slack in slacks.values() for _, *pair in slack.products for side in pair]
    if len(basis) > _LARGEST_REBASED or any(name not in place for v in sides for name in v.terms):
        return
    vectors = [Combination({place[name]: c for name, c in side.terms.items()}) for side in sides]
    rows = exact_coordinates(vectors, vectors)  # each on the first independent ones
    chosen = sorted({i for row in rows for i in row or ()})
    if 0 < len(chosen) < len(basis) or len(slacks[_CLAIM].products) > 1:
        new = (Vector({f"#{i}": Fraction(c) for i, c in (row or {}).items()}) for row in rows)
        in_basis = {
            i: evolve(
                slack, products=tuple((c, next(new), next(new)) for c, _, _ in slack.products)
            )
            for i, slack in slacks.items()
        }
        yield [f"#{i}" for i in chosen], in_basis, {f"#{i}": sides[i] for i in chosen}


def assembled(
    program: Program,
    bound: Fraction,
    used: Sequence[tuple[Fraction, Condition, Relation]],
    squares: Sequence[tuple[Fraction, Vector]],
    definitions: Mapping[str, Vector],
    is_rounded: bool,
) -> Proof:
    measure, is_empty = program.objective, LEAST_SLACK in program.objective.numbers
    if is_empty:  # the least slack cancels, and with it goes the condition that it is at most 1
        without = {LEAST_SLACK: None}
        used = [(w, c, r if c.source else r.rename(without)) for w, c, r in used]
        used = [(w, c, r) for w, c, r in used if r.slack.products or r.slack.numbers]
        measure = Expression()
    names = {*measure.vector_names, *program.reference.vector_names}
    names.update(name for _, _, relation in used for name in relation.slack.vector_names)
    names.update(name for compared, _ in program.statement.path for name in compared.vector_names)
    for source in filter(None, (condition.source for _, condition, _ in used)):
        names.update(n for _, part in source.a.combination for n in part.vector_names)
        names.update(source.search)
        for sample in (source.a, source.b):
            names.update(
                sample.vector_names if sample.companions or sample.part or source.search else ()
            )
    hypotheses = [r for _, c, r in used if c.source is None and c.reason != ON_THIS_PATH]
    statement = evolve(program.statement, hypotheses=hypotheses)
    statement = statement.with_remark("rounded") if is_rounded else statement
    return Proof(
        bound=bound,
        measure=measure,
        reference=program.reference,
        inequalities=tuple(relation for _, _, relation in used),
        weights=tuple(weight for weight, _, _ in used),
        reasons=tuple(condition.reason for _, condition, _ in used),
        squares=tuple(squares),
        definitions={name: vector for name, vector in definitions.items() if name in names},
        zeros=program.zeros,
        setting=list(statement.sentences()),
        statement=statement,
        is_empty=is_empty,
    )


def is_valid_by_itself(proof: Proof) -> bool:
    """That the paths cover every run is checked once they have all been proved."""
    document = document_of(proof)
    try:
        checker.Case(document, document["cases"][0]).check(proof.bound)
    except (checker.Invalid, checker.NotAProof):
        return False
    return True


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
