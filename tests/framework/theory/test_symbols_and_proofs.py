"""Exact arithmetic on symbols, and a check that no false proof passes."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, strategies as st

import quasiopt as q
from benchmarks.theorems import descent, fista
from quasiopt import testing
from quasiopt.framework.subproblems.simplex_qp import simplex_weights
from quasiopt.framework.theory.proofs.exact_weights import complete_squares
from quasiopt.framework.theory.proofs.search import bounds_near
from quasiopt.framework.theory.proofs.text import expression_text, number_text, relation_text
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rational, rounded, total
from quasiopt.framework.utils.linear_algebra import coordinates, independent_rows

u, v, f = Vector.named("u"), Vector.named("v"), Expression.named("f")


def test_expressions_expand_as_algebra_says():
    found = (2 - ((u - 3 * v) ** 2 / 2 + np.float64(0.1) * f - u @ v)).expand()
    half, tenth = Fraction(1, 2), Fraction(1, 10)
    assert found == {(): 2, ("f",): -tenth, ("u", "u"): -half, ("u", "v"): 4, ("v", "v"): -9 * half}
    assert (u @ v + f).rename({"u": None, "f": "h"}).expand() == {("h",): 1}
    assert (u**2).substitute({"u": v / 2}).expand() == {("v", "v"): Fraction(1, 4)}


def test_floats_become_the_fractions_that_they_stand_for():
    assert [rational(x) for x in (1 / 3, 0.1, 1e-20)] == [Fraction(1, n) for n in (3, 10, 10**20)]
    assert rounded(2 / 7 + 1e-15) == Fraction(2, 7)
    assert rounded(2**0.5) == Fraction("1.4142135623731")


@pytest.mark.parametrize("mistake", [lambda: f * f, lambda: u**3, lambda: 0 <= f <= 1])
def test_what_is_not_a_linear_inequality_is_refused(mistake):
    with pytest.raises(q.InputError):
        mistake()


def test_formulas_are_written_as_by_hand():
    assert expression_text(-f + (u - v / 3) ** 2 / 2 - u @ v) == "−f + 1/2·‖u − 1/3·v‖² − ⟨u, v⟩"
    texts = [relation_text(one) for one in (u**2 <= 1, f >= u @ v, f == 0)]
    assert texts == ["‖u‖² ≤ 1", "f ≥ ⟨u, v⟩", "f = 0"]
    shown = [number_text(Fraction(x)) for x in ("0.12345", "0.123456789", "2/7")]
    assert shown == ["0.12345", "≈0.123457", "2/7"]


@given(st.lists(st.lists(st.integers(-3, 3), min_size=3, max_size=3), min_size=1, max_size=3))
def test_completing_squares_gives_the_form_back_and_refuses_an_indefinite_one(rows):
    vectors = [Vector(dict(zip("uvw", map(Fraction, row), strict=True))) for row in rows]
    form = total(vector**2 for vector in vectors)
    squares = complete_squares(form.expand(), "uvw")
    assert total(c * vector**2 for c, vector in squares).expand() == form.expand()
    assert complete_squares((form - 100 * u**2).expand(), "uvw") is None
    assert complete_squares((u @ v).expand(), "uvw") is None


def test_the_bounds_that_are_tried_are_within_a_thousandth():
    assert bounds_near(1 / 22)[0] == Fraction(1, 22)
    assert all(np.pi * 1e-9 < bound <= np.pi * 1.001e-9 for bound in bounds_near(np.pi * 1e-9))


@pytest.fixture(scope="module")
def proof():
    return testing.worst_case(fista, steps=3, functions="smooth", with_penalty=True).proof


def test_a_proof_is_near_the_closed_form_and_survives_pickling(proof):
    assert Fraction(2, 26) <= proof.bound <= Fraction(2, 26) * Fraction(1001, 1000)
    assert pickle.loads(pickle.dumps(proof)).check()


@given(st.data(), st.sampled_from([0, -1, Fraction(999_999, 10**6), 2]))
def test_a_falsified_weight_fails_the_check(proof, data, factor):
    weights = list(proof.weights)
    weights[data.draw(st.integers(0, len(weights) - 1))] *= factor
    # A smaller weight on the initial condition would prove more; a larger one, less.
    assert not evolve(proof, weights=weights).check()


def test_any_other_falsified_part_fails_it_too(proof):
    tiny, (c, vector) = Fraction(1, 10**30), proof.squares[0]
    cancelling = [*proof.squares, (c, vector), (-c, vector)]
    twice = {name: [*getattr(proof, name)] * 3 for name in ("inequalities", "reasons")}
    negative = [*proof.weights, *proof.weights, *(-w for w in proof.weights)]
    for change in (
        {"bound": proof.bound - tiny},
        {"squares": proof.squares[1:]},
        {"squares": cancelling},
        {"weights": proof.weights[1:]},
        {"weights": negative, **twice},
        {"definitions": {}},
        {"lemmas": [evolve(proof, bound=Fraction(0))]},
    ):
        assert not evolve(proof, **change).check(), change
    assert evolve(proof, bound=proof.bound + 1).check()


@pytest.mark.parametrize("steps", [1, 4])
def test_gradient_descent_gets_the_known_proof(steps):
    """Drori and Teboulle's: x* against each point, consecutive points, and the start."""
    proof = testing.worst_case(descent, steps=steps, functions="smooth").proof
    assert (proof.bound, len(proof.weights)) == (Fraction(1, 4 * steps + 2), 2 * steps + 2)
    assert f"f(x{steps}) − f(x*) ≤ {proof.bound}" in str(proof)
    assert rf"f(x_{{{steps}}}) - f(x^\star) \le \tfrac{{1}}" in proof.latex()
    assert proof.latex().isascii()


@given(st.integers(0, 10**6))
def test_the_qp_on_a_simplex_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(rng.integers(1, 12), rng.integers(1, 5))).round(rng.integers(3))
    costs = rng.normal(size=len(points)) * rng.integers(2)
    weights = simplex_weights(points, costs)
    slopes = points @ (weights @ points) + costs
    assert (weights.min() >= 0, weights.sum()) == (True, pytest.approx(1))
    assert weights @ slopes - slopes.min() <= 1e-10


def test_spans():
    rows = np.array([[1.0, 1, 0], [2, 2, 0], [0, 0, 0], [0, 1, 0]])
    assert independent_rows(rows) == [0, 3]
    assert coordinates(np.array([[1.0, 0, 0]]), rows[[0, 3]])[0] == pytest.approx([1, -1])
    assert coordinates(np.array([[1.0, 0, 1e-6]]), rows[[0, 3]]) is None
