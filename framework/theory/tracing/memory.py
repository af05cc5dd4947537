"""Lists everything that a running method holds between two steps, so that none of it is missed.

Induction needs the whole state: a generator's variables and loops, the attributes of its rules, and
whatever its functions share with their modules. Each number or symbol that can be replaced is a
*slot*. All the rest is the *shape*, which an induction requires to stay the same.
"""

import ctypes
import gc
import random
import sys
import types
import warnings
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
from attrs import frozen

from quasiopt.framework.component import Component
from quasiopt.framework.runtime.run import Run
from quasiopt.framework.state import State
from quasiopt.framework.theory.symbols.parameter import Scalar
from quasiopt.framework.theory.symbols.refusals import NotForAll, Place, is_users_module
from quasiopt.framework.theory.symbols.symbol import Symbol
from quasiopt.framework.theory.tracing.calls.base import StandIn

Path = tuple[str, ...]
Setter = Callable[[Any], None] | None

_MOST_OBJECTS = 2_000_000  # to list them takes some seconds
_SIMPLE = (types.NoneType, bool, np.bool_, str, bytes, complex, range, types.EllipsisType)
_FIXED = (Enum, types.CodeType, np.ufunc, np.dtype, Run, StandIn)  # known by their identity alone
_CALLABLES = (
    types.FunctionType,
    types.MethodType,
    types.BuiltinMethodType,
    partial,
    property,
    staticmethod,
    classmethod,
)
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)
_SHARED = "shared"  # the first part of a path that begins in a module or a class


@frozen(eq=False)
class Slot:
    """What a place held when it was listed, and how to put something else there.

    Attributes:
        name: That of the variable or attribute.
        place: The line at which the generator that holds it is waiting.
    """

    value: Any
    replace: Callable[[Any], None]
    name: str
    place: Place


class Memory:
    """All that can be reached from `roots`.

    Attributes:
        slots: By path. A symbol's slot holds its value, and a number's the number.
        shape: For each other path, a description, and the name and place that go with it.
    """

    def __init__(self, roots: Mapping[str, Any], place: Place) -> None:
        self.slots: dict[Path, Slot] = {}
        self.shape: dict[Path, tuple[Any, str, Place]] = {}
        self._seen: dict[int, tuple[Path, Any]] = {}  # it keeps each object alive, and so its id
        self._namespaces: dict[int, Mapping[str, Any]] = {}
        self._waiting: deque[tuple[Path, Any, Setter, str, Place]] = deque(
            ((name,), root, None, name, place) for name, root in roots.items()
        )
        self._visit_all()
        done = 0
        while done < len(self._namespaces):  # what a run shares with others must not change at all
            for name, item in list(list(self._namespaces.values())[done].items()):
                if not str(name).startswith(("__", "@", "_abc_")):
                    self._waiting.append(((_SHARED, str(done), name), item, None, name, place))
            self._visit_all()
            done += 1

    def difference(self, other: "Memory") -> tuple[str, Place] | None:
        """The name and place of something by which the two shapes differ."""
        for one, two in ((self, other), (other, self)):
            for path, (description, name, place) in one.shape.items():
                if path not in two.shape or two.shape[path][0] != description:
                    return name, place
        return None

    def _visit_all(self) -> None:
        while self._waiting:
            path, item, replace, name, place = self._waiting.popleft()
            if len(self.shape) > _MOST_OBJECTS:
                raise NotForAll(f"`{name}` holds too many objects to follow", place)
            frame = item.gi_frame if type(item) is types.GeneratorType else None
            if frame is not None and is_users_module(frame.f_globals.get("__name__")):
                place = Place(frame.f_code.co_filename, frame.f_lineno)
            description = self._describe(path, item, replace, name, place)
            self.shape[path] = description, name, place

    def _describe(self, path: Path, item: Any, replace: Setter, name: str, place: Place) -> Any:
        kind, is_shared = type(item), path[0] == _SHARED
        if issubclass(kind, _SIMPLE):
            return item
        if issubclass(kind, Number | Scalar) and not issubclass(kind, Enum):
            is_finite = issubclass(kind, Scalar) or (item == item and abs(item) != np.inf)
            if replace is None or is_shared or not is_finite:
                return item.formula if issubclass(kind, Scalar) else repr(item)
            self.slots[path] = Slot(item, replace, name, place)
            return "a number"
        if not issubclass(kind, tuple):  # equal tuples cannot be told apart, and may be rebuilt
            if id(item) in self._seen:
                return "the same as", self._seen[id(item)][0]
            self._seen[id(item)] = path, item
        if kind is Symbol:
            if is_shared:
                return id(item.value)
            self.slots[path] = Slot(item.value, partial(setattr, item, "value"), name, place)
            return "a symbol", item.flags.writeable, item._base is None
        description, parts = self._parts(item, replace, is_shared, place)
        for key, part, setter in parts:
            is_name = isinstance(key, str) and key.isidentifier()
            self._waiting.append(((*path, str(key)), part, setter, key if is_name else name, place))
        return description

    def _parts(
        self, item: Any, replace: Setter, is_shared: bool, place: Place
    ) -> tuple[Any, list[tuple[Any, Any, Setter]]]:
        """A description of `item`, and its parts, each with its key and a way to replace it."""
        kind = type(item)
        if issubclass(kind, _FIXED):
            return kind if issubclass(kind, Run | StandIn) else id(item), []
        if issubclass(kind, types.ModuleType | type):
            self._note(item)
            return item.__name__, []
        if kind is types.GeneratorType:
            if (frame := item.gi_frame) is None:
                return "an ended generator", []
            self._note(frame.f_globals)
            return (item.__qualname__, frame.f_lasti), list(_variables_of(item))
        if issubclass(kind, np.ndarray) and item.dtype != object:
            return (item.shape, zlib.crc32(item.tobytes())), []
        if kind is types.CellType:
            setter = partial(setattr, item, "cell_contents")
            return kind, [(0, part, setter) for part in gc.get_referents(item)]
        if issubclass(kind, _CALLABLES):
            return self._of_callable(item)
        parts = list(_items_of(item, replace))
        is_ours = kind.__module__.startswith("quasiopt") or issubclass(kind, Component | State)
        is_container = issubclass(kind, dict | list | tuple | deque | set | frozenset | np.ndarray)
        is_open = is_ours or is_users_module(kind.__module__) or kind is types.SimpleNamespace
        if is_open:
            self._note(kind)
            parts += _attributes_of(item)
        is_stream = issubclass(kind, _RANDOM) or (not is_open and hasattr(kind, "__next__"))
        if is_stream or not (is_open or is_container or is_shared):
            parts.append(("(state)", _state_of(item, is_stream, place), None))
        return (kind.__qualname__, [str(key) for key, _, _ in parts]), parts

    def _of_callable(self, item: Any) -> tuple[Any, list[tuple[Any, Any, Setter]]]:
        """A function is followed into what it has bound, and into a user's module."""
        name, parts = getattr(item, "__qualname__", ""), gc.get_referents(item)
        if isinstance(item, types.FunctionType):
            self._note(item.__globals__)
            is_users = is_users_module(item.__globals__.get("__name__"))
            if not (is_users or "<locals>" in name or hasattr(item, "__wrapped__")):
                return name, []
            outside = item.__globals__, item.__builtins__, item.__annotations__  # type: ignore[attr-defined]
            parts = [one for one in gc.get_referents(item) if id(one) not in map(id, outside)]
        kept = [part for part in parts if not (isinstance(part, str | dict) and not part)]
        return name, [(i, part, None) for i, part in enumerate(kept)]

    def _note(self, holder: Any) -> None:
        """Add the variables of a user's module or class to those that must not change."""
        if isinstance(holder, type):
            for base in holder.__mro__:
                if is_users_module(base.__module__):
                    self._namespaces.setdefault(id(base), vars(base))
            return
        namespace = vars(holder) if isinstance(holder, types.ModuleType) else holder
        if is_users_module(namespace.get("__name__")):
            self._namespaces.setdefault(id(namespace), namespace)


