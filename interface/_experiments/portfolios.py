"""The sparse models on windows of 11 weeks."""

import time
import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

import quasiopt as q
from quasiopt._experiments import published
from quasiopt._experiments.base import Experiment, Outcome, Setting

_WINDOW = 11
_LARGEST_TAU = 0.05
_LOWER_BOUNDS = (-0.02, -0.05, -0.2, -0.5)
_LEVELS = [(11, 20), (21, 30), (31, 40), (41, 50), (51, 60)]
_MODELS: dict[str, tuple[type[q.SparseModel], dict[str, Any]]] = {
    "minimax": (q.SparseMinimax, {}),
    "minimax, p = 1/2": (q.SparseMinimax, {"p": 1 / 2}),
    "mean-variance": (q.SparseMeanVariance, {}),
    "mean-variance, p = 1/2": (q.SparseMeanVariance, {"p": 1 / 2}),
    "Sharpe": (q.SparseMinimaxSharpe, {}),
    "Sharpe, ADMM": (q.SparseMinimaxSharpe, {"method": "admm"}),
    "minimax, p = 1/3": (q.SparseMinimax, {"p": 1 / 3}),
    "minimax, p = 2/3": (q.SparseMinimax, {"p": 2 / 3}),
}
_SIX = list(_MODELS)[:6]


def _model(setting: Setting, name: str, **more: Any) -> q.SparseModel:
    kind, parameters = _MODELS[name]
    return kind(seed=setting.seed, starts=10 if setting.published else 3, **parameters, **more)


def _split(setting: Setting, window: int) -> tuple[np.ndarray, np.ndarray]:
    return setting.returns[window:][:_WINDOW], setting.returns[window + _WINDOW :][:_WINDOW]


def _times(setting: Setting, name: str) -> Outcome:
    """One fit, at a τ that holds 12 to 14 assets, or else fewer."""
    train, test = _split(setting, 0)
    matches = q.compare_at_sparsity({name: _model(setting, name)}, train, test, [(12, 14), (1, 11)])
    model, began = next(filter(None, matches.values())).model, time.perf_counter()
    held, seconds = np.count_nonzero(model.fit(train).weights_), time.perf_counter() - began
    row = {
        "model": name,
        "tau": model.tau,
        "max_assets": model.max_assets,
        "holdings": held,
        "seconds": seconds,
        "published seconds": published.MODEL_TIMES[name],
    }
    return Outcome([row], {("", "one fit"): ([name], [seconds])})


