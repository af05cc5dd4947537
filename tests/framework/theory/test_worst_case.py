"""Worst cases agree with the literature, no run exceeds one, and unsound methods are refused."""

import signal
import threading
from itertools import count

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings, strategies as st

import quasiopt as q
from benchmarks.references.worst_cases import CASES, proximal_point
from benchmarks.theorems import descent
from quasiopt import function_classes as classes, testing, theory
from quasiopt.framework.theory.classes.base import Point
from quasiopt.framework.theory.programs import conic
from tests.common import states

KNOWN = [case for case in CASES if case.closed_form and hasattr(case.ours, "keywords")]


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case.name)
def test_published_worst_cases(case):
    found = case.ours()
    assert found.bound == pytest.approx(case.closed_form, rel=1e-5)
    if isinstance(found, theory.WorstCase):
        assert found.attained in (None, pytest.approx(found.bound, rel=1e-4))
        assert found.proof.check()
        assert case.closed_form * (1 - 1e-12) <= found.proof.bound <= 1.001 * case.closed_form


@q.as_method
def momentum_method(x, f, h, L, steps, ahead, behind):
    previous = x
    for k in count():
        yield x
        move, step = x - previous, steps[k % len(steps)] / L
        x, previous = h.prox(x + behind * move - step * f.gradient_at(x + ahead * move), step), x


hundredths = st.integers(0, 90).map(lambda n: n / 100)
rules = st.tuples(
    st.lists(hundredths.map(lambda v: 0.1 + 2 * v), min_size=1, max_size=2), hundredths, hundredths
)


def built_from(rule):
    return lambda p: momentum_method(p.oracle, p.feasible_set, p.smoothness, *rule)


