"""A nonlinear problem with its incumbent, which is the best point that any solver has evaluated.

    minimise  max_i f_i(x)   subject to  h_j(x) ≤ 0,  x in a convex set.

The f_i are the objective's *pieces*. A function whose structure is not known is one piece.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from attrs import frozen

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.runtime.deadline import is_overdue
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.utils.arrays import EPSILON, Array, largest, locked
from quasiopt.framework.utils.errors import OutOfTime
from quasiopt.problems.nonlinear.constraints import Constraint, Inequalities
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet
from quasiopt.problems.nonlinear.scaling import guess_scales
from quasiopt.problems.nonlinear.structure import pieces_of, ratios_of, split_transform

_ROUNDINGS = 16  # an incumbent may violate a constraint by so many rounding errors of its terms
# A search for a minimiser at x_i = 0 would go on until underflow. So it does not resolve x_i more
# finely than this times |x_i − x0_i|, unless 0 turns out to be worse.
_UNRESOLVED = 1e-20
_NEAR_ZERO = 1e-12, 1e-15, 1e-18  # x_i is tried at 0 if |x_i| ≤ one of these times |x_i − x0_i|
_MOST_UNRESOLVED_VIOLATION = 1e-12  # the cap on what that coarse resolution adds to a constraint
_RUNAWAY = 1e30  # the points have run away once they are this many times larger than the start
_SUBGRADIENTS = 3, 20, 2500  # kept for the optimality test: per variable, in addition, and at most
_NONE = np.zeros(0)


@frozen(eq=False)
class Point:
    """x, with the values there of the `pieces`, of their maximum and of the `constraints`."""

    x: Array
    pieces: Array
    value: float
    constraints: Array

    @property
    def violation(self) -> float:
        return max(float(self.constraints.max()), 0.0) if self.constraints.size else 0.0

    @property
    def is_in_domain(self) -> bool:
        return self.value < math.inf and self.violation < math.inf


@frozen(eq=False)
class Linearisation(Point):
    """A point with its gradients, as rows, and how far `rounding` may break each constraint."""

    piece_gradients: Array
    constraint_gradients: Array
    rounding: Array

    @property
    def gradient(self) -> Array:
        """That of the largest piece."""
        return np.asarray(self.piece_gradients[self.pieces.argmax()])

    @property
    def is_finite(self) -> bool:
        arrays = self.pieces, self.piece_gradients, self.constraint_gradients
        return all(math.isfinite(array.sum()) for array in arrays if array.size)

    @property
    def is_feasible(self) -> bool:
        return not self.constraints.size or bool((self.constraints <= self.rounding).all())


class NonlinearProblem:
    """Every evaluation goes through this, so no good point is lost. It serves one run.

    Attributes:
        oracle: The objective as one function, without any monotone transform round it.
        transform: That transform, which gives the user's values.
        objective: The pieces.
        ratios: The same as ratios with exact derivatives, if they are such.
        best: The incumbent. Until there is a feasible point, it is the least infeasible one.
        first_feasible: The first incumbent that was feasible.
        latest: The last point that was evaluated.
        highest: The highest finite value met.
        subgradients: The latest (x, value, direction) that a subgradient method has been given.
        calls: Evaluations of the objective, apart from finite differences.
    """

    def __init__(
        self, oracle: Oracle, region: Projector, constraints: Sequence[Constraint], x0: Array
    ) -> None:
        self.x0, self.set = x0, FeasibleSet(region, x0.size)
        self.oracle, self.transform = split_transform(oracle)
        self.objective = pieces_of(self.oracle, (self.set.lower, self.set.upper))
        self.ratios = ratios_of(self.objective)
        self.constraints = Inequalities(constraints, x0, keeps_log=self.ratios is not None)
        self.best = Point(x0, _NONE, math.inf, np.full(1, math.inf))
        self.first_feasible = self.latest = self.best
        self.has_feasible_point, self.highest, self.calls = False, -math.inf, 0
        per_variable, more, most = _SUBGRADIENTS
        kept = min(per_variable * x0.size + more, most) if x0.size <= most else 0
        self.subgradients = deque[tuple[Array, float, Array]](maxlen=kept)
        self._unresolved = np.full(x0.size, _UNRESOLVED)
        self._farthest = _RUNAWAY * (largest(x0) + largest(self.guess_scales(x0)))

    def evaluate(self, x: Array) -> Point:
        """At a point of the set. NaN counts as +inf."""
        if self.calls and is_overdue():
            raise OutOfTime
        pieces = self.objective.values(locked(x))
        return self.record(x, float(pieces.max()), self.constraints.values(x), pieces)

    def evaluate_nearest(self, x: Array) -> Point:
        """At the point of the set that is nearest to x."""
        return self.evaluate(self.set.project(x))

    def record(self, x: Array, value: float, constraints: Array, pieces: Array = _NONE) -> Point:
        """Take in an evaluation."""
        self.calls += 1
        self.latest = point = Point(
            x, pieces, math.inf if math.isnan(value) else value, constraints
        )
        if self.highest < value < math.inf:
            self.highest = value
        violation = point.violation
        if violation == 0:
            self.offer(point)
        elif not self.has_feasible_point and violation <= self.best.violation and value < math.inf:
            self.best = point
        return point

    def offer(self, point: Point) -> None:
        """Keep a feasible point if it is the best. Halts if the incumbents have run away."""
        is_first = not self.has_feasible_point and point.value < math.inf
        if is_first:
            self.first_feasible = point
        if is_first or point.value < self.best.value:
            self.best, self.has_feasible_point = point, True
            if point.value == -math.inf:
                raise Halt(Status.UNBOUNDED, "the objective is unbounded: it reached infinity")
            if largest(point.x) > self._farthest:
                message = "the objective may be unbounded: the points ran away, which is no proof"
                raise Halt(Status.UNBOUNDED, message)

    @property
    def is_differenced(self) -> bool:
        """Whether any function's gradient comes from finite differences."""
        return self.objective.is_differenced or bool(self.constraints.is_differenced.any())

    def linearise(self, point: Point) -> Linearisation:
        """Add the gradients to a point whose value is finite."""
        if isinstance(point, Linearisation):
            return point
        x = point.x
        pieces = point.pieces if point.pieces.size else self.objective.values(x)
        gradients, normals = self.objective.jacobian(x, pieces), self.constraints.jacobian(x)
        rounding = sides = self.constraints.sides
        if sides.size:
            sizes = np.abs(normals)
            of_terms = EPSILON * (sizes @ np.abs(x) + np.abs(sides))
            near_zero = np.minimum(sizes @ self._near_zero(x), _MOST_UNRESOLVED_VIOLATION)
            rounding = _ROUNDINGS * (of_terms + near_zero)
        here = Linearisation(
            x, pieces, point.value, point.constraints, gradients, normals, rounding
        )
        if point is self.best:
            self.best = here
        if sides.size and here.is_feasible:
            self.offer(here)
        return here

    def transformed_bound(self, bound: float) -> float:
        """A lower bound in the user's terms. It may lie outside their transform's domain."""
        try:
            value = self.transform(bound)
        except (ValueError, TypeError, ArithmeticError):
            return -math.inf
        return -math.inf if math.isnan(value) else value

    def resolution(self, x: Array) -> Array:
        """The change in each variable below which two points count as one."""
        return EPSILON * np.abs(x) + self._near_zero(x)

    def _near_zero(self, x: Array) -> Array:
        return np.asarray(self._unresolved * np.abs(x - self.x0))

    def settle_tiny_variables(self) -> None:
        """Try the incumbent with its tiny variables at 0, and end the allowance for them.

        Afterwards a tiny variable counts with all its digits, since it is either 0 or needed.
        """
        x = self.best.x
        tiny = [np.abs(x) <= share * np.abs(x - self.x0) for share in _NEAR_ZERO]
        for is_tiny in tiny:
            if self.best.x is x and x[is_tiny].any():
                point = self.evaluate_nearest(np.where(is_tiny, 0.0, x))
                if point.violation > 0 and point.value < self.best.value:
                    self.linearise(point)  # it becomes the incumbent if only rounding violates
        if self.best.value:  # at the value 0, no margin relative to f is left for a test
            self._unresolved[tiny[0]] = 0.0

    def rounding_error(self, here: Linearisation) -> float:
        """The change in the objective that rounding x or f accounts for."""
        return float(EPSILON * abs(here.value) + np.abs(here.gradient) @ self.resolution(here.x))

    def guess_scales(self, x: Array) -> Array:
        return guess_scales(self.set.lower, self.set.upper, x)
