"""Polyak's heavy ball, composed from an oracle, a step rule and a momentum rule."""

import matplotlib.pyplot as plt
import numpy as np
from attrs import frozen

import quasiopt as q


@frozen
class HeavyBall(q.Method):
    """x⁺ = x − v·∇f(x) + α·(x − previous)."""

    oracle: q.Oracle
    step: q.StepRule
    momentum: q.ExtrapolationRule

    def start(self, x0):
        return self.state(0, x0, x0)

    def advance(self, state):
        v, alpha = self.step.size(state), self.momentum.weight(state)
        x = state.x - v * state.direction + alpha * (state.x - state.previous)
        return self.state(state.k + 1, x, state.x)

    def state(self, k, x, previous):
        answer = self.oracle.query(x)
        return q.Context(k, x, answer.value, answer.direction, previous)


curvatures = np.array([1.0, 25.0])
valley = q.FunctionOracle(lambda x: curvatures @ x**2 / 2, lambda x: curvatures * x)
ax, steps = plt.subplots(figsize=(7, 3.2), layout="constrained")[1], []
for alpha in (0, 0.5):
    method, states = HeavyBall(valley, q.ConstantStep(0.06), q.ConstantExtrapolation(alpha)), []
    run = method.run(np.array([-9.0, 1.0]), stop=q.Target(0, 1e-6), observers=[states.append])
    ax.plot(*np.transpose([s.x for s in states]), ".-", label=f"α = {alpha}: {run.nit} steps")
    steps.append(run.nit)
assert steps[1] < steps[0] / 2

x, y = np.meshgrid(np.linspace(-10, 2), np.linspace(-1.5, 1.5))
ax.contour(x, y, np.hypot(x, 5 * y), colors="0.85", zorder=0)
ax.set(xlabel="x₁", ylabel="x₂", title="The way to a value of 10⁻⁶")
ax.legend()
plt.show()
