"""Claims about the distance to the solutions, for sharp minima. They end within ε of f*."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from attrs import define
from typing_extensions import override

from quasiopt.algorithms.quasiconvex import bounds
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSGState
from quasiopt.algorithms.quasiconvex.guarantees.base import (
    Block,
    BlockGuarantee,
    dynamic_hypotheses,
)
from quasiopt.framework.steps.schedules import ConstantStep, PowerStep
from quasiopt.framework.steps.values import DynamicStep
from quasiopt.framework.theory.guarantees.guarantee import Inequality


class DistanceRecursion(BlockGuarantee):
    """e_{k+1} ≤ max(0, 1 − A·v_k)·e_k + E_k + 2v_k·(ε/L)^(1/p), with A = `contraction`.

    For the dynamic step with q = p it also claims
    e_{k+1} ≤ max(0, 1 − c̃·κ·(ρ/L)^(2/p))·e_k + C₂·α_k + 8R·d²·γ + κ·(ε/L)^(2/p).
    """

    @override
    def _requires(self, method: Any, block: Block, start: EiQSGState) -> Mapping[str, bool]:
        c = block.constants
        return {
            "the minimum is sharp, with known ρ": c.sharpness is not None,
            "p ≤ q ≤ 2p": c.order <= c.growth <= 2 * c.order,
        }

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        if not block.h(before):
            return
        c = block.constants
        recursions = [bounds.recursion(c, after.last_step, after.last_weight)]
        if c.growth == c.order and all(dynamic_hypotheses(method, block).values()):
            recursions.append(bounds.dynamic_recursion(c, method.step, after.last_weight))
        for factor, offset in recursions:
            yield block.squared(block.e(after), factor * block.e(before) + offset)


class LinearRate(DistanceRecursion):
    """For a constant or dynamic step, e_k ≤ Cᵏ·e_0 + Σ C^(k−1−i)·C₂·α_i + D.

    C < 1 is the recursion's factor and D is `ConvergenceBounds.squared_radius`. The middle term
    falls geometrically if α_k does.
    """

    @override
    def _requires(self, method: Any, block: Block, start: EiQSGState) -> Mapping[str, bool]:
        needs, step = dict(super()._requires(method, block, start)), getattr(method, "step", None)
        if isinstance(step, DynamicStep):
            same = block.constants.growth == block.constants.order
            return needs | dynamic_hypotheses(method, block) | {"q = p": same}
        return needs | {"the step is constant or dynamic": isinstance(step, ConstantStep)}

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        if not block.h(before):
            block.memory = None
            return
        c, step = block.constants, method.step
        (factor, offset), (_, lasting) = (
            bounds.dynamic_recursion(c, step, alpha)
            if isinstance(step, DynamicStep)
            else bounds.recursion(c, step.v, alpha)
            for alpha in (after.last_weight, 0.0)
        )
        fading = block.e(before) if block.memory is None else block.memory
        block.memory = factor * fading + offset - lasting
        yield block.squared(block.e(after), block.memory + c.squared_radius(step))


@define
class _Tail:
    count: int  # the power rules' own count, k + 1, where the bound begins
    start: float
    b: float = 0.0


class SublinearRate(DistanceRecursion):
    """For v = c·j^−s with j = k + 1, the bound on e_k from the sequence lemmas, with a = A·c.

    With R = ε = 0 it is C·j^−s. Otherwise, for s < 1, it is
    b/a + (e_j₀ − b/a)₊·exp(−a·(j^(1−s) − j₀^(1−s))/(1 − s)). The constant b is the least for
    which the recursion's offset has stayed under b·j^−2s, or b·j^−s, since j₀.
    """

    @override
    def _requires(self, method: Any, block: Block, start: EiQSGState) -> Mapping[str, bool]:
        needs, step = dict(super()._requires(method, block, start)), getattr(method, "step", None)
        needs["the step is c·k^−s"] = isinstance(step, PowerStep) and not step.v
        if isinstance(step, PowerStep) and step.s == 1 and all(needs.values()):
            c = block.constants
            needs["for s = 1: R = ε = 0 and A·c > 1"] = (
                not c.noise and not c.epsilon and bounds.contraction(c) * step.c > 1
            )
        return needs

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        c, s, j = block.constants, method.step.s, before.k + 1
        a, exact = bounds.contraction(c) * method.step.c, not c.noise and not c.epsilon
        if not block.h(before) or a * j**-s > 1 or (exact and a <= s * j ** (s - 1)):
            block.memory = None
            return
        tail = block.memory = block.memory or _Tail(j, block.e(before))
        _, offset = bounds.recursion(c, method.step.c * j**-s, after.last_weight)
        tail.b = max(tail.b, offset * math.pow(j, 2 * s if exact else s))
        if exact:
            bound = bounds.polynomial_decay(tail.start, tail.count, a, tail.b, s, 2 * s, j + 1)
        else:
            bound = bounds.stretched_decay(tail.start, tail.count, a, tail.b, s, j + 1)
        yield block.squared(block.e(after), bound)
