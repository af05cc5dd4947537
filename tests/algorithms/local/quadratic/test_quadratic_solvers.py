"""Each local solver of `solve` by itself, with nothing to fall back on."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, strategies as st

import quasiopt as q
from quasiopt.algorithms.local.quadratic import convex, multipliers, sampling
from quasiopt.algorithms.local.quadratic.linearised_admm import LinearisedADMM
from quasiopt.algorithms.local.quadratic.local_solve import local_solve
from quasiopt.algorithms.local.quadratic.newton_systems import DenseSystem, SparseSystem
from quasiopt.algorithms.local.quadratic.projected_newton import ProjectedNewton
from quasiopt.algorithms.local.quadratic.scip import branch_and_bound
from quasiopt.algorithms.local.quadratic.search import Search, Start, StartKind
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.sets.linear import linear_form
from quasiopt.problems.quadratic.derivatives import derivatives_of
from quasiopt.problems.quadratic.presolve import presolve, presolve_on_sets, tighten

Q, INF = q.Quadratic, np.inf
# 3x + 4y is least on the unit circle at (−0.6, −0.8), with the multiplier 2.5.
CIRCLE = q.QCQP(Q(c=[3, 4]), [Q(np.eye(2)).equals(1)], q.Box(-2, 2))
NEAREST = q.QCQP(Q(np.eye(3)), [Q(c=[1, 1, -1]) >= 2], q.Box(0, 9))


def search_of(problem):
    form = problem.formulation()
    model = form.model
    presolved = (
        presolve_on_sets(model) if model.sets else presolve(tighten(model), np.ones(model.size))
    )
    return Search.of(problem, presolved, form.lift, Deadline(None))


def solved_from(problem, x0):
    search = search_of(problem)
    outcome = local_solve(
        search, Start(search.presolved.contract(np.array(x0, float)), StartKind.COLD)
    )
    return search.presolved.expand(outcome.last.v), outcome, search


def test_barrier_newton_finds_the_point_and_its_multiplier_in_few_steps():
    x, outcome, search = solved_from(CIRCLE, [1, -1])
    assert x == pytest.approx([-0.6, -0.8], abs=1e-7)
    assert search.presolved.source_multipliers(outcome.last.multipliers) == pytest.approx([1, 2.5])
    assert outcome.nit < 40


def test_the_augmented_lagrangian_on_a_ball():
    problem = q.QCQP(Q(np.zeros((2, 2)), [0, -1]), [Q(c=[1, 0]) >= 0.6], q.Ball())
    assert solved_from(problem, [0, 0])[0] == pytest.approx([0.6, 0.8], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_tabu_search_finds_the_best_signs(seed):
    W = np.random.default_rng(seed).normal(size=(10, 10))
    signs = [Q(sp.diags_array(axis)).equals(1) for axis in np.eye(10)]
    x = solved_from(q.QCQP(Q(W), signs), np.ones(10))[0]
    every = np.array(list(itertools.product([-1, 1], repeat=10)))
    assert x @ W @ x == pytest.approx(np.vecdot(every @ W, every).min())


def test_the_linearised_admm_brings_every_column_to_the_minimum():
    search, starts = search_of(CIRCLE), np.random.default_rng(0).uniform(-1, 0, (2, 5))
    method = LinearisedADMM(search.derivatives, 1.0)
    x = method.run(starts, np.full(5, 3.0), stop=q.MaxIterations(900)).x
    assert pytest.approx(np.tile([-0.6, -0.8], (5, 1)), abs=1e-3) == x.T


def test_the_linearised_admm_leaves_a_corner_where_a_product_has_no_gradient():
    problem = q.QCQP(Q(np.eye(2)), [Q([[0, 0.5], [0.5, 0]]) >= 1], q.Box(0, 4))
    method = LinearisedADMM(derivatives_of(problem.formulation().model), 1.0)
    x = method.run(np.zeros((2, 1)), np.full(1, 10.0), stop=q.MaxIterations(900)).x
    assert x.ravel() == pytest.approx([1, 1], abs=1e-3)


def test_projected_newton_on_a_sum_of_ratios():
    ratios = (
        (np.array([[1.0, 0], [0, 4]]), np.zeros(2)),
        (np.array([[0.0, 1], [1, 0]]), np.zeros(2)),
    )
    region = linear_form(q.Polyhedron(A_eq=[1, 1], b_eq=[3], lower=0.1), 2)
    method = ProjectedNewton(*ratios, np.ones(2), region)  # x/y + 4y/x
    gradient, hessian = method.derivatives(np.array([1.0, 2]))
    assert [*gradient, *hessian.ravel()] == pytest.approx([-7.5, 3.75, 16, -4.25, -4.25, 0.25])
    assert method.run(np.array([0.2, 2.8]), stop=q.MaxIterations(20)).x == pytest.approx([2, 1])


@pytest.mark.parametrize("kind", [DenseSystem, SparseSystem])
@given(st.integers(0, 999))
def test_a_newton_system_solves_its_equations_and_knows_its_inertia(kind, seed):
    rng = np.random.default_rng(seed)
    H, A, v = rng.normal(size=(4, 4)), rng.normal(size=(2, 4)), rng.normal(size=4)
    derivatives = derivatives_of(
        tighten(q.QCQP(Q(H), [Q(c=a) <= 1 for a in A]).formulation().model)
    )
    system, stiffness, weights = kind(derivatives), np.array([1e-30, 2, 5]), np.array([1.0, 0, 0])
    system.assemble(derivatives.jacobian(v), weights, stiffness)
    reduced = H + H.T + A.T * stiffness[1:] @ A
    shift = -np.linalg.eigvalsh(reduced)[0]
    assert not system.factorise(np.full(4, shift - 0.1))
    diagonal = np.full(4, abs(np.linalg.eigvalsh(H + H.T)).max() + 1)
    assert system.factorise(diagonal)
    p, errors = rng.normal(size=4), np.array([0, 1.0, -2])
    dx, dy = system.solve(p, errors)
    assert (H + H.T) @ dx + diagonal * dx + dy[1:] @ A == pytest.approx(p, abs=1e-7)
    assert A @ dx - dy[1:] / stiffness[1:] == pytest.approx(errors[1:], abs=1e-7)


def test_piqp_and_the_active_set_steps_give_an_exact_kkt_point():
    search = search_of(NEAREST)
    found = convex.solve_quadratic_program(search).last
    v, y = multipliers.solve_active_set(search, found.v + 1e-6, found.multipliers)
    assert search.presolved.expand(v) == pytest.approx([1, 1, 0], abs=1e-14)
    assert search.presolved.source_multipliers(y) == pytest.approx([1, -2], abs=1e-12)


def test_multipliers_by_an_lp_and_exact_cancellation():
    derivatives = derivatives_of(NEAREST.formulation().model)
    found = multipliers.multipliers_by_lp(derivatives, np.array([1.0, 1, 0]), np.ones(3))
    assert found == pytest.approx([1, -2])
    exact = multipliers.cancel_exactly(np.array([[1.0, -2, 1]]), np.array([2 + 1e-9, 1, 0]))
    assert (exact[0] - 2 * exact[1], exact[2]) == (pytest.approx(0, abs=1e-15), 0)


def test_snapping_puts_a_variable_on_zero_and_the_others_make_up():
    search = search_of(CIRCLE)
    v = multipliers.snap_and_restore(search, np.array([1e-7, 1 - 1e-7]), nearness=1e-6)
    assert v == pytest.approx([0, 1], abs=1e-12)


def test_the_linear_part_gives_a_point_a_ray_or_a_contradiction():
    def linear_part(*constraints):
        model = q.QCQP(Q(c=[-1, -2]), constraints, q.Box(0)).formulation().model
        return convex.solve_linear_part(model, with_cost=True)

    point, weights, _ = linear_part(Q(c=[1, 1]) <= 3)
    assert [*point, *weights] == pytest.approx([0, 3, 1, 2])
    assert linear_part(Q(c=[1, -1]) <= 3).ray @ [1, 2] > 0
    point, weights, _ = linear_part(Q(c=[1, 1]) <= -3)
    assert (point, weights[0], weights[1] > 0) == (None, 0, True)
    valley = derivatives_of(q.QCQP(Q([[1, -2], [-2, 4]], [-1, 0])).formulation().model)
    assert convex.recession_direction(valley) == pytest.approx([1, 0.5])


def test_scip_bounds_the_circle():
    report = branch_and_bound(search_of(CIRCLE).presolved.source, None, 1e-7, 1e-9, 0, Deadline(9))
    assert report.bound == pytest.approx(-5, abs=1e-5)


def test_starts_lie_in_the_box_and_differ():
    search, rng = search_of(NEAREST), np.random.default_rng(0)
    points = sampling.random_points(search.model, 30, rng)
    children = sampling.perturb(search.derivatives, points, rng)
    for columns in (points, children):
        assert ((search.model.lower <= columns.T) & (search.model.upper >= columns.T)).all()
        assert len(np.unique(columns.T, axis=0)) > 20
    assert (children != points).any(axis=0).mean() > 0.7
