import numpy as np
import pytest

import quasiopt as q


def context(k, value=5.0, last_move=0.0):
    return q.Context(k, np.zeros(1), value, np.ones(1), np.array([-last_move]))


@pytest.mark.parametrize(
    ("rule", "at_three", "limit"),
    [
        (q.ConstantStep(0.5), 0.5, 0.5),
        (q.PowerStep(3, 0.5, v=1), 2.5, 1),
        (q.HarmonicStep(2, a=1), 0.5, 0),
        (q.DynamicStep(0.5, gamma=0.5, epsilon=0.5, modulus=16, order=2), 0.25, None),
    ],
)
def test_step_formulas(rule, at_three, limit):
    assert (rule.size(context(3)), rule.limit) == (at_three, limit)


@pytest.mark.parametrize(
    ("rule", "at_three", "summable"),
    [
        (q.NoExtrapolation(), 0, True),
        (q.ConstantExtrapolation(0.3), 0.3, False),
        (q.PowerExtrapolation(8, 2), 0.5, True),
        (q.PowerExtrapolation(8, 1), 2, False),
        (q.InverseSquareExtrapolation(5, 1), 0.5, True),
        (q.GeometricExtrapolation(2, 0.5), 0.25, True),
        (q.NesterovExtrapolation(), 0.4, False),
    ],
)
def test_extrapolation_formulas(rule, at_three, summable):
    assert (rule.weight(context(3)), rule.summable) == (at_three, summable)


def test_restart_begins_the_count_again_after_an_uphill_move():
    rule = q.Restart(q.GeometricExtrapolation(1, 0.5))
    weights = [rule.weight(context(k, last_move=m)) for k, m in enumerate([0, -1, -1, 1, -1])]
    assert weights == [1, 0.5, 0.25, 0, 0.5]


def test_adaptive_step_doubles_on_steady_gains_and_halves_on_none():
    rule = q.AdaptiveStep(1.0, patience=2)
    sizes = [rule.size(context(k, value)) for k, value in enumerate([9, 8, 8, 8, 8])]
    assert sizes == [1, 1, 2, 2, 1]


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: q.ConstantStep(0), "v"),
        (lambda: q.ConstantStep(np.nan), "v"),
        (lambda: q.PowerStep(1, s=1.5), "s"),
        (lambda: q.DynamicStep(0, gamma=2), "gamma"),
        (lambda: q.GeometricExtrapolation(ratio=1), "ratio"),
        (lambda: q.ConstantExtrapolation("0.5"), "alpha"),
        (lambda: q.Restart(q.NesterovExtrapolation), "rule"),
        (lambda: q.MaxIterations(1.5), "limit"),
    ],
)
def test_invalid_parameters_are_named(build, name):
    with pytest.raises(ValueError, match=f": {name} must be"):
        build()
