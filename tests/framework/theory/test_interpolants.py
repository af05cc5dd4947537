"""Each interpolant gives back the data of a true member, and stays a member for other data."""

import numpy as np
import pytest

import quasiopt as q
from quasiopt.framework.theory.classes.interpolants import (
    CappedDistance,
    ConvexHull,
    Envelope,
    LargestPiece,
    QuadraticFunction,
    WithNoise,
)

POINTS = np.array([[0.0, 0, 0], [3, 0, 1], [-1, 2, 0.5]])


def test_pieces_pass_through_their_data_and_are_flattened_to_their_constant():
    """The data are those of max(0, 4·x − 2) at 0 and at 3."""
    data = np.array([[0.0], [3]]), np.array([[0.0], [4]]), np.array([0.0, 10])
    exact, flattened = LargestPiece.through(*data, None), LargestPiece.through(*data, 2.0)
    assert [one.value_at(np.array([3.0])) for one in (exact, flattened)] == [10, 5]
    assert exact.query(np.array([0.5 + 1e-9])).direction == 0  # a tie goes to the nearest point
    assert exact.query(np.array([0.5 + 1e-5])).direction == 4
    assert [exact.prox(np.array([x]), 0.25)[0] for x in (0.2, 1, 3)] == pytest.approx([0.2, 0.5, 2])


@pytest.mark.parametrize(("mu", "least"), [(0.0, 0.0), (-1.0, -9.0)])
def test_a_convex_envelope_keeps_its_minimiser_whatever_the_values(mu, least):
    member = Envelope.through(np.array([[0.0], [5]]), np.zeros((2, 1)), np.array([0, -9.0]), mu, 2)
    assert member.value_at(np.array([5.0])) == pytest.approx(least)


@pytest.mark.parametrize("size", [1e-6, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_quadratic_has_the_gradients_of_a_member_with_extreme_curvatures(size, seed):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    x, slope = size * POINTS, size * np.ones(3)
    g = x @ (axes * [2, 2, 7]) @ axes.T + slope
    member = QuadraticFunction.through(x, g, 2, 7)
    assert np.array([member.query(point).direction for point in x]) / size == pytest.approx(
        g / size
    )


def test_a_capped_distance_answers_with_a_given_direction_only_where_it_is_valid():
    member = CappedDistance.through(
        np.array([[3.0, 4]]), np.array([[7.0, 0]]), np.array([2.0]), 0.5
    )
    assert 2 - 1e-6 < member.level < 2
    points = [[1.6, 9], [1.4, 0], [-0.3, 0], [0, 9], [1.2, 1.6]]
    directions = [member.query(np.array(x)).direction for x in points]
    assert np.array(directions) == pytest.approx(np.array([[1, 0]] * 3 + [[0, 1], [0.6, 0.8]]))


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize(("tilt", "chosen"), [(1e-5, 2), (1e-3, 1)])
def test_where_a_cost_ties_on_a_hull_the_vertex_whose_normal_opposes_it_wins(size, tilt, chosen):
    points = size * np.array([[0.0, 0], [1, 1], [1, 0]])
    hull = ConvexHull(points, size * np.array([[0.0, 0], [1, 1], [1, 0]]))
    assert hull.minimize_linear(size * np.array([-1, -tilt])).tolist() == points[chosen].tolist()


@pytest.mark.parametrize(("noise", "length"), [(1, 1), (9, 0.5 + 0.25 * 6)])
def test_noise_is_cut_to_its_bound(noise, length):
    square = q.FunctionOracle(lambda x: x @ x, lambda x: 2 * x)
    member = WithNoise(square, np.zeros((1, 1)), np.full((1, 1), float(noise)), 0.5, 0.25)
    assert member.query(np.array([3.0])).noise == pytest.approx([length])
