"""The cutting-plane loop, with the tangents of convex functions as its cuts."""

import math

import numpy as np
import pytest

import quasiopt as q
from quasiopt.algorithms.optimality.cuts import OBJECTIVE, SET
from quasiopt.algorithms.optimality.cutting_planes import Finding
from tests.algorithms.optimality.common import Kelley, affine, vector

UNITS = pytest.mark.parametrize("unit", [1e-9, 1e9])
NO_MULTIPLIERS = np.zeros(0)


def power(unit, exponent, center=0.0):
    return q.FunctionOracle(
        lambda x: unit * (1 + np.sum(np.abs(x - center) ** exponent)),
        lambda x: unit * exponent * np.sign(x - center) * np.abs(x - center) ** (exponent - 1),
    )


@UNITS
@pytest.mark.parametrize(("gain", "is_better"), [(0.49, False), (0.51, True)])
def test_a_point_is_better_by_half_the_margin(unit, gain, is_better):
    test = Kelley(affine([-unit]), [0], margin=unit)
    test.problem.evaluate(vector(gain))
    assert test.found_better is is_better


def test_a_scale_is_the_move_that_changes_the_value_by_its_size_within_the_bounds():
    box, derivatives = q.Box([-99, 3], [99, 4]), vector(4, 2)
    sized = Kelley(affine([0, 0], -12), [3, 3], box, derivatives=derivatives)
    at_zero = Kelley(affine([0, 0]), [3, 3], box, margin=2e-5, derivatives=derivatives)
    assert [*sized.scales, *at_zero.scales] == pytest.approx([3, 1, 5, 1])


def test_a_variable_without_a_derivative_gets_the_largest_effect_over_its_own_range():
    test = Kelley(affine([0, 0, 0]), [1, 1, 1], q.Box(0, [8, 20, 400]))
    assert test.positive_derivatives(vector(30, 2, 0)) == pytest.approx([30, 2, 30 * 8 / 400])


@UNITS
@pytest.mark.parametrize(("exponent", "most_trials"), [(2, 3), (1, 9), (12, 9)])
def test_a_sample_lies_where_the_value_has_risen_by_a_share_of_the_margin(
    unit, exponent, most_trials
):
    test = Kelley(power(unit, exponent, center=5), [5], margin=1e-3 * unit)
    point = test.sample_along(vector(3), NO_MULTIPLIERS)
    assert 1 / 32 <= (point.value - unit) / test.margin <= 1 / 2
    assert test.problem.calls <= 1 + most_trials


def test_a_parabola_is_cut_to_an_eighth_of_the_margin_at_once():
    test = Kelley(power(1, 2), [0], margin=1e-4)
    assert test.sample_along(vector(1), NO_MULTIPLIERS).value - 1 == pytest.approx(1e-4 / 8)


def test_a_short_step_is_sampled_at_its_end_and_a_better_point_ends_the_search():
    assert Kelley(power(1, 2), [0]).sample_along(vector(1e-9), NO_MULTIPLIERS).x == 1e-9
    assert Kelley(power(1, 2), [1]).sample_along(vector(-1), NO_MULTIPLIERS) is None


def test_a_broken_constraint_costs_twice_its_multiplier():
    """Beyond x ≤ 0 the value falls by x and the penalty is 2·3·x, so the rise is 5·x."""
    test = Kelley(affine([-1]), [0], constraints=[affine([1])], margin=1e-3)
    assert test.sample_along(vector(0.99e-4), vector(3)).x == 0.99e-4
    assert test.sample_along(vector(1.01e-4), vector(3)).x < 1e-4


@pytest.mark.parametrize(("fall", "is_restored"), [(0.9, True), (0.4, False)])
def test_an_infeasible_point_that_is_much_lower_is_brought_back(fall, is_restored):
    parabola = q.FunctionOracle(lambda x: x[0] ** 2 - x[1], lambda x: vector(2 * x[0], -1))
    test = Kelley(affine([-1, 0]), [0, 0], constraints=[parabola], margin=1e-3)
    test.sample_along(vector(fall * 1e-3, 0), vector(0))
    assert (test.problem.best.value < 0) is is_restored


