"""`quasiopt portfolio` and `quasiopt backtest`."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np
from attrs import asdict, fields_dict

import quasiopt as q
from quasiopt._cli.options import add_reader, add_workers, command, complete, returns_of, whole
from quasiopt._cli.workers import executor_of, progress_bar
from quasiopt._portfolio.table import Table
from quasiopt._report import Record, Report
from quasiopt.framework.errors import Interrupted

_MODELS: dict[str, type[q.PortfolioModel]] = {
    "minimax": q.SparseMinimax,
    "mean-variance": q.SparseMeanVariance,
    "sharpe": q.SparseMinimaxSharpe,
    "three-risk": q.ThreeRisk,
    "equal": q.EqualWeights,
}
_PARAMETERS = {
    "tau": "the penalty (default 0)",
    "max_assets": "the most assets to hold (default 10, unless --tau is given)",
    "p": "the power in the penalty, in (0, 1] (default 1)",
    "lower": "the least weight; 0 forbids short selling (default -0.2)",
    "upper": "the greatest weight",
    "max_leverage": "a cap on the sum of absolute weights",
    "target": "the least mean return per period (default: the mean of all assets)",
    "shift": "λ in the Sharpe model",
    "starts": "the effort spent on --max-assets and on p < 1 (default 30)",
}


def register(commands: Any) -> None:
    parser = command(commands, "portfolio", _portfolio, "prices.csv --max-assets 10 --lower 0")
    parser.add_argument("--model", choices=_MODELS, default="minimax", help="(default minimax)")
    parser.add_argument("--window", type=whole(1), help="use only this many of the latest periods")
    _add_parameters(parser)
    parser = command(
        commands,
        "backtest",
        _backtest,
        "prices.csv --model minimax,sharpe --max-assets 15 --cost 0.001",
    )
    parser.add_argument(
        "--model", action="append", help=f"any of {', '.join(_MODELS)}; repeat it, or use commas"
    )
    parser.add_argument(
        "--window", type=whole(1), default=52, help="periods in each fit (default 52)"
    )
    parser.add_argument(
        "--hold", type=whole(1), default=1, help="periods between trades (default 1)"
    )
    parser.add_argument(
        "--cost", type=float, default=0.0, help="per unit traded: 0.001 is 10 basis points"
    )
    parser.add_argument(
        "--on-failure",
        choices=["hold", "equal", "raise"],
        default="hold",
        help="after a failed fit (default hold)",
    )
    add_workers(parser)
    _add_parameters(parser)


def _add_parameters(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("model")
    for name, text in _PARAMETERS.items():
        kind = whole(1) if name in ("max_assets", "starts") else float
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar="X", help=text)
    group.add_argument(
        "--risk-free", type=float, default=0.0, metavar="X", help="the risk-free return per period"
    )
    add_reader(parser)


def _models(
    names: list[str], arguments: Namespace
) -> tuple[dict[str, q.PortfolioModel], list[str]]:
    """Each model with the parameters that it takes, and a note of any default that matters."""
    given = {
        key: getattr(arguments, key) for key in _PARAMETERS if getattr(arguments, key) is not None
    }
    for name in set(names) - set(_MODELS):
        raise q.InputError(f"there is no model {name!r}; choose from {', '.join(_MODELS)}")
    known, notes = {key for name in names for key in fields_dict(_MODELS[name])}, []
    for key in given.keys() - known:
        raise q.InputError(f"--{key.replace('_', '-')} does not apply to {' or '.join(names)}")
    if "tau" in known and not given.keys() & {"tau", "max_assets"}:
        given["max_assets"], notes = (
            10,
            ["at most 10 assets, as neither --tau nor --max-assets was given"],
        )
    given |= {"seed": arguments.seed, "risk_free": arguments.risk_free}
    models = {
        name: _MODELS[name](**{k: v for k, v in given.items() if k in fields_dict(_MODELS[name])})
        for name in names
    }
    return models, notes


def _portfolio(arguments: Namespace) -> Report:
    """Choose a portfolio from a file of prices or returns."""
    models, defaults = _models([arguments.model], arguments)
    (returns, notes), model = returns_of(arguments), models[arguments.model]
    if (arguments.window or 0) > len(returns):
        raise q.InputError(f"--window is {arguments.window}, but there are {len(returns)} periods")
    returns, interrupted = complete(returns.iloc[-(arguments.window or 0) :]), False
    try:
        weights = model.fit(returns).weights_
    except Interrupted as stop:
        weights, interrupted = Table.of(returns).by_asset(stop.weights), True
        notes.append("interrupted: this is the best portfolio so far")
    held = weights[weights != 0].sort_values(ascending=False, kind="stable")
    summary = {
        "model": arguments.model,
        "periods": len(returns),
        "holdings": len(held),
        "shorts": (held < 0).sum(),
        "leverage": held.abs().sum(),
        **asdict(q.Performance.of(returns @ weights, arguments.risk_free)),
        **{
            key: getattr(model, f"{key}_")
            for key in ("objective", "guarantee", "shift")
            if hasattr(model, f"{key}_")
        },
    }

    def draw(figure: Any) -> None:
        from quasiopt import plots

        plots.weights(weights, ax=figure.subplots())

    holdings = [{"asset": asset, "weight": weight} for asset, weight in held.items()]
    return Report(
        {"Holdings": holdings, "In sample, per period": [summary]},
        notes + defaults,
        draw,
        interrupted=interrupted,
    )


def _backtest(arguments: Namespace) -> Report:
    """Test models on a rolling window, beside equal weights."""
    names = [name.strip() for group in arguments.model or ["minimax"] for name in group.split(",")]
    models, defaults = _models(list(dict.fromkeys([*names, "equal"])), arguments)
    (returns, notes), runs = returns_of(arguments), dict[str, q.Backtest]()
    settings = (arguments.window, arguments.hold, arguments.cost)
    interrupted = False
    with executor_of(arguments) as executor:
        for name, model in models.items():
            if interrupted and name != "equal":
                continue
            try:
                with progress_bar(name) as progress:
                    runs[name] = run = q.backtest(
                        model,
                        returns,
                        *settings,
                        None if name == "equal" else executor,
                        on_failure=arguments.on_failure,
                        risk_free=arguments.risk_free,
                        progress=progress,
                    )
            except KeyboardInterrupt:
                if not runs:
                    raise
                interrupted = True
            if run.interrupted:
                returns, interrupted = returns.iloc[: arguments.window + len(run.returns)], True
    notes += ["interrupted: these are the periods done so far"] * interrupted
    periods = max((run.returns.index for run in runs.values()), key=len)
    series = [
        {
            "period": str(period).removesuffix(" 00:00:00"),
            **{name: run.returns.get(period) for name, run in runs.items()},
        }
        for period in periods
    ]
    failures = [
        {"model": name, "period": str(period), "cause": cause}
        for name, run in runs.items()
        for period, cause in run.failures.items()
    ]

    def draw(figure: Any) -> None:
        from quasiopt import plots

        plots.wealth(runs, figure.subplots())

    tables = {
        "Returns": series,
        "Out of sample, per period": [_summary(name, run) for name, run in runs.items()],
        "Failures": failures,
    }
    return Report(
        tables, notes + defaults, draw, interrupted=interrupted, hidden=("Returns", "Failures")
    )


def _summary(name: str, run: q.Backtest) -> Record:
    return {
        "model": name,
        **{key: getattr(run, key) for key in fields_dict(q.Performance)},
        **{key: np.mean(getattr(run, key)) for key in ("turnover", "holdings", "shorts")},
        "wealth": run.wealth.iloc[-1],
        "failed": len(run.failures),
    }
