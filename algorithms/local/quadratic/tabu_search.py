"""A tabu search over variables that an equation such as x² = 1 or x² = x holds to two values.

Every such point is stationary, so gradients cannot tell a good one from a bad one. Each step flips
the variable that is best for the objective plus a penalty on the other constraints, even if that
is worse than staying. A flip may not be undone for some steps, unless it gives a new best point.
The penalty rises while constraints are violated and shrinks while they hold, so the search skirts
them.
"""

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, Indices, is_sparse
from quasiopt.framework.utils.sparse import csr_from_entries, entry_rows
from quasiopt.problems.quadratic.derivatives import SparseDerivatives
from quasiopt.problems.quadratic.roots import TwoValued

_HOLDS = 1e-10  # the violation up to which a constraint counts as met
_TENURE, _VARIABLES_PER_STEP = 10, 50  # a flip may not be undone for up to 10 + n/50 steps
_PENALTY_RATE, _LEAST_PENALTY, _MOST_PENALTY = 1.2, 1e-3, 1e6  # for gradients near 1


@frozen(eq=False)
class TabuState(State):
    """A point whose two-valued variables each have one of their values.

    Attributes:
        values: The values of the functions.
        free_from: For each two-valued variable, the step from which it may flip again.
        best_value: The lowest at a feasible point so far.
    """

    values: Array
    violation: float
    free_from: Array
    penalty: float
    best_value: float


class _Occurrences:
    """Each place where a two-valued variable occurs in a function, other than its own equation.

    Attributes:
        entry: In the Jacobian's pattern.
        variable: Its position among the two-valued ones.
        square: The coefficient of its square in that function.
    """

    def __init__(self, derivatives: SparseDerivatives, two_valued: TwoValued) -> None:
        pattern, coefficients = derivatives.pattern, derivatives.coefficients
        function = entry_rows(pattern)
        is_used = np.isin(pattern.indices, two_valued.variables)
        is_used &= ~np.isin(function, two_valued.equations)
        self.entry: Indices = np.flatnonzero(is_used)
        self.function, self.column = function[is_used], pattern.indices[is_used]
        self.variable = np.searchsorted(two_valued.variables, self.column)

        first = derivatives.first[coefficients.indices]
        is_square = first == derivatives.second[coefficients.indices]
        squares = csr_from_entries(
            entry_rows(coefficients), first, coefficients.data * is_square, pattern.shape
        )
        self.square = squares[self.function, self.column] if self.entry.size else np.zeros(0)


@frozen(eq=False)
class TabuSearch(Stage[TabuState]):
    derivatives: SparseDerivatives
    two_valued: TwoValued
    seed: int
    _occurrences: _Occurrences = field(init=False)
    stays_feasible = True

    @_occurrences.default
    def _find_occurrences(self) -> _Occurrences:
        return _Occurrences(self.derivatives, self.two_valued)

    @override
    def start(self, x0: Array) -> TabuState:
        free_from = np.zeros(self.two_valued.variables.size)
        return self._state(0, self.two_valued.round(x0), free_from, 1.0, np.inf)

    @override
    def prefers(self, state: TabuState, best: TabuState) -> bool:
        rank = max(state.violation, _HOLDS), state.value
        return rank < (max(best.violation, _HOLDS), best.value)

    @override
    def advance(self, state: TabuState) -> TabuState:
        variables, chosen = self.two_valued.variables, self._best_flip(state)
        x, free_from = state.x.copy(), state.free_from.copy()
        low, high = self.two_valued.values[:, chosen]
        x[variables[chosen]] = low if x[variables[chosen]] == high else high
        # The hash stands for a random draw that depends only on the seed and the step.
        tenure = 1 + hash((self.seed, state.k)) % min(_TENURE, 1 + variables.size // 2)
        free_from[chosen] = state.k + 1 + tenure + variables.size // _VARIABLES_PER_STEP
        factor = _PENALTY_RATE if state.violation > _HOLDS else 1 / _PENALTY_RATE
        penalty = min(max(state.penalty * factor, _LEAST_PENALTY), _MOST_PENALTY)
        return self._state(state.k + 1, x, free_from, penalty, state.best_value)

    def _best_flip(self, state: TabuState) -> int:
        costs, violations = self._effects_of_flips(state)
        is_new_best = (violations <= _HOLDS) & (state.value + costs < state.best_value - _HOLDS)
        if is_new_best.any():  # first, so that no single flip improves the best state
            scores = np.where(is_new_best, costs, np.inf)
        else:
            is_allowed = state.free_from <= state.k
            scores = np.where(is_allowed, costs + state.penalty * violations, np.inf)
        if scores.min() == np.inf:
            raise Halt(Status.STALLED, "every flip is forbidden")
        return int(scores.argmin())

    def _effects_of_flips(self, state: TabuState) -> tuple[Array, Array]:
        """For each flip: the change in the objective, and the total violation after it."""
        model, where = self.derivatives.model, self._occurrences
        variables, function = self.two_valued.variables, where.function
        jacobian = self.derivatives.jacobian(state.x)
        partials = (
            jacobian.data[where.entry] if is_sparse(jacobian) else jacobian[function, where.column]
        )
        moves = (self.two_valued.values.sum(axis=0) - 2 * state.x[variables])[where.variable]
        changes = moves * (partials + moves * where.square)  # exact, since functions are quadratic
        costs = np.bincount(where.variable, changes * (function == 0), variables.size)

        after, excess_now = state.values[function] + changes, model.excess(state.values)
        excess_after = np.maximum(model.low[function] - after, after - model.high[function]).clip(0)
        added = np.bincount(where.variable, excess_after - excess_now[function], variables.size)
        return np.asarray(costs, np.float64), added + excess_now.sum()

    def _state(
        self, k: int, x: Array, free_from: Array, penalty: float, best_value: float
    ) -> TabuState:
        values = self.derivatives.values(x)
        violation, value = float(self.derivatives.model.excess(values).max()), float(values[0])
        if violation <= _HOLDS:
            best_value = min(best_value, value)
        return TabuState(k, x, value, values, violation, free_from, penalty, best_value)
