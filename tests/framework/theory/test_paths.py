"""Methods that branch: their bounds, their witnesses and their proofs."""

import os

import numpy as np
import pytest
from hypothesis import event, given, settings, strategies as st

import quasiopt as q
from quasiopt import testing, theory
from quasiopt.framework.theory.analyses import paths
from tests.framework.subproblems.common import spy


@q.as_method
def momentum(x, f, restart):
    y = x
    while True:
        yield x
        g = f.gradient_at(y)
        x, previous = y - g, x
        y = x if restart(f, g, x, previous) else x + 0.9 * (x - previous)


@q.as_method
def backtracking(x, f):
    while True:
        yield x
        step, g = 4, f.gradient_at(x)
        while f.value_at(x - step * g) > f.value_at(x) - step * (g @ g) / 2:
            step /= 2
        x = x - step * g


def restarted(test):
    return lambda p: momentum(p.oracle, test)


UPHILL = restarted(lambda f, g, x, previous: g @ (x - previous) > 0)
RISEN = restarted(lambda f, g, x, previous: f.value_at(x) > f.value_at(previous))


def ask(method, steps, **setting):
    return theory.worst_case(method, steps=steps, functions="smooth", **setting)


@pytest.mark.parametrize(
    ("method", "steps", "bound", "count"),
    [
        (restarted(lambda *_: False), 5, 0.250802, 1),
        (UPHILL, 5, 0.126902, 8),
        pytest.param(UPHILL, 8, 0.112059, 34, marks=pytest.mark.slow),
        (RISEN, 5, 0.114234, 8),
        (lambda p: backtracking(p.oracle), 1, 0.151388, 3),
        pytest.param(lambda p: backtracking(p.oracle), 3, 0.055696, 27, marks=pytest.mark.slow),
    ],
)
def test_the_bounds_of_an_independent_prototype_recur(method, steps, bound, count):
    found = ask(method, steps)
    assert (found.bound, found.is_symbolic) == (pytest.approx(bound, rel=1e-3), True)
    assert found.paths <= count
    problem = found.problem
    run = method(problem).run(problem.x0, stop=q.MaxIterations(steps))
    assert problem.oracle.value_at(run.state.x) == pytest.approx(bound, rel=0.01)
    assert np.linalg.norm(problem.x0) <= 1 + 1e-6
    assert found.proof.bound == pytest.approx(bound, rel=1e-3)
    assert theory.load_proof(found.proof.to_json()).check()


def test_too_many_paths_are_refused_with_the_limit(monkeypatch):
    monkeypatch.setattr(paths, "MOST_PATHS", 4)
    with pytest.raises(q.InputError, match=r"test_paths.py, line \d+.*limit of 4"):
        ask(UPHILL, 6)


def test_far_too_many_paths_are_refused_before_they_are_counted(monkeypatch):
    examined = spy(monkeypatch, paths, "_possible_sides")
    with pytest.raises(q.InputError, match="limit of 128"):
        ask(UPHILL, 40)
    assert len(examined) < 64


@q.as_method
def until_small(x, f, tolerance):
    while True:
        yield x
        g = f.gradient_at(x)
        if np.linalg.norm(g) <= tolerance:
            return
        x = x - g


def test_a_run_that_ends_at_a_tolerance_counts_with_its_last_iterate():
    """A Huber function with the slope t has f(1) = t − t²/2, and the run ends at once."""
    found = ask(lambda p: until_small(p.oracle, 0.2), 3)
    assert found.bound == pytest.approx(0.2 - 0.2**2 / 2, rel=1e-5)
    assert found.attained == pytest.approx(found.bound, rel=0.01)


def test_comparisons_that_change_no_step_make_no_paths():
    @q.as_method
    def noting_the_best(x, f):
        best = np.inf
        while True:
            best = min(best, f.value_at(x))
            yield x
            x = x - f.gradient_at(x)

    found = ask(lambda p: noting_the_best(p.oracle), 3)
    assert (found.paths, float(found.proof.bound)) == (1, 1 / 14)


def test_both_sides_of_an_exact_tie_are_followed_since_rounding_decides_it():
    tie = restarted(lambda f, g, x, old: np.linalg.norm(3 * g) <= 3 * np.linalg.norm(g))
    found = ask(tie, 3)
    assert found.proof.bound >= ask(restarted(lambda *_: False), 3).attained


def test_a_potential_is_examined_on_every_path():
    assert theory.prove_descent(lambda p: backtracking(p.oracle), q.ObjectiveValue(), steps=2)
    assert theory.prove_descent(UPHILL, q.ObjectiveValue(), steps=4).is_refuted


def test_a_linear_rate_needs_the_same_step_every_time():
    with pytest.raises(q.InputError, match="comparison"):
        theory.find_potential(UPHILL, strong_convexity=0.1)


