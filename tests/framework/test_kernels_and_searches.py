"""Mirror steps, exact searches and the ADMM's step on real data, against closed forms."""

import numpy as np
import pytest
from scipy import sparse, special

import quasiopt as q

RNG = np.random.default_rng(0)
ROOT = RNG.normal(size=(6, 6))
HESSIAN, SLOPE, X = ROOT @ ROOT.T + 0.1 * np.eye(6), RNG.normal(size=6), RNG.normal(size=6)


def quadratic(unit=1.0):
    return q.FunctionOracle(
        lambda x: unit * (x @ HESSIAN @ x / 2 + SLOPE @ x), lambda x: unit * (HESSIAN @ x + SLOPE)
    )


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_search_finds_the_minimiser_in_the_span(count, unit):
    D = np.random.default_rng(count).normal(size=(6, count))
    expected = X - D @ np.linalg.solve(D.T @ HESSIAN @ D, D.T @ (HESSIAN @ X + SLOPE))
    found = quadratic(unit).minimize_along(X, *(unit * D.T), D[:, 0], 0 * X)
    assert found == pytest.approx(expected, abs=1e-9)


def test_a_line_search_finds_a_kink_and_names_what_is_wrong():
    kink = q.FunctionOracle(lambda x: np.abs(x - 3).sum(), lambda x: np.sign(x - 3))
    assert kink.minimize_along(np.zeros(1), -np.ones(1)) == pytest.approx([3])
    assert kink.minimize_along(X, 0 * X).tolist() == X.tolist()
    with pytest.raises(q.InputError, match="shape"):
        kink.minimize_along(X, np.ones(2))
    with pytest.raises(q.UnboundedError):
        q.FunctionOracle(np.sum, np.ones_like).minimize_along(X, X)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_admms_step_solves_its_normal_equations(form):
    A, v = ROOT[:2], np.array([1.0, -2.0])
    expected = np.linalg.solve(HESSIAN + A.T @ A / 0.3, A.T @ v / 0.3 - SLOPE)
    assert quadratic().prox_through(form(A), v, 0.3) == pytest.approx(expected, abs=1e-9)


def test_the_conjugate_of_a_norm_is_the_dual_ball():
    assert q.L1Penalty(0.5).conjugate_prox(X, 3.0) == pytest.approx(X.clip(-0.5, 0.5))


def test_the_entropys_distance_is_kullback_and_leiblers_even_from_the_boundary():
    y, x = np.array([0, 0.25, 0.75]), np.array([0.5, 0.3, 0.2])
    assert q.Entropy().distance(y, x) == pytest.approx(special.rel_entr(y, x).sum())
    with pytest.raises(q.InputError, match="simplex"):
        q.Entropy().gradient_at(-x)


def test_an_entropy_step_does_not_overflow_and_its_prox_has_the_closed_form():
    w, x, c = q.Entropy(), np.array([0.5, 0.3, 0.2]), np.array([1.0, -2.0, 0.5])
    assert w.step(x, 1e6 * c, 1.0).tolist() == [0, 1, 0]
    f = q.FunctionOracle(lambda y: c @ y + 5 * w.value_at(y), lambda y: c + 5 * w.gradient_at(y))
    assert w.prox(f, x, 2.0) == pytest.approx(special.softmax((np.log(x) - 2 * c) / 11))
