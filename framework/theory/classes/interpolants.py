"""Real functions and sets that pass through the points of a worst case.

Each is a member of its class whatever its data. So the error of a run on it is a true lower bound
on the worst case, however roughly the points were computed. Point 0 is the solution, at the origin.
"""

from abc import abstractmethod
from typing import Self

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle, Wrapper
from quasiopt.framework.sets.base import Projector, as_point
from quasiopt.framework.subproblems.simplex_qp import simplex_weights
from quasiopt.framework.utils.arrays import (
    Array,
    Mask,
    Step,
    as_real,
    largest,
    norm,
    squared_norm,
    unit,
)

# In a worst case many pieces tie. Those within this share of the size of their terms count as
# tied, which is a little more than the error of the semidefinite program's solution.
_TIE = 1e-7
_SAME_POINT = 1e-4  # within this distance a real run is at a point of the worst case
_LITTLE = 1e-10  # far less than a tie
_FLAT = 1e-5  # a direction in which the points spread less, relatively, shows no curvature


def _nearest(points: Array, x: Array, allowed: Mask) -> int:
    return int(np.where(allowed, np.linalg.norm(points - x, axis=1), np.inf).argmin())


class Term(Oracle, Projector):
    """A function that a method may use through its gradient or through its prox."""

    @abstractmethod
    @override
    def prox(self, x: Array, step: Step) -> Array: ...

    @override
    def project(self, x: Array) -> Array:
        return np.array(x, np.float64)

    @override
    def penalty(self, x: Array) -> float:
        return self.value_at(x)


@frozen(eq=False)
class Penalty(Projector):
    """A `Term` as a problem's `feasible_set`, which no method can mistake for its oracle."""

    _term: Term

    @override
    def project(self, x: Array) -> Array:
        return self._term.project(x)

    @override
    def prox(self, x: Array, step: Step) -> Array:
        return self._term.prox(x, step)

    @override
    def penalty(self, x: Array) -> float:
        return self._term.penalty(x)


@frozen(eq=False)
class LargestPiece(Term):
    """max_i (slopes_i·x + constants_i). Of tied pieces, the one whose point is nearest answers."""

    points: Array
    slopes: Array
    constants: Array

    @classmethod
    def through(cls, x: Array, g: Array, f: Array, lipschitz: float | None) -> Self:
        constants = np.minimum(f - np.vecdot(g, x), 0.0)  # so that the value at the origin is 0
        excess = 1.0 if lipschitz is None else max(np.linalg.norm(g, axis=1).max() / lipschitz, 1)
        return cls(x, g / excess, constants / excess)

    @override
    def query(self, x: Array) -> Answer:
        x = as_real(x)
        values = self.slopes @ x + self.constants
        size = largest(self.slopes) * largest(x) + largest(self.constants)
        tied = values >= values.max() - _TIE * size
        return Answer(float(values.max()), self.slopes[_nearest(self.points, x, tied)])

    @override
    def prox(self, x: Array, step: Step) -> Array:
        x, step = as_real(x), float(step)
        weights = simplex_weights(self.slopes, -(self.slopes @ x + self.constants) / step)
        return np.asarray(x - step * weights @ self.slopes)


@frozen(eq=False)
class BelowParabola(Term):
    """Affine pieces below L/2·‖x‖², with a little of that added, so that only 0 is a minimiser."""

    pieces: LargestPiece
    curvature: float

    @classmethod
    def through(cls, x: Array, g: Array, f: Array, L: float) -> Self:
        constants = np.minimum(f - np.vecdot(g, x), -np.vecdot(g, g) / (2 * L))
        return cls(LargestPiece(x, (1 - _LITTLE) * g, (1 - _LITTLE) * constants), _LITTLE * L)

    @override
    def query(self, x: Array) -> Answer:
        answer, x = self.pieces.query(x), as_real(x)
        value = answer.value + self.curvature / 2 * squared_norm(x)
        return Answer(value, answer.direction + self.curvature * x)

    @override
    def prox(self, x: Array, step: Step) -> Array:
        shrinking = 1 + float(step) * self.curvature
        return self.pieces.prox(as_real(x) / shrinking, float(step) / shrinking)


@frozen(eq=False)
class Envelope(Term):
    """μ/2·‖x‖² + the least (L − μ)/2·‖x − λ·centers‖² + λ·floors over the weights λ of a simplex.

    Its curvature lies between μ, which may be negative, and L.
    """

    centers: Array
    floors: Array
    mu: float
    L: float

    @classmethod
    def through(cls, x: Array, g: Array, f: Array, mu: float, L: float) -> Self:
        slopes = g - mu * x
        floors = f - mu / 2 * np.vecdot(x, x) - np.vecdot(slopes, slopes) / (2 * (L - mu))
        if mu >= 0 and not g[0].any():
            floors = floors.clip(0)  # so that the origin is a minimiser exactly
        return cls(x - slopes / (L - mu), floors, mu, L)

    @override
    def query(self, x: Array) -> Answer:
        x = as_real(x)
        curvature, offsets = self.L - self.mu, x - self.centers
        weights = simplex_weights(offsets, self.floors / curvature)
        pull = weights @ offsets
        value = curvature / 2 * squared_norm(pull) + float(weights @ self.floors)
        return Answer(value + self.mu / 2 * squared_norm(x), curvature * pull + self.mu * x)

    @override
    def prox(self, x: Array, step: Step) -> Array:
        x, step = as_real(x), float(step)
        # For a given center c the prox is linear in c. What is left is a QP in the weights.
        curvature = self.L - self.mu
        reduced = curvature * (1 + step * self.mu) / (1 + step * self.L)
        weights = simplex_weights(x / (1 + step * self.mu) - self.centers, self.floors / reduced)
        return np.asarray((x + step * curvature * weights @ self.centers) / (1 + step * self.L))


