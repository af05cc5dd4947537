"""What `minimize` reads of a problem's structure, against the problem's own values."""

import math

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, approx_fprime

import quasiopt as q
from quasiopt.framework.sets.linear import linear_form
from quasiopt.problems.nonlinear.feasible_set import FeasibleSet
from quasiopt.problems.nonlinear.projective import dehomogenise, homogenise
from quasiopt.problems.nonlinear.scaling import correct_scales, guess_scales, inherit_derivatives
from quasiopt.problems.nonlinear.transforms import upper_inverse
from tests.common import nonlinear_problem

RATIOS = q.MaxOfRatios.generate(5, 4)
STOCK = {
    "ratios": RATIOS,
    "production": q.Negation(q.CobbDouglas([0.1, 0.2, 0.3, 0.4], [1, 2, 3, 4], 2.0, 5.0)),
    "risks": q.ThreeRiskProblem(q.generate_returns(60, 4) + 0.02),
}
SQUARE = q.FunctionOracle(lambda x: x @ x, lambda x: 2 * x)
COMBINED = {
    "quotient": q.Ratio(SQUARE, q.FunctionOracle(lambda x: 1 + x.sum(), np.ones_like)),
    "maximum": q.Maximum(RATIOS, q.MonotoneTransform(SQUARE, math.exp)),
    "composition": q.AffineComposition(RATIOS, np.eye(4)[::-1] / 2, np.full(4, 0.1)),
}
X = np.array([0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize("name", STOCK | COMBINED)
def test_the_pieces_have_the_oracles_maximum_and_their_own_derivatives(name):
    oracle = (STOCK | COMBINED)[name]
    pieces = nonlinear_problem(oracle, X).objective
    values = pieces.values(X)
    assert values.max() == pytest.approx(oracle.value_at(X))
    differences = approx_fprime(X, pieces.values).reshape(-1, 4)
    assert pieces.jacobian(X, values) == pytest.approx(differences, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("name", ["production", "risks"])
def test_the_curvature_of_the_numerators(name):
    fractions = nonlinear_problem(STOCK[name], X).objective
    weights = np.arange(1.0, 1 + fractions.values(X).size)
    hessian = approx_fprime(X, lambda x: weights @ fractions.tangents(x).numerator_gradients)
    assert fractions.curvature(X, weights) == pytest.approx(hessian, rel=1e-4, abs=1e-7)


def test_two_sided_constraints_become_inequalities():
    both = NonlinearConstraint(lambda x: x**2, [1, 4], [9, 4], lambda x: np.diag(2 * x))
    constraints, x = (
        nonlinear_problem(SQUARE, [2, 3], constraints=both).constraints,
        np.array([2.0, 3]),
    )
    rows = np.column_stack(
        [constraints.values(x), constraints.jacobian(x), constraints.is_equation]
    )
    assert sorted(rows.tolist()) == [[-5, 0, -6, 1], [-5, 4, 0, 0], [-3, -4, 0, 0], [5, 0, 6, 1]]


def test_the_incumbent_is_the_least_infeasible_point_until_one_is_feasible():
    problem = nonlinear_problem(SQUARE, [0], constraints=[lambda x: 2 - x[0]])
    incumbents = []
    for x in [0, 1, 0.5, 4, 1.9, 3, 5]:
        problem.evaluate(np.array([x], float))
        incumbents.append(problem.best.x[0])
    assert incumbents == [0, 1, 1, 4, 4, 3, 3]
    assert (problem.first_feasible.value, problem.highest, problem.calls) == (16, 25, 7)


def test_a_feasible_set_in_inequalities_and_in_its_box():
    region = FeasibleSet(q.Polyhedron([[1, 2]], [4], [[1, -1]], [1], lower=0), 2)
    assert region.slack(np.array([1.0, 0])).tolist() == [3, 0, 0]
    assert region.bounds.slack(np.array([1.0, 2])).tolist() == [1, 2]
    assert region.enclosing_box[1][0] <= 4 + 1e-6
    assert region.project(np.array([9.0, 9])) == pytest.approx([2, 1])


def test_charnes_coopers_variables_keep_each_ratio():
    fractions, region = nonlinear_problem(RATIOS, X).objective, linear_form(q.Box(0), 4)
    ratios, cone = homogenise(fractions, region, X)
    point = np.array([0.1, 0, 0.2, 0.05, 0.5])
    assert ratios.values(point) == pytest.approx(fractions.values(dehomogenise(point, X)))
    assert cone.violation(np.append(0 * X, 1)) < 1e-12


@pytest.mark.parametrize("near", [-3, 0, 2, 9])
def test_a_monotone_function_is_inverted_from_above(near):
    assert 2 <= upper_inverse(math.exp, math.exp(2), near) <= 2 + 1e-9


def test_scales_follow_bounds_gradients_and_constraints():
    guess = guess_scales(np.array([0, -np.inf]), np.array([1e-6, np.inf]), np.array([0, 1e6]))
    assert (abs(np.log10(guess) - [-6, 6]) <= 1).all()
    gradient = np.array([[1.0, 1, 1e9]])
    scales = correct_scales(np.ones(3), np.full(3, np.inf), gradient, np.zeros((0, 3)))
    assert scales == pytest.approx([1, 1, 1e-9], 1e-6, 0)
    assert inherit_derivatives(np.array([2.0, 0]), np.array([[1.0, 5]])) == pytest.approx([2, 10])
