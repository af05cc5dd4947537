"""The optimality test of a modelled problem, such as CVXPY's, on the problem as it was written.

The solvers see a reformulation, with new variables and cleared denominators. That matches the
problem only where its constraints hold exactly and no denominator is 0. So each of their claims is
tested again here, and withdrawn if it fails.
"""

import math

import numpy as np
from attrs import evolve

from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.algorithms.optimality.feasibility import allowed_violation, resolution
from quasiopt.framework.result import Assurance, Reason, Result, Status
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.problems.factorable.evaluation import Evaluator
from quasiopt.problems.factorable.program import Program


def violation(program: Program, x: Array) -> float:
    """The largest violation among the constraints that fail the feasibility test, or else 0."""
    function = Evaluator(program.graph, program.rows.sums)
    excess = program.rows.excess(function.values(x))
    terms = np.nan_to_num(function.sizes(x), posinf=0.0)
    is_doubtful = excess > allowed_violation(terms)
    if not is_doubtful.any():
        return 0.0
    # Terms that cancel inside a norm or a square show only in the gradient.
    excess, terms = excess[is_doubtful], terms[is_doubtful]
    sizes = np.zeros((excess.size, x.size))
    if excess.max() <= max(tolerances.ABSOLUTE_VIOLATION, tolerances.GAP * largest(terms)):
        gradients = Evaluator(program.graph, program.rows[is_doubtful].sums).jacobian(x)
        sizes = np.nan_to_num(np.abs(gradients), posinf=0.0)
    allowed = allowed_violation(terms + sizes @ np.abs(x), sizes.sum(axis=1) * resolution(x))
    return float(excess[excess > allowed].max(initial=0.0))


def retest(program: Program, found: Result, is_nonnegative: bool) -> Result:
    """A solver's result in the program's own variables, with no claim that fails there.

    An objective that `is_nonnegative` by the signs of its parts has the bound 0.
    """
    x = found.x[: program.graph.variables].copy()
    objective = Evaluator(program.graph, program.objective)
    value = float(objective.values(x)[0])
    result = evolve(found, x=x, y=None, fun=value, violation=violation(program, x), state=None)

    floor = _change(objective, x, tolerances.RELATIVE_VIOLATION * largest(x))
    has_same_value = value - found.fun <= tolerances.GAP * abs(found.fun) + floor
    if found.success and result.violation:
        return _withdraw(result, "a constraint is violated")
    if (found.success or found.status is Status.UNBOUNDED) and not has_same_value:
        return _withdraw(result, "its value differs")
    if not is_nonnegative:
        return result
    result = evolve(result, bound=max(result.bound or 0.0, 0.0))
    if result.success and value <= _change(objective, x, tolerances.LAST_DIGITS * x):
        message = "the point is feasible, and global: it reaches the bound that the signs give"
        return claims.with_ending(result, claims.global_optimum(message))
    return result


def retest_transformed(result: Result, *, has_finite_limit: bool, has_steps: bool) -> Result:
    """For a result whose value and gap have been put through a monotone function.

    Args:
        result: With the transformed value and gap.
        has_finite_limit: Whether that function stays finite as its argument tends to −∞.
        has_steps: Whether it is a step function, whose gap must close exactly.
    """
    if result.success and not math.isfinite(result.fun):
        return _withdraw(result, "the objective is not finite")
    if result.status is Status.UNBOUNDED and has_finite_limit:
        message = "the objective only tends to its limit as feasible points run away"
        return claims.with_ending(result, claims.failed_test(message))
    allowed = 0.0 if has_steps else max(tolerances.WIDEST_GAP * abs(result.fun), tolerances.GAP)
    if result.guarantee is Assurance.GLOBAL and (result.gap is None or result.gap > allowed):
        message = (
            "the point is verified, but the objective's outer function makes the gap too large"
        )
        claim = claims.heuristic_success(Reason.NO_BETTER_POINT_NEARBY, message)
        return claims.with_ending(result, claim)
    return result


def _change(objective: Evaluator, x: Array, steps: Array | float) -> float:
    """In the value, when each variable moves by its step, with fixed but irregular signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], x.size)
    change = abs(float(objective.values(x + signs * steps)[0]) - float(objective.values(x)[0]))
    return float(np.nan_to_num(change, posinf=0.0))


def _withdraw(result: Result, why: str) -> Result:
    message = f"the point solves a reformulation, but on the problem as written {why}"
    return claims.with_ending(result, claims.failed_test(message))
