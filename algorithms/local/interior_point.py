"""Mehrotra's primal-dual interior-point method, for the largest of several ratios on a polyhedron:

    minimise t   subject to  N_k(x) − t·D_k(x) ≤ 0,  G·x ≤ g,  E·x = e,  and bounds on x.

Write all the inequalities as c(x, t) + s = 0, with slacks s > 0 and multipliers z > 0. Each step
solves Newton's equations for the KKT conditions twice, first with the target s·z = 0 and then with
a target that this prediction suggests (Nocedal and Wright, section 14.2).

The product t·D makes the problem nonconvex, so there are two departures. Newton's equations leave
out its cross derivative, which keeps them definite. And after each step the level t and the
multipliers are corrected for what was left out. There is no convergence proof: the answer is judged
by the bound that its multipliers give.
"""

import math
from typing import NamedTuple

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.algorithms.local.normal_equations import NormalEquations
from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import EPSILON, Array
from quasiopt.problems.nonlinear.feasible_set import finite_bounds, standard_form
from quasiopt.problems.nonlinear.fractions import Aggregate, StockFractions, Tangents

_INSIDE = 0.1  # a variable starts at least this·(its scale) from its bounds
_RETREATS, _RETREAT = 40, 4  # while some D_k ≤ 0, that distance is divided by 4, up to 40 times
_TO_BOUNDARY = 0.995  # the share of the way to a boundary that a step may go
_LEAST_CENTRING = 1e-4  # Mehrotra's σ is at least this, since the product t·D is not linear
_SHORTEST = 1e-6  # a shorter step makes no progress
_KEPT_SLACK = 0.1  # the share of its planned slack that a curved ratio must keep
_CLOSED = 1e-11  # it ends once the duality gap is at most this·|t|
_NEGLIGIBLE = 1e-8  # x_j is put on its bound if that changes no ratio by more than this·|t|


@frozen(eq=False)
class InteriorState(State):
    """An iterate, whose `value` is the level t. It need not be feasible.

    Attributes:
        slacks, multipliers: s and z: for the ratios, then for G·x ≤ g, and then for the bounds.
        equation_multipliers: Those of E·x = e.
    """

    slacks: Array
    multipliers: Array
    equation_multipliers: Array


class LinearPart:
    """G·x ≤ g, E·x = e and the bounds of the variables that are not fixed.

    N ≤ t·D can also hold with both negative, so the last rows of G keep the denominators positive.
    The first `own_count` are the set's own.
    """

    def __init__(self, linear: LinearConstraints, fractions: StockFractions, x0: Array) -> None:
        self.lower, self.upper = np.maximum(linear.lower, fractions.floor), linear.upper
        G, g, self.E, self.e = standard_form(linear)
        D, d = self._doubtful_denominators(fractions.tangents(x0), x0)
        self.G, self.g, self.own_count = np.vstack([G, -D]), np.append(g, d), g.size
        self.is_fixed = is_fixed = self.lower >= self.upper
        self.bounds = finite_bounds(
            np.where(is_fixed, -np.inf, self.lower), np.where(is_fixed, np.inf, self.upper)
        )

    def _doubtful_denominators(self, tangents: Tangents, x: Array) -> tuple[Array, Array]:
        """One copy of each D·x + d that the bounds do not keep from being negative."""
        D = tangents.denominator_gradients
        d = tangents.denominators - D @ x
        lowest_corners = np.where(D > 0, self.lower, np.where(D < 0, self.upper, 0.0))
        doubtful = np.flatnonzero(~(np.vecdot(D, lowest_corners) + d >= 0))
        if doubtful.size:
            # Equal rows are found by their values at one generic point, (cos 0, cos 1, ...).
            values = np.vecdot(D[doubtful], np.cos(np.arange(x.size))) + d[doubtful]
            doubtful = doubtful[np.unique(values, return_index=True)[1]]
        return D[doubtful], d[doubtful]

    def slack(self, x: Array) -> Array:
        return np.concatenate([self.g - self.G @ x, self.bounds.slack(x)])


class _Direction(NamedTuple):
    """A change in (x, t), in the slacks, and in both kinds of multiplier."""

    move: Array
    ds: Array
    dz: Array
    dy: Array


