from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, product
from multiprocessing import get_context

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import quasiopt as q
from quasiopt import plots, testing
from tests.common import states

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(40, 20)), RNG.normal(size=40)
L = np.linalg.norm(A, 2) ** 2
SQUARES = q.FunctionOracle(lambda x: (A @ x - B) @ (A @ x - B) / 2, lambda x: (A @ x - B) @ A)


def test_fista_matches_a_bare_loop_step_for_step():
    fista = q.ProximalGradient(
        SQUARES, q.L1Penalty(2), q.ConstantStep(1 / L), q.NesterovExtrapolation()
    )
    x = previous = np.zeros(20)
    for k, state in enumerate(states(fista, 100, x)):
        assert_allclose(state.x, x, atol=1e-14)
        assert state.value == pytest.approx(SQUARES.fun(x) + 2 * np.abs(x).sum())
        ahead = x + max(k - 1, 0) / (k + 2) * (x - previous)
        moved = ahead - SQUARES.jac(ahead) / L
        previous, x = x, np.sign(moved) * np.maximum(np.abs(moved) - 2 / L, 0)


@pytest.mark.parametrize("step", [q.ArmijoStep(), q.BarzilaiBorweinStep(), q.AdaGradStep()])
def test_the_gradient_rules_solve_a_lasso_and_move_alike_in_eiqsg(step):
    x = cp.Variable(20)
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + 2 * cp.norm1(x))).solve(
        "CLARABEL"
    )
    assert q.ProximalGradient(SQUARES, q.L1Penalty(2), step).run(np.zeros(20)).fun == pytest.approx(
        best
    )
    runs = (
        states(kind(SQUARES, q.Ball(), step), 10, np.zeros(20))
        for kind in (q.ProximalGradient, q.EiQSG)
    )
    assert_allclose(*([state.x for state in run] for run in runs), atol=1e-9)
    testing.check_step_rule(step, examples=10)


def test_hard_thresholding_recovers_a_sparse_signal():
    signal = np.zeros(20)
    signal[[3, 11]] = 2, -3
    oracle = q.FunctionOracle(
        lambda x: np.sum((A @ (x - signal)) ** 2), lambda x: 2 * A @ (x - signal) @ A
    )
    assert_allclose(q.ProximalGradient(oracle, q.Sparse(2)).run(np.zeros(20)).x, signal, atol=1e-9)


def test_a_safeguard_makes_fista_monotone():
    def values(rule):
        method = q.ProximalGradient(SQUARES, step=q.ConstantStep(1 / L), extrapolation=rule)
        return np.diff([state.value for state in states(method, 80, np.zeros(20))])

    assert values(q.NesterovExtrapolation()).max() > 1e-6
    assert values(q.Safeguard(q.NesterovExtrapolation(), q.ObjectiveValue())).max() < 1e-13


@pytest.mark.parametrize("kind", [q.EiQSG, q.ProximalGradient])
def test_mini_batches_reach_the_least_squares_fit_and_replay_their_seed(kind):
    oracle = q.MiniBatchOracle(
        lambda x, i: np.sum((A[i] @ x - B[i]) ** 2), lambda x, i: (A[i] @ x - B[i]) @ A[i], 40, 10
    )
    method = kind(oracle, step=q.AdaGradStep(0.3))
    first, second = (method.run(np.zeros(20), stop=q.MaxIterations(3000)) for _ in range(2))
    assert (first.x == second.x).all()
    assert SQUARES.fun(first.x) == pytest.approx(np.linalg.lstsq(A, B)[1][0] / 2, rel=0.03)


def test_nfev_counts_the_calls_of_rules_too():
    class Counted(q.Oracle):
        calls = 0

        def query(self, x):
            self.calls += 1
            return SQUARES.query(x)

    for kind in (q.EiQSG, q.ProximalGradient):
        result = kind(oracle := Counted(), step=q.ArmijoStep()).run(
            np.zeros(20), stop=q.MaxIterations(9)
        )
        assert result.nfev == oracle.calls == result.history["nfev"][-1] > 10


