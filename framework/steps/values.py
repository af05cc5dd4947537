"""Step rules that read the function's values."""

import math

from attrs import define, field, frozen
from typing_extensions import override

from quasiopt.framework.context import Context
from quasiopt.framework.steps.base import StepRule, refuse_samples
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.framework.utils.validators import count, finite, non_negative, positive, within

_STEADY = 0.9  # the share of steps with a new best value, from which a longer step is likely to pay
_LARGEST = 1e100  # times the first step: on an unbounded problem, doubling must not overflow


@frozen
class DynamicStep(StepRule):
    """v_k = γ·((f(x_k) − f* − ε) / L)^(1/p). The run stops once f(x_k) ≤ f* + ε.

    Attributes:
        optimum: The optimal value f*.
        gamma: The factor γ. Under noise R the theorems need γ < 2 / (1 + R)².
        epsilon: The inexactness ε of the oracle.
        modulus: L in the Hölder condition f(x) − f* ≤ L·dist(x, X*)^p.
        order: p in the same condition.
    """

    optimum: float = field(validator=finite)
    gamma: float = field(default=1.0, validator=within(0, 2, "()"))
    epsilon: float = field(default=0.0, validator=non_negative)
    modulus: float = field(default=1.0, validator=positive)
    order: float = field(default=1.0, validator=positive)
    remembers = ()

    @override
    def size(self, context: Context) -> float:
        excess = max(context.value - self.optimum - self.epsilon, 0.0)
        return self.gamma * math.pow(excess / self.modulus, 1 / self.order)

    @override
    def finished(self, context: Context) -> bool:
        return context.value - self.optimum - self.epsilon <= 0


@define
class _Window:
    size: float
    best: float = math.inf
    records: int = 0
    steps: int = 0
    opened: Array | None = None


@frozen
class AdaptiveStep(StepRule):
    """A step that needs no f*, and no sense of scale.

    It looks at windows of `patience` steps. It halves the step after one with no new best value,
    or one that ended within a step of where it began. Otherwise it doubles the step if nine steps
    out of ten set a new best.
    """

    initial: float = field(default=1.0, validator=positive)
    patience: int = field(default=20, validator=count())
    _window: _Window = field(init=False, repr=False, eq=False)
    remembers = ("_window",)

    @_window.default
    def _first_window(self) -> _Window:
        return _Window(self.initial)

    @override
    def size(self, context: Context) -> float:
        window = self._window
        if window.opened is None:
            refuse_samples(self, context, "values")
        if window.steps == self.patience:
            assert window.opened is not None
            circled = norm(context.x - window.opened) < norm(context.x - context.previous)
            if window.records == 0 or circled:
                window.size /= 2
            elif window.records >= _STEADY * self.patience:
                window.size = min(2 * window.size, _LARGEST * self.initial)
            window.steps = window.records = 0
        if not window.steps:
            window.opened = context.x
        window.steps += 1
        if context.value < window.best:
            window.best = context.value
            window.records += 1
        return window.size
