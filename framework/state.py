"""The frozen records that a method yields."""

import math

from attrs import field, frozen

from quasiopt.framework.utils.arrays import Array, read_only


@frozen(eq=False)
class State:
    """One iterate. A method with more to remember subclasses this.

    A subclass's `y`, `violation` and `lower_bound`, if it has them, reach the `Result`. A
    method with a `lower_bound` that ends as converged thereby claims a global optimum.

    Attributes:
        k: The iteration number, from 0.
        x: The iterate, of any shape, read-only.
        value: The objective at `x`, with the penalty if there is one.
    """

    k: int
    x: Array = field(converter=read_only)
    value: float
    _value_omits_penalty = False


def objective_of(state: State) -> float:
    """f + h. A context from a probe can serve as a state, and has f alone as its `value`."""
    if getattr(state, "_value_omits_penalty", False):
        return state.objective  # type: ignore[attr-defined, no-any-return]
    return state.value


def violation_of(state: State) -> float:
    violation = getattr(state, "violation", None) or 0.0
    return violation if violation == violation else math.inf
