"""One step of a method whose extrapolation rules may try weights before they choose."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from quasiopt.framework.context import Context
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.state import State
from quasiopt.framework.steps.rollback import Rollback

S = TypeVar("S", bound=State)


def extrapolated_step(
    state: S, step_with: Callable[..., S], *rules: tuple[ExtrapolationRule, Context]
) -> S:
    """The next state, `step_with(*weights)`, with one weight from each rule.

    A rule such as `Safeguard` may try weights through `context.outlook`. It then sees the weights
    before its own as chosen, and those after it as 0. A trial that is chosen is not computed
    again, and step rules remember that one alone.

    Args:
        state: The present state.
        step_with: The method's step from it, as a function of the weights.
        *rules: Each rule, with the context that it is to see.

    Returns:
        What `step_with` returns for the weights that the rules chose.

    Examples:
        >>> bowl = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
        >>> state = q.Probe(bowl, q.Box()).context(0, np.ones(1), np.ones(1))
        >>> def step_with(weight):
        ...     return state.probe.context(1, state.x + weight, state.x)
        >>> q.extrapolated_step(state, step_with, (q.ConstantExtrapolation(0.5), state)).x
        array([1.5])
    """
    if len(rules) == 1 and not rules[0][0].looks_ahead:  # the usual case, which needs no trials
        return step_with(rules[0][1].ask_weight(rules[0][0]))
    trials: dict[tuple[float, ...], tuple[S, Rollback]] = {}

    def try_weight(chosen: tuple[float, ...], weight: float) -> S:
        later = (0.0,) * (len(rules) - len(chosen) - 1)
        weights = (*chosen, weight, *later)
        if weights not in trials:
            with Rollback() as rollback:
                after = step_with(*weights)
            trials[weights] = after, rollback
        return trials[weights][0]

    chosen: tuple[float, ...] = ()
    for rule, context in rules:
        probe = context.probe if rule.looks_ahead else None
        if probe is not None:
            probe.offer(state, partial(try_weight, chosen))
        try:
            chosen += (context.ask_weight(rule),)
        finally:
            if probe is not None:
                probe.offer(None, None)
    if chosen not in trials:
        return step_with(*chosen)
    after, rollback = trials[chosen]
    rollback.commit()
    return after
