"""The primal-dual form of EiQSG, for saddle points."""

from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.quasiconvex.eiqsg import EiQSGState, before_projection
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.lookahead import extrapolated_step
from quasiopt.framework.extrapolation.schedules import NoExtrapolation
from quasiopt.framework.oracles.algebra import negated
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.probe import Probe, in_run_of, own_part
from quasiopt.framework.sets.base import Projector, a_set, projected
from quasiopt.framework.state import State
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.utils.arrays import Array, Step, as_variable
from quasiopt.framework.utils.validators import choice, instance, optional

Pair = tuple[Array, Array]
Numbers = tuple[Step, Step]  # one for each block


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

    Examples:
        >>> F, box = q.FunctionSaddleOracle(lambda x, y: x @ x - y @ y), q.Box(1, 3)
        >>> run = q.PdEiQSG(F, box, box, q.ConstantStep(0.5)).run([3], [2], stop=q.MaxIterations(4))
        >>> run.x, run.y
        (array([1.]), array([1.]))
    """

    oracle: SaddleOracle = field(validator=instance(SaddleOracle))
    projector_x: Projector = field(validator=a_set)
    projector_y: Projector = field(validator=a_set)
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
    stays_feasible = True
    remembers = ()

    def __attrs_post_init__(self) -> None:
        # Held apart, so that a run renews them apart and the blocks share no memory.
        rules = (self.step_y or self.step, self.extrapolation_y or self.extrapolation)
        object.__setattr__(self, "_rules_y", rules)

    @override
    def start(self, x0: ArrayLike, y0: ArrayLike) -> PdEiQSGState:
        x = projected(self.projector_x, as_variable(x0, "x0").copy())
        y = projected(self.projector_y, as_variable(y0, "y0").copy())
        return self._state(0, (x, y), (x, y), (0.0, 0.0), (0.0, 0.0), None)

    @override
    def advance(self, state: PdEiQSGState) -> PdEiQSGState:
        probe = state.primal.probe
        own = own_part(self, probe)
        step_y, extrapolation_y = own._rules_y
        v = state.primal.ask_step(own.step), state.dual.ask_step(step_y)

        def step_with(alpha_x: float, alpha_y: float) -> PdEiQSGState:
            x = before_projection(state.primal, v[0], alpha_x)
            y = before_projection(state.dual, v[1], self.dual_momentum * alpha_y)
            point = projected(own.projector_x, x), projected(own.projector_y, y)
            return own._state(state.k + 1, point, (state.x, state.y), v, (alpha_x, alpha_y), probe)

        return extrapolated_step(
            state, step_with, (own.extrapolation, state.primal), (extrapolation_y, state.dual)
        )

    @override
    def prefers(self, state: PdEiQSGState, best: PdEiQSGState) -> bool:
        return True  # a lower F is no nearer to a saddle

    def _state(
        self, k: int, point: Pair, previous: Pair, v: Numbers, alpha: Numbers, last: Probe | None
    ) -> PdEiQSGState:
        (x, y), (in_x, in_y) = point, self.oracle.query(*point)
        probe_x = Probe(_Section(self.oracle, y=y), self.projector_x, unit_steps=True)
        probe_y = Probe(_Section(self.oracle, x=x), self.projector_y, unit_steps=True)
        probe_x, probe_y = in_run_of(last, probe_x), in_run_of(last, probe_y)
        primal = EiQSGState.from_answer(k, x, in_x, previous[0], v[0], alpha[0], probe_x)
        dual = EiQSGState.from_answer(k, y, negated(in_y), previous[1], v[1], alpha[1], probe_y)
        return PdEiQSGState(k, x, primal.value, y, primal, dual)


class _Section(Oracle):
    """What one block minimises with the other held: F(·, y), or −F(x, ·)."""

    def __init__(self, saddle: SaddleOracle, x: Array | None = None, y: Array | None = None):
        self._saddle, self._x, self._y = saddle, x, y

    @override
    def query(self, point: Array) -> Answer:
        if self._y is not None:
            return self._saddle.in_x(self._y).query(point)
        assert self._x is not None
        return negated(self._saddle.in_y(self._x).query(point))
