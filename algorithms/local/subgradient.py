"""One round of a subgradient method, for objectives with kinks, noise or very many variables.

The method is Shor's r-algorithm, or else EiQSG with restarted momentum. Neither can tell when it
has converged, so a round ends when its values have settled.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from quasiopt.algorithms.local.affine_scaling import ScaledSet
from quasiopt.algorithms.local.r_algorithm import DilationState, SpaceDilation
from quasiopt.algorithms.local.switching import SwitchingOracle
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSG
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation.schedules import NesterovExtrapolation
from quasiopt.framework.extrapolation.wrappers import Restart
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.steps.values import AdaptiveStep
from quasiopt.framework.utils.arrays import EPSILON, Array, norm
from quasiopt.framework.utils.errors import UnusableStart

# The first step has this scaled length. A short one grows quickly; a long one may leave the domain.
_FIRST_STEP = 0.1
_ADAPTATION = 50  # EiQSG's step size is adapted after every so many steps
# A window must be long enough to turn through every kink, and patience to outlast a slow valley.
_WINDOW, _PATIENCE = 100, 2000  # both count steps of EiQSG
_R_WINDOW, _R_WINDOW_PER_VARIABLE = 10, 0.25  # the r-algorithm's window has 10 + n/4 line searches
_R_PATIENCE, _R_PATIENCE_PER_VARIABLE = 200, 50  # and its patience is 200 + 50n steps
_GAIN = 0.1  # only a decrease above this·(a negligible change) renews the patience
_UNRESOLVED = 1e-30  # a change below this·(the round's whole decrease) is negligible, even at f = 0
_STILL = 16 * EPSILON  # a point that moves by at most this·|x| has only been rounded
_RUNAWAY = 1e60  # beyond this scaled distance, the objective has no minimum to settle at


def subgradient_round(
    oracle: SwitchingOracle, with_r_algorithm: bool, tolerance: float, seed: int
) -> Generator[None, None, Array]:
    """Steps from the oracle's origin, and pauses after each. Returns the round's best point."""
    region, size = oracle.scaled_set, oracle.scaled_set.scales.size
    method: Method[Any]
    if with_r_algorithm:
        method = SpaceDilation(oracle, region, _FIRST_STEP, seed=seed)
        window = int(_R_WINDOW + _R_WINDOW_PER_VARIABLE * size)
        patience = _R_PATIENCE + _R_PATIENCE_PER_VARIABLE * size
    else:
        step = AdaptiveStep(_FIRST_STEP, _ADAPTATION)
        method = EiQSG(oracle, region, step, Restart(NesterovExtrapolation()))
        window, patience = _WINDOW, _PATIENCE
    try:
        states = method.iterate(np.zeros(size))
        watch = _Settling(region, next(states), tolerance, window, patience)
    except UnusableStart:  # a function has broken down, which the caller will find
        return region.unscale(np.zeros(size))
    try:
        for state in states:
            yield
            if watch.has_settled(state):
                break
    except Halt as halt:
        if halt.status is not Status.INVALID_VALUE:  # the test will say what is beside the point
            raise
    return region.unscale(watch.best.x)


class _Settling:
    """Watches a run, a window of steps at a time.

    It has settled once a window's values agree to the relative `tolerance`, or the point has stood
    still for a window, or the lowest value has for `patience` steps.
    """

    def __init__(
        self, region: ScaledSet, first: State, tolerance: float, window: int, patience: int
    ) -> None:
        self._region, self._tolerance = region, tolerance
        self._window, self._patience = window, patience
        self.best = self._first_in_window = first
        self._count_in_window, self._highest_in_window = 0, -math.inf
        self._highest = first.value if first.value < math.inf else -math.inf
        self._record, self._step_of_record = math.inf, 0

    def has_settled(self, state: State) -> bool:
        if state.value < self.best.value or self.best.value == math.inf:
            self.best = state
        if state.value < math.inf:
            self._highest_in_window = max(self._highest_in_window, state.value)
        is_in_line_search = isinstance(state, DilationState) and state.moves
        self._count_in_window += not is_in_line_search
        is_long = state.k - self._first_in_window.k >= self._patience
        if self._count_in_window < self._window and not is_long:
            return False
        has_settled = self._close_window(state)
        self._first_in_window, self._count_in_window = state, 0
        self._highest_in_window = -math.inf
        return has_settled

    def _close_window(self, state: State) -> bool:
        self._highest = max(self._highest, self._highest_in_window)
        lowest = self.best.value
        decrease = self._highest - lowest
        negligible = self._tolerance * min(abs(lowest), decrease)
        negligible += 2 * EPSILON * abs(lowest) + _UNRESOLVED * decrease
        if lowest < self._record - _GAIN * negligible:
            self._record, self._step_of_record = lowest, state.k

        values_agree = -math.inf < self._highest_in_window <= lowest + negligible < math.inf
        x, before = self._region.unscale(state.x), self._region.unscale(self._first_in_window.x)
        stands_still = bool((np.abs(x - before) <= _STILL * np.abs(x)).all())
        has_no_record = state.k - self._step_of_record >= self._patience
        return values_agree or stands_still or has_no_record or norm(state.x) > _RUNAWAY
