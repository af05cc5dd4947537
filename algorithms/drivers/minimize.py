"""`minimize` without rules: searches in turn, each followed by the optimality test."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Literal

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.algorithms.drivers.large import minimize_large
from quasiopt.algorithms.drivers.multipliers import run_multipliers
from quasiopt.algorithms.drivers.ratios import run_interior_point, run_projective
from quasiopt.algorithms.local.restoration import restore_feasibility
from quasiopt.algorithms.local.sqp import SQP
from quasiopt.algorithms.local.start import nudge, usable_start
from quasiopt.algorithms.local.subgradient import subgradient_round
from quasiopt.algorithms.local.switching import SwitchingOracle
from quasiopt.algorithms.optimality import tolerances
from quasiopt.algorithms.optimality.claims import Claim, with_ending
from quasiopt.algorithms.optimality.cutting_planes import Finding
from quasiopt.algorithms.optimality.nonlinear import NonlinearTest
from quasiopt.framework.component import Memory
from quasiopt.framework.engine import Stage, until_finished
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.result import Halt, Reason, Result, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.state import State
from quasiopt.framework.stopping import limits
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import OutOfTime, SolverError, UnusableStart
from quasiopt.problems.nonlinear.constraints import Constraint
from quasiopt.problems.nonlinear.fractions import LinearFractions, StockFractions
from quasiopt.problems.nonlinear.problem import NonlinearProblem
from quasiopt.problems.nonlinear.scaling import correct_scales
from quasiopt.problems.nonlinear.structure import may_be_smooth

MethodName = Literal["auto", "dilation", "eiqsg"]

MOST_SMALL = 400  # variables; with more, first-order steps beat SQP on a smooth function
_MOST_FOR_COLD_SQP = 100  # variables; with more, first-order steps find the active set sooner
_MOST_DENSE = 1500  # variables, for SQP and the r-algorithm, which take about n³ operations in all
_MOST_FOR_INTERIOR_POINT = 4000  # variables; each of its few steps factorises an n × n matrix
_VARIABLES_PER_CONSTRAINT = 4  # with fewer, SQP is tried before the method of multipliers
_STEPS_BEFORE_SQP = 5  # that method gets so many steps for each variable, if SQP can follow
_MOST_SEARCHES = 40  # a run that still gains with each of so many searches is too slow
_SQP_STEPS, _SQP_STEPS_PER_VARIABLE = 200, 20  # after 200 + 20n steps SQP is restarted
_MOST_SQP_RUNS = 4  # after so many in a row, a subgradient round gets its turn
_MOST_STRENGTH = 1e8  # the cap on the penalty on equations, which grows tenfold with each round
_LESS_VIOLATION, _LOWER_VALUE = 1e-3, 1e-9  # the relative decreases that count as a gain
_MOST_FRUITLESS = 3  # the run has stalled after so many searches in a row that gain nothing
_NO_LONGER_DEFINED = "the objective or a constraint is now NaN at a point where it had a value"


@frozen
class MinimizeSettings:
    """See `minimize`.

    Attributes:
        noise: A rounding error of the objective that it cannot see, if the caller can.
        trusts_start: Whether a stationary start is expected, and needs no nudge.
    """

    tol: float | None = None
    max_iter: int | None = None
    method: MethodName = "auto"
    seed: int = 0
    noise: float = 0.0
    trusts_start: bool = False

    def tolerance(self, size: int) -> float:
        """Digits cost a subgradient method more in more variables."""
        return min(1e-13 * size**3, 1e-7) if self.tol is None else self.tol

    @property
    def gain(self) -> float:
        """What a Newton step may still gain, in the test of a large smooth function."""
        return tolerances.SMOOTH_GAIN if self.tol is None else self.tol

    def steps(self, size: int) -> int:
        return min(max(100_000, 500 * size), 500_000) if self.max_iter is None else self.max_iter


def find_minimum(
    oracle: Oracle,
    region: Projector,
    x0: Array,
    deadline: Deadline,
    settings: MinimizeSettings,
    constraints: Sequence[Constraint] = (),
    observers: Iterable[Callable[[State], object]] = (),
) -> Result:
    """See `minimize`. A large smooth problem goes to first-order steps before anything else."""
    is_large = x0.size > MOST_SMALL and settings.method == "auto"
    if not (is_large and not constraints and may_be_smooth(oracle)):
        return _search_in_turn(oracle, region, x0, deadline, settings, constraints, observers)
    steps, watchers = settings.steps(x0.size), tuple(observers)
    with deadline.binding(), np.errstate(all="ignore"):
        try:
            stop = limits(steps, deadline.left)
            first = minimize_large(oracle, region, x0, settings.gain, settings.seed, stop, watchers)
        except OutOfTime as late:
            return _unstarted(x0, region, late, deadline)
    if first.reason is not Reason.TEST_FAILED:
        return evolve(first, elapsed=deadline.elapsed)

    def watch(state: State) -> None:
        for watcher in watchers if state.k else ():
            watcher(evolve(state, k=first.nit + state.k))

    rest = evolve(settings, max_iter=steps - first.nit)
    try:
        second = _search_in_turn(oracle, region, first.x, deadline, rest, (), [watch])
    except UnusableStart:
        if not first.fun < math.inf:
            raise
        return with_ending(first, Halt(Status.INVALID_VALUE, _NO_LONGER_DEFINED))
    return evolve(second, nit=first.nit + second.nit, nfev=first.nfev + second.nfev)


def _search_in_turn(
    oracle: Oracle,
    region: Projector,
    x0: Array,
    deadline: Deadline,
    settings: MinimizeSettings,
    constraints: Sequence[Constraint],
    observers: Iterable[Callable[[State], object]],
) -> Result:
    with deadline.binding(), np.errstate(all="ignore"):  # trial points may overflow
        try:
            region = region.fresh()
            start = projected(region, np.array(x0))
            problem = NonlinearProblem(oracle.fresh(), region, constraints, start)
            searches = _Searches(problem, settings)
        except OutOfTime as late:
            return _unstarted(x0, region, late, deadline)
        stop = limits(settings.steps(x0.size), deadline.left)
        run = _OnTheEngine(searches).run(stop=stop, observers=observers)
        if searches.claim is not None and run.reason is searches.claim.reason:
            run = with_ending(run, searches.claim)
        if run.reason not in (Reason.GAP_CLOSED, Reason.INTERRUPTED, Reason.DIVERGED):
            with suppress(SolverError, Halt):  # out of time, most likely
                searches.test.seek_any_bound()
        bound = searches.test.bound()
    best, fun = problem.best, problem.transform(problem.best.value)
    run = evolve(run, x=best.x.copy(), fun=fun, violation=best.violation, nfev=problem.calls)
    if bound > -math.inf and (bound := problem.transformed_bound(bound)) > -math.inf:
        run = evolve(run, bound=bound, gap=fun - bound)
    elif run.reason is Reason.GAP_CLOSED:  # the user's transform has no value at the bound
        run = with_ending(run, Halt(run.status, run.message, reason=Reason.NO_BETTER_POINT_NEARBY))
    return evolve(run, elapsed=deadline.elapsed)


def _suits_multipliers(problem: NonlinearProblem, has_sqp: bool) -> bool:
    """Whether the method of multipliers goes first. On a small problem it only starts SQP."""
    size, count = problem.x0.size, int((~problem.constraints.is_second_half).sum())
    if size <= _MOST_FOR_COLD_SQP or not may_be_smooth(problem.oracle):
        return False
    if has_sqp and _VARIABLES_PER_CONSTRAINT * count > size:
        return False
    if size > MOST_SMALL:
        return count > 0
    has_bounds = problem.set.bounds.variables.size > 0
    return (count > 0 or has_bounds) and not problem.is_differenced


class _Searches:
    """One run's decisions: which solver comes next, and when to give up.

    Attributes:
        claim: The test's success, once there is one.
    """

    def __init__(self, problem: NonlinearProblem, settings: MinimizeSettings) -> None:
        self.problem, self._settings = problem, settings
        self._rng, size = np.random.default_rng(settings.seed), problem.x0.size
        self._point = self._start = usable_start(problem, self._rng)
        self._tolerance, self._scales = settings.tolerance(size), problem.guess_scales(problem.x0)
        self.test = NonlinearTest(problem, self._start, self._tolerance, self._rng, settings.noise)
        self.claim: Halt | None = None
        self._may_nudge, self._has_met_kink = not settings.trusts_start, False

        is_exact = not (problem.oracle.noise_bound or problem.oracle.epsilon)
        may_choose = settings.method == "auto" and is_exact and self.test.is_repeatable
        is_small, is_constrained = size <= _MOST_DENSE, len(problem.constraints) > 0
        self._has_r_algorithm = settings.method == "dilation" or (may_choose and is_small)
        has_newton = may_choose and problem.set.is_polyhedral
        # Without constraints, first-order steps have already found such a function not smooth.
        has_failed = size > MOST_SMALL and not is_constrained and may_be_smooth(problem.oracle)
        self._has_sqp = has_newton and is_small and not has_failed
        self._has_multipliers = may_choose and _suits_multipliers(problem, self._has_sqp)
        self._has_interior_point = (
            has_newton and not is_constrained and size <= _MOST_FOR_INTERIOR_POINT
        )

    def steps(self) -> Iterator[None]:
        """Pauses after every step of a search, and ends by raising `Halt`."""
        if self._point.value == math.inf:
            yield from self._enter_domain()
        if self._has_multipliers:
            yield from self._multipliers()
        self._correct_scales()
        if self._has_interior_point and isinstance(self.problem.objective, StockFractions):
            yield from self._interior_point(self.problem.objective)
            self._test_incumbent()
        fruitless, rounds, sqp_runs = 0, 0, 0
        for _ in range(_MOST_SEARCHES):
            before = self._standing()
            self._check_incumbent()
            is_smooth = self.test.is_smooth and not self._has_met_kink
            sqp_goes_well = is_smooth and sqp_runs < _MOST_SQP_RUNS and not fruitless
            if self._has_sqp and (not sqp_runs or sqp_goes_well):
                sqp_runs += 1
                yield from self._sqp()
            else:
                sqp_runs, rounds = 0, rounds + 1
                yield from self._subgradient_round(min(10.0**rounds, _MOST_STRENGTH))
            self._test_incumbent()
            found_better = self.test.finding is Finding.BETTER_POINT
            fruitless = 0 if found_better or self._has_gained_since(*before) else fruitless + 1
            if fruitless >= _MOST_FRUITLESS or (self.test.finding is Finding.FLAT and rounds):
                break
        raise self.test.failure()

    def _test_incumbent(self) -> None:
        """End the run if it passes. Otherwise the next search starts there."""
        problem = self.problem
        self._check_incumbent()
        if self._point.violation > 0:
            restore_feasibility(problem, self._point, self._scales)
        if not problem.has_feasible_point:
            return
        problem.settle_tiny_variables()
        claim = self.test.claim(problem.best, self._scales)
        self._point, self._scales = problem.best, self.test.scales
        if claim is not None and self._needs_nudge(claim):
            self._may_nudge = False
            self._point = nudge(problem, problem.best, self._scales, self._rng)
        elif claim is not None:
            self._end_with(claim)

    def _check_incumbent(self) -> None:
        """End the run if a function has broken down, so that no search starts from a NaN."""
        problem = self.problem
        is_suspect = problem.best.is_in_domain and not problem.latest.is_in_domain
        if is_suspect and not problem.evaluate(problem.best.x).is_in_domain:
            raise Halt(Status.INVALID_VALUE, _NO_LONGER_DEFINED)

    def _needs_nudge(self, claim: Halt) -> bool:
        """Whether no search has moved off the start, which may then be any stationary point."""
        start = self._start
        has_stayed = start.violation == 0 and not self._has_gained_since(0.0, start.value)
        return self._may_nudge and has_stayed and claim.reason is Reason.NO_BETTER_POINT_NEARBY

    def _end_with(self, ending: Halt) -> None:
        self.claim = ending if isinstance(ending, Claim) else None
        raise ending

    def _standing(self) -> tuple[float, float]:
        """The incumbent's violation and value."""
        best = self.problem.best
        return (0.0, best.value) if self.problem.has_feasible_point else (best.violation, math.inf)

    def _has_gained_since(self, violation_before: float, value_before: float) -> bool:
        violation, value = self._standing()
        is_more_feasible = violation < violation_before * (1 - _LESS_VIOLATION)
        return is_more_feasible or value < value_before - _LOWER_VALUE * abs(value)

    def _correct_scales(self) -> None:
        problem, region = self.problem, self.problem.set
        if self._point.is_in_domain:
            self._point = here = problem.linearise(self._point)
            normals = np.vstack([region.A, here.constraint_gradients])
            guess, widths = problem.guess_scales(here.x), region.upper - region.lower
            self._scales = correct_scales(guess, widths, here.piece_gradients, normals)

    def _enter_domain(self) -> Iterator[None]:
        for _ in self._subgradient_round(strength=1.0):
            yield
            if self.problem.best.value < math.inf:
                self._point = self.problem.best
                return
        if self.problem.best.value == math.inf:
            raise Halt(Status.INVALID_VALUE, "the objective was +inf or NaN wherever it was tried")

    def _multipliers(self) -> Iterator[None]:
        problem, settings = self.problem, self._settings
        if not (self._point.is_in_domain and (here := problem.linearise(self._point)).is_finite):
            return
        most = _STEPS_BEFORE_SQP * here.x.size if self._has_sqp else None
        end_with = self._end_with if here.x.size > MOST_SMALL else lambda claim: None
        steps = run_multipliers(problem, here, settings.gain, settings.seed, end_with)
        yield from islice(steps, most)
        self._point = problem.best if problem.has_feasible_point else self._point

    def _interior_point(self, fractions: StockFractions) -> Iterator[None]:
        problem, x, (lower, upper) = self.problem, self._point.x, self.problem.set.enclosing_box
        if isinstance(fractions, LinearFractions) and np.isinf(upper - lower).any():
            yield from run_projective(problem, fractions, x, self._scales)
            return
        evidence = yield from run_interior_point(problem, fractions, x, self._scales)
        if evidence is not None and (claim := self.test.claim_by_multipliers(evidence)):
            self._end_with(claim)

    def _sqp(self) -> Iterator[None]:
        if self._point.is_in_domain and (here := self.problem.linearise(self._point)).is_finite:
            steps = _SQP_STEPS + _SQP_STEPS_PER_VARIABLE * here.x.size
            for state in until_finished(SQP(self.problem), steps, here, self._scales):
                self._point, self._has_met_kink = state.here, state.has_met_kink
                yield

    def _subgradient_round(self, strength: float) -> Iterator[None]:
        oracle = SwitchingOracle(self.problem, self._point.x, self._scales, strength)
        seed, has_r_algorithm = self._settings.seed, self._has_r_algorithm
        x = yield from subgradient_round(oracle, has_r_algorithm, self._tolerance, seed)
        self._point = self.problem.evaluate(x)


