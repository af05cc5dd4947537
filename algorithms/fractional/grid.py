"""The published search: a grid over the parameter ξ."""

import math

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.algorithms.fractional.minimum import Subproblem
from quasiopt.algorithms.fractional.on_sets import Inner
from quasiopt.algorithms.fractional.search import (
    HotSolver,
    ParametricState,
    gap_is_closed,
)
from quasiopt.algorithms.fractional.subproblems import subproblem
from quasiopt.algorithms.fractional.threshold import threshold
from quasiopt.algorithms.optimality.fractional import claim_for_closed_gap
from quasiopt.framework.engine import Method
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.subproblems.lp import extent
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import count, instance, is_callable, non_negative, optional
from quasiopt.problems.fractional import FractionalProgram


@frozen(eq=False)
class GridState(ParametricState):
    """`latest` solves the newest subproblem, and `error` is D_max·h²/4 for the spacing h."""

    latest: Array
    error: float
    grid: Array = field(repr=False)
    proved: float = field(repr=False)  # the least lower bound on any P(ξ) so far


@frozen(eq=False)
class ParametricGrid(Method[GridState]):
    """Solves P(ξ) = min g − 2ξ·√N + ξ²·D on a grid. `run` takes no starting point.

    The best ξ is √N/D at the optimum, so the grid covers [√N_min/D_max, √N_max/D_min]. With
    spacing h, the least P(ξ) is within D_max·h²/4 of the optimum. Until the grid is finished, the
    lower bound is only min(g − N/D_min).

    Attributes:
        problem: What to solve. N must not be negative on the set.
        points: The size of the grid.
        tolerance: The relative gap that counts as success.
        truncate: Whether to end the grid at ξ_max, where `threshold` gives one.
        inner: A function from (oracle, set) to the method that solves each subproblem. By default
            that is an LP or a QP on a polyhedron, and `ProximalGradient` on any other set.

    Examples:
        >>> g = q.LinearFunction([0.25])  # minimise x/4 − x/(1 + x)
        >>> problem = q.FractionalProgram(g, ([1], 0), ([1], 1), q.Box(0, 5))
        >>> round(q.ParametricGrid(problem).run().fun, 4)
        -0.25
    """

    problem: FractionalProgram = field(validator=instance(FractionalProgram))
    points: int = field(default=200, validator=count(2))
    tolerance: float = field(default=1e-4, validator=non_negative)
    truncate: bool = False
    inner: Inner | None = field(default=None, kw_only=True, validator=optional(is_callable))
    _hot: HotSolver = field(init=False, factory=HotSolver, repr=False)
    remembers = ()

    def threshold(self) -> tuple[Array, float] | None:
        """(x_max, ξ_max), such that x_max solves the subproblem for every ξ ≥ ξ_max.

        x_max has the least D, then the largest N, then the least g. The pair exists if
        N(x_max) > 0 and g is Lipschitz; otherwise the answer is None.
        """
        return threshold(self.problem)

    @override
    def start(self) -> GridState:
        problem, (least, most) = self.problem, self.problem.domain.span
        tops = (
            extent(problem.domain.region, problem.numerator[0][None])[:, 0] + problem.numerator[1]
        )
        if tops[0] < -1e-9 * np.abs(tops).max():
            raise InputError(
                f"the grid needs a numerator ≥ 0 on the set, but it reaches {tops[0]:.6g}"
            )
        first, last = np.sqrt(tops.clip(0)) / [most, least]
        self._hot.solver = solver = subproblem(problem, self.inner)
        loose = solver.over_whole_set(1 / least, 0.0)
        x = loose.x
        if self.truncate and (tail := self.threshold()):
            x, last = min(x, tail[0], key=problem.objective), np.clip(tail[1], first, last)
        grid = np.linspace(first, last, self.points)
        error, value = most * float(grid[1] - grid[0]) ** 2 / 4, problem.objective(x)
        return self._visit(GridState(-1, x, value, loose.bound, (), x, error, grid, math.inf))

    @override
    def advance(self, state: GridState) -> GridState:
        if state.k + 1 < self.points:
            return self._visit(state)
        if gap_is_closed(self.problem, state, self.tolerance):
            raise claim_for_closed_gap(
                self.problem, state.x, "the grid's error bound is within the tolerance"
            )
        gap = state.value - state.lower_bound
        raise Halt(Status.ITERATION_LIMIT, f"the grid is finished, and leaves a gap of {gap:.3g}")

    def _visit(self, state: GridState) -> GridState:
        k = state.k + 1
        xi = float(state.grid[k])
        latest, height, floor = _master(self._hot.solver, xi, state.latest)
        x, proved = min(state.x, latest, key=self.problem.objective), min(state.proved, floor)
        value, bound = self.problem.objective(x), state.lower_bound
        if k + 1 == self.points:
            bound = max(bound, proved - state.error)
        curve = (*state.curve, (xi, height))
        return evolve(
            state,
            k=k,
            x=x,
            value=value,
            lower_bound=min(bound, value),
            curve=curve,
            latest=latest,
            proved=proved,
        )


def _master(solver: Subproblem, xi: float, x: Array) -> tuple[Array, float, float]:
    """The minimiser for P(ξ), its value, and a lower bound.

    Since 2ξ·√N is the least θ·N + ξ²/θ, P(ξ) is the largest Q(θ, ξ²) − ξ²/θ. Two points whose N
    is too small and too large for their θ bracket it, and their best blend gives the next θ.
    """
    problem, sigma = solver.problem, xi * xi

    def parts(x: Array) -> tuple[float, float]:
        g, top, bottom = problem.terms(x)
        return g + sigma * bottom, max(top, 0.0)

    def height(x: Array) -> float:
        rest, top = parts(x)
        return rest - 2 * xi * math.sqrt(top)

    if not xi:
        found = solver.over_whole_set(0.0, 0.0)
        return found.x, height(found.x), found.bound
    floor, ends = -math.inf, dict[bool, Array]()
    theta = xi / math.sqrt(parts(x)[1] or 1.0)
    for _ in range(100):
        found = solver.over_whole_set(theta, sigma)
        floor, x = max(floor, found.bound - sigma / theta), min(x, found.x, key=height)
        ends[theta * math.sqrt(parts(found.x)[1]) > xi] = found.x
        top = parts(found.x)[1] or sigma / (100 * theta) ** 2
        if len(ends) == 2:
            (low, small), (high, large) = parts(ends[False]), parts(ends[True])
            wanted = (xi * (large - small) / (high - low)) ** 2 if high > low else large
            top = min(max(wanted, small), large) or top
            share = (top - small) / (large - small) if large > small else 0.0
            x = min(x, ends[False] + min(share, 1.0) * (ends[True] - ends[False]), key=height)
        if height(x) - floor <= 1e-9 * (
            abs(parts(x)[0]) + abs(floor)
        ) or theta > 1e12 * xi / math.sqrt(top):
            break
        theta = xi / math.sqrt(top)
    return x, height(x), floor
