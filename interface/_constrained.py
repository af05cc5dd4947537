"""`minimize_ratio`: a ratio under convex constraints, through its modified Lagrangian."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike

from quasiopt._minimize import minimize
from quasiopt.algorithms.quasiconvex.primal_dual import PdEiQSG, PdEiQSGState
from quasiopt.algorithms.quasiconvex.untuned import length_scale
from quasiopt.framework.arrays import as_vector, norm
from quasiopt.framework.extrapolation import InverseSquareExtrapolation
from quasiopt.framework.oracles.algebra import Ratio
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.result import Result, Status
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.steps import PowerStep
from quasiopt.framework.stopping import Deadline, limits
from quasiopt.framework.validators import check_kind, check_number
from quasiopt.problems.lagrangian import ModifiedLagrangian


def minimize_ratio(
    numerator: Oracle,
    denominator: Oracle,
    constraints: Sequence[Oracle],
    x0: ArrayLike,
    over: Projector | None = None,
    *,
    multiplier_bound: float | None = None,
    time_limit: float | None = None,
) -> Result:
    """Minimise c(x)/d(x) subject to h_i(x) ≤ 0, for convex c ≥ 0 and h_i, and concave d > 0.

    Pd-EiQSG runs on the `ModifiedLagrangian` with multipliers in [0, M]. Its theorems bound only
    values, so `minimize` then finishes from its best iterate, with every multiplier at M. If that
    leaves a violation, M grows tenfold, unless you fixed it. A violation is never a success.

    Args:
        numerator: c, with true subgradients.
        denominator: d, with true supergradients.
        constraints: The functions h_i, with true subgradients.
        x0: The start, which need not be feasible.
        over: A convex set to stay in.
        multiplier_bound: M; by default it is chosen from the slopes at the start.
        time_limit: The most seconds.
    """
    deadline, region = Deadline(time_limit), over or Box()
    check_kind(region, "over", Projector)
    lagrangian = ModifiedLagrangian(numerator, denominator, constraints)
    ratio, x = Ratio(numerator, denominator), projected(region, np.array(as_vector(x0, "x0")))
    scale = length_scale(region, x)
    # Each constraint's range over the region that matters gives its unit of violation.
    answers = [h.query(x) for h in lagrangian.constraints]
    units = np.array([abs(a.value) + scale * norm(a.direction) or 1.0 for a in answers])
    if multiplier_bound is None:
        top = numerator.query(x)
        bounds = 10 * (abs(top.value) + scale * norm(top.direction) or 1.0) / units
    else:
        check_number(multiplier_bound, "multiplier_bound", 0)
        bounds = np.full(units.size, float(multiplier_bound))

    best = [(np.inf, x)]

    def keep_best(state: PdEiQSGState) -> None:
        if (merit := lagrangian.in_x(bounds).query(state.x).value) < best[0][0]:
            best[0] = (merit, state.x)

    result = PdEiQSG(
        lagrangian,
        region,
        Box(0, bounds),
        step=PowerStep(0.1 * scale),
        step_y=PowerStep(0.1 * norm(bounds)),
        extrapolation=InverseSquareExtrapolation(),
    ).run(x, 0 * bounds, stop=limits(300, deadline.left), observers=[keep_best])
    x, nit = best[0][1], result.nit
    for _ in range(0 if result.status != Status.ITERATION_LIMIT else 1 if multiplier_bound else 12):
        result = minimize(lagrangian.in_x(bounds), x, over=region, time_limit=deadline.left)
        x, nit, bounds = result.x, nit + result.nit, 10 * bounds
        if not result.success or (lagrangian.excesses(x) <= 1e-9 * units).all():
            break
    excesses = lagrangian.excesses(x)
    if result.success and not (excesses <= 1e-9 * units).all():
        message = f"the constraints are violated by {excesses.max():.3g}: " + (
            "multiplier_bound may be too low" if multiplier_bound else "they may be infeasible"
        )
        result = evolve(result, status=Status.INFEASIBLE, message=message)
    fun, violation = float(ratio.query(x).value), float(excesses.max())
    return evolve(
        result, x=x.copy(), y=None, fun=fun, violation=violation, nit=nit, elapsed=deadline.elapsed
    )
