"""Claims about the best value over a stretch of a run."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from attrs import define
from typing_extensions import override

from quasiopt.algorithms.quasiconvex.bounds import (
    EXACT_STEPS,
    iterations_within,
    schedule,
    terms,
    window_bound,
)
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSGState
from quasiopt.algorithms.quasiconvex.guarantees.base import (
    Block,
    BlockGuarantee,
    dynamic_hypotheses,
)
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.schedules import ConstantStep
from quasiopt.framework.steps.values import DynamicStep
from quasiopt.framework.theory.guarantees.guarantee import HypothesisNotMet, Inequality
from quasiopt.framework.utils.arrays import Array


@define
class _Window:
    start: float  # e at its first step
    least: float  # min h so far
    sums: Array


class ValueBound(BlockGuarantee):
    """min h_k ≤ (e_k₀ + ΣE_k) / (2·Σv_k) over a window of steps from k₀, for any rules.

    Windows open at k = 0, at powers of two, and after each visit to within ε of f*. For a saddle
    the claim is made of each block: F dips to near F* from above, and rises to near it from below.
    """

    def _step(self, method: Any) -> StepRule:
        return ConstantStep(1.0)  # stands for any rule: the steps are read from the states

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        c, step, h = block.constants, self._step(method), block.h(before)
        block.memory = windows = (block.memory or []) if h else []
        if h and (not windows or before.k.bit_count() == 1):
            windows.append(_Window(block.e(before), h, np.zeros(2)))
        for window in windows:
            window.least = min(window.least, h)
            window.sums += terms(c, step, after.last_step, after.last_weight)
            if window.sums[1]:
                bound = float(window_bound(c, step, window.start, window.sums))
                # h ≤ dist(x, X*) at the window's first step, whatever the method does next.
                yield Inequality(window.least, bound, bound**2 < window.start, c.radius)


class DynamicValueBound(ValueBound):
    """For the dynamic step, min h_k ≤ 4R·d·γ/κ + √((e_k₀ + C₂·Σα_k) / (κ·n)) over n steps."""

    @override
    def _requires(self, method: Any, block: Block, start: EiQSGState) -> Mapping[str, bool]:
        return dynamic_hypotheses(method, block)

    @override
    def _step(self, method: Any) -> StepRule:
        return method.step  # type: ignore[no-any-return]


@define
class _Promises:
    due: list[tuple[int, float]]  # (K, tolerance)
    schedule: list[tuple[float, float]]
    best: float


class IterationComplexity(BlockGuarantee):
    """The calculator keeps its word: by k = `ConvergenceBounds.iterations(δ)`, some f − f* ≤ δ.

    It is tried for tolerances δ between the error floor and the initial error, where k ≤ 256.
    """

    @override
    def _requires(self, method: Any, block: Block, start: EiQSGState) -> Mapping[str, bool]:
        step, weights = getattr(method, "step", None), getattr(method, "extrapolation", None)
        needs = {
            "Σα_k is declared finite": getattr(weights, "summable", None) is True,
            "both blocks have the same rules": not getattr(method, "step_y", None)
            and not getattr(method, "extrapolation_y", None),
        }
        if isinstance(step, DynamicStep):
            return needs | dynamic_hypotheses(method, block)
        return needs | {
            "v_k has a declared limit": getattr(step, "limit", None) is not None,
            "Σv_k is declared infinite": getattr(step, "summable", None) is False,
        }

    @override
    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        promises = block.memory = block.memory or self._promises(method, block, before)
        if before.k >= EXACT_STEPS or not promises.due:
            return
        v, alpha = promises.schedule[before.k]
        on_schedule = isinstance(method.step, DynamicStep) or math.isclose(v, after.last_step)
        if not (on_schedule and math.isclose(alpha, after.last_weight)):
            raise HypothesisNotMet("the rules depend on k alone")
        promises.best = min(promises.best, before.value - block.optimum)
        for k, tolerance in promises.due:
            if k == before.k:
                yield Inequality(promises.best, tolerance, k > 0, abs(block.optimum))

    def _promises(self, method: Any, block: Block, start: EiQSGState) -> _Promises:
        c, rules = block.constants, (method.step, method.extrapolation)
        floor, initial = c.error_floor(method.step), start.value - block.optimum
        tolerances = [floor + share * (initial - floor) for share in (0.9, 0.3) if initial > floor]
        distance = math.sqrt(block.e(start))
        ks = [iterations_within(c, t, *rules, distance, EXACT_STEPS) for t in tolerances]
        due = [(k, t) for k, t in zip(ks, tolerances, strict=True) if k is not None]
        plan = list(schedule(*rules, list(range(EXACT_STEPS)))) if due else []
        return _Promises(due, plan, initial)
