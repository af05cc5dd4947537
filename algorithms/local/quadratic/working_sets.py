"""Runs the barrier Newton method: on a whole model, or on a working set of its variables.

Where a factorisation is costly, the variables that press on their bounds are held there. After a
solve in the others, those whose reduced gradient points inside are released, as in an active-set
method, until there are none. The *working set* here is the free variables, and not the active
constraints as in the textbook. A *restoration* ignores the objective and seeks a feasible point.
"""

import numpy as np

from quasiopt.algorithms.local.quadratic.barrier_newton import BarrierNewton, BarrierState
from quasiopt.algorithms.local.quadratic.newton_systems import Factorisation, choose_factorisation
from quasiopt.algorithms.local.quadratic.search import (
    EXACT,
    FEASIBLE,
    MULTIPLICATION_EFFORT,
    OFF_BOUND,
    RESTORABLE,
    STEP_EFFORT,
    TERM_EFFORT,
    UNAFFORDABLE,
    Candidate,
    Outcome,
    Search,
    Start,
    StartKind,
    candidate_at,
)
from quasiopt.framework.result import CUT_SHORT, Status
from quasiopt.framework.utils.arrays import Array, Mask
from quasiopt.problems.quadratic.derivatives import Derivatives, SparseDerivatives, derivatives_of
from quasiopt.problems.quadratic.model import restrict, with_objective
from quasiopt.problems.quadratic.presolve import likely_box

STEPS = 300  # a solve gets 300 + n/2 Newton steps; most need under a fifth of them
_RELEASES = 12  # a working set may grow in so many rounds
_FEW_FREE = 0.5  # the share of free variables below which a working set saves time
_HOPELESS = 5e-2  # a start is dropped if it will end above f* + this·(|f*| + 0.01), for the best f*
_NEAR_ZERO = 1e-2  # that is the 0.01, which keeps a margin at f* = 0
_ON_BOUND = 1e-9  # a variable that ends this near to a bound is put on it
_CLEARLY_LOWER = FEASIBLE**0.5  # no allowed violation could gain this·(1 + |f|)
_RESTORATION_RATIO = 100  # μ/δ in a restoration, so that the constraints outweigh the barrier
_ROUND_PASSES = 10  # restricting a model to its working set passes so often over its terms


def barrier_solve(search: Search, start: Start) -> Outcome:
    """Uses working sets if the whole is too large, or if a warm start has few free variables."""
    model = search.model
    is_inside = np.minimum(start.point - model.lower, model.upper - start.point) > OFF_BOUND
    pays = search.is_costly and is_inside.mean() < _FEW_FREE and not start.is_independent
    if pays or not search.is_affordable:
        return _solve_on_working_sets(search, start)
    return _solve_whole(search, search.derivatives, search.factorisation, start)


