"""The potential that `find_potential` returns, and its value along a real run."""

from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.theory.analyses.recurrence import Recurrence
from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.symbols.algebra import Expression
from quasiopt.framework.theory.symbols.text import expression_text
from quasiopt.framework.utils.arrays import Array, largest, squared_norm
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output

LOOKAHEAD = 2  # the steps whose gradients and values a potential may hold
_ROUNDING = 1e-9  # relative, in a problem's μ/L
_SAME_RUN = 1e-6  # of the sizes of the start and the solution


@frozen(eq=False)
class QuadraticPotential(PotentialFunction):
    """A quadratic form in a method's memory and next gradients, plus multiples of its next values.

    Points are measured from x*, values from f*, and gradients and values are divided by L. `str`
    gives the formula, in which y1, y2, … are the next points at which a gradient is taken.

    If a state does not hold all that the method remembers, or the units of what it holds are not
    known, the memory is computed again from the start: that of the last state 0 that was seen, or
    else the problem's `x0`. Before a special first step, V₀ = max(‖x₀ − x*‖², V₁/rate²).
    """

    _recurrence: Recurrence = field(repr=False)
    _kind: FunctionClass
    _coefficients: Array = field(repr=False)
    _formula: Expression = field(repr=False)
    _rate: float = field(repr=False)
    _problem: Any = field(default=None, repr=False)
    _memories: list[Array] = field(init=False, factory=list, repr=False)

    @override
    def on(self, problem: Any) -> "QuadraticPotential":
        """The potential for a problem with `oracle`, `solutions`, `optimum` and `smoothness`."""
        needed, ratio = self._kind.mu / self._kind.L, problem.strong_convexity / problem.smoothness
        if ratio < needed * (1 - _ROUNDING) and self._kind.is_convex:
            raise InputError(
                f"this potential needs μ/L ≥ {needed:g}, but the problem has {ratio:g}"
            )
        return evolve(self, problem=problem)

    @override
    def value(self, state: Any) -> float:
        if self._problem is None:
            raise InputError("this potential needs x*, f* and L: use `potential.on(problem)`")
        if state.k >= self._recurrence.begins:
            return self._of_memory(self._memory_at(state))
        self._begin(state.x)
        distance = squared_norm(state.x - self._solution())
        return max(distance, self._of_memory(self._memories[0]) / self._rate**2)

    def _begin(self, start: Array) -> None:
        offset = start - self._solution()
        self._memories[:] = [self._recurrence.first_memory(offset, self._gradient_at)]

    def _gradient_at(self, offset: Array) -> Array:
        return self._query(offset)[1]

    def _of_memory(self, memory: Array) -> float:
        vectors, values = list(memory), list[float]()

        def gradient_at(offset: Array) -> Array:
            value, gradient = self._query(offset)
            vectors.append(gradient)
            values.extend([] if self._kind.is_operator else [value])
            return gradient

        for _ in range(LOOKAHEAD):
            memory = self._recurrence.step(memory, gradient_at)
        products = (np.array(vectors) @ np.array(vectors).T)[np.triu_indices(len(vectors))]
        return float(self._coefficients @ np.append(products, values))

    def _solution(self) -> Array:
        return np.asarray(self._problem.solutions.project(self._problem.x0))

    def _query(self, offset: Array) -> tuple[float, Array]:
        problem, scale = self._problem, self._kind.L / self._problem.smoothness
        answer = problem.oracle.query(self._solution() + offset)
        return scale * (answer.value - problem.optimum), scale * np.asarray(answer.direction)

    def _memory_at(self, state: Any) -> Array:
        recurrence, solution, known = self._recurrence, self._solution(), self._memories
        scale = self._kind.L / self._problem.smoothness
        if recurrence.attributes is not None and (scale == 1 or recurrence.units is not None):
            units = np.zeros(1) if recurrence.units is None else recurrence.units
            held = np.array([getattr(state, name) for name in recurrence.attributes])
            # A vector that starts at zero, such as a velocity, does not move with the solution.
            offsets = held - np.outer(recurrence.first[:, 0], solution)
            return np.asarray(offsets * scale ** units[:, None])
        if state.k == 0 or not known:
            self._begin(state.x if state.k == 0 else self._problem.x0)
        place = int(state.k) - recurrence.begins
        while len(known) <= place:
            known.append(recurrence.step(known[-1], self._gradient_at))
        size = largest(known[0]) + largest(solution)
        if largest(known[place][0] + solution - state.x) > _SAME_RUN * size:
            raise InputError(
                f"state {state.k} is not on this method's run from the start. To read any state, "
                "let the method yield each vector that it remembers"
            )
        return known[place]

    @override
    @for_any_output
    def __str__(self) -> str:
        return f"V = {expression_text(self._formula)}"
