"""The sparse portfolio models: a risk, to which τ·‖w‖ₚᵖ is added, under a mandate."""

import math
from abc import ABC, abstractmethod

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.arrays import Array, Mask, largest, squared_norm
from quasiopt.framework.errors import EmptySetError
from quasiopt.framework.solvers.constraints import check_bounds


@frozen(eq=False)
class Mandate:
    """Σw = 1, mean·w ≥ target, lower ≤ w ≤ upper, ‖w‖₁ ≤ max_leverage, and at most max_assets."""

    mean: Array
    target: float
    lower: Array
    upper: Array
    max_leverage: float = math.inf
    max_assets: int | None = None

    def __attrs_post_init__(self) -> None:
        check_bounds(self.lower, self.upper)
        low, high = float(self.lower.sum()), float(self.upper.sum())
        if low > 1 + 1e-12 or high < 1 - 1e-12:
            side, total = ("lower", low) if low > 1 else ("upper", high)
            raise EmptySetError(f"the weights cannot sum to 1: the {side} bounds sum to {total:g}")
        least = 1 + 2 * max(-self.upper.clip(max=0).sum(), self.lower.clip(0).sum() - 1)
        if self.max_leverage < least - 1e-12:
            raise EmptySetError(
                f"max_leverage is {self.max_leverage:g}, but the bounds need {least:g}"
            )
        if self.max_assets is not None:
            self._check_count(self.max_assets)

    @property
    def required(self) -> Mask:
        """The assets whose bounds exclude zero."""
        return (self.lower > 0) | (self.upper < 0)

    def _check_count(self, most: int) -> None:
        required = self.required
        if (spare := most - int(required.sum())) < 0:
            raise EmptySetError(
                f"max_assets is {most}, but the bounds hold {required.sum()} assets"
            )
        total = self.upper[required].sum() + np.sort(self.upper[~required])[::-1][:spare].sum()
        if total < 1 - 1e-12:
            raise EmptySetError(
                f"the weights cannot sum to 1: the upper bounds of any {most} assets sum to at "
                f"most {total:g}"
            )

    def violation(self, w: Array) -> float:
        """The largest violation; that of the target is relative to the largest mean return."""
        return float(
            max(
                abs(w.sum() - 1),
                (self.target - self.mean @ w) / (largest(self.mean) or 1.0),
                np.maximum(self.lower - w, w - self.upper).max(),
                np.abs(w).sum() - self.max_leverage,
                np.count_nonzero(w) - (self.max_assets or w.size),
            )
        )


@frozen(eq=False)
class PortfolioProblem(ABC):
    """`data` has one column for each asset."""

    data: Array
    mandate: Mandate

    @abstractmethod
    def risk(self, w: Array) -> float:
        """The objective without its penalty."""

    def objective(self, w: Array, tau: float, p: float) -> float:
        return self.risk(w) + tau * penalty(w, p)

    def _applied(self, w: Array) -> Array:
        held = w.nonzero()[0]
        return self.data[:, held] @ w[held] if 8 * held.size < w.size else self.data @ w


def penalty(w: Array, p: float) -> float:
    """‖w‖ₚᵖ."""
    return float(np.abs(w).sum() if p == 1 else (np.abs(w[w != 0]) ** p).sum())


@frozen(eq=False)
class MinimaxProblem(PortfolioProblem):
    """The loss of the worst period. `data` is the returns."""

    @override
    def risk(self, w: Array) -> float:
        return -float(self._applied(w).min())


@frozen(eq=False)
class VarianceProblem(PortfolioProblem):
    """½·wᵀΣw. `data` is a factor F with Σ = FᵀF."""

    @override
    def risk(self, w: Array) -> float:
        return squared_norm(self._applied(w)) / 2


@frozen(eq=False)
class SharpeProblem(PortfolioProblem):
    """−(mean·w − r_f)/(λ − worst return). `data` is the returns; r_f is the mandate's target.

    Attributes:
        shift: λ, or None for the default, which needs an LP.
    """

    shift: float | None = None

    @override
    def risk(self, w: Array) -> float:
        assert self.shift is not None
        excess = float(self.mandate.mean @ w) - self.mandate.target
        return -excess / (self.shift - float(self._applied(w).min()))


def covariance_factor(returns: Array) -> Array:
    """F with FᵀF the sample covariance, and no more rows than periods or assets."""
    factor = returns - returns[0]  # so that a constant return has exactly no variance
    factor -= factor.mean(axis=0)
    factor /= math.sqrt(len(returns) - 1)
    return np.asarray(np.linalg.qr(factor, mode="r")) if len(factor) > factor.shape[1] else factor
