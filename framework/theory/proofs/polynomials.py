"""Finds weights as polynomials with unknown coefficients, where algebra alone does not give them.

The identity is D·claim = Σ wᵢ·slackᵢ + Σ g·(sum of squares). Each g is a product of the domain's
conditions, and D and the wᵢ are positive combinations of such products. For fixed degrees that is a
semidefinite program in the coefficients (Schmüdgen, 1991).
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import islice, product
from typing import Any

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.programs.exact_cone import Column, ConeProgram, Square
from quasiopt.framework.theory.programs.pointwise import CLAIM
from quasiopt.framework.theory.proofs.formulas import Identity, Squares, Terms
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, collect
from quasiopt.framework.theory.symbols.combinations import (
    Combination,
    exact_coordinates,
    first_independent,
)
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.ratio import Polynomial, Ratio, ring_of

_MOST_UNKNOWNS = 1500  # of one program, which then takes a few seconds to make exact
_MOST_PRODUCTS = 600  # of conditions, each of which has a block of squares
_MOST_LISTED = 12_000  # before the plain zeros are removed


@frozen
class Degrees:
    """Those of D; of the identity, beyond that of D·claim; and of the vectors in the squares."""

    multiplier: int
    extra: int
    roots: int


_QUICK = (Degrees(0, 0, 0), Degrees(0, 1, 0), Degrees(1, 0, 0), Degrees(0, 0, 1), Degrees(1, 1, 1))
_THOROUGH = (Degrees(0, 1, 1), Degrees(1, 1, 1), Degrees(2, 1, 2), Degrees(3, 2, 2))


class Inequality:
    """The terms of one identity in a `ConeProgram`, from which its weights and squares are read.

    Args:
        cone: The program, which may hold other identities too.
        label: What tells this identity's equations from theirs.
        domain: Where it is to hold.
        basis: What the monomials "#0", "#1", … stand for.
    """

    def __init__(
        self, cone: ConeProgram, label: Hashable, domain: Domain, basis: Sequence[Vector]
    ) -> None:
        self._cone, self._label, self._signs, self._basis = cone, label, domain.signs, basis
        self._variables = domain.variables
        self._weights: dict[int, list[tuple[int, Polynomial]]] = {}
        self._blocks: list[tuple[int, Polynomial, list[tuple[Polynomial, int]]]] = []

    def column(self, terms: Terms, factor: Polynomial | int = 1) -> Column:
        """The coefficients of factor·terms, where `terms` has polynomials."""
        order, column = self._signs.order, dict[Hashable, Any]()
        for monomial, c in terms.items():
            polynomial = self._signs.remainder(factor * Ratio.of(c).polynomial(order))
            column |= {(self._label, monomial, powers): x for powers, x in polynomial.terms()}
        return column

    def degrees_of(self, terms: Terms) -> tuple[Any, int]:
        """In each variable, and in all together."""
        polynomials = [Ratio.of(c).polynomial(self._signs.order) for c in terms.values()]
        each = [[0] * len(self._signs.order), *(p.degrees() for p in polynomials)]
        return np.array(each, int).max(axis=0), max([0, *(p.total_degree() for p in polynomials)])

    def add_weight(self, i: int, terms: Terms, most: Any, degree: int, is_free: bool) -> None:
        """−w·terms, within these degrees."""
        own, own_degree = self.degrees_of(terms)
        room = np.maximum(most - own, 0), max(degree - own_degree, 0)
        factors = self._monomials(*room) if is_free else [p for p, _ in self._signs.products(*room)]
        self._weights[i] = [
            (self._cone.add_scalar(self.column(terms, -p), is_free=is_free), p) for p in factors
        ]

    def add_multiplier(self, terms: Terms, most: Any, degree: int) -> None:
        """D·terms. The equation "size" sets the sum of the coefficients of D."""
        self._weights[CLAIM] = [
            (self._cone.add_scalar({**self.column(terms, p), "size": 1}), p)
            for p, _ in self._signs.products(most, degree)
        ]

    def add_squares(self, most: Any, degree: int, root_degree: int) -> int:
        """−Σ g·(sum of squares), and a constant term. It gives the number of unknowns."""
        count = 0
        for g, facts in self._signs.products(most, degree):
            self._cone.add_scalar(self.column({(): 1}, -g))
            if root_degree and len(set(facts)) < len(facts):  # a square belongs to the vectors
                continue
            left = np.maximum(most - np.array(g.degrees(), int), 0) // 2
            monomials = self._monomials(left, min(root_degree, (degree - g.total_degree()) // 2))
            roots = list(product(monomials, range(len(self._basis))))

            @cache
            def entry(a: int, b: int, g: Polynomial = g, roots: Any = roots) -> Column:
                (p, i), (q, j) = roots[a], roots[b]
                return self.column({tuple(sorted((f"#{i}", f"#{j}"))): 1}, -g * p * q)

            self._blocks.append((self._cone.add_block(len(roots), entry), g, roots))
            count += len(roots) ** 2 // 2
        return count

    def _monomials(self, most: Any, degree: int) -> list[Polynomial]:
        ring = ring_of(self._signs.order)
        every = product(*(range(min(int(top), degree) + 1) for top in most))
        return [ring.from_dict({powers: 1}) for powers in every if sum(powers) <= max(degree, 0)]

    def weights(self, solution: Mapping[int, list[Square]]) -> dict[int, Ratio]:
        def weight(parts: list[tuple[int, Polynomial]]) -> Ratio:
            used = (solution[j][0][0] * self._ratio(p) for j, p in parts if j in solution)
            return sum(used, Ratio.of(0))

        return {i: weight(parts) for i, parts in self._weights.items()}

    def squares(self, solution: Mapping[int, list[Square]]) -> Squares:
        """Those of one vector are gathered."""
        gathered: dict[Any, tuple[Any, Vector]] = {}
        for index, g, roots in self._blocks:
            for factor, direction in solution.get(index, ()):
                parts: Any = (
                    self._basis[roots[a][1]] * (c * self._ratio(roots[a][0]))
                    for a, c in direction.items()
                )
                vector: Vector = sum(parts, Vector())
                key = frozenset((name, Ratio.of(c)) for name, c in vector.terms.items())
                gathered[key] = gathered.get(key, (0,))[0] + factor * self._ratio(g), vector
        return list(gathered.values())

    def _ratio(self, polynomial: Polynomial) -> Ratio:
        return Ratio(self._variables, polynomial)


def polynomial_certificates(
    identity: Identity, quickly: bool
) -> Iterator[tuple[dict[int, Ratio], Squares]]:
    """Weights and squares that add up to the claim, from the lowest degrees on."""
    formulas = [c for terms in identity.terms.values() for c in terms.values()]
    domain = identity.domain.restricted(v for c in formulas for v in Ratio.of(c).used)
    inside = domain.without(domain.ends())
    for degrees in _QUICK if quickly else _THOROUGH:
        for basis in _bases(identity):
            cleared = {
                i: without_denominators(terms_in(basis, identity, slack), inside)
                for i, slack in identity.slacks.items()
            }
            if None in cleared.values():
                continue
            terms = {i: one[0] for i, one in cleared.items() if one}
            cone = ConeProgram({"size": 1})
            inequality = Inequality(cone, "step", domain, basis)
            occurs = np.max([inequality.degrees_of(one)[0] for one in terms.values()], axis=0) > 0
            most, degree = inequality.degrees_of(terms[CLAIM])
            added = degrees.multiplier + degrees.extra
            most, degree = most + occurs * added, degree + added
            if (
                len(list(islice(domain.signs.products(most, degree), _MOST_PRODUCTS)))
                == _MOST_PRODUCTS
            ):
                continue
            inequality.add_multiplier(terms[CLAIM], occurs * degrees.multiplier, degrees.multiplier)
            for i in identity.support:
                is_free = identity.program.conditions[i].template.is_equation
                inequality.add_weight(i, terms[i], most, degree, is_free)
            if inequality.add_squares(most, degree, degrees.roots) > _MOST_LISTED:
                continue
            if cone.unknowns() > _MOST_UNKNOWNS or (solution := cone.solve(sparse=True)) is None:
                continue
            weights = {i: w * cleared[i][1] for i, w in inequality.weights(solution).items()}  # type: ignore[index]
            multiplier = weights.pop(CLAIM)
            squares = [(factor / multiplier, v) for factor, v in inequality.squares(solution)]
            yield {i: w / multiplier for i, w in weights.items()}, squares


def without_denominators(terms: Terms, domain: Domain) -> tuple[Terms, Ratio] | None:
    """The terms as polynomials of least degree, and the positive factor that makes them so.

    None if the sign of that factor is not known.
    """
    factor = Ratio.of(1)
    for c in terms.values():
        factor *= (c * factor).denominator
    polynomials = [c * factor for c in terms.values()]
    for common, _ in polynomials[0].factors()[1] if polynomials else ():
        is_nonzero = domain.signs.either_sign(common, strict=True) is not None
        while is_nonzero and all((c / common).denominator == 1 for c in polynomials):
            factor, polynomials = factor / common, [c / common for c in polynomials]
    if not domain.shows(factor, strict=True):
        factor = -factor
    if not domain.shows(factor, strict=True):
        return None
    return {monomial: c * factor for monomial, c in terms.items()}, factor


def _bases(identity: Identity) -> Iterator[list[Vector]]:
    """In the first, each bounded vector is divided by its bound, as for Cauchy–Schwarz."""
    bounded, sides = [], []
    for slack in identity.slacks.values():
        sides += [side for _, *pair in slack.products for side in pair]
        if len(slack.products) == 1 and slack.constant and not slack.numbers:
            c, u, v = slack.products[0]
            if u.terms == v.terms and (root := _exact_root(Ratio.of(-slack.constant / c))):
                bounded.append(u * (1 / root))
    named = [Vector.named(name) for name in identity.basis]
    written = [
        side for one in identity.written.values() for _, *pair in one.products for side in pair
    ]
    answers = [identity.in_basis(side) for side in written if len(side.terms) == 1]
    for vectors in ([*bounded, *answers, *sides], named):
        yield independent(vectors, identity.basis)
        if bounded:
            return


def independent(vectors: Sequence[Vector], names: Sequence[str]) -> list[Vector]:
    """The first of these that span them all."""
    return [vectors[i] for i in first_independent(_combinations(vectors, names))]


def _exact_root(square: Ratio) -> Ratio | None:
    constant, factors = square.factors()
    root = Fraction(math.isqrt(abs(constant.numerator)), math.isqrt(constant.denominator))
    if root**2 != constant or any(exponent % 2 for _, exponent in factors):
        return None
    return math.prod((p ** (exponent // 2) for p, exponent in factors), start=Ratio.of(root))


def _combinations(vectors: Sequence[Vector], names: Sequence[str]) -> list[Combination]:
    place = {name: i for i, name in enumerate(names)}
    return [Combination({place[n]: Ratio.of(c) for n, c in v.terms.items()}) for v in vectors]  # type: ignore[misc]


def terms_in(basis: Sequence[Vector], identity: Identity, slack: Expression) -> Terms:
    """In the monomials "#0", "#1", …, which stand for the basis."""
    sides = [side for _, *pair in slack.products for side in pair]
    rows = exact_coordinates(*(_combinations(one, identity.basis) for one in (sides, basis)))
    new = (Vector({f"#{j}": c for j, c in (row or {}).items()}) for row in rows)  # type: ignore[misc]
    products = tuple((c, next(new), next(new)) for c, _, _ in slack.products)
    numbers = {name: c for name, c in slack.numbers.items() if name not in identity.program.zeros}
    terms = Expression(products, numbers, slack.constant).expand()
    return collect((monomial, identity.reduced(c)) for monomial, c in terms.items())  # type: ignore[misc]
