import numpy as np
import pytest

import quasiopt as q
from quasiopt.framework.oracles.flat import flat_oracle
from quasiopt.framework.sets.flat import flat_set

TRACE = q.FunctionOracle(np.trace, lambda X: np.eye(2))
ROWS = q.Maximum.of(lambda X: X[:, 0], lambda X: np.eye(4)[[0, 2]])


@pytest.mark.parametrize(
    "oracle",
    [
        TRACE,
        ROWS,
        q.Ratio(ROWS, TRACE),
        q.Maximum(TRACE, ROWS),
        q.Negation(TRACE),
        q.MonotoneTransform(TRACE, np.exp),
    ],
)
def test_a_stock_oracle_keeps_its_kind_and_its_answers(oracle):
    flat, x = flat_oracle(oracle, (2, 2)), np.arange(1.0, 5)
    given, found = oracle.query(x.reshape(2, 2)), flat.query(x)
    assert (type(flat), found.value) == (type(oracle), given.value)
    assert found.direction.tolist() == given.direction.ravel().tolist()
    assert flat_oracle(oracle, (4,)) is oracle


def test_only_a_curved_set_of_matrices_is_wrapped():
    box, ball = q.Box(0, 1), q.Ball()
    assert (flat_set(box, (2, 2)), flat_set(ball, (4,))) == (box, ball)
    assert flat_set(q.PSDCone(), (2, 2)).project(np.array([1.0, 0, 0, -1])).tolist() == [1, 0, 0, 0]
