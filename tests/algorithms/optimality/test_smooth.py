"""The test of a large smooth function, on quadratics whose gains are known."""

import math

import numpy as np
import pytest

import quasiopt as q
from quasiopt.algorithms.optimality.smooth import SmoothTest, _Sample
from tests.algorithms.optimality.common import EPSILON, vector
from tests.framework.subproblems.common import spy

N = 600
FREE = q.Box()


def smooth_test(both, start, region=FREE):
    oracle = q.FunctionOracle(both, True)
    return SmoothTest(oracle, region, isinstance(region, q.Box), np.array(start, float), 1e-11, 0)


def quadratic(curvatures, center, constant=1.0, calls=None):
    def both(x):
        if calls is not None:
            calls.append(x)
        return constant + np.sum(curvatures * (x - center) ** 2) / 2, curvatures * (x - center)

    return both


def judged(both, x):
    test = smooth_test(both, np.ones(N))
    return test.claim(x), test


def test_the_allowed_gain_is_a_share_of_what_varies():
    test = smooth_test(lambda x: (1e3, x), [0])
    found = [test.allowed_gain(value) - 100 * EPSILON * value for value in (10, 990, 999.9)]
    assert np.divide(found, 1e-11) == pytest.approx([10, 10, 0.9999])


@pytest.mark.parametrize("size", [1e-4, 1e4])
@pytest.mark.parametrize("region", [FREE, q.Ball(0, 1e6)])
@pytest.mark.parametrize(("excess", "passes"), [(0.9e-11, True), (1.1e-11, False)])
def test_a_point_passes_just_if_a_newton_step_gains_too_little(size, region, excess, passes):
    center = size * vector(3, 4)
    test = smooth_test(quadratic(2 / size**2, center), [0, 0], region)
    claim = test.claim(center + size * math.sqrt(excess) * vector(0.6, -0.8))
    assert (claim is not None, test.is_rough) == (passes, False)


@pytest.mark.parametrize(
    ("size", "miss", "passes"),
    [(1e-4, 0.9e-10, True), (1e-4, 1.1e-10, False), (1e4, 7e-14, True), (1e4, 0.9e-10, False)],
)
def test_a_value_of_zero_is_reached_within_a_share_of_the_way_and_under_a_cap(size, miss, passes):
    test = smooth_test(quadratic(3.0, 5 * size, constant=0.0), [4 * size])
    assert (test.claim(vector(size * (5 + miss))) is not None) is passes


@pytest.mark.parametrize(("roundings", "passes"), [(80, True), (200, False)])
def test_a_move_within_the_rounding_of_the_point_gains_nothing(roundings, passes):
    test = smooth_test(quadratic(3.0, 1024.0, constant=0.0), [1024.0])
    assert (test.claim(vector(1024 * (1 + roundings * EPSILON))) is not None) is passes


def test_a_corner_passes_if_the_gradient_presses_on_its_bounds():
    test = smooth_test(quadratic(1.0, vector(-1e9, 1e9, 0.5)), [1, 0, 0], q.Box(0, 1))
    here = test._sample(vector(0, 1, 0.75))
    point, is_end = test._step(here, 1.0, 0.1)
    assert (point, is_end) == (pytest.approx([0, 1, 0.65]), False)
    assert test.claim(vector(0, 1, 0.5)).guarantee == "stationary"


@pytest.mark.parametrize("radius", [1e-3, 1e3])
@pytest.mark.parametrize(("angle", "is_end"), [(0.1, False), (1e-5, True)])
def test_a_step_on_a_sphere_gets_its_length_unless_the_path_ends_first(radius, angle, is_end):
    test = smooth_test(lambda x: (-x[0], vector(-1, 0)), [0, 0], q.Ball(0, radius))
    x = radius * vector(math.cos(angle), math.sin(angle))
    point, has_ended = test._step(test._sample(x), 1.0, 1e-3 * radius)
    moved = np.linalg.norm(point - x) / radius
    assert has_ended is is_end
    assert moved == (pytest.approx(angle, rel=1e-3) if is_end else pytest.approx(1e-3, rel=0.02))


def test_a_probe_is_shortened_until_the_function_is_quadratic():
    def narrow(x):
        root = math.hypot(1, 1e5 * (x[0] - 1))
        return root, 1e10 * (x - 1) / root

    assert smooth_test(narrow, [2]).claim(vector(1 + 1e-12)) is not None


def test_a_slope_without_curvature_is_refused_and_is_no_kink():
    test = smooth_test(lambda x: (9 + x[0], vector(1)), [2])
    assert (test.claim(vector(1)), test.is_rough) == (None, False)


def test_a_point_outside_the_domain_is_rough():
    test = smooth_test(lambda x: (math.inf, 0 * x), [1])
    assert (test.claim(vector(1)), test.is_rough) == (None, True)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (1, np.inf), (-np.inf, 1)])
def test_the_scales_even_out_a_diagonal_hessian_also_on_its_bounds(bounds):
    curvatures, x = 10 ** np.linspace(-8, 8, 50), np.ones(50)
    test = smooth_test(quadratic(curvatures, x), x, q.Box(*bounds))
    evened = curvatures * test.scales(x, 0 * x) ** 2
    assert evened.max() < 10 * evened.min()


