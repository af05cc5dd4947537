"""Large problems with constraints, faults in mid-run, and limits that reach into other solvers."""

import itertools
import signal
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize, special

import quasiopt as q
from benchmarks.references.claims import trial
from benchmarks.sweeps import Groups
from quasiopt.algorithms.local.mirror_prox import blows_up
from quasiopt.framework.subproblems import piqp_solver

N = 600
RNG = np.random.default_rng(0)
A, W = RNG.normal(size=N), 1 + RNG.random(N)


@pytest.mark.parametrize(("m", "has_gradients"), [(1, True), (30, True), (0, False)])
def test_a_large_problem_takes_a_few_hundred_gradients(m, has_gradients):
    problem = Groups(N, m)
    jac, constraints = problem.gradient if has_gradients else None, problem.constraints(True)
    result = q.minimize(problem.cost, np.zeros(N), jac, constraints=constraints)
    assert (result.fun, result.guarantee) == (pytest.approx(problem.optimum()), "stationary")
    assert result.violation <= 1e-9
    assert result.nfev < 400


@pytest.mark.parametrize(("of_f", "of_h", "of_x"), [(1, 1, 1), (1e6, 1e-5, 1e-3), (1e-6, 1e4, 1e3)])
def test_a_linear_cost_on_an_ellipsoid_in_any_units(of_f, of_h, of_x):
    cost = q.FunctionOracle(lambda x: of_f * A @ x / of_x, lambda x: of_f * A / of_x)
    inside = q.FunctionOracle(
        lambda x: of_h * (W @ (x / of_x) ** 2 - 1), lambda x: 2 * of_h * W * x / of_x**2
    )
    result = q.minimize(cost, np.zeros(N), constraints=inside)
    assert result.fun == pytest.approx(-of_f * np.sqrt(A @ (A / W)))
    assert (result.guarantee, result.nfev < 400) == ("stationary", True)


def test_an_equation_on_a_box_and_a_concave_cost_on_a_sphere():
    total = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like}
    distance = q.FunctionOracle(lambda x: (x - A) @ (x - A), lambda x: 2 * (x - A))
    result = q.minimize(distance, np.ones(N), over=q.Box(0, None), constraints=total)
    assert result.x == pytest.approx(q.Simplex().project(A), abs=1e-5)
    weights = np.append(3.0, W[1:])
    sphere = optimize.NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    top = q.maximize(lambda x: weights @ x**2, A, lambda x: 2 * weights * x, constraints=sphere)
    assert (top.fun, top.guarantee, result.guarantee) == (pytest.approx(3), *["stationary"] * 2)


def test_constraints_that_conflict_are_no_success():
    both = q.FunctionOracle(lambda x: [x @ x - 1, 4 - x @ x], lambda x: np.outer([2, -2], x))
    result = q.minimize(np.sum, A, np.ones_like, constraints=both, max_iter=600)
    assert not result.success
    assert result.violation >= 1.5


def test_differences_that_cancel_on_a_kink_are_no_success():
    """At 0 each central difference is 0, but raising all the variables together gains."""

    def ridge(x):
        return 1 + np.abs(x[1:] - x[:-1]).sum() - np.abs(x.mean()) + x.mean() ** 2

    result = q.minimize(ridge, np.zeros(401), max_iter=3)
    assert not result.success


def breaking(function, after):
    calls = []

    def broken(*arguments):
        calls.append(0)
        return function(*arguments) * (1 if len(calls) <= after else np.nan)

    return broken


@pytest.mark.parametrize("after", [10, 25])
@pytest.mark.parametrize("part", ["objective", "gradient", "constraint"])
@pytest.mark.parametrize(
    ("n", "options"),
    [(4, {}), (500, {}), (4, {"method": "eiqsg"}), (4, {"step": q.ConstantStep(0.01)})],
)
def test_a_nan_in_mid_run_leaves_the_best_point(n, options, part, after):
    parts = {"objective": optimize.rosen, "gradient": optimize.rosen_der}
    parts["constraint"] = lambda x: x @ x - n / 2
    parts[part] = breaking(parts[part], after)
    inside = q.FunctionOracle(parts["constraint"], lambda x: 2 * x)
    for constraints in [inside] if part == "constraint" else [(), inside][after > 10 :][:1]:
        result = q.minimize(
            parts["objective"],
            np.zeros(n),
            parts["gradient"],
            constraints=constraints,
            max_iter=60,
            **options,
        )
        assert not result.success
        assert result.fun == optimize.rosen(result.x) <= n - 1


