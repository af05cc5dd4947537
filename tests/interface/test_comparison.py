"""`compare` judges by the problem's own measure."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import quasiopt as q
from quasiopt import plots

BOWL = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
PROBLEM = q.SmoothProblem(oracle=BOWL, x0=[1], optimum=0, solutions=[0], smoothness=1)
CENTERS = np.array([-1.0, 1.0])


def descent(oracle, step, region=None):
    return q.ProximalGradient(oracle, region or q.Box(), q.ConstantStep(step))


def batches(seed=0):
    """The mean is x²/2 + 1/2, and each term has the least value 0."""
    return q.MiniBatchOracle(
        lambda x, i: np.mean((x - CENTERS[i]) ** 2) / 2, lambda x, i: x - CENTERS[i], 2, 1, seed
    )


@pytest.mark.parametrize("limit", [50, 5000])
def test_steps_to_solve_are_exact_whatever_the_limit(limit):
    methods = {step: lambda p, step=step: descent(p.oracle, step) for step in (0.7, 0.27)}
    costs = q.compare(methods, [PROBLEM], stop=q.MaxIterations(limit)).costs("k")
    assert costs == {v: [math.ceil(math.log(1e-3) / math.log((1 - v) ** 2))] for v in methods}


@pytest.mark.parametrize(
    "oracle",
    [q.FunctionOracle(lambda x: x @ x / 2 + 0.5), batches(), q.NoisyOracle(batches(), 0), None],
)
def test_a_lucky_batch_solves_nothing(oracle):
    problem = SimpleNamespace(oracle=oracle, x0=[3.0], optimum=0.5)
    methods = {"sgd": lambda p, seed: descent(batches(seed), 1)}  # x is always −1 or 1
    comparison = q.compare(methods, [problem], seeds=3, stop=q.MaxIterations(30))
    assert comparison.costs() == {"sgd": [math.inf] * 3}
    frame = comparison.to_frame()
    assert (frame["gap"].tolist(), frame["fun"].tolist()) == ([0.5] * 3, [1] * 3)
    assert frame["nfev"][0] == descent(batches(), 1).run([3.0], stop=q.MaxIterations(30)).nfev


def test_random_values_that_nothing_can_replace_are_refused():
    class Sampled(q.Oracle):
        is_sampled = True
        query = staticmethod(BOWL.query)

    with pytest.raises(q.InputError, match="random values of Sampled"):
        q.compare({"a": lambda p: descent(Sampled(), 1)}, [SimpleNamespace(x0=[1.0])])


def test_a_surrogate_a_claimed_value_and_a_point_outside_the_set_solve_nothing():
    @q.as_method
    def boasting(x, f):
        yield from ({"x": x, "value": value} for value in (1, 0))

    shifted = q.FunctionOracle(lambda x: (x[0] - 2) ** 2 / 2, lambda x: x - 2)
    methods = {
        "surrogate": lambda p: descent(shifted, 1),
        "boasting": lambda p: boasting(p.oracle),
        "outside": lambda p: descent(p.oracle, 1),
        "right": lambda p: descent(p.oracle, 1, p.feasible_set),
    }
    boxed = q.SmoothProblem(
        oracle=BOWL, feasible_set=q.Box(1), x0=[3], optimum=0.5, solutions=[1], smoothness=1
    )
    costs = q.compare(methods, [boxed], stop=q.MaxIterations(5)).costs("k")
    assert list(costs.values()) == [[math.inf], [math.inf], [math.inf], [1]]


def test_a_method_may_complete_a_plain_objects_objective_or_maximise():
    problem = SimpleNamespace(oracle=q.FunctionOracle(lambda x: (x[0] - 3) ** 2 / 2), x0=[0.0])
    lasso = {"a": lambda p: descent(p.oracle, 1, q.L1Penalty())}
    assert q.compare(lasso, [problem]).trials[0].result.fun == pytest.approx(2.5)
    upward = {"a": lambda p: descent(q.Negation(p.oracle), 1, q.Box(-1, 1))}
    assert q.compare(upward, [problem]).trials[0].result.fun == pytest.approx(-8)


@pytest.mark.parametrize(
    ("F", "gap"),
    [
        (q.BilinearSaddleOracle([[1.0]]), lambda x, y: abs(x) + abs(y)),
        (
            q.FunctionSaddleOracle(lambda x, y: x @ x + x @ y - y @ y),
            lambda x, y: 1.25 * (x**2 + y**2),
        ),
    ],
)
def test_a_saddle_is_judged_by_its_gap(F, gap):
    @q.as_method
    def spiral(start, F, factor):
        point = complex(start[0][0], start[1][0])
        while True:
            yield {"x": [point.real], "y": np.array([point.imag])}
            point *= factor * np.exp(1j * np.pi / 4)  # so F passes through 0

    box = q.Box(-1, 1)
    game = SimpleNamespace(oracle=F, set_x=box, set_y=box, x0=[0.9], y0=[0.0], optimum=0)
    methods = {factor: lambda p, factor=factor: spiral(p.oracle, factor) for factor in (1, 0.9)}
    comparison = q.compare(methods, [game], stop=q.MaxIterations(80))
    points = 0.9 * (0.9 * np.exp(1j * np.pi / 4)) ** np.arange(81)
    gaps = gap(points.real, points.imag)
    assert comparison.costs("k") == {1: [math.inf], 0.9: [np.argmax(gaps <= 1e-3 * gaps[0])]}
    assert comparison.to_frame()["gap"].tolist() == pytest.approx([gaps[0], gaps[-1]], abs=1e-9)


def test_a_race_shows_the_median_and_the_spread_over_seeds():
    methods = {"a": lambda p, seed: descent(p.oracle, [0.1, 0.2, 0.5][seed])}
    comparison = q.compare(methods, [PROBLEM], seeds=3, stop=q.MaxIterations(40))
    ax = plots.race(comparison)
    band = ax.collections[0].get_paths()[0].vertices
    assert ax.lines[0].get_ydata()[1] == pytest.approx(0.8**2 / 2)
    assert sorted(set(band[band[:, 0] == 1, 1])) == pytest.approx([0.5**2 / 2, 0.9**2 / 2])
    assert str(comparison).splitlines()[1].split()[-2:] == ["5", "33"]


def test_a_comparison_may_be_put_together_by_hand():
    result = descent(BOWL, 0.5).run([1.0], stop=q.MaxIterations(9))
    assert q.Comparison([q.Trial("a", "p", 0, result, 0.0)]).costs("k") == {"a": [5]}
