"""The number that a user's code gets in the place of a step size, a constant or a counter.

It is an exact formula in some variables. A comparison has an answer only if that is the same for
all their values, and anything else that would need the number itself is refused.
"""

import math
import operator
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from functools import partialmethod
from numbers import Number, Real
from typing import Any, NoReturn

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable, ratio_text
from quasiopt.framework.theory.symbols.refusals import (
    HasParameters,
    NotForAll,
    Place,
    is_asked_for_user,
)
from quasiopt.framework.utils.arrays import Symbolic, SymbolicNumber
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_number

_NAME = re.compile(r"[A-Za-zΑ-ω][A-Za-z0-9_Α-ω]{0,30}")
_RATIONAL = "Sums, products, quotients, whole powers and square roots would work"


@frozen(eq=False)
class Scope:
    """What the parameters stand for: all the points of a domain, or one value each.

    Attributes:
        refusals: Those that were raised, so that the user's own `except` cannot undo one.
        is_assuming: Whether a comparison is to be kept as a condition, and not decided.
    """

    domain: Domain = field(factory=Domain)
    values: Mapping[Variable, Fraction] | None = None
    refusals: list[NotForAll] = field(factory=list)
    is_assuming: bool = False


# A user's code compares its parameters by itself, so it cannot be handed their conditions.
_scope: ContextVar[Scope | None] = ContextVar("parameters", default=None)


@contextmanager
def within(scope: Scope) -> Iterator[Scope]:
    token = _scope.set(scope)
    try:
        yield scope
    finally:
        _scope.reset(token)
        if scope.refusals:
            raise scope.refusals.pop(0) from None


@contextmanager
def assuming() -> Iterator[None]:
    """For code that states hypotheses."""
    with within(evolve(_scope.get() or Scope(), is_assuming=True)):
        yield


def is_in_scope() -> bool:
    return _scope.get() is not None


def current_domain() -> Domain:
    return (_scope.get() or Scope()).domain


def refuse(reason: str, ratio: Ratio, turns_at: float = 0.0) -> NoReturn:
    error = NotForAll(reason, Place.of_caller(), any(one.age for one in ratio.used), turns_at)
    if (scope := _scope.get()) is None:
        raise HasParameters(f"{reason} ({Place.of_caller()})")
    scope.refusals[:] = scope.refusals or [error]
    raise error


def square_root(radicand: Ratio) -> Ratio:
    if (value := radicand.constant) is not None:
        if value < 0:
            raise ValueError("math domain error")
        root = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
        if root**2 == value:
            return Ratio.of(root)
    age = 1 + max((one.age for one in radicand.used), default=0)
    root_of = Ratio.of(Variable(f"√({radicand})", Fraction(0), age=age, radicand=radicand))
    if is_in_scope() and not current_domain().require(radicand):
        refuse(f"it takes the square root of {radicand}, which may be negative", radicand)
    return root_of


def power_of(base: Ratio, exponent: Any) -> Ratio:
    if isinstance(exponent, Ratio):
        exponent = exponent.constant
    if exponent is None or exponent.denominator > 2:
        refuse(f"it takes a power that is not a formula of the parameters. {_RATIONAL}", base)
    is_divisor = exponent < 0 and base and is_in_scope()
    if is_divisor and not current_domain().require_nonzero(base.numerator):
        refuse(f"it divides by {base}, which is not shown to keep its sign", base)
    return (base if exponent.denominator == 1 else square_root(base)) ** int(exponent.numerator)


def _last_zero(slack: Ratio) -> float:
    """If the formula depends on k alone, the last step at which it may change its sign."""
    if len(slack.used) != 1 or not slack.used[0].is_integer:
        return 0.0
    coefficients = [float(c) for c in slack.numerator.in_powers_of(slack.used[0])]
    return float(np.abs(np.roots(coefficients[::-1])).max(initial=0.0))


def _divide(a: Ratio, b: Ratio) -> Ratio:
    return a * power_of(b, Fraction(-1))


@frozen(eq=False, repr=False)
class Comparison:
    """slack > 0, slack ≥ 0, slack = 0 or slack ≠ 0. It can be assumed, or asked in an `if`."""

    slack: Ratio
    sign: str

    def assume_in(self, domain: Domain) -> None:
        if self.sign == "=":
            domain.assume_zero(self.slack)
        elif self.sign != "≠":
            domain.assume(self.slack, strict=self.sign == ">")
        elif not domain.require_nonzero(self.slack.numerator):
            raise InputError(f"cannot assume that {self}: prove each of its two sides by itself")

    def __bool__(self) -> bool:
        domain, slack = current_domain(), self.slack
        if self.sign in "=≠":
            if not domain.reduced(slack) or domain.shows(slack, True) or domain.shows(-slack, True):
                return bool(domain.reduced(slack)) == (self.sign == "≠")
        elif domain.shows(slack, strict=self.sign == ">"):
            return True
        elif domain.shows(-slack, strict=self.sign == "≥"):
            return False
        if any(one.age for one in slack.used):
            refuse(
                "this comparison may not have the same answer at every step",
                slack,
                _last_zero(slack),
            )
        if not is_in_scope():
            raise HasParameters(
                f"whether {self} depends on the parameters ({Place.of_caller()}). In `assume`, "
                "write each condition by itself, and not in a chain such as 0 <= v <= 1"
            )
        refuse(f"whether {self} depends on the parameters. Settle it in `assume`", slack)

    @override
    def __repr__(self) -> str:
        return f"{ratio_text(self.slack)} {self.sign} 0"


