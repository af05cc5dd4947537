"""Traces of gradient descent, and what is read from them."""

from fractions import Fraction

import numpy as np
import pytest
from attrs import evolve

import quasiopt as q
from benchmarks.references.worst_cases import proximal_point
from benchmarks.theorems import descent
from quasiopt import function_classes as classes, testing
from quasiopt.framework.theory.analyses import paths, worst_case
from quasiopt.framework.theory.proofs import exact_weights
from quasiopt.framework.theory.symbols.algebra import Expression, Vector
from quasiopt.framework.theory.symbols.text import number_text
from quasiopt.framework.theory.tracing import retracing
from quasiopt.framework.theory.tracing.calls.prox import Prox
from tests.framework.subproblems.common import spy

u, v = Vector.named("u"), Vector.named("v")


def ask(method=descent, **setting):
    return testing.worst_case(method, **{"steps": 2, "functions": "smooth"} | setting)


@pytest.fixture
def trace(monkeypatch):
    @q.as_method
    def on_numbers(x, f, h):
        while True:
            yield x
            x = h.prox(x.astype(float) - f.gradient_at(x), 1)

    calls = spy(monkeypatch, paths, "confirm")
    ask(lambda p: on_numbers(p.oracle, p.feasible_set), with_penalty=True)
    return calls[0][0]


def test_a_random_instance_has_the_sizes_that_are_asked_for(trace):
    instance = retracing.random_instance(trace, np.random.default_rng(0), 5, 1e6, 1e-3, spread=0.1)
    assert np.abs(np.log10(np.linalg.norm(instance.basis, axis=1)) - 6).max() <= 0.1
    assert 1e-4 <= instance.values.min() <= instance.values.max() <= 1e-3


def test_a_replay_answers_only_the_calls_of_its_trace(trace):
    instance = retracing.random_instance(trace, np.random.default_rng(0), 5)
    replay = retracing._Replay(trace, instance)
    prox = next(call for call in reversed(trace.trace.recorder.calls) if isinstance(call, Prox))
    given = replay.point(prox.given)
    assert replay.ask(Prox, 1, given, prox.step) is prox
    for wrong in [(0, given, prox.step), (1, given, 2 * prox.step), (1, given[:4], prox.step)]:
        with pytest.raises(retracing.Mismatch):
            replay.ask(Prox, *wrong)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_measure_may_use_the_previous_iterate_in_any_unit(unit):
    """The second move is the gradient after one step, which is at most 1/2."""

    def measure(state):
        return unit * np.sum((state.x - state.previous) ** 2)

    assert ask(measure=measure).bound == pytest.approx(unit / 4, rel=1e-5)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"measure": lambda state: np.nan}, "sum of multiples"),
        (
            {"measure": lambda state: state.value + 1e-7 * np.sin(9 * state.value)},
            "sum of multiples",
        ),
        ({"functions": classes.Monotone(), "measure": "distance", "epsilon": 0.1}, "operators"),
        ({"method": lambda p: once(p.oracle)}, "1 iterate|ended|steps"),
        (
            {"method": lambda p: q.EiQSG(p.oracle), "functions": "convex", "measure": "distance"},
            "only with",
        ),
    ],
)
def test_what_cannot_be_traced_is_refused(setting, cause):
    with pytest.raises(q.InputError, match=cause):
        ask(**setting)


@q.as_method
def once(x, f):
    yield x


def test_a_relative_error_in_a_prox_is_a_share_of_its_move():
    """On x²/4 the exact prox halves x. With the error, x⁺ ≤ 1/2 + (1 − x⁺)/5."""
    found = ask(
        lambda p: proximal_point(p.oracle, 2),
        steps=1,
        functions=classes.Smooth(0.5, 0.5001),
        measure="distance",
        relative_prox_noise=0.2,
    )
    assert 0.5**2 < found.bound <= (7 / 12) ** 2 + 1e-6


