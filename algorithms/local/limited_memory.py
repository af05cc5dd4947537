"""Methods for large smooth problems, whose steps cost a gradient and a few passes over x.

On a box this is L-BFGS on the free variables, with a projected backtracking search (Bertsekas's
two-metric projection). Unlike L-BFGS-B it has no Cauchy point: a variable is held while it is on a
bound and its gradient points outside. On any other set it is the spectral projected gradient method
(Birgin, Martínez and Raydan, 2000), which is `ProximalGradient` with the step rule below.
"""

from collections import deque

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.component import Memory
from quasiopt.framework.context import Context
from quasiopt.framework.engine import Stage
from quasiopt.framework.oracles.base import Oracle, check_value, in_shape_of
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.utils.arrays import EPSILON, Array, locked, norm, squared_norm

_PAIRS = 8  # L-BFGS remembers so many. More save few steps, and each costs four passes over x
_SUFFICIENT = 1e-4  # a step must gain this share of the predicted decrease (Armijo)
_TRIALS = 30  # a line search fails after so many
_LEAST_SHRINK, _MOST_SHRINK = 0.5, 0.01  # a failed step is multiplied by a factor between these
_ROUNDING = 4 * EPSILON  # a rise of at most this·|f| counts as none
_CURVED = 1e-10  # a pair is dropped unless ⟨s, y⟩ > this·‖s‖·‖y‖
_GROWTH = 10.0  # the step is multiplied by this where the curvature is not positive
_FIRST_MOVE = 0.1  # the first trial has the length this·‖x‖, or 1 at the origin
_WINDOW = 10  # a spectral step must beat the highest of so many last values
_SHORT_STEPS, _ALIGNED = 5, 0.8  # the least of 5 short steps is taken if cos²(s, y) < 0.8


def _first_step(x: Array, gradient: Array) -> float:
    return (_FIRST_MOVE * norm(x) or 1.0) / (norm(gradient) or 1.0)


def _shrink(slope: float, rise: float) -> float:
    """The minimiser of the parabola with this slope at 0 and this rise at 1, kept in range."""
    if not slope < 0 < rise - slope < np.inf:
        return 10 * _MOST_SHRINK
    return min(max(-slope / (2 * (rise - slope)), _MOST_SHRINK), _LEAST_SHRINK)


