"""The subproblem of one block, and the component that solves it."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.admm.state import ADMMState, Blocks, Penalties
from quasiopt.framework.component import Rule
from quasiopt.framework.oracles.base import Answer, Oracle, in_shape_of
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import (
    Array,
    Indices,
    Matrix,
    dense,
    is_sparse,
    locked,
    squared_norm,
)
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.sparse import row_of, to_csr
from quasiopt.problems.quadratic.equations import Equations


class BlockProblem(Oracle):
    """What a `BlockUpdate` is asked to minimise: φ(u) = L + β/2·‖u − û‖² over `region`.

    Here u is x or y, and the other three variables of the augmented Lagrangian L are held. It is an
    `Oracle`, so `value_at` and `gradient_at` give φ and ∇φ. Unless the ADMM has an `oracle`,

        φ(u) = ½·uᵀH·u + cost·u + constant,   with H = β·I + τ·(CᵀC + T) + ρ·JᵀJ,

    where C is `linear_rows`, J is `product_rows`, and T is diagonal, with 1 at the entries `tied`.
    The ADMM makes these objects. The block y ends with the slacks of any inequalities.

    Attributes:
        region: The block's set, X or Y.
    """

    def __init__(
        self,
        equations: Equations,
        block: int,
        state: ADMMState,
        extrapolated: Blocks,
        other: Array,
        *,
        term: Oracle | None = None,
        region: Projector | None = None,
    ) -> None:
        self._equations, self._block, self._term = equations, block, term
        self._state, self._hat, self._other = state, extrapolated, other
        # Row i is the gradient in u of the product xᵀM_i·y. Row 0 belongs to the objective.
        self._gradients = equations.right(other) if block else equations.left(other)
        self.region = equations.region(block) if region is None else region

    @property
    def name(self) -> Literal["x", "y"]:
        """Which block it is."""
        return "y" if self._block else "x"

    @property
    def k(self) -> int:
        """The number of the iterate that is being updated."""
        return self._state.k

    @property
    def current(self) -> Array:
        """The block's present value."""
        return self._state.blocks[self._block]

    @property
    def previous(self) -> Array:
        """Its value one step ago."""
        return self._state.previous[self._block]

    @property
    def ahead(self) -> Array:
        """Its extrapolated value, û."""
        return locked(self._hat[self._block])

    @property
    def penalties(self) -> Penalties:
        """τ, ρ and β."""
        return self._state.penalties

    @property
    def constraints(self) -> LinearConstraints | None:
        """`region` as row_lower ≤ A·u ≤ row_upper and lower ≤ u ≤ upper, if it is a polyhedron."""
        own = self._equations
        return (own.X, own.Y)[self._block] if own.sets[self._block] is None else None

    @property
    def linear_rows(self) -> Matrix:
        """C: row i is the coefficient of u in constraint i. It is the same at every step.

        It is zero if the ADMM chose its penalties, since these terms are then part of J.
        """
        return (self._equations.C, self._equations.D)[self._block][1:]

    @property
    def product_rows(self) -> Matrix:
        """J: the gradients in u of the constraints' products.

        Rows and columns of zeros at its end are left out. J and C are sparse if the program is.
        """
        return to_csr(self._gradients)[1:] if self._equations.is_sparse else self._gradients[1:]

    @property
    def tied(self) -> Indices:
        """The entries of u that have a copy in the other block, as the squares of a QCQP need."""
        return self._equations.ties[self._block]

    @property
    def cost(self) -> Array:
        """The linear coefficient of φ, which is ∇φ(0)."""
        self._require_quadratic()
        own, block, hat, state = self._equations, self._block, self._hat, self._state
        tau, rho, beta = state.penalties.tau, state.penalties.rho, state.penalties.beta
        rows, other_rows = (own.D, own.C) if block else (own.C, own.D)
        shift, tie_shift = state.shift[: hat.z.size], state.shift[hat.z.size :]

        rest_of_q = hat.z + own.e[1:] + shift + other_rows[1:] @ self._other
        cost: Array = row_of(rows, 0) + tau * (rest_of_q @ rows[1:]) - beta * hat[block]
        count, width = self._gradients.shape  # it leaves out rows and columns of zeros at its end
        weights = (-hat.mu - rho * hat.z)[: count - 1]
        cost[:width] += row_of(self._gradients, 0) + weights @ self._gradients[1:]
        copies = self._other[own.ties[1 - block]]
        # A tie's residual is x_i − y_j, so its shift enters the two blocks with opposite signs.
        cost[self.tied] -= tau * (copies + (tie_shift if block else -tie_shift))
        return cost

    def hessian(self) -> Array:
        """H, as a dense matrix."""
        self._require_quadratic()
        tau, rho, beta = self.penalties.tau, self.penalties.rho, self.penalties.beta
        C, J = self.linear_rows, self.product_rows
        hessian: Array = beta * np.eye(self.current.size) + tau * dense(C.T @ C)
        hessian[self.tied, self.tied] += tau
        hessian[: J.shape[1], : J.shape[1]] += rho * dense(J.T @ J)
        return hessian

    @property
    def smoothness(self) -> float:
        """An upper bound on the eigenvalues of H. A gradient step of 1/smoothness lowers φ."""
        self._require_quadratic()
        tau, rho, beta = self.penalties.tau, self.penalties.rho, self.penalties.beta
        of_rows = _squared_norm_bound(self.linear_rows) + (self.tied.size > 0)
        return beta + tau * of_rows + rho * _squared_norm_bound(self.product_rows)

    @override
    def query(self, u: Array) -> Answer:
        own, block, hat, state = self._equations, self._block, self._hat, self._state
        tau, rho, beta = state.penalties.tau, state.penalties.rho, state.penalties.beta
        x, y = (self._other, u) if block else (u, self._other)
        products, affine = own.products(self._gradients, u), own.affine(x, y)
        q = np.concatenate([hat.z + affine[1:], own.mismatch(x, y)]) + state.shift
        gap, move = hat.z - products[1:], u - hat[block]
        value = products[0] + affine[0] + tau / 2 * squared_norm(q) + float(hat.mu @ gap)
        value += rho / 2 * squared_norm(gap) + beta / 2 * squared_norm(move)
        gradient = own.gradient(block, self._gradients, tau * q, hat.mu + rho * gap) + beta * move
        if self._term is None:
            return Answer(value, gradient)
        term = self._term.query(point := own.joined(x, y))
        gradient += own.shared_out(in_shape_of(term.direction, point))[block]
        noise = None if term.noise is None else own.shared_out(np.asarray(term.noise))[block]
        return Answer(value + term.value, gradient, noise)

    @property
    @override
    def noise_bound(self) -> float:
        return 0.0 if self._term is None else self._term.noise_bound

    def _require_quadratic(self) -> None:
        if self._term is not None:
            raise InputError(
                f"the subproblem in {self.name} is not quadratic, because the ADMM has an `oracle`:"
                " use its `gradient_at`, as LinearisedUpdate does"
            )


