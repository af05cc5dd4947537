"""Validators and converters for attrs fields, whose errors name the argument."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import attrs
from numpy.typing import ArrayLike

from quasiopt.framework.utils.arrays import Array, SymbolicNumber, as_array
from quasiopt.framework.utils.errors import InputError

Bound = ArrayLike | Sequence[float | None] | None
_EXAMPLES = {
    "Oracle": "FunctionOracle(fun, jac)",
    "SaddleOracle": "FunctionSaddleOracle(fun)",
    "StepRule": "ConstantStep(v) or ArmijoStep()",
    "ExtrapolationRule": "ConstantExtrapolation(alpha) or NesterovExtrapolation()",
    "BlockExtrapolation": "BlockExtrapolation(x=rule, y=rule)",
    "Projector": "Box(lower, upper) or Ball()",
    "PotentialFunction": "ObjectiveValue() or SquaredDistance(point)",
}
Validator = Callable[[Any, "attrs.Attribute[Any]", Any], None]


def check_number(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> None:
    """Require a real number in an interval whose `ends` are written as in "[)"."""
    if isinstance(value, SymbolicNumber) and value._checked(low, high, ends) is not None:
        return
    inside = (
        isinstance(value, Real)
        and (low <= float(value) if ends[0] == "[" else low < float(value))
        and (float(value) <= high if ends[1] == "]" else float(value) < high)
    )
    if not inside:
        raise InputError(
            f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, got {value!r}"
        )


def check_count(value: Any, name: str, least: int = 1) -> None:
    """Require an integer of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, got {value!r}")


def check_kind(value: Any, name: str, kind: type) -> None:
    """Require an instance of `kind`."""
    if not isinstance(value, kind):
        got = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        wanted = kind.__name__ + _such_as(kind)
        raise InputError(f"{name} must be an instance of {wanted}, got {got}{_role(value)}")


def _such_as(kind: type) -> str:
    return f", such as {_EXAMPLES[kind.__name__]}" if kind.__name__ in _EXAMPLES else ""


def _role(value: Any) -> str:
    """Say which kind of component was given in the place of another."""
    roles = [base.__name__ for base in type(value).__mro__[1:] if base.__name__ in _EXAMPLES]
    return f" (of the kind {roles[0]})" if roles else ""


def check_choice(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Require one of a few values."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def _validator(check: Callable[..., None], *args: Any) -> Validator:
    def validate(owner: Any, attribute: "attrs.Attribute[Any]", value: Any) -> None:
        check(value, f"{type(owner).__name__}: {attribute.alias}", *args)

    return validate


def within(low: float, high: float, ends: str) -> Validator:
    return _validator(check_number, low, high, ends)


def count(least: int = 1) -> Validator:
    return _validator(check_count, least)


def instance(kind: type) -> Validator:
    return _validator(check_kind, kind)


def choice(*choices: Any) -> Validator:
    return _validator(check_choice, choices)


def optional(validator: Validator) -> Validator:
    return attrs.validators.optional(validator)


def is_callable(owner: Any, attribute: "attrs.Attribute[Any]", value: Any) -> None:
    if not callable(value):
        raise InputError(f"{attribute.alias} must be callable, got {type(value).__name__}")


finite = within(-math.inf, math.inf, "()")
positive = within(0, math.inf, "()")
non_negative = within(0, math.inf, "[)")


def as_bound(value: Bound, name: str, missing: float) -> Array:
    """A bound for all entries or for each. None, alone or in a list, stands for `missing`."""
    given: Any = missing if value is None else value
    if isinstance(value, list | tuple):
        given = [missing if entry is None else entry for entry in value]
    return as_array(given, name, infinite=True)


def lower_bound(value: Bound) -> Array:
    return as_bound(value, "lower", -math.inf)


def upper_bound(value: Bound) -> Array:
    return as_bound(value, "upper", math.inf)