@frozen(eq=False)
class QuadraticFunction(Term):
    """slope·x + x·hessian·x/2."""

    slope: Array
    hessian: Array

    @classmethod
    def through(cls, x: Array, g: Array, mu: float, L: float) -> Self:
        """With the spectrum mapped to [−1, 1], the Hessian is a symmetric contraction.

        The points give its columns [A; B] on their span. The block −B·A·(I − A²)⁺·Bᵀ completes it
        to a contraction (Davis, Kahan and Weinberger, 1982).
        """
        middle, half = (L + mu) / 2, (L - mu) / 2
        left, spread, axes = np.linalg.svd(x)
        rank = int(np.sum(spread > _FLAT * spread[0]))
        changes = (g - g[0] - middle * x) / half
        columns = axes @ changes.T @ left[:, :rank] / spread[:rank]
        A, B = (columns[:rank] + columns[:rank].T) / 2, columns[rank:]
        sizes, vectors = np.linalg.eigh(A)
        room = 1 - sizes**2
        factors = np.divide(sizes, room, out=np.zeros(rank), where=room > _FLAT)
        corner = -(B @ vectors * factors) @ (B @ vectors).T
        sizes, vectors = np.linalg.eigh(axes.T @ np.block([[A, B.T], [B, corner]]) @ axes)
        return cls(g[0], (vectors * (middle + half * sizes.clip(-1, 1))) @ vectors.T)

    @override
    def query(self, x: Array) -> Answer:
        x = as_real(x)
        pull = self.hessian @ x
        return Answer(float((self.slope + pull / 2) @ x), self.slope + pull)

    @override
    def prox(self, x: Array, step: Step) -> Array:
        x, step = as_real(x), float(step)
        return np.linalg.solve(np.eye(x.size) + step * self.hessian, x - step * self.slope)


@frozen(eq=False)
class CappedDistance(Oracle):
    """min(‖x‖, level). Any unit g with ⟨g, x⟩ ≥ f(x) − ε is an ε-quasi-subgradient of it."""

    points: Array
    directions: Array
    level: float
    error: float

    @classmethod
    def through(cls, x: Array, g: Array, f: Array, epsilon: float) -> Self:
        directions = g / np.linalg.norm(g, axis=1, keepdims=True)
        # A little lower, so that rounding in the run does not take the directions' validity.
        return cls(x, directions, max(float(f.min()), epsilon, _TIE) * (1 - 2 * _TIE), epsilon)

    @override
    def query(self, x: Array) -> Answer:
        x = as_real(x)
        value = min(norm(x), self.level)
        is_valid = (self.directions @ x >= value - self.error) | (value <= self.error)
        if not is_valid.any():
            return Answer(value, np.asarray(unit(x)))
        return Answer(value, self.directions[_nearest(self.points, x, is_valid)])

    @property
    @override
    def epsilon(self) -> float:
        return self.error


@frozen(eq=False)
class ConvexHull(Projector):
    """The hull of `points`. Where a cost ties, the point whose normal opposes it is chosen."""

    points: Array
    normals: Array

    @override
    def project(self, x: Array) -> Array:
        weights = simplex_weights(self.points - as_real(x), np.zeros(len(self.points)))
        return np.asarray(weights @ self.points)

    @override
    def minimize_linear(self, cost: ArrayLike) -> Array:
        gradient = as_point(cost)
        values = self.points @ gradient
        tied = values <= values.min() + _SAME_POINT * norm(gradient) * largest(self.points)
        is_vertex = tied & self.normals.any(axis=1)
        is_vertex[0] &= not is_vertex[1:].any()  # no method is handed the solution in a worst case
        chosen = _nearest(-self.normals, gradient, is_vertex if is_vertex.any() else tied)
        return np.array(self.points[chosen])

    @override
    def bounds(self, dim: int) -> tuple[Array, Array]:
        return self.points.min(axis=0), self.points.max(axis=0)


@frozen(eq=False)
class WithNoise(Wrapper):
    """Adds the noise of the nearest of `points`, cut to the length bound + share·‖gradient‖."""

    oracle: Oracle
    points: Array
    noises: Array
    bound: float
    share: float

    @override
    def query(self, x: Array) -> Answer:
        x = as_real(x)
        answer = self.oracle.query(x)
        noise = self.noises[_nearest(self.points, x, np.ones(len(self.points), bool))]
        allowed = self.bound + self.share * norm(answer.direction)
        if norm(noise) > allowed:
            noise = noise * (allowed / norm(noise))
        return evolve(answer, noise=noise)

    @property
    @override
    def noise_bound(self) -> float:
        return np.inf if self.share else self.bound
