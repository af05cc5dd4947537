"""What a user's code may do with symbols, what is refused, and what is only tested."""

import copy
import operator
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest

import quasiopt as q
from benchmarks.theorems import descent
from quasiopt import function_classes as classes, testing, theory
from quasiopt.framework.theory.symbols.combinations import (
    Combination,
    Form,
    add_terms,
    coefficient,
    exact_coordinates,
)


@q.as_method
def updating(x, f, update):
    while True:
        yield x
        x = update(x, f.gradient_at(x), f.value_at(x))


def ask(update, **setting):
    setting = {"steps": 2, "functions": "smooth"} | setting
    return theory.worst_case(lambda p: updating(p.oracle, update), **setting)


def in_place(x, g, _):
    new, half = np.zeros_like(x), g.copy()
    alias = new
    new[:] = x
    half *= 3
    half /= 6
    new -= half
    new += -half
    return alias


def with_out(x, g, _):
    new = np.copy(g)
    np.copyto(new, x)
    np.subtract(new, g, out=new)
    return new[...]


def with_a_scalar_in_place(x, g, value):
    kept = value
    value -= 1
    return x - g if kept > value else x


norm = np.linalg.norm
GRADIENT_STEPS = [
    in_place,
    with_out,
    with_a_scalar_in_place,
    lambda x, g, _: x - Fraction(1, 3) * g - g * Fraction(2, 3),
    lambda x, g, _: -(g - (+x)),
    lambda x, g, _: 0 - g + x,
    lambda x, g, _: x + np.float64(-2) * g / np.int64(2),
    lambda x, g, _: np.add(x, np.multiply(np.array(-1.0), g)),
    lambda x, g, _: copy.deepcopy(x).ravel().T - copy.copy(g).real,
    lambda x, g, _: np.clip(x - g, -np.inf, np.inf),
    lambda x, g, _: x - g / norm(2 * g) * norm(g) * 2,
    lambda x, g, _: x - ((2 * g) @ (3 * g)) / np.sum(6 * g**2) ** 1 * g,
    lambda x, g, _: x - g * (np.sqrt(4 * np.vdot(g, g)) / norm(-2 * g)),
    lambda x, g, _: x - g if np.isfinite(g).all() and not np.isnan(g).any() else x,
    lambda x, g, _: x - g if g @ g >= 0 and norm(g) > -1 and 1 + g @ g > 0 else x,
    lambda x, g, _: x - g if np.float64(-1) < g.dot(g) < np.inf else x,
    lambda x, g, v: x - g if v == v + 0 and v + 1 != v and v is not None else x,
    lambda x, g, v: x - g * abs(v - v - 1) * float(v + 1 - v),
    lambda x, g, _: x - g if np.array_equal(x, x + 0 * g) and g.ndim == np.ndim(x) == 1 else x,
    lambda x, g, _: (np.sign(g), x - g)[-1],  # a flaw that nothing needs
]


@pytest.mark.parametrize("update", GRADIENT_STEPS)
def test_each_way_to_write_a_gradient_step_gives_its_published_bound(update):
    found = ask(update)
    assert (found.is_symbolic, found.paths, found.proof.bound) == (True, 1, Fraction(1, 10))
    assert "tested" not in f"{found} {found!r} {found.proof} {found.proof!r}"


@pytest.mark.parametrize(
    "is_small",
    [
        lambda g: g @ g <= 0.04,
        lambda g: not norm(g) > 0.2,
        lambda g: -norm(3 * g) >= -0.6,
        lambda g: np.greater_equal(0.2, norm(g)),
        lambda g: np.less(norm(g), 0.2),
        lambda g: (g * g + np.square(g)).sum() / 2 < 0.04,
        lambda g: np.maximum(norm(g), 0.1) < 0.2,
        lambda g: 1 / norm(g) > 5,
    ],
)
def test_each_way_to_write_a_tolerance_gives_the_same_bound(is_small):
    """A Huber function with the slope t has f(1) = t − t²/2."""
    with np.errstate(divide="ignore"):
        found = ask(lambda x, g, _: x if is_small(g) else x - g, steps=1)
    assert (found.is_symbolic, found.bound) == (True, pytest.approx(0.18, rel=1e-5))


