"""Checks a proof that quasiopt has saved, in exact arithmetic: python checker.py proof.json

This file needs only Python's standard library, and may be copied anywhere. It exits with 0 if the
proof is valid, 1 if it is not, and 2 if the file is not a proof. It believes no inequality in the
file: each must be one that is derived here from its class, or a hypothesis of the theorem.

In each case of a proof, with every vector replaced by its definition in the steps,

    bound·reference − measure − Σ weight·(larger − smaller side) − Σ factor·‖vector‖²

must be a constant that is not negative. In version 2 a number may be a quotient of polynomials in
parameters, and then each sign must follow from their conditions by a certificate. Version 3 adds
weights on the terms, operators, blocks, kernels and exact searches.
The manual's page on proofs describes the format.
"""

import json
import math
import operator
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

FORMAT, VERSIONS = "quasiopt proof", (1, 2, 3)
MOST_BYTES = 50_000_000
_MOST_DIGITS = 50_000  # in one number of the file; a sum may have ten times as many
_MOST_PRODUCTS = 1_000_000  # of two coefficients, for one inner product
_COMMON_BITS = 4000  # with a longer common denominator, integers are no faster than fractions
_NUMBER = re.compile(r"-?[0-9]+(/0*[1-9][0-9]*)?")
_MOST_DEGREE, _MOST_TERMS = 200, 3000  # in one parameter; in a polynomial that is divided
_NAME = re.compile(r"[A-Za-z0-9_.∇∂()*′⁺⁻]{1,80}")
_PARAMETER = re.compile(r"[A-Za-zΑ-ω][A-Za-z0-9_Α-ω]{0,30}[′⁺⁻]{0,20}")


class NotAProof(ValueError):
    """The text does not have the form of a proof."""


class Invalid(ValueError):
    """The proof has that form, but its claim does not follow from it."""


def _require(condition: object, message: str, error: type[ValueError] = Invalid) -> None:
    if not condition:
        raise error(message)


