"""A new momentum rule, from the idea to its exact worst case and its performance profile."""

import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q
from quasiopt import plots, theory


class Capped(q.ExtrapolationRule):
    """Nesterov's weights tend to 1 and then overshoot. What if they stop at 0.7?"""

    def weight(self, context):
        return min(max(context.k - 1, 0) / (context.k + 2), 0.7)


def method_with(rule):
    return lambda p: q.ProximalGradient(
        p.oracle, p.feasible_set, q.ConstantStep(1 / p.smoothness), rule
    )


def quadratic(seed):
    """Of condition 10 to 300."""
    rng = np.random.default_rng(seed)
    curvatures = np.geomspace(10 ** -rng.uniform(1, 2.5), 1, 20)
    return q.SmoothProblem(
        oracle=q.FunctionOracle(lambda x: curvatures @ x**2 / 2, lambda x: curvatures * x),
        feasible_set=q.Box(),
        x0=rng.normal(size=20),
        optimum=0,
        solutions=np.zeros(20),
        smoothness=1,
    )


rules = {"none": q.NoExtrapolation(), "Nesterov": q.NesterovExtrapolation(), "capped": Capped()}
methods = {name: method_with(rule) for name, rule in rules.items()}
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")

steps, worst = [2, 4, 8, 12, 16, 20], {}
for name, method in methods.items():
    worst[name] = [theory.worst_case(method, steps=n, functions="smooth").bound for n in steps]
    left.semilogy(steps, worst[name], ".-")
left.set(title="Exact worst case", xlabel="steps", ylabel="f − f* (log scale)", xticks=steps)
assert worst["Nesterov"][-1] < worst["capped"][-1] < worst["none"][-1]

comparison = q.compare(methods, [quadratic], stop=q.MaxIterations(400), seeds=30)
plots.performance_profile(comparison, cost="k", tolerance=1e-8, ax=right)
right.set_title("30 generated quadratics")
plt.show()
