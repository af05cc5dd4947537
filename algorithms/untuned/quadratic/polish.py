"""The local polish: Newton's method on a smoothed augmented Lagrangian.

Unlike SQP it needs no independent active rows, which pooling problems never have.
"""

from collections.abc import Callable

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.arrays import Array, largest
from quasiopt.framework.engine import Method
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.problems.quadratic.model import Model

_FEASIBLE, _STATIONARY, _FAR = 1e-13, 1e-9, 1e10
_PATIENCE = 40  # steps between updates of the prices, at most
_LENGTHS = np.r_[0.0, 4.0 ** np.arange(-13, 9)]


@frozen(eq=False)
class PolishState(State):
    """The model's rows, followed by its variables, are all treated as constraints.

    Attributes:
        rows: Their values at x.
        bends: The gradients of the forms at x.
        prices: The multipliers.
        barrier: The weight of a logarithmic barrier, which lets many rows become active at once.
        damping: What was added to the Hessian to make it definite.
        accuracy: The gradient at which the prices are next updated.
        last_change: The size of their last update, over the penalty.
        repriced: The iteration of that update.
    """

    rows: Array
    bends: Array
    prices: Array
    penalty: float
    barrier: float
    damping: float = 0.0
    accuracy: float = 1e-2
    last_change: float = np.inf
    repriced: int = 0


