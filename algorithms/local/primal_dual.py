"""The restarted, reflected Halpern PDHG method for min over X, max over Y of x·A·y.

One primal-dual hybrid gradient step T maps z = (x, y) to

    x⁺ = P_X(x − (η/ω)·A·y),    y⁺ = P_Y(y + η·ω·Aᵀ(2x⁺ − x)).

The iterate j steps after an anchor z₀ is ((j + 1)·(2·T(z) − z) + z₀)/(j + 2) (Lu and Yang, 2024).
The anchor moves to T(z) when ‖z − T(z)‖ has decreased enough, and the primal weight ω then moves
towards the ratio of the distances that x and y moved, as in PDLP. The products A·y and Aᵀx are
combined like the points, so a step takes one of each.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from quasiopt.framework.generator import as_method
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simplex import Simplex
from quasiopt.framework.utils.arrays import Array, Matrix, norm

_STEP = 0.95  # η = this/‖A‖, which allows for the error of the estimated norm
_POWER_STEPS = 30
_LEAST_NORM = 1e-3  # ‖A‖ counts as at least this·‖gradient‖/‖z‖, so that the step is finite
_SUFFICIENT = 0.2  # it restarts once the residual has shrunk by this factor,
_NECESSARY = 0.8  # or by this one, if it then rises,
_LONGEST_STRETCH = 0.36  # or if this share of all steps has passed since the last restart
_SMOOTHING = 0.5  # log ω moves this share of the way to its new estimate
_TOO_LONG = 3.0  # a residual above this·(the anchor's) shows that ‖A‖ was underestimated
STEPS_PER_STATE = 10  # so many steps share the cost of the tests for a restart and for the end


def _tangent(region: Projector, v: Array) -> Array:
    return v - v.mean() if isinstance(region, Simplex) else v


def operator_norm(A: Matrix, X: Projector, Y: Projector, rng: np.random.Generator) -> float:
    """‖A‖ on the directions in which the sets extend. On simplices it ignores a constant in A."""
    from scipy.linalg import eigvalsh_tridiagonal

    def normal_times(v: Array) -> Array:
        return _tangent(Y, _tangent(X, A @ _tangent(Y, v)) @ A)

    # Lanczos's recurrence, whose largest Ritz value converges far sooner than the power method's.
    v, last = rng.normal(size=A.shape[1]), np.zeros(A.shape[1])
    v, diagonal, beside = v / norm(v), list[float](), [0.0]
    for _ in range(min(_POWER_STEPS, v.size)):
        product = normal_times(v)
        diagonal.append(float(v @ product))
        rest = product - diagonal[-1] * v - beside[-1] * last
        if not norm(rest) > np.finfo(float).eps ** 0.5 * abs(max(diagonal)):
            break
        beside.append(norm(rest))
        v, last = rest / beside[-1], v
    top = eigvalsh_tridiagonal(diagonal, beside[1 : len(diagonal)])[-1]
    return math.sqrt(max(top, 0.0))


def step_scale(
    A: Matrix, X: Projector, Y: Projector, start: tuple[Array, Array], rng: np.random.Generator
) -> float:
    """The norm that sets the step. If neither player's choice affects the other's, ‖A‖ is 0."""
    x, y = X.project(start[0]), Y.project(start[1])
    slope = max(norm(_tangent(X, A @ y)), norm(_tangent(Y, x @ A)))
    return max(operator_norm(A, X, Y, rng), _LEAST_NORM * slope / (norm(x) + norm(y) or 1)) or 1.0


@as_method
def restarted_pdhg(
    start: tuple[Array, Array], game: Any, X: Projector, Y: Projector, norm_of_A: float
) -> Iterator[dict[str, Any]]:
    """`game` holds A. It yields T(z), with A·y and Aᵀx."""
    A, (m, n) = game.A, game.A.shape
    transposed = A.T.tocsr() if hasattr(A, "tocsr") else A.T
    x, y, Ay, Ax = slice(m), slice(m, m + n), slice(m + n, 2 * m + n), slice(2 * m + n, None)
    eta, omega = _STEP / norm_of_A, 1.0

    def step(z: Array) -> Array:
        new = np.empty(z.size)
        new[x] = X.project(z[x] - eta / omega * z[Ay])
        new[Ax] = transposed @ new[x]
        new[y] = Y.project(z[y] + eta * omega * (2 * new[Ax] - z[Ax]))
        new[Ay] = A @ new[y]
        return new

    def residual(d: Array) -> float:
        """The length in the norm in which T is nonexpansive."""
        square = omega * d[x] @ d[x] + d[y] @ d[y] / omega - 2 * eta * d[x] @ d[Ay]
        return math.sqrt(abs(square))

    first = X.project(start[0]), Y.project(start[1])
    z = anchor = image = np.concatenate([*first, A @ first[1], transposed @ first[0]])
    total = since = 0
    at_anchor = last = math.inf
    while True:
        value = float(image[x] @ image[Ay])
        yield {
            "x": image[x],
            "y": image[y],
            "Ay": image[Ay],
            "Ax": image[Ax],
            "value": value,
            "violation": 0.0,
        }
        for _ in range(STEPS_PER_STATE):
            before, image = z, step(z)
            if not since:
                at_anchor = residual(image - before)
            z = ((since + 1) * (2 * image - before) + anchor) / (since + 2)
            since, total = since + 1, total + 1
        now = residual(image - before)
        has_decreased = now <= _SUFFICIENT * at_anchor or last < now <= _NECESSARY * at_anchor
        is_unstable, last = now > _TOO_LONG * at_anchor, now
        if has_decreased or is_unstable or since >= _LONGEST_STRETCH * total:
            travels = norm(image[x] - anchor[x]), norm(image[y] - anchor[y])
            if min(travels) > 0:
                omega *= (travels[1] / travels[0] / omega) ** _SMOOTHING
            eta /= 1 + is_unstable
            z = anchor = image
            since, last = 0, math.inf
