"""`find_saddle`: a saddle point in one call, with a measured gap."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike

from quasiopt._minimize import maximize, minimize
from quasiopt.algorithms.quasiconvex.extragradient import Extragradient
from quasiopt.algorithms.quasiconvex.untuned import length_scale
from quasiopt.framework.arrays import Array, as_vector, norm
from quasiopt.framework.errors import InputError
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.oracles.inexact import random_direction
from quasiopt.framework.oracles.saddle import FunctionSaddleOracle, Partial, SaddleOracle
from quasiopt.framework.result import Result, Status
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.sets.composite import Intersection
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.stopping import Deadline, limits
from quasiopt.framework.validators import check_kind, check_number

_CUT_SHORT = (Status.TIME_LIMIT, Status.INTERRUPTED, Status.ITERATION_LIMIT, Status.INVALID_VALUE)
_FEW = 100  # variables in a block


def find_saddle(
    fun: SaddleOracle | Callable[[Array, Array], Any],
    x0: ArrayLike,
    y0: ArrayLike,
    jac_x: Partial | None = None,
    jac_y: Partial | None = None,
    over_x: Projector | None = None,
    over_y: Projector | None = None,
    *,
    tol: float = 1e-6,
    max_iter: int = 200_000,
    time_limit: float | None = None,
    seed: int = 0,
) -> Result:
    """Find a saddle point: min over x, max over y of a quasiconvex-quasiconcave F(x, y).

    It runs a restarted extragradient method and then measures `Result.gap`, which is
    max_y F(x, ·) − min_x F(·, y), with `minimize`; on an unbounded set, within a box round the
    point. If the gap is too wide, as at a kink, it minimises max_y F and maximises min_x F by
    nested searches, which suits a few dozen variables, and is not tried above 100.

    Args:
        fun: F(x, y), or a `SaddleOracle`.
        x0: The start of the minimising block.
        y0: The start of the maximising block.
        jac_x: The gradient in x; by default, finite differences.
        jac_y: The gradient in y; by default, finite differences.
        over_x: The set of x.
        over_y: The set of y.
        tol: The gap that counts as success, relative to how much F varies near the start.
        max_iter: The most extragradient steps.
        time_limit: The most seconds.
        seed: For the points at which the scale of F is sampled.
    """
    deadline = Deadline(time_limit)
    check_number(tol, "tol", 0, 1)
    X, Y = over_x or Box(), over_y or Box()
    check_kind(X, "over_x", Projector)
    check_kind(Y, "over_y", Projector)
    if not isinstance(fun, SaddleOracle):
        fun = FunctionSaddleOracle(fun, jac_x, jac_y, over_x=X, over_y=Y)
    elif jac_x or jac_y:
        raise InputError("jac_x and jac_y cannot be given with a SaddleOracle")
    x, y = projected(X, np.array(as_vector(x0, "x0"))), projected(Y, np.array(as_vector(y0, "y0")))
    game = _Game(fun.fresh(), X, Y, (length_scale(X, x), length_scale(Y, y)), deadline)
    variation, slope = game.sampled(x, y, seed)
    method = Extragradient(fun, X, Y, game.scales, slope)
    result = method.run(x, y, stop=limits(max_iter, deadline.left))
    if result.status in _CUT_SHORT or result.y is None:
        return result
    x, y, gap = result.x, result.y, None
    try:
        gap = game.gap(x, y)
        allowed = tol * variation + 1e-13 * abs(result.fun)
        for _ in range(8 * (max(x.size, y.size) > _FEW)):  # a large game may only have paused
            if gap <= allowed:
                break
            more = method.run(x, y, stop=limits(max_iter, deadline.left))
            if more.status in _CUT_SHORT or more.y is None:
                raise _CutShort(more.status, more.message)
            if (narrower := game.gap(more.x, more.y)) >= gap:
                break
            x, y, gap = more.x, more.y, narrower
        if gap > allowed and max(x.size, y.size) <= _FEW:
            nested = game.nested(x, y)
            if (narrower := game.gap(*nested)) < gap:
                (x, y), gap = nested, narrower
        status = Status.CONVERGED if gap <= allowed else Status.STALLED
        message = f"the measured gap is {gap:.3g}" + (
            "" if status.success else "; F may have no saddle point on these sets"
        )
    except _CutShort as cut:
        status, message = cut.args
    value, elapsed = float(fun.in_x(y).query(x).value), deadline.elapsed
    return evolve(
        result, x=x, y=y, fun=value, gap=gap, status=status, message=message, elapsed=elapsed
    )


class _CutShort(Exception):
    """An inner search ended early; carries its status and message."""


@frozen(eq=False)
class _Game:
    oracle: SaddleOracle
    X: Projector
    Y: Projector
    scales: tuple[float, float]
    deadline: Deadline

    def sampled(self, x: Array, y: Array, seed: int) -> tuple[float, float]:
        """How much F varies near (x, y), and a typical length of its scaled gradient."""
        rng, values, slopes = np.random.default_rng(seed), [], []
        for _ in range(9):
            near_x = projected(self.X, x + self.scales[0] * random_direction(x.size, rng))
            near_y = projected(self.Y, y + self.scales[1] * random_direction(y.size, rng))
            in_x, in_y = self.oracle.query(near_x, near_y)
            slope = self.scales[0] * norm(in_x.direction) + self.scales[1] * norm(in_y.direction)
            if math.isfinite(in_x.value + slope):
                values.append(in_x.value)
                slopes.append(slope)
        if not values:
            raise InputError("F or its gradient is NaN or infinite all round the start")
        return max(values) - min(values), float(np.median(slopes)) or max(slopes) or 1.0

    def gap(self, x: Array, y: Array) -> float:
        highest = self._search(maximize, self.oracle.in_y(x), y, _near(self.Y, y, self.scales[1]))
        lowest = self._search(minimize, self.oracle.in_x(y), x, _near(self.X, x, self.scales[0]))
        return max(highest.fun - lowest.fun, 0.0)

    def nested(self, x: Array, y: Array) -> tuple[Array, Array]:
        """argmin of max_y F and argmax of min_x F, whose directions come from the best reply."""
        X, Y = _near(self.X, x, 100 * self.scales[0]), _near(self.Y, y, 100 * self.scales[1])
        F = self.oracle
        worst = _Envelope(lambda u: F.in_x(self._search(maximize, F.in_y(u), y, Y).x))
        least = _Envelope(lambda v: F.in_y(self._search(minimize, F.in_x(v), x, X).x))
        return self._search(minimize, worst, x, X).x, self._search(maximize, least, y, Y).x

    def _search(
        self, search: Callable[..., Result], oracle: Oracle, start: Array, over: Projector
    ) -> Result:
        run = partial(search, oracle, start, over=over, tol=1e-9)
        # In many variables space dilation is slow, and needless if EiQSG verifies its answer.
        result = None
        if start.size > _FEW:
            result = run(method="eiqsg", max_iter=3000, time_limit=self.deadline.left)
        if result is None or not (result.success or result.status is Status.INTERRUPTED):
            result = run(time_limit=self.deadline.left)
        if result.status in _CUT_SHORT:
            raise _CutShort(result.status, f"{result.message}, while measuring the gap")
        return result


@frozen(eq=False)
class _Envelope(Oracle):
    section: Callable[[Array], Oracle]

    def query(self, x: Array) -> Answer:
        return self.section(x).query(x)


def _near(region: Projector, point: Array, scale: float) -> Projector:
    """The set itself if it is bounded, or else its part in a box round `point`."""
    lower, upper = region.bounds(point.size)
    if np.isfinite(upper - lower).all():
        return region
    box = Box(np.maximum(lower, point - scale), np.minimum(upper, point + scale))
    return box if isinstance(region, Box) else Intersection(region, box)
