"""The engine against the printed updates, written out here with dense algebra and CVXPY."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import quasiopt as q
from benchmarks.references.quasiconvex import TIGHT
from tests.common import states

TAU, RHO, BETA = 2.0, 7.0, 3.0
PENALTIES, ALPHAS = q.Penalties(TAU, RHO, BETA), (0.1, 0.2, 0.3, 0.4)
WEIGHTS = q.BlockExtrapolation.constant(*ALPHAS)


def steps(method, *start):
    """Each step's first state, its extrapolated variables, and its result."""
    previous = None
    for now, after in pairwise(states(method, 7, *start)):
        pairs = zip(ALPHAS, now.blocks, (previous or now).blocks, strict=True)
        yield now, [v + alpha * (v - old) for alpha, v, old in pairs], after
        previous = now


def argmin(size, objective, constraints):
    v = cp.Variable(size)
    cp.Problem(cp.Minimize(objective(v)), constraints(v)).solve(**TIGHT)
    return v.value


def random_program(m, n, p, store=np.asarray):
    rng = np.random.default_rng(m)
    M = rng.normal(size=(p + 1, m, n)) * (rng.uniform(size=(p + 1, m, n)) < 0.5)
    C, D, e = rng.normal(size=(p + 1, m)), rng.normal(size=(p + 1, n)), rng.normal(size=p)
    program = q.BilinearProgram(
        C[0],
        store(M[0]),
        D[0],
        M=[store(one) for one in M[1:]],
        C=C[1:],
        D=D[1:],
        e=e,
        over_x=q.Box(-0.3, 0.3),
        over_y=q.Simplex(),
    )
    return program, M, C, D, e


@pytest.mark.parametrize(("m", "store"), [(4, np.asarray), (4, sparse.csr_array), (90, np.asarray)])
def test_lockstep_with_the_general_updates(m, store):
    program, M, C, D, e = random_program(m, 3, 2, store)

    def lagrangian(x, y, forms, z, mu):
        rows, gap = z + C[1:] @ x + D[1:] @ y + e, z - forms[1:]
        penalties = TAU / 2 * cp.sum_squares(rows) + RHO / 2 * cp.sum_squares(gap)
        return C[0] @ x + forms[0] + D[0] @ y + mu @ gap + penalties

    def check(now, hat, after):
        x = argmin(
            m,
            lambda x: (
                lagrangian(x, now.y, M @ now.y @ x, *hat[2:])
                + BETA / 2 * cp.sum_squares(x - hat[0])
            ),
            lambda x: [cp.abs(x) <= 0.3],
        )
        y = argmin(
            3,
            lambda y: lagrangian(x, y, x @ M @ y, *hat[2:]) + BETA / 2 * cp.sum_squares(y - hat[1]),
            lambda y: [y >= 0, cp.sum(y) == 1],
        )
        products = x @ M[1:] @ y
        z = (RHO * products - TAU * (C[1:] @ x + D[1:] @ y + e) - hat[3]) / (TAU + RHO)
        expected = np.r_[x, y, z, hat[3] + RHO * (z - products)]
        assert np.concatenate(after.blocks) == pytest.approx(expected, abs=2e-5)

    for step in steps(q.ProximalADMM(program, PENALTIES, WEIGHTS), np.zeros(m), np.ones(3)):
        check(*step)


def test_lockstep_with_the_updates_for_sums_of_ratios():
    rng = np.random.default_rng(0)
    C, D, p, r = rng.normal(size=(3, 5)), rng.uniform(0, 1, (3, 5)), np.full(3, 4.0), np.ones(3)
    method = q.ProximalADMM(q.SumOfRatios(C, p, D, r, over=q.Simplex()), PENALTIES, WEIGHTS)
    first = next(method.iterate(np.full(5, 0.2)))
    assert (first.x.size, first.y.size) == (5, 3)
    ends = np.array([(C.min(1) + p) / (D.max(1) + r), (C.max(1) + p) / (D.min(1) + r)])

    def check(now, hat, after):
        def objective(x):
            gap = hat[2] - cp.multiply(D @ x, now.y)
            rows = cp.sum_squares(hat[2] - C @ x + r * now.y - p)
            near = cp.sum_squares(x - hat[0])
            return TAU / 2 * rows + hat[3] @ gap + RHO / 2 * cp.sum_squares(gap) + BETA / 2 * near

        x = argmin(5, objective, lambda x: [x >= 0, cp.sum(x) == 1])
        top = (hat[3] + RHO * hat[2]) * (D @ x) - 1 - TAU * r * (hat[2] - C @ x - p) + BETA * hat[1]
        y = np.clip(top / (TAU * r**2 + RHO * (D @ x) ** 2 + BETA), *ends)  # y needs its bounds
        z = (TAU * (C @ x - r * y + p) - hat[3] + RHO * (D @ x) * y) / (TAU + RHO)
        expected = np.r_[x, y, z, hat[3] + RHO * (z - (D @ x) * y)]
        assert np.concatenate(after.blocks) == pytest.approx(expected, abs=2e-5)

    for step in steps(method, np.full(5, 0.2)):
        check(*step)


