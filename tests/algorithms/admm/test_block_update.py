"""Users' own block updates, and the theorems that follow each variant."""

import warnings

import numpy as np
import pytest
from attrs import evolve
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear

import quasiopt as q
from quasiopt import guarantees, testing
from tests.common import states

QUICK = {"examples": 8, "steps": 12, "refinements": 0}
BOXED = q.BilinearProgram.generate(4, 3, 2)
RING = q.QCQP(q.Quadratic(np.eye(2)), [q.Quadratic(np.diag([1, 3])) >= 1], over=q.Box(-2, 2))
RATIOS = q.SumOfRatios(np.eye(2), [0, 0], np.eye(2)[::-1], [0, 0], over=q.Box(1, 3))
ANY_UPDATE = {"MultiplierStep", "PotentialFloor", "PenaltyLimit", "ADMMUpdate"}


class ByLeastSquares(q.BlockUpdate):
    def update(self, block):
        root, box = np.linalg.cholesky(block.hessian()).T, block.constraints
        side = -np.linalg.solve(root.T, block.cost)
        return lsq_linear(root, side, (box.lower, box.upper), "bvls", tol=1e-14).x


class GradientStep(q.BlockUpdate):
    is_exact = False
    length = 1

    def update(self, block):
        step = self.length * block.gradient_at(block.ahead) / block.smoothness
        return block.region.project(block.ahead - step)


class CalledExact(GradientStep):
    is_exact = True


class Uphill(GradientStep):
    length = -1


class Outside(GradientStep):
    is_descent = False

    def update(self, block):
        return block.ahead + 3


def holding(report):
    return {name for name, tally in report.items() if tally.compared}


@pytest.mark.parametrize("program", [BOXED, RING])
def test_a_right_update_has_the_stock_iterates_and_every_theorem(program):
    penalties, start = q.DescentCondition.of(program).certified(1), np.full(7, 0.5)
    start = start if program is BOXED else start[:2]
    own = q.ProximalADMM(program, penalties, update_x=ByLeastSquares(), update_y=ByLeastSquares())
    stock = states(q.ProximalADMM(program, penalties), 6, start)[-1]
    assert own.point(states(own, 6, start)[-1]) == pytest.approx(own.point(stock), abs=1e-8)
    report = testing.check_guarantees(own, **QUICK)
    assert holding(report) >= set(report) - {"SubgradientBound", "ResidualRate"}


@pytest.mark.parametrize("update", [CalledExact(), Uphill(), Outside()])
def test_a_wrong_update_is_refuted(update, unshrunk):
    with pytest.raises(testing.Refuted, match="ADMMUpdate: violated"):
        testing.check_guarantees(update, guarantees=lambda p: [guarantees.ADMMUpdate(p)])


class Short(q.StepRule):
    def size(self, context):
        return 1e-4


@pytest.mark.parametrize("subject", [GradientStep(), Short()])
def test_an_inexact_update_keeps_some_theorems_and_the_rest_are_named(subject):
    report = testing.check_guarantees(subject, problems=testing.bilinear_programs(), **QUICK)
    assert holding(report) == ANY_UPDATE
    for name in set(report) - ANY_UPDATE:
        assert "the updates are the exact ones" in str(report[name])


@pytest.mark.parametrize("problem", [BOXED, RATIOS, RING])
@pytest.mark.parametrize("subject", [q.ProximalADMM, q.AdaptivePenalty(), q.PenaltyADMM])
def test_the_theorems_hold_in_all_four_algorithms(subject, problem):
    report = testing.check_guarantees(subject, problems=st.just(problem), **QUICK)
    assert holding(report) >= ANY_UPDATE | {"ExactResidual"}


@pytest.mark.parametrize("problem", [BOXED, RATIOS, RING])
def test_every_untuned_round_meets_the_descent_condition(problem):
    report = testing.check_guarantees(
        lambda p: q.PenaltyADMM(p), problems=st.just(problem), examples=4, steps=70, refinements=0
    )
    for name in ("PotentialDescent", "ValueConvergence", "ADMMUpdate", "MultiplierStep"):
        assert report[name].met == report[name].examples
        assert report[name].compared


def test_the_value_bound_fails_if_the_multipliers_miss_their_step(unshrunk):
    class Lagging(q.ProximalADMM):
        def advance(self, state):
            return evolve(state, k=state.k + 1, previous=state.blocks)

    with pytest.raises(testing.Refuted, match="ValueConvergence"):
        testing.check_guarantees(Lagging, guarantees=lambda p: [guarantees.ValueConvergence(p)])


