"""Tests of what an LP solver reports. Each row and column is judged by its own terms."""

import numpy as np

from quasiopt.framework.subproblems.constraints import LinearConstraints, Solution
from quasiopt.framework.utils.arrays import EPSILON, Array, largest

# Entries of a solution that should be zero come back as rounding noise of the largest entry.
# A term counts as at least this share of that entry, so that the noise is no error.
_LEAST_SHARE = 1e-3
_WIDEST_UNIT = 16.0  # a variable's unit counts as at most this·max(|lower|, |upper|)
_CANCELLED = 1e-10  # a sum this small beside its terms is zero
_ROUNDED = 1e-14  # a sum this small is zero even beside a loose bound, such as 1e20


class Audit:
    """Judges answers against `constraints`, whose sides may change."""

    def __init__(self, constraints: LinearConstraints) -> None:
        self._own, self._absolute = constraints, abs(constraints.A)

    def errors(self, found: Solution, costs: Array, units: Array) -> tuple[float, float]:
        """The worst relative violation of a row, and of the sign of a multiplier."""
        own, x, multipliers = self._own, found.x, found.duals
        # A tiny entry of A can give a variable a huge unit, which would hide the others' costs.
        farthest = np.maximum(np.abs(own.lower), np.abs(own.upper))
        units = np.where(farthest > 0, np.minimum(units, _WIDEST_UNIT * farthest), units)
        sizes = np.abs(x) + _LEAST_SHARE * units * min(largest(x / units), 1.0)
        row_sizes, levels = self._absolute @ sizes, own.A @ x
        above, below = levels - own.row_lower, own.row_upper - levels
        primal = _worst(-np.minimum(above, below), row_sizes)

        reduced = costs - multipliers @ own.A
        column_sizes = np.abs(costs) + np.abs(multipliers) @ self._absolute
        steepest = largest(column_sizes * units)
        if not steepest:
            return primal, 0.0
        column_sizes += _LEAST_SHARE * steepest / units
        rates = np.abs(np.concatenate([reduced, multipliers]))
        shares = rates * np.concatenate([1 / column_sizes, self._absolute @ units / steepest])
        column_room = np.where(reduced > 0, x - own.lower, own.upper - x)
        room = np.concatenate([column_room, np.where(multipliers > 0, above, below)])
        # A multiplier on something that is off its side is harmless if it is tiny, or the room is.
        idle = (rates > 0) & (room > 0)
        with np.errstate(divide="ignore", over="ignore"):
            losses = rates[idle] * room[idle] / (column_sizes @ sizes)
        return primal, largest(np.minimum(shares[idle], losses))

    def proof_of_emptiness(self, weights: Array) -> Array | None:
        """Farkas: the weights, if the sides force weights·A·x above all that the bounds allow."""
        own = self._own
        if not weights.any():  # HiGHS gives no ray for a row of zeros
            blank = self._absolute @ np.ones(own.size) == 0
            weights = blank * (1.0 * (own.row_lower > 0) - (own.row_upper < 0))
        sides = np.where(weights > 0, own.row_lower, own.row_upper)
        weights = np.where(np.isfinite(sides), weights, 0.0)
        total, gross = weights @ own.A, np.abs(weights) @ self._absolute
        ends = np.where(total > 0, own.upper, own.lower)
        counted = np.abs(total) > np.where(np.isfinite(ends), _ROUNDED, _CANCELLED) * gross
        used = weights != 0
        terms = np.concatenate([weights[used] * sides[used], -total[counted] * ends[counted]])
        return weights if terms.sum() > 16 * EPSILON * np.abs(terms).sum() else None

    def proof_of_unboundedness(self, ray: Array, costs: Array) -> Array | None:
        """The ray, if the cost falls along it and it meets no side."""
        own = self._own
        if not ray.any():  # nor for a variable that is in no row
            ray = -np.sign(costs) * (np.ones(own.row_lower.size) @ self._absolute == 0)
        ray = np.where(np.isinf(np.where(ray > 0, own.upper, own.lower)), ray, 0.0)
        rates, noise = own.A @ ray, _CANCELLED * (self._absolute @ np.abs(ray))
        blocked = np.isfinite(np.where(rates > 0, own.row_upper, own.row_lower))
        falls = costs @ ray < -_CANCELLED * (np.abs(costs) @ np.abs(ray))
        return ray if falls and not (blocked & (np.abs(rates) > noise)).any() else None


def _worst(errors: Array, sizes: Array) -> float:
    wrong = errors > 0
    with np.errstate(divide="ignore"):
        return largest(errors[wrong] / sizes[wrong])
