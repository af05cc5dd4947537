"""`prove=True`: SCIP bounds the optimum, and its better points are solved from and tested."""

from contextlib import suppress

import numpy as np

from quasiopt.algorithms.drivers.evidence import Evidence
from quasiopt.algorithms.drivers.incumbent import Incumbents
from quasiopt.algorithms.local.quadratic.local_solve import local_solve
from quasiopt.algorithms.local.quadratic.scip import branch_and_bound
from quasiopt.algorithms.local.quadratic.search import Search, Start, StartKind, candidate_at
from quasiopt.framework.result import Status
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import EmptySetError, OutOfTime
from quasiopt.problems.quadratic.model import Model

# SCIP bounds a problem whose limits are looser by its tolerance, and that can leave our gap open.
# Then it runs again with (a finer tolerance, the variables and the constraints magnified).
_ATTEMPTS = (1e-6, 1.0), (1e-7, 2.0**7), (1e-8, 2.0**12)
_BRANCHING = 0.985  # SCIP gets this share of the time, which leaves enough for a local solve
_VISIBLE_GAP = 1e-4  # the objective is scaled so that our gap is this, well above SCIP's tolerance
_MOST_MAGNIFIED = 1e5  # with a larger factor, SCIP's LPs lose more digits than the scaling gains
_LOWER = 1e-9  # SCIP's point gets a local solve if it beats ours by this·|f|
_CLOSED = ("optimal", "gaplimit")
_CUT_SHORT = {"timelimit": Status.TIME_LIMIT, "userinterrupt": Status.INTERRUPTED}


def seek_proof(evidence: Evidence, incumbents: Incumbents, seed: int) -> Status | None:
    """Hands SCIP's bound to the test, and its points to `incumbents`. Gives what cut it short."""
    search, test = evidence.search, evidence.test
    deadline = search.deadline.scaled(_BRANCHING)

    def best_point() -> Array | None:
        return evidence.point(incumbents.best) if incumbents.best.feasible else None

    try:
        for tolerance, zoom in _ATTEMPTS:
            best = best_point()
            model, scales, factor = _model_for_scip(evidence, best, zoom)
            gap = 0.0 if best is None else factor * test.allowed_gap(best) / 2
            start = None if best is None else best / scales
            report = branch_and_bound(model, start, gap, tolerance, seed, deadline)
            for point in report.points:
                _take_point(search, incumbents, search.presolved.contract(point * scales))
            points = [*(v / zoom for v in report.points), *(one.v for one in incumbents.kept)]
            test.take_scips_bound(report.bound / factor, best_point(), max(map(largest, points)))
            if report.ending not in _CLOSED or evidence.is_optimal(incumbents.best):
                break
    except OutOfTime:
        return Status.TIME_LIMIT
    return _CUT_SHORT.get(report.ending)


def _model_for_scip(
    evidence: Evidence, best: Array | None, zoom: float
) -> tuple[Model, Array, float]:
    """The user's model, scaled by powers of two; its scales; and its objective's factor."""
    derivatives = evidence.test.tightened
    scales = np.exp2(np.round(np.log2(evidence.search.presolved.scales)))
    typical_point = scales if best is None else np.maximum(np.abs(best), scales)
    sizes = abs(derivatives.jacobian(typical_point)) @ scales
    sizes = np.where(sizes > 0, sizes, 1.0)
    if best is not None:
        wanted = evidence.test.allowed_gap(best) / _VISIBLE_GAP
        sizes[0] = np.clip(wanted, sizes[0] / _MOST_MAGNIFIED, sizes[0])
    factors = np.exp2(-np.round(np.log2(sizes)))
    factors[1:] *= zoom
    return derivatives.model.scaled(factors, scales / zoom), scales / zoom, float(factors[0])


def _take_point(search: Search, incumbents: Incumbents, v: Array) -> None:
    candidate = candidate_at(search.derivatives, v, Status.STALLED)
    if candidate.value < incumbents.best_value - _LOWER * abs(candidate.value):
        incumbents.keep([candidate])
        with suppress(EmptySetError):
            incumbents.keep(local_solve(search, Start(candidate.v, StartKind.CLOSE)).candidates)
