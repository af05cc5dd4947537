import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import quasiopt as q
from quasiopt import guarantees, plots
from tests.common import ABSOLUTE

MARKET, NAMES = q.generate_returns(20, 3), [r"$\oops{$", "_hidden", "[red]"]
METHOD = q.EiQSG(ABSOLUTE.oracle, ABSOLUTE.feasible_set, q.ConstantStep(0.25))


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()  # fails if a name is parsed as mathematics


def test_convergence(ax):
    run = METHOD.run([1], stop=q.MaxIterations(3))
    assert plots.convergence(dict.fromkeys(NAMES, run), optimum=0, ax=ax) is ax
    assert ax.lines[0].get_ydata().tolist() == [1, 0.75, 0.5, 0.25]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == NAMES


def test_a_run_against_its_bound(ax):
    monitor = guarantees.ValueBound(ABSOLUTE).watch(METHOD)
    METHOD.run([1], stop=q.MaxIterations(3), observers=[monitor])
    measured, bound = (line.get_ydata() for line in plots.bound(monitor, ax).lines)
    assert measured.size == 3
    assert (measured <= bound).all()


def test_the_admm(ax):
    program, states = q.BilinearProgram.generate(3, 2, 1), []
    q.ProximalADMM(program, q.Penalties(1, 5, 9)).run(
        np.ones(3), stop=q.MaxIterations(5), observers=[states.append]
    )
    plots.admm(states, q.ADMMPotential.of(program), ax)
    assert ax.lines[2].get_ydata() == pytest.approx([abs(state.q[0]) for state in states])


def test_the_parametric_curve(ax):
    problem = q.FractionalProgram(q.LinearFunction([0.25]), ([1], 0), ([1], 1), q.Box(0, 3))
    s, phi = plots.parametric_curve(q.solve(problem), ax).lines[0].get_data()
    assert phi == pytest.approx((s - 1) / 4 - (s - 1) / s)


def test_holdings(ax):
    path = q.SparseMinimax().path(MARKET, [1, 0.001])
    held = plots.holdings({NAMES[0]: path}, ax).lines[0].get_ydata()
    assert held.tolist() == [np.count_nonzero(fit.weights_) for fit in path[::-1]]


def test_weights(ax):
    plots.weights(pd.Series([1.2, -0.2, 0], NAMES), ax=ax)
    assert [bar.get_width() for bar in ax.patches] == [-0.2, 1.2]
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES[1::-1]


def test_wealth(ax):
    plots.wealth({NAMES[0]: q.backtest(q.EqualWeights(), MARKET, 5)}, ax)
    assert ax.lines[0].get_ydata() == pytest.approx(np.cumprod(1 + MARKET[5:].mean(axis=1)))