class _NewtonEquations:
    """With the Jacobian J of c, and ds and dz eliminated, the matrix is H + Jᵀ·diag(z/s)·J."""

    def __init__(
        self, fractions: StockFractions, linear: LinearPart, state: InteriorState, at: Tangents
    ) -> None:
        x, t, s, z = state.x, state.value, state.slacks, state.multipliers
        self._state, self._bounds = state, linear.bounds
        size, ratios = x.size, at.numerators.size
        # J holds the ratios' rows and G's. Those of the bounds only add to the diagonal.
        self._J = J = np.zeros((ratios + linear.g.size, size + 1))
        np.multiply(at.denominator_gradients, -t, out=J[:ratios, :size])
        J[:ratios, :size] += at.numerator_gradients
        J[:ratios, size], J[ratios:, :size] = -at.denominators, linear.G
        weights = z / s
        weighted = J * np.sqrt(weights[: len(J), None])
        matrix = weighted.T @ weighted
        # This stride walks the diagonal of a matrix of order size + 1.
        matrix.flat[:: size + 2] += np.bincount(self._bounds.variables, weights[len(J) :], size + 1)
        if (hessian := fractions.curvature(x, z[:ratios])) is not None:
            matrix[:size, :size] += hessian

        E = np.column_stack([linear.E, np.zeros(linear.e.size)])
        self._equations = NormalEquations(matrix, E, np.append(linear.is_fixed, False))
        self._residual = s - np.concatenate(
            [t * at.denominators - at.numerators, linear.slack(x)]
        )  # c + s
        self._equation_residual = linear.e - linear.E @ x
        self._gradient = np.append(state.equation_multipliers @ linear.E, 1.0)  # of t + y·E·x

    def solve(self, change: Array) -> _Direction:
        """The direction along which s·z changes by so much, to first order."""
        s, z, J, bounds = self._state.slacks, self._state.multipliers, self._J, self._bounds
        # z + dz, apart from the term (z/s)·J·move, which the matrix holds.
        forces = z + (change + z * self._residual) / s
        of_bounds = np.bincount(bounds.variables, bounds.signs * forces[len(J) :], J.shape[1])
        gradient = self._gradient + forces[: len(J)] @ J + of_bounds
        move, dy = self._equations.solve(-gradient, self._equation_residual)
        ds = -self._residual - np.concatenate([J @ move, bounds.signs * move[bounds.variables]])
        return _Direction(move, ds, (change - z * ds) / s, dy)