class Sum:
    """Σ coefficient·key, with exact coefficients.

    In a vector each key is a name. In a number, (u, v) stands for ⟨u, v⟩, (name,) for a function's
    value or the like, and () for 1.
    """

    def __init__(self, terms: Iterable[tuple[Any, Fraction]] = ()) -> None:
        total: dict[Any, Fraction] = {}
        for key, c in terms:
            total[key] = c = total[key] + c if key in total else c
            if isinstance(c, Fraction) and c.denominator.bit_length() > 33 * _MOST_DIGITS:
                raise NotAProof("its numbers are too long to check")
        self.terms = {key: c for key, c in total.items() if c}

    def __add__(self, other: "Sum") -> "Sum":
        return Sum([*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: "Sum") -> "Sum":
        return self + -1 * other

    def __rmul__(self, factor: Fraction | int) -> "Sum":
        return Sum((key, factor * c) for key, c in self.terms.items())

    def __matmul__(self, other: "Sum") -> "Sum":
        _require_short(self, other)
        pairs = ((u, v, a * b) for u, a in self.terms.items() for v, b in other.terms.items())
        return Sum(((min(u, v), max(u, v)), c) for u, v, c in pairs)


def _total(sums: Iterable[Sum]) -> Sum:
    return Sum(term for one in sums for term in one.terms.items())


def _inner_products(pairs: list[tuple[Sum, Sum]]) -> Sum:
    """Σ ⟨u, v⟩. Over a common denominator it takes only integers, which are far faster."""
    common = 1
    for c in (c for pair in pairs for vector in pair for c in vector.terms.values()):
        if not isinstance(c, Fraction) or common.bit_length() > _COMMON_BITS:
            return _total(u @ v for u, v in pairs)
        common = math.lcm(common, c.denominator)
    rows: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    for pair in pairs:
        _require_short(*pair)
        u, v = ([(key, int(c * common)) for key, c in one.terms.items()] for one in pair)
        for first, a in u:
            row = rows[first]
            for second, b in v:
                row[second] += a * b
    entries = ((u, v, c) for u, row in rows.items() for v, c in row.items())
    return Sum(((min(u, v), max(u, v)), Fraction(c, common**2)) for u, v, c in entries)


def _require_short(first: Sum, second: Sum) -> None:
    is_short = len(first.terms) * len(second.terms) <= _MOST_PRODUCTS
    _require(is_short, "its vectors or polynomials are too long to check", NotAProof)


def _symbol(key: Any) -> Sum:
    return Sum([(key, Fraction(1))])


def _square(vector: Sum) -> Sum:
    return vector @ vector


ONE = _symbol(())


# Parameters. A polynomial is a `Sum` whose keys are tuples, with an exponent for each parameter.


def _times(first: Sum, second: Sum) -> Sum:
    _require_short(first, second)
    pairs = ((u, v, a * b) for u, a in first.terms.items() for v, b in second.terms.items())
    return Sum((tuple(map(operator.add, u, v)), c) for u, v, c in pairs)


def _divided(dividend: Sum, divisor: Sum) -> tuple[Sum, Sum]:
    """The quotient and remainder of long division, with monomials in lexicographic order."""
    lead, quotient, remainder = max(divisor.terms), list[Any](), list[Any]()
    while dividend.terms:
        _require(len(quotient) + len(remainder) <= _MOST_TERMS, "a division is too long", NotAProof)
        top = max(dividend.terms)
        if min(powers := tuple(map(operator.sub, top, lead)), default=0) < 0:
            remainder.append((top, dividend.terms[top]))
            dividend = dividend - Sum(remainder[-1:])
        else:
            quotient.append((powers, dividend.terms[top] / divisor.terms[lead]))
            dividend = dividend - _times(Sum(quotient[-1:]), divisor)
    return Sum(quotient), Sum(remainder)


class Parameters:
    """Their conditions, and the polynomials whose signs have been shown to follow from those.

    A polynomial p is not negative if M·p = S modulo the equations, where M is positive and S is not
    negative. It is positive if S is. Both are positive sums of products of earlier polynomials.
    """

    def __init__(self, given: Any) -> None:
        self.names = list(given["names"])
        is_named = all(_PARAMETER.fullmatch(one) for one in self.names)
        _require(is_named and len(set(self.names)) == len(self.names), "bad parameters", NotAProof)
        self.one = _symbol((0,) * len(self.names))
        self._equations = list(map(self.polynomial, given["equations"]))
        # Each polynomial that is not negative, and whether it is also not zero.
        self.facts = [
            (self.polynomial(one["polynomial"]), _flag(one["is_strict"]))
            for one in given["conditions"]
        ]
        stated = [*self._equations, *(polynomial for polynomial, _ in self.facts)]
        has_parameters = all(one.terms.keys() - self.one.terms.keys() for one in stated)
        _require(has_parameters, "a condition or an equation has no parameter", NotAProof)
        for one in given["signs"]:
            self.facts.append(self._certified(one))

    def polynomial(self, terms: Any) -> Sum:
        for _, powers in terms:
            is_valid = all(type(p) is int and 0 <= p <= _MOST_DEGREE for p in powers.values())
            _require(is_valid and powers.keys() <= set(self.names), "bad monomial", NotAProof)
        return Sum((tuple(p.get(n, 0) for n in self.names), number(c)) for c, p in terms)

    def _certified(self, given: Any) -> tuple[Sum, bool]:
        if "square_of" in given:
            root = self.polynomial(given["square_of"])
            return _times(root, root), False
        polynomial, is_strict = self.polynomial(given["polynomial"]), _flag(given["is_strict"])
        (M, is_M_positive), (S, is_S_positive) = map(self._sum, (given["multiplier"], given["sum"]))
        is_valid = is_S_positive or (is_M_positive and not is_strict)
        _require(is_valid and self.is_zero(_times(M, polynomial) - S), "a sign does not follow")
        return polynomial, is_strict

    def _sum(self, terms: Any) -> tuple[Sum, bool]:
        """Σ c·Π fact, and whether it is positive."""
        parts, is_positive = [], False
        for c, places in terms:
            _require(
                number(c) > 0, "the certificate of a sign has a coefficient that is not positive"
            )
            _require(
                all(type(i) is int and 0 <= i < len(self.facts) for i in places), "no such fact"
            )
            parts.append(reduce(_times, (self.facts[i][0] for i in places), number(c) * self.one))
            is_positive |= all(self.facts[i][1] for i in places)
        return _total(parts), is_positive

    def is_zero(self, polynomial: Sum) -> bool:
        """Whether division by the equations leaves nothing of it."""
        before = None
        while polynomial.terms and polynomial.terms != before:
            before = polynomial.terms
            for equation in self._equations:
                polynomial = _divided(polynomial, equation)[1]
        return not polynomial.terms

    def factors(self, polynomial: Sum, strict: bool) -> tuple[Fraction, Counter[int]] | None:
        """c and the facts whose product with it is the polynomial. If `strict`, none can be 0."""
        powers: Counter[int] = Counter()
        for i, (fact, is_strict) in enumerate(self.facts):
            while polynomial.terms and is_strict >= strict and fact.terms.keys() - self.one.terms:
                quotient, remainder = _divided(polynomial, fact)
                if remainder.terms:
                    break
                polynomial, powers[i] = quotient, powers[i] + 1
        if polynomial.terms.keys() != self.one.terms.keys():
            return None
        return next(iter(polynomial.terms.values())), powers


class Quotient:
    """A polynomial over a product of positive facts. An order holds only if it has been shown."""

    def __init__(self, parameters: Parameters, top: Sum, below: Counter[int] | None = None) -> None:
        self.parameters, self.top, self.below = parameters, top, below or Counter()

    def _lifted(self, other: Any) -> "Quotient":
        if isinstance(other, Quotient):
            return other
        return Quotient(self.parameters, Fraction(other) * self.parameters.one)

    def _over(self, below: Counter[int]) -> Sum:
        """Its numerator, if its denominator is extended to this one."""
        facts = (self.parameters.facts[i][0] for i in (below - self.below).elements())
        return reduce(_times, facts, self.top)

    def __add__(self, other: Any) -> "Quotient":
        below = self.below | (other := self._lifted(other)).below
        return Quotient(self.parameters, self._over(below) + other._over(below), below)

    def __mul__(self, other: Any) -> "Quotient":
        if isinstance(other, Sum):
            return NotImplemented
        other = self._lifted(other)
        return Quotient(self.parameters, _times(self.top, other.top), self.below + other.below)

    def __rtruediv__(self, other: Any) -> "Quotient":
        found = self.parameters.factors(self.top, strict=True)
        if found is None:
            raise Invalid("a denominator is not shown to differ from 0")
        bottom = Quotient(self.parameters, 1 / found[0] * self.parameters.one)._over(self.below)
        return Quotient(self.parameters, bottom, found[1]) * other  # type: ignore[no-any-return]

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Quotient":
        return self * -1

    def __sub__(self, other: Any) -> "Quotient":
        return self + -other  # type: ignore[no-any-return]

    def __rsub__(self, other: Any) -> "Quotient":
        return -self + other  # type: ignore[no-any-return]

    def __truediv__(self, other: Any) -> "Quotient":
        return self * (1 / self._lifted(other))

    def __pow__(self, exponent: int) -> "Quotient":
        return reduce(operator.mul, [self] * exponent)

    def __bool__(self) -> bool:
        return not self.parameters.is_zero(self.top)

    def __eq__(self, other: object) -> bool:  # type: ignore[explicit-override]
        return not self - other

    def _exceeds(self, other: Any, strict: bool) -> bool:
        difference = self - other
        found = self.parameters.factors(difference.top, strict)
        return found[0] > 0 if found else not (strict or difference)

    def __gt__(self, other: Any) -> bool:
        return self._exceeds(other, strict=True)

    def __ge__(self, other: Any) -> bool:
        return self._exceeds(other, strict=False)

    def __lt__(self, other: Any) -> bool:
        return -self > -other  # type: ignore[no-any-return]


class Point(NamedTuple):
    """A point, with a term's gradient and value there.

    A class may stand for several maps, and then `part` says which of them gave g. `companions` has
    the kernel at the same point under "w", or the blocks of g under "P1", "P2" and so on.
    """

    x: Sum
    g: Sum
    f: Sum
    part: str = ""
    companions: Any = None


class Fact(NamedTuple):
    """slack ≥ 0, or slack = 0."""

    slack: Sum
    is_equation: bool = False


# The stock classes. Each function gives what holds at any two points a and b, and what also holds
# if b is the function's minimiser.
Facts = tuple[list[Fact], list[Fact]]


def _above_tangent(a: Point, b: Point) -> Sum:
    return a.f - b.f - b.g @ (a.x - b.x)


def _curvature(a: Point, b: Point, mu: Fraction, L: Fraction) -> Fact:
    _require(mu < L, "a class needs mu < L")
    gradient_term = 1 / (2 * (L - mu)) * _square(a.g - b.g - mu * (a.x - b.x))
    return Fact(_above_tangent(a, b) - mu / 2 * _square(a.x - b.x) - gradient_term)


def _at_most(vector: Sum, factor: Fraction | None, square: Sum) -> list[Fact]:
    return [] if factor is None else [Fact(factor**2 * square - _square(vector))]


def _nonconvex(a: Point, b: Point, L: Fraction) -> Facts:
    return [_curvature(a, b, -L, L)], [Fact(a.f - b.f - 1 / (2 * L) * _square(a.g))]


def _lojasiewicz(a: Point, b: Point, mu: Fraction, L: Fraction) -> Facts:
    pairs, at_solution = _nonconvex(a, b, L)
    return pairs, [*at_solution, Fact(1 / (2 * mu) * _square(a.g) - a.f + b.f)]


def _quadratic(a: Point, b: Point, mu: Fraction, L: Fraction) -> Facts:
    _require(mu < L, "a class needs mu < L")
    move, change = a.x - b.x, a.g - b.g
    trapezoid = Fact(a.f - b.f - Fraction(1, 2) * (a.g + b.g) @ move, is_equation=True)
    return [trapezoid, Fact((change - mu * move) @ (L * move - change))], []


def _upper_bound(a: Point, b: Point, L: Fraction) -> Facts:
    return [Fact(_above_tangent(a, b))], [Fact(_above_tangent(b, a) - 1 / (2 * L) * _square(a.g))]


def _secant(a: Point, b: Point, mu: Fraction, L: Fraction) -> Facts:
    square = _square(a.x - b.x)
    return [], [Fact(a.g @ (a.x - b.x) - mu * square), *_at_most(a.g, L, square)]


def _quasiconvex(a: Point, b: Point, epsilon: Fraction, tangent: Fraction | None) -> Facts:
    facts = [Fact(_square(a.g) - ONE, True), Fact(a.g @ (a.x - b.x) + epsilon * ONE - a.f + b.f)]
    if tangent is not None:  # f − f* ≤ ‖x − x*‖ ≤ t/2 + ‖x − x*‖²/(2t)
        facts.append(Fact(tangent / 2 * ONE + 1 / (2 * tangent) * _square(a.x - b.x) - a.f + b.f))
    return [], facts


def _monotone(a: Point, b: Point, mu: Fraction, lipschitz: Fraction | None) -> Facts:
    move, change = a.x - b.x, a.g - b.g
    return [
        Fact(change @ move - mu * _square(move)),
        *_at_most(change, lipschitz, _square(move)),
    ], []


def _relative(a: Point, b: Point, mu: Fraction, L: Fraction) -> Facts:
    of_f, of_kernel = _above_tangent(a, b), _above_tangent(a.companions["w"], b.companions["w"])
    convexity = [Fact(of_f)] if mu >= 0 else []
    return [Fact(of_f - mu * of_kernel), Fact(L * of_kernel - of_f), *convexity], []


def _linear_map(a: Point, b: Point, norm: Fraction) -> Facts:
    if a.part != b.part:  # one is the map, and the other its adjoint
        return [Fact(a.g @ b.x - a.x @ b.g, is_equation=True)], []
    return _at_most(a.g - b.g, norm, _square(a.x - b.x)), []


def _block_smooth(a: Point, b: Point, **constants: Fraction) -> Facts:
    facts = []
    for i in range(1, len(constants) + 1):
        change = a.companions[f"P{i}"].g - b.companions[f"P{i}"].g
        facts.append(Fact(_above_tangent(a, b) - 1 / (2 * constants[f"L{i}"]) * _square(change)))
    return facts, []


CLASSES: dict[str, Callable[..., Facts]] = {
    "Convex": lambda a, b, lipschitz: (
        [Fact(_above_tangent(a, b)), *_at_most(a.g, lipschitz, ONE)],
        [],
    ),
    "Smooth": lambda a, b, mu, L: ([_curvature(a, b, mu, L)], []),
    "SmoothNonconvex": _nonconvex,
    "PolyakLojasiewicz": _lojasiewicz,
    "Quadratic": _quadratic,
    "QuadraticUpperBound": _upper_bound,
    "RestrictedSecant": _secant,
    "Quasiconvex": _quasiconvex,
    "ConvexSet": lambda a, b, diameter: (
        [Fact(b.g @ (b.x - a.x)), *_at_most(a.x - b.x, diameter, ONE)],
        [],
    ),
    "Monotone": _monotone,
    "Cocoercive": lambda a, b, beta: ([Fact((a.g - b.g) @ (a.x - b.x - beta * (a.g - b.g)))], []),
    "Lipschitz": lambda a, b, L: (_at_most(a.g - b.g, L, _square(a.x - b.x)), []),
    "Nonexpansive": lambda a, b, factor: (
        _at_most(a.x - b.x - a.g + b.g, factor, _square(a.x - b.x)),
        [],
    ),
    "RelativelySmooth": _relative,
    "BlockSmooth": _block_smooth,
    "ConvexKernel": lambda a, b, mu: (
        [Fact(_above_tangent(a, b) - mu / 2 * _square(a.x - b.x))],
        [],
    ),
    "LinearMap": _linear_map,
    "Blocks": lambda a, b, count: ([Fact(a.g @ b.g, is_equation=True)] * (a.part != b.part), []),
}
# The classes that are no terms of the sum, each with the only letter that it may have.
_NO_SUMMANDS = {"ConvexKernel": "w", "LinearMap": "M", "Blocks": "P"}

_SOLUTION = "Let x* = 0 be a global minimiser or a zero of the sum, with each value 0 there."
_CONVENTIONS = {
    "Quasiconvex": [
        "  Its excess over the least value is at most the distance to the minimisers, and is above",
        "  epsilon wherever a gradient is used. Each gradient is a unit epsilon-quasi-subgradient.",
    ],
    "Nonexpansive": ["  It is the residual x - T(x) of a map T with that Lipschitz constant."],
    "ConvexSet": ["  It is the normal cone, and is defined only at the points of the set."],
    "RelativelySmooth": ["  Its Bregman distance lies between mu and L times that of w."],
    "BlockSmooth": [
        "  It is convex, and its gradient in block i of P is Li-Lipschitz in that block."
    ],
    "ConvexKernel": ["  It is no term of the sum."],
    "LinearMap": ["  It is no term of the sum. M* is its adjoint."],
    "Blocks": ["  It is no term of the sum. P1, P2, ... project onto orthogonal subspaces."],
}


# Reading. No text of the file is evaluated: numbers and names must match the patterns above.


def number(text: Any) -> Fraction:
    is_number = isinstance(text, str) and len(text) <= _MOST_DIGITS and _NUMBER.fullmatch(text)
    _require(is_number, f'expected a number such as "-1/8", got {text!r:.40}', NotAProof)
    numerator, _, denominator = text.partition("/")
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator or 1)))