class Scalar(SymbolicNumber):
    """A formula in parameters, which computes like a float."""

    __slots__ = ("_formula",)

    def __init__(self, formula: Ratio) -> None:
        self._formula = formula

    @override
    def _exact(self) -> Any:
        """Its formula; or its value, if the parameters have values."""
        scope = _scope.get()
        if scope is None and self._formula.constant is None:
            self._needs_value("it has a parameter, which only `prove_descent` and `prove` take")
        if scope is None or scope.values is None:
            return self._formula
        return rational(value_at(self._formula, scope.values))

    def _value(self) -> float | None:
        scope = _scope.get()
        return None if scope is None or scope.values is None else float(self._exact())

    @override
    def _checked(self, low: float, high: float, ends: str) -> Any:
        if (value := self._value()) is not None:
            return value
        if not is_in_scope():  # the conditions in `assume` are not yet known
            return self
        for limit, sign, end in ((low, 1, ends[0]), (high, -1, ends[1])):
            if math.isfinite(limit):
                slack = sign * (self._formula - rational(limit))
                if not current_domain().require(slack, strict=end in "()"):
                    return None
        return self

    # Arithmetic and comparisons

    def _apply(self, operation: Callable[..., Any], other: Any, *, swap: bool = False) -> Any:
        if (value := self._value()) is not None:
            other = other._value() if isinstance(other, Scalar) else other
            return operation(other, value) if swap else operation(value, other)
        if isinstance(other, np.ndarray):
            if other.ndim:
                self._needs_value("it combines a parameter with an array of plain numbers")
            other = other.item()
        if isinstance(other, Real) and math.isinf(other) and operation in _COMPARISONS:
            return operation(other, 0) if swap else operation(0, other)
        if isinstance(other, Number | np.bool_) and not isinstance(other, Real):
            self._needs_value(f"it combines a formula with a {type(other).__name__}")
        if not isinstance(other, Scalar | Real):
            return NotImplemented
        own = other._formula if isinstance(other, Scalar) else Ratio.of(rational(other))  # type: ignore[arg-type]
        a, b = (own, self._formula) if swap else (self._formula, own)
        if operation in _COMPARISONS:
            sign, is_reversed = _COMPARISONS[operation]
            comparison = Comparison(b - a if is_reversed else a - b, sign)
            scope = _scope.get()
            return comparison if scope is None or scope.is_assuming else bool(comparison)
        exact: Callable[..., Ratio] = _EXACT.get(operation, operation)
        return Scalar(exact(a, b))

    __add__ = __radd__ = partialmethod(_apply, operator.add)
    __mul__ = __rmul__ = partialmethod(_apply, operator.mul)
    __sub__ = partialmethod(_apply, operator.sub)
    __rsub__ = partialmethod(_apply, operator.sub, swap=True)
    __truediv__ = partialmethod(_apply, operator.truediv)
    __rtruediv__ = partialmethod(_apply, operator.truediv, swap=True)
    __pow__ = partialmethod(_apply, operator.pow)
    __rpow__ = partialmethod(_apply, operator.pow, swap=True)
    __gt__, __ge__ = partialmethod(_apply, operator.gt), partialmethod(_apply, operator.ge)
    __lt__, __le__ = partialmethod(_apply, operator.lt), partialmethod(_apply, operator.le)
    __eq__ = partialmethod(_apply, operator.eq)
    __ne__ = partialmethod(_apply, operator.ne)

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self * 1

    def __abs__(self) -> Any:
        return self * 1 if self >= 0 else -self

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if self._value() is not None:
            plain = [one._value() if isinstance(one, Scalar) else one for one in inputs]
            return getattr(ufunc, method)(*plain, **options)
        if any(isinstance(one, Symbolic) and not isinstance(one, Scalar) for one in inputs):
            return NotImplemented
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            self._needs_value(f"it calls np.{ufunc.__name__} on a formula. {_RATIONAL}")
        if any(isinstance(one, np.ndarray) and one.ndim for one in inputs):
            self._needs_value("it combines a parameter with an array of plain numbers")
        return _UFUNCS[ufunc.__name__](*map(_item, inputs))

    @override
    def is_same(self, other: object) -> bool:
        return isinstance(other, Scalar) and self._formula == other._formula

    def __deepcopy__(self, _: Any) -> "Scalar":
        return self

    # What needs the number itself

    def _needs_value(self, what: str, *_: Any) -> NoReturn:
        refuse(what, self._formula)

    def __float__(self) -> float:
        if self._formula.constant is not None:
            return float(self._formula.constant)
        if (value := self._value()) is None:
            self._needs_value(f"it needs the number that {self._formula} stands for. {_RATIONAL}")
        return value

    __index__ = __int__ = __round__ = __floor__ = __ceil__ = __trunc__ = partialmethod(
        _needs_value, f"it rounds a formula, or counts or indexes by it. {_RATIONAL}"
    )
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __divmod__ = __and__ = partialmethod(
        _needs_value, f"it takes a remainder, or rounds a quotient. {_RATIONAL}"
    )

    __lshift__ = __rlshift__ = __rshift__ = __rrshift__ = __invert__ = __rdivmod__ = __mod__
    __or__ = __ror__ = __xor__ = __rxor__ = __rand__ = __mod__

    def __getattr__(self, name: str) -> Any:
        """An `AttributeError` could be caught, where a plain number would have raised none."""
        is_of_numbers = not name.startswith("_") and any(
            hasattr(kind, name) for kind in (int, np.float64, Fraction)
        )
        if is_of_numbers and is_asked_for_user(sys._getframe(1)):
            self._needs_value(f"it uses `{name}`, which needs a plain number")
        raise AttributeError(name)

    @property  # type: ignore[misc]
    @override
    def __class__(self) -> type:
        self._hide_from_user("it asks for the type of a number")
        return type(self)

    @override
    def __hash__(self) -> int:
        self._hide_from_user("it uses a number as a key, or puts it in a set")
        return hash(self._formula)

    @override
    def __repr__(self) -> str:
        self._hide_from_user("it turns a formula into text")
        return ratio_text(self._formula)

    @override
    def __format__(self, _: str) -> str:
        self._hide_from_user("it turns a formula into text")
        return ratio_text(self._formula)

    def _hide_from_user(self, what: str) -> None:
        """While a method is traced, its code could act on the answer."""
        if is_in_scope() and self._value() is None and is_asked_for_user(sys._getframe(2)):
            self._needs_value(what)


