"""Functions and sets of a nested variable, as functions and sets of its flat vector."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from quasiopt.framework.sets.base import Projector, check_set
from quasiopt.framework.sets.composite import Product
from quasiopt.framework.sets.flat import flat_set
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.trees import Layout

Function = Callable[..., Any]


class TakesNested:
    """The conversions of an oracle that was given `like`."""

    _layout: Layout | None

    def flatten(self, variable: Any) -> Array:
        """The vector that methods work on, from a variable with the structure of `like`."""
        return self._known_layout().flatten(variable)

    def unflatten(self, x: Array) -> Any:
        """A new variable with the structure of `like`, from such a vector."""
        return self._known_layout().unflatten(np.array(x, np.float64))

    def _known_layout(self) -> Layout:
        if self._layout is None:
            raise InputError("this oracle does not know its variable's structure: give it `like`")
        return self._layout


def on_vector(fun: Function, layout: Layout, returns: str = "value") -> Function:
    """`fun` as a function of the vector. It `returns` a "value", a "gradient" or "both"."""
    if getattr(fun, "func", None) is _call:  # as when an oracle is copied by `attrs.evolve`
        return fun
    return partial(_call, fun, layout, returns)


def _call(fun: Function, layout: Layout, returns: str, x: Any, *others: Any) -> Any:
    output = fun(layout.unflatten(x), *others)
    if returns == "gradient":
        return layout.flatten(output, "the gradient")
    if returns == "both" and isinstance(output, tuple | list) and len(output) == 2:
        return output[0], layout.flatten(output[1], "the gradient")
    return output


def set_on_vector(over: Any, layout: Layout, name: str = "over") -> Projector:
    """One set from a set for each part. A part that is left out, or has None, is free.

    A set that stands for several arrays at once holds their entries, end to end.
    """
    factors = [factor for factor in _factors(over, layout, name) if factor[1]]
    if len(factors) == 1:
        return factors[0][0]
    product = Product(*factors)
    if all(type(region) is Box for region, _ in factors):  # solvers have short cuts for a box
        return Box(*product.bounds(layout.size))
    return product


def _factors(over: Any, layout: Layout, name: str) -> Iterator[tuple[Projector, int]]:
    if over is None:
        yield Box(), layout.size
    elif isinstance(over, Projector) or layout.container is None:
        check_set(over, name)
        try:
            over.bounds(layout.size)
        except InputError as error:
            raise InputError(f"{name} does not fit its part of the variable: {error}") from None
        yield flat_set(over, layout.shape or (layout.size,)), layout.size
    else:
        items = layout.items_of(over, name)
        for key, child in layout.children.items():
            yield from _factors(items.get(key), child, f"{name}[{key!r}]")