@frozen(eq=False)
class InteriorPoint(Stage[InteriorState]):
    """See the module. Like Newton's method, its steps are affine invariant."""

    fractions: StockFractions
    linear: LinearPart

    @override
    def start(self, x0: Array, scales: Array) -> InteriorState:
        """On the central path of a problem whose constraints are shifted to hold at x0."""
        linear, own = self.linear, self.linear.own_count
        inset = _INSIDE * np.minimum(scales, linear.upper - linear.lower)
        for _ in range(_RETREATS):
            x = x0.clip(linear.lower + inset, linear.upper - inset)
            numerators, denominators = self.fractions.parts(x)
            if denominators.min() > 0:
                break
            inset = inset / _RETREAT
        ratios = numerators / denominators
        highest = float(ratios.max())
        # t starts above every ratio, by their size or their spread, so that no slack is small.
        level = highest + (max(abs(highest), highest - float(np.median(ratios))) or 1.0)
        slack = linear.slack(x)
        # A row of G that x violates or nearly meets gets the slack of a move by _INSIDE·scales.
        slack[:own] = np.maximum(slack[:own], np.abs(linear.G[:own]) @ (_INSIDE * scales) + 1e-100)
        slacks = np.concatenate([denominators * (level - ratios), slack])
        # Every s·z is the same, and Σ z_k·D_k = 1, which is the KKT condition in t.
        multipliers = 1 / slacks / float(denominators @ (1 / slacks[: numerators.size]))
        return InteriorState(0, x, level, slacks, multipliers, np.zeros(linear.e.size))

    @override
    def advance(self, state: InteriorState) -> InteriorState:
        s, z, tangents = state.slacks, state.multipliers, self.fractions.tangents(state.x)
        gap = float(s @ z)
        # The size of the numerators' terms, whose rounding limits how far the gap can close.
        terms = (
            z[: tangents.numerators.size] @ np.abs(tangents.numerator_gradients) @ np.abs(state.x)
        )
        if not _CLOSED * abs(state.value) + EPSILON * terms < gap < math.inf:
            raise Halt(Status.FINISHED, "the duality gap has closed, or broken down")
        newton = _NewtonEquations(self.fractions, self.linear, state, tangents)

        _, ds, dz, _ = newton.solve(-s * z)
        predicted_gap = (s + _longest_step(s, ds) * ds) @ (z + _longest_step(z, dz) * dz)
        centring = max(float(predicted_gap / gap) ** 3, _LEAST_CENTRING)
        move, ds, dz, dy = newton.solve(centring * gap / s.size - s * z - ds * dz)

        # Looking beyond 1 allows a full step where the boundary is well past it.
        primal = min(_TO_BOUNDARY * _longest_step(s, ds, at_most=2.0), 1.0)
        dual = min(_TO_BOUNDARY * _longest_step(z, dz, at_most=2.0), 1.0)
        if not max(primal, dual) > _SHORTEST or not math.isfinite(move.sum()):
            raise Halt(Status.STALLED, "the steps have become too short")
        return self._take(state, _Direction(primal * move, primal * ds, dual * dz, dual * dy))

    def _take(self, state: InteriorState, step: _Direction) -> InteriorState:
        """Take the step, and correct for what Newton's equations left out.

        The level rises until every ratio has a share of the slack that was planned for it. The
        multipliers are scaled so that Σ z_k·D_k = 1, which is the KKT condition in t.
        """
        x, level = state.x + step.move[:-1], state.value + float(step.move[-1])
        slacks, multipliers = state.slacks + step.ds, state.multipliers + step.dz
        numerators, denominators = self.fractions.parts(x)
        least = _KEPT_SLACK * slacks[: numerators.size]
        level = max(float(((least + numerators) / denominators).max()), level)
        slacks[: numerators.size] = np.maximum(level * denominators - numerators, least)
        total = float(multipliers[: numerators.size] @ denominators)
        of_equations = (state.equation_multipliers + step.dy) / total
        return InteriorState(state.k + 1, x, level, slacks, multipliers / total, of_equations)

    def snap_to_bounds(self, state: InteriorState) -> Array:
        """x, put exactly on each bound whose slack makes no difference to any ratio."""
        linear, bounds, x = self.linear, self.linear.bounds, state.x.copy()
        derivatives = np.abs(self.fractions.jacobian(x, self.fractions.values(x))).max(axis=0)
        slacks = state.slacks[state.slacks.size - bounds.variables.size :]
        is_on = slacks * derivatives[bounds.variables] < _NEGLIGIBLE * abs(state.value)
        x[bounds.variables[is_on]] = bounds.values[is_on]
        if linear.e.size:  # the variables that stay free make up for it, each by its slack
            shares = np.minimum(np.minimum(x - linear.lower, linear.upper - x), np.abs(x))
            x += shares * np.linalg.lstsq(linear.E * shares, linear.e - linear.E @ x)[0]
        return x

    def aggregate(self, state: InteriorState) -> Aggregate:
        """The ratios and the linear constraints, each weighted by its multiplier."""
        linear, x, y = self.linear, state.x, state.equation_multipliers
        tangents = self.fractions.tangents(x)
        weights, z, _ = np.split(
            state.multipliers, np.cumsum([tangents.numerators.size, linear.g.size])
        )
        one_ratio = Tangents(*(weights[None] @ part for part in tangents))
        slack = z @ (linear.g - linear.G @ x) + y @ (linear.e - linear.E @ x)
        return Aggregate(x, one_ratio, z @ linear.G + y @ linear.E, float(slack))


def _longest_step(values: Array, changes: Array, at_most: float = 1.0) -> float:
    """The largest α ≤ `at_most` with values + α·changes ≥ 0."""
    return 1 / max(-float((changes / values).min()), 1 / at_most)