def test_even_scales_take_the_products_asked_for_each_a_probe_long():
    calls, x = [], np.full(400, 5.0)
    test = smooth_test(quadratic(3.0, x, calls=calls), x)
    test.scales(x, 0 * x, products=4)
    lengths = np.linalg.norm(np.array(calls[1:]) - x, axis=1) / np.linalg.norm(x)
    assert lengths == pytest.approx([0.76e-4] * 4, rel=0.15)  # signs have sizes from ½ to 1


def test_a_straight_function_has_no_scales():
    test = smooth_test(lambda x: (x.sum(), np.ones(3)), np.ones(3))
    assert test.scales(np.ones(3), np.ones(3)).tolist() == [1, 1, 1]


@pytest.mark.parametrize(("curvature", "is_better"), [(-1.0, True), (0.0, False)])
def test_negative_curvature_is_sought_among_the_free_variables(curvature, is_better):
    center = vector(-5, 1, 1)
    both = quadratic(vector(1, 2, curvature), center)
    test = smooth_test(both, [9, 9, 1], q.Box(0, 9))
    assert (test.claim(vector(0, 1, 1)) is None, test.better is not None) == (is_better,) * 2


@pytest.mark.parametrize(
    ("size", "slope", "value", "has_run_away"),
    [(1e10, 1, 9.0, True), (1e8, 100, 9.0, False), (1e10, 0.01, 9.0, False), (1e10, 1, 0.0, False)],
)
def test_a_point_far_out_has_run_away_if_rounding_blurs_its_fall(size, slope, value, has_run_away):
    """The start is at 1000 with the value 10, and 16 roundings of 1e10 are 3.6e-5."""
    test = smooth_test(lambda x: (10.0, x), [1e3])
    assert test._has_run_away(_Sample(vector(size), value, vector(slope))) is has_run_away


def test_far_out_on_a_row_whose_side_is_lost_there_is_no_success():
    test = smooth_test(quadratic(1.0, np.full(2, 1e17)), [0, 0], q.Halfspace([1, -1], 1))
    assert test.claim(np.full(2, 1e17)).reason is q.Reason.DIVERGED


def test_a_gradient_whose_square_underflows_does_not_crash_a_run():
    row = np.eye(1, 500)[0] - np.eye(1, 500, 1)[0]
    for over in (None, q.Halfspace(row, 0)):
        result = q.minimize(
            lambda x: (1 / (1 + x @ x), -2 * x / (1 + x @ x) ** 2),
            np.full(500, 1e18),
            True,
            over,
            max_iter=300,
        )
        assert not result.success


def test_the_test_refuses_what_is_not_stationary():
    flat = np.append(np.ones(N - 1), 1e-14)
    far = np.append(np.zeros(N - 1), 1e6)
    assert judged(lambda x: (1 + x @ x, 2 * x), np.full(N, 1e-9))[0]
    assert not judged(lambda x: (1 + x @ x, 2 * x), np.full(N, 1e-6))[0]
    assert not judged(
        lambda x: (1 + flat @ (x - far) ** 2, 2 * flat * (x - far)), np.full(N, 1e-8)
    )[0]
    assert not judged(lambda x: (1 + 1e-9 * x.sum(), np.full(N, 1e-9)), np.zeros(N))[0]


def test_a_kink_and_a_wrong_gradient_are_seen():
    kink = judged(
        lambda x: (1 + abs(x).sum() - 1.1 * x[0], np.sign(x) - 1.1 * np.eye(1, N)[0]),
        np.full(N, 1e-13),
    )
    wrong = judged(lambda x: (1 + (x - 1) @ (x - 1), 2 * x), np.full(N, 1e-9))
    assert [(claim, test.is_rough) for claim, test in (kink, wrong)] == [(None, True)] * 2


def test_a_kink_ends_the_probing_once_a_shorter_probe_is_straight():
    calls = []

    def kinked(x):
        calls.append(x)
        return 1 + abs(x[0] - 1), np.sign(x - 1)

    test = smooth_test(kinked, [2])
    assert (test.claim(vector(1 + 1e-5)), test.is_rough, len(calls)) == (None, True, 4)


def test_a_step_on_a_box_takes_one_projection_however_hard_a_bound_is_pressed(monkeypatch):
    test = smooth_test(quadratic(1.0, vector(-1e9, 1e9, 0.5)), [1, 0, 0], q.Box(0, 1))
    projections = spy(monkeypatch, test, "_project")
    test._step(test._sample(vector(0, 1, 0.75)), 1.0, 0.1)
    assert len(projections) == 1


def test_rounding_off_a_sphere_is_no_gain_although_the_gradient_is_steep():
    """The value 0 allows no gain of its own, and the point is inside by a few roundings."""
    slope, x = vector(-3e3, -4e3), vector(600, 800) * (1 - 4 * EPSILON)
    test = smooth_test(lambda z: (slope @ z + 5e6, slope), [0, 0], q.Ball(0, 1e3))
    assert test.claim(x) is not None


@pytest.mark.parametrize("unit", [1e-160, 1e-200])
def test_nor_does_it_make_every_point_stationary(unit):
    test = smooth_test(quadratic(unit, 1.0, constant=unit), [5, 5])
    assert [test.claim(vector(x, 1)) is not None for x in (2, 1)] == [False, True]


def test_a_far_start_does_not_make_a_small_value_count_as_zero():
    """At x = 1e-6 a Newton step gains all of f, which is 5e-7·N."""
    both = quadratic(np.full(N, 1e6), 0.0, constant=0.0)
    assert smooth_test(both, np.full(N, 1e6)).claim(np.full(N, 1e-6)) is None
