"""Looks for a short exact proof of a bound that the solver has found.

First a small set of conditions is chosen that gives the same bound. Then the bound is raised a
little, which gives the weights room, and weights well inside that room are made exact. A long
program skips the first part, and is rounded by `long_proofs.py`.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import takewhile

import numpy as np
from attrs import evolve

from quasiopt.framework.theory.programs.limits import TooLarge
from quasiopt.framework.theory.programs.program import (
    ON_THIS_PATH,
    Condition,
    Program,
)
from quasiopt.framework.theory.programs.semidefinite import (
    Dual,
    Solution,
    Solved,
    Unbounded,
    has_weights,
    solve,
    with_instances,
)
from quasiopt.framework.theory.programs.solving import Optimum, is_long, solve_roughly
from quasiopt.framework.theory.programs.structured import Structured
from quasiopt.framework.theory.proofs.exact_weights import LEAST_SLACK, exact_proof
from quasiopt.framework.theory.proofs.long_proofs import prove_long
from quasiopt.framework.theory.proofs.proof import Proof, by_cases
from quasiopt.framework.theory.symbols.algebra import Expression
from quasiopt.framework.utils.arrays import Array, Indices, largest
from quasiopt.framework.utils.errors import SolverError

_RELAXATIONS = (1e-4, 8e-4)  # of the bound. With its rounding, a proof stays within 0.1%
_BOUND_DIGITS = 5
_SIMPLE_BOUND = 10_000  # the largest denominator of a fraction that may be the bound itself
_SAME_BOUND = 1e-6  # relative: the solver cannot tell bounds apart that are nearer
_NEAR_ZERO = 1e-9  # a bound below this may be exactly 0
_REWEIGHTINGS = 4  # rounds of reweighted ℓ¹ minimisation; later ones change little
_REWEIGHTING_FLOOR = 1e-3  # of the largest share
_UNUSED = (1e-7, 1e-10)  # of the largest share: below these in turn a weight is taken to be zero
_REMOVAL_WORK = 2e5  # with n vectors, the removal of this/n³ single conditions is tried
_CARRIES_WEIGHT = (1e-5, 1e-7)  # the same thresholds, for a long proof from Clarabel's weights
_LONGEST_SEARCH = 80  # vectors. Beyond, the search for a short proof takes over ten minutes


def bounds_near(optimum: float) -> list[Fraction]:
    """The bounds to try: a simple fraction that may be the optimum, and decimals a little above."""
    simple = Fraction(optimum).limit_denominator(_SIMPLE_BOUND)
    is_exact = abs(simple - optimum) <= _SAME_BOUND * abs(optimum) / math.sqrt(simple.denominator)
    bounds = [simple] * (is_exact or abs(optimum) < _NEAR_ZERO)
    for relaxation in _RELAXATIONS if optimum else ():
        unit = Fraction(10) ** (math.floor(math.log10(abs(optimum))) + 1 - _BOUND_DIGITS)
        bounds.append(math.ceil(Fraction(optimum + relaxation * abs(optimum)) / unit) * unit)
    return bounds


def prove_paths(
    solved: Sequence[Optimum], impossible: Sequence[Proof], bounds: Sequence[Fraction]
) -> Proof | None:
    """A checked proof of the first of `bounds` for which every path has one. The worst is first."""
    if any(is_long(one.program) for one in solved):
        least = solved[0].bound + _RELAXATIONS[0] / 2 * abs(solved[0].bound)
        for bound in (bound for bound in bounds if bound > least):
            cases = list(takewhile(bool, (_prove_long(one, bound) for one in solved)))
            if len(cases) == len(solved):
                return by_cases([*filter(None, cases), *impossible])
    if any(len(one.program.basis) > _LONGEST_SEARCH for one in solved):
        return None
    try:
        dense = [one if isinstance(one, Solved) else solve(one.program) for one in solved]
        return _prove_shortly(dense, impossible, bounds)
    except (Unbounded, SolverError, TooLarge):
        return None


def _prove_long(solved: Optimum, bound: Fraction) -> Proof | None:
    if isinstance(solved, Structured):
        program, supports = solved.program, solved.supports
    else:
        dual, optimum = solved
        program = with_instances(dual.program, optimum)
        is_usual = np.array([one.is_usual for one in program.conditions])
        added = np.arange(len(dual.program.conditions), len(program.conditions))
        weighted = [np.union1d(_used(optimum, threshold), added) for threshold in _CARRIES_WEIGHT]
        supports = [weighted[0], np.union1d(weighted[1], np.flatnonzero(is_usual))]
    return next(filter(None, (prove_long(program, one, bound) for one in supports)), None)


def _prove_shortly(
    solved: Sequence[Solved], impossible: Sequence[Proof], bounds: Sequence[Fraction]
) -> Proof | None:
    (dual, solution), *others = solved
    while (worst := find_proof(dual, solution, bounds)) is not None:
        cases = [worst]
        for other in others:
            # On a path whose own bound is 0, the scaling to its solution is of no use.
            unscaled = _prove_with_room(Dual(other.dual.program), worst.bound)
            if (proof := unscaled or _prove_with_room(other.dual, worst.bound)) is None:
                break
            cases.append(proof)
        else:
            return by_cases([*cases, *impossible])
        bounds = [bound for bound in bounds if bound > worst.bound]
    return None


def _prove_with_room(dual: Dual, bound: Fraction) -> Proof | None:
    """For a bound that need not be the least, so that there is no optimum to start from."""
    central = dual.find_weights(dual.support, float(bound))
    if not has_weights(central):
        return None
    if dual.program.affine:
        dual = _without_affine_conditions(dual, central)
    sparse, _ = _reweighted(dual, dual.support, float(bound))
    proofs = (_prove(dual, support, bound) for support in (sparse, dual.support))
    return next(filter(None, proofs), None) or find_proof(dual, central, [bound], shorten=False)


def find_contradiction(program: Program) -> Proof | None:
    """An exact proof that no run meets the program's conditions, with the strict ones strictly.

    It is a proof that t ≤ 0, where t is the least of 1 and the slacks of the strict conditions.
    The weights on those then sum to 1, so that without t it reads 0 > 0.
    """
    least = Expression.named(LEAST_SLACK)
    conditions = [
        Condition(one.relation.slack >= least, ON_THIS_PATH) if one.is_strict else one
        for one in program.conditions
    ]
    conditions.append(Condition(least <= 1, ON_THIS_PATH))
    program = evolve(program, objective=least, conditions=conditions)
    if is_long(program) and (rough := solve_roughly(program)) and rough.bound > _SAME_BOUND:
        return None
    return _prove_with_room(Dual(program), Fraction(0))


def find_proof(
    dual: Dual, optimum: Solution, bounds: Sequence[Fraction], *, shorten: bool = True
) -> Proof | None:
    """A checked proof of the first of `bounds` for which one is found."""
    if np.array_equal(dual.scaling.transform, np.eye(len(dual.program.basis))):
        dual = dual.reduced()
    if dual.program.affine:
        dual = _without_affine_conditions(dual, optimum)
    for support in _supports(dual, optimum.bound) if shorten else [dual.support]:
        for bound in bounds:
            if (proof := _prove(dual, support, bound)) is not None:
                return proof
    return None


def _prove(dual: Dual, support: Indices, bound: Fraction) -> Proof | None:
    central = dual.find_weights(support, float(bound))
    if not has_weights(central):
        return None
    sizes = {_used(central, threshold).size: threshold for threshold in reversed(_UNUSED)}
    for _, threshold in sorted(sizes.items()):
        used = _used(central, threshold)
        solution = central if used.size == support.size else dual.find_weights(used, float(bound))
        if has_weights(solution):
            conditions = [dual.program.conditions[i] for i in used]
            if proof := exact_proof(dual.program, conditions, solution.weights[used], bound):
                return proof
    return None


def _used(solution: Solution, threshold: float = _UNUSED[0]) -> Indices:
    return np.flatnonzero(np.abs(solution.shares) > threshold * largest(solution.shares))


def _supports(dual: Dual, optimum: float) -> Iterator[Indices]:
    """Sets of conditions that give the bound, the smallest first."""
    limit = optimum + _SAME_BOUND * abs(optimum)

    def suffices(support: Indices) -> bool:
        found = dual.minimise_bound(support)
        return has_weights(found) and found.bound <= limit + found.error

    is_usual = np.array([condition.is_usual for condition in dual.program.conditions])
    usual = dual.support[is_usual[dual.support]]
    first = usual if usual.size < dual.support.size and suffices(usual) else dual.support
    support, shares = _reweighted(dual, first, limit)
    if not suffices(support):
        support = first
    attempts = int(_REMOVAL_WORK / max(len(dual.program.basis), 10) ** 3)
    for i in sorted(support, key=lambda i: abs(shares[i]))[:attempts]:
        if support.size > 1 and suffices(rest := support[support != i]):
            support = rest
    yield from {found.size: found for found in (support, first, dual.support)}.values()


def _reweighted(dual: Dual, support: Indices, bound: float) -> tuple[Indices, Array]:
    """Minimise Σ share/(last share + floor) repeatedly (Candès, Wakin and Boyd, 2008)."""
    shares = np.ones(len(dual.program.conditions))
    for _ in range(_REWEIGHTINGS):
        costs = _REWEIGHTING_FLOOR / (np.abs(shares) / largest(shares) + _REWEIGHTING_FLOOR)
        found = dual.find_weights(support, bound, costs[support])
        if not found.error < math.inf or not _used(found).size:
            break
        support, shares = _used(found), found.shares
    return support, shares


def _without_affine_conditions(dual: Dual, optimum: Solution) -> Dual:
    return Dual(with_instances(dual.program, optimum), dual.scaling)
