"""The ADMM's guarantees. Δ is the last step of a variable, and Υ the potential."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from attrs import evolve
from typing_extensions import override

from quasiopt.algorithms.admm.diagnostics import stationarity
from quasiopt.algorithms.admm.inner import ProximalADMM
from quasiopt.algorithms.admm.linearised import BlockLagrangian
from quasiopt.algorithms.admm.potential import (
    ADMMPotential,
    DescentCondition,
    ceilings,
    spectral,
    squared_moves,
)
from quasiopt.algorithms.admm.state import ADMMState
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, HypothesisNotMet, Inequality
from quasiopt.framework.utils.arrays import largest, norm, squared_norm
from quasiopt.framework.utils.validators import check_kind
from quasiopt.problems.quadratic.bilinear import BilinearProgram

_TELLING = 1e-3  # a bound that is this far above what is measured tells nothing about a run


class _ADMMGuarantee(Guarantee):
    """A claim about the ADMM on `program`, at fixed penalties."""

    def __init__(self, program: BilinearProgram) -> None:
        check_kind(program, "program", BilinearProgram)
        self._own, self._condition = program.equations.densified(), DescentCondition.of(program)
        self._published = ADMMPotential(self._condition.gamma1)

    def _potential(self, state: ADMMState) -> float:
        """Υ with each weight at its ceiling, which covers weights that vary."""
        return self._published.value(evolve(state, weights=tuple(self._alphas)))

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if not isinstance(method, ProximalADMM):
            return {"the method is a ProximalADMM": False}
        if method.step or method.oracle or any(self._own.sets):
            return {"the updates are the exact ones": False}
        self._penalties, self._alphas = (
            start.penalties,
            ceilings(method.extrapolation) or [],
        )
        mismatch = largest(start.mu + start.penalties.tau * start.q)
        self._consistent = mismatch <= 1e-12 * largest(start.mu)
        return {}

    def _first_descent(self) -> int:
        """μ = −τ·q holds from k = 1, or from 0 after a consistent start; μ̂ looks one step back."""
        return 0 if self._consistent else 2 if self._alphas[3] else 1

    @override
    def compare(self, method: Any, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if after.penalties != self._penalties or after.round:
            raise HypothesisNotMet("the penalties stay fixed")
        return self._claims(before, after)

    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        return ()


class _Certified(_ADMMGuarantee):
    """A claim that also needs the descent condition."""

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if unmet := super().hypotheses(method, start):
            return unmet
        if not self._alphas:
            return {"each extrapolation rule declares a ceiling": False}
        self._margins = self._condition.margins(start.penalties, method.extrapolation)
        self._room: list[float] = []  # Υ² − floor and Υ³ − floor
        self._total = 0.0
        return {
            "X and Y are bounded": math.isfinite(self._condition.gamma2 + self._condition.floor),
            "ρ and β meet the descent condition": bool((self._margins > 0).all()),
        }

    @override
    def compare(self, method: Any, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if any(w > top * (1 + 1e-12) for w, top in zip(after.weights, self._alphas, strict=True)):
            raise HypothesisNotMet("the weights stay under their declared ceilings")
        if after.k in (2, 3):
            self._room.append(self._potential(after) - self._condition.floor)
        return super().compare(method, before, after)


def _size(state: ADMMState) -> float:
    """The size of the terms in the augmented Lagrangian, against which rounding is judged."""
    return 1e-3 * (1 + abs(state.value) + state.penalties.rho * squared_norm(state.z))


class MultiplierStep(_ADMMGuarantee):
    """‖Δμ‖² ≤ 3τ²·(γ₁·‖Δx‖² + γ₁·‖Δy‖² + ‖Δz‖²), from the second step."""

    @override
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if before.k or self._consistent:
            gamma1, moved = self._condition.gamma1, squared_norm(after.mu - before.mu)
            bound = 3 * self._penalties.tau**2 * squared_moves(after) @ [gamma1, gamma1, 1]
            yield Inequality(moved, float(bound), moved > 0, 1e-6 * _size(after))


class PotentialDescent(_Certified):
    """Υ⁺ − Υ ≤ −m_x·‖Δx‖² − m_y·‖Δy‖² − m_z·‖Δz‖², from the third step at the latest."""

    @override
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if before.k >= self._first_descent():
            due, old = float(self._margins @ squared_moves(after)), self._potential(before)
            yield Inequality(due, old - self._potential(after), due > 0, _size(after) + abs(old))


class PotentialFloor(_Certified):
    """Υ ≥ L ≥ q₀(x, y), after the first step."""

    @override
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        yield Inequality(after.value, after.lagrangian, bool(after.q.any()), _size(after))


class BoundedIterates(_Certified):
    """(ρ − τ)·‖u‖² + τ·‖q − u‖² ≤ 2·(Υ² − floor) for k ≥ 2, where u = z − products."""

    @override
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if self._room:
            tau, rho, u = self._penalties.tau, self._penalties.rho, after.z - after.products
            size = (rho - tau) * squared_norm(u) + tau * squared_norm(after.q - u)
            yield Inequality(size, 2 * self._room[0], size > 0, _size(after))


class SquareSummableSteps(_Certified):
    """Σ_{k≥2} (‖Δx‖² + ‖Δy‖² + ‖Δz‖²) ≤ (Υ² − floor)/min m, so the steps vanish."""

    @override
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        if before.k >= 2:
            self._total += float(squared_moves(after).sum())
            bound = self._room[0] / float(self._margins.min())
            yield Inequality(self._total, bound, self._total > 0, _size(after))


class _Residual(_Certified):
    """Knows ζ, which grows with Λ, the largest ‖2μ⁺ − μ̂‖ so far."""

    def __init__(self, program: BilinearProgram) -> None:
        super().__init__(program)
        forms = self._own.forms
        self._norms = np.array([spectral(forms.matrix(i)) for i in range(forms.shape[0])])
        self._reach = 0.0

    def _zeta(self, after: ADMMState) -> float:
        tau, rho, beta = self._penalties.tau, self._penalties.rho, self._penalties.beta
        gamma1, gamma2 = self._condition.gamma1, self._condition.gamma2
        self._reach = max(self._reach, norm(2 * after.mu - after.ahead.mu))
        curvature = self._norms[0] + self._reach * norm(self._norms[1:])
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
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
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
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        zeta = self._zeta(after)
        if after.k >= 4:
            self._total += self._distance(after) ** 2
            factor = 8 * zeta**2 * (1 + 3 * self._penalties.tau**2 * max(1, self._condition.gamma1))
            bound = factor * sum(self._room) / float(self._margins.min())
            yield Inequality(self._total, bound, self._total > _TELLING * bound, _size(after))


class ExactResidual(_ADMMGuarantee):
    """dist(0, ∂L) ≤ ‖w‖, where w is the subgradient that the subproblems' optimality gives.

    In x it is ∇ₓL(x⁺, y⁺, z⁺, μ⁺) − ∇ₓL(x⁺, y, ẑ, μ̂) − β·(x⁺ − x̂), and likewise in y.
    `SubgradientBound` and `ResidualRate` follow from it when each term is replaced by a constant.
    """

    @override
    def _claims(self, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        own, rho = self._own, self._penalties.rho
        now, gap = after.blocks, norm(after.z - after.products)
        parts = [gap, rho * gap]  # those of μ and z
        for block, (then, other) in enumerate(((before.y, after.y), (after.x, after.x))):
            forms = (own.left, own.right)[block]
            old = BlockLagrangian(own, None, block, after, after.ahead, then, forms(then))
            new = BlockLagrangian(own, None, block, after, now, other, forms(other))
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
        yield Inequality(norm(after.mu + tau * after.q), 0.0, size > 0, scale + size)
        yield Inequality(norm(after.q), size / tau, size > 0, scale / tau)
