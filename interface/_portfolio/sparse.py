"""The sparse models."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from attrs import define, field
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt._portfolio.estimator import PortfolioModel
from quasiopt._portfolio.table import Table
from quasiopt.algorithms.portfolio.path import PathState, PenaltyPath
from quasiopt.framework.arrays import Array, as_matrix, as_vector, largest, square_root
from quasiopt.framework.errors import InputError, warn
from quasiopt.framework.validators import choice, count, finite, non_negative, optional, within
from quasiopt.problems.portfolio import (
    Mandate,
    MinimaxProblem,
    PortfolioProblem,
    SharpeProblem,
    VarianceProblem,
    covariance_factor,
)

Bound = Any  # None, a number, one number for each asset, or a mapping or Series by label


@define(slots=False, eq=False)
class SparseModel(PortfolioModel):
    """Minimises a risk + τ·‖w‖ₚᵖ over fully invested portfolios. Weights not held are exactly 0.

    Attributes:
        tau: The penalty τ, in the units of the risk.
        lower: The least weight: a number, one for each asset, or a mapping by label.
        upper: The greatest weight, likewise.
        max_assets: The most assets to hold. The choice among them is heuristic.
        max_leverage: A cap on ‖w‖₁; 1 forbids short selling.
        starts: The effort spent on p < 1 and on `max_assets`.
        seed: For that search.
        objective_: After `fit`, the penalised objective.
        gap_: How far `objective_` may be above the optimum; inf if that is unknown.
        guarantee_: Global, or heuristic.
    """

    tau: float = field(default=0.0, validator=non_negative)
    lower: Bound = field(default=-0.2, kw_only=True)
    upper: Bound = field(default=None, kw_only=True)
    max_assets: int | None = field(default=None, validator=optional(count()), kw_only=True)
    max_leverage: float | None = field(
        default=None, validator=optional(within(1, math.inf, "[]")), kw_only=True
    )
    starts: int = field(default=30, validator=count(), kw_only=True)
    seed: int = field(default=0, validator=count(0), kw_only=True)

    def path(self, returns: Any, taus: ArrayLike) -> list[Self]:
        """A fitted copy of this model for each τ, in order. Each fit starts from the last."""
        table, models = Table.of(returns), []
        for state in self._states(self._problem(table), taus):
            models.append(model := copy.copy(self))
            model.tau = state.tau
            model._store(table, model._record(state))
        return models

    @override
    def _weights(self, table: Table) -> Array:
        return self._record(next(self._states(self._problem(table), self.tau)))

    def _states(self, problem: PortfolioProblem, taus: ArrayLike) -> Iterator[PathState]:
        method, mandate = self._method(problem), problem.mandate
        long_only = mandate.lower.min() >= 0 or mandate.max_leverage == 1
        if long_only and method.p == 1 and self.max_assets is None and np.any(taus):
            warn("with no short selling the ℓ₁ penalty is constant: use p < 1 or max_assets")
        return method.iterate(taus) if np.size(taus) else iter(())

    def _record(self, state: PathState) -> Array:
        self.objective_, self.gap_ = state.value, state.value - state.bound
        self.guarantee_, self._risk = state.assurance, state.problem.risk(state.x)
        return state.x

    def _mandate(self, table: Table, mean: Array, target: float | None) -> Mandate:
        return Mandate(
            mean,
            float(mean.mean()) if target is None else target,
            table.bound(self.lower, "lower", -math.inf),
            table.bound(self.upper, "upper", math.inf),
            self.max_leverage or math.inf,
            self.max_assets,
        )

    @abstractmethod
    def _problem(self, table: Table) -> PortfolioProblem: ...

    @abstractmethod
    def _method(self, problem: PortfolioProblem) -> PenaltyPath: ...


@define(slots=False, eq=False)
class _TargetModel(SparseModel):
    p: float = field(default=1.0, validator=within(0, 1, "(]"))
    target: float | None = field(default=None, validator=optional(finite), kw_only=True)

    @override
    def _method(self, problem: PortfolioProblem) -> PenaltyPath:
        return PenaltyPath(problem, self.p, self.starts, self.seed)


@define(slots=False, eq=False)
class SparseMinimax(_TargetModel):
    """Minimises −(the worst period's return) + τ·‖w‖ₚᵖ. See `SparseModel` for the other arguments.

    Attributes:
        p: In (0, 1]. Below 1 the penalty is sparser, and the search heuristic.
        target: The least mean return; by default, the mean of all assets.
    """

    @override
    def _problem(self, table: Table) -> PortfolioProblem:
        return MinimaxProblem(
            table.values, self._mandate(table, table.values.mean(axis=0), self.target)
        )


@define(slots=False, eq=False)
class SparseMeanVariance(_TargetModel):
    """Minimises ½·wᵀΣw + τ·‖w‖ₚᵖ, with the arguments of `SparseMinimax`.

    Σ is the sample covariance, with divisor T − 1. It is kept as a factor, never as N × N.
    """

    def fit_moments(self, mean: Any, covariance: Any) -> Self:
        """Fit to a given mean and covariance. Labels, if both have them, are matched."""
        labels = getattr(covariance, "columns", mean.index if hasattr(mean, "iloc") else None)
        try:
            mean = mean.loc[labels] if hasattr(mean, "loc") else mean
            covariance = covariance.loc[labels] if hasattr(covariance, "loc") else covariance
        except KeyError as error:
            raise InputError(f"mean and covariance name different assets: {error}") from None
        matrix = as_matrix(covariance, "covariance")
        if matrix.shape[0] == matrix.shape[1] and largest(matrix - matrix.T) > 1e-8 * largest(
            matrix
        ):
            raise InputError("covariance must be symmetric")
        factor, means = square_root(matrix, "covariance"), as_vector(mean, "mean", len(matrix))
        table = Table(means[None], None, labels)
        problem = VarianceProblem(
            factor if len(factor) else 0 * means[None], self._mandate(table, means, self.target)
        )
        self._store(table, self._record(next(self._states(problem, self.tau))))
        return self

    @override
    def _problem(self, table: Table) -> PortfolioProblem:
        if len(table.values) < 2:
            raise InputError("returns must have at least 2 periods for a covariance")
        mandate = self._mandate(table, table.values.mean(axis=0), self.target)
        return VarianceProblem(covariance_factor(table.values), mandate)


@define(slots=False, eq=False)
class SparseMinimaxSharpe(SparseModel):
    """Minimises −(mean·w − risk_free)/(shift − worst return) + τ·‖w‖₁, with mean·w ≥ risk_free.

    See `SparseModel` for the other arguments.

    Attributes:
        shift: λ, which must exceed M*, the best worst-period return of any portfolio. Just above
            M*, the answer is the portfolio that attains it. So the default is M* + max(|M*|, s),
            where s is the median asset's mean less its worst return.
        risk_free: The risk-free return per period.
        method: "parametric" is global. With "admm" the ADMM chooses the assets, on which the
            weights are then made exact.
        shift_: After `fit`, the λ that was used.
    """

    shift: float | None = field(default=None, validator=optional(finite))
    risk_free: float = field(default=0.0, validator=finite)
    method: Literal["parametric", "admm"] = field(
        default="parametric", validator=choice("parametric", "admm"), kw_only=True
    )

    @override
    def _problem(self, table: Table) -> PortfolioProblem:
        mandate = self._mandate(table, table.values.mean(axis=0), self.risk_free)
        if np.isinf(mandate.lower.sum()) and np.isinf(
            min(mandate.upper.sum(), mandate.max_leverage)
        ):
            raise InputError("the Sharpe model needs a finite lower, upper or max_leverage")
        return SharpeProblem(table.values, mandate, self.shift)

    @override
    def _method(self, problem: PortfolioProblem) -> PenaltyPath:
        return PenaltyPath(problem, 1.0, self.starts, self.seed, self.method == "admm")

    @override
    def _record(self, state: PathState) -> Array:
        assert isinstance(state.problem, SharpeProblem)
        self.shift_ = state.problem.shift
        return super()._record(state)
