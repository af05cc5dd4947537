"""A restarted extragradient method, which reaches saddles that Pd-EiQSG only orbits."""

import math

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, as_vector, norm
from quasiopt.framework.engine import Method
from quasiopt.framework.oracles.base import shaped, unit_direction
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.state import State


@frozen(eq=False)
class _Point:
    """z = (x, y), each block divided by its scale, with F and the field G = (∇ₓF, −∇ᵧF)."""

    z: Array
    value: float
    field: Array


@frozen(eq=False)
class ExtragradientState(State):
    """An iterate, and the weighted sum of the midpoints since the last restart."""

    y: Array
    point: _Point
    step: float
    residual: float
    total: Array
    weight: float
    restarted: int
    restart_residual: float


@frozen(eq=False)
class Extragradient(Method[ExtragradientState]):
    """z½ = P(z − η·G(z)), then z⁺ = P(z − η·G(z½)), with η below the local 1/Lipschitz constant.

    Every so often it restarts from the average of the midpoints, if that has a smaller residual
    ‖z − P(z − G(z)/slope)‖. The oracle must give true gradients.
    """

    oracle: SaddleOracle
    over_x: Projector
    over_y: Projector
    scales: tuple[float, float]
    slope: float  # a typical size of G
    tolerance: float = 1e-11

    def start(self, x0: ArrayLike, y0: ArrayLike) -> ExtragradientState:
        x, y = as_vector(x0, "x0"), as_vector(y0, "y0")
        point = self._at(np.concatenate([x / self.scales[0], y / self.scales[1]]), x.size, 0)
        residual = self._residual(point, x.size)
        return ExtragradientState(
            0, x, point.value, y, point, 1 / self.slope, residual, 0 * point.z, 0.0, 0, residual
        )

    def advance(self, state: ExtragradientState) -> ExtragradientState:
        if state.residual <= self.tolerance:
            raise Halt(Status.CONVERGED, "the residual vanished")
        k, size, here, step = state.k + 1, state.x.size, state.point, state.step
        while True:
            middle = self._at(self._project(here.z - step * here.field, size), size, k)
            move, change = norm(middle.z - here.z), norm(middle.field - here.field)
            if step * change <= 0.9 * move or not move:
                break
            step = min(step / 2, 0.8 * move / change)
        if step * self.slope < 1e-9 or k > 2000 + 4 * state.restarted:
            raise Halt(Status.STALLED, "the residual stopped falling")
        point = self._at(self._project(here.z - step * middle.field, size), size, k)
        total, weight = state.total + step * middle.z, state.weight + step
        residual = self._residual(point, size)
        if not k % 16:
            average = self._at(total / weight, size, k)
            smaller = min(averaged := self._residual(average, size), residual)
            if smaller <= 0.3 * state.restart_residual:
                point, residual = (average, averaged) if averaged < residual else (point, residual)
                state = evolve(state, restarted=k, restart_residual=residual)
                total, weight = 0 * total, 0.0
        x, y = self._blocks(point.z, size)
        step = min(step * (1.2 if step * change < 0.6 * move else 1.0), 1e9 / self.slope)
        progress = {"total": total, "weight": weight, "step": step, "residual": residual}
        return evolve(state, k=k, x=x, y=y, value=point.value, point=point, **progress)  # type: ignore[arg-type]

    def prefers(self, state: ExtragradientState, best: ExtragradientState) -> bool:
        return state.residual < best.residual

    def _blocks(self, z: Array, size: int) -> tuple[Array, Array]:
        return z[:size] * self.scales[0], z[size:] * self.scales[1]

    def _project(self, z: Array, size: int) -> Array:
        x, y = self._blocks(z, size)
        x, y = projected(self.over_x, x), projected(self.over_y, y)
        return np.concatenate([x / self.scales[0], y / self.scales[1]])

    def _at(self, z: Array, size: int, k: int) -> _Point:
        x, y = self._blocks(z, size)
        in_x, in_y = self.oracle.query(x, y)
        descent, ascent = shaped(in_x.direction, x), shaped(in_y.direction, y)
        gradients = np.concatenate([descent * self.scales[0], -ascent * self.scales[1]])
        if not math.isfinite(in_x.value + norm(gradients)):
            unit_direction(in_x, x, k), unit_direction(in_y, y, k)  # these name a NaN
            raise Halt(Status.STALLED, f"F or its gradient is infinite at k = {k}")
        return _Point(z, in_x.value, gradients)

    def _residual(self, point: _Point, size: int) -> float:
        return norm(point.z - self._project(point.z - point.field / self.slope, size))
