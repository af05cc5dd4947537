"""Reads what a container or an object holds, and copies it with some of that replaced."""

import copy
import functools
from collections import deque
from collections.abc import Callable
from types import MethodType
from typing import Any

import numpy as np

COLLECTIONS = (dict, list, tuple, set, frozenset, deque)
CONTAINERS = (*COLLECTIONS, np.ndarray, MethodType, functools.partial)
SCALARS = frozenset({int, float, bool, str, bytes, type(None), np.float64})

# assign(frozen, name, value) sets a field of a frozen object that is still being built.
assign: Callable[[object, str, object], None] = object.__setattr__


def attributes_of(holder: object) -> dict[str, Any]:
    """An object's own attributes, whether they are in slots or in its `__dict__`."""
    kind: type = type(holder)
    slots = {name: getattr(holder, name) for name in _slots(kind) if hasattr(holder, name)}
    return slots | getattr(holder, "__dict__", {})


def set_attributes(holder: object, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        assign(holder, name, value)


def items_of(holder: Any) -> dict[Any, Any]:
    """What a container or an object holds directly, by key, position or name."""
    if isinstance(holder, dict):
        return holder
    if isinstance(holder, COLLECTIONS):
        return dict(enumerate(holder))
    if isinstance(holder, np.ndarray):
        return dict(np.ndenumerate(holder)) if holder.dtype == object else {}
    if isinstance(holder, MethodType):
        return {"self": holder.__self__}
    if isinstance(holder, functools.partial):
        return {"func": holder.func, "args": holder.args, "keywords": holder.keywords}
    return attributes_of(holder)


def with_items(holder: Any, changes: dict[Any, Any]) -> Any:
    """A shallow copy with some of `items_of(holder)` replaced; with no changes, `holder` itself."""
    if not changes:
        return holder
    if isinstance(holder, dict | list | deque | np.ndarray):
        twin = copy.copy(holder)
        for key, item in changes.items():
            twin[key] = item
        return twin
    items = items_of(holder) | changes
    if isinstance(holder, COLLECTIONS):
        build = getattr(holder, "_make", type(holder))  # a named tuple has `_make`
        return build(items.values())
    if isinstance(holder, MethodType):
        return MethodType(holder.__func__, items["self"])
    if isinstance(holder, functools.partial):
        return functools.partial(items["func"], *items["args"], **items["keywords"])
    twin = copy.copy(holder)
    set_attributes(twin, changes)
    return twin


@functools.lru_cache(maxsize=1024)
def _slots(kind: type) -> tuple[str, ...]:
    names: list[str] = []
    for base in reversed(kind.__mro__):
        declared = vars(base).get("__slots__", ())
        names += [declared] if isinstance(declared, str) else declared
    return tuple(name for name in names if not name.startswith("__"))