def test_a_real_run_above_the_bound_or_outside_the_initial_condition_is_not_reported(monkeypatch):
    monkeypatch.setattr(worst_case, "_EXCESS", -0.5)
    assert ask().attained is None
    monkeypatch.undo()
    solve = worst_case.solve_paths

    def understating(programs):
        (one,) = solve(programs)
        return [one._replace(solution=evolve(one.solution, bound=0.99 * one.solution.bound))]

    monkeypatch.setattr(worst_case, "solve_paths", understating)
    with pytest.raises(q.InputError, match="exceeds the traced"):
        ask()


def test_symbols_scale_by_their_factors():
    f = Expression.named("f")
    assert (3 * (2 * u)).terms == {"u": 6}
    assert (3 * (2 * f + 5 * (u @ v))).expand() == {("f",): 6, ("u", "v"): 15}
    assert (2 * u).substitute({"u": 3 * v}).terms == {"v": 6}
    assert (0 * (u @ v)).products == ()


def test_a_number_is_a_fraction_only_if_that_is_short():
    numbers = ["1/4", "1/1000", "1/10007", "1000003/9973", "10000003/9973"]
    shown = ["1/4", "0.001", "≈9.993e-05", "1000003/9973", "≈1002.71"]
    assert [number_text(Fraction(x)) for x in numbers] == shown


def test_the_matrix_of_a_form_and_its_squares():
    form = (3 * u**2 + 4 * (u @ v) + Expression.named("u")).expand()
    assert exact_weights._matrix(form, "uv").tolist() == [[3, 2], [2, 0]]
    assert exact_weights.complete_squares((-(u**2)).expand(), "uv") is None
    roundings = [simplify(1.23456) for simplify in exact_weights._roundings()]
    assert roundings[3:6] == [Fraction(x) for x in ("1.2", "1.23", "1.235")]


def test_a_potential_that_needs_numbers_is_fitted_at_any_scale_and_a_cap_is_noticed():
    for unit in (1e-6, 1e6):
        found = ask(measure=lambda s, unit=unit: unit * (float(s.value) + 2))
        assert (found.is_symbolic, found.bound) == (False, pytest.approx(2.1 * unit))
    for measure in (
        lambda s: float(s.value) * np.nan,
        lambda s: min(float(s.value), 1e3),
        lambda s: float(s.value) + 1e-7 * np.sin(9 * float(s.value)),
    ):
        with pytest.raises(q.InputError, match=r"sum of multiples.*only tested"):
            ask(measure=measure)


def test_code_that_is_only_tested_is_still_refused_for_what_the_tests_show():
    def asked(update, **setting):
        @q.as_method
        def on_numbers(x, f):
            while True:
                yield x
                x = update(np.array(x), f.gradient_at(x), f)

        return ask(lambda p: on_numbers(p.oracle), **setting)

    for update, cause in [
        (lambda x, g, f: 0.999 * x - g, "origin"),
        (lambda x, g, f: x - g / min(x.size, 3), "number of variables"),
        (lambda x, g, f: x - g * min(1, 100 / np.linalg.norm(g)), "lengths"),
        (lambda x, g, f: x - g * (np.linalg.norm(g) > 1e-3), "lengths"),
        (lambda x, g, f: x - g * (f.value_at(x - g) < f.value_at(x)), "values"),
        (lambda x, g, f: x - f.gradient_at(x[:2]), "part of x"),
        (lambda x, g, f: x - sum(f.gradient_at(x + i * g) for i in range(99)), "dozen"),
    ]:
        with pytest.raises(q.InputError, match=cause):
            asked(update)
    normalised = asked(lambda x, g, f: x - g / np.linalg.norm(g) / 2, functions="convex", steps=3)
    assert normalised.bound == pytest.approx(1 / 2)
    noisy = asked(
        lambda x, g, f: x - g, functions=classes.Smooth(0.5), measure="distance", noise=0.1
    )
    assert noisy.bound == pytest.approx(0.4**2, rel=1e-5)