@pytest.mark.parametrize("n", [5, 80])
def test_lockstep_with_the_updates_for_qcqp(n):
    rng = np.random.default_rng(0)
    A = np.array([np.eye(n), *(B.T @ B / n + np.eye(n) for B in rng.uniform(-3, 3, (3, n, n)))])
    problem = q.QCQP(q.Quadratic(A[0]), [q.Quadratic(one) >= 1 for one in A[1:]])

    def block(other, ahead, z, mu):
        J = A[1:] @ other
        side = TAU * other + (mu + RHO * z) @ J - A[0] @ other + BETA * ahead
        return np.linalg.solve(RHO * J.T @ J + (TAU + BETA) * np.eye(n), side)

    method = q.ProximalADMM(problem, PENALTIES, WEIGHTS)
    for now, (x, y, z, mu), after in steps(method, rng.normal(size=n) / n**0.5):
        s = y[n:] - 1  # our slack is the row's value, the printed one its surplus
        x = block(now.y[:n], x, z, mu)
        y = block(x, y[:n], z, mu)
        s = np.maximum((TAU * (z - 1) + BETA * s) / (TAU + BETA), 0)
        z = (TAU * (s + 1) - mu + RHO * (A[1:] @ y @ x)) / (TAU + RHO)
        expected = np.r_[x, y, s + 1, z, mu + RHO * (z - A[1:] @ y @ x)]
        assert np.concatenate(after.blocks) == pytest.approx(expected, abs=1e-9)


# min x + y subject to xy = 1 has its minimum 2 at (1, 1), with multiplier −1.
HYPERBOLA = q.BilinearProgram(
    [1], None, [1], M=[[[1]]], e=[-1], over_x=q.Box(0.1, 4), over_y=q.Box(0.1, 4)
)


def test_the_inner_method_is_stationary_for_the_penalty_problem_only():
    method = q.ProximalADMM(HYPERBOLA, q.Penalties(10, 30, 1))
    state = method.run([2], [1.5], stop=q.MaxIterations(3000)).state
    t = np.roots([10, 0, -10, 1]).max()  # 1 + τ·(t² − 1)·t = 0
    assert (*state.x, *state.y) == pytest.approx((t, t))
    assert method.stationarity(state).penalised < 1e-8
    assert method.stationarity(state).original == pytest.approx(1 - t * t)


def test_stationarity_ignores_gradients_that_push_against_a_bound():
    program = q.BilinearProgram([3, -4], None, [5], over_x=q.Box(0, 1), over_y=q.Box(0, 1))
    method = q.ProximalADMM(program, PENALTIES)
    found = method.stationarity(next(method.iterate([0, 0], [0.5])))
    assert (found.x, found.y) == pytest.approx((4, 5))


@pytest.mark.parametrize("shifts", [False, True])
def test_the_penalty_loop_reaches_the_rows(shifts):
    method = q.PenaltyADMM(HYPERBOLA, q.Penalties(10, 30, 1), inner_tolerance=1e-13, shifts=shifts)
    result = method.run([2], [1.5], stop=q.MaxIterations(10**4))
    assert result.success
    assert result.fun == pytest.approx(2, abs=2e-3)
    assert result.state.mu == pytest.approx([1], abs=0.02)


def test_a_schedule_is_one_subclass_and_a_rising_potential_raises_rho_and_beta():
    class Linear(q.PenaltySchedule):
        def penalties(self, initial, state):
            return initial * (state.round + 2)

    first, program = q.Penalties(10, 0.1, 0.01), q.BilinearProgram.generate(6, 5, 3)
    method = q.PenaltyADMM(program, first, WEIGHTS, Linear(), round_length=20)
    run = states(method, 50, np.ones(6))
    assert [run[k].penalties.tau for k in (20, 21, 41)] == [10, 20, 30]
    assert run[20].penalties.rho / first.rho == pytest.approx(run[20].penalties.beta / first.beta)
    assert run[20].penalties.rho > first.rho


def test_the_condition_bound_covers_the_true_condition_number():
    program, M, C, D, _ = random_program(4, 3, 6)
    method = q.ProximalADMM(program, PENALTIES)
    state = states(method, 4, np.ones(4))[-1]
    blocks = ((C[1:], M[1:] @ state.y), (D[1:], state.x @ M[1:]))
    for bound, (A, J) in zip(method.condition_bounds(state), blocks, strict=True):
        true = np.linalg.cond(TAU * A.T @ A + RHO * J.T @ J + BETA * np.eye(A.shape[1]))
        assert true <= bound <= 4 * true


@pytest.mark.parametrize(
    ("answer", "program"),
    [
        ("holds", HYPERBOLA),
        ("holds", q.BilinearProgram([1], None, [1], M=[[[1]]], over_x=q.Box(0), over_y=q.Box(0))),
        (
            "holds",
            q.BilinearProgram(
                [1],
                [[1]],
                [1],
                M=[[[1]]],
                inequalities=True,
                over_x=q.Box(0, 1),
                over_y=q.Box(0, 1),
            ),
        ),
        ("fails", q.BilinearProgram([1], [[1]], [1], over_x=q.Box(0), over_y=q.Box(0, 1))),
        ("fails", q.BilinearProgram([-1], None, [0], C=[[1]], D=[[-1]])),
        ("unknown", q.BilinearProgram([0], [[1]], [0], C=[[1]], D=[[-1]])),
    ],
)
def test_the_existence_condition(answer, program):
    assert program.existence_condition() == answer


def test_huge_penalties_meet_the_printed_tests_without_success():
    result = q.PenaltyADMM(HYPERBOLA, q.Penalties(1e12, 1e13, 1e13)).run([2], [0.5])
    assert (result.status, result.fun) == ("stalled", pytest.approx(2.5))
