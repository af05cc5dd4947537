"""Lists everything that a running method holds between two steps, so that none of it is missed.

Induction needs the whole state: a generator's variables and loops, the attributes of its rules, and
whatever its functions share with their modules. Each number or symbol that can be replaced is a
*slot*. All the rest is the *shape*, which an induction requires to stay the same.
"""

import builtins
import ctypes
import functools
import gc
import random
import sys
import types
import warnings
import zlib
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from functools import partial
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from quasiopt.framework.runtime.run import Run
from quasiopt.framework.theory.symbols.parameter import Scalar
from quasiopt.framework.theory.symbols.refusals import NotForAll, Place, is_library, is_users_module
from quasiopt.framework.theory.symbols.symbol import Symbol
from quasiopt.framework.theory.tracing.calls.base import StandIn
from quasiopt.framework.theory.tracing.draws import TracedGenerator
from quasiopt.framework.theory.tracing.stand_ins import Count

Path = tuple[str, ...]
Setter = Callable[[Any], None] | None
Part = tuple[Any, Any, Setter]  # a key, what is held under it, and a way to replace that

_MOST_OBJECTS = 2_000_000  # to list them takes some seconds
_MOST_FOREIGN = 3  # levels that a global of another library is followed to: enough for a table
_PLAIN = (types.NoneType, bool, np.bool_, str, bytes, complex, range, types.EllipsisType)
_CONSTANT = (types.CodeType, np.ufunc, np.dtype)
_CALLABLES = (types.FunctionType, types.MethodType, types.BuiltinMethodType, partial, property)
_WRAPPERS = (staticmethod, classmethod, type(functools.cache(abs)))
_CONTAINERS = (dict, list, tuple, deque, set, frozenset, np.ndarray)
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)
SHARED = "shared"  # the first part of a path that begins in a module or a class
_PICKLED = "(state)"  # the key of what pickling would store of another library's object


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


class Visit(NamedTuple):
    """An object and how it was reached.

    Attributes:
        is_copy: Whether it may be a copy that pickling made, so that to change it would do nothing.
        foreign: How deep it lies inside an object of another library.
    """

    path: Path
    item: Any
    replace: Setter
    name: str
    place: Place
    is_copy: bool = False
    foreign: int = 0

    @property
    def is_shared(self) -> bool:
        return self.path[0] == SHARED


@contextmanager
def modules_in_use() -> Iterator[set[str]]:
    """Collects the names of the modules whose code runs, or which that code imports."""
    names: set[str] = set()
    tracer, real_import = sys.gettrace(), builtins.__import__

    def note_call(frame: types.FrameType, event: str, _: Any) -> None:
        names.add(frame.f_globals.get("__name__", ""))

    def note_import(name: str, *arguments: Any, **options: Any) -> Any:
        module = real_import(name, *arguments, **options)
        if not is_library(sys._getframe(1).f_globals.get("__name__")):
            names.update((name, module.__name__))
        return module

    builtins.__import__ = note_import
    was_collecting = gc.isenabled()
    gc.disable()  # a collection would run other libraries' callbacks
    sys.settrace(note_call)
    try:
        yield names
    finally:
        builtins.__import__ = real_import
        sys.settrace(tracer)
        if was_collecting:
            gc.enable()
        names -= {name for name in names if is_library(name)}


