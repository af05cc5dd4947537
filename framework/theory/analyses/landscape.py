"""A method's worst case as a function of its coefficients: values, and derivatives by the dual."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from attrs import evolve

from quasiopt.framework.runtime.deadline import check_deadline
from quasiopt.framework.theory.programs.factored import Affine, Functions, functions_of
from quasiopt.framework.theory.programs.limits import TooLarge
from quasiopt.framework.theory.programs.linearised import best_move
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.programs.semidefinite import Dual, with_instances
from quasiopt.framework.theory.programs.working_set import WorkingSet
from quasiopt.framework.utils.arrays import Array, largest
from quasiopt.framework.utils.errors import InputError, OutOfTime, SolverError

_ACCURACY = 1e-6  # relative, of each bound in the search
_DIFFERENCE = 1e-6  # times a coefficient's size: the step of a difference quotient
_PREDICTED = 1e-7  # kept slopes are used again if they predict the vectors to this relative error
_ALL_CONDITIONS = 160  # so few are solved faster at once than in rounds
_ROUNDS = 6  # in which violated conditions are added; stopping sooner only leaves the bound higher
_ROUNDS_NEARBY = 2  # the same after a small move, whose set is taken over
_NEARLY_ACTIVE = 0.03  # a condition stays in the set if its slack is at most this times the bound


class Landscape:
    """Evaluates coefficients, and keeps the derivatives of the vectors while they do not change.

    Attributes:
        programs: Gives the program of each path, for some coefficients.
        lower: The least coefficients.
        upper: The greatest.
        units: A coefficient's size is its absolute value, or its unit if that is greater.
        has_effect: For each coefficient, whether any of its derivatives so far was not zero.
    """

    def __init__(
        self, programs: Callable[[Array], list[Program]], lower: Array, upper: Array, units: Array
    ) -> None:
        self.programs, self.lower, self.upper, self.units = programs, lower, upper, units
        self.has_effect = np.zeros(lower.size, bool)
        self._linear: tuple[Array, Functions, Array] | None = None  # x, its functions, the slopes

    def sizes(self, x: Array) -> Array:
        return np.asarray(np.maximum(np.abs(x), self.units))

    def at(self, x: Array, near: "Evaluated | None" = None) -> "Evaluated | None":
        """The worst path at x; None if the method refuses x, or has no bound there."""
        check_deadline()
        try:
            paths = [Evaluated(self, x, program, near) for program in self.programs(x)]
        except (OutOfTime, TooLarge):
            raise
        except (InputError, SolverError, ArithmeticError):
            return None
        worst = max(paths, key=lambda path: path.bound)
        return worst if math.isfinite(worst.bound) else None

    def neighbours(self, point: "Evaluated") -> Iterator[tuple[float, Functions]]:
        """For each coefficient a small step, and the point's functions after that step."""
        x, own = point.x, point.working.functions
        steps = _DIFFERENCE * self.sizes(x)
        steps = np.where(x + steps > self.upper, -steps, steps)
        if self._linear is not None and _are_alike(self._linear[1], own):
            # This only saves time. If the slopes were wrong, the moves that they give would fail.
            first, functions, slopes = self._linear
            miss = functions.vectors + np.tensordot(x - first, slopes, 1) - own.vectors
            if largest(miss) <= _PREDICTED * largest(own.vectors):
                for step, slope in zip(steps, slopes, strict=True):
                    yield step, evolve(own, vectors=own.vectors + step * slope)
                return
        moved = [self._moved(point, j, step) for j, step in enumerate(steps)]
        self._linear = None
        if all(one is not None and _are_alike(one, own) for one in moved):
            changes = np.array([one.vectors - own.vectors for one in moved if one is not None])
            self._linear = x, own, changes / steps[:, None, None]
        yield from ((step, one or own) for step, one in zip(steps, moved, strict=True))

    def _moved(self, point: "Evaluated", j: int, step: float) -> Functions | None:
        """None if coefficient j is fixed, or if its change gives a program of another form."""
        check_deadline()
        if self.upper[j] - self.lower[j] < 2 * abs(step):
            return point.working.functions
        x = point.x.copy()
        x[j] += step
        try:
            programs = self.programs(x)
        except (InputError, ArithmeticError):
            return None
        alike = next((one for one in programs if _form(one) == point.form), None)
        return None if alike is None else functions_of(point.with_own_instances(alike))[0]


