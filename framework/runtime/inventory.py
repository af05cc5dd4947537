"""The parts of one run, each beside the one that the user gave, and what they remember."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from quasiopt.framework import compatibility
from quasiopt.framework.component import Component, Memory
from quasiopt.framework.declarations import declares_memory, remembered
from quasiopt.framework.parts import find_by_key
from quasiopt.framework.runtime.run import Run
from quasiopt.framework.utils.parts import SCALARS, attributes_of, set_attributes

Path = tuple[str, ...]  # the attributes that lead from the method to a part
Memories = dict[Path, dict[str, Any]]


class _Entry(NamedTuple):
    part: Component
    original: Component | None
    before: dict[str, Any]  # what the original held when the run began


class Inventory:
    """Copies a method for one run, and lists the copy's parts by their paths.

    A path names the same part in every run of one method, and of an equal one in any process.

    Attributes:
        original: The method that the user holds.
        method: Its copy for this run.
        run: The run.
    """

    def __init__(self, original: Any, run: Run) -> None:
        self.original, self.method, self.run = original, original.fresh(), run
        own = _parts_by_path(self.method)
        originals = own if self.method is original else _parts_by_path(original)
        self._entries: dict[Path, _Entry] = {}
        run.own_ids.update(map(id, own.values()))
        for path, part in own.items():
            given = originals.get(path) if type(originals.get(path)) is type(part) else None
            before = {} if given is None else compatibility.before_a_run(given)
            self._entries[path] = _Entry(part, given, before)
            if given is not None and run.copies.setdefault(id(given), part) is not part:
                run.copies[id(given)] = None
        vars(run)["_originals"] = originals  # alive, so that their ids stay theirs

    def kinds(self) -> dict[Path, str]:
        return {path: type(entry.part).__name__ for path, entry in self._entries.items()}

    def memories(self) -> Memories:
        """The attributes that may have changed since the run began. They are not copies."""
        found = {}
        for path, (part, _, before) in self._entries.items():
            kind: type = type(part)
            names = [name for name in remembered(kind) if hasattr(part, name)]
            if self._is_shared(path):  # it would have been copied, if it had anything to keep
                names = [name for name in names if getattr(part, name) is not None]
            if isinstance(part, Memory):
                names += attributes_of(part)
            elif not declares_memory(kind):
                names += compatibility.changed_attributes(part, before)
            if names:
                found[path] = {name: getattr(part, name) for name in names}
        return found

    def has_shared_memory(self) -> bool:
        """Whether a part that other runs use too has changed."""
        return any(map(self._is_shared, self.memories()))

    def restore(self, memories: Memories) -> None:
        for path, attributes in memories.items():
            part = self._entries[path].part
            if self._is_shared(path):
                compatibility.warn_of_shared_memory(part, list(attributes))
            set_attributes(part, attributes)

    def objects_by_name(self) -> dict[Hashable, object]:
        """The run, its parts and their attributes, by names that hold in any run of the method."""
        named: dict[Hashable, object] = {"run": self.run}
        for path, entry in self._entries.items():
            named[path, None] = entry.part
            named |= {(path, name): value for name, value in attributes_of(entry.part).items()}
        return named

    def names_by_id(self, memories: Memories) -> dict[int, Hashable]:
        """By id, the names of what a snapshot need not save, because the method supplies it."""
        changing = {(path, name) for path, attributes in memories.items() for name in attributes}
        return {
            id(value): name
            for name, value in self.objects_by_name().items()
            if name not in changing and type(value) not in SCALARS and type(value) is not tuple
        }

    def _is_shared(self, path: Path) -> bool:
        return self._entries[path].part is self._entries[path].original


def _parts_by_path(method: Component) -> dict[Path, Component]:
    found: dict[Path, Component] = {}

    def visit(path: Path, holder: Component, holders: tuple[int, ...]) -> None:
        found[path] = holder
        if isinstance(holder, Memory):
            return
        kind: type = type(holder)
        counts: dict[str, int] = {}
        for name, part in find_by_key(holder, Component):
            if name not in remembered(kind) and id(part) not in holders:
                counts[name] = position = counts.get(name, -1) + 1
                label = f"{name}[{position}]" if position else name
                visit((*path, label), part, (*holders, id(part)))

    visit((), method, (id(method),))
    return found
