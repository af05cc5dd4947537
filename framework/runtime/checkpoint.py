"""A run's whole state as a value, from which the run can go on any number of times.

The state is a snapshot of the iterate and of every part's memory. It holds none of the method's
data or functions: the method that resumes it supplies those. Two things cannot be saved so: a
generator or a library's solver, and the memory of a step that was cut off halfway. Then the steps
since the latest snapshot, or since the start, are taken again, and must lead to the same iterate.
"""

import copy
import pickle
import threading
from time import perf_counter
from typing import Any, Self

import numpy as np
from attrs import define, evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.runtime.inventory import Inventory, Memories, Path
from quasiopt.framework.runtime.snapshot import Snapshot
from quasiopt.framework.runtime.stop_memory import StopMemory
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, read_only
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import items_of, with_items

_PAUSE = 5.0  # the least seconds between snapshots in mid-run, which Ctrl-C can cost to replay
_PAUSE_PER_COST = 200  # so that the snapshots take at most 0.5% of the time

Start = tuple[tuple[Any, ...], dict[str, Any]]  # the arguments of `Method.start`


@define
class Progress:
    """What the driver loop has reached.

    Attributes:
        state: The latest state.
        best: The one that the run would return.
        is_best_outside: Whether that is a start outside the set, which any other state replaces.
        step_from: While a step is under way: the state before it, and the oracle calls up to then.
    """

    state: Any
    best: Any
    is_best_outside: bool
    step_from: tuple[State, int] | None = None


@frozen(eq=False)
class Checkpoint:
    """Where a run ended, and the means to get there again.

    Attributes:
        kinds: The class of each part of the method.
        start: The run's start; None if it could not be pickled.
        snapshot: The latest one. It may be of an earlier iteration than `k`.
        stops: The memory of the stopping rules.
        k: The last iteration.
        x: Its iterate, which a replay must reach again.
        calls: The oracle calls up to then.
        seconds: The time up to then.
        live: The run's own objects, if no snapshot could be taken. One resumed run may use them.
    """

    kinds: dict[Path, str]
    start: Start | None
    snapshot: Snapshot | None
    stops: Snapshot | None
    k: int
    x: Array
    calls: int
    seconds: float
    live: list[tuple[Inventory, Progress]] = field(factory=list)
    thread: int = field(factory=threading.get_ident)

    def take_live(self, method: object) -> tuple[Inventory, Progress] | None:
        """Hand over the run's own objects, if they are untouched and belong to this method.

        They stay in their thread, since a hot-started solver serves only the one that made it.
        """
        if self.thread != threading.get_ident() or not self.live:
            return None
        inventory = self.live[0][0]
        is_usable = inventory.original is method and not inventory.run.is_disturbed
        return self.live.pop() if is_usable else None

    def restore(self, inventory: Inventory) -> Progress | None:
        """Put the snapshot into a new run's parts. None if the run must begin at its start."""
        kinds = inventory.kinds()
        for path in sorted(kinds.keys() & self.kinds.keys()):
            if kinds[path] != self.kinds[path]:
                place = ".".join(("method", *path))
                raise InputError(
                    f"this result comes from another method: {place} is {kinds[path]}, but was "
                    f"{self.kinds[path]} in that run"
                )
        if self.snapshot is None or not self.kinds.keys() <= kinds.keys():
            return None
        saved: tuple[Progress, Memories, Any] = self.snapshot.load(inventory.objects_by_name())
        progress, memories, inventory.run.last_value = saved
        inventory.restore(memories)
        return progress

    def first_arguments(self) -> Start:
        if self.start is None:
            raise InputError("cannot resume: the run must be replayed, but its start was not saved")
        return _copy_of_arrays(self.start)  # type: ignore[no-any-return]

    def check_replayed(self, state: State) -> None:
        if state.k != self.k or not np.array_equal(state.x, self.x, equal_nan=True):
            raise InputError(
                "cannot resume: this run had to be replayed, because it holds a generator or a "
                f"solver or was cut off in a step, and the replay did not reach iterate {self.k} "
                "again. The method must be the same, and take its random numbers from a seed or "
                "from a generator that is one of its parts"
            )

    def __deepcopy__(self, _: Any) -> Self:
        return self

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        """What cannot be pickled is left behind, so that a result can always be stored."""
        fields = {name: _pickled(getattr(self, name)) for name in ("start", "snapshot", "stops")}
        return _StoredCheckpoint, (self.kinds, self.k, self.x, self.calls, self.seconds, fields)


