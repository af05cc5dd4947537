"""Step rules: how far to move along the unit direction."""

import math
from abc import ABC, abstractmethod

from attrs import define, field, frozen
from typing_extensions import override

from quasiopt.framework.arrays import Array, norm
from quasiopt.framework.component import Rule
from quasiopt.framework.context import Context
from quasiopt.framework.errors import InputError
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.validators import count, finite, non_negative, positive, within


class StepRule(Rule, ABC):
    """Gives the step size v_k. Subclass it and write `size`.

    A rule may keep a memory on `self`: each run works on its own deep copy. To let theorems
    apply, also declare `limit` and `summable`, as class attributes or properties.
    """

    @abstractmethod
    def size(self, context: Context) -> float:
        """The step size at this iterate: finite and not negative."""

    @property
    def limit(self) -> float | None:
        """The limit of v_k, or None if it is not known."""
        return None

    @property
    def summable(self) -> bool | None:
        """Whether Σ v_k is finite, or None if that is not known."""
        return None

    def finished(self, context: Context) -> bool:
        """Whether a step of zero means that the run has reached its goal."""
        return False


def checked_size(rule: StepRule, context: Context) -> float:
    """Ask `rule` for a step, and end the run if it has finished or gives nonsense."""
    size = rule.size(context)
    if 0 < size < math.inf:
        return size
    name = type(rule).__name__
    if size != 0:
        raise Halt(Status.INVALID_VALUE, f"{name} gave the step size {size} at k = {context.k}")
    if rule.finished(context):
        raise Halt(Status.TARGET_REACHED, f"{name} reached its target value")
    return 0.0


class _Unending(StepRule):
    @property
    @override
    def summable(self) -> bool:
        return False


@frozen
class ConstantStep(_Unending):
    """v_k = v."""

    v: float = field(validator=positive)

    @override
    def size(self, context: Context) -> float:
        return self.v

    @property
    @override
    def limit(self) -> float:
        return self.v


@frozen
class PowerStep(_Unending):
    """v_k = v + c·(k + 1)^−s with 0 < s ≤ 1: the power rule, whose own count starts at 1."""

    c: float = field(validator=non_negative)
    s: float = field(default=0.5, validator=within(0, 1, "(]"))
    v: float = field(default=0.0, validator=non_negative)

    def __attrs_post_init__(self) -> None:
        if self.c == self.v == 0:
            raise InputError("PowerStep: c and v cannot both be 0")

    @override
    def size(self, context: Context) -> float:
        return self.v + self.c * math.pow(context.k + 1, -self.s)

    @property
    @override
    def limit(self) -> float:
        return self.v


@frozen
class HarmonicStep(_Unending):
    """v_k = c / (1 + a·k)."""

    c: float = field(validator=positive)
    a: float = field(default=0.1, validator=positive)

    @override
    def size(self, context: Context) -> float:
        return self.c / (1 + self.a * context.k)

    @property
    @override
    def limit(self) -> float:
        return 0.0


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

    @_window.default
    def _first_window(self) -> _Window:
        return _Window(self.initial)

    @override
    def size(self, context: Context) -> float:
        window = self._window
        if window.steps == self.patience:
            assert window.opened is not None
            circled = norm(context.x - window.opened) < norm(context.x - context.previous)
            if window.records == 0 or circled:
                window.size /= 2
            elif window.records >= 0.9 * self.patience:
                window.size = min(2 * window.size, 1e100 * self.initial)
            window.steps = window.records = 0
        if not window.steps:
            window.opened = context.x
        window.steps += 1
        if context.value < window.best:
            window.best = context.value
            window.records += 1
        return window.size
