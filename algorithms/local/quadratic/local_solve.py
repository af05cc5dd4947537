"""One start of the multistart: a local solve, by the means that suit the problem."""

import numpy as np
from attrs import evolve

from quasiopt.algorithms.local.quadratic.augmented_lagrangian import solve_on_sets
from quasiopt.algorithms.local.quadratic.projected_newton import solve_ratios
from quasiopt.algorithms.local.quadratic.search import (
    EXACT,
    FEASIBLE,
    OFF_BOUND,
    RESTORABLE,
    STEP_EFFORT,
    TERM_EFFORT,
    Outcome,
    Search,
    Start,
    StartKind,
    candidate_at,
)
from quasiopt.algorithms.local.quadratic.tabu_search import TabuSearch
from quasiopt.algorithms.local.quadratic.working_sets import barrier_solve
from quasiopt.framework.result import CUT_SHORT, Status
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.quadratic.derivatives import SparseDerivatives
from quasiopt.problems.quadratic.ratios import SumOfRatios

_FLIPS, _MOST_FLIP_EFFORT = 10, 1e6  # a tabu search gets 10 flips a variable, within this effort
_FLIPS_PER_STEP = 5  # so many flips take as long as a Newton step without its factorisation
_USER_VIOLATION = 2e-7  # in the user's units, with a margin on what the feasibility test allows


def local_solve(search: Search, start: Start) -> Outcome:
    """Its outcome depends on nothing else, so starts can run side by side."""
    if search.model.sets:
        return solve_on_sets(search, start)
    if isinstance(search.problem, SumOfRatios):
        return solve_ratios(search, start)
    if start.kind is StartKind.RESTORATION:
        return barrier_solve(search, start)
    two_valued = search.two_valued
    if two_valued and two_valued.variables.size == start.point.size:
        return _tabu_search(search, start.point, start.seed)
    outcome = _restore_feasibility(search, barrier_solve(search, start), start.incumbent_value)
    if two_valued and outcome.last.status not in CUT_SHORT:
        flipped = _tabu_search(search, outcome.last.v, start.seed)
        if np.abs(flipped.last.v - outcome.last.v).max() > OFF_BOUND:
            solved_again = barrier_solve(search, Start(flipped.last.v, StartKind.CLOSE))
            outcome = outcome.then(flipped.then(solved_again))
    return outcome


def _restore_feasibility(search: Search, outcome: Outcome, incumbent_value: float) -> Outcome:
    """For an ending that violates constraints, but could become the incumbent."""
    last = outcome.last
    allowed = (_USER_VIOLATION * search.presolved.factors).clip(EXACT, FEASIBLE / 10)
    is_exact = (search.model.excess(search.derivatives.values(last.v)) <= allowed).all()
    is_far_off = last.violation > RESTORABLE and incumbent_value < np.inf
    is_lost = last.value >= incumbent_value or is_far_off
    if is_exact or is_lost or last.status in (*CUT_SHORT, Status.UNBOUNDED):
        return outcome
    restored = barrier_solve(search, Start(last.v, StartKind.RESTORATION))
    if restored.last.status not in CUT_SHORT and last.feasible:  # it has hardly moved
        best = min(restored.candidates, key=lambda candidate: candidate.violation)
        best = evolve(best, status=last.status, multipliers=last.multipliers)
        restored = restored._replace(candidates=[best])
    return outcome.then(restored)


def _tabu_search(search: Search, v: Array, seed: int) -> Outcome:
    derivatives, two_valued = search.derivatives, search.two_valued
    assert isinstance(derivatives, SparseDerivatives)
    assert two_valued is not None
    count = two_valued.variables.size
    per_flip = (STEP_EFFORT + derivatives.work * TERM_EFFORT) / _FLIPS_PER_STEP
    affordable = max(_MOST_FLIP_EFFORT / per_flip, count / _FLIPS)
    stop = search.stop(int(min(_FLIPS * count, affordable)))
    run = TabuSearch(derivatives, two_valued, seed).run(v, stop=stop)
    status = run.status if run.status in CUT_SHORT else Status.FINISHED
    return Outcome([candidate_at(derivatives, run.x, status)], run.nit, run.nit * per_flip)
