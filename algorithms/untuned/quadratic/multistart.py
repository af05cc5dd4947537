"""The untuned solver: presolve, then many starts, then verification."""

import math
from concurrent.futures import Executor
from itertools import islice, takewhile

import numpy as np
from attrs import evolve

from quasiopt.algorithms.untuned.quadratic.attempt import (
    CUT_SHORT,
    SMALL,
    Candidate,
    Search,
    Start,
    attempt,
)
from quasiopt.algorithms.untuned.quadratic.verification import TOLERANCE, criticality, is_feasible
from quasiopt.framework.arrays import Array
from quasiopt.framework.deadline import Deadline
from quasiopt.framework.errors import EmptySetError, OutOfTime
from quasiopt.framework.history import History
from quasiopt.framework.parallel import Progress, task_runner
from quasiopt.framework.result import Assurance, Result, Status
from quasiopt.framework.solvers.lp import LinearProgram
from quasiopt.framework.state import State
from quasiopt.problems.quadratic.forms import DenseForms
from quasiopt.problems.quadratic.model import Model, QuadraticProblem
from quasiopt.problems.quadratic.presolve import presolved
from quasiopt.problems.quadratic.splitting import split

_WORK, _SET_UP = 7500, 20  # iterations for a small problem in all, and what a start costs besides
_REACH = 1e3  # units: the box that keeps the ADMM's penalised problem bounded


def solve_quadratic(
    problem: QuadraticProblem,
    *,
    seed: int,
    starts: int | None,
    deadline: Deadline,
    executor: Executor | None = None,
    x0: Array | None = None,
    polish: bool = True,
    admm: bool = True,
    progress: Progress | None = None,
) -> Result:
    """See `solve`. With `admm` off, the polish runs alone, for comparison."""
    form = problem.formulation()
    exact, guarded = form.model, form.searched
    try:
        LinearProgram(guarded.polyhedron()).solve(np.zeros(exact.size))
    except EmptySetError:
        v = np.clip(0.0, exact.lower, exact.upper)
        return _result(problem, v, Status.INFEASIBLE, "the linear constraints are infeasible")
    except OutOfTime as late:
        return _result(
            problem, np.clip(0.0, exact.lower, exact.upper), Status.TIME_LIMIT, str(late)
        )
    prepared = presolved(guarded)
    model = prepared.model
    center = np.clip(0, model.lower, model.upper)
    lower, upper = np.clip([center - _REACH, center + _REACH], model.lower, model.upper)
    search = Search(
        problem,
        prepared,
        split(evolve(model, lower=lower, upper=upper)),
        seed,
        deadline,
        polish,
        admm,
        form.lift,
    )
    first = None if x0 is None else prepared.contract(np.nan_to_num(x0, posinf=0, neginf=0))
    found, ending = _explore(search, first, starts, executor, progress)
    if not found:
        return _result(
            problem, prepared.expand(center), Status.TIME_LIMIT, "reached the time limit"
        )
    v, status, message = _verdict(search, exact, found, ending)
    history, sign = History(), -1 if getattr(problem, "sense", "min") == "max" else 1
    for k, candidate in enumerate(found):
        if candidate.feasible:
            value = problem.objective(form.recover(prepared.expand(candidate.v)))
            history(State(k, np.zeros(0), sign * value))
    return evolve(
        _result(problem, v, status, f"{message} (starts: {len(found)})"),
        nit=sum(candidate.nit for candidate in found),
        history=history if sign > 0 else -history,
    )


def _result(problem: QuadraticProblem, v: Array, status: Status, message: str) -> Result:
    x, guarantee = (
        problem.formulation().recover(v),
        Assurance.STATIONARY if status.success else Assurance.HEURISTIC,
    )
    fun, violation = problem.objective(x), problem.violation(x)
    return Result(
        x=x,
        fun=fun,
        violation=violation,
        status=status,
        message=message,
        nit=0,
        guarantee=guarantee,
    )