class Cube(q.Projector):
    def project(self, x):
        return np.clip(x, -1, 1)


class Broken(q.Projector):
    def project(self, x):
        return np.asarray(x) / 2 + 0.1


def on_set(region):
    program = q.BilinearProgram([1], None, [1], M=[[[1]]], over_x=region, over_y=q.Box(-1, 1))
    return q.ProximalADMM(program, q.Penalties(1, 4, 4))


def test_an_admm_keeps_a_users_set(unshrunk):
    assert holding(testing.check_guarantees(on_set(Cube()), **QUICK)) == ANY_UPDATE
    with pytest.raises(testing.Refuted, match="ADMMUpdate"):
        testing.check_guarantees(on_set(Broken()), **QUICK)


def test_a_set_that_is_replaced_is_named():
    bowl = q.FunctionOracle(lambda x: x @ x)
    for method, problems in (
        (on_set(Broken()), testing.bilinear_programs()),
        (q.EiQSG(bowl, q.Product((Broken(), 1), (q.Box(), 1)), q.ConstantStep(0.1)), None),
    ):
        with pytest.warns(UserWarning, match="Broken was not run"):
            report = testing.check_guarantees(method, problems=problems, **QUICK)
        assert "Broken was not run" in str(report)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not testing.check_guarantees(q.EiQSG(bowl, q.Box(), Short()), **QUICK).notes


def test_a_rule_is_refused_on_problems_that_no_method_runs_it_on():
    with pytest.raises(q.InputError, match="pass a function"):
        testing.check_guarantees(Short(), problems=testing.fractional_programs(), **QUICK)


class Returns(q.BlockUpdate):
    def __init__(self, answer):
        self.answer = answer

    def update(self, block):
        return self.answer


def test_a_bad_answer_names_the_update():
    def run(answer):
        return q.ProximalADMM(BOXED, q.Penalties(1, 4, 4), update_x=Returns(answer)).run(np.ones(7))

    with pytest.raises(q.InputError, match=r"Returns.update returned shape \(2,\)"):
        run([1, 2])
    assert "Returns.update returned NaN" in run(np.full(4, np.nan)).message


def test_parts_that_cannot_work_together_are_refused():
    first, exact = q.Penalties(1, 4, 4), q.ExactUpdate()
    with pytest.raises(q.InputError, match="step would not be used"):
        q.ProximalADMM(BOXED, first, step=Short(), update_x=exact, update_y=exact)
    with pytest.raises(q.InputError, match="needs a polyhedron"):
        q.ProximalADMM(on_set(Cube()).program, first, update_x=exact).run([0, 0])
    bowl = q.FunctionOracle(lambda v: v @ v, lambda v: 2 * v)
    with pytest.raises(q.InputError, match="not quadratic"):
        q.ProximalADMM(BOXED, first, oracle=bowl, update_x=exact).run(np.ones(7))


def large_sparse_program(rows=400):
    A, ones, box = (
        sparse.kron(sparse.eye_array(rows), [[1, 1]], "csr"),
        np.ones(2 * rows),
        q.Box(0, 1),
    )
    return q.BilinearProgram(
        -ones, sparse.eye_array(2 * rows), -ones, C=A, D=A, e=-np.ones(rows), inequalities=True,
        over_x=box, over_y=box,
    )  # fmt: skip


@pytest.mark.parametrize("program", [BOXED, RING, large_sparse_program()])
def test_the_quadratic_form_of_a_subproblem_is_its_function(program):
    seen = []

    class Looks(GradientStep):
        def update(self, block):
            u, H = np.cos(np.arange(block.current.size)), block.hessian()
            assert block.gradient_at(u) == pytest.approx(H @ u + block.cost)
            assert np.linalg.eigvalsh(H)[-1] <= block.smoothness * (1 + 1e-12)
            seen.append((block.name, block.k))
            return super().update(block)

    weights = q.BlockExtrapolation.preset(3)
    method = q.ProximalADMM(
        program, q.Penalties(1, 4, 4), weights, update_x=Looks(), update_y=Looks()
    )
    states(method, 3, np.full(program.formulation().model.size, 0.3))
    assert seen == [("x", 0), ("y", 0), ("x", 1), ("y", 1)]


def test_sparse_inequalities_stay_sparse_untuned():
    """Each row allows a sum of 1, and the products can all be 0, so the minimum is −400."""
    method = q.PenaltyADMM(large_sparse_program())
    result = method.run(np.cos(np.arange(1600.0)) ** 2)
    assert method._form_at(result.state.scale).equations.is_sparse
    assert (result.success, result.fun) == (True, pytest.approx(-400))
