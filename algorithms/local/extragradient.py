"""Korpelevich's extragradient method with restarts, for min over x, max over y of F(x, y).

With z = (x, y), the field G = (∇ₓF, −∇ᵧF) and the projection P, a step is

    z½ = P(z − η·G(z)),     z⁺ = P(z − η·G(z½)).

The textbook takes η below 1/L, for a Lipschitz constant L of G. Here η is cut until the step obeys
that locally, and grows while it obeys it easily. There are two more departures, both judged by the
residual ‖z − P(z − G(z)/slope)‖. The method restarts from the average of its midpoints, which makes
it converge linearly on a bilinear F. And on a small problem it restarts from a few Newton steps.
"""

import math

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.local.affine_scaling import ScaledSet
from quasiopt.framework.engine import Stage
from quasiopt.framework.oracles.base import in_shape_of, unit_direction
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, as_vector, norm


@frozen
class ExtragradientSettings:
    """The first three are values of η·L, for the local L = ‖G(z½) − G(z)‖/‖z½ − z‖."""

    most_product: float = 0.9  # the theory needs less than 1
    product_after_cut: float = 0.8
    small_product: float = 0.6  # η grows if η·L is below this
    growth: float = 1.2
    step_range: float = 1e9  # η stays within this factor of 1/slope; a shorter one means a kink
    vanished: float = 1e-11  # the run ends at this residual, in the scaled variables
    review_period: int = 16  # a restart is considered after every so many steps
    restart_share: float = 0.3  # it needs the residual to have shrunk by this factor
    patience_growth: int = 4  # after a restart at step k, the next must come by patience + 4k
    most_newton: int = 400  # with more variables a Jacobian takes too many oracle calls
    chord_steps: int = 5  # so many Newton steps share one Jacobian
    singular: float = 1e-9  # differences cannot resolve a singular value below this·(the largest)


_SETTINGS = ExtragradientSettings()


@frozen(eq=False)
class _Point:
    """z = (x, y) in scaled variables, with F and G there."""

    z: Array
    value: float
    field: Array


@frozen(eq=False)
class _Stretch:
    """The steps since the last restart, with the sum of η·z½ and that of η."""

    first_step: int
    first_residual: float
    total: Array
    weight: float = 0.0


@frozen(eq=False)
class ExtragradientState(State):
    """An iterate, with the next η as `step`."""

    y: Array
    point: _Point
    step: float
    residual: float
    stretch: _Stretch