class Memory:
    """All that can be reached from `roots`, and from the globals of the `modules` that they use.

    Attributes:
        slots: By path. A symbol's slot holds its value, and a number's the number.
        shape: For each path, a description, and the name and place that go with it.
    """

    def __init__(
        self, roots: Mapping[str, Any], place: Place, modules: Collection[str], with_shared: bool
    ) -> None:
        """What the run shares with others takes the longest to list, and has no slots."""
        self.slots: dict[Path, Slot] = {}
        self.shape: dict[Path, tuple[Any, str, Place]] = {}
        self._has_shared = with_shared
        self._modules = modules
        self._seen: dict[int, tuple[Path, Any]] = {}  # it keeps each object alive, and so its id
        self._namespaces: dict[int, Mapping[str, Any]] = {}
        self._waiting = deque(Visit((n,), root, None, n, place) for n, root in roots.items())
        for name in sorted(set(modules).intersection(sys.modules)):
            self._note(sys.modules[name])
        self._visit_all()
        done = 0
        while with_shared and done < len(self._namespaces):
            for name, item in list(list(self._namespaces.values())[done].items()):
                if not _is_bookkeeping(str(name)):
                    self._waiting.append(Visit((SHARED, str(done), name), item, None, name, place))
            self._visit_all()
            done += 1

    def difference(self, other: "Memory") -> tuple[str, Place] | None:
        """The name and place of something by which the two shapes differ."""
        for one, two in ((self, other), (other, self)):
            for path, (description, name, place) in one.shape.items():
                if path[0] == SHARED and not two._has_shared:
                    continue
                if path not in two.shape or two.shape[path][0] != description:
                    return name, place
        return None

    def _is_users(self, module: object) -> bool:
        return module in self._modules or is_users_module(module)

    def _visit_all(self) -> None:
        while self._waiting:
            visit = self._waiting.popleft()
            if len(self.shape) > _MOST_OBJECTS:
                raise NotForAll(f"`{visit.name}` holds too many objects to follow", visit.place)
            if type(visit.item) in (types.GeneratorType, Count):  # pickling copies neither
                visit = visit._replace(is_copy=False)
            frame = visit.item.gi_frame if type(visit.item) is types.GeneratorType else None
            if frame is not None and self._is_users(frame.f_globals.get("__name__")):
                visit = visit._replace(place=Place(frame.f_code.co_filename, frame.f_lineno))
            self.shape[visit.path] = self._describe(visit), visit.name, visit.place

    def _describe(self, visit: Visit) -> Any:
        item, kind = visit.item, type(visit.item)
        if kind in _PLAIN:
            return item
        if issubclass(kind, Number | Scalar) and is_library(kind.__module__):
            return self._describe_number(visit)
        if not issubclass(kind, tuple):  # equal tuples cannot be told apart, and may be rebuilt
            if id(item) in self._seen:
                return "the same as", self._seen[id(item)][0]
            self._seen[id(item)] = visit.path, item
        if kind is Symbol:
            if visit.is_shared:
                return id(item.value)
            replace = partial(setattr, item, "value")
            self.slots[visit.path] = Slot(item.value, replace, visit.name, visit.place)
            return "a symbol", item.flags.writeable, item._base is None
        description, parts, is_foreign = self._parts(visit)
        for key, part, setter in parts:
            is_name = isinstance(key, str) and (key.isidentifier() or key.startswith("(loop"))
            inner = (*visit.path, str(key)), part, setter, key if is_name else visit.name
            is_copy = visit.is_copy or is_foreign
            depth = visit.foreign + bool(visit.foreign or (is_foreign and not _is_stream(item)))
            self._waiting.append(Visit(*inner, visit.place, is_copy, depth))
        return description

    def _describe_number(self, visit: Visit) -> Any:
        number, is_formula = visit.item, issubclass(type(visit.item), Scalar)
        is_finite = is_formula or (number == number and abs(number) != np.inf)
        if visit.replace is None or visit.is_shared or visit.is_copy or not is_finite:
            return number._formula if is_formula else repr(number)
        self.slots[visit.path] = Slot(number, visit.replace, visit.name, visit.place)
        return "a number"

    def _parts(self, visit: Visit) -> tuple[Any, list[Part], bool]:
        """A description of the object, its parts, and whether it is another library's."""
        item, kind = visit.item, type(visit.item)
        if visit.is_shared and visit.foreign:  # further in, it may lead to all of the process
            is_data = not issubclass(kind, (types.ModuleType, type, *_CALLABLES, types.FrameType))
            if visit.foreign >= _MOST_FOREIGN or not is_data:
                return kind.__qualname__, [], False
        if issubclass(kind, Run | StandIn | TracedGenerator):  # they only count and record
            return kind, [], False
        if issubclass(kind, _CONSTANT):
            return id(item), [], False
        if issubclass(kind, types.ModuleType | type):
            self._note(item)
            return item.__name__, [], False
        if kind is types.GeneratorType:
            if (frame := item.gi_frame) is None:
                return "an ended generator", [], False
            self._note(frame.f_globals)
            return (item.__qualname__, frame.f_lasti), list(_variables_of(item)), False
        if issubclass(kind, np.ndarray) and item.dtype != object:
            return (item.shape, zlib.crc32(item.tobytes())), [], False
        if kind is types.CellType:
            setter = partial(setattr, item, "cell_contents")
            return kind, [(0, part, setter) for part in gc.get_referents(item)], False
        if issubclass(kind, (*_CALLABLES, *_WRAPPERS)):
            return *self._of_callable(item), False
        parts = list(_items_of(item, visit.replace))
        is_ours = kind.__module__.startswith("quasiopt") or kind is types.SimpleNamespace
        is_foreign = not (is_ours or self._is_users(kind.__module__))
        if not is_foreign:
            self._note(kind)
            parts += _attributes_of(item)
        if issubclass(kind, Number | str | Enum):  # a subclass, whose value cannot change
            return (kind.__qualname__, repr(item), len(parts)), parts, False
        if (is_foreign and not issubclass(kind, _CONTAINERS)) or issubclass(kind, _RANDOM):
            return kind.__qualname__, [*parts, *_inside_of(visit)], True
        return (kind.__qualname__, [str(key) for key, _, _ in parts]), parts, False

    def _of_callable(self, item: Any) -> tuple[Any, list[Part]]:
        """A function is followed into what it has bound, and into a user's module."""
        name, outside = getattr(item, "__qualname__", ""), list[Any]()
        if isinstance(item, types.FunctionType):
            self._note(item.__globals__)
            is_users = self._is_users(item.__globals__.get("__name__"))
            if not (is_users or "<locals>" in name or hasattr(item, "__wrapped__")):
                return name, []
            outside = [item.__globals__, item.__annotations__, getattr(item, "__builtins__", None)]
        bound = [one for one in gc.get_referents(item) if id(one) not in map(id, outside)]
        # A function makes its dict of attributes only once someone asks for it.
        kept = [one for one in bound if type(one) is not dict or one]
        kept = [one for one in kept if type(one) not in (str, types.NoneType, types.CodeType)]
        codes = [id(one) for one in bound if type(one) is types.CodeType]  # lambdas share a name
        return (name, codes, len(kept)), [(i, part, None) for i, part in enumerate(kept)]

    def _note(self, holder: Any) -> None:
        """Add the variables of a user's module or class to those that must not change."""
        if isinstance(holder, type):
            for base in holder.__mro__:
                if self._is_users(base.__module__):
                    self._namespaces.setdefault(id(base), vars(base))
            return
        namespace = vars(holder) if isinstance(holder, types.ModuleType) else holder
        if self._is_users(namespace.get("__name__")):
            self._namespaces.setdefault(id(namespace), namespace)


