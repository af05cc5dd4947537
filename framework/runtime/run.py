"""The run that is under way in this thread: what it has cost, and what it has open.

A user's method may call its oracle and its rules directly, so those calls cannot be handed the
run. They find it here instead.
"""

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

T = TypeVar("T")

_COMPARED = 32  # entries of two points; a rare wrong match costs only one call in the count

_current: ContextVar["Run | None"] = ContextVar("run", default=None)


def current_run() -> "Run | None":
    return _current.get()


class ValueCall(NamedTuple):
    """`oracle.value_at(x)`. If x is a copy, the method goes on with `original`."""

    oracle: object
    x: Any
    original: Any = None

    def is_at(self, oracle: object, x: Any) -> bool:
        if oracle is not self.oracle:
            return False
        if x is not self.original:
            return x is self.x
        # It may have been updated in place since. A few entries tell, at next to no cost.
        stride = 1 + self.x.size // _COMPARED
        return bool(np.ravel(x)[::stride].tolist() == self.x.flat[::stride].tolist())


class Run:
    """It is the current run while it is entered with `with`.

    Attributes:
        calls: The oracle calls so far.
        is_counting: False inside an oracle, whose own calls are part of its one, and in observers.
        last_value: The last call, if it asked only for a value.
        trials: A `Rollback` for each step that is being tried.
        versions: While parts are renewed: the new version of each, by the id of the original.
        copies: The run's copy of each part of the method, by the id of the original. It is None
            for a rule that the method holds in several places, and so has several copies of.
        own_ids: The ids of the run's own parts.
        ended_at: The last iteration, once `Method.run` has returned.
        is_disturbed: Whether the run's parts have been used since then.
    """

    def __init__(self, versions: dict[int, Any] | None = None) -> None:
        self.is_counting, self.is_disturbed = True, False
        self.last_value: ValueCall | None = None
        self.trials: list[Any] = []
        self.versions = versions
        self.copies: dict[int, Any] = {}
        self.own_ids: set[int] = set()
        self.ended_at: int | None = None
        self.count_from(0, 0.0)

    def count_from(self, calls: int, seconds: float) -> None:
        """Take over the cost of the part of the run that came before."""
        self.calls = self._earlier_calls = calls
        self.set_clock(seconds)

    def set_clock(self, seconds: float) -> None:
        self._began = time.perf_counter() - seconds

    def __enter__(self) -> Self:
        self._outer = counting_run()
        self._token = _current.set(self)
        self.is_counting, self.ended_at = True, None
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        self.is_counting = False
        if self._outer is not None:  # this run is a step of another method
            self._outer.calls += self.calls - self._earlier_calls

    def counted(self, call: Callable[..., T], *args: Any) -> T:
        """`call(*args)`, counted even if an observer is what asks for it."""
        self.is_disturbed |= self.ended_at is not None
        was_counting, self.is_counting = self.is_counting, True
        try:
            return call(*args)
        finally:
            self.is_counting = was_counting

    def nfev(self, _: object = None) -> float:
        return self.calls

    def seconds(self, _: object = None) -> float:
        return time.perf_counter() - self._began


def counting_run() -> Run | None:
    """The run in which an oracle call would count now."""
    run = _current.get()
    return run if run is not None and run.is_counting else None


def count_query(method: Callable[..., T]) -> Callable[..., T]:
    """Decorates an oracle's method, so that each call counts in the current run."""

    def counted(*args: Any, **kwargs: Any) -> T:
        run = current_run()  # not `_current`, which cloudpickle could not send with a user's class
        if run is None or not run.is_counting:
            return method(*args, **kwargs)
        run.calls += 1
        run.is_counting, run.last_value = False, None
        try:
            return method(*args, **kwargs)
        finally:
            run.is_counting = True

    return counted


def count_value(method: Callable[..., T]) -> Callable[..., T]:
    as_query = count_query(method)

    def counted(oracle: object, *args: Any, **kwargs: Any) -> T:
        value = as_query(oracle, *args, **kwargs)
        if (run := counting_run()) and args:
            run.last_value = ValueCall(oracle, args[0])
        return value

    return counted


def count_gradient(method: Callable[..., T]) -> Callable[..., T]:
    """A gradient that follows the value at the same point is the second half of one call."""
    as_query = count_query(method)

    def counted(oracle: object, *args: Any, **kwargs: Any) -> T:
        run = counting_run()
        if run and run.last_value and args and run.last_value.is_at(oracle, args[0]):
            run.calls -= 1  # the value's call is taken back, and the pair is counted below
        return as_query(oracle, *args, **kwargs)

    return counted
