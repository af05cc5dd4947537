"""Which assets to hold, under limits on their number and size: an iterated local search."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quasiopt.algorithms.portfolio.estimates import Offers, losses, offers
from quasiopt.algorithms.portfolio.feasibility import any_portfolio, conflict
from quasiopt.algorithms.portfolio.programs import Program
from quasiopt.framework.arrays import Array, Indices, Mask
from quasiopt.framework.errors import Interrupted, SolverError
from quasiopt.problems.mandate import LOOSE, Sides, loose_sides

_TRIED = 4  # newcomers in place of each asset: the estimates seldom rank a gain lower
_SOLVES_PER_START = 130
_DEAR_TABLE = 45_000  # entries, at which a solve costs twice its overhead and half as many are made
_LEAST_GAIN = 1e-9  # relative: less is rounding
_TEMPERATURE = 0.03  # relative: the usual loss that the walk accepts, to get out of a basin
_KICK_SHARES = 0.4, 0.5, 0.8  # the most that a kick drops, of the assets held; one is drawn
_KICK_NOISE = 0.7  # of the logarithm of a newcomer's estimate, so that kicks differ
_REFILLS = 2  # after a kick; the second sees what the first newcomers lack
_SHRINK = 3  # one in these of the surplus goes at once, while the estimates of the rest still hold


class _Choice(NamedTuple):
    value: float
    w: Array


def _value(choice: _Choice) -> float:
    return choice.value


class SupportSearch:
    """Minimises the program's risk + rate·‖w‖₁. The work is counted in solves, not seconds."""

    def __init__(self, program: Program, rate: float, seed: int) -> None:
        self._program, self._rate, self._rng = program, rate, np.random.default_rng(seed)
        self._mandate = program.problem.mandate
        self._solves, self._tried, self._explored = 0, set[bytes](), set[bytes]()

    def best(self, w: Array, starts: int) -> Array:
        """The best portfolio found from `w`, which need only meet the convex limits.

        The search ends early once its kicks keep leading to optima that it already knows.
        """
        budget = round(
            _SOLVES_PER_START * starts / (1 + self._program.problem.data.size / _DEAR_TABLE)
        )
        best, optima, repeats = self._first(w), set[bytes](), 0
        try:
            best = here = self._descend(best, budget)
            while self._solves < budget and repeats < starts:
                self._solves += 1
                if kicked := self._kicked(here.w):
                    found = self._descend(kicked, budget)
                    best = min(best, found, key=_value)
                    slack = _TEMPERATURE * abs(best.value) * self._rng.exponential()
                    here = found if found.value < here.value + slack else here
                    key = _key(self._mandate.sides(found.w))
                    repeats = repeats + 1 if key in optima else repeats // 2
                    optima.add(key)
        except KeyboardInterrupt:
            raise Interrupted(best.w) from None
        return best.w

    def _first(self, w: Array) -> _Choice:
        """From `w` or from the present holdings, rounded; or else from branch and bound."""
        mandate = self._mandate
        origins = [w] if mandate.holdings is None else [w, mandate.holdings]
        rounded = [self._rounded(loose_sides(origin)) for origin in origins]
        if found := min(filter(None, rounded), key=_value, default=None):
            return found
        if (some := any_portfolio(mandate).w) is not None and (
            found := self._rounded(mandate.sides(some))
        ):
            return found
        raise conflict(mandate)

    def _solve(self, sides: Sides, cutoff: float = math.inf) -> _Choice | None:
        self._solves += 1
        try:
            w = self._program.solve(self._rate, sides, cutoff)
        except SolverError:  # these assets meet the target only with absurd positions
            return None
        if w is None:
            return None
        value = self._program.value(w) + self._rate * float(np.abs(w).sum())
        return _Choice(value, w) if value < cutoff else None

    def _rounded(self, sides: Sides) -> _Choice | None:
        """Solve on these sides, and mend the counts and sizes step by step."""
        here = self._solve(sides)
        while here and not self._mandate.meets_counts(here.w):
            w, here = here.w, None
            for sides in self._repairs(w, sides * (w != 0)):  # noqa: B020
                if here := self._solve(sides):
                    break
        return here

    def _repairs(self, w: Array, sides: Sides) -> list[Sides]:
        """Sides that come nearer to the counts, for the last solution; the boldest first."""
        mandate, count = self._mandate, int(np.count_nonzero(w))
        if (surplus := count - mandate.most) > 0:
            optional = self._optional(w)
            order = optional[losses(self._program, self._rate, w, optional).argsort()]
            alone = [[asset] for asset in order[surplus < _SHRINK : _SHRINK * mandate.most]]
            return [_with(sides, gone, 0) for gone in [order[: 1 + surplus // _SHRINK], *alone]]
        if (small := np.flatnonzero(mandate.too_small(w))).size:
            small, signs = small[np.abs(w[small]).argsort()], mandate.sides(w)
            tiny = small[2 * np.abs(w[small]) < mandate.min_position][
                : max(count - mandate.min_assets, 0)
            ]
            raised = [
                _with(sides, part, signs[part]) for part in (small[small.size // 2 :], small[-1:])
            ]
            dropped = [_with(sides, tiny[: 1 + tiny.size // 2], 0)] if tiny.size else []
            return [*dropped, *raised, _with(sides, small[:1], 0)]
        offered = offers(self._program, self._rate, w)
        order = _top(offered.gains, w == 0, _TRIED + (lacking := mandate.min_assets - count))
        joining = [order[:lacking], *order[:_TRIED, None]] if order.size else []
        return [_with(sides, part, offered.sides[part]) for part in joining]

    def _descend(self, here: _Choice, budget: int) -> _Choice:
        while (
            self._solves < budget
            and (key := _key(self._mandate.sides(here.w))) not in self._explored
        ):
            self._explored.add(key)
            here = next(self._improvements(here), here)
        return here

    def _improvements(self, here: _Choice) -> Iterator[_Choice]:
        """Additions, removals and swaps that gain. Small positions tend to be tried first."""
        mandate, cutoff = self._mandate, here.value - _LEAST_GAIN * abs(here.value)
        sides, optional, count = (
            mandate.sides(here.w),
            self._optional(here.w),
            np.count_nonzero(here.w),
        )
        sizes = np.abs(here.w[optional]) * self._rng.lognormal(size=optional.size)
        nobody = [optional[:0]] if count < mandate.most else []
        for leaver in [*nobody, *optional[sizes.argsort(), None]]:
            kept = _with(sides, leaver, 0)
            without = self._solve(kept)
            if without and without.value < cutoff and count > mandate.min_assets:
                yield without
            for newcomer, side in self._newcomers(sides, kept, without, cutoff):
                trial = _with(kept, newcomer, side)
                if (key := _key(trial)) not in self._tried:
                    self._tried.add(key)
                    if found := self._solve(trial, cutoff):
                        yield found

    def _newcomers(
        self, sides: Sides, kept: Sides, without: _Choice | None, cutoff: float
    ) -> list[tuple[int, int]]:
        """The likeliest assets to join those `kept`, whose solution is the last if there is one."""
        if without:
            offered = offers(self._program, self._rate, without.w)
            is_new = (
                (kept == 0) & (offered.sides != sides) & (without.value - offered.caps < cutoff)
            )
            return _pairs(_top(offered.gains, is_new, _TRIED), offered)
        # The leaver was needed for some limit. See who would stand in for it, and who is cheap now.
        found = []
        if self._mandate.exposures and (open_to_all := self._solve(_with(kept, sides == 0, LOOSE))):
            w = open_to_all.w
            helpers = _top(np.abs(w), (sides == 0) & (w != 0), _TRIED)
            found = list(
                zip(helpers.tolist(), self._mandate.sides(w[helpers]).tolist(), strict=True)
            )
        if present := self._solve(sides):
            offered = offers(self._program, self._rate, present.w * (kept != 0))
            found += _pairs(_top(offered.gains, (sides == 0) & (offered.caps > 0), _TRIED), offered)
        return found

    def _kicked(self, w: Array) -> _Choice | None:
        """Drop a few assets at random, admit promising ones in excess, and round."""
        rng, optional = self._rng, self._optional(w)
        count = int(rng.integers(1, max(2, int(optional.size * rng.choice(_KICK_SHARES))) + 1))
        sides = _with(loose_sides(w), rng.permutation(optional)[:count], 0)
        for _ in range(_REFILLS):
            base = self._solve(sides)
            gains = offers(self._program, self._rate, base.w).gains if base else np.ones(w.size)
            noise = rng.lognormal(0, _KICK_NOISE, w.size)
            scores = np.where(gains > 0, gains * noise, gains / noise)
            sides = _with(
                sides, _top(scores, (w == 0) & (sides == 0) & (gains != 0), count + 1), LOOSE
            )
        return self._rounded(sides)

    def _optional(self, w: Array) -> Indices:
        return np.flatnonzero((w != 0) & ~self._mandate.required)


def _with(sides: Sides, assets: Any, side: Sides | int) -> Sides:
    changed = sides.copy()
    changed[assets] = side
    return changed


def _top(scores: Array, is_eligible: Mask, count: int) -> Indices:
    eligible = np.flatnonzero(is_eligible & (scores > -np.inf))
    return eligible[np.argsort(-scores[eligible])[:count]]


def _pairs(assets: Indices, offered: Offers) -> list[tuple[int, int]]:
    return list(zip(assets.tolist(), offered.sides[assets].tolist(), strict=True))


def _key(sides: Sides) -> bytes:
    held = sides.nonzero()[0]
    return held.tobytes() + sides[held].tobytes()
