"""Stopping rules, joined with `|` (either) and `&` (both)."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.best import FEASIBLE, distance_outside, set_of
from quasiopt.framework.component import Rule
from quasiopt.framework.result import Halt, Stationary, Status
from quasiopt.framework.state import State, objective_of, violation_of
from quasiopt.framework.utils.validators import (
    check_count,
    check_number,
    count,
    finite,
    instance,
    non_negative,
    within,
)


class Stop(Rule, ABC):
    """Decides when a run ends. It sees every state, so it may keep a memory."""

    @abstractmethod
    def check(self, state: State) -> Halt | None:
        """The reason to stop at this state, or None to go on."""

    def __or__(self, other: "Stop") -> "Stop":
        return _Joined(self, other, both=False)

    def __and__(self, other: "Stop") -> "Stop":
        return _Joined(self, other, both=True)


@frozen
class _Joined(Stop):
    first: Stop = field(validator=instance(Stop))
    second: Stop = field(validator=instance(Stop))
    both: bool
    remembers = ()

    @override
    def check(self, state: State) -> Halt | None:
        first, second = self.first.check(state), self.second.check(state)
        if first is None or second is None:
            return None if self.both else first or second
        if isinstance(first, Stationary) or isinstance(second, Stationary):
            return Stationary(f"{first.message}, and {second.message}")
        status = second.status if second.status.success else first.status
        return Halt(status, f"{first.message}, and {second.message}")


def with_each_rule(stop: Stop, replace: Callable[[Stop], Stop]) -> Stop:
    """`stop` with `replace(rule)` for each of the rules that it joins."""
    if not isinstance(stop, _Joined):
        return replace(stop)
    first, second = with_each_rule(stop.first, replace), with_each_rule(stop.second, replace)
    return _Joined(first, second, stop.both)


@frozen
class MaxIterations(Stop):
    """Stop at iteration `limit`."""

    limit: int = field(validator=count(0))
    remembers = ()

    @override
    def check(self, state: State) -> Halt | None:
        if state.k < self.limit:
            return None
        return Halt(Status.ITERATION_LIMIT, f"reached the limit of {self.limit} iterations")


@frozen
class TimeLimit(Stop):
    """Stop once the run has taken `seconds` of wall time. The step under way is finished."""

    seconds: float = field(validator=within(0, math.inf, "[]"))
    _began: float = field(init=False, factory=time.monotonic, repr=False, eq=False)
    remembers = ()

    @override
    def fresh(self) -> "TimeLimit":
        return TimeLimit(self.seconds)

    @override
    def check(self, state: State) -> Halt | None:
        if time.monotonic() - self._began < self.seconds:
            return None
        return Halt(Status.TIME_LIMIT, f"reached the time limit of {self.seconds:g} s")


@frozen
class Target(Stop):
    """Stop, with success, at a feasible value of at most `value + tolerance`."""

    value: float = field(validator=finite)
    tolerance: float = field(default=0.0, validator=non_negative)
    remembers = ()

    @override
    def check(self, state: State) -> Halt | None:
        if not objective_of(state) <= self.value + self.tolerance:
            return None
        if not violation_of(state) + distance_outside(state, set_of(state)) <= FEASIBLE:
            return None
        return Halt(Status.TARGET_REACHED, f"reached the target value {self.value:g}")


@frozen
class Stall(Stop):
    """Stop when `patience` iterations pass without a relative gain of `tolerance`.

    A stall is not a success: a small step stalls far from the optimum too.
    """

    patience: int = field(default=200, validator=count())
    tolerance: float = field(default=1e-9, validator=non_negative)
    _record: list[tuple[int, float]] = field(init=False, factory=list, repr=False, eq=False)
    remembers = ("_record",)  # the iteration and the value of the last gain

    @override
    def check(self, state: State) -> Halt | None:
        record, value = self._record, objective_of(state)
        if not record or value + self.tolerance * abs(value) < record[0][1]:
            record[:] = [(state.k, value)]
        if state.k - record[0][0] < self.patience:
            return None
        return Halt(Status.STALLED, f"the best value stalled for {self.patience} iterations")


def limits(max_iter: int, time_limit: float | None) -> Stop:
    """The stopping rule for the `max_iter` and `time_limit` of a one-call function."""
    check_count(max_iter, "max_iter", 0)
    if time_limit is None:
        return MaxIterations(max_iter)
    check_number(time_limit, "time_limit", 0, math.inf, "[]")
    return MaxIterations(max_iter) | TimeLimit(time_limit)
