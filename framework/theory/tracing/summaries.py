"""What all the states that a method can have at some step have in common.

A state is its whole memory. Of its vectors a summary keeps the linear relations that hold in every
state (Karr, 1976), and which of them are gradients at which others. Anything else is kept if it is
always the same, and otherwise may not be used.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.theory.symbols.arithmetic import NumberValue, VectorValue
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.symbols.refusals import Flaw, Place
from quasiopt.framework.theory.symbols.span import Span
from quasiopt.framework.theory.symbols.symbol import Symbol
from quasiopt.framework.theory.tracing.calls.base import Call, StandIn
from quasiopt.framework.theory.tracing.invariants import changes, is_number, is_same
from quasiopt.framework.theory.tracing.memory import SHARED, Memory, Path, Slot, Visit

STATE = "the state"  # the first part of a path into the state that the method has yielded

_APART = 10**6  # more than the basis vectors of any one trace


@frozen
class Opaque:
    """A value that is no number or vector, such as a flag or the term that was drawn."""

    key: Any


class StateMemory(Memory):
    """Each place that holds a symbol is a slot, since which places share one depends on the draws.

    Attributes:
        locked: The slots whose symbol is shared or read-only, so that none may update it in place.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.locked: set[Path] = set()
        self._holders: dict[int, Path] = {}
        super().__init__(*arguments, **options)

    @override
    def _describe(self, visit: Visit) -> Any:
        item, kind = visit.item, type(visit.item)
        if visit.is_shared or visit.is_copy or visit.replace is None:
            return super()._describe(visit)
        if kind is Symbol:
            first = self._holders.setdefault(id(item), visit.path)
            if first != visit.path or not item.flags.writeable or item._base is not None:
                self.locked |= {first, visit.path}
            value = item.value
        elif issubclass(kind, StandIn):
            value = Opaque((kind, *(one for one in vars(item).values() if type(one) in (int, str))))
        elif kind in (bool, np.bool_, str):
            value = Opaque(item)
        elif kind is np.ndarray and item.dtype != object:
            value = Opaque((item.shape, item.tobytes()))
        else:
            description = super()._describe(visit)
            return "a slot" if visit.path in self.slots else description
        self.slots[visit.path] = Slot(value, visit.replace, visit.name, visit.place)
        return "a slot"

    def difference_in_shared(self, other: Memory) -> tuple[str, Place] | None:
        """The name and place of a global that is not the same in both."""
        for one, two in ((self, other), (other, self)):
            for path, (description, name, place) in one.shape.items():
                if path[0] == SHARED and two.shape.get(path, (None,))[0] != description:
                    return name, place
        return None

    def is_replaceable(self, path: Path) -> bool:
        return bool(self.shape[path][0] == "a slot")


@frozen(eq=False)
class Snapshot:
    """One state.

    Attributes:
        values: What each slot holds.
        calls: Those that are known to have been made.
        value_is_objective: Whether the state's `value` is the objective at its x.
        terms: The number of the problem's terms.
    """

    memory: StateMemory
    values: Mapping[Path, Any]
    calls: Sequence[Call]
    value_is_objective: bool
    terms: int

    def vector(self, path: Path) -> Combination:
        return self.values[path].combination.from_solution()  # type: ignore[no-any-return]


@frozen
class Gradient:
    """The slot `gradient` holds the term's gradient at the slot `point`.

    If it is None, a subgradient exists there but is not stored.
    """

    term: int
    point: Path
    gradient: Path | None


