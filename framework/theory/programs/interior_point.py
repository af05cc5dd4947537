"""A primal-dual interior-point method for semidefinite programs whose conditions have low rank.

The primal maximises ⟨C, G⟩ + c·f, where G ⪰ 0 and each slack s = A(G) + N·f + b is not negative, or
is zero for an equation. The dual minimises b·y over the weights y, where Nᵀ·y + c = 0 and
S = −C − Aᵀ(y) ⪰ 0. It uses the scaling of Nesterov and Todd, in which G and S are the same diagonal
matrix Λ, and Mehrotra's predictor and corrector (Vandenberghe, 2010).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen
from typing_extensions import override

from quasiopt.framework.engine import Stage, until_finished
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.theory.programs.factored import Affine, Functions
from quasiopt.framework.utils.arrays import Array, keep_heap_for, largest
from quasiopt.framework.utils.linear_algebra import independent_rows

_RIDGES = (1e-15, 1e-13, 1e-11, 1e-8)  # added in turn to a unit diagonal, until it can be factored
_REFINEMENTS = 20  # steps of conjugate gradients; most Newton steps need none
_INEXACTNESS = 1e-3  # a Newton step may leave a residual that is worth this times the duality gap
_MOST_ITERATIONS = 150  # most programs need 20, and a bound of 1e-30 needs 80
_NEAR, _NEAR_ZERO = 1e-3, 1e-10  # the relative or absolute error of a nearly solved program
_PATIENCE = 3  # iterates without a gain, after which rounding is taken to have ended the progress
_LEAST_SHARE, _MOST_SHARE = 0.9, 0.99  # of the way to the boundary, for a short and a full step


@frozen(eq=False)
class Iterate(State):
    """Its `x` is the weights y, and its `value` the dual's value.

    Attributes:
        transform: R, with G = R·Λ·Rᵀ and Rᵀ·S·R = Λ.
        eigenvalues: The diagonal of Λ.
        slacks: s. It is 0 for an equation.
        numbers: f.
        dual_error: The duality gap, and what the dual's residuals could change the value by.
        error: The same with the primal's residuals too, which rounding spoils sooner.
        is_dual_feasible: Whether a full step has removed the dual's residuals.
    """

    transform: Array
    eigenvalues: Array
    slacks: Array
    numbers: Array
    dual_error: float = math.inf
    error: float = math.inf
    is_dual_feasible: bool = False

    @property
    def factor(self) -> Array:
        """F, with G = F·Fᵀ."""
        return np.asarray(self.transform * np.sqrt(self.eigenvalues))

    @property
    def relative_error(self) -> float:
        return self.error / abs(self.value) if self.value else math.inf

    @property
    def is_nearly_solved(self) -> bool:
        return self.error <= max(_NEAR * abs(self.value), _NEAR_ZERO)

    @property
    def gap(self) -> float:
        return float(self.eigenvalues @ self.eigenvalues + self.slacks @ self.x)


def iterates(conditions: Functions, objective: Affine, least_gap: float = 0.0) -> Iterator[Iterate]:
    """The iterates of `InteriorPoint`, with linearly dependent scalar unknowns fixed at 0."""
    columns = np.vstack([conditions.numbers.toarray(), objective.numbers])
    kept = independent_rows(np.transpose(np.linalg.qr(columns, "r")))
    method = InteriorPoint(
        evolve(conditions, numbers=conditions.numbers[:, kept]),
        evolve(objective, numbers=objective.numbers[kept]),
        least_gap,
    )
    for state in until_finished(method, _MOST_ITERATIONS):
        numbers = np.zeros(objective.numbers.size)
        numbers[kept] = state.numbers
        yield evolve(state, numbers=numbers)


def most_accurate(states: Iterator[Iterate], accuracy: float) -> Iterator[Iterate]:
    """After each state, the best so far, until it has this relative error or stops improving.

    Before any is nearly solved the latest counts, since the error may have to rise at first. The
    best takes its `value` and `dual_error` from a later iterate, if that has a better dual.
    """
    best = None
    for state in states:
        if best is None or not best.is_nearly_solved or state.error < best.error:
            best = state
        elif state.dual_error < best.dual_error:
            best = evolve(best, value=state.value, dual_error=state.dual_error)
        yield best
        if best.relative_error <= accuracy or state.k >= best.k + _PATIENCE:
            return


class _Step(NamedTuple):
    gram: Array
    dual_matrix: Array
    slacks: Array
    weights: Array
    numbers: Array


class InteriorPoint(Stage[Iterate]):
    """See the top of this file. It stalls when rounding leaves it no step.

    The duality gap is not brought below `least_gap`, so that the iterates then approach that point
    of the central path.
    """

    def __init__(self, conditions: Functions, objective: Affine, least_gap: float = 0.0):
        self.conditions, self.objective, self.least_gap = conditions, objective, least_gap
        self.left = conditions.left @ conditions.vectors
        self.right = conditions.right @ conditions.vectors
        self.products, self.products_T = conditions.products, conditions.products.T.tocsr()
        self.linear = conditions.numbers.toarray()
        self.is_signed = ~conditions.is_equation
        self._system: _NewtonSystem | None = None

    @override
    def start(self) -> Iterate:
        """G = I, each slack has the size of its terms, and S has the size of the objective."""
        keep_heap_for(np.empty((len(self.left),) * 2))
        lengths = np.linalg.norm(self.left, axis=1) * np.linalg.norm(self.right, axis=1)
        sizes = abs(self.products) @ lengths + np.abs(self.linear).sum(axis=1)
        sizes += np.abs(self.conditions.constants)
        sizes[sizes == 0] = 1.0
        unit = max(largest(self.objective.matrix), largest(self.objective.numbers)) or 1.0
        count = len(self.objective.matrix)
        first = Iterate(
            k=0,
            x=self.is_signed * unit / sizes,
            value=math.nan,
            transform=np.eye(count) / unit**0.25,
            eigenvalues=np.full(count, unit**0.5),
            slacks=self.is_signed * sizes,
            numbers=np.zeros(self.linear.shape[1]),
        )
        return self._measured(first)

    @override
    def advance(self, state: Iterate) -> Iterate:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return self._measured(self._stepped(state))
        except (np.linalg.LinAlgError, FloatingPointError):
            raise Halt(Status.STALLED, "rounding leaves no Newton step") from None

    def _measured(self, state: Iterate) -> Iterate:
        self._system = system = _NewtonSystem(self, state)
        value = float(self.conditions.constants @ state.x) + self.objective.constant
        return evolve(state, value=value, dual_error=system.dual_error, error=system.error)

    def _stepped(self, state: Iterate) -> Iterate:
        system, sizes, s, y = self._system, state.eigenvalues, state.slacks, state.x
        assert system is not None
        system.factorise()
        matrix, products = np.diag(sizes**2), s * y  # G·S and s·y, which should be the target
        reach, gap = 1.0, self.least_gap
        if state.gap > 2 * self.least_gap:
            predictor = system.solve(-np.diag(sizes), -products, refinements=0)
            reach = min(*self._lengths(state, predictor), 1.0)
            gap = max((1 - reach) ** 2 * state.gap, self.least_gap)
            matrix += predictor.gram @ predictor.dual_matrix
            products += predictor.slacks * predictor.weights
        target = gap / (sizes.size + self.is_signed.sum())
        centring = 2 * target * np.eye(sizes.size) - matrix - matrix.T
        step = system.solve(centring / np.add.outer(sizes, sizes), target - products)
        lengths = self._lengths(state, step)
        share = _LEAST_SHARE + (_MOST_SHARE - _LEAST_SHARE) * min(*lengths, reach)
        primal, dual = (min(share * length, 1.0) for length in lengths)
        # With G = L₁·L₁ᵀ, S = L₂·L₂ᵀ and L₂ᵀ·L₁ = U·Λ·Vᵀ, the next scaling is L₁·V·Λ^(−1/2).
        L1 = np.linalg.cholesky(np.diag(sizes) + primal * step.gram)
        L2 = np.linalg.cholesky(np.diag(sizes) + dual * step.dual_matrix)
        squares, V = np.linalg.eigh((cross := L2.T @ L1).T @ cross)
        return Iterate(
            k=state.k + 1,
            x=y + dual * step.weights,
            value=math.nan,
            transform=state.transform @ (L1 @ V / squares**0.25),
            eigenvalues=np.sqrt(squares),
            slacks=s + primal * step.slacks,
            numbers=state.numbers + primal * step.numbers,
            is_dual_feasible=state.is_dual_feasible or dual == 1,
        )

    def _lengths(self, state: Iterate, step: _Step) -> tuple[float, float]:
        """How far the primal and the dual can go along the step before they leave their cones."""
        roots = np.sqrt(state.eigenvalues)

        def length(matrix: Array, values: Array, changes: Array) -> float:
            least = np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0]
            least = (changes[self.is_signed] / values[self.is_signed]).min(initial=least)
            return -1 / float(least) if least < 0 else math.inf

        primal = length(step.gram, state.slacks, step.slacks)
        return primal, length(step.dual_matrix, state.x, step.weights)


class _NewtonSystem:
    """The residuals at one iterate, and Newton's equations there, in the scaled basis.

    Eliminating the matrices leaves (M + diag(s/y))·Δy + N·Δf = r and Nᵀ·Δy = r′, where M = A·Aᵀ
    is the Schur complement. For the inner products ⟨p, q⟩ and ⟨u, v⟩ its entry is
    (p·u × q·v + p·v × q·u)/2, so it takes three matrix products.
    """

    def __init__(self, method: InteriorPoint, state: Iterate) -> None:
        self._method, R, sizes, y = method, state.transform, state.eigenvalues, state.x
        self._p, self._q = method.left @ R, method.right @ R
        self._inverse_weights = np.divide(1, y, out=np.zeros(y.size), where=method.is_signed)
        self._ratios = state.slacks * self._inverse_weights
        self._sizes_of_weights, self._tolerance = np.abs(y), _INEXACTNESS * state.gap
        objective, N = method.objective, method.linear
        slacks = method.products @ ((self._p * self._q) @ sizes) + N @ state.numbers
        self._slack_residual = state.slacks - slacks - method.conditions.constants
        self._matrix_residual = -R.T @ objective.matrix @ R - self._adjoint(y) - np.diag(sizes)
        self._number_residual = -objective.numbers - y @ N
        self.dual_error = float(
            state.gap
            + np.abs(self._matrix_residual.diagonal()) @ sizes
            + np.abs(self._number_residual) @ np.abs(state.numbers)
        )
        self.error = self.dual_error + float(np.abs(self._slack_residual) @ np.abs(y))

    def _apply(self, matrix: Array) -> Array:
        return np.asarray(self._method.products @ np.vecdot(self._p @ matrix, self._q))

    def _adjoint(self, weights: Array) -> Array:
        half = (self._p.T * (self._method.products_T @ weights)) @ self._q
        return np.asarray((half + half.T) / 2)

    def factorise(self) -> None:
        from scipy.linalg.blas import dtrsm

        p, q, products = self._p, self._q, self._method.products
        entries = p @ p.T
        entries *= q @ q.T
        cross = p @ q.T
        entries += cross * cross.T
        schur = products @ np.ascontiguousarray((products @ entries).T)
        schur /= 2
        schur[np.diag_indices_from(schur)] += self._ratios
        self._schur = _Cholesky(schur)
        self._half = dtrsm(1.0, self._schur.lower, self._schur.scaled(self._method.linear), lower=1)
        self._reduced = _Cholesky(self._half.T @ self._half)

    def solve(self, centring: Array, products: Array, refinements: int = _REFINEMENTS) -> _Step:
        """The step with ΔG + ΔS = centring and y·Δs + s·Δy = products, which ends the residuals.

        Near the solution the factors have few correct digits. They then serve as the preconditioner
        of conjugate gradients, which apply M without forming it.
        """
        N, shifts = self._method.linear, products * self._inverse_weights
        residual = self._slack_residual + shifts - self._apply(centring - self._matrix_residual)
        weights, numbers = self._by_factors(residual, self._number_residual)
        matrix = self._adjoint(weights)
        residual -= self._apply(matrix) + self._ratios * weights + N @ numbers
        direction, last = np.zeros(weights.size), math.inf
        for _ in range(refinements):
            if np.abs(residual) @ self._sizes_of_weights <= self._tolerance:
                break
            more_weights, more_numbers = self._by_factors(residual, np.zeros(numbers.size))
            numbers += more_numbers
            residual -= N @ more_numbers
            if (current := residual @ more_weights) <= 0:
                break
            direction, last = more_weights + current / last * direction, current
            change = self._adjoint(direction)
            image = self._apply(change) + self._ratios * direction
            length = current / (direction @ image)
            weights, matrix = weights + length * direction, matrix + length * change
            residual -= length * image
        dual_matrix = self._matrix_residual - matrix
        slacks = shifts - self._ratios * weights
        return _Step(centring - dual_matrix, dual_matrix, slacks, weights, numbers)

    def _by_factors(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Δy and Δf for these two right-hand sides."""
        half = self._schur.forward(first)
        numbers = self._reduced.back(self._reduced.forward(half @ self._half - second))
        return self._schur.back(half - self._half @ numbers), numbers


class _Cholesky:
    """A matrix as D·L·Lᵀ·D with D diagonal. Its inverse is `back` after `forward`."""

    def __init__(self, matrix: Array) -> None:
        from scipy.linalg.lapack import dpotrf

        diagonal = matrix.diagonal()
        self._scales = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        matrix /= self._scales
        matrix /= self._scales[:, None]
        for ridge in _RIDGES:
            matrix[np.diag_indices_from(matrix)] = 1 + ridge
            self.lower, failure = dpotrf(matrix.T, lower=1, clean=0)
            if not failure:
                return
        raise np.linalg.LinAlgError

    def scaled(self, columns: Array) -> Array:
        return np.asarray(columns / self._scales[:, None])

    def forward(self, vector: Array) -> Array:
        from scipy.linalg.blas import dtrsv

        return dtrsv(self.lower, vector / self._scales, lower=1) if vector.size else vector

    def back(self, vector: Array) -> Array:
        from scipy.linalg.blas import dtrsv

        return dtrsv(self.lower, vector, lower=1, trans=1) / self._scales if vector.size else vector
