"""What the local solves of one multistart share, what each is given, and what it gives back.

Points, values and violations here are those of the presolved model. Nothing is verified.
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np
from attrs import frozen

from quasiopt.algorithms.local.quadratic.newton_systems import Factorisation, choose_factorisation
from quasiopt.framework.result import Status
from quasiopt.framework.runtime.deadline import Deadline, check_deadline
from quasiopt.framework.stopping import Stop, limits
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.problems.quadratic.derivatives import Derivatives, SparseDerivatives, derivatives_of
from quasiopt.problems.quadratic.formulation import QuadraticProblem
from quasiopt.problems.quadratic.model import Model
from quasiopt.problems.quadratic.presolve import Presolved
from quasiopt.problems.quadratic.ratios import SumOfRatios
from quasiopt.problems.quadratic.roots import TwoValued

FEASIBLE = 1e-9  # candidates with at most this violation are ranked by their value
EXACT = 1e-14  # a violation this small is only rounding
RESTORABLE = 1e-4  # removing a violation this small keeps most of a point's value
OFF_BOUND = 1e-5  # a variable farther than this from its bounds is free to move

# Effort is counted, not timed, so that results repeat. Its unit is about a microsecond.
STEP_EFFORT, TERM_EFFORT, MULTIPLICATION_EFFORT = 400, 0.03, 2e-3
_COSTLY = 1e7  # if a factorisation takes more multiplications, working sets save time
UNAFFORDABLE = 2e9  # with so many it would take seconds, and could not be stopped


class StartKind(Enum):
    """How near a start is to an answer, as the first (barrier weight, dual regularisation)."""

    COLD = (1e-1, 1e-2)  # from anywhere: follows the central path
    WARM = (1e-3, 1e-3)  # from a rough answer: stays in its basin
    NEAR = (1e-5, 1e-4)  # from an answer, once a few more variables may move
    CLOSE = (1e-7, 1e-5)  # from a feasible point, or nearly an answer: hardly leaves it
    RESTORATION = (1e-20, 1e-10)  # to meet the constraints, moving as little as it can


@frozen(eq=False)
class Search:
    """What every start shares.

    Attributes:
        derivatives: Those of the presolved model.
        lift: The source model's variables for the user's point.
    """

    problem: QuadraticProblem
    presolved: Presolved
    derivatives: Derivatives
    factorisation: Factorisation
    two_valued: TwoValued | None
    lift: Callable[[Array], Array]
    deadline: Deadline

    @classmethod
    def of(
        cls,
        problem: QuadraticProblem,
        presolved: Presolved,
        lift: Callable[[Array], Array],
        deadline: Deadline,
    ) -> "Search":
        derivatives = derivatives_of(presolved.model)
        check_deadline()
        factorisation = choose_factorisation(derivatives)
        two_valued = None if presolved.model.sets else TwoValued.of(presolved.model)
        check_deadline()
        return cls(problem, presolved, derivatives, factorisation, two_valued, lift, deadline)

    @property
    def model(self) -> Model:
        return self.presolved.model

    @property
    def is_costly(self) -> bool:
        """Whether Newton's method should only see the variables that are off their bounds."""
        is_sparse = isinstance(self.derivatives, SparseDerivatives)
        has_newton = not (isinstance(self.problem, SumOfRatios) or self.model.sets)
        return self.factorisation.work > _COSTLY and is_sparse and has_newton

    @property
    def is_affordable(self) -> bool:
        """Whether it can see them all."""
        return self.factorisation.work < UNAFFORDABLE or not self.is_costly

    def stop(self, iterations: int) -> Stop:
        return limits(iterations, self.deadline.left)


@frozen(eq=False)
class Start:
    """A point from which to solve.

    Attributes:
        multipliers: Guesses, one for each function.
        is_independent: Whether it owes nothing to earlier starts.
        incumbent_value: The lowest feasible value so far.
        seed: For any random choices of the solve.
        penalty: One on the constraints, to which the point has already been held.
    """

    point: Array
    kind: StartKind
    multipliers: Array | None = None
    is_independent: bool = False
    incumbent_value: float = np.inf
    seed: int = 0
    penalty: float = 1.0


@frozen(eq=False)
class Candidate:
    """A point, and how the solve that reached it ended.

    Attributes:
        status: `FINISHED` if the solver's own residuals vanished.
        multipliers: One for each function: positive on an upper side, and 1 for the objective.
    """

    v: Array
    value: float
    violation: float
    status: Status
    multipliers: Array | None = None

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def has_converged(self) -> bool:
        return self.status is Status.FINISHED

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible points by value, then the others by violation."""
        return 0.0 if self.feasible else self.violation, self.value


class Outcome(NamedTuple):
    """Where a local solve ended; then any better iterate that it passed."""

    candidates: list[Candidate]
    nit: int
    effort: float

    @property
    def last(self) -> Candidate:
        return self.candidates[0]

    def then(self, later: "Outcome") -> "Outcome":
        """The outcome of this solve followed by another."""
        candidates = later.candidates + self.candidates
        return Outcome(candidates, self.nit + later.nit, self.effort + later.effort)


def candidate_at(
    derivatives: Derivatives, v: Array, status: Status, multipliers: Array | None = None
) -> Candidate:
    model = derivatives.model
    v = v.clip(model.lower, model.upper)
    values = derivatives.values(v)
    violation = float(model.excess(values).max())
    if status is Status.UNBOUNDED:  # a point that has run away is judged at its own size
        violation /= max(1.0, largest(v))
    return Candidate(v, float(values[0]), violation, status, multipliers)
