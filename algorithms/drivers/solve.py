"""Sends a structured problem to its solver."""

import math

from attrs import evolve
from numpy.typing import ArrayLike

from quasiopt.algorithms.drivers.quadratic import solve_quadratic
from quasiopt.algorithms.drivers.settings import Settings
from quasiopt.algorithms.fractional.search import ParametricSearch
from quasiopt.framework.result import Result, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.stopping import limits
from quasiopt.framework.utils.errors import InputError, OutOfTime
from quasiopt.problems.fractional import FractionalProgram, origin_of
from quasiopt.problems.quadratic.bilinear import BilinearProgram
from quasiopt.problems.quadratic.formulation import QuadraticProblem
from quasiopt.problems.quadratic.qcqp import QCQP

_MOST_LEVELS = 5000  # the parametric search usually needs only a few dozen


def solve_structured(
    problem: QuadraticProblem | FractionalProgram, settings: Settings, x0: ArrayLike | None = None
) -> Result:
    """See `solve`."""
    with settings.deadline.binding():
        if isinstance(problem, FractionalProgram):
            result = _fractional(problem, settings.deadline)
        else:
            result = _quadratic(problem, settings, x0)
    return evolve(result, elapsed=settings.deadline.elapsed)


def _quadratic(problem: QuadraticProblem, settings: Settings, x0: ArrayLike | None) -> Result:
    form = problem.formulation()
    if form.model.sets and settings.prove:
        raise InputError(
            "prove=True needs a polyhedral set; write a ball or a sphere as a quadratic constraint"
        )
    result = solve_quadratic(problem, settings, None if x0 is None else form.lift(x0))
    if isinstance(problem, BilinearProgram):
        return evolve(result, x=result.x[: problem.sizes[0]], y=result.x[problem.sizes[0] :])
    return evolve(result, names=problem.names) if isinstance(problem, QCQP) else result


def _fractional(problem: FractionalProgram, deadline: Deadline) -> Result:
    try:
        found = ParametricSearch(problem).run(stop=limits(_MOST_LEVELS, deadline.left))
    except OutOfTime as late:  # before the first feasible point
        x = origin_of(problem.domain.region)
        found = Result(x=x, fun=math.nan, status=Status.TIME_LIMIT, message=str(late), nit=0)
    return evolve(found, violation=problem.violation(found.x))
