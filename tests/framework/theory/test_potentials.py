"""Potentials that are found never rise on a real run, and a user's own is proved or refuted."""

from itertools import count, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings, strategies as st

import quasiopt as q
from benchmarks.theorems import RATES, accelerated, descent, fista, polyak
from quasiopt import function_classes as classes, testing
from quasiopt.framework.theory.analyses.descent import DescentReport
from quasiopt.framework.theory.analyses.potential_search import ProvedRate
from tests.common import states


@pytest.mark.parametrize(("name", "method", "mu", "rate"), RATES)
def test_known_rates(name, method, mu, rate):
    found = testing.find_potential(method, strong_convexity=mu)
    if rate is None:
        assert (found.rate, found.proof, found.potential) == (None, None, None)
    else:
        assert rate - 1e-5 <= found.rate <= rate + 1e-4
        assert (found.proof.check(), float(found.proof.bound)) == (
            True,
            pytest.approx(found.rate**2),
        )
        assert "Lemma" in str(found.proof)


def test_heavy_ball_has_polyaks_rate_on_quadratics():
    found = testing.find_potential(polyak, functions="quadratic", strong_convexity=0.04)
    assert found.rate == pytest.approx(0.8 / 1.2, abs=5e-3)


@q.as_method
def with_velocity(x, f, step, momentum, ahead, shows):
    velocity = 0 * x
    while True:
        yield {"x": x + ahead * velocity} | ({"velocity": velocity} if shows else {})
        velocity = momentum * velocity - step * f.gradient_at(x + momentum * velocity / 2)
        x = x + velocity


