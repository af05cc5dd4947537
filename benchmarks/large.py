"""First-order methods on large problems, beside L-BFGS-B, CVXPY and HiGHS."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import quasiopt as q
from benchmarks.harness import Timing, error, isolated, row, timed
from benchmarks.references.large import (
    Regression,
    game_by_highs,
    game_gap,
    regression,
    sparse_bilinear,
    sparse_ratios,
)

_LOSSES = ("least squares", "logistic")
_SAME_VALUE = 1e-12  # L-BFGS-B is stopped so near to our value, and spends nothing on a test
_GAP = 1e-6


def _by_lbfgsb(problem: Regression, bound: float | None, target: float) -> float:
    def stop_at_target(intermediate_result: Any) -> None:
        if intermediate_result.fun <= target:
            raise StopIteration

    x0 = np.zeros(problem.A.shape[1])
    bounds = bound and scipy.optimize.Bounds(-bound, bound)
    options = {"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000}
    found = scipy.optimize.minimize(
        problem.both,
        x0,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_at_target,
        options=options,
    )
    return float(found.fun)


def large_regressions(quick: bool) -> Iterator[str]:
    n = 5000 if quick else 100_000
    for loss, is_ill, bound in product(_LOSSES, (False, True), (None, 0.5)):
        problem, region = regression(n, loss, is_ill), bound and q.Box(-bound, bound)
        ours = timed(lambda: q.minimize(problem.both, np.zeros(n), True, region), 2, 3)
        theirs = timed(lambda: _by_lbfgsb(problem, bound, ours.value.fun * (1 + _SAME_VALUE)), 2, 3)
        kind = f"{'badly' if is_ill else 'well'} conditioned, {'box' if bound else 'free'}"
        case = f"{loss}, {n} variables, {kind}"
        accuracy = f"{ours.value.guarantee}, {ours.value.nfev} gradients"
        yield row(
            case, ours, accuracy, "L-BFGS-B", theirs, f"{error(theirs.value, ours.value.fun)} above"
        )


def _by_cvxpy(problem: Regression, is_simplex: bool) -> float:
    """With SCS, a first-order solver. Clarabel's factorisation fills in at this size."""
    import cvxpy as cp

    x = cp.Variable(problem.A.shape[1])
    cost = cp.sum_squares(problem.A @ x - problem.b) / 2 + problem.ridge / 2 * cp.sum_squares(x)
    limits = [x >= 0, cp.sum(x) == x.size / 10] if is_simplex else [cp.norm(x) <= x.size**0.5 / 3]
    return float(cp.Problem(cp.Minimize(cost), limits).solve("SCS", use_indirect=True))


def large_on_other_sets(quick: bool) -> Iterator[str]:
    n = 5000 if quick else 100_000
    problem = regression(n, "least squares")
    for name, region in {"simplex": q.Simplex(n / 10), "ball": q.Ball(0, n**0.5 / 3)}.items():
        ours = timed(lambda: q.minimize(problem.both, np.zeros(n), True, region), 2, 3)
        theirs = isolated(partial(_by_cvxpy, problem, name == "simplex"), 30)
        case, accuracy = f"least squares, {n} variables, {name}", ours.value.guarantee
        if isinstance(theirs, str):
            yield row(case, ours, accuracy, "CVXPY", None, theirs)
        else:
            yield row(
                case, ours, accuracy, "CVXPY", theirs, f"{error(theirs.value, ours.value.fun)} off"
            )


def million_variables(quick: bool) -> Iterator[str]:
    n = 50_000 if quick else 1_000_000
    problem = regression(n, "least squares")
    ours = timed(lambda: q.minimize(problem.both, np.zeros(n), True, q.Box(-0.5, 0.5)), most=1)
    yield row(f"least squares, {n} variables, box", ours, ours.value.guarantee)


def _game_by_us(A: Any) -> Timing[Any]:
    """The quicker run of the two loosest tolerances that reach the gap."""
    starts, simplex = [np.ones(n) / n for n in A.shape], q.Simplex()
    solve = partial(q.find_saddle, q.BilinearSaddleOracle(A), *starts, None, None, simplex, simplex)
    runs = (timed(partial(solve, tol=tol, time_limit=30)) for tol in np.logspace(-2, -6, 9))
    last = (run for run in runs if run.value.gap <= _GAP or not run.value.success)
    return min(islice(last, 2), key=lambda run: run.seconds)


