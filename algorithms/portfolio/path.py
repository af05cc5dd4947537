"""One portfolio after another along a sequence of τ, each from a hot start."""

import math

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.portfolio.cardinality import SupportSearch
from quasiopt.algorithms.portfolio.programs import MinimaxProgram, Program, VarianceProgram
from quasiopt.algorithms.portfolio.reweighting import reweighted, settled
from quasiopt.algorithms.portfolio.sharpe import SharpeProgram
from quasiopt.algorithms.portfolio.sharpe_admm import by_admm
from quasiopt.framework.arrays import Array, as_vector
from quasiopt.framework.component import Rule
from quasiopt.framework.engine import Method
from quasiopt.framework.errors import EmptySetError, InputError, SolverError, UnboundedError
from quasiopt.framework.result import Assurance, Halt, Status
from quasiopt.framework.state import State
from quasiopt.problems.portfolio import PortfolioProblem, SharpeProblem, VarianceProblem, penalty


@frozen(eq=False)
class PathState(State):
    """The weights `x` for the k-th τ.

    Attributes:
        problem: The model, with λ settled.
        taus: The whole sequence.
        p: The power in the penalty.
        bound: A lower bound on the objective; `value` itself after a convex solve.
        assurance: Global, or heuristic.
    """

    problem: PortfolioProblem = field(repr=False)
    taus: Array = field(repr=False)
    p: float
    bound: float
    assurance: Assurance

    @property
    def tau(self) -> float:
        return float(self.taus[self.k])


class _Workspace(Rule):
    program: Program


@frozen(eq=False)
class PenaltyPath(Method[PathState]):
    """Minimises risk + τ·‖w‖ₚᵖ for each τ given to `iterate`."""

    problem: PortfolioProblem
    p: float = 1.0
    starts: int = 30
    seed: int = 0
    admm: bool = False
    _workspace: _Workspace = field(init=False, factory=_Workspace, repr=False)

    @override
    def start(self, taus: ArrayLike) -> PathState:
        sequence = as_vector(taus, "taus")
        if sequence.min() < 0:
            raise InputError(f"taus must not be negative, got {sequence.min():g}")
        if isinstance(self.problem, SharpeProblem):
            self._workspace.program = SharpeProgram(self.problem)
        else:
            variance = isinstance(self.problem, VarianceProblem)
            self._workspace.program = (VarianceProgram if variance else MinimaxProgram)(
                self.problem
            )
        return self._state(0, sequence)

    @override
    def advance(self, state: PathState) -> PathState:
        if state.k + 1 == state.taus.size:
            raise Halt(Status.CONVERGED, "the path is complete")
        return self._state(state.k + 1, state.taus)

    def _state(self, k: int, taus: Array) -> PathState:
        program, tau = self._workspace.program, float(taus[k])
        bound: float | None
        if isinstance(program, SharpeProgram):
            w, bound = self._sharpe(program, tau)
        else:
            w, bound = self._convex(program, tau)
        problem = program.problem
        if (violation := problem.mandate.violation(w)) > 1e-8 * max(1.0, penalty(w, 1)):
            raise SolverError(f"the weights break a constraint by {violation:.3g}")
        value = problem.objective(w, tau, self.p)
        bound = value if bound is None else min(bound, value)
        certain = value - bound <= 1e-6 * max(abs(value), tau * penalty(w, 1))
        assurance = Assurance.GLOBAL if certain else Assurance.HEURISTIC
        return PathState(k, w, value, problem, taus, self.p, bound, assurance)

    def _too_many(self, w: Array) -> bool:
        return bool(np.count_nonzero(w) > (self.problem.mandate.max_assets or w.size))

    def _convex(self, program: Program, tau: float) -> tuple[Array, float | None]:
        """The weights, and a lower bound unless they are known to be optimal."""
        try:
            w = program.solve(tau)
        except UnboundedError:
            raise UnboundedError(
                "unlimited short selling leaves these returns unbounded: set lower or max_leverage"
            ) from None
        if w is None:
            least, most = program.legs.reachable()
            raise EmptySetError(
                f"the target {self.problem.mandate.target:.6g} is out of reach: mean returns "
                f"from {least:.6g} to {most:.6g} are reachable"
            )
        p = self.p if tau else 1.0
        bound = (
            -math.inf if p < 1 else self.problem.objective(w, tau, 1) if self._too_many(w) else None
        )
        if p < 1:
            w = reweighted(program, tau, p, w, self.starts, self.seed)
        if self._too_many(w):
            typical = penalty(w, 1) / (self.problem.mandate.max_assets or 1)
            w = SupportSearch(program, tau * typical ** (p - 1), self.seed).best(w, self.starts)
            w = settled(program, tau, p, w, 1e-12) if p < 1 else w
        return w, bound

    def _sharpe(self, program: SharpeProgram, tau: float) -> tuple[Array, float]:
        """With too many assets, they are chosen on the ratio's tangent LP, in three turns."""

        def exact_on(chosen: Array) -> Array | None:
            found = program.globally(tau, (chosen != 0) | self.problem.mandate.required)
            return None if found is None else found[0]

        if self.admm:  # its point is not quite feasible, so its assets alone might never be
            w, bound = by_admm(program, tau), -math.inf
            if (exact := exact_on(w)) is None:
                exact = exact_on(np.abs(w) + np.abs(program.feasible_point()))
            w = w if exact is None else exact
        else:
            w, bound = program.globally(tau) or (program.feasible_point(), -math.inf)
        if not self._too_many(w):
            return w, bound
        candidates = []
        for turn in range(3):
            search = SupportSearch(program, program.linearise(w, tau), self.seed + turn)
            chosen = search.best(w, max(1, self.starts // 3))
            candidates.append(w := chosen if (exact := exact_on(chosen)) is None else exact)
        return min(candidates, key=lambda w: program.problem.objective(w, tau, 1)), bound
