"""Draws the manual's pictures into docs/pictures."""

import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q
from benchmarks import summary
from quasiopt import testing
from quasiopt.algorithms.quasiconvex.bounds import step_error

ROOT = Path(__file__).parents[1]
RULES = {
    "no momentum": q.NoExtrapolation(),
    "Power(1, 2)": q.PowerExtrapolation(),
    "InverseSquare(1, 0.1)": q.InverseSquareExtrapolation(),
    "Geometric(1, 0.9)": q.GeometricExtrapolation(),
    "Constant(0.3)": q.ConstantExtrapolation(0.3),
    "Nesterov": q.NesterovExtrapolation(),
}


def save(name: str) -> None:
    plt.savefig(ROOT / f"docs/pictures/{name}.png", dpi=90, metadata={"Software": None})
    plt.close()


def gallery() -> None:
    warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
    for script in sorted(ROOT.glob("examples/*.py")):
        runpy.run_path(str(script))
        save(script.stem)


def published(rule: q.ExtrapolationRule, steps: int) -> float:
    """(e₀ + ΣE_k)/(2Σv), with d = 1: the least radius of a set that holds x* and any start."""
    v, zero = (steps + 1) ** -0.5, np.zeros(1)
    alphas = np.array([rule.weight(q.Context(k, zero, 0.0, zero, zero)) for k in range(steps + 1)])
    return float(
        (1 + np.sum(step_error(q.ConvergenceBounds(1, 1, 1), v, alphas))) / (2 * v * (steps + 1))
    )


def worst_cases() -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    counts = [1, 2, 3, 5, 8, 12, 16, 20]
    for name, rule in RULES.items():
        found = [
            testing.worst_case(
                lambda p: q.EiQSG(p.oracle, p.feasible_set, q.ConstantStep((n + 1) ** -0.5), rule),
                steps=n,
            )
            for n in counts
        ]
        (line,) = axes[0].plot(counts, [case.bound for case in found], label=name)
        axes[0].plot(counts, [case.attained for case in found], ":", color=line.get_color())
        axes[1].plot(counts, [published(rule, n) for n in counts], color=line.get_color())
        print(name, f"{found[-1].attained:.3f} to {found[-1].bound:.3f}; {published(rule, 20):.3f}")
    axes[0].set(title="Computed: upper bound (solid), attained (dotted)", ylabel="worst f − f*")
    axes[1].set(title="Published bound, with d = 1", yscale="log")
    for ax in axes:
        ax.set(xlabel="steps N, each of size 1/√(N + 1)", xticks=[1, 5, 10, 15, 20])
        ax.grid(alpha=0.25, which="both")
    axes[1].yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside lower center", ncols=6, fontsize="small")
    save("worst-cases")


if __name__ == "__main__":
    plt.switch_backend("agg")
    gallery()
    worst_cases()
    summary.draw(rows := summary.read(ROOT / "docs/figures.md"))
    save("ratios")
    print(summary.table(rows))
