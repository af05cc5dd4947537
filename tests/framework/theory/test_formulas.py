"""Formulas in parameters: their algebra, the certificates of their signs, and their samples."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import quasiopt as q
from quasiopt.framework.theory.programs.exact_cone import ConeProgram
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.parameter import Scope, square_root, within
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable, to_flint
from quasiopt.theory import Parameter

A, B = Variable("a", Fraction(0), Fraction(1)), Variable("b", Fraction(0))
a, b = Ratio.of(A), Ratio.of(B)
fractions = st.fractions(0, 1, max_denominator=20)


@given(x=fractions, y=fractions)
@settings(max_examples=30)
def test_a_formula_has_the_value_that_fractions_give(x, y):
    def formula(a, b):
        return (a - 2 * b) ** 2 / (1 + a * b) - 1 / (3 + a) + Fraction(1, 7)

    assert formula(a, b).substitute({A: x, B: y}).constant == formula(x, y)
    point = {A: np.array([float(x)]), B: np.array([float(y)])}
    assert formula(a, b).at(point)[0] == pytest.approx(float(formula(x, y)))


def test_a_formula_is_kept_in_lowest_terms_and_printed_in_factors():
    assert (a**2 - b**2) / (a - b) == a + b
    assert hash((a * b) / b) == hash(a)
    assert repr((2 * b - 2 * a * b) / (3 * (1 + a) ** 2)) == "2·b·(1 − a)/(3·(a + 1)²)"
    assert repr(a - 1) == "a − 1"


@pytest.mark.parametrize(
    ("formula", "is_not_negative", "is_positive"),
    [
        (a * (1 - a), True, False),
        (1 - 3 * a + 3 * a**2, True, True),  # it needs a higher degree
        (b**2 - b + 1, True, True),  # it needs a multiplier
        ((a - b) ** 2, True, False),
        ((2 - a) / (1 + b), True, True),
        (1 / b, False, False),
        (Fraction(999, 1000) - a, False, False),
        ((b - 1000) ** 2 - 1, False, False),  # negative far from every sample
    ],
)
def test_a_sign_is_shown_only_if_it_is_true(formula, is_not_negative, is_positive):
    assert (Domain().shows(formula), Domain().shows(formula, True)) == (
        is_not_negative,
        is_positive,
    )


def test_signs_follow_from_the_equation_of_a_square_root():
    domain, root = Domain(), square_root(1 + 4 * b**2)
    assert domain.shows(root - 1)
    assert domain.shows(root - 2 * b, strict=True)
    assert not domain.shows(root - 1, strict=True)
    assert not domain.reduced(root**2 - 4 * b**2 - 1)


def test_a_root_of_a_quotient_is_bounded_by_the_conditions_on_its_parts():
    domain = Domain()
    domain.assume(b - a, strict=True)
    assert domain.shows(1 - square_root(a / b), strict=True)


def test_samples_meet_the_conditions_and_reach_the_boundary():
    domain = Domain()
    domain.assume(2 - b * (1 + a))
    domain.assume(b, strict=True)
    slack = (2 - b * (1 + a)).at(domain.points)
    assert abs(slack.min()) < 1e-12
    assert slack[:4].min() > 0
    assert domain.points[B].min() > 0
    assert {0.0, 1.0} <= set(domain.points[A])


def test_a_division_leaves_out_the_end_at_which_it_fails():
    v = Parameter("v", 0, 1)
    with within(Scope()) as scope:
        1 / v
        assert v > 0
    assert list(scope.domain.conditions.values()) == [True, False]
    with pytest.raises(q.InputError, match="not shown to keep its sign"), within(Scope()):
        1 / (2 * v - 1)


def test_a_parameter_with_a_value_computes_as_that_number():
    v = Parameter("v", 0, 1)
    with within(Scope(values={v._formula.used[0]: Fraction(1, 4)})):
        assert (1 - v**0.5) * np.array([2.0]) == [1.0]
        assert math.exp(v) == math.exp(0.25)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Parameter("k"), "not 'k'"),
        (lambda: Parameter("a b"), "one word"),
        (lambda: Parameter("v", 1, 0), "high"),
        (lambda: Parameter("v", 0, Parameter("L")), "assume"),
        (lambda: Parameter("v", 0) + Parameter("v", 1), "two different parameters"),
        (lambda: 0 <= Parameter("v") <= 1, "chain"),
        (lambda: math.exp(Parameter("v")), "needs the number"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(q.InputError, match=words):
        make()


def test_an_exact_point_is_found_on_a_face_that_is_not_aligned():
    """(x − 3y)² + z² has one Gram matrix, which is singular."""
    right = {(0, 0): 1, (0, 1): -6, (1, 1): 9, (2, 2): 1}
    cone = ConeProgram({key: to_flint(c) for key, c in right.items()})
    block = cone.add_block(3, lambda i, j: {(min(i, j), max(i, j)): to_flint(1)})
    gram = sum(c * np.outer(*[[u.get(i, 0) for i in range(3)]] * 2) for c, u in cone.solve()[block])
    assert gram.tolist() == [[1, -3, 0], [-3, 9, 0], [0, 0, 1]]


def test_a_form_that_is_barely_indefinite_has_no_exact_point():
    right = {(0, 0): 1, (0, 1): -2, (1, 1): 1 - Fraction(1, 10**12)}
    cone = ConeProgram({key: to_flint(c) for key, c in right.items()})
    cone.add_block(2, lambda i, j: {(min(i, j), max(i, j)): to_flint(1)})
    assert cone.solve() is None
