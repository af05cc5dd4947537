"""The gap of a game, against its closed form."""

import itertools
import math

import numpy as np
import pytest

import quasiopt as q
from quasiopt.algorithms.drivers.minimize import MinimizeSettings, find_minimum
from quasiopt.algorithms.optimality.saddle import Measured, SaddleTest
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet


def saddle_test(oracle, over_x, over_y, start):
    def minimise(section, region, x, noise):
        settings = MinimizeSettings(noise=noise, trusts_start=True)
        return find_minimum(section, region, x, Deadline(None), settings)

    sets = FeasibleSet(over_x, start[0].size), FeasibleSet(over_y, start[1].size)
    return SaddleTest(oracle, sets, start, 1e-6, minimise, np.random.default_rng(0))


def pair(x, y):
    return np.atleast_1d(np.array(x, float)), np.atleast_1d(np.array(y, float))


@pytest.mark.parametrize("constant", [0, 1e5])
def test_a_matrix_game(constant):
    A = np.array([[2.0, -1], [-1, 1]]) + constant
    oracle = q.FunctionSaddleOracle(lambda x, y: x @ A @ y, lambda x, y: A @ y, lambda x, y: x @ A)
    test = saddle_test(oracle, q.Simplex(), q.Simplex(), pair([1, 0], [1, 0]))
    off = test.measure(pair([0.401, 0.599], [0.4, 0.6]))
    assert (off.value, off.gap) == pytest.approx((constant + 0.2, 0.003), abs=1e-7)
    assert test.claim(off, variation=3) is None
    assert test.claim(test.measure(pair([0.4, 0.6], [0.4, 0.6])), 3).reason is q.Reason.GAP_CLOSED


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_lagrangian_has_a_reply_only_where_its_constraint_nearly_holds(unit):
    oracle = q.FunctionSaddleOracle(
        lambda x, y: unit * (x[0] ** 2 + y[0] * (1 - x[0])),
        lambda x, y: unit * (2 * x - y),
        lambda x, y: unit * (1 - x),
    )
    test = saddle_test(oracle, q.Box(), q.Box(0), pair(0, 0))
    assert test.claim(test.measure(pair(1 - 1e-10, 2)), unit) is not None
    broken = test.measure(pair(1 - 1e-4, 2))
    assert not broken.is_verified
    assert "best reply failed" in test.failure(broken).message


@pytest.mark.parametrize(("violation", "is_verified"), [(1e-10, True), (1e-4, False)])
def test_a_large_constant_hides_no_broken_constraint(violation, is_verified):
    oracle = q.FunctionSaddleOracle(
        lambda x, y: 1e12 + x[0] ** 2 + y[0] * (1 - x[0]),
        lambda x, y: 2 * x - y,
        lambda x, y: 1 - x,
    )
    test = saddle_test(oracle, q.Box(), q.Box(0), pair(0, 0))
    assert test.measure(pair(1 - violation, 2)).is_verified == is_verified


def test_nor_do_the_large_terms_of_another_constraint():
    def rows(x):
        return np.array([1e6, 1]) * (1 - x)

    oracle = q.FunctionSaddleOracle(lambda x, y: x @ x + y @ rows(x), None, lambda x, y: rows(x))
    test = saddle_test(oracle, q.Box(), q.Box(0), pair([0, 0], [0, 0]))
    assert not test.measure(pair([1 - 1e-10, 1 - 1e-4], [2e-6, 2])).is_verified


def test_a_section_that_overflows_far_out_does_not_fall():
    oracle = q.FunctionSaddleOracle(lambda x, y: math.exp(x[0]) - y @ y)
    assert not saddle_test(oracle, q.Box(), q.Box(), pair(0, 0))._decreases(
        0, pair(0, 0), np.full(1, 1e6)
    )


def test_a_gap_counts_beside_the_value_or_rounding_and_only_if_verified():
    oracle = q.FunctionSaddleOracle(
        lambda x, y: x @ x - y @ y, lambda x, y: 2 * x, lambda x, y: -2 * y
    )
    test, point = saddle_test(oracle, q.Box(), q.Box(), pair(1, 1)), pair(1e-20, 0)
    assert test.claim(Measured(point, 10, 9e-6, True), 10)
    assert test.claim(Measured(point, 10, 0.5, True, rounding=0.6), 10)
    assert not test.claim(Measured(point, 10, 2e-5, True), 10)
    assert not test.claim(Measured(point, 10, 0, False), 10)
    # Where the value is 0, a point passes if rounding it would widen its gap.
    assert test.claim(Measured(point, 1e-40, 1e-40, True), 1)
    assert not test.claim(test.measure(pair(1e-6, 0)), 1)


