"""Small problems in two-valued variables are proved by trying every point."""

import itertools

import numpy as np
import pytest

import quasiopt as q


def knapsack(n, seed, capacity):
    """Variables are 0 or their own unit, and one row is quadratic."""
    rng = np.random.default_rng(seed)
    (Q, W), c, units = rng.normal(size=(2, n, n)), rng.normal(size=n), 10 ** rng.uniform(-3, 3, n)
    Q, W, c = Q / np.outer(units, units), abs(W) / np.outer(units, units), c / units
    rows = [q.Quadratic(np.diag(e), -e * units).equals(0) for e in np.eye(n)]
    problem = q.QCQP(q.Quadratic(Q, c), [*rows, q.Quadratic(W).between(*capacity)], sense="max")
    points = np.array([*itertools.product([0, 1], repeat=n)]) * units
    loads = np.vecdot(points @ W, points)
    return problem, np.vecdot(points @ Q + c, points)[
        (capacity[0] <= loads) & (loads <= capacity[1])
    ]


@pytest.mark.parametrize(("n", "seed"), [(3, 0), (9, 1), (14, 2)])
def test_the_bound_is_the_best_of_all_points(n, seed):
    problem, values = knapsack(n, seed, (0.1, n * n / 6))
    result = q.solve(problem)
    assert (result.fun, result.bound) == pytest.approx((values.max(), values.max()))
    assert result.guarantee == "global"


def test_a_row_that_no_point_meets_is_proved_infeasible():
    problem, values = knapsack(6, 0, (1e-3, 2e-3))
    assert not values.size
    assert "proved infeasible" in q.solve(problem).message
