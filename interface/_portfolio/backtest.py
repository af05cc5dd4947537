"""A rolling-window backtest: fit on the past, hold, and let the weights drift."""

import copy
import inspect
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
from attrs import asdict, field, frozen

from quasiopt._portfolio.calendar import check_order, warn_of_cost, warn_of_rate
from quasiopt._portfolio.estimator import PortfolioModel
from quasiopt._portfolio.limits import among, by_position
from quasiopt._portfolio.performance import Performance, wealth
from quasiopt._portfolio.sparse import LOWEST_WEIGHT, SparseModel
from quasiopt._portfolio.table import Labelled, Table
from quasiopt.algorithms.portfolio.accounts import Accounts
from quasiopt.framework.runtime.parallel import Progress, gathered
from quasiopt.framework.utils.arrays import Array, Mask, as_vector
from quasiopt.framework.utils.errors import InputError, warn
from quasiopt.framework.utils.validators import check_choice, check_count, check_number

Policy = Literal["hold", "equal", "raise"]
_Fit = Array | Exception


@frozen(eq=False)
class Backtest(Performance):
    """What a model would have earned, with the figures of `Performance`.

    The series have one entry for each period after the first window, and the input's labels.

    Attributes:
        returns: After costs.
        weights: Those held at the start of each period, after any trade.
        turnover: Σ|change of weight| at the start of each period. The first purchase counts.
        wealth: What 1 grows to.
        holdings: How many assets are held.
        shorts: How many of them are short.
        failures: Why a fit failed, by the first period in which it would have been held.
        interrupted: Whether Ctrl-C cut the series short.
        excess: With a benchmark, the figures of `returns` less the benchmark's. Their `volatility`
            is the tracking error.
    """

    returns: Labelled = field(repr=False)
    weights: Labelled = field(repr=False)
    turnover: Labelled = field(repr=False)
    wealth: Labelled = field(repr=False)
    holdings: Labelled = field(repr=False)
    shorts: Labelled = field(repr=False)
    failures: dict[Any, str] = field(repr=False)
    interrupted: bool = field(repr=False)
    excess: Performance | None = field(default=None, kw_only=True, repr=False)


def backtest(
    model: Any,
    returns: Any,
    window: int = 52,
    hold: int = 1,
    cost: float = 0.0,
    executor: Executor | None = None,
    *,
    on_failure: Policy = "hold",
    risk_free: float = 0.0,
    progress: Progress | None = None,
    benchmark: Any = None,
) -> Backtest:
    """Fit `model` on each `window` of periods, and hold its weights for the next `hold`.

    An asset takes part in a fit only if it has no NaN in that window. If a held asset has no
    return, it counts as 0, with a warning. After a loss of 100% or more, wealth stays at 0, and
    the returns go on as if fresh capital bought the last fitted weights.

    Args:
        model: Anything with `fit` and `weights_`, or a scikit-learn pipeline that ends in such a
            model. It is copied, never changed. One with a
            `Turnover` limit, or whose own `fit` takes `holdings`, is given the drifted weights;
            its windows are then fitted in turn, whatever the executor.
        returns: Simple returns, periods × assets, oldest first.
        window: The periods in each fit.
        hold: The periods between trades, during which the weights drift.
        cost: Taken from the period's return for each unit of turnover.
        executor: Any `concurrent.futures` executor, to fit windows side by side.
        on_failure: After a failed fit, "hold" keeps the drifted weights (cash, at the start) and
            "equal" buys equal weights; both warn. "raise" raises the error.
        risk_free: The risk-free return per period, for the two ratios.
        progress: Called with the number of fits done, and their total.
        benchmark: Its return in each period, which every fit is given for its window.

    Returns:
        The series and their figures.

    Examples:
        >>> run = q.backtest(q.EqualWeights(), [[0.1, 0.0], [0.0, 0.2], [0.1, 0.1]], window=1)
        >>> run.wealth.round(2)
        array([1.1 , 1.21])
    """
    if isinstance(model, type) or not hasattr(model, "fit"):
        raise InputError(f"model must be an object with a fit method, got {model!r}")
    table = Table.of(returns, missing=True)
    check_order(table.periods)
    check_count(window, "window")
    check_count(hold, "hold")
    check_number(cost, "cost", 0, 1, "[)")
    check_number(risk_free, "risk_free")
    check_choice(on_failure, "on_failure", ("hold", "equal", "raise"))
    if window >= len(table.values):
        raise InputError(f"window is {window}, but returns have only {len(table.values)} periods")
    warn_of_rate("risk_free", risk_free, table)
    warn_of_cost(cost)

    if benchmark is not None:
        benchmark = table.benchmark(benchmark)
        if "benchmark" not in inspect.signature(_last_step(model).fit).parameters:
            raise InputError(f"the fit of {type(_last_step(model)).__name__} takes no benchmark")

    starts = range(window, len(table.values), hold)
    windows, accounts = (
        _Windows(_by_position(model, table), table, window, on_failure, benchmark),
        Accounts(table.values[window:]),
    )

    def fit_and_hold(windows: _Windows, start: int) -> _Fit:
        accounts.hold(windows.target(fit := windows.fit(start, accounts.drifted), start), hold)
        return fit

    if _takes_holdings(model):
        fits = gathered(fit_and_hold, windows, starts, None, progress)
    else:
        fits = gathered(_Windows.fit, windows, starts, executor, progress)
        for start, fit in zip(starts, fits, strict=False):
            accounts.hold(windows.target(fit, start), hold)
    failed = {
        start: fit for start, fit in zip(starts, fits, strict=False) if isinstance(fit, Exception)
    }
    if len(failed) == len(fits):
        raise InputError(f"every fit failed; the first said: {fits[0]}")
    if failed:
        first = min(failed)
        warn(
            f"{len(failed)} of {len(fits)} fits failed, and the policy {on_failure!r} took their "
            f"place; the first, before period {table.period(first)}, said: {failed[first]}"
        )
    later = table.part(slice(window, window + hold * len(fits)))
    weights, turnover, gross = (
        series[: len(later.values)]
        for series in (accounts.weights, accounts.turnover, accounts.gross)
    )
    if gaps := np.count_nonzero(np.isnan(later.values) & (weights != 0)):
        warn(f"{gaps} returns of held assets are missing, and count as 0")
    for t in np.flatnonzero(gross <= -1)[:1]:
        warn(f"the portfolio lost {-gross[t]:.0%} in period {later.period(t)}: wealth stays at 0")
    net = gross - cost * turnover
    series = {
        "returns": net,
        "weights": weights,
        "turnover": turnover,
        "wealth": wealth(net),
        "holdings": (weights != 0).sum(axis=1),
        "shorts": (weights < 0).sum(axis=1),
    }
    return Backtest(
        **asdict(Performance.of(net, risk_free)),
        **{name: later.by_period(values) for name, values in series.items()},
        failures={
            k if table.periods is None else table.periods[k]: str(e) for k, e in failed.items()
        },
        interrupted=len(fits) < len(starts),
        excess=None if benchmark is None else Performance.of(net - benchmark[window:][: net.size]),
    )