@settings(max_examples=settings().max_examples // 2)
@given(rules, st.integers(1, 3), st.sampled_from(["value", "distance", "gradient"]), st.data())
def test_no_real_run_exceeds_the_bound(rule, steps, measure, data):
    kind = data.draw(st.sampled_from(["smooth", "strong", "penalty", "set", "noise", "nonconvex"]))
    drawn, setting = {
        "strong": ({"condition": 5}, {"strong_convexity": 0.2}),
        "penalty": ({"penalties": True, "sets": True}, {"with_penalty": True}),
        "set": ({"sets": True}, {"with_set": True}),
        "noise": ({}, {"noise": 0.3}),
        "nonconvex": ({"convex": False}, {"functions": "nonconvex"}),
    }.get(kind, ({}, {}))
    measure = "value" if measure == "gradient" and kind in ("penalty", "set") else measure
    setting = {"functions": "smooth", "steps": steps, "measure": measure} | setting
    found = theory.worst_case(built_from(rule), **setting)
    assert found.attained == pytest.approx(found.bound, rel=1e-3)
    for _ in range(3):
        problem = data.draw(testing.smooth_problems(data.draw(st.sampled_from([1, 2, 7])), **drawn))
        L, radius = problem.smoothness, problem.solutions.distance(problem.x0)
        noisy = q.NoisyOracle(problem.oracle, 0.3 * L * radius, data.draw(testing.noises()))
        method = built_from(rule)(evolve(problem, oracle=noisy) if kind == "noise" else problem)
        x = states(method, steps + 1, problem.x0)[-1].x
        error = {
            "value": (problem.objective(x) - problem.optimum) / L,
            "distance": problem.solutions.distance(x) ** 2,
            "gradient": np.sum(problem.oracle.gradient_at(x) ** 2) / L**2,
        }[measure]
        assert error <= (found.bound + 1e-6) * radius**2 + 1e-9


@settings(max_examples=settings().max_examples // 6)
@given(hundredths, hundredths, st.sampled_from([0, 0.2]), st.sampled_from([0, 0.1]), st.booleans())
def test_the_bound_of_eiqsg_is_attained_on_a_quasiconvex_function(v, alpha, R, epsilon, with_set):
    def build(p):
        rules = q.ConstantStep(0.05 + v), q.ConstantExtrapolation(alpha)
        return q.EiQSG(p.oracle, p.feasible_set, *rules)

    found = theory.worst_case(build, steps=3, noise=R, epsilon=epsilon, with_set=with_set)
    assert found.attained == pytest.approx(found.bound, rel=1e-4)
    assert (found.problem.oracle.epsilon, found.problem.oracle.noise_bound) == (epsilon, R)
    testing.check_oracle(found.problem.oracle, dim=found.problem.x0.size, examples=10)


@pytest.mark.parametrize(
    "kind",
    [
        classes.Smooth(0.2, 3),
        classes.SmoothNonconvex(2),
        classes.Quadratic(0.5, 2),
        classes.Convex(2),
    ],
    ids=repr,
)
def test_an_interpolant_of_any_data_is_a_member_with_the_right_prox(kind):
    rng = np.random.default_rng(0)
    x, g = np.vstack([np.zeros(3), rng.normal(size=(2, 3))]), 2 * rng.normal(size=(3, 3))
    member = kind.interpolate(x, g, np.array([0.0, 1, 2]))
    for a, b in rng.normal(size=(30, 2, 3)):
        known = {}
        for name, point in (("a", a), ("b", b)):
            answer = member.query(point)
            known |= {f"{name}.x": point, f"{name}.g": answer.direction, f"{name}.f": answer.value}
        for relation in kind.inequalities(Point.named("a"), Point.named("b")):
            slack = sum(
                c * (known[m[0]] @ known[m[1]] if len(m) == 2 else known[m[0]] if m else 1)
                for m, c in relation.slack.expand().items()
            )
            assert (-abs(slack) if relation.is_equation else slack) >= -1e-9
    testing.check_gradient(member, dim=3, examples=10)
    if kind.is_convex:
        testing.check_projector(member, 3, examples=10)


@pytest.mark.parametrize(
    ("kind", "step", "factor"),
    [
        (classes.Lipschitz(2), 0.25, 1.5**2),
        (classes.Cocoercive(0.5), 1.5, 2**2),
        (classes.Monotone(0.5, 2), 0.1, 1 - 2 * 0.1 * 0.5 + 0.2**2),
        (classes.Nonexpansive(0.5), 1, 0.25),
    ],
)
def test_a_forward_step_contracts_as_the_textbook_says(kind, step, factor):
    def build(p):
        return q.ProximalGradient(p.oracle, step=q.ConstantStep(step))

    found = theory.worst_case(build, steps=1, functions=kind, measure="contraction")
    assert (found.bound, found.attained) == (pytest.approx(factor), pytest.approx(factor))


def test_absolute_errors_add_up_as_the_triangle_inequality_says():
    setting = {"steps": 2, "functions": classes.Smooth(0.5), "measure": "distance"}
    noisy = theory.worst_case(descent, noise=0.1, **setting)
    inexact = theory.worst_case(lambda p: proximal_point(p.oracle, 2), prox_noise=0.1, **setting)
    assert (noisy.bound, inexact.bound) == pytest.approx([0.4**2, 0.325**2], rel=1e-5)


@q.as_method
def updating(x, f, update):
    while True:
        yield x
        x = update(x, f.gradient_at(x))


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (lambda x, g: 0.8 * x - g, "origin"),
        (lambda x, g: (1 - 1e-8) * x - g, "origin"),
        (lambda x, g: np.clip(x - g, -50, 50), "depend"),
        (lambda x, g: x - g / x.size, "number of variables"),
        (lambda x, g: x - g * min(1, 500 / x.size), "number of variables"),
        (lambda x, g: x - g / min(x.size, 3), "number of variables"),
        (lambda x, g: x - g * np.linspace(1, 0.9, x.size), "coordinates"),
        (lambda x, g: x - np.sign(g), "coordinates"),
        (lambda x, g: x - g * min(1, 100 / (np.linalg.norm(g) or 1)), "lengths"),
        (lambda x, g: x - g + 1e-3, "depend"),
    ],
)
def test_steps_that_depend_on_the_problem_are_refused(update, cause):
    with pytest.raises(q.InputError, match=cause):
        theory.worst_case(lambda p: updating(p.oracle, update), steps=2, functions="smooth")


@q.as_method(unit_steps=True)
def unit_then_prox(x, f):
    while True:
        context = yield x
        x = f.prox(x - 0.1 * context.direction, 10)


