"""Turns a multistart's candidates into evidence for the optimality test, and hands it in.

Candidates live in the presolved model, and carry the traces of the solver that found them. The
test wants points of the user's model, with multipliers and rays that are exact to rounding.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from quasiopt.algorithms.local.quadratic.convex import (
    recession_direction,
    solve_linear_part,
    straighten,
)
from quasiopt.algorithms.local.quadratic.multipliers import (
    active_multipliers,
    multipliers_by_lp,
    snap_and_restore,
    solve_active_set,
    without_traces,
)
from quasiopt.algorithms.local.quadratic.search import RESTORABLE, Candidate, Search
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.algorithms.optimality.convexity import is_convex
from quasiopt.algorithms.optimality.quadratic import Proof, QuadraticTest
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import OutOfTime
from quasiopt.problems.quadratic.derivatives import SparseDerivatives, derivatives_of
from quasiopt.problems.quadratic.mccormick import mccormick_relaxation

_RELAXED_WORK = 12_000  # with at most so many entries, McCormick's LP is quicker than a few starts
_ENTRIES_PER_PRODUCT = 12  # each product has four inequalities with three entries
_NEARNESS = 1e-9, 1e-6, 1e-3  # distances within which a variable is put on its bound, in turn
_DRIFT = 1e-6  # a runaway point's ray leaves out the entries with |x_j| ≤ this·‖x‖∞


class Evidence:
    """For one presolved model.

    Attributes:
        is_exact: Whether that model is the user's problem. If it has safeguards, which cut points
            off, then its bounds and multipliers say nothing.
        is_convex: Whether it is exact and convex, so that multipliers give a bound.
    """

    def __init__(self, search: Search, test: QuadraticTest, *, is_exact: bool) -> None:
        self.search, self.test = search, test
        self.is_exact = is_exact
        self.is_convex = is_exact and not search.model.sets and is_convex(search.derivatives)
        self._points = WeakKeyDictionary[Candidate, Array]()
        self._last_refined: tuple[Candidate, tuple[Array, Array] | None] | None = None
        self._last_optimal: tuple[Candidate, float, bool] | None = None

    def point(self, candidate: Candidate) -> Array:
        """In the user's model: feasible, if the removal of a solver's traces makes it so."""
        if candidate not in self._points:
            versions = map(self._in_source, self._versions(candidate))
            first = next(versions)
            self._points[candidate] = next(
                filter(self.test.is_feasible, chain([first], versions)), first
            )
        return self._points[candidate]

    def _versions(self, candidate: Candidate) -> Iterator[Array]:
        """A constraint whose terms vanish at the solution is met only when they are exactly 0."""
        search, v = self.search, candidate.v
        if search.two_valued and candidate.violation <= RESTORABLE:
            v = search.two_valued.round(v)  # a trace of a switch could turn on a large coefficient
        yield v
        yield without_traces(v, 1.0)
        if candidate.feasible and search.is_affordable and not search.model.sets:
            yield from (snap_and_restore(search, v, nearness) for nearness in _NEARNESS)

    def is_feasible(self, candidate: Candidate) -> bool:
        return self.test.is_feasible(self.point(candidate))

    def is_optimal(self, candidate: Candidate) -> bool:
        """Whether it is proved global. The answer is kept for as long as the bound stays."""
        last = self._last_optimal
        if last is None or last[0] is not candidate or last[1] != self.test.bound:
            is_optimal = self.global_point(candidate) is not None
            last = self._last_optimal = candidate, self.test.bound, is_optimal
        return last[2]

    def global_point(self, candidate: Candidate) -> tuple[Array, Claim] | None:
        """The candidate's point or a refinement of it, if its gap is closed."""
        if not self.is_convex and self.test.bound == -math.inf:
            return None
        if self.is_convex and (refined := self._refined(candidate)):
            self._hand_in_multipliers(*refined)
            x = self._in_source(refined[0])
            if claim := self.test.claim_global(x):
                return x, claim
        if self.is_convex and candidate.multipliers is not None:
            multipliers = active_multipliers(
                self.search.derivatives, candidate.v, candidate.multipliers
            )
            self._hand_in_multipliers(candidate.v, multipliers)
        x = self.point(candidate)
        if claim := self.test.claim_global(x):
            return x, claim
        return None

    def kkt_points(self, candidate: Candidate) -> Iterator[tuple[Array, Array]]:
        """Points of the user's model with multipliers for them, the cheapest first."""
        search, x = self.search, self.point(candidate)
        if self._has_multipliers(candidate):
            assert candidate.multipliers is not None
            active = active_multipliers(search.derivatives, candidate.v, candidate.multipliers)
            yield x, search.presolved.source_multipliers(active)
        if refined := self._refined(candidate):
            yield self._in_source(refined[0]), search.presolved.source_multipliers(refined[1])
        if not search.model.sets:
            with suppress(OutOfTime):
                multipliers = multipliers_by_lp(self.test.tightened, x, search.presolved.scales)
                if multipliers is not None:
                    yield x, multipliers

    def relax(self) -> Array | None:
        """Bound a small model, by enumeration or McCormick's LP. Gives where that is least."""
        search, derivatives = self.search, self.search.derivatives
        if not isinstance(derivatives, SparseDerivatives) or search.model.sets:
            return None
        if self.is_exact and search.two_valued:
            best = self.test.take_enumeration(derivatives, search.two_valued, search.presolved)
            if best is not None:
                return best
        if derivatives.work + _ENTRIES_PER_PRODUCT * derivatives.first.size > _RELAXED_WORK:
            return None
        relaxation = mccormick_relaxation(derivatives)
        point, multipliers, _ = solve_linear_part(relaxation, with_cost=True, unit=1.0)
        if self.is_exact and multipliers is not None:
            at = np.clip(0.0, relaxation.lower, relaxation.upper) if point is None else point
            linear = derivatives_of(relaxation)
            self.test.take_multipliers(linear, at, multipliers, search.presolved, Proof.RELAXATION)
        return None if point is None else point[: search.model.size]

    def seek_contradiction(self, candidates: list[Candidate]) -> None:
        """On a convex model, the multipliers of a solve that stays infeasible may prove it so."""
        for candidate in candidates:
            if self.is_convex and candidate.multipliers is not None:
                multipliers = without_traces(candidate.multipliers)
                multipliers[0] = 0.0
                self.test.take_multipliers(self.search.derivatives, candidate.v, multipliers)

    def rays(self, far: Array | None) -> Iterator[Array]:
        """Directions in the user's model: by an LP if it is convex, and towards a runaway point."""
        presolved, model = self.search.presolved, self.test.given.model
        if (
            self.is_convex
            and (direction := recession_direction(self.search.derivatives)) is not None
        ):
            full = np.zeros(model.size)
            full[presolved.kept] = direction
            yield straighten(model, full * presolved.scales)
        if far is not None:
            scaled = far / presolved.scales
            yield straighten(model, np.where(np.abs(scaled) > _DRIFT * largest(scaled), far, 0.0))

    def _has_multipliers(self, candidate: Candidate) -> bool:
        return self.is_exact and candidate.multipliers is not None and candidate.multipliers[0] > 0

    def _refined(self, candidate: Candidate) -> tuple[Array, Array] | None:
        search = self.search
        if self._last_refined is None or self._last_refined[0] is not candidate:
            refined = None
            if self._has_multipliers(candidate) and search.is_affordable and not search.model.sets:
                assert candidate.multipliers is not None
                refined = solve_active_set(search, candidate.v, candidate.multipliers)
            self._last_refined = candidate, refined
        return self._last_refined[1]

    def _hand_in_multipliers(self, v: Array, multipliers: Array) -> None:
        self.test.take_multipliers(self.search.derivatives, v, multipliers, self.search.presolved)

    def _in_source(self, v: Array) -> Array:
        model = self.test.tightened.model
        return self.search.presolved.expand(v).clip(model.lower, model.upper)
