"""Scale factors for a game, which even out the variables' effects on F round a point."""

import math
from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.local.start import random_signs
from quasiopt.framework.oracles.base import in_shape_of
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.framework.utils.errors import UnusableStart
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet

_PASSES, _SAMPLES = 12, 4  # each pass samples the gradient one scale away from the point
_ORDINARY = 10.0  # effects within this factor of the median say nothing about scales
# A correction is raised to this power, since an effect may grow as the scale squared.
_DAMPING = 0.6
_RETREAT = 100.0  # all scales are divided by this if F was not finite at any sample


class GameScales(NamedTuple):
    """The scales of (x, y), the length of a scaled gradient, and the range of F's samples."""

    scales: Array
    slope: float
    variation: float


def balance_scales(
    oracle: SaddleOracle,
    sets: tuple[FeasibleSet, FeasibleSet],
    point: tuple[Array, Array],
    scales: Array,
    rng: np.random.Generator,
) -> GameScales:
    """From the guess `scales`."""
    widths = np.concatenate([region.upper - region.lower for region in sets])
    slope = variation = 0.0
    for _ in range(_PASSES):
        values, derivatives = _sample(oracle, sets, point, scales, rng)
        factors = np.full(scales.size, _RETREAT)
        if values:
            effects = np.median(derivatives, axis=0) * scales
            slope, variation = norm(effects) or 1.0, max(variation, max(values) - min(values))
            factors = _corrections(effects)
        before, scales = scales, np.minimum(scales / factors, widths)
        if (scales == before).all():
            break
    if not slope:
        raise UnusableStart("F or its gradient is NaN or infinite all round the start")
    return GameScales(scales, slope, variation)


def _sample(
    oracle: SaddleOracle,
    sets: tuple[FeasibleSet, FeasibleSet],
    point: tuple[Array, Array],
    scales: Array,
    rng: np.random.Generator,
) -> tuple[list[float], list[Array]]:
    """The values and the sizes of the partial derivatives, wherever they are finite."""
    values, derivatives = [], []
    for _ in range(_SAMPLES):
        steps = np.split(scales * random_signs(scales.size, rng), [point[0].size])
        x, y = (
            region.project(v + step) for region, v, step in zip(sets, point, steps, strict=True)
        )
        in_x, in_y = oracle.query(x, y)
        gradient = np.concatenate([in_shape_of(in_x.direction, x), in_shape_of(in_y.direction, y)])
        if math.isfinite(in_x.value + norm(gradient)):
            values.append(in_x.value)
            derivatives.append(np.abs(gradient))
    return values, derivatives


def _corrections(effects: Array) -> Array:
    logs, has_effect = np.zeros(effects.size), effects > 0
    if has_effect.any():
        logs[has_effect] = np.log(effects[has_effect]) - np.median(np.log(effects[has_effect]))
    return np.where(np.abs(logs) > math.log(_ORDINARY), np.exp(_DAMPING * logs), 1.0)