@q.as_method
def deaf(x, f):
    while True:
        yield x
        x = x - f.query(x).direction


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"steps": 10**6}, "needs about .* GB of memory"),
        ({"measure": lambda state: np.linalg.norm(state.x)}, "sum of multiples"),
        ({"measure": lambda state: np.mean(state.x**2)}, "any dimension"),
        ({"measure": lambda state: max(state.value, 0.01)}, "sum of multiples"),
        ({"method": lambda p: unit_then_prox(p.oracle), "functions": "convex"}, "prox of f"),
        ({"measure": q.ObjectiveValue}, "instance"),
        ({"measure": "distance", "initial": "value"}, "unbounded"),
        ({"measure": "gradient", "with_set": True}, "need not vanish"),
        ({"measure": "contraction", "initial": "value"}, "needs initial"),
        ({"functions": classes.Monotone()}, "no values"),
        ({"method": lambda p: deaf(p.oracle), "functions": "quasiconvex"}, "no set length"),
        ({"functions": "convex", "strong_convexity": 0.1}, "strong_convexity needs"),
        ({"functions": ["smooth", "quasiconvex"]}, "not quasiconvex"),
        ({"with_set": True, "with_penalty": True}, "with_set or"),
        ({"noise": 1, "relative_noise": 1}, "not both"),
        ({"method": lambda p: deaf(p.oracle), "noise": 0.1}, "no noise reaches"),
        ({"method": lambda p: q.EiQSG(p.oracle, step=q.ConstantStep(1))}, "divides"),
    ],
)
def test_a_question_without_an_answer_is_refused(arguments, cause):
    with pytest.raises(q.InputError, match=cause):
        theory.worst_case(**{"method": descent, "steps": 2, "functions": "smooth"} | arguments)


def test_a_tiny_worst_case_has_its_digits_and_a_proof():
    found = theory.worst_case(descent, steps=12, functions="smooth", strong_convexity=0.5)
    expected = 0.25 / (2**24 - 0.5)
    assert [found.bound, found.attained] == pytest.approx([expected] * 2, rel=1e-5)
    assert expected <= found.proof.bound <= 1.001 * expected


def test_a_short_step_on_a_set():
    def build(p):
        return evolve(descent(p), step=q.ConstantStep(0.01))

    found = theory.worst_case(build, steps=2, functions="smooth", with_set=True)
    assert found.bound == pytest.approx(1 / (4 * 2 * 0.01), rel=1e-5)


def test_the_stock_potentials_measure_what_their_names_say():
    setting = {"steps": 2, "functions": "smooth", "with_penalty": True}
    found = theory.worst_case(
        descent, initial=q.SquaredDistance(0), measure=q.ObjectiveValue(), **setting
    )
    assert (found.bound, found.attained) == pytest.approx([1 / 8] * 2, rel=1e-5)


def test_a_missing_proof_is_said():
    assert "No exact proof was found" in str(theory.WorstCase(1.0, None, None))


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_the_solver():
    class Endless:
        stopped = False

        def set_termination_callback(self, callback):
            self.should_stop = callback

        def solve(self):
            threading.Event().wait(0.2)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            for _ in range(1000):
                if self.should_stop(type("Info", (), {"mu": 1.0, "iterations": 1, "gap_abs": 1.0})):
                    self.stopped = True
                    return
                threading.Event().wait(0.01)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            conic._interruptibly(solver := Endless())
    finally:
        signal.signal(signal.SIGINT, handler)
    assert solver.stopped


def test_an_epsilon_subgradient_step_lands_within_its_closed_form():
    """‖x − h·d‖² = 1 − 2h·⟨d, x⟩ + h²·‖d‖², where ⟨d, x⟩ ≥ −ε and ‖d‖ ≤ 1."""
    found = theory.worst_case(
        lambda p: updating(p.oracle, lambda x, g: x - 0.5 * g),
        steps=1,
        functions=classes.Convex(1),
        measure="distance",
        epsilon=0.1,
    )
    assert (found.bound, found.attained) == (pytest.approx(1 + 0.1 + 0.25), None)


def test_below_epsilon_nothing_is_promised():
    def build(p):
        return q.EiQSG(p.oracle, step=q.ConstantStep(0.3))

    assert theory.worst_case(build, steps=2, epsilon=2.0).bound == pytest.approx(2)


@pytest.mark.parametrize(
    ("setting", "sentence"),
    [
        ({"with_set": True}, "Let the start lie in the set."),
        ({"with_penalty": True}, "each function's domain"),
        ({"measure": "contraction"}, "Primes mark a second run"),
        ({"functions": classes.Cocoercive(1), "measure": "distance"}, "Let x* be a zero of A"),
    ],
)
def test_a_proof_states_its_setting(setting, sentence):
    text = str(theory.worst_case(descent, **{"steps": 1, "functions": "smooth"} | setting).proof)
    assert sentence in text
    assert ("With the vectors" in text, "suppose that" in text, "≈" in text) == (True, True, False)


def test_a_sum_that_is_not_convex_is_least_at_its_solution():
    found = theory.worst_case(
        descent,
        steps=1,
        functions="nonconvex",
        with_penalty=True,
        measure=lambda state: -state.value,
    )
    assert found.bound == pytest.approx(0, abs=1e-6)
