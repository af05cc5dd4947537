import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q
from quasiopt import theory

N, v = 5, 6**-0.5
weights, noises = np.linspace(0, 0.6, 5), [0.0, 0.1, 0.3]


def exact(alpha, R):
    def eiqsg(problem):
        rules = q.ConstantStep(v), q.ConstantExtrapolation(alpha)
        return q.EiQSG(problem.oracle, problem.feasible_set, *rules)

    return theory.worst_case(eiqsg, steps=N, noise=R, with_set=True).bound


def published(alpha, R, d=1):
    """`ValueBound`, with d = 1: the least radius of a set that holds x* and any start."""
    error = 12 * d**2 * alpha + 4 * (1 + R) * d * v * alpha + 4 * R * d * v + (1 + R) ** 2 * v**2
    return (1 + (N + 1) * error) / (2 * (N + 1) * v)


ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
for R in noises:
    worst = np.array([exact(alpha, R) for alpha in weights])
    (line,) = ax.plot(weights, worst, "o-", label=f"exact, noise R = {R}")
    ax.plot(weights, published(weights, R), "--", color=line.get_color(), label="published bound")
    assert (worst <= published(weights, R) + 1e-6).all()
ax.set(xlabel="momentum α", ylabel=f"worst f − f* after {N} steps", yscale="log")
ax.set_yticks([0.4, 0.6, 1, 2, 4, 10], ["0.4", "0.6", "1", "2", "4", "10"])
ax.figure.legend(loc="outside right center")
plt.show()
