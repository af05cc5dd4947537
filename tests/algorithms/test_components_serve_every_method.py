"""For each component and method: a user's subclass is called, changes the run, and is right."""

from collections import Counter
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import quasiopt as q
from tests.common import states

CALLS = Counter()  # rules are copied for each run, so they cannot count on themselves
CENTER = np.array([2.0, 1.0])
NEAREST = CENTER / 5**0.5


class Distance(q.Oracle):
    def query(self, x):
        CALLS["oracle"] += 1
        return q.Answer(float((x - CENTER) @ (x - CENTER)) / 2, x - CENTER)


class Halving(q.StepRule):
    def size(self, context):
        CALLS["step"] += 1
        step, slope = 0.9, context.gradient
        for _ in range(50):
            point = context.project(context.x - step * context.heading)
            if context.value_at(point) <= context.value + 0.5 * slope @ (point - context.x):
                break
            step /= 2
        return step


class Fading(q.ExtrapolationRule):
    def weight(self, context):
        CALLS["extrapolation"] += 1
        return 0.4 * 0.95**context.k


class Disc(q.Projector):
    def project(self, x):
        CALLS["projector"] += 1
        return x / max(1.0, np.linalg.norm(x))


class Never(q.PotentialFunction):
    """Rises at every step, so that it refuses all momentum and triggers every raise."""

    def value(self, state):
        CALLS["potential"] += 1
        return float(min(state.k, 12))


def parts(component):
    """The stock parts, with one replaced by the user's."""
    stock = {
        "oracle": q.FunctionOracle(lambda x: x @ x / 2, lambda x: x),
        "projector": q.Box(-1, 1),
        "step": q.PowerStep(0.3),
        "extrapolation": q.InverseSquareExtrapolation(0.5),
    }
    if component != "oracle":
        stock["oracle"] = q.FunctionOracle(
            lambda x: (x - CENTER) @ (x - CENTER) / 2, lambda x: x - CENTER
        )
    own = {"oracle": Distance(), "projector": Disc(), "step": Halving(), "extrapolation": Fading()}
    own["potential"] = q.Safeguard(stock["extrapolation"], Never())
    return stock, stock | {
        "extrapolation" if component == "potential" else component: own[component]
    }


def subgradient(part):
    return q.EiQSG(**part), ([-1.0, 0.3],)


def proximal(part):
    return q.ProximalGradient(**part), ([-1.0, 0.3],)


def primal_dual(part):
    class Saddle(q.SaddleOracle):
        def in_x(self, y):
            return part["oracle"]

        def in_y(self, x):
            value = part["oracle"].query(x).value
            return q.FunctionOracle(lambda y: value, np.zeros_like)

    rest = part["projector"], q.Box(0, 1), part["step"], part["extrapolation"]
    return q.PdEiQSG(Saddle(), *rest), ([-1.0, 0.3], [0.5])


def admm(part):
    """y = x₁·y₂ follows x, and the oracle's term in x alone decides."""

    class OfX(q.Oracle):
        def query(self, v):
            answer = part["oracle"].query(v[:2])
            return q.Answer(answer.value, np.append(answer.direction, [0, 0]))

    program = q.BilinearProgram(
        [0, 0],
        None,
        [0, 0],
        M=[[[0, 1], [0, 0]]],
        D=[[-1, 0]],
        over_x=part["projector"],
        over_y=q.Box([-2, 1], [2, 1]),
    )
    rules = q.BlockExtrapolation(x=part["extrapolation"])
    method = q.ProximalADMM(
        program, q.Penalties(0.5, 1.5, 0.1), rules, step=part["step"], oracle=OfX()
    )
    return method, ([-1.0, 0.3], [0, 1])


COMPONENTS = ["oracle", "step", "extrapolation", "projector", "potential"]


