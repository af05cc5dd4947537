"""A feasible point with some whole numbers in it, from HiGHS. Its callers verify what they use."""

import numpy as np

from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.highs import new_model, run
from quasiopt.framework.utils.arrays import Array

_TOLERANCE = 1e-9  # that of our LPs, which must be able to repeat the point


def feasible_point(
    region: LinearConstraints, integers: int, nodes: int
) -> tuple[Array | None, bool]:
    """One whose last `integers` entries are whole; or None, and whether HiGHS ruled any out."""
    options = {
        "mip_max_nodes": nodes,
        "mip_feasibility_tolerance": _TOLERANCE,
        "primal_feasibility_tolerance": _TOLERANCE,
    }
    sides = region.row_lower, region.row_upper
    highs = new_model(options, (region.lower, region.upper), region.A, sides)
    whole = np.arange(region.size - integers, region.size, dtype=np.int32)
    highs.changeColsIntegrality(integers, whole, np.ones(integers, np.uint8))
    status = run(highs, has_integers=True)
    if status == "kOptimal":
        return np.array(highs.getSolution().col_value), False
    return None, status in ("kInfeasible", "kUnboundedOrInfeasible")  # a cost of 0 is bounded
