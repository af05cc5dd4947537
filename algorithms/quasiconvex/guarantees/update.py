"""The update rule itself, recomputed from the states."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from attrs import define, evolve
from typing_extensions import override

from quasiopt.algorithms.quasiconvex.eiqsg import EiQSG, EiQSGState
from quasiopt.algorithms.quasiconvex.guarantees.base import Block, BlockGuarantee
from quasiopt.algorithms.quasiconvex.primal_dual import PdEiQSG
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.oracles.algebra import Negation
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.probe import Probe
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.theory.guarantees.guarantee import Inequality
from quasiopt.framework.theory.guarantees.replay import agrees, as_asked
from quasiopt.framework.utils.arrays import Array, norm


@define(eq=False)
class _Twin:
    """One block's rules and history, kept apart from the run's."""

    step: StepRule
    extrapolation: ExtrapolationRule
    sign: int
    previous: Array


class SubgradientUpdate(BlockGuarantee):
    """x_{k+1} = P(x_k + α_k·(x_k − x_{k−1}) − v_k·(g_k + r_k)), in each block.

    v_k and α_k must be what the rules say, and the value and an exact g_k what the oracle says.
    """

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if not isinstance(method, EiQSG | PdEiQSG):
            return {"the method is an EiQSG or a PdEiQSG": False}
        needs, twin = super().hypotheses(method, start), method.fresh()
        rules = [(twin.step, twin.extrapolation, 1)]
        if isinstance(method, PdEiQSG):
            own = method.step_y or method.step, method.extrapolation_y or method.extrapolation
            rules.append((own[0].fresh(), own[1].fresh(), method.dual_momentum))
        for block, parts, state in zip(self._blocks, rules, self._split(start), strict=False):
            block.memory = twin, _Twin(*parts, state.x)
        return needs

    @override
    def compare(self, method: Any, before: Any, after: Any) -> Iterable[Inequality]:
        oracle = self._blocks[0].memory[0].oracle
        saddle = isinstance(method, PdEiQSG)
        sections = (oracle.in_x(before.y), Negation(oracle.in_y(before.x))) if saddle else (oracle,)
        for step in zip(
            self._blocks, sections, self._split(before), self._split(after), strict=True
        ):
            yield from self._recomputed(*step)
        if saddle:
            yield from (agrees(after.x, after.primal.x), agrees(after.y, after.dual.x))

    def _recomputed(
        self, block: Block, oracle: Oracle, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        twin, radius, v, alpha = (
            block.memory[1],
            block.constants.radius,
            after.last_step,
            after.last_weight,
        )
        answer = oracle.query(before.x)
        yield agrees(before.value, answer.value, abs(block.optimum))
        if not oracle.epsilon and np.isfinite(length := norm(answer.direction)) and length > 1e-100:
            yield agrees(before.direction, answer.direction / length, 1e3)  # differences vary
        context = evolve(
            before, previous=twin.previous, probe=Probe(oracle, block.region, unit_steps=True)
        )
        yield from as_asked(v, lambda: twin.step.size(context))
        yield from as_asked(alpha, lambda: twin.extrapolation.weight(context))
        noise = 0.0 if before.noise is None else before.noise
        ahead = before.x + twin.sign * alpha * (before.x - twin.previous)
        target = ahead - v * (before.direction + noise)
        yield agrees(after.x, block.region.project(target), 10 * radius + norm(target))
        yield agrees(after.k, before.k + 1)
        twin.previous = before.x
