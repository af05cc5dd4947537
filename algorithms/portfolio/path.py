"""One portfolio after another along a sequence of τ, each from a hot start."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.portfolio.cardinality import SupportSearch
from quasiopt.algorithms.portfolio.feasibility import conflict
from quasiopt.algorithms.portfolio.programs import MinimaxProgram, Program, VarianceProgram
from quasiopt.algorithms.portfolio.reweighting import EXACT, reweighted, settled
from quasiopt.algorithms.portfolio.sharpe import SharpeProgram, check_excess
from quasiopt.algorithms.portfolio.sharpe_admm import by_admm
from quasiopt.algorithms.portfolio.tangency import TangencyProgram
from quasiopt.framework.component import Rule
from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Assurance, Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, as_vector
from quasiopt.framework.utils.errors import InputError, SolverError, UnboundedError
from quasiopt.problems.mandate import DUST, ROUNDING, UNSEEN, Mandate, loose_sides
from quasiopt.problems.portfolio import (
    MinimaxProblem,
    PortfolioProblem,
    SharpeProblem,
    TangencyProblem,
    VarianceProblem,
    penalty,
)

_PROGRAMS: dict[type, Callable[[Any], Program]] = {
    MinimaxProblem: MinimaxProgram,
    VarianceProblem: VarianceProgram,
    SharpeProblem: SharpeProgram,
    TangencyProblem: TangencyProgram,
}
_VERIFIED, _CLOSED = 1e-8, 1e-6  # the most that a limit is broken, and the gap of a global answer
_TURNS = 3  # of choosing assets on a tangent of the minimax ratio; a fourth seldom changes them
_NEUTRAL_LEVERAGE = 2.0  # one long and one short, for a ratio that no scale changes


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
class PenaltyPath(Stage[PathState]):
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
        if not any(map(np.any, self.problem.mandate.box)):
            raise conflict(self.problem.mandate)
        self._workspace.program = _PROGRAMS[type(self.problem)](self.problem)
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
            w, bound = self._minimax_sharpe(program, tau)
        elif isinstance(program, TangencyProgram):
            w, bound = self._tangency(program, tau)
        else:
            w, bound = self._convex(program, tau)
        problem = program.problem
        if (
            isinstance(program, MinimaxProgram)
            and (lighter := self._dusted(program, tau, w)) is not None
        ):
            w, bound = lighter, problem.objective(w, tau, self.p) if bound is None else bound
        if (violation := problem.mandate.violation(w)) > _VERIFIED * max(1.0, penalty(w, 1)):
            raise SolverError(f"the weights break a constraint by {violation:.3g}")
        value = problem.objective(w, tau, self.p)
        bound = value if bound is None else min(bound, value)
        certain = value - bound <= _CLOSED * max(abs(value), tau * penalty(w, 1))
        assurance = Assurance.GLOBAL if certain else Assurance.HEURISTIC
        return PathState(k, w, value, problem, taus, self.p, bound, assurance)

    def _dusted(self, program: MinimaxProgram, tau: float, w: Array) -> Array | None:
        """Periods that tie, but for rounded prices, give a vertex with a trace of an asset."""
        problem, mandate = program.problem, program.problem.mandate
        if mandate.min_position or self.p < 1 or not ((w != 0) & (np.abs(w) < DUST)).any():
            return None
        sides = loose_sides(w * (np.abs(w) >= DUST))
        if isinstance(program, SharpeProgram):
            found = (program.globally(tau, sides) or (None,))[0]
        else:
            found = program.solve(tau, sides)
        value = problem.objective(w, tau, 1)
        if found is None or problem.objective(found, tau, 1) > value + UNSEEN * abs(value):
            return None
        return found

    def _convex(self, program: Program, tau: float) -> tuple[Array, float | None]:
        """The weights, and a lower bound unless they are known to be optimal."""
        try:
            w = program.solve(tau)
        except UnboundedError:
            raise UnboundedError(
                "unlimited short selling leaves these returns unbounded: set lower or max_leverage"
            ) from None
        mandate = self.problem.mandate
        if w is None:
            raise conflict(mandate)
        p = self.p if tau else 1.0
        if p == 1 and mandate.meets_counts(w):
            return w, None
        bound = self.problem.objective(w, tau, 1) if p == 1 else -math.inf
        if p < 1:
            w = reweighted(program, tau, p, w, self.starts, self.seed)
        if not mandate.meets_counts(w):
            held = np.clip(np.count_nonzero(w), max(mandate.min_assets, 1), mandate.most)
            typical = max(penalty(w, 1) / int(held), mandate.min_position)
            search = SupportSearch(program, tau * typical ** (p - 1), self.seed, bound)
            w, bound = search.best(w, self.starts), search.bound
            w = settled(program, tau, p, w, EXACT) if p < 1 else w
        return w, bound

    def _minimax_sharpe(self, program: SharpeProgram, tau: float) -> tuple[Array, float]:
        """Where the counts bind, the assets are chosen on the ratio's tangent LP, in turns."""
        mandate = self.problem.mandate
        if self.admm:  # its point is not quite feasible, so its assets alone might never be
            w, bound = by_admm(program, tau), -math.inf
            exact = program.globally(tau, loose_sides(w)) or program.globally(
                tau, loose_sides(np.abs(w) + np.abs(program.feasible_point()))
            )
            w = exact[0] if exact else w
        else:
            w, bound = program.globally(tau) or (program.feasible_point(), -math.inf)
        if mandate.meets_counts(w):
            return w, bound
        candidates = []
        for turn in range(_TURNS):
            search = SupportSearch(program, program.linearise(w, tau), self.seed + turn)
            w = search.best(w, max(1, self.starts // _TURNS))
            candidates.append(w := (program.globally(tau, mandate.sides(w)) or (w,))[0])
        return min(candidates, key=lambda w: program.problem.objective(w, tau, 1)), bound

    def _tangency(self, program: TangencyProgram, tau: float) -> tuple[Array, float]:
        mandate = self.problem.mandate
        check_excess(program.parts)
        try:
            found = program.globally(tau)
        except SolverError:
            if np.isfinite(program.parts.bounds()[1]).all():
                raise
            raise UnboundedError(
                "with unlimited short selling the Sharpe ratio has no maximum: set lower or "
                "max_leverage"
            ) from None
        if found is None:
            raise conflict(mandate)
        w, bound = found
        if not mandate.meets_counts(w):
            search = SupportSearch(program, tau, self.seed, -math.inf if tau else bound)
            w, bound = search.best(w, self.starts), max(bound, search.bound)
        if program.is_riskless(w):
            raise UnboundedError(
                "the Sharpe ratio has no maximum, since a portfolio has no variance in these "
                "periods: use more periods, fewer assets, or max_assets"
            )
        is_scale_free = mandate.budget == mandate.target == tau == 0
        return _at_usual_size(w, mandate) if is_scale_free else w, bound


def _at_usual_size(w: Array, mandate: Mandate) -> Array:
    """The multiple of `w` within the limits that is nearest to max_leverage, or to the usual."""
    size = mandate.max_leverage if mandate.max_leverage < math.inf else _NEUTRAL_LEVERAGE
    allowed = max(mandate.violation(w), ROUNDING)
    good, bad = w, w * size / penalty(w, 1)
    for _ in range(50):  # bisection, to the last digits
        if mandate.violation(bad) <= allowed:
            return bad
        middle = (good + bad) / 2
        good, bad = (middle, bad) if mandate.violation(middle) <= allowed else (good, middle)
    return good
