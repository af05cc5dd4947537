"""The steps from floating-point weights to exact ones, each on a case worked by hand."""

from fractions import Fraction

import numpy as np
import pytest

from quasiopt.framework.theory.programs.semidefinite import Solution, _is_confirmed
from quasiopt.framework.theory.proofs.exact_weights import (
    _CLAIM,
    _eliminate,
    _null_vectors,
    _simplest_near,
    _vanishing,
    complete_squares,
)
from quasiopt.framework.theory.proofs.search import _used, has_weights
from quasiopt.framework.theory.symbols.algebra import Vector

u, v, w = map(Vector.named, "uvw")


def solution(bound=1.0, error=0.0, shares=()):
    return Solution(bound, error, np.array(shares), np.array(shares), [], np.eye(1), np.ones(1))


@pytest.mark.parametrize("fraction", ["0", "1", "-2/3", "5/7", "13/40"])
def test_a_simple_fraction_is_recognised_through_noise(fraction):
    assert _simplest_near(float(Fraction(fraction)) + 1e-6) == Fraction(fraction)


def test_a_null_vector_is_found_only_if_it_is_rational():
    def null_of(slope):
        row = np.array([1, -slope])
        return _null_vectors(np.outer(row, row), "uv", 1e-7)

    assert [vector.terms for vector in null_of(2 / 3)] == [{"u": Fraction(2, 3), "v": 1}]
    assert null_of((5**0.5 - 1) / 2) is None
    assert _null_vectors(np.eye(2), "uv", 1e-7) == []


def test_a_vanishing_entry_is_a_row_of_the_matrix_times_the_vector():
    forms = {0: (3 * u**2 + 4 * (u @ v)).expand(), 1: (v**2).expand()}
    assert _vanishing(forms, u + 5 * v, "u") == {0: 3 + 2 * 5}
    assert _vanishing(forms, u + 5 * v, "v") == {0: 2, 1: 5}


def test_elimination_solves_a_system_and_refuses_a_contradiction():
    one = Fraction(1)
    total, difference = {0: one, 1: one, _CLAIM: -3 * one}, {0: one, 1: -one, _CLAIM: -one}
    solved = _eliminate([total, difference, total], np.ones(2))
    assert solved == {0: {_CLAIM: -2}, 1: {_CLAIM: -1}}
    assert _eliminate([total, total | {_CLAIM: one}], np.ones(2)) is None
    assert list(_eliminate([total], np.array([1e-9, 3]))) == [1]


def test_a_singular_form_has_fewer_squares_than_vectors():
    squares = complete_squares(((u + v) ** 2 + 2 * w**2).expand(), "uvw")
    assert [(c, vector.terms) for c, vector in squares] == [(1, (u + v).terms), (2, w.terms)]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_solutions_are_judged_whatever_their_size(unit):
    def is_confirmed(bound, error):
        return _is_confirmed(solution(unit, error * unit), [solution(bound * unit, unit)])

    assert is_confirmed(1 + 1e-8, 1e-5)
    assert not is_confirmed(1 + 1e-4, 1e-5)
    assert not is_confirmed(1, 1e-2)
    assert _used(solution(shares=unit * np.array([1, 1e-14, -0.5]))).tolist() == [0, 2]
    assert has_weights(solution(unit, 1e-12 * unit))
    assert not has_weights(solution(unit, max(unit, 1)))
