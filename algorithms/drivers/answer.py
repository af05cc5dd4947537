"""Chooses the point that `solve` returns, by asking the optimality test about the best ones."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.drivers.evidence import Evidence
from quasiopt.algorithms.local.quadratic.convex import solve_linear_part
from quasiopt.algorithms.local.quadratic.search import Candidate
from quasiopt.algorithms.optimality import claims
from quasiopt.algorithms.optimality.quadratic import QuadraticTest
from quasiopt.framework.result import Halt, Reason, Status
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import OutOfTime

_TIE = 0.2  # a verified point is preferred if it is within this·(the allowed gap) of the best


class Found(NamedTuple):
    """A candidate, and its point in the user's model."""

    x: Array
    candidate: Candidate
    evidence: Evidence


class Answer(NamedTuple):
    """A point of the user's model, and how the run ends with it."""

    x: Array
    ending: Halt


def choose_answer(
    test: QuadraticTest, found: list[Found], cut_short: Status | None, may_succeed: bool
) -> Answer:
    """`found` is not empty. `may_succeed` says whether a point that is only stationary will do."""
    feasible = [one for one in found if test.is_feasible(one.x)]
    feasible.sort(key=lambda one: test.value(one.x))
    if unbounded := _unbounded_answer(test, found, feasible):
        return unbounded
    for one in feasible[:1] + [one for one in found if one.evidence.is_convex][:1]:
        if optimum := one.evidence.global_point(one.candidate):
            return Answer(*optimum)
    if not feasible:
        return _infeasible_answer(test, found, cut_short)

    best = feasible[0].x
    level = test.value(best) + _TIE * test.allowed_gap(best)
    ties = [one for one in feasible if test.value(one.x) <= level]
    ties.sort(key=lambda one: not one.candidate.has_converged)
    for one in ties:
        if optimum := one.evidence.global_point(one.candidate):
            return Answer(*optimum)
    for one in ties if may_succeed else []:
        for x, multipliers in one.evidence.kkt_points(one.candidate):
            if test.value(x) <= level and (claim := test.claim_stationary(x, multipliers)):
                return Answer(x, test.claim_global(x) or claim)
    if cut_short:
        return Answer(best, Halt(cut_short, f"{describe(cut_short)}; the point is feasible"))
    message = "the best point is feasible, but was not verified to be stationary"
    return Answer(best, claims.failed_test(message))


def describe(cut_short: Status) -> str:
    return "interrupted" if cut_short is Status.INTERRUPTED else "reached the time limit"


def _unbounded_answer(
    test: QuadraticTest, found: list[Found], feasible: list[Found]
) -> Answer | None:
    """If a search ran away below all feasible points: a ray from a feasible point, or no claim."""
    lowest = test.value(feasible[0].x) if feasible else np.inf
    for one in found:
        has_run_away = one.candidate.status is Status.UNBOUNDED and one.candidate.feasible
        if not has_run_away or test.value(one.x) > lowest:
            continue
        with suppress(OutOfTime):
            for direction in one.evidence.rays(one.x):
                for origin in _origins(test, feasible, one.x, direction):
                    if claim := test.claim_unbounded(origin, direction):
                        return Answer(one.x if test.is_feasible(one.x) else origin, claim)
        message = (
            "the search ran away, but along no verified ray: the objective may be unbounded, or "
            "its optimum very far off"
        )
        ending = Halt(Status.STALLED, message, reason=Reason.DIVERGED)
        return Answer(feasible[0].x if feasible else one.x, ending)
    return None


def _origins(
    test: QuadraticTest, feasible: list[Found], far: Array, direction: Array
) -> Iterator[Array]:
    """Points from which a ray may start."""
    model = test.given.model
    yield from (one.x for one in reversed(feasible))
    yield np.where(direction == 0, far, 0.0).clip(model.lower, model.upper)
    if (vertex := solve_linear_part(model, with_cost=False).point) is not None:
        yield vertex


def _infeasible_answer(test: QuadraticTest, found: list[Found], cut_short: Status | None) -> Answer:
    model = test.given.model
    x = min((one.x for one in found), key=model.violation)
    if claim := test.claim_infeasible():
        return Answer(x, claim)
    claim = claims.no_feasible_point(model.violation(x))
    if cut_short:
        return Answer(x, Halt(cut_short, f"{describe(cut_short)}; {claim.message}"))
    return Answer(x, claim)
