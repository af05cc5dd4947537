"""A matrix game as a linear program, for HiGHS's first-order method PDLP."""

import numpy as np

from quasiopt.framework.subproblems import highs
from quasiopt.framework.utils.arrays import Array, Matrix


def strategies_by_pdlp(A: Matrix, tolerance: float, most_steps: int) -> tuple[Array, Array, int]:
    """Solve min v subject to Aᵀx ≤ v on the simplex, whose multipliers are y.

    It gives x, y and the number of steps. Nothing is verified, and x and y may be 0.
    """
    from scipy import sparse

    m, n = A.shape
    rows = sparse.block_array([[A.T, -np.ones((n, 1))], [np.ones((1, m)), None]], format="csr")
    options = {"solver": "pdlp", "presolve": "off", "kkt_tolerance": tolerance}
    options["pdlp_iteration_limit"] = min(most_steps, np.iinfo(np.int32).max)
    bounds = np.append(np.zeros(m), -np.inf), np.full(m + 1, np.inf)
    sides = np.append(np.full(n, -np.inf), 1.0), np.append(np.zeros(n), 1.0)
    model = highs.new_model(options, bounds, rows, sides)
    model.changeColCost(m, 1.0)
    highs.run(model)
    solution, steps = model.getSolution(), max(model.getInfo().pdlp_iteration_count, 0)
    x, y = np.resize(solution.col_value, m).clip(0), np.abs(np.resize(solution.row_dual, n))
    return x / (x.sum() or 1.0), y / (y.sum() or 1.0), steps