TESTS = {
    "uphill": lambda f, t, g, x, old: g @ (x - old) > t,
    "risen": lambda f, t, g, x, old: f.value_at(x) >= f.value_at(old) - t,
    "small gradient": lambda f, t, g, x, old: np.linalg.norm(g) < t,
    "short move": lambda f, t, g, x, old: np.linalg.norm(x - old) <= t * np.linalg.norm(g),
    "ratio": lambda f, t, g, x, old: (f.value_at(old) - f.value_at(x)) / (g @ g) < 0.5 + t,
    "guard": lambda f, t, g, x, old: not np.isfinite(g @ g) or g @ g > 1 / (t + 1e-3),
    "small change": lambda f, t, g, x, old: abs(f.value_at(old) - f.value_at(x)) < t,
}
REACTIONS = ("restart", "end", "halve", "double", "go back", "jump", "clip", "normalise")


@q.as_method
def branching(x, f, step, weight, test, threshold, is_negated, reaction):
    y = x
    while True:
        yield x
        g = f.gradient_at(y)
        x, old = y - step * g, x
        y = x + weight * (x - old)
        if TESTS[test](f, threshold, g, x, old) == is_negated:
            continue
        if reaction == "end":
            yield x
            return
        step *= {"halve": 0.5, "double": 2}.get(reaction, 1)
        if reaction == "clip":
            y = np.clip(y, -1, 1)
        elif reaction == "normalise":
            y = x - g / (np.linalg.norm(g) + 1e-12)
        else:
            y = {"restart": x, "go back": old, "jump": x - 5 * g}.get(reaction, y)


METHODS = st.tuples(
    st.sampled_from([0.5, 1, 1.5, 1.9]),
    st.sampled_from([0, 0.3, 0.9]),
    st.sampled_from(sorted(TESTS)),
    st.sampled_from([0, 1e-9, 1e-3, 0.05, 0.3, 1]),
    st.booleans(),
    st.sampled_from(REACTIONS),
)


@settings(max_examples=int(os.environ.get("QUASIOPT_METHODS", "30")), deadline=None)
@given(METHODS, st.integers(1, 4), st.lists(testing.smooth_problems(), min_size=3, max_size=3))
def test_no_real_run_of_a_branching_method_exceeds_its_bound(parts, steps, problems):
    """Set QUASIOPT_METHODS for a deep run."""
    try:
        found = ask(lambda p: branching(p.oracle, *parts), steps)
    except q.InputError as error:
        refusal = str(error)
    else:
        refusal = ""
    event(
        "refused" if refusal else f"bounded, with {'several paths' if found.paths > 1 else 'one'}"
    )
    if refusal:  # only for what symbols cannot represent, or if no run has that many steps
        is_nonlinear = parts[2] == "small change" or parts[5] in ("clip", "normalise")
        assert is_nonlinear or "it ends after" in refusal
        return
    assert found.is_symbolic
    for problem in problems:
        for distance in (1, 0.1):
            oracle, start = at_unit_scale(problem, distance)
            with np.errstate(all="ignore"):
                run = branching(oracle, *parts).run(start, stop=q.MaxIterations(steps))
            assert oracle.value_at(run.state.x) <= found.bound * (1 + 1e-5) + 1e-9


def at_unit_scale(problem, distance):
    """The same function with L = 1, x* = 0 and f* = 0, and its start at this distance."""
    center = problem.solutions.project(problem.x0)
    unit = np.linalg.norm(problem.x0 - center) / distance

    class Scaled(q.Oracle):
        def query(self, x):
            answer = problem.oracle.query(center + unit * x)
            value = (answer.value - problem.optimum) / (problem.smoothness * unit**2)
            return q.Answer(value, answer.direction / (problem.smoothness * unit))

    return Scaled(), (problem.x0 - center) / unit


def test_a_path_that_only_a_start_at_the_solution_takes_is_proved_too():
    @q.as_method
    def bold_driver(x, f):
        step = 1.9
        while True:
            yield x
            trial = x - step * f.gradient_at(x)
            x, step = (trial, 1.1 * step) if f.value_at(trial) < f.value_at(x) else (x, step / 2)

    found = ask(lambda p: bold_driver(p.oracle), 3)
    assert found.proof.check()
    assert found.attained == pytest.approx(float(found.proof.bound), rel=0.01)


def test_a_comparison_that_is_repeated_or_reversed_is_not_a_new_one():
    def thrice(f, g, x, old):
        rise = g @ (x - old)
        return rise > 0 and rise > 0 and not rise < 0

    once, again = (ask(method, 3).proof for method in (UPHILL, restarted(thrice)))
    assert again.to_json() == once.to_json()
