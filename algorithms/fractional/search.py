"""The search that certifies its gap, by branching on the value of the denominator."""

import math
from itertools import pairwise

from attrs import field, frozen
from typing_extensions import override

from quasiopt.algorithms.fractional.minimum import INWARD, Minimum, Subproblem
from quasiopt.algorithms.fractional.on_sets import Inner
from quasiopt.algorithms.fractional.subproblems import subproblem
from quasiopt.algorithms.optimality.fractional import claim_for_closed_gap, least_gap
from quasiopt.framework.component import Memory
from quasiopt.framework.engine import Method
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.validators import instance, is_callable, non_negative, optional
from quasiopt.problems.fractional import FractionalProgram

_FINEST = 1e-13  # the relative difference between two levels below which they are one


@frozen(eq=False)
class ParametricState(State):
    """The incumbent `x` with its `value`, and what has been proved.

    Attributes:
        lower_bound: No feasible point has a lower objective.
        curve: The (parameter, value) pairs so far, in order: (s, φ(s)) or (ξ, P(ξ)).
    """

    lower_bound: float
    curve: tuple[tuple[float, float], ...]


@frozen(eq=False)
class _SearchState(ParametricState):
    minima: tuple[Minimum, ...] = field(repr=False)  # by rising level
    floors: tuple[float, ...] = field(repr=False)  # one for each interval between them


class HotSolver(Memory):
    """A run's own hot-started solver."""

    solver: Subproblem


def gap_is_closed(problem: FractionalProgram, state: ParametricState, tolerance: float) -> bool:
    """Relative to the value, or as far as the subproblems can resolve it."""
    floor = least_gap(problem, state.x, max(abs(value) for _, value in state.curve))
    return state.value - state.lower_bound <= max(tolerance * abs(state.value), floor)


@frozen(eq=False)
class ParametricSearch(Method[ParametricState]):
    """Solves a `FractionalProgram` globally. `run` and `iterate` take no starting point.

    At a level s of the denominator, φ(s) = min{g − N/s : D = s} is a convex problem, whose
    multiplier σ gives Q(θ, σ) = min(g − θ·N + σ·D) at θ = 1/s. Q is concave, so between two
    levels the objective is at least Q − σ/θ with Q, θ and σ interpolated linearly. That bound is
    of second order. Each step splits the interval where it is lowest.

    Attributes:
        problem: What to solve. N may have either sign.
        tolerance: The relative gap at which to stop. On a curved set it is at least 3e-7.
        inner: A function from (oracle, set) to the method that solves each subproblem. By default
            that is an LP or a QP on a polyhedron, and `ProximalGradient` on any other set.
    """

    problem: FractionalProgram = field(validator=instance(FractionalProgram))
    tolerance: float = field(default=1e-8, validator=non_negative)
    inner: Inner | None = field(default=None, kw_only=True, validator=optional(is_callable))
    _hot: HotSolver = field(init=False, factory=HotSolver, repr=False)
    remembers = ()

    @override
    def start(self) -> ParametricState:
        self._hot.solver = solver = subproblem(self.problem, self.inner)
        least, most = self.problem.domain.span
        inward = INWARD * (most - least)
        if inward < math.ulp(most):  # a large constant has taken the digits of the ends
            inward = -math.ulp(most)  # so ask beyond them, and get the ends themselves
        ends = (solver.at_level(least + inward), solver.at_level(most - inward))
        best = min((end.x for end in ends), key=self.problem.objective)
        return self._state(0, best, ends, (_floor(*ends),))

    @override
    def advance(self, state: ParametricState) -> ParametricState:
        assert isinstance(state, _SearchState)
        if gap_is_closed(self.problem, state, self.tolerance):
            raise claim_for_closed_gap(
                self.problem, state.x, "the lower bound meets the best value"
            )
        i = state.floors.index(min(state.floors))
        left, right = state.minima[i : i + 2]
        if left.theta - right.theta <= _FINEST * left.theta:
            raise Halt(Status.STALLED, "the subproblems are too inexact to close the gap")
        middle = self._hot.solver.at_level(1 / math.sqrt(left.theta * right.theta))
        better = self.problem.objective(middle.x) < state.value
        minima = (*state.minima[: i + 1], middle, *state.minima[i + 1 :])
        halves = (max(_floor(*pair), state.floors[i]) for pair in pairwise((left, middle, right)))
        floors = (*state.floors[:i], *halves, *state.floors[i + 1 :])
        return self._state(state.k + 1, middle.x if better else state.x, minima, floors)

    def _state(
        self, k: int, x: Array, minima: tuple[Minimum, ...], floors: tuple[float, ...]
    ) -> _SearchState:
        value = self.problem.objective(x)
        curve = tuple((1 / m.theta, m.bound - m.sigma / m.theta) for m in minima)
        return _SearchState(k, x, value, min(value, *floors), curve, minima, floors)


def _interpolated(left: Minimum, right: Minimum, t: float) -> float:
    theta, sigma, bound = ((1 - t) * a + t * b for a, b in zip(left[1:], right[1:], strict=True))
    return float(bound - sigma / theta)


def _floor(left: Minimum, right: Minimum) -> float:
    """The least of the bound over [0, 1]. Its slope is ΔQ − (σ₁·θ₀ − σ₀·θ₁)/θ²."""
    places, rise = [0.0, 1.0], right.bound - left.bound
    bend = right.sigma * left.theta - left.sigma * right.theta
    if rise * bend > 0 and left.theta != right.theta:
        t = (math.sqrt(bend / rise) - left.theta) / (right.theta - left.theta)
        places.append(min(max(t, 0.0), 1.0))
    return min(_interpolated(left, right, t) for t in places)
