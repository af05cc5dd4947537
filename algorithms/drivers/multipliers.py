"""The method of multipliers, for a large smooth problem with constraints. It has no n × n matrix.

Each round minimises the augmented Lagrangian by the steps of `large.py`, and then replaces λ by λ⁺.
The penalty on constraint j is ρ_j = strength·c/‖∇h_j‖², where c is the Lagrangian's curvature. So
neither the units of f nor those of h_j matter, and `strength` is about the condition number that
the penalties add.
"""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from quasiopt.algorithms.drivers.large import LargeSmooth, is_box
from quasiopt.algorithms.local.start import inward_signs
from quasiopt.algorithms.optimality import claims
from quasiopt.algorithms.optimality.claims import Claim
from quasiopt.algorithms.optimality.feasibility import is_complementary, meets_constraints
from quasiopt.algorithms.optimality.smooth import SmoothTest
from quasiopt.framework.result import Halt
from quasiopt.framework.utils.arrays import Array, Mask, norm
from quasiopt.problems.nonlinear.lagrangian import AugmentedLagrangian
from quasiopt.problems.nonlinear.problem import Linearisation, NonlinearProblem

_MOST_ROUNDS = 60  # this limit is five times the usual number
_FIRST_STRENGTH, _MOST_STRENGTH = 10.0, 1e7
_STRENGTH_GROWTH = 10  # the strength grows by this factor after a round that gains too little
_PROGRESS = 0.1  # a round should multiply Σ ρ_j·r_j² by at most this, for the residuals r
_INEXACT = 1e-5  # a round ends once L decreases by less than this times the dual gain (Rockafellar)
_PROBE = 1e-3  # the curvature is measured over this times ‖x‖
_LENGTHENING, _MOST_LENGTHENINGS = 3.0, 30  # the first trial step triples at most 30 times
_CORRECTIONS = 4  # Newton steps onto the active constraints; each doubles the digits


def run_multipliers(
    problem: NonlinearProblem,
    here: Linearisation,
    gain: float,
    seed: int,
    end_with: Callable[[Claim], None],
) -> Iterator[None]:
    """Pauses after every step. It calls `end_with` if the problem's incumbent passes the test."""
    region, rng = problem.set.region, np.random.default_rng(seed)
    multipliers, strength = np.zeros(len(problem.constraints)), _FIRST_STRENGTH
    last_residuals = np.full(multipliers.size, math.inf)
    lengths_ahead, curvature = _look_ahead(
        problem, here, _curvature(problem, here, multipliers, rng)
    )
    for _ in range(_MOST_ROUNDS):
        lengths = np.maximum(_normal_lengths(problem, here), lengths_ahead * (multipliers == 0))
        penalties = strength * curvature / np.where(lengths > 0, lengths, 1.0) ** 2
        lagrangian = AugmentedLagrangian(problem, multipliers, penalties)
        x, ending = yield from _minimise(lagrangian, here.x, gain, seed)
        if isinstance(ending, Claim) and not ending.status.success:
            return
        if not (point := problem.evaluate(x)).is_in_domain:
            return
        here, multipliers = problem.linearise(point), lagrangian.updated_multipliers(point)
        if isinstance(ending, Claim) and (final := _corrected(problem, here, multipliers)):
            updated = AugmentedLagrangian(problem, multipliers, penalties)
            test = SmoothTest(updated, region, is_box(region, x.size), problem.x0, gain, seed)
            is_kkt = is_complementary(problem, final, updated.updated_multipliers(final))
            if is_kkt and (claim := test.claim(final.x)) and claim.status.success:
                problem.best, problem.has_feasible_point = final, True
                end_with(claims.stationary_point(f"on the Lagrangian, {claim.message}"))
                return
        residuals = lagrangian.residuals(here)
        if lagrangian.dual_gain(residuals) > _PROGRESS * lagrangian.dual_gain(last_residuals):
            strength *= _STRENGTH_GROWTH
        if strength > _MOST_STRENGTH:
            return
        last_residuals, curvature = residuals, _curvature(problem, here, multipliers, rng)


