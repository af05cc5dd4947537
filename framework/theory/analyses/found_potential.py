"""The potential that `find_potential` returns, and its value along a real run."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.sets.base import has_penalty
from quasiopt.framework.theory.analyses.recurrence import Question, Recurrence, gradient_from
from quasiopt.framework.theory.analyses.window import Window
from quasiopt.framework.theory.symbols.algebra import Expression, Vector
from quasiopt.framework.theory.symbols.text import expression_text
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output

_ROUNDING = 1e-9  # relative, in a problem's μ/L
_SAME_RUN = 1e-6  # of the sizes of the start and the solution


@frozen(eq=False)
class QuadraticPotential(PotentialFunction):
    """A quadratic form in a method's memory and next gradients, plus multiples of its next values.

    Points are measured from x*, values from f*, and gradients and values are divided by L. `str`
    gives the formula, in which y1, y2, … are the next points at which a gradient is taken.

    If a state does not hold all that the method remembers, or the units of what it holds are not
    known, the memory is computed again from the start: that of the last state 0 that was seen, or
    else the problem's `x0`. Before a special first step, V₀ = max(measure₀, V₁/rate²).

    For a sum, each term is taken less its tangent at x*. To evaluate that, all terms but the last
    must have `gradient_at`.
    """

    _recurrence: Recurrence = field(repr=False)
    _setting: Setting = field(repr=False)
    _measure: str
    _lookahead: int = field(repr=False)
    _is_relative: bool = field(repr=False)
    _coefficients: Array = field(repr=False)
    _formula: Expression = field(repr=False)
    _rate: float = field(repr=False)
    _problem: Any = field(default=None, repr=False)
    _memories: list[Array] = field(init=False, factory=list, repr=False)

    @override
    def on(self, problem: Any) -> "QuadraticPotential":
        """The potential for a problem with `oracle`, `solutions`, `optimum` and `smoothness`."""
        kind = self._setting.classes[0]
        needed, ratio = kind.mu / kind.L, problem.strong_convexity / problem.smoothness
        if ratio < needed * (1 - _ROUNDING) and kind.is_convex:
            raise InputError(
                f"this potential needs μ/L ≥ {needed:g}, but the problem has {ratio:g}"
            )
        return evolve(self, problem=problem)

    @override
    def value(self, state: Any) -> float:
        if self._problem is None:
            raise InputError("this potential needs x*, f* and L: use `potential.on(problem)`")
        if state.k >= self._recurrence.begins:
            return self._evaluated(self._memory_at(state))
        self._begin(state.x)
        own = self._evaluated(self._memories[0] * 0 + state.x - self._solution(), measure=True)
        return max(own, self._evaluated(self._memories[0]) / self._rate**2)

    def _begin(self, start: Array) -> None:
        offset = start - self._solution()
        self._memories[:] = [self._recurrence.first_memory(offset, self._answer)]

    def _evaluated(self, memory: Array, measure: bool = False) -> float:
        """The formula, or the measure, with each name replaced by what the real problem gives."""
        window = self._window
        basis, rows = window.true_rows()
        known = dict(zip(basis, memory, strict=False))
        known |= {
            name: self._gradient(t, 0 * memory[0]) for t, name in enumerate(window.at_solution)
        }
        answers = iter(basis[len(memory) :])

        def answer(question: Question, given: Array) -> Any:
            known[name := next(answers)] = self._answer(question, given)
            return known[name]

        def vector(name: str) -> Any:
            parts = (float(c) * known[part] for part, c in zip(basis, rows[name], strict=True) if c)
            return sum(parts, 0 * memory[0])

        following = memory
        for _ in range(self._lookahead):
            following = self._recurrence.step(following, answer)
        values = {}
        for term, samples in enumerate(window.samples):
            for sample in samples:
                if sample.g in basis and sample.g not in known:  # at x, for the measure alone
                    known[sample.g] = self._gradient(term, vector(sample.x))
                values[sample.f] = self._value(term, vector(sample.x)) if sample.f else 0.0

        def combination(given: Vector) -> Any:
            return sum((float(c) * vector(n) for n, c in given.terms.items()), 0 * memory[0])

        pairs = zip(self._coefficients, window.monomials(0), strict=True)
        return float(
            sum(
                weight * sum(float(c) * combination(u) @ combination(v) for c, u, v in one.products)
                + weight * sum(float(c) * values[name] for name, c in one.numbers.items())
                for weight, one in ([(1.0, window.measured(self._measure))] if measure else pairs)
            )
        )

    @cached_property
    def _window(self) -> Window:
        own = self._setting, self._recurrence, self._lookahead, self._measure
        return Window(*own, lookahead=self._lookahead, is_relative=self._is_relative)

    def _solution(self) -> Array:
        return np.asarray(self._problem.solutions.project(self._problem.x0))

    @property
    def _scale(self) -> float:
        return float(self._setting.classes[0].L / self._problem.smoothness)

    def _term(self, term: int) -> Any:
        terms = getattr(self._problem, "terms", (self._problem.oracle,))
        return terms[term] if term < len(terms) else self._problem.feasible_set

    def _gradient(self, term: int, offset: Array) -> Array:
        if not hasattr(self._term(term), "gradient_at"):
            raise InputError(
                "this potential holds a subgradient of a term that has no `gradient_at`"
            )
        return self._answer(Question(term, 0, None), offset)

    def _answer(self, question: Question, offset: Array) -> Array:
        scaled = evolve(question, step=float(question.step) * self._scale)
        return self._scale * gradient_from(
            self._term(question.term), scaled, self._solution() + offset
        )

    def _value(self, term: int, offset: Array) -> float:
        """Measured from its value at x*."""
        own, solution = self._term(term), self._solution()
        if len(self._setting.classes) == 1:
            return float(self._scale * (own.value_at(solution + offset) - self._problem.optimum))
        if not (hasattr(own, "value_at") or has_penalty(own)):
            return 0.0
        value = own.value_at if hasattr(own, "value_at") else own.penalty
        return float(self._scale * (value(solution + offset) - value(solution)))

    def _memory_at(self, state: Any) -> Array:
        recurrence, solution, known = self._recurrence, self._solution(), self._memories
        scale = self._scale
        if recurrence.attributes is not None and (scale == 1 or recurrence.units is not None):
            units = np.zeros(1) if recurrence.units is None else recurrence.units
            held = np.array([getattr(state, name) for name in recurrence.attributes])
            # A vector that starts at zero, such as a velocity, does not move with the solution.
            offsets = held - np.outer(recurrence.shifts.astype(float), solution)
            return np.asarray(offsets * scale ** units[:, None])
        if state.k == 0 or not known:
            self._begin(state.x if state.k == 0 else self._problem.x0)
        place = int(state.k) - recurrence.begins
        while len(known) <= place:
            known.append(recurrence.step(known[-1], self._answer))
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