def name(text: Any) -> str:
    _require(isinstance(text, str) and _NAME.fullmatch(text), f"bad name {text!r:.40}", NotAProof)
    return str(text)


def _flag(value: Any) -> bool:
    _require(isinstance(value, bool), f"expected true or false, got {value!r:.40}", NotAProof)
    return bool(value)


class Reader:
    """Reads the formulas of one proof."""

    def __init__(self, proof: Any) -> None:
        has_parameters = proof["version"] != 1 and "parameters" in proof
        _require(
            has_parameters == ("parameters" in proof), "version 1 has no parameters", NotAProof
        )
        self._parameters = Parameters(proof["parameters"]) if has_parameters else None

    def number(self, given: Any) -> Any:
        if self._parameters is None or not isinstance(given, dict):
            return number(given)
        parts = map(self._parameters.polynomial, (given["numerator"], given["denominator"]))
        top, bottom = (Quotient(self._parameters, part) for part in parts)
        return top / bottom

    def vector(self, terms: Any) -> Sum:
        return Sum((name(key), self.number(c)) for key, c in terms.items())

    def expression(self, given: Any) -> Sum:
        values = Sum(((name(key),), self.number(c)) for key, c in given["values"].items())
        products = [
            self.number(c) * (self.vector(u) @ self.vector(v)) for c, u, v in given["products"]
        ]
        return _total([values, *products, self.number(given["constant"]) * ONE])

    def relation(self, given: Any) -> Fact:
        slack = self.expression(given["larger"]) - self.expression(given["smaller"])
        return Fact(slack, _flag(given["is_equation"]))


