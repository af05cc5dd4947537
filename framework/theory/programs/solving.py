"""Chooses the solver for a program: Clarabel for a small or dense one, and otherwise our own."""

import math
from collections.abc import Sequence

from quasiopt.framework.theory.programs import semidefinite
from quasiopt.framework.theory.programs.limits import cone_entries, fits, memory_for_clarabel
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.programs.semidefinite import Dual, Solved, Unbounded, has_weights
from quasiopt.framework.theory.programs.structured import Rounds, Structured
from quasiopt.framework.theory.programs.working_set import WorkingSet
from quasiopt.framework.utils.errors import SolverError

Optimum = Solved | Structured

_SHORT = 25  # vectors. Clarabel then takes at most a fifth of a second, and leads to shorter proofs
# Clarabel takes as long as 65·(cone entries)² entries of our Schur complements. A program whose
# proof needs most of its inequalities goes to it once that much has been spent.
_BUDGET = 65
_ACCEPTED = 1e-6  # the estimated relative error of a bound
_NEGLIGIBLE = 1e-9  # an absolute error that is accepted in a bound near 0
_CLEARLY_LESS = 1e3  # times a bound's estimated error


def is_long(program: Program) -> bool:
    """A bound relative to a potential is about one step, and is left to Clarabel."""
    return len(program.basis) > _SHORT and program.reference.expand() == {(): 1}


def _solve_long(program: Program) -> Structured | None:
    """None if Clarabel is likely to do better."""
    has_alternative = fits(memory_for_clarabel(program))
    budget = _BUDGET * cone_entries(program) ** 2 if has_alternative else math.inf
    found = Rounds(WorkingSet(program)).solve(budget)
    if found is None or found.error <= max(_ACCEPTED * abs(found.bound), _NEGLIGIBLE):
        return found
    if found.error > max(abs(found.bound), 1):
        raise Unbounded
    if not has_alternative:
        raise SolverError(f"the semidefinite program was solved only to within {found.error:.1e}")
    return None


def _suits_structure(program: Program) -> bool:
    """An affine gradient has N² equations that are all needed, so no working set is small."""
    return is_long(program) and not program.affine


def solve(program: Program) -> Optimum:
    """The least bound.

    Raises:
        Unbounded: There is no bound.
        TooLarge: The memory does not suffice.
        SolverError: The solver did not reach its accuracy.
    """
    found = _solve_long(program) if _suits_structure(program) else None
    return found or semidefinite.solve(program)


def solve_roughly(program: Program) -> Optimum | None:
    """The same from one attempt, whatever its accuracy. None if that gives no point."""
    try:
        if _suits_structure(program) and (found := _solve_long(program)):
            return found
    except (Unbounded, SolverError):
        return None
    solved = Solved(dual := Dual(program), dual.minimise_bound())
    return solved if solved.solution.error < math.inf else None


def solve_paths(programs: Sequence[Program]) -> list[Optimum]:
    """The program of each path, with the largest bound first.

    A path that only a degenerate run takes, or none, may defeat the solver. It is then enough that
    its program has weights for the largest bound of the others.
    """
    if len(programs) == 1:
        return [solve(programs[0])]
    solved, failures = list[Optimum](), list[tuple[Program, Exception]]()
    duals = [Dual(program) for program in programs if not is_long(program)]
    rough = {dual.program: Solved(dual, dual.minimise_bound()) for dual in duals}
    worst = -math.inf
    for program in sorted(programs, key=lambda p: -rough[p].bound if p in rough else -math.inf):
        # A path that is clearly not the worst needs no accurate bound.
        if (one := rough.get(program)) and one.bound + _CLEARLY_LESS * one.solution.error < worst:
            solved.append(one)
            continue
        try:
            solved.append(solve(program))
            worst = max(worst, solved[-1].bound)
        except (Unbounded, SolverError) as error:
            failures.append((program, error))
    solved.sort(key=lambda one: -one.bound)
    for program, failure in failures:
        if not solved:
            raise failure
        dual = Dual(program)
        if not has_weights(found := dual.find_weights(dual.support, solved[0].bound)):
            raise failure
        solved.append(Solved(dual, found))
    return solved
