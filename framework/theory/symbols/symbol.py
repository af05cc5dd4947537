"""The object that a user's code gets in the place of an array or a float.

It is not a NumPy array, so every use of it comes here: the code cannot read a coordinate, the
dimension or a value without being detected. An operation has one of four outcomes. It gives another
symbol; it is a comparison, which the run decides; it gives a `Flaw`, which spreads like NaN; or it
raises `NeedsNumbers`.
"""

import math
import operator
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import partial, partialmethod
from numbers import Real
from types import SimpleNamespace
from typing import Any, NoReturn, Protocol

import numpy as np
from attrs import evolve
from typing_extensions import override

from quasiopt.framework.theory.symbols import arithmetic
from quasiopt.framework.theory.symbols.arithmetic import (
    NOT_LINEAR,
    ON_COORDINATES,
    ON_LENGTHS,
    EntrywiseProduct,
    Lengths,
    Nonlinear,
    NumberValue,
    Value,
    VectorValue,
    number,
)
from quasiopt.framework.theory.symbols.combinations import ZERO, Coefficient, Form, is_negative
from quasiopt.framework.theory.symbols.ratio import Ratio, simplest
from quasiopt.framework.theory.symbols.refusals import Flaw, NeedsNumbers, Place, is_asked_by_user
from quasiopt.framework.utils.arrays import Symbolic, SymbolicNumber

_MINUS_ONE, _HALF = Fraction(-1), Fraction(1, 2)
_ON_DIMENSION = "it depends on the number of variables, and so is not the same in any dimension"
_READS_DIMENSION = "it reads the number of variables; for a new array, np.zeros_like(x) would work"
_CONVERTS = (
    "it turns a symbol into plain numbers; without that conversion it would work. NumPy also"
    " converts a list of vectors, so add those by Python's `sum`"
)
_WRITES = "it turns a symbol into text; without that printing it would work"
# NumPy's functions and methods of these names read coordinates, whatever their arguments.
_BY_COORDINATE = frozenset(
    {"max", "min", "amax", "amin", "argmax", "argmin", "all", "round", "around", "sort", "argsort"}
    | {"where", "median", "std", "var", "prod", "cumsum", "allclose", "isclose", "count_nonzero"}
)


class Session(Protocol):
    """The run to which a symbol belongs."""

    lengths: Lengths
    dimension: "Symbol"
    is_over: bool

    def coefficient(self, number: Any, /) -> Coefficient:
        """What a number of the user's code stands for."""

    def without_lengths(self, values: list[Any]) -> list[Value] | None:
        """The same values with a variable for each length, if the run has such variables."""

    def quotient(self, a: Value, b: Value) -> Value | None:
        """a/b, if it depends on the problem and the analysis is told its value."""

    def is_positive(self, form: Form) -> bool:
        """Whether form > 0 on the path that is being followed."""

    def refuse(self, flaw: Flaw) -> NoReturn:
        """End the run, since its course depends on this."""

    def give_up(self, error: NeedsNumbers) -> NoReturn:
        """End the run, in a way that the user's own `except` cannot undo."""


