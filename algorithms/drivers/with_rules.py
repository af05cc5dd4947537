"""`minimize` with a user's rules: plain EiQSG, and then the usual test of its best point."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve
from typing_extensions import override

from quasiopt.algorithms.drivers.minimize import MinimizeSettings
from quasiopt.algorithms.local.switching import SwitchingOracle
from quasiopt.algorithms.optimality.claims import with_ending
from quasiopt.algorithms.optimality.cutting_planes import Finding
from quasiopt.algorithms.optimality.nonlinear import NonlinearTest
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSG
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.oracles.flat import flat_oracle
from quasiopt.framework.result import Halt, Result, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.sets.flat import flat_set
from quasiopt.framework.stopping import Stall, limits
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError, OutOfTime
from quasiopt.problems.nonlinear.constraints import Constraint
from quasiopt.problems.nonlinear.problem import NonlinearProblem

# These defaults are generous, since a slow step rule can go long without a new best value.
_STEPS, _PATIENCE = 20_000, 2000


def minimize_with_rules(
    method: EiQSG,
    x0: Array,
    deadline: Deadline,
    settings: MinimizeSettings,
    constraints: Sequence[Constraint],
    observers: Iterable[Callable[[Any], object]],
) -> Result:
    """The result is EiQSG's own best point. The test only decides its status."""
    oracle, region = flat_oracle(method.oracle, x0.shape), flat_set(method.projector, x0.shape)
    if settings.max_iter is None:
        stop = limits(_STEPS, deadline.left) | Stall(_PATIENCE)
    else:
        stop = limits(settings.max_iter, deadline.left)
    with deadline.binding():
        start = region.project(x0.ravel())
        problem = NonlinearProblem(oracle.fresh(), region.fresh(), constraints, start)
        if problem.constraints.is_equation.any():
            raise InputError("EiQSG takes equations only as a LinearConstraint or in `over`")
        if constraints:
            switching = SwitchingOracle(problem, np.zeros(x0.size), np.ones(x0.size), 0.0)
            method = evolve(method, oracle=_InUsersShape(switching))
        run = method.run(x0, stop=stop, observers=observers)
        has_run_out = run.status in (Status.STALLED, Status.ITERATION_LIMIT) and run.nit
        if has_run_out or run.status is Status.CONVERGED:
            run = _tested(problem, run, settings)
    return evolve(run, elapsed=deadline.elapsed)


def _tested(problem: NonlinearProblem, run: Result, settings: MinimizeSettings) -> Result:
    x = run.x.ravel()
    point = problem.record(x, run.fun, problem.constraints.values(x))
    run = evolve(run, violation=point.violation)
    if run.fun == math.inf:
        return run
    with suppress(OutOfTime, Halt), np.errstate(all="ignore"):
        values = run.history["value"]
        problem.highest = max(problem.highest, values[values < math.inf].max(initial=-math.inf))
        point, rng = problem.evaluate(x), np.random.default_rng(settings.seed)
        test = NonlinearTest(problem, point, settings.tol or 0.0, rng)
        claim = test.claim(point, test.scales, seeks_bound=False)
        if claim is not None and claim.status.success:
            return with_ending(run, claim)
        if run.status is Status.CONVERGED and test.finding is Finding.BETTER_POINT:
            return with_ending(run, test.failure())  # EiQSG took a zero direction for a minimum
    return run


class _InUsersShape(Oracle):
    def __init__(self, flat: Oracle) -> None:
        self._query = flat.query  # not the oracle itself, which serves this run alone

    @override
    def query(self, x: Array) -> Answer:
        answer = self._query(x.ravel())
        return Answer(answer.value, answer.direction.reshape(x.shape))
