"""The parametric solver's guarantees, against a brute-force search that shares no code with it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from quasiopt.algorithms.fractional.grid import GridState, ParametricGrid
from quasiopt.algorithms.fractional.search import ParametricSearch, ParametricState
from quasiopt.framework.subproblems.lp import LinearProgram, extent
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, Inequality
from quasiopt.framework.theory.guarantees.replay import agrees
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.validators import check_kind
from quasiopt.problems.fractional import FractionalProgram


def brute_force(problem: FractionalProgram, seed: int = 0) -> Array:
    """The best of many blends of vertices: an upper bound, and tight in a few dimensions."""
    rng, program = np.random.default_rng(seed), LinearProgram(problem.domain.region)
    costs = rng.normal(size=(24, problem.domain.region.size))
    vertices = np.unique([program.solve(cost).x for cost in costs], axis=0)
    if (curved := problem.domain.curved) is not None:
        vertices = np.array([curved.project(vertex) for vertex in vertices])

    def value(x: Array) -> float:
        g, top, bottom = problem.terms(x)
        return g - top / bottom

    best: Array = min(
        [*vertices, *rng.dirichlet(np.full(len(vertices), 0.3), 200) @ vertices], key=value
    )
    for share in np.geomspace(0.5, 1e-5, 40):
        best = min([best, *(best + share * (vertices - best))], key=value)
    return best


class _FractionalGuarantee(Guarantee):
    _state: type[ParametricState] = ParametricState

    def __init__(self, problem: FractionalProgram, seed: int = 0) -> None:
        check_kind(problem, "problem", FractionalProgram)
        self._problem, self._point = problem, brute_force(problem, seed)
        g, top, bottom = problem.terms(self._point)
        self._reference, self._scale = g - top / bottom, 10 * (1 + abs(g) + abs(top / bottom))

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        return {f"the states are {self._state.__name__}s": isinstance(start, self._state)}

    @override
    def initially(self, method: Any, start: Any) -> Iterable[Inequality]:
        return self.compare(method, None, start)  # these claims are about one state each


class LowerBound(_FractionalGuarantee):
    """No feasible point is below `lower_bound`, and the incumbent is feasible and has its value."""

    @override
    def compare(self, method: Any, before: Any, after: ParametricState) -> Iterable[Inequality]:
        close = after.lower_bound >= self._reference - 1e-2 * self._scale
        yield Inequality(after.lower_bound, self._reference, close, self._scale)
        yield Inequality(self._problem.objective(after.x), after.value, False, self._scale)
        yield Inequality(self._problem.violation(after.x), 0.0, False, self._scale)


class MasterProblem(_FractionalGuarantee):
    """f(x_ξ) ≤ P(ξ) ≤ f(x) + D(x)·(ξ − √N(x)/D(x))² for every x, so min P is the optimum."""

    _state = GridState

    @override
    def compare(self, method: Any, before: Any, after: GridState) -> Iterable[Inequality]:
        (xi, height), (_, top, bottom) = after.curve[-1], self._problem.terms(self._point)
        detour = bottom * (xi - max(top, 0.0) ** 0.5 / bottom) ** 2
        yield Inequality(self._problem.objective(after.latest), height, True, self._scale)
        yield Inequality(height, self._reference + detour, True, self._scale)


class GridError(_FractionalGuarantee):
    """On the finished grid, min P(ξ) ≤ optimum + D_max·h²/4."""

    _state = GridState

    @override
    def compare(self, method: Any, before: Any, after: GridState) -> Iterable[Inequality]:
        if after.k + 1 == after.grid.size:
            least = min(height for _, height in after.curve)
            least = min(least, after.value) if method.truncate else least
            informative = after.error < 1e-2 * self._scale
            yield Inequality(least - self._reference, after.error, informative, self._scale)


class ParametricUpdate(_FractionalGuarantee):
    """Each step solves the subproblem that the rule names, and keeps the best point and bound.

    The grid is even, from √N_min/D_max. The search splits an interval at its geometric mean.
    """

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        stock = isinstance(method, ParametricSearch | ParametricGrid)
        return {"the method is a ParametricSearch or a ParametricGrid": stock}

    @override
    def initially(self, method: Any, start: Any) -> Iterable[Inequality]:
        if isinstance(start, GridState) and not method.truncate:
            (slopes, constant), domain = self._problem.numerator, self._problem.domain
            tops = extent(domain.region, slopes[None])[:, 0] + constant
            first, last = np.sqrt(tops.clip(0)) / domain.span[::-1]
            yield agrees(start.grid, np.linspace(first, last, method.points))
            yield agrees(
                start.error, domain.span[1] * ((last - first) / (method.points - 1)) ** 2 / 4
            )
        elif not isinstance(start, GridState):
            yield agrees(
                np.array([level for level, _ in start.curve]), np.array(self._problem.domain.span)
            )

    @override
    def compare(self, method: Any, before: Any, after: Any) -> Iterable[Inequality]:
        yield Inequality(after.value - before.value, 0.0, scale=self._scale)
        yield Inequality(
            min(before.lower_bound, after.value) - after.lower_bound, 0.0, scale=self._scale
        )
        if isinstance(after, GridState):
            xi, height = after.curve[-1]
            g, top, bottom = self._problem.terms(after.latest)
            yield agrees(xi, after.grid[after.k])
            yield agrees(height, g - 2 * xi * max(top, 0.0) ** 0.5 + xi * xi * bottom, self._scale)
            yield Inequality(after.value - (g - top / bottom), 0.0, scale=self._scale)
            return
        i = next(i for i, pair in enumerate(before.curve) if pair != after.curve[i])
        (left, _), (level, height), (right, _) = after.curve[i - 1 : i + 2]
        yield agrees(level, (left * right) ** 0.5)
        if self._problem.domain.curved is None:  # then the point at that level has been seen
            yield Inequality(after.value - height, 0.0, scale=1e2 * self._scale)
