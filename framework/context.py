"""What a rule sees of a run, and how a method asks its rules. This is the contract of both."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import Factory, field, frozen

from quasiopt.framework import compatibility
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.sets.base import check_metric
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import (
    Array,
    Step,
    Symbolic,
    SymbolicNumber,
    as_floats,
    read_only,
)
from quasiopt.framework.utils.errors import InputError

if TYPE_CHECKING:
    from quasiopt.framework.extrapolation.base import ExtrapolationRule
    from quasiopt.framework.probe import Probe
    from quasiopt.framework.steps.base import StepRule


_CONSTANTS = (float, int, np.number, np.ndarray)  # what may stand in the place of a rule


def _name_of(rule: object) -> str:
    return "the method" if isinstance(rule, (*_CONSTANTS, Fraction)) else type(rule).__name__


def _check_rule(rule: object, name: str) -> None:
    if isinstance(rule, type) or not hasattr(rule, name):
        wanted = "a StepRule" if name == "size" else "an ExtrapolationRule"
        raise InputError(f"expected a number or an instance of {wanted}, got {rule!r}") from None


def _not_negative(symbol: Symbolic, rule: object) -> Any:
    """A real run would end at a negative step or weight, so a theorem must not cover one."""
    if not isinstance(symbol, SymbolicNumber):
        return symbol
    if (number := symbol._checked(0, math.inf, "[)")) is None:
        raise InputError(f"{_name_of(rule)} gave {symbol}, which may be negative")
    return number


def _direction(context: "Context") -> Array:
    return context.direction


@frozen(eq=False)
class Context(State):
    """What a step rule or an extrapolation rule sees at iteration `k`.

    `Probe.context` makes one that asks the oracle only for what is read. Here `value` is f(x),
    and never includes a penalty; `objective` does.

    Attributes:
        direction: The gradient or (quasi-)subgradient at `x`, at length 1. A step goes against it.
        previous: The iterate before `x`, and `x` itself at `k = 0`.
        gradient: The same direction at the oracle's own length; by default, `direction`.
        probe: The way to the run's oracle and set, if the method gives one.
    """

    direction: Array
    previous: Array
    gradient: Array = field(default=Factory(_direction, takes_self=True), kw_only=True, repr=False)
    probe: "Probe | None" = field(default=None, kw_only=True, repr=False)

    @property
    def heading(self) -> Array:
        """What the step size multiplies: `direction` under unit steps, and otherwise `gradient`."""
        return self.direction if self.probe is None or self.probe.unit_steps else self.gradient

    @property
    def objective(self) -> float:
        """f(x) + h(x): `value` with the penalty, if there is one."""
        return self.value + (0.0 if self.probe is None else self.probe.penalty_at(self.x))

    @property
    def _is_traced(self) -> bool:
        return isinstance(self.x, Symbolic)

    def value_at(self, x: Array) -> float:
        """f at another point. The call counts in `Result.nfev`."""
        return probe_of(self).value_at(as_floats(x))

    def project(self, x: Array) -> Array:
        """The nearest point of the run's set."""
        return as_floats(probe_of(self).projector.project(as_floats(x)))

    def trial(self, step: Step) -> Array:
        """prox(x − step·heading, step): where that step would lead, without further momentum."""
        return probe_of(self)._try_step(self.x, self.heading, step)

    def outlook(self, weight: float) -> tuple[Any, Any]:
        """For an extrapolation rule: the method's present state, and its next with this weight."""
        return probe_of(self).outlook(weight)

    def counted_from(self, k: int) -> "Context":
        """The same context with iteration `k` counted as 0, for a rule that restarts another."""
        return Context(
            self.k - k,
            self.x,
            self.value,
            self.direction,
            self.previous,
            gradient=self.gradient,
            probe=self.probe,
        )

    def ask_step(self, rule: "StepRule | float") -> Step:
        """For a method: the rule's step size here. A number stands for a constant step.

        The run ends if the size is negative or not finite, or if the rule has finished.
        """
        try:
            size = rule if isinstance(rule, _CONSTANTS) else rule.size(self)
        except (AttributeError, TypeError):
            if not isinstance(rule, Fraction | Symbolic):
                _check_rule(rule, "size")
                raise
            size = rule
        if isinstance(size, float) and 0 < size < math.inf:
            return size
        if isinstance(size, Symbolic):
            return _not_negative(size, rule)
        if isinstance(size, Fraction) and self._is_traced and size > 0:
            return size
        name, sizes = _name_of(rule), as_floats(size)
        if sizes.size > 1 and sizes.shape != self.x.shape:
            raise InputError(f"{name} gave steps of shape {sizes.shape}, but x has {self.x.shape}")
        invalid = sizes[~((sizes >= 0) & (sizes < math.inf))]
        if invalid.size:
            message = f"{name} gave the step size {invalid[0]} at k = {self.k}"
            raise Halt(Status.INVALID_VALUE, message)
        if (
            not sizes.any()
            and not isinstance(rule, (*_CONSTANTS, Fraction))
            and rule.finished(self)
        ):
            raise Halt(Status.TARGET_REACHED, f"{name} reached its target value")
        if sizes.size == 1:
            return float(sizes.item())
        if self.probe is not None:
            check_metric(self.probe.projector, sizes, name)
        return read_only(sizes)

    def ask_weight(
        self, rule: "ExtrapolationRule | float", leads_to: Callable[[float], Array] | None = None
    ) -> float:
        """For a method: the rule's weight here. A number stands for a constant weight.

        The run ends if the weight is negative or not finite.

        Args:
            rule: The extrapolation rule.
            leads_to: The next iterate as a function of the weight, for a rule that looks ahead,
                such as `Safeguard`. Its potential then sees `State`s with `value` f + h.
                It serves only for trials: compute the chosen step afresh.
        """
        if isinstance(rule, _CONSTANTS):
            weight = float(rule)
        elif leads_to is None or not getattr(rule, "looks_ahead", False):
            try:
                weight = own_rule(rule, self).weight(self)
            except (AttributeError, TypeError):
                if not isinstance(rule, Fraction | Symbolic):
                    _check_rule(rule, "weight")
                    raise
                weight = rule  # type: ignore[assignment]
        else:
            probe = probe_of(self)

            def state_after(weight: float) -> State:
                x = as_floats(leads_to(weight))
                return State(self.k + 1, x, probe.objective_at(x))

            probe.offer(State(self.k, self.x, self.objective), state_after)
            try:
                weight = own_rule(rule, self).weight(self)
            finally:
                probe.offer(None, None)
        if not isinstance(weight, float):
            if isinstance(weight, Symbolic):
                return _not_negative(weight, rule)
            weight = weight if self._is_traced else float(weight)  # the prover keeps a fraction
        if 0 <= weight < math.inf:
            return weight
        message = f"{_name_of(rule)} gave the weight {weight} at k = {self.k}"
        raise Halt(Status.INVALID_VALUE, message)


def own_rule(rule: Any, context: Context) -> Any:
    """The rule to ask in the run to which `context` belongs: nearly always `rule` itself."""
    run = None if context.probe is None else context.probe._run
    if run is None or id(rule) in run.own_ids:
        return rule
    return compatibility.rule_to_ask(rule, run, context.k)


def probe_of(context: Context) -> "Probe":
    if context.probe is None:
        raise InputError("this method gives its rules no oracle or set: pass probe=Probe(...)")
    return context.probe
