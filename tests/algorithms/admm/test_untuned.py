"""The ADMM's reports in the user's terms, and the loop that needs no penalties."""

import cloudpickle
import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, strategies as st

import quasiopt as q
from benchmarks.references.quadratic import Instance
from quasiopt.algorithms.admm.schedules import BalancedPenalty
from quasiopt.problems.quadratic.homogeneous import homogeneous
from tests.common import states

ORDINARY = q.Penalties(1, 4, 4)


def hyperbola(box, unit=1.0, cost=1.0):
    """Minimise x + y subject to x·y = 1."""
    return q.BilinearProgram([cost], None, [cost], M=[[[unit]]], e=[-unit], over_x=box, over_y=box)


def planted(seed, is_bilinear):
    """A program in random units that a hidden point satisfies, and its own evaluation."""
    rng, n, p = np.random.default_rng(seed), 4, 3
    units, factors = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-3, 3, p + 1)
    Q = rng.normal(size=(p + 1, n, n)) * factors[:, None, None] / np.outer(units, units)
    if is_bilinear:
        Q[:, 2:], Q[:, :, :2] = 0, 0
    c, hidden = (
        rng.normal(size=(p + 1, n)) * factors[:, None] / units,
        rng.uniform(-1, 1, n) * units,
    )
    constants = -(Q @ hidden @ hidden + c @ hidden)
    is_inequality = rng.random(p) < 0.5

    def evaluated(v):
        rows = Q @ v @ v + c @ v + constants
        excess = np.r_[np.where(is_inequality, rows[1:], abs(rows[1:])), abs(v) - units, 0]
        return rows[0], excess.max()

    if is_bilinear:
        constants[0], M = 0, Q[:, :2, 2:]
        sets = {"over_x": q.Box(-units[:2], units[:2]), "over_y": q.Box(-units[2:], units[2:])}
        rows = {"M": M[1:], "C": c[1:, :2], "D": c[1:, 2:], "e": constants[1:]}
        program = q.BilinearProgram(
            c[0, :2], M[0], c[0, 2:], inequalities=is_inequality, **rows, **sets
        )
    else:
        objective, *rows = map(q.Quadratic, Q, c, constants.tolist())
        rows = [
            f <= 0 if flag else f.equals(0) for f, flag in zip(rows, is_inequality, strict=True)
        ]
        program = q.QCQP(objective, rows, q.Box(-units, units), ["min", "max"][seed % 2])
    return program, evaluated, rng.uniform(-1, 1, n) * units, factors.max()


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_reports_are_the_users_own_in_any_units(seed, is_bilinear, is_tuned):
    program, evaluated, start, size = planted(seed, is_bilinear)
    method = (
        q.PenaltyADMM(program, ORDINARY, round_length=2) if is_tuned else q.PenaltyADMM(program)
    )
    result = method.run(start, stop=q.MaxIterations(60))
    expected = evaluated(method.point(result.state))
    assert (result.fun, result.violation) == pytest.approx(expected, abs=1e-11 * size)
    assert result.status is not q.Status.INFEASIBLE
    assert not result.success or result.violation <= (2e-3 if is_tuned else 1e-6)


@pytest.mark.parametrize("penalties", [None, ORDINARY])
def test_infeasible_needs_a_proof(penalties):
    def ending(box):
        method = q.PenaltyADMM(
            hyperbola(box, cost=0.0),
            penalties,
            q.BlockExtrapolation(),
            q.GeometricPenalty(),
            round_length=5,
        )
        return method.run([0.4, 0.4])

    local = ending(q.Box(-2, 0.5))  # (−1, −1) is feasible
    assert (local.status, local.reason) == ("stalled", "no feasible point found")
    assert "the violation stopped falling" in local.message
    assert ending(q.Box(0, 0.5)).reason == "proved infeasible"


def test_small_units_buy_no_success():
    unit = 1e-4 * np.eye(2)
    ratios = q.SumOfRatios(unit, [0, 0], unit[::-1], [0, 0], over=q.Box(1, 3))
    for program in (ratios, hyperbola(q.Box(0.1, 4), 1e-4)):  # both have the minimum 2
        method = q.PenaltyADMM(program, ORDINARY)
        result = method.run([1, 2], stop=q.MaxIterations(3000))
        assert result.fun == pytest.approx(program.objective(method.point(result.state)))
        assert not result.success or result.fun == pytest.approx(2, abs=1e-2)
        assert q.PenaltyADMM(program).run([1, 2]).fun == pytest.approx(2, abs=2e-6)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("cost", [1e-6, 1e6])
def test_untuned_results_are_in_the_users_units_and_say_what_was_chosen(unit, cost):
    method = q.PenaltyADMM(hyperbola(q.Box(0.1, 4), unit, cost))
    assert method.point(next(method.iterate([2], [1.5]))) == pytest.approx([2, 1.5])
    result = method.run([2, 1.5])
    assert result.success
    assert (*result.x, *result.y, result.fun / cost) == pytest.approx((1, 1, 2), abs=1e-4)
    assert result.violation < 1e-6
    assert f"τ = {result.state.penalties.tau:.3g}" in result.message


