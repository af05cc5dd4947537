"""The short way through `solve`, for LPs and convex QPs. If it proves nothing, a search follows."""

import numpy as np

from quasiopt.algorithms.drivers.answer import Answer
from quasiopt.algorithms.drivers.evidence import Evidence
from quasiopt.algorithms.local.quadratic.convex import solve_linear_part, solve_quadratic_program
from quasiopt.algorithms.local.quadratic.multipliers import cancel_exactly
from quasiopt.algorithms.local.quadratic.search import MULTIPLICATION_EFFORT
from quasiopt.algorithms.optimality.quadratic import QuadraticTest
from quasiopt.framework.utils.arrays import Array

_USUAL_STEPS = 30  # PIQP takes about so many, and gives no point if it is stopped before the end
_SECONDS_PER_EFFORT = 1e-6


def answer_linear_program(test: QuadraticTest) -> Answer | None:
    """For a model without quadratic terms."""
    model = test.given.model
    point, multipliers, ray = solve_linear_part(model, with_cost=True)
    if point is None or multipliers is None:
        return answer_without_optimum(test, [] if ray is None else [ray])
    test.take_multipliers(test.given, point, multipliers)
    if not test.claim_global(point):
        test.take_multipliers(test.given, point, cancel_exactly(model.linear.T, multipliers))
    claim = test.claim_global(point)
    return Answer(point, claim) if claim else None


def is_quadratic_program(evidence: Evidence) -> bool:
    """Whether the presolved model is a convex QP, which PIQP can solve in the time that is left."""
    search = evidence.search
    effort = _USUAL_STEPS * search.factorisation.work * MULTIPLICATION_EFFORT
    has_time = search.is_affordable and effort * _SECONDS_PER_EFFORT < search.deadline.left
    return evidence.is_convex and search.model.quadratic_count == 1 and has_time


def answer_quadratic_program(evidence: Evidence) -> tuple[Answer | None, int]:
    """Also gives the number of steps."""
    outcome = solve_quadratic_program(evidence.search)
    if optimum := evidence.global_point(outcome.last):
        return Answer(*optimum), outcome.nit
    return answer_without_optimum(evidence.test, list(evidence.rays(None))), outcome.nit


def answer_without_optimum(test: QuadraticTest, rays: list[Array]) -> Answer | None:
    """A proof that the linear constraints conflict, or else a ray from a point that meets them."""
    model = test.given.model
    point, multipliers, _ = solve_linear_part(model, with_cost=False)
    if point is None:
        nearest = np.clip(0.0, model.lower, model.upper)
        if multipliers is not None:
            test.take_multipliers(test.given, nearest, multipliers)
        claim = test.claim_infeasible()
        return Answer(nearest, claim) if claim else None
    for ray in rays:
        if claim := test.claim_unbounded(point, ray):
            return Answer(point, claim)
    return None
