"""The ADMM's guarantees. Δ is the last step of a variable, and Υ the potential.

Each round of the penalty loop is a run at fixed penalties, so the claims start afresh in each, and
k counts from the round's beginning.
"""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from attrs import evolve
from typing_extensions import override

from quasiopt.algorithms.admm.block import BlockProblem
from quasiopt.algorithms.admm.diagnostics import stationarity
from quasiopt.algorithms.admm.form import BlockForm
from quasiopt.algorithms.admm.inner import ProximalADMM
from quasiopt.algorithms.admm.outer import PenaltyADMM
from quasiopt.algorithms.admm.potential import (
    ADMMPotential,
    DescentCondition,
    ceilings,
    gamma1,
    momentum_weights,
    spectral,
    squared_moves,
)
from quasiopt.algorithms.admm.state import ADMMState
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, HypothesisNotMet, Inequality
from quasiopt.framework.utils.arrays import concatenated, largest, norm, squared_norm
from quasiopt.framework.utils.validators import check_kind
from quasiopt.problems.quadratic.formulation import QuadraticProblem

_TELLING = 1e-3  # a bound that is this far above what is measured tells nothing about a run
_ROUNDING_OF_DECREASE = 1e-12  # times the terms of Υ: it is allowed for before a root is taken


def form_of(program: QuadraticProblem, method: ProximalADMM, state: ADMMState) -> BlockForm:
    """`program` in the units in which `method` runs on it."""
    return method._form_at(state.scale) if method.program is program else BlockForm.of(program)


def start_of_step(after: ADMMState) -> ADMMState:
    """A state at rest at the point from which `after`, the first of its round, was computed."""
    return evolve(after, k=after.k - 1, **after.previous._asdict())


