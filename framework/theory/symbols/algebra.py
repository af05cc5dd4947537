"""Vectors and numbers known only by name, and exact arithmetic on them.

A `Vector` is a linear combination of named vectors. An `Expression` is a linear combination of
inner products, named numbers and 1. Comparing two expressions gives a `Relation`. Every
coefficient is a `Fraction`, or a `Ratio` in a theorem with parameters.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from numbers import Rational, Real
from typing import Any, NoReturn, TypeVar

from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.theory.symbols.ratio import Ratio
from quasiopt.framework.utils.arrays import SymbolicNumber
from quasiopt.framework.utils.errors import InputError

K = TypeVar("K")
Number = Fraction | float

_LARGEST_DENOMINATOR = 100_000  # of a fraction that a float is taken to stand for
_FLOAT_ERROR = 2e-14  # what some dozens of operations may leave on a float
_TYPED_DIGITS = 10  # a float this near to so short a decimal is a product or sum of typed ones
_DECIMAL_PLACES = 13  # of a computed coefficient; those after are rounding errors


def rational(number: Number) -> Fraction:
    """The fraction that a user's number stands for: 1/3 for 1/3, and 1/10 for 0.1.

    A formula in parameters gives a `Ratio`, which computes like a fraction.
    """
    given: Any = number
    if isinstance(given, SymbolicNumber):
        return given._exact()  # type: ignore[no-any-return]
    return given if isinstance(given, Ratio) else _fraction(number)  # type: ignore[return-value]


@lru_cache(maxsize=1024, typed=True)
def _fraction(number: Number) -> Fraction:
    if isinstance(number, Rational):
        return Fraction(int(number.numerator), int(number.denominator))
    simple = Fraction(float(number)).limit_denominator(_LARGEST_DENOMINATOR)
    is_simple = abs(simple - float(number)) <= _FLOAT_ERROR * abs(number)
    short = f"{float(number):.{_TYPED_DIGITS}g}"
    is_short = abs(float(short) - float(number)) <= 4 * math.ulp(number)
    return simple if is_simple else Fraction(short if is_short else repr(float(number)))


def rounded(number: float, places: int = _DECIMAL_PLACES) -> Fraction:
    """A computed coefficient as a simple fraction, or else as a decimal with so many places."""
    denominator = min(10 ** (places // 3), _LARGEST_DENOMINATOR)
    simple = Fraction(number).limit_denominator(denominator)
    if abs(simple - number) <= 10.0**-places / 2:
        return simple
    return round(Fraction(number), places)


def collect(terms: Iterable[tuple[K, Fraction]]) -> dict[K, Fraction]:
    """Add up the coefficients of like terms, and drop those that cancel."""
    total: dict[K, Fraction] = {}
    for key, coefficient in terms:
        total[key] = total[key] + coefficient if key in total else coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def _factor(number: Any) -> Fraction:
    if not isinstance(number, Real | Ratio | SymbolicNumber):
        raise InputError(
            "an inequality must be linear in the values and the inner products: multiply only by "
            "numbers, and write u @ v for an inner product and v**2 for a squared length"
        )
    return rational(number)  # type: ignore[arg-type]


@frozen(eq=False)
class Vector:
    """Σ coefficient·name. `u @ v` is an inner product, and `v**2` a squared length."""

    terms: Mapping[str, Fraction] = field(factory=dict)
    __array_ufunc__ = None  # so that a NumPy number leaves a product with it to us

    @classmethod
    def named(cls, name: str) -> "Vector":
        return cls({name: Fraction(1)})

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(collect([*self.terms.items(), *other.terms.items()]))

    def __sub__(self, other: "Vector") -> "Vector":
        return self + -other

    def __neg__(self) -> "Vector":
        return Vector({name: -c for name, c in self.terms.items()})

    def __mul__(self, number: Number) -> "Vector":
        factor = _factor(number)
        return Vector(collect((name, factor * c) for name, c in self.terms.items()))

    __rmul__ = __mul__

    def __truediv__(self, number: Number) -> "Vector":
        return self * (1 / _factor(number))

    def __matmul__(self, other: "Vector") -> "Expression":
        return Expression(products=((Fraction(1), self, other),))

    def __pow__(self, power: int) -> "Expression":
        if power != 2:
            raise InputError("the only power of a vector is v**2, its squared length")
        return self @ self

    def with_coefficients(self, change: Callable[[Any], Any]) -> "Vector":
        return Vector(collect((name, change(c)) for name, c in self.terms.items()))

    def substitute(self, vectors: Mapping[str, "Vector"]) -> "Vector":
        """This vector, with each name that is in `vectors` replaced."""
        terms: list[tuple[str, Fraction]] = []
        for name, factor in self.terms.items():
            if name in vectors:
                terms += [(inner, factor * c) for inner, c in vectors[name].terms.items()]
            else:
                terms.append((name, factor))
        return Vector(collect(terms))


@frozen(eq=False)
class Expression:
    """Σ c·⟨u, v⟩ + Σ c·number + constant. The products stay as they were written."""

    products: tuple[tuple[Fraction, Vector, Vector], ...] = ()
    numbers: Mapping[str, Fraction] = field(factory=dict)
    constant: Fraction = Fraction(0)
    __array_ufunc__ = None

    @classmethod
    def named(cls, name: str) -> "Expression":
        return cls(numbers={name: Fraction(1)})

    @classmethod
    def of(cls, value: "Expression | Number") -> "Expression":
        return value if isinstance(value, Expression) else cls(constant=_factor(value))

    def __add__(self, other: "Expression | Number") -> "Expression":
        other = Expression.of(other)
        numbers = collect([*self.numbers.items(), *other.numbers.items()])
        return Expression(self.products + other.products, numbers, self.constant + other.constant)

    __radd__ = __add__

    def __sub__(self, other: "Expression | Number") -> "Expression":
        return self + -other

    def __rsub__(self, other: Number) -> "Expression":
        return -self + other

    def __neg__(self) -> "Expression":
        return self * -1

    def __mul__(self, number: Number) -> "Expression":
        factor = _factor(number)
        if not factor:
            return Expression()
        products = tuple((factor * c, u, v) for c, u, v in self.products)
        numbers = {name: factor * c for name, c in self.numbers.items()}
        return Expression(products, numbers, factor * self.constant)

    __rmul__ = __mul__

    def __truediv__(self, number: Number) -> "Expression":
        return self * (1 / _factor(number))

    def __ge__(self, other: "Expression | Number") -> "Relation":
        return Relation(self, Expression.of(other))

    def __le__(self, other: "Expression | Number") -> "Relation":
        return Relation(Expression.of(other), self)

    @override
    def __eq__(self, other: Any) -> "Relation":  # type: ignore[override]
        return Relation(self, Expression.of(other), is_equation=True)

    __hash__ = object.__hash__

    @property
    def vector_names(self) -> list[str]:
        """The named vectors in it, in order of appearance."""
        return list({name: None for _, u, v in self.products for name in (*u.terms, *v.terms)})

    def substitute(self, vectors: Mapping[str, Vector]) -> "Expression":
        """This expression, with each named vector that is in `vectors` replaced."""
        products = [(c, u.substitute(vectors), v.substitute(vectors)) for c, u, v in self.products]
        nonzero = tuple((c, u, v) for c, u, v in products if u.terms and v.terms)
        return Expression(nonzero, self.numbers, self.constant)

    def with_coefficients(self, change: Callable[[Any], Any]) -> "Expression":
        """This expression, with `change` applied to each coefficient."""
        products = [
            (change(c), u.with_coefficients(change), v.with_coefficients(change))
            for c, u, v in self.products
        ]
        nonzero = tuple((c, u, v) for c, u, v in products if c and u.terms and v.terms)
        numbers = collect((name, change(c)) for name, c in self.numbers.items())
        return Expression(nonzero, numbers, change(self.constant))

    @property
    def coefficients(self) -> list[Any]:
        inner = [c for _, u, v in self.products for c in (*u.terms.values(), *v.terms.values())]
        return [*(c for c, _, _ in self.products), *inner, *self.numbers.values(), self.constant]

    def rename(self, names: Mapping[str, str | None]) -> "Expression":
        """This expression in other names. None stands for zero."""
        vectors = {old: Vector.named(new) if new else Vector() for old, new in names.items()}
        numbers = [(names.get(name, name), c) for name, c in self.numbers.items()]
        nonzero = collect((name, c) for name, c in numbers if name)
        return Expression(self.substitute(vectors).products, nonzero, self.constant)

    def expand(self) -> dict[tuple[str, ...], Fraction]:
        """The coefficient of each monomial: (u, v) is ⟨u, v⟩, (name,) a number, and () is 1."""
        terms: list[tuple[tuple[str, ...], Fraction]] = [((), self.constant)]
        terms += [((name,), c) for name, c in self.numbers.items()]
        for factor, u, v in self.products:
            for first, a in u.terms.items():
                scaled = factor * a
                terms += [(tuple(sorted((first, name))), scaled * b) for name, b in v.terms.items()]
        return collect(terms)


def total(expressions: Iterable[Expression]) -> Expression:
    return sum(expressions, Expression())


@frozen(eq=False)
class Relation:
    """larger ≥ smaller, or an equation between the two."""

    larger: Expression
    smaller: Expression
    is_equation: bool = False

    @property
    def slack(self) -> Expression:
        """larger − smaller, which the relation says is not negative, or is zero."""
        return self.larger - self.smaller

    def rename(self, names: Mapping[str, str | None]) -> "Relation":
        return Relation(self.larger.rename(names), self.smaller.rename(names), self.is_equation)

    def with_coefficients(self, change: Callable[[Any], Any]) -> "Relation":
        sides = (side.with_coefficients(change) for side in (self.larger, self.smaller))
        return Relation(*sides, self.is_equation)  # type: ignore[call-arg, arg-type]

    def __bool__(self) -> NoReturn:
        raise InputError("write each inequality by itself: a chain such as a <= b <= c loses one")
