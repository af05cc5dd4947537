"""Measures of an ADMM iterate: how stationary it is, and how well conditioned its subproblems."""

import math

import numpy as np
from attrs import frozen

from quasiopt.algorithms.admm.block import term_at
from quasiopt.algorithms.admm.state import ADMMState
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import Array, largest, norm
from quasiopt.problems.quadratic.equations import Equations


@frozen
class Stationarity:
    """The residuals of the first-order conditions, with ν = τ·q as the multiplier of q = 0.

    Attributes:
        x: dist(−∇ₓL, normal cone of X).
        y: The same for y.
        z: ‖ν + μ‖.
        products: ‖z − xᵀM·y‖.
        rows: ‖q‖.
    """

    x: float
    y: float
    z: float
    products: float
    rows: float

    @property
    def penalised(self) -> float:
        """0 exactly at a stationary point of the penalty problem."""
        return math.hypot(self.x, self.y, self.z, self.products)

    @property
    def original(self) -> float:
        """0 exactly at a stationary point of the program itself."""
        return math.hypot(self.penalised, self.rows)


def stationarity(
    own: Equations, state: ADMMState, rho: float = 0.0, term: Oracle | None = None
) -> Stationarity:
    """The residuals of the Lagrangian; with `rho`, of the augmented Lagrangian."""
    rows, gap = state.z.size, state.z - state.products
    nu, mu = state.penalties.tau * (state.q + state.shift), state.mu + rho * gap

    extra = (0.0, 0.0) if term is None else term_at(own, term, state.x, state.y)[1]

    def residual(block: int, point: Array, forms: Array) -> float:
        gradient = own.gradient(block, forms, nu, mu) + extra[block]
        if not gradient.any():
            return 0.0
        if own.sets[block] is None:
            return norm(_onto_tangent_cone((own.X, own.Y)[block], point, -gradient))
        step = 1e-6 * (norm(point) or 1.0) / norm(gradient)  # a short step's limit is the same
        return norm(own.region(block).project(point - step * gradient) - point) / step

    return Stationarity(
        residual(0, state.x, own.left(state.y)),
        residual(1, state.y, own.right(state.x)),
        norm(nu[:rows] + mu),
        norm(gap),
        norm(state.q),
    )


def _onto_tangent_cone(region: LinearConstraints, point: Array, direction: Array) -> Array:
    region, _ = region.normalised()
    rows, near = region.A @ point, 1e-9 * max(1.0, largest(point))
    cone = LinearConstraints(
        region.A,
        np.where(rows - region.row_lower <= near, 0, -np.inf),
        np.where(region.row_upper - rows <= near, 0, np.inf),
        np.where(point - region.lower <= near, 0, -np.inf),
        np.where(region.upper - point <= near, 0, np.inf),
    )
    return polyhedron_of(cone).project(direction)


def condition_bounds(own: Equations, state: ADMMState) -> tuple[float, float]:
    """Weyl's inequality, applied to the Hessian of each subproblem."""
    tau, rho, beta = state.penalties.tau, state.penalties.rho, state.penalties.beta

    def bound(block: int, A: Array, M: Array) -> float:
        size = A.shape[1]
        rows = np.vstack([A[1:], np.eye(size)[own.ties[block]]])
        least, most = tau * _spectrum(rows, size) + rho * _spectrum(M[1:], size) + beta
        return float(most / least)

    return bound(0, own.C, own.left(state.y)), bound(1, own.D, own.right(state.x))


def _spectrum(rows: Array, size: int) -> Array:
    """The extreme eigenvalues of rowsᵀ·rows, padded with zeros to `size`."""
    squares = np.linalg.svd(rows, compute_uv=False) ** 2 if rows.size else np.zeros(1)
    return np.array([squares[-1] if min(rows.shape) == size else 0.0, squares[0]])