def _variables_of(generator: Any) -> Iterator[tuple[Any, Any, Setter]]:
    """Its local variables, and what its loops and unfinished expressions hold."""
    frame = generator.gi_frame
    variables = dict(frame.f_locals)
    for name in sorted(variables):
        yield name, variables[name], partial(_set_variable, frame, name)
    rest = [one for one in gc.get_referents(generator) if type(one) is not types.CellType]
    cells = [one for one in gc.get_referents(generator) if type(one) is types.CellType]
    in_cells = [part for cell in cells for part in gc.get_referents(cell)]
    plain = list(variables.values())
    for items, removed in ((plain, in_cells), (rest, plain), (rest, [frame, frame.f_locals])):
        for one in removed:
            if (i := next((i for i, item in enumerate(items) if item is one), None)) is not None:
                del items[i]
    yield from ((f"(loop {i})", item, None) for i, item in enumerate(rest))


def _set_variable(frame: types.FrameType, name: str, value: Any) -> None:
    """As a debugger does. Since Python 3.13 the assignment alone is enough."""
    frame.f_locals[name] = value
    if sys.version_info < (3, 13):
        ctypes.pythonapi.PyFrame_LocalsToFast(ctypes.py_object(frame), ctypes.c_int(0))


def _items_of(item: Any, replace: Setter) -> Iterator[tuple[Any, Any, Setter]]:
    if isinstance(item, dict):
        for i, (key, part) in enumerate(item.items()):
            is_plain = type(key) in (str, int)
            yield key if is_plain else f"(value {i})", part, partial(item.__setitem__, key)
            if not is_plain:
                yield f"(key {i})", key, None
    elif isinstance(item, list | deque):
        yield from ((i, part, partial(item.__setitem__, i)) for i, part in enumerate(item))
    elif isinstance(item, tuple):
        entries = list(item)

        def rebuild(i: int, value: Any) -> None:
            entries[i] = value
            assert replace is not None
            replace(tuple.__new__(type(item), entries))

        yield from ((i, part, replace and partial(rebuild, i)) for i, part in enumerate(item))
    elif isinstance(item, set | frozenset | np.ndarray):
        parts = item.flat if isinstance(item, np.ndarray) else item
        yield from ((i, part, None) for i, part in enumerate(parts))


def _attributes_of(item: Any) -> Iterator[tuple[Any, Any, Setter]]:
    own = getattr(item, "__dict__", {}) if "__dict__" in dir(type(item)) else {}
    for name in sorted(own):
        yield name, own[name], partial(own.__setitem__, name)
    for base in type(item).__mro__:
        for name, member in vars(base).items():
            if isinstance(member, types.MemberDescriptorType) and not name.startswith("__"):
                try:
                    value = member.__get__(item)
                except AttributeError:  # it has not been set
                    continue
                yield name if name not in own else f"({name})", value, partial(member.__set__, item)


def _state_of(item: Any, is_stream: bool, place: Place) -> Any:
    """What pickling would store of another library's object."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return item.__reduce_ex__(4)
    except Exception:
        if is_stream:
            name = type(item).__name__
            raise NotForAll(f"it holds a {name}, whose state cannot be read", place) from None
        return None