def _explore(
    search: Search,
    first: Array | None,
    starts: int | None,
    executor: Executor | None,
    progress: Progress | None,
) -> tuple[list[Candidate], Status | None]:
    """Starts run in batches, and only whole batches decide anything, so workers cannot matter.

    After the first batch, every second start is a shaken copy of the best point.
    """
    model, found = search.presolved.model, list[Candidate]()
    batch, work = 8 if model.size <= SMALL or starts else 2, _WORK / _cost(model)
    work *= 1 if search.polish else 2
    try:
        with task_runner(attempt, search, executor) as run:
            while len(found) < starts if starts else not _exhausted(model, found, work):
                best = min(found, key=lambda c: c.rank).v if found else None
                numbers = range(len(found), min(len(found) + batch, starts or 10**9))
                for candidate in run(
                    [
                        Start(k, best if k % 2 else None, True) if k else Start(0, first)
                        for k in numbers
                    ]
                ):
                    found.append(candidate)
                    if progress:
                        progress(
                            len(found),
                            starts or math.ceil(len(found) * max(work / _spent(found), 1)),
                        )
                    if candidate.status in CUT_SHORT:
                        return found, candidate.status
    except OutOfTime:
        return found, Status.TIME_LIMIT
    except KeyboardInterrupt:
        if not found:
            raise
        return found, Status.INTERRUPTED
    return found, None


def _cost(model: Model) -> float:
    """How many times fewer iterations this model gets than a small one."""
    entries = math.prod(model.forms.shape) if isinstance(model.forms, DenseForms) else 0
    return max(1.0, model.size * math.sqrt(model.size + len(model.low)) / 1e3, entries / 2.5e4)


def _spent(found: list[Candidate]) -> int:
    return sum(candidate.nit + _SET_UP for candidate in found)


def _exhausted(model: Model, found: list[Candidate], work: float) -> bool:
    """Whether the work is spent, or more starts are unlikely or unable to find anything better."""
    values = np.sort([c.value for c in found if c.feasible])
    if any(c.status is Status.UNBOUNDED and c.feasible for c in found) or _spent(found) >= work:
        return True
    if not model.forms.matrix(0).any() and values.size:
        slopes = model.linear[0]
        if (
            values[0]
            <= slopes @ np.where(slopes > 0, model.lower, np.where(slopes < 0, model.upper, 0))
            + 1e-10
        ):
            return True
    optima = 1 + int((np.diff(values) > 1e-6 * (1 + np.abs(values[1:]))).sum())
    return bool(values.size >= max(32, 2 * optima**2 + 3 * optima + 2))  # Boender and Rinnooy Kan


def _verdict(
    search: Search, exact: Model, found: list[Candidate], ending: Status | None
) -> tuple[Array, Status, str]:
    prepared, ranked = search.presolved, sorted(found, key=lambda c: c.rank)
    points = ((np.clip(prepared.expand(c.v), exact.lower, exact.upper), c) for c in ranked)
    fallback = prepared.expand(ranked[0].v)
    if ranked[0].status is Status.UNBOUNDED and ranked[0].feasible:
        return fallback, Status.UNBOUNDED, "the objective is unbounded, or has no optimum"
    feasible = (pair for pair in points if is_feasible(exact, pair[0], prepared.units))
    v, best = next(feasible, (fallback, None))
    if ending:
        return (
            v,
            ending,
            "interrupted" if ending is Status.INTERRUPTED else "reached the time limit",
        )
    if best is None:
        least = exact.violation(v)
        return (
            v,
            Status.INFEASIBLE,
            f"no feasible point was found; the least violation is {least:.3g}",
        )
    # Another start may have reached the same value more exactly.
    level = best.value + 1e-7 * (1 + abs(best.value))
    for point, _ in (
        (v, best),
        *islice(takewhile(lambda pair: pair[1].value <= level, feasible), 4),
    ):
        if criticality(exact, point, prepared.units) <= TOLERANCE:
            return point, Status.CONVERGED, "feasibility and stationarity were verified"
    return v, Status.STALLED, "the best point is feasible, but was not verified to be stationary"
