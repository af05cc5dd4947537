"""Rates that are found: with a prox or a sum, sublinear ones, and cycles where there is none."""

import itertools

import numpy as np
import pytest

import quasiopt as q
from benchmarks.references.rates import CYCLES, RATES, SUBLINEAR, chambolle_pock, davis_yin
from benchmarks.references.theorems import douglas_rachford, fista, heavy_ball, stock
from quasiopt import function_classes as classes, theory
from quasiopt.framework.theory.classes.linear import rotations_in


def marked(rate):
    is_long = rate.measure == "step"
    marks = [pytest.mark.slow, pytest.mark.long][: 1 + is_long]
    return rate if rate.factor else pytest.param(rate, marks=marks)


@pytest.mark.parametrize("rate", list(map(marked, RATES)), ids=lambda rate: rate.name)
def test_each_rate_of_autolyap_is_matched(rate):
    found = rate.ours()
    assert theory.load_proof(found.proof.to_json()).check()
    if rate.factor:
        assert found.rate**2 == pytest.approx(rate.factor, abs=2e-4)
    else:
        assert found.total if rate.measure == "step" else found.power == 1


@pytest.mark.slow
@pytest.mark.long
def test_no_rate_is_found_beyond_the_range_of_chambolle_pock():
    build = lambda p: chambolle_pock(*p.terms, 1.2, 1)  # noqa: E731
    found = theory.find_potential(
        build, functions=[classes.Convex()] * 2, measure="step", sublinear=True
    )
    assert found.proof is None


@pytest.mark.parametrize(("step", "weight", "mu", "period"), CYCLES)
def test_the_heavy_ball_has_its_known_cycles(step, weight, mu, period):
    found = theory.find_potential(lambda p: heavy_ball(p.oracle, step, weight), strong_convexity=mu)
    x, f = found.cycle.points, found.cycle.problem.oracle
    assert (found.rate, found.cycle.period, len(x)) == (None, period, period)
    following = (
        x - step * np.array([f.gradient_at(one) for one in x]) + weight * (x - np.roll(x, 1, 0))
    )
    assert following == pytest.approx(np.roll(x, -1, 0), abs=1e-6 * np.ptp(x))
    assert f"cycle of period {period}" in str(found)


def test_a_method_that_converges_slowly_has_no_cycle():
    found = theory.find_potential(stock(1))
    assert (found.rate, found.cycle) == (None, None)


@pytest.mark.parametrize(
    "name",
    [one if "descent" in one else pytest.param(one, marks=pytest.mark.slow) for one in SUBLINEAR],
)
def test_a_sublinear_constant_is_true_and_within_twice_the_worst_case(name):
    build, power = SUBLINEAR[name]
    found = theory.find_potential(build, measure="value", sublinear=True)
    worst = [
        k**power * theory.worst_case(build, steps=k, functions="smooth").bound for k in (1, 2, 28)
    ]
    assert found.power == power  # for gradient descent, floating point alone finds a false 1/k²
    assert max(worst) <= found.constant <= 2 * max(worst)
    assert found.proof.check()


@pytest.mark.parametrize("measure", ["distance", "value"])
@pytest.mark.parametrize("region", [q.L1Penalty(0.3), q.Box(-1, 0.2)])
def test_a_found_potential_bounds_the_measure_and_decreases_on_a_real_problem(measure, region):
    """The solution of a separable problem is the prox of its unconstrained one."""
    curvatures, centre, x0 = np.array([0.4, 4.0]), np.array([2.0, -0.5]), np.array([-1.0, 0.1])
    f = q.FunctionOracle(
        lambda x: curvatures @ (x - centre) ** 2 / 2, lambda x: curvatures * (x - centre)
    )
    solution = region.prox(centre, 1 / curvatures)
    problem = q.SmoothProblem(
        oracle=f,
        feasible_set=region,
        x0=x0,
        optimum=0,
        solutions=solution,
        smoothness=4,
        strong_convexity=0.4,
    )

    def build(p):
        return stock(1 / p.smoothness, 0.3)(p)

    kind = {"with_set": True} if isinstance(region, q.Box) else {"with_penalty": True}
    found = theory.find_potential(build, strong_convexity=0.1, measure=measure, **kind)
    states = list(itertools.islice(build(problem).iterate(x0), 12))
    V = np.array(list(map(found.potential.on(problem).value, states)))
    gaps = [(problem.objective(s.x) - problem.objective(solution)) / 4 for s in states]
    distances = [(s.x - solution) @ (s.x - solution) for s in states]
    assert ((gaps if measure == "value" else distances) <= V + 1e-12).all()
    assert (V[1:] <= found.rate**2 * V[:-1] + 1e-12).all()


def test_the_linear_rate_of_douglas_rachford_is_attained():
    """Giselsson and Boyd (2017): the factor is (1 + (L − 1)/(L + 1))/2 here, with L = 3."""
    kinds = [classes.Smooth(1, 3), classes.Convex()]
    assert theory.find_potential(
        lambda p: davis_yin(*p.terms, 1, 1), functions=kinds
    ).rate == pytest.approx(0.75, abs=1e-4)


def test_a_method_must_yield_the_point_that_converges():
    with pytest.raises(q.InputError, match="point that converges"):
        theory.find_potential(
            lambda p: douglas_rachford(*p.terms, 1, 1),
            functions=[classes.Smooth(1, 3), classes.Convex()],
        )


def test_a_recurrence_has_no_search():
    with pytest.raises(q.InputError, match="rational in k"):
        theory.find_potential(
            lambda p: fista(p.oracle, p.feasible_set), measure="value", sublinear=True
        )


@q.as_method
def limited(x, f, afterwards):
    k = 0
    while k < 3000 or afterwards:
        yield x
        x, k = x - (1 if k < 3000 else afterwards) * f.gradient_at(x), k + 1


def test_a_late_test_of_k_is_run_through():
    found = theory.find_potential(lambda p: limited(p.oracle, 0), strong_convexity=0.1)
    assert "for as long as the method keeps to its step" in str(found)
    with pytest.raises(q.InputError, match="change from step to step"):
        theory.find_potential(lambda p: limited(p.oracle, 3), strong_convexity=0.1)


def test_the_linear_members_of_a_class_reach_its_boundary():
    members = [complex(one.a, one.b) for one in rotations_in(classes.Monotone(0.6, 1))]
    assert members == pytest.approx([0.6, 0.6 + 0.8j, 0.6 - 0.8j, 1], abs=1e-6)
    assert [one.a for one in rotations_in(classes.Smooth(0.2, 2))] == [0.2, 2, 1]
    assert not list(rotations_in(classes.Convex(lipschitz=1)))[1:]
