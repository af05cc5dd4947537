"""A program in floating point, with the subset of its conditions that a solver is to use."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from attrs import evolve

from quasiopt.framework.runtime.deadline import check_deadline
from quasiopt.framework.theory.programs.factored import Affine, Functions, functions_of
from quasiopt.framework.theory.programs.interior_point import Iterate, iterates, most_accurate
from quasiopt.framework.theory.programs.limits import memory_for_schur_complement, require_memory
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.programs.progress import LOG
from quasiopt.framework.utils.arrays import Array, Indices, Mask

ACCURACY = 1e-8  # the relative error that is asked of a solve
_VIOLATED = 1e-6  # a slack is violated below −this·max(the sum of its terms' sizes, |bound|/10)
_FIRST_LOOK = 35  # iterations, after which a program without a bound is searched for violations
_PRICE = 1e-6  # times the bound: what a free vector's squared length costs, if it is kept
_LEAST_COST = 200**2  # an iteration costs this, plus the square of its number of inner products


class WorkingSet:
    """At first the set holds the *usual* conditions: all but those between distant iterates.

    Attributes:
        program: The program.
        functions: The slacks of all its conditions, and last its objective.
        numbers: The names of the first numbers. The others are inner products with free vectors.
        free: The directions that facial reduction has removed, as for `with_free_vectors`.
        objective: What is maximised.
        is_used: For each condition, whether it is in the set.
        cost: The work done so far, in entries of Schur complements.
    """

    def __init__(self, program: Program, *, reduce_face: bool = True) -> None:
        self.program, self.cost = program, 0
        functions, self.numbers = functions_of(program)
        self.free = functions.free_directions(program) if reduce_face else {}
        self.functions = functions.with_free_vectors(self.free)
        self.objective = self.functions[np.array([len(functions) - 1])].total(np.ones(1))
        self.is_used: Mask = np.array([one.is_usual for one in program.conditions], bool)
        self._drop_empty_conditions()
        self._is_usual = self.is_used.copy()

    def _drop_empty_conditions(self) -> None:
        """The weight of a condition that reads 0 ≥ 0 would grow without limit."""
        used = self.functions[self.used]
        terms = abs(used.products).sum(axis=1) + abs(used.numbers).sum(axis=1)
        self.is_used[self.used] = np.ravel(terms) + np.abs(used.constants) > 0

    def use_all(self) -> None:
        self.is_used[:] = True
        self._drop_empty_conditions()

    def put_price_on(self, free: Sequence[Array], bound: float) -> None:
        """Keep these free vectors short, at the cost of a bound that may be a little too low."""
        price = _PRICE * abs(bound) * sum(np.outer(t, t) for t in free)
        self.objective = evolve(self.objective, matrix=self.objective.matrix - price)

    @property
    def used(self) -> Indices:
        return np.flatnonzero(self.is_used)

    def iterates(
        self, conditions: Functions, objective: Affine, least_gap: float = 0.0
    ) -> Iterator[Iterate]:
        """Those of the interior-point method, which are counted and logged."""
        count = conditions.left.shape[0]
        needed = memory_for_schur_complement(count, len(conditions))
        require_memory(needed, f"a program of {len(conditions):,} inequalities")
        for state in iterates(conditions, objective, least_gap):
            check_deadline()
            self.cost += _LEAST_COST + count**2
            message = "%d inequalities, iteration %d: bound %.8g, error %.1e"
            LOG.debug(message, len(conditions), state.k, state.value, state.error)
            yield state

    def solve(self, accuracy: float = ACCURACY) -> tuple[Iterate, Indices]:
        """The solution on the set, and the other conditions that it violates.

        If the set gives no bound, those are the conditions that the diverging iterates violate.
        """
        states = most_accurate(self.iterates(self.functions[self.used], self.objective), accuracy)
        early = list(islice(states, _FIRST_LOOK))
        state = early[-1]
        is_diverging = state.error > early[0].error and not state.is_nearly_solved
        if is_diverging and (violated := self.violated(state, ~self.is_used)).size:
            return state, violated
        state = [state, *states][-1]
        return state, self.violated(state, ~self.is_used)

    def violated(self, state: Iterate, among: Mask | bool = True) -> Indices:
        """The conditions that this worst case violates, the worst first."""
        slacks, sizes = (part[:-1] for part in self.functions.at(state.factor, state.numbers))
        slacks = np.where(self.functions.is_equation[:-1], -np.abs(slacks), slacks)
        shares = slacks / np.maximum(sizes, abs(state.value) / 10 or 1.0)
        found = np.flatnonzero((shares < -_VIOLATED) & among)
        return found[np.argsort(shares[found])]

    def active(self, state: Iterate) -> Indices:
        """The conditions of the set with weight·size/|bound| ≥ slack/size.

        Here size is the sum of the sizes of a condition's terms. One of the two sides tends to 0.
        """
        sizes = self.functions[self.used].at(state.factor, state.numbers)[1]
        sizes = np.maximum(sizes, abs(state.value))
        return self.used[np.abs(state.x) * sizes**2 >= state.slacks * abs(state.value)]

    def add(self, violated: Indices, per_point: int = 1) -> None:
        """Add the worst few for each point, as the first of a pair and as the second."""
        for _ in range(per_point):
            for points in self._points:
                self.is_used[violated[np.unique(points[violated], return_index=True)[1]]] = True
            violated = violated[~self.is_used[violated]]

    def keep_only(self, chosen: Indices) -> None:
        """Reset the set to these and the usual conditions."""
        self.is_used = self._is_usual.copy()
        self.is_used[chosen] = True

    @cached_property
    def _points(self) -> list[Indices]:
        """For each condition, a number for its inequality and first point, and for its second."""
        numbers: dict[tuple[int, int], int] = {}
        found = []
        for side in ("a", "b"):
            conditions = self.program.conditions
            keys = ((id(one.template), id(getattr(one.source, side, one))) for one in conditions)
            found.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys]))
        return found
