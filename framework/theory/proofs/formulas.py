"""Finds weights that are formulas in the parameters, by exact algebra, as one would on paper.

The values must cancel, which gives linear equations for the weights. While a weight is still free,
one more equation is taken from a list of natural ones: that the remainder vanishes on the problems
on which the claim is tight, or that one of its entries or minors does. Solutions at sample points
only choose among those, so nothing is ever rounded.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from attrs import evolve

from quasiopt.framework.theory.programs.naming import SOLUTION
from quasiopt.framework.theory.programs.one_step import StepProgram
from quasiopt.framework.theory.programs.pointwise import CLAIM, Equation, Pointwise
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, collect
from quasiopt.framework.theory.symbols.combinations import Combination, exact_coordinates
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable
from quasiopt.framework.theory.symbols.sampling import INTERIOR

Terms = dict[tuple[str, ...], Any]  # as from `Expression.expand`
Matrix = dict[tuple[str, str], Ratio]  # both triangles, without the zeros
Squares = list[tuple[Any, Vector]]

_MOST_TRIALS = 120  # of equations, for one set of inequalities
_MOST_PIVOT_ORDERS = 12
_LONGEST_MINOR = 400  # in terms. The factors of a longer one are not simple formulas
_IN_KERNEL, _ON_KERNEL = 1e-5, 3e-3  # an eigenvalue that is 0; a cosine that is 0 with its vector
_AGE_OF_WEIGHTS = 1000


class Identity:
    """claim − Σ weight·slack, for some of a program's conditions, in the free vectors.

    Attributes:
        slacks: By the index of their conditions, and with the claim's at `CLAIM`.
        terms: The same, expanded, and reduced by the domain's equations.
    """

    def __init__(
        self, program: StepProgram, support: Sequence[int], extra: Sequence[Expression] = ()
    ) -> None:
        """The basis also spans the `extra` expressions."""
        self.program, self.support = program, list(support)
        written = {i: program.conditions[i].relation.slack for i in support} | {
            CLAIM: program.slack
        }
        used = {name for slack in (*written.values(), *extra) for name in slack.vector_names}
        self.definitions = program.definitions(used | set(program.reference.vector_names))
        self.written = written
        self.slacks = {i: self.in_basis(slack) for i, slack in written.items()}
        numbers = [
            c for one in (*written.values(), *self.slacks.values()) for c in one.coefficients
        ]
        variables = {v for c in numbers if isinstance(c, Ratio) for v in c.used}
        stated = [v for v in program.domain.variables if v.age == 0 or v.is_integer]
        self.domain = program.domain.restricted([*variables, *stated])
        self.terms = {i: self._expanded(slack) for i, slack in self.slacks.items()}
        every = [*self.slacks.values(), *map(self.in_basis, extra)]
        free = {name for slack in every for name in slack.vector_names}
        self.basis = [name for name in program.vectors if name in free]

    def for_claim(self, measure: Expression, reference: Expression, bound: Any) -> "Identity":
        """The same, for another claim that lies in its span."""
        twin = copy.copy(self)
        twin.program = evolve(self.program, measure=measure, reference=reference, bound=bound)
        twin.terms = self.terms | {CLAIM: self._expanded(self.in_basis(twin.program.slack))}
        return twin

    def in_basis(self, formula: Any) -> Any:
        return formula.substitute(self.definitions | {SOLUTION: Vector()})

    def reduced(self, number: Any) -> Ratio:
        return self.domain.reduced(Ratio.of(number))

    def _expanded(self, slack: Expression) -> Terms:
        terms = [(m, c) for m, c in slack.expand().items() if not self.program.zeros & set(m)]
        return collect((m, self.reduced(c)) for m, c in terms)  # type: ignore[misc]

    def remainder(self, weights: Mapping[int, Any]) -> Terms:
        signed = {**weights, CLAIM: Ratio.of(-1)}
        return collect((m, -w * c) for i, w in signed.items() for m, c in self.terms[i].items())


def weight_formulas(identity: Identity, pointwise: Pointwise) -> Iterator[dict[int, Ratio]]:
    """Weights that leave a semidefinite remainder at every sample point."""
    values = sorted({m for terms in identity.terms.values() for m in terms if len(m) == 1})
    equations = [{i: t[m] for i, t in identity.terms.items() if m in t} for m in values]
    search = _Search(identity, pointwise)
    if (solved := search.eliminate({}, equations)) is not None:
        yield from search.complete(solved, [])


class _Search:
    def __init__(self, identity: Identity, pointwise: Pointwise) -> None:
        self._identity, self._pointwise, self._trials = identity, pointwise, 0
        self._unknowns = {i: Variable(f"weight {i}", age=_AGE_OF_WEIGHTS) for i in identity.support}

    def eliminate(
        self, solved: dict[int, Equation], equations: Sequence[Equation]
    ) -> dict[int, Equation] | None:
        """Gauss–Jordan: for each pivot p, the row with weight[p] + Σ c·weight[i] = 0."""
        for equation in equations:
            row = self._substituted(equation, solved)
            if not (unknowns := [i for i in row if i != CLAIM]):
                if row:
                    return None
                continue
            pivot = min(unknowns, key=lambda i: row[i].size)
            new = {pivot: {i: c / row[pivot] for i, c in row.items() if i != pivot}}
            solved = {p: self._substituted(own, new) for p, own in solved.items()} | new  # type: ignore[operator]
        return solved

    def _substituted(self, equation: Equation, solved: Mapping[int, Equation]) -> dict[int, Ratio]:
        terms = [(i, c) for i, c in equation.items() if i not in solved]
        terms += [(j, -c * d) for i, c in equation.items() for j, d in solved.get(i, {}).items()]
        reduced = {i: self._identity.reduced(c) for i, c in collect(terms).items()}
        return {i: c for i, c in reduced.items() if c}

    def complete(
        self, solved: dict[int, Equation], imposed: list[Equation]
    ) -> Iterator[dict[int, Ratio]]:
        support = self._identity.support
        free = {i: Ratio.of(self._unknowns[i]) for i in support if i not in solved}
        known = free | {CLAIM: Ratio.of(-1)}
        weights = free | {
            p: -sum((c * known[i] for i, c in row.items()), Ratio.of(0))
            for p, row in solved.items()
        }
        if not free:
            yield weights
            return
        tried = set()
        for equations in self._natural_equations(weights, imposed):
            further = self.eliminate(solved, equations)
            if further is None or len(further) == len(solved):
                continue
            key = frozenset((p, frozenset(row.items())) for p, row in further.items())
            if key in tried or self._trials >= _MOST_TRIALS:
                continue
            tried.add(key)
            self._trials += 1
            with_new = [*imposed, *map(_without_denominators, equations)]
            if self._pointwise.failure(support, with_new) is None:
                yield from self.complete(further, with_new)

    def _natural_equations(
        self, weights: Mapping[int, Ratio], imposed: Sequence[Equation]
    ) -> Iterator[list[Equation]]:
        yield self._on_tight_problems(imposed)
        remainder = self._identity.remainder(weights)
        matrix = matrix_of(remainder)
        entries = [remainder.get((), Ratio.of(0)), *weights.values(), *matrix.values()]
        yield from self._linear_factors(entries)
        names = sorted({name for name, _ in matrix})
        zero = Ratio.of(0)
        minors = [
            matrix.get((a, a), zero) * matrix.get((b, b), zero) - matrix[a, b] ** 2
            for a, b in combinations(names, 2)
            if (a, b) in matrix
        ]
        yield from self._linear_factors(minors)
        while matrix and self._trials < _MOST_TRIALS:
            pivots = [name for name, other in matrix if name == other]
            if not pivots or max(entry.size for entry in matrix.values()) > _LONGEST_MINOR:
                return
            _, matrix = _eliminated(matrix, min(pivots, key=lambda a: matrix[a, a].size))
            yield from self._linear_factors(list(matrix.values()))

    def _linear_factors(self, formulas: Sequence[Ratio]) -> Iterator[list[Equation]]:
        """Those of the formulas and of their derivatives, which find the middle of an interval."""
        unknowns, found = set(self._unknowns.values()), dict[Ratio, None]()
        for formula in dict.fromkeys(one.numerator for one in formulas):
            for factor, _ in formula.factors()[1]:
                found[factor] = None
                for unknown in unknowns.intersection(factor.used):
                    if len(powers := factor.in_powers_of(unknown)) == 3:
                        slope = powers[1] + 2 * powers[2] * Ratio.of(unknown)
                        found |= {p: None for p, _ in slope.factors()[1]}
        for factor in sorted(found, key=lambda one: one.size):
            degrees = [sum(p for v, p in m if v in unknowns) for m in factor.terms()]
            if max(degrees) == 1:
                slopes = {i: factor.in_powers_of(v) for i, v in self._unknowns.items()}
                equation = {i: c[1] for i, c in slopes.items() if len(c) > 1}
                yield [equation | {CLAIM: -factor.substitute(dict.fromkeys(unknowns, 0))}]

    def _on_tight_problems(self, imposed: Sequence[Equation]) -> list[Equation]:
        """Equations that say remainder·z = 0 for each problem z on which the claim is tight.

        Those problems are known only in floating point. But the vectors that vanish on them are
        usually among those that the inequalities are written with, and these are known exactly.
        """
        identity, pointwise = self._identity, self._pointwise
        sides = [
            side for one in identity.written.values() for _, *pair in one.products for side in pair
        ]
        named = sorted({name for side in sides for name in side.terms})
        sides += map(Vector.named, named)
        sides += [a - b for a, b in combinations(sides[: len(sides) - len(named)], 2)]
        rows = np.array([pointwise.scaled_row(side) for side in sides])
        vanishes = np.ones(len(sides), bool)
        for point in range(min(INTERIOR, pointwise.count)):
            sizes, axes = np.linalg.eigh(
                pointwise.central_remainder(point, identity.support, imposed)
            )
            kernel = axes[:, sizes < _IN_KERNEL * max(sizes[-1], 1.0)]
            lengths = np.linalg.norm(rows[:, point], axis=1)
            vanishes &= np.linalg.norm(rows[:, point] @ kernel, axis=1) <= _ON_KERNEL * lengths
        spanning = [
            identity.in_basis(side) for side, keep in zip(sides, vanishes, strict=True) if keep
        ]
        matrices = {i: matrix_of(terms) for i, terms in identity.terms.items()}
        return [
            collect(
                (i, c * matrix[a, b])
                for i, matrix in matrices.items()
                for b, c in null.items()
                if (a, b) in matrix
            )
            for null in _null_space(spanning, identity.basis)
            for a in identity.basis
        ]


def _null_space(vectors: Sequence[Vector], basis: Sequence[str]) -> list[dict[str, Any]]:
    """The z with Σ coefficient·z[name] = 0 for each vector: the relations of the columns."""
    columns = [
        Combination({i: Ratio.of(v.terms[name]) for i, v in enumerate(vectors) if name in v.terms})  # type: ignore[misc]
        for name in basis
    ]
    rows = enumerate(exact_coordinates(columns, columns))
    return [
        {basis[i]: -c for i, c in (row or {}).items()} | {basis[j]: 1}
        for j, row in rows
        if j not in (row or {})
    ]


def _without_denominators(equation: Equation) -> Equation:
    for i in equation:
        factor = Ratio.of(equation[i]).denominator
        equation = {j: c * factor for j, c in equation.items()}
    return equation


def matrix_of(terms: Terms) -> Matrix:
    pairs = [(m, Ratio.of(c)) for m, c in terms.items() if len(m) == 2]
    return {key: c if a == b else c / 2 for (a, b), c in pairs for key in ((a, b), (b, a))}


def _eliminated(matrix: Matrix, pivot: str) -> tuple[dict[str, Ratio], Matrix]:
    """The vector of the square that is completed in `pivot`, and the Schur complement."""
    row = {b: entry / matrix[pivot, pivot] for (a, b), entry in matrix.items() if a == pivot}
    rest = {key: entry for key, entry in matrix.items() if pivot not in key}
    for a, b in combinations_with_replacement([name for name in row if name != pivot], 2):
        rest[a, b] = rest[b, a] = rest.get((a, b), 0) - row[a] * matrix[pivot, b]
    return row, {key: entry for key, entry in rest.items() if entry}


def completed_squares(
    form: Terms, basis: Sequence[str], domain: Domain
) -> tuple[Squares, Domain] | None:
    """The form as Σ factor·‖vector‖², with factors that are shown not to be negative.

    The domain that comes with it lacks those ends of ranges at which this would divide by zero.
    """
    pivots_left = _MOST_PIVOT_ORDERS * len(basis)

    def complete(matrix: Matrix, domain: Domain) -> tuple[Squares, Domain] | None:
        nonlocal pivots_left
        matrix = {key: c for key, entry in matrix.items() if (c := domain.reduced(entry))}
        if not matrix:
            return [], domain
        options = []
        for pivot in basis:
            if (pivot, pivot) in matrix:
                row, rest = _eliminated(matrix, pivot)
                is_whole = all(domain.evidence_of_denominator(c) is not None for c in row.values())
                length = sum(c.size for c in (*row.values(), *rest.values()))
                options.append(((not is_whole, length), pivot, row, rest))
        for _, pivot, row, rest in sorted(options, key=lambda option: option[0]):
            if (pivots_left := pivots_left - 1) < 0:
                return None
            smaller = domain.where_defined([matrix[pivot, pivot], *row.values()])
            if smaller is None or not smaller.shows(matrix[pivot, pivot]):
                continue
            if (found := complete(rest, smaller)) is not None:
                vector = Vector({name: row[name] for name in basis if name in row})  # type: ignore[misc]
                return [(matrix[pivot, pivot], vector), *found[0]], found[1]
        return None

    return complete(matrix_of(form), domain)