class InverseHessian(Memory):
    """The L-BFGS matrix in the compact form of Byrd, Nocedal and Schnabel (1994).

    Products with all the pairs are two matrix-vector products, which is several times quicker than
    the two-loop recursion. Row 2i of `_pairs` is a step s, and row 2i + 1 its change of gradient y.
    """

    def begin(self, size: int, multiple: float) -> None:
        self._pairs, self._products = np.empty((2 * _PAIRS, size)), np.zeros((2 * _PAIRS, _PAIRS))
        self._slots, self.multiple = deque[int](maxlen=_PAIRS), multiple

    def forget(self) -> bool:
        """Drop the pairs, and say whether there were any."""
        had_pairs = bool(self._slots)
        self._slots.clear()
        return had_pairs

    def add(self, s: Array, y: Array) -> None:
        curvature = float(s @ y)
        if not curvature > _CURVED * norm(s) * norm(y) > 0:  # ‖y‖² may underflow
            self.forget()
            self.multiple *= _GROWTH
            return
        slot = self._slots[0] if len(self._slots) == _PAIRS else len(self._slots)
        self._slots.append(slot)
        self._pairs[2 * slot], self._pairs[2 * slot + 1] = s, y
        used = 2 * len(self._slots)
        self._products[:used, slot] = self._pairs[:used] @ y
        self._products[2 * slot + 1, : used // 2] = self._products[1:used:2, slot]
        self.multiple = curvature / squared_norm(y)

    def times(self, g: Array) -> Array:
        """γ·g + S·R⁻ᵀ·((D + γ·YᵀY)·u − γ·Yᵀg) − γ·Y·u, with u = R⁻¹·Sᵀg and R = triu(SᵀY)."""
        gamma, order = self.multiple, np.array(self._slots, np.intp)
        if not order.size:
            return gamma * g
        pairs = self._pairs[: 2 * order.size]
        with_g, weights = pairs @ g, np.empty(len(pairs))
        R = np.triu(self._products[np.ix_(2 * order, order)])
        u = np.linalg.solve(R, with_g[2 * order])
        in_y = self._products[np.ix_(2 * order + 1, order)] @ u - with_g[2 * order + 1]
        weights[2 * order] = np.linalg.solve(R.T, R.diagonal() * u + gamma * in_y)
        weights[2 * order + 1] = -gamma * u
        return np.asarray(weights @ pairs + gamma * g)


@frozen(eq=False)
class SmoothState(State):
    gradient: Array


@frozen(eq=False)
class ProjectedLBFGS(Stage[SmoothState]):
    """See the top of this file. It works in the variables x/scales, if there are any."""

    oracle: Oracle
    lower: Array
    upper: Array
    scales: Array | None = None
    _inverse: InverseHessian = field(init=False, factory=InverseHessian, repr=False)
    _has_bounds: bool = field(init=False)
    stays_feasible = True

    @_has_bounds.default
    def _any_bound_is_finite(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @override
    def start(self, x0: Array) -> SmoothState:
        state, scales = self._state(0, x0.copy()), 1.0 if self.scales is None else self.scales
        self._inverse.begin(x0.size, _first_step(x0 / scales, state.gradient * scales))
        return state

    @override
    def advance(self, state: SmoothState) -> SmoothState:
        following = self._search(state)
        if following is None and self._inverse.forget():
            following = self._search(state)
        if following is None:
            raise Halt(Status.STALLED, "the line search found no lower point")
        s, y = following.x - state.x, following.gradient - state.gradient
        if self._has_bounds:
            y *= s != 0  # the curvature on the variables that are free
        self._inverse.add(*((s, y) if self.scales is None else (s / self.scales, y * self.scales)))
        return following

    def _direction(self, state: SmoothState) -> Array:
        g, x, scales = state.gradient, state.x, self.scales
        if self._has_bounds:
            is_free = ((x > self.lower) | (g < 0)) & ((x < self.upper) | (g > 0))
            g = g * is_free
        direction = (
            self._inverse.times(g) if scales is None else scales * self._inverse.times(scales * g)
        )
        return direction * is_free if self._has_bounds else direction

    def _search(self, state: SmoothState) -> SmoothState | None:
        move = -self._direction(state)
        for _ in range(_TRIALS):
            x = state.x + move
            if self._has_bounds:
                np.minimum(np.maximum(x, self.lower, out=x), self.upper, out=x)
            slope = float(state.gradient @ ((x - state.x) if self._has_bounds else move))
            if slope == 0 or not np.isfinite(slope):
                return None
            trial = self._state(state.k + 1, x) if slope < 0 else None
            rise = np.inf if trial is None else trial.value - state.value
            if rise <= _SUFFICIENT * slope + _ROUNDING * abs(state.value):
                return trial
            move *= _shrink(slope, rise)
        return None

    def _state(self, k: int, x: Array) -> SmoothState:
        answer = self.oracle.query(locked(x))
        value = np.inf if np.isnan(answer.value) else check_value(float(answer.value), k)
        return SmoothState(k, x, value, np.array(in_shape_of(answer.direction, x)))


class SpectralStep(StepRule):
    """Barzilai and Borwein's steps, backtracked until f is below the highest of its last values.

    The long step is ‖s‖²/⟨s, y⟩. Where s and y are far from parallel, the least of the recent short
    steps ⟨s, y⟩/‖y‖² is taken instead (Frassoldati, Zanni and Zanghirati, 2008).
    """

    def __init__(self) -> None:
        self._values, self._short = deque[float](maxlen=_WINDOW), deque[float](maxlen=_SHORT_STEPS)
        self._last: tuple[Array, Array, float] | None = None

    @override
    def size(self, context: Context) -> float:
        x, gradient, value = context.x, context.gradient.copy(), context.value
        self._values.append(value)
        step, ceiling = self._first_trial(x, gradient), max(self._values)
        for _ in range(_TRIALS):
            point = context.trial(step)
            if (point == x).all():
                break
            slope, there = float(gradient @ (point - x)), context.value_at(point)
            if there <= ceiling + _SUFFICIENT * slope + _ROUNDING * abs(value):
                self._last = x, gradient, step
                return step
            step *= _shrink(slope, there - value)
        raise Halt(Status.STALLED, "the line search found no lower point")

    def _first_trial(self, x: Array, gradient: Array) -> float:
        if self._last is None:
            return _first_step(x, gradient)
        s = x - self._last[0]
        y = (gradient - self._last[1]) * (s != 0)
        curvature = float(s @ y)
        if not (curvature > 0 and squared_norm(y) > 0):  # the square may underflow
            return _GROWTH * self._last[2]
        long = squared_norm(s) / curvature
        self._short.append(curvature / squared_norm(y))
        return min(self._short) if self._short[-1] < _ALIGNED * long else long
