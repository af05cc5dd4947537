"""Keeps shards of data with the workers of an executor, and maps a function over them."""

import dataclasses
import functools
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import suppress
from pathlib import Path
from typing import Any

from typing_extensions import override

from quasiopt.framework.runtime.parallel import check_executor, pickled
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import SolverError
from quasiopt.framework.utils.parts import items_of


def _call(fun: Callable[[Array, Any], Any], x: Array, shard: Any) -> Any:
    return fun(x.copy(), shard)


class Shards:
    """In this process: in turn, or on threads."""

    def __init__(self, fun: Callable[[Array, Any], Any], shards: list[Any], executor: Any) -> None:
        self._fun, self._shards, self._executor = fun, shards, executor

    def map(self, x: Array) -> Iterator[Any]:
        """fun(x, shard) for each shard, in order."""
        if self._executor is None:
            return (_call(self._fun, x, shard) for shard in self._shards)
        pending = [self._executor.submit(_call, self._fun, x, shard) for shard in self._shards]
        return (future.result() for future in pending)


_loaded: dict[Path, Any] = {}  # in a worker process: what it has read


def _call_from_disk(fun: Path, x: Array, shard: Path) -> Any:
    if fun not in _loaded:  # another oracle has begun: forget those that have ended
        for path in [path for path in _loaded if not path.exists()]:
            del _loaded[path]
    for path in (fun, shard):
        if path not in _loaded:
            _loaded[path] = pickle.loads(path.read_bytes())
    return _loaded[fun](x, _loaded[shard])


class _OnProcesses(Shards):
    """Through temporary files, each of which a worker reads once."""

    @functools.cached_property
    def _files(self) -> list[Path]:
        self._folder = tempfile.TemporaryDirectory(prefix="quasiopt")
        paths = [Path(self._folder.name, str(i)) for i in range(1 + len(self._shards))]
        for path, part in zip(paths, [self._fun, *self._shards], strict=True):
            path.write_bytes(pickled(part))
        return paths

    @override
    def map(self, x: Array) -> Iterator[Any]:
        fun, *shards = self._files
        pending = [self._executor.submit(_call_from_disk, fun, x, shard) for shard in shards]
        return (future.result() for future in pending)


class _OnDask(Shards):
    """As the results of tasks, which the scheduler computes again if their worker is lost."""

    @functools.cached_property
    def _futures(self) -> list[Any]:
        return [self._as_future(part) for part in (self._fun, *self._shards)]

    def _as_future(self, part: Any) -> Any:
        if _is_future(part):
            return part
        if any(True for _ in _dask_objects(part)):
            return self._executor.compute(_delayed(part))
        return self._executor.submit(pickle.loads, pickled(part), pure=False)

    @override
    def map(self, x: Array) -> Iterator[Any]:
        client, (fun, *shards) = self._executor, self._futures
        try:
            holders = client.who_has(shards)
            # Each task is sent to its shard. It may run elsewhere only if that worker is gone.
            pending = [
                client.submit(
                    _call,
                    fun,
                    x,
                    shard,
                    pure=False,
                    workers=holders.get(shard.key) or None,
                    allow_other_workers=bool(holders.get(shard.key)),
                )
                for shard in shards
            ]
            return iter(list(client.gather(pending)))
        except futures.CancelledError as error:
            raise SolverError(
                "a shard was lost or cancelled, and no task can restore it"
            ) from error


def _is_future(shard: object) -> bool:
    # By the class, since a delayed object seems to have every attribute.
    return isinstance(shard, getattr(sys.modules.get("distributed"), "Future", ()))


def _dask_objects(shard: Any) -> Iterator[Any]:
    """The futures and collections in a shard, wherever `dask.delayed` would look for them."""
    if _is_future(shard) or hasattr(type(shard), "__dask_graph__"):
        yield shard
    elif isinstance(shard, list | tuple | dict) or dataclasses.is_dataclass(shard):
        for item in items_of(shard).values():
            yield from _dask_objects(item)


def _delayed(shard: Any) -> Any:
    """One task whose result is the shard, with the data in place of each future or collection."""
    import dask

    return dask.delayed(_itself, pure=False)(shard)


def _itself(shard: Any) -> Any:
    return shard


def place_shards(fun: Callable[[Array, Any], Any], shards: list[Any], executor: Any) -> Shards:
    check_executor(executor)
    client = getattr(executor, "_client", executor)
    lazy = list(_dask_objects(shards)) if "dask" in sys.modules else []
    client = next((part.client for part in lazy if _is_future(part)), client)
    if client is None and lazy and "distributed" in sys.modules:
        with suppress(ValueError):  # there is no default client
            client = sys.modules["distributed"].get_client()
    if hasattr(client, "scatter"):
        return _OnDask(fun, shards, client)
    if lazy:
        shards = _delayed(shards).compute()
    is_on_processes = executor is not None and isinstance(executor, futures.ProcessPoolExecutor)
    return (_OnProcesses if is_on_processes else Shards)(fun, shards, executor)