def _substituted(form: Sum, vectors: dict[str, Sum], values: dict[str, Sum]) -> Sum:
    """The number `form`, with each name that is in `vectors` or `values` replaced."""
    partners: dict[str, list[Sum]] = {}
    parts = []
    for key, c in form.terms.items():
        if len(key) == 2 and (key[0] in vectors or key[1] in vectors):
            partners.setdefault(key[0], []).append(c * vectors.get(key[1], _symbol(key[1])))
        else:
            is_replaced = len(key) == 1 and key[0] in values
            parts.append(c * values[key[0]] if is_replaced else Sum([(key, c)]))
    pairs = [(vectors.get(u, _symbol(u)), _total(others)) for u, others in partners.items()]
    return _total([*parts, _inner_products(pairs)])


# Checking


class Case:
    """One path through the method, with its own steps."""

    def __init__(self, proof: Any, case: Any, read: Reader | None = None) -> None:
        self._read = read or Reader(proof)
        self._case, self._has_solution = case, _flag(proof["has_solution"])
        self._classes = {name(kind["letter"]): kind for kind in proof["classes"]}
        _require(len(self._classes) == len(proof["classes"]), "two classes have the same letter")
        self._summands = _summands(proof)
        maps = [kind["letter"] + part for kind in proof["classes"] for part in _parts_of(kind)]
        _require(len(set(maps)) == len(maps), "two classes have the same letter")
        self._steps = {name(key): self._read.vector(terms) for key, terms in case["steps"].items()}
        self._zeros = {}
        if self._has_solution:  # translate x* to 0, and shift each function to vanish there
            _require("x*" not in self._steps, "x* is the origin, and cannot be defined")
            self._steps["x*"] = Sum()
            self._zeros = {f"{letter}(x*)": Sum() for letter in self._classes}
        used = {key for vector in self._steps.values() for key in vector.terms}
        _require(not used & self._steps.keys(), "a step is defined in terms of another")
        self._hypotheses = [self._read.relation(one) for one in case["hypotheses"]]
        self.conditions = [
            (self._read.expression(c["compared"]), _flag(c["is_positive"]))
            for c in case["conditions"]
        ]

    def check(self, bound: Fraction) -> None:
        case, parts, is_strict = self._case, [], False
        for i, given in enumerate(case["inequalities"]):
            fact, weight, reason = (
                self._read.relation(given),
                self._read.number(given["weight"]),
                given["reason"],
            )
            _require(fact.is_equation or weight >= 0, f"inequality {i + 1} has a negative weight")
            is_known = any(_are_same(fact, known) for known in self._facts(reason))
            _require(is_known, f"inequality {i + 1} does not follow from its reason")
            parts.append(-weight * fact.slack)
            strict = [Fact(compared) for compared, is_positive in self.conditions if is_positive]
            is_strict |= any(_are_same(fact, one) for one in strict) and weight > 0
        squares = [(self._read.number(c), self._read.vector(v)) for c, v in case["squares"]]
        _require(all(c >= 0 for c, _ in squares), "a square has a negative factor")
        parts.append(_inner_products([(-c * vector, vector) for c, vector in squares]))
        is_empty = _flag(case["is_empty"])  # no run takes this path, so it needs no bound
        if not is_empty:
            parts.append(
                bound * self._read.expression(case["reference"])
                - self._read.expression(case["measure"])
            )
        rest = _substituted(_total(parts), self._steps, self._zeros).terms
        spare = rest.pop((), 0)
        _require(not rest and spare >= 0, "the weighted inequalities do not add up to the claim")
        _require(not is_empty or is_strict or spare > 0, "a path is not shown to be impossible")

    def _facts(self, reason: Any) -> list[Fact]:
        """All that holds for this reason."""
        if reason == "hypothesis":
            return self._hypotheses
        if reason == "condition":
            return [Fact(c if is_positive else -1 * c) for c, is_positive in self.conditions]
        _require(reason["class"] in self._classes, "an inequality names a class that is not listed")
        kind = self._classes[reason["class"]]
        a, b = self._point(kind, reason["a"]), self._point(kind, reason["b"])
        if "search" in reason:  # a minimises on start + span(directions)
            start, *directions = (_symbol(name(one)) for one in reason["search"])
            return [Fact(a.g @ one, is_equation=True) for one in (a.x - start, *directions)]
        is_at_solution = self._has_solution and reason["b"]["x"] == "x*"
        if "inequalities" in kind:  # a user's own, which the theorem states as hypotheses
            own = kind["inequalities"] + kind["solution_inequalities"] * is_at_solution
            vectors = {"a.x": a.x, "a.g": a.g, "b.x": b.x, "b.g": b.g}
            return [
                Fact(_substituted(fact.slack, vectors, {"a.f": a.f, "b.f": b.f}), fact.is_equation)
                for fact in map(self._read.relation, own)
            ]
        _require(a.g.terms or kind["name"] != "Quasiconvex", "a quasi-subgradient is not 0")
        pairs, at_solution = _stock_facts(self._read, kind, a, b)
        # The minimiser of a sum is not that of a term. A quasiconvex f may still have a set.
        others = [one["name"] for one in self._summands if one is not kind]
        is_alone = not others or (kind["name"] == "Quasiconvex" and set(others) == {"ConvexSet"})
        return pairs + at_solution * (is_at_solution and is_alone)

    def _point(self, kind: Any, given: Any) -> Point:
        """The names must say what they stand for: ∇f(y) and f(y) belong to the point y."""
        letter, x, g = kind["letter"], name(given["x"]), given["g"]
        part = given.get("part", "")
        _require(part in _parts_of(kind), f"{letter} has no part {part!r:.40}")
        if "combination" in given:
            return self._combination(kind, given)._replace(part=part)
        if g is None:  # the gradient is zero
            is_minimiser = self._has_solution and x == "x*" and self._summands == [kind]
            is_allowed = is_minimiser or kind["name"] in (
                "ConvexSet",
                "Quasiconvex",
                "LinearMap",
                "Blocks",
            )
            _require(
                is_allowed or "inequalities" in kind, f"the gradient at {x} is not known to be 0"
            )
        else:
            is_at_x = name(g).lstrip("∇∂").rstrip("′") == f"{letter}{part}({x})"
            _require(is_at_x, f"{g} is not at {x}")
        point = Point(
            _symbol(x), Sum() if g is None else _symbol(g), _symbol((f"{letter}({x})",)), part
        )
        companions = given.get("companions", {}).items()
        return point._replace(
            companions={key: self._companion(key, one, point) for key, one in companions}
        )

    def _companion(self, key: str, given: Any, owner: Point) -> Point:
        kind = self._classes[key[0]]
        point = self._point(kind, given)
        is_named = _NO_SUMMANDS.get(kind["name"], "?") + point.part == key
        argument = owner.x if key == "w" else owner.g
        _require(is_named and self._is_zero(point.x - argument), f"{key} is taken at another point")
        return point

    def _is_zero(self, vector: Sum) -> bool:
        return not _total(
            c * self._steps.get(key, _symbol(key)) for key, c in vector.terms.items()
        ).terms

    def _combination(self, kind: Any, given: Any) -> Point:
        """If the gradient is affine, its value at Σ c·x is Σ c·g, provided that Σ c = 1."""
        is_affine = (
            _flag(kind["is_affine"])
            if "inequalities" in kind
            else kind["name"] in ("Quadratic", "LinearMap")
        )
        parts = [(self._read.number(c), self._point(kind, one)) for c, one in given["combination"]]
        is_affine = is_affine and all(one.part == given.get("part", "") for _, one in parts)
        _require(is_affine and sum(c for c, _ in parts) == 1, "a combination is not affine")
        unnamed_value = (f"{kind['letter']} at {given['x']}",)  # no name of the file has a space
        point = Point(_symbol(name(given["x"])), _symbol(name(given["g"])), _symbol(unnamed_value))
        for side in map(operator.attrgetter, "xg"):
            miss = side(point) - _total(c * side(one) for c, one in parts)
            _require(
                self._is_zero(miss), f"{given['x']} is not the combination that it is said to be"
            )
        return point


