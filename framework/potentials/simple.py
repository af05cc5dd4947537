"""The two potentials that most proofs start from: the value and the distance."""

from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.state import objective_of
from quasiopt.framework.utils.arrays import (
    Array,
    as_array,
    as_float,
    as_variable,
    squared_norm,
)
from quasiopt.framework.utils.errors import InputError


@frozen
class ObjectiveValue(PotentialFunction):
    """The state's objective, with the penalty if there is one."""

    @override
    def value(self, state: Any) -> float:
        return as_float(objective_of(state))


def _target(to: ArrayLike | Projector) -> Array | Projector:
    if isinstance(to, Projector):
        return to
    return as_variable(to, "to") if np.ndim(to) else as_array(to, "to")


@frozen(eq=False)
class SquaredDistance(PotentialFunction):
    """dist²(x, to), where `to` is a point or a set such as the solution set.

    Attributes:
        to: The point or set. A single number stands for every entry.
        block: The attribute of the state to measure: "y" for the dual block of a saddle method.
    """

    to: Array | Projector = field(converter=_target)
    block: str = "x"

    @override
    def value(self, state: Any) -> float:
        point = getattr(state, self.block)
        nearest = self.to.project(point) if isinstance(self.to, Projector) else self.to
        if nearest.shape != point.shape and nearest.ndim:
            raise InputError(f"to has shape {nearest.shape}, but {self.block} has {point.shape}")
        return squared_norm(point - nearest)