@pytest.mark.parametrize("after", [12, 30, 120])
def test_a_nan_in_mid_game_is_no_error(after):
    payoff = breaking(lambda x, y: (x - 1) @ (x - 1) + x @ y - y @ y, after)
    result = q.find_saddle(payoff, [0.0], [0.0], max_iter=200)
    assert not result.success
    assert np.isfinite([result.x, result.y]).all()


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_tiny_parameter_buys_no_success(unit):
    t = np.arange(50.0, 126, 5)
    y = np.round(0.0056 * np.exp(6181 / (t + 345)))

    def misfit(p):
        return unit * np.sum((p[0] * np.exp(p[1] / (t + p[2])) - y) ** 2)

    result = q.minimize(misfit, [5, 5e5, 3e4], max_iter=600)
    nudged = min(misfit(result.x * (1 + d)) for d in 1e-4 * np.vstack([np.eye(3), -np.eye(3)]))
    assert not result.success or nudged > (1 - 1e-5) * result.fun


@pytest.mark.parametrize("heat", [0.1, 0.02])
def test_a_game_with_entropies_is_solved(heat):
    M, even = np.random.default_rng(1).normal(size=(6, 6)), np.ones(6) / 6

    def slope(p):
        return heat * (1 + np.log(np.maximum(p, 1e-300)))

    def payoff(x, y):
        return x @ M @ y + heat * (special.entr(y) - special.entr(x)).sum()

    gradients = lambda x, y: M @ y + slope(x), lambda x, y: x @ M - slope(y)
    result = q.find_saddle(payoff, even, even, *gradients, q.Simplex(), q.Simplex())
    assert result.success
    assert result.x == pytest.approx(special.softmax(-M @ result.y / heat), abs=1e-5)
    assert result.y == pytest.approx(special.softmax(result.x @ M / heat), abs=1e-5)


def scattered(m, n, per_row):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(m), per_row), rng.integers(0, n, per_row * m)
    return sp.csr_array((rng.normal(size=per_row * m), places), (m, n))


def test_a_sparse_game_goes_to_pdlp_and_its_gap_is_tested():
    M, sets = 1e3 * scattered(300, 300, 12), (q.Simplex(2), q.Simplex())
    game, even = q.BilinearSaddleOracle(M), np.ones(300) / 300
    result = q.find_saddle(game, even, even, None, None, *sets, tol=1e-3)
    assert result.gap == pytest.approx((result.x @ M).max() - 2 * (M @ result.y).min())
    assert (result.success, result.x.sum()) == (True, pytest.approx(2))
    assert not q.find_saddle(game, even, even, None, None, *sets, max_iter=50).success


def test_ctrl_c_ends_a_linear_program_that_takes_minutes():
    region = q.Polyhedron(scattered(14_000, 7000, 8), np.ones(14_000), lower=-10, upper=10)
    problem = q.QCQP(q.Quadratic(sp.csr_array((7000, 7000)), np.cos(np.arange(7000))), over=region)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    key, began = threading.Timer(1.5, signal.raise_signal, [signal.SIGINT]), time.time()
    key.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            q.solve(problem, time_limit=60)
    finally:
        key.cancel()
    assert time.time() - began < 60
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_piqp_in_its_own_process_gives_the_same_answer_and_can_be_stopped(monkeypatch):
    region = q.Polyhedron(scattered(2500, 2500, 5), np.ones(2500), lower=-1, upper=1)
    cost = q.FunctionOracle(lambda x: (x - 3) @ (x - 3), lambda x: 2 * (x - 3))
    with monkeypatch.context() as patch:
        patch.setattr(piqp_solver, "_solve_here", None)  # it could not be stopped
        assert q.minimize(cost, np.zeros(2500), over=region, time_limit=0.3).status == "time limit"
    monkeypatch.setattr(piqp_solver, "_SLOW", 0)
    monkeypatch.setattr(piqp_solver, "_solve_here", None)
    small = q.QCQP(q.Quadratic(np.eye(2), [-4, 0]), over=q.Polyhedron([[1, 1]], [-1]))
    assert q.solve(small).x.sum() == pytest.approx(-1)


def test_an_equation_whose_terms_cancel_is_met_within_its_noise():
    def sphere(x):
        return (x + 300) @ (x + 300) - 600 * x.sum() - 270_000 - np.pi

    equation = {"type": "eq", "fun": sphere, "jac": lambda x: 2 * x}
    result = q.minimize(lambda x: (x - A[:3]) @ (x - A[:3]), np.ones(3), constraints=equation)
    assert result.success
    assert result.fun == pytest.approx((np.linalg.norm(A[:3]) - np.pi**0.5) ** 2)


