"""The optimality test of `solve`, on the quadratic model that the user's problem is.

Solvers hand in evidence: points, multipliers and directions. None of it is trusted. The test keeps
the best bound that any of it has proved, and makes a claim for a point only from its own checks.
"""

import math
from enum import Enum

import numpy as np

from quasiopt.algorithms.optimality import claims, tolerances
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.algorithms.optimality.duality import lagrangian_bound, proves_infeasible
from quasiopt.algorithms.optimality.enumeration import enumerate_points
from quasiopt.algorithms.optimality.feasibility import is_feasible, resolution
from quasiopt.algorithms.optimality.gaps import allowed_gap
from quasiopt.algorithms.optimality.kkt import is_stationary
from quasiopt.algorithms.optimality.rays import is_ray
from quasiopt.framework.result import Reason
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.quadratic.derivatives import Derivatives, derivatives_of
from quasiopt.problems.quadratic.model import Model
from quasiopt.problems.quadratic.presolve import Presolved
from quasiopt.problems.quadratic.roots import TwoValued


class Proof(Enum):
    """What gave a bound, in words for a closed gap and for an empty feasible set."""

    DUALITY = "the problem is convex, and", "a weighted sum of the constraints has"
    RELAXATION = "by a linear relaxation,", "a linear relaxation of the constraints has"
    ENUMERATION = "by an enumeration,", "an enumeration of the constraints has"
    SCIP = "by SCIP's bound,", "SCIP finds that the constraints have"


class QuadraticTest:
    """Tests points of one model.

    Attributes:
        given: The model as the user gave it.
        tightened: The same with the bounds that its constraints imply. Multipliers refer to it.
        bound: On the model's objective: −inf if none is known, and inf if it is infeasible.
        proof: What gave that bound.
    """

    def __init__(self, model: Model, constant: float) -> None:
        """`constant` is what the model's objective leaves out."""
        self.given = self.tightened = derivatives_of(model)
        self._constant = constant
        self.bound, self.proof = -math.inf, Proof.DUALITY

    def value(self, x: Array) -> float:
        return float(self.given.values(x)[0])

    def is_feasible(self, x: Array) -> bool:
        return is_feasible(self.given, x)

    def allowed_gap(self, x: Array) -> float:
        # The floor is what the resolution of x is worth in the objective's weakest variable.
        sizes = np.full(x.size, resolution(x) / tolerances.RESOLUTION)
        partials = self.given.model.only(0) @ self.given.absolute_jacobian(sizes)
        floor = resolution(x) * min(partials[partials > 0], default=0.0)
        terms = float(self.given.term_sizes(x)[0])
        return allowed_gap(self.value(x), self._constant, terms, floor)

    def gap(self, x: Array) -> float | None:
        """For a feasible x. A bound that lies above it is wrong, and gives none."""
        gap = self.value(x) - self.bound
        return max(gap, 0.0) if -self.allowed_gap(x) <= gap < math.inf else None

    def take_multipliers(
        self,
        convex: Derivatives,
        x: Array,
        multipliers: Array,
        presolved: Presolved | None = None,
        proof: Proof = Proof.DUALITY,
    ) -> None:
        """Bound the model by weak duality on a `convex` one: itself, or a relaxation of it.

        If that stems from a `presolved` model, its objective is in that one's terms.
        """
        if not multipliers[0]:
            if proves_infeasible(convex, x, multipliers):
                self._raise_bound(math.inf, proof)
            return
        bound = lagrangian_bound(convex, x, multipliers / multipliers[0], with_curvature=True)
        self._raise_bound(float(presolved.source_objective(bound)) if presolved else bound, proof)

    def take_enumeration(
        self, derivatives: Derivatives, two_valued: TwoValued, presolved: Presolved
    ) -> Array | None:
        """Bound the model by trying every point of the presolved one, and give the best."""
        if (found := enumerate_points(derivatives, two_valued)) is None:
            return None
        self._raise_bound(float(presolved.source_objective(found[0])), Proof.ENUMERATION)
        return found[1]

    def take_scips_bound(self, bound: float, incumbent: Array | None, size: float) -> None:
        """This is the one bound that cannot be checked, so it is dropped at any sign of trouble.

        Args:
            bound: In the model's terms.
            incumbent: The best feasible point, which must not lie below it.
            size: The largest number among the search's and SCIP's points, each in its scale.
        """
        is_refuted = False
        if incumbent is not None:
            is_refuted = bound - self.value(incumbent) > self.allowed_gap(incumbent)
        if not is_refuted and size < tolerances.FARTHEST_TRUSTED:
            self._raise_bound(bound, Proof.SCIP)
        elif self.proof is Proof.SCIP:  # an earlier one deserves no more trust
            self.bound, self.proof = -math.inf, Proof.DUALITY

    def _raise_bound(self, bound: float, proof: Proof) -> None:
        if bound > self.bound:
            self.bound, self.proof = bound, proof

    def claim_global(self, x: Array) -> Claim | None:
        if self.bound == -math.inf or not self.is_feasible(x):
            return None
        if not abs(self.value(x) - self.bound) <= self.allowed_gap(x):
            return None
        reason = self.proof.value[0]
        return claims.global_optimum(
            f"the point is feasible, and global: {reason} the gap is closed"
        )

    def claim_stationary(self, x: Array, multipliers: Array) -> Claim | None:
        if not self.is_feasible(x):
            return None
        if not is_stationary(self.tightened, x, multipliers, self.allowed_gap(x)):
            return None
        if all(region.is_convex for region, _ in self.given.model.sets):
            return claims.stationary_point("feasibility and stationarity were verified")
        # On a set such as `Signs` every point passes, so that says little.
        message = "the point is feasible, and a short projected gradient step keeps it"
        return claims.heuristic_success(Reason.STATIONARY, message)

    def claim_unbounded(self, x: Array, direction: Array) -> Claim | None:
        is_proved = self.is_feasible(x) and is_ray(self.given, x, direction)
        return claims.proved_unbounded() if is_proved else None

    def claim_infeasible(self) -> Claim | None:
        if self.bound < math.inf:
            return None
        return claims.proved_infeasible(f"{self.proof.value[1]} no solution")
