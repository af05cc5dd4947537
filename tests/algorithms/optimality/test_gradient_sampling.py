"""The parts of the test of a black box, against the formulas in its module."""

import numpy as np
import pytest

import quasiopt as q
from quasiopt.algorithms.optimality.cuts import OBJECTIVE
from quasiopt.algorithms.optimality.cutting_planes import Finding
from quasiopt.algorithms.optimality.gradient_sampling import GradientSamplingTest
from tests.algorithms.optimality.common import EPSILON, affine, at_start, vector

UNITS = pytest.mark.parametrize("unit", [1e-6, 1e6])


def sampling(oracle, x, over=None, constraints=(), *, seen=(), noise=0.0, first=None):
    """A test at x. The run began at `first`, and has `seen` some points."""
    problem, center = at_start(oracle, x if first is None else first, over, constraints)
    for other in seen:
        problem.evaluate(np.array(other, float))
    center = problem.linearise(problem.evaluate(np.array(x, float)))
    rng = np.random.default_rng(0)
    return GradientSamplingTest(problem, center, np.ones(len(x)), 1e-6, noise, rng)


def parabola(unit=1.0, constant=1.0, length=1.0):
    """Its direction is the gradient times `length`."""
    return q.FunctionOracle(
        lambda x: unit * (constant + (x - 3) @ (x - 3)), lambda x: length * unit * 2 * (x - 3)
    )


def test_the_margin_is_a_millionth_of_what_varies_and_no_less_than_the_noise():
    def margin(constant, **options):
        return sampling(parabola(constant=constant), [3], seen=[[13]], **options).margin

    assert [margin(5), margin(1e4), margin(1e9)] == pytest.approx([5e-6, 1e-4, 1])
    assert margin(5, noise=1e-3) == pytest.approx(100 * 1e-3)
    differenced = q.FunctionOracle(parabola().fun)
    assert sampling(differenced, [3], noise=1e-3).margin == pytest.approx(2000 * 1e-3)


def test_a_small_spread_narrows_the_margin_and_large_terms_lengthen_the_reach():
    test = sampling(affine([2, -2], 1), [50, 50], seen=[[90, 0]])
    test._set_margin_and_reach(spread=1e-5)
    assert (test.margin, test.reach) == pytest.approx((1e-8, 200), abs=0)


@UNITS
@pytest.mark.parametrize(("length", "derivative"), [(1, 4), (0.1, 0.4), (1e3, 8)])
def test_an_overlong_direction_is_sized_by_the_change_in_value(unit, length, derivative):
    """From 3 to 5 the value rises by 4, so a slope above 4·4/2 is not believed."""
    test = sampling(parabola(unit, length=length), [3])
    test._measure_derivatives(test.problem.linearise(test.problem.evaluate(vector(5))))
    assert test.cuts.derivatives / unit == pytest.approx([derivative])


def test_a_sample_cuts_with_its_error_at_the_center():
    """A parabola's tangent at a distance of 2 misses the center by 4."""
    disc = q.FunctionOracle(lambda x: x @ x - 36, lambda x: 2 * x)
    test = sampling(parabola(constant=100), [4], constraints=[disc, affine([1], -9)], seen=[[99]])
    test.is_smooth = True
    test._add_cuts(test.center, np.array([True]), np.array([True, True]))
    test.add_sample(test.problem.evaluate(vector(6)))
    assert test.cuts.sources.tolist() == [OBJECTIVE, 0, 1, OBJECTIVE, 0]  # a line needs one cut
    assert test.cuts.A.ravel().tolist() == [2, 8, 1, 6, 12]
    rounding = test.center.rounding[0]
    expected = [-test.margin, 20, 5, 4 - test.margin, 20 + 4 + rounding]
    assert test.cuts.b == pytest.approx(expected, abs=rounding / 4, rel=0)


@UNITS
def test_earlier_subgradients_count_once_two_samples_have_had_true_lengths(unit):
    test = sampling(parabola(unit), [3], seen=[[9]])
    near, far = 2e-3, 4e-3  # their tangents miss the center by 4 and by 16 margins
    for x in (vector(3 + near), vector(3 + far)):
        answer = test.problem.oracle.query(x)
        test.problem.subgradients.append((x, answer.value, answer.direction))
    counts = []
    for _ in range(3):
        test.add_sample(test.problem.evaluate(vector(3.1)))
        counts.append(test.cuts.b.size)
    assert counts == [1, 3, 4]
    assert (test.cuts.A[2, 0] / unit, test.cuts.b[2] / test.margin) == pytest.approx((2 * near, 3))


def test_earlier_directions_of_a_false_length_are_not_used():
    test = sampling(parabola(length=9), [3], seen=[[9]])
    test.problem.subgradients.append((vector(3), 1.0, vector(0)))
    for _ in range(2):
        test.add_sample(test.problem.evaluate(vector(3.1)))
    assert test.cuts.b.size == 2


@UNITS
@pytest.mark.parametrize(
    ("length", "slope"), [(1, 5), (1.05, 5.25), (0.95, 4.75), (1.2, 5), (0.85, 5), (1e9, 5)]
)
def test_a_direction_gets_its_true_length_unless_it_is_within_a_tenth(unit, length, slope):
    oracle = q.FunctionOracle(
        lambda x: unit * (7 + 5 * abs(x[0] - 3)), lambda x: length * unit * 5 * np.sign(x - 3)
    )
    test = sampling(oracle, [3])
    sample = test._at_true_length(test.problem.evaluate(vector(5)))
    assert (*sample.x, *sample.gradient / unit) == pytest.approx((4.8, slope))


