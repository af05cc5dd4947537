"""A set in variables that are centred and scaled, so that a first-order method can move evenly."""

from collections.abc import Callable

import numpy as np
from attrs import evolve
from typing_extensions import override

from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.linear import linear_parts
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import Array

_UNEVEN = 1e3  # scales within this factor are made equal, which keeps projections cheap


class ScaledSet(Projector):
    """The set in y = (x − origin)/scales. A curved set can only take one scale for all."""

    def __init__(
        self, region: Projector, origin: Array, scales: Array, project: Callable[[Array], Array]
    ) -> None:
        """`project` projects onto the region, and `origin` lies in it."""
        self._project, self._origin = project, origin
        self._scaled_polyhedron: Projector | None = None
        linear, is_polyhedral = linear_parts(region, origin.size)
        typical = float(np.median(scales[scales > 0])) if scales.any() else 1.0
        scales = np.where(scales > 0, scales, typical)
        if not is_polyhedral or scales.max() < _UNEVEN * scales.min():
            scales = np.full(scales.size, typical)
        elif linear.row_lower.size:
            self._scaled_polyhedron = polyhedron_of(_through_zero(linear.rescaled(scales, origin)))
        self.scales = scales
        self._last_y, self._last_x = np.zeros(0), origin

    @override
    def fresh(self) -> "ScaledSet":
        return self  # it is made for one run

    def unscale(self, y: Array) -> Array:
        """The x of a y in the set. Rounding must not take it outside."""
        if y.tobytes() == self._last_y.tobytes():
            return self._last_x
        return self._project(self._origin + self.scales * y)

    @override
    def project(self, y: Array) -> Array:
        if self._scaled_polyhedron is not None:
            y = self._scaled_polyhedron.project(y)
        target = self._origin + self.scales * y
        self._last_x = x = self._project(target)
        # Entries that did not move keep their digits, so that rounding is not taken for a normal.
        self._last_y = np.where(x == target, y, (x - self._origin) / self.scales)
        return self._last_y


def _through_zero(linear: LinearConstraints) -> LinearConstraints:
    """Constraints that y = 0 meets exactly. Rounding could leave copies of an equation apart."""
    is_equation = linear.row_lower == linear.row_upper
    low = np.where(is_equation, 0.0, np.minimum(linear.row_lower, 0.0))
    high = np.where(is_equation, 0.0, np.maximum(linear.row_upper, 0.0))
    return evolve(linear, row_lower=low, row_upper=high)
