"""A false theorem, that plain gradient descent has FISTA's rate, and its counterexample."""

import matplotlib.pyplot as plt

import quasiopt as q
from quasiopt import testing


class FastRate(q.Guarantee):
    """f(x_k) − f* ≤ 2L·dist²(x₀, X*)/(k + 1)²."""

    def __init__(self, problem):
        self.optimum = problem.optimum
        self.size = 2 * problem.smoothness * problem.solutions.distance(problem.x0) ** 2

    def compare(self, method, before, after):
        yield q.Inequality(after.value - self.optimum, self.size / (after.k + 1) ** 2)


def descent(problem):
    step = q.ConstantStep(1 / problem.smoothness)
    return q.ProximalGradient(problem.oracle, problem.feasible_set, step)


try:
    problems = testing.smooth_problems()
    testing.check_guarantees(descent, problems=problems, guarantees=lambda p: [FastRate(p)])
except testing.Refuted as refuted:
    print(refuted.counterexample.replay())
    refuted.counterexample.plot()
else:
    raise AssertionError("the claim was not refuted")
plt.show()