def test_a_setting_that_is_given_is_kept():
    program = hyperbola(q.Box(0.1, 4))
    method = q.PenaltyADMM(program, round_length=7, outer_tolerance=1e-4)
    assert (method.round_length, method.outer_tolerance, method.shifts) == (7, 1e-4, True)
    assert states(method, 9, [2, 1.5])[-1].began == 7
    slow = q.GeometricPenalty(1.5)
    assert q.PenaltyADMM(program, schedule=slow).schedule is slow
    assert q.PenaltyADMM(program, schedule=slow).run([2, 1.5]).success
    assert evolve(method, program=hyperbola(q.Box(0.1, 4), 1e5)).run([2, 1.5]).success


@pytest.mark.parametrize("size", [0, 1e-2, 1e3])
def test_the_start_may_be_far_off_or_at_the_centre(size):
    """min ‖x‖² subject to xᵀAx ≥ 1 is 1/λmax."""
    A = np.cov(np.random.default_rng(0).normal(size=(6, 9)))
    method = q.PenaltyADMM(q.QCQP(q.Quadratic(np.eye(6)), [q.Quadratic(A) >= 1]))
    result = method.run(np.full(6, size))
    assert (result.success, result.fun) == (True, pytest.approx(1 / np.linalg.eigvalsh(A)[-1]))
    first = cloudpickle.loads(
        cloudpickle.dumps(method.run(np.full(6, size), stop=q.MaxIterations(70)))
    )
    assert (method.resume(first).x == result.x).all()


def test_an_added_term_and_a_curved_set():
    """x·y = 1 with (x − 3)² + y² is least at a root of x⁴ − 3x³ − 1; on a disc, x·y ≤ 1/2."""
    term = q.FunctionOracle(lambda v: (v[0] - 3) ** 2 + v[1] ** 2, lambda v: 2 * (v - [3, 0]))
    result = q.PenaltyADMM(hyperbola(q.Box(0.1, 40), cost=0.0), oracle=term).run([2, 2])
    x = np.roots([1, -3, 0, 0, -1]).real.max()
    assert (*result.x, result.fun) == pytest.approx((x, (x - 3) ** 2 + x**-2), rel=1e-4)
    disc = q.QCQP(q.Quadratic([[0, 1], [0, 0]]), over=q.Ball(radius=1), sense="max")
    assert q.PenaltyADMM(disc).run([0.5, 0.1]).fun == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("name", ["pooling_haverly1pq", "ex3_1_2", "st_e01", "ex2_1_5"])
@pytest.mark.parametrize("seed", [None, 1])
def test_published_problems_reach_their_optima(data, name, seed):
    instance = Instance.read(data / "qcqp" / f"{name}.json")
    instance = instance if seed is None else instance.rescaled(seed)
    result = q.PenaltyADMM(instance.problem()).run(instance.middle())
    assert result.success
    assert abs(instance.excess(result.x)) < 1e-6


@pytest.mark.parametrize("is_dense", [False, True])
def test_the_homogeneous_form_has_the_same_functions_and_no_linear_part(is_dense):
    own = (q.BilinearProgram.generate(4, 3, 2) if is_dense else planted(0, True)[0]).equations
    if not is_dense:
        own = evolve(own, forms=own.forms.as_sparse())
    new, (x, y) = homogeneous(own), (np.cos(np.arange(box.size)) for box in (own.X, own.Y))
    expected = own.products(own.right(x), y) + own.affine(x, y)
    x, y = np.r_[x, 1], np.r_[y, 1]
    assert new.products(new.right(x), y) + new.affine(x, y) == pytest.approx(expected)
    assert new.left(y) @ x + new.affine(x, y) == pytest.approx(expected)
    assert x @ new.forms.matrix(1) @ y + new.e[1] == pytest.approx(expected[1])
    assert not new.C[1:].any()
    assert not new.D[1:].any()


@pytest.mark.parametrize(
    ("violation", "decrease", "step", "factor"), [(1, 1, 0, 2), (1, 0.5, 0, 1), (1e-6, 1, 1, 0.5)]
)
def test_the_chosen_schedule_follows_the_residual_that_lags(violation, decrease, step, factor):
    state, schedule = (
        states(q.ProximalADMM(hyperbola(q.Box()), ORDINARY), 1, [1, 1])[0],
        BalancedPenalty(),
    )
    for k in (30, 60, 90, 120):
        residual = np.array([violation * (decrease if k > 60 else 1)])
        found = schedule.penalties(ORDINARY, evolve(state, k=k, q=residual, x=state.x + step))
    assert found == ORDINARY * factor


@pytest.mark.parametrize("curvature", [0, 1])
def test_a_steep_term_at_its_bound_buys_no_success(curvature):
    """min 1e8·x + c·y² − 6y on [0, 10]² is −60 if c = 0, and −9 if c = 1."""
    objective = q.Quadratic(np.diag([0, curvature]), [1e8, -6])
    method = q.PenaltyADMM(q.QCQP(objective, over=q.Box(0, 10)))
    result = method.run([1, 1])
    assert result.success
    assert result.fun == pytest.approx([-60, -9][curvature], rel=1e-4)
