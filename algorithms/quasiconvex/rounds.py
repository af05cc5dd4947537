"""Restarts that tell a quasi-subgradient method when it is done."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, as_vector, norm
from quasiopt.framework.component import Rule
from quasiopt.framework.engine import Method
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State

_ROUNDING = 4e-16
_RUNAWAY = 1e30  # times the scale of the start


class _Search(Rule):
    """What is remembered of the search, of its present round, and of that round's last window."""

    first: State
    best: State

    def begin(self, method: Method[Any], x: Array) -> State:
        self.restart(method, x)
        self.origin = self.first
        self.top = self.origin.value if self.origin.value < math.inf else -math.inf
        self.mark = math.inf  # the best value when it last fell by a fair amount
        self.restarted = self.sloped = False
        return self.origin

    def restart(self, method: Method[Any], x: Array) -> None:
        self.method = method.fresh()
        self.state: Any = self.method.start(x)
        self.first = self.best = self.state
        self.improved, self.restarted = 0, True
        self.open_window()

    def open_window(self) -> None:
        self.opened, self.turns, self.blind, self.high = self.state, 0, False, -math.inf

    def advance(self) -> None:
        self.state = state = self.method.advance(self.state)
        value = state.value
        self.turns += not getattr(state, "moves", 0)
        self.high = max(self.high, value)
        if state.direction is None:
            self.blind = True
        elif not self.sloped:
            self.sloped = bool(state.direction.any())
        if value < self.best.value:
            self.best = state
        if self.top < value < math.inf:
            self.top = value


@frozen(eq=False)
class Rounds(Method[State]):
    """Runs a method until its values settle, then restarts it from the best point.

    It converges when a whole round, begun with much longer steps than the last one ended with,
    finds nothing better. That is evidence of a minimum, not a certificate.

    Attributes:
        build: Gives the method for a round, from the length of its first step.
        stride: The length of the first step of the first round.
        window: The number of turns over which values must agree to have settled.
        patience: The iterations without a gain that end a round regardless.
        tolerance: Relative to the smaller of |f| and how far f has ranged.
        confirm: A further test of the final point, for a method that can jam.
    """

    build: Callable[[float], Method[Any]]
    stride: float
    window: int
    patience: int
    tolerance: float
    confirm: Callable[[Array], bool] | None = None
    _search: _Search = field(init=False, factory=_Search, repr=False)

    def start(self, x0: ArrayLike) -> State:
        return self._search.begin(self.build(self.stride), np.array(as_vector(x0, "x0")))

    def advance(self, state: State) -> State:
        search = self._search
        if not search.state.k % 32:
            self._check_bounded()
        if search.turns >= self.window or search.state.k - search.opened.k >= self.patience:
            if self._round_is_over():
                self._conclude_or_restart()
            search.open_window()
        search.advance()
        return State(state.k + 1, search.state.x, search.state.value)

    def _negligible(self) -> float:
        search = self._search
        best = search.best.value
        drop = min(search.origin.value, search.top) - best  # the only scale there is when f* = 0
        relative = self.tolerance * min(abs(best), search.top - best)
        return relative + _ROUNDING * abs(best) + 1e-30 * drop

    def _check_bounded(self) -> None:
        search = self._search
        reach = norm(search.origin.x) + self.stride
        if norm(search.state.x) < _RUNAWAY * reach:
            return
        if norm(search.best.x) > 1e10 * reach:
            raise Halt(Status.UNBOUNDED, "the objective is unbounded, or has no minimiser")
        raise Halt(Status.STALLED, "the objective is flat as far as the search went")

    def _round_is_over(self) -> bool:
        search = self._search
        if search.best.value == math.inf:
            if search.state.k < self.patience:
                return False
            raise Halt(Status.INVALID_VALUE, "the objective was +inf or NaN wherever it was tried")
        negligible = self._negligible()
        if search.best.value < search.mark - 0.1 * negligible:
            search.mark, search.improved = search.best.value, search.state.k
        return bool(
            search.high - search.best.value <= negligible
            or norm(search.state.x - search.opened.x) <= 10 * _ROUNDING * norm(search.best.x)
            or search.state.k - search.improved >= self.patience
        )

    def _conclude_or_restart(self) -> None:
        search = self._search
        best, spread = search.best, norm(search.state.x - search.opened.x)
        if not search.restarted or search.first.value - best.value > 10 * self._negligible():
            travelled = norm(best.x - search.first.x)
            stride = max(10 * spread, 1e-7 * travelled, 1e-10 * norm(best.x)) or self.stride
            search.restart(self.build(min(stride, max(self.stride, travelled))), best.x)
        elif search.blind:
            raise Halt(
                Status.INVALID_VALUE,
                "the objective or its direction is NaN or +inf right beside the best point; "
                "if that is the edge of its domain, describe the domain in `over`",
            )
        elif not search.sloped and norm(search.state.x - search.origin.x):
            raise Halt(Status.STALLED, "the objective is flat as far as the search went")
        elif self.confirm and not self.confirm(best.x):
            raise Halt(Status.STALLED, "restarts gain no more, but the point is not stationary")
        else:
            raise Halt(Status.CONVERGED, "a restart with longer steps found nothing better")