def _summands(proof: Any) -> list[Any]:
    """The terms of the sum. One taken at M(x) counts twice, as x* need not minimise it."""
    found = []
    for kind in proof["classes"]:
        is_summand = "inequalities" in kind or kind["name"] not in _NO_SUMMANDS
        _require(is_summand or kind["letter"] == _NO_SUMMANDS[kind["name"]], "a wrong letter")
        _require(number(kind.get("weight", "1")) > 0, "a term's weight is not positive")
        found += [kind] * (is_summand + _flag(kind.get("is_composed", False)))
    return found


def _parts_of(kind: Any) -> list[str]:
    if kind["name"] == "Blocks":
        return [str(i + 1) for i in range(min(int(kind["parameters"]["count"]), _MOST_TERMS))]
    return ["", "*"] if kind["name"] == "LinearMap" else [""]


def _stock_facts(read: Reader, kind: Any, a: Point, b: Point) -> Facts:
    _require(kind["name"] in CLASSES, f"there is no class {kind['name']!r:.40}", NotAProof)
    given = {key: None if c is None else read.number(c) for key, c in kind["parameters"].items()}
    for key, c in given.items():
        may_be_zero = key in ("mu", "epsilon") and kind["name"] != "PolyakLojasiewicz"
        is_free = (kind["name"], key) == ("RelativelySmooth", "mu")
        _require(
            c is None or is_free or c > 0 or (may_be_zero and c >= 0),
            f"a class has {key} out of range",
        )
    return CLASSES[kind["name"]](a, b, **given)


