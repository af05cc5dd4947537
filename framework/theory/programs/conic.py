"""Calls Clarabel on a conic program, in a way that Ctrl-C can stop."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.programs.progress import LOG
from quasiopt.framework.utils.arrays import Array, Matrix

_ACCURACY = 1e-9  # asked of the solver, which often stops a little short of it
_LEAST_MU = 1e-20  # a barrier parameter below which a program without an interior breaks down
_POLL_SECONDS = 0.05  # a wait without a limit cannot be interrupted on Windows


@frozen(eq=False)
class ConicSolution:
    """The solver's last point: x, the slack s = b − A·x in the cones, and the multipliers z."""

    x: Array
    s: Array
    z: Array
    status: str

    @property
    def is_a_point(self) -> bool:
        """False if the vectors are a certificate of infeasibility, or mean nothing."""
        return "Infeasible" not in self.status and self.status != "Breakdown"


def solve_conic(
    cost: Array,
    A: Matrix,
    b: Array,
    equations: int,
    inequalities: int,
    blocks: Sequence[int],
    *,
    is_quick: bool = False,
) -> ConicSolution:
    """Minimise cost·x, where b − A·x has so many zeros, entries ≥ 0, and semidefinite blocks.

    A program that `is_quick` is solved before anyone could interrupt it, and needs no thread.
    """
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = False, 1, False
    settings.equilibrate_enable = False  # the callers scale their columns, and do it better
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(inequalities)]
    cones += map(clarabel.PSDTriangleConeT, filter(None, blocks))
    no_curvature = sparse.csc_matrix((cost.size, cost.size))
    solver = clarabel.DefaultSolver(no_curvature, cost, A, b, cones, settings)
    try:
        found = solver.solve() if is_quick else _interruptibly(solver)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, when a factorisation breaks down
            raise
        return ConicSolution(0 * cost, 0 * b, 0 * b, "Breakdown")
    return ConicSolution(np.array(found.x), np.array(found.s), np.array(found.z), str(found.status))


def _interruptibly(solver: Any) -> Any:
    """Python handles signals only in its main thread, so the solver runs in another."""
    stop = threading.Event()

    def should_stop(info: Any) -> bool:
        LOG.debug("Clarabel, iteration %d: duality gap %.1e", info.iterations, info.gap_abs)
        return stop.is_set() or not info.mu > _LEAST_MU

    solver.set_termination_callback(should_stop)
    with ThreadPoolExecutor(1) as pool:
        try:
            solving = pool.submit(solver.solve)
            while not solving.done():
                wait([solving], _POLL_SECONDS)
            return solving.result()
        finally:
            stop.set()
