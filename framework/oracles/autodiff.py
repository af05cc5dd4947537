"""Gradients that come with the value: from the user's function, from JAX or from PyTorch."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from typing_extensions import override

from quasiopt.framework.component import Component
from quasiopt.framework.oracles.by_jax import ByJax
from quasiopt.framework.oracles.by_torch import ByTorch
from quasiopt.framework.utils.arrays import Array, as_numbers
from quasiopt.framework.utils.errors import InputError

Function = Callable[..., Any]
Both = tuple[Any, Sequence[Array]]  # a value, and its gradient in each block of variables

LIBRARIES: dict[str, Callable[..., Callable[..., Both]]] = {"jax": ByJax, "torch": ByTorch}


class ValueAndGradient(Component):
    """One function that gives both, as two.

    A run's copy calls it once for both at one point, and JAX compiles it anew for that run. The
    original keeps nothing, because the data that the function reads may change between runs.

    Args:
        fun: A function of `blocks` arrays, and perhaps of more arguments that are held fixed.
        how: True if it returns the value and the gradient, or the library that it is written in.
        blocks: 1, or 2 for a saddle function.
    """

    remembers = ("_last",)

    def __init__(self, fun: Function, how: str | bool, blocks: int = 1) -> None:
        if how is not True and how not in LIBRARIES:
            raise InputError(f'jac must be callable, True, "jax" or "torch", got {how!r}')
        self._fun, self._how, self._blocks = fun, how, blocks
        self._prepare(is_for_a_run=False)

    def _prepare(self, is_for_a_run: bool) -> None:
        self._is_for_a_run = is_for_a_run
        self._last: tuple[list[Array], Both] | None = None
        library = LIBRARIES.get(str(self._how))
        self._library: Callable[..., Both] | None = None
        if library is not None:
            self._library = library(self._fun, self._blocks, is_for_a_run)

    @override
    def fresh(self) -> Self:
        twin = super().fresh()
        twin._prepare(is_for_a_run=True)
        return twin

    def value(self, *point: Array) -> Any:
        return self.at(*point)[0]

    def gradient(self, *point: Array) -> Array:
        return self.at(*point)[1][0]

    def second_gradient(self, *point: Array) -> Array:
        return self.at(*point)[1][1]

    def at(self, *point: Array) -> Both:
        last = self._last  # read once, since another thread may replace it
        if last is None or not all(map(np.array_equal, last[0], point)):
            last = [np.array(block) for block in point], self.computed(*point)
            if self._is_for_a_run:
                self._last = last
        return last[1]

    def computed(self, *arguments: Any) -> Both:
        if self._library is not None:
            return self._library(*arguments)
        both = self._fun(*arguments)
        if not isinstance(both, tuple | list) or len(both) != 1 + self._blocks:
            raise InputError("with jac=True, fun must return the value and the gradient")
        value, *gradients = map(as_numbers, both)
        return np.array(value), [np.array(gradient, np.float64) for gradient in gradients]

    @override
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_library": None}  # compiled code stays behind

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare(self._is_for_a_run)
        self._last = state["_last"]
