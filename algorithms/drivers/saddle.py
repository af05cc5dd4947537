"""`find_saddle`: searches in turn, each followed by the optimality test."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from attrs import evolve, frozen
from typing_extensions import override

from quasiopt.algorithms.drivers.minimize import MOST_SMALL, MinimizeSettings, find_minimum
from quasiopt.algorithms.local.affine_scaling import ScaledSet
from quasiopt.algorithms.local.extragradient import Extragradient
from quasiopt.algorithms.local.mirror_prox import blows_up, mirror_prox
from quasiopt.algorithms.local.saddle_scaling import balance_scales
from quasiopt.algorithms.optimality.claims import with_ending
from quasiopt.algorithms.optimality.saddle import Measured, Pair, SaddleTest
from quasiopt.algorithms.quasiconvex.primal_dual import PdEiQSGState
from quasiopt.framework.oracles.algebra import Negation
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.result import CUT_SHORT, Halt, Result, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.runtime.history import History
from quasiopt.framework.runtime.log import IterationLog
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.stopping import limits
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import OutOfTime, UnusableStart
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet
from quasiopt.problems.nonlinear.scaling import guess_scales

_FEW, _VERY_FEW = 100, 20  # nested searches are possible, or quick, with so many variables a block
_PATIENCE, _SHORT_PATIENCE = 2000, 400  # steps in which the residual must first decrease
_RETRIES, _RETRIES_IF_LARGE = 2, 8  # further extragradient runs; a large game may only have paused
_QUICK_NESTED, _FULL_NESTED = (40, 4), (300, 100)  # (a, b) allows a nested search a + b·n steps
_NESTED_REACH = 100.0  # on an unbounded set, a nested search stays within so many scales
_REPLY_TOLERANCE = 1e-9  # the tolerance of a search for a best reply, well under the gap
_EIQSG_STEPS = 3000  # a reply in many variables gets so many before the r-algorithm is tried
_MIRROR_STEPS = 20_000  # enough for an entropy term of a thousandth of the payoffs
_FIRST_LOOK, _LOOK_GROWTH = 250, 4  # a user's own run is measured at steps 250·4ⁱ


class SaddleRun:
    """One run on min over X, max over Y of F."""

    def __init__(
        self,
        oracle: SaddleOracle,
        regions: tuple[Projector, Projector],
        start: Pair,
        deadline: Deadline,
        max_iter: int,
        seed: int,
        log: IterationLog | None = None,
    ) -> None:
        self._log = log
        self._oracle, self._deadline, self._max_iter = oracle.fresh(), deadline, max_iter
        self._sets = (
            FeasibleSet(regions[0].fresh(), start[0].size),
            FeasibleSet(regions[1].fresh(), start[1].size),
        )
        self._rng = np.random.default_rng(seed)
        self._start = self._latest = start
        self._best = Measured(start, math.nan, math.inf, is_verified=False)
        self._variation = 0.0  # the range of F's values at the points that were sampled
        self._has_started = False  # whether F and its gradient were finite at the start
        self._run = Result(x=start[0], fun=math.nan, status=Status.STALLED, message="", nit=0)

    def solve(self, tol: float, own: Iterator[PdEiQSGState] | None = None) -> Result:
        """See `find_saddle`. `own` is a run with the user's rules, in place of our searches."""
        try:
            with self._deadline.binding(), np.errstate(all="ignore"):
                ending = self._search_and_test(tol, own)
        except Halt as halt:
            ending = halt
        except UnusableStart:
            if not self._has_started:
                raise
            ending = Halt(Status.INVALID_VALUE, "F or its gradient has become NaN or infinite")
        except OutOfTime as late:
            ending = Halt(Status.TIME_LIMIT, str(late))
        except KeyboardInterrupt:
            ending = Halt(Status.INTERRUPTED, "interrupted; this is the best point so far")
        (x, y), result = self._resume_from(), with_ending(self._run, ending)
        if self._best.gap < math.inf:
            result = evolve(result, fun=self._best.value, gap=self._best.gap)
        elapsed = self._deadline.elapsed
        return evolve(result, x=np.array(x), y=np.array(y), state=None, elapsed=elapsed)

    def _search_and_test(self, tol: float, own: Iterator[PdEiQSGState] | None) -> Halt:
        self._start = self._latest = self._project(self._start)
        answers = self._oracle.fresh().query(*self._start)
        self._has_started = all(np.isfinite(a.value + np.sum(a.direction)) for a in answers)
        test = SaddleTest(self._oracle, self._sets, self._start, tol, self._minimise, self._rng)
        for point in self._our_points() if own is None else self._own_points(own):
            self._latest, found = point, test.measure(point, self._variation)
            if self._log:
                self._log.row(self._run.nit, always=True, objective=found.value, gap=found.gap)
            if found.gap <= self._best.gap:
                self._best = found
            if claim := test.claim(found, self._variation):
                self._best = found
                return claim
        return test.failure(self._best)

    def _resume_from(self) -> Pair:
        return self._best.point if self._best.gap < math.inf else self._latest

    def _our_points(self) -> Iterator[Pair]:
        """The end of each search. Each starts from the best point so far."""
        size = max(v.size for v in self._start)
        self._scales = np.concatenate(self._guess_scales())
        regions = self._sets[0].region, self._sets[1].region
        # The probes use a copy, or they would retune the steps of the oracle's finite differences.
        if blows_up(self._oracle.fresh(), regions, self._start):
            yield self._mirror_prox(regions)
        yield self._extragradient(_SHORT_PATIENCE if size <= _VERY_FEW else _PATIENCE)
        if size <= _VERY_FEW:
            yield self._nested(_QUICK_NESTED[0] + _QUICK_NESTED[1] * size)
        for _ in range(_RETRIES if size <= _FEW else _RETRIES_IF_LARGE):
            yield self._extragradient(_PATIENCE)
        if size <= _FEW:
            yield self._nested(_FULL_NESTED[0] + _FULL_NESTED[1] * size)

    def _own_points(self, states: Iterator[PdEiQSGState]) -> Iterator[Pair]:
        """The last iterate and the average, weighted by the steps, as the run grows."""
        due, weight, history = _FIRST_LOOK, 0.0, History()
        total = np.zeros(sum(v.size for v in self._start))
        for state in states:
            history(state)
            self._latest = state.x.ravel(), state.y.ravel()
            total += state.primal.last_step * np.concatenate(self._latest)
            weight += state.primal.last_step
            if state.k < min(due, self._max_iter) and self._deadline.left:
                continue
            due, self._variation = _LOOK_GROWTH * due, float(np.ptp(history["value"]))
            self._run = evolve(
                self._run, nit=state.k, nfev=state.k + 1, fun=state.value, history=history
            )
            yield self._latest
            if weight:
                yield self._project(self._split(total / weight))
            if state.k >= self._max_iter:
                raise Halt(Status.ITERATION_LIMIT, f"reached the limit of {state.k} iterations")
        yield self._latest  # the step rule has reached its target

    def _extragradient(self, patience: int) -> Pair:
        point, before = self._resume_from(), self._run
        self._scales, slope, variation = balance_scales(
            self._oracle, self._sets, point, self._scales, self._rng
        )
        self._variation = max(self._variation, variation)
        X, Y = (
            ScaledSet(region.region, origin, scales, region.project)
            for region, origin, scales in zip(
                self._sets, point, self._split(self._scales), strict=True
            )
        )
        stop = limits(self._max_iter - before.nit, self._deadline.left)
        run = Extragradient(self._oracle, X, Y, slope, patience).run(
            0 * point[0], 0 * point[1], stop=stop
        )
        assert run.y is not None
        self._run = evolve(run, nit=before.nit + run.nit, nfev=before.nfev + run.nfev)
        self._latest = X.unscale(run.x), Y.unscale(run.y)
        if run.status in (*CUT_SHORT, Status.ITERATION_LIMIT, Status.INVALID_VALUE):
            raise Halt(run.status, run.message)
        return self._latest

    def _mirror_prox(self, regions: tuple[Projector, Projector]) -> Pair:
        stop = limits(min(self._max_iter, _MIRROR_STEPS), self._deadline.left)
        run = mirror_prox(self._oracle, *regions).run(*self._start, stop=stop)
        self._run = evolve(run, fun=run.state.value)  # the last point counts, not the lowest
        self._variation = float(np.ptp(run.history["value"]))
        self._latest = run.state.x, run.state.y
        if run.status in CUT_SHORT:
            raise Halt(run.status, run.message)
        return self._latest

    def _nested(self, steps: int) -> Pair:
        """The minimiser of max_y F and the maximiser of min_x F. This also copes with kinks."""
        point, F = self._resume_from(), self._oracle
        reaches = np.maximum(self._scales, np.concatenate(self._guess_scales()))
        reaches = np.maximum(reaches, np.abs(np.concatenate(point) - np.concatenate(self._start)))
        (x, y), (x_reach, y_reach) = point, self._split(_NESTED_REACH * reaches)
        X, Y = self._sets[0].part_near(x, x_reach), self._sets[1].part_near(y, y_reach)
        highest = _Envelope(lambda u: F.in_x(self._minimise(Negation(F.in_y(u)), Y, y).x))
        lowest = _Envelope(lambda v: Negation(F.in_y(self._minimise(F.in_x(v), X, x).x)))
        return self._minimise(highest, X, x, steps=steps).x, self._minimise(
            lowest, Y, y, steps=steps
        ).x

    def _minimise(
        self,
        oracle: Oracle,
        region: Projector,
        start: Array,
        noise: float = 0.0,
        steps: int | None = None,
    ) -> Result:
        settings = MinimizeSettings(_REPLY_TOLERANCE, steps, noise=noise, trusts_start=True)
        # In many variables the r-algorithm is slow, and needless if EiQSG's answer passes.
        quick = evolve(settings, method="eiqsg", max_iter=_EIQSG_STEPS)
        for attempt in [quick, settings] if start.size > MOST_SMALL else [settings]:
            result = find_minimum(oracle, region, start, self._deadline, attempt)
            if result.status in CUT_SHORT:
                raise Halt(result.status, f"{result.message}, while seeking a best reply")
            if result.success:
                break
        return result

    def _guess_scales(self) -> list[Array]:
        pairs = zip(self._sets, self._start, strict=True)
        return [guess_scales(region.lower, region.upper, v) for region, v in pairs]

    def _split(self, z: Array) -> Pair:
        return z[: self._start[0].size], z[self._start[0].size :]

    def _project(self, point: Pair) -> Pair:
        x, y = (projected(s.region, np.array(v)) for s, v in zip(self._sets, point, strict=True))
        return x, y


@frozen(eq=False)
class _Envelope(Oracle):
    """Its answer at x is that of the `section` through the best reply to x (Danskin)."""

    section: Callable[[Array], Oracle]

    @override
    def query(self, x: Array) -> Answer:
        return self.section(x).query(x)