def swallowing(x, g, _):
    try:
        return x - g if g[0] > 0 else x
    except Exception:
        return x - g


def through_a_slice(x, g, _):
    g = g.copy()
    tail = g[5:][::2]
    tail *= 10
    return x - g


def with_an_alias(change):
    def update(x, g, _):
        g = g.copy()
        change(g)
        return x - g

    return update


def noisy(x, g, _):
    random.random()
    return x - g


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (lambda x, g, v: np.clip(x - g, 0, None), "clips"),
        (lambda x, g, v: np.maximum(x - g, 0), "coordinates"),
        (lambda x, g, v: x - g * g, "coordinates"),
        (lambda x, g, v: x - g * g.max(), "coordinates"),
        (lambda x, g, v: x - g / norm(g, 1), "coordinates"),
        (lambda x, g, v: x - v * g, "coefficient depends"),
        (lambda x, g, v: x - g / (1 + norm(g)), "lengths"),
        (lambda x, g, v: x - g if v * v > 1 else x, "not linear"),
        (lambda x, g, v: x - g if abs(v) > 1 else x, "not linear"),
        (lambda x, g, v: x - g if v > 1 else x, "constant that may be added"),
        (lambda x, g, v: x - g if x @ x > 1 else x, "origin"),
        (lambda x, g, v: x - np.inf * g, "infinite"),
        (lambda x, g, v: x - g + np.empty_like(x), "not filled"),
        (swallowing, "coordinates"),
        (through_a_slice, "coordinates"),
        (with_an_alias(lambda g: g[5:].fill(0)), "coordinates"),
        (with_an_alias(lambda g: g.sort()), "coordinates"),
        (with_an_alias(lambda g: operator.ipow(g, 3)), "coordinates"),
        (with_an_alias(lambda g: operator.imod(g, 3)), "coordinates"),
        (lambda x, g, v: x - g if np.isfinite(np.log(g @ x)) else x, "not linear"),
    ],
)
def test_what_symbols_cannot_represent_is_refused_at_the_users_line(update, cause):
    with pytest.raises(q.InputError, match=rf"{cause}.*test_true_symbols.py, line \d+"):
        ask(update)


def test_a_method_that_differs_from_run_to_run_is_refused():
    rng = np.random.default_rng(0)
    for update in (noisy, lambda x, g, _: x - rng.uniform() * g):
        with pytest.raises(q.InputError, match="random"):
            ask(update)


def test_a_vector_from_an_earlier_run_is_refused():
    kept = []
    with pytest.raises(q.InputError, match="earlier run"):
        ask(lambda x, g, _: kept.append(g) or x - kept[0])


def test_the_code_cannot_change_an_answer():
    def overwriting(x, g, _):
        g.setflags(write=False)
        g *= 2

    with pytest.raises(ValueError, match="read-only"):
        ask(overwriting)


@pytest.mark.parametrize(
    "update",
    [
        lambda x, g, _: x.astype(float) - g,
        lambda x, g, _: np.asarray(x) - g,
        lambda x, g, v: x if v in {-1.0, -2.0} else x - g,
        lambda x, g, v: x - g if f"{v:.3f}" else x,
        lambda x, g, v: x - g if str(x) else x,
        lambda x, g, _: x - g if isinstance(g, np.ndarray) else x,
        lambda x, g, v: x - g if np.isscalar(v) else x,
        with_an_alias(lambda g: np.round(g.copy(), 8, out=g.copy())),
        lambda x, g, _: x - g + np.zeros(len(x)),
        lambda x, g, v: x - g + 0 * float(v),
        lambda x, g, _: np.stack([x, -g]).sum(axis=0),
    ],
)
def test_code_that_needs_numbers_is_tested_and_never_said_to_be_proved(update):
    found = ask(update)
    assert (found.is_symbolic, found.bound) == (False, pytest.approx(0.1))
    report = theory.prove_descent(lambda p: updating(p.oracle, update), q.ObjectiveValue(), steps=1)
    proof = theory.load_proof(found.proof.to_json())
    texts = [str(found), repr(found), str(proof), repr(proof), proof.latex(), str(report)]
    for text in (*texts, repr(report), str(pickle.loads(pickle.dumps(found)))):
        assert "tested" in text
        assert "prove" not in text.replace("_proved", "").lower()
    assert "test_true_symbols.py, line" in str(found)


