"""At most K assets: an iterated local search over which to hold, with swaps priced by duals."""

import math
from typing import NamedTuple

import numpy as np

from quasiopt.algorithms.portfolio.programs import Program
from quasiopt.framework.arrays import Array, Indices, Mask
from quasiopt.framework.errors import EmptySetError, Interrupted, SolverError

_TRIED = 4  # newcomers tried in place of each asset


class _Choice(NamedTuple):
    value: float
    w: Array


class SupportSearch:
    """Minimises the program's risk + rate·‖w‖₁. The work is counted in solves, not seconds."""

    def __init__(self, program: Program, rate: float, seed: int) -> None:
        self._program, self._rate, self._rng = program, rate, np.random.default_rng(seed)
        self._mandate = mandate = program.problem.mandate
        self._most, self._required = mandate.max_assets or mandate.mean.size, mandate.required
        self._solves, self._tried, self._explored = 0, set[bytes](), set[bytes]()
        self._optima = set[bytes]()

    def best(self, w: Array, starts: int) -> Array:
        """The best portfolio found from `w`, which may hold too many assets.

        The search ends early once its kicks keep leading to optima that it already knows.
        """
        # A larger table makes each solve dearer, and so gets fewer of them.
        budget, repeats = round(130 * starts / (1 + self._program.problem.data.size / 45_000)), 0
        best = here = self._shrunk(w != 0) or self._any_feasible()
        try:
            best = here = self._descend(here, budget)
            while self._solves < budget and repeats < starts:
                self._solves += 1
                if kicked := self._kicked(here.w):
                    found = self._descend(kicked, budget)
                    best = min(best, found, key=lambda choice: choice.value)
                    slack = 0.03 * abs(best.value) * self._rng.exponential()
                    here = found if found.value < here.value + slack else here
                    repeats = repeats + 1 if _key(found.w != 0) in self._optima else repeats // 2
                    self._optima.add(_key(found.w != 0))
        except KeyboardInterrupt:
            raise Interrupted(best.w) from None
        return best.w

    def _solve(self, allowed: Mask, cutoff: float = math.inf) -> _Choice | None:
        self._solves += 1
        try:
            w = self._program.solve(self._rate, allowed | self._required, cutoff)
        except SolverError:  # these assets meet the target only with absurd positions
            return None
        if w is None:
            return None
        value = self._program.value(w) + self._rate * float(np.abs(w).sum())
        return _Choice(value, w) if value < cutoff else None

    def _shrunk(self, allowed: Mask) -> _Choice | None:
        """Drop the assets that matter least, a third of the surplus at a time."""
        while (found := self._solve(allowed)) and (
            surplus := np.count_nonzero(found.w) - self._most
        ) > 0:
            allowed = found.w != 0
            optional = np.flatnonzero(allowed & ~self._required)
            allowed[optional[self._losses(found.w, optional).argsort()[: 1 + surplus // 3]]] = False
        return found

    def _any_feasible(self) -> _Choice:
        """Long the best means and short the worst, or else the assets with the highest caps."""
        mandate, optional = self._mandate, np.flatnonzero(~self._required)
        spare = self._most - int(self._required.sum())
        caps = mandate.upper.clip(max=1)
        for merit in (mandate.mean, caps * (mandate.mean - mandate.mean.min()), caps):
            order = optional[np.lexsort((-mandate.mean[optional], -merit[optional]))]
            for shorts in range(spare + 1):
                allowed = np.zeros(mandate.mean.size, bool)
                allowed[np.roll(order, shorts)[:spare]] = True
                if found := self._solve(allowed):
                    return found
        raise EmptySetError(
            f"no portfolio of {self._most} assets was found that meets the bounds and the target; "
            "raise max_assets or lower the target"
        )

    def _descend(self, here: _Choice, budget: int) -> _Choice:
        while self._solves < budget and (key := _key(here.w != 0)) not in self._explored:
            self._explored.add(key)
            here = self._improved(here) or here
        return here

    def _improved(self, here: _Choice) -> _Choice | None:
        """The first addition or swap that gains."""
        held, cutoff = here.w != 0, here.value - 1e-9 * abs(here.value)
        optional = np.flatnonzero(held & ~self._required)
        leavers = optional[
            np.argsort(np.abs(here.w[optional]) * self._rng.lognormal(size=optional.size))
        ]
        for leaver in [None] * bool(held.sum() < self._most) + leavers.tolist():
            kept = held & (np.arange(held.size) != leaver)
            without = self._solve(kept)  # if that is infeasible, the present prices must do
            if not (base := without or self._solve(held)):
                continue
            gains, caps = self._gains(base.w * kept)
            hopeless = without is not None and without.value - caps >= cutoff
            gains[held | hopeless] = 0
            for newcomer in _top(gains, _TRIED):
                allowed = kept | (np.arange(held.size) == newcomer)
                if (key := _key(allowed)) not in self._tried:
                    self._tried.add(key)
                    if found := self._solve(allowed, cutoff):
                        return found
        return None

    def _kicked(self, w: Array) -> _Choice | None:
        """Drop a few assets at random, admit promising ones in excess, and shrink back."""
        held, rng = w != 0, self._rng
        optional = np.flatnonzero(held & ~self._required)
        count = rng.integers(1, max(2, int(optional.size * rng.choice([0.4, 0.5, 0.8]))) + 1)
        allowed = held.copy()
        allowed[rng.permutation(optional)[:count]] = False
        for _ in range(2):
            base = self._solve(allowed)
            gains = self._gains(base.w)[0] if base else np.ones(w.size)
            gains[held | allowed] = 0
            allowed[_top(gains * rng.lognormal(0, 0.7, w.size), count + 1)] = True
        return self._shrunk(allowed)

    def _losses(self, w: Array, assets: Indices) -> Array:
        """An estimate of what dropping each of `assets` would cost."""
        slopes, leverage = self._program.prices()
        against_bound = -w * slopes - (self._rate + leverage) * np.abs(w)
        rows = self._program.exposures()[:, assets]
        rows = rows - rows.mean(axis=1, keepdims=True)
        return np.asarray(against_bound[assets] + (w[assets] ** 2) * (rows * rows).sum(axis=0) / 2)

    def _gains(self, w: Array) -> tuple[Array, Array]:
        """What each asset would gain by joining `w`, the last solution: an estimate and a cap."""
        slopes, leverage = self._program.prices()
        mandate, rows = self._mandate, self._program.exposures()
        reach = np.where(slopes < 0, mandate.upper, -mandate.lower).clip(0, 2 * np.abs(w).sum() + 1)
        rates = (np.abs(slopes) - self._rate - leverage).clip(0)
        # The curvature that is left once the assets held have hedged the newcomer.
        free = np.flatnonzero((w != 0) & (w > mandate.lower) & (w < mandate.upper))
        rows = rows - rows[:, free[:1] if free.size else [np.abs(w).argmax()]]
        curvatures = np.einsum("ij,ij->j", rows, rows)
        if free.size > 1:
            hedged = np.linalg.qr(rows[:, free[1:]])[0].T @ rows
            curvatures -= 0.95 * np.einsum("ij,ij->j", hedged, hedged)
        steps = np.minimum(reach, rates / (curvatures + 1e-300))
        return steps * (rates - curvatures * steps / 2), rates * reach


def _top(scores: Array, count: int | np.integer) -> Indices:
    order = np.argsort(-scores)[:count]
    return order[scores[order] > 0]


def _key(held: Mask) -> bytes:
    return held.nonzero()[0].tobytes()
