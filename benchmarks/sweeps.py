"""How the time of `minimize` grows with the numbers of variables and constraints."""

import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize

import quasiopt as q
from benchmarks.harness import Timing, row, timed

VARIABLES = (10, 20, 40, 80, 160, 320, 640, 1280, 2560, 5120, 10_000)
CONSTRAINTS = (0, 1, 2, 4, 8, 16, 32, 64, 100)
_LIMIT = 30.0  # seconds for one solve


class Groups:
    """min 1 + Σ w·(x − a)²/2, with the squares in each of m groups of variables summing to ≤ r².

    Group j is the variables i with i mod m = j, or with more groups than variables i = j mod n.
    Each group's multiplier solves one equation in one unknown, which gives the optimum.
    """

    def __init__(self, n: int, m: int) -> None:
        rng = np.random.default_rng(0)
        self.a, self.w, self.m = rng.normal(size=n), 10 ** rng.random(n), m
        self.groups = min(m, n) or 1
        self.group, self.rows = np.arange(n) % self.groups, np.arange(m) % self.groups
        shares = np.where(np.arange(self.groups) % 3 == 2, 2.0, 0.25)  # every third is inactive
        self.limits = shares * np.bincount(self.group, self.a**2)

    def cost(self, x: Any) -> float:
        return 1 + self.w @ (x - self.a) ** 2 / 2

    def gradient(self, x: Any) -> Any:
        return self.w * (x - self.a)

    def excess(self, x: Any) -> Any:
        return (np.bincount(self.group, x * x) - self.limits)[self.rows]

    def jacobian(self, x: Any) -> Any:
        return 2 * x * (self.group == self.rows[:, None])

    def constraints(self, has_gradients: bool) -> list[Any]:
        jac = self.jacobian if has_gradients else "2-point"
        return [optimize.NonlinearConstraint(self.excess, -np.inf, 0, jac)] if self.m else []

    def optimum(self) -> float:
        def point(multipliers: Any) -> Any:
            return self.w * self.a / (self.w + 2 * multipliers)

        multipliers = np.zeros(self.groups)
        for j in range(self.groups if self.m else 0):
            if self.excess(self.a)[j] > 0:
                multipliers[j] = optimize.brentq(lambda t: self.excess(point(t))[j], 0, 1e3)
        return self.cost(point(multipliers[self.group]))


def _ours(problem: Groups, has_gradients: bool) -> tuple[float, bool]:
    jac, constraints = (
        problem.gradient if has_gradients else None,
        problem.constraints(has_gradients),
    )
    solve: Callable[[], q.Result] = lambda: q.minimize(  # noqa: E731
        problem.cost, 0 * problem.a, jac, constraints=constraints, time_limit=_LIMIT
    )
    found = timed(solve, budget=0.3)
    is_right = abs(found.value.fun / problem.optimum() - 1) < 1e-5
    assert is_right or not found.value.success, "a false claim"
    return found.seconds, found.value.success


def _scipy_solves(problem: Groups, has_gradients: bool) -> bool:
    end = time.perf_counter() + _LIMIT

    def cost(x: Any) -> float:
        if time.perf_counter() > end:
            raise TimeoutError
        return problem.cost(x)

    jac, constraints = (
        problem.gradient if has_gradients else None,
        problem.constraints(has_gradients),
    )
    method = "SLSQP" if problem.m else "L-BFGS-B"
    try:
        found = optimize.minimize(
            cost, 0 * problem.a, jac=jac, method=method, constraints=constraints
        )
    except TimeoutError:
        return False
    return bool(found.success and abs(found.fun / problem.optimum() - 1) < 1e-5)


def _sweep(name: str, problems: list[Groups], has_gradients: bool) -> str:
    """It ends at our first failure, and says whether SciPy solves that problem."""
    seconds, ending = list[float](), "all solved"
    for problem in problems:
        spent, is_solved = _ours(problem, has_gradients)
        if not is_solved:
            peer = "SciPy solves it" if _scipy_solves(problem, has_gradients) else "nor by SciPy"
            ending = f"n = {problem.a.size}, m = {problem.m} not solved in {_LIMIT:g} s, {peer}"
            break
        seconds.append(spent)
    growth = max(b / a for a, b in pairwise(seconds))
    times = ", ".join(f"{one:.2g}" for one in seconds)
    summary = f"{ending}; a doubling costs at most {growth:.1f} times; seconds: {times}"
    name += ", with gradients" if has_gradients else ", without gradients"
    return row(name, Timing(None, sum(seconds)), summary)


def sweeps(quick: bool) -> Iterator[str]:
    sizes = VARIABLES[: 7 if quick else None]
    for has_gradients in (True, False):
        for m in (0, 1, 10, 100):
            problems = [Groups(n, m) for n in sizes]
            yield _sweep(f"n doubles from 10 to {sizes[-1]}, m = {m}", problems, has_gradients)
        for n in (100, 1000, 10_000)[: 1 if quick else 2 + has_gradients]:
            problems = [Groups(n, m) for m in CONSTRAINTS]
            yield _sweep(f"m doubles from 0 to 100, n = {n}", problems, has_gradients)


CASES = {sweeps: "Growth with variables and constraints"}
