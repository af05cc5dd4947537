"""Variables that are held as nested dicts, lists and tuples of arrays, and their flat vector."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from attrs import frozen

from quasiopt.framework.utils.arrays import Array, as_array, as_numbers
from quasiopt.framework.utils.errors import InputError


@frozen(eq=False)
class Layout:
    """Where each array of a nested variable lies in one vector. A dict's keys go in sorted order.

    Attributes:
        container: An example of this level's dict, list or tuple; None for an array.
        children: The layout of each item, by key or position, in the vector's order.
        shape: The array's shape.
        size: The number of entries at this level and below.
    """

    container: Any
    children: dict[Any, "Layout"]
    shape: tuple[int, ...]
    size: int

    @staticmethod
    def of(variable: Any, name: str) -> "Layout":
        layout = _layout(variable, name)
        if not layout.size:
            raise InputError(f"{name} must not be empty")
        return layout

    def flatten(self, variable: Any, name: str = "the variable") -> Array:
        """A new vector of all the entries. They may be infinite or NaN."""
        return np.concatenate([np.zeros(0), *self._flat_arrays(variable, name)])

    def unflatten(self, x: Any) -> Any:
        """The nested variable, made of slices of x. That may be a JAX array or a tensor too."""
        if np.shape(x) != (self.size,):
            raise InputError(f"x has shape {tuple(np.shape(x))}, expected ({self.size},)")
        return self._nested(x, 0)

    def _nested(self, x: Any, begin: int) -> Any:
        if self.container is None:
            if not self.size and self.shape == ():
                return None
            return x[begin : begin + self.size].reshape(self.shape) if self.shape else x[begin]
        items = {}
        for key, child in self.children.items():
            items[key], begin = child._nested(x, begin), begin + child.size
        return _rebuilt(self.container, items.__getitem__)

    def _flat_arrays(self, variable: Any, name: str) -> Iterator[Array]:
        if self.container is not None:
            items = self.items_of(variable, name)
            if missing := [key for key in self.children if key not in items]:
                raise InputError(f"{name} lacks the part {missing[0]!r}")
            for key, child in self.children.items():
                yield from child._flat_arrays(items[key], f"{name}[{key!r}]")
        elif self.size:
            try:
                array = np.asarray(as_numbers(variable), np.float64)
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} must hold real numbers: {error}") from None
            if array.shape != self.shape and not array.size == self.size == 1:
                raise InputError(f"{name} has shape {array.shape}, expected {self.shape}")
            yield array.ravel()

    def items_of(self, given: Any, name: str) -> dict[Any, Any]:
        """The items of a container that should have the form of this level."""
        if isinstance(given, Mapping) and isinstance(self.container, Mapping):
            items = dict(given)
        elif isinstance(given, list | tuple) and isinstance(self.container, list | tuple):
            items = dict(enumerate(given))
        else:
            wanted = "an array" if self.container is None else type(self.container).__name__
            raise InputError(f"{name} is {type(given).__name__}, but the variable has {wanted}")
        if unknown := [key for key in items if key not in self.children]:
            known = list(self.children)
            raise InputError(f"{name} has the part {unknown[0]!r}, but the variable has {known}")
        return items


def is_nested(variable: Any) -> bool:
    """Whether it has a dict in it, or arrays of several shapes. Any other list is one array."""
    if isinstance(variable, Mapping):
        return True
    if not isinstance(variable, list | tuple) or _is_numbers(variable):
        return False
    if any(map(is_nested, variable)):
        return True
    return len({np.shape(as_numbers(item)) for item in variable}) > 1


def _is_numbers(variable: Any) -> bool:
    """A number, or a list or nested list of plain numbers."""
    if isinstance(variable, list):
        return bool(variable) and all(map(_is_numbers, variable))
    return isinstance(variable, int | float | np.number)


def _layout(variable: Any, name: str) -> Layout:
    if variable is None:
        return Layout(None, {}, (), 0)
    if isinstance(variable, Mapping):
        keys = sorted(variable, key=lambda key: (type(key).__name__, key))
    elif isinstance(variable, list | tuple) and not _is_numbers(variable):
        keys = list(range(len(variable)))
    else:
        shape = as_array(variable, name).shape
        return Layout(None, {}, shape, math.prod(shape))
    children = {key: _layout(variable[key], f"{name}[{key!r}]") for key in keys}
    example = _rebuilt(variable, lambda key: None)
    return Layout(example, children, (), sum(child.size for child in children.values()))


def _rebuilt(container: Any, item: Callable[[Any], Any]) -> Any:
    """A container of the same class and order, which holds `item(key)` under each key."""
    if isinstance(container, dict):
        twin = copy.copy(container)
        twin.update({key: item(key) for key in container})
        return twin
    if isinstance(container, Mapping):
        return type(container)({key: item(key) for key in container})  # type: ignore[call-arg]
    build = getattr(container, "_make", type(container))  # a named tuple has `_make`
    return build(map(item, range(len(container))))