class Summary:
    """See the top of this file.

    Attributes:
        example: One of the states.
        basis: The slots whose vectors are independent. The first is the state's x.
        coordinates: Each vector's coefficients on those, by position.
        gradients: What is known to be a gradient.
        unknown: The slots of which nothing is known.
        locked: The slots that may not be updated in place.
    """

    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        self.snapshots, (self.example, *others) = snapshots, snapshots
        for other in others:
            if (culprit := self.example.memory.difference(other.memory)) is not None:
                raise changes(*culprit)
        self.value_is_objective = all(one.value_is_objective for one in snapshots)
        self.locked = set().union(*(one.memory.locked for one in snapshots))
        self.unknown, vectors = set[Path](), []
        for path in self.example.values:
            values = [one.values[path] for one in snapshots]
            if all(_moves_like(value, values[0]) for value in values):
                vectors.append(path)
            elif not all(_is_same(value, values[0], self.example.terms) for value in values):
                self.unknown.add(path)
        for path in (*vectors, *self.unknown):
            if not self.example.memory.is_replaceable(path):
                raise changes(*self.example.memory.shape[path][1:])
        vectors.sort(key=_preference)
        stacked = {path: self._stacked(path) for path in vectors}
        distinct = [
            p
            for i, p in enumerate(vectors)
            if not any(
                stacked[p].is_same(stacked[o]) and self._same_origin(p, o) for o in vectors[:i]
            )
        ]
        self.gradients = list(self._gradients(distinct))
        involved = {path for one in self.gradients for path in (one.point, one.gradient)}
        vectors.sort(key=lambda path: (path != (STATE, "x"), path not in involved))
        span, self.basis, self.coordinates = Span(), list[Path](), dict[Path, Combination]()
        for path in vectors:
            if (found := span.images(stacked[path])) is None:
                span.add(stacked[path], found := [Combination.basis(len(self.basis))])
                self.basis.append(path)
            self.coordinates[path] = found[0]

    @property
    def knowledge(self) -> tuple[Any, ...]:
        """More states can only lose knowledge, so the summary is the same if this is."""
        gradients = set(self.gradients)
        return len(self.basis), gradients, self.unknown, self.locked, self.value_is_objective

    def is_constant_at(self, path: Path, value: Any) -> bool:
        """Whether every state holds this value in the slot."""
        return _is_same(value, self.example.values[path], self.example.terms)

    def _same_origin(self, first: Path, second: Path) -> bool:
        return _moves_like(self.example.values[first], self.example.values[second])

    def _stacked(self, path: Path) -> Combination:
        """Its vectors in all the states, side by side. A relation among these holds in each."""
        parts = enumerate(one.vector(path).terms for one in self.snapshots)
        return Combination({n * _APART + i: c for n, terms in parts for i, c in terms.items()})

    def _gradients(self, paths: Sequence[Path]) -> Iterator[Gradient]:
        points = [path for path in paths if self.example.values[path].combination.origin]
        directions = [path for path in paths if path not in points]

        def in_one(snapshot: Snapshot) -> list[Gradient]:
            found, vectors = [], {path: snapshot.vector(path) for path in paths}
            for call in snapshot.calls:
                if call.gradient is None or not call.takes_point or call.part:
                    continue
                held = [path for path in directions if vectors[path].is_same(call.gradient)]
                for point in (path for path in points if vectors[path].is_same(call.point)):
                    # A prox shows that its result lies in the domain, whether or not more is kept.
                    kept = [*held, None] if call.returns_point else held
                    found += [Gradient(call.term, point, path) for path in kept]
            return found

        first, *others = map(in_one, self.snapshots)
        return (one for one in dict.fromkeys(first) if all(one in own for own in others))


def _preference(path: Path) -> tuple[bool, bool, int]:
    """What a state shows comes first, since a potential can read only that."""
    return path != (STATE, "x"), not is_shown(path), len(path)


def is_shown(path: Path) -> bool:
    return path[0] == STATE and not any(key.startswith("_") or key == "probe" for key in path)


def _moves_like(first: Any, second: Any) -> bool:
    """Whether both are vectors, with the same coefficients on x* and on A·x*."""
    if not all(isinstance(one, VectorValue) and not one.powers for one in (first, second)):
        return False
    return bool((first.combination.origin - second.combination.origin).largest <= 1e-12)


def _is_same(first: Any, second: Any, terms: int) -> bool:
    if isinstance(first, Opaque) or isinstance(second, Opaque):
        return bool(first == second) if type(first) is type(second) else False
    if isinstance(first, NumberValue):
        # Each trace numbers its calls and vectors anew, apart from the calls at x*.
        is_fixed = not first.form.products and all(i < terms for i in first.form.values)
        return is_fixed and is_same(first, second)
    return not isinstance(first, Flaw) and is_number(first) and is_same(first, second)
