"""Finds the parts of a component: those in its attributes, directly or in containers."""

from collections.abc import Callable, Iterator
from typing import Any

from quasiopt.framework import compatibility
from quasiopt.framework.declarations import declares_memory
from quasiopt.framework.utils.parts import COLLECTIONS, CONTAINERS, SCALARS, items_of, with_items

_DEEPEST = 12  # levels of containers; the limit also ends the search in a list that holds itself
_LONGEST = 1000  # a longer container holds data, and its items are not opened in their turn


def find_all(holder: Any, kind: Any) -> Iterator[Any]:
    """Each instance of `kind` that `holder` holds. They are not opened."""
    return (part for _, part in find_by_key(holder, kind))


def find_by_key(holder: Any, kind: Any) -> Iterator[tuple[Any, Any]]:
    """The same, each with the attribute or key of `holder` under which it lies."""
    return _found(holder, kind, _DEEPEST, _is_declared(holder))


def replace_all(holder: Any, kind: Any, replace: Callable[[Any], Any]) -> Any:
    """`holder` with `replace(part)` for each part that `find_all` finds.

    Only what lies on the way to a changed part is copied.
    """
    return _replaced(holder, kind, replace, _DEEPEST, _is_declared(holder))


def _is_declared(holder: object) -> bool:
    kind: type = type(holder)
    return declares_memory(kind)


def _found(holder: Any, kind: Any, depth: int, is_declared: bool) -> Iterator[tuple[Any, Any]]:
    for key, item in _items(holder).items():
        if isinstance(item, kind):
            yield key, item
        elif inner_depth := _depth_inside(item, holder, depth, is_declared):
            inside = _found(item, kind, inner_depth, is_declared and not callable(item))
            yield from ((key, part) for _, part in inside)


def _replaced(
    holder: Any, kind: Any, replace: Callable[[Any], Any], depth: int, is_declared: bool
) -> Any:
    changes = {}
    for key, item in _items(holder).items():
        new = item
        if isinstance(item, kind):
            new = replace(item)
        elif inner_depth := _depth_inside(item, holder, depth, is_declared):
            new = _replaced(item, kind, replace, inner_depth, is_declared and not callable(item))
        if new is not item:
            changes[key] = new
    return with_items(holder, changes)


def _items(holder: Any) -> dict[Any, Any]:
    if isinstance(holder, CONTAINERS):
        return items_of(holder)
    return compatibility.parts_in_class_body(holder) | items_of(holder)


def _depth_inside(item: Any, holder: Any, depth: int, is_declared: bool) -> int:
    """How many more levels may be opened inside `item`; 0 if it is to stay closed."""
    if type(item) in SCALARS or (isinstance(holder, COLLECTIONS) and len(holder) > _LONGEST):
        return 0
    if isinstance(item, CONTAINERS):
        return depth - 1
    # A declaration does not cover the functions that a user passes in, as to `FunctionOracle`.
    if is_declared and not callable(item) and not hasattr(item, "fresh"):
        return 0
    return compatibility.depth_inside_object(item, depth)