class _Steps(Memory):
    remaining: Iterator[None]


@frozen(eq=False)
class _OnTheEngine(Stage[State]):
    """Gives the searches limits, observers and a history. Each state is the incumbent."""

    searches: _Searches
    _steps: _Steps = field(init=False, factory=_Steps, repr=False)

    @override
    def start(self) -> State:
        self._steps.remaining = self._with_last_state()
        return self._state(0)

    @override
    def advance(self, state: State) -> State:
        next(self._steps.remaining)
        return self._state(state.k + 1)

    @override
    def prefers(self, state: State, best: State) -> bool:
        return True

    def _with_last_state(self) -> Iterator[None]:
        try:
            yield from self.searches.steps()
        except Halt:
            yield  # the test may have moved the incumbent
            raise

    def _state(self, k: int) -> State:
        problem = self.searches.problem
        value = problem.transform(problem.best.value) if problem.has_feasible_point else math.inf
        return State(k, problem.best.x, value)


def _unstarted(x0: Array, region: Projector, late: OutOfTime, deadline: Deadline) -> Result:
    return Result(
        x=np.clip(x0, *region.bounds(x0.size)),
        fun=math.nan,
        violation=math.nan,
        status=Status.TIME_LIMIT,
        message=f"{late} before the first point was evaluated",
        nit=0,
        elapsed=deadline.elapsed,
    )
