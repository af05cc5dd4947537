"""The extrapolated inexact quasi-subgradient method."""

from typing import Self

from attrs import Factory, field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.context import Context
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.lookahead import extrapolated_step
from quasiopt.framework.extrapolation.schedules import NoExtrapolation
from quasiopt.framework.oracles.base import Answer, Oracle, in_shape_of, unit_direction
from quasiopt.framework.probe import Probe, in_run_of, own_part
from quasiopt.framework.sets.base import Projector, a_set
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.gradient import AdaGradStep
from quasiopt.framework.steps.values import AdaptiveStep
from quasiopt.framework.utils.arrays import Array, Step, Symbolic, as_variable
from quasiopt.framework.utils.validators import instance


@frozen(eq=False)
class EiQSGState(Context):
    """An iterate of EiQSG, or of one block of Pd-EiQSG. It is also what the rules see.

    Attributes:
        noise: The oracle's error r_k, or None.
        last_step: The step size that led here, v_{k−1}; 0 at the start.
        last_weight: The extrapolation weight that led here, α_{k−1}; 0 at the start.
    """

    noise: Array | None = None
    last_step: Step = 0.0
    last_weight: float = 0.0

    @classmethod
    def from_answer(
        cls,
        k: int,
        x: Array,
        answer: Answer,
        previous: Array,
        last_step: Step = 0.0,
        last_weight: float = 0.0,
        probe: Probe | None = None,
    ) -> Self:
        """The state at x, from what the oracle says there. Ends the run if that is unusable."""
        gradient = in_shape_of(answer.direction, x)
        direction = unit_direction(answer.value, gradient, k)
        return cls(
            k,
            x,
            answer.value,
            direction,
            previous,
            answer.noise,
            last_step,
            last_weight,
            gradient=gradient,
            probe=probe,
        )


def before_projection(state: EiQSGState, v: Step, alpha: float) -> Array:
    """x − v·(g + r) + α·(x − previous)."""
    direction = state.direction if state.noise is None else state.direction + state.noise
    point: Array = -v * direction
    point += state.x  # in place, which on large arrays saves a fifth of the step's time
    if isinstance(alpha, Symbolic) or alpha:  # a parameter may be 0 without always being so
        momentum = state.x - state.previous
        momentum *= alpha
        point += momentum
    return point


def default_step(method: "EiQSG") -> StepRule:
    return AdaGradStep() if getattr(method.oracle, "is_sampled", False) else AdaptiveStep()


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
        step: Gives v_k. By default `AdaptiveStep`, or `AdaGradStep` on mini-batches.
        extrapolation: Gives α_k.

    Examples:
        >>> f = q.FunctionOracle(lambda x: abs(x[0]) ** 0.5, np.sign)
        >>> q.EiQSG(f, q.Box(1, 9), q.ConstantStep(0.5)).run([4.0], stop=q.MaxIterations(4)).x
        array([2.])
    """

    oracle: Oracle = field(validator=instance(Oracle))
    projector: Projector = field(factory=Box, validator=a_set)
    step: StepRule = field(
        default=Factory(default_step, takes_self=True), validator=instance(StepRule)
    )
    extrapolation: ExtrapolationRule = field(
        factory=NoExtrapolation, validator=instance(ExtrapolationRule)
    )
    stays_feasible = True
    remembers = ()

    @override
    def start(self, x0: ArrayLike) -> EiQSGState:
        probe = Probe(self.oracle, self.projector, unit_steps=True)
        x = probe.project(as_variable(x0, "x0").copy())
        return EiQSGState.from_answer(0, x, self.oracle.query(x), x, probe=probe)

    @override
    def advance(self, state: EiQSGState) -> EiQSGState:
        oracle, region = own_part(self.oracle, state.probe), own_part(self.projector, state.probe)
        probe = in_run_of(state.probe, Probe(oracle, region, unit_steps=True))
        v = state.ask_step(self.step)

        def step_with(alpha: float) -> EiQSGState:
            x = probe.project(before_projection(state, v, alpha))
            answer = oracle.query(x)
            return EiQSGState.from_answer(state.k + 1, x, answer, state.x, v, alpha, probe)

        return extrapolated_step(state, step_with, (self.extrapolation, state))
