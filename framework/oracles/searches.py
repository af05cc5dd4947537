"""Minimises a function on a line, in a span, or beside a least-squares term, to full accuracy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quasiopt.framework.utils.arrays import Array, as_real, norm
from quasiopt.framework.utils.errors import InputError, UnboundedError

Query = Callable[[Array], Any]  # it gives an answer, with a `value` and a `direction`

_DEPENDENT = 1e-10  # a unit direction so near to the span of the others adds nothing to it
_ROUNDING = 1e-14  # the search ends when ‖∇f‖ is this times its first size
_PROGRESS = 0.9  # it also ends when many steps in a row fail to shrink ‖∇f‖ by this factor
_MOST_DOUBLINGS = 300  # of a step. A function that still falls then is taken to be unbounded


def minimiser_in_span(query: Query, x: Array, directions: Sequence[Array]) -> Array:
    x = as_real(x)
    if not directions or any(np.shape(one) != x.shape for one in directions):
        raise InputError(f"minimize_along needs one or more directions of the shape {x.shape}")
    units = [as_real(one).ravel() / norm(one) for one in directions if norm(one)]
    if not units:
        return x.copy()
    _, sizes, axes = np.linalg.svd(units, full_matrices=False)
    axes = axes[sizes > _DEPENDENT]

    def point(t: Array) -> Array:
        return np.asarray(x + (t @ axes).reshape(x.shape))

    def restricted(t: Array) -> tuple[float, Array]:
        answer = query(point(t))
        return answer.value, axes @ np.ravel(answer.direction)

    return point(_minimiser(restricted, len(axes), max(map(norm, directions))))


def minimiser_through(query: Query, A: Any, v: Array, step: float) -> Array:
    def regularised(x: Array) -> tuple[float, Array]:
        answer, residual = query(x), A @ x - v
        gradient = answer.direction + A.T @ residual / step
        return answer.value + residual @ residual / (2 * step), gradient

    return _minimiser(regularised, A.shape[1], 1.0)


def _minimiser(function: Callable[[Array], tuple[float, Array]], size: int, guess: float) -> Array:
    """Conjugate gradients from 0 with exact line searches, until rounding ends the progress.

    Those use slopes alone, since values locate a minimiser only to half of the digits.
    """
    x = np.zeros(size)
    gradient = function(x)[1]
    direction, best, least, idle = -gradient, x, norm(gradient), 0
    enough = _ROUNDING * least
    while least > enough and idle <= 2 * size + 10:
        unit = direction / norm(direction)

        def slope(t: float, x: Array = x, unit: Array = unit) -> float:
            return float(function(x + t * unit)[1] @ unit)

        if not (length := _root(slope, guess)):
            break
        x, last, guess = x + length * unit, gradient, length
        if size == 1:
            return x
        gradient = function(x)[1]
        idle += 1
        if norm(gradient) < _PROGRESS * least:
            best, least, idle = x, norm(gradient), 0
        weight = max(float(gradient @ (gradient - last) / (last @ last)), 0.0)  # Polak–Ribière
        direction = weight * direction - gradient
    return best


def _root(slope: Callable[[float], float], guess: float) -> float:
    """The first t ≥ 0 that doubling finds at which the slope stops being negative."""
    from scipy.optimize import brentq

    if not slope(0.0) < 0:
        return 0.0
    low, high = 0.0, guess
    for _ in range(_MOST_DOUBLINGS):
        if slope(high) >= 0:
            return float(brentq(slope, low, high, xtol=1e-15 * high, disp=False))
        low, high = high, 2 * high
    raise UnboundedError("the function has no minimiser along a direction of the search")
