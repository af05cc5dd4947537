"""Finds the best linear rate, in expectation, that a quadratic form in a method's memory can show.

The search is that of `potential_search.py`: the margin by which V ≥ 0 and E[V⁺] ≤ ρ²·V can be met
changes sign at the best ρ. Each vector of the memory is measured from its value at the solution.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.theory.analyses.margins import best_rate, rates_near, rounded_coefficients
from quasiopt.framework.theory.programs.estimation import estimate
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.programs.program import Condition, Program
from quasiopt.framework.theory.programs.semidefinite import Dual, has_weights
from quasiopt.framework.theory.proofs.exact_weights import exact_proof
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rounded, total
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination, Form
from quasiopt.framework.theory.symbols.text import expression_text
from quasiopt.framework.theory.tracing.any_state import Reachable, Step
from quasiopt.framework.theory.tracing.memory import Path
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.theory.tracing.summaries import STATE, is_shown
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.linear_algebra import coordinates, independent_rows
from quasiopt.framework.utils.text import for_any_output

_AT_REST = 1e-9  # the residual within which a state at the solution is taken to stay there
_ROOM_ABOVE_MEASURE = Fraction(11, 10)  # V is this much larger than V ≥ measure needs


@frozen(eq=False)
class MemoryPotential(PotentialFunction):
    """A quadratic form in the vectors that a method remembers, each less its value at the solution.

    To evaluate it, the method must yield those vectors, and the problem must have the class's L.
    """

    _paths: Sequence[Path] = field(repr=False)
    _at_solution: Array = field(repr=False)  # coefficients of x*, and of each term's gradient there
    _matrix: Array = field(repr=False)
    _formula: str
    _smoothness: float = field(repr=False)
    _problem: Any = field(default=None, repr=False)

    @override
    def on(self, problem: Any) -> "MemoryPotential":
        if not math.isclose(problem.smoothness, self._smoothness):
            raise InputError(f"this potential needs L = {self._smoothness:g}: scale the problem")
        if hidden := [path[-1] for path in self._paths if not is_shown(path)]:
            raise InputError(f"to evaluate this potential, let the method yield `{hidden[0]}` too")
        return evolve(self, problem=problem)

    @override
    def value(self, state: Any) -> float:
        if (problem := self._problem) is None:
            raise InputError("this potential needs x*: use `potential.on(problem)`")
        solution = problem.solutions.project(problem.x0)
        terms = getattr(problem, "terms", ())[: self._at_solution.shape[1] - 1]
        known = np.array([solution, *(term.gradient_at(solution) for term in terms)])
        offsets = [_held(state, path[1:]) for path in self._paths] - self._at_solution @ known
        return float(np.vdot(self._matrix @ offsets, offsets))

    @override
    @for_any_output
    def __str__(self) -> str:
        return f"V = {self._formula}"


def _held(holder: Any, path: Path) -> Any:
    for key in path:
        if isinstance(holder, list | tuple) or hasattr(holder, "maxlen"):
            holder = holder[int(key)]
        else:
            holder = (
                holder[key if key in holder else int(key)]
                if isinstance(holder, dict)
                else getattr(holder, key)
            )
    return holder


def _remembered(step: Step) -> list[int]:
    """The places in the summary's basis of the vectors on which later iterates depend."""
    places, recorder = [0], step.trace.recorder
    for place in places:  # the list grows
        path = step.summary.basis[place]
        needed = recorder.dependencies(snapshot.vector(path) for _, snapshot in step.after)
        places += [i for i, one in enumerate(step.before) if one.last in needed and i not in places]
    return places


def _solution_columns(step: Step) -> list[int]:
    return [column for call in step.trace.recorder.solutions for column in call.columns]


