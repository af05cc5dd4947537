"""The sparse models."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Literal, Self

import numpy as np
from attrs import define, evolve, field
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt._portfolio.calendar import warn_of_rate
from quasiopt._portfolio.estimator import PortfolioModel
from quasiopt._portfolio.limits import Budget, Limit, Turnover, are_limits, terms_of
from quasiopt._portfolio.table import Table
from quasiopt.algorithms.portfolio.path import PathState, PenaltyPath
from quasiopt.framework.utils.arrays import Array, as_matrix, as_vector, largest, square_root
from quasiopt.framework.utils.errors import EmptySetError, InputError, warn
from quasiopt.framework.utils.validators import (
    choice,
    count,
    finite,
    non_negative,
    optional,
    within,
)
from quasiopt.problems.mandate import Mandate
from quasiopt.problems.portfolio import (
    MinimaxProblem,
    PortfolioProblem,
    SharpeProblem,
    TangencyProblem,
    VarianceProblem,
    covariance_factor,
)

LOWEST_WEIGHT = -0.2  # the default lower bound, which is that of the published experiments
Bound = Any  # None, a number, one number for each asset, or a mapping or Series by label


def _mandate_field() -> Any:
    """Each model with keywords of its own declares it again, so that released ones come first."""
    return field(default=None, validator=are_limits, kw_only=True)


@define(slots=False, eq=False)
class SparseModel(PortfolioModel):
    """Minimises a risk + τ·‖w‖ₚᵖ, with weights that sum to 1. Weights not held are exactly 0.

    Attributes:
        tau: The penalty τ, in the units of the risk.
        lower: The least weight: a number, one for each asset, or a mapping by label. Assets that
            the mapping leaves out keep the default.
        upper: The greatest weight, likewise.
        max_assets: The most assets to hold.
        max_leverage: A cap on ‖w‖₁; 1 forbids short selling.
        mandate: A list of `Budget`, `Exposure`, `MinAssets`, `MinPosition` and `Turnover` limits.
        starts: The effort spent on p < 1, and on limits to the number or the size of holdings.
        seed: For that search.
        objective_: After `fit`, the penalised objective.
        gap_: How far `objective_` may be above the optimum; inf if that is unknown.
        guarantee_: Global, or heuristic.
    """

    tau: float = field(default=0.0, validator=non_negative)
    lower: Bound = field(default=LOWEST_WEIGHT, kw_only=True)
    upper: Bound = field(default=None, kw_only=True)
    max_assets: int | None = field(default=None, validator=optional(count()), kw_only=True)
    max_leverage: float | None = field(
        default=None, validator=optional(within(0, math.inf, "(]")), kw_only=True
    )
    starts: int = field(default=30, validator=count(), kw_only=True)
    seed: int = field(default=0, validator=count(0), kw_only=True)
    mandate: Sequence[Limit] | None = _mandate_field()

    def path(
        self, returns: Any, taus: ArrayLike, *, holdings: Any = None, benchmark: Any = None
    ) -> list[Self]:
        """A fitted copy of this model for each τ, in order. Each fit starts from the last."""
        table, models = self._table(returns, holdings, benchmark), []
        for state in self._states(self._problem(table), taus):
            models.append(model := copy.copy(self))
            model.tau = state.tau
            model._store(table, model._record(state))
        return models

    @override
    def _weights(self, table: Table) -> Array:
        return self._record(next(self._states(self._problem(table), self.tau)))

    def _fit_to(self, table: Table, problem: PortfolioProblem) -> Self:
        self._store(table, self._record(next(self._states(problem, self.tau))))
        return self

    def _states(self, problem: PortfolioProblem, taus: ArrayLike) -> Iterator[PathState]:
        method, mandate = self._method(problem), problem.mandate
        long_only = mandate.lower.min() >= 0 or mandate.max_leverage == mandate.budget
        if long_only and method.p == 1 and self.max_assets is None and np.any(taus):
            warn("with no short selling the ℓ₁ penalty is constant: use p < 1 or max_assets")
        return method.iterate(taus) if np.size(taus) else iter(())

    def _record(self, state: PathState) -> Array:
        self.objective_, self.gap_ = state.value, state.value - state.bound
        self.guarantee_, self._risk = state.assurance, state.problem.risk(state.x)
        return state.x

    def _mandate(self, table: Table, target: float | None) -> Mandate:
        mean = table.values.mean(axis=0)
        return Mandate(
            mean,
            float(mean.mean()) if target is None else target,
            table.bound(self.lower, "lower", -math.inf, LOWEST_WEIGHT),
            table.bound(self.upper, "upper", math.inf, math.inf),
            self.max_leverage or math.inf,
            self.max_assets,
            **terms_of(self.mandate, table),
        )

    @override
    def _budget(self) -> float:
        return next((one.total for one in self.mandate or () if isinstance(one, Budget)), 1.0)

    @override
    def _limits_turnover(self) -> bool:
        return any(isinstance(limit, Turnover) for limit in self.mandate or ())

    @abstractmethod
    def _problem(self, table: Table) -> PortfolioProblem: ...

    @abstractmethod
    def _method(self, problem: PortfolioProblem) -> PenaltyPath: ...


@define(slots=False, eq=False)
class _TargetModel(SparseModel):
    p: float = field(default=1.0, validator=within(0, 1, "(]"))
    target: float | None = field(default=None, validator=optional(finite), kw_only=True)
    mandate: Sequence[Limit] | None = _mandate_field()

    @override
    def _method(self, problem: PortfolioProblem) -> PenaltyPath:
        return PenaltyPath(problem, self.p, self.starts, self.seed)

    @override
    def _states(self, problem: PortfolioProblem, taus: ArrayLike) -> Iterator[PathState]:
        """The default target gives way to the user's own limits."""
        try:
            return super()._states(problem, taus)
        except EmptySetError:
            if self.target is not None:
                raise
        states = super()._states(
            evolve(problem, mandate=evolve(problem.mandate, target=-math.inf)), taus
        )
        warn("these limits do not allow the default target, the mean of all assets, so none is set")
        return states


