"""Several methods on several problems and seeds, under one stopping rule."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from quasiopt._comparison.measures import SaddleGap, measure_for
from quasiopt._comparison.records import Cost, Records
from quasiopt.framework.engine import Method
from quasiopt.framework.result import Result, uninterrupted
from quasiopt.framework.runtime.parallel import Progress, gathered
from quasiopt.framework.stopping import Stop
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.validators import check_choice, check_kind, check_number


@frozen(eq=False)
class Trial:
    """One run: `method` and `problem` are names, and `optimum` is the problem's, if it has one."""

    method: str
    problem: str
    seed: int
    result: Result
    optimum: float | None
    _records: Records | None = field(init=False, default=None, repr=False)


def records_of(trial: Trial) -> Records:
    return trial._records or Records.of_history(trial.result)


@frozen(eq=False)
class Plan:
    """What the trials share."""

    methods: Mapping[str, Callable[..., Method[Any]]]
    problems: Mapping[str, Any]
    stop: Stop | Callable[[Any], Stop]

    def run(
        self, seeds: Iterable[int], executor: Executor | None, progress: Progress | None
    ) -> list[Trial]:
        """Every trial, in order; after Ctrl-C, those so far."""
        tasks = [
            (name, label, seed)
            for seed in seeds
            for label in self.problems
            for name in self.methods
        ]
        return gathered(_trial, self, tasks, executor, progress)


def _trial(plan: Plan, task: tuple[str, str, int]) -> Trial:
    name, label, seed = task
    problem, build = plan.problems[label], plan.methods[name]
    if inspect.isroutine(problem) or isinstance(problem, partial):
        problem = problem(seed)
    method = build(problem, seed=seed) if _takes_seed(build) else build(problem)
    check_kind(method, f"what {name!r} returns", Method)
    stop = plan.stop if isinstance(plan.stop, Stop) else plan.stop(problem)
    measure = measure_for(problem, method)
    records = Records(is_gap=isinstance(measure, SaddleGap))
    observers = [partial(records.observe, measure)]
    result = uninterrupted(method.run(*_start(problem), stop=stop, observers=observers))
    returned = SimpleNamespace(x=result.x, y=result.y, value=result.fun)
    records.final = measure.at(returned)
    # The last state and the checkpoint may hold solvers that cannot travel from a worker.
    result.history._checkpoint = None
    result = evolve(result, state=None, fun=result.fun if records.is_gap else records.final)
    trial = Trial(name, label, seed, result, getattr(problem, "optimum", None))
    assign(trial, "_records", records)
    return trial


def _takes_seed(build: Callable[..., Any]) -> bool:
    return "seed" in inspect.signature(build).parameters


def _start(problem: Any) -> tuple[Any, ...]:
    if hasattr(problem, "start"):
        return tuple(problem.start)
    if hasattr(problem, "sizes"):  # a bilinear program
        return tuple(np.zeros(size) for size in problem.sizes)
    return tuple(getattr(problem, name) for name in ("x0", "y0") if hasattr(problem, name))


def costs_to_solve(trials: list[Trial], cost: Cost, tolerance: float) -> dict[str, list[float]]:
    """For each method and case: the cost at which f − f* ≤ tolerance·(f₀ − f*); inf if never.

    f* is the problem's `optimum`, or else the best value that any method reached on it.
    """
    check_choice(cost, "cost", ("k", "nfev", "seconds"))
    check_number(tolerance, "tolerance", 0, 1, "[)")
    if not trials:
        raise InputError("there are no trials")
    costs: dict[str, list[float]] = {trial.method: [] for trial in trials}
    for rivals in (rivals for rivals in by_case(trials).values() if len(rivals) == len(costs)):
        best = least_value(rivals)
        for trial in rivals:
            costs[trial.method].append(records_of(trial).cost_to_reach(cost, best, tolerance))
    return costs


def by_case(trials: list[Trial]) -> dict[tuple[str, int], list[Trial]]:
    """The trials of each problem and seed."""
    cases: dict[tuple[str, int], list[Trial]] = {}
    for trial in trials:
        cases.setdefault((trial.problem, trial.seed), []).append(trial)
    return cases


def least_value(rivals: list[Trial]) -> float:
    """f* for trials on one problem and seed; 0 if the measure is a saddle point's gap."""
    if records_of(rivals[0]).is_gap:
        return 0.0
    if rivals[0].optimum is not None:
        return rivals[0].optimum
    least = min(records_of(trial).least for trial in rivals)
    return least if least < math.inf else -math.inf
