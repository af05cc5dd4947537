"""Nemirovski's mirror-prox method, for a game whose derivatives blow up at a simplex's boundary.

It is the extragradient method, with the step x⁺ ∝ x·exp(−η·g) on a simplex. So it stays inside, and
the size of a term such as x·log x or −log x is the same at every scale of x.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from quasiopt.framework.generator import as_method
from quasiopt.framework.kernels import Entropy
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simplex import is_plain_simplex
from quasiopt.framework.utils.arrays import Array, largest

Pair = tuple[Array, Array]

_DEPTHS = 1e-4, 1e-8, 1e-12  # an entry of x is multiplied by these, to see how the gradient grows
_SINGULAR = 0.1  # it blows up if its second change is at least this times its first
_ABOVE_NOISE = 100.0  # and at least this times the error of a finite difference
_LEAST_NOISE = 1e-7  # that error is taken to be at least this·(‖gradient‖∞ + |F|/Σx)
_MARGIN = 0.5  # η must meet η·⟨G(z½) − G(z), z½ − z⁺⟩ ≤ this·(D(z½, z) + D(z⁺, z½))
_GROWTH = 1.2  # η grows by this factor after each step, and is halved after a failed one
_STILL = 1e-11  # it ends once no entry moves by more than this times the largest
_INSIDE = 1e-3  # the start is moved this share of the way to the centre


def _field(oracle: SaddleOracle, z: Pair) -> tuple[float, Pair]:
    in_x, in_y = oracle.query(*z)
    return in_x.value, (np.ravel(in_x.direction), -np.ravel(in_y.direction))


def _inside(region: Projector, v: Array) -> Array:
    return v + _INSIDE * (v.mean() - v) if is_plain_simplex(region) else v


def blows_up(oracle: SaddleOracle, sets: tuple[Projector, Projector], start: Pair) -> bool:
    """Whether a partial derivative goes to −∞ as half of the entries of a simplex go to 0."""
    z = _inside(sets[0], start[0]), _inside(sets[1], start[1])
    for block in (block for block in (0, 1) if is_plain_simplex(sets[block])):
        for parity in (0, 1):
            gradients, shrinks = [], np.arange(z[block].size) % 2 == parity
            for depth in _DEPTHS:
                v = z[block] * np.where(shrinks, depth, 1.0)
                v *= z[block].sum() / v.sum()
                value, field = _field(oracle, (z[0], v) if block else (v, z[1]))
                gradients.append(field[block])
            first, second = -np.diff(gradients, axis=0)
            # The other entries have all but stopped moving, so their change shows the errors.
            size = largest(gradients[0]) + abs(value) / v.sum()
            noise = max(largest(second[~shrinks]), _LEAST_NOISE * size)
            if ((second > _SINGULAR * first) & (first > 0) & (second > _ABOVE_NOISE * noise)).any():
                return True
    return False


@as_method
def mirror_prox(start: Pair, oracle: SaddleOracle, X: Projector, Y: Projector) -> Iterator[Any]:
    """A block whose set is no simplex takes projected steps."""
    kernel, sets = Entropy(), (X, Y)

    def step(z: Pair, field: Pair, size: float) -> Any:
        return tuple(
            v.sum() * kernel.step(v, g, size).clip(np.finfo(float).tiny)
            if is_plain_simplex(region)
            else region.project(v - size * g)
            for region, v, g in zip(sets, z, field, strict=True)
        )

    def distance(new: Pair, old: Pair) -> float:
        """D(new, old) + D(old, new), halved. Unlike D itself, it does not cancel to rounding."""
        terms = (
            (a - b) @ (np.log(a / b) if is_plain_simplex(region) else a - b)
            for region, a, b in zip(sets, new, old, strict=True)
        )
        return float(sum(terms)) / 2

    z = _inside(X, start[0]), _inside(Y, start[1])
    value, field = _field(oracle, z)
    size, has_moved = 1 / (max(map(largest, field)) or 1.0), True
    while has_moved and math.isfinite(value + sum(map(largest, field))):
        yield {"x": z[0], "y": z[1], "value": value, "violation": 0.0}
        while size > 0:
            there = _field(oracle, middle := step(z, field, size))[1]
            if math.isfinite(sum(map(largest, there))):
                new = step(z, there, size)
                changes = zip(there, field, middle, new, strict=True)
                error = size * sum((g - h) @ (u - v) for g, h, u, v in changes)
                if error <= _MARGIN * (distance(middle, z) + distance(new, middle)):
                    break
            size /= 2
        else:
            return
        has_moved = any(largest(a - b) > _STILL * largest(b) for a, b in zip(new, z, strict=True))
        z, size, (value, field) = new, _GROWTH * size, _field(oracle, new)