def _at_solution(step: Step, places: list[int]) -> Array | None:
    """Each remembered vector when the method rests at x*, in the terms' gradients there."""
    recorder, columns = step.trace.recorder, _solution_columns(step)
    equations = []  # pairs of vectors that are equal at rest
    for place in places:
        following = (one.vector(step.summary.basis[place]) for _, one in step.after)
        equations += [(step.before[place], one) for one in following]
    needed = recorder.dependencies(one for pair in equations for one in pair)
    for call in recorder.calls[len(recorder.solutions) :]:
        if call.gradient is not None and call.takes_point and needed.intersection(call.columns):
            at_solution = recorder.solutions[call.term].gradient or ZERO
            equations += [(call.point, ZERO), (call.gradient, at_solution)]
    rows = np.array([(first - second).row(recorder.size) for first, second in equations])
    known, rows[:, columns] = -rows[:, columns], 0.0
    found = np.linalg.lstsq(rows, known)[0]
    if columns and largest(rows @ found - known) > _AT_REST:
        return None
    return np.asarray(found[[step.before[place].last for place in places]])


class _Search:
    def __init__(self, step: Step, places: list[int], at_solution: Array) -> None:
        self._step, self._names = step, Names(step.trace)
        self._columns = columns = _solution_columns(step)
        shifts = [
            Combination(
                {j: rounded(c, 9) for j, c in zip(columns, row, strict=True) if abs(c) > _AT_REST}
            )
            for row in at_solution.tolist()
        ]
        self.pairs = list(combinations_with_replacement(range(len(places)), 2))

        def monomials(vectors: list[Combination]) -> list[Expression]:
            centred = [
                self._written(v) - self._written(s) for v, s in zip(vectors, shifts, strict=True)
            ]
            return [centred[i] @ centred[j] for i, j in self.pairs]

        self.now = monomials([step.before[place] for place in places])
        paths = [step.summary.basis[place] for place in places]
        each = [[p * m for m in monomials(list(map(one.vector, paths)))] for p, one in step.after]
        self._following = list(map(total, zip(*each, strict=True)))
        self._count, self.best_potential = len(places), cache(self._best_potential)
        # The program is affine in ρ², so those for ρ² = 2 and 3 give every other.
        self._margin_programs = [self._margin_program(square) for square in (2, 3)]

    def _written(self, vector: Combination) -> Vector:
        if not vector:
            return Vector()
        square = self._names.expression(
            Form.product(vector, vector), self._step.trace.recorder.calls
        )
        ((factor, first, second),) = square.products
        return (
            first
            if first.terms == second.terms and factor == 1
            else Vector.named(self._names.point(vector, letter="v"))
        )

    def _programs(
        self, measure: Expression, reference: Expression, *more: Condition
    ) -> tuple[Program, Program]:
        """The program for the exact proof, and a smaller one in which each ∇fᵢ(x*) is 0.

        Subtracting ⟨∇fᵢ(x*), x⟩ from each term keeps its class, so both have the same weights.
        """
        program = estimate(
            self._step.trace, self._names, measure, more, reference=reference
        ).program
        names, size = list(program.traced), self._step.trace.recorder.size
        rows = np.delete([program.traced[name].row(size) for name in names], self._columns, axis=1)
        chosen = independent_rows(rows)
        in_basis = coordinates(rows, rows[chosen])
        assert in_basis is not None
        centred = dict(zip(names, in_basis, strict=True))
        return program, evolve(
            program, basis=[names[i] for i in chosen], rows=centred, traced={}, tilts=()
        )

    def _margin_program(self, square: int) -> Dual:
        """Each monomial of V has one equation, whose multiplier is its coefficient in V.

        The equation also holds that monomial in new, free vectors, which enforces V ≥ 0.
        """
        terms = zip(self.now, self._following, strict=True)
        decreases = [Condition(following - square * now == 0, "") for now, following in terms]
        _, program = self._programs(Expression(), Expression(), *decreases)
        free = [Vector.named(f"#{i}") for i in range(self._count)]
        unknowns = [
            Condition(one.template.slack - free[i] @ free[j] == 0, "")
            for one, (i, j) in zip(decreases, self.pairs, strict=True)
        ]
        basis = [*program.basis, *(name for one in free for name in one.terms)]
        rows = {name: np.pad(row, (0, self._count)) for name, row in program.rows.items()}
        rows |= dict(zip(basis[-self._count :], np.eye(len(basis))[-self._count :], strict=True))
        sizes = total(Vector.named(name) ** 2 for name in basis)
        conditions = [*unknowns, *program.conditions[len(unknowns) :]]
        return Dual(evolve(program, basis=basis, rows=rows, reference=sizes, conditions=conditions))

    def _best_potential(self, rate: float) -> tuple[float, Array]:
        at_two, at_three = self._margin_programs
        solution = at_two.toward(at_three, rate**2 - 2).minimise_bound(total=True)
        return -solution.bound, solution.weights[: len(self.pairs)]

    def potential(self, coefficients: Sequence[Fraction], is_after: bool = False) -> Expression:
        monomials = self._following if is_after else self.now
        return total(c * one for c, one in zip(coefficients, monomials, strict=True))

    def measure(self) -> Expression:
        return self._names.expression(self._step.trace.forms[0], self._step.trace.recorder.calls)

    def least_bound(self, measure: Expression, reference: Expression) -> float:
        return Dual(self._programs(measure, reference)[1]).minimise_bound().bound

    def proof(self, measure: Expression, reference: Expression, bound: Fraction) -> Proof | None:
        program, centred = self._programs(measure, reference)
        central = (dual := Dual(centred)).find_weights(dual.support, float(bound))
        if program.affine or not has_weights(central):
            return None
        used = dual.support[central.weights[dual.support] != 0]
        program = evolve(program, statement=program.statement.with_remark("any later state"))
        conditions = [program.conditions[i] for i in used.tolist()]
        return exact_proof(program, conditions, central.weights[used], bound)


