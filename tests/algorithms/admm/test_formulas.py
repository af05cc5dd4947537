"""The ADMM's constants, measures and bounds, by hand on a program in two scalars.

Minimise 2·x + 3·x·y − y subject to 5·x·y + 3·x + 2·y − 1 = 0, with |x| ≤ 2 and |y| ≤ 4.
"""

import math

import numpy as np
import pytest
from attrs import astuple, evolve
from scipy.optimize import lsq_linear

import quasiopt as q
from quasiopt import guarantees
from quasiopt.algorithms.admm.block import BlockProblem
from quasiopt.algorithms.admm.diagnostics import stationarity
from quasiopt.algorithms.admm.subproblems import DenseSubproblem
from tests.common import stated, states
from tests.framework.subproblems.common import not_needed, rows


def program(over_x=q.Box(-2, 2)):  # noqa: B008
    row = {"M": [[[5]]], "C": [[3]], "D": [[2]], "e": [-1]}
    return q.BilinearProgram([2], [[3]], [-1], **row, over_x=over_x, over_y=q.Box(-4, 4))


PROGRAM, GAMMA1, GAMMA2, FLOOR = program(), 9, 25 * 16, -2 * 2 - 4 - 3 * 8
CONDITION, ALPHAS = q.DescentCondition.of(PROGRAM), (0.2, 0.3, 0.4, 1.5)
WEIGHTS = q.BlockExtrapolation.constant(*ALPHAS)
METHOD = q.ProximalADMM(PROGRAM, CONDITION.certified(2, WEIGHTS), WEIGHTS)
TAU, RHO, BETA = astuple(METHOD.penalties)
RUN = states(METHOD, 6, [1], [-2], [3], [0.5])


def moves(state):
    return (np.ravel(state.blocks) - np.ravel(state.previous))[:3] ** 2


def xi(tau, rho, beta, alphas):
    dual = 3 * tau**2 * (3 * rho + 1) / (2 * rho) * alphas[3] ** 2
    own = np.array([beta, beta, tau + rho]) * np.square(alphas[:3])
    return own + dual * np.array([GAMMA1, GAMMA1, 1])


def potential(state):
    (x,), (y,), (z,), (mu,) = state.blocks
    row, gap = z + 3 * x + 2 * y - 1, z - 5 * x * y
    lagrangian = 2 * x + 3 * x * y - y + TAU / 2 * row**2 + mu * gap + RHO / 2 * gap**2
    return lagrangian + xi(TAU, RHO, BETA, ALPHAS) @ moves(state)


def residual(state, rho=0.0):
    """The Lagrangian's partial derivatives in x, y and z, and the gap; no bound is active."""
    (x,), (y,), (z,), (mu,) = state.blocks
    nu, gap = TAU * (z + 3 * x + 2 * y - 1), z - 5 * x * y
    mu += rho * gap
    return np.abs([2 + 3 * y + 3 * nu - 5 * y * mu, 3 * x - 1 + 2 * nu - 5 * x * mu, nu + mu, gap])


def last_claim(kind):
    return stated(kind(PROGRAM), METHOD, RUN)[-1][-1]


def test_the_constants_and_the_potential():
    assert astuple(CONDITION) == pytest.approx((GAMMA1, GAMMA2, FLOOR))
    assert q.ADMMPotential.of(PROGRAM).value(RUN[3]) == pytest.approx(potential(RUN[3]))


@pytest.mark.parametrize(
    ("alphas", "block", "z"),
    [
        ((0, 0, 0, 0), 7 - 3 * 4 * 9 / 5, 3.5 - 3 * 4 / 5),
        ((0, 0, 0, 0.5), 7 - 200 - 4.5 * 4 * 9 / 5, 3 - 4.5 * 4 / 5),
        (ALPHAS, 0.75 * 7 - 200 - 4.5 * 4 * 9 / 5 - (2 * 9 + 5 * 400) / 2, 3 - 4.5 * 4 / 5),
    ],
)
def test_the_margins(alphas, block, z):
    found = CONDITION.margins(q.Penalties(2, 5, 7), q.BlockExtrapolation.constant(*alphas))
    assert found == pytest.approx([block, block, z] - xi(2, 5, 7, alphas))


