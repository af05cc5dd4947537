"""A record of a run that never outgrows a fixed size."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from quasiopt.framework.state import State, objective_of
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_count


class History:
    """An observer that records `k`, `value`, the `best` value so far and any named measures.

    When it is full it drops every second row and records half as often, so the rows stay evenly
    spaced. The first and the latest state are always there. Read a column as `history["value"]`.

    Args:
        capacity: The most rows to keep.
        **measures: Further columns, each a function of the state.
    """

    def __init__(self, capacity: int = 1024, **measures: Callable[[State], float]) -> None:
        check_count(capacity, "capacity", 4)
        self._capacity = capacity
        self._measures = measures
        self._rows: list[tuple[float, ...]] = []
        self._stride = 1
        self._seen = 0
        self._best = np.inf
        self._latest: State | None = None
        self._sign = 1.0
        self._checkpoint: object = None

    def __call__(self, state: State) -> None:
        """Take in the next state."""
        value = objective_of(state)
        if value < self._best:
            self._best = value
        if self._seen % self._stride:
            self._latest = state  # measured only if it turns out to be the last
        else:
            self._latest = None
            self._rows.append(self._row(state))
            if len(self._rows) >= self._capacity:
                self._latest = None if len(self._rows) % 2 else state
                del self._rows[1::2]
                self._stride *= 2
        self._seen += 1

    def _forget_best(self) -> None:
        """For a start outside the set, whose value is no record."""
        self._best = np.inf
        self._rows[:] = [(k, value, np.inf, *rest) for k, value, _, *rest in self._rows]

    def _ends_at(self, k: int) -> bool:
        if self._latest is not None:
            return self._latest.k == k
        return bool(self._rows) and self._rows[-1][0] == k

    def _close(self, checkpoint: object) -> None:
        """End a run's record: fix its costs at their last values, and keep where it can go on."""
        self._checkpoint = checkpoint
        final = {name: measure(self._latest) for name, measure in self._measures.items()}  # type: ignore[arg-type]
        self._measures = {name: partial(_constant, value) for name, value in final.items()}

    def _continued(self, **measures: Callable[[State], float]) -> "History":
        """A copy for a resumed run, which has these measures of its own."""
        twin = copy.copy(self)
        twin._rows, twin._measures = list(self._rows), measures
        return twin

    def __len__(self) -> int:
        return len(self._rows) + (self._latest is not None)

    def __getitem__(self, column: str) -> Array:
        columns = ["k", "value", "best", *self._measures]
        if column not in columns:
            raise InputError(f"the history has no column {column!r}; it has {columns}")
        rows = self._rows if self._latest is None else [*self._rows, self._row(self._latest)]
        index = columns.index(column)
        sign = self._sign if column in ("value", "best") else 1.0
        return sign * np.array([row[index] for row in rows], dtype=np.float64)

    def __neg__(self) -> "History":
        """The same record in the sign of the maximisation that this run minimised."""
        mirrored = copy.copy(self)
        mirrored._sign, mirrored._checkpoint = -self._sign, None
        return mirrored

    def _row(self, state: State) -> tuple[float, ...]:
        row = [state.k, objective_of(state), self._best]
        for measure in self._measures.values():
            row.append(measure(state))
        return tuple(row)


def _constant(value: float, _: object) -> float:
    return value