def _rolling(setting: Setting, tau: float | None) -> Outcome:
    model, label = (
        (q.EqualWeights(), "equal weights") if tau is None else (q.SparseMinimax(tau), f"τ = {tau}")
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the portfolio lost")  # the worst return shows it
        run = q.backtest(model, setting.returns, _WINDOW)
    if run.interrupted:
        raise KeyboardInterrupt
    row = {
        "model": label,
        "mean": run.mean,
        "volatility": run.volatility,
        "worst": run.worst,
        "holdings": run.holdings.mean(),
        "shorts": run.shorts.mean(),
    }
    return Outcome([row], {("", label): (np.arange(run.returns.size)[-50:], run.returns[-50:])})


def _path(setting: Setting, task: tuple[float, str]) -> Outcome:
    lower, name = task
    taus = np.geomspace(5e-10, _LARGEST_TAU, 81 if setting.published else 17)
    weights = np.array(
        [
            fit.weights_
            for fit in _model(setting, name, lower=lower).path(_split(setting, 0)[0], taus)
        ]
    )
    held, short = (weights != 0).sum(axis=1), (weights < 0).sum(axis=1)
    shown = range(0, taus.size, taus.size // 8)
    row = {
        "lower": lower,
        "model": name,
        **{f"{taus[i]:.0e}": f"{held[i]}/{short[i]}" for i in shown},
    }
    return Outcome(
        [row],
        {
            (f"{what}, lower = {lower}", name): (taus, count)
            for what, count in (("held", held), ("short", short))
        },
    )


def _matched(setting: Setting, task: tuple[int, str, float, Sequence[float]]) -> Outcome:
    """Fit on 11 weeks at each level of sparsity, and measure on the next 11.

    The target is the largest mean return of any asset. The task ends with the published means.
    """
    (window, name, lower, published_means), outcome = task, Outcome([])
    count = len(published_means)
    (train, test), levels = _split(setting, window), _LEVELS[:count]
    figures: dict[str, tuple[q.Performance, int] | None]
    if name == "equal weights":
        figures = {"all": (q.Performance.of(test.mean(axis=1)), 0)}
    else:
        has_target = _MODELS[name][0] is not q.SparseMinimaxSharpe
        target = {"target": float(train.mean(axis=0).max())} if has_target else {}
        model = _model(setting, name, lower=lower, **target)
        found = q.compare_at_sparsity({name: model}, train, test, levels)
        figures = {
            f"{a}–{b}": None if m is None else (m.performance, m.shorts)
            for (_, (a, b)), m in found.items()
        }
    for (level, entry), published_mean in zip(figures.items(), published_means, strict=False):
        row = {"window": window + 1, "lower": lower, "model": name, "assets": level}
        if entry is not None:
            earned, shorts = entry
            row |= {
                "mean": earned.mean,
                "worst": earned.worst,
                "volatility": earned.volatility,
                "minimax_sharpe": earned.minimax_sharpe,
                "sharpe": earned.sharpe,
                "shorts": shorts,
            }
        outcome.rows.append(row | {"published mean": published_mean})
    means = [np.nan if entry is None else entry[0].mean for entry in figures.values()]
    if count == 1:
        outcome.curves["11–20 assets, by lower bound", name] = [str(lower)], means
    else:
        across = [f"{a}–{b}" for a, b in levels]
        outcome.curves[f"window {window + 1}, by assets held", name] = (
            across,
            np.broadcast_to(means, count),
        )
    return outcome


def _sparsity_tasks(setting: Setting) -> list[tuple[Any, ...]]:
    windows, levels = (5, 5) if setting.published else (1, 3)
    tasks: list[tuple[Any, ...]] = []
    for window in range(windows):
        means = {name: published.EQUAL_SPARSITY[name][window][:levels] for name in _SIX}
        means["equal weights"] = (published.EQUAL_WEIGHTS[window],) * levels
        tasks += [(window, name, -0.2, means[name]) for name in means]
    return tasks


def _power_tasks(setting: Setting) -> list[tuple[Any, ...]]:
    return [(2, name, -0.2, means) for name, means in published.POWERS.items()]


def _limit_tasks(setting: Setting) -> list[tuple[Any, ...]]:
    names = list(_MODELS) if setting.published else _SIX[:5]
    return [
        (3, name, lower, [published.SHORT_LIMITS[name][i]])
        for i, lower in enumerate(_LOWER_BOUNDS)
        for name in names
    ]


_WIDE, _MEAN = ((26, 100), (26, 1200)), {"ylabel": "mean return, out of sample"}
EXPERIMENTS = {
    "model-times": Experiment(
        "The time of one fit",
        "the ℓ₁ minimax model is fastest, and on the Sharpe model the ADMM takes half the time "
        "of the parametric search.",
        lambda _: _SIX,
        _times,
        {"ylabel": "seconds", "yscale": "log"},
        "o",
        _WIDE,
    ),
    "rolling-returns": Experiment(
        "Out-of-sample returns of the minimax model",
        "all four returns move together, and those of a smaller τ fluctuate more.",
        lambda _: [0.06, 0.07, 0.15, None],
        _rolling,
        {"xlabel": "period", "ylabel": "return"},
        market=((60, 100), (780, 1200)),
    ),
    "sparsity-path": Experiment(
        "Assets held/short along τ",
        "holdings and shorts fall as τ rises to 0.05, and faster for p = ½.",
        lambda _: list(product((-0.2, -0.5), _SIX[:5])),
        _path,
        {"xlabel": "τ", "xscale": "log", "ylabel": "assets"},
        market=((11, 37), (11, 37)),
    ),
    "equal-sparsity": Experiment(
        "The models at equal sparsity",
        "sparser minimax portfolios have less return and less risk; p = ½ beats p = 1 at 11–20 "
        "assets; equal weights have the best Sharpe ratio.",
        _sparsity_tasks,
        _matched,
        _MEAN,
        "o-",
        _WIDE,
    ),
    "powers": Experiment(
        "The minimax model for three powers p",
        "no power is clearly best.",
        _power_tasks,
        _matched,
        _MEAN,
        "o-",
        _WIDE,
    ),
    "short-limits": Experiment(
        "The models for four limits on short selling",
        "looser limits mostly raise both return and risk.",
        _limit_tasks,
        _matched,
        _MEAN,
        "o-",
        _WIDE,
    ),
}
