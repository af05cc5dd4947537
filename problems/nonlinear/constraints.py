"""Constraints low ≤ c(x) ≤ high, read as inequalities h(x) ≤ 0. An equation gives two."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from quasiopt.framework.subproblems.constraints import check_bounds
from quasiopt.framework.utils.arrays import Array, spread
from quasiopt.framework.utils.errors import UnusableStart
from quasiopt.problems.nonlinear.evaluations import EvaluationLog
from quasiopt.problems.nonlinear.feasible_set import finite_bounds
from quasiopt.problems.nonlinear.pieces import Pieces


@frozen(eq=False)
class Constraint:
    """low ≤ pieces ≤ high, where each side is one number or has one for each piece."""

    pieces: Pieces
    low: ArrayLike = -np.inf
    high: ArrayLike = 0.0


class Inequalities:
    """All the constraints of a run, as h(x) = ±c(x) − sides.

    Attributes:
        is_equation: Which are halves of an equation.
        is_second_half: Which of those are the lower side, and so the negative of another.
        is_differenced: Which have finite differences for gradients.
        log: Their evaluations, if `keeps_log`.
    """

    def __init__(
        self, constraints: Sequence[Constraint], x0: Array, *, keeps_log: bool = False
    ) -> None:
        self._parts = [constraint.pieces for constraint in constraints]
        first = [part.values(x0) for part in self._parts]
        lows, highs, differenced = [np.zeros(0)], [np.zeros(0)], [np.zeros(0, bool)]
        for number, (constraint, values) in enumerate(zip(constraints, first, strict=True)):
            if np.isnan(values).any():
                raise UnusableStart(f"constraint {number} is NaN at x0; start inside its domain")
            lows.append(spread(constraint.low, f"lb of constraint {number}", values.size))
            highs.append(spread(constraint.high, f"ub of constraint {number}", values.size))
            check_bounds(lows[-1], highs[-1], f"lb and ub of constraint {number}")
            differenced.append(np.full(values.size, constraint.pieces.is_differenced))
        low, high = np.concatenate(lows), np.concatenate(highs)
        self._entries, self._signs, limits = finite_bounds(low, high)
        self.sides = self._signs * limits
        self.is_equation = (low == high)[self._entries]
        self.is_second_half = self.is_equation & (self._signs < 0)
        self.is_differenced = np.concatenate(differenced)[self._entries]
        self.log, self._keeps_log = EvaluationLog(), keeps_log
        self._last_x, self._last_values = x0, first

    def __len__(self) -> int:
        return self._entries.size

    def values(self, x: Array) -> Array:
        """h(x). Outside a constraint's domain it is +inf."""
        if not self._entries.size:
            return self.sides
        self._last_x, self._last_values = x, [part.values(x) for part in self._parts]
        values = self._as_inequalities()
        if self._keeps_log:
            self.log.add_values(x, values)
        return values

    def jacobian(self, x: Array) -> Array:
        """Outside a constraint's domain its rows are NaN."""
        if not self._entries.size:
            return np.zeros((0, x.size))
        if self._last_x is not x:
            self.values(x)
        blocks = [
            part.jacobian(x, values)
            if np.isfinite(values).all()
            else np.full((values.size, x.size), np.nan)
            for part, values in zip(self._parts, self._last_values, strict=True)
        ]
        jacobian: Array = self._signs[:, None] * np.vstack(blocks)[self._entries]
        if self._keeps_log:
            self.log.add_tangents(x, self._as_inequalities(), jacobian)
        return jacobian

    def _as_inequalities(self) -> Array:
        values = self._signs * np.concatenate(self._last_values)[self._entries] - self.sides
        return np.where(np.isnan(values), np.inf, values)
