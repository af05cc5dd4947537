"""`solve` on MINLPLib's continuous quadratic problems, and on a sparse family of any size."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import quasiopt as q
from benchmarks.data import DATA
from benchmarks.harness import Timing, duration, row, timed
from benchmarks.references import quadratic as peers
from benchmarks.references.quadratic import Instance
from quasiopt.algorithms.untuned.quadratic.multistart import solve_quadratic
from quasiopt.algorithms.untuned.settings import Settings
from quasiopt.framework.deadline import Deadline


class Group(NamedTuple):
    sizes: range
    seconds: float
    tolerance: float


GROUPS = {
    "up to 20 variables": Group(range(21), 5, 1e-4),
    "21 to 300 variables": Group(range(21, 301), 5, 1e-4),
    "516 to 11,215 variables": Group(range(301, 10**6), 20, 1e-2),
}


def _ours(instance: Instance, group: Group, admm: bool = True) -> q.Result:
    problem, deadline = instance.problem(), Deadline(group.seconds)
    with deadline.binding():
        return solve_quadratic(problem, Settings(deadline, admm=admm))


def _is_false(instance: Instance, result: q.Result) -> bool:
    """Success at an infeasible point, or a bound or a global value above the best known."""
    excess, room = instance.excess(result.x), 1e-5 * max(abs(instance.best), 1)
    claimed = result.fun if result.guarantee == "global" else result.bound
    return (result.success and excess == np.inf) or (claimed or -np.inf) > instance.best + room


def _rows(
    name: str, solver: Callable[[Instance, Group], object], quick: bool, disguised: bool = False
) -> Iterator[str]:
    paths = sorted((DATA / "minlplib").glob("*.json"))[:: 12 if quick else 1]
    everything = {path.stem: Instance.read(path) for path in paths}
    for label, group in GROUPS.items():
        chosen = {k: one for k, one in everything.items() if one.c.shape[1] in group.sizes}
        chosen = {k: one.disguised(1) if disguised else one for k, one in chosen.items()}
        runs = [timed(partial(solver, one, group), most=1) for one in chosen.values()]
        if not runs:
            continue
        pairs = [(one, run.value) for one, run in zip(chosen.values(), runs, strict=True)]
        excess = np.array([one.excess(getattr(found, "x", found)) for one, found in pairs])
        text = f"{(excess <= group.tolerance).sum()} solved, {np.isfinite(excess).sum()} feasible"
        results = [(one, found) for one, found in pairs if isinstance(found, q.Result)]
        if results:
            text += f", {sum(found.guarantee == 'global' for _, found in results)} global"
            text += f", {sum(_is_false(*pair) for pair in results)} false"
        seconds = [run.seconds for run in runs]
        text += f"; median {duration(statistics.median(seconds))}"
        yield row(f"{len(runs)} of {label}: {name}", Timing(None, sum(seconds), None), text)


def library_by_solve(quick: bool) -> Iterator[str]:
    return _rows("`solve`", _ours, quick)


def library_disguised(quick: bool) -> Iterator[str]:
    return _rows("shuffled and rescaled", _ours, quick, disguised=True)


def library_without_admm(quick: bool) -> Iterator[str]:
    return _rows("the finish alone", partial(_ours, admm=False), quick)


def library_by_ipopt(quick: bool) -> Iterator[str]:
    return _rows(
        "Ipopt",
        lambda one, group: peers.ipopt_multistart(one, group.seconds, group.tolerance),
        quick,
    )


def library_by_scip(quick: bool) -> Iterator[str]:
    return _rows("SCIP", lambda one, group: peers.scip(one, group.seconds), quick)


def sparse_family(quick: bool) -> Iterator[str]:
    for n in (1000,) if quick else (3000, 10_000, 100_000):
        instance = Instance.sparse_family(n)
        problem = instance.problem()
        ours = timed(partial(q.solve, problem), most=1)
        case, found = f"Sparse family, {n:,} variables", ours.value
        text = f"{found.guarantee}, value {instance.excess(found.x):.1f}"
        if n > 3000:
            yield row(case, ours, text)
            continue
        theirs = timed(partial(peers.ipopt_multistart, instance, 120, np.inf), most=1)
        value = f"value {instance.excess(theirs.value):.1f}"
        yield row(case, ours, text, "Ipopt, one start", theirs, value, 5)


CASES = (
    library_by_solve,
    library_disguised,
    library_without_admm,
    library_by_ipopt,
    library_by_scip,
    sparse_family,
)