@frozen(eq=False)
class Polish(Method[PolishState]):
    """Minimises f + penalty/2·dist²(rows + prices/penalty, bounds), then updates the prices."""

    model: Model
    penalty: float = 1e2
    barrier: float = 1e-3
    _low: Array = field(init=False)
    _high: Array = field(init=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_low", np.r_[self.model.low, self.model.lower].clip(-1e100))
        object.__setattr__(self, "_high", np.r_[self.model.high, self.model.upper].clip(max=1e100))

    @override
    def start(self, x0: Array, prices: Array | None = None) -> PolishState:
        first = np.zeros(self._low.size) if prices is None else np.r_[prices, 0 * x0]
        blank = PolishState(-1, x0.copy(), 0.0, first, first, first, self.penalty, self.barrier)
        return self._moved(blank, x0.copy(), self.model.bends(x0), 0.0)

    @override
    def advance(self, state: PolishState) -> PolishState:
        model, count, curved = self.model, len(self.model.linear), self.model.curved
        if largest(state.x) > _FAR:
            raise Halt(Status.UNBOUNDED, "the objective is unbounded, or has no minimiser")
        jacobian = model.linear.copy()
        jacobian[:curved] += state.bends
        for _ in range(3):
            weights = self._weights(state, state.rows)
            gradient = jacobian[0] + weights[:count] @ jacobian + weights[count:]
            noise = 1e-15 * state.penalty * max(1.0, largest(state.x)) ** 2
            patient = state.k < state.repriced + _PATIENCE
            if patient and largest(gradient) > max(state.accuracy, noise):
                break
            state = self._repriced(
                state, weights, largest(gradient) <= max(_STATIONARY, noise), patient
            )
        else:
            return evolve(state, k=state.k + 1)
        stiffness = self._stiffness(state)
        felt = np.flatnonzero(stiffness[:count] > 1e-9)
        pressed = jacobian[felt] * np.sqrt(stiffness[felt, None])
        hessian = model.hessian(np.concatenate([[1.0], weights[1:curved]])) + pressed.T @ pressed
        hessian.flat[:: model.size + 1] += stiffness[count:]
        solve, damping = _factorised(hessian, state.damping, largest(gradient))
        # The path x + t·first + t²·second bends with the active rows; a ray would soon leave them.
        first = solve(-gradient)
        bends1 = model.bends(first)
        second = solve(-(stiffness[:curved] * (bends1 @ first) / 2) @ jacobian[:curved])
        bends2 = model.bends(second)
        powers = np.zeros((4, self._low.size))  # each row is a quartic in t
        powers[:2, :count], powers[:2, count:] = (
            [jacobian @ first, jacobian @ second],
            [first, second],
        )
        powers[1:, :curved] += [bends1 @ first / 2, bends1 @ second, bends2 @ second / 2]
        t = self._first_minimum(state, powers)
        x, bends = state.x + t * (first + t * second), state.bends + t * (bends1 + t * bends2)
        return self._moved(state, x, bends, damping)

    @override
    def prefers(self, state: PolishState, best: PolishState) -> bool:
        return True

    def _moved(self, state: PolishState, x: Array, bends: Array, damping: float) -> PolishState:
        rows = np.concatenate([self.model.linear @ x, x])
        rows[: len(bends)] += bends @ x / 2
        return PolishState(
            state.k + 1,
            x,
            float(rows[0]),
            rows,
            bends,
            state.prices,
            state.penalty,
            state.barrier,
            damping,
            state.accuracy,
            state.last_change,
            state.repriced,
        )

    def _weights(self, state: PolishState, rows: Array) -> Array:
        """The gradient of the penalty in the rows: the next prices."""
        shifted = rows + state.prices / state.penalty
        if not state.barrier:
            return state.penalty * (
                shifted - np.minimum(np.maximum(shifted, self._low), self._high)
            )
        above, below, blur = (
            shifted - self._high,
            self._low - shifted,
            state.barrier / state.penalty,
        )
        return state.penalty * (_soft_plus(above, blur) - _soft_plus(below, blur))

    def _stiffness(self, state: PolishState) -> Array:
        """The derivative of each weight in its row."""
        shifted, blur = state.rows + state.prices / state.penalty, state.barrier / state.penalty
        excess = np.array([shifted - self._high, self._low - shifted])
        if not blur:
            return np.asarray(state.penalty * (excess >= 0).any(axis=0))
        slopes = _soft_plus(excess, blur) / np.sqrt(excess * excess + 4 * blur)
        return np.asarray(state.penalty * slopes.sum(axis=0))

    def _repriced(
        self, state: PolishState, weights: Array, stationary: bool, patient: bool
    ) -> PolishState:
        change = largest(weights - state.prices) / state.penalty  # violation and complementarity
        slow, exact = change > 0.2 * state.last_change, _FEASIBLE * max(1.0, largest(state.x))
        if stationary and not state.barrier and change <= exact * (100 if slow else 1):
            raise Halt(Status.CONVERGED, "the optimality conditions hold")
        # Near the rows, slow progress means a curved valley, which a larger penalty would narrow.
        slow = slow and change > (exact if patient else 1e-4)
        if slow and state.penalty >= 1e10:
            raise Halt(Status.STALLED, "the violation has stopped falling")
        return evolve(
            state,
            prices=weights,
            penalty=state.penalty * (10 if slow else 1),
            barrier=state.barrier / 30 if state.barrier > 1e-9 else 0.0,
            accuracy=max(min(state.accuracy / 10, 10 * change), _STATIONARY),
            last_change=change,
            repriced=state.k,
        )

    def _first_minimum(self, state: PolishState, powers: Array) -> float:
        """Many lengths are tried for the price of one, and the first bracket is then refined."""
        lengths, degrees = _LENGTHS, np.arange(1, 5)
        for _ in range(2):
            lower_powers = lengths[:, None] ** (degrees - 1)
            rates = (lower_powers * degrees) @ powers
            weights = self._weights(state, state.rows + (lower_powers * lengths[:, None]) @ powers)
            slopes = rates[:, 0] + np.einsum("ij,ij->i", weights, rates)
            rising = np.flatnonzero(slopes[1:] >= 0)
            if not rising.size:
                return float(lengths[-1])
            (a, b), (low, high) = lengths[rising[0] :][:2], slopes[rising[0] :][:2]
            lengths = a + (b - a) / 24 * np.arange(25)
        return float(a + (b - a) * low / (low - high)) if low < 0 else float(b)


def _soft_plus(t: Array, blur: float) -> Array:
    """(t + √(t² + 4·blur))/2, without cancellation."""
    return np.asarray(np.maximum(t, 0) + 2 * blur / (np.abs(t) + np.sqrt(t * t + 4 * blur)))


def _factorised(
    hessian: Array, last_damping: float, slope: float
) -> tuple[Callable[[Array], Array], float]:
    from scipy.linalg.lapack import dpotrf, dpotrs

    damping = max(last_damping / 10, 1e-3 * min(slope, 1.0), 1e-10)
    diagonal = hessian.diagonal().copy()
    while damping < 1e100:
        hessian.flat[:: diagonal.size + 1] = diagonal + damping
        factor, failed = dpotrf(hessian.T, clean=False)
        if not failed:
            break
        damping *= 4
    else:
        raise Halt(Status.INVALID_VALUE, "the Hessian is not finite")
    return (lambda side: np.asarray(dpotrs(factor, side)[0])), damping
