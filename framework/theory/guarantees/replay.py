"""Asks a second copy of a rule what a method should have been told."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from quasiopt.framework.probe import NoOutlook
from quasiopt.framework.theory.guarantees.guarantee import HypothesisNotMet, Inequality
from quasiopt.framework.utils.arrays import Array, norm


def agrees(found: Array | float, expected: Array | float, scale: float = 0.0) -> Inequality:
    """The claim that two numbers or arrays are equal, up to rounding."""
    sides = np.atleast_1d(found), np.atleast_1d(expected)
    return Inequality(norm(sides[0] - sides[1]), 0.0, scale=max(scale, *map(norm, sides)))


def require_one_step_size(state: Any) -> None:
    """For a theorem in the Euclidean metric."""
    if np.ndim(state.last_step):
        raise HypothesisNotMet("the step size is one number, the same for all coordinates")


def as_asked(recorded: float, ask: Callable[[], float]) -> Iterable[Inequality]:
    """The claim that a recorded step or weight is the rule's own answer.

    A rule that looks ahead cannot be asked after the event, so nothing is claimed of it.
    """
    try:
        yield agrees(recorded, ask())
    except NoOutlook:
        return
