"""Bounds on ratios whose least values are known."""

import math

import numpy as np
import pytest

import quasiopt as q
from quasiopt.algorithms.optimality.cutting_planes import Finding
from quasiopt.algorithms.optimality.declared_convexity import look_convex
from quasiopt.algorithms.optimality.nonlinear import NonlinearTest
from quasiopt.algorithms.optimality.ratio_bound import RatioBoundTest
from quasiopt.problems.nonlinear.evaluations import EvaluationLog
from quasiopt.problems.nonlinear.fractions import Aggregate
from tests.algorithms.optimality.common import EPSILON, affine, at_start, vector, verdict

LINEAR_RATIO = q.MaxOfRatios([[1.0]], [3], [[0.5]], [4])  # 3/4 at 0, and rising


def ratio_test(oracle, x, over, constraints=()):
    problem, center = at_start(oracle, x, over, constraints)
    test = RatioBoundTest(problem, center, problem.ratios)
    test.take_first_samples(np.random.default_rng(0))
    return test, problem


def evidence(problem, x, multiplier, side):
    """A solver's last point, with a multiplier on x ≥ side."""
    x = vector(x)
    return Aggregate(
        x, problem.objective.tangents(x), vector(-multiplier), multiplier * (x[0] - side)
    )


@pytest.mark.parametrize(
    ("center", "last", "multiplier", "is_accepted"),
    [
        (2, 2.5, 0.5, True),
        (2, 2.5, 0.6, False),  # the slopes do not cancel
        (2.001, 2.5, 0.5, False),  # they do, but the point is not the best
        (2, 13, 0.5, False),  # the denominator is more than twice as large there
    ],
)
def test_a_solvers_multipliers_close_the_gap_only_if_they_are_right(
    center, last, multiplier, is_accepted
):
    """On x ≥ 2 the ratio is least at 2, where it is 1. Then N − 1·D has the slope 1/2."""
    problem, point = at_start(LINEAR_RATIO, [center], q.Polyhedron([[-1], [1]], [-2, 20]))
    test = NonlinearTest(problem, point, 0.0, np.random.default_rng(0))
    claim = test.claim_by_multipliers(evidence(problem, last, multiplier, side=2))
    assert (claim is not None) is is_accepted
    assert 1 - test.bound() == (pytest.approx(1e-10, 1e-4, 0) if is_accepted else math.inf)


def test_multipliers_prove_nothing_for_an_infeasible_point():
    problem, point = at_start(LINEAR_RATIO, [1.9], q.Box(1.9, 9), [affine([-1], 2)])
    test = NonlinearTest(problem, point, 0.0, np.random.default_rng(0))
    assert test.claim_by_multipliers(evidence(problem, 1.9, 0, side=0)) is None


def declared(fun, jac):
    return q.Ratio(q.FunctionOracle(fun, jac), affine([0], 1))


def test_a_declared_convexity_is_tried_all_over_the_set_and_a_stock_one_is_not():
    square = declared(lambda x: 1 + (x[0] + 101) ** 2, lambda x: 2 * (x + 101))
    test, _ = ratio_test(square, [-101], q.Box(-104, -100))
    places = np.array([sample.x[0] for sample in test._samples])
    assert (places.size, places.min() < -103, places.max() > -101) == (18, True, True)
    assert np.abs(places[-3:] + 101).max() < 0.02
    assert ratio_test(LINEAR_RATIO, [0], q.Box(0, 1))[1].calls == 1


def test_without_bounds_it_is_tried_ten_scales_away():
    test, _ = ratio_test(declared(lambda x: 50 + x[0], np.ones_like), [0], None)
    assert 250 < max(abs(sample.x[0]) for sample in test._samples) <= 500


def test_a_numerator_that_is_not_convex_gives_no_bound_and_is_not_tried_again():
    wavy = declared(lambda x: 2 - math.cos(x[0]), np.sin)
    claim, test, problem = verdict(wavy, [0], q.Box(-5, 5))
    calls = problem.calls
    test.seek_any_bound()
    assert (claim.guarantee, test.bound(), problem.calls) == ("heuristic", -math.inf, calls)
    assert test._groups is None


def test_a_constraint_that_proves_not_convex_takes_the_bound_with_it():
    """1 − x³ ≤ 0 looks convex from x = 1 alone, and is not."""
    cubic = q.FunctionOracle(lambda x: 1 - x[0] ** 3, lambda x: -3 * x**2)
    problem, center = at_start(LINEAR_RATIO, [1], q.Box(0, 2), [cubic])
    test = RatioBoundTest(problem, center, problem.ratios)
    test._take_tangents(center)
    assert (test.run(), test.test_convexity()) == (Finding.PASSED, True)
    problem.evaluate(vector(2))
    assert (test.test_convexity(), test.bound) == (False, -math.inf)