def _are_same(first: Fact, second: Fact) -> bool:
    return first.is_equation == second.is_equation and first.slack.terms == second.slack.terms


def _check_coverage(paths: list[list[tuple[Sum, bool]]]) -> None:
    """The conditions of the cases must form a tree, with both sides of each comparison."""
    waiting = [(paths, 0)]
    while waiting:
        group, depth = waiting.pop()
        if len(group) == 1 and len(group[0]) == depth:
            continue
        is_split = bool(group) and all(len(path) > depth for path in group)
        is_split = is_split and all(
            path[depth][0].terms == group[0][depth][0].terms for path in group
        )
        _require(is_split, "the cases do not cover both sides of every comparison")
        waiting += [
            ([p for p in group if p[depth][1] == side], depth + 1) for side in (True, False)
        ]


def _check(proof: Any) -> None:
    _require(proof["format"] == FORMAT, "it is not a quasiopt proof", NotAProof)
    is_known = type(proof["version"]) is int and proof["version"] in VERSIONS
    _require(is_known, "only versions 1 to 3 of the format are known here", NotAProof)
    read = Reader(proof)
    _flag(proof["is_symbolic"])
    origin = Point(Sum(), Sum(), Sum())
    origin = origin._replace(companions=defaultdict(lambda: origin))
    for kind in proof["classes"]:
        if "inequalities" in kind:
            _require(name(kind["name"]) not in CLASSES, "a stock class brings its own inequalities")
            list(map(read.relation, kind["inequalities"] + kind["solution_inequalities"]))
        else:
            _stock_facts(read, kind, origin, origin)
    cases = [Case(proof, case, read) for case in proof["cases"]]
    _check_coverage([case.conditions for case in cases])
    _require(not all(case["is_empty"] for case in proof["cases"]), "it has no case with a claim")
    for case in cases:
        case.check(read.number(proof["bound"]))
    for lemma in proof["lemmas"]:
        _check(lemma)


