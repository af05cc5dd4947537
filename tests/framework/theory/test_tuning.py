"""Tuned coefficients, against optima that are known in closed form."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import quasiopt as q
from benchmarks.references.long_runs import scheduled, with_full_memory
from quasiopt import theory
from quasiopt._theory.worst_case import read_question
from quasiopt.framework.theory.analyses import landscape, tuning
from quasiopt.framework.theory.analyses.paths import follow
from quasiopt.framework.theory.analyses.worst_case import estimation_of

SMOOTH = {"functions": "smooth"}


def descent(problem, steps):
    return scheduled(problem.oracle, steps)


def constant_step(problem, step):
    return q.ProximalGradient(problem.oracle, problem.feasible_set, q.ConstantStep(step))


@pytest.fixture
def one_descent(monkeypatch):
    monkeypatch.setattr(tuning, "_PATIENCE", -1)


@pytest.mark.usefixtures("one_descent")
@pytest.mark.parametrize(
    ("start", "setting", "expected"),
    [
        ([0, 0], SMOOTH, 0.065946),
        ([0.2] * 3, {"functions": "convex", "at": "last"}, 1 / 2),  # Zamani and Glineur
        (  # Chebyshev's steps
            [1, 2],
            {"functions": "quadratic", "strong_convexity": 0.25, "measure": "distance"},
            (9 / 41) ** 2,
        ),
    ],
)
def test_one_descent_finds_the_known_optimum_and_proves_it(start, setting, expected):
    tuned = theory.tune(descent, start, steps=len(start), **setting)
    assert tuned.worst_case.bound == pytest.approx(expected, rel=3e-4)
    assert tuned.worst_case.proof.check()
    again = theory.worst_case(lambda p: descent(p, tuned.x), steps=len(start), **setting)
    assert again.bound == tuned.worst_case.bound


@pytest.mark.usefixtures("one_descent")
def test_all_coefficients_give_ogm_and_those_without_effect_stay():
    start = np.array([[1.0, 7.0], [0.0, 1.0]])
    tuned = theory.tune(lambda p, h: with_full_memory(p.oracle, h), start, steps=2, **SMOOTH)
    assert tuned.worst_case.bound == pytest.approx(0.061894, rel=1e-4)
    assert (tuned.x[0, 1], start.tolist()) == (7, [[1, 7], [0, 1]])


def test_new_starts_leave_a_local_minimum_and_a_seed_repeats_them(monkeypatch):
    def tuned(patience):
        monkeypatch.setattr(tuning, "_PATIENCE", patience)
        return theory.tune(descent, [2.4, 1.3], steps=2, time_limit=None, seed=1, **SMOOTH)

    assert tuned(-1).worst_case.bound > 1.01 * 0.065946
    first, second = tuned(2), tuned(2)
    assert first.x == pytest.approx([2**0.5, 1.8768], abs=1e-3)
    assert first.x.tolist() == second.x.tolist()
    assert "gained nothing" in str(first)


@pytest.mark.usefixtures("one_descent")
@pytest.mark.parametrize("bounds", [(None, 1.2), [(0.5, 1.2)], q.Box(0, 1.2), Bounds(0, 1.2)])
def test_a_bound_holds_in_any_form_and_a_number_stays_a_number(bounds):
    tuned = theory.tune(constant_step, 1.0, steps=1, bounds=bounds, **SMOOTH)
    assert (tuned.x.shape, tuned.x) == ((), pytest.approx(1.2, abs=1e-5))
    assert tuned.x <= 1.2
    assert tuned.worst_case.bound == pytest.approx(1 / (4 * 1.2 + 2), rel=1e-5)


@pytest.mark.usefixtures("one_descent")
def test_unit_steps_are_tuned_and_coefficients_that_the_method_refuses_are_passed_over():
    def eiqsg(problem, step):
        if step > 0.55:
            raise q.InputError("too long")
        return q.EiQSG(problem.oracle, problem.feasible_set, q.ConstantStep(step))

    assert theory.tune(eiqsg, 0.2, steps=3).worst_case.bound == pytest.approx(0.5, rel=1e-4)


def test_the_time_limit_and_ctrl_c_give_the_best_so_far(monkeypatch):
    tuned = theory.tune(descent, [1, 1], steps=2, time_limit=0, **SMOOTH)
    assert (tuned.x.tolist(), tuned.worst_case.bound) == ([1, 1], pytest.approx(0.1))
    assert "time" in tuned.message

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(tuning._Tuner, "_restarted", interrupt)
    tuned = theory.tune(descent, [1], steps=1, **SMOOTH)
    assert tuned.worst_case.bound == pytest.approx(0.125, rel=1e-4)
    assert "interrupted" in tuned.message


@pytest.mark.parametrize("power", [1, 2])
def test_the_duals_derivative_is_that_of_the_closed_form_wherever_it_is_asked(power):
    """With the step v = xᵖ the bound is 1/(8v + 2). Only if p = 1 may the slopes be kept."""

    def programs(x):
        setting, question = read_question(
            lambda p: descent(p, [x[0] ** power] * 2), steps=2, **SMOOTH
        )
        (trace,) = follow(setting, 2, question.quantities).traces
        return [estimation_of(trace, question).program]

    values = landscape.Landscape(programs, np.zeros(1), np.ones(1), np.ones(1))
    for x in (0.5, 0.8):
        point = values.at(np.array([x]))
        slope = point.slopes[0].at(point._state.factor, point._state.numbers)
        assert slope == pytest.approx(-8 * power * x ** (power - 1) / (8 * x**power + 2) ** 2, 1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"start": [np.nan]}, "start"),
        ({"start": []}, "start"),
        ({"bounds": (2, 3)}, "outside its bounds"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be"),
        ({"bounds": 5}, "bounds must be"),
        ({"time_limit": -1}, "time_limit"),
        ({"build": 3}, "build must be"),
        ({"mesure": "value"}, "no argument 'mesure'"),
        ({"measure": "distance", "initial": "value"}, "unbounded"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(q.InputError, match=cause):
        theory.tune(**{"build": descent, "start": [1.0], "steps": 1} | SMOOTH | arguments)


@pytest.mark.usefixtures("one_descent")
@pytest.mark.parametrize(
    "bounds", [([0, 1], [1.1, 1.2]), [(0, 1.1), (1, 1.2)], ((0, 1.1), (1, 1.2))]
)
def test_two_arrays_of_bounds_are_told_from_two_pairs(bounds):
    tuned = theory.tune(descent, [1, 1], steps=2, bounds=bounds, **SMOOTH)
    assert tuned.x == pytest.approx([1.1, 1.2], abs=1e-5)


@pytest.mark.usefixtures("one_descent")
def test_each_coefficient_has_its_own_scale():
    tuned = theory.tune(lambda p, x: descent(p, x * [1e-3, 1e3]), [1e3, 1e-3], steps=2, **SMOOTH)
    assert tuned.worst_case.bound == pytest.approx(0.065946, rel=1e-4)
