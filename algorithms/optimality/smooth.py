"""The optimality test for large smooth problems. It costs about a dozen gradients.

Along a feasible direction d, a gradient at x + d gives the curvature c = ⟨d, Δg⟩, and so what a
Newton step would gain: ⟨g, d⟩²/(2c). That must be negligible along the projected gradient, and on a
box also along the gradient in variables of equal curvature. The value at x + d must fit the two
gradients, which it does not at a kink or with a wrong gradient. Last, a few Lanczos steps look for
negative curvature.

For a convex function with condition number κ in those variables, the value is then within about κ
times the allowed gain of its minimum. Nothing is claimed beyond stationarity.
"""

import math
from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.local.start import random_signs
from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.algorithms.optimality.curvature import lowest_eigenvector
from quasiopt.algorithms.optimality.feasibility import rounding_hides_a_side
from quasiopt.framework.oracles.base import Oracle, in_shape_of
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.sets.linear import stored_linear_parts
from quasiopt.framework.utils.arrays import EPSILON, Array, norm, unit
from quasiopt.problems.nonlinear.lagrangian import is_differenced

_PROBE = 1e-4  # at first ‖d‖ = this·‖x‖
_LENGTHS, _LENGTH_FACTOR = 8, 30.0  # how many lengths are tried, and how far apart they are
_CLEAR = 100.0  # d is long enough once ⟨d, Δg⟩ ≥ this·(the allowed gain)
_MISFIT = 0.05  # f(x + d) may differ from the trapezoidal rule's value by this·⟨d, Δg⟩
_STEP_SEARCHES = 4  # so many projections may be spent on giving d its length
_FARTHEST = 1e4  # from beyond this·‖x‖, a projection loses the digits of d
_EQUILIBRATIONS = 3  # at least so many products with the Hessian measure the variables' scales
_MOST_EQUILIBRATIONS, _SETTLED = 20, 30.0  # more follow while one changes their ratios by over 30
_SMALLEST_CURVATURE = 1e-24  # a variable's curvature counts as at least this·(the mean)
_LANCZOS_STEPS = 4
_EIGENVECTOR_LENGTHS = (1.0, -1.0, 100.0, -100.0)  # values are tried at these multiples of ‖d‖


class _Sample(NamedTuple):
    x: Array
    value: float
    gradient: Array