def find_expected_rate(
    setting: Setting, measure: str
) -> tuple[float, MemoryPotential, Proof, int] | None:
    """The rate, its potential and proof, and the step from which they hold."""
    begins, general = Reachable(setting).later_steps()
    step = general([measure])
    places = _remembered(step)
    if (at_solution := _at_solution(step, places)) is None:
        return None
    # A gradient at x that the engine has cached is no memory of the method's own.
    at_x = {one.gradient for one in step.summary.gradients if one.point == (STATE, "x")}
    cached = {path for path in at_x if path and not is_shown(path)}
    kept = [i for i, place in enumerate(places) if step.summary.basis[place] not in cached]
    places, at_solution = [places[i] for i in kept], at_solution[kept]
    search = _Search(step, places, at_solution)
    for rate in rates_near(best_rate(lambda rate: search.best_potential(rate)[0])):
        margin, weights = search.best_potential(float(rate))
        first = search.potential(rounded_coefficients(weights))
        if not (
            margin > 0 and 0 < (scale := search.least_bound(search.measure(), first)) < math.inf
        ):
            continue
        coefficients = rounded_coefficients(float(_ROOM_ABOVE_MEASURE) * scale * weights)
        now = search.potential(coefficients)
        decrease = search.proof(search.potential(coefficients, is_after=True), now, rate**2)
        above = decrease and search.proof(search.measure(), now, Fraction(1))
        if decrease is not None and above is not None:
            paths = [step.summary.basis[place] for place in places]
            origins = [
                step.summary.example.values[path].combination.origin.largest for path in paths
            ]
            matrix = np.zeros((len(places),) * 2)
            matrix[tuple(np.transpose(search.pairs))] = list(map(float, coefficients))
            shifts, L = np.column_stack([origins, at_solution]), float(setting.classes[0].L)
            potential = MemoryPotential(paths, shifts, matrix, expression_text(now), L)
            return float(rate), potential, evolve(decrease, lemmas=[above]), begins
    return None