def _squared_norm_bound(matrix: Matrix) -> float:
    """The lesser of two bounds on ‖A‖₂²: the sum of squares, and ‖A‖₁·‖A‖∞."""
    sizes = abs(matrix)
    by_sums = sizes.sum(axis=0).max(initial=0.0) * sizes.sum(axis=1).max(initial=0.0)
    return float(min(by_sums, squared_norm(matrix.data if is_sparse(matrix) else matrix)))


class BlockUpdate(Rule, ABC):
    """The ADMM's step in x or in y. Subclass it and write `update`.

    The two declarations decide which theorems apply, and `check_guarantees` tests them.

    Attributes:
        is_exact: Whether `update` returns the minimiser. Set it to False for any other step.
        is_descent: Whether φ(u⁺) ≤ φ(û) whenever û is in the set. Set it to False if that may fail.

    Examples:
        >>> class GradientStep(q.BlockUpdate):
        ...     is_exact = False
        ...
        ...     def update(self, block):
        ...         step = block.gradient_at(block.ahead) / block.smoothness
        ...         return block.region.project(block.ahead - step)
        >>> box = q.Box(0.1, 4)  # minimise x + y subject to x·y = 1
        >>> program = q.BilinearProgram([1], None, [1], M=[[[1]]], e=[-1], over_x=box, over_y=box)
        >>> round(q.PenaltyADMM(program, update_x=GradientStep()).run([2, 1.5]).fun, 4)
        2.0
    """

    is_exact: bool = True
    is_descent: bool = True

    @abstractmethod
    def update(self, block: BlockProblem) -> ArrayLike:
        """The block's next value, which must lie in `block.region`."""


def term_at(own: Equations, term: Oracle, x: Array, y: Array) -> tuple[float, tuple[Array, Array]]:
    """The value of the ADMM's `oracle`, and its gradient in each block, without noise."""
    answer = term.query(point := own.joined(x, y))
    return answer.value, own.shared_out(in_shape_of(answer.direction, point))