class SmoothTest:
    """Tests points of one problem.

    Attributes:
        is_rough: Whether the last test met a kink, a wrong gradient or the edge of the domain.
        better: A clearly better point that it found along negative curvature, or None.
    """

    def __init__(
        self, oracle: Oracle, region: Projector, is_box: bool, x0: Array, gain: float, seed: int
    ) -> None:
        """`gain` is the share of the value that a Newton step may still gain."""
        self._oracle, self._region, self._is_box, self._gain = oracle, region, is_box, gain
        self._lower, self._upper = region.bounds(x0.size)
        self._rng, self.start = np.random.default_rng(seed), self._sample(x0)
        self.is_rough = False
        self.better: Array | None = None

    def allowed_gain(self, value: float) -> float:
        """A large constant in f widens it only by its rounding."""
        varying = max(self.start.value - value, tolerances.VARYING_SHARE * abs(value))
        rounding = tolerances.ROUNDINGS * EPSILON * abs(value)
        return self._gain * min(abs(value), varying) + rounding

    def claim(self, x: Array) -> Claim | None:
        """The ending that x earns, or None."""
        self.is_rough, self.better, here = False, None, self._sample(x)
        if not math.isfinite(here.value + norm(here.gradient)):
            self.is_rough = True
            return None
        if not self._gains_nothing(here, 1.0):
            return None
        if self._is_box and not self._gains_nothing(here, self.scales(x, here.gradient) ** 2):
            return None
        if is_differenced(self._oracle) and not self._is_smooth(here):
            self.is_rough = True
            return None
        self.better = self._along_negative_curvature(here)
        if self.better is not None:
            return None
        if self._has_run_away(here):
            return claims.ran_away()
        return claims.stationary_point("a Newton step along the projected gradient gains nothing")

    def scales(self, x: Array, gradient: Array, products: int = _EQUILIBRATIONS) -> Array:
        """Scales in which the Hessian's rows are about equally long, from random products."""
        scales, lengths = np.ones(x.size), np.zeros(x.size)
        is_pulled = (gradient != 0) & (self._lower < x) & (x < self._upper)
        for k in range(_MOST_EQUILIBRATIONS):
            signs = np.where(x <= self._lower, 1.0, random_signs(x.size, self._rng))
            move = scales * np.where(x >= self._upper, -1.0, signs)
            move *= self._probe_length(x / scales) / math.sqrt(x.size)
            change = np.nan_to_num(self._sample(self._project(x + move)).gradient - gradient)
            rows = (scales * change) ** 2
            if not 0 < rows.mean() < math.inf:
                break
            # A row can be short by luck, so a quarter of what is expected from the past is kept.
            lengths = np.maximum(rows / rows.mean(), lengths / 4).clip(_SMALLEST_CURVATURE)
            factors = np.where((rows > 0) | is_pulled, lengths**-0.25, 1.0)
            scales, lengths = scales * factors, lengths * factors**2
            if k + 1 >= products and factors.max() <= _SETTLED * factors.min():
                break
        return scales

    def _sample(self, x: Array) -> _Sample:
        answer = self._oracle.query(x)
        return _Sample(x, float(answer.value), np.array(in_shape_of(answer.direction, x)))

    def _project(self, x: Array) -> Array:
        return x.clip(self._lower, self._upper) if self._is_box else projected(self._region, x)

    def _size(self, x: Array) -> float:
        return norm(x) or norm(self.start.x) or 1.0

    def _probe_length(self, x: Array) -> float:
        return _PROBE * self._size(x)

    def _step(self, here: _Sample, metric: Array | float, length: float) -> tuple[Array, bool]:
        """A point of the projected path about `length` away, and whether the path ends there."""
        x, descent = here.x, -metric * here.gradient
        if self._is_box:
            descent *= ((x > self._lower) | (descent > 0)) & ((x < self._upper) | (descent < 0))
        direction = unit(descent)
        assert direction is not None  # the gradient and the metric are finite
        if not direction.any():
            return x, True
        reach, farthest = length, math.inf if self._is_box else _FARTHEST * self._size(x)
        for _ in range(_STEP_SEARCHES):
            point = self._project(x + reach * direction)
            moved = norm(point - x)
            if moved > length / 2 or reach == farthest:
                break
            reach = min(reach * length / max(moved, length / _FARTHEST), farthest)
        return point, moved <= length / 2

    def _gains_nothing(self, here: _Sample, metric: Array | float) -> bool:
        allowed, length = self.allowed_gain(here.value), self._probe_length(here.x)
        has_shortened = False
        for _ in range(_LENGTHS):
            point, is_end = self._step(here, metric, length)
            d = point - here.x
            # Rounding moves a projected point off its set, where the gradient is not small.
            blur = tolerances.ROUNDING * float(np.abs(here.gradient * here.x) @ (d != 0))
            slope = float(here.gradient @ d)
            if not d.any() or (is_end and -slope <= allowed + blur):
                return True
            there = self._sample(point)
            curvature = float((there.gradient - here.gradient) @ d)
            misfit = abs(there.value - here.value - slope - curvature / 2)
            noise = allowed + blur + tolerances.ROUNDING * abs(curvature) * norm(here.x) / norm(d)
            if not misfit <= _MISFIT * abs(curvature) + noise:
                length, has_shortened = length / _LENGTH_FACTOR, True
            elif curvature >= _CLEAR * noise:
                decrease = max(-slope - blur, 0.0)
                gain = decrease * (decrease / (2 * curvature))  # its square could underflow
                return gain <= allowed + self._unresolved(
                    here, d / norm(d), curvature / norm(d) ** 2
                )
            elif has_shortened:
                break
            elif -slope > _CLEAR * noise or is_end:
                return False
            else:
                length *= _LENGTH_FACTOR
        self.is_rough = True
        return False

    def _unresolved(self, here: _Sample, direction: Array, curvature: float) -> float:
        """The gain of a move within the rounding of x, or of one that counts as reaching f = 0."""
        at_zero = curvature / 2 * (tolerances.ZERO_VALUE_MOVE * norm(here.x - self.start.x)) ** 2
        at_zero = min(at_zero, tolerances.LARGEST_ZERO_VALUE)
        size = float(np.abs(direction) @ np.abs(here.x))
        rounding = tolerances.ROUNDINGS * EPSILON * size
        return curvature / 2 * rounding**2 + at_zero * (abs(here.value) <= at_zero)

    def _is_smooth(self, here: _Sample) -> bool:
        """Whether a value nearby fits the two gradients. At a kink, differences can cancel to 0."""
        signs = random_signs(here.x.size, self._rng)
        move = signs * (self._probe_length(here.x) / norm(signs))
        for attempt in range(_LENGTHS):
            there = self._sample(self._project(here.x + move))
            d = there.x - here.x
            curvature = float((there.gradient - here.gradient) @ d)
            misfit = abs(there.value - here.value - float(here.gradient @ d) - curvature / 2)
            if misfit <= _MISFIT * abs(curvature) + self.allowed_gain(here.value):
                return bool(not attempt or abs(curvature) > _CLEAR * self.allowed_gain(here.value))
            move /= _LENGTH_FACTOR
        return False

    def _along_negative_curvature(self, here: _Sample) -> Array | None:
        x, length = here.x, self._probe_length(here.x)
        is_free = (x > self._lower) & (x < self._upper)

        def hessian_times(u: Array) -> Array:
            change = self._sample(self._project(x + length * u)).gradient - here.gradient
            return np.asarray(np.nan_to_num(change, posinf=0.0, neginf=0.0) * is_free)

        start = self._rng.normal(size=x.size) * is_free
        direction = lowest_eigenvector(hessian_times, start, _LANCZOS_STEPS)
        if direction is None:
            return None
        for multiple in _EIGENVECTOR_LENGTHS:
            point = self._project(x + multiple * length * direction)
            if self._oracle.value_at(point) < here.value - _CLEAR * self.allowed_gain(here.value):
                return point
        return None

    def _has_run_away(self, here: _Sample) -> bool:
        """Along an unbounded valley, rounding ends every search."""
        if norm(here.x) <= tolerances.RUNAWAY * max(norm(self.start.x), math.sqrt(here.x.size)):
            return False
        if rounding_hides_a_side(stored_linear_parts(self._region, here.x.size)[0], here.x):
            return True
        blur = tolerances.ROUNDING * float(np.abs(here.gradient) @ np.abs(here.x))
        return blur > tolerances.BLURRED * (self.start.value - here.value)
