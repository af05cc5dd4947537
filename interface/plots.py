"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. Needs the `app` extra."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from quasiopt._comparison.compare import Comparison
from quasiopt._comparison.records import Cost
from quasiopt._comparison.trials import Trial, by_case, least_value, records_of
from quasiopt._portfolio.backtest import Backtest
from quasiopt._portfolio.sparse import SparseModel
from quasiopt._text import printable
from quasiopt.algorithms.admm.potential import ADMMPotential
from quasiopt.algorithms.admm.state import ADMMState
from quasiopt.algorithms.fractional.grid import GridState
from quasiopt.algorithms.fractional.search import ParametricState
from quasiopt.framework.result import Result
from quasiopt.framework.theory.guarantees.guarantee import Monitor
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.extras import needs_extra
from quasiopt.framework.utils.validators import check_choice

with needs_extra("app"):
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator, PercentFormatter

__all__ = [
    "admm",
    "bound",
    "convergence",
    "holdings",
    "parametric_curve",
    "performance_profile",
    "race",
    "wealth",
    "weights",
]

_POINTS = 2000  # along a curve, which is more than a screen resolves
_COSTS = {"k": "iteration", "nfev": "oracle calls", "seconds": "seconds"}


def _axes(ax: Axes | None, across: str, up: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=across, ylabel=up)
    ax.grid(alpha=0.25)
    return ax


def _legend(ax: Axes, lines: Mapping[Any, Any]) -> Axes:
    """Matplotlib would take $…$ for mathematics, and hide a name that starts with _."""
    legend = ax.legend(list(lines.values()), ["-"] * len(lines), fontsize="small")
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=printable(name), parse_math=False, usetex=False)
    return ax


def _logarithmic(axis: Any, base: int = 10) -> None:
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log", base=base)
    axis.set_label_text(f"{axis.get_label_text()} (log scale)")


def _positive(values: Any) -> Any:
    """For a logarithmic axis."""
    return np.where(np.asarray(values) > 0, values, np.nan)


def convergence(
    runs: Mapping[str, Result],
    optimum: float | None = None,
    ax: Axes | None = None,
    *,
    cost: Cost = "k",
) -> Axes:
    """The best value so far of each named run, or its distance from `optimum` if that is given.

    `cost` is the horizontal axis: "k", "nfev" or "seconds".

    Args:
        runs: Results, by name.
        optimum: The optimal value, if it is known.
        ax: The axes to draw on; by default, those of a new figure.
        cost: What the horizontal axis counts.

    Returns:
        The axes.

    Examples:
        >>> bowl = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
        >>> run = q.ProximalGradient(bowl, step=q.ConstantStep(0.01)).run([1.0])
        >>> plots.convergence({"descent": run}, optimum=0).get_yscale()
        'log'
    """
    check_choice(cost, "cost", tuple(_COSTS))
    measure = "best value" if optimum is None else "distance from the optimal value"
    ax, lines = _axes(ax, _COSTS[cost], measure), {}
    for name, run in runs.items():
        best = run.history["best"]
        (lines[name],) = ax.plot(
            run.history[cost], best if optimum is None else _positive(abs(best - optimum))
        )
    if optimum is not None:
        _logarithmic(ax.yaxis)
    elif (spread := 1e-6 * abs(ax.dataLim.y0)) > ax.dataLim.height >= 0:  # only rounding to show
        ax.set_ylim(ax.dataLim.y0 - 1e4 * spread, ax.dataLim.y0 + 1e4 * spread)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=cost != "seconds"))
    return _legend(ax, lines)


def race(
    comparison: Comparison, problem: str | int = 0, *, cost: Cost = "k", ax: Axes | None = None
) -> Axes:
    """Each method's least gap so far, on one problem of a comparison.

    With several seeds the line is their median, and a band spans the best and the worst of them.

    Args:
        comparison: What `compare` returned.
        problem: Which of its problems to draw.
        cost: "k", "nfev" or "seconds".
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> methods = {"plain": lambda p: q.EiQSG(p, p.feasible_set, q.PowerStep(0.1))}
        >>> problems = [q.MaxOfRatios.generate(5, 3)]
        >>> comparison = q.compare(methods, problems, stop=q.MaxIterations(20))
        >>> len(plots.race(comparison).lines)
        1
    """
    named = [trial for trial in comparison.trials if trial.problem == str(problem)]
    if not named and problem == 0:
        named = [t for t in comparison.trials if t.problem == comparison.trials[0].problem]
    if not named:
        raise InputError(f"the comparison has no problem {problem!r}")
    check_choice(cost, "cost", tuple(_COSTS))
    optima = {seed: least_value(rivals) for (_, seed), rivals in by_case(named).items()}
    is_gap = records_of(named[0]).is_gap
    ax, lines = _axes(ax, _COSTS[cost], "gap" if is_gap else "distance from the optimal value"), {}
    for name in dict.fromkeys(trial.method for trial in named):
        trials = [trial for trial in named if trial.method == name]
        costs = _costs_to_draw(trials, cost)
        gaps = np.abs([records_of(t).least_at(cost, costs) - optima[t.seed] for t in trials])
        (lines[name],) = ax.plot(costs, _positive(np.median(gaps, axis=0)))
        if len(trials) > 1:
            # A seed that has reached the optimum takes the band down to the least gap drawn.
            lowest = np.maximum(gaps.min(axis=0), gaps[gaps > 0].min(initial=np.inf))
            color = lines[name].get_color()
            ax.fill_between(costs, lowest, gaps.max(axis=0), color=color, alpha=0.2, linewidth=0)
    _logarithmic(ax.yaxis)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=cost != "seconds"))
    return _legend(ax, lines)


