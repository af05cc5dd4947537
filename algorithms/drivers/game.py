"""`find_saddle` for x·A·y on bounded sets."""

import math
from typing import Any, TypeGuard

import numpy as np
from attrs import evolve

from quasiopt.algorithms.local.primal_dual import STEPS_PER_STATE, restarted_pdhg, step_scale
from quasiopt.algorithms.optimality.claims import Claim, with_ending
from quasiopt.algorithms.optimality.game import GameTest
from quasiopt.algorithms.optimality.saddle import Pair
from quasiopt.framework.oracles.saddle import BilinearSaddleOracle, SaddleOracle
from quasiopt.framework.result import Halt, Result, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.runtime.log import IterationLog
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simplex import is_plain_simplex
from quasiopt.framework.stopping import limits
from quasiopt.framework.subproblems.matrix_game import strategies_by_pdlp
from quasiopt.framework.utils.arrays import Array, is_sparse

# Measuring the allowed gap costs as much as a few steps, so it waits until the gap shrinks by this.
_NARROWING = 0.3
_FEW_ENTRIES = 1000  # with no more, our own steps take only milliseconds
_SPARSE = 0.1  # the share of nonzero entries below which PDLP is the faster
_FINEST = 1e-10  # the least tolerance that HiGHS takes


def is_bounded_game(
    oracle: SaddleOracle, sets: tuple[Projector, Projector], start: tuple[Array, Array]
) -> TypeGuard[BilinearSaddleOracle]:
    """Whether F is x·A·y and both sets are bounded. A subclass may compute something else."""
    if type(oracle) is not BilinearSaddleOracle:
        return False
    return all(region.radius(v.size) < math.inf for region, v in zip(sets, start, strict=True))


class _Watch:
    """An observer that keeps the point of least gap, and ends the run once one passes."""

    def __init__(self, test: GameTest, log: IterationLog | None) -> None:
        self._test, self._log = test, log
        self._allowed, self._measured_at = 0.0, math.inf
        self.best: Any = None
        self.gap = math.inf
        self.claim: Claim | None = None

    def __call__(self, state: Any) -> None:
        gap = self._test.gap(state.Ay, state.Ax)
        if self._log:
            self._log.row(STEPS_PER_STATE * state.k, objective=state.value, gap=gap.width)
        if not gap.width < self.gap:
            return
        self.best, self.gap = state, gap.width
        if gap.width < _NARROWING * self._measured_at:
            self._allowed = self._test.allowed_gap(state.x, state.y, state.value)
            self._measured_at = gap.width
        if gap.width <= self._allowed + gap.rounding:
            self.claim = self._test.claim(state.x, state.y)
        if self.claim:
            raise self.claim


def _suits_pdlp(A: Any, X: Projector, Y: Projector) -> bool:
    """PDLP scales each variable, which pays on sparse rows. Our steps on a simplex cannot."""
    is_large_sparse = is_sparse(A) and _FEW_ENTRIES < A.nnz < _SPARSE * math.prod(A.shape)
    return is_large_sparse and is_plain_simplex(X) and is_plain_simplex(Y)


def _by_pdlp(
    A: Any, sets: tuple[Projector, Projector], start: Pair, test: GameTest, max_iter: int
) -> tuple[Pair, int]:
    """The better of PDLP's point and the start, and the number of steps."""
    x, y = (region.project(v) for region, v in zip(sets, start, strict=True))
    if test.claim(x, y):
        return (x, y), 0
    unit, totals = float(np.sqrt(np.mean(A.data**2))), (x.sum(), y.sum())
    even = np.full(x.size, totals[0] / x.size), np.full(y.size, totals[1] / y.size)
    allowed = test.allowed_gap(*even, even[0] @ (A @ even[1])) / (unit * totals[0] * totals[1])
    u, v, steps = strategies_by_pdlp(A / unit, max(allowed / 2, _FINEST), max_iter)
    found = sets[0].project(totals[0] * u), sets[1].project(totals[1] * v)
    return min(found, (x, y), key=lambda z: test.gap(A @ z[1], z[0] @ A).width), steps


def solve_game(
    oracle: BilinearSaddleOracle,
    sets: tuple[Projector, Projector],
    start: tuple[Array, Array],
    tol: float,
    deadline: Deadline,
    max_iter: int,
    seed: int,
    log: IterationLog | None,
) -> Result:
    X, Y = (region.fresh() for region in sets)
    test, first_steps = GameTest(oracle.A, (X, Y), tol, seed), 0
    if _suits_pdlp(oracle.A, X, Y):
        with deadline.binding():
            start, first_steps = _by_pdlp(oracle.A, (X, Y), start, test, max_iter)
    norm_of_A = step_scale(oracle.A, X, Y, start, np.random.default_rng(seed))
    watch = _Watch(test, log)  # it tests the start too
    stop = limits((max_iter - first_steps) // STEPS_PER_STATE, deadline.left)
    run = restarted_pdhg(oracle, X, Y, norm_of_A).run(*start, stop=stop, observers=[watch])
    best, steps = watch.best or run.state, first_steps + STEPS_PER_STATE * run.nit
    if run.status is Status.ITERATION_LIMIT:
        run = with_ending(run, Halt(run.status, f"reached the limit of {max_iter} iterations"))
    return evolve(
        with_ending(run, watch.claim) if watch.claim else run,
        x=np.array(best.x),
        y=np.array(best.y),
        fun=best.value,
        gap=watch.gap,
        bound=float(X.minimize_linear(best.Ay) @ best.Ay),
        nit=steps,
        nfev=steps + 1,
        state=None,
        elapsed=deadline.elapsed,
    )