def test_a_sample_cuts_with_the_tangents_of_the_ratio_and_of_the_constraint():
    square = q.Ratio(q.FunctionOracle(lambda x: x @ x, lambda x: 2 * x), affine([1], 1))
    disc = q.FunctionOracle(lambda x: x @ x - 16, lambda x: 2 * x)
    problem, center = at_start(square, [1], constraints=[disc])
    test = RatioBoundTest(problem, center, problem.ratios)
    test._take_tangents(center)
    test.margin = 0.25  # so the level is 1/4, and N − D/4 is 8 at 3, with the slope 5.75
    test.add_sample(problem.evaluate(vector(3)))
    assert test.cuts.A.ravel() == pytest.approx([5.75 / 2, 6])
    assert test.cuts.b == pytest.approx([(5.75 * 2 - 8) / 2, 7 + 6 * 2])
    assert (test.cuts.b[0] - 1.75) / EPSILON == pytest.approx(4 * (4 + 5.75), abs=1)


def test_the_last_bound_is_sought_round_the_incumbent():
    problem, point = at_start(LINEAR_RATIO, [0.5], q.Box(0, 1))
    test = NonlinearTest(problem, point, 0.0, np.random.default_rng(0))
    test.seek_any_bound()
    rough = test.bound()
    problem.evaluate(vector(1e-6))
    test.seek_any_bound()
    assert -math.inf < rough < 0.75 - 1e-5 < test.bound() <= 0.75


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(("excess", "looks_convex"), [(7e-11, True), (9e-11, False)])
def test_a_tangent_may_lie_above_a_value_by_their_rounding(unit, excess, looks_convex):
    """Each has terms of 1 + 3, of which 1e-11 is allowed."""
    log = EvaluationLog()
    log.add_values(vector(1), vector(unit))
    log.add_tangents(vector(0), vector(unit * (1 + excess)), np.zeros((1, 1)))
    assert look_convex(log, np.eye(1), vector(3 * unit))[0] == looks_convex


@pytest.mark.parametrize("constant", [0, 1e6])
def test_one_tangent_above_one_value_disproves_convexity(constant):
    log = EvaluationLog()
    assert look_convex(log, np.eye(2), np.zeros(2)).all()
    for t in (-2.0, 0.3, 1.7):
        x, values = np.array([t]), constant + np.array([t * t, 0.7 * t])
        log.add_values(x, values)
        log.add_tangents(x, values, np.array([[2 * t], [0.7]]))
    combinations = np.array([[1, 0], [0, 1], [0, -1], [1, -9], [-1, 0], [-1e-3, 1]])
    assert look_convex(log, combinations, np.zeros(6)).tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize(
    ("oracle", "over", "constraints", "share"),
    [
        (LINEAR_RATIO, q.Box(0, 1), (), 1e-9),
        (LINEAR_RATIO, q.Ball(0.5, 0.5), (), 2e-7),
        (LINEAR_RATIO, q.Box(0, 1), lambda x: x @ x - 4, 2e-7),
        (
            q.Ratio(
                q.FunctionOracle(lambda x: x[0] + 3, np.ones_like),
                q.FunctionOracle(lambda x: 4.0, np.zeros_like),
            ),
            q.Box(0, 1),
            (),
            2e-7,
        ),
    ],
)
def test_the_gap_of_a_ratio_is_the_stated_share(oracle, over, constraints, share):
    assert ratio_test(oracle, [0.0], over, constraints)[0].margin == pytest.approx(share * 0.75)


def test_a_steep_transform_narrows_the_gap_until_the_users_own_is_small():
    test, _ = ratio_test(
        q.MonotoneTransform(LINEAR_RATIO, lambda v: (v / 0.75) ** 1e4), [0.0], q.Box(0, 1)
    )
    assert 1e-9 < 1e4 * test.margin / 0.75 <= 5e-7


@pytest.mark.parametrize("x", [1e-3, 0.1])
def test_settling_for_less_leaves_a_gap_near_the_true_one(x):
    test, problem = ratio_test(LINEAR_RATIO, [x], q.Box(0, 1))
    value = test.center.value
    test.seek_lower_bound()
    assert value - 30 * (value - 0.75) <= test.bound <= 0.75 == min(problem.best.value, 0.75)
