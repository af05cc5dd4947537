"""A sum over shards of data, which may lie on other machines."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle, in_shape_of
from quasiopt.framework.oracles.function import scalar
from quasiopt.framework.runtime.shards import Shards, place_shards
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError


class ShardedOracle(Oracle):
    """Σ fun(x, shard) over the shards, in their order, so that no executor changes the result.

    The function and each shard go to the workers once, at the first query. After that a step sends
    only x. On Dask a lost worker's shards are restored from the tasks that made them; shards that
    were scattered by hand have none, and their loss raises `SolverError`.

    Args:
        fun: A function of x and one shard, which returns the value and the gradient.
        shards: The data. A shard may be or hold Dask's futures, delayed objects and collections:
            `fun` gets their results.
        executor: Any `concurrent.futures` executor, or a Dask client. By default it is the client
            of such shards, or else the shards are computed in turn.

    Examples:
        >>> def loss(x, shard):
        ...     return np.sum((x - shard) ** 2), 2 * np.sum(x - shard, keepdims=True)
        >>> oracle = q.ShardedOracle(loss, [np.array([1.0, 2.0]), np.array([6.0])])
        >>> q.minimize(oracle, [0.0]).x.round(6)
        array([3.])
    """

    is_sampled = False
    remembers = ()

    def __init__(
        self, fun: Callable[[Array, Any], Any], shards: Iterable[Any], executor: Any = None
    ) -> None:
        if not callable(fun):
            raise InputError(f"fun must be callable, got {type(fun).__name__}")
        if not (listed := list(shards)):
            raise InputError("shards must not be empty")
        placed: Shards = place_shards(fun, listed, executor)
        self._map = placed.map  # a bound method, so that no search for parts enters the data

    @override
    def query(self, x: Array) -> Answer:
        point, value = np.array(x, np.float64), 0.0
        gradient = np.zeros(point.shape)
        for part in self._map(point):
            if not isinstance(part, tuple | list) or len(part) != 2:
                raise InputError("fun must return the value and the gradient of its shard")
            value += scalar(part[0])
            gradient += in_shape_of(part[1], point)
        return Answer(value, gradient)

    def __deepcopy__(self, _: Any) -> Self:
        return self