class Symbol(Symbolic):
    """A vector or a number. Like an array, a vector can be updated in place and locked."""

    __slots__ = ("_base", "flags", "session", "value")

    def __init__(self, value: Value | Flaw, session: Session) -> None:
        self.value, self.session = value, session
        self._base: Symbol | None = None  # the array of which this is a slice
        self.flags = SimpleNamespace(writeable=True)

    # Arithmetic

    def _result(self, operation: Callable[..., Any], *operands: Any) -> "Symbol":
        try:
            values = [self._value_of(operand) for operand in operands]
            # Other flaws come first, since a run on numbers may get past one of the dimension.
            flaws = sorted((v for v in values if isinstance(v, Flaw)), key=lambda f: f.is_dimension)
            return Symbol(_located(flaws[0]) if flaws else operation(*values), self.session)
        except Nonlinear as error:
            if str(error) == ON_LENGTHS and (plain := self.session.without_lengths(values)):
                return self._result(operation, *(Symbol(one, self.session) for one in plain))
            return self._flawed(str(error))

    def _flawed(self, reason: str) -> "Symbol":
        flaw = self.value if isinstance(self.value, Flaw) else Flaw(reason, Place.of_caller())
        return Symbol(flaw, self.session)

    def _value_of(self, operand: Any) -> Value | Flaw:
        if isinstance(operand, Symbol):
            if operand.session is not self.session:
                raise Nonlinear("it uses something that it has kept from an earlier run")
            return operand.value
        if isinstance(operand, np.ndarray | np.bool_) and operand.size == 1:
            operand = operand.item()
        if isinstance(operand, Real) and not math.isfinite(operand):
            raise Nonlinear("it computes with an infinite number or NaN")
        if isinstance(operand, Real | SymbolicNumber):
            return number(self.session.coefficient(operand))
        if isinstance(operand, np.ndarray) and operand.dtype.kind in "fiub":
            raise Nonlinear(ON_COORDINATES)
        return self._needs_numbers(f"it combines a symbol with a {type(operand).__name__}")

    def __add__(self, other: Any) -> "Symbol":
        return self._result(arithmetic.add, self, other)

    def __mul__(self, other: Any) -> "Symbol":
        return self._result(arithmetic.multiply, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Symbol":
        return self * _MINUS_ONE

    def __pos__(self) -> "Symbol":
        return self.copy()

    def __sub__(self, other: Any) -> "Symbol":
        return self._result(_subtract, self, other)

    def __rsub__(self, other: Any) -> "Symbol":
        return self._result(_subtract, other, self)

    def __truediv__(self, other: Any) -> "Symbol":
        return self._result(self._divide, self, other)

    def __rtruediv__(self, other: Any) -> "Symbol":
        return self._result(self._divide, other, self)

    def _divide(self, a: Value, b: Value) -> Value:
        if (told := self.session.quotient(a, b)) is not None:
            return told
        return arithmetic.multiply(a, arithmetic.power(b, _MINUS_ONE, self.session.lengths))

    def __pow__(self, exponent: Any) -> "Symbol":
        def power(a: Value, b: Value) -> Value:
            constant = simplest(b.constant) if isinstance(b, NumberValue) else None
            if constant is None or isinstance(constant, Ratio):
                raise Nonlinear(NOT_LINEAR)
            return arithmetic.power(a, constant, self.session.lengths)

        return self._result(power, self, exponent)

    def __matmul__(self, other: Any) -> "Symbol":
        return self._result(arithmetic.inner_product, self, other)

    __rmatmul__ = dot = __matmul__

    def __abs__(self) -> "Symbol":
        if isinstance(value := self.value, NumberValue) and value.form.is_constant:
            return self * (-1 if is_negative(value.form.constant) else 1)
        return self._not_linear()

    def _not_linear(self, *_: Any, **__: Any) -> "Symbol":
        return self._flawed(NOT_LINEAR if isinstance(self.value, NumberValue) else ON_COORDINATES)

    __rpow__ = __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __round__ = _not_linear
    __and__ = __rand__ = __or__ = __ror__ = __invert__ = _not_linear

    # Updates in place

    def _assign(self, source: "Symbol") -> "Symbol":
        if isinstance(self.value, NumberValue):  # a float is replaced, and not changed
            return source
        if not self.flags.writeable:
            raise ValueError("assignment destination is read-only")
        self.value = source.value
        self._spoil_base()
        return self

    def _spoil_base(self) -> None:
        """A write to a slice changes some coordinates of the array that it was taken from."""
        if self._base is not None:
            self._base._assign(self._base._flawed(ON_COORDINATES))

    def _in_place(self, operation: Callable[..., "Symbol"], other: Any) -> "Symbol":
        if isinstance(self.value, Flaw):  # it may be a number, which others must not see change
            self._spoil_base()
            return operation(self, other)
        return self._assign(operation(self, other))

    __iadd__, __isub__ = (
        partialmethod(_in_place, operator.add),
        partialmethod(_in_place, operator.sub),
    )
    __imul__ = partialmethod(_in_place, operator.mul)
    __itruediv__ = partialmethod(_in_place, operator.truediv)
    __ipow__ = partialmethod(_in_place, operator.pow)
    __imod__ = __ifloordiv__ = partialmethod(_in_place, _not_linear)

    def __getitem__(self, index: Any) -> "Symbol":
        if _is_everything(index):
            return self
        part = self._flawed(ON_COORDINATES)
        part._base = None if isinstance(index, int) else self
        return part

    def __setitem__(self, index: Any, source: Any) -> None:
        zero = Symbol(VectorValue(ZERO), self.session)
        self._assign(zero + source if _is_everything(index) else self._flawed(ON_COORDINATES))

    def sort(self, *_: Any, **__: Any) -> None:
        self._assign(self._flawed(ON_COORDINATES))

    def fill(self, source: Any) -> None:
        self[...] = source

    # Comparisons

    def _exceeds(self, a: Any, b: Any, *, negated: bool = False) -> Any:
        """a > b, or with `negated` a ≤ b."""
        if a is b:
            return np.bool_(negated)
        for side, makes_a_greater in ((a, math.inf), (b, -math.inf)):
            if isinstance(side, float) and math.isinf(side):  # every symbol is finite
                return np.bool_((side == makes_a_greater) != negated)

        def sign(first: Value, second: Value) -> Value:
            return NumberValue(arithmetic.difference_in_sign(first, second, self.session.lengths))

        difference = self._result(sign, a, b)
        if not isinstance(difference.value, NumberValue):
            return difference
        return np.bool_(self.session.is_positive(difference.value.form) != negated)

    def __gt__(self, other: Any) -> Any:
        return self._exceeds(self, other)

    def __lt__(self, other: Any) -> Any:
        return self._exceeds(other, self)

    def __le__(self, other: Any) -> Any:
        return self._exceeds(self, other, negated=True)

    def __ge__(self, other: Any) -> Any:
        return self._exceeds(other, self, negated=True)

    @override
    def __eq__(self, other: Any) -> Any:
        if other is None or isinstance(other, str):
            return False
        at_most = self <= other
        return at_most if isinstance(at_most, Symbol) or not at_most else self >= other

    @override
    def __ne__(self, other: Any) -> Any:
        equal = self == other
        return equal if isinstance(equal, Symbol) else np.bool_(not equal)

    def __bool__(self) -> bool:
        unequal = self if isinstance(self.value, Flaw) else self != 0
        if not isinstance(unequal, Symbol):
            return bool(unequal)
        flaw = unequal.value
        assert isinstance(flaw, Flaw)
        if flaw.is_dimension:
            self._needs_numbers(_READS_DIMENSION)
        return self.session.refuse(flaw)

    # What an array has

    @property
    def shape(self) -> tuple[Any, ...]:
        return () if isinstance(self.value, NumberValue) else (self.session.dimension,)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> Any:
        return self.session.dimension if self.ndim else 1

    def setflags(self, write: bool) -> None:
        self.flags.writeable = write

    def copy(self, order: str = "C") -> "Symbol":
        return Symbol(self.value, self.session)

    __copy__ = flatten = copy

    def __deepcopy__(self, _: Any) -> "Symbol":
        return self.copy()

    def ravel(self) -> "Symbol":
        return self

    conj = conjugate = ravel
    T = real = property(ravel)

    def sum(self, axis: Any = None) -> "Symbol":
        if isinstance(self.value, EntrywiseProduct):
            return Symbol(self.value.total, self.session)
        return self if isinstance(self.value, NumberValue) else self._flawed(ON_COORDINATES)

    def mean(self, axis: Any = None) -> "Symbol":
        return self.sum() / self.size  # type: ignore[no-any-return]

    def any(self) -> Any:
        return (self @ self if self.ndim else self) != 0

    def clip(self, min: Any = None, max: Any = None, out: "Symbol | None" = None) -> "Symbol":
        sides = ((min, -math.inf), (max, math.inf))
        is_free = all(side is None or np.all(side == free) for side, free in sides)
        clipped = (
            self.copy() if is_free else self._flawed("it clips, which depends on the coordinates")
        )
        return clipped if out is None else out._assign(clipped)

    @override
    def is_same(self, other: object) -> bool:
        if not isinstance(other, Symbol):
            return False
        difference = (self - other).value
        return not isinstance(difference, Flaw) and arithmetic.is_zero(difference)

    # NumPy's functions

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if (
            method != "__call__"
            or options.pop("dtype", float) not in (float, np.float64)
            or options
        ):
            self._needs_numbers(f"it calls np.{ufunc.__name__} in a way that symbols do not have")
        first = inputs[0] if isinstance(inputs[0], Symbol) else self._wrapped(inputs[0])
        if (operation := _UFUNCS.get(ufunc.__name__)) is None:
            return self._into(out, self._not_linear())
        if ufunc.__name__ in _COMPARISONS and not isinstance(inputs[0], Symbol):
            return _COMPARISONS[ufunc.__name__](inputs[1], _plain(inputs[0]))
        return self._into(out, operation(first, *map(_plain, inputs[1:])))

    def _wrapped(self, constant: Any) -> "Symbol":
        return self._result(lambda value: value, constant)

    def _into(self, out: Any, result: Any) -> Any:
        if out is not None and not isinstance(out, Symbol):
            self._needs_numbers("it writes a symbol into an array; np.zeros_like(x) would take it")
        return result if out is None else out._assign(result)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        name = function.__name__
        if name in _BY_COORDINATE:
            return self._by_coordinate(name, *args[1:], **kwargs)
        try:
            is_known = name in _FUNCTIONS and (args[0] is self or name in _PRODUCTS)
            if is_known:
                return _FUNCTIONS[name](*args, **kwargs)
        except TypeError:  # an option that symbols do not have
            pass
        return self._needs_numbers(f"it calls np.{name} in a way that symbols do not have")

    def _by_coordinate(self, name: str, *args: Any, **options: Any) -> "Symbol":
        if "out" in options or (len(args) > 1 and name not in ("where", "isclose", "allclose")):
            self._needs_numbers(f"it lets np.{name} write into an array")
        return self._not_linear()

    # What needs real numbers

    @property  # type: ignore[misc]
    @override
    def __class__(self) -> type:
        """`isinstance` reads this before it answers no, where for an array it might answer yes."""
        self._hide_from_user("it asks for the type of a vector or a value")
        return Symbol

    @override
    def __hash__(self) -> int:
        self._hide_from_user("it uses a value as a key, or puts it in a set")
        return id(self)

    def _hide_from_user(self, what: str) -> None:
        """Our own code may ask this of a symbol. The user's could act on the answer."""
        if not self.session.is_over and is_asked_by_user(sys._getframe(2)):
            self._needs_numbers(what)

    def _needs_numbers(self, what: str = _CONVERTS, *_: Any, **__: Any) -> NoReturn:
        self.session.give_up(NeedsNumbers(what, Place.of_caller()))

    def __float__(self) -> float:
        if isinstance(self.value, NumberValue) and self.value.constant is not None:
            return float(self.value.constant)
        return self._needs_numbers(_CONVERTS)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """A number may be an entry of an array of objects, so that np.mean takes a list of them."""
        if not isinstance(self.value, NumberValue) or dtype not in (None, object):
            self._needs_numbers(_CONVERTS)
        return np.fromiter([self], object).reshape(())

    __int__ = __iter__ = __reduce_ex__ = partialmethod(_needs_numbers, _CONVERTS)
    __len__ = __index__ = partialmethod(_needs_numbers, _READS_DIMENSION)

    def __getattr__(self, name: str) -> Any:
        if name in _BY_COORDINATE:
            return partial(self._by_coordinate, name)
        if name == "dtype" and self.ndim:  # a number has none, like a float
            return np.dtype(np.float64)
        if name != "dtype" and not name.startswith("_") and hasattr(np.ndarray, name):
            self._needs_numbers(f"it uses `{name}`, which needs plain numbers")
        raise AttributeError(name)

    @override
    def __format__(self, _: str) -> str:
        self._hide_from_user(_WRITES)
        return "<symbol>"

    @override
    def __repr__(self) -> str:
        self._hide_from_user(_WRITES)
        return "<symbol>"


def dimension_of(session: Session) -> Symbol:
    return Symbol(Flaw(_ON_DIMENSION, Place("", 0), is_dimension=True), session)


def _located(flaw: Flaw) -> Flaw:
    """The dimension itself has no line. It gets that of the first computation with it."""
    return flaw if flaw.place.line else evolve(flaw, place=Place.of_caller())


def _subtract(a: Value, b: Value) -> Value:
    return arithmetic.add(a, arithmetic.multiply(b, number(_MINUS_ONE)))


def _is_everything(index: Any) -> bool:
    return index is ... or (isinstance(index, slice) and index == slice(None))


def _plain(operand: Any) -> Any:
    """NumPy hands a scalar over as an array of no dimensions."""
    return operand.item() if isinstance(operand, np.ndarray) and not operand.ndim else operand


def _norm(x: Symbol, ord: Any = None) -> Symbol:
    if not x.ndim:
        return abs(x)
    return (x @ x) ** _HALF if ord in (None, 2) else x._not_linear()


def _dot(a: Any, b: Any) -> Any:
    return a @ b if np.ndim(a) and np.ndim(b) else a * b


def _zeros_like(x: Symbol, dtype: Any = float) -> Symbol:
    if dtype not in (float, np.float64):
        raise TypeError
    return Symbol(VectorValue(ZERO) if x.ndim else number(Fraction(0)), x.session)


def _extreme(choose: Callable[[Any, Any], Any], a: Symbol, b: Any) -> Any:
    return a._not_linear() if a.ndim or np.ndim(b) else choose(a, b)


def _are_equal(a: Symbol, b: Any) -> Any:
    differs = (a - b).any()
    return differs if isinstance(differs, Symbol) else not differs


# Each comparison with its two sides exchanged.
_COMPARISONS = {
    "greater": operator.lt,
    "greater_equal": operator.le,
    "less": operator.gt,
    "less_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": operator.pos,
    "power": operator.pow,
    "absolute": abs,
    "matmul": operator.matmul,
    "vecdot": operator.matmul,
    "square": lambda x: x**2,
    "sqrt": lambda x: x**_HALF,
    "maximum": partial(_extreme, max),
    "minimum": partial(_extreme, min),
    "isfinite": lambda x: x if isinstance(x.value, Flaw) else np.True_,
    "isnan": lambda x: x if isinstance(x.value, Flaw) else np.False_,
    "isinf": lambda x: x if isinstance(x.value, Flaw) else np.False_,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
_PRODUCTS = dict.fromkeys(("dot", "vdot", "inner"), _dot)
_FUNCTIONS: dict[str, Callable[..., Any]] = _PRODUCTS | {
    "norm": _norm,
    "sum": Symbol.sum,
    "mean": Symbol.mean,
    "any": Symbol.any,
    "copy": Symbol.copy,
    "ravel": Symbol.ravel,
    "clip": lambda x, a_min=None, a_max=None, out=None: x.clip(a_min, a_max, out),
    "zeros_like": _zeros_like,
    "empty_like": lambda x: x._flawed("it reads an array that it has not filled"),
    "copyto": Symbol.fill,
    "array_equal": _are_equal,
    "shape": lambda x: x.shape,
    "ndim": lambda x: x.ndim,
    "size": lambda x: x.size,
    "iscomplexobj": lambda x: False,
}