def _costs_to_draw(trials: list[Trial], cost: Cost) -> Any:
    """Those in the histories, which are evenly spaced; of many, about as many as in one."""
    costs = np.unique(np.concatenate([trial.result.history[cost] for trial in trials]))
    return np.union1d(costs[:: 1 + costs.size // _POINTS], costs[-1:])


def performance_profile(
    comparison: Comparison, *, cost: Cost = "nfev", tolerance: float = 1e-3, ax: Axes | None = None
) -> Axes:
    """Dolan and Moré's profile: the share of cases solved within a factor of the least cost.

    Args:
        comparison: What `compare` returned.
        cost: "k", "nfev" or "seconds".
        tolerance: The accuracy at which a case counts as solved.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> methods = {"plain": lambda p: q.EiQSG(p, p.feasible_set, q.PowerStep(0.1))}
        >>> problems = [q.MaxOfRatios.generate(5, 3)]
        >>> comparison = q.compare(methods, problems, stop=q.MaxIterations(20))
        >>> len(plots.performance_profile(comparison).lines)
        1
    """
    costs = comparison.costs(cost, tolerance)
    table = np.maximum(list(costs.values()), 1e-9 if cost == "seconds" else 1)
    with np.errstate(invalid="ignore"):  # a case that no method solves
        ratios = np.nan_to_num(table / table.min(axis=0), nan=np.inf, posinf=np.inf)
    end = 1.5 * ratios[np.isfinite(ratios)].max(initial=1.0)
    ax = _axes(ax, f"{_COSTS[cost]}, as a multiple of the least", f"cases solved to {tolerance:g}")
    lines = {}
    for name, own in zip(costs, ratios, strict=True):
        factors = np.unique([1.0, *own[np.isfinite(own)], end])
        (lines[name],) = ax.step(factors, (own <= factors[:, None]).mean(axis=1), where="post")
    _logarithmic(ax.xaxis, base=2)
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _legend(ax, lines)


def bound(monitor: Monitor, ax: Axes | None = None) -> Axes:
    """Both sides of the guarantee that `monitor` has watched.

    Args:
        monitor: What `Guarantee.watch` returned, after the run.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> bowl = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
        >>> method = q.ProximalGradient(bowl, step=q.ConstantStep(0.5))
        >>> monitor = q.Descent(q.ObjectiveValue()).watch(method)
        >>> _ = method.run([1.0], stop=q.MaxIterations(9), observers=[monitor])
        >>> len(plots.bound(monitor).lines)
        2
    """
    history = monitor.history
    if not len(history):
        raise InputError(f"there is no inequality to plot: {monitor.verdict}")
    ax, k = _axes(ax, "iteration", "both sides of the inequality"), history["k"]
    lines = {
        "measured": ax.plot(k, history["value"], marker="." * (k.size < 5))[0],
        "bound": ax.plot(k, history["bound"], "--")[0],
    }
    if monitor.verdict.violated:
        lines["violation"] = ax.plot(k[-1], history["value"][-1], "x", color="C3", ms=9)[0]
    if min(history["value"].min(), history["bound"].min()) > 0:
        _logarithmic(ax.yaxis)
    ax.set_title(printable(f"{monitor.verdict.name}: {monitor.verdict.outcome}"), parse_math=False)
    return _legend(ax, lines)


def admm(states: Sequence[ADMMState], potential: ADMMPotential, ax: Axes | None = None) -> Axes:
    """The potential above its least value, and both residuals. Collect `states` by an observer.

    Args:
        states: The states of one run.
        potential: The potential to draw.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> box = q.Box(0.1, 4)  # minimise x + y subject to x·y = 1
        >>> program = q.BilinearProgram([1], None, [1], M=[[[1]]], e=[-1], over_x=box, over_y=box)
        >>> method, states = q.ProximalADMM(program, q.Penalties(1, 4, 4)), []
        >>> _ = method.run([2], [1.5], stop=q.MaxIterations(20), observers=[states.append])
        >>> len(plots.admm(states, q.ObjectiveValue()).lines)
        3
    """
    if not states:
        raise InputError("states is empty: pass observers=[states.append] to run")
    ax, values = _axes(ax, "iteration", "size"), np.array([potential.value(s) for s in states])
    series = {
        "potential, above its least": values - values.min(),
        "‖z − products‖": [np.linalg.norm(s.z - s.products) for s in states],
        "‖q‖": [np.linalg.norm(s.q) for s in states],
    }
    k = [state.k for state in states]
    _logarithmic(ax.yaxis)
    return _legend(ax, {name: ax.plot(k, _positive(v))[0] for name, v in series.items()})


def parametric_curve(result: Result, ax: Axes | None = None) -> Axes:
    """The subproblems' values along the parameter, with the best value and the lower bound.

    Args:
        result: That of a parametric search or grid.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> g = q.LinearFunction([0.25])  # minimise x/4 − x/(1 + x)
        >>> problem = q.FractionalProgram(g, ([1], 0), ([1], 1), q.Box(0, 5))
        >>> plots.parametric_curve(q.ParametricGrid(problem, 20).run()).has_data()
        True
    """
    state = result.state
    if not isinstance(state, ParametricState):
        raise InputError("result must come from a FractionalProgram")
    grid = isinstance(state, GridState)
    ax = _axes(ax, *(("ξ", "P(ξ)") if grid else ("denominator s", "φ(s)")))
    where, height = np.transpose(state.curve)
    lines = {
        "subproblems": ax.plot(where, height, ".-")[0],
        f"best value {result.fun:.6g}": ax.axhline(result.fun, color="C1"),
        f"lower bound {state.lower_bound:.6g}": ax.axhline(state.lower_bound, color="C2", ls="--"),
    }
    if not grid and where[-1] > 30 * where[0]:
        _logarithmic(ax.xaxis)
    return _legend(ax, lines)


def holdings(paths: Mapping[str, Sequence[SparseModel]], ax: Axes | None = None) -> Axes:
    """The number of assets held (solid) and sold short (dotted) along each named `path`.

    Args:
        paths: The results of `path`, by name.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> path = q.SparseMinimax().path(q.generate_returns(20, 10), [0.01, 0.1])
        >>> len(plots.holdings({"minimax": path}).lines)
        2
    """
    ax, lines = _axes(ax, "τ", "assets held (dotted: short)"), {}
    for name, path in paths.items():
        fits = sorted(path, key=lambda fit: fit.tau)
        taus, held = [fit.tau for fit in fits], np.array([fit.weights_ for fit in fits])
        (lines[name],) = ax.plot(taus, (held != 0).sum(axis=1))
        ax.plot(taus, (held < 0).sum(axis=1), ":", color=lines[name].get_color())
    every = [fit.tau for path in paths.values() for fit in path]
    if every and max(every) > 30 * min(every) > 0:
        _logarithmic(ax.xaxis)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return _legend(ax, lines)


def weights(model: Any, most: int = 30, ax: Axes | None = None) -> Axes:
    """The `most` largest positions of a fitted model, or of a vector or Series of weights.

    Args:
        model: A fitted model, or its weights.
        most: How many positions are drawn.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> len(plots.weights(np.array([0.7, 0.0, 0.3])).patches)
        2
    """
    given = getattr(model, "weights_", model)
    values = np.asarray(given, np.float64)
    names = given.index if hasattr(given, "iloc") else range(values.size)
    held = np.count_nonzero(values)
    shown = sorted(np.argsort(-abs(values))[: min(most, held)], key=lambda j: values[j])
    ax = _axes(ax, "weight" if held <= most else f"weight (the {most} largest of {held})", "")
    ax.barh(
        range(len(shown)), values[shown], color=["C0" if values[j] > 0 else "C3" for j in shown]
    )
    ax.set_yticks(
        range(len(shown)), [printable(names[j])[:40] for j in shown], parse_math=False, usetex=False
    )
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_axisbelow(True)
    return ax


def wealth(runs: Mapping[str, Backtest], ax: Axes | None = None) -> Axes:
    """What 1 grows to in each named backtest. A cross marks a total loss.

    Args:
        runs: The results of `backtest`, by name.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> run = q.backtest(q.EqualWeights(), q.generate_returns(30, 5), window=10)
        >>> plots.wealth({"equal weights": run}).has_data()
        True
    """
    ax, lines = _axes(ax, "period", "wealth"), {}
    for name, run in runs.items():
        values = _positive(run.wealth)
        when = getattr(run.wealth, "index", np.arange(values.size))
        when = when.to_timestamp() if hasattr(when, "to_timestamp") else when
        when = when if when.dtype.kind in "Mif" else np.arange(values.size)
        (lines[name],) = ax.plot(when, values)
        for ruin in np.flatnonzero(np.isnan(values))[:1]:
            ax.plot(
                when[ruin], np.append(1, values)[ruin], "x", color=lines[name].get_color(), ms=9
            )
        if when.dtype.kind == "M":
            ax.set_xlabel("")
            ax.tick_params("x", labelrotation=30)
    if ax.dataLim.y1 > 10 * ax.dataLim.y0 > 0:
        _logarithmic(ax.yaxis)
        ax.yaxis.set_major_formatter("{x:g}")
    return _legend(ax, lines)