@pytest.mark.parametrize("tau", [1e-4, 1e4])
def test_certified_penalties_are_within_a_tenth_of_the_least(tau):
    _, rho, beta = astuple(CONDITION.certified(tau))
    assert 1 < rho / (2 * tau) <= 1.1 + 1e-12
    assert 1 < beta / (3 * tau**2 * GAMMA1 / rho) <= 1.1


def test_each_bound_is_the_one_in_its_docstring():
    last, margins = RUN[5], CONDITION.margins(METHOD.penalties, WEIGHTS)
    room, gap = [potential(state) - FLOOR for state in RUN[2:4]], (last.z - 5 * last.x * last.y)[0]
    expected = {
        guarantees.MultiplierStep: (
            (last.mu - RUN[4].mu)[0] ** 2,
            3 * TAU**2 * moves(last) @ [GAMMA1, GAMMA1, 1],
        ),
        guarantees.PotentialDescent: (margins @ moves(last), potential(RUN[4]) - potential(last)),
        guarantees.BoundedIterates: (
            (RHO - TAU) * gap**2 + TAU * (last.q[0] - gap) ** 2,
            2 * room[0],
        ),
        guarantees.SquareSummableSteps: (
            np.sum([moves(s) for s in RUN[3:]]),
            room[0] / margins.min(),
        ),
        guarantees.PenaltyLimit: (abs(last.q[0]), abs(last.mu[0]) / TAU),
    }
    for kind, sides in expected.items():
        claim = last_claim(kind)
        assert (claim.left, claim.right, claim.informative) == pytest.approx((*sides, True)), kind


def test_rounding_is_judged_by_the_terms_of_the_lagrangian():
    last = RUN[5]
    size = 1e-3 * (1 + abs(last.value) + RHO * last.z[0] ** 2)
    expected = {
        guarantees.MultiplierStep: 1e-6 * size,
        guarantees.PotentialDescent: size + abs(potential(RUN[4])),
        guarantees.ExactResidual: 1e5 * size * (1 + BETA),
        guarantees.PenaltyLimit: 1e-3
        * (1 + RHO / TAU)
        * (1 + abs(last.z[0]) + abs(last.products[0])),
    }
    assert {kind: last_claim(kind).scale for kind in expected} == pytest.approx(expected)


def test_a_run_outside_a_theorem_is_told_so():
    unmet = {
        "the penalties stay fixed": (guarantees.MultiplierStep, evolve(RUN[1], round=1)),
        "q is not shifted": (guarantees.PenaltyLimit, evolve(RUN[1], shift=np.ones(1))),
        "ceilings": (guarantees.PotentialDescent, evolve(RUN[1], weights=(0.21, 0, 0, 0))),
    }
    for words, (kind, second) in unmet.items():
        with pytest.raises(q.HypothesisNotMet, match=words):
            stated(kind(PROGRAM), METHOD, [RUN[0], second])
    with pytest.raises(q.InputError, match="must be bounded"):
        q.DescentCondition.of(program(q.Box())).certified(1, WEIGHTS)


def test_the_bounds_on_the_residual():
    reach = max(abs(2 * state.mu - state.ahead.mu)[0] for state in RUN[1:])
    zeta = 1.5 * (BETA + 3 + 5 * reach + TAU * GAMMA1 + RHO * GAMMA2)
    path = sum(np.abs(np.ravel(s.blocks) - np.ravel(s.previous)).sum() for s in RUN[4:])
    distances = [np.linalg.norm(residual(state, RHO)) for state in RUN[4:]]
    step = last_claim(guarantees.SubgradientBound)
    assert (step.left, step.right, step.informative) == pytest.approx(
        (distances[1], zeta * path, True)
    )
    room = sum(potential(state) - FLOOR for state in RUN[2:4])
    bound = 8 * zeta**2 * (1 + 3 * TAU**2 * GAMMA1) * room
    rate, least = (
        last_claim(guarantees.ResidualRate),
        CONDITION.margins(METHOD.penalties, WEIGHTS).min(),
    )
    assert (rate.left, rate.right, rate.informative) == pytest.approx(
        (np.dot(distances, distances), bound / least, False)
    )


