"""Rational functions of named variables, with exact coefficients. python-flint does the algebra."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import count
from numbers import Rational
from typing import Any

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError

Polynomial = Any  # a `flint.fmpq_mpoly`
Monomial = tuple[tuple["Variable", int], ...]

_serial_numbers = count()


@frozen(cache_hash=True)
class Variable:
    """A real number that is known only by its name, its range, and perhaps as a square root.

    Attributes:
        name: As it is printed.
        low: Its least value, if it has one.
        high: Its greatest.
        age: Its place in the order of definition: 0 for a user's parameter, 1 for k, 2 for a number
            in a method's memory, and for a square root one more than any variable under it.
        radicand: What it is the square root of.
        is_integer: Whether it counts steps.
    """

    name: str
    low: Fraction | None = None
    high: Fraction | None = None
    age: int = 0
    radicand: "Ratio | None" = None
    is_integer: bool = False


Variables = tuple[Variable, ...]


@cache
def _flint_name(name: str) -> str:
    """flint takes only ASCII names."""
    return f"x{next(_serial_numbers)}"


@lru_cache(maxsize=4096)
def ring_of(variables: Variables) -> Any:
    """The polynomials in these variables, whose monomials are ordered lexicographically."""
    import flint

    return flint.fmpq_mpoly_ctx.get(tuple(_flint_name(one.name) for one in variables), "lex")


@lru_cache(maxsize=4096)
def merged(first: Variables, second: Variables) -> Variables:
    """All of both, by age and then by name."""
    variables = sorted({*first, *second}, key=lambda one: (one.age, one.name))
    names = [one.name for one in variables]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two different parameters are called {twice[0]!r}")
    return tuple(variables)


def to_flint(number: Fraction | int) -> Any:
    import flint

    return flint.fmpq(int(number.numerator), int(number.denominator))


def to_fraction(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))


class Ratio:
    """numerator/denominator in lowest terms. `==` and `bool` speak of the function as a whole."""

    __array_ufunc__ = None  # so that a NumPy number leaves an operation with it to us

    def __init__(self, variables: Variables, numerator: Polynomial, denominator: Polynomial = None):
        ring = ring_of(variables)
        if numerator.context() is not ring:
            numerator = numerator.project_to_context(ring)
        if denominator is None or denominator.is_one():
            denominator = ring.constant(1)
        else:
            if denominator.is_zero():
                raise ZeroDivisionError("division by zero")
            denominator = denominator.project_to_context(ring)
            common = numerator.gcd(denominator)
            common *= (denominator / common).leading_coefficient()
            numerator, denominator = numerator / common, denominator / common
        self.variables, self._top, self._bottom = variables, numerator, denominator

    @staticmethod
    def of(value: "Ratio | Variable | Fraction | int") -> "Ratio":
        if isinstance(value, Ratio):
            return value
        if isinstance(value, Variable):
            return Ratio((value,), ring_of((value,)).gen(0))
        return Ratio((), ring_of(()).constant(to_flint(value)))

    @staticmethod
    def of_terms(terms: Mapping[Monomial, Fraction]) -> "Ratio":
        variables = merged(tuple(one for monomial in terms for one, _ in monomial), ())
        by_powers = {
            tuple(dict(monomial).get(one, 0) for one in variables): to_flint(c)
            for monomial, c in terms.items()
        }
        return Ratio(variables, ring_of(variables).from_dict(by_powers))

    # Arithmetic

    def _with(self, other: Any) -> tuple[Any, ...] | None:
        """The common variables, and a, b, c and d such that the two are a/b and c/d."""
        if not isinstance(other, Ratio | Rational):
            return None
        other = Ratio.of(other)  # type: ignore[arg-type]
        parts = [self._top, self._bottom, other._top, other._bottom]
        if self.variables == other.variables:
            return self.variables, *parts
        ring = ring_of(variables := merged(self.variables, other.variables))
        return variables, *(part.project_to_context(ring) for part in parts)

    def __add__(self, other: Any) -> "Ratio":
        if (both := self._with(other)) is None:
            return NotImplemented
        variables, a, b, c, d = both
        return Ratio(variables, a + c, b) if b == d else Ratio(variables, a * d + b * c, b * d)

    def __mul__(self, other: Any) -> "Ratio":
        if (both := self._with(other)) is None:
            return NotImplemented
        variables, a, b, c, d = both
        return Ratio(variables, a * c, b * d)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Ratio":
        return Ratio(self.variables, -self._top, self._bottom)

    def __sub__(self, other: Any) -> "Ratio":
        return self + -other if isinstance(other, Ratio | Rational) else NotImplemented

    def __rsub__(self, other: Any) -> "Ratio":
        return -self + other  # type: ignore[no-any-return]

    def __truediv__(self, other: Any) -> "Ratio":
        return self * Ratio.of(other) ** -1

    def __rtruediv__(self, other: Any) -> "Ratio":
        return self**-1 * other  # type: ignore[no-any-return]

    def __pow__(self, exponent: int) -> "Ratio":
        top, bottom = (self._top, self._bottom) if exponent >= 0 else (self._bottom, self._top)
        return Ratio(self.variables, top ** abs(exponent), bottom ** abs(exponent))

    def __bool__(self) -> bool:
        return not self._top.is_zero()

    @override
    def __eq__(self, other: object) -> bool:
        both = self._with(other)
        return both is not None and both[1] == both[3] and both[2] == both[4]

    @override
    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        if self.constant is not None:
            return hash(self.constant)
        return hash((*self.numerator.terms().items(), *self.denominator.terms().items()))

    def __float__(self) -> float:
        if self.constant is None:
            raise TypeError("a formula in the parameters is not a number")
        return float(self.constant)

    # Its parts

    @property
    def numerator(self) -> "Ratio":
        return Ratio(self.variables, self._top)

    @property
    def denominator(self) -> "Ratio":
        """Its leading coefficient is 1."""
        return Ratio(self.variables, self._bottom)

    @cached_property
    def constant(self) -> Fraction | None:
        """Its value, if it depends on no variable."""
        if not (self._top.is_constant() and self._bottom.is_one()):
            return None
        return to_fraction(self._top.leading_coefficient()) if self else Fraction(0)

    @cached_property
    def used(self) -> Variables:
        """The variables on which it depends."""
        degrees = zip(self.variables, self._top.degrees(), self._bottom.degrees(), strict=True)
        return tuple(one for one, above, below in degrees if above > 0 or below > 0)

    @property
    def size(self) -> int:
        """A measure of how long it is to write."""
        return sum(len(part) + max(part.total_degree(), 0) for part in (self._top, self._bottom))

    def polynomial(self, variables: Variables) -> Polynomial:
        """Its numerator, in the ring of these variables."""
        return self._top.project_to_context(ring_of(variables))

    def terms(self) -> dict[Monomial, Fraction]:
        """Those of its numerator."""
        return {
            tuple((v, int(p)) for v, p in zip(self.variables, powers, strict=True) if p): (
                to_fraction(c)
            )
            for powers, c in self._top.terms()
        }

    def factors(self) -> tuple[Fraction, list[tuple["Ratio", int]]]:
        """c and irreducible polynomials p with exponents e, such that it is c·Π pᵉ."""
        (a, above), (b, below) = self._top.factor(), self._bottom.factor()
        powers = [*above, *((p, -e) for p, e in below)]
        return to_fraction(a / b), [(Ratio(self.variables, p), int(e)) for p, e in powers]

    def in_powers_of(self, variable: Variable) -> list["Ratio"]:
        """The coefficients of 1, t, t², … in its numerator, each over its denominator."""
        by_power: dict[int, dict[Monomial, Fraction]] = {0: {}}
        for monomial, c in self.terms().items():
            rest = tuple(pair for pair in monomial if pair[0] != variable)
            by_power.setdefault(dict(monomial).get(variable, 0), {})[rest] = c
        parts = [Ratio.of_terms(by_power.get(power, {})) for power in range(max(by_power) + 1)]
        return [part / self.denominator for part in parts]

    def substitute(self, values: Mapping[Variable, Any]) -> "Ratio":
        """With each of these variables replaced by a `Ratio` or a fraction."""
        if not any(one in values for one in self.used):
            return self

        def summands(part: Ratio) -> Iterator[Ratio]:
            for monomial, c in part.terms().items():
                powers = (Ratio.of(values.get(one, one)) ** power for one, power in monomial)
                yield math.prod(powers, start=Ratio.of(c))

        above, below = (sum(summands(p), Ratio.of(0)) for p in (self.numerator, self.denominator))
        return above / below

    def at(self, points: Mapping[Variable, Array]) -> Array:
        """Its values in floating point, where `points` has an array for each variable."""
        parts = []
        for terms in self._float_terms:
            parts.append(np.zeros(len(next(iter(points.values()), [0]))))
            for monomial, c in terms:
                parts[-1] += math.prod((points[one] ** power for one, power in monomial), start=c)
        with np.errstate(all="ignore"):
            return np.asarray(parts[0] / parts[1])

    @cached_property
    def _float_terms(self) -> list[list[tuple[Monomial, float]]]:
        parts = self.numerator, self.denominator
        return [[(monomial, float(c)) for monomial, c in part.terms().items()] for part in parts]

    @override
    def __repr__(self) -> str:
        return ratio_text(self)


def simplest(number: Any) -> Any:
    """A constant `Ratio` as a `Fraction`, and anything else as it is."""
    return number.constant if isinstance(number, Ratio) and number.constant is not None else number


# As text

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _power_text(base: str, exponent: int) -> str:
    return base + (str(exponent).translate(_SUPERSCRIPTS) if exponent != 1 else "")


def polynomial_text(terms: Mapping[Monomial, Fraction]) -> str:
    """With the positive terms first."""
    text = ""
    for monomial, c in sorted(terms.items(), key=lambda term: term[1] < 0):
        parts = [_power_text(one.name, power) for one, power in monomial]
        term = "·".join([str(abs(c))] * (abs(c) != 1 or not parts) + parts)
        text += (f" {'−' if c < 0 else '+'} " if text else "−" * (c < 0)) + term
    return text or "0"


def signed_text(ratio: Ratio) -> tuple[bool, str]:
    """Whether it is written with a minus sign, and the rest, as a product of factors."""
    constant, factors = ratio.factors()
    factors.sort(key=lambda pair: pair[0].size)
    oriented = []
    for factor, exponent in factors:
        *_, lowest = factor.terms().values()
        # Parameters are mostly small and counters large, so 1 − v and k − 1 are the positive ones.
        if lowest < 0 and all(one.age == 0 for one in factor.used):
            factor, constant = -factor, constant * (-1) ** abs(exponent)
        oriented.append((factor.terms(), exponent))
    for i, (terms, exponent) in enumerate(oriented):
        if constant < 0 and exponent % 2 and min(terms.values()) < 0 < max(terms.values()):
            oriented[i], constant = ({m: -c for m, c in terms.items()}, exponent), -constant

    def product(number: int, sign: int) -> list[str]:
        parts = [
            _power_text(f"({polynomial_text(t)})" if len(t) > 1 else polynomial_text(t), sign * e)
            for t, e in oriented
            if sign * e > 0
        ]
        return [str(number)] * (number != 1) + parts

    text = "·".join(product(abs(constant.numerator), 1)) or "1"
    if below := product(constant.denominator, -1):
        text += f"/({'·'.join(below)})" if len(below) > 1 else f"/{below[0]}"
    return constant < 0, text


def ratio_text(ratio: Ratio) -> str:
    is_negative, text = signed_text(ratio)
    is_one_sum = text.startswith("(") and text.find(")") == len(text) - 1
    return "−" + text if is_negative else text[1:-1] if is_one_sum else text
