"""Decorates a method of every subclass, so that users need not remember to."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def needs_no_hook(method: F) -> F:
    """Mark a method that `add_hook` must leave alone: it has a hook, or calls one that has."""
    method._needs_no_hook = True  # type: ignore[attr-defined]
    return method


def add_hook(cls: type, name: str, decorator: Callable[[Any], Any]) -> None:
    """Put `decorator` round the class's method of this name, its own or an inherited one."""
    method = inspect.getattr_static(cls, name, None)
    if not inspect.isfunction(method) or hasattr(method, "_needs_no_hook"):
        return
    if getattr(method, "__isabstractmethod__", False):
        return
    setattr(cls, name, needs_no_hook(functools.wraps(method)(decorator(method))))
    # attrs replaces a class by a copy with slots, and points `super()` at that copy in each
    # function that is an attribute of the class. So the wrapped function must stay one.
    setattr(cls, f"_{name}_without_hook", method)