def _quickest_of_highs(A: Any, solvers: tuple[str, ...]) -> tuple[str, Timing[Any]] | None:
    """Each method gets the loosest tolerance that reaches the gap: a tighter one adds steps."""
    best = None
    for solver in solvers:
        for tolerance in np.logspace(-5.5, -9, 8):
            seconds = best[1].seconds if best else 30.0
            found = timed(lambda: game_by_highs(A, solver, tolerance, seconds), most=1)
            if found.seconds >= seconds:
                break
            if game_gap(A, *found.value) <= _GAP:
                best = solver, found
                break
    return best


def _sparse_games(n: int, rng: np.random.Generator) -> dict[str, Any]:
    """With normal entries in random places, some row and column usually form a pure saddle point.

    A balanced game has none: each row and column has six positive and six negative entries.
    """
    scattered = partial(sp.random_array, (n, n), density=12 / n, rng=rng, format="csr")
    places = np.tile(np.arange(n), 12), np.concatenate([rng.permutation(n) for _ in range(12)])
    balanced = np.abs(rng.normal(size=12 * n)) * np.repeat([1, -1], 6 * n)
    return {
        "normal": scattered(data_sampler=rng.standard_normal),
        "uniform": scattered(),
        "balanced": sp.csr_array((balanced, places), shape=(n, n)),
    }


def matrix_games(quick: bool) -> Iterator[str]:
    rng = np.random.default_rng(0)
    dense_size, sparse_size = (200, 1000) if quick else (1000, 4000)
    games = [("dense", rng.normal(size=(dense_size, dense_size)), ("ipm", "pdlp", "simplex"))]
    for name, A in _sparse_games(sparse_size, rng).items():
        games.append((f"12 {name} entries a row", A, ("pdlp",)))
    for name, A, solvers in games:
        ours, best = _game_by_us(A), _quickest_of_highs(A, solvers)
        case, accuracy = (
            f"{A.shape[0]} × {A.shape[1]} game: {name}",
            f"gap {game_gap(A, ours.value.x, ours.value.y):.0e}",
        )
        if best is None:
            yield row(case, ours, accuracy, "HiGHS", None, f"no gap of {_GAP:g} in 30 s")
        else:
            yield row(
                case,
                ours,
                accuracy,
                f"HiGHS, {best[0]}",
                best[1],
                f"gap {game_gap(A, *best[1].value):.0e}",
            )


def _eiqsg_steps(nonzeros: int) -> Iterator[Any]:
    ratios = sparse_ratios(nonzeros)
    return q.EiQSG(ratios, ratios.feasible_set, q.ConstantStep(0.01)).iterate(ratios.x0)


def _admm_steps(nonzeros: int) -> Iterator[Any]:
    program = sparse_bilinear(nonzeros)
    return q.ProximalADMM(program, q.Penalties(1, 2, 10)).iterate(*map(np.zeros, program.sizes))


def sparse_steps(quick: bool) -> Iterator[str]:
    for name, run, steps in (("EiQSG", _eiqsg_steps, 100), ("ADMM", _admm_steps, 3)):
        before = None
        for nonzeros in (10**4, 10**5, 10**6)[: 2 if quick else 3]:
            tracemalloc.start()
            list(islice(run(nonzeros), 2))
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            states = run(nonzeros)
            seconds = timed(lambda: sum(1 for _ in islice(states, steps)), 1, 5).seconds / steps
            growth = (
                ""
                if before is None
                else f"time × {seconds / before[0]:.1f}, memory × {peak / before[1]:.1f}"
            )
            before = seconds, peak
            yield row(f"A step of {name}, {nonzeros} nonzeros", Timing(None, seconds, peak), growth)


CASES = {
    large_regressions: "Large smooth problems",
    large_on_other_sets: "Large smooth problems",
    million_variables: "Large smooth problems",
    matrix_games: "Matrix games",
    sparse_steps: "Sparse data",
}