class _ADMMGuarantee(Guarantee):
    """A claim that rests on the steps in z and μ alone, so it holds for any updates and sets."""

    def __init__(self, program: QuadraticProblem) -> None:
        check_kind(program, "program", QuadraticProblem)
        self._program = program

    @override
    def fresh(self) -> "_ADMMGuarantee":
        return copy.copy(self)  # `hypotheses` sets every memory anew

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if not isinstance(method, ProximalADMM):
            return {"the method is a ProximalADMM": False}
        self._alphas, self._scale = ceilings(method.extrapolation) or [], math.nan
        mismatch = largest(start.mu + start.penalties.tau * (start.q + start.shift)[: start.z.size])
        self._consistent = mismatch <= 1e-12 * largest(start.mu)
        return self._begin_round(method, start)

    def _begin_round(self, method: ProximalADMM, state: ADMMState) -> Mapping[str, bool]:
        """Note the round's constants, and give the hypotheses that they must meet."""
        self._round, self._penalties = state.round, state.penalties
        if state.scale != self._scale:
            self._scale = state.scale
            self._read(form_of(self._program, method, state))
        return {}

    def _read(self, form: BlockForm) -> None:
        self._own = form.equations.densified()
        self._gamma1 = gamma1(self._own)

    @override
    def compare(self, method: Any, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if after.round != self._round and isinstance(method, PenaltyADMM):
            before, self._consistent = start_of_step(after), False
            for hypothesis, is_met in self._begin_round(method, after).items():
                if not is_met:
                    raise HypothesisNotMet(hypothesis)
        if after.penalties != self._penalties or after.round != self._round:
            raise HypothesisNotMet("the penalties stay fixed")
        return self._claims(after.k - after.began, before, after)

    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        """`after` is iterate k of its round."""
        return ()


class _Exact(_ADMMGuarantee):
    """A claim that also needs x and y to minimise their subproblems over convex sets."""

    @override
    def _begin_round(self, method: ProximalADMM, state: ADMMState) -> Mapping[str, bool]:
        super()._begin_round(method, state)
        updates, sets = method._block_updates().values(), self._own.sets
        return {
            "the updates are the exact ones": all(update.is_exact for update in updates),
            "no oracle is added to the objective": method.oracle is None,
            "X and Y are convex": all(region is None or region.is_convex for region in sets),
        }


class _Certified(_Exact):
    """A claim that also needs the descent condition."""

    @override
    def _read(self, form: BlockForm) -> None:
        super()._read(form)
        self._condition = DescentCondition._of_equations(self._own)
        if form.scaling is not None:  # its products hold the slacks, which the objective lacks
            floor = DescentCondition._of_equations(form.unscaled.densified()).floor
            self._condition = evolve(self._condition, floor=floor)

    @override
    def _begin_round(self, method: ProximalADMM, state: ADMMState) -> Mapping[str, bool]:
        standing = super()._begin_round(method, state)
        if not self._alphas:
            return {**standing, "each extrapolation rule declares a ceiling": False}
        self._margins = self._condition.margins(state.penalties, method.extrapolation)
        self._above_floor: list[float] = []  # Υ² − floor and Υ³ − floor
        self._total = 0.0
        constants = self._constants_used() + (self._condition.gamma2 if any(self._alphas) else 0.0)
        return {
            **standing,
            "X and Y are bounded": math.isfinite(constants),
            "ρ and β meet the descent condition": bool((self._margins > 0).all()),
        }

    def _constants_used(self) -> float:
        """The sum of those in the claim that are infinite on an unbounded set."""
        return self._condition.floor

    def _potential(self, state: ADMMState) -> float:
        """Υ with each weight at its ceiling, which covers weights that vary."""
        return ADMMPotential(self._gamma1).value(evolve(state, weights=tuple(self._alphas)))

    def _first_descent(self) -> int:
        """μ = −τ·q holds from k = 1, or from 0 after a consistent start; μ̂ looks one step back."""
        return 0 if self._consistent else 2 if self._alphas[3] else 1

    @override
    def compare(self, method: Any, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if any(w > top * (1 + 1e-12) for w, top in zip(after.weights, self._alphas, strict=True)):
            raise HypothesisNotMet("the weights stay under their declared ceilings")
        claims = super().compare(method, before, after)  # a generator, which has not yet run
        if after.k - after.began in (2, 3):
            self._above_floor.append(self._potential(after) - self._condition.floor)
        return claims


def _size(state: ADMMState) -> float:
    """The size of the terms in the augmented Lagrangian, against which rounding is judged."""
    return 1e-3 * (1 + abs(state.value) + state.penalties.rho * squared_norm(state.z))


class MultiplierStep(_ADMMGuarantee):
    """‖Δμ‖² ≤ 3τ²·(γ₁·‖Δx‖² + γ₁·‖Δy‖² + ‖Δz‖²), from the second step."""

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if k > 1 or self._consistent:
            weights, moved = [self._gamma1, self._gamma1, 1], squared_norm(after.mu - before.mu)
            bound = 3 * self._penalties.tau**2 * squared_moves(after) @ weights
            yield Inequality(moved, float(bound), moved > 0, 1e-6 * _size(after))


class PotentialDescent(_Certified):
    """Υ⁺ − Υ ≤ −m_x·‖Δx‖² − m_y·‖Δy‖² − m_z·‖Δz‖², from the third step at the latest."""

    @override
    def _constants_used(self) -> float:
        return 0.0

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if k > self._first_descent():
            due, old = float(self._margins @ squared_moves(after)), self._potential(before)
            yield Inequality(due, old - self._potential(after), due > 0, _size(after) + abs(old))


class PotentialFloor(_ADMMGuarantee):
    """Υ ≥ L ≥ q₀(x, y), after the first step."""

    @override
    def _begin_round(self, method: ProximalADMM, state: ADMMState) -> Mapping[str, bool]:
        super()._begin_round(method, state)
        return {"ρ ≥ τ": state.penalties.rho >= state.penalties.tau}

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        yield Inequality(after.value, after.lagrangian, bool(after.q.any()), _size(after))


class BoundedIterates(_Certified):
    """(ρ − τ)·‖u‖² + τ·‖q − u‖² ≤ 2·(Υ² − floor) for k ≥ 2, where u = z − products."""

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if self._above_floor:
            tau, rho, u = self._penalties.tau, self._penalties.rho, after.z - after.products
            rest = after.q + after.shift - concatenated(u, np.zeros(after.q.size - u.size))
            size = (rho - tau) * squared_norm(u) + tau * squared_norm(rest)
            yield Inequality(size, 2 * self._above_floor[0], size > 0, _size(after))


class SquareSummableSteps(_Certified):
    """Σ_{k≥2} (‖Δx‖² + ‖Δy‖² + ‖Δz‖²) ≤ (Υ² − floor)/min m, so the steps vanish."""

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if k > 2:
            self._total += float(squared_moves(after).sum())
            bound = self._above_floor[0] / float(self._margins.min())
            yield Inequality(self._total, bound, self._total > 0, _size(after))


class _Residual(_Certified):
    """Knows ζ, which grows with Λ, the largest ‖2μ⁺ − μ̂‖ so far."""

    @override
    def _read(self, form: BlockForm) -> None:
        super()._read(form)
        forms = self._own.forms
        self._norms = np.array([spectral(forms.matrix(i)) for i in range(forms.shape[0])])
        self._reach = 0.0

    @override
    def _constants_used(self) -> float:
        return self._condition.gamma2 - self._condition.floor

    def _zeta(self, after: ADMMState) -> float:
        tau, rho, beta = self._penalties.tau, self._penalties.rho, self._penalties.beta
        gamma1, gamma2 = self._gamma1, self._condition.gamma2
        self._reach = max(self._reach, norm(2 * after.mu - after.ahead.mu))
        of_ties = tau if self._own.ties[0].size else 0.0
        curvature = self._norms[0] + self._reach * norm(self._norms[1:]) + of_ties
        return float(max([1.0, *self._alphas])) * max(
            float(beta + curvature + tau * gamma1 + rho * gamma2),
            2 * (tau * math.sqrt(gamma1) + rho * math.sqrt(gamma2)),
            2 * math.sqrt(gamma2) + 1 + 1 / rho,
        )

    def _distance(self, state: ADMMState) -> float:
        return stationarity(self._own, state, self._penalties.rho).penalised


class SubgradientBound(_Residual):
    """dist(0, ∂L) ≤ ζ·(the lengths of the last two steps of x, y, z and μ)."""

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        path = sum(
            norm(now - then)
            for state in (before, after)
            for now, then in zip(state.blocks, state.previous, strict=True)
        )
        zeta, distance = self._zeta(after), self._distance(after)
        yield Inequality(distance, zeta * path, distance > 0, zeta)


class ResidualRate(_Residual):
    """Σ_{k≥4} dist²(0, ∂L) ≤ 8ζ²·(1 + 3τ²·max(1, γ₁))·(Υ² + Υ³ − 2·floor)/min m."""

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        zeta = self._zeta(after)
        if k >= 4:
            self._total += self._distance(after) ** 2
            factor = 8 * zeta**2 * (1 + 3 * self._penalties.tau**2 * max(1, self._gamma1))
            bound = factor * sum(self._above_floor) / float(self._margins.min())
            yield Inequality(self._total, bound, self._total > _TELLING * bound, _size(after))


class ValueConvergence(_Certified):
    """Ψ has the limit of Υ: |Ψ − Υ| ≤ ‖μ‖·U + ρ·U²/2 + d·max(ξ/m), where d = Υ_{k−2} − Υ_k.

    Here U = (1 + α_μ)·τ·√(3d·max(γ₁/m_x, γ₁/m_y, 1/m_z))/ρ bounds ‖z − products‖. Υ decreases and
    is bounded below, so d tends to 0.
    """

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        now = self._potential(after)
        if k > self._first_descent() + 1:
            tau, rho, margins = self._penalties.tau, self._penalties.rho, self._margins
            size = _size(after) + abs(now)
            decrease = max(self._two_steps_ago - now, 0.0) + _ROUNDING_OF_DECREASE * size
            worst = (np.array([self._gamma1, self._gamma1, 1]) / margins).max()
            gap = (1 + self._alphas[3]) * tau * math.sqrt(3 * decrease * worst) / rho
            xi = momentum_weights(self._gamma1, self._penalties, self._alphas)
            bound = norm(after.mu) * gap + rho * gap**2 / 2 + decrease * (xi / margins).max()
            difference = abs(after.penalised - now)
            yield Inequality(difference, float(bound), difference > 0, size)
        self._two_steps_ago: float = self._potential(before)


class ExactResidual(_Exact):
    """dist(0, ∂L) ≤ ‖w‖, where w is the subgradient that the subproblems' optimality gives.

    In x it is ∇ₓL(x⁺, y⁺, z⁺, μ⁺) − ∇ₓL(x⁺, y, ẑ, μ̂) − β·(x⁺ − x̂), and likewise in y.
    `SubgradientBound` and `ResidualRate` follow from it when each term is replaced by a constant.
    """

    @override
    def _claims(self, k: int, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        own, rho = self._own, self._penalties.rho
        now, gap = after.blocks, norm(after.z - after.products)
        parts = [gap, rho * gap]  # those of μ and z
        for block, (then, other) in enumerate(((before.y, after.y), (after.x, after.x))):
            old = BlockProblem(own, block, after, after.ahead, then)
            new = BlockProblem(own, block, after, now, other)
            parts.append(norm(new.query(now[block]).direction - old.query(now[block]).direction))
        distance = stationarity(own, after, rho).penalised
        yield Inequality(
            distance,
            math.hypot(*parts),
            distance > 0,
            1e5 * _size(after) * (1 + self._penalties.beta),
        )


class PenaltyLimit(_ADMMGuarantee):
    """ν = τ·q equals −μ, so ‖q‖ = ‖μ‖/τ: with bounded multipliers, the rounds reach q = 0."""

    @override
    def compare(self, method: Any, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if after.shift.any():
            raise HypothesisNotMet("q is not shifted")
        tau, rho, size = after.penalties.tau, after.penalties.rho, norm(after.mu)
        scale = 1e-3 * (tau + rho) * (1 + norm(after.z) + norm(after.products))
        q = after.q[: after.z.size]  # ties have no multiplier μ
        yield Inequality(norm(after.mu + tau * q), 0.0, size > 0, scale + size)
        yield Inequality(norm(q), size / tau, size > 0, scale / tau)
