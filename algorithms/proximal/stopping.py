"""A stopping rule for the proximal gradient method, which tests the point that is returned."""

from typing import Any

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.result import Halt, Stationary
from quasiopt.framework.stopping import Stop
from quasiopt.framework.utils.arrays import EPSILON, norm
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import non_negative


@frozen
class GradientMappingBelow(Stop):
    """Stop, with success, once the gradient mapping G = (x̂ − x⁺)/v is at most `tolerance` long.

    G is also short after a step that is far too long, or too short to change x. So the run ends
    only if G − ∇f(x̂) + ∇f(x⁺), which is a subgradient of f + h at x⁺, is that short too, with
    rounding and the oracle's noise counted against it. `run` then returns x⁺.

    It serves `ProximalGradient`, and any method whose states have a `probe`, x̂ as `ahead` and v
    as `last_step`.
    """

    tolerance: float = field(default=1e-6, validator=non_negative)
    remembers = ()

    @override
    def check(self, state: Any) -> Halt | None:
        if not all(hasattr(state, name) for name in ("ahead", "last_step", "probe")):
            raise InputError(
                "GradientMappingBelow is for ProximalGradient, or for states with `ahead`, "
                "`last_step` and `probe`"
            )
        probe, v = state.probe, state.last_step
        if not state.k and (probe.oracle.is_sampled or probe.oracle.epsilon):
            raise InputError("GradientMappingBelow cannot test a sampled or ε-inexact gradient")
        if not np.all(v):
            return None
        mapping = (state.ahead - state.x) / v
        if not norm(mapping) <= self.tolerance:
            return None
        # The step is taken again, since the formula is a subgradient only for the exact x⁺.
        gradient = probe.gradient_at(state.ahead).copy()
        retaken = probe.stepped(state.ahead, gradient, v)
        residual = norm(mapping - gradient + probe.gradient_at(state.x))
        residual += norm((retaken - state.x) / v) + EPSILON * norm(state.x / v)
        residual += probe.oracle.noise_bound
        if not residual <= self.tolerance:
            return None
        return Stationary(f"the gradient mapping fell below {self.tolerance:g}")
