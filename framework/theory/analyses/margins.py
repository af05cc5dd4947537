"""From the margin by which a potential can show a rate, to the rates whose proof is tried."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

from quasiopt.framework.utils.arrays import Array

SLOWEST, _FASTEST = 1 - 1e-6, 1e-3  # the rates between which the search runs
_RATE_PLACES = 6
_ADDED = (1e-5, 5e-5, 3e-4, 2e-3)  # to the best rate in turn, to leave the proof room
_LEAST_MARGIN = 1e-9  # a smaller one is the solver's error
_COEFFICIENT_DIGITS = 13


def best_rate(margin_at: Callable[[float], float], slowest: float = SLOWEST) -> float | None:
    """The rate at which the margin changes sign, in floating point; None unless below `slowest`."""
    from scipy.optimize import brentq

    def margin(rate: float) -> float:
        return margin_at(rate) - _LEAST_MARGIN

    if not (slowest > _FASTEST and margin(slowest) > 0):
        return None
    if margin(_FASTEST) > 0:
        return _FASTEST
    return float(brentq(margin, _FASTEST, slowest, xtol=3 * 10.0**-_RATE_PLACES))


def rates_near(best: float | None) -> Iterator[Fraction]:
    for added in () if best is None else _ADDED:
        rate = Fraction(math.ceil(((best or 0) + added) * 10**_RATE_PLACES), 10**_RATE_PLACES)
        if rate < 1:
            yield rate


def rounded_coefficients(coefficients: Array) -> list[Fraction]:
    return [Fraction(f"{c:.{_COEFFICIENT_DIGITS}g}") for c in coefficients.tolist()]
