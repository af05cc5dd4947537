"""Each published claim fails on its counterexample, and the corrected one holds."""

import numpy as np
import pytest
from attrs import evolve

import quasiopt as q
from quasiopt import guarantees, testing
from quasiopt.algorithms.quasiconvex import bounds
from tests.common import ABSOLUTE


def test_the_basic_inequality_needs_a_start_in_the_set():
    class Unprojected(q.EiQSG):
        def start(self, x0):
            x = np.array(x0, float)
            return evolve(super().start(x0), x=x, previous=x)

    rules = (q.ConstantStep(0.1), q.ConstantExtrapolation(0.01))
    method = Unprojected(ABSOLUTE.oracle, ABSOLUTE.feasible_set, *rules)
    left = (method.run([101], stop=q.MaxIterations(2)).state.x[0] - 1) ** 2
    right = bounds.step_error(q.ConvergenceBounds(1, 1, 1), 0.1, 0.01)
    assert (left, right) == pytest.approx((1.21, 0.134))
    guarantee = guarantees.BasicInequality(ABSOLUTE)
    assert guarantee.check(method, [101]).hypothesis == "the start is in the set"
    assert guarantee.check(q.EiQSG(ABSOLUTE.oracle, q.Box(-1, 1), *rules), [101]).holds


def test_a_convex_qp_is_sharp_of_order_two_not_one():
    square = q.FunctionOracle(lambda x: x @ x, lambda x: 2 * x)
    method = q.EiQSG(square, q.Box(-1, 1), q.DynamicStep(0, 0.5, modulus=1, order=2))
    problem = evolve(ABSOLUTE, oracle=square, order=2, growth=2)
    x = np.array([1e-6])
    assert square.query(x).value < 1e-5 * problem.solutions.distance(x)
    assert guarantees.LinearRate(problem).check(method, [1]).holds


def test_the_diminishing_radius_is_a_limit_and_not_reached_at_the_stated_rate():
    class Oblique(q.Oracle):
        epsilon = 0.25

        def query(self, x):
            """The normal of a tangent from x to the disc on which f ≤ f(x) − ε."""
            along, across = np.sqrt(max(x @ x - 0.25, 0)), 0.5
            return q.Answer(x @ x, along * x + across * np.array([-x[1], x[0]]))

    method = q.EiQSG(Oblique(), q.Ball(), q.PowerStep(0.3, 0.5))
    problem = evolve(
        ABSOLUTE, oracle=Oblique(), feasible_set=q.Ball(), x0=[0.9, 0], solutions=[0, 0], growth=2
    )
    radius = q.ConvergenceBounds(1, 1, 1, epsilon=0.25, sharpness=1, growth=2).squared_radius(
        method.step
    )
    history = q.History(4000)
    method.run([0.9, 0], stop=q.MaxIterations(3000), observers=[history])
    excess, ks = history["value"][100:] - radius, history["k"][100:]
    assert radius == 0.25
    assert (np.maximum(excess[1:], excess[:-1]) >= 0.09 / (ks[:-1] + 1) / 4 * 0.999).all()
    assert excess[-1] < 1e-4
    assert guarantees.SublinearRate(problem).check(method, [0.9, 0], steps=3000).holds


def test_attaining_the_minimax_value_is_not_being_a_saddle():
    grid = np.linspace(-1, 1, 21)
    F = np.outer(grid, grid)
    assert F[-1, 10] == F.max(axis=1).min() == F.min(axis=0).max()  # at (1, 0)
    assert F[-1].max() > F[-1, 10]
    box = q.Box(-1, 1)
    found = q.find_saddle(lambda x, y: x @ y, [1], [0], over_x=box, over_y=box)
    assert abs(found.x[0]) + abs(found.y[0]) < 1e-8


@pytest.mark.parametrize("sign", [-1, 1])
def test_primal_dual_iterates_orbit_while_their_values_obey_the_bound(sign):
    oracle, box = (
        q.FunctionSaddleOracle(lambda x, y: x @ y, lambda x, y: y, lambda x, y: x),
        q.Box(-1, 1),
    )
    problem = q.KnownSaddle(
        oracle=oracle,
        set_x=box,
        set_y=box,
        x0=[0.4],
        y0=[0.4],
        optimum=0,
        solutions_x=[0],
        solutions_y=[0],
        modulus=1,
    )
    rules = (q.PowerStep(0.1), q.PowerExtrapolation(0.5))
    method = q.PdEiQSG(oracle, box, box, *rules, dual_momentum=sign)
    monitor, sizes = guarantees.ValueBound(problem).watch(method), []
    watchers = [monitor, lambda state: sizes.append(abs(state.x[0]) + abs(state.y[0]))]
    method.run(*problem.start, stop=q.MaxIterations(3000), observers=watchers)
    assert min(sizes) >= 0.76
    assert monitor.verdict.holds
    assert monitor.verdict.informative > 100


def test_the_cobb_douglas_supremum_is_not_attained():
    problem = q.CobbDouglas([0.25, 0.75], [2, 3], scale=5, fixed_cost=4)
    ray = problem.exponents / problem.costs
    supremum = 5 * np.prod(ray**problem.exponents)
    for theta in (1, 1e3):
        assert 1 - problem.query(theta * ray).value / supremum == pytest.approx(4 / (theta + 4))
    bounded = q.maximize(problem, [1, 1], over=q.Box(0, 100))
    assert bounded.success
    assert problem.query(400 * ray).value <= bounded.fun < supremum


def test_fixed_weights_on_the_three_gradients_miss_the_minimax_portfolio():
    r, variances, deviations = (
        np.array([0.02, 0.05]),
        np.array([0.01, 0.04]),
        np.array([0.08, 0.16]),
    )
    terms = [
        q.FunctionOracle(lambda w: 0.08 * np.sqrt(variances @ w**2) / (r @ w - 0.01)),
        q.FunctionOracle(lambda w: 0.01 * (deviations * w).max() / (r @ w - 0.01)),
        q.FunctionOracle(lambda w: variances @ w**2),
    ]
    blend = q.FunctionOracle(
        lambda w: q.Maximum(*terms).query(w).value,
        lambda w: np.array([0.15, 0.15, 0.7]) @ [term.query(w).direction for term in terms],
    )
    ends = [
        q.EiQSG(oracle, q.Simplex(), q.HarmonicStep(0.3)).run([1, 0]).state.x[0]
        for oracle in (blend, q.Maximum(*terms))
    ]
    assert ends == pytest.approx([0.597, 0.5], abs=2e-3)
    with pytest.raises(AssertionError, match="no quasi-subgradient"):
        testing.check_oracle(blend, q.Simplex(), 2)
