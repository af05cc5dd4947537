"""The multistart of `solve`, in rounds.

Starts are chosen a batch at a time and their outcomes are taken in order, so the result does not
depend on whether an executor runs them in parallel.

A round has two kinds of start. *Direct* ones go straight to a local solve. The others are first
moved by the linearised ADMM, many at once, and only the most promising of them are solved. After
the first round, starts of both kinds are partly perturbed copies of the best points so far.

The search ends at a point shown optimal, after the number of starts asked for, once the best value
is *settled* (reached so often that a better one is unlikely), or when its effort or time is spent.
*Effort* is an estimate of time from counted operations, so that results repeat.

A model is *costly* if a Newton factorisation is slow, and not *affordable* if a whole one is out of
reach. It is *on sets* if it has a set that is not polyhedral. Without `polish`, the ADMM's points
are the answers, and no Newton solve follows.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from attrs import define, evolve, field, frozen

from quasiopt.algorithms.drivers.incumbent import ALIKE, Incumbents, margin
from quasiopt.algorithms.drivers.settings import Settings
from quasiopt.algorithms.local.quadratic.augmented_lagrangian import solve_on_sets
from quasiopt.algorithms.local.quadratic.linearised_admm import (
    MovedStarts,
    column_count,
    move_starts,
)
from quasiopt.algorithms.local.quadratic.local_solve import local_solve
from quasiopt.algorithms.local.quadratic.sampling import perturb, random_points
from quasiopt.algorithms.local.quadratic.search import (
    FEASIBLE,
    Candidate,
    Outcome,
    Search,
    Start,
    StartKind,
    candidate_at,
)
from quasiopt.framework.result import CUT_SHORT, Status
from quasiopt.framework.runtime.parallel import task_runner
from quasiopt.framework.utils.arrays import Array, Indices
from quasiopt.framework.utils.errors import OutOfTime
from quasiopt.problems.quadratic.derivatives import SparseDerivatives
from quasiopt.problems.quadratic.presolve import likely_box


@frozen
class MultistartSettings:
    """Effort is in the units of `search.STEP_EFFORT`, about a microsecond."""

    least_effort: float = 6e5  # the default search gets at least this much
    most_effort: float = 1e7  # and at most this much
    effort_per_variable: float = 1e4  # between those limits it grows with the variables
    effort_per_term: float = 30  # or with the terms, where a start is costly
    # Dense forms get this over their number of entries, so from a million on one round must do.
    dense_effort: float = 5e10
    while_infeasible: float = 4  # the effort is multiplied by this until a point is feasible
    direct_starts: int = 2  # a round without the ADMM has so many, and one with it has one
    starts_on_sets: int = 8  # a round on sets has so many, since the ADMM cannot move many at once
    # Convex sets get 2 rounds. Other sets get 8, since they have more fixed points.
    rounds_on_sets: tuple[int, int] = (2, 8)
    promising: int = 3  # so many of a round's ADMM points are solved; others rarely overtake them
    perturbed_share: float = 0.6  # this share of the ADMM's later starts are perturbed copies
    best_parent: float = 0.4  # the chance of perturbing the best point, and so on down the list
    last_chance: float = 1.1  # a last restoration may run until this·(the search's time limit)


_SETTINGS = MultistartSettings()
_NOTHING_YET = math.inf, math.inf  # a (violation, value) that anything beats

LocalSolves = Callable[[Sequence[Start]], Iterator[Outcome]]


@define(eq=False)
class Multistart:
    """One search's decisions.

    Attributes:
        is_optimal: Whether the optimality test shows that no start could beat a candidate.
        cut_short: The time limit or Ctrl-C, if one ended the search.
        nit: The steps of all its solvers.
    """

    search: Search
    settings: Settings
    incumbents: Incumbents
    is_optimal: Callable[[Candidate], bool]
    cut_short: Status | None = None
    nit: int = 0
    _rng: np.random.Generator = field(init=False)
    _effort: float = 0.0
    _solved_estimates: list[float] = field(factory=list)
    _best_after_admm: tuple[float, float] = _NOTHING_YET
    _best_direct: tuple[float, float] = _NOTHING_YET
    _last_refined: Candidate | None = None
    _has_spent_its_effort: bool = False

    @_rng.default
    def _seeded(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    def run(self, given: list[Start], *, is_convex: bool) -> None:
        """`given` are the first starts. On a convex problem one of them is likely to be enough."""
        solver: Callable[[Search, Start], Outcome] = local_solve
        if self.search.model.sets and not self.settings.polish:
            solver = partial(solve_on_sets, admm_alone=True)
        try:
            with task_runner(solver, self.search, self.settings.executor) as solves:
                self._run_rounds(solves, given, is_convex)
        except OutOfTime:
            self.cut_short = Status.TIME_LIMIT
        except KeyboardInterrupt:
            if not self.incumbents.values:
                raise
            self.cut_short = Status.INTERRUPTED
        if self.cut_short is Status.TIME_LIMIT:
            self._restore_if_nothing_is_feasible()
            if self._has_spent_its_effort:  # it only used time that the caller had offered
                self.cut_short = None

    def _run_rounds(self, solves: LocalSolves, given: list[Start], is_convex: bool) -> None:
        search = self.search
        if self._solves_locally and (not search.is_costly or (is_convex and search.is_affordable)):
            self._solve(solves, given, after_admm=False)
            given = []
        while not self._is_over():
            self._solve(solves, self._direct_starts(), after_admm=False)
            if self._uses_admm and not self._is_done():
                self._admm_round(solves, [start.point for start in given])
            self._refine_incumbent(solves)
            self.incumbents.rounds += 1
            given = []
        self._refine_incumbent(solves)

    @property
    def _solves_locally(self) -> bool:
        return self.settings.polish or bool(self.search.model.sets)

    @property
    def _has_admm(self) -> bool:
        return self.settings.admm and isinstance(self.search.derivatives, SparseDerivatives)

    @property
    def _uses_admm(self) -> bool:
        is_needed = not self.settings.polish or not self.search.is_affordable
        return not self.search.model.sets and (is_needed or self._has_admm)

    def _direct_starts(self) -> list[Start]:
        search, rounds = self.search, self.incumbents.rounds
        if not self._solves_locally or not search.is_affordable:
            return []
        if search.is_costly:  # then the ADMM goes first, and stays alone for as long as it leads
            admm_leads = rounds > 1 and self._best_after_admm < self._best_direct
            if admm_leads or (self._has_admm and not rounds):
                return []
        count = 1 if self._uses_admm else _SETTINGS.direct_starts
        count = _SETTINGS.starts_on_sets if search.model.sets else count
        return [self._direct_start(rounds + k) for k in range(count)]

    def _direct_start(self, number: int) -> Start:
        """After the first round, perturbed and random starts take turns, by `number`."""
        model = self.search.model
        if self.incumbents.rounds and number % 2:
            return Start(self._perturbed_points(1)[:, 0], StartKind.WARM)
        if number or model.sets:
            point = random_points(model, 1, self._rng)[:, 0]
        else:
            point = self._rng.uniform(*likely_box(model))
        return Start(point, StartKind.COLD, is_independent=True)

    def _perturbed_points(self, count: int) -> Array:
        """Copies of the best distinct points, mostly of the very best."""
        if not count:
            return np.zeros((self.search.model.size, 0))
        parents = self.incumbents.parents or [self.incumbents.best]
        picks = np.minimum(self._rng.geometric(_SETTINGS.best_parent, count), len(parents)) - 1
        points = np.array([parents[pick].v for pick in picks]).T
        return perturb(self.search.derivatives, points, self._rng)

    def _admm_round(self, solves: LocalSolves, given: list[Array]) -> None:
        search, model, incumbents = self.search, self.search.model, self.incumbents
        # The first `dependent` columns are perturbed or given points. The others are independent
        # random samples, and only those count as evidence for the stopping rule.
        count, dependent = column_count(search), 0
        if incumbents.rounds:  # rounded at random, so that a single column is sometimes either
            dependent = int(_SETTINGS.perturbed_share * count + self._rng.uniform())
        perturbed = self._perturbed_points(dependent)
        points = np.hstack([perturbed, random_points(model, count - dependent, self._rng)])
        for k, point in enumerate(given[:count]):
            points[:, k], dependent = point.clip(model.lower, model.upper), k + 1
        moved = move_starts(search, points, self._rng, incumbents.rounds, not self.settings.polish)

        self.nit, self._effort = self.nit + moved.nit, self._effort + moved.effort
        if not moved.has_run_away:  # or else those that stayed are no fair sample
            is_nearly_feasible = moved.violations[dependent:] < ALIKE
            incumbents.estimates += moved.estimates[dependent:][is_nearly_feasible].tolist()
        order = np.argsort(moved.scores, kind="stable")
        # The least violation, with ties among the feasible columns going to the lowest estimate.
        most_feasible = np.lexsort((moved.estimates, np.maximum(moved.violations, FEASIBLE)))[0]
        ends = [
            candidate_at(
                search.derivatives, moved.points[:, k], Status.STALLED, moved.multipliers[:, k]
            )
            for k in (most_feasible, order[0])
        ]
        incumbents.keep(ends)
        if moved.status in CUT_SHORT:
            self.cut_short = moved.status
        elif self.settings.polish:
            self._solve(solves, self._promising_starts(moved, order), after_admm=True)
        else:
            wanted = (self.settings.starts or count) - len(incumbents.values)
            self._count_starts(ends, min(count, wanted))

    def _promising_starts(self, moved: MovedStarts, order: Indices) -> list[Start]:
        """The best of the ADMM's points whose estimated values are unlike any solved before."""
        best, chosen = self.incumbents.best, list[int]()
        must_beat_best = best.has_converged and self._is_settled()
        level = best.value - margin(best.value, ALIKE) if must_beat_best else math.inf
        for k in order[moved.estimates[order] < level].tolist():
            estimate = moved.estimates[k]
            differences = np.abs(np.subtract(self._solved_estimates, estimate))
            if (differences > margin(estimate, ALIKE / 10)).all():
                chosen.append(k)
                self._solved_estimates.append(estimate)
            if len(chosen) == _SETTINGS.promising:
                break
        if self.settings.starts and not chosen:  # or else their number might never be reached
            chosen = [int(order[0])]
        points, multipliers = moved.points.T, moved.multipliers.T
        return [
            Start(points[k], StartKind.WARM, multipliers[k], penalty=moved.penalties[k])
            for k in chosen
        ]

    def _refine_incumbent(self, solves: LocalSolves) -> None:
        """The best point may be an iterate, or the caller's, from which nothing has solved yet."""
        best = self.incumbents.best
        if not (best.feasible and self.settings.polish) or self.cut_short:
            return
        if best is self._last_refined or best.has_converged or best.status is Status.UNBOUNDED:
            return
        for outcome in solves([Start(best.v, StartKind.CLOSE, best.multipliers)]):
            self._take(outcome)
        self._last_refined = self.incumbents.best

    def _restore_if_nothing_is_feasible(self) -> None:
        incumbents = self.incumbents
        if incumbents.values and not incumbents.best.feasible:
            late = evolve(self.search, deadline=self.search.deadline.scaled(_SETTINGS.last_chance))
            start = Start(incumbents.best.v, StartKind.RESTORATION)
            incumbents.keep(local_solve(late, start).candidates)

    def _solve(self, solves: LocalSolves, starts: list[Start], after_admm: bool) -> None:
        incumbents, done = self.incumbents, len(self.incumbents.values)
        if self.settings.starts:
            starts = starts[: self.settings.starts - done]
        starts = [
            evolve(start, incumbent_value=incumbents.best_value, seed=done + k)
            for k, start in enumerate(starts)
        ]
        for start, outcome in zip(starts, solves(starts), strict=True):
            self._take(outcome)
            self._count_starts(outcome.candidates, 1)
            rank = min(candidate.rank for candidate in outcome.candidates)
            if after_admm:
                self._best_after_admm = min(self._best_after_admm, rank)
            else:
                self._best_direct = min(self._best_direct, rank)
            if start.is_independent:
                incumbents.independent_values.append(incumbents.values[-1])
            if self._is_done():
                return

    def _take(self, outcome: Outcome) -> None:
        self.nit, self._effort = self.nit + outcome.nit, self._effort + outcome.effort
        self.incumbents.keep(outcome.candidates)
        statuses = (candidate.status for candidate in outcome.candidates)
        self.cut_short = next((status for status in statuses if status in CUT_SHORT), None)

    def _count_starts(self, candidates: list[Candidate], count: int) -> None:
        value = min((c.value for c in candidates if c.feasible), default=math.inf)
        self.incumbents.values += [value] * count
        if self.settings.progress:
            done = len(self.incumbents.values)
            expected = done * max(self._allowed_effort() / max(self._effort, 1), 1)
            self.settings.progress(done, self.settings.starts or math.ceil(expected))

    def _allowed_effort(self) -> float:
        derivatives, limits = (
            self.search.derivatives,
            (_SETTINGS.least_effort, _SETTINGS.most_effort),
        )
        if not isinstance(derivatives, SparseDerivatives):
            effort = min(_SETTINGS.dense_effort / derivatives.work, _SETTINGS.least_effort)
        elif self.search.is_costly:
            effort = np.clip(_SETTINGS.effort_per_term * derivatives.work, *limits)
        else:
            effort = np.clip(_SETTINGS.effort_per_variable * derivatives.model.size, *limits)
        return float(effort) * (1 if self.incumbents.best.feasible else _SETTINGS.while_infeasible)

    def _is_done(self) -> bool:
        """Whether to stop at once."""
        starts, best = self.settings.starts, self.incumbents.best
        if self.cut_short or (starts and len(self.incumbents.values) >= starts):
            return True
        return best.feasible and (best.status is Status.UNBOUNDED or self.is_optimal(best))

    def _is_over(self) -> bool:
        """Whether to stop between rounds."""
        if self._is_done():
            return True
        if self.incumbents.rounds and not self.settings.starts:
            if sets := self.search.model.sets:
                convex, other = _SETTINGS.rounds_on_sets
                is_convex = all(region.is_convex for region, _ in sets)
                if self.incumbents.rounds >= (convex if is_convex else other):
                    return True
            elif self._is_settled():
                return True
            elif self._effort >= self._allowed_effort() and self._has_tried_twice:
                if not self._has_time:
                    return True
                self._has_spent_its_effort = True
        if not self.search.deadline.left:
            self.cut_short = Status.TIME_LIMIT
        return self.cut_short is not None

    @property
    def _has_tried_twice(self) -> bool:
        """Without local solves only the first round's starts are counted, which may be one."""
        is_later_round = self.incumbents.rounds > 1 and not self.settings.polish
        return len(self.incumbents.values) > 1 or is_later_round

    def _is_settled(self) -> bool:
        return not self.settings.starts and self.incumbents.is_settled(self._has_time)

    @property
    def _has_time(self) -> bool:
        """Whether the caller has offered a time limit, which a proof does not need."""
        return not self.settings.prove and self.search.deadline.seconds < math.inf
