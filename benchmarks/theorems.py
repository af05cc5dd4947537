"""The theorem kit: false claims refuted, worst cases beside PEPit's, and each bound's tightness."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from attrs import frozen

import quasiopt as q
from benchmarks.harness import Timing, error, row, timed
from quasiopt import testing


@frozen
class HeavyBall(q.Method[q.Context]):
    """x⁺ = x − step·∇f(x) + momentum·(x − previous), written as a user would."""

    oracle: q.Oracle
    step: float
    momentum: float

    def start(self, x0: Any) -> q.Context:
        return self.state(0, x0, x0)

    def advance(self, state: q.Context) -> q.Context:
        x = state.x - self.step * state.direction + self.momentum * (state.x - state.previous)
        return self.state(state.k + 1, x, state.x)

    def state(self, k: int, x: Any, previous: Any) -> q.Context:
        answer = self.oracle.query(x)
        return q.Context(k, x, answer.value, answer.direction, previous)


@frozen
class Rate(q.Guarantee):
    """f(x_k) − f* ≤ L·dist²(x₀, X*)·factor(k), from iteration `first`."""

    problem: q.SmoothProblem
    factor: Callable[[int], float]
    first: int = 1

    def compare(self, method: Any, before: Any, after: Any) -> Iterable[q.Inequality]:
        own = self.problem
        size = own.smoothness * own.solutions.distance(own.x0) ** 2
        if after.k >= self.first:
            yield q.Inequality(after.value - own.optimum, size * self.factor(after.k), scale=size)


def descent(problem: q.SmoothProblem) -> q.ProximalGradient:
    return q.ProximalGradient(
        problem.oracle, problem.feasible_set, q.ConstantStep(1 / problem.smoothness)
    )


def fista(problem: q.SmoothProblem) -> q.ProximalGradient:
    step = q.ConstantStep(1 / problem.smoothness)
    return q.ProximalGradient(problem.oracle, problem.feasible_set, step, q.NesterovExtrapolation())


def polyak(problem: q.SmoothProblem) -> HeavyBall:
    high, low = problem.smoothness**0.5, problem.strong_convexity**0.5
    return HeavyBall(problem.oracle, 4 / (high + low) ** 2, ((high - low) / (high + low)) ** 2)


def cautious(problem: q.SmoothProblem) -> HeavyBall:
    """Within the range in which Ghadimi, Feyzmahdavian and Johansson prove convergence."""
    return HeavyBall(problem.oracle, 1 / problem.smoothness, 0.4)


def hunt(method: Any, factor: Callable[[int], float], first: int, seed: int, **kind: Any) -> Any:
    """The counterexample, or None."""
    try:
        testing.check_guarantees(
            method,
            problems=testing.smooth_problems(**kind),
            guarantees=lambda problem: [Rate(problem, factor, first)],
            seed=seed,
        )
    except testing.Refuted as refuted:
        return refuted.counterexample
    return None


# Each claim's false form, and then its true one.
CLAIMS = {
    "FISTA's bound × 0.8": [
        partial(hunt, fista, lambda k, c=c: c * 2 / (k + 1) ** 2, 1) for c in (0.8, 1)
    ],
    "Gradient descent's tight rate × 0.9": [
        partial(hunt, descent, lambda k, c=c: c / (4 * k + 2), 1) for c in (0.9, 1)
    ],
    "Heavy ball converges, Polyak's tuning, L/μ = 25": [
        partial(hunt, method, lambda k: 0.01, 50, condition=25) for method in (polyak, cautious)
    ],
}


def refutations(quick: bool) -> Iterator[str]:
    for name, (false, true) in CLAIMS.items():
        seeds, seconds, refuted = range(2 if quick else 10), [], 0
        for seed in seeds:
            began = time.perf_counter()
            refuted += false(seed) is not None
            seconds.append(time.perf_counter() - began)
        wrongly = sum(true(seed) is not None for seed in seeds)
        summary = f"refuted on {refuted} of {len(seeds)} seeds; the true form on {wrongly}"
        yield row(f"{name} (slowest seed)", Timing(None, max(seconds)), summary)


def by_pepit(steps: int, name: str) -> float:
    """The same methods, rewritten in PEPit's language."""
    from PEPit import PEP
    from PEPit.functions import SmoothConvexFunction

    model = PEP()
    f = model.declare_function(SmoothConvexFunction, L=1)
    best, x = f.stationary_point(), model.set_initial_point()
    model.set_initial_condition((x - best) ** 2 <= 1)
    previous = x
    for k in range(steps):
        ahead = x + (max(k - 1, 0) / (k + 2) if name == "FISTA" else 0.4) * (x - previous)
        previous, x = x, ahead - f.gradient(ahead if name == "FISTA" else x)
    model.set_performance_metric(f(x) - f(best))
    return float(model.solve(verbose=0, solver="CLARABEL"))


def worst_cases(quick: bool) -> Iterator[str]:
    for name, method in (("FISTA", fista), ("heavy ball", cautious)):
        for steps in (5, 10) if quick else (5, 10, 20):
            ours = timed(lambda: testing.worst_case(method, steps=steps, functions="smooth"), 1)
            theirs = timed(lambda: by_pepit(steps, name), 1)
            errors = (
                error(value, theirs.value) for value in (ours.value.bound, ours.value.attained)
            )
            yield row(
                f"Worst case of {name}, {steps} steps",
                ours,
                "bound {}, attained {}".format(*errors),
                "PEPit",
                theirs,
                "reference",
            )


CASES = {
    refutations: "False theorems",
    worst_cases: "Exact worst cases",
}