def product(factor=3.0, curvature=0.0):
    """F = 50 + factor·x·y + curvature·x²."""
    return q.FunctionSaddleOracle(
        lambda x, y: 50 + factor * x @ y + curvature * x @ x,
        lambda x, y: factor * y + 2 * curvature * x,
        lambda x, y: factor * x,
    )


@pytest.mark.parametrize(("y", "size"), [(-7, 7), (0, 1e-6 * 20), (2e-5, 4e-5)])
def test_the_coupling_is_the_size_of_the_bilinear_terms_without_the_constant(y, size):
    """The other block counts with its size, plus a millionth of its way from the start."""
    test = saddle_test(product(), q.Box(), q.Box(), pair(0, 20))
    assert 0.5 <= test._coupling(0, pair(1, y), np.array([6.0])) / (3 * size * 5) <= 1.01


@pytest.mark.parametrize(("curvature", "is_linear"), [(0, True), (1e-9, False)])
def test_only_a_linear_section_inherits_the_other_blocks_rounding(curvature, is_linear):
    test = saddle_test(product(curvature=curvature), q.Box(), q.Box(), pair(0, 7))
    noise = test._noise_if_linear(0, pair(1.1, 7), np.array([6.1])) / 2.0**-52
    assert 0.5 * 105 <= noise <= 105 if is_linear else noise == 0


def test_the_rounding_of_a_gap_adds_the_value_and_both_sections(monkeypatch):
    test = saddle_test(product(), q.Box(-1, 1), q.Box(-1, 1), pair(1, 1))
    monkeypatch.setattr(test, "_noise_if_linear", lambda block, *_: 2.0**-52 * [7, 11][block])
    assert test.measure(pair(0, 0)).rounding / 2.0**-52 == pytest.approx(100 * (50 + 7 + 11))


@pytest.mark.parametrize(("miss", "is_blur"), [(1e-13, True), (1e-11, False)])
def test_at_a_value_of_zero_a_trillionth_of_the_way_is_unresolved(miss, is_blur):
    """The start lies 1000 from the saddle point at (−1000, −1000)."""
    oracle = q.FunctionSaddleOracle(
        lambda x, y: 1e22 * ((x + 1e3) @ (x + 1e3) - (y + 1e3) @ (y + 1e3)),
        lambda x, y: 2e22 * (x + 1e3),
        lambda x, y: -2e22 * (y + 1e3),
    )
    test = saddle_test(oracle, q.Box(), q.Box(), pair(-2e3, 0))
    found = test.measure(pair(-1e3 + 1e3 * miss, -1e3))
    assert (test.claim(found, variation=1e28) is not None) is is_blur


def test_a_reply_that_is_found_on_an_unbounded_set_is_not_confined():
    oracle = q.FunctionSaddleOracle(
        lambda x, y: (x - 90) @ (x - 90) - y @ y, lambda x, y: 2 * (x - 90), lambda x, y: -2 * y
    )
    found = saddle_test(oracle, q.Box(), q.Box(), pair(0, 0)).measure(pair(0, 0))
    assert (found.gap, found.is_verified) == (pytest.approx(8100), True)


def test_what_a_coarser_reply_leaves_undecided_is_added_to_the_gap():
    calls = itertools.count()

    def failing_at_first(section, region, x, noise):
        status = q.Status.CONVERGED if next(calls) % 2 else q.Status.STALLED
        return q.Result(x=x, fun=section.value_at(x), status=status, message="", nit=0)

    oracle = q.BilinearSaddleOracle(np.array([[2.0, -1], [-1, 1]]))
    saddle = pair([0.4, 0.6], [0.4, 0.6])
    sets = FeasibleSet(q.Simplex(), 2), FeasibleSet(q.Simplex(), 2)
    test = SaddleTest(oracle, sets, saddle, 1e-6, failing_at_first, np.random.default_rng(0))
    found = test.measure(saddle, variation=3)
    assert found.is_verified
    assert found.gap == pytest.approx(2 * 0.25 * 1e-6 * 0.2)  # a quarter for each player
