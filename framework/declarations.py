"""Reads what a component's class declares about itself."""

import functools
from typing import Any, TypeVar

from quasiopt.framework.utils.errors import warn

T = TypeVar("T")


def _names(kind: type, declaration: str) -> tuple[str, ...] | None:
    """The declaration in this class's own body. Anything but a tuple of names is not one."""
    names = vars(kind).get(declaration)
    is_declaration = isinstance(names, tuple) and all(isinstance(name, str) for name in names)
    return names if is_declaration else None


@functools.lru_cache(maxsize=1024)
def declares_memory(kind: type) -> bool:
    """Whether it has `remembers` in its own body: a parent cannot know what a subclass adds."""
    names = _names(kind, "remembers")
    if names is None and isinstance(vars(kind).get("remembers"), str | list | set):
        warn(
            f"{kind.__name__}.remembers is not read as a declaration: that must be a tuple of "
            'names, such as ("total",)'
        )
    return names is not None


@functools.lru_cache(maxsize=1024)
def remembered(kind: type) -> tuple[str, ...]:
    """The attributes that the class and its parents name in `remembers`."""
    names = (name for base in kind.__mro__ for name in _names(base, "remembers") or ())
    return tuple(dict.fromkeys(names))


def may_remember(rule: object) -> bool:
    """False only for a rule that declares that it remembers nothing."""
    kind: type = type(rule)
    return not declares_memory(kind) or bool(remembered(kind))


@functools.lru_cache(maxsize=256)
def offered(kind: type) -> tuple[str, ...] | None:
    """A projector's `offers`; None if it has a `prox` or a `penalty` that this does not cover."""
    for base in kind.__mro__:
        if (names := _names(base, "offers")) is not None:
            return names
        if "prox" in vars(base) or "penalty" in vars(base):
            break
    return None


class _HoldsFor:
    """The descriptor behind `unless_overridden`. It chooses once for each class."""

    def __init__(self, value: Any, methods: tuple[str, ...]) -> None:
        self._value, self._methods = value, methods
        self._chosen = functools.lru_cache(maxsize=256)(self._choose)

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    def __get__(self, instance: object, kind: type) -> Any:
        value = self._chosen(kind)
        return value if isinstance(value, bool) else value.__get__(instance, kind)

    def _choose(self, kind: type) -> Any:
        holders = [vars(base)[self._name] for base in kind.__mro__ if self._name in vars(base)]
        is_asked_by_super = holders[0] is not self
        # For a method that a stock subclass supplies, that subclass has the same meaning in mind.
        definers = [next(b for b in kind.__mro__ if name in vars(b)) for name in self._methods]
        if is_asked_by_super or all(map(is_stock, definers)):
            return self._value
        return holders[-1]


def unless_overridden(value: T, *methods: str) -> T:
    """A method, property or flag of a stock class that holds only for its own `methods`.

    A subclass that replaces one of them gets the abstract class's default instead.
    """
    return _HoldsFor(value, methods)  # type: ignore[return-value]


def is_stock(kind: type) -> bool:
    return kind.__module__.startswith("quasiopt.")
