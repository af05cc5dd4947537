"""Tells whether automatic differentiation has missed a part of a function's slope."""

from collections.abc import Callable, Sequence

import numpy as np

from quasiopt.framework.utils.arrays import EPSILON, Array, largest

# The evaluations at which the gradient is checked. One is not enough: at a start such as 0, the
# part that is cut off may have no slope.
CHECKED_CALLS = frozenset({1, 2, 3, 10, 100})
# Relative to the size of the point. Over these steps a smooth function is nearly linear, and its
# change is still far above rounding.
_STEPS = (1e-5, -1e-5, 2e-6, -2e-6)
_AGREEMENT = 0.01  # differences that agree to this share show a derivative
_MISSING = 0.1  # the share of the derivative that must be missing, so ten times its uncertainty
_CLEAR = 1e3  # a change in the value counts only if it is this many rounding errors


def misses_slope(
    value_at: Callable[..., float], point: Sequence[Array], value: float, gradients: Sequence[Array]
) -> bool | None:
    """Whether `gradients` contradict the function's own slope along one direction.

    None means that nothing can be said here, as on a kink, in noise or at the edge of the domain.
    """
    rng = np.random.default_rng(0)
    # Each coordinate moves in proportion to its own size, unless that is small.
    sizes = [np.maximum(np.abs(x), min(largest(x) or 1.0, 1.0)) for x in point]
    directions = [rng.uniform(0.5, 1, size.shape) * size for size in sizes]
    directions = [d * rng.choice([-1, 1], d.shape) for d in directions]
    # Where some entries of the gradient are exactly 0, those are the suspects.
    suspects = [d * (g == 0) for d, g in zip(directions, gradients, strict=True)]
    verdicts = []
    for tried in [suspects, directions] if any(map(np.any, suspects)) else [directions]:
        claimed = sum(float(np.vdot(d, g)) for d, g in zip(tried, gradients, strict=True))
        verdicts.append(_contradicts(claimed, _slopes(value_at, point, value, tried), value))
    return True if any(verdicts) else verdicts[-1]


def _slopes(
    value_at: Callable[..., float], point: Sequence[Array], value: float, along: Sequence[Array]
) -> Array:
    try:
        moved = ([x + step * d for x, d in zip(point, along, strict=True)] for step in _STEPS)
        with np.errstate(all="ignore"):
            changes = [value_at(*nearby) - value for nearby in moved]
            return np.asarray(np.divide(changes, _STEPS))
    except (ArithmeticError, ValueError, RuntimeError, AssertionError):  # outside its domain
        return np.full(len(_STEPS), np.nan)


def _contradicts(claimed: float, slopes: Array, value: float) -> bool | None:
    slope = float(slopes.mean())
    is_clear = abs(slope) * min(map(abs, _STEPS)) > _CLEAR * EPSILON * abs(value)
    if not (is_clear and np.isfinite(claimed) and np.ptp(slopes) <= _AGREEMENT * abs(slope)):
        return None
    return abs(slope - claimed) > _MISSING * abs(slope)
