"""Cuts, which are half-spaces that hold every better point; and the test that they leave none.

By Farkas's lemma, A·d ≤ b has no solution in a box just when some weights w ≥ 0 make
w·A·d > w·b all over the box. Only `exclude` decides that, from the weights alone. The solvers that
suggest weights need not be trusted.
"""

import math
from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.optimality import tolerances
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.least_distance import Shortest, shortest
from quasiopt.framework.subproblems.lp import LinearProgram
from quasiopt.framework.utils.arrays import Array, Indices, Mask
from quasiopt.framework.utils.errors import InputError, OutOfTime, SolverError
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet

OBJECTIVE, SET = -1, -2  # the sources of a cut, beside the number of a constraint

_PAST_ORIGIN = 1.5  # a move of this·|x| safely passes the origin
_FEW = 150  # with at most so many variables, all bounds enter the least-distance problem at once
_MOST_BOUNDS = 600  # no more ever enter it, since each is a dense row
# The LP's unit is this·margin, so that its absolute tolerances lie far below a margin.
_LP_UNIT = 1e3


class Nearest(NamedTuple):
    """The shortest step that meets every cut, if one was found, and the cuts' weights."""

    step: Array | None
    weights: Array
    is_excluded: bool


class Cuts:
    """A·d ≤ b on the step d from a point x. The set's linear constraints are there from the start.

    Attributes:
        sources: For each cut.
        derivatives: The size of the objective's partial derivatives. Lengths are weighted by them.
        weights: Those of the last `nearest`. The objective's sum to 1.
    """

    def __init__(self, region: FeasibleSet, x: Array, derivatives: Array) -> None:
        self.A, self.b = region.A, region.slack(x)
        self.sources: Indices = np.full(self.b.size, SET)
        self.derivatives, self.weights = derivatives, np.zeros(0)
        lower, upper = region.enclosing_box
        self._above, self._below = (upper - x).clip(0), (x - lower).clip(0)
        self._past_origin = _PAST_ORIGIN * np.abs(x)
        # Variables on a bound are held there until a multiplier asks for their release.
        self._is_held = (self._above == 0) | (self._below == 0)
        self._has_bounds = np.isfinite(np.minimum(self._above, self._below)) & (x.size <= _FEW)

    def add(self, A: Array, b: Array, sources: Indices | int) -> None:
        usable = np.isfinite(b + A.sum(axis=1))
        self.A, self.b = np.vstack([self.A, A[usable]]), np.concatenate([self.b, b[usable]])
        self.sources = np.concatenate([self.sources, np.broadcast_to(sources, b.shape)[usable]])

    def exclude(self, weights: Array, reach: float = math.inf) -> bool:
        """Whether the weighted sum of the cuts fails at every point within the bounds.

        With a finite `reach`, one variable at a time may go beyond its bounds' reach only so far
        that its derivative would change the objective by that much.
        """
        total, terms, is_cancelled = self._weighted_sum(weights)
        slack = np.where(total > 0, self._below, self._above)
        # What rounding leaves of a derivative still counts as far as the origin: where a problem is
        # nearly homogeneous, the whole answer lies in those digits.
        slack = np.where(is_cancelled, np.minimum(slack, self._past_origin), slack)
        farthest = np.where(is_cancelled, np.inf, reach / terms)
        by_bound, by_reach = (total != 0) & (slack <= farthest), (total != 0) & (slack > farthest)
        decrease = np.abs(total[by_bound]) @ slack[by_bound]
        decrease += (np.abs(total[by_reach]) * farthest[by_reach]).max(initial=0)
        return bool(weights @ self.b + decrease < 0)

    def nearest(self, reach: float) -> Nearest:
        """Solves least-distance problems, which take in bounds and variables as they are needed."""
        while True:
            found = self._shortest_step()
            weights = found.weights[: self.b.size]
            self.weights = weights = weights / (weights[self.sources == OBJECTIVE].sum() or 1.0)
            if self.exclude(weights, reach):
                return Nearest(None, weights, is_excluded=True)
            has_released = self._release(weights)
            has_bounded = found.u is not None and self._enforce_bounds(found.u)
            if not (has_released or has_bounded):
                return Nearest(found.u, weights, is_excluded=False)

    def exclude_by_lp(self, margin: float) -> bool:
        """The same test, with the best weights. `margin` is the gap that is at stake.

        The LP minimises the most by which a cut of the objective is violated.
        """
        unit = _LP_UNIT * margin
        scales = unit / self.derivatives
        matrix = np.column_stack([self.A * scales, -unit * (self.sources == OBJECTIVE)])
        bounds = np.append(-self._below / scales, -1.0), np.append(self._above / scales, np.inf)
        constraints = LinearConstraints(matrix, np.full(self.b.size, -np.inf), self.b, *bounds)
        try:
            found = LinearProgram(constraints, unit=1.0).solve(np.append(0 * scales, unit))
        except OutOfTime:
            raise
        except (SolverError, InputError):
            return False
        return self.exclude((-found.duals).clip(0))

    def thinness(self) -> float:
        """The least singular value of the weighted cuts' unit normals, in the free variables."""
        normals = self.A[np.flatnonzero(self.weights)]
        is_free = normals.any(axis=0) & (self._above > 0) & (self._below > 0)
        normals = normals[:, is_free] / self.derivatives[is_free]
        if not normals.size or len(normals) < normals.shape[1]:
            return 0.0 if normals.size else 1.0
        normals /= np.linalg.norm(normals, axis=1)[:, None] + 1e-300
        return float(np.linalg.svd(normals, compute_uv=False)[-1])

    def _shortest_step(self) -> Shortest:
        free = np.flatnonzero(~self._is_held)
        scales = 1 / self.derivatives[free]
        bounded = np.flatnonzero(self._has_bounds[free])
        axes = (bounded[:, None] == np.arange(free.size)) * scales
        normals = np.vstack([self.A[:, free] * scales, axes, -axes])
        slack = np.concatenate([self.b, self._above[free[bounded]], self._below[free[bounded]]])
        likely = np.zeros(slack.size, bool)
        likely[: self.weights.size] = self.weights > 0
        found = shortest(normals, slack, likely)
        if found.u is None:
            return found
        step = np.zeros(self.derivatives.size)
        step[free] = found.u * scales
        return Shortest(step, found.weights)

    def _release(self, weights: Array) -> bool:
        """Free the held variables that the weighted sum pulls inside. Says if there are any."""
        total, _, is_cancelled = self._weighted_sum(weights)
        can_move = np.where(total > 0, self._below, self._above) > 0
        is_released = self._is_held & can_move & ~is_cancelled
        self._is_held &= ~is_released
        return bool(is_released.any())

    def _enforce_bounds(self, step: Array) -> bool:
        """Take in the bounds that the step crosses. Says whether there are any."""
        crosses = ((step > self._above) | (-step > self._below)) & ~self._has_bounds
        if self._has_bounds.sum() + crosses.sum() > _MOST_BOUNDS:
            return False
        self._has_bounds |= crosses
        return bool(crosses.any())

    def _weighted_sum(self, weights: Array) -> tuple[Array, Array, Mask]:
        """w·A, the size of its terms, and where it is only rounding beside them."""
        used = weights != 0
        total = weights[used] @ self.A[used]
        terms = np.maximum(np.abs(weights[used]) @ np.abs(self.A[used]), self.derivatives)
        return total, terms, np.abs(total) <= tolerances.CANCELLED * terms