@frozen(eq=False)
class Extragradient(Stage[ExtragradientState]):
    """See the module. The oracle must give true gradients.

    Attributes:
        slope: A typical length of G.
        patience: The steps that the residual is given to decrease for the first time.
    """

    oracle: SaddleOracle
    over_x: ScaledSet
    over_y: ScaledSet
    slope: float
    patience: int

    @override
    def start(self, x0: ArrayLike, y0: ArrayLike) -> ExtragradientState:
        point = self._evaluate(np.concatenate([as_vector(x0, "x0"), as_vector(y0, "y0")]), 0)
        residual = self._residual(point)
        return self._state(0, point, 1 / self.slope, residual, _Stretch(0, residual, 0 * point.z))

    @override
    def advance(self, state: ExtragradientState) -> ExtragradientState:
        k, stretch = state.k + 1, state.stretch
        if state.residual <= _SETTINGS.vanished:
            raise Halt(Status.FINISHED, "the residual vanished")
        middle, step, may_grow = self._half_step(state.point, state.step, k)
        is_overdue = k > self.patience + _SETTINGS.patience_growth * stretch.first_step
        if is_overdue or step * self.slope * _SETTINGS.step_range < 1:
            raise Halt(Status.STALLED, "the residual stopped decreasing")
        point = self._evaluate(self._project(state.point.z - step * middle.field), k)

        residual = self._residual(point)
        stretch = evolve(
            stretch, total=stretch.total + step * middle.z, weight=stretch.weight + step
        )
        if k % _SETTINGS.review_period == 0:
            restart = min(self._restarts(point, stretch, step, k), key=self._residual)
            if self._residual(restart) <= _SETTINGS.restart_share * stretch.first_residual:
                point, residual = restart, self._residual(restart)
                stretch = _Stretch(k, residual, 0 * point.z)
        if may_grow:
            step = min(_SETTINGS.growth * step, _SETTINGS.step_range / self.slope)
        return self._state(k, point, step, residual, stretch)

    @override
    def prefers(self, state: ExtragradientState, best: ExtragradientState) -> bool:
        return state.residual < best.residual

    def _half_step(self, here: _Point, step: float, k: int) -> tuple[_Point, float, bool]:
        """z½, the η that led there, and whether η may grow."""
        while True:
            middle = self._evaluate(self._project(here.z - step * here.field), k)
            move, change = norm(middle.z - here.z), norm(middle.field - here.field)
            if step * change <= _SETTINGS.most_product * move or not move:
                return middle, step, step * change < _SETTINGS.small_product * move
            step = min(step / 2, _SETTINGS.product_after_cut * move / change)

    def _restarts(self, point: _Point, stretch: _Stretch, step: float, k: int) -> list[_Point]:
        """Newton's method is tried so seldom that it costs no more than the steps in between."""
        points = [point, self._evaluate(stretch.total / stretch.weight, k)]
        period, size = _SETTINGS.review_period, point.z.size
        newton_period = period * (1 + size // (2 * period))
        if size <= _SETTINGS.most_newton and k % newton_period == 0:
            points.append(self._newton(point, step, k))
        return points

    def _newton(self, point: _Point, step: float, k: int) -> _Point:
        """The chord method on R(z) = z − P(z − η·G(z)) = 0, whose Jacobian is differenced once."""

        def equations(z: Array) -> tuple[Array, _Point]:
            there = self._evaluate(self._project(z), k)
            return z - self._project(there.z - step * there.field), there

        z, best = point.z, point
        try:
            R = equations(z)[0]
            h = _difference_step(norm(R))
            transposed = [(equations(z + h * axis)[0] - R) / h for axis in np.eye(z.size)]
            inverse = np.linalg.pinv(transposed, _SETTINGS.singular)
            for _ in range(_SETTINGS.chord_steps):
                z = z - R @ inverse
                R, there = equations(z)
                best = min(best, there, key=self._residual)
        except Halt:  # a step left F's domain
            pass
        return best

    def _split(self, z: Array) -> tuple[Array, Array]:
        return z[: self.over_x.scales.size], z[self.over_x.scales.size :]

    def _state(
        self, k: int, point: _Point, step: float, residual: float, stretch: _Stretch
    ) -> ExtragradientState:
        x, y = self._split(point.z)
        return ExtragradientState(k, x, point.value, y, point, step, residual, stretch)

    def _project(self, z: Array) -> Array:
        x, y = self._split(z)
        return np.concatenate([self.over_x.project(x), self.over_y.project(y)])

    def _evaluate(self, z: Array, k: int) -> _Point:
        scaled_x, scaled_y = self._split(z)
        x, y = self.over_x.unscale(scaled_x), self.over_y.unscale(scaled_y)
        in_x, in_y = self.oracle.query(x, y)
        descent, ascent = in_shape_of(in_x.direction, x), in_shape_of(in_y.direction, y)
        field = np.concatenate([descent * self.over_x.scales, -ascent * self.over_y.scales])
        if not math.isfinite(in_x.value + norm(field)):
            unit_direction(in_x.value, field, k)  # this halts, and names a NaN
            raise Halt(Status.STALLED, f"F or its gradient is infinite at k = {k}")
        return _Point(z, in_x.value, field)

    def _residual(self, point: _Point) -> float:
        return norm(point.z - self._project(point.z - point.field / self.slope))


def _difference_step(residual: float) -> float:
    """A step above rounding, but small against the residual so as to keep the active set."""
    return min(1e-3 * math.sqrt(residual), 10 * residual) + 1e-100
