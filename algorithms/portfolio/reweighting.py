"""The ℓₚ penalty for p < 1, by iterative reweighting from several starts."""

import math

import numpy as np

from quasiopt.algorithms.portfolio.programs import Program
from quasiopt.framework.arrays import Array
from quasiopt.framework.errors import Interrupted

_SMOOTHING = (0.3, 0.03)  # ε in (|w| + ε)^p, in turn, relative to the mean weight held


def reweighted(program: Program, tau: float, p: float, w: Array, starts: int, seed: int) -> Array:
    """The best local minimum found. The first start is `w`, the ℓ₁ solution.

    Of the others, every second has random rates, and the rest make some assets of the best point
    so far expensive, which moves to a neighbouring minimum.
    """

    def value(w: Array) -> float:
        return program.problem.objective(w, tau, p)

    rng = np.random.default_rng(seed)
    # Short windows of few assets have the most local minima, and the cheapest solves.
    starts = round(starts * min(max(110 / math.sqrt(program.problem.data.size), 1), 6))
    best, seen = _descend(program, tau, p, w), {w.astype(bool).tobytes()}
    try:
        for start in range(1, starts):
            found = program.solve((_near if start % 2 else _anywhere)(tau, p, best, rng))
            if found is not None and (key := found.astype(bool).tobytes()) not in seen:
                seen.add(key)
                best = min(best, _descend(program, tau, p, found), key=value)
    except KeyboardInterrupt:
        if program.problem.mandate.violation(best) < 1e-8:
            raise Interrupted(best) from None
        raise
    return settled(program, tau, p, best, 1e-12)


def _near(tau: float, p: float, w: Array, rng: np.random.Generator) -> Array:
    rates = _rates(tau, p, w, rng.choice([0.3, 1.0, 3.0]))
    rates[rng.choice(np.flatnonzero(w), rng.integers(1, 3))] = 10 * rates.max()
    return rates * rng.lognormal(0, 0.3, w.size)


def _anywhere(tau: float, p: float, w: Array, rng: np.random.Generator) -> Array:
    typical = tau * p * math.pow(_typical(w), p - 1) * rng.uniform(0.7, 2)
    return typical * rng.lognormal(0, rng.uniform(0.2, 1.5), w.size)


def settled(program: Program, tau: float, p: float, w: Array, tolerance: float) -> Array:
    """Reweight with no smoothing, on the assets held. Each step lowers the true objective."""
    value = program.problem.objective(w, tau, p)
    for _ in range(200):
        held, rates = w != 0, np.zeros(w.size)
        rates[held] = tau * p * np.abs(w[held]).clip(1e-9) ** (p - 1)
        found = program.solve(rates, held)
        lower = math.inf if found is None else program.problem.objective(found, tau, p)
        if found is None or lower >= value - tolerance * abs(value):
            return w if found is None or lower > value else found
        w, value = found, lower
    return w


def _typical(w: Array) -> float:
    return float(np.abs(w).sum() / np.count_nonzero(w))


def _rates(tau: float, p: float, w: Array, smoothing: float) -> Array:
    """The slopes of τ·(|w| + ε)^p."""
    return np.asarray(tau * p * (np.abs(w) + smoothing * _typical(w)) ** (p - 1))


def _descend(program: Program, tau: float, p: float, w: Array) -> Array:
    best = w
    for smoothing in _SMOOTHING:
        found = program.solve(_rates(tau, p, w, smoothing))
        w = w if found is None else found
        best = min(best, w, key=lambda w: program.problem.objective(w, tau, p))
    return settled(program, tau, p, best, 1e-4)
