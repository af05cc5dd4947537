"""An oracle that sees a few terms of a long sum at a time."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.oracles.autodiff import ValueAndGradient
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.oracles.function import scalar
from quasiopt.framework.oracles.nested import TakesNested, on_vector, set_on_vector
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.utils.arrays import Array, Indices, as_numbers
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.trees import Layout
from quasiopt.framework.utils.validators import check_kind, count, is_callable


@frozen(eq=False)
class MiniBatchOracle(Oracle, TakesNested):
    """`fun(x, rows)` and `jac(x, rows)` on `batch` of `size` rows, drawn anew for each query.

    Each run replays the same seed. The values are estimates, so `run` returns the last iterate,
    and no guarantee applies.

    Attributes:
        fun: The mean of the terms with these row numbers.
        jac: Its gradient; or True, "jax" or "torch", as in `FunctionOracle`.
        size: The number of terms.
        batch: How many of them a query sees.
        seed: For the draws.
        like: An example of a nested variable, as in `FunctionOracle`.
        over: A set, or with `like` one for each part. It is kept as one set of the vector.
    """

    fun: Callable[[Any, Indices], Any] = field(validator=is_callable)
    jac: Any
    size: int = field(validator=count())
    batch: int = field(default=32, validator=count())
    seed: int = field(default=0, validator=count(0))
    like: Any = field(default=None, kw_only=True, repr=False)
    over: Any = field(default=None, kw_only=True)
    _layout: Layout | None = field(init=False, default=None, repr=False)
    _both: ValueAndGradient | None = field(init=False, default=None, repr=False)
    _rng: np.random.Generator = field(init=False, repr=False)
    is_sampled = True
    remembers = ("_rng",)

    def __attrs_post_init__(self) -> None:
        assign(self, "_rng", np.random.default_rng(self.seed))
        if self.like is not None:
            assign(self, "_layout", layout := Layout.of(self.like, "like"))
            assign(self, "over", set_on_vector(self.over, layout))
        elif self.over is not None:
            check_kind(self.over, "over", Projector)
        if self.jac is True or isinstance(self.jac, str):
            fun = self._on_vector(self.fun, "both" if self.jac is True else "value")
            assign(self, "_both", ValueAndGradient(fun, self.jac))
        elif not callable(self.jac):
            raise InputError(
                'MiniBatchOracle: jac must be callable, True, "jax" or "torch", got '
                + type(self.jac).__name__
            )

    @override
    def fresh(self) -> Self:
        twin = evolve(self)
        assign(twin, "_both", self._both and self._both.fresh())
        return twin

    @override
    def query(self, x: Array) -> Answer:
        rows = self._rng.choice(self.size, min(self.batch, self.size), replace=False)
        if self._both is not None:
            value, (gradient,) = self._both.computed(np.array(x, np.float64), rows)
            return Answer(scalar(value), gradient)
        value = self._value_on(x, rows)
        gradient = self._on_vector(self.jac, "gradient")(np.array(x), rows)
        return Answer(value, np.array(as_numbers(gradient), np.float64))

    def _value_on(self, x: Array, rows: Indices) -> float:
        if self._both is not None:
            return scalar(self._both.computed(np.array(x, np.float64), rows)[0])
        return scalar(self._on_vector(self.fun, "value")(np.array(x), rows))

    def _on_vector(self, function: Callable[..., Any], returns: str) -> Callable[..., Any]:
        return function if self._layout is None else on_vector(function, self._layout, returns)


def value_on_all_rows(oracle: MiniBatchOracle, x: Array) -> float:
    """The value that the oracle's answers estimate. It uses up no draw."""
    return oracle._value_on(x, np.arange(oracle.size))
