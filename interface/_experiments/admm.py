"""The ADMM with its published parameters, beside the untuned ADMM and `solve`."""

from itertools import product

import numpy as np

import quasiopt as q
from quasiopt._experiments import published
from quasiopt._experiments.base import Experiment, Outcome, Setting
from quasiopt.framework.result import uninterrupted
from quasiopt.problems.quadratic.forms import DenseForms

_PRESETS = (1, 2, 3, 4)
_UNTUNED_STOP = q.MaxIterations(500)  # enough to compare with, and minutes at the largest size


def _preset_tasks(setting: Setting) -> list[tuple[tuple[int, int, int], int]]:
    return list(
        product([(120, 80, 20), (500, 200, 100)] if setting.published else [(30, 20, 5)], _PRESETS)
    )


def _presets(setting: Setting, task: tuple[tuple[int, int, int], int]) -> Outcome:
    """One round at τ = 1e4 from the origin; ρ and β rise whenever the potential does."""
    (sizes, number), states = task, list[tuple[float, float]]()
    method = q.PenaltyADMM(
        q.BilinearProgram.generate(*sizes, setting.seed),
        q.Penalties(1e4, 1e2, 10),
        q.BlockExtrapolation.preset(number),
        inner_tolerance=0,
        round_length=10**9,
    )
    stop = q.AccuracyBelow(1e-5) | q.MaxIterations(2000)
    run = uninterrupted(
        method.run(
            np.zeros(sizes[0]),
            stop=stop,
            observers=[lambda s: states.append((s.value, s.accuracy))],
        )
    )
    (values, accuracies), label = np.transpose(states), f"ADMM-{number}"
    row = {
        "m, n, p": str(sizes),
        "method": label,
        "iterations": run.nit,
        "accuracy": accuracies[-1],
        "objective": run.fun,
        "seconds": run.elapsed,
        "published": "first to finish" if number == 4 else "later",
    }
    k = np.arange(1, run.nit + 1)
    return Outcome(
        [row],
        {
            (f"{sizes}: objective", label): (k, values[1:]),
            (f"{sizes}: log₁₀ accuracy", label): (k, np.log10(accuracies[1:])),
        },
    )


def _ratio_tasks(setting: Setting) -> list[tuple[tuple[int, int, int], int, int | str]]:
    sizes = [(200, 100, 50), (400, 100, 50), (400, 200, 100)]
    methods: list[int | str] = [*_PRESETS, "untuned", "solve"]
    return list(product(sizes if setting.published else [(40, 20, 10)], range(2), methods))


def _ratios(setting: Setting, task: tuple[tuple[int, int, int], int, int | str]) -> Outcome:
    """The presets run with τ = 1e8, ρ = 1e9 and β = 10, as published. The true optimum is 0."""
    sizes, data_set, which = task
    problem, x0 = q.SumOfRatios.generate(*sizes, 2 * setting.seed + data_set)
    if which == "solve":
        label, run = "solve", q.solve(problem, starts=1, x0=x0)
    elif isinstance(which, str):
        label, run = "untuned ADMM", q.PenaltyADMM(problem).run(x0, stop=_UNTUNED_STOP)
    else:
        method = q.PenaltyADMM(
            problem, q.Penalties(1e8, 1e9, 10), q.BlockExtrapolation.preset(which)
        )
        label, run = f"ADMM-{which}", method.run(x0)
    uninterrupted(run)
    panel = f"{sizes}, data set {'AB'[data_set]}"
    row = {
        "m, n, rows": panel,
        "method": label,
        "objective": run.fun,
        "violation": run.violation,
        "iterations": run.nit,
        "status": run.status,
        "seconds": run.elapsed,
    }
    if setting.published and isinstance(which, int):
        row["published objective"] = published.SUM_OF_RATIOS[sizes][data_set][which - 1]
    curve = run.history["k"], run.history["value"]
    return Outcome([row], {} if which == "solve" else {(panel, label): curve})


def _qcqp_tasks(setting: Setting) -> list[tuple[int, ...]]:
    return list(
        product((200, 500, 1000), (20, 50, 100, 200))
        if setting.published
        else product([40], (5, 10, 20))
    )


def _qcqp(setting: Setting, task: tuple[int, int]) -> Outcome:
    """Each value is that of the point scaled to be feasible. The bound is 1/λmax(mean A_i)."""
    (n, p), problem = task, q.QCQP.generate(*task, setting.seed)
    forms = problem.formulation().model.forms
    assert isinstance(forms, DenseForms)
    A = forms.stack[1:]

    def feasible(x: np.ndarray) -> np.ndarray:
        return np.asarray(x / (A @ x @ x).min() ** 0.5)

    x0 = feasible(np.random.default_rng([setting.seed, 1]).uniform(-1, 1, n))
    method, untuned = (
        q.PenaltyADMM(problem, q.Penalties(1e6, 1e3, 10), outer_tolerance=1e-7),
        q.PenaltyADMM(problem),
    )
    printed = uninterrupted(method.run(x0, stop=q.MaxIterations(500)))
    solved = uninterrupted(q.solve(problem, starts=1, x0=x0))
    points = {
        "start": x0,
        "ADMM-1": method.point(printed.state),
        "untuned ADMM": uninterrupted(untuned.run(x0, stop=_UNTUNED_STOP)).x,
        "solve": solved.x,
    }
    values = {name: problem.objective(feasible(x)) for name, x in points.items()}
    values["lower bound"] = 1 / float(np.linalg.eigvalsh(A.mean(axis=0))[-1])
    row = {
        "n": n,
        "p": p,
        **values,
        "ADMM-1 seconds": printed.elapsed,
        "solve seconds": solved.elapsed,
    }
    if setting.published:
        row["published ADMM-1"] = published.QCQP[n][p]
    return Outcome([row], {(f"n = {n}", name): ([p], [value]) for name, value in values.items()})


EXPERIMENTS = {
    "admm-presets": Experiment(
        "The four extrapolation presets on bilinear programs",
        "ADMM-4 lowers the objective fastest, and is the first to meet any tolerance.",
        _preset_tasks,
        _presets,
        {"xlabel": "iteration", "xscale": "log"},
    ),
    "sum-of-ratios": Experiment(
        "The penalty loop on sums of ratios",
        "all four presets end at about the same value, 0.09 to 0.84, and ADMM-4 soonest on "
        "average.",
        _ratio_tasks,
        _ratios,
        {"xlabel": "iteration", "ylabel": "objective", "yscale": "symlog", "ylim": (0, 1e3)},
    ),
    "qcqp": Experiment(
        "The penalty loop on dense QCQPs",
        "ADMM-1 ends at 0.002 to 0.06, about as the semidefinite relaxation does, but sooner.",
        _qcqp_tasks,
        _qcqp,
        {"xlabel": "constraints p", "ylabel": "objective"},
        "o-",
    ),
}
