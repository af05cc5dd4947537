"""Pieces of the form N/D. Their tangents give lower bounds, if N − t·D is convex at the level t."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.problems.cobb_douglas import CobbDouglas
from quasiopt.problems.nonlinear.evaluations import EvaluationLog
from quasiopt.problems.nonlinear.pieces import Pieces
from quasiopt.problems.three_risk import ThreeRiskProblem


class Tangents(NamedTuple):
    """The numerators and the denominators at one point, and their Jacobians."""

    numerators: Array
    denominators: Array
    numerator_gradients: Array
    denominator_gradients: Array


class Aggregate(NamedTuple):
    """The problem summed up by a solver's multipliers, as one ratio and one linear constraint.

    Attributes:
        tangents: The weighted sums of the numerators and of the denominators, at `x`.
        normal, slack: Every y in the set has normal·(y − x) ≤ slack.
    """

    x: Array
    tangents: Tangents
    normal: Array
    slack: float


class Fractions(Pieces):
    """The pieces N_k/D_k, which are +inf where D_k ≤ 0."""

    @abstractmethod
    def parts(self, x: Array) -> tuple[Array, Array]:
        """N and D."""

    @abstractmethod
    def tangents(self, x: Array) -> Tangents:
        """N and D with their gradients."""

    @override
    def values(self, x: Array) -> Array:
        numerators, denominators = self.parts(x)
        return np.where(denominators <= 0, math.inf, numerators / denominators)

    @override
    def jacobian(self, x: Array, values: Array) -> Array:
        _, denominators, numerator_gradients, denominator_gradients = self.tangents(x)
        return np.asarray(
            (numerator_gradients - values[:, None] * denominator_gradients) / denominators[:, None]
        )


class Quotient(Fractions):
    """A user's numerators over one denominator, whose convexity is only declared.

    Attributes:
        log: Every evaluation, with the denominator after the numerators.
    """

    def __init__(self, top: Pieces, bottom: Pieces) -> None:
        self._top, self._bottom = top, bottom
        self.is_differenced = top.is_differenced or bottom.is_differenced
        self._last: tuple[Array, Array, Array] | None = None
        self.log = EvaluationLog()

    @override
    def parts(self, x: Array) -> tuple[Array, Array]:
        numerators, bottom = self._top.values(x), self._bottom.values(x)
        self._last = x, numerators, bottom
        if not self.is_differenced:
            self.log.add_values(x, np.append(numerators, bottom))
        return numerators, bottom.repeat(numerators.size)

    @override
    def tangents(self, x: Array) -> Tangents:
        if self._last is None or self._last[0] is not x:
            self.parts(x)
        assert self._last is not None
        _, numerators, bottom = self._last
        of_tops, of_bottom = self._top.jacobian(x, numerators), self._bottom.jacobian(x, bottom)
        if not self.is_differenced:
            self.log.add_tangents(x, np.append(numerators, bottom), np.vstack([of_tops, of_bottom]))
        count = numerators.size
        return Tangents(numerators, bottom.repeat(count), of_tops, of_bottom.repeat(count, axis=0))


class StockFractions(Fractions):
    """Numerators that are known to be convex, with second derivatives, over affine denominators.

    Attributes:
        floor: The numerators are defined for x above this.
    """

    floor = -math.inf

    def curvature(self, x: Array, weights: Array) -> Array | None:
        """The Hessian of weights·N, or None for zero."""
        return None


class LinearFractions(StockFractions):
    def __init__(self, C: Array, c: Array, D: Array, d: Array) -> None:
        self._C, self._c, self._D, self._d = C, c, D, d

    @override
    def parts(self, x: Array) -> tuple[Array, Array]:
        return self._C @ x + self._c, self._D @ x + self._d

    @override
    def tangents(self, x: Array) -> Tangents:
        return Tangents(*self.parts(x), self._C, self._D)


class Production(StockFractions):
    """−output/cost."""

    floor = 0.0

    def __init__(self, problem: CobbDouglas) -> None:
        self._problem = problem

    @override
    def parts(self, x: Array) -> tuple[Array, Array]:
        problem = self._problem
        output = problem.scale * math.exp(problem.exponents @ np.log(x)) if x.min() > 0 else 0.0
        return np.array([-output]), np.array([problem.costs @ x + problem.fixed_cost])

    @override
    def tangents(self, x: Array) -> Tangents:
        top, bottom = self.parts(x)
        return Tangents(
            top, bottom, (top * self._problem.exponents / x)[None], self._problem.costs[None]
        )

    @override
    def curvature(self, x: Array, weights: Array) -> Array:
        rates = self._problem.exponents / x
        weight = -weights[0] * self.parts(x)[0][0]
        return np.asarray(weight * (np.diag(rates / x) - np.outer(rates, rates)))


class Risks(StockFractions):
    """The variance over 1, and then μ₁·σ and each μ₂·q_j·w_j over the excess return."""

    def __init__(self, problem: ThreeRiskProblem) -> None:
        self._problem = problem
        self._covariance = problem.factor.T @ problem.factor
        size = problem.excess.size
        self._bottom_gradients = np.vstack([np.zeros(size), np.tile(problem.excess, (size + 1, 1))])

    @override
    def parts(self, x: Array) -> tuple[Array, Array]:
        problem, volatility = self._problem, norm(self._problem.factor @ x)
        numerators = np.concatenate(
            [[volatility**2, problem.mu1 * volatility], problem.mu2 * problem.deviations * x]
        )
        denominators = np.full(numerators.size, problem.excess @ x)
        denominators[0] = 1.0
        return numerators, denominators

    @override
    def tangents(self, x: Array) -> Tangents:
        problem, (covariances, volatility) = self._problem, self._covariances_and_volatility(x)
        of_variance, of_volatility = 2 * covariances, problem.mu1 * covariances / volatility
        of_positions = np.diag(problem.mu2 * problem.deviations)
        of_tops = np.vstack([of_variance, of_volatility, of_positions])
        return Tangents(*self.parts(x), of_tops, self._bottom_gradients)

    @override
    def curvature(self, x: Array, weights: Array) -> Array:
        # The variance has the Hessian 2Σ, and σ has (Σ − Σw·(Σw)ᵀ/σ²)/σ.
        covariances, volatility = self._covariances_and_volatility(x)
        on_volatility = weights[1] * self._problem.mu1 / volatility
        rank_one = np.outer(covariances, covariances * (on_volatility / volatility**2))
        return np.asarray((2 * weights[0] + on_volatility) * self._covariance - rank_one)

    def _covariances_and_volatility(self, x: Array) -> tuple[Array, float]:
        """Σ·w, and σ, which is kept from being 0."""
        exposure = self._problem.factor @ x
        return exposure @ self._problem.factor, norm(exposure) or 1e-100