@pytest.mark.parametrize(("noise", "length"), [(0.1, 9), (0, -9)])
def test_a_length_is_not_measured_in_noise_or_against_the_rise(noise, length):
    test = sampling(parabola(length=length), [3], noise=noise)
    sample = test._at_true_length(test.problem.evaluate(vector(4)))
    assert sample.gradient == pytest.approx([length * 2 * 0.9])


@UNITS
def test_differences_across_a_kink_predict_no_values_so_the_sample_moves_out(unit):
    test = sampling(q.FunctionOracle(lambda x: unit * (1 + abs(x[0] - 3))), [3], noise=1e-9 * unit)
    test.cuts.derivatives = vector(unit)
    # It is tried up to 30 noises away, and so passes from about 3e-8 on.
    for distance, moves in [(1e-7, 0), (8e-9, 1), (1.2e-10, 3)]:
        sample = test._off_kinks(test.problem.evaluate(vector(3 + distance)))
        assert sample.x[0] - 3 == pytest.approx(distance * 8**moves, rel=1e-4, abs=0)
    assert test._off_kinks(test.problem.evaluate(vector(3 + 1e-12))) is None


def test_a_retreat_from_a_kink_ends_at_the_edge_of_the_domain():
    oracle = q.FunctionOracle(lambda x: 1 + abs(x[0]) if x[0] < 2e-9 else np.nan)
    test = sampling(oracle, [0], noise=1e-9)
    before = test.problem.calls
    assert test._off_kinks(test.problem.evaluate(vector(1e-9))) is None
    assert test.problem.calls - before <= 4


def test_a_smooth_function_is_sampled_where_it_is_asked():
    test = sampling(parabola(length=9), [3])
    test.is_smooth = True
    assert test._with_true_gradients(test.problem.evaluate(vector(4))).gradient == 18


def test_a_probe_that_finds_a_better_point_ends_the_test():
    test = sampling(affine([1], 1), [0])
    assert (test.run(), test.cuts.b.size) == (Finding.BETTER_POINT, 0)


def rough(amplitude, x):
    """Noise that repeats at each point."""
    return amplitude * np.random.default_rng(x.view(np.uint64)).uniform(-1, 1)


@pytest.mark.parametrize(
    ("first", "x", "amplitude", "has_run_away"),
    [(1e3, 1e10, 1e-5, True), (1e3, 1e8, 1e-5, False), (1e3, 1e10, 1e-10, False)],
)
def test_a_point_far_out_has_run_away_if_noise_blurs_its_fall(first, x, amplitude, has_run_away):
    oracle = q.FunctionOracle(lambda z: 1e3 / z[0] + rough(amplitude, z), np.zeros_like)
    assert sampling(oracle, [x], first=[first])._has_run_away() is has_run_away


def test_it_has_also_run_away_where_rounding_exceeds_the_side_of_an_active_row():
    oracle = q.FunctionOracle(lambda z: 1 / z[1], np.zeros_like)
    for x, has_run_away in [(1e13, False), (1e17, True)]:
        test = sampling(oracle, [x + 1, x], q.Halfspace([1, -1], 1), first=[2, 1])
        assert test._has_run_away() is has_run_away


def valley(amplitude, angle, kind):
    """The two sides of a kink, whose gradients cancel to within `angle`."""

    def pieces(x):
        return vector(1 + x[0] - x[1], 1 + x[1] - x[0]) + rough(amplitude, x)

    oracle = {
        "single": q.FunctionOracle(lambda x: pieces(x).max()),
        "at zero": q.FunctionOracle(lambda x: pieces(x).max() - 1),
        "with jac": q.FunctionOracle(lambda x: pieces(x).max(), lambda x: vector(1, -1)),
        "pieces": q.Maximum.of(pieces),
    }[kind]
    test = sampling(oracle, [0.5, 0.5], seen=[[9, 0]], noise=1e-13)
    test.cuts.add(np.array([[1, -1], [-1, 1 + angle]]), np.zeros(2), OBJECTIVE)
    test.cuts.weights, test.cuts.derivatives = np.full(2, 0.5), np.ones(2)
    return test


@pytest.mark.parametrize(
    ("amplitude", "angle", "kind", "may_hide"),
    [
        (1e-12, 1e-6, "single", True),
        (1e-12, 1e-2, "single", False),
        (EPSILON, 1e-12, "single", False),
        (1e-12, 1e-12, "at zero", False),
        (1e-12, 1e-12, "with jac", False),
        (1e-10, 1e-12, "pieces", True),
        (1e-10, 1e-6, "pieces", False),
    ],
)
def test_a_valley_can_hide_within_the_errors_of_noisy_differences(amplitude, angle, kind, may_hide):
    assert valley(amplitude, angle, kind)._may_hide_a_valley() is may_hide


def test_a_point_beside_which_a_valley_may_hide_is_undecided(monkeypatch):
    assert sampling(parabola(), [3]).run() is Finding.PASSED
    monkeypatch.setattr(GradientSamplingTest, "_may_hide_a_valley", lambda self: True)
    assert sampling(parabola(), [3]).run() is Finding.UNDECIDED
