"""The optimality test of a fractional program g − N/D, given a lower bound."""

from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.algorithms.optimality.feasibility import is_in_polyhedron
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.fractional import FractionalProgram


def least_gap(problem: FractionalProgram, x: Array, largest_value: float) -> float:
    """The gap that the subproblems can resolve at x. `largest_value` is over the whole set."""
    g, numerator, denominator = problem.terms(x)
    is_polyhedral = problem.domain.curved is None
    share = tolerances.GAP_NEAR_ZERO if is_polyhedral else tolerances.CURVED_GAP
    return share * (abs(g) + abs(numerator / denominator)) + tolerances.RESOLUTION * largest_value


def claim_for_closed_gap(problem: FractionalProgram, x: Array, message: str) -> Claim:
    """A success, if x is feasible."""
    if is_in_polyhedron(problem.domain.region, x):
        return claims.global_optimum(message)
    violation = problem.domain.region.violation(x)
    return claims.failed_test(f"the gap is closed, but a constraint is violated by {violation:.3g}")
