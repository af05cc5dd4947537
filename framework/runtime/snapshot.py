"""An exact and unchanging copy of objects in mid-run, from which new ones can be made at will."""

import io
import pickle
from collections.abc import Hashable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.utils.arrays import locked
from quasiopt.framework.utils.parts import SCALARS

_PROTOCOL = 4  # under 5, an array that is read back does not own its data
_NOT_COPIED = (type, FunctionType, ModuleType, io.IOBase, np.dtype)


class SavedWhole:
    """Marks a class that leaves something behind when it is pickled, which a snapshot needs."""


@frozen(eq=False)
class Snapshot:
    """It is a pickle in which classes, functions and read-only arrays stand as references.

    So taking one copies no code and no iterate. An object that was given a name is not saved at
    all: whatever has that name when the snapshot is loaded takes its place.
    """

    data: bytes = field(repr=False)
    references: tuple[Any, ...] = field(repr=False)

    @staticmethod
    def of(value: object, names: Mapping[int, Hashable]) -> "Snapshot | None":
        """None if something in `value` cannot be saved. `names` are by the objects' ids."""
        stream = io.BytesIO()
        writer = _Writer(stream, names)
        try:
            writer.dump(value)
        except Exception:  # a library's object may refuse with any error
            return None
        return Snapshot(stream.getvalue(), tuple(writer.references))

    def load(self, named: Mapping[Hashable, object]) -> Any:
        return _Reader(self, named).load()


class _Writer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, names: Mapping[int, Hashable]) -> None:
        super().__init__(stream, _PROTOCOL)
        self._names = names
        self._positions: dict[int, int] = {}
        self.references: list[Any] = []

    @override
    def persistent_id(self, value: Any) -> Hashable:
        if type(value) in SCALARS:
            return None
        if id(value) in self._names:
            return self._names[id(value)]
        is_read_only = type(value) is np.ndarray and not value.flags.writeable
        if not (is_read_only or isinstance(value, _NOT_COPIED)):
            return None
        if id(value) not in self._positions:
            self._positions[id(value)] = len(self.references)
            self.references.append(value)
        return self._positions[id(value)]

    @override
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, SavedWhole):
            return _blank, (type(value),), dict(vars(value)), None, None, _fill
        return NotImplemented


class _Reader(pickle.Unpickler):
    def __init__(self, snapshot: Snapshot, named: Mapping[Hashable, object]) -> None:
        super().__init__(io.BytesIO(snapshot.data))
        self._references, self._named = list(map(_as_it_was, snapshot.references)), named

    @override
    def persistent_load(self, name: Any) -> Any:
        return self._references[name] if isinstance(name, int) else self._named[name]


def _as_it_was(reference: Any) -> Any:
    """Mend what is lost if the snapshot has itself been pickled.

    An array loses its lock. Its dtype becomes a copy of NumPy's own, so that `np.asarray` no longer
    returns the same array, and a `Probe` would not recognise a point that it has asked about.
    """
    if isinstance(reference, np.dtype):
        is_plain = reference.kind in "fiub" and reference.isnative
        return np.dtype(reference.char) if is_plain else reference
    if type(reference) is np.ndarray:
        dtype = _as_it_was(reference.dtype)
        return locked(reference if dtype is reference.dtype else reference.view(dtype))
    return reference


def _blank(kind: Any) -> Any:
    return kind.__new__(kind)


def _fill(blank: Any, attributes: dict[str, Any]) -> None:
    vars(blank).update(attributes)
