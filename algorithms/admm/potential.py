"""The ADMM's potential, and the parameters for which it provably falls."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.algorithms.admm.form import equations_of
from quasiopt.algorithms.admm.state import ADMMState, BlockExtrapolation, Penalties
from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.sets.polyhedron import radius_of
from quasiopt.framework.utils.arrays import Array, squared_norm
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_number, non_negative
from quasiopt.problems.quadratic.equations import Equations
from quasiopt.problems.quadratic.formulation import QuadraticProblem


def momentum_weights(gamma1: float, penalties: Penalties, alphas: Sequence[float]) -> Array:
    """(ξ_x, ξ_y, ξ_z)."""
    tau, rho, beta = penalties.tau, penalties.rho, penalties.beta
    dual = 3 * tau**2 * (1.5 + 0.5 / rho) * alphas[3] ** 2
    return np.array(
        [
            beta * alphas[0] ** 2 + gamma1 * dual,
            beta * alphas[1] ** 2 + gamma1 * dual,
            (tau + rho) * alphas[2] ** 2 + dual,
        ]
    )


def squared_moves(state: ADMMState) -> Array:
    """‖Δx‖², ‖Δy‖² and ‖Δz‖² of the step that led to `state`."""
    return np.array(
        [
            squared_norm(now - before)
            for now, before in zip(state.blocks[:3], state.previous, strict=False)
        ]
    )


def gamma1(equations: Equations) -> float:
    """max(Σ‖C_i‖², Σ‖D_i‖²)."""
    parts = equations.C[1:], equations.D[1:]
    return max(squared_norm(part.data if equations.is_sparse else part) for part in parts)


@frozen
class ADMMPotential(PotentialFunction):
    """Υ = L + ξ_x·‖Δx‖² + ξ_y·‖Δy‖² + ξ_z·‖Δz‖², at the state's own penalties and weights.

    With s = 3τ²·(3/2 + 1/(2ρ))·α_μ²: ξ_x = β·α_x² + γ₁·s, ξ_y likewise, and ξ_z = (τ + ρ)·α_z² + s.
    """

    gamma1: float = field(validator=non_negative)

    @staticmethod
    def of(program: QuadraticProblem) -> "ADMMPotential":
        """The potential for runs on `program`."""
        return ADMMPotential(gamma1(equations_of(program)))

    @override
    def value(self, state: ADMMState) -> float:
        if not any(state.weights):
            return state.lagrangian
        weights = momentum_weights(self.gamma1, state.penalties, state.weights)
        return state.lagrangian + float(weights @ squared_moves(state))


def ceilings(extrapolation: BlockExtrapolation) -> list[float] | None:
    """Upper bounds on the four weights, if all are declared. The proofs need no more."""
    rules = (extrapolation.x, extrapolation.y, extrapolation.z, extrapolation.mu)
    found = [ceiling for rule in rules if (ceiling := rule.ceiling) is not None]
    return found if len(found) == len(rules) else None


@frozen
class DescentCondition:
    """The condition on τ, ρ, β and the weights under which the ADMM's potential must fall.

    Attributes:
        gamma1: max(Σ‖C_i‖², Σ‖D_i‖²).
        gamma2: A bound on Σ‖xᵀM_i‖² and Σ‖M_i·y‖² over X and Y.
        floor: A lower bound on the objective over X × Y.
    """

    gamma1: float
    gamma2: float
    floor: float

    @staticmethod
    def of(program: QuadraticProblem) -> "DescentCondition":
        """The constants of `program`. They are infinite if they depend on an unbounded block."""
        return DescentCondition._of_equations(equations_of(program).densified())

    @staticmethod
    def _of_equations(own: Equations) -> "DescentCondition":
        count, m, n = own.forms.shape
        # Slacks are unbounded, but appear neither in the products nor in the objective.
        radii = []
        for region, row, width in ((own.X, own.C[0], m), (own.Y, own.D[0], n)):
            matters = (row != 0) | (np.arange(row.size) < width)
            radii.append(radius_of(region, np.flatnonzero(matters)))
        by_x, by_y = np.zeros((m, m)), np.zeros((n, n))
        for M in map(own.forms.matrix, range(1, count)):
            by_x, by_y = by_x + M @ M.T, by_y + M.T @ M
        x, y = radii

        def times(size: float, radius: float) -> float:
            return size * radius if size else 0.0

        gamma2 = max(times(spectral(by_x), x * x), times(spectral(by_y), y * y))
        linear = times(spectral(own.C[:1]), x) + times(spectral(own.D[:1]), y)
        return DescentCondition(
            gamma1(own), gamma2, -linear - times(spectral(own.forms.matrix(0)), x * y)
        )

    def margins(
        self, penalties: Penalties, extrapolation: BlockExtrapolation | None = None
    ) -> Array:
        """(m_x, m_y, m_z) in Υ⁺ − Υ ≤ −m_x·‖Δx‖² − m_y·‖Δy‖² − m_z·‖Δz‖²."""
        alphas = _required_ceilings(extrapolation)
        tau, rho, beta = penalties.tau, penalties.rho, penalties.beta
        block, z = beta - 3 * tau**2 * self.gamma1 / rho, (tau + rho) / 2 - 3 * tau**2 / rho
        if any(alphas):
            dual = 4.5 * tau**2 / rho
            block, z = beta - self.gamma2 / 2 - dual * self.gamma1, (tau + rho - 1) / 2 - dual
        if any(alphas[:3]):
            block -= beta / 4 + (tau * self.gamma1 + rho * self.gamma2) / 2
        return np.subtract([block, block, z], momentum_weights(self.gamma1, penalties, alphas))

    def holds(self, penalties: Penalties, extrapolation: BlockExtrapolation | None = None) -> bool:
        """Whether all three margins are positive."""
        return bool((self.margins(penalties, extrapolation) > 0).all())

    def certified(self, tau: float, extrapolation: BlockExtrapolation | None = None) -> Penalties:
        """A ρ and then a β, each within 10% of the least for which the condition holds."""
        check_number(tau, "tau", 0)
        alphas = _required_ceilings(extrapolation)
        if max(alphas[:2]) ** 2 >= 0.75 or alphas[2] ** 2 >= 0.5:
            raise InputError(
                "no ρ and β will do unless α_x² and α_y² are below 3/4, and α_z² below 1/2"
            )
        if any(alphas) and self.gamma2 == math.inf:
            raise InputError("with extrapolation, X and Y must be bounded")
        rho, beta = 2.2 * tau, 1e-6 * tau
        while self.margins(Penalties(tau, rho, beta), extrapolation)[2] <= 0:
            rho *= 1.1
        while not self.holds(Penalties(tau, rho, beta), extrapolation):
            beta *= 1.1
        return Penalties(tau, rho, beta)


def spectral(matrix: Array) -> float:
    """The spectral norm; 0 for an empty matrix."""
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def _required_ceilings(extrapolation: BlockExtrapolation | None) -> list[float]:
    alphas = ceilings(extrapolation or BlockExtrapolation())
    if alphas is None:
        raise InputError("the descent condition needs extrapolation rules that declare a ceiling")
    return alphas
