"""Which iterate a run returns: the feasible one of least value, where values can tell."""

import math
from typing import Any

from quasiopt.framework import compatibility
from quasiopt.framework.component import Rule
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.parts import find_all
from quasiopt.framework.sets.base import Projector, has_penalty, has_prox
from quasiopt.framework.sets.simple import WHOLE_SPACE
from quasiopt.framework.state import State, objective_of, violation_of
from quasiopt.framework.utils.arrays import norm
from quasiopt.framework.utils.errors import InputError

FEASIBLE = 1e-6  # the violation up to which an iterate's value counts
# Of ‖x‖: what a second projection may move a point of the set, by a solver and by rounding alone.
_SOLVER_ERROR, _ROUNDING = 1e-9, 1e-13


def is_better(state: State, best: State) -> bool:
    """Less violation, until both are feasible; then a lower value."""
    violation, least = violation_of(state), violation_of(best)
    if violation != least and max(violation, least) > FEASIBLE:
        return violation < least
    record = objective_of(best)
    return objective_of(state) < record or math.isnan(record)


def values_can_rank(method: object) -> bool:
    """False if a method's values are random estimates, or leave out a penalty."""
    oracles, projectors = oracles_and_projectors(method)
    if any(oracle.is_sampled for oracle in oracles):
        return False
    # A prox without a `penalty` minimises a term whose value nobody can tell.
    return not any(has_prox(projector) and not has_penalty(projector) for projector in projectors)


def oracles_and_projectors(holder: object) -> tuple[list[Oracle], list[Projector]]:
    """Those that a method holds itself, and not through its rules."""
    parts = list(find_all(holder, Oracle | Projector | Rule))
    oracles = [part for part in parts if isinstance(part, Oracle)]
    projectors = [p for p in parts if isinstance(p, Projector) and not isinstance(p, Oracle)]
    return oracles, projectors


def set_of(state: Any, method: object = None) -> Projector | None:
    """The set in which x should lie: that of the state's probe, or the method's only one."""
    projector = getattr(getattr(state, "probe", None), "projector", None)
    if isinstance(projector, Projector):
        return projector
    return compatibility.only_set(oracles_and_projectors(method)[1])


def distance_outside(state: State, region: Projector | None) -> float:
    """How far x is from the set; 0 within rounding, and if the state has its own `violation`."""
    if region is None or region is WHOLE_SPACE or getattr(state, "violation", None) is not None:
        return 0.0
    try:
        distance = region.fresh().distance(state.x)  # a copy, to leave the run's hot start alone
    except InputError:  # x does not have the set's shape, so it is the set of another variable
        return 0.0
    size = norm(state.x)
    allowed = min(_SOLVER_ERROR * size, max(FEASIBLE, _ROUNDING * size))
    return distance if distance > allowed else 0.0
