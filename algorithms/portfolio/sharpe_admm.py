"""The minimax Sharpe model as a bilinear program, for the ADMM."""

import numpy as np

from quasiopt.algorithms.admm.outer import PenaltyADMM
from quasiopt.algorithms.admm.schedules import AdaptivePenalty
from quasiopt.algorithms.admm.state import BlockExtrapolation, Penalties
from quasiopt.algorithms.portfolio.sharpe import SharpeProgram
from quasiopt.framework.result import uninterrupted
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.stopping import MaxIterations
from quasiopt.framework.utils.arrays import Array, concatenated, norm
from quasiopt.problems.quadratic.bilinear import BilinearProgram


def by_admm(program: SharpeProgram, tau: float) -> Array:
    """Weights that are nearly feasible, and nearly stationary."""
    bilinear = _bilinear(program, tau)
    method = PenaltyADMM(
        bilinear,
        Penalties(1, 1, 0.01),
        BlockExtrapolation.preset(3),
        AdaptivePenalty(1.08),
        inner_tolerance=1e-12,
        outer_tolerance=1e-12,
        round_length=20,
        raising=1.0,
        shifts=True,
    )
    result = method.run(np.zeros(bilinear.sizes[0]), stop=MaxIterations(1000))
    return program.parts.weights(uninterrupted(result).x)


def _bilinear(program: SharpeProgram, tau: float) -> BilinearProgram:
    """x is the parts and M, and y is the ratio z. Row 0 is z·(λ − M) − mean·w = −r_f.

    The LP's rows follow it, and are penalised too, so that X is a box.
    """
    region, mandate, unit = program.constraints(), program.problem.mandate, program.unit
    parts, shift, maximin = program.parts.sign.size, program.shift / unit, program.maximin / unit
    C = np.vstack([concatenated(-program.parts.of(mandate.mean) / unit, 0), region.A])
    low = concatenated(-mandate.target / unit, region.row_lower)
    high = concatenated(-mandate.target / unit, region.row_upper)
    is_range = np.isfinite(high - low) & (low < high)  # its lower side needs a row of its own
    C = np.vstack([C[:1], C[is_range], C[1:]])
    low = concatenated(low[0], low[is_range], low[1:])
    high = concatenated(high[0], np.full(is_range.sum(), np.inf), high[1:])

    # Rows get length 1 and the sense ≤. M and z get units that weigh as much as all the parts.
    m_unit = norm(C[-1])
    C[:, -1] *= m_unit
    factors = np.where(np.isfinite(high), 1, -1) / np.linalg.norm(C, axis=1).clip(1e-9)
    z_unit = 1 / (factors[0] * (shift - maximin))
    D, M = np.zeros((len(C), 1)), np.zeros((len(C), parts + 1, 1))
    D[0], M[0, -1] = shift / (shift - maximin), -m_unit / (shift - maximin)
    lower = concatenated(region.lower[:-1], region.lower[-1] / m_unit)
    upper = concatenated(region.upper[:-1], maximin / m_unit)
    cost = concatenated(np.full(parts, tau), 0, -z_unit)
    cost /= norm(cost)
    return BilinearProgram(
        cost[:-1],
        None,
        cost[-1:],
        M=M,
        C=C * factors[:, None],
        D=D,
        e=-factors * np.where(np.isfinite(high), high, low),
        inequalities=(low < high).tolist(),
        over_x=Box(lower, upper),
        over_y=Box(0.0),
    )