def _solve_whole(
    search: Search, derivatives: Derivatives, factorisation: Factorisation, start: Start
) -> Outcome:
    method = _method_for(derivatives, factorisation, start)
    stop = search.stop(STEPS + derivatives.model.size // 2)
    run = method.run(start.point, start.multipliers, stop=stop)
    last = run.state
    assert isinstance(last, BarrierState)
    has_finished = run.status is Status.FINISHED
    # A restoration that has finished has not looked at the objective.
    status = Status.STALLED if has_finished and method.is_restoration else run.status
    ending = candidate_at(derivatives, last.x, status, method.function_multipliers(last))
    found = [_snap_to_bounds(derivatives, ending) if has_finished else ending]
    if not has_finished or run.fun < last.value - _CLEARLY_LOWER * (1 + abs(last.value)):
        found.append(candidate_at(derivatives, run.x, Status.STALLED))

    per_term = TERM_EFFORT if isinstance(derivatives, SparseDerivatives) else MULTIPLICATION_EFFORT
    per_step = STEP_EFFORT + derivatives.work * per_term
    per_step += factorisation.work * MULTIPLICATION_EFFORT
    return Outcome(found, run.nit, (1 + run.nit) * per_step)


def _method_for(
    derivatives: Derivatives, factorisation: Factorisation, start: Start
) -> BarrierNewton:
    # Each kind of start is the pair of its first μ and δ, where 1/δ is the penalty.
    barrier, regularisation = start.kind.value
    regularisation = min(regularisation, 1 / start.penalty)
    is_restoration = start.kind is StartKind.RESTORATION
    if is_restoration:  # farther from the constraints, it needs a larger μ
        violation = derivatives.model.violation(start.point)
        barrier = np.clip(violation**2, barrier, StartKind.WARM.value[0])
        regularisation = max(regularisation, barrier / _RESTORATION_RATIO)
    cutoff = start.incumbent_value + _HOPELESS * (abs(start.incumbent_value) + _NEAR_ZERO)
    return BarrierNewton(
        derivatives, factorisation.system, barrier, regularisation, is_restoration, cutoff
    )


def _snap_to_bounds(derivatives: Derivatives, candidate: Candidate) -> Candidate:
    """The candidate with exact values at its bounds, unless that violates a constraint."""
    model, v = derivatives.model, candidate.v
    snapped = np.where(v - model.lower < _ON_BOUND, model.lower, v)
    snapped = np.where(model.upper - v < _ON_BOUND, model.upper, snapped)
    tidy = candidate_at(derivatives, snapped, candidate.status, candidate.multipliers)
    return tidy if tidy.violation <= max(candidate.violation, EXACT / 100) else candidate


def _solve_on_working_sets(search: Search, start: Start) -> Outcome:
    """Solve in the free variables, release some more, and repeat.

    `failures` counts the rounds in a row that end clearly infeasible, and a round that also has
    nothing to release counts twice. At two, the violated constraints' variables start afresh.
    """
    derivatives, model = search.derivatives, search.model
    assert isinstance(derivatives, SparseDerivatives)
    is_restoration, kind = start.kind is StartKind.RESTORATION, start.kind
    v, free = _first_working_set(derivatives, start)
    # A 0/1 matrix of functions by variables. So `pattern @ free` counts each function's free
    # variables, and `mask @ pattern > 0` marks the variables of the functions in the mask.
    pattern = derivatives.pattern.copy()
    pattern.data[:] = 1.0
    # A held variable's constraints can have wild multipliers, which would throw the next solve
    # off. So each solve starts from the first guesses.
    guesses = multipliers = model.only(0) if start.multipliers is None else start.multipliers
    outcome, failures = Outcome([candidate_at(derivatives, v, Status.STALLED)], 0, 0.0), 0
    for _ in range(_RELEASES):
        is_violated = model.excess(derivatives.values(v)) > (
            RESTORABLE if outcome.nit else FEASIBLE
        )
        if failures > 1:  # releasing has not helped: start these constraints again, from the centre
            involved, failures = is_violated @ pattern > 0, 0
            free, v = free | involved, np.where(involved, np.mean(likely_box(model), axis=0), v)
        # A violated constraint whose variables are all held can only be met by releasing them.
        cannot_move = is_violated & (pattern @ free == 0)
        free |= cannot_move @ pattern > 0

        status = Status.FINISHED
        if free.any():
            # Keep the objective, which is function 0, and each constraint with a free variable.
            functions = with_objective(1 + np.flatnonzero((pattern @ free)[1:]))
            part, functions = restrict(model, v, np.flatnonzero(free), functions)
            own = derivatives_of(part)
            if (factorisation := choose_factorisation(own)).work > UNAFFORDABLE:
                break
            done = _solve_whole(
                search, own, factorisation, Start(v[free], kind, guesses[functions])
            )
            v, multipliers, status = v.copy(), np.zeros(model.count), done.last.status
            v[free], multipliers[functions] = done.last.v, done.last.multipliers
            outcome = outcome.then(done._replace(candidates=[]))

        released = _can_descend(derivatives, v, multipliers) & ~free
        is_stuck = not is_restoration and model.violation(v) > RESTORABLE
        if is_stuck:
            failures += 1 if released.any() else 2
        else:
            failures = 0
        is_over = not (released.any() or is_stuck) or status in (*CUT_SHORT, Status.UNBOUNDED)
        reached = candidate_at(derivatives, v, status if is_over else Status.STALLED, multipliers)
        outcome = outcome.then(
            Outcome([reached], 0, _ROUND_PASSES * derivatives.work * TERM_EFFORT)
        )
        if is_over or (reached.feasible and is_restoration):
            break
        free = free | released
        if not is_restoration:
            kind = StartKind.NEAR if reached.violation < RESTORABLE else StartKind.WARM
    return outcome


def _first_working_set(derivatives: Derivatives, start: Start) -> tuple[Array, Mask]:
    """The start with each held variable on its nearer bound, and which variables are free."""
    model = derivatives.model
    v = start.point.clip(model.lower, model.upper)
    below, above = v - model.lower, model.upper - v
    free = np.minimum(below, above) > (0.0 if start.kind is StartKind.RESTORATION else OFF_BOUND)
    if start.multipliers is not None:
        free |= _can_descend(derivatives, v, start.multipliers)
    return np.where(free, v, np.where(below < above, model.lower, model.upper)), free


def _can_descend(derivatives: Derivatives, v: Array, multipliers: Array) -> Mask:
    """The variables along which the Lagrangian decreases, in a direction that no bound blocks."""
    model, gradient = derivatives.model, multipliers @ derivatives.jacobian(v)
    can_move = np.where(gradient > 0, v > model.lower, v < model.upper)
    return np.asarray(can_move & (abs(gradient) > FEASIBLE))
