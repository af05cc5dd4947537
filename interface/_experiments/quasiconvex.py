"""What extrapolation does for EiQSG."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from attrs import frozen
from typing_extensions import override

import quasiopt as q
from quasiopt._experiments import published
from quasiopt._experiments.base import Experiment, Outcome, Setting
from quasiopt.framework.result import uninterrupted

_GOOD = 0.05  # the relative gap at which a value counts as good, as it would look on a plot


@frozen
class _InverseSquare(q.ExtrapolationRule):
    """α_k = β/k². At k = 0 there is no previous step, so the first weight that acts is β."""

    beta: float
    remembers = ()

    @override
    def weight(self, context: q.Context) -> float:
        return self.beta / max(context.k, 1) ** 2


def _sweep(
    panel: str, methods: dict[int, q.EiQSG], x0: np.ndarray, optimum: float, steps: int
) -> Outcome:
    outcome, case = Outcome([]), SimpleNamespace(x0=x0, optimum=optimum)
    builders = {str(beta): lambda _, own=method: own for beta, method in methods.items()}
    trials = q.compare(builders, [case], stop=q.MaxIterations(steps)).trials
    if len(trials) < len(methods):
        raise KeyboardInterrupt
    for beta, run in zip(methods, (trial.result for trial in trials), strict=True):
        gaps = np.maximum((run.history["best"] - optimum) / abs(optimum), 1e-9)
        good = run.history["k"][gaps <= _GOOD]
        outcome.rows.append(
            {
                "case": panel,
                "beta": beta,
                "relative gap": gaps[-1],
                "seconds": run.elapsed,
                "steps to 5%": int(good[0]) if good.size else None,
            }
        )
        outcome.curves[panel, f"β = {beta}"] = run.history["k"], gaps
    return outcome


def _cobb_douglas_tasks(setting: Setting) -> list[tuple[tuple[int, ...], str]]:
    sizes = product((100, 200), repeat=2) if setting.published else [(30, 30)]
    return list(product(sizes, ("diminishing", "constant", "dynamic")))


def _cobb_douglas(setting: Setting, task: tuple[tuple[int, int], str]) -> Outcome:
    """α_k = β/(1 + 0.1k²). The bound x ≤ 100 makes the optimum attained."""
    (m, n), name = task
    problem = q.CobbDouglas.generate(m, n, setting.seed)
    optimum = -uninterrupted(q.maximize(problem, problem.x0)).fun
    step = {
        "diminishing": q.HarmonicStep(2),
        "constant": q.ConstantStep(0.5),
        "dynamic": q.DynamicStep(optimum, modulus=0.01),
    }[name]
    oracle, over = q.Negation(problem), problem.feasible_set
    methods = {
        beta: q.EiQSG(oracle, over, step, q.InverseSquareExtrapolation(beta)) for beta in range(4)
    }
    outcome = _sweep(f"({m}, {n}), {name} step", methods, problem.x0, optimum, 800)
    for row in outcome.rows if setting.published else ():
        row |= {"optimum": -optimum, "published optimum": published.COBB_DOUGLAS[m, n]}
    return outcome


def _three_risk(setting: Setting, task: None) -> Outcome:
    """α_k = β/k² and v = 0.01, from one asset. Directions come from the active term."""
    problem = q.ThreeRiskProblem(setting.returns)
    optimum, size = uninterrupted(q.minimize(problem, problem.x0)).fun, problem.x0.size
    methods = {
        beta: q.EiQSG(problem, q.Simplex(), q.ConstantStep(0.01), _InverseSquare(beta))
        for beta in (0, 5, 15, 25)
    }
    x0 = 1.0 * (np.arange(size) == np.argmax(problem.excess > 0))
    outcome = _sweep(f"{size} assets", methods, x0, optimum, 600)
    for beta, row in zip(methods, outcome.rows, strict=True):
        row["published steps"] = published.THREE_RISK.get(beta)
    return outcome


_AXES = {"xlabel": "iteration", "ylabel": "relative gap", "yscale": "log"}
EXPERIMENTS = {
    "cobb-douglas": Experiment(
        "EiQSG on Cobb–Douglas efficiency",
        "extrapolation saves iterations at no cost in time, and β = 3 is usually best; the "
        "optima are 0.014 to 0.036.",
        _cobb_douglas_tasks,
        _cobb_douglas,
        _AXES,
    ),
    "three-risk": Experiment(
        "EiQSG on the three-risk portfolio",
        "β = 15 is best, with a good value after about 200 iterations; β = 0 and 5 need over 500.",
        lambda _: [None],
        _three_risk,
        _AXES,
        market=((104, 30), (520, 100)),
    ),
}