def check(proof: Any) -> None:
    """Raise `Invalid` or `NotAProof`, unless this parsed file is a valid proof."""
    try:
        _check(proof)
    except KeyError as error:
        raise NotAProof(f"an entry {error!s:.40} is missing") from None
    except (Invalid, NotAProof):
        raise
    except (TypeError, AttributeError, ValueError, RecursionError, ZeroDivisionError):
        raise NotAProof("an entry has the wrong form") from None


def parse(text: str | bytes) -> Any:
    _require(len(text) <= MOST_BYTES, f"it is over {MOST_BYTES // 10**6} MB long", NotAProof)

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        _require(len(dict(pairs)) == len(pairs), "a key is given twice")
        return dict(pairs)

    try:
        text = text.removeprefix("\ufeff") if isinstance(text, str) else text
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise NotAProof(f"it is not valid JSON: {error!s:.100}") from None


def statement(proof: Any) -> list[str]:
    """What a valid proof shows, with every hypothesis that it uses."""

    def polynomial(terms: Any) -> str:
        monomials = [[f"{n}^{p}" if p != 1 else n for n, p in ps.items()] for _, ps in terms]
        parts = ([c] * (c != "1" or not m) + m for (c, _), m in zip(terms, monomials, strict=True))
        shown = [" ".join(part) for part in parts]
        shown = ["-" + one[3:] if one.startswith("-1 ") else one for one in shown]
        return " + ".join(shown).replace("+ -", "- ") or "0"

    def text(c: Any) -> str:
        if isinstance(c, str):
            return c
        top, bottom = polynomial(c["numerator"]), polynomial(c["denominator"])
        return f"({top})" if bottom == "1" else f"({top})/({bottom})"

    def factor(c: Any) -> str:
        is_polynomial = not isinstance(c, str) and polynomial(c["denominator"]) == "1"
        return text(c) if is_polynomial else f"({text(c)})"

    def combination(terms: Any) -> str:
        parts = (key if c == "1" else f"{factor(c)} {key}" for key, c in terms.items())
        return " + ".join(parts) or "0"

    def expression(given: Any) -> str:
        parts = [combination({key: c}) for key, c in given["values"].items()]
        parts += [
            combination({f"<{combination(u)}, {combination(v)}>": c})
            for c, u, v in given["products"]
        ]
        return " + ".join(
            parts + [text(given["constant"])] * (given["constant"] != "0" or not parts)
        )

    def relation(given: Any) -> str:
        sign = "=" if given["is_equation"] else ">="
        return f"{expression(given['larger'])} {sign} {expression(given['smaller'])}"

    lines = []
    if ranges := proof.get("parameters"):
        lines.append(f"Take any real {', '.join(ranges['names'])}:")
        for one in ranges["conditions"]:
            lines.append(f"  if {polynomial(one['polynomial'])} >{'=' * (not one['is_strict'])} 0")
        lines += [f"  if {polynomial(one)} = 0" for one in ranges["equations"]]
    for kind in proof["classes"]:
        if "inequalities" not in kind:
            stated = sorted(kind["parameters"].items())
            given = ", ".join(f"{key} = {text(c)}" for key, c in stated if c)
            lines.append(f"Let {kind['letter']} be in the class {kind['name']}({given}).")
            lines += _CONVENTIONS.get(kind["name"], [])
            continue
        lines.append(
            f"Let {kind['letter']} have these hypotheses"
            + ", and be affine" * (kind["is_affine"] is True)
            + ":"
        )
        lines += [f"  at any a and b: {relation(one)}" for one in kind["inequalities"]]
        lines += [f"  if b is x*: {relation(one)}" for one in kind["solution_inequalities"]]
    for kind in proof["classes"]:
        if "weight" in kind or kind.get("is_composed"):
            where = "M(x)" if kind.get("is_composed") else "x"
            lines.append(
                f"The sum has the term ({kind.get('weight', 1)}) {kind['letter']}({where})."
            )
    lines += [_SOLUTION] * proof["has_solution"]
    for case in proof["cases"]:
        sides = [
            f"{expression(c['compared'])} {'>' if c['is_positive'] else '<='} 0"
            for c in case["conditions"]
        ]
        lines += [f"In the case that {' and '.join(sides)}:"] * bool(sides)
        lines += [f"  with {key} = {combination(terms)}" for key, terms in case["steps"].items()]
        lines += [f"  if {relation(one)}" for one in case["hypotheses"]]
        lines += _assumed_at_points(proof, case)
        if case["is_empty"]:
            lines.append("  then no run is in this case.")
        else:
            measure, reference = expression(case["measure"]), expression(case["reference"])
            lines.append(f"  then {measure} <= {text(proof['bound'])} ({reference}).")
    lines += ["That the code takes these steps was only tested."] * (not proof["is_symbolic"])
    return lines + [line for lemma in proof["lemmas"] for line in ["Lemma.", *statement(lemma)]]


