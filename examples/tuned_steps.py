from itertools import islice

import matplotlib.pyplot as plt
import numpy as np

import quasiopt as q
from quasiopt import theory

N, NOISE = 5, 0.2


class Steps(q.StepRule):
    remembers = ()

    def __init__(self, sizes):
        self.sizes = sizes

    def size(self, context):
        return self.sizes[context.k]


class Weights(q.ExtrapolationRule):
    remembers = ()

    def __init__(self, weights):
        self.weights = weights

    def weight(self, context):
        return self.weights[min(context.k, N - 1)]


def eiqsg(problem, coefficients):
    rules = Steps(coefficients[0]), Weights(coefficients[1])
    return q.EiQSG(problem.oracle, problem.feasible_set, *rules)


# The published power rules: v = c/√(k + 1) and α = β/(k + 1)², here with c = 0.6 and β = 0.5.
k = np.arange(N)
start = np.array([0.6 / np.sqrt(k + 1), 0.5 / (k + 1) ** 2])
published = theory.worst_case(lambda p: eiqsg(p, start), steps=N, noise=NOISE)
tuned = theory.tune(eiqsg, start, steps=N, noise=NOISE, bounds=(0, 1), time_limit=2)
assert tuned.worst_case.proof.bound < published.attained
print(tuned)

left, right = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")[1]
rules = {"published": (start, published), "tuned": (tuned.x, tuned.worst_case)}
for name, (coefficients, worst) in rules.items():
    (line,) = left.plot(k, coefficients[0], "o-", label=f"{name}: step v")
    left.plot(k, coefficients[1], "s:", color=line.get_color(), label=f"{name}: weight α")
    states = eiqsg(worst.problem, coefficients).iterate(worst.problem.x0)
    distances = [np.linalg.norm(state.x) for state in islice(states, N + 1)]
    right.plot(distances, "o-", label=f"{name}: a real run on its worst problem")
    right.axhline(worst.bound, ls="--", color=line.get_color(), label=f"bound {worst.bound:.3f}")
left.set(xlabel="iteration", ylabel="coefficient", xticks=k)
right.set(xlabel="iteration", ylabel="distance to x*, which bounds f − f*")
left.legend(fontsize="small")
right.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 0.15))
plt.show()
