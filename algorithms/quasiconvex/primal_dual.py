"""The primal-dual form of EiQSG, for saddle points."""

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from quasiopt.algorithms.quasiconvex.eiqsg import EiQSGState, moved
from quasiopt.framework.arrays import Array, as_vector
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation import ExtrapolationRule, NoExtrapolation, checked_weight
from quasiopt.framework.oracles.algebra import negated
from quasiopt.framework.oracles.base import Answer, unit_direction
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.state import State
from quasiopt.framework.steps import StepRule, checked_size
from quasiopt.framework.validators import choice, instance, optional


@frozen(eq=False)
class PdEiQSGState(State):
    """An iterate (x, y) with `value` F(x, y).

    Attributes:
        y: The maximising block.
        primal: The x block, as its rules see it.
        dual: The y block, as its rules see it: a minimisation of −F.
    """

    y: Array
    primal: EiQSGState
    dual: EiQSGState


@frozen(eq=False)
class PdEiQSG(Method[PdEiQSGState]):
    """Seeks min over X, max over Y of a quasiconvex-quasiconcave F. Run it from `(x0, y0)`.

        x_{k+1} = P_X(x_k + α_k·(x_k − x_{k−1}) − v_k·(F_x + r))
        y_{k+1} = P_Y(y_k ∓ α_k·(y_k − y_{k−1}) + v_k·(F_y − r))

    The theory bounds the values F(x_k, y_k) only: the iterates may orbit a saddle for ever.
    `run` returns the last iterate. To get the saddle itself, use `find_saddle`.

    Attributes:
        oracle: Gives F and the unit directions F_x and F_y.
        projector_x: The set X.
        projector_y: The set Y.
        step: Gives v_k.
        extrapolation: Gives α_k.
        step_y: The y block's own step rule; by default a copy of `step`.
        extrapolation_y: The y block's own extrapolation rule; by default a copy of the x block's.
        dual_momentum: The sign of the y block's momentum. The published −1 damps it.
    """

    oracle: SaddleOracle = field(validator=instance(SaddleOracle))
    projector_x: Projector = field(validator=instance(Projector))
    projector_y: Projector = field(validator=instance(Projector))
    step: StepRule = field(validator=instance(StepRule))
    extrapolation: ExtrapolationRule = field(
        factory=NoExtrapolation, validator=instance(ExtrapolationRule)
    )
    step_y: StepRule | None = field(default=None, validator=optional(instance(StepRule)))
    extrapolation_y: ExtrapolationRule | None = field(
        default=None, validator=optional(instance(ExtrapolationRule))
    )
    dual_momentum: int = field(default=-1, validator=choice(-1, 1))
    _rules_y: tuple[StepRule, ExtrapolationRule] = field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        # Held apart, so that a run renews them apart and the blocks share no memory.
        rules = (self.step_y or self.step, self.extrapolation_y or self.extrapolation)
        object.__setattr__(self, "_rules_y", rules)

    def start(self, x0: ArrayLike, y0: ArrayLike) -> PdEiQSGState:
        x = projected(self.projector_x, np.array(as_vector(x0, "x0")))
        y = projected(self.projector_y, np.array(as_vector(y0, "y0")))
        in_x, in_y = self.oracle.query(x, y)
        return _joined(_block(0, x, in_x, x, 0.0, 0.0), _block(0, y, negated(in_y), y, 0.0, 0.0))

    def advance(self, state: PdEiQSGState) -> PdEiQSGState:
        primal, dual, (step_y, extrapolation_y) = state.primal, state.dual, self._rules_y
        v_x, alpha_x = checked_size(self.step, primal), checked_weight(self.extrapolation, primal)
        v_y, alpha_y = checked_size(step_y, dual), checked_weight(extrapolation_y, dual)
        x = projected(self.projector_x, moved(primal, v_x, alpha_x))
        y = projected(self.projector_y, moved(dual, v_y, self.dual_momentum * alpha_y))
        in_x, in_y = self.oracle.query(x, y)
        return _joined(
            _block(state.k + 1, x, in_x, state.x, v_x, alpha_x),
            _block(state.k + 1, y, negated(in_y), state.y, v_y, alpha_y),
        )

    def prefers(self, state: PdEiQSGState, best: PdEiQSGState) -> bool:
        return True  # a lower F is no nearer to a saddle


def _block(k: int, x: Array, answer: Answer, previous: Array, v: float, alpha: float) -> EiQSGState:
    direction = unit_direction(answer, x, k)
    return EiQSGState(k, x, answer.value, direction, previous, answer.noise, v, alpha)


def _joined(primal: EiQSGState, dual: EiQSGState) -> PdEiQSGState:
    return PdEiQSGState(primal.k, primal.x, primal.value, dual.x, primal, dual)