def _assumed_at_points(proof: Any, case: Any) -> list[str]:
    """To name a term's gradient at a point assumes that it has one there, and null that it is 0."""
    reasons = [one["reason"] for one in case["inequalities"] if isinstance(one["reason"], dict)]
    points = [(reason["class"], reason[side]) for reason in reasons for side in "ab"]
    for letter, point in points:  # the list grows, by the points that each one rests on
        points += [(letter, part) for _, part in point.get("combination", ())]
        points += [(key[0], one) for key, one in point.get("companions", {}).items()]
    known = {  # since x* is a solution, and the origin
        (kind["letter"], "x*")
        for kind in proof["classes"] * proof["has_solution"]
        if _summands(proof) == [kind] or kind["name"] in ("ConvexSet", "Quasiconvex", *_NO_SUMMANDS)
    }
    kinds = {kind["letter"]: kind["name"] for kind in proof["classes"]}
    lines = []
    for term in sorted({letter for letter, _ in points}):
        named = {p["x"] for letter, p in points if letter == term}
        if kinds[term] == "ConvexKernel":  # its inequalities use no gradient at the point a
            as_b = [
                r["b"].get("companions", {}).get("w", r["b"] if r["class"] == "w" else {})
                for r in reasons
            ]
            named &= {p.get("x") for p in as_b}
        if kinds[term] not in ("LinearMap", "Blocks"):
            lines.append(f"  if {term} has a gradient or normal at {', '.join(sorted(named))}")
    zeros = {(letter, p.get("part", ""), p["x"]) for letter, p in points if p["g"] is None}
    for letter, part, x in sorted(one for one in zeros if one[::2] not in known):
        lines.append(f"  if 0 is a gradient or normal of {letter}{part} at {x}")
    searches = {(r["a"]["x"], r["class"], *r["search"]) for r in reasons if "search" in r}
    for x, letter, start, *span in sorted(searches):
        lines.append(f"  if {x} minimises {letter} on {start} + span({', '.join(span)})")
    return lines


def main(arguments: list[str]) -> int:
    try:
        _require(len(arguments) == 1, "usage: python checker.py proof.json", NotAProof)
        with open(arguments[0], "rb") as file:
            proof = parse(file.read(MOST_BYTES + 1))
        check(proof)
    except (OSError, NotAProof, Invalid) as error:
        is_invalid = isinstance(error, Invalid)
        print(f"{'INVALID' if is_invalid else 'Not a proof'}: {error!s:.300}", file=sys.stderr)
        return 1 if is_invalid else 2
    encoding = sys.stdout.encoding or "ascii"
    text = "\n".join([*statement(proof), "The argument is valid."])
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
