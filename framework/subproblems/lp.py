"""Linear programs on HiGHS: hot-started, and verified, since any of its flags can be wrong."""

import math
from collections.abc import Iterator

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike

from quasiopt.framework.subproblems.certificates import Audit
from quasiopt.framework.subproblems.constraints import LinearConstraints, Solution, check_bounds
from quasiopt.framework.subproblems.highs import new_model, run
from quasiopt.framework.subproblems.scaling import balanced_units, magnitudes, power_of_two
from quasiopt.framework.utils.arrays import (
    Array,
    Indices,
    Mask,
    as_vector,
    largest,
)
from quasiopt.framework.utils.errors import (
    EmptySetError,
    OutOfTime,
    SolverError,
    UnboundedError,
    with_certificate,
)

_OPTIONS = {
    "presolve": "off",  # it would discard the basis, and gives no rays
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_EXACT = 1e-11  # the error of a true vertex, relative to the terms of a row or a column
_ACCEPTED = 1e-8  # the error allowed once zooming in gains no more
_ZOOMS = 3
_FAR = 1e13  # units: HiGHS sees a side this far off as infinite, since it would cost all digits


class LinearProgram:
    """Minimises one cost after another over constraints whose bounds may change between solves.

    HiGHS's tolerances are absolute, so it is shown the problem in a frame: rows and columns
    scaled, and if need be zoomed in on its last answer. Whatever it reports is tested on the
    problem as given, and a failure leads to the next frame.

    The object holds a solver that cannot be pickled or shared between threads: build one per run.
    """

    def __init__(self, constraints: LinearConstraints, unit: float | None = None) -> None:
        """`unit` is the expected size of the variables, if the caller has scaled them."""
        self._constraints, self._unit = evolve(constraints), unit  # a copy of the sides
        self._audit = Audit(self._constraints)
        self._model: _Model | None = None

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        """Give the variables `columns` new bounds."""
        check_bounds(lower, upper)
        self._constraints.lower[columns], self._constraints.upper[columns] = lower, upper

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        """Give one row new bounds."""
        self._constraints.row_lower[row], self._constraints.row_upper[row] = lower, upper

    def solve(self, cost: ArrayLike, cutoff: float = math.inf) -> Solution:
        """Minimise cost·x. `cutoff` is ignored; `WideProgram` uses it to stop early.

        Raises:
            EmptySetError: A verified combination of the rows is contradictory.
            UnboundedError: The cost falls along a verified ray.
            SolverError: No answer passed verification, or the time ran out.
        """
        costs, status = as_vector(cost, "cost", self._constraints.size), ""
        for model in self._models():
            self._model = model
            status = model.run(costs)
            self._raise_if_proved(model, status, costs)
            if status == "kOptimal" and (solution := self._refine(model, costs)):
                return solution
        self._model = None
        raise SolverError(f"HiGHS gave no LP answer that passed verification (status {status})")

    def _models(self) -> Iterator["_Model"]:
        """The last model that worked, and then new ones in ever less likely frames."""
        if self._model is not None:
            yield self._model
        own = self._constraints
        if self._unit is not None:
            yield _Model(own, np.full(own.size, self._unit))
        balanced = balanced_units(own)
        for units in (balanced, np.ones(own.size))[: 1 + (balanced != 1).any()]:
            for size in magnitudes(own.rescaled(units).normalised()[0]):
                yield _Model(own, size * units)
        yield _Model(own, balanced * (self._unit or 1.0), "ipm")

    def _raise_if_proved(self, model: "_Model", status: str, costs: Array) -> None:
        if status == "kInfeasible":
            weights = self._audit.proof_of_emptiness(model.dual_ray())
            if weights is not None:
                empty = EmptySetError("the set is empty: its linear constraints are infeasible")
                raise with_certificate(empty, weights)
        if status == "kUnbounded":
            ray = self._audit.proof_of_unboundedness(model.primal_ray(), costs)
            if ray is not None:
                raise with_certificate(UnboundedError("the linear program is unbounded"), ray)

    def _refine(self, model: "_Model", costs: Array) -> Solution | None:
        """Magnify what is wrong with an answer until HiGHS sees it, as in iterative refinement."""
        zoom, emphasis, accepted = 1.0, 1.0, None
        for _ in range(_ZOOMS + 1):
            found = model.solution()
            primal, dual = self._audit.errors(found, costs, model.units * zoom)
            if max(primal, dual) <= _EXACT:
                return found
            if max(primal, dual) <= _ACCEPTED:
                accepted = found
            zoom *= 2.0**-20
            if dual > _EXACT:
                emphasis *= 2.0**12
            status = model.run(costs, found.x, zoom, emphasis)
            if accepted is None:
                self._raise_if_proved(model, status, costs)
            if status != "kOptimal":
                break
        return accepted


class _Model:
    """HiGHS's copy of the problem, in the variables (x − origin)/(zoom·units)."""

    def __init__(self, own: LinearConstraints, units: Array, method: str = "simplex") -> None:
        self._own, self.units = own, units
        scaled, self._factors = own.rescaled(units).normalised()
        self._sides = low, high = self._scale_sides(np.zeros(own.size), 1.0)
        bounds, sides = (low[: own.size], high[: own.size]), (low[own.size :], high[own.size :])
        self._highs = new_model(_OPTIONS | {"solver": method}, bounds, scaled.A, sides)

    def run(
        self, costs: Array, origin: Array | None = None, zoom: float = 1.0, emphasis: float = 1.0
    ) -> str:
        """Solve from the last basis, with the largest cost at `emphasis`. Gives HiGHS's status."""
        highs, size = self._highs, costs.size
        self._origin, self._zoom = np.zeros(size) if origin is None else origin, zoom
        sides = self._scale_sides(self._origin, zoom)
        changed = np.flatnonzero((sides != self._sides).any(axis=0)).astype(np.int32)
        columns = changed[changed < size]
        highs.changeColsBounds(columns.size, columns, *sides[:, columns])
        for index in changed[changed >= size].tolist():
            highs.changeRowBounds(index - size, *sides[:, index])
        self._sides, scaled = sides, costs * self.units
        self._cost_unit = power_of_two(largest(scaled) or 1.0) / emphasis
        highs.changeColsCost(size, np.arange(size, dtype=np.int32), scaled / self._cost_unit)
        status = run(highs)
        highs.setOptionValue("solver", "simplex")
        if status == "kTimeLimit":
            raise OutOfTime
        return status

    def solution(self) -> Solution:
        found, own = self._highs.getSolution(), self._own
        u = np.array(found.col_value)
        x = (self._origin + u * self._zoom * self.units).clip(own.lower, own.upper)
        low, high = self._sides[:, : own.size]
        x = np.where(u <= low, own.lower, np.where(u >= high, own.upper, x))
        return Solution(x, np.array(found.row_dual) * self._factors * self._cost_unit)

    def dual_ray(self) -> Array:
        """Weights on the rows, positive on a lower side. All zero if HiGHS has none."""
        _, exists, ray = self._highs.getDualRay()
        return _drop_noise(ray * exists) * self._factors

    def primal_ray(self) -> Array:
        _, exists, ray = self._highs.getPrimalRay()
        return _drop_noise(ray * exists) * self.units

    def _scale_sides(self, origin: Array, zoom: float) -> Array:
        """The lower and the upper sides of the variables, and then of the rows."""
        own = self._own
        bounds = (np.array([own.lower, own.upper]) - origin) / self.units
        rows = (np.array([own.row_lower, own.row_upper]) - own.A @ origin) * self._factors
        sides = np.hstack([bounds, rows]) / zoom
        sides[0, sides[0] < -_FAR], sides[1, sides[1] > _FAR] = -np.inf, np.inf
        sides[0], sides[1] = np.minimum(sides[0], _FAR), np.maximum(sides[1], -_FAR)
        return sides


def _drop_noise(ray: Array) -> Array:
    return np.where(np.abs(ray) > 1e-13 * largest(ray), ray, 0.0)


def extent(constraints: LinearConstraints, directions: Array) -> Array:
    """The least and the greatest value of each row of `directions` over the set; ±inf if none."""
    program = LinearProgram(constraints)

    def least(cost: Array) -> float:
        try:
            return float(cost @ program.solve(cost).x)
        except UnboundedError:
            return -np.inf

    return np.array([[least(d) for d in directions], [-least(-d) for d in directions]])


def recedes(constraints: LinearConstraints, moving: Mask) -> bool:
    """Whether the set has a direction of recession that is zero outside `moving`."""
    lower = np.where(moving & np.isinf(constraints.lower), -1.0, 0.0)
    upper = np.where(moving & np.isinf(constraints.upper), 1.0, 0.0)
    sides = (constraints.row_lower, constraints.row_upper)
    low, high = (np.where(np.isinf(side), side, 0.0) for side in sides)
    cone = LinearConstraints(constraints.A, low, high, lower, upper)
    return largest(extent(cone, np.eye(lower.size)[lower < upper])) > 0.5
