"""Theorems for every k and parameter, and rates that are found, beside AutoLyap's."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import quasiopt as q
from benchmarks.harness import paired, row, timed
from benchmarks.references import families
from benchmarks.references.rates import CYCLES, RATES, SUBLINEAR, Rate, by_autolyap
from benchmarks.references.theorems import NOT_PROVED, THEOREMS, heavy_ball
from benchmarks.references.worst_cases import MU
from quasiopt import theory
from quasiopt.framework.theory.classes.interpolants import QuadraticFunction
from quasiopt.function_classes import Convex, FiniteSum, Smooth

_WORST_AT = (1, 2, 3, 5, 10, 20, 35, 50)  # steps, at which the true constant is bounded from below


def _outcome(theorem: theory.Theorem) -> str:
    if theorem.proof is None:
        return "refuted" if theorem.is_refuted else "neither proved nor refuted"
    count = len(theorem.proof.weights)
    return f"proved from {count} inequalit{'y' if count == 1 else 'ies'}"


def theorems(quick: bool) -> Iterator[str]:
    """The time is that of the proof. The variant lies just outside the theorem's range."""
    for one in [*THEOREMS, *NOT_PROVED][:: 6 if quick else 1]:
        ours = timed(partial(one.attempt, one.limit), most=1)
        summary = f"{_outcome(ours.value)}; its variant is {_outcome(one.attempt(one.beyond))}"
        yield row(f"{one.name}. {one.source}", ours, summary)


def _summary(rate: Rate, found: theory.ProvedRate) -> str:
    if found.proof is None or not found.proof.check():
        return "no rate"
    if found.rate is not None:
        return f"factor {found.rate**2:.5f}, proved"
    return f"{found.constant}/k^{found.power}, proved" if found.power else "summable, proved"


def rates(quick: bool) -> Iterator[str]:
    """Our time includes the tracing and the exact proof. AutoLyap's result is in floating point."""
    for rate in RATES[:: 5 if quick else 1]:
        ours, theirs = paired(rate.ours, partial(by_autolyap, rate), budget=3)
        peer: Any = theirs.value
        summary = f"factor {peer:.5f}" if rate.factor else "summable" if peer else "none"
        yield row(rate.name, ours, _summary(rate, ours.value), "AutoLyap", theirs, summary)
    for step, weight, mu, _ in CYCLES:
        build = lambda p: heavy_ball(p.oracle, step, weight)  # noqa: E731
        found = timed(partial(theory.find_potential, build, strong_convexity=mu), most=3)
        name = f"Heavy ball, step {step:.3g}, weight {weight:.3g}, μ = {mu}"
        yield row(name, found, f"no rate; {found.value.cycle}".replace("<", "").replace(">", ""))


def sublinear(quick: bool) -> Iterator[str]:
    """The proved constant, beside the largest kᵖ·(worst case at k)."""
    for name, (build, power) in SUBLINEAR.items():
        ours = timed(partial(theory.find_potential, build, measure="value", sublinear=True), most=1)
        steps = _WORST_AT[: 5 if quick else None]
        worst = max(
            k**power * theory.worst_case(build, steps=k, functions="smooth").bound for k in steps
        )
        summary = f"{ours.value.constant}/k^{ours.value.power}; "
        summary += f"worst cases to k = {steps[-1]} need {worst:.3g}"
        yield row(f"{name}, sublinear", ours, summary)


def saga(quick: bool) -> Iterator[str]:
    """The published factor, with its published potential; then the best that is found."""
    for n in (2, 3, 5)[: 1 if quick else None]:
        proved = timed(partial(families.saga_falls, n, with_penalty=True), most=1)
        yield row(
            f"SAGA, {n} terms, as published", proved, f"factor {proved.value.proof.bound}, proved"
        )
        build = lambda p: families.saga(p.terms, p.feasible_set, p.rng, families.saga_step(n))  # noqa: E731
        found = timed(
            partial(theory.find_potential, build, functions=FiniteSum(Smooth(MU), n)), most=1
        )
        yield row(f"SAGA, {n} terms, found", found, f"factor {found.value.rate**2:.4f}, proved")


def _rate_on_quadratics(rho: float, rng: np.random.Generator) -> float:
    """Of a real run, on two quadratics in 4 variables with random axes and curvatures."""
    terms = []
    for curvatures in (rng.choice([MU, 0.3, 1], 4), rng.choice([0, 1, 1e4], 4)):
        axes = np.linalg.qr(rng.normal(size=(4, 4)))[0]
        terms.append(QuadraticFunction(np.zeros(4), (axes * curvatures) @ axes.T))
    method, x0 = families.consensus_admm(*terms, rho), rng.normal(size=4)
    states = (method.run(x0, stop=q.MaxIterations(k)).state for k in (40, 80))
    first, second = (np.linalg.norm([state.x, state.u]) for state in states)
    return float(second / first) ** (1 / 40)


def admm_rate(quick: bool) -> Iterator[str]:
    """The proved rate of the convex ADMM, beside the rates of real runs."""
    for rho in (0.1, MU**0.5, 1.0):
        build = lambda p: families.consensus_admm(*p.terms, rho)  # noqa: E731
        found = timed(partial(theory.find_potential, build, functions=[Smooth(MU), Convex()]))
        rng = np.random.default_rng(0)
        real = [_rate_on_quadratics(rho, rng) for _ in range(20 if quick else 100)]
        summary = f"rate {found.value.rate:.4f}, proved; {len(real)} runs on quadratics have "
        summary += f"{np.median(real):.4f} in the median, and at most {max(real):.4f}"
        yield row(f"ADMM, μ = {MU}, ρ = {rho:.3g}", found, summary)


CASES = {
    theorems: "Theorems for every k",
    rates: "Rates, found and proved",
    sublinear: "Rates, found and proved",
    saga: "Rates in expectation, and of the ADMM",
    admm_rate: "Rates in expectation, and of the ADMM",
}
