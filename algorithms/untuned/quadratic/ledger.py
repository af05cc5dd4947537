"""What a search has found, and whether more starts are likely to find better."""

import math
from itertools import compress, pairwise

import numpy as np
from attrs import define, evolve, field

from quasiopt.algorithms.untuned.quadratic.records import FEASIBLE, Candidate
from quasiopt.algorithms.untuned.quadratic.verdict import Judge
from quasiopt.framework.result import Status

SAME, ALIKE = 1e-6, 2e-3  # relative differences in value: of finished points, and of the ADMM's
_NEAR_ZERO = 1e-2  # in the presolved model, a smaller value gives no scale for a difference
_KEPT = 8  # of the best candidates, for the verdict and as parents
_SURE = 24  # fresh starts that reached the best value: a better basin would have to be tiny
_LIKELY, _QUIET = 4, 3  # fewer will do after this many rounds without a gain
_USUAL, _MOST = 6, 0.7  # or this many finished starts of any kind, if they are this share of all
_PATIENT = 5  # times as many quiet rounds, if the caller has offered time
_TINY = 20  # variables, above which a common basin says little, so that only quiet rounds count


def margin(value: float, tolerance: float) -> float:
    return tolerance * (abs(value) + _NEAR_ZERO)


def is_below(value: float, other: float, tolerance: float = SAME) -> bool:
    return other - value > margin(value, tolerance)


def _order(candidate: Candidate) -> tuple[float, float]:
    """A point that has not converged must be clearly the lower."""
    violation, value = candidate.rank
    return violation, value + (0.0 if candidate.status.success else margin(value, SAME / 10))


@define(eq=False)
class Ledger:
    """The record of one search.

    Attributes:
        kept: The best candidates, in order. It is never empty.
        parents: The best feasible ones whose values are unlike.
        values: The best value of each start, with inf if it was not feasible.
        fresh: Those of the starts that owed nothing to others.
        estimates: The same for the ADMM's columns.
        rounds: How many are over.
    """

    judge: Judge
    kept: list[Candidate] = field(factory=list)
    parents: list[Candidate] = field(factory=list)
    values: list[float] = field(factory=list)
    fresh: list[float] = field(factory=list)
    estimates: list[float] = field(factory=list)
    rounds: int = 0
    _last_gain: int = 0  # the round

    @property
    def best(self) -> Candidate:
        return self.kept[0]

    @property
    def record(self) -> float:
        """The lowest feasible value, or inf."""
        return self.best.value if self.kept and self.best.feasible else math.inf

    def keep(self, candidates: list[Candidate]) -> None:
        record = self.record
        usable = [self._checked(c) for c in candidates if math.isfinite(c.value + c.violation)]
        self.kept = sorted(self.kept + usable, key=_order)[:_KEPT] or candidates
        ranked = sorted([c for c in self.parents + usable if c.feasible], key=_order)
        steps = [is_below(a.value, b.value, ALIKE) for a, b in pairwise(ranked)]
        self.parents = list(compress(ranked, [True, *steps]))[:_KEPT]
        if self.best.feasible and is_below(self.best.value, record):
            self._last_gain = self.rounds

    def is_final(self) -> bool:
        """Whether no start could do better."""
        best = self.best
        return best.feasible and (best.status is Status.UNBOUNDED or self.judge.is_proved(best))

    def is_settled(self, has_time: bool) -> bool:
        """Whether the best value has been reached so often that a better one is unlikely."""
        if not self.best.feasible:
            return False
        best, quiet = self.best.value, self.rounds - self._last_gain - 1
        fresh, every = (
            sum(not is_below(best, value) for value in values)
            for values in (self.fresh, self.values)
        )
        hits = fresh + int((np.abs(np.subtract(self.estimates, best)) <= margin(best, ALIKE)).sum())
        is_quiet = hits >= _LIKELY and quiet >= _QUIET * (_PATIENT if has_time else 1)
        if has_time and self.best.v.size > _TINY:
            return is_quiet
        is_usual = hits > 0 and every >= max(_USUAL, _MOST * len(self.values))
        return is_quiet or is_usual or hits >= _SURE

    def _checked(self, candidate: Candidate) -> Candidate:
        """A new best must be feasible for the user too, not only in the presolved model."""
        is_best = not self.kept or _order(candidate) < _order(self.best)
        is_claimed = candidate.feasible and candidate.status is not Status.UNBOUNDED
        if is_best and is_claimed and not self.judge.is_feasible(candidate):
            return evolve(candidate, violation=2 * FEASIBLE)
        return candidate
