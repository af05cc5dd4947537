"""What must hold before the method of multipliers may claim a stationary point."""

import numpy as np
import pytest

import quasiopt as q
from benchmarks.sweeps import Groups
from quasiopt.algorithms.drivers import multipliers
from quasiopt.algorithms.optimality.feasibility import is_complementary
from tests.common import nonlinear_problem


def problem_with(h, slope, x0=0.0):
    """Minimise 10 + x subject to h(x) ≤ 0."""
    constraint = q.FunctionOracle(lambda x: h(x[0]), lambda x: np.full(1, slope(x[0])))
    objective = q.FunctionOracle(lambda x: 10 + x[0], np.ones_like)
    return nonlinear_problem(objective, [x0], None, [constraint])


def at(problem, x):
    return problem.linearise(problem.evaluate(np.full(1, float(x))))


@pytest.mark.parametrize(("x", "multiplier", "holds"), [(1, 1, True), (2, 0, True), (2, 1, False)])
def test_only_an_active_constraint_may_have_a_multiplier(x, multiplier, holds):
    problem = problem_with(lambda x: 1 - x, lambda x: -1)
    assert is_complementary(problem, at(problem, x), np.full(1, multiplier)) == holds


def test_a_point_does_not_pass_once_a_lower_feasible_one_is_known():
    problem = problem_with(lambda x: 1 - x, lambda x: -1)
    at(problem, 1)
    assert not is_complementary(problem, at(problem, 2), np.zeros(1))


def test_the_correction_gives_a_feasible_point_or_none():
    problem = problem_with(lambda x: 1 - x, lambda x: -1)
    assert multipliers._corrected(problem, at(problem, 0.5), np.ones(1)).x == pytest.approx([1])
    problem = problem_with(lambda x: 1 + x**2, lambda x: 2 * x)
    assert multipliers._corrected(problem, at(problem, 0.5), np.ones(1)) is None


def test_no_claim_is_made_without_complementarity(monkeypatch):
    def message():
        problem = Groups(401, 1)
        arguments = {"constraints": problem.constraints(True), "max_iter": 100}
        return q.minimize(problem.cost, np.zeros(401), problem.gradient, **arguments).message

    assert "on the Lagrangian" in message()
    monkeypatch.setattr(multipliers, "is_complementary", lambda *arguments: False)
    assert "on the Lagrangian" not in message()


def test_a_far_start_does_not_widen_a_steep_constraint():
    """Without a cap, 16·1e-20·|x − x₀|·|h'| would allow a violation of 0.16."""
    problem = problem_with(lambda x: -1e12 * x, lambda x: -1e12, x0=1e6)
    assert not at(problem, -1e-15).is_feasible
