"""Runs the interior-point method on the ratios of `minimize`, and pauses after every step."""

from collections.abc import Generator, Iterator

import numpy as np

from quasiopt.algorithms.local.interior_point import InteriorPoint, LinearPart
from quasiopt.framework.engine import until_finished
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.nonlinear.fractions import Aggregate, LinearFractions, StockFractions
from quasiopt.problems.nonlinear.problem import NonlinearProblem
from quasiopt.problems.nonlinear.projective import dehomogenise, homogenise

_INTERIOR_STEPS = 200  # this limit is ten times the usual number
_HORIZON = 1e-13  # at a smaller τ, x has lost the digits of the constant terms
_FOR_EXACT_ZEROS = 1e-10  # a point on its bounds is preferred if it is within this·|f|


def run_interior_point(
    problem: NonlinearProblem, fractions: StockFractions, x0: Array, scales: Array
) -> Generator[None, None, Aggregate | None]:
    """Returns the evidence of its multipliers."""
    method = InteriorPoint(fractions, LinearPart(problem.set.linear, fractions, x0))
    for state in until_finished(method, _INTERIOR_STEPS, x0, scales):
        _evaluate_if_feasible(problem, state.x)
        yield
    if not np.isfinite(state.x).all():
        return None
    problem.evaluate_nearest(state.x)
    snapped = problem.evaluate_nearest(method.snap_to_bounds(state))
    if snapped.value <= problem.best.value + _FOR_EXACT_ZEROS * abs(problem.best.value):
        problem.best = snapped
    return method.aggregate(state)


def run_projective(
    problem: NonlinearProblem, fractions: LinearFractions, x0: Array, scales: Array
) -> Iterator[None]:
    """The same method on an unbounded set, in Charnes and Cooper's variables."""
    ratios, cone = homogenise(fractions, problem.set.linear, x0)
    start = np.append(0 * x0, 1.0)
    method = InteriorPoint(ratios, LinearPart(cone, ratios, start))
    for state in until_finished(method, _INTERIOR_STEPS, start, np.append(scales, 1.0)):
        x = dehomogenise(state.x, x0)
        if is_near := state.x[-1] > _HORIZON and np.isfinite(x).all():
            _evaluate_if_feasible(problem, x)
        yield
    if is_near:
        problem.evaluate_nearest(x)


def _evaluate_if_feasible(problem: NonlinearProblem, x: Array) -> None:
    """A projection at every step would cost more than the step."""
    x = x.clip(problem.set.lower, problem.set.upper)
    if problem.set.meets_linear_constraints(x):
        problem.evaluate(x)
