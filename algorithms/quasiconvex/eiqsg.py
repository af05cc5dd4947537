"""The extrapolated inexact quasi-subgradient method."""

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, as_vector
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation import ExtrapolationRule, NoExtrapolation, checked_weight
from quasiopt.framework.oracles.base import Oracle, unit_direction
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.state import Context
from quasiopt.framework.steps import AdaptiveStep, StepRule, checked_size
from quasiopt.framework.validators import instance


@frozen(eq=False)
class EiQSGState(Context):
    """An iterate of EiQSG, or of one block of Pd-EiQSG.

    Attributes:
        noise: The oracle's error r_k, or None.
        last_step: The step size that led here, v_{k−1}; 0 at the start.
        last_weight: The extrapolation weight that led here, α_{k−1}; 0 at the start.
    """

    noise: Array | None = None
    last_step: float = 0.0
    last_weight: float = 0.0


def moved(state: EiQSGState, step: float, weight: float) -> Array:
    """x̂ − v·(g + r), where x̂ = x + α·(x − previous)."""
    direction = state.direction if state.noise is None else state.direction + state.noise
    point = state.x - step * direction
    if weight:
        point += weight * (state.x - state.previous)
    return point


@frozen(eq=False)
class EiQSG(Method[EiQSGState]):
    """Minimises a quasiconvex f over a convex set X.

        x̂_k     = x_k + α_k·(x_k − x_{k−1})
        x_{k+1} = P_X(x̂_k − v_k·(g_k + r_k))

    Here g_k is a unit ε-quasi-subgradient and r_k is noise. The start is projected onto X,
    as every guarantee needs.

    Attributes:
        oracle: Gives f, g and r.
        projector: The set X.
        step: Gives v_k.
        extrapolation: Gives α_k.
    """

    oracle: Oracle = field(validator=instance(Oracle))
    projector: Projector = field(factory=Box, validator=instance(Projector))
    step: StepRule = field(factory=AdaptiveStep, validator=instance(StepRule))
    extrapolation: ExtrapolationRule = field(
        factory=NoExtrapolation, validator=instance(ExtrapolationRule)
    )

    def start(self, x0: ArrayLike) -> EiQSGState:
        x = projected(self.projector, np.array(as_vector(x0, "x0")))
        answer = self.oracle.query(x)
        return EiQSGState(0, x, answer.value, unit_direction(answer, x, 0), x, answer.noise)

    def advance(self, state: EiQSGState) -> EiQSGState:
        step = checked_size(self.step, state)
        weight = checked_weight(self.extrapolation, state)
        k, x = state.k + 1, projected(self.projector, moved(state, step, weight))
        answer = self.oracle.query(x)
        direction = unit_direction(answer, x, k)
        return EiQSGState(k, x, answer.value, direction, state.x, answer.noise, step, weight)
