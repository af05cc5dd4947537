"""Claims about a single step."""

from collections.abc import Iterable, Mapping
from typing import Any

from typing_extensions import override

from quasiopt.algorithms.quasiconvex.bounds import momentum_cost, progress, step_error
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSGState
from quasiopt.algorithms.quasiconvex.guarantees.base import (
    Block,
    BlockGuarantee,
    dynamic_hypotheses,
)
from quasiopt.framework.theory.guarantees.guarantee import Inequality
from quasiopt.framework.utils.arrays import Array, Symbolic, as_float, norm, squared_norm


class AdmissibleStep(BlockGuarantee):
    """What every theorem takes for granted: x_{k+1} ∈ X, ‖g_k‖ = 1 (or 0) and ‖r_k‖ ≤ R."""

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        yield Inequality(block.region.distance(after.x), 0.0, scale=block.constants.radius)
        if length := norm(before.direction):
            yield Inequality(abs(length - 1), 0.0, scale=1.0)
        if before.noise is not None:
            yield Inequality(norm(before.noise), block.constants.noise)


class HolderLemma(BlockGuarantee):
    """⟨g_k, x_k − x*⟩ ≥ h_k for every solution x*, while f(x_k) > f* + ε."""

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        if h := block.h(before):
            x, g = before.x, before.direction
            for solution in (block.solutions.project(x), block.farthest(block.solutions, x, g)):
                yield Inequality(h, float(g @ (x - solution)), scale=block.constants.radius)


def _probes(block: Block, before: EiQSGState, after: EiQSGState) -> tuple[Array, ...]:
    """Points x ∈ X at which to test a claim about all of them. The last is about the worst."""
    if isinstance(before.x, Symbolic):  # the prover's set has a point that stands for all
        return (block.region.any_point(),)  # type: ignore[attr-defined]
    slope = before.x - after.x - after.last_step * before.direction
    return (
        block.solutions.project(before.x),
        before.x,
        block.farthest(block.region, before.x, slope),
    )


class BasicInequality(BlockGuarantee):
    """‖x_{k+1} − x‖² ≤ ‖x_k − x‖² − 2v_k·⟨g_k, x_k − x⟩ + E_k for every x in X."""

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        v, error = after.last_step, step_error(block.constants, after.last_step, after.last_weight)
        for x in _probes(block, before, after):
            bound = squared_norm(before.x - x) - 2 * v * as_float(before.direction @ (before.x - x))
            yield block.squared(squared_norm(after.x - x), bound + error)


class SharpInequality(BlockGuarantee):
    """The basic inequality before distances are replaced by 2d.

    With m = α_k·‖x_k − x_{k−1}‖ and D = ‖x_k − x‖, for every x in X:
    ‖x_{k+1} − x‖² ≤ D² − 2v_k·⟨g_k, x_k − x⟩ + 2(m + R·v_k)·D + (m + (1 + R)·v_k)².
    """

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        v, R = after.last_step, block.constants.noise
        m = after.last_weight * norm(before.x - before.previous)
        for x in _probes(block, before, after):
            D, gain = norm(before.x - x), as_float(before.direction @ (before.x - x))
            bound = D * D - 2 * v * gain + 2 * (m + R * v) * D + (m + (1 + R) * v) ** 2
            yield block.squared(squared_norm(after.x - x), bound)


class DynamicDescent(BlockGuarantee):
    """For the dynamic step, e_{k+1} ≤ e_k − κ·h_k² + C₂·α_k + 4R·d·γ·h_k.

    Here κ = γ·(2 − γ·(1 + R)²) and C₂ = 4d²·(3 + 2γ·(1 + R)). With R = 0 it sums to
    κ·Σh_k² ≤ e_0 + C₂·Σα_k.
    """

    @override
    def _requires(self, method: Any, block: Block, start: EiQSGState) -> Mapping[str, bool]:
        return dynamic_hypotheses(method, block)

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        c, step = block.constants, method.step
        if h := block.h(before):
            cost = (
                momentum_cost(c, step) * after.last_weight + 4 * c.noise * c.radius * step.gamma * h
            )
            yield block.squared(block.e(after), block.e(before) - progress(c, step) * h * h + cost)
