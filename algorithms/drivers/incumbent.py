"""What a multistart has found, and its stopping rule: whether more starts may find better."""

import math
from collections.abc import Callable
from itertools import compress, pairwise

import numpy as np
from attrs import define, evolve, field, frozen

from quasiopt.algorithms.local.quadratic.search import FEASIBLE, Candidate
from quasiopt.framework.result import Status

# Two values count as equal within the share SAME after a local solve, and ALIKE after the ADMM.
SAME, ALIKE = 1e-6, 2e-3
_NEAR_ZERO = 1e-2  # relative differences are taken against |f| + this, in the presolved model
_KEPT = 8  # so many of the best candidates are kept, to be tested and perturbed


@frozen
class StoppingRule:
    """A *hit* is an independent start that reached the best value; a *quiet* round has no gain."""

    least_solves: int = 4  # the ADMM's estimates alone may all come from one corner of the set
    sure_hits: int = 24  # with so many hits, a better basin would have to be tiny
    likely_hits: int = 4  # so many hits suffice after `quiet_rounds` quiet rounds
    quiet_rounds: int = 3
    patience: int = 5  # with a time limit, so many times as many quiet rounds are needed
    usual_solves: int = 6  # it also suffices that so many solves of any kind reach the best value,
    usual_share: float = 0.7  # if they are this share of all
    usual_among_others: int = 12  # in place of `usual_solves`, once a second local optimum is known
    tiny: int = 20  # with more variables a common basin says little, so only quiet rounds count


_RULE = StoppingRule()


def margin(value: float, tolerance: float) -> float:
    return tolerance * (abs(value) + _NEAR_ZERO)


def is_below(value: float, other: float, tolerance: float = SAME) -> bool:
    return other - value > margin(value, tolerance)


def _order(candidate: Candidate) -> tuple[float, float]:
    """A point that has not converged must be clearly the lower."""
    violation, value = candidate.rank
    return violation, value + (0.0 if candidate.has_converged else margin(value, SAME / 10))


@define(eq=False)
class Incumbents:
    """The record of one multistart.

    Attributes:
        is_feasible: The feasibility test, on the user's own problem.
        kept: The best candidates, in order.
        parents: The best feasible ones whose values are unlike.
        values: The best value of each local solve, with inf if it found nothing feasible.
        independent_values: Those of the solves that owed nothing to others.
        estimates: The ADMM's estimates of such values.
        rounds: How many are over.
    """

    is_feasible: Callable[[Candidate], bool]
    kept: list[Candidate] = field(factory=list)
    parents: list[Candidate] = field(factory=list)
    values: list[float] = field(factory=list)
    independent_values: list[float] = field(factory=list)
    estimates: list[float] = field(factory=list)
    rounds: int = 0
    _round_of_last_gain: int = 0

    @property
    def best(self) -> Candidate:
        return self.kept[0]

    @property
    def best_value(self) -> float:
        """The lowest feasible value, or inf."""
        return self.best.value if self.kept and self.best.feasible else math.inf

    def keep(self, candidates: list[Candidate]) -> None:
        before = self.best_value
        usable = [self._tested(c) for c in candidates if math.isfinite(c.value + c.violation)]
        self.kept = sorted(self.kept + usable, key=_order)[:_KEPT] or candidates
        ranked = sorted([c for c in self.parents + usable if c.feasible], key=_order)
        differs_from_last = [is_below(a.value, b.value, ALIKE) for a, b in pairwise(ranked)]
        self.parents = list(compress(ranked, [True, *differs_from_last]))[:_KEPT]
        if self.best.feasible and is_below(self.best.value, before):
            self._round_of_last_gain = self.rounds

    def is_settled(self, has_time: bool) -> bool:
        """Whether the best value has been reached so often that a better one is unlikely."""
        if not self.best.feasible or len(self.values) < _RULE.least_solves:
            return False
        best = self.best.value
        hits = sum(not is_below(best, value) for value in self.independent_values)
        hits += int((np.abs(np.subtract(self.estimates, best)) <= margin(best, ALIKE)).sum())

        quiet_rounds = self.rounds - self._round_of_last_gain - 1
        needed = _RULE.quiet_rounds * (_RULE.patience if has_time else 1)
        is_quiet = hits >= _RULE.likely_hits and quiet_rounds >= needed
        if has_time and self.best.v.size > _RULE.tiny:
            return is_quiet
        reached = sum(not is_below(best, value) for value in self.values)
        has_others = reached < np.isfinite(self.values).sum()
        enough = _RULE.usual_among_others if has_others else _RULE.usual_solves
        is_usual = reached >= max(enough, _RULE.usual_share * len(self.values))
        return is_quiet or (is_usual and hits > 0) or hits >= _RULE.sure_hits

    def _tested(self, candidate: Candidate) -> Candidate:
        """A new best must be feasible for the user too, not only in the presolved model."""
        is_best = not self.kept or _order(candidate) < _order(self.best)
        looks_feasible = candidate.feasible and candidate.status is not Status.UNBOUNDED
        if is_best and looks_feasible and not self.is_feasible(candidate):
            return evolve(candidate, violation=2 * FEASIBLE)
        return candidate
