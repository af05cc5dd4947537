"""`solve` on CVXPY's problems: the answer, the guarantee, and what CVXPY is told."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

import quasiopt as q

cp = pytest.importorskip("cvxpy")

from benchmarks.references.models import MODELS  # noqa: E402


def minimum(objective, *constraints, **options):
    return q.solve(cp.Problem(cp.Minimize(objective), constraints), **options)


def maximum(objective, *constraints, **options):
    return q.solve(cp.Problem(cp.Maximize(objective), constraints), **options)


def found(result):
    return result.guarantee if result.success else result.status, result.fun


def near(value, tolerance=2e-6):
    return pytest.approx(value, rel=tolerance, abs=0 if value else 1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_a_model_reaches_its_reference(model):
    problem, best, *_ = model()
    result = q.solve(problem)
    assert (result.success, problem.status) == (True, "optimal")
    assert problem.value == problem.objective.value == result.fun == near(best)
    assert all(constraint.value(1e-6) for constraint in problem.constraints)


def test_parameters_are_read_afresh_by_the_registered_method():
    q.register_cvxpy()
    x, area = cp.Variable(2, nonneg=True), cp.Parameter(name="area")
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] * x[1] == area])
    with pytest.raises(q.InputError, match="parameter area has no value"):
        q.solve(problem)
    for area.value in (4, 9e6):
        result = problem.solve(method="quasiopt", seed=1)
        assert result.fun == problem.value == near(2 * area.value**0.5)


def test_cvxpy_is_only_imported_by_the_user():
    script = (
        "import sys, quasiopt as q; q.solve(q.QCQP(q.Quadratic([[1]])))\n"
        "assert not {'cvxpy', 'pyscipopt'} & set(sys.modules)\n"
        "del sys.modules['quasiopt']; import cvxpy as cp, quasiopt\n"
        "assert 'quasiopt' in cp.Problem.REGISTERED_SOLVE_METHODS"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("start", [-2.0, 2.0])
def test_a_value_that_is_set_is_the_first_start(start):
    x = cp.Variable()
    x.value = start
    minimum(cp.square(cp.square(x) - 4), starts=1)
    assert x.value == near(start)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e5])
def test_norms_on_either_side(unit):
    x, t = cp.Variable(2), cp.Variable()
    distance = cp.sum_squares(x - unit * np.array([0.3, 0.4]))
    assert minimum(distance, cp.norm(x) >= unit).fun == near(0.25 * unit**2)
    assert minimum(distance, cp.norm(x) == unit).fun == near(0.25 * unit**2)
    assert minimum(distance, cp.norm(x, 1) >= unit).fun == near(0.045 * unit**2)
    assert minimum(distance, cp.norm(x, "inf") >= unit).fun == near(0.36 * unit**2)
    assert minimum(distance, unit <= cp.abs(x)).fun == near(0.85 * unit**2)
    assert found(minimum(distance, cp.norm(x) <= unit / 4)) == ("global", near(unit**2 / 16))
    assert found(minimum(t, cp.norm(x - unit) <= t, x[0] <= 0)) == ("global", near(unit))
    # The side may be negative, and then asks nothing: squaring alone would cut that point off.
    assert minimum(distance + cp.square(t + 9 * unit), cp.norm(x) >= t).fun <= 1e-9 * unit**2
    assert maximum(cp.norm(x) - cp.norm(x - unit), cp.abs(x) <= unit / 2).fun == pytest.approx(
        0, abs=1e-6 * unit
    )


def test_the_largest_of_a_maximum_is_found_at_a_corner():
    rng, x = np.random.default_rng(0), cp.Variable(4, bounds=[-1, 2])
    A, corners = rng.normal(size=(6, 4)), np.array([*itertools.product([-1, 2], repeat=4)])
    assert maximum(cp.max(A @ x)).fun == near((corners @ A.T).max())


def test_an_exact_fit_is_global():
    X, W, H = np.outer([1, 2, 3], [4, 5]), cp.Variable((3, 1)), cp.Variable((1, 2))
    assert found(minimum(cp.norm(X - W @ H, "fro"))) == ("global", pytest.approx(0, abs=1e-6))


def test_a_large_variable_does_not_make_a_misfit_look_exact():
    x = cp.Variable(2)
    result = minimum(cp.sum_squares(cp.square(x[0]) - [1, 1.1]), x[1] == 1e12)
    assert found(result) == ("stationary", near(0.005))


def test_maxima_of_ratios_are_global_however_they_are_written():
    x, t = cp.Variable(2), cp.Variable(nonneg=True)
    first, second, box = (x[0] + 1) / (x[1] + 1), (x[1] + 3) / (x[0] + 1), [x >= 0, x <= 4]
    best = ("global", near((1 + 26**0.5) / 5))  # they meet where x[0] = 4
    assert found(minimum(cp.maximum(first, second), *box)) == best
    assert found(minimum(cp.max(cp.hstack([first, second])), cp.abs(x - 2) <= 2)) == best
    assert found(minimum(t, first <= t, second <= t, *box)) == best
    assert t.value == best[1]
    turned = (-x[1] - 3) / (-x[0] - 1), (x[0] + 1) * cp.inv_pos(x[1] + 1)
    assert found(minimum(cp.maximum(*turned), *box)) == best
    assert maximum(t, t <= first, t <= 0.5, *box).fun == near(0.5)


def test_a_ratio_over_a_ball_is_global():
    x = cp.Variable(2, bounds=[-1.5, 1.5])
    assert found(maximum(x[0] / (x[1] + 2), cp.norm(x) <= 1)) == ("global", near(3**-0.5))


def test_a_bound_on_a_ratio_is_a_linear_row():
    p = cp.Variable(2, nonneg=True)
    assert found(minimum(cp.sum(p), p / (p[::-1] / 4 + 1) >= 2)) == ("global", near(8))


@pytest.mark.parametrize(
    "g",
    [
        lambda x: x / 4 + 7,
        lambda x: cp.square(x - 1) + 2,
        lambda x: cp.abs(x - 3) / 8 + cp.square(x) / 50,
        lambda x: cp.exp(x / 3) / 9,
        lambda x: cp.inv_pos(6 - x),
    ],
)
def test_a_convex_function_minus_a_ratio_is_global(g):
    x, grid = cp.Variable(bounds=[0, 5]), cp.Constant(np.linspace(0, 5, 200_001))
    best = (g(grid) - grid / (1 + grid)).value.min()
    result = minimum(g(x) - x / (1 + x))
    assert found(result) == ("global", near(best))
    assert result.bound <= best + 1e-12


def test_a_concave_function_is_not_taken_for_a_convex_one():
    x = cp.Variable(bounds=[0, 5])
    assert minimum(-cp.square(x - 2.4) - x / (1 + x)).fun == near(-6.76 - 5 / 6)
    smooth = minimum(cp.log(1 + x) - 3 * x / (1 + x))
    assert (smooth.fun, smooth.guarantee) == (near(np.log(3) - 2), "heuristic")


def test_other_quasiconvex_objectives():
    x, y, v = cp.Variable(), cp.Variable(pos=True), cp.Variable(3)
    a, b = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    assert found(minimum(-cp.sqrt(x) / y, cp.exp(x) <= y)) == (
        "global",
        near(-((2 * np.e) ** -0.5)),
    )
    assert found(maximum(cp.log(1 + a) / (a + 1))) == ("global", near(1 / np.e))
    assert found(maximum(a * b, a + 2 * b <= 4)) == ("global", near(2))
    assert found(minimum(cp.norm(v - 1) / y, y <= 2, v <= 0)) == ("global", near(3**0.5 / 2))
    assert found(maximum(cp.sum(cp.entr(v)), cp.sum(v) == 1)) == ("global", near(np.log(3)))
    assert found(minimum(cp.exp(cp.ceil(x)), x >= 2))[1] == near(np.e**2)
    assert found(minimum(cp.length(v), cp.sum_squares(v - [3, 2, 1]) <= 2)) == ("heuristic", 2)
    assert found(maximum(cp.log(1 + x) / (x + 1), x >= 0)) == ("global", near(1 / np.e))
    assert found(minimum(cp.dist_ratio(v, np.ones(3), np.zeros(3)), v <= 0.8)) == (
        "global",
        near(0.25),
    )
    w = cp.Variable(2, pos=True)
    assert minimum(cp.max(cp.exp(w) / cp.sqrt(w))).fun == near((2 * np.e) ** 0.5)


def test_statuses_that_cvxpy_is_told():
    x = cp.Variable(2)

    def told(objective, *constraints, **options):
        problem = cp.Problem(objective, constraints)
        x.value = None
        assert not q.solve(problem, **options).success
        return problem.status, problem.value, x.value

    product, least = x[0] * x[1], cp.Minimize(cp.sum(x))
    assert told(least, x >= 1, x <= 0) == ("infeasible", np.inf, None)
    assert told(cp.Maximize(x[0]), product >= 2, x >= 0, x <= 1) == ("infeasible", -np.inf, None)
    assert told(least, product >= 1, cp.norm(x) <= 1.4, starts=4)[0] == "infeasible_inaccurate"
    assert told(cp.Maximize(product)) == ("unbounded", np.inf, None)
    assert told(least, product == 1, cp.norm(x) <= 9, time_limit=0)[0] == "user_limit"
    assert told(cp.Minimize(cp.exp(x[0])))[0] == "user_limit"  # bounded, with no optimum


def test_a_vanishing_denominator_is_no_solution():
    """With t·y = x, every t fits at the origin."""
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    result = minimum(x / y + x * y, y <= x, x <= 1)
    assert not result.success or result.fun == pytest.approx(1, abs=1e-4)
    assert result.status != "unbounded"


X, Y = cp.Variable(2, name="x"), cp.Variable(name="y")


@pytest.mark.parametrize(
    ("objective", "constraints", "cause"),
    [
        (X[0] * X[1] + cp.floor(Y), [], r"`floor\(y\)`"),
        (X[0] / Y, [cp.abs(X) <= 1, cp.abs(Y) <= 1], r"denominator of `x\[0\] / y` changes sign"),
        (X[0] * X[1], [cp.diag(X) >> 0], "cannot use `diag.*>> 0`"),
        (X[0] * X[1], [cp.constraints.ExpCone(X[0], X[1], Y)], "the constraint `ExpCone"),
        (cp.sum(cp.Variable(2, "n", integer=True)), [], "variable n is integer"),
        (cp.sum(cp.Variable(2, "b", boolean=True)), [], "variable b is boolean"),
        (X[0] * X[1], [np.array([1, np.nan]) >= X], "contains NaN"),
        (np.inf * Y, [], "infinite"),
        (cp.Constant(1), [], "no variables"),
    ],
)
def test_anything_else_is_quoted(objective, constraints, cause):
    with pytest.raises(q.InputError, match=cause):
        minimum(objective, *constraints)
    assert X.value is None


def test_an_infinite_bound_is_no_bound():
    x = cp.Variable(2)
    assert maximum(x[0] * x[1], x <= np.array([1, np.inf]), x >= 0, cp.sum(x) <= 4).fun == near(3)


def test_smooth_models_go_to_the_local_solver():
    x = cp.Variable(4, bounds=[1, 5])  # Hock and Schittkowski's problem 71
    cost = x[0] * x[3] * cp.sum(x[:3]) + x[2]
    limits = [cp.prod(x) >= 25, cp.sum_squares(x) == 40]
    result = q.solve(cp.Problem(cp.Minimize(cost), limits), starts=3)
    assert (result.fun, result.guarantee) == (near(17.0140173), "heuristic")
    y = cp.Variable(bounds=[0, 4])
    found = q.solve(cp.Problem(cp.Minimize(cp.square(y - 2) + 3 * cp.log(1 + y))), starts=3)
    assert found.x == pytest.approx([(1 + 3**0.5) / 2], abs=1e-5)


@pytest.mark.parametrize("stack", [cp.hstack, lambda rates: cp.vstack(rates).T])
def test_the_least_of_stacked_rates_is_global(stack):
    G, p = np.array([[0, 0.1], [0.05, 0]]), cp.Variable(2, nonneg=True)
    rates = stack([cp.log(1 + p[i] / (G[i] @ p + 0.06)) for i in range(2)])
    result = q.solve(cp.Problem(cp.Maximize(cp.min(rates)), [cp.sum(p) <= 3]))
    assert result.fun == near(np.log(1 + 1 / np.linalg.eigvals(G + 0.02).max()))
    assert result.guarantee == "global"


@pytest.mark.parametrize(("shape", "axis"), [((2, 101), 1), ((128, 3), 0), ((2, 103), -1)])
def test_a_long_cumulative_sum_along_any_axis(shape, axis):
    flow, wanted = cp.Variable(shape), np.random.default_rng(0).normal(size=shape)
    result = q.solve(cp.Problem(cp.Minimize(cp.sum_squares(cp.cumsum(flow, axis) - wanted))))
    assert result.success
    assert flow.value == pytest.approx(np.diff(wanted, axis=axis, prepend=0), abs=1e-5)
