"""Linear and quadratic forms in the basis of a trace, whose vectors are identified by index.

A coefficient is an exact `Fraction` for as long as the code computes with fractions and short
decimals. Once it involves a number such as √2, or has grown very long, it is a float, which a
theorem states rounded. In a theorem for every step or parameter, it is always an exact `Ratio`.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from numbers import Rational
from typing import Any, TypeVar

import numpy as np
from attrs import field, frozen

from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.parameter import Scalar
from quasiopt.framework.theory.symbols.ratio import Ratio
from quasiopt.framework.utils.arrays import Array, SymbolicNumber

K = TypeVar("K")
Coefficient = Fraction | float

# The basis vector that stands for x*. A point has the coefficient 1 on it and a gradient has 0, so
# it shows whether a formula depends on where the origin lies.
SOLUTION = -1
IMAGE = -2  # the same for A·x*, in a problem with a term h(A·x)

_SHORT_DECIMAL = 12  # significant digits up to which a float is taken to be what was typed
_LONGEST_DENOMINATOR = 130  # bits. Longer fractions make a proof slow, and come only from floats
_CANCELLED = 1e-14  # a sum of floats is 0 if it is at most this times one of its terms
_CLEARLY_APART = 1e-6  # of the size of its terms: a sum of floats above this is not 0
_SAME = 1e-13  # two float vectors are equal if they differ by this times their largest coefficient


def coefficient(number: Any) -> Coefficient:
    """The exact value of a fraction, or of a float that stands for one. Other floats stay."""
    if isinstance(number, Rational | SymbolicNumber | Ratio):
        return rational(number)  # type: ignore[arg-type]
    exact = rational(number := float(number))
    is_typed = float(f"{number:.{_SHORT_DECIMAL}g}") == number
    return exact if is_typed or exact.denominator <= 10**5 else number


def is_negative(c: Any) -> bool:
    return bool(Scalar(c) < 0 if isinstance(c, Ratio) else c < 0)


def magnitude(c: Coefficient) -> Coefficient:
    return -c if is_negative(c) else c


def _approximate(c: Any) -> float:
    """A formula is taken at one arbitrary point."""
    if not isinstance(c, Ratio):
        return float(c)
    point = {one: np.array([1.3 + math.sin(sum(one.name.encode()))]) for one in c.used}
    return float(c.at(point)[0])


def add_terms(terms: Iterable[tuple[K, Coefficient]]) -> dict[K, Coefficient]:
    """Add up the coefficients of like terms, and drop those that cancel."""
    total: dict[K, Coefficient] = {}
    for key, term in terms:
        if key in total:
            added = total[key] + term
            term = (
                0.0
                if type(added) is float and abs(added) <= _CANCELLED * magnitude(term)
                else added
            )
        if type(term) is Fraction and term.denominator.bit_length() > _LONGEST_DENOMINATOR:
            term = float(term)
        if term:
            total[key] = term
        else:
            total.pop(key, None)
    return total


@frozen(eq=False)
class Combination:
    """Σ coefficient·(basis vector i), with `terms` by i."""

    terms: Mapping[int, Coefficient] = field(factory=dict)

    @staticmethod
    def basis(index: int) -> "Combination":
        return Combination({index: Fraction(1)})

    @staticmethod
    def of_row(row: Array) -> "Combination":
        return Combination({i: c for i, c in enumerate(row.tolist()) if c})

    def row(self, size: int) -> Array:
        row = np.zeros(size)
        row[list(self.terms)] = list(map(float, self.terms.values()))
        return row

    def __add__(self, other: "Combination") -> "Combination":
        return Combination(add_terms([*self.terms.items(), *other.terms.items()]))

    def __sub__(self, other: "Combination") -> "Combination":
        return self + -other

    def __neg__(self) -> "Combination":
        return Combination({i: -c for i, c in self.terms.items()})

    def __mul__(self, factor: Coefficient) -> "Combination":
        if factor == 1:
            return self
        return Combination(add_terms((i, factor * c) for i, c in self.terms.items()))

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def is_exact(self) -> bool:
        return not any(type(c) is float for c in self.terms.values())

    @property
    def largest(self) -> float:
        """The size of its largest coefficient."""
        return max(map(abs, map(float, self.terms.values())), default=0.0)

    @property
    def last(self) -> int:
        """The highest index that it involves."""
        return max(self.terms, default=SOLUTION)

    @cached_property
    def _sample(self) -> float:
        """Its value if each basis vector is an arbitrary fixed number."""
        return sum(_approximate(c) * math.sin(i * i + 1) for i, c in self.terms.items())

    def from_solution(self) -> "Combination":
        """This vector in coordinates whose origin is x*."""
        return Combination({i: c for i, c in self.terms.items() if i >= 0})

    @property
    def origin(self) -> "Combination":
        """What `from_solution` leaves out."""
        return Combination({i: c for i, c in self.terms.items() if i < 0})

    def is_same(self, other: "Combination") -> bool:
        if self.terms == other.terms:
            return True
        if self.last != other.last or (self.is_exact and other.is_exact):
            return False
        return (self - other).largest <= _SAME * self.largest

    def multiple_of(self, other: "Combination") -> Coefficient | None:
        """c, if this is c·other."""
        if not other or self.terms.keys() != other.terms.keys():
            return None
        factor = self.terms[other.last] / other.terms[other.last]
        return factor if self.is_same(other * factor) else None


ZERO = Combination()


@frozen(eq=False)
class Form:
    """Σ c·⟨u, v⟩ + Σ c·(function value i) + constant. The products stay as they were written."""

    products: tuple[tuple[Coefficient, Combination, Combination], ...] = ()
    values: Mapping[int, Coefficient] = field(factory=dict)
    constant: Coefficient = Fraction(0)

    @staticmethod
    def product(u: Combination, v: Combination) -> "Form":
        return Form(((Fraction(1), u, v),)) if u and v else Form()

    def __add__(self, other: "Form") -> "Form":
        values = add_terms([*self.values.items(), *other.values.items()])
        return Form(self.products + other.products, values, self.constant + other.constant)

    def __sub__(self, other: "Form") -> "Form":
        return self + other * Fraction(-1)

    def __mul__(self, factor: Coefficient) -> "Form":
        if not factor:
            return Form()
        products = tuple((factor * c, u, v) for c, u, v in self.products)
        values = {i: factor * c for i, c in self.values.items()}
        return Form(products, values, factor * self.constant)

    @property
    def is_constant(self) -> bool:
        return not (self.products or self.values)

    @cached_property
    def _sample(self) -> tuple[float, float]:
        """Its products at one choice of the basis, in floats, and the size of their terms.

        That takes a time linear in the number of vectors, and tells most forms apart.
        """
        terms = [_approximate(c) * u._sample * v._sample for c, u, v in self.products]
        return sum(terms), sum(map(abs, terms))

    @property
    def has_products(self) -> bool:
        """Whether any are left once like terms have cancelled."""
        value, size = self._sample
        return abs(value) > _CLEARLY_APART * size or bool(self.inner_products())

    @property
    def is_tie(self) -> bool:
        """Whether its products cancel exactly, so that in floats rounding decides its sign."""
        return bool(self.products) and not (self.values or self.constant or self.has_products)

    def products_with(self, index: int) -> Combination:
        """The vector that multiplies this basis vector. Its own square counts twice."""
        pairs = [(c, one, other) for c, u, v in self.products for one, other in ((u, v), (v, u))]
        return sum(
            (other * (c * one.terms[index]) for c, one, other in pairs if index in one.terms), ZERO
        )

    def inner_products(self) -> dict[tuple[int, int], Coefficient]:
        """The coefficient of each inner product of two basis vectors."""
        return add_terms(
            ((min(i, j), max(i, j)), c * a * b)
            for c, u, v in self.products
            for i, a in u.terms.items()
            for j, b in v.terms.items()
        )

    def is_same(self, other: "Form") -> bool:
        difference = self - other
        if difference.constant or difference.values:
            return False
        own, others = ([(c, u.terms, v.terms) for c, u, v in f.products] for f in (self, other))
        return own == others or not difference.has_products


def first_independent(vectors: Sequence[Combination]) -> list[int]:
    """The places of those exact vectors that are not combinations of earlier ones."""
    return [i for i, row in enumerate(exact_coordinates(vectors, vectors)) if i in (row or {})]


def exact_coordinates(
    vectors: Sequence[Combination], basis: Sequence[Combination]
) -> list[dict[int, Coefficient] | None]:
    """Each exact vector's coefficients on `basis`, by position; None outside their span."""
    echelon: list[tuple[int, dict[int, Any], dict[int, Any]]] = []  # pivot, row, its coefficients

    def reduced(vector: Combination) -> tuple[dict[int, Any], dict[int, Any]]:
        rest, found = dict(vector.terms), dict[int, Any]()
        for pivot, row, parts in echelon:
            if factor := rest.get(pivot, 0) and rest[pivot] / row[pivot]:
                for i, c in row.items():
                    rest[i] = rest.get(i, 0) - factor * c
                for i, c in parts.items():
                    found[i] = found.get(i, 0) + factor * c
        return {i: c for i, c in rest.items() if c}, {i: c for i, c in found.items() if c}

    for position, vector in enumerate(basis):
        rest, found = reduced(vector)
        if rest:
            parts = {i: -c for i, c in found.items()} | {position: Fraction(1)}
            echelon.append((max(rest), rest, parts))
    return [None if rest else found for rest, found in map(reduced, vectors)]
