"""What is read from a stock oracle, and what the problem keeps of a run."""

import math

import numpy as np
import pytest

import quasiopt as q
from quasiopt.problems.nonlinear.evaluations import EvaluationLog
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet
from quasiopt.problems.nonlinear.scaling import correct_scales, guess_scales
from quasiopt.problems.nonlinear.structure import may_be_smooth
from tests.algorithms.optimality.common import EPSILON, affine, at_start, vector

TOP, BOTTOM, PLAIN = affine([3], 2), affine([1], 2), q.FunctionOracle(lambda x: x[0] + 2)
RATIO, LINEAR = q.Ratio(TOP, BOTTOM), q.MaxOfRatios([[3]], [2], [[1]], [2])
CUBED = q.MonotoneTransform(RATIO, lambda v: v**3)


@pytest.mark.parametrize(
    ("oracle", "pieces", "slopes", "groups"),
    [
        (RATIO, [2], [0.25], 1),
        (q.Ratio(TOP, PLAIN), [2], [0.25], 0),
        (q.Negation(RATIO), [-2], [-0.25], 1),
        (q.Negation(LINEAR), [-2], [-0.25], 1),
        (q.Negation(q.Negation(LINEAR)), [2], [0.25], 1),
        (q.Negation(CUBED), [-2], [-0.25], 1),  # a transform round the whole is set aside
        (q.Maximum(LINEAR, CUBED), [2, 8], [0.25, 3], 2),
        (q.Maximum(LINEAR, TOP), [2, 8], [0.25, 3], 0),
        (q.Maximum.of(lambda x: [x[0], 5 * x[0]]), [2, 10], [1, 5], 0),
        (q.InexactOracle(TOP, 9), [8], [3], 0),
    ],
)
def test_the_pieces_their_slopes_and_their_ratios_at_two(oracle, pieces, slopes, groups):
    problem, here = at_start(oracle, [2])
    problem.evaluate(vector(7))  # the last evaluation is not the one whose slopes are wanted
    found = problem.objective.jacobian(here.x, here.pieces).ravel()
    assert [*here.pieces, *found, len(problem.ratios or ())] == pytest.approx(
        [*pieces, *slopes, groups]
    )
    assert problem.transform(here.value) == pytest.approx(oracle.value_at(here.x))


def test_only_one_exact_function_may_be_smooth():
    rough = [RATIO, q.MonotoneTransform(TOP, np.exp), q.NoisyOracle(TOP, 0.1)]
    assert [may_be_smooth(one) for one in (PLAIN, q.Negation(TOP), *rough)] == [True] * 2 + [
        False
    ] * 3


@pytest.mark.parametrize(
    ("oracle", "constraints", "cause"),
    [
        (LINEAR, (), "dimension 1"),
        (affine([1, 1]), [lambda x: math.nan], "constraint 0 is NaN"),
        (affine([1, 1]), [lambda x: x[: 1 + (x[0] > 5)]], "gave 1 values, and then 2"),
    ],
)
def test_functions_of_the_wrong_size_or_without_a_value_are_named(oracle, constraints, cause):
    with pytest.raises(q.InputError, match=cause):
        at_start(oracle, [1, 1], None, constraints)[0].evaluate(vector(9, 9))


def test_a_point_that_only_rounding_makes_infeasible_becomes_the_incumbent():
    problem, _ = at_start(affine([-1]), [0], constraints=[affine([3], -6)])
    for roundings, is_kept in [(40, False), (8, True)]:
        here = problem.linearise(problem.evaluate(vector(2 * (1 + roundings * EPSILON))))
        assert here.rounding / EPSILON == pytest.approx([16 * 6], rel=1e-3)
        assert (problem.best is here) is is_kept


@pytest.mark.parametrize(("x", "words"), [(1e34, "ran away"), (np.inf, "reached infinity")])
def test_an_incumbent_that_runs_away_ends_the_run(x, words):
    problem, _ = at_start(affine([-1]), [1e3])
    problem.evaluate(vector(1e33))
    with pytest.raises(q.Halt, match=words):
        problem.evaluate(vector(x))


def test_a_full_log_thins_its_older_half():
    log = EvaluationLog()
    for k in range(65):
        log.add_values(np.broadcast_to(k, 1000), np.zeros(1000))
    assert [x[0] for x, _ in log.values] == [*range(0, 32, 2), *range(32, 65)]


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_point_within_rounding_of_a_polyhedron_stays_put(size):
    region = FeasibleSet(q.Polyhedron([[1, 1]], [-3 * size], lower=-2 * size), 2)
    near, far = (size * vector(-1.5, -1.5 + miss) for miss in (4 * EPSILON, 1e-9))
    assert (region.project(near).tolist(), region.meets_linear_constraints(far)) == (
        near.tolist(),
        False,
    )
    assert 0.5e-9 < region.enclosing_box[1][0] / size + 1 < 2e-9
    part = FeasibleSet(q.Box(0), 1).part_near(vector(size), vector(2 * size))
    assert np.ravel(part.bounds(1)).tolist() == [0, 3 * size]


def test_scales_come_from_bounds_that_are_meant_and_change_only_where_far_off():
    assert guess_scales(vector(-6, 0), vector(10, 1e5), vector(2, 0)).tolist() == [4, 2]
    scales, gradients = np.full(5, 2.0), 7 * np.array([[1e-3, 0.1, 1, 10, 1e3]])
    found = correct_scales(scales, np.full(5, 500.0), gradients, np.zeros((0, 5)))
    assert found == pytest.approx([500, 2, 2, 2, 2e-3])
