"""A block's subproblem with dense data, solved by the cheapest method that its structure allows."""

import numpy as np
from attrs import evolve

from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.subproblems.qp import QuadraticProgram
from quasiopt.framework.utils.arrays import Array, Indices, largest

_MODERATE = 160  # variables


class DenseSubproblem:
    """Minimises ½·uᵀ(β·I + τ·(CᵀC + T) + ρ·JᵀJ)·u + cost·u over a polyhedron.

    C is fixed and T is 1 on the tied entries. J changes at each step, and covers the first
    `width` entries. Rows of C with one entry join the diagonal, and an entry in no other row is
    just clipped. On a box, the rows that are left decide the method: none (a clip), a few
    (Newton's method on their multipliers) or many (a dense QP, as on any other polyhedron). Once
    Newton's method has been slow on a block of moderate size, the dense QP takes over.
    """

    def __init__(self, region: LinearConstraints, C: Array, tied: Indices, width: int) -> None:
        single = np.count_nonzero(C, axis=1) <= 1
        self._diagonal = (C[single] ** 2).sum(axis=0) + np.bincount(tied, minlength=region.size)
        coupled = (np.arange(region.size) < width) | C[~single].any(axis=0) | region.A.any(axis=0)
        self._bounds, self._coupled = (region.lower, region.upper), np.flatnonzero(coupled)
        self._region = evolve(
            region, A=region.A[:, coupled], lower=region.lower[coupled], upper=region.upper[coupled]
        )
        self._rows, self._boxed = C[np.ix_(~single, coupled)], not len(region.A)
        self._program: QuadraticProgram | None = None
        self._last = self._clipped(np.zeros(self._region.size))

    def solve(self, tau: float, rho: float, beta: float, J: Array, cost: Array) -> Array:
        diagonal, coupled = beta + tau * self._diagonal, self._coupled
        separable = self._boxed and not len(self._rows) and ((J != 0).sum(axis=1) <= 1).all()
        if separable:
            diagonal[: J.shape[1]] += rho * (J * J).sum(axis=0)
        point: Array = np.minimum(np.maximum(-cost / diagonal, self._bounds[0]), self._bounds[1])
        if coupled.size and not separable:
            point[coupled] = self._last = self._jointly(
                tau, rho, diagonal[coupled], J, cost[coupled]
            )
        return point

    def _jointly(self, tau: float, rho: float, diagonal: Array, J: Array, cost: Array) -> Array:
        size, width, rank = cost.size, J.shape[1], len(self._rows) + len(J)
        if (
            self._boxed
            and size > max(60, 1.5 * rank)
            and (self._program is None or size > _MODERATE)
        ):
            F = np.zeros((rank, size))
            F[: len(J), :width], F[len(J) :] = rho**0.5 * J, tau**0.5 * self._rows
            if (point := self._low_rank(diagonal, F, cost)) is not None:
                return point
        if self._program is None:
            self._program, self._gram = QuadraticProgram(self._region), self._rows.T @ self._rows
        hessian = tau * self._gram
        hessian[:width, :width] += rho * (J.T @ J)
        hessian.flat[:: size + 1] += diagonal
        return self._program.solve(cost, hessian).x

    def _clipped(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self._region.lower), self._region.upper)

    def _low_rank(self, diagonal: Array, F: Array, cost: Array) -> Array | None:
        """With w = F·u, the answer is u(w) = clip(−(cost + Fᵀw)/diagonal): solve w = F·u(w)."""
        w, lower, upper = F @ self._last, self._region.lower, self._region.upper
        for _ in range(50 if cost.size > _MODERATE else 12):
            raw = -(cost + w @ F) / diagonal
            side = 1 * (raw > upper) - (raw < lower)
            free = F[:, side == 0] if side.any() else F
            system = free / diagonal[side == 0] @ free.T + np.eye(w.size)
            step = np.linalg.solve(system, F @ self._clipped(raw) - w)
            move, t = -(step @ F) / diagonal, 1.0
            if (1 * (raw + move > upper) - (raw + move < lower) == side).all():
                return self._clipped(raw + move)  # the same piece of a piecewise linear equation
            while t > 1e-9 and step @ (w + t * step) > (step @ F) @ self._clipped(raw + t * move):
                t /= 2  # it was past the top of the concave dual
            w = w + t * step
            if largest(t * step) <= 1e-14 * largest(w):
                break
        return None