class Evaluated:
    """One path's program at the coefficients x, solved.

    Attributes:
        bound: A bound on its worst case, or inf.
    """

    def __init__(
        self, landscape: Landscape, x: Array, program: Program, near: "Evaluated | None"
    ) -> None:
        self._landscape, self.x, self.form = landscape, x, _form(program)
        self.bound: float = math.inf
        self._dense = Dual(program).minimise_bound() if program.affine else None
        self.working = working = WorkingSet(self.with_own_instances(program), reduce_face=False)
        free = working.functions.free_directions(program)
        working.put_price_on(list(free.values()), 1.0 if near is None else near.bound)
        if working.is_used.size <= _ALL_CONDITIONS or program.affine:
            working.use_all()
        elif near is not None and near.form == self.form:
            working.keep_only(near.working.used)
        for _ in range(_ROUNDS if near is None else _ROUNDS_NEARBY):
            self._state, violated = working.solve(_ACCURACY)
            self._solved_on = working.used
            self.bound = self._state.value if self._state.is_nearly_solved else math.inf
            if not violated.size or (near is not None and self.bound < near.bound):
                break
            working.add(violated, per_point=2)
        if working.is_used.size > _ALL_CONDITIONS and not program.affine:
            slacks = working.functions[working.used].at(self._state.factor, self._state.numbers)[0]
            working.keep_only(working.used[slacks <= _NEARLY_ACTIVE * abs(self.bound)])
            working.add(violated)

    def with_own_instances(self, program: Program) -> Program:
        return program if self._dense is None else with_instances(program, self._dense)

    @cached_property
    def slopes(self) -> list[Affine]:
        """The derivative of objective + Σ weight·slack in each coefficient."""
        weights = np.zeros(len(self.working.functions))
        weights[self._solved_on], weights[-1] = self._state.x, 1.0
        here, slopes = self.working.functions.total(weights), []
        for step, functions in self._landscape.neighbours(self):
            there = functions.total(weights)
            matrix, numbers = there.matrix - here.matrix, there.numbers - here.numbers
            slopes.append(
                Affine(matrix / step, numbers / step, (there.constant - here.constant) / step)
            )
        self._landscape.has_effect |= [
            s.matrix.any() or s.numbers.any() or bool(s.constant) for s in slopes
        ]
        return slopes

    def move(self, radius: float) -> tuple[Array, float]:
        """The best coefficients within radius·size of these, and the bound that they promise."""
        landscape, x = self._landscape, self.x
        reach = radius * landscape.sizes(x)
        limits = np.maximum(landscape.lower - x, -reach), np.minimum(landscape.upper - x, reach)
        move, found = best_move(self.working, self.slopes, *limits, _ACCURACY)
        self.working.add(self.working.violated(found, ~self.working.is_used))
        promised = found.value if found.is_nearly_solved else math.inf
        return np.clip(x + move, landscape.lower, landscape.upper), promised


def _form(program: Program) -> tuple[object, ...]:
    """Programs of one form have the same vectors and conditions, with other coefficients."""
    sides = [is_positive for _, is_positive in program.statement.path]
    return list(program.basis), list(program.rows), len(program.conditions), sides


def _are_alike(first: Functions, second: Functions) -> bool:
    """Whether they differ in their vectors alone."""
    pairs = [
        (getattr(first, n), getattr(second, n)) for n in ("left", "right", "products", "numbers")
    ]
    return (
        first.vectors.shape == second.vectors.shape
        and np.array_equal(first.constants, second.constants)
        and all(a.shape == b.shape and not (a != b).nnz for a, b in pairs)
    )
