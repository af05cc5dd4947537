import numpy as np
import pytest
from hypothesis import given, strategies as st

import quasiopt as q
from quasiopt import guarantees


def test_the_modified_lagrangian_by_hand():
    """(x² + 1 + μ·max(2 − x, 0))/x at x = 1 and μ = 3."""
    F = q.FunctionOracle
    top, bottom = F(lambda x: x @ x + 1, lambda x: 2 * x), F(np.sum, np.ones_like)
    rows = [F(lambda x: 2 - x[0], lambda x: [-1.0]), F(lambda x: x[0] - 9, np.ones_like)]
    in_x, in_y = q.ModifiedLagrangian(top, bottom, rows).query(np.ones(1), np.array([3.0, 7.0]))
    assert (in_x.value, in_y.value) == pytest.approx((5, 5))
    assert in_x.direction[0] < 0
    assert in_y.direction == pytest.approx([1, 0])


def test_its_factors_and_its_refusal():
    """(x + μ·max(4 − 2·x, 0))/5 at x = 1 and μ = 4."""
    top, bottom = (
        q.FunctionOracle(np.sum, np.ones_like),
        q.FunctionOracle(lambda x: 5, np.zeros_like),
    )
    row = q.FunctionOracle(lambda x: 4 - 2 * x[0], lambda x: [-2.0])
    in_x, in_y = q.ModifiedLagrangian(top, bottom, [row]).query(np.ones(1), np.array([4.0]))
    assert (in_x.value, in_y.value, *in_x.direction, *in_y.direction) == pytest.approx(
        (1.8, 1.8, -1.4, 0.4)
    )
    with pytest.raises(q.InputError, match="one or more"):
        q.ModifiedLagrangian(top, bottom, [])


def known_saddle(x=2.0, mu=1.5, bound=10.0):
    """min (x² + 1)/x subject to x ≥ 2 is 5/2 at x = 2. Every μ ≥ 3/2 makes that a saddle point."""
    F = q.FunctionOracle
    top, bottom = F(lambda x: x @ x + 1, lambda x: 2 * x), F(np.sum, np.ones_like)
    return q.KnownSaddle(
        oracle=q.ModifiedLagrangian(top, bottom, [F(lambda x: 2 - x[0], lambda x: [-1.0])]),
        set_x=q.Box(0.5, 4),
        set_y=q.Box(0, bound),
        x0=[1],
        y0=[0],
        optimum=(x * x + 1) / x,
        solutions_x=[x],
        solutions_y=[mu],
        modulus=100,
    )


@given(st.floats(0.5, 4), st.floats(0, 10))
def test_the_solution_and_a_large_multiplier_are_a_saddle_point(x, mu):
    def value(x, mu):
        in_x, in_y = known_saddle().oracle.query(np.array([x]), np.array([mu]))
        assert in_x.value == pytest.approx(in_y.value)
        return in_x.value

    assert value(2, mu) == pytest.approx(2.5)
    assert value(x, 1.5) >= 2.5 - 1e-12


@pytest.mark.parametrize(
    ("claimed", "outcome"),
    [
        ({}, "holds"),
        ({"mu": 1.0}, "violated"),
        ({"x": 1.0}, "violated"),
        ({"x": 3.0}, "violated"),
        ({"bound": 1.5}, "hypotheses not met"),
    ],
)
def test_a_saddle_point_solves_the_constrained_problem(claimed, outcome):
    known = known_saddle(**claimed)
    method = q.PdEiQSG(known.oracle, known.set_x, known.set_y, q.ConstantStep(0.1))
    (guarantee,) = (one for one in guarantees.for_problem(known) if one.name == "ExactPenalty")
    assert guarantee.check(method, *known.start).outcome == outcome
