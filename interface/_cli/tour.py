"""`quasiopt demo --tour`: from a method to its proof, and then each published method."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

import quasiopt as q
from quasiopt._io.report import Record, Report
from quasiopt.framework.utils.extras import needs_extra

_WIDTH = 96  # characters in a line of prose
_STEPS = 5  # of the worst case, which then takes a fraction of a second

# The code that is shown is the code that runs.
_METHOD = """\
class Capped(q.ExtrapolationRule):
    def weight(self, context):
        return min(context.k / (context.k + 3), 0.8)

@q.as_method
def accelerated(x, f, L, momentum):
    while True:
        context = yield x
        y = x + context.ask_weight(momentum) * (x - context.previous)
        x = y - f.gradient_at(y) / L
"""


def tour(seed: int) -> Report:
    published = [_eiqsg(seed), _pd_eiqsg(), _admm(), _parametric()]
    last = _say(
        "5. The four published methods, each on a small problem whose optimum is known. For your "
        "own problems, q.minimize and q.solve need no tuning. docs/tutorial.md is the next step."
    )
    return Report({"The published methods": published}, [*_story(), *last])


def _say(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH)


def _quoted(text: object) -> list[str]:
    return ["", *textwrap.indent(str(text), "    ").splitlines(), ""]


def _story() -> Iterator[str]:
    with needs_extra("worst-case"):
        import clarabel  # noqa: F401

        from quasiopt import theory

    code: dict[str, Any] = {"q": q}
    exec(_METHOD, code)
    accelerated, rules = code["accelerated"], [q.NoExtrapolation(), code["Capped"]()]
    yield from _say("1. Write a momentum rule, and a gradient method that takes one:")
    yield from _quoted(_METHOD)

    curvatures = np.array([1.0, 100.0])
    valley = q.FunctionOracle(lambda x: curvatures @ x**2 / 2, lambda x: curvatures * x)
    stop = q.Target(0, 1e-8) | q.MaxIterations(5000)
    plain, own = (accelerated(valley, 100, rule).run([1, 1], stop=stop).nit for rule in rules)
    yield from _say("2. Run it on the valley (x² + 100·y²)/2, until the value is below 1e-8:")
    yield from _quoted(f"without momentum  {plain} steps\nwith Capped       {own} steps")

    def worst(rule: q.ExtrapolationRule, steps: int) -> Any:
        def build(problem: Any) -> Any:
            return accelerated(problem.oracle, problem.smoothness, rule)

        return theory.worst_case(build, steps=steps, functions="smooth")

    yield from _say(
        f"3. Ask for its worst case: the largest f(x) − f* after {_STEPS} steps, on any convex "
        "function with curvature at most 1, from a start at distance 1. It comes from that code:"
    )
    lines = []
    for name, rule in zip(("without momentum", "with Capped"), rules, strict=True):
        found = worst(rule, _STEPS)
        proved = "proved in exact fractions" if found.proof else "no exact proof was found"
        lines.append(f"{name:18}{found.bound:.5f}, {proved}; a real run gets {found.attained:.5f}")
    yield from _quoted("\n".join(lines))

    yield from _say("4. Read the proof. That for one step is the shortest:")
    yield from _quoted(worst(rules[1], 1).proof)


def _row(method: str, problem: str, value: float, optimum: float) -> Record:
    return {
        "method": method,
        "problem": problem,
        "found": round(value, 4),
        "optimum": round(optimum, 4),
    }


def _eiqsg(seed: int) -> Record:
    ratios = q.MaxOfRatios([[1, 0], [0, 1]], [1, 0], [[0, 1], [1, 0]], [0, 0])
    noisy, momentum = q.NoisyOracle(ratios, 0.1, seed=seed), q.InverseSquareExtrapolation(0.5)
    run = q.EiQSG(noisy, q.Box(1, 4), q.HarmonicStep(1), momentum).run([1, 1])
    problem = "min max((x + 1)/y, y/x) on [1, 4]², with noisy directions"
    return _row("EiQSG", problem, run.fun, (1 + 65**0.5) / 8)


def _pd_eiqsg() -> Record:
    oracle = q.FunctionSaddleOracle(lambda x, y: (1 + x @ x) / (2 + y @ y))
    run = q.PdEiQSG(oracle, q.Box(-1, 1), q.Box(-1, 1), q.HarmonicStep(0.3)).run([0.8], [-0.7])
    return _row("Pd-EiQSG", "min over x, max over y of (1 + x²)/(2 + y²)", run.fun, 0.5)


def _admm() -> Record:
    box = q.Box(0.1, 4)
    program = q.BilinearProgram([1], None, [1], M=[[[1]]], e=[-1], over_x=box, over_y=box)
    method = q.PenaltyADMM(program, q.Penalties(1, 4, 4), q.BlockExtrapolation.preset(2))
    run = method.run([2], [1.5], stop=q.MaxIterations(5000))
    return _row("ADMM", "min x + y with x·y = 1, by rising penalties", run.fun, 2)


def _parametric() -> Record:
    problem = q.FractionalProgram(q.LinearFunction([0.25]), ([1], 0), ([1], 1), q.Box(0, 5))
    run = q.ParametricGrid(problem).run()
    return _row("Parametric", "min x/4 − x/(1 + x) on [0, 5], by a grid", run.fun, -0.25)
