"""Arithmetic on the values that symbols can hold. What has no such result raises `Nonlinear`.

A value may be multiplied by powers of lengths. That is how ‖g‖ and g/‖g‖ are represented, and it
lets a length be compared with a number, or cancel against itself.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from attrs import evolve, field, frozen

from quasiopt.framework.theory.symbols.combinations import (
    Coefficient,
    Combination,
    Form,
    coefficient,
    is_negative,
    magnitude,
)
from quasiopt.framework.theory.symbols.parameter import power_of
from quasiopt.framework.theory.symbols.ratio import Ratio

ON_VALUES = "a coefficient depends on the problem's values, lengths or angles"
ON_COORDINATES = "it depends on the coordinates of a vector, or adds a constant to them"
ON_LENGTHS = "it adds terms that are multiplied or divided by different lengths"
NOT_LINEAR = "a number depends on values or inner products in a way that is not linear"


class Nonlinear(Exception):
    """The result is none of the values below. The message says why."""


@frozen(eq=False)
class Length:
    """‖vector‖; or with no vector, the positive length of a quasi-subgradient, which is unknown."""

    vector: Combination | None


Powers = Mapping[Length, int]


@frozen(eq=False)
class VectorValue:
    """combination × Π length^power."""

    combination: Combination
    powers: Powers = field(factory=dict)


@frozen(eq=False)
class NumberValue:
    """form × Π length^power."""

    form: Form
    powers: Powers = field(factory=dict)

    @property
    def constant(self) -> Coefficient | None:
        return self.form.constant if self.form.is_constant and not self.powers else None


@frozen(eq=False)
class EntrywiseProduct:
    """An array such as x * y, of which only the sum is known."""

    total: NumberValue


Value = VectorValue | NumberValue | EntrywiseProduct


class Lengths:
    """Gives all multiples of a vector the same `Length`.

    Attributes:
        units: The vectors that are known to have length 1.
    """

    def __init__(self) -> None:
        self.units: list[Combination] = []
        self._known: list[Length] = []

    def of(self, vector: Combination) -> NumberValue:
        if not vector:
            return number(Fraction(0))
        for unit in self.units:
            if (factor := vector.multiple_of(unit)) is not None:
                return number(magnitude(factor))
        for length in self._known:
            if length.vector and (factor := vector.multiple_of(length.vector)) is not None:
                return NumberValue(Form(constant=magnitude(factor)), {length: 1})
        self._known.append(Length(vector))
        return self.of(vector)

    def factored(self, value: NumberValue) -> NumberValue:
        """The same number as a constant times powers of lengths. Only a square can be made so."""
        form = value.form
        if form.is_constant:
            return value
        if len(form.products) == 1 and not (form.values or form.constant):
            c, u, v = form.products[0]
            if (factor := u.multiple_of(v)) is not None:
                length = self.of(v)
                powers = _product(value.powers, _product(length.powers, length.powers))
                return NumberValue(Form(constant=c * factor * length.form.constant**2), powers)
        raise Nonlinear(NOT_LINEAR)


def number(constant: Coefficient) -> NumberValue:
    return NumberValue(Form(constant=constant))


def is_zero(value: Value) -> bool:
    if isinstance(value, NumberValue):
        return value.form.is_constant and not value.form.constant
    return not value.combination if isinstance(value, VectorValue) else is_zero(value.total)


def add(a: Value, b: Value) -> Value:
    if type(a) is not type(b):
        array, other = (b, a) if isinstance(a, NumberValue) else (a, b)
        if is_zero(other):
            return array
        raise Nonlinear(ON_COORDINATES)
    if is_zero(a) or is_zero(b):
        return b if is_zero(a) else a
    if isinstance(a, EntrywiseProduct) and isinstance(b, EntrywiseProduct):
        return EntrywiseProduct(_as_number(add(a.total, b.total)))
    assert not isinstance(a, EntrywiseProduct)
    assert not isinstance(b, EntrywiseProduct)
    if a.powers != b.powers:
        raise Nonlinear(ON_LENGTHS)
    if isinstance(a, VectorValue) and isinstance(b, VectorValue):
        return VectorValue(a.combination + b.combination, a.powers)
    return NumberValue(_as_number(a).form + _as_number(b).form, a.powers)


def multiply(a: Value, b: Value) -> Value:
    if isinstance(a, VectorValue) and isinstance(b, VectorValue):
        return EntrywiseProduct(inner_product(a, b))
    if not (isinstance(b, NumberValue) and b.form.is_constant):
        a, b = b, a
    if not (isinstance(b, NumberValue) and b.form.is_constant):
        if is_zero(a) and isinstance(a, VectorValue) and isinstance(b, NumberValue):
            return a
        kinds = {type(a), type(b)}
        raise Nonlinear(NOT_LINEAR if kinds == {NumberValue} else ON_VALUES)
    if isinstance(a, EntrywiseProduct):
        return EntrywiseProduct(_as_number(multiply(a.total, b)))
    powers = _product(a.powers, b.powers)
    if isinstance(a, VectorValue):
        combination = a.combination * b.form.constant
        return VectorValue(combination, powers if combination else {})
    return _simplified(NumberValue(a.form * b.form.constant, powers))


def inner_product(a: Value, b: Value) -> NumberValue:
    if not (isinstance(a, VectorValue) and isinstance(b, VectorValue)):
        raise Nonlinear(ON_COORDINATES)
    form = Form.product(a.combination, b.combination)
    return _simplified(NumberValue(form, _product(a.powers, b.powers)))


def power(a: Value, exponent: Coefficient, lengths: Lengths) -> Value:
    if exponent == 1:
        return a
    if not isinstance(a, NumberValue):
        if exponent == 2 and isinstance(a, VectorValue):
            return multiply(a, a)
        raise Nonlinear(ON_COORDINATES)
    a = lengths.factored(a)
    powers = {length: p * exponent for length, p in a.powers.items()}
    base = a.form.constant
    if any(p % 1 for p in powers.values()) or (exponent % 1 and is_negative(base)):
        raise Nonlinear(NOT_LINEAR)
    if not base and exponent < 0:
        raise Nonlinear("it divides by zero")
    constant: Any
    if isinstance(base, Ratio):
        constant = power_of(base, exponent)
    else:
        constant = coefficient(math.pow(base, exponent)) if exponent % 1 else base ** int(exponent)
    whole = {length: int(p) for length, p in powers.items() if p}
    return _simplified(NumberValue(Form(constant=constant), whole))


def difference_in_sign(a: Value, b: Value, lengths: Lengths) -> Form:
    """A form that is positive, zero or negative exactly when a − b is."""
    if not (isinstance(a, NumberValue) and isinstance(b, NumberValue)):
        raise Nonlinear(ON_COORDINATES)
    # Clear the denominators, which are taken not to be zero. An unknown length is positive too.
    cleared = {}
    for length in {*a.powers, *b.powers}:
        least = min(side.powers.get(length, 0) for side in (a, b) if not is_zero(side))
        if least < 0 or length.vector is None:
            cleared[length] = -least
    a, b = (_simplified(evolve(side, powers=_product(side.powers, cleared))) for side in (a, b))
    if not (a.powers or b.powers):
        return a.form - b.form
    if not (a.form.is_constant and b.form.is_constant):
        raise Nonlinear(ON_LENGTHS)
    # Both are multiples of lengths. Compare their signed squares, since t·|t| is increasing.
    signed_squares = [
        _as_number(multiply(power(side, Fraction(2), lengths), number(_sign(side.form.constant))))
        for side in (a, b)
    ]
    if any(square.powers for square in signed_squares):
        raise Nonlinear(ON_VALUES)
    return signed_squares[0].form - signed_squares[1].form


def _sign(constant: Coefficient) -> Fraction:
    return Fraction(-1 if is_negative(constant) else 1)


def _product(first: Powers, second: Powers) -> Powers:
    powers = {length: first.get(length, 0) + second.get(length, 0) for length in {*first, *second}}
    return {length: p for length, p in powers.items() if p}


def _simplified(value: NumberValue) -> NumberValue:
    """Write c·‖v‖² as an inner product, and cancel it against a division by ‖v‖²."""
    form = value.form
    if is_zero(value):
        return NumberValue(form)
    if len(value.powers) != 1:
        return value
    ((length, exponent),) = value.powers.items()
    if length.vector is None:
        return value
    square = Form.product(length.vector, length.vector)
    if exponent == 2 and form.is_constant:
        return NumberValue(square * form.constant)
    if exponent == -2 and len(form.products) == 1 and not (form.values or form.constant):
        c, u, v = form.products[0]
        first, second = u.multiple_of(length.vector), v.multiple_of(length.vector)
        if first is not None and second is not None:
            return number(c * first * second)
    return value


def _as_number(value: Value) -> NumberValue:
    assert isinstance(value, NumberValue)
    return value
