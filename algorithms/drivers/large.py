"""`minimize` for a large smooth function on a set: first-order steps, and their own test."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.algorithms.local.limited_memory import ProjectedLBFGS, SpectralStep
from quasiopt.algorithms.optimality import claims
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.algorithms.optimality.smooth import SmoothTest
from quasiopt.algorithms.proximal.gradient import ProximalGradient
from quasiopt.framework.component import Memory
from quasiopt.framework.engine import Method, Stage
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.result import Halt, Result, Status
from quasiopt.framework.sets.base import Projector, projected
from quasiopt.framework.sets.linear import stored_linear_parts
from quasiopt.framework.state import State
from quasiopt.framework.stopping import Stop
from quasiopt.framework.utils.arrays import Array, norm

_WINDOW = 3  # the decrease over so many steps shows whether a test is worth its cost
_CLOSE = 30.0  # the point is tested once that decrease is at most this times the allowed gain
_WAIT, _WAIT_SHARE = 3, 0.05  # after a failed test at step k, the next waits 3 + 0.05·k steps
_FIRST_CHECK, _CHECK_GROWTH = 150, 3  # a slow run is tested and rescaled at steps 150·3ⁱ
_NEAR_ZERO = 1e-20  # f counts as 0 if |f| ≤ this·|f(x₀)|; a relative decrease says nothing there
_SCALE_PRODUCTS = 12  # Hessian-vector products that estimate the variables' scales
_UNEVEN = 20.0  # new scales are used if their 99th percentile exceeds this times their first
_RESTARTS = 3  # the most that may follow a stall or an escape from a saddle point


def is_box(region: Projector, size: int) -> bool:
    linear, is_polyhedral = stored_linear_parts(region, size)
    return is_polyhedral and not linear.row_lower.size


class _Run(Memory):
    """The solver in use, and when its point is next tested."""

    is_box: bool
    test: SmoothTest
    solver: Method[Any]
    inner: Any
    best: State

    def __init__(self) -> None:
        self.values = deque[float](maxlen=_WINDOW + 1)
        self.next_test, self.next_check, self.restarts = 0, _FIRST_CHECK, 0

    @property
    def decrease(self) -> float:
        """How much the value has changed over the last few steps."""
        return max(self.values) - min(self.values)


@frozen(eq=False)
class LargeSmooth(Stage[State]):
    """Each state is the best point so far. It stalls if the function is not smooth after all.

    Attributes:
        origin: The user's start, from which the test measures the decrease.
        enough: It finishes without a test once a few steps decrease f by less than this.
    """

    oracle: Oracle
    region: Projector
    gain: float
    seed: int
    origin: Array | None = None
    enough: Callable[[], float] = lambda: 0.0
    note_claim: Callable[[Claim], object] = lambda claim: None
    _run: _Run = field(init=False, factory=_Run, repr=False)
    stays_feasible = True

    @override
    def start(self, x0: Array) -> State:
        run, x = self._run, projected(self.region, np.array(x0))
        run.is_box = is_box(self.region, x.size)
        origin = x if self.origin is None else self.origin
        run.test = SmoothTest(self.oracle, self.region, run.is_box, origin, self.gain, self.seed)
        run.best = State(0, x, run.test.start.value if origin is x else self.oracle.value_at(x))
        run.inner = None
        return run.best

    @override
    def advance(self, state: State) -> State:
        run = self._run
        if run.inner is None:
            if not math.isfinite(state.value + norm(run.test.start.gradient)):
                raise claims.failed_test("the start is outside the function's domain")
            self._restart(state.x)
        if len(run.values) > _WINDOW:
            enough = self.enough()
            if run.decrease < enough and run.test.allowed_gain(state.value) < enough:
                raise Halt(Status.FINISHED, "the value has levelled off")
        if run.values and (self._has_levelled_off(state) or state.k >= run.next_check):
            self._test(state)
        try:
            run.inner = run.solver.advance(run.inner)
        except Halt as halt:
            if halt.status is Status.UNBOUNDED:
                raise
            self._test(state, has_stalled=True)
        if run.inner.value <= run.best.value:
            run.best = run.inner
        run.values.append(run.inner.value)
        return State(state.k + 1, run.best.x, run.best.value)

    @override
    def prefers(self, state: State, best: State) -> bool:
        return True

    def _has_levelled_off(self, state: State) -> bool:
        run = self._run
        if state.k < run.next_test or len(run.values) <= _WINDOW:
            return False
        is_zero = abs(state.value) <= _NEAR_ZERO * abs(run.test.start.value)
        return is_zero or run.decrease <= _CLOSE * run.test.allowed_gain(state.value)

    def _test(self, state: State, has_stalled: bool = False) -> None:
        """End the run if its point passes, or cannot. Otherwise go on, perhaps afresh."""
        run, test = self._run, self._run.test
        if claim := test.claim(state.x):
            self.note_claim(claim)
            raise claim
        run.next_test = state.k + _WAIT + int(_WAIT_SHARE * state.k)
        scales = None
        if run.is_box and (has_stalled or state.k >= run.next_check):
            scales = self._uneven_scales(state.x)
        if state.k >= run.next_check:
            run.next_check *= _CHECK_GROWTH
        needs_restart = has_stalled or test.better is not None
        run.restarts += needs_restart
        if test.is_rough or run.restarts > _RESTARTS:
            raise claims.failed_test("the function is not smooth, or its gradient is not exact")
        if needs_restart or scales is not None:
            self._restart(state.x if test.better is None else test.better, scales)

    def _uneven_scales(self, x: Array) -> Array | None:
        """New scales, if they differ much from those in use."""
        scales = self._run.test.scales(x, self.oracle.gradient_at(x), _SCALE_PRODUCTS)
        in_use = getattr(self._run.solver, "scales", None)
        small, large = np.percentile(scales if in_use is None else scales / in_use, [1, 99])
        return scales if large > _UNEVEN * small else None

    def _restart(self, x: Array, scales: Array | None = None) -> None:
        run = self._run
        if run.is_box:
            if scales is None and run.inner is not None:
                scales = getattr(run.solver, "scales", None)
            run.solver = ProjectedLBFGS(self.oracle, *self.region.bounds(x.size), scales)
        else:
            run.solver = ProximalGradient(self.oracle, self.region, SpectralStep())
        run.inner = run.solver.start(x)
        run.values.clear()


def minimize_large(
    oracle: Oracle,
    region: Projector,
    x0: Array,
    gain: float,
    seed: int,
    stop: Stop,
    observers: Iterable[Callable[[State], object]],
) -> Result:
    """The reason is `TEST_FAILED` if the problem needs the general searches after all."""
    made = list[Claim]()
    method = LargeSmooth(oracle, region, gain, seed, note_claim=made.append)
    result = method.run(x0, stop=stop, observers=observers)
    return claims.with_ending(result, made[-1]) if made else result