@pytest.mark.parametrize("over_x", [q.Box(-2, 2), q.Ball(0, 2)])
def test_stationarity_inside_and_on_a_bound(over_x):
    own = program(over_x).equations
    assert astuple(stationarity(own, RUN[2]))[:4] == pytest.approx(residual(RUN[2]), rel=1e-6)
    for side in (-2.0, 2.0):
        on_bound = [evolve(RUN[2], x=[side], mu=np.array([mu])) for mu in (-1e4, 1e4)]
        assert sorted(stationarity(own, state).x > 1e-3 for state in on_bound) == [False, True]


def test_a_blocks_lagrangian_and_the_accuracy():
    state, own = RUN[2], PROGRAM.equations
    hat, (y,), x = state.extrapolated(ALPHAS), state.y, 0.7
    row, gap = hat.z[0] + 3 * x + 2 * y - 1, hat.z[0] - 5 * x * y
    value = 2 * x + 3 * x * y - y + TAU / 2 * row**2 + hat.mu[0] * gap + RHO / 2 * gap**2
    block = BlockProblem(own, 0, state, hat, state.y)
    assert block.query(np.array([x])).value == pytest.approx(value + BETA / 2 * (x - hat.x[0]) ** 2)
    old, new = (s.value + TAU / 2 * s.q[0] ** 2 for s in RUN[1:3])
    expected = max(abs(new - old) / (abs(old) + 1), (state.z - 5 * state.x * state.y)[0] ** 2)
    assert (RUN[0].accuracy, state.accuracy) == (math.inf, pytest.approx(expected))
    assert [q.AccuracyBelow(expected * f).check(state) is None for f in (0.9, 1.1)] == [True, False]


def test_the_condition_bound_is_the_ratio_of_the_extreme_curvatures():
    wide = q.BilinearProgram([0, 0], None, [0], M=[[[3], [4]]], C=[[0, 2]], D=[[1]])
    method = q.ProximalADMM(wide, q.Penalties(2, 5, 7))
    bounds = method.condition_bounds(next(method.iterate([1, 1], [2])))
    assert bounds == pytest.approx(((2 * 4 + 5 * 100 + 7) / 7, 1))


def test_the_schedules():
    first, adaptive = q.Penalties(2, 5, 7), q.AdaptivePenalty(3)
    assert q.GeometricPenalty(3).penalties(first, evolve(RUN[1], round=1)) == q.Penalties(
        18, 45, 63
    )
    ends = [evolve(RUN[1], penalties=first * 4, violation=v) for v in (10, 4.9, 2.5)]
    assert [adaptive.penalties(first, state).tau for state in ends] == [8, 8, 24]


@pytest.mark.parametrize(("size", "is_diagonal"), [(200, False), (5, False), (5, True)])
def test_each_route_of_a_subproblem_is_a_bounded_least_squares(size, is_diagonal, monkeypatch):
    rng = np.random.default_rng(0)
    J, C = rng.normal(size=(2, 3, size)) * (np.eye(3, size) if is_diagonal else 1)
    cost, box = 30 * rng.normal(size=size), rows(np.zeros((0, size)), 0, 0, -1, 2)
    if size > 5 or is_diagonal:
        monkeypatch.setattr("quasiopt.algorithms.admm.subproblems.QuadraticProgram", not_needed)
    found = DenseSubproblem(box, C, np.zeros(0, int), size).solve(2.0, 5.0, 7.0, J, cost)
    A = np.vstack([7**0.5 * np.eye(size), 2**0.5 * C, 5**0.5 * J])
    expected = lsq_linear(A, np.pad(-cost / 7**0.5, (0, 6)), (-1, 2), "bvls").x
    assert found == pytest.approx(expected, abs=1e-8)