@pytest.mark.parametrize("bound", [1e6, 1e10, 1e13])
def test_far_bounds_that_bind_are_reached(bound):
    cost = q.Quadratic(np.diag([-1.0, 1, 1, 1]), np.ones(4))
    result = q.solve(q.QCQP(cost, over=q.Box(-bound, bound)))
    assert (result.success, abs(result.x[0])) == (True, bound)


def test_a_constraint_that_is_steep_near_the_bounds():
    """Svanberg's beam: the least Σx with Σ w/x³ ≤ n has x ∝ w^¼."""
    w = 10 ** (3 * (W - 1))
    stiff = q.FunctionOracle(lambda x: w @ x**-3.0 - N, lambda x: -3 * w * x**-4.0)
    result = q.minimize(np.sum, np.ones(N), np.ones_like, q.Box(1e-3, None), constraints=stiff)
    assert result.fun == pytest.approx(np.sum(w**0.25) ** (4 / 3) / N ** (1 / 3))
    assert result.guarantee == "stationary"


def test_a_fit_comes_back_from_a_plateau():
    t = np.linspace(0, 10, 200)

    def logistic(p):
        return p[0] * special.expit(p[1] * (t - p[2]))

    data = logistic([1000, 1.2, 5])
    result = q.minimize(lambda p: np.sum((logistic(p) - data) ** 2), [1, 1, 1])
    assert result.x == pytest.approx([1000, 1.2, 5], rel=1e-5)


@pytest.mark.parametrize("constant", [0, 1e5])
@pytest.mark.parametrize("n", [2, 3, 10])
def test_the_errors_of_differences_are_not_taken_for_a_singularity(n, constant):
    sets, start = (q.Simplex(), q.Simplex()), (np.ones(n) / n, np.ones(n) / n)
    for M in np.random.default_rng(0).normal(size=(10, n, n)):
        game = q.FunctionSaddleOracle(lambda x, y, M=M: constant + x @ M @ y, over_x=sets[0])
        assert not blows_up(game.fresh(), sets, start)


def test_a_game_that_is_cut_short_reports_the_value_at_its_point():
    M, even = np.random.default_rng(1).normal(size=(6, 6)), np.ones(6) / 6
    calls = itertools.count()

    def payoff(x, y):
        return x @ M @ y + (special.entr(y) - special.entr(x)).sum() / 50

    def in_x(x, y):
        if next(calls) == 100:
            raise KeyboardInterrupt
        return M @ y + (1 + np.log(x)) / 50

    gradients = in_x, lambda x, y: x @ M - (1 + np.log(y)) / 50
    result = q.find_saddle(payoff, even, even, *gradients, q.Simplex(), q.Simplex())
    assert result.status is q.Status.INTERRUPTED
    assert result.fun == pytest.approx(payoff(result.x, result.y))


@pytest.mark.parametrize("constraints", [(), lambda x: x @ x - 1])
def test_a_time_limit_spent_on_differences_asks_for_derivatives(constraints):
    def slow(x):
        time.sleep(1e-4)
        return W @ (x - A) ** 2

    result = q.minimize(slow, np.zeros(N), constraints=constraints, time_limit=0.5)
    assert result.status is q.Status.TIME_LIMIT
    assert "give each function's `jac`" in result.message


def test_a_matrix_in_place_of_a_game_names_its_oracle():
    with pytest.raises(q.InputError, match="BilinearSaddleOracle"):
        q.find_saddle(np.eye(2), [1, 0], [1, 0])


def test_a_best_reply_on_a_nearly_constant_section_passes_with_a_coarser_margin():
    found = trial("find_saddle: matrix game", 10_017)
    assert found.is_solved
    assert not found.fault
    assert found.result.nit < 100


def test_widened_rows_do_not_make_an_empty_polyhedron_feasible():
    assert trial("minimize: conflicting inequalities", 10_109).is_solved


def test_a_late_barrier_subproblem_that_stays_unsolved_is_cut_short():
    """Without `Schedule.slowness` this takes 14,000 steps."""
    found = trial("solve: eigenvalue", 20_013)
    assert found.is_solved
    assert found.result.nit < 2000


def test_a_tiny_entry_does_not_hide_the_costs_in_the_range_of_a_numerator():
    found = trial("solve: sum of ratios", 30_063)
    assert found.is_solved
    assert not found.fault
