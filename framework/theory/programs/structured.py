"""Solves a long program in rounds, on a working set that grows by the violated conditions.

Of the N² inequalities between N points, a proof often needs only a few times N. The least bound on
any subset is a true bound. It is the least of all once a worst case meets the other conditions too.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.programs.interior_point import Iterate, most_accurate
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.programs.semidefinite import factor_of
from quasiopt.framework.theory.programs.working_set import ACCURACY, WorkingSet
from quasiopt.framework.utils.arrays import Array, Indices, largest

_SAME_BOUND = 1e-6  # relative
# Times the bound: the point of the central path that stands for its limit. At a smaller gap,
# rounding moves it further from the centre.
_CENTRAL_GAP = 5e-7
_CENTRING = 3, 8  # the first and last Newton steps toward that point whose iterates are tried
_MOST_STALLS = 8  # rounds without a lower bound, after which the search for a worst case ends
_MOST_PER_POINT = 3  # conditions that one round adds for each point; the first rounds add fewer
_NO_WEIGHT = 1e-7  # a weight below this times the largest may have to be zero in a proof


@frozen(eq=False)
class Structured:
    """A solved program.

    Attributes:
        program: The program.
        bound: The bound.
        error: An estimate of its absolute error.
        supports: Sets of conditions that give the bound, the smallest first. The last is the
            working set.
    """

    program: Program
    bound: float
    error: float
    supports: list[Indices]
    _factor: Array
    _values: dict[str, float]
    _free: list[Array]  # the free vectors, if the worst case needs their inner products

    def worst_case(self) -> tuple[dict[str | None, Array], dict[str, float]]:
        """Each named vector and number in it."""
        if self._free:
            return self._with_short_free_vectors().worst_case()
        vectors: dict[str | None, Array] = {None: np.zeros(self._factor.shape[1])}
        vectors.update((name, row @ self._factor) for name, row in self.program.rows.items())
        return vectors, self._values

    def _with_short_free_vectors(self) -> "Structured":
        """No vectors may have those inner products. So solve again, with a price on length."""
        working = WorkingSet(self.program, reduce_face=False)
        working.keep_only(self.supports[-1])
        working.put_price_on(self._free, self.bound)
        found = Rounds(working).solve()
        assert found is not None
        return found


class Rounds:
    """Counts the rounds, and those in a row in which the bound has stalled."""

    def __init__(self, working: WorkingSet) -> None:
        self._working, self._lowest, self._rounds, self._stalls = working, math.inf, 0, 0

    def solve(self, budget: float = math.inf) -> Structured | None:
        """The least bound, whose error the caller must judge.

        If the bound stalls and no worst case is found, it is returned although a lower one may
        exist. With a budget the answer is None then, as it is once the cost exceeds the budget.
        """
        working = self._working
        while working.cost <= budget:
            state, violated = working.solve()
            if not violated.size:
                return self._solution(state, state)
            if self._stalls == _MOST_STALLS:
                return self._solution(state, state) if budget == math.inf else None
            if state.is_nearly_solved:
                has_fallen = state.value < self._lowest - _SAME_BOUND * abs(state.value)
                self._stalls = 0 if has_fallen else self._stalls + 1
                for candidate in self._other_worst_cases(state):
                    if self._attains(candidate, state.value):
                        return self._solution(state, candidate)
                if has_fallen:  # and only then, so that dropping conditions cannot cycle
                    self._lowest = state.value
                    working.keep_only(working.active(state))
            self._rounds += 1
            working.add(violated, min(self._rounds, _MOST_PER_POINT))
        return None

    def _other_worst_cases(self, state: Iterate) -> Iterator[Iterate]:
        """Solutions with the same bound that are likelier to meet every condition.

        They are tried where the bound may already be the least: at first, and when it has stalled.
        One is the analytic centre for the active conditions alone, whose vectors are as nearly
        orthogonal as can be. The other has the least trace, and tends to have few dimensions.
        """
        working, bound = self._working, abs(state.value)
        has_stalled = self._stalls in (1, _MOST_STALLS // 2)
        if has_stalled or not self._rounds:
            active, gap = working.functions[working.active(state)], _CENTRAL_GAP * bound
            # The centre need not exist, so it may take only three times the iterations of a solve.
            path = islice(working.iterates(active, working.objective, gap), 3 * state.k)
            yield from islice((one for one in path if one.gap <= 2 * gap), *_CENTRING)
        if has_stalled:
            price = bound / (2 * np.sum(state.factor**2)) * np.eye(len(state.transform))
            objective = evolve(working.objective, matrix=working.objective.matrix - price)
            states = working.iterates(working.functions[working.used], objective)
            yield list(most_accurate(states, ACCURACY / 10))[-1]

    def _attains(self, candidate: Iterate, bound: float) -> bool:
        value = self._working.objective.at(candidate.factor, candidate.numbers)
        is_near = abs(value - bound) <= _SAME_BOUND * abs(bound)
        return is_near and not self._working.violated(candidate).size

    def _solution(self, dual: Iterate, primal: Iterate) -> Structured:
        working = self._working
        named, products = np.split(primal.numbers, [len(working.numbers)])
        placed = np.delete(np.eye(len(working.program.basis)), list(working.free), axis=1)
        weighted = working.used[np.abs(dual.x) > _NO_WEIGHT * largest(dual.x)]
        supports = np.intersect1d(working.active(dual), weighted), weighted, working.used
        return Structured(
            program=working.program,
            bound=dual.value,
            error=dual.dual_error if dual.is_nearly_solved else dual.error,
            supports=list({one.size: one for one in supports}.values()),
            factor=placed @ factor_of(primal.factor @ primal.factor.T),
            values=dict(zip(working.numbers, named.tolist(), strict=True)),
            free=list(working.free.values()) if products.any() else [],
        )
