"""Carries what stopping rules have learnt from a run into the run that resumes it."""

from typing import Any

from attrs import define, field
from typing_extensions import override

from quasiopt.framework.declarations import may_remember
from quasiopt.framework.result import Halt
from quasiopt.framework.runtime.snapshot import Snapshot
from quasiopt.framework.state import State
from quasiopt.framework.stopping import Stop, with_each_rule
from quasiopt.framework.utils.parts import attributes_of, set_attributes

Pickles = dict[str, bytes | None]


@define
class SavedStop:
    """A rule's class, its attributes when it began, those that changed, and its last verdict."""

    kind: str
    initial: Pickles
    changes: dict[str, Any]
    k: int | None
    verdict: tuple[Any, ...] | None


@define
class _Watched(Stop):
    """A rule with memory. A resumed run must not show it the same state a second time."""

    rule: Stop
    initial: Pickles
    k: int | None = None
    verdict: Halt | None = None
    is_resuming: bool = field(default=False, init=False)

    @override
    def check(self, state: State) -> Halt | None:
        if not (self.is_resuming and state.k == self.k):
            self.verdict, self.k = self.rule.check(state), state.k
        self.is_resuming = False
        return self.verdict


class StopMemory:
    """`stop` is a run's own copy of the given stopping rule."""

    def __init__(self, given: Stop) -> None:
        self._watched: list[_Watched] = []
        self.stop = with_each_rule(given.fresh(), self._watch)

    def _watch(self, rule: Stop) -> Stop:
        if not may_remember(rule):
            return rule
        self._watched.append(_Watched(rule, _pickles(rule)))
        return self._watched[-1]

    def saved(self) -> list[SavedStop]:
        stops = []
        for one in self._watched:
            now = _pickles(one.rule)
            changed = [name for name in now if now[name] != one.initial.get(name, b"")]
            changes = {name: getattr(one.rule, name) for name in changed}
            halt = one.verdict
            verdict = None if halt is None else (type(halt), halt.args, dict(vars(halt)))
            stops.append(SavedStop(type(one.rule).__name__, one.initial, changes, one.k, verdict))
        return stops

    def restore(self, stops: list[SavedStop]) -> None:
        """Each rule takes over from the first one of its class that is left."""
        for one in self._watched:
            rivals = [old for old in stops if old.kind == type(one.rule).__name__]
            if not rivals:
                continue
            old = next((old for old in rivals if old.initial == one.initial), rivals[0])
            stops = [other for other in stops if other is not old]
            set_attributes(one.rule, old.changes)
            one.k, one.is_resuming = old.k, True
            if old.verdict and old.initial == one.initial:  # other settings may judge otherwise
                kind, args, attributes = old.verdict
                one.verdict = halt = kind.__new__(kind, *args)
                vars(halt).update(attributes)


def _pickles(rule: Stop) -> Pickles:
    snapshots = {name: Snapshot.of(value, {}) for name, value in attributes_of(rule).items()}
    return {name: None if one is None else one.data for name, one in snapshots.items()}