@pytest.mark.parametrize("component", COMPONENTS)
@pytest.mark.parametrize("build", [subgradient, primal_dual, proximal, admm])
def test_a_users_component(build, component):
    (stock, start), (own, _) = map(build, parts(component))
    CALLS.clear()
    first, second = ([state.x for state in states(m, 8, *start)] for m in (stock, own))
    assert CALLS[component]
    assert not np.allclose(first, second)
    expected = NEAREST if component == "projector" else [1, 1]
    assert_allclose(own.run(*start, stop=q.MaxIterations(1500)).x, expected, atol=1e-2)


def on_a_grid(g, numerator, denominator, inside, levels):
    """The least over the levels of D, each a convex problem for CVXPY."""
    x, level, inverse = cp.Variable(len(numerator[0])), cp.Parameter(), cp.Parameter()
    top, bottom = numerator[0] @ x + numerator[1], denominator[0] @ x + denominator[1]
    model = cp.Problem(cp.Minimize(g(x) - inverse * top), [inside(x), bottom == level])

    def least(value):
        level.value, inverse.value = value, 1 / value
        return model.solve(solver="CLARABEL")

    for _ in range(3):
        values = [least(value) for value in levels]
        best = int(np.argmin(values))
        levels = np.linspace(levels[max(best - 1, 0)], levels[min(best + 1, len(levels) - 1)], 15)
    return min(values)


@pytest.mark.parametrize("component", COMPONENTS)
def test_a_users_component_in_the_parametric_solver(component):
    terms = (np.array([1.0, 2.0]), 1.0), (np.array([0.5, -0.3]), 1.0)

    def solved(part):
        def inner(oracle, region):
            return q.EiQSG(oracle, region, part["step"], part["extrapolation"])

        problem = q.FractionalProgram(part["oracle"], *terms, part["projector"])
        return q.ParametricSearch(problem, 1e-5, inner=inner).run()

    CALLS.clear()
    stock, own = map(solved, parts(component))
    inside = (lambda x: cp.norm(x) <= 1) if component == "projector" else (lambda x: cp.abs(x) <= 1)
    reach = 0.58 if component == "projector" else 0.8
    levels = np.linspace(1 - reach, 1 + reach, 30)
    best = on_a_grid(lambda x: cp.sum_squares(x - CENTER) / 2, *terms, inside, levels)
    assert CALLS[component]
    assert own.state.curve != stock.state.curve
    assert (own.guarantee, own.fun) == ("global", pytest.approx(best, rel=2e-5))
    assert own.bound <= best + 1e-7


@pytest.mark.parametrize(
    ("kind", "size", "seed"),
    [("quadratic", 2, 0), ("quadratic", 30, 2), ("l1", 2, 0), ("l1", 5, 1)],
)
def test_the_parametric_solver_on_a_ball(kind, size, seed):
    c, N, D = np.random.default_rng(seed).normal(size=(3, size))
    D *= 0.7 / np.linalg.norm(D)
    g = q.L1Norm(0.5) if kind == "l1" else q.ConvexQuadratic(np.eye(size), c)
    result = q.solve(q.FractionalProgram(g, (N, 1), (D, 1), q.Ball()))
    model = (lambda x: cp.norm1(x) / 2) if kind == "l1" else (lambda x: cp.sum_squares(x) + c @ x)
    best = on_a_grid(
        model, (N, 1), (D, 1), lambda x: cp.norm(x) <= 1, np.linspace(0.301, 1.699, 40)
    )
    assert (result.guarantee, result.fun) == ("global", pytest.approx(best, rel=1e-5))
    assert (result.bound <= best + 1e-7, result.violation <= 1e-12) == (True, True)


