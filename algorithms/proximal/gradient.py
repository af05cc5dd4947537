"""The extrapolated proximal gradient method."""

import math

from attrs import Factory, field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.lookahead import extrapolated_step
from quasiopt.framework.extrapolation.schedules import NoExtrapolation
from quasiopt.framework.oracles.base import Oracle, check_value
from quasiopt.framework.probe import Probe
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.state import State
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.gradient import AdaGradStep, ArmijoStep
from quasiopt.framework.utils.arrays import Array, Step, Symbolic, as_variable
from quasiopt.framework.utils.validators import instance


@frozen(eq=False)
class ProximalGradientState(State):
    """An iterate, with `value` the oracle's plus the penalty's.

    Attributes:
        previous: The iterate before `x`, and `x` itself at the start.
        ahead: The extrapolated point x̂ from which `x` was computed.
        last_step: The step size that led here; 0 at the start.
        last_weight: The extrapolation weight that led here; 0 at the start.
        probe: The run's oracle and set, as its rules reach them.
    """

    previous: Array
    ahead: Array
    last_step: Step
    last_weight: float
    probe: Probe = field(repr=False)


def default_step(method: "ProximalGradient") -> StepRule:
    return AdaGradStep() if getattr(method.oracle, "is_sampled", False) else ArmijoStep()


@frozen(eq=False)
class ProximalGradient(Method[ProximalGradientState]):
    """Minimises f + h, for a smooth f and a set or penalty h.

        x̂_k     = x_k + α_k·(x_k − x_{k−1})
        x_{k+1} = prox(x̂_k − v_k·∇f(x̂_k), v_k)

    The oracle's noise, if it has any, is added to ∇f. The step rule sees x̂_k. The extrapolation
    rule sees x_k, and as its `direction` the last step reversed, which is what `Restart` needs.

    Attributes:
        oracle: Gives f and its true gradient.
        projector: Any set, convex or not, or a penalty such as `L1Penalty`.
        step: Gives v_k. By default `ArmijoStep`, or `AdaGradStep` on mini-batches.
        extrapolation: Gives α_k.

    Examples:
        >>> f = q.FunctionOracle(lambda x: (x[0] - 3) ** 2 / 2, lambda x: x - 3)
        >>> q.ProximalGradient(f, q.L1Penalty(1), q.ConstantStep(1)).run([0.0]).x
        array([2.])
    """

    oracle: Oracle = field(validator=instance(Oracle))
    projector: Projector = field(factory=Box, validator=instance(Projector))
    step: StepRule = field(
        default=Factory(default_step, takes_self=True), validator=instance(StepRule)
    )
    extrapolation: ExtrapolationRule = field(
        factory=NoExtrapolation, validator=instance(ExtrapolationRule)
    )
    stays_feasible = True
    remembers = ()

    @override
    def start(self, x0: ArrayLike) -> ProximalGradientState:
        probe = Probe(self.oracle, self.projector)
        x = probe.project(as_variable(x0, "x0"))
        return ProximalGradientState(0, x, _finite_objective(probe, x, 0), x, x, 0.0, 0.0, probe)

    @override
    def advance(self, state: ProximalGradientState) -> ProximalGradientState:
        k, x, previous, probe = state.k, state.x, state.previous, state.probe

        def step_with(alpha: float) -> ProximalGradientState:
            has_momentum = isinstance(alpha, Symbolic) or alpha  # a parameter may be 0, or not
            x_hat = alpha * (x - previous) + x if has_momentum else x
            x_hat.setflags(write=False)  # so that the context need not copy it
            at_x_hat = probe.context(k, x_hat, previous)
            v = at_x_hat.ask_step(self.step)
            x_next = probe.stepped(x_hat, at_x_hat.gradient, v)
            value = _finite_objective(probe, x_next, k + 1)
            return ProximalGradientState(k + 1, x_next, value, x, x_hat, v, alpha, probe)

        at_x = probe.context(k, x, previous, ahead=state.ahead if k else None)
        return extrapolated_step(state, step_with, (self.extrapolation, at_x))


def _finite_objective(probe: Probe, x: Array, k: int) -> float:
    """f + h. Outside the domain of f there is no gradient, so the run ends."""
    value = check_value(probe.objective_at(x), k)
    if value == math.inf:
        raise Halt(Status.INVALID_VALUE, f"the objective is inf at k = {k}")
    return value
