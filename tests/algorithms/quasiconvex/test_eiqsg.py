from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quasiopt as q

PROBLEM = q.MaxOfRatios.generate(8, 5)
PRODUCT = q.FunctionSaddleOracle(lambda x, y: x @ y, lambda x, y: y, lambda x, y: x)
NORM = q.FunctionOracle(np.linalg.norm, lambda x: x)


@pytest.mark.parametrize("beta", [0, 3])
def test_lockstep_with_the_printed_iteration(beta):
    """With β = 0 this is the plain projected quasi-subgradient method."""
    rule = q.InverseSquareExtrapolation(beta) if beta else q.NoExtrapolation()
    oracle = q.NoisyOracle(PROBLEM, 0.2, seed=5)
    method, twin = q.EiQSG(oracle, q.Box(-1, 1), q.HarmonicStep(0.5), rule), oracle.fresh()
    x = previous = np.zeros(5)
    for k, state in enumerate(islice(method.iterate(x), 60)):
        assert_allclose(state.x, x, atol=1e-12)
        answer = twin.query(x)
        g = answer.direction / np.linalg.norm(answer.direction) + answer.noise
        ahead = x + beta / (1 + 0.1 * k**2) * (x - previous)
        x, previous = np.clip(ahead - 0.5 / (1 + 0.1 * k) * g, -1, 1), x


@pytest.mark.parametrize("sign", [-1, 1])
def test_primal_dual_lockstep_with_rules_per_block(sign):
    box, steps = q.Box(-1, 1), (q.ConstantStep(0.1), q.ConstantStep(0.03))
    weights = (q.ConstantExtrapolation(0.2), q.ConstantExtrapolation(0.4))
    method = q.PdEiQSG(PRODUCT, box, box, steps[0], weights[0], steps[1], weights[1], sign)
    x = x_old = np.array([0.4, 0.1])
    y = y_old = np.array([0.3, -0.2])
    for state in islice(method.iterate(x, y), 40):
        assert_allclose([state.x, state.y], [x, y], atol=1e-12)
        x_new = np.clip(x + 0.2 * (x - x_old) - 0.1 * y / np.linalg.norm(y), -1, 1)
        y_new = np.clip(y + sign * 0.4 * (y - y_old) + 0.03 * x / np.linalg.norm(x), -1, 1)
        x, x_old, y, y_old = x_new, x, y_new, y


class Counting(q.StepRule):
    def __init__(self):
        self.calls = []

    def size(self, context):
        self.calls.append(context.k)
        return 1 / len(self.calls)


def test_a_rule_with_memory_is_fresh_for_each_run_and_each_block():
    rule = Counting()
    method = q.PdEiQSG(PRODUCT, q.Box(), q.Box(), rule)
    for _ in range(2):
        state = method.run([1], [1], stop=q.MaxIterations(4)).state
        assert state.primal.last_step == state.dual.last_step == 1 / 4
    assert rule.calls == []


def test_the_dynamic_step_stops_on_entering_the_tolerance_set():
    method = q.EiQSG(NORM, q.Box(), q.DynamicStep(0, gamma=1.5, epsilon=0.5))
    result = method.run([1.0])
    assert (result.success, result.nit, result.fun) == (True, 1, 0.25)
    assert len(list(method.iterate([1.0]))) == 2


def test_a_start_outside_the_set_is_never_the_answer():
    start = np.zeros(2)
    result = q.EiQSG(NORM, q.Box(1, 2), q.ConstantStep(0.1)).run(start)
    assert result.x.tolist() == [1, 1]
    assert start.flags.writeable
    assert not start.any()


class Negative(q.StepRule):
    def size(self, context):
        return -1.0


class Truncating(q.Projector):
    def project(self, x):
        return x[:1]


def test_faulty_components_are_named():
    assert "Negative gave the step size -1" in q.EiQSG(NORM, step=Negative()).run([1]).message
    with pytest.raises(ValueError, match=r"Truncating\.project returned shape"):
        q.EiQSG(NORM, Truncating()).run([1, 2])
    with pytest.raises(ValueError, match="jac"):
        q.EiQSG(q.FunctionOracle(np.sum, lambda x: np.ones(3))).run([1, 2])
    nan_below_zero = q.FunctionOracle(lambda x: x[0] if x[0] > 0 else np.nan, lambda x: [1])
    result = q.EiQSG(nan_below_zero, step=q.ConstantStep(0.4)).run([1])
    assert (result.status, result.fun) == (q.Status.INVALID_VALUE, pytest.approx(0.2))
    assert "NaN" in result.message