def test_a_jump_is_bracketed_and_sampled_on_its_far_side():
    test = Kelley(q.FunctionOracle(lambda x: float(x[0] > 0.02), np.zeros_like), [0])
    assert 0.02 < test.sample_along(vector(1), NO_MULTIPLIERS).x[0] < 0.02 * (1 + 2e-6)
    assert test.problem.calls < 30


class EndsAtOne(q.Oracle):
    def __init__(self, beyond, normal):
        self.beyond, self.normal = beyond, normal

    def query(self, x):
        return q.Answer(0.0, vector(0)) if x[0] <= 1 else q.Answer(self.beyond, vector(self.normal))


@pytest.mark.parametrize(
    ("beyond", "normal", "is_known"),
    [(math.inf, 2, True), (math.inf, 0, False), (np.nan, 2, False)],
)
def test_the_edge_of_a_domain_is_a_cut_if_the_oracle_gives_its_normal(beyond, normal, is_known):
    test = Kelley(EndsAtOne(beyond, normal), [0.5])
    assert test.sample_along(vector(3), NO_MULTIPLIERS).x == pytest.approx([1], abs=1e-5)
    assert test.is_undefined_nearby is not is_known
    assert test.cuts.b.tolist() == pytest.approx([2 * 0.5] * is_known, rel=1e-5)


@pytest.mark.parametrize("radius", [1e-6, 1e6])
@pytest.mark.parametrize("outward", [1e-12, 1.0])
def test_a_projection_onto_a_ball_reveals_its_normal_even_from_very_near(radius, outward):
    edge = radius * vector(0.6, 0.8)
    test = Kelley(affine([0, 0]), edge / 2, q.Ball(0, radius))
    test.sample_along(edge * (0.5 + outward), NO_MULTIPLIERS)
    length = np.linalg.norm(test.cuts.A[0])
    assert length / radius == pytest.approx(max(outward, 1e-6), rel=1e-3)
    assert [*test.cuts.A[0] / length, test.cuts.b[0] / length / radius] == pytest.approx(
        [0.6, 0.8, 0.5], abs=1e-9
    )


@pytest.mark.parametrize(("over", "step"), [(q.Box(0, 1), 5), (q.Ball(0, 9), 1)])
def test_a_polyhedron_or_a_step_inside_gives_no_cut(over, step):
    test = Kelley(affine([0]), [0], over)
    test.sample_along(vector(step), NO_MULTIPLIERS)
    assert not test.cuts.b.size


def test_a_vertex_in_many_variables_passes():
    n = 20
    pieces = q.FunctionOracle(
        lambda x: 1 + max(x.max(), -x.sum()),
        lambda x: np.eye(n)[x.argmax()] if x.max() >= -x.sum() else -np.ones(n),
    )
    test = Kelley(pieces, np.zeros(n))
    test.add_sample(test.center)
    assert test.cut_and_sample() is Finding.PASSED
    assert test.cuts.weights[test.cuts.weights > 0] == pytest.approx([1 / (n + 1)] * (n + 1))


def test_a_step_that_no_cut_forbids_is_not_sampled_again():
    test = Kelley(affine([0]), [0])
    test.cuts.add(np.ones((1, 1)), vector(-1), OBJECTIVE)
    test.add_sample = test.samples.append
    assert (test.cut_and_sample(), len(test.samples)) == (Finding.UNDECIDED, 1)


def test_a_better_point_that_is_already_known_needs_no_sample():
    test = Kelley(affine([1]), [0])
    test.problem.evaluate(vector(-1))
    assert (test.cut_and_sample(), test.problem.calls) == (Finding.BETTER_POINT, 2)


def test_cuts_that_leave_no_step_and_no_proof_are_undecided():
    """They meet only 1e14 away, which is beyond the solver but still inside the set."""
    test = Kelley(affine([0, 0]), [0, 0])
    test.cuts.add(np.array([[1, 1e-14], [-1, 1e-14]]), vector(-1, -1), SET)
    test.cuts.derivatives = vector(1, 1)
    test.cuts.exclude = lambda *_: False
    assert test.cut_and_sample() is Finding.UNDECIDED
