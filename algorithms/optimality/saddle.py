"""The optimality test of `find_saddle`: the gap max_y F(x, ·) − min_x F(·, y) at the point.

Each side of the gap is a *best reply*, which must itself pass the test of `minimize`. A section of
F that is linear on an unbounded set, as a Lagrangian is in its multipliers, has no best reply
unless its gradient is exactly 0. Its reply is then taken within a box round the point, and what it
gains must be small beside the terms of that gradient. So must the gain along each variable alone.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.local.start import random_signs
from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.framework.oracles.algebra import Negation
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.result import Reason, Result
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.utils.arrays import EPSILON, Array
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet
from quasiopt.problems.nonlinear.scaling import guess_scales

Pair = tuple[Array, Array]
Minimiser = Callable[[Oracle, Projector, Array, float], Result]  # of (section, set, start, noise)

X, Y = 0, 1  # the blocks

_BLUR = 32 * EPSILON  # no search can be asked to resolve a change of this·|x|
_HOPELESS = 1e-3  # a gap above this·|F| is too wide to be explained by rounding
_NEAR_ZERO = 100  # F may be exactly 0 if |F| ≤ this·gap
_FAR = 1e6  # axes are probed at this·(the box's half-width), so that tiny slopes show
_REPLY_SHARE = 0.25  # a best reply may leave this·(the allowed gap) undecided
_DRAWS = 3  # so many random directions are tried, since terms may cancel along one


class Measured(NamedTuple):
    """A point, its value and its gap, which `is_verified` if both best replies passed.

    Attributes:
        rounding: The part of the gap that rounding accounts for.
    """

    point: Pair
    value: float
    gap: float
    is_verified: bool
    rounding: float = 0.0


class _Reply(NamedTuple):
    least_value: float
    is_verified: bool
    noise: float


class SaddleTest:
    """Tests points of one game, for the relative gap `tol`."""

    def __init__(
        self,
        oracle: SaddleOracle,
        sets: tuple[FeasibleSet, FeasibleSet],
        start: Pair,
        tol: float,
        minimise: Minimiser,
        rng: np.random.Generator,
    ) -> None:
        self._oracle, self._sets, self._start = oracle, sets, start
        self._tol, self._minimise, self._rng = tol, minimise, rng

    def measure(self, point: Pair, variation: float = 0.0) -> Measured:
        value = float(self._oracle.in_x(point[Y]).value_at(point[X]))
        margin = _REPLY_SHARE * self._allowed_gap(value, variation)
        of_y, of_x = self._best_reply(Y, point, margin), self._best_reply(X, point, margin)
        gap = max(-of_y.least_value - of_x.least_value, 0.0)
        noise = EPSILON * abs(value) + of_x.noise + of_y.noise
        rounding = tolerances.ROUNDINGS * noise
        return Measured(point, value, gap, of_x.is_verified and of_y.is_verified, rounding)

    def claim(self, found: Measured, variation: float) -> Claim | None:
        """A success, or None. A small `variation` of F round the point makes the test stricter."""
        if not found.is_verified:
            return None
        is_closed = found.gap <= self._allowed_gap(found.value, variation) + found.rounding
        size = max(variation, tolerances.GAP * abs(found.value))
        if is_closed or (found.gap <= _HOPELESS * size and self._is_blur(found)):
            return claims.heuristic_success(
                Reason.GAP_CLOSED, f"the measured gap is {found.gap:.3g}"
            )
        return None

    def failure(self, best: Measured) -> Claim:
        cause = "" if best.is_verified else "a best reply failed its check, and "
        advice = f"{cause}F may have no saddle point on these sets"
        return claims.failed_test(f"the measured gap is {best.gap:.3g}; {advice}")

    def _allowed_gap(self, value: float, variation: float) -> float:
        return self._tol * min(abs(value), max(variation, tolerances.GAP * abs(value)))

    def _is_blur(self, found: Measured) -> bool:
        """Whether rounding the point would make its gap at least twice as wide."""
        share = tolerances.UNRESOLVED_SADDLE if abs(found.value) <= _NEAR_ZERO * found.gap else 0.0
        x, y = (
            self._shake(block, v, _BLUR * np.abs(v) + share * np.abs(v - self._start[block]))
            for block, v in enumerate(found.point)
        )
        blurred = self.measure((x, y))
        return blurred.is_verified and 2 * found.gap <= blurred.gap

    def _section(self, block: int, other: Array) -> Oracle:
        """What this block minimises, with the other one held."""
        return self._oracle.in_x(other) if block == X else Negation(self._oracle.in_y(other))

    def _best_reply(self, block: int, point: Pair, margin: float) -> _Reply:
        own, region = point[block], self._sets[block]
        section, start = self._section(block, point[1 - block]), self._start[block]
        reach = np.maximum(guess_scales(region.lower, region.upper, start), np.abs(own - start))
        noise = self._noise_if_linear(block, point, self._shake(block, own, reach))
        reply = self._minimise(section, region.region, own, noise)
        if _is_least(reply):
            return _Reply(reply.fun, True, noise)
        if region.is_bounded:
            # On a nearly constant section, differences cannot rule out the usual tiny gain. So only
            # a gain of `margin` is ruled out, and that much is added to the gap.
            coarse = max(noise, margin / tolerances.ROUNDINGS_WITH_DIFFERENCES)
            reply = self._minimise(section, region.region, reply.x, coarse)
            return _Reply(reply.fun - margin, _is_least(reply), noise)

        reply = self._minimise(section, region.part_near(own, reach), own, noise)
        # Each variable is also tried alone, lest another's large terms hide its slope; and far
        # out, where the rounding of a large constant in F cannot hide it.
        ends = self._far_along_each_axis(block, own, reach)
        if np.isclose(np.abs(reply.x - own), reach, atol=0).any():  # the reply is on the edge
            ends = chain([reply.x], ends)
        is_verified = _is_least(reply) and not any(
            self._decreases(block, point, end) for end in ends
        )
        return _Reply(reply.fun, is_verified, noise)

    def _far_along_each_axis(self, block: int, own: Array, reach: Array) -> Iterator[Array]:
        for i, sign in product(range(own.size), (1, -1)):
            target = own.copy()
            target[i] += sign * _FAR * reach[i]
            yield self._sets[block].project(target)

    def _decreases(self, block: int, point: Pair, far: Array) -> bool:
        """Whether the section is lower at `far`, by more than rounding and tol·(its terms)."""
        section = self._section(block, point[1 - block])
        value = section.value_at(point[block])
        rounding = tolerances.ROUNDINGS * EPSILON * abs(value)
        try:
            decrease = value - section.value_at(far) - rounding
        except OverflowError:  # `math.exp`, so far out
            return False
        return decrease > 0 and decrease > self._tol * self._coupling(block, point, far)

    def _noise_if_linear(self, block: int, point: Pair, far: Array) -> float:
        """How much rounding the other block changes a linear section; or 0 if it is not linear.

        At a saddle point such a section is constant, so its values do not reveal its scale.
        """
        own, section = point[block], self._section(block, point[1 - block])
        here, halfway, there = (section.value_at(v) for v in (own, (own + far) / 2, far))
        noise = EPSILON * self._coupling(block, point, far)
        allowed = tolerances.ROUNDINGS * (noise + EPSILON * abs(here))
        return noise if abs(here - 2 * halfway + there) <= allowed < math.inf else 0.0

    def _coupling(self, block: int, point: Pair, far: Array) -> float:
        """The terms of the section's rise from the point to `far`: |x|·|A|·|far − y| for x·A·y.

        They are measured by moving the other block a little. No constant in F enters them.
        """
        own, other = point[block], point[1 - block]

        def rise(held: Array) -> float:
            section = self._section(block, held)
            return section.value_at(far) - section.value_at(own)

        # Where the other block is 0, its resolution takes the place of its size.
        unresolved = tolerances.UNRESOLVED_SADDLE / tolerances.GAP
        sizes = np.abs(other) + unresolved * np.abs(other - self._start[1 - block])
        share, at_point = tolerances.PROJECTED_STEP, rise(other)
        moved = (self._shake(1 - block, other, share * sizes) for _ in range(_DRAWS))
        changes = np.nan_to_num([abs(rise(held) - at_point) for held in moved], posinf=0.0)
        return float(changes.max()) / share

    def _shake(self, block: int, v: Array, steps: Array) -> Array:
        return self._sets[block].project(v + steps * random_signs(v.size, self._rng))


def _is_least(reply: Result) -> bool:
    """At a saddle point of a bilinear F, a section may well be constant."""
    return reply.success or reply.reason is Reason.FLAT
