"""Searches for the coefficients of a method that minimise its worst case.

A trust-region method on the linearised dual finds a local minimum. The worst case has many, so the
best coefficients are then changed at random, and it starts again from there (basin hopping).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, frozen
from typing_extensions import override

from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.state import State
from quasiopt.framework.stopping import TimeLimit
from quasiopt.framework.theory.analyses.landscape import Evaluated, Landscape
from quasiopt.framework.theory.analyses.paths import follow
from quasiopt.framework.theory.analyses.worst_case import (
    Question,
    WorstCase,
    answer_question,
    estimation_of,
    find_worst_case,
)
from quasiopt.framework.theory.programs.limits import TooLarge
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array, read_only
from quasiopt.framework.utils.errors import InputError, OutOfTime, SolverError

Build = Callable[[Any, Array], Any]

_FIRST_RADIUS, _GREATEST_RADIUS = 0.15, 0.5  # of the trust region, relative to each coefficient
_POOR, _GOOD = 0.25, 0.7  # shares of the promised gain, at which the radius shrinks and grows
_CONVERGED = 3e-6  # a promised relative gain that ends a descent
_HOPELESS = 12  # a descent ends if so many times its promised gain would not beat the best
_MOST_MOVES = 80  # in one descent; most take 15 to 40
_BETTER = 1e-4  # a relative gain that counts as a new minimum
_PATIENCE = 6  # descents without such a gain, for each coefficient, after which the search ends
_INSIDE = 1e-7  # of its size: a coefficient stays so far from a bound, at which points may merge
_JITTER = 1e-3  # relative random noise on each start, since points also merge at a weight of 0
_DIGITS = 6  # of the coefficients that are returned, so that the proof's numbers are short


@frozen(eq=False, repr=False)
class Tuned:
    """The best coefficients that were found. Better ones may exist.

    Attributes:
        x: The coefficients, in the shape of the start.
        worst_case: Their worst case, with its proof.
        message: Why the search ended.
    """

    x: Array
    worst_case: WorstCase
    message: str

    @override
    def __str__(self) -> str:
        return f"The best coefficients found are {self.x} ({self.message}). {self.worst_case}"

    @override
    def __repr__(self) -> str:
        return f"Tuned(x={self.x!r}, worst_case={self.worst_case!r})"


@frozen(eq=False)
class _Search(State):
    """Its `x` and `value` are the best so far.

    Attributes:
        point: Where the current descent is; None if a new one is to begin.
        radius: That of its trust region.
        moves: How many it has tried.
        record: The best value before it began.
        failures: The descents in a row that gained nothing.
    """

    point: Evaluated | None
    radius: float = _FIRST_RADIUS
    moves: int = 0
    record: float = math.inf
    failures: int = 0


class _Tuner(Stage[_Search]):
    def __init__(self, landscape: Landscape, seed: int) -> None:
        self._landscape, self._rng = landscape, np.random.default_rng(seed)

    @override
    def start(self, x0: Array, bound: float) -> _Search:
        point = None
        with suppress(OutOfTime):
            point = self._landscape.at(self._jittered(x0))
        return _Search(0, x0, bound, point)

    @override
    def advance(self, state: _Search) -> _Search:
        try:
            point = state.point
            state = self._restarted(state) if point is None else self._moved(state, point)
        except TooLarge as error:
            raise Halt(Status.SUBPROBLEM_FAILED, str(error)) from None
        if state.point is not None and state.point.bound < state.value:
            state = evolve(state, x=state.point.x, value=state.point.bound)
        return evolve(state, k=state.k + 1)

    def _moved(self, state: _Search, point: Evaluated) -> _Search:
        x, promised = point.move(state.radius)
        gain = point.bound - promised
        is_hopeless = point.bound - _HOPELESS * gain > state.record
        if gain <= _CONVERGED * abs(point.bound) or is_hopeless or state.moves == _MOST_MOVES:
            return evolve(state, point=None)
        trial = self._landscape.at(x, point)
        share = -1.0 if trial is None else (point.bound - trial.bound) / gain
        factor = 0.4 if share < _POOR else 2.0 if share > _GOOD else 1.0
        return evolve(
            state,
            point=trial if share > 0 else point,
            radius=min(factor * state.radius, _GREATEST_RADIUS),
            moves=state.moves + 1,
        )

    def _restarted(self, state: _Search) -> _Search:
        has_gained = state.value < state.record - _BETTER * abs(state.value)
        failures = 0 if has_gained else state.failures + 1
        if failures > _PATIENCE * state.x.size:
            raise Halt(Status.FINISHED, "further starts gained nothing")
        point = self._landscape.at(self._jittered(self._changed(state.x)))
        return _Search(state.k, state.x, state.value, point, record=state.value, failures=failures)

    def _changed(self, x: Array) -> Array:
        """Good schedules have a few long steps, and their minima differ in where those are."""
        rng, x = self._rng, x.copy()
        first, last = np.sort(rng.integers(x.size, size=2))
        kind = rng.integers(4) if first < last else 0
        if kind == 0:
            j = rng.integers(x.size)
            x[j] += rng.uniform(-1, 2) * self._landscape.sizes(x)[j]
        elif kind == 1:
            x[first : last + 1] = x[first : last + 1][::-1]
        else:
            x[first : last + 1] = np.roll(x[first : last + 1], 1 if kind == 2 else -1)
        return x

    def _jittered(self, x: Array) -> Array:
        lower, upper = self._landscape.lower, self._landscape.upper
        noise = _JITTER * self._landscape.sizes(x) * self._rng.uniform(-1, 1, x.size)
        return np.clip(np.clip(x, lower, upper) + noise, lower, upper)


def tune_coefficients(
    build: Build,
    start: Array,
    limits: tuple[Array, Array],
    setting: Setting,
    question: Question,
    *,
    deadline: Deadline,
    seed: int,
    verbose: bool,
) -> Tuned:
    """The `limits` are flat. The method of `setting` is replaced by those that `build` gives."""

    def with_coefficients(own: Setting, x: Array) -> Setting:
        return evolve(own, build=partial(_built, build, x.reshape(start.shape)))

    first, _ = answer_question(with_coefficients(setting, start), question)

    def programs(x: Array) -> list[Program]:
        own = with_coefficients(first.paths.setting, x)
        paths = follow(own, question.steps, question.quantities, first.paths.unit_steps)
        return [estimation_of(trace, question).program for trace in paths.traces]

    x0, (lower, upper) = start.ravel(), limits
    units = np.where(x0, np.abs(x0), np.abs(x0).mean() or 1.0)
    margins = np.minimum(_INSIDE * units, (upper - lower) / 2)
    landscape = Landscape(programs, lower + margins, upper - margins, units)
    with deadline.binding():
        stop = TimeLimit(deadline.left)
        result = _Tuner(landscape, seed).run(x0, first.bound, stop=stop, verbose=verbose)
    best = result.state
    scales = 10 ** (_DIGITS - 1 - np.floor(np.log10(landscape.sizes(best.x))))
    rounded = np.round(best.x * scales) / scales + 0.0  # which also turns −0 into 0
    tidy = np.where(landscape.has_effect, np.clip(rounded, lower, upper), x0)
    # The search's bounds are rough, and rounding may change a path. So each is judged again.
    enough = min(best.value + _BETTER * abs(best.value), first.bound)

    def judged(x: Array) -> Tuned:
        found = find_worst_case(with_coefficients(setting, x), question)
        return Tuned(x.reshape(start.shape).copy(), found, result.message)

    candidates = []
    for x in (tidy, best.x):
        with suppress(InputError, SolverError):
            candidates.append(judged(x))
            if candidates[-1].worst_case.bound <= enough:
                return candidates[-1]
    return min([judged(x0), *candidates], key=lambda tuned: tuned.worst_case.bound)


def _built(build: Build, coefficients: Array, problem: Any) -> Any:
    return build(problem, read_only(coefficients.copy())[()])  # a number stays a number
