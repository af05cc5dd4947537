"""What a larger penalty does to a portfolio."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from quasiopt.algorithms.portfolio.path import PathState
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, HypothesisNotMet, Inequality
from quasiopt.problems.portfolio import penalty


class NormMonotone(Guarantee):
    """(τ₁ − τ₂)·(‖w₂‖ₚᵖ − ‖w₁‖ₚᵖ) ≥ −δ₁ − δ₂ along a path, where the δ are the optimality gaps.

    For p = 1 the same holds for twice the short positions, since ‖w‖₁ = 1 + 2·‖w⁻‖₁.
    """

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        return {"the run is a path over τ": isinstance(start, PathState)}

    @override
    def compare(self, method: Any, before: PathState, after: PathState) -> Iterable[Inequality]:
        gaps = before.value - before.bound + after.value - after.bound
        if gaps == np.inf:
            raise HypothesisNotMet("each portfolio has a known optimality gap")
        sizes = [[penalty(state.x, state.p) for state in (before, after)]]
        if after.p == 1:
            sizes.append([-2 * float(state.x.clip(max=0).sum()) for state in (before, after)])
        scale = 10 * (abs(before.value) + abs(after.value) + (before.tau + after.tau) * sizes[0][0])
        for old, new in sizes:
            claim = (after.tau - before.tau) * (new - old)
            yield Inequality(claim, gaps, abs(new - old) > 1e-9, scale)
