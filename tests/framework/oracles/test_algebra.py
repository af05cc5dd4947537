"""Combined and perturbed oracles, against their definitions."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

import quasiopt as q
from quasiopt.framework.oracles.differences import Differences, noise_along
from quasiopt.framework.oracles.flat import flat_oracle
from quasiopt.framework.sets.flat import flat_set

POINTS = st.lists(st.floats(-3, 3), min_size=2, max_size=2).map(np.array)
SQUARE = q.FunctionOracle(lambda x: x @ x + 1, lambda x: 2 * x)
LINE = q.FunctionOracle(lambda x: x[0] + 4, lambda x: np.array([1.0, 0]))


def agrees(answer, value, direction):
    return [answer.value, *answer.direction] == pytest.approx([value, *direction], abs=1e-9)


@given(POINTS)
def test_the_rules_of_calculus(x):
    top, bottom, axis = x @ x + 1, x[0] + 4, np.array([1, 0])
    assert agrees(
        q.Ratio(SQUARE, LINE).query(x), top / bottom, (2 * x * bottom - top * axis) / bottom**2
    )
    assert agrees(
        q.Maximum(SQUARE, LINE).query(x), *((top, 2 * x) if top >= bottom else (bottom, axis))
    )
    assert agrees(q.MonotoneTransform(SQUARE, math.log).query(x), math.log(top), 2 * x)
    assert agrees(q.Negation(SQUARE).query(x), -top, -2 * x)
    A, b = np.array([[1.0, 2], [0, 3]]), np.array([5.0, -1])
    inner = A @ x + b
    assert agrees(q.AffineComposition(SQUARE, A, b).query(x), inner @ inner + 1, 2 * A.T @ inner)


def test_outside_a_ratios_domain_the_direction_leads_back():
    ratio, x = q.Ratio(SQUARE, LINE), np.array([-5.0, 0])
    for oracle in (ratio, q.Negation(ratio), q.Negation(q.AffineComposition(ratio, np.eye(2)))):
        assert agrees(oracle.query(x), math.inf, [-1, 0])
    wall = q.FunctionOracle(lambda x: math.inf)
    assert agrees(q.Ratio(wall, LINE).query(np.zeros(2)), math.inf, [0, 0])


def test_noises_add_up_and_turn_with_a_negation():
    once = q.NoisyOracle(SQUARE, 0.1, q.OpposingNoise())
    twice, x = q.NoisyOracle(once, 0.2, q.OpposingNoise()), np.array([3.0, 4])
    assert twice.noise_bound == pytest.approx(0.3)
    assert twice.query(x).noise == pytest.approx([-0.18, -0.24])
    assert q.Negation(twice).query(x).noise == pytest.approx([0.18, 0.24])
    assert np.linalg.norm(q.NoisyOracle(SQUARE, 0.3).query(x).noise) == pytest.approx(0.3)
    assert q.InexactOracle(q.InexactOracle(SQUARE, 0.1), 0.2).epsilon == pytest.approx(0.3)


@given(st.integers(0, 999))
def test_an_inexact_direction_differs_but_separates_the_points_that_are_better_by_epsilon(seed):
    x = np.array([3.0, 4])
    g = q.InexactOracle(SQUARE, 2.0, reach=3, seed=seed).query(x).direction
    assert not np.array_equal(g, 2 * x)
    assert math.sqrt(25 - 2) * np.linalg.norm(g) <= g @ x  # the disc's support, along g


def test_a_perturbed_game_declares_and_makes_its_errors():
    exact = q.FunctionSaddleOracle(
        lambda x, y: x @ x - y @ y, lambda x, y: 2 * x, lambda x, y: -2 * y
    )
    game = q.PerturbedSaddleOracle(q.PerturbedSaddleOracle(exact, 0.1, 0.0), 0.2, 0.3)
    assert (game.epsilon, game.noise_bound) == pytest.approx((0.3, 0.3))
    in_x, in_y = q.PerturbedSaddleOracle(exact, 1.0, 0.3).query(np.ones(2), np.ones(2))
    assert [np.linalg.norm(one.noise) for one in (in_x, in_y)] == pytest.approx([0.3, 0.3])
    assert in_x.direction.sum() > 0 > in_y.direction.sum()
    assert in_x.direction[0] != in_x.direction[1]


@pytest.mark.parametrize("constant", [0, 1e6])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("place", [0.0, 0.4, 1.0])
def test_differences_inside_a_box_and_on_its_faces(constant, scale, place):
    def fun(x):
        assert (abs(x / scale - 0.5) <= 0.5).all()
        return constant + np.exp(x[:1] / scale) * (1 + x[1] / scale)

    x = np.full(2, place * scale)
    found = scale * Differences(np.zeros(2), np.full(2, scale)).jacobian(fun, x, fun(x))
    exact = np.array([[math.exp(place) * (1 + place), math.exp(place)]])
    assert found == pytest.approx(exact, abs=1e-2 if constant else 1e-6)


def test_noise_is_told_from_curvature_and_from_a_kink():
    rng = np.random.default_rng(0)

    def fun(x):
        return np.array([x @ x, abs(x[0] - 1.0001), 1e-3 * rng.normal()])

    smooth, kinked, noisy = noise_along(fun, np.ones(2), np.ones(2))
    assert max(smooth, kinked) < 1e-8
    assert 2e-4 < noisy < 1e-2


def test_flat_views_of_a_matrix_variable():
    weights = np.array([[1.0, 2], [3, 4]])
    flat = flat_oracle(q.FunctionOracle(lambda X: (weights * X).sum(), lambda X: weights), (2, 2))
    assert agrees(flat.query(np.array([0.0, 1, 0, 0])), 2, [1, 2, 3, 4])
    assert flat_set(q.Box(0, weights), (2, 2)).project(np.full(4, 2.5)).tolist() == [1, 2, 2.5, 2.5]
