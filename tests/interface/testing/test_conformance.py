import math
import random

import numpy as np
import pytest

import quasiopt as q
from quasiopt import testing

RATIOS = q.MaxOfRatios.generate(5, 3)
SQUARE = q.FunctionOracle(lambda x: 1 + x @ x, lambda x: 2 * x)
ORACLES = [
    RATIOS,
    q.Negation(q.CobbDouglas.generate(2, 3)),
    q.ThreeRiskProblem(q.generate_returns(50, 3) + 0.005),
    q.FunctionOracle(lambda x: np.sqrt(1 + x @ x)),
    q.NoisyOracle(q.InexactOracle(SQUARE, 0.3), 0.2, q.OpposingNoise()),
    q.Ratio(SQUARE, q.FunctionOracle(lambda x: 1 + x[0], lambda x: [1, 0, 0])),
    q.Maximum(
        q.MonotoneTransform(SQUARE, np.log), q.AffineComposition(SQUARE, np.eye(3), [1, 0, 0])
    ),
]
SETS = [
    q.Box(),
    q.Box([0, 1, 2], 3),
    q.Ball([1, 2, 3], 2),
    q.L1Ball(),
    q.Halfspace([1, 2, 3], 1),
    q.AffineSet([[1, 2, 3]], [1]),
    q.Simplex(),
    q.Simplex(lower=-0.2, upper=0.5),
    q.Polyhedron([[1, 2, 3]], [1], [[1, 1, 1]], [0], lower=-1),
    q.Product((q.Simplex(), 2), (q.Box(0, 1), 1)),
    q.Intersection(q.Ball(), q.Simplex()),
    q.Intersection(q.L1Ball(), q.Box(-0.1, 0.6)),
]
STEPS = [
    q.ConstantStep(1),
    q.PowerStep(1, 0.01),
    q.PowerStep(1, 1, 1),
    q.PowerStep(1, 1),
    q.HarmonicStep(1),
    q.DynamicStep(0),
    q.AdaptiveStep(),
]
WEIGHTS = [
    q.NoExtrapolation(),
    q.ConstantExtrapolation(0.5),
    q.PowerExtrapolation(1, 1.01),
    q.PowerExtrapolation(1, 1),
    q.InverseSquareExtrapolation(),
    q.GeometricExtrapolation(1, 0.9999),
    q.NesterovExtrapolation(),
    q.Restart(q.NesterovExtrapolation()),
]


def name(component):
    return type(component).__name__


@pytest.mark.hypothesis
@pytest.mark.parametrize("oracle", ORACLES, ids=name)
def test_stock_oracles_conform(oracle, effort):
    assert testing.check_oracle(oracle, dim=3, **effort) is None


@pytest.mark.hypothesis
@pytest.mark.parametrize("region", SETS, ids=name)
def test_stock_sets_conform(region, effort):
    assert testing.check_projector(region, dim=3, **effort) is None


@pytest.mark.parametrize("rule", STEPS + WEIGHTS, ids=name)
def test_stock_rules_conform(rule):
    check = testing.check_step_rule if rule in STEPS else testing.check_extrapolation_rule
    assert check(rule, examples=15) is None


@pytest.mark.parametrize("to", [[1, 2, 3], q.Simplex()])
def test_stock_potentials_conform(to):
    assert testing.check_potential(q.SquaredDistance(to)) is None


def spoil(x):
    x += 1
    return q.Answer(0.0, x)


def subclass(base, method, function, **declared):
    return type("Mine", (base,), {method: staticmethod(function), **declared})()


@pytest.mark.parametrize(
    ("oracle", "fault"),
    [
        (q.FunctionOracle(lambda x: x @ x, lambda x: x * [1, 1.05]), "no quasi-subgradient"),
        (q.FunctionOracle(lambda x: 1e-9 * x @ x, lambda x: -x), "no quasi-subgradient"),
        (q.FunctionOracle(lambda x: np.sin(4 * x).sum()), "no quasi-subgradient|is zero"),
        (q.FunctionOracle(lambda x: x @ x, np.zeros_like), "is zero"),
        (subclass(q.Oracle, "query", lambda x: q.Answer(x @ x, x, np.ones(2))), "above R"),
        (subclass(q.Oracle, "query", spoil), "changed its argument"),
        (subclass(q.Oracle, "query", lambda x: 1 / 0), "ZeroDivisionError"),
    ],
)
def test_faulty_oracles_are_caught(oracle, fault):
    with pytest.raises(AssertionError, match=f"({fault}).*\nCounterexample: x = "):
        testing.check_oracle(oracle, over=q.Box(-1, 1), dim=2)


@pytest.mark.parametrize(
    "project",
    [
        lambda x: np.maximum(x, 1e-9) / np.maximum(x, 1e-9).sum(),  # clips and rescales
        lambda x: x / max(1, np.abs(x).sum()),
        lambda x: x / 2,
        lambda x: np.where(x > 0, 1.0, -1.0),
    ],
)
def test_faulty_projectors_are_caught(project):
    with pytest.raises(AssertionError, match="Counterexample"):
        testing.check_projector(subclass(q.Projector, "project", project), dim=3)


class Harmonic(q.ExtrapolationRule):
    summable, calls = True, 0

    def weight(self, context):
        self.calls += 1
        return 1 / self.calls


def weights(function, **declared):
    return subclass(q.ExtrapolationRule, "weight", function, **declared)


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        (weights(lambda c: 1e-6 / (c.k + 1), summable=True), "declared summable"),
        (Harmonic(), "declared summable"),
        (weights(lambda c: 1 / 2**c.k, summable=False), "declared not summable"),
        (weights(lambda c: 0.1 + 1 / (c.k + 1), limit=0), "declared limit"),
        (weights(lambda c: 1 / c.k), "ZeroDivisionError"),
        (weights(lambda c: 1 - c.k / 200), "it gave -"),
        (weights(lambda c: random.random()), "two runs differ"),
    ],
)
def test_faulty_rules_are_caught(rule, fault, unshrunk):
    with pytest.raises(AssertionError, match=fault):
        testing.check_extrapolation_rule(rule, examples=5)
    with pytest.raises(AssertionError, match=fault):
        testing.check_guarantees(rule)


@pytest.mark.parametrize("value", [lambda s: math.nan, lambda s: s.x, lambda s: random.random()])
def test_faulty_potentials_are_caught(value):
    with pytest.raises(AssertionError, match="Counterexample"):
        testing.check_potential(subclass(q.PotentialFunction, "value", value))