class Parameter(Scalar):
    """A number that a theorem is to hold for, whatever its value in a range.

    Use it wherever a method, a potential, a class or `noise` takes a number. It can be added,
    multiplied, divided, raised to a whole power and put under a square root. Comparing two
    formulas gives a condition for `assume`.

    The range includes its ends, except where the code or the proof would divide by zero, or a rule
    or class does not allow the value. The printed theorem has the exact conditions.

    Args:
        name: As the theorem is to print it. "k" is taken by the step's number.
        low: Its least value.
        high: Its greatest.

    Examples:
        >>> v, mu = theory.Parameter("v", 0), theory.Parameter("mu", 0, 1)
        >>> (1 - v * mu) ** 2
        (1 − mu·v)²
    """

    __slots__ = ()

    def __init__(self, name: str, low: float = -math.inf, high: float = math.inf) -> None:
        if not (isinstance(name, str) and _NAME.fullmatch(name)) or name == "k":
            raise InputError(f"a parameter's name must be one word, and not 'k', got {name!r}")
        if isinstance(low, Scalar) or isinstance(high, Scalar):
            raise InputError(f"the limits of {name} must be numbers: put any other in `assume`")
        check_number(low, f"{name}: low", ends="[)")
        check_number(high, f"{name}: high", float(low), ends="(]")
        least, greatest = (rational(end) if math.isfinite(end) else None for end in (low, high))
        super().__init__(Ratio.of(Variable(name, least, greatest)))


def value_at(formula: Ratio, values: Mapping[Variable, Fraction]) -> Any:
    known: dict[Variable, Any] = {}
    for one in formula.used:
        if one.radicand is not None:
            known[one] = rational(math.sqrt(value_at(one.radicand, values)))
        else:  # a parameter on which the claim does not depend may have any value
            ends = [end for end in (one.low, one.high) if end is not None]
            known[one] = values.get(one, sum(ends) / 2 if len(ends) == 2 else _beside(one))
    return formula.substitute(known).constant


def _beside(variable: Variable) -> Fraction:
    if variable.high is not None:
        return variable.high - 1
    return (variable.low or Fraction(0)) + 1


def _item(operand: Any) -> Any:
    return operand.item() if isinstance(operand, np.generic | np.ndarray) else operand


# The sign of each comparison's slack, and whether that is b − a.
_COMPARISONS: dict[Any, tuple[str, bool]] = {
    operator.gt: (">", False),
    operator.ge: ("≥", False),
    operator.lt: (">", True),
    operator.le: ("≥", True),
    operator.eq: ("=", False),
    operator.ne: ("≠", False),
}
_EXACT: dict[Any, Callable[..., Ratio]] = {operator.truediv: _divide, operator.pow: power_of}
_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "absolute": abs,
    "sqrt": lambda x: x**0.5,
    "square": lambda x: x * x,
    "maximum": max,
    "minimum": min,
    "isfinite": lambda x: True,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
