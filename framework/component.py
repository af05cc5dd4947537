"""What all the parts of a method share: each run gets its own copy of any memory."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from typing_extensions import override

# While a method is renewed: the run's version of each shared part, by the original's id.
_shared: ContextVar[dict[int, Any] | None] = ContextVar("shared", default=None)


class Component:
    """A part of a method, or a method made of parts."""

    def fresh(self) -> Self:
        """The object to use for one run: itself, unless it or one of its parts has memory.

        An oracle or a set with memory of its own overrides this to return a new copy.
        """
        parts = parts_of(self)
        with sharing():
            # Rules come last, so that one which refers to another part finds the run's version.
            order = sorted(parts, key=lambda name: isinstance(parts[name], Rule))
            renewed = {name: _renewed(parts[name]) for name in order}
        if all(renewed[name] is part for name, part in parts.items()):
            return self
        twin = copy.copy(self)
        for name, part in renewed.items():
            assign(twin, name, part)
        return twin


class Rule(Component):
    """A component that may remember things between calls: every run works on a deep copy."""

    @override
    def fresh(self) -> Self:
        """A deep copy. If it refers to the method's oracle or set, it gets the run's own."""
        return copy.deepcopy(self, dict(_shared.get() or {}))


class Memory(Component):
    """What a method must keep and change during a run, such as a hot-started solver.

    Hold it in a field of the method and fill it in `start`. Every run gets a blank one.
    """

    @override
    def fresh(self) -> Self:
        """A new object, made with no arguments."""
        return type(self)()


@contextmanager
def sharing() -> Iterator[dict[int, Any]]:
    """Within this context, a part that is held twice is renewed once. Rules are kept apart."""
    known = _shared.get()
    token = _shared.set(shared := {} if known is None else known)
    try:
        yield shared
    finally:
        _shared.reset(token)


def parts_of(component: object) -> dict[str, Any]:
    """The attributes of an attrs class or a plain one."""
    names = [field.name for field in getattr(type(component), "__attrs_attrs__", ())]
    return {name: getattr(component, name) for name in names} | getattr(component, "__dict__", {})


def _renewed(part: Any) -> Any:
    if isinstance(part, Rule | Memory):
        return part.fresh()
    if isinstance(part, Component):
        shared = _shared.get() or {}
        if id(part) not in shared:
            with sharing() as shared:
                shared[id(part)], shared[-id(part)] = part.fresh(), part  # alive, to keep its id
        return shared[id(part)]
    if type(part) in (tuple, list) and any(isinstance(item, Component) for item in part):
        return type(part)(_renewed(item) for item in part)
    return part


def assign(frozen: object, name: str, value: object) -> None:
    """Set a field of a frozen object that is still being built."""
    object.__setattr__(frozen, name, value)