@define(slots=False, eq=False)
class SparseMinimax(_TargetModel):
    """Minimises −(the worst period's return) + τ·‖w‖ₚᵖ. See `SparseModel` for the other arguments.

    Attributes:
        p: In (0, 1]. Below 1 the penalty is sparser, and the search heuristic.
        target: The least mean return; by default, the mean of all assets, if the limits allow it.
    """

    @override
    def _problem(self, table: Table) -> PortfolioProblem:
        return MinimaxProblem(table.values, self._mandate(table, self.target))


@define(slots=False, eq=False)
class SparseMeanVariance(_TargetModel):
    """Minimises ½·wᵀΣw + τ·‖w‖ₚᵖ, with the arguments of `SparseMinimax`.

    Σ is the sample covariance, with divisor T − 1. It is kept as a factor, never as N × N.
    """

    def fit_moments(self, mean: Any, covariance: Any, *, holdings: Any = None) -> Self:
        """Fit to a given mean and covariance. Labels, if both have them, are matched."""
        table, factor = _moments(mean, covariance, holdings)
        return self._fit_to(table, VarianceProblem(factor, self._mandate(table, self.target)))

    @override
    def _problem(self, table: Table) -> PortfolioProblem:
        return VarianceProblem(_factor(table), self._mandate(table, self.target))


@define(slots=False, eq=False)
class SparseSharpe(SparseModel):
    """Minimises −(mean·w − risk_free)/volatility + τ·‖w‖₁: the classical maximum Sharpe ratio.

    The volatility is the sample's, with divisor T − 1. See `SparseModel` for the other arguments.
    With τ > 0 and short selling the problem is not convex, and `gap_` may stay open.

    Attributes:
        risk_free: The risk-free return per period.
    """

    risk_free: float = field(default=0.0, validator=finite)

    def fit_moments(self, mean: Any, covariance: Any, *, holdings: Any = None) -> Self:
        """Fit to a given mean and covariance. Labels, if both have them, are matched."""
        table, factor = _moments(mean, covariance, holdings)
        return self._fit_to(table, TangencyProblem(factor, self._mandate(table, self.risk_free)))

    @override
    def _problem(self, table: Table) -> PortfolioProblem:
        warn_of_rate("risk_free", self.risk_free, table)
        return TangencyProblem(_factor(table), self._mandate(table, self.risk_free))

    @override
    def _method(self, problem: PortfolioProblem) -> PenaltyPath:
        return PenaltyPath(problem, 1.0, self.starts, self.seed)

    @override
    def _states(self, problem: PortfolioProblem, taus: ArrayLike) -> Iterator[PathState]:
        mandate = problem.mandate
        if np.any(taus) and mandate.violation(0 * mandate.mean) <= 0:
            raise InputError(
                "with Budget(0) the Sharpe ratio does not depend on the portfolio's size, so tau "
                "would shrink it to nothing: use max_assets instead"
            )
        return super()._states(problem, taus)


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
    mandate: Sequence[Limit] | None = _mandate_field()

    @override
    def _problem(self, table: Table) -> PortfolioProblem:
        warn_of_rate("risk_free", self.risk_free, table)
        mandate = self._mandate(table, self.risk_free)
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


def _factor(table: Table) -> Array:
    if len(table.values) < 2:
        raise InputError("returns must have at least 2 periods for a covariance")
    return covariance_factor(table.values)


def _moments(mean: Any, covariance: Any, holdings: Any) -> tuple[Table, Array]:
    """A table whose one period is the mean, and a factor of the covariance."""
    labels = getattr(covariance, "columns", mean.index if hasattr(mean, "iloc") else None)
    try:
        mean = mean.loc[labels] if hasattr(mean, "loc") else mean
        covariance = covariance.loc[labels] if hasattr(covariance, "loc") else covariance
    except KeyError as error:
        raise InputError(f"mean and covariance name different assets: {error}") from None
    matrix = as_matrix(covariance, "covariance")
    is_square = matrix.shape[0] == matrix.shape[1]
    if is_square and largest(matrix - matrix.T) > 1e-8 * largest(matrix):
        raise InputError("covariance must be symmetric")
    factor, means = square_root(matrix, "covariance"), as_vector(mean, "mean", len(matrix))[None]
    return Table(means, None, labels).holding(holdings), factor if len(factor) else 0 * means