def _is_bookkeeping(name: str) -> bool:
    """Whether Python itself, or pytest's rewriting of assertions, has made this variable."""
    return (name.startswith("__") and name.endswith("__")) or name.startswith(("_abc_", "@"))


def _variables_of(generator: Any) -> Iterator[Part]:
    """Its local variables, and then what its loops and unfinished expressions hold."""
    frame = generator.gi_frame
    variables = dict(frame.f_locals)
    for name in sorted(variables):
        yield name, variables[name], partial(_set_variable, frame, name)
    # The garbage collector lists both kinds together, with a cell for a variable that is captured.
    held = [one for one in gc.get_referents(generator) if one is not frame and one is not None]
    cells = [one for one in held if type(one) is types.CellType]
    unlisted = Counter(map(id, [*variables.values(), *cells, frame.f_locals]))
    unlisted.subtract(id(part) for cell in cells for part in gc.get_referents(cell))
    others = []
    for one in held:
        unlisted[id(one)] -= 1
        others += [one] if unlisted[id(one)] < 0 else []
    # Strings are its names. Where one of those is also a variable's value, the order would vary.
    others.sort(key=lambda one: type(one).__name__)
    yield from ((f"(loop {i})", item, None) for i, item in enumerate(others))


def _set_variable(frame: types.FrameType, name: str, value: Any) -> None:
    """As a debugger does. Since Python 3.13 the assignment alone is enough."""
    frame.f_locals[name] = value
    if sys.version_info < (3, 13):
        ctypes.pythonapi.PyFrame_LocalsToFast(ctypes.py_object(frame), ctypes.c_int(0))


def _items_of(item: Any, replace: Setter) -> Iterator[Part]:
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
            """A tuple cannot change, so its holder is given a new one."""
            entries[i] = value
            assert replace is not None
            replace(tuple.__new__(type(item), entries))

        for i, part in enumerate(item):
            yield i, part, None if replace is None else partial(rebuild, i)
    elif isinstance(item, set | frozenset | np.ndarray):
        parts = item.flat if isinstance(item, np.ndarray) else item
        yield from ((i, part, None) for i, part in enumerate(parts))


def _attributes_of(item: Any) -> Iterator[Part]:
    own = vars(item) if type(item).__dictoffset__ else {}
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


def _is_stream(item: Any) -> bool:
    """An iterator or a random generator, whose whole state is followed even in a global."""
    return issubclass(type(item), _RANDOM) or hasattr(type(item), "__next__")


def _inside_of(visit: Visit) -> list[Part]:
    """Of another library's object: what pickling would store, or for a global what it refers to."""
    if isinstance(visit.item, np.random.Generator):  # its numbers would lie too deep to be listed
        return [(_PICKLED, repr(visit.item.bit_generator.state), None)]
    if visit.is_shared and not _is_stream(visit.item):
        return [(i, part, None) for i, part in enumerate(gc.get_referents(visit.item))]
    try:
        with warnings.catch_warnings(action="ignore"):
            return [(_PICKLED, visit.item.__reduce_ex__(4), None)]
    except Exception:
        if visit.is_shared:  # such as an open file, which most methods never touch
            return []
        what = f"`{visit.name}` is a {type(visit.item).__name__}, whose state cannot be read"
        raise NotForAll(what, visit.place) from None
