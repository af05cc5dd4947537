"""The choice of method and scale that lets `minimize` run with no parameters."""

import math
from functools import partial

import numpy as np

from quasiopt.algorithms.quasiconvex.dilation import SpaceDilation
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSG
from quasiopt.algorithms.quasiconvex.rounds import Rounds
from quasiopt.framework.arrays import Array, norm, unit
from quasiopt.framework.errors import InputError
from quasiopt.framework.extrapolation import NesterovExtrapolation, Restart
from quasiopt.framework.oracles.base import Oracle, shaped
from quasiopt.framework.oracles.inexact import random_direction
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.steps import AdaptiveStep

MOST_DILATED = 1500  # variables; space dilation takes about n³ operations in all


def length_scale(over: Projector, x: Array) -> float:
    """A guess at how far the solution may be from `x`."""
    lower, upper = over.bounds(x.size)
    width = norm(upper - lower)
    if 0 < width < 1e15:
        # Far wider bounds than the start suggests are likely to be stand-ins for infinity.
        return norm(x) if width > 1e4 * norm(x) > 0 else max(0.1 * width, min(norm(x), width))
    return norm(x) or 1.0


def usable_start(oracle: Oracle, over: Projector, x0: Array, seed: int) -> Array:
    """The projection of `x0`, or a point near it if the oracle gives no guidance there."""
    oracle, over, rng = oracle.fresh(), over.fresh(), np.random.default_rng(seed)
    first = x = projected(over, np.array(x0))
    scale, fault = length_scale(over, x), ""
    for attempt in range(200):
        answer = oracle.query(x)
        direction = unit(shaped(answer.direction, x))
        if answer.value == answer.value and direction is not None:
            if answer.value < math.inf or direction.any():
                return x
            fault = fault or "the objective is +inf"
        elif not attempt and answer.value != answer.value:
            raise InputError("the objective is NaN at x0; start inside its domain")
        fault = fault or "the direction (jac) is NaN"
        heading = random_direction(x.size, rng)
        heading = np.abs(heading) if attempt % 2 else heading  # domains are often x > 0
        x = projected(over, first + scale * 10 ** (attempt / 40 - 2) * heading)
    raise InputError(f"{fault} at x0 and at every point tried near it; start inside its domain")


def untuned(
    oracle: Oracle, over: Projector, x0: Array, tolerance: float, seed: int, method: str = "auto"
) -> Rounds:
    """Space dilation where it is affordable and the oracle exact; otherwise restarted EiQSG."""
    size, stride = x0.size, 0.1 * length_scale(over, x0)
    exact = not oracle.noise_bound and not oracle.epsilon
    if method == "dilation" or (method == "auto" and exact and size <= MOST_DILATED):
        build = partial(SpaceDilation, oracle, over, seed=seed)
        return Rounds(build, stride, 10 + size // 4, 200 + 50 * size, tolerance)
    confirm = partial(_is_stationary, oracle, over, x0, stride)
    return Rounds(partial(_with_momentum, oracle, over), stride, 100, 2000, tolerance, confirm)


def _with_momentum(oracle: Oracle, over: Projector, stride: float) -> EiQSG:
    return EiQSG(oracle, over, AdaptiveStep(stride, 50), Restart(NesterovExtrapolation()))


def _is_stationary(oracle: Oracle, over: Projector, x0: Array, stride: float, x: Array) -> bool:
    """Whether projected unit directions sampled close to x have 0 in their hull.

    EiQSG can jam at a kink short of the minimum. There some direction still leads down, and
    sampling against the shortest blend so far never shortens it to zero.
    """
    from scipy.optimize import nnls

    radius = 1e-5 * max(stride, norm(x - x0))
    oracle, over, point, reach = oracle.fresh(), over.fresh(), x, 10 * radius
    samples = np.zeros((0, x.size))
    for _ in range(max(5, min(150, 20_000_000 // x.size))):
        direction = unit(shaped(oracle.query(point).direction, x))
        if direction is None:
            return False
        sample = (point - over.project(point - reach * direction)) / reach
        samples = np.vstack([samples, sample])
        system = np.vstack([np.linalg.qr(samples.T, mode="r"), np.ones(len(samples))])
        weights, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(samples))
        blend = weights @ samples / weights.sum()
        if norm(blend) <= 1e-4:
            return True
        point = over.project(x - radius * blend / norm(blend))
    return False
