"""`prove=True`: SCIP bounds the optimum, and any better point of its own is finished and tested."""

from contextlib import suppress

import numpy as np

from quasiopt.algorithms.untuned.quadratic.attempt import attempt
from quasiopt.algorithms.untuned.quadratic.ledger import Ledger
from quasiopt.algorithms.untuned.quadratic.records import Manner, Search, Start, candidate_at
from quasiopt.algorithms.untuned.quadratic.scip import branched
from quasiopt.framework.arrays import Array
from quasiopt.framework.errors import EmptySetError, OutOfTime
from quasiopt.framework.result import Status
from quasiopt.problems.quadratic.model import Model

# SCIP bounds a problem whose rows are looser by its tolerance, and that can leave our gap open.
# Its usual tolerance is the quickest; the last is the finest that its LP solver can follow.
_TOLERANCES = 1e-6, 1e-8, 1e-9
_BRANCHING = 0.985  # the share of the search's time that leaves enough to finish SCIP's point
_DONE = ("optimal", "gaplimit")


def seek_proof(search: Search, ledger: Ledger, seed: int) -> Status | None:
    """Adds SCIP's bound to the judge, and its points to the ledger. Gives what cut it short."""
    judge, deadline = ledger.judge, search.deadline.scaled(_BRANCHING)
    with suppress(OutOfTime):
        for tolerance in _TOLERANCES:
            best = judge.source_point(ledger.best) if ledger.best.feasible else None
            model, units, factor = _scaled(search, ledger, best)
            gap = 0.0 if best is None else factor * judge.allowed_gap(best) / 2
            incumbent = None if best is None else best / units
            found = branched(model, incumbent, gap, tolerance, seed, deadline)
            for point in found.points:
                _take(search, ledger, search.presolved.contract(point * units))
            judge.take_outside_bound(found.bound / factor, ledger.best)
            if found.ending not in _DONE or ledger.is_final():
                break
        return {"timelimit": Status.TIME_LIMIT, "userinterrupt": Status.INTERRUPTED}.get(
            found.ending
        )
    return Status.TIME_LIMIT


def _scaled(search: Search, ledger: Ledger, best: Array | None) -> tuple[Model, Array, float]:
    """The user's model, its units, and its objective's factor."""
    calculus, units = ledger.judge.examiner.calculus, search.presolved.units
    units = np.exp2(np.round(np.log2(units)))
    probe = units if best is None else np.maximum(np.abs(best), units)
    sizes = abs(calculus.jacobian(probe)) @ units
    factors = np.exp2(-np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
    return calculus.model.scaled(factors, units), units, float(factors[0])


def _take(search: Search, ledger: Ledger, v: Array) -> None:
    candidate = candidate_at(search.calculus, v, Status.STALLED)
    if candidate.value < ledger.record - 1e-9 * abs(candidate.value):
        ledger.keep([candidate])
        with suppress(EmptySetError):
            ledger.keep(attempt(search, Start(candidate.v, Manner.CLOSE)).candidates)