def _last_step(model: Any) -> Any:
    """The model at the end of a scikit-learn pipeline; any other model itself."""
    return model.steps[-1][1] if hasattr(model, "named_steps") else model


def _takes_holdings(model: Any) -> bool:
    model = _last_step(model)
    if isinstance(model, PortfolioModel) and model._limits_turnover():
        return True
    return not _is_stock(model) and "holdings" in inspect.signature(model.fit).parameters


def _is_stock(model: Any) -> bool:
    return getattr(type(model), "fit", None) is PortfolioModel.fit


def _by_position(model: Any, table: Table) -> Any:
    """A copy whose limits are arrays, which can be cut down to each window's assets."""
    model = copy.deepcopy(model)
    if isinstance(model, SparseModel):
        model.lower = table.bound(model.lower, "lower", -np.inf, LOWEST_WEIGHT)
        model.upper = table.bound(model.upper, "upper", np.inf, np.inf)
        model.mandate = by_position(model.mandate, table)
    return model


@frozen(eq=False)
class _Windows:
    """Fits a model on the periods before a start, and on nothing later."""

    model: Any
    table: Table
    window: int
    policy: Policy
    benchmark: Array | None

    def fit(self, start: int, held: Array | None = None) -> _Fit:
        listed = self._listed(start)
        weights = np.zeros(listed.size)
        try:
            if not listed.any():
                raise InputError("no asset has a full window of returns")
            past = self.table.part(slice(start - self.window, start), listed)
            found = self._fitted(past, listed, held, start).weights_
            if hasattr(found, "reindex") and past.assets is not None:
                found = found.reindex(past.assets, fill_value=0)
            weights[listed] = as_vector(found, "weights_", int(listed.sum()))
        except (TypeError, AttributeError, NameError):  # a fault in the model, not in this window
            raise
        except Exception as error:
            if self.policy == "raise":
                period = self.table.period(start)
                raise InputError(f"the fit before period {period} failed: {error}") from error
            return InputError(str(error))
        return weights

    def target(self, fit: _Fit, start: int) -> Array | None:
        """What to trade to: the fit, or what the policy puts in the place of a failure."""
        if not isinstance(fit, Exception):
            return fit
        listed = self._listed(start)
        return listed / listed.sum() if self.policy == "equal" and listed.any() else None

    def _fitted(self, past: Table, listed: Mask, held: Array | None, start: int) -> Any:
        model, given = copy.deepcopy(self.model), dict[str, Any]()
        if self.benchmark is not None:
            given["benchmark"] = past.by_period(self.benchmark[start - self.window : start])
        if isinstance(model, SparseModel):
            model.lower, model.upper = model.lower[listed], model.upper[listed]
            model.mandate = among(model.mandate, listed)
        if _is_stock(model):
            bare = Table(past.values, past.periods)  # labels on the assets would only cost time
            sold = 0.0 if held is None else np.abs(held[~listed]).sum()
            model.fit(bare if held is None else bare.holding(held[listed], sold), **given)
            return model
        if held is not None:
            given["holdings"] = past.by_asset(held[listed])
        returns = past.by_period(past.values)
        if (last := _last_step(model)) is not model and len(model.steps) > 1:
            returns = model[:-1].fit_transform(returns)
        last.fit(returns, **given)
        return last

    def _listed(self, start: int) -> Mask:
        return np.asarray(~np.isnan(self.table.values[start - self.window : start]).any(axis=0))
