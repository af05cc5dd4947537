"""Shor's r-algorithm: subgradient steps in a space that is dilated as the run goes.

It keeps a matrix B, and searches along −B·Bᵀg with growing strides until the new subgradient
opposes that direction. Then it shrinks B along the difference of the two subgradients, which turns
later steps along the kink between them (Shor, 1985, chapter 3).

The textbook has no constraints. Here the line search may leave the set: the oracle is then asked at
the projection, and its direction is combined with the set's normal. Directions have length 1, so
quasi-subgradients will do.
"""

import functools
import math
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.component import Memory
from quasiopt.framework.engine import Method
from quasiopt.framework.oracles.base import Oracle, in_shape_of
from quasiopt.framework.oracles.inexact import random_direction
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.sets.base import Projector, a_set, projected
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, as_vector, largest, norm, unit
from quasiopt.framework.utils.validators import count, instance, positive, within

_GROWTH = 1.2  # the stride grows by this factor on each later move of a line search; more diverges
# A line search keeps its stride for 3 moves, and makes at most 100.
_FREE_MOVES, _MOST_MOVES = 3, 100
_PULL = 0.3  # the weight of the set's normal in a cut, beyond what makes it valid
_OUTSIDE = 1e-13  # a point within this·‖x‖ of the set is only rounded, and gives no normal
_WIDEST = 1e15  # bounds that are farther apart are stand-ins for infinity


@functools.cache
def _dger() -> Any:
    """BLAS's rank-one update. SciPy's linear algebra is slow to import, so that waits till now."""
    from scipy.linalg.blas import dger

    return dger


class _Metric(Memory):
    """The matrix B. It is updated in place, as a copy in every state would double the cost."""

    def reset(self, scales: Array, cut: Array) -> Array:
        self._matrix = np.asfortranarray(np.diag(scales))
        self._image = cut * scales  # Bᵀg for the cut that the present line search follows
        return self._heading()

    def dilate(self, cut: Array, factor: float) -> Array:
        """Shrink B by `factor` along Bᵀ(new cut − old cut), and return the next heading."""
        image = cut.dot(self._matrix)  # on short vectors, `dot` takes half the time of `@`
        axis = image - self._image
        if length := norm(axis):
            axis /= length
            shrink = 1 / factor - 1
            _dger()(shrink, self._matrix.dot(axis), axis, a=self._matrix, overwrite_a=True)
            image += shrink * float(axis.dot(image)) * axis
        self._image = image
        return self._heading()

    def _heading(self) -> Array:
        return self._matrix.dot(self._image) / (norm(self._image) or 1.0)  # type: ignore[no-any-return]


@frozen(eq=False)
class DilationState(State):
    """A point of a line search, which may be outside the set; `x` is its projection.

    Attributes:
        position: The point itself.
        heading: B·Bᵀg/‖Bᵀg‖, which the line search goes against.
        stride: The multiple of `heading` in one move.
        moves: The moves made in this line search; 0 just after a dilation.
        anchor: The latest point at which the oracle gave a usable answer.
        direction: The unit direction at `x`, or None if the oracle's answer was unusable.
    """

    position: Array
    heading: Array
    stride: float
    moves: int
    anchor: Array
    direction: Array | None


@frozen(eq=False)
class SpaceDilation(Method[DilationState]):
    """Shor's r-algorithm: move against B·Bᵀg until the new direction opposes that, then dilate.

    A dilation is B ← B·(I + (1/factor − 1)·ξξᵀ), with ξ the unit vector along Bᵀ(g_new − g_old).
    One iteration is one oracle call. It needs n² memory, and has no convergence proof here.

    Attributes:
        oracle: The function. Its noise, if it has any, turns the unit directions.
        projector: The set. The oracle is only asked about points in it.
        stride: The length of the first move.
        factor: The strength of a dilation.
        seed: For the first heading, should the direction at the start be zero.
    """

    oracle: Oracle = field(validator=instance(Oracle))
    projector: Projector = field(factory=Box, validator=a_set)
    stride: float = field(default=1.0, validator=positive)
    factor: float = field(default=3.0, validator=within(1, math.inf, "()"))
    seed: int = field(default=0, validator=count(0))
    _metric: _Metric = field(init=False, factory=_Metric, repr=False)
    stays_feasible = True
    remembers = ()

    @override
    def start(self, x0: ArrayLike) -> DilationState:
        x = projected(self.projector, np.array(as_vector(x0, "x0")))
        value, direction = self._query(x, 0)
        cut = direction
        if cut is None or not cut.any():
            cut = random_direction(x.size, np.random.default_rng(self.seed))
        lower, upper = self.projector.bounds(x.size)
        widths = upper - lower
        # Bounds tell the variables' relative sizes, unless some are stand-ins for infinity.
        usable = 0 < largest(widths) < _WIDEST
        heading = self._metric.reset(widths / largest(widths) if usable else np.ones(x.size), cut)
        return DilationState(0, x, value, x, heading, self.stride, 0, x, direction)

    @override
    def advance(self, state: DilationState) -> DilationState:
        k, heading, moves = state.k + 1, state.heading, state.moves + 1
        stride = state.stride * _GROWTH if moves > _FREE_MOVES else state.stride
        position = state.position - stride * heading
        x = projected(self.projector, position)
        value, direction = self._query(x, k)
        cut = _cut(position, x, direction, state.anchor)
        if np.count_nonzero(cut) and (cut.dot(heading) <= 0 or moves >= _MOST_MOVES):
            heading, moves = self._metric.dilate(cut, self.factor), 0
        anchor = state.anchor if direction is None else x
        return DilationState(k, x, value, position, heading, stride, moves, anchor, direction)

    def _query(self, x: Array, k: int) -> tuple[float, Array | None]:
        """The value, with NaN as +inf, and the unit direction if there is a usable one."""
        answer = self.oracle.query(x)
        value, direction = answer.value, unit(in_shape_of(answer.direction, x))
        if direction is not None and answer.noise is not None:
            direction = unit(direction + answer.noise)
        if value == -math.inf:
            raise Halt(Status.UNBOUNDED, f"the objective is unbounded: it is -inf at k = {k}")
        has_no_way_back = value == math.inf and direction is not None and not direction.any()
        if math.isnan(value) or has_no_way_back:
            return math.inf, None
        return value, direction


def _cut(position: Array, x: Array, direction: Array | None, anchor: Array) -> Array:
    """A unit d with ⟨d, y − position⟩ ≤ 0 for every y of the set that is better than `x`.

    Outside the set, with outward normal n, g + λ·n is one whenever λ ≥ max(0, −⟨g, n⟩).
    """
    normal = position - x
    distance = norm(normal)
    if distance > _OUTSIDE * norm(x):
        normal /= distance
        if direction is None:
            return normal
        cut = direction + (max(0.0, -float(direction.dot(normal))) + _PULL) * normal
        return cut / norm(cut)
    if direction is None:  # beyond the function's domain: all that is known is the way back
        return (x - anchor) / (norm(x - anchor) or 1.0)
    return direction