def _minimise(
    lagrangian: AugmentedLagrangian, x: Array, gain: float, seed: int
) -> Generator[None, None, tuple[Array, Halt]]:
    problem = lagrangian.problem

    def enough() -> float:
        if not problem.latest.is_in_domain:
            return 0.0
        return _INEXACT * lagrangian.dual_gain(lagrangian.residuals(problem.latest))

    method = LargeSmooth(lagrangian, problem.set.region, gain, seed, problem.x0, enough)
    state = method.start(x)
    try:
        while True:
            state = method.advance(state)
            yield
    except Halt as ending:
        return state.x, ending


def _free_variables(problem: NonlinearProblem, x: Array) -> Mask:
    return (problem.set.lower < x) & (x < problem.set.upper)


def _curvature(
    problem: NonlinearProblem, here: Linearisation, multipliers: Array, rng: np.random.Generator
) -> float:
    """The Lagrangian's, along a random direction. If it is linear, ‖∇f‖/‖x‖ takes its place."""
    x, signs = here.x, inward_signs(problem, here.x, rng)
    near = problem.evaluate_nearest(x + _PROBE * (norm(x) or 1.0) * signs / norm(signs))
    curvature = 0.0
    if near.is_in_domain and (distance := norm(near.x - x)):
        there = problem.linearise(near)
        normals = there.constraint_gradients - here.constraint_gradients
        curvature = norm(there.gradient - here.gradient + multipliers @ normals) / distance
    floor = norm(here.gradient) / norm(x) / _FIRST_STRENGTH if x.any() else 0.0
    return max(curvature, floor) or norm(here.gradient) or 1.0


def _normal_lengths(problem: NonlinearProblem, here: Linearisation) -> Array:
    """‖∇h_j‖ in the variables that are not on a bound, or else in all."""
    squares = here.constraint_gradients**2
    free = squares @ _free_variables(problem, here.x)
    return np.sqrt(np.where(free > 0, free, squares.sum(axis=1)))


def _look_ahead(
    problem: NonlinearProblem, here: Linearisation, curvature: float
) -> tuple[Array, float]:
    """‖∇h_j‖ where a gradient step leaves the feasible set or stops gaining, and 1/(that step).

    These scale the penalties: ∇h_j may be 0 at x, and a linear f has no curvature to measure.
    """
    ahead, last_value = problem.evaluate_nearest(here.x - here.gradient / curvature), here.value
    for _ in range(_MOST_LENGTHENINGS):
        if ahead.violation > 0 or not ahead.value < last_value:
            break
        curvature, last_value = curvature / _LENGTHENING, ahead.value
        ahead = problem.evaluate_nearest(here.x - here.gradient / curvature)
    there = problem.linearise(ahead) if ahead.is_in_domain else here
    lengths = np.nan_to_num(_normal_lengths(problem, there), posinf=0.0)
    return lengths * (here.constraints <= 0), curvature


def _corrected(
    problem: NonlinearProblem, here: Linearisation, multipliers: Array
) -> Linearisation | None:
    """A feasible point, by Newton steps of least norm on the violated and active constraints.

    `restore_feasibility` would form an n × n matrix, and would not keep the active ones active.
    """
    for _ in range(_CORRECTIONS):
        is_active = (multipliers != 0) | (here.constraints > 0)
        if (np.abs(here.constraints) <= here.rounding)[is_active].all() or not here.is_finite:
            break
        normals = here.constraint_gradients[is_active] * _free_variables(problem, here.x)
        lengths = np.linalg.norm(normals, axis=1) + np.finfo(float).tiny
        step = np.linalg.lstsq(normals / lengths[:, None], here.constraints[is_active] / lengths)[0]
        if not (point := problem.evaluate_nearest(here.x - step)).is_in_domain:
            return None
        here = problem.linearise(point)
    return here if meets_constraints(problem, here) else None
