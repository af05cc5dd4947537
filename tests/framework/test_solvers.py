"""Inputs on which HiGHS and daqp, called directly, flag a wrong answer as optimal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quasiopt import EmptySetError, UnboundedError
from quasiopt.framework.solvers.constraints import LinearConstraints
from quasiopt.framework.solvers.lp import LinearProgram
from quasiopt.framework.solvers.qp import QuadraticProgram


def triangle(row_scale=1.0, size=1.0):
    rows = (row_scale * np.array([[1.0, 1.0]]), [row_scale * size])
    return LinearConstraints.from_rows(2, rows, lower=0)


@pytest.mark.parametrize("cost_scale", [1e-10, 1, 1e12])
@pytest.mark.parametrize("row_scale", [1e-10, 1, 1e8])
@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_answers_and_duals_hold_at_any_scale(cost_scale, row_scale, size):
    linear = LinearProgram(triangle(row_scale, size)).solve(cost_scale * np.array([-1, -2.0]))
    assert_allclose(linear.x, [0, size], rtol=1e-12)
    assert_allclose(linear.duals, [-2 * cost_scale / row_scale])
    program = QuadraticProgram(triangle(row_scale, size))
    quadratic = program.solve(-cost_scale * size * np.array([1, 1.5]), cost_scale * np.eye(2))
    assert_allclose(quadratic.x, [0.25 * size, 0.75 * size], rtol=1e-10)
    assert_allclose(quadratic.duals, [-0.75 * cost_scale * size / row_scale])


def test_hot_starts_follow_changed_bounds():
    program = LinearProgram(triangle())
    program.solve([-1, -2])
    program.set_bounds(np.array([1]), np.array([0.0]), np.array([0.25]))
    assert_allclose(program.solve([-1, -2]).x, [0.75, 0.25])
    program.set_bounds(np.array([1]), np.array([0.0]), np.array([np.inf]))
    program.set_row_bounds(0, -np.inf, 3)
    assert_allclose(program.solve([-1, -2]).x, [0, 3])
    program.set_row_bounds(0, -np.inf, np.inf)
    with pytest.raises(UnboundedError):
        program.solve([-1, -2])
    program.set_row_bounds(0, -np.inf, -1)
    with pytest.raises(EmptySetError):
        program.solve([-1, -2])


def test_a_strided_read_only_cost_gives_exact_zeros():
    cost = np.array([-3.0, 99, 1.0, 99])[::2]
    cost.flags.writeable = False
    program = QuadraticProgram(triangle())
    program.solve(np.zeros(2))
    x = program.solve(cost).x
    assert (x[0], x[1]) == (pytest.approx(1), 0)


@pytest.mark.parametrize("kind", [LinearProgram, QuadraticProgram])
def test_bad_costs_are_refused_also_on_a_hot_start(kind):
    program = kind(triangle())
    program.solve(np.ones(2))
    with pytest.raises(ValueError, match="NaN"):
        program.solve(np.array([np.nan, 1]))
    with pytest.raises(ValueError, match="shape"):
        program.solve(np.ones(3))


def test_solvers_are_quiet(capfd):
    LinearProgram(triangle()).solve([1, -1])
    QuadraticProgram(triangle()).solve(-np.ones(2))
    assert capfd.readouterr() == ("", "")
