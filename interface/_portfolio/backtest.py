"""A rolling-window backtest: fit on the past, hold, and let the weights drift."""

import copy
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
from attrs import asdict, field, frozen

from quasiopt._portfolio.estimator import PortfolioModel
from quasiopt._portfolio.performance import Performance, wealth
from quasiopt._portfolio.sparse import SparseModel
from quasiopt._portfolio.table import Labelled, Table
from quasiopt.framework.arrays import Array, Mask, as_vector
from quasiopt.framework.errors import InputError, warn
from quasiopt.framework.parallel import Progress, gathered
from quasiopt.framework.validators import check_choice, check_count, check_number

Policy = Literal["hold", "equal", "raise"]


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
    """

    returns: Labelled = field(repr=False)
    weights: Labelled = field(repr=False)
    turnover: Labelled = field(repr=False)
    wealth: Labelled = field(repr=False)
    holdings: Labelled = field(repr=False)
    shorts: Labelled = field(repr=False)
    failures: dict[Any, str] = field(repr=False)
    interrupted: bool = field(repr=False)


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
) -> Backtest:
    """Fit `model` on each `window` of periods, and hold its weights for the next `hold`.

    An asset takes part in a fit only if it has no NaN in that window. If a held asset has no
    return, it counts as 0, with a warning. After a loss of 100% or more, wealth stays at 0, and
    the returns go on as if fresh capital bought the last fitted weights.

    Args:
        model: Anything with `fit` and `weights_`. It is copied, never changed.
        returns: Simple returns, periods × assets, oldest first.
        window: The periods in each fit.
        hold: The periods between trades, during which the weights drift.
        cost: Taken from the period's return for each unit of turnover.
        executor: Any `concurrent.futures` executor, to fit windows side by side.
        on_failure: After a failed fit, "hold" keeps the drifted weights (cash, at the start) and
            "equal" buys equal weights; both warn. "raise" raises the error.
        risk_free: The risk-free return per period, for the two ratios.
        progress: Called with the number of fits done, and their total.
    """
    if isinstance(model, type) or not hasattr(model, "fit"):
        raise InputError(f"model must be an object with a fit method, got {model!r}")
    table = Table.of(returns, missing=True)
    if (
        getattr(table.periods, "inferred_type", "").startswith(("date", "period"))
        and not table.periods.is_monotonic_increasing
    ):
        raise InputError("returns must be in order of date, oldest first")
    check_count(window, "window")
    check_count(hold, "hold")
    check_number(cost, "cost", 0, 1, "[)")
    check_number(risk_free, "risk_free")
    check_choice(on_failure, "on_failure", ("hold", "equal", "raise"))
    if window >= len(table.values):
        raise InputError(f"window is {window}, but returns have only {len(table.values)} periods")

    starts = range(window, len(table.values), hold)
    shared = (_with_full_bounds(model, table), table, window, on_failure)
    fits = gathered(_fit, shared, starts, executor, progress)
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
    targets = [
        fit if not isinstance(fit, Exception) else _fallback(table, start, window, on_failure)
        for start, fit in zip(starts, fits, strict=False)
    ]
    later = table.part(slice(window, window + hold * len(fits)))
    weights, turnover, gross = _trade(later, targets, hold)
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
    )


def _with_full_bounds(model: Any, table: Table) -> Any:
    """A copy whose bounds are arrays, which can be cut down to each window's assets."""
    model = copy.deepcopy(model)
    if isinstance(model, SparseModel):
        model.lower, model.upper = (
            table.bound(model.lower, "lower", -np.inf),
            table.bound(model.upper, "upper", np.inf),
        )
    return model


def _fit(shared: tuple[Any, Table, int, Policy], start: int) -> Array | Exception:
    model, (table, window, policy) = copy.deepcopy(shared[0]), shared[1:]
    listed = _listed(table, start, window)
    past, weights = table.part(slice(start - window, start), listed), np.zeros(listed.size)
    if isinstance(model, SparseModel):
        model.lower, model.upper = model.lower[listed], model.upper[listed]
    try:
        if not listed.any():
            raise InputError("no asset has a full window of returns")
        stock = type(model).fit is PortfolioModel.fit
        model.fit(Table(past.values) if stock else past.by_period(past.values))
        found = model.weights_
        found = (
            found.reindex(past.assets, fill_value=0)
            if hasattr(found, "reindex") and past.assets is not None
            else found
        )
        weights[listed] = as_vector(found, "weights_", int(listed.sum()))
    except (TypeError, AttributeError, NameError):  # a fault in the model, not in this window
        raise
    except Exception as error:
        if policy == "raise":
            period = table.period(start)
            raise InputError(f"the fit before period {period} failed: {error}") from error
        return InputError(str(error))
    return weights


def _listed(table: Table, start: int, window: int) -> Mask:
    return np.asarray(~np.isnan(table.values[start - window : start]).any(axis=0))


def _fallback(table: Table, start: int, window: int, policy: Policy) -> Array | None:
    listed = _listed(table, start, window)
    return listed / listed.sum() if policy == "equal" and listed.any() else None


def _trade(table: Table, targets: list[Array | None], hold: int) -> tuple[Array, Array, Array]:
    """Each period's weights, turnover and return before costs."""
    returns = np.nan_to_num(table.values)
    weights, (turnover, gross) = np.zeros(returns.shape), np.zeros((2, len(returns)))
    drifted = target = np.zeros(returns.shape[1])
    for t, moves in enumerate(returns):
        fitted = None if t % hold else targets[t // hold]
        target = target if fitted is None else fitted
        weights[t] = drifted if fitted is None and drifted.any() else target
        turnover[t], gross[t] = np.abs(weights[t] - drifted).sum(), weights[t] @ moves
        drifted = weights[t] * (1 + moves) / (1 + gross[t]) if gross[t] > -1 else 0 * moves
    if gaps := np.count_nonzero(np.isnan(table.values) & (weights != 0)):
        warn(f"{gaps} returns of held assets are missing, and count as 0")
    for t in np.flatnonzero(gross <= -1)[:1]:
        warn(f"the portfolio lost {-gross[t]:.0%} in period {table.period(t)}: wealth stays at 0")
    return weights, turnover, gross
