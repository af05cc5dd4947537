"""The optimality test for x·A·y on bounded sets: the exact gap, from two linear minimisations."""

import math
from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.local.start import random_signs
from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.utils.arrays import EPSILON, Array, Matrix

_PROBES = 4  # so many products estimate the standard deviation of the payoff


class Gap(NamedTuple):
    """min_x x·A·y ≤ the game's value ≤ max_y x·A·y, and the rounding error of the two."""

    lower: float
    upper: float
    rounding: float

    @property
    def width(self) -> float:
        return max(self.upper - self.lower, 0.0)


class GameTest:
    """Tests points of one game, for the relative gap `tol`."""

    def __init__(self, A: Matrix, sets: tuple[Projector, Projector], tol: float, seed: int) -> None:
        self._A, self._sets, self._tol, self._rng = A, sets, tol, np.random.default_rng(seed)

    def gap(self, Ay: Array, Ax: Array) -> Gap:
        x, y = self._sets[0].minimize_linear(Ay), self._sets[1].minimize_linear(-Ax)
        terms = float(np.abs(x) @ np.abs(Ay) + np.abs(Ax) @ np.abs(y))
        return Gap(float(x @ Ay), float(Ax @ y), tolerances.ROUNDINGS * EPSILON * terms)

    def allowed_gap(self, x: Array, y: Array, value: float) -> float:
        """`tol` of the value. A constant in A does not widen it, and a fair game still has some."""
        scatter = self._scatter(x, y)
        return self._tol * min(max(abs(value), tolerances.GAME_VALUE_FLOOR * scatter), scatter)

    def claim(self, x: Array, y: Array) -> Claim | None:
        """From the point alone: no product of the search is trusted."""
        Ay = self._A @ y
        gap = self.gap(Ay, x @ self._A)
        if gap.width <= self.allowed_gap(x, y, float(x @ Ay)) + gap.rounding:
            return claims.global_optimum(f"the exact gap is {gap.width:.3g}")
        return None

    def _scatter(self, x: Array, y: Array) -> float:
        """The standard deviation of the payoff when both play their mixed strategies."""
        weights, total = np.sqrt(np.abs(y)), float(np.abs(y).sum())
        variance = 0.0
        for _ in range(_PROBES if total else 0):
            probe = weights * random_signs(y.size, self._rng)
            probe -= np.abs(y) * (probe.sum() / total)  # a sum of zero removes each row's mean
            variance += float(np.abs(x) @ (self._A @ probe) ** 2) / _PROBES
        return math.sqrt(variance * float(np.abs(x).sum()) * total)
