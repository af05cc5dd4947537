"""The saddle problem that `prove` poses: two convex sets, and a unit direction for each block.

Both blocks are symbols in one space. A theorem about those holds for any two spaces, since each is
a subspace of their product. Each block is translated so that its solution is the origin.
"""

from typing import Any

from attrs import frozen
from typing_extensions import override

import quasiopt as q
from quasiopt._theory.setting import Build, OnePoint, read_method
from quasiopt.framework.theory.classes.functions import ConvexSet, UnitDirections
from quasiopt.framework.theory.tracing.setting import Errors, Setting
from quasiopt.framework.utils.arrays import Array


@frozen(eq=False)
class _Sections(q.SaddleOracle):
    _directions: q.Oracle

    @override
    def in_x(self, y: Array) -> q.Oracle:
        return self._directions

    @override
    def in_y(self, x: Array) -> q.Oracle:
        return self._directions

    @property
    @override
    def noise_bound(self) -> float:
        return self._directions.noise_bound

    @property
    @override
    def epsilon(self) -> float:
        return self._directions.epsilon


def saddle_setting(method: Build, errors: Errors, diameter: float | None) -> Setting:
    if errors.epsilon:
        raise q.InputError(
            "only the length of a saddle's directions is used, so epsilon has no effect"
        )
    sets = ConvexSet(diameter), ConvexSet(diameter)
    classes = (UnitDirections(), *sets)
    return Setting(build=read_method(method), classes=classes, pose=_pose, errors=errors)


def _pose(terms: Any, x0: Array, solution: Array, optimum: float) -> q.KnownSaddle:
    directions, set_x, set_y = terms
    return q.KnownSaddle(
        oracle=_Sections(directions),
        set_x=set_x,
        set_y=set_y,
        x0=x0,
        y0=set_y.any_point(),
        optimum=0.0,
        solutions_x=OnePoint(solution),
        solutions_y=OnePoint(solution),
        modulus=1.0,
    )