def test_a_users_potential_triggers_raising():
    program, first = q.BilinearProgram.generate(3, 3, 1), q.Penalties(1, 10, 1e3)
    methods = (q.PenaltyADMM(program, first, raising=2, potential=own) for own in (None, Never()))
    stock, own = (states(method, 15, np.ones(3))[-1].penalties for method in methods)
    assert (stock.rho, own.rho) == (10, 10 * 2**10)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_leading_eigenvector(seed):
    factor = np.random.default_rng(seed).normal(size=(12, 10))
    A = factor.T @ factor
    best = max(np.linalg.eigvalsh(A[np.ix_(s, s)])[-1] for s in combinations(range(10), 3))
    region = q.Intersection(q.Sparse(3), q.Sphere())
    result = q.solve(q.QCQP(q.Quadratic(A), over=region, sense="max"))
    assert (result.success, result.guarantee, np.count_nonzero(result.x)) == (True, "heuristic", 3)
    assert result.fun == pytest.approx(best, rel=1e-9)


def test_a_rank_one_approximation_over_two_balls():
    A = np.random.default_rng(0).normal(size=(6, 4))
    left, sizes, right = np.linalg.svd(A)
    program = q.BilinearProgram(np.zeros(6), -A, np.zeros(4), over_x=q.Ball(), over_y=q.Ball())
    run = q.PenaltyADMM(program, q.Penalties(1, 3, 0.1), inner_tolerance=1e-15).run(
        np.ones(6), np.ones(4)
    )
    for result in (run, q.solve(program)):
        assert (result.success, result.fun) == (True, pytest.approx(-sizes[0]))
        assert_allclose(np.outer(result.x, result.y), np.outer(left[:, 0], right[0]), atol=1e-5)
    assert result.guarantee == "stationary"


def test_solve_with_rows_on_an_l1_ball():
    """x₁·x₂ on |x₁| + |x₂| ≤ 2 with x₁ = 3·x₂ is greatest at (1.5, 0.5)."""
    rows = [q.Quadratic(c=[1, -3]).equals(0)]
    result = q.solve(q.QCQP(q.Quadratic([[0, 1], [0, 0]]), rows, q.L1Ball(0, 2), "max"))
    assert (result.guarantee, result.fun) == ("stationary", pytest.approx(0.75, rel=1e-6))
    far = q.solve(
        q.QCQP(q.Quadratic(np.eye(2)), [q.Quadratic(c=[1, 0]) >= 3], q.L1Ball(0, 2)), starts=2
    )
    assert not far.success


def test_the_one_call_functions_take_rules():
    rules = {"step": Halving(), "extrapolation": Fading()}
    result = q.minimize(Distance(), [-1, 0.3], over=q.Ball(), max_iter=300, **rules)
    plain = q.EiQSG(Distance(), q.Ball(), **rules).run([-1, 0.3], stop=q.MaxIterations(300))
    assert (result.success, result.nfev, *result.x) == (True, plain.nfev, *plain.x)
    assert not q.minimize(Distance(), [-1, 0.3], step=q.ConstantStep(1e-3), max_iter=50).success
    square = q.Box(-1, 1)
    saddle = q.find_saddle(
        lambda x, y: 1 + (x - 0.3) @ (x - 0.3) + x @ y / 2 - y @ y,
        [1],
        [1],
        over_x=square,
        over_y=square,
        step=q.ArmijoStep(0.2, growth=1),
    )
    assert (saddle.success, saddle.x[0]) == (True, pytest.approx(0.6 / 2.125, abs=1e-3))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: q.EiQSG(Distance(), q.L1Penalty(1)), "ProximalGradient"),
        (lambda: q.minimize(Distance(), CENTER, over=q.Sparse(1)), "convex set.*ProximalGradient"),
        (lambda: q.QCQP(q.Quadratic(c=CENTER), over=q.L1Penalty(1)), "L1Ball"),
        (lambda: q.EiQSG(Distance(), step=Fading()), "ConstantStep.*ExtrapolationRule"),
        (lambda: q.ProximalGradient(np.sum), "FunctionOracle"),
        (lambda: q.FractionalProgram(None, (CENTER, 0), (CENTER, 9), q.Sphere()), "convex"),
        (lambda: q.Intersection(q.Signs(), q.Simplex()), "subclass Projector"),
    ],
)
def test_a_part_of_the_wrong_kind_is_told_what_would_fit(build, words):
    with pytest.raises(q.InputError, match=words):
        build()
