"""Runs PIQP, in a process of its own if that may take long.

PIQP has no time limit and no callback, and holds the interpreter's lock while it solves. So only
by ending its process can Ctrl-C or a deadline stop it. That process runs this file as a script.
"""

import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_SLOW = 1e8  # operations in one sparse factorisation; a solve with more may take seconds
_DENSE_SPEED = 30  # a dense factorisation is this many times as fast, for each operation
_BRIEF = 0.5  # seconds. A solve that took less is repeated in this process, which spares a start
_brief_shapes: set[tuple[Any, ...]] = set()


class Answer(NamedTuple):
    """x, with the multipliers of the equations, of the ranges and of the bounds."""

    is_solved: bool
    x: Any
    equations: Any
    ranges: Any
    bounds: Any
    iterations: int
    seconds: float


def solve(data: Sequence[Any], settings: Mapping[str, Any], seconds: float) -> Answer | None:
    """`data` are the arguments of PIQP's `setup`: P, c, A, b, G and the four limits.

    The result is None if the solve was stopped after `seconds`.
    """
    P, _, A, _, G = data[:5]
    shape = tuple((one.shape, one.size) for one in (P, A, G))
    if shape in _brief_shapes or _operations(P, A, G) < _SLOW:
        return Answer(*_solve_here(data, settings))
    try:
        finished = subprocess.run(
            [sys.executable, "-P", __file__],
            input=pickle.dumps((data, settings)),
            capture_output=True,
            check=True,
            timeout=seconds if seconds < math.inf else None,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        answer = Answer(*pickle.loads(finished.stdout))
    except subprocess.TimeoutExpired:
        return None
    except (OSError, subprocess.CalledProcessError, pickle.UnpicklingError, EOFError) as error:
        if getattr(error, "returncode", 0) < 0:  # what killed that process would kill this one
            from quasiopt.framework.utils.errors import SolverError

            raise SolverError("PIQP's process was killed, perhaps for lack of memory") from None
        return Answer(*_solve_here(data, settings))  # this Python cannot start another
    if answer.seconds < _BRIEF:
        _brief_shapes.add(shape)
    return answer


def _operations(P: Any, A: Any, G: Any) -> float:
    """An upper estimate for a factorisation: Σ (row width)², in Cuthill and McKee's order."""
    import numpy as np
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n, size = P.shape[0], P.shape[0] + A.shape[0] + G.shape[0]
    if not sparse.issparse(P):
        return float(n**2 * size / _DENSE_SPEED)
    if size**3 / 3 < _SLOW:
        return float(size**3 / 3)
    rows = sparse.vstack([A, G])
    graph = sparse.block_array([[P, rows.T], [rows, None]], format="csr")
    kept = np.flatnonzero(np.diff(graph.indptr) <= 10 * size**0.5)  # dense rows are ordered last
    graph = graph[kept][:, kept]
    order = reverse_cuthill_mckee(graph, symmetric_mode=True) if kept.size else kept
    entries, widths = graph[order][:, order].tocoo(), np.zeros(size)
    np.maximum.at(widths, entries.row, (entries.row - entries.col).astype(float))
    return float(np.sum((widths + size - kept.size) ** 2))


def _solve_here(data: Sequence[Any], settings: Mapping[str, Any]) -> tuple[Any, ...]:
    import piqp

    began = time.perf_counter()
    solver = piqp.SparseSolver() if hasattr(data[0], "tocsc") else piqp.DenseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    solver.setup(*data)
    is_solved, found = solver.solve() == piqp.PIQP_SOLVED, solver.result
    multipliers = found.y.copy(), found.z_u - found.z_l, found.z_bu - found.z_bl
    return is_solved, found.x.copy(), *multipliers, found.info.iter, time.perf_counter() - began


def tolerances(value: float) -> dict[str, Any]:
    """PIQP's settings for one tolerance on its residuals and its gap."""
    return dict.fromkeys(
        ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), value
    )


if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps(_solve_here(*pickle.load(sys.stdin.buffer))))