@settings(max_examples=settings().max_examples // 10)
@given(st.floats(0.2, 1.2), st.floats(0, 0.5), st.sampled_from([0, 0.7]), st.booleans(), st.data())
def test_no_found_potential_rises(step, momentum, ahead, shows, data):
    def build(p):
        return with_velocity(p.oracle, step / p.smoothness, round(momentum, 2), ahead, shows)

    found = testing.find_potential(build, strong_convexity=0.2)
    problem = data.draw(testing.smooth_problems(data.draw(st.integers(1, 6)), condition=5))
    potential, run = found.potential.on(problem), states(build(problem), 12, problem.x0 + 1)
    values = [potential.value(state) for state in run]
    slack = 1e-9 * values[0]
    assert all(after <= found.rate**2 * now + slack for now, after in pairwise(values))
    for state, value in zip(run, values, strict=True):
        assert problem.solutions.distance(state.x) ** 2 <= value + slack
    testing.check_potential(potential, run, examples=3)


def test_a_method_with_two_gradients_a_step_on_an_operator():
    @q.as_method
    def twice(x, A):
        while True:
            yield x
            for _ in range(2):
                x = x - 0.5 * A.gradient_at(x)

    found = testing.find_potential(lambda p: twice(p.oracle), functions=classes.Monotone(0.5, 1))
    assert found.rate == pytest.approx(0.75, abs=1e-3)  # each step has the factor √(1 − μ²)


@q.as_method
def changing_late(x, f):
    for k in count():
        yield x
        x = x - (1 if k < 300 else 3) * f.gradient_at(x)


@pytest.mark.parametrize("method", [fista, lambda p: changing_late(p.oracle)])
def test_coefficients_that_change_are_refused(method):
    with pytest.raises(q.InputError, match="change from step to step"):
        testing.find_potential(method, strong_convexity=0.1)


def test_a_found_potential_refuses_what_it_cannot_measure():
    found = testing.find_potential(RATES[3][1], strong_convexity=0.1)
    bowl = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
    problem = q.SmoothProblem(oracle=bowl, x0=[1], optimum=0, solutions=[0], smoothness=2)
    stranger = q.State(3, np.array([5.0]), 0.0)
    with pytest.raises(q.InputError, match=r"on\(problem\)"):
        found.potential.value(stranger)
    with pytest.raises(q.InputError, match="μ/L"):
        found.potential.on(problem)
    with pytest.raises(q.InputError, match="not on this method's run"):
        found.potential.on(evolve(problem, strong_convexity=0.2)).value(stranger)


def textbook(state):
    return state.k * state.value + state.x @ state.x / 2


@pytest.mark.parametrize("setting", [{}, {"with_penalty": True}])
def test_the_textbook_potential_falls_from_any_state(setting):
    report = testing.prove_descent(descent, textbook, steps=[0, 7], **setting)
    assert report
    assert all(proof.check() for proof in report.proofs.values())
    assert "x0" not in str(report.proofs[7])


def test_a_factor_is_proved_down_to_the_true_one():
    def ask(factor):
        distance = q.SquaredDistance(0)
        return testing.prove_descent(
            descent, distance, factor=factor, strong_convexity=0.1, steps=2
        )

    assert (ask(0.81).is_proved, ask(0.9).is_proved, ask(0.8).is_refuted) == (True, True, True)


def test_a_potential_that_rises_is_refuted_by_a_run():
    report = testing.prove_descent(accelerated, q.ObjectiveValue(), strong_convexity=0.01)
    assert (bool(report), str(report)[:7]) == (False, "Refuted")
    verdict = q.Descent(q.ObjectiveValue()).check(accelerated(report.problem), report.problem.x0)
    assert (verdict.violated, verdict.k) == (True, report.steps[-1] + 1)


@pytest.mark.parametrize("shows", [True, False])
def test_a_found_potential_is_the_same_on_a_shifted_and_rescaled_problem(shows):
    def build(p):
        return with_velocity(p.oracle, 1 / p.smoothness, 0.3, 0, shows)

    def values(unit, shift):
        curvatures = unit * np.array([0.3, 1])
        oracle = q.FunctionOracle(
            lambda x: shift + curvatures @ (x - shift) ** 2 / 2, lambda x: curvatures * (x - shift)
        )
        constants = {"optimum": shift, "smoothness": unit, "strong_convexity": 0.2 * unit}
        problem = q.SmoothProblem(
            oracle=oracle, x0=[shift + 1] * 2, solutions=[shift] * 2, **constants
        )
        potential = found.potential.on(problem)
        return [potential.value(state) for state in states(build(problem), 3, problem.x0)]

    found = testing.find_potential(build, strong_convexity=0.2)
    assert values(0.01, 50) == pytest.approx(values(1, 0))


def test_a_report_says_how_far_it_got():
    def told(bound, proved):
        proofs = {k: SimpleNamespace(bound=one) for k, one in enumerate(proved)}
        return str(DescentReport(factor=0.5, bound=bound, proofs=proofs, steps=(0, 1)))

    assert told(0.5, [0.5, 0.4]).startswith("Proved")
    assert told(0.6, []).startswith("Not proved: some state needs the factor 0.6")
    assert told(0.5, [0.5]).endswith("no exact proof was found.")
    assert told(0.5, [0.5, 0.501]).endswith("reach the factor 0.501.")
    assert str(ProvedRate(None, None, None)).startswith("No quadratic potential")


def test_unit_steps_have_no_potential_analysis():
    def unit_steps(p):
        return q.EiQSG(p.oracle, step=q.ConstantStep(1))

    with pytest.raises(q.InputError, match="multiply the gradient"):
        testing.find_potential(unit_steps, strong_convexity=0.1)
    with pytest.raises(q.InputError, match="multiply the gradient"):
        testing.prove_descent(unit_steps, q.ObjectiveValue())


@q.as_method
def heavy_ball_in_secret(x, f):
    """Its next step needs two earlier points, and a state shows only one."""
    last = before = x
    while True:
        yield x
        x, last, before = x - f.gradient_at(x) + 0.1 * (x - before), x, last


def test_a_potential_recomputes_hidden_memory_along_a_shifted_run():
    found = testing.find_potential(lambda p: heavy_ball_in_secret(p.oracle), strong_convexity=0.4)
    oracle = q.FunctionOracle(lambda x: np.cosh(x - 50).sum() / 2, lambda x: np.sinh(x - 50) / 2)
    constants = {"optimum": 0.5, "smoothness": 1, "strong_convexity": 0.4}
    problem = q.SmoothProblem(oracle=oracle, x0=[51], solutions=[50], **constants)
    potential, run = found.potential.on(problem), states(heavy_ball_in_secret(oracle), 5, [51.0])
    values = [potential.value(state) for state in run]
    assert all(0 < after <= found.rate**2 * now for now, after in pairwise(values))
    with pytest.raises(q.InputError, match="not on this method's run"):
        potential.value(q.State(4, run[4].x + 0.01, 0.0))


def test_a_potential_may_be_negative():
    """Halpern's k(k + 1)/2·‖g‖² + (k + 1)·⟨g, z − z₀⟩ falls (Diakonikolas, 2020)."""

    @q.as_method
    def halpern(z, A):
        anchor, k = z, 0
        while True:
            g = A.gradient_at(z)
            yield {"x": z, "g": g, "moved": z - anchor}
            z, k = (anchor + (k + 1) * (z - g)) / (k + 2), k + 1

    def potential(s):
        return (s.k + 1) * (s.k / 2 * (s.g @ s.g) + s.g @ s.moved)

    kind = classes.Nonexpansive(1)
    report = testing.prove_descent(lambda p: halpern(p.oracle), potential, functions=kind, steps=3)
    assert report.is_proved
    assert all(proof.check() for proof in report.proofs.values())


def test_a_negative_potential_does_not_allow_every_larger_factor():
    """−‖x‖² rises under a gradient step, although −‖x⁺‖² ≤ 0·(−‖x‖²)."""

    def descent(problem):
        return q.ProximalGradient(problem.oracle, step=q.ConstantStep(1))

    assert testing.prove_descent(descent, lambda s: -(s.x @ s.x), steps=1).is_refuted


@pytest.mark.parametrize("shows_memory", [False, True])
def test_a_special_first_step_keeps_the_rate_and_the_potential_falls_from_the_start(shows_memory):
    @q.as_method
    def optimistic(x, f, first):
        old = first * f.gradient_at(x)
        while True:
            yield {"x": x, "old": old} if shows_memory else x
            g = f.gradient_at(x)
            x, old = x - 0.5 * (2 * g - old), g

    usual, special = (
        testing.find_potential(lambda p, c=c: optimistic(p.oracle, c), strong_convexity=0.1)
        for c in (0, 1)
    )
    assert special.rate == pytest.approx(usual.rate, abs=1e-4)
    assert special.proof.check()

    curvatures, solution = np.array([0.1, 0.4, 1]), np.array([1.0, -2, 3])
    bowl = q.FunctionOracle(
        lambda x: curvatures @ (x - solution) ** 2 / 2, lambda x: curvatures * (x - solution)
    )
    problem = q.SmoothProblem(
        oracle=bowl,
        x0=np.zeros(3),
        optimum=0,
        solutions=solution,
        smoothness=1,
        strong_convexity=0.1,
    )
    potential, run = special.potential.on(problem), states(optimistic(bowl, 1), 12, problem.x0)
    values = np.array([potential.value(state) for state in run])
    assert (values[1:] <= special.rate**2 * values[:-1] * (1 + 1e-12)).all()
    assert (values >= [np.sum((state.x - solution) ** 2) for state in run]).all()
