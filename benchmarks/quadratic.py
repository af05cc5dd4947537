"""`solve`, on published and on generated problems."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import quasiopt as q
from benchmarks.data import DATA
from benchmarks.harness import Timing, duration, paired, row, timed
from benchmarks.references import quadratic as peers
from benchmarks.references.quadratic import Instance
from quasiopt.framework.utils.arrays import Array


def _once(call: Callable[[], object]) -> Timing:
    return timed(call, most=1)


def _total(runs: list[Timing]) -> Timing:
    return Timing(None, sum(run.seconds for run in runs), max(run.megabytes or 0 for run in runs))


def _solved(instance: Instance) -> Array:
    return q.solve(instance.problem()).x


def published_qcqps(quick: bool) -> Iterator[str]:
    everything = [Instance.read(path) for path in sorted((DATA / "qcqp").iterdir())]
    instances = [one for one in everything if one.c.shape[1] <= 100][:: 6 if quick else 1]
    case = f"{len(instances)} published QCQPs"

    def score(runs: list[Timing]) -> str:
        solved = sum(one.is_solved_by(run.value) for one, run in zip(instances, runs, strict=True))
        return f"{solved} solved, slowest {duration(max(run.seconds for run in runs))}"

    ours = [_once(partial(_solved, one)) for one in instances]
    for name, peer in (("Ipopt multistart", peers.ipopt_multistart), ("SCIP", peers.scip)):
        theirs = [_once(partial(peer, i, r.seconds)) for i, r in zip(instances, ours, strict=True)]
        yield row(
            case,
            _total(ours),
            score(ours),
            f"{name}, given our time",
            None,
            score(theirs),
        )


def ratios_and_pooling(quick: bool) -> Iterator[str]:
    for folder, tolerance in (("ratios", 1e-5), ("pooling", 1e-4)):
        paths, runs, solved = sorted((DATA / folder).iterdir())[:: 4 if quick else 1], [], 0
        for path in paths:
            runs.append(_once(lambda: q.solve(q.read_problem(path))))
            known = path if folder == "ratios" else DATA / f"qcqp/pooling_{path.stem}pq.json"
            best, result = json.loads(known.read_text())["best_known"], runs[-1].value
            solved += result.success and abs(result.fun - best) <= tolerance * abs(best)
        yield row(f"{len(paths)} {folder} files", _total(runs), f"{solved} solved to {tolerance:g}")


def _dense(n: int, p: int) -> tuple[q.QCQP, Array, Array]:
    problem, x = q.QCQP.generate(n, p), np.random.default_rng(1).uniform(-1, 1, n)
    A = problem.formulation().model.forms.stack[1:]
    return problem, A, x / (A @ x @ x).min() ** 0.5


def dense_qcqp(quick: bool) -> Iterator[str]:
    n, p = (60, 10) if quick else (200, 20)
    problem, A, _ = _dense(n, p)
    ours, theirs = paired(lambda: q.solve(problem), lambda: peers.rounded_relaxation(A), 12)
    single = timed(lambda: q.solve(problem, starts=1))
    for suffix, run in (("", ours), (", one start", single)):
        yield row(
            f"Dense QCQP ({n}, {p}){suffix}",
            run,
            f"value {run.value.fun:.5g}",
            "Rounded relaxation, SCS",
            theirs,
            f"value {theirs.value:.5g}",
        )
    n, p = (200, 20) if quick else (500, 50)
    problem, A, x0 = _dense(n, p)
    ours, theirs = (
        timed(lambda: q.solve(problem, starts=1, x0=x0)),
        _once(lambda: peers.slsqp(A, x0)),
    )
    yield row(
        f"Dense QCQP ({n}, {p}), one start",
        ours,
        f"value {ours.value.fun:.5g}",
        "SLSQP, same start",
        theirs,
        f"value {theirs.value:.5g}",
    )


def largest_dense_qcqp(quick: bool) -> Iterator[str]:
    n, p = (300, 60) if quick else (1000, 200)
    ours = _once(lambda: q.solve(q.QCQP.generate(n, p), starts=1))
    times = (ours.megabytes or 0) / ((p + 1) * n * n * 8 / 2**20)
    case = f"Dense QCQP ({n}, {p}), built and solved from one start"
    yield row(case, ours, f"{ours.value.status}; memory {times:.2f} × the data")


def ratio_families(quick: bool) -> Iterator[str]:
    sizes = (100, 50, 25) if quick else (400, 200, 100)
    for name, floors in (("optimum 0", (0, 0)), ("positive", (1, 0.1))):
        problem, x0 = q.SumOfRatios.generate(*sizes, floors=floors)
        ours = _once(lambda: q.solve(problem, x0=x0, starts=1))
        theirs = _once(lambda: peers.ipopt_ratios(problem, x0, 30))
        yield row(
            f"Sum of ratios {sizes}, {name}, one start",
            ours,
            f"value {ours.value.fun:.5g}",
            "Ipopt, same start, at most 30 s",
            theirs,
            f"value {theirs.value:.5g}",
        )


CASES = {
    published_qcqps: "Published problems",
    ratios_and_pooling: "Published problems",
    dense_qcqp: "Larger quadratic problems",
    largest_dense_qcqp: "Larger quadratic problems",
    ratio_families: "Larger quadratic problems",
}
