"""A view of a set on flat vectors."""

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.linear import stored_linear_parts
from quasiopt.framework.utils.arrays import Array

Shape = tuple[int, ...]


def flat_set(region: Projector, shape: Shape) -> Projector:
    """The same set of x.ravel(). The stock polyhedral sets take either shape."""
    if len(shape) == 1 or stored_linear_parts(region, int(np.prod(shape)))[1]:
        return region
    return _FlatSet(region, shape)


@frozen(eq=False)
class _FlatSet(Projector):
    region: Projector
    shape: Shape

    @override
    def project(self, x: Array) -> Array:
        return np.array(self.region.project(x.reshape(self.shape)), np.float64).ravel()

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        return self.region.bounds(dim)

    @property
    @override
    def is_convex(self) -> bool:  # type: ignore[override]
        return self.region.is_convex
