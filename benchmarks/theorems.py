"""The theorem kit: false claims refuted, worst cases beside PEPit's, and rates."""

import contextlib
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from attrs import evolve, field, frozen

import quasiopt as q
from benchmarks.harness import Timing, error, paired, row, timed
from benchmarks.references.families import ALL_CASES as WORST_CASES, LEFT_OUT
from benchmarks.references.worst_cases import Case, by_pepit, triple_momentum
from quasiopt import testing, theory
from quasiopt.framework.utils.arrays import squared_norm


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


@frozen
class LeastGradient(q.Guarantee):
    """min ‖∇f(x_i)‖² ≤ share·4L·(f(x₀) − f*)/(3k + 2), which is tight at the share 1."""

    problem: q.SmoothProblem
    share: float
    _squares: list[float] = field(factory=list)

    def compare(self, method: Any, before: Any, after: Any) -> Iterable[q.Inequality]:
        own = self.problem
        for state in (after,) if self._squares else (before, after):
            self._squares.append(squared_norm(own.oracle.gradient_at(state.x)))
        size = own.smoothness * (own.objective(own.x0) - own.optimum)
        yield q.Inequality(min(self._squares), self.share * 4 * size / (3 * after.k + 2))


def hunt_without_convexity(share: float, seed: int) -> Any:
    try:
        testing.check_guarantees(
            descent,
            problems=testing.smooth_problems(convex=False),
            guarantees=lambda problem: [LeastGradient(problem, share)],
            steps=5,
            seed=seed,
        )
    except testing.Refuted as refuted:
        return refuted.counterexample
    return None


@frozen
class NoisyDistance(q.Guarantee):
    """E‖x_k − x*‖² ≤ share·(ρᵏ·‖x₀ − x*‖² + (R/L)²·(1 − ρᵏ)/(1 − ρ)), with ρ = (1 − μ/L)².

    At the share 1 a quadratic of curvature μ attains it, for noise of length R and mean 0.
    """

    problem: q.SmoothProblem
    share: float

    def compare(self, method: Any, before: Any, after: Any) -> Iterable[q.Inequality]:
        own = self.problem
        rho = (1 - own.strong_convexity / own.smoothness) ** 2
        noise = (method.oracle.noise_bound / own.smoothness) ** 2 * (1 - rho**after.k) / (1 - rho)
        bound = rho**after.k * own.solutions.distance(own.x0) ** 2 + noise
        yield q.Inequality(own.solutions.distance(after.x) ** 2, self.share * bound)


def noisy_descent(problem: q.SmoothProblem, seed: int) -> q.ProximalGradient:
    oracle = q.NoisyOracle(problem.oracle, 0.5 * problem.smoothness, seed=seed)
    return q.ProximalGradient(oracle, step=q.ConstantStep(1 / problem.smoothness))


def hunt_in_expectation(share: float, seed: int) -> Any:
    try:
        testing.check_in_expectation(
            noisy_descent,
            problems=testing.smooth_problems(strongly_convex=True),
            guarantees=lambda problem: [NoisyDistance(problem, share)],
            steps=4,
            seed=seed,
        )
    except testing.RefutedInExpectation as refuted:
        return refuted
    return None


HARDER_CLAIMS = {
    "Nonconvex gradient descent's tight rate × 0.85": [
        partial(hunt_without_convexity, share) for share in (0.85, 1)
    ],
    "Noisy gradient descent's tight mean distance × 0.85": [
        partial(hunt_in_expectation, share) for share in (0.85, 1)
    ],
}


def refutations(quick: bool) -> Iterator[str]:
    for name, (false, true) in (CLAIMS | HARDER_CLAIMS).items():
        seeds, seconds, refuted = range(2 if quick else 10), [], 0
        for seed in seeds:
            began = time.perf_counter()
            refuted += false(seed) is not None
            seconds.append(time.perf_counter() - began)
        wrongly = sum(true(seed) is not None for seed in seeds)
        summary = f"refuted on {refuted} of {len(seeds)} seeds; the true form on {wrongly}"
        yield row(f"{name} (slowest seed)", Timing(None, max(seconds)), summary)


def _reference(case: Case) -> Callable[[], float]:
    """PEPit with Clarabel, as we use; or with SCS, its default, where Clarabel fails."""
    from cvxpy import SolverError

    try:
        by_pepit(case)
    except SolverError:
        return partial(by_pepit, case, "SCS")
    return partial(by_pepit, case)


def worst_cases(quick: bool) -> Iterator[str]:
    """Our time includes the retraces and the real run, and for a potential its exact proof."""
    ratios, agreeing, proved, cases = [], 0, 0, WORST_CASES[:: 8 if quick else 1]
    for case in cases:
        with contextlib.redirect_stdout(None):
            ours, theirs = paired(case.ours, _reference(case), budget=0.5)
        found, reference = ours.value, case.closed_form or theirs.value
        proof = next(iter(found.proofs.values()), None) if hasattr(found, "proofs") else found.proof
        ratios.append(theirs.seconds / ours.seconds)
        agreeing += abs(found.bound / reference - 1) <= 1e-4
        proved += proof is not None
        summary = f"{len(proof.weights)} inequalities prove it" if proof else "no exact proof"
        accuracy = error(theirs.value, reference) if case.closed_form else "reference"
        name = case.name.replace("_", " ").replace(".", ": ")
        yield row(
            name, ours, f"{error(found.bound, reference)}; {summary}", "PEPit", theirs, accuracy
        )
    median = f"median of peer ÷ ours {statistics.median(ratios):.3g}"
    yield (
        f"| **All {len(cases)}** | | {agreeing} agree to 1e-4; {proved} proved; {median} |"
        + " |" * 5
    )
    for name, reason in LEFT_OUT.items():
        yield f"| Not stated: {name} | | {reason} |" + " |" * 5


def accelerated(problem: q.SmoothProblem) -> q.ProximalGradient:
    root = (problem.strong_convexity / problem.smoothness) ** 0.5
    momentum = q.ConstantExtrapolation((1 - root) / (1 + root))
    return evolve(descent(problem), extrapolation=momentum)


def best_step(problem: q.SmoothProblem) -> HeavyBall:
    return HeavyBall(problem.oracle, 2 / (problem.smoothness + problem.strong_convexity), 0.0)


def triple(problem: q.SmoothProblem) -> q.Method[Any]:
    return triple_momentum(problem.oracle, problem.strong_convexity)


# The closed forms, or the rates that Taylor, Van Scoy and Lessard's program gives.
RATES = [
    ("Steps of 1/L", descent, 0.1, 0.9),
    ("Steps of 2/(L + μ)", best_step, 0.1, 9 / 11),
    ("Nesterov's constant momentum", accelerated, 0.1, 0.75182),
    ("Triple momentum", triple, 0.1, 1 - 0.1**0.5),
    ("Triple momentum", triple, 0.01, 0.9),
    ("Polyak's heavy ball", polyak, 0.1, 0.86022),
    ("Polyak's heavy ball", polyak, 0.04, None),
]


def potentials(quick: bool) -> Iterator[str]:
    for name, method, mu, rate in RATES:
        ours = timed(lambda: theory.find_potential(method, strong_convexity=mu), 1)
        known = f"{rate:.5f}" if rate else "none"
        yield row(f"{name}, μ = {mu}", ours, f"rate {ours.value.rate or 'none'}; known: {known}")


CASES = {
    refutations: "False theorems",
    worst_cases: "Exact worst cases",
    potentials: "Potentials, found and proved",
}
