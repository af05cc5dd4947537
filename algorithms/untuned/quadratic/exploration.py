"""The search, in rounds. Only whole rounds decide anything, so an executor cannot matter."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from itertools import compress, pairwise

import numpy as np
from attrs import define, evolve, field

from quasiopt.algorithms.untuned.quadratic.attempt import attempt
from quasiopt.algorithms.untuned.quadratic.records import (
    CUT_SHORT,
    FEASIBLE,
    Candidate,
    Manner,
    Outcome,
    Search,
    Start,
    candidate_at,
)
from quasiopt.algorithms.untuned.quadratic.scouting import (
    Scouted,
    column_count,
    drawn,
    scouted,
    shaken,
)
from quasiopt.algorithms.untuned.quadratic.verdict import Judge
from quasiopt.framework.arrays import Array
from quasiopt.framework.deadline import Deadline
from quasiopt.framework.errors import OutOfTime
from quasiopt.framework.parallel import Progress, task_runner
from quasiopt.framework.result import Status
from quasiopt.problems.quadratic.calculus import SparseCalculus
from quasiopt.problems.quadratic.presolve import likely_box

_EFFORT = 6e5, 1e7  # the default search's, for the smallest models and for the largest
_EFFORT_PER_VARIABLE = 1e4  # between the two
_EFFORT_PER_TERM = 30  # the same where starts are dear, and a second one gains little for its cost
_DENSE_EFFORT = 5e10  # ÷ the entries of dense forms: from a million on, one round must do
_DESPERATION = 4  # times as much, while no feasible point is known
_FINISHED = 3  # of the ADMM's columns in one round: later ones rarely overtake them
_SAME, _ALIKE = 1e-6, 2e-3  # relative differences in value: of finished points, and of the ADMM's
_SURE = 24  # fresh starts that reached the best value: a better basin would have to be tiny
_LIKELY, _QUIET = 4, 3  # fewer will do after this many rounds without a gain
_USUAL, _MOST = 6, 0.7  # or this many finished starts of any kind, if they are this share of all
_PATIENT = 5  # times as many quiet rounds, if the caller has offered time
_TINY = 20  # variables, above which a common basin says little, so that only quiet rounds count
_TRIAL = 3  # rounds after which an ADMM that trails the finish alone runs only one round in these
_LAST_CHANCE = 1.1  # × the search's time, until which a last feasibility phase may run
_KEPT = 8  # of the best candidates, for the verdict and as parents
_SHAKEN = 0.6  # the share of a later round's columns that start near a good point


def _is_below(value: float, other: float, tolerance: float = _SAME) -> bool:
    return other - value > tolerance * (abs(value) + 1e-2)


@define(eq=False)
class Exploration:
    """One search's record, and its decisions.

    Attributes:
        starts: How many to finish, if the caller said.
        kept: The best candidates, in order.
        values: The best value of each start, with inf if it was not feasible.
        ending: What cut the search short, if anything did.
    """

    search: Search
    rng: np.random.Generator
    starts: int | None
    polish: bool
    admm: bool
    judge: Judge
    progress: Progress | None
    kept: list[Candidate] = field(factory=list)
    values: list[float] = field(factory=list)
    ending: Status | None = None
    nit: int = 0
    _effort: float = 0.0
    _rounds: int = 0
    _last_gain: int = 0  # the round
    _fresh: list[float] = field(factory=list)  # where starts ended that owed nothing to others
    _estimates: list[float] = field(factory=list)  # the same for the ADMM's columns
    _tried: list[float] = field(factory=list)  # estimates that have been finished
    _best_of: dict[bool, tuple[float, float]] = field(factory=dict)  # by whether the ADMM ran
    _parents: list[Candidate] = field(factory=list)
    _refined: Candidate | None = None
    _is_overtime: bool = False

    def run(self, given: list[Start], executor: Executor | None) -> None:
        """`given` are the first starts."""
        try:
            with task_runner(attempt, self.search, executor) as finish:
                if self.polish and (
                    not self.search.is_dear or (self.judge.is_convex and self.search.is_affordable)
                ):
                    self._finish(finish, given, False)
                    given = []
                while not self._is_over():
                    self._round(finish, [start.point for start in given])
                    given = []
                self._refine(finish)
        except OutOfTime:
            self.ending = Status.TIME_LIMIT
        except KeyboardInterrupt:
            if not self.values:
                raise
            self.ending = Status.INTERRUPTED
        if (
            self.ending is Status.TIME_LIMIT
            and self.values
            and self.kept
            and not self._has_feasible()
        ):
            late = evolve(self.search, deadline=self.search.deadline.scaled(_LAST_CHANCE))
            self.keep(attempt(late, Start(self.kept[0].v, Manner.MEND)).candidates)
        if self._is_overtime and self.ending is Status.TIME_LIMIT:
            self.ending = None

    def keep(self, candidates: list[Candidate]) -> None:
        record = self._record_value()
        usable = [self._checked(c) for c in candidates if math.isfinite(c.value + c.violation)]
        self.kept = sorted(self.kept + usable, key=self._order)[:_KEPT]
        ranked = sorted([c for c in self._parents + usable if c.feasible], key=self._order)
        steps = [_is_below(a.value, b.value, _ALIKE) for a, b in pairwise(ranked)]
        self._parents = list(compress(ranked, [True, *steps]))[:_KEPT]
        if self._has_feasible() and _is_below(self.kept[0].value, record):
            self._last_gain = self._rounds

    def _record_value(self) -> float:
        return self.kept[0].value if self._has_feasible() else math.inf

    def _has_feasible(self) -> bool:
        return bool(self.kept) and self.kept[0].feasible

    def _checked(self, candidate: Candidate) -> Candidate:
        """A new best must be feasible for the user too, not only in the presolved model."""
        is_best = not self.kept or self._order(candidate) < self._order(self.kept[0])
        is_claimed = candidate.feasible and candidate.status is not Status.UNBOUNDED
        if is_best and is_claimed and not self.judge.is_feasible(candidate):
            return evolve(candidate, violation=2 * FEASIBLE)
        return candidate

    @staticmethod
    def _order(candidate: Candidate) -> tuple[float, float]:
        """A point that has not converged must be clearly the lower."""
        violation, value = candidate.rank
        margin = 0.0 if candidate.status.success else _SAME / 10 * (abs(value) + 1e-2)
        return violation, value + margin

    def _round(self, finish: "_Runner", given: list[Array]) -> None:
        search, model, rng = self.search, self.search.calculus.model, self.rng
        count = column_count(search)
        if self.polish and search.is_affordable and not (search.is_dear and self._admm_leads()):
            alone = 1 if self._scouts() else 2
            if not (search.is_dear and self.admm and not self._rounds):
                direct = [self._direct(k + self._rounds) for k in range(alone)]
                self._finish(finish, direct, False)
        if self._scouts() and not self._is_done():
            copies = int(_SHAKEN * count + rng.uniform()) if self._rounds else 0
            points = np.hstack([self._shaken(copies), drawn(model, count - copies, rng)])
            for k, point in enumerate(given[:count]):
                points[:, k], copies = point.clip(model.lower, model.upper), k + 1
            self._follow(
                finish, scouted(search, points, rng, self._rounds, not self.polish), copies
            )
        self._refine(finish)
        self._rounds += 1

    def _admm_leads(self) -> bool:
        nothing = (math.inf, math.inf)
        return self._rounds > 1 and self._best_of.get(True, nothing) < self._best_of.get(
            False, nothing
        )

    def _scouts(self) -> bool:
        """Whether this round uses the ADMM: not if it has done worse than the finish alone."""
        if not self.polish or not self.search.is_affordable:
            return True
        if not self.admm or self._rounds < _TRIAL - 1 or self._rounds % _TRIAL == 0:
            return self.admm
        (a, ours), (b, theirs) = (self._best_of.get(k, (math.inf, 0.0)) for k in (True, False))
        return not (b == 0 and (a > 0 or _is_below(theirs, ours)))

    def _shaken(self, count: int) -> Array:
        """Copies of the best distinct points, mostly of the very best."""
        if not count:
            return np.zeros((self.search.calculus.model.size, 0))
        parents = np.array([c.v for c in self._parents or self.kept[:1]]).T
        picks = np.minimum(self.rng.geometric(0.4, count), parents.shape[1]) - 1
        return shaken(self.search.calculus, parents[:, picks], self.rng)

    def _direct(self, number: int) -> Start:
        model, rng = self.search.calculus.model, self.rng
        if self._rounds and number % 2:
            return Start(self._shaken(1)[:, 0], Manner.WARM)
        point = drawn(model, 1, rng)[:, 0] if number else rng.uniform(*likely_box(model))
        return Start(point, Manner.COLD, is_fresh=True)

    def _follow(self, finish: "_Runner", found: Scouted, copies: int) -> None:
        """Finish the most promising columns that are unlike any finished before."""
        calculus, chosen = self.search.calculus, list[Start]()
        self.nit, self._effort = self.nit + found.nit, self._effort + found.effort
        self._estimates += found.estimates[copies:][found.violations[copies:] < _ALIKE].tolist()
        order = np.argsort(found.scores, kind="stable")
        met = np.lexsort((found.estimates, np.maximum(found.violations, 1e-9)))[0]
        ends = [
            candidate_at(calculus, found.points[:, k], Status.STALLED, found.weights[:, k])
            for k in (met, order[0])
        ]
        self.keep(ends)
        if found.status in CUT_SHORT:
            self.ending = found.status
        elif not self.polish:
            self._count(ends, min(order.size, (self.starts or order.size) - len(self.values)))
        else:
            best = self.kept[0].value
            is_known = self.kept[0].status.success and self._is_settled() and not self.starts
            level = best - _ALIKE * (abs(best) + 1e-2) if is_known else math.inf
            for k in order[found.estimates[order] < level]:
                estimate = found.estimates[k]
                apart = np.abs(np.subtract(self._tried, estimate))
                if (apart > _ALIKE / 10 * (abs(estimate) + 1e-2)).all():
                    chosen.append(
                        Start(
                            found.points[:, k],
                            Manner.WARM,
                            found.weights[:, k],
                            penalty=found.penalties[k],
                        )
                    )
                    self._tried.append(estimate)
                if len(chosen) == _FINISHED:
                    break
            self._finish(finish, chosen, True)

    def _refine(self, finish: "_Runner") -> None:
        """The best point may be an iterate, or the caller's, that nothing has finished yet."""
        best = self.kept[0] if self.kept else None
        if not (best and best.feasible and self.polish) or best is self._refined or self.ending:
            return
        if best.status not in (Status.CONVERGED, Status.UNBOUNDED):
            for outcome in finish([Start(best.v, Manner.CLOSE, best.weights)]):
                self._record(outcome)
            self._refined = self.kept[0]

    def _finish(self, finish: "_Runner", starts: list[Start], is_scouted: bool) -> None:
        record = self._record_value()
        starts = [
            evolve(start, record=record, seed=len(self.values) + k)
            for k, start in enumerate(starts[: self.starts and self.starts - len(self.values)])
        ]
        for start, outcome in zip(starts, finish(starts), strict=True):
            self._record(outcome)
            self._count(outcome.candidates, 1)
            rank = min(candidate.rank for candidate in outcome.candidates)
            self._best_of[is_scouted] = min(self._best_of.get(is_scouted, rank), rank)
            if start.is_fresh:
                self._fresh.append(self.values[-1])
            if self._is_done():
                return

    def _record(self, outcome: Outcome) -> None:
        self.nit, self._effort = self.nit + outcome.nit, self._effort + outcome.effort
        self.keep(outcome.candidates)
        self.ending = next((c.status for c in outcome.candidates if c.status in CUT_SHORT), None)

    def _count(self, candidates: list[Candidate], starts: int) -> None:
        self.values += [min((c.value for c in candidates if c.feasible), default=math.inf)] * starts
        if self.progress:
            expected = len(self.values) * max(self._budget() / max(self._effort, 1), 1)
            self.progress(len(self.values), self.starts or math.ceil(expected))

    def _budget(self) -> float:
        calculus = self.search.calculus
        if not isinstance(calculus, SparseCalculus):
            budget = min(_DENSE_EFFORT / calculus.work, _EFFORT[0])
        elif self.search.is_dear:
            budget = np.clip(_EFFORT_PER_TERM * calculus.work, *_EFFORT)
        else:
            budget = np.clip(_EFFORT_PER_VARIABLE * calculus.model.size, *_EFFORT)
        return float(budget) * (1 if self._has_feasible() else _DESPERATION)

    def _is_done(self) -> bool:
        """Whether to stop at once."""
        if self.ending or (self.starts and len(self.values) >= self.starts):
            return True
        best = self.kept[0] if self.kept else None
        return bool(
            best
            and best.feasible
            and (best.status is Status.UNBOUNDED or self.judge.is_proved(best))
        )

    def _is_over(self) -> bool:
        """Whether to stop between rounds."""
        deadline: Deadline = self.search.deadline
        if self._is_done():
            return True
        if self._rounds and not self.starts:
            if self._is_settled():
                return True
            if self._effort >= self._budget():
                if deadline.seconds == math.inf:
                    return True
                self._is_overtime = True
        if not deadline.left:
            self.ending = Status.TIME_LIMIT
        return not deadline.left

    def _is_settled(self) -> bool:
        """Whether the best value has been reached so often that a better one is unlikely."""
        if not self._has_feasible():
            return False
        best, quiet = self.kept[0].value, self._rounds - self._last_gain - 1
        fresh, every = (
            sum(value < math.inf and not _is_below(best, value) for value in values)
            for values in (self._fresh, self.values)
        )
        alike = np.abs(np.subtract(self._estimates, best)) <= _ALIKE * (abs(best) + 1e-2)
        hits = fresh + int(alike.sum())
        patience = _PATIENT if self.search.deadline.seconds < math.inf else 1
        is_quiet = hits >= _LIKELY and quiet >= _QUIET * patience
        if patience > 1 and self.search.calculus.model.size > _TINY:
            return is_quiet
        return (
            is_quiet
            or hits >= _SURE
            or (hits > 0 and every >= max(_USUAL, _MOST * len(self.values)))
        )


_Runner = Callable[[Sequence[Start]], Iterator[Outcome]]
