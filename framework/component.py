"""What all the parts of a method share: each run gets its own copy of any memory."""

import copy
from typing import Any, Self


class Component:
    """A part of a method, or a method made of parts."""

    def fresh(self) -> Self:
        """The object to use for one run: itself, unless it or one of its parts has memory."""
        names = [field.name for field in getattr(type(self), "__attrs_attrs__", ())]
        parts = {name: getattr(self, name) for name in names} | getattr(self, "__dict__", {})
        renewed = {name: _renewed(part) for name, part in parts.items()}
        if all(renewed[name] is part for name, part in parts.items()):
            return self
        twin = copy.copy(self)
        for name, part in renewed.items():
            assign(twin, name, part)
        return twin


class Rule(Component):
    """A component that may remember things between calls: every run works on a deep copy."""

    def fresh(self) -> Self:
        """A deep copy, so that what one run remembers never reaches the next."""
        return copy.deepcopy(self)


class Memory(Component):
    """What a method must keep and change during a run, such as a hot-started solver.

    Hold it in a field of the method and fill it in `start`. Every run gets a blank one.
    """

    def fresh(self) -> Self:
        """A new object, made with no arguments."""
        return type(self)()


def _renewed(part: Any) -> Any:
    if isinstance(part, Component):
        return part.fresh()
    if type(part) in (tuple, list) and any(isinstance(item, Component) for item in part):
        return type(part)(_renewed(item) for item in part)
    return part


def assign(frozen: object, name: str, value: object) -> None:
    """Set a field of a frozen object that is still being built."""
    object.__setattr__(frozen, name, value)
