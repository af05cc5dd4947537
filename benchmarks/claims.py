"""Whether claims are true on disguised problems, and which solver suits convex ones."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

import quasiopt as q
from benchmarks.harness import error, paired, row, timed
from benchmarks.references.claims import KINDS, trial
from quasiopt.algorithms.drivers.settings import Settings
from quasiopt.algorithms.drivers.solve import solve_structured
from quasiopt.framework.runtime.deadline import Deadline

FIRST_SEED = 30_000  # beyond those that the property tests draw


def disguised_problems(quick: bool) -> Iterator[str]:
    seeds = range(FIRST_SEED, FIRST_SEED + (5 if quick else 135))
    for entry in ("solve", "CVXPY", "minimize", "find_saddle"):
        kinds = [kind for kind in KINDS if kind.startswith(entry)]
        run = timed(lambda: [trial(kind, seed) for kind in kinds for seed in seeds], most=1)
        false = sum(bool(one.fault) for one in run.value)
        solved = [one.is_solved for one in run.value if one.is_convex]
        accuracy = f"{false} false claims; {sum(solved)} of {len(solved)} convex ones solved"
        yield row(f"{entry}: {len(run.value)} disguised problems", run, accuracy)


def _convex_program(n: int, is_linear: bool) -> q.QCQP:
    rng = np.random.default_rng(n)
    A = sp.random_array((n // 2, n), density=min(8 / n, 1), rng=rng)
    F = sp.random_array((n // 2, n), density=min(4 / n, 1), rng=rng)
    objective = q.Quadratic(None if is_linear else F.T @ F, rng.normal(size=n))
    return q.QCQP(objective, over=q.Polyhedron(A, A @ rng.uniform(size=n), lower=0, upper=2))


def convex_solvers(quick: bool) -> Iterator[str]:
    for name, is_linear in (("LP, by HiGHS", True), ("Convex QP, by PIQP", False)):
        for n in (20, 300) if quick else (20, 300, 2000):
            problem = _convex_program(n, is_linear)
            ours, barrier = paired(
                lambda: q.solve(problem),
                lambda: solve_structured(problem, Settings(Deadline(None), convex_solvers=False)),
                budget=2,
            )
            theirs = f"{barrier.value.guarantee}, {error(barrier.value.fun, ours.value.fun)} off"
            case = f"{name}, {n} variables"
            yield row(case, ours, ours.value.guarantee, "Our barrier Newton", barrier, theirs)


CASES = {disguised_problems: "True claims", convex_solvers: "Convex programs"}