TARGET = RNG.normal(size=(3, 3))
TO_TARGET = q.FunctionOracle(lambda X: np.sum((X - TARGET) ** 2), lambda X: 2 * (X - TARGET))


@pytest.mark.parametrize(
    "region",
    [
        q.PSDCone(),
        q.Box(-0.2, np.ones((3, 3))),
        q.Ball(np.eye(3)),
        q.L1Ball(),
        q.Simplex(),
        q.Halfspace(TARGET, 0),
        q.Intersection(q.PSDCone(), q.Ball()),
    ],
)
def test_a_matrix_stays_a_matrix(region):
    start, expected, seen = np.eye(3), region.project(TARGET), []
    found = [
        kind(TO_TARGET, region, q.ArmijoStep()).run(start, stop=q.MaxIterations(50))
        for kind in (q.EiQSG, q.ProximalGradient)
    ]
    found.append(q.minimize(TO_TARGET.fun, start, over=region, observers=[seen.append]))
    assert {state.x.shape for state in seen} == {(3, 3)}
    for result in found:
        assert_allclose(result.x, expected, atol=1e-4)


def test_the_new_sets_against_enumeration_and_decompositions():
    x = RNG.normal(size=5)
    signs = min(product([-1, 1], repeat=5), key=lambda s: np.linalg.norm(s - x))
    assert_allclose(q.Signs().project(x), signs)
    for other in (q.Sphere(2), q.Ball(0, 0.5), q.Box(-0.3, 2), q.Simplex()):
        nearest = min(
            np.sum((other.project(x[list(s)]) - x[list(s)]) ** 2) - np.sum(x[list(s)] ** 2)
            for s in combinations(range(5), 2)
        )
        assert q.Intersection(q.Sparse(2), other).distance(x) ** 2 == pytest.approx(x @ x + nearest)
    assert q.LowRank(2).distance(TARGET) == pytest.approx(np.linalg.svd(TARGET)[1][2])
    X = cp.Variable((3, 3), PSD=True)
    cp.Problem(cp.Minimize(cp.sum_squares(X - TARGET))).solve("CLARABEL")
    assert_allclose(q.PSDCone().project(TARGET), X.value, atol=1e-4)
    for region in (q.Sphere(), q.Sparse(2), q.Signs(), q.PSDCone()):
        testing.check_projector(region, 4, examples=30)


def test_compare_in_series_and_on_processes():
    def problem(seed):
        return q.MaxOfRatios.generate(20, 5, seed=seed)

    methods = {
        "idle $x$": lambda p: q.EiQSG(p, p.feasible_set, q.ConstantStep(1e-9)),
        "noisy": lambda p, seed: q.EiQSG(q.NoisyOracle(p, 0.1, seed=seed), p.feasible_set),
    }
    arguments, done = {"stop": q.MaxIterations(100), "seeds": 2}, []
    serial = q.compare(
        methods, [problem, problem(7)], progress=lambda k, _: done.append(k), **arguments
    )
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pooled = q.compare(methods, [problem, problem(7)], executor=pool, **arguments)
    assert (
        serial.to_frame().drop(columns="elapsed").equals(pooled.to_frame().drop(columns="elapsed"))
    )
    assert (done[-1], set(serial.to_frame()["nfev"]), "4 of 4" in str(serial)) == (8, {101}, True)
    heights = [line.get_ydata().tolist() for line in plots.performance_profile(serial).lines]
    assert heights == [[0, 0], [1, 1]]
    assert plots.race(serial, cost="seconds").get_xlabel() == "seconds"


@pytest.mark.theorems
@pytest.mark.hypothesis
def test_every_guarantee_holds_and_is_nearly_attained(effort):
    report = testing.check_guarantees(q.ProximalGradient, steps=30, refinements=100, **effort)
    assert report["ProximalUpdate"].informative == report["ProximalUpdate"].examples
    for name in ("DescentLemma", "GradientRate", "AcceleratedRate"):
        assert report[name].tightness > 0.3, name
