"""Exact certificates that a polynomial is not negative wherever some conditions hold.

A certificate for p is an identity M·p = Σ c·Π g, modulo the equations. Each g is a condition or an
earlier fact, each c is positive, and M is a positive sum of the same form (Handelman, 1988; Pólya,
1928). Its coefficients solve a linear program, whose vertex is then computed again exactly.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.symbols.ratio import (
    Polynomial,
    Ratio,
    Variable,
    Variables,
    ring_of,
    to_fraction,
)
from quasiopt.framework.utils.arrays import Array

# For each attempt: the degree of M, and by how much a product's degree may exceed that of M·p.
_DEGREES = ((0, 0), (0, 1), (1, 0), (2, 1), (4, 2))
_MOST_PRODUCTS = 4000  # in one linear program, which then takes about a second
_CLEARLY_NEGATIVE = 1e-9  # times the sum of the absolute values of a polynomial's terms

Products = tuple[tuple[Fraction, tuple["Fact", ...]], ...]  # Σ c·Π fact


@frozen(eq=False)
class Fact:
    """polynomial ≥ 0, or > 0. It is a condition, the square of `root`, or has a certificate."""

    polynomial: Ratio
    is_strict: bool = False
    multiplier: Products = ()
    total: Products = ()
    root: Ratio | None = None

    @property
    def premises(self) -> list["Fact"]:
        return [fact for _, facts in (*self.multiplier, *self.total) for fact in facts]


class Signs:
    """Finds facts that follow from fixed conditions and equations.

    Attributes:
        order: The variables. An equation replaces its leading monomial in this order.
        generators: The facts of which products are taken: the conditions, in factors if possible.
    """

    def __init__(
        self,
        variables: Variables,
        conditions: Sequence[Fact],
        equations: Sequence[Ratio],
        points: Callable[[], Mapping[Variable, Array]],
    ) -> None:
        self.order, solved_for = _order_for(variables, equations)
        self._variables, self._points = variables, points
        self._equations = [one.polynomial(self.order) for one in equations]
        self._known: dict[tuple[Ratio, bool], Fact | None] = {}
        self.generators = list(conditions)
        for condition in conditions if equations else ():
            self._split(condition)
        for one in variables:
            if one not in solved_for and not self.prove(Ratio.of(one)):
                self.generators.append(square_of(Ratio.of(one)))
        self._known = {key: fact for key, fact in self._known.items() if fact}

    def _split(self, condition: Fact) -> None:
        """If μ = q², then the condition 1 − μ ≥ 0 gives way to 1 − q ≥ 0."""
        _, factors = self.reduced(condition.polynomial).factors()
        if sum(exponent for _, exponent in factors) > 1:
            facts = [self.either_sign(p, True) or self.either_sign(p) for p, _ in factors]
            if all(facts):
                self.generators = [one for one in self.generators if one is not condition]
                self.generators += [fact for fact in facts if fact and fact not in self.generators]

    def remainder(self, polynomial: Polynomial) -> Polynomial:
        """What is left after division by the equations, in the ring of `order`."""
        while True:
            before = polynomial
            for equation in self._equations:
                polynomial = divmod(polynomial, equation)[1]
            if polynomial == before:
                return polynomial

    def reduced(self, ratio: Ratio) -> Ratio:
        """The same function wherever the equations hold. It is 0 if they make it vanish."""
        if not self._equations:
            return ratio
        parts = (part.polynomial(self.order) for part in (ratio.numerator, ratio.denominator))
        return Ratio(self._variables, *map(self.remainder, parts))

    def either_sign(self, polynomial: Ratio, strict: bool = False) -> Fact | None:
        return self.prove(polynomial, strict) or self.prove(-polynomial, strict)

    def prove(self, polynomial: Ratio, strict: bool = False) -> Fact | None:
        """The fact that it is not negative, or is positive, if a certificate is found."""
        if (polynomial, strict) not in self._known:
            self._known[polynomial, strict] = self._search(polynomial, strict)
        return self._known[polynomial, strict]

    def _search(self, polynomial: Ratio, strict: bool) -> Fact | None:
        for known in self.generators:
            if known.polynomial == polynomial and known.is_strict >= strict:
                return known
            if known.polynomial == -polynomial and (strict or known.is_strict):
                return None
        target = self.remainder(polynomial.polynomial(self.order))
        own = np.maximum(np.array(target.degrees(), int), 0)
        linked = self._linked_to(own > 0)
        for of_multiplier, extra in _DEGREES:
            # An equation can trade the powers of one variable for those of another.
            raised = linked * (2 * bool(self._equations) if of_multiplier or extra else 0)
            raised = np.maximum(raised, linked * extra)
            in_multiplier = (linked if self._equations else own > 0) * of_multiplier
            multipliers = list(self.products(in_multiplier, of_multiplier))
            most = own + in_multiplier + raised
            degree = max(target.total_degree(), 0) + of_multiplier + extra
            products = list(islice(self.products(most, degree), _MOST_PRODUCTS))
            if found := self._certificate(target, multipliers, products, strict):
                return Fact(polynomial, strict, *found)
            if (of_multiplier, extra) == _DEGREES[0] and self._is_refuted(polynomial, strict):
                break
        return None

    def _is_refuted(self, polynomial: Ratio, strict: bool) -> bool:
        points = self._points()
        sizes = Ratio.of_terms({m: abs(c) for m, c in polynomial.terms().items()})
        rounding = _CLEARLY_NEGATIVE * sizes.at({v: np.abs(x) for v, x in points.items()})
        values = polynomial.at(points)
        return bool((values <= 1e-4 * rounding if strict else values < -rounding).any())

    def _linked_to(self, is_used: Any) -> Any:
        """Those variables, and the others that share a condition or an equation with one."""
        relations = [
            *self._equations,
            *(polynomial for polynomial, _ in self._reduced_generators()),
        ]
        sharing = [np.array(one.degrees(), int) > 0 for one in relations]
        return np.any([is_used, *(one for one in sharing if (one & is_used).any())], axis=0)

    def _reduced_generators(self) -> list[tuple[Polynomial, Fact]]:
        pairs = [(self.remainder(g.polynomial.polynomial(self.order)), g) for g in self.generators]
        return [(polynomial, fact) for polynomial, fact in pairs if not polynomial.is_constant()]

    def products(self, most: Any, degree: int) -> Iterator[tuple[Polynomial, tuple[Fact, ...]]]:
        """The products of generators within these degrees in each variable, and in all together."""
        generators = [(p, g, np.array(p.degrees(), int)) for p, g in self._reduced_generators()]
        level: list[Any] = [(ring_of(self.order).constant(1), (), 0, most)]
        while level:
            yield from ((self.remainder(product), facts) for product, facts, _, _ in level)
            level = [
                (product * p, (*facts, fact), i, left - degrees)
                for product, facts, first, left in level
                for i, (p, fact, degrees) in enumerate(generators[first:], first)
                if (degrees <= left).all() and product.total_degree() + p.total_degree() <= degree
            ]

    def _certificate(
        self,
        target: Polynomial,
        multipliers: Sequence[tuple[Polynomial, tuple[Fact, ...]]],
        products: Sequence[tuple[Polynomial, tuple[Fact, ...]]],
        strict: bool,
    ) -> tuple[Products, Products] | None:
        """If the sum is positive, then so are M and p. If only M is, then p is not negative."""
        size = max(map(abs, target.coeffs()), default=1)
        columns = [dict(self.remainder(-target * m / size).terms()) for m, _ in multipliers]
        columns += [dict(product.terms()) for product, _ in products]
        factors = [facts for _, facts in (*multipliers, *products)]
        for j, facts in enumerate(factors):
            if (j >= len(multipliers)) == strict and all(fact.is_strict for fact in facts):
                columns[j]["positive"] = 1
        weights = exact_vertex(columns, {"positive": 1}, [1 + len(facts) for facts in factors])
        if weights is None:
            return None
        count, scale = len(multipliers), to_fraction(size) if target else 1
        multiplier = tuple((c / scale, factors[j]) for j, c in weights.items() if j < count)
        return multiplier, tuple((c, factors[j]) for j, c in weights.items() if j >= count)


def square_of(root: Ratio) -> Fact:
    return Fact(root**2, root=root)


def _order_for(variables: Variables, equations: Sequence[Ratio]) -> tuple[Variables, Variables]:
    """One in which no two leading monomials share a variable, so that remainders are unique.

    Formulas stay shortest if equations are solved for a variable, or else replace their oldest.
    The second result holds the variables that they are solved for.
    """
    solved_for = tuple(found[0] for one in equations if (found := _linear_variables(one)))
    for first, rest in ((solved_for, variables), (solved_for, variables[::-1]), ((), variables)):
        order = tuple(dict.fromkeys([*first, *rest]))
        leading = [np.array(one.polynomial(order).monomial(0), int) > 0 for one in equations]
        if np.max(np.sum(leading, axis=0), initial=0) <= 1:
            return order, first
    return variables[::-1], ()


def _linear_variables(equation: Ratio) -> list[Variable]:
    """Those for which the equation can be solved without a division."""
    by_variable = {one: equation.in_powers_of(one) for one in equation.used}
    return [one for one, c in by_variable.items() if len(c) == 2 and c[1].constant is not None]


def exact_vertex(
    columns: Sequence[Mapping[Any, Any]], right: Mapping[Any, Any], costs: Sequence[float]
) -> dict[int, Fraction] | None:
    """The positive entries of an exact x ≥ 0 with Σ x_j·column_j = right, at a low cost."""
    import flint
    from scipy import optimize, sparse

    rows = {key: i for i, key in enumerate(dict.fromkeys(k for c in (*columns, right) for k in c))}
    entries = [
        (float(value), rows[key], j)
        for j, column in enumerate((*columns, right))
        for key, value in column.items()
    ]
    values, i, j = zip(*entries, strict=True)
    matrix = sparse.csc_array((values, (i, j)), shape=(len(rows), len(columns) + 1))
    found = optimize.linprog(
        costs, A_eq=matrix[:, :-1], b_eq=matrix[:, [-1]].toarray().ravel(), method="highs-ds"
    )
    if found.status != 0:
        return None
    support = [int(j) for j in np.argsort(-found.x) if found.x[j] > 0]
    system = flint.fmpq_mat(len(rows), len(support) + 1)
    for place, column in enumerate([*(columns[j] for j in support), right]):
        for key, value in column.items():
            system[rows[key], place] = value
    echelon, rank = system.rref()
    solution = {}
    for row in echelon.tolist()[:rank]:
        pivot = next(place for place, value in enumerate(row) if value)
        if pivot == len(support) or row[-1] < 0:
            return None
        solution[support[pivot]] = to_fraction(row[-1])
    return {j: value for j, value in solution.items() if value}
