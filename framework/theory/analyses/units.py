"""Finds how the vectors in a method's states grow with the function's constant L."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import evolve, frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.theory.analyses.paths import follow
from quasiopt.framework.theory.analyses.recurrence import TRACED_STEPS, Recurrence
from quasiopt.framework.theory.tracing.recorder import Trace
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import with_items

_FACTOR = 4.0  # by which the function is multiplied: its square root is exact too


def units_of(trace: Trace, recurrence: Recurrence) -> Array | None:
    """The power of L in each attribute, from a second trace on a multiple of the function.

    None if the method does not then take the same steps, as when it ignores `problem.smoothness`.
    """
    if recurrence.attributes is None:
        return None
    scaled = evolve(trace.setting, build=_OnMultiple(trace.setting.build))
    try:
        (other,) = follow(scaled, TRACED_STEPS, (), may_branch=False).traces
    except InputError:
        return None
    if not trace.x(-1).is_same(other.x(-1)):
        return None
    own, others = trace.attributes(TRACED_STEPS - 1), other.attributes(TRACED_STEPS - 1)
    factors = [others[name].multiple_of(own[name]) for name in recurrence.attributes]
    if not all(factor and factor > 0 for factor in factors):
        return None
    return np.array([math.log(factor or 1, _FACTOR) for factor in factors])


@frozen(eq=False)
class _Multiple(Oracle):
    oracle: Oracle

    @override
    def query(self, x: Array) -> Answer:
        answer = self.oracle.query(x)
        return Answer(_FACTOR * answer.value, _FACTOR * answer.direction)


@frozen(eq=False)
class _OnMultiple:
    build: Callable[[Any], Any]

    def __call__(self, problem: Any) -> Any:
        oracle = _Multiple(problem.oracle)
        changes: dict[str, Any] = (
            {"terms": (oracle,)} if hasattr(problem, "terms") else {"oracle": oracle}
        )
        for name in ("smoothness", "strong_convexity", "modulus", "optimum"):
            if hasattr(problem, name):
                changes[name] = _FACTOR * getattr(problem, name)
        return self.build(with_items(problem, changes))
