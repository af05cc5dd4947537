"""Charnes and Cooper's change of variables, which brings the far side of an unbounded set near.

With x = x0 + y/τ, linear ratios stay linear ratios in (y, τ), and infinity becomes the bound τ = 0.
A constraint a·(x − x0) ≤ b becomes a·y − b·τ ≤ 0.
"""

import numpy as np

from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.nonlinear.feasible_set import finite_bounds, standard_form
from quasiopt.problems.nonlinear.fractions import LinearFractions


def homogenise(
    fractions: LinearFractions, region: LinearConstraints, x0: Array
) -> tuple[LinearFractions, LinearConstraints]:
    """The ratios and the set in (y, τ). The point (0, 1) stands for x0."""
    size = x0.size
    numerators, denominators, C, D = fractions.tangents(x0)
    C, D = np.column_stack([C, numerators]), np.column_stack([D, denominators])

    G, g, E, e = standard_form(region.rescaled(np.ones(size), x0))
    is_fixed = region.lower == region.upper
    bounds = finite_bounds(
        np.where(is_fixed, -np.inf, region.lower), np.where(is_fixed, np.inf, region.upper)
    )
    G = np.vstack([G, bounds.signs[:, None] * np.eye(size)[bounds.variables]])
    inequalities = np.column_stack([G, -np.append(g, bounds.slack(x0))])
    equations = np.vstack([np.column_stack([E, -e]), np.eye(size, size + 1)[is_fixed]])

    # Any multiple of (y, τ) is the same x. This picks the one whose denominators are, on average,
    # what they are at x0.
    normalisation = (D / denominators[:, None]).mean(axis=0)
    cone = LinearConstraints.from_rows(
        size + 1,
        (inequalities, np.zeros(len(inequalities))) if len(inequalities) else (None, None),
        (np.vstack([equations, normalisation]), np.append(np.zeros(len(equations)), 1.0)),
        lower=np.append(np.full(size, -np.inf), 0.0),
    )
    return LinearFractions(C, 0 * numerators, D, 0 * denominators), cone


def dehomogenise(point: Array, x0: Array) -> Array:
    """x from (y, τ)."""
    return np.asarray(x0 + point[:-1] / point[-1])