class Remembering(q.PotentialFunction):
    least = None

    def value(self, state):
        self.least = state.value if self.least is None else self.least
        return self.least


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        (lambda s: abs(s.value), "not linear"),
        (lambda s: max(s.value, s.x @ s.x), "compares"),
        (lambda s: norm(s.x), "no such number"),
        (Remembering(), "memory"),
    ],
)
def test_a_measure_that_is_no_quadratic_form_is_refused(measure, cause):
    with pytest.raises(q.InputError, match=rf"{cause}.*test_true_symbols.py"):
        theory.worst_case(descent, steps=1, functions="smooth", measure=measure)


def test_the_initial_condition_is_on_the_start_that_was_given():
    @q.as_method
    def yielding_late(x, f):
        while True:
            x = x - f.gradient_at(x)
            yield x

    for initial in ("distance", lambda state: state.x @ state.x):
        found = theory.worst_case(
            lambda p: yielding_late(p.oracle), steps=1, functions="smooth", initial=initial
        )
        assert found.proof.bound == Fraction(1, 10)


def test_the_value_of_a_sum_is_that_of_all_its_terms():
    @q.as_method
    def on_the_first(x, f, h):
        while True:
            yield x
            x = x - f.gradient_at(x)

    terms = [classes.Smooth(), classes.Smooth()]
    report = theory.prove_descent(
        lambda p: on_the_first(*p.terms), lambda s: s.value, steps=1, functions=terms
    )
    assert not report.is_proved


def test_a_false_claim_about_momentum_is_refuted_on_the_witness():
    def method(problem):
        rules = q.ConstantStep(1 / problem.smoothness), q.ConstantExtrapolation(0.9)
        return q.ProximalGradient(problem.oracle, problem.feasible_set, *rules)

    class Claim(q.Guarantee):
        """The true constant is 0.250802."""

        def __init__(self, problem):
            self.problem = problem

        def compare(self, method, before, after):
            own = self.problem
            size = own.smoothness * own.solutions.distance(own.x0) ** 2
            if after.k == 5:
                yield q.Inequality(after.value - own.optimum, 0.25 * size)

    hunt = {"guarantees": lambda p: [Claim(p)], "examples": 1, "steps": 5, "refinements": 0}
    with pytest.raises(testing.Refuted):
        testing.check_guarantees(method, problems=testing.smooth_problems(), **hunt)
    # A witness need not be among the problems of a strategy that the user has narrowed.
    for problems in (testing.smooth_problems().map(lambda p: p), testing.smooth_problems(dim=2)):
        assert testing.check_guarantees(method, problems=problems, **hunt)["Claim"].holds


def test_a_float_is_exact_only_if_it_stands_for_a_short_number():
    given = (0.1, 1 / 3, 1.234567, 2**0.5)
    assert [type(coefficient(c)) for c in given] == [Fraction, Fraction, Fraction, float]
    assert coefficient(1 / 3) == Fraction(1, 3)


def test_terms_cancel_exactly_or_to_the_rounding_of_floats():
    assert add_terms([(0, 0.1 + 0.2), (0, -0.3), (1, 1e-20)]) == {1: 1e-20}
    tiny = Fraction(1, 10**20)
    assert add_terms([(0, 1 + tiny), (0, Fraction(-1))]) == {0: tiny}
    assert type(add_terms([(0, tiny**2)])[0]) is float


def test_combinations_are_compared_and_expressed_in_a_basis():
    u, v, w = map(Combination.basis, range(3))
    assert not (u + v).is_same(u * (1 + Fraction(1, 10**20)) + v)
    assert (u + v).is_same(u * (1 + 1e-15) + v)
    assert not (u + v).is_same(u * (1 + 1e-9) + v)
    assert ((u + v) * Fraction(3)).multiple_of(u + v) == 3
    assert (u - v).multiple_of(u + v) is None
    half = Fraction(1, 2)
    assert exact_coordinates([v, w], [u + v, u - v]) == [{0: half, 1: -half}, None]
    assert Form.product(u + v, u - v).inner_products() == {(0, 0): 1, (1, 1): -1}
    assert not Form.product(u, v).is_same(Form.product(u, v) + Form(constant=half))