@frozen(eq=False)
class _StoredCheckpoint:
    """It is unpacked only by `resume`, so a result opens even where a user's class is missing."""

    kinds: dict[Path, str]
    k: int
    x: Array
    calls: int
    seconds: float
    fields: dict[str, bytes]


def _pickled(value: object) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value, protocol=4))
    except Exception:  # a library's object may refuse with any error
        return pickle.dumps(None)


def checkpoint_of(result: Any) -> Checkpoint:
    saved = getattr(result.history, "_checkpoint", None)
    if isinstance(saved, _StoredCheckpoint):
        fields = {name: pickle.loads(data) for name, data in saved.fields.items()}
        position = {name: getattr(saved, name) for name in ("kinds", "k", "x", "calls", "seconds")}
        return Checkpoint(**fields, **position)
    if not isinstance(saved, Checkpoint):
        raise InputError(
            "only a result of `method.run` or `method.resume` can be resumed. To go on from the "
            "answer of `minimize`, `solve` or `compare`, start a new run at `result.x`"
        )
    return saved


class Recorder:
    """Takes the snapshots of one run, and makes its checkpoint.

    Attributes:
        due: The `perf_counter` time at which `save` should next be called.
    """

    def __init__(self, inventory: Inventory, stops: StopMemory, origin: Start | Checkpoint) -> None:
        self._inventory, self.stops = inventory, stops
        self._start: Start | None
        self._snapshot: Snapshot | None = None
        if isinstance(origin, Checkpoint):
            self._start, self._snapshot = origin.start, origin.snapshot
            if origin.stops is not None:
                stops.restore(origin.stops.load(inventory.objects_by_name()))
        else:
            self._start = _copy_of_arrays(origin)
        self.due = perf_counter() + _PAUSE

    def save(self, progress: Progress) -> bool:
        """Take a snapshot between two steps, and say whether that was possible."""
        inventory, run = self._inventory, self._inventory.run
        began, memories = perf_counter(), inventory.memories()
        snapshot = Snapshot.of(
            (progress, memories, run.last_value), inventory.names_by_id(memories)
        )
        self._snapshot = snapshot or self._snapshot
        self.due = perf_counter() + max(_PAUSE, _PAUSE_PER_COST * (perf_counter() - began))
        return snapshot is not None

    def checkpoint(self, progress: Progress) -> Checkpoint:
        inventory, run = self._inventory, self._inventory.run
        state, calls = progress.step_from or (progress.state, run.calls)
        live = []
        is_between_steps = progress.step_from is None
        if is_between_steps and not self.save(progress) and not inventory.has_shared_memory():
            live.append((inventory, evolve(progress)))
        stops = self.stops.saved()
        saved_stops = (
            Snapshot.of(stops, inventory.names_by_id(inventory.memories())) if stops else None
        )
        position = state.k, read_only(state.x), calls, run.seconds()
        return Checkpoint(
            inventory.kinds(), self._start, self._snapshot, saved_stops, *position, live
        )


def _copy_of_arrays(value: Any) -> Any:
    """Neither the caller nor a run can then change the start that was saved."""
    if isinstance(value, np.ndarray | np.random.Generator | np.random.RandomState):
        return copy.deepcopy(value)
    if isinstance(value, dict | list | tuple):
        items = items_of(value).items()
        return with_items(value, {key: _copy_of_arrays(item) for key, item in items})
    return value
