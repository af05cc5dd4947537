"""What the induction follows, and that no method passes which is good only for a while."""

import cProfile
import functools
import itertools
import math
from argparse import Namespace
from collections import ChainMap
from math import sqrt
from queue import SimpleQueue

import numpy as np
import pytest
from attrs import frozen

import quasiopt as q
from quasiopt import theory

v = theory.Parameter("v", 0, 1)
CALLS, ARGUMENTS = 0, Namespace(calls=0)
STEPS = itertools.chain(itertools.repeat(1, 10**6), itertools.repeat(3))
RNG = np.random.default_rng(0)


def value_decreases(build, **options):
    """True for gradient steps up to 2, and false for longer ones."""
    return theory.prove_descent(build, lambda s: s.value, steps="all", **options)


@q.as_method
def descent(x, f, make_steps):
    for step in make_steps():
        yield x
        x = x - step * f.gradient_at(x)


def with_steps(make_steps):
    return lambda p: descent(p.oracle, make_steps)


def with_rule(rule):
    return lambda p: q.ProximalGradient(p.oracle, step=rule)


def by_counter(late):
    def steps():
        k = 0
        while True:
            yield late(k)
            k += 1

    return with_steps(steps)


def by_count():
    for k in itertools.count():
        yield 1 if k < 5000 else 3


def by_range():
    for _ in range(5000):
        yield 1
    yield from itertools.repeat(3)


def by_list():
    seen = []
    while True:
        seen.append(None)
        yield 1 if len(seen) < 5000 else 3


def by_global():
    global CALLS
    while True:
        CALLS += 1
        yield 1 if CALLS < 10**6 else 3


def by_chance():
    rng = np.random.default_rng(0)
    while True:
        yield 1 if rng.random() > 1e-9 else 3


def by_array():
    count = np.zeros(1)
    while True:
        count += 1
        yield 1 if count[0] < 5000 else 3


def by_closure():
    calls = 0

    def step():
        nonlocal calls
        calls += 1
        return 1 if calls < 5000 else 3

    while True:
        yield step()


def by_queue():
    queue = SimpleQueue()
    while True:
        queue.put(1)
        yield 1 if queue.qsize() < 5000 else 3


def by_foreign_global():
    while True:
        ARGUMENTS.calls += 1
        yield 1 if ARGUMENTS.calls < 10**6 else 3


def by_handing_on():
    """Many different functions of one name, each of which gives the step and the next function."""
    stage = eval("lambda: (1, " * 40 + "lambda: (3, None)" + ")" * 40)
    while True:
        step, stage = stage()
        yield step


def shifted(k):
    try:
        return 3 if k.bit_length() > 12 or k >> 12 else 1
    except (AttributeError, TypeError):
        return 1


def caught(k):
    try:
        return 1 if k < 5000 else 3
    except Exception:
        return 1


class Counting(q.StepRule):
    calls = 0

    def size(self, context):
        self.calls += 1
        return 1 if self.calls < 5000 else 3


class CountingInTheClass(q.StepRule):
    calls = 0

    def size(self, context):
        type(self).calls += 1
        return 1 if type(self).calls < 10**6 else 3


class Late(q.StepRule):
    def size(self, context):
        return 3 if context.k == 777 else 1


@pytest.mark.parametrize(
    "build",
    [
        *map(with_steps, (by_count, by_range, by_list, by_global, by_chance, by_array, by_closure)),
        with_steps(lambda: itertools.chain(itertools.repeat(1, 5000), itertools.repeat(3))),
        with_steps(lambda: itertools.cycle([1] * 5000 + [3])),
        with_steps(lambda: iter([1] * 5000)),
        by_counter(lambda k: 3 if k % 5000 == 4999 else 1),
        by_counter(lambda k: 1 + 2 * (k > 5000)),
        by_counter(lambda k: 1 + k // 5000),
        by_counter(lambda k: next(STEPS)),
        by_counter(lambda k: 1 if RNG.random() > 1e-9 else 3),
        by_counter(lambda k: {5000: 3}.get(k, 1)),
        by_counter(lambda k: 3 if str(k) == "5000" else 1),
        by_counter(lambda k: 3 if isinstance(k, int) and k > 5000 else 1),
        by_counter(functools.cache(lambda k: 1 + math.log(k + 1) / 10)),
        *map(by_counter, (caught, shifted, lambda k: ChainMap({5000: 3}).get(k, 1))),
        *map(with_steps, (by_queue, by_foreign_global, by_handing_on)),
        *map(with_rule, (Counting(), CountingInTheClass(), Late())),
    ],
)
def test_a_method_that_is_good_only_for_a_while_is_refused_with_a_line(build):
    with pytest.raises(q.InputError, match=r"test_induction\.py, line \d+"):
        value_decreases(build)


def test_the_globals_of_an_installed_package_are_followed(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    source = "n = 0\ndef step():\n    global n\n    n += 1\n    return 1 if n < 10**6 else 3\n"
    (folder / "their_steps.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    with pytest.raises(q.InputError, match="`n`"):
        value_decreases(by_counter(lambda k: __import__("their_steps").step()))


def test_the_line_is_that_of_the_late_test():
    with pytest.raises(q.InputError, match="yield 1 if k < 5000 else 3"):
        value_decreases(with_steps(by_count))


def drifting():
    step = 1.0
    while True:
        yield step
        step *= 1 + 1e-9


@pytest.mark.parametrize("build", [with_steps(drifting), by_counter(lambda k: 1 + k / 10**7)])
def test_a_step_that_grows_slowly_is_not_proved(build):
    assert not value_decreases(build)


def halving():
    step = 2.0
    while True:
        yield step
        step = step / 2


def recurrent():
    state = (1.0, 0)
    while True:
        yield 1 / state[0]
        state = (sqrt(1 + state[0] ** 2), state[1] + 1)


@frozen
class OwnState(q.State):
    step: float


@frozen
class Own(q.Method):
    oracle: q.Oracle

    def start(self, x0):
        return OwnState(0, x0, self.oracle.value_at(x0), 1.5)

    def advance(self, state):
        x = state.x - state.step * self.oracle.gradient_at(state.x)
        return OwnState(state.k + 1, x, self.oracle.value_at(x), state.step / (1 + state.step))


@pytest.mark.parametrize(
    "build",
    [
        with_steps(halving),
        with_steps(recurrent),
        by_counter(lambda k: 2 * v / np.sqrt(k + 1)),
        with_rule(q.HarmonicStep(2 * v)),
        with_rule(q.PowerStep(v, 0.5, 1)),
        lambda p: Own(p.oracle),
    ],
)
def test_schedules_and_recurrences_are_followed(build):
    assert value_decreases(build).proof.check()


def test_the_stand_ins_are_taken_back():
    before = math.sqrt, itertools.count, sqrt
    with pytest.raises(q.InputError):
        value_decreases(with_steps(by_count))
    assert (math.sqrt, itertools.count, sqrt) == before
    assert sqrt.__module__ == "math"


def test_a_profiler_does_not_disturb_it():
    with cProfile.Profile():
        assert value_decreases(with_steps(halving))


def test_a_special_first_step_is_a_base_case():
    found = value_decreases(by_counter(lambda k: 2 if k < 2 else v))
    assert list(found.proofs) == ["all", 0, 1]
    assert "one of the first steps" in str(found.proof)
    assert theory.load_proof(found.proof.to_json()).check()


@pytest.mark.parametrize("k", [0, 3])
def test_a_bad_early_step_is_found(k):
    found = value_decreases(by_counter(lambda j: 2.5 if j == k else v))
    assert (found.is_refuted, found.k) == (True, k)


def test_a_first_state_that_is_special_is_not_taken_for_the_general_one():
    """The potential's gradient is the one at x in every state but the first."""

    @q.as_method
    def forgetful(x, f):
        g = 0 * x
        while True:
            yield {"x": x, "g": g}
            x = x - f.gradient_at(x)
            g = f.gradient_at(x)

    found = theory.prove_descent(lambda p: forgetful(p.oracle), lambda s: s.g @ s.g, steps="all")
    assert (found.is_refuted, found.k) == (True, 0)


def test_a_running_sum_may_be_part_of_the_potential():
    @q.as_method
    def summing(x, f):
        total = 0.0
        while True:
            yield {"x": x, "total": total}
            g = f.gradient_at(x)
            x, total = x - v * g, total + g @ g

    build, options = lambda p: summing(p.oracle), {"steps": "all", "functions": "nonconvex"}
    assert theory.prove_descent(build, lambda s: s.value + v * s.total / 2, **options)
    assert not theory.prove_descent(build, lambda s: s.value + v * s.total * 0.51, **options)


def test_a_branch_on_a_parameter_must_be_settled():
    build = by_counter(lambda k: 3 if v >= 1 else v)
    with pytest.raises(q.InputError, match="Settle it in `assume`"):
        value_decreases(build)
    assert value_decreases(build, assume=[v < 1])


def test_a_restart_is_refused():
    def build(p):
        rule = q.Restart(q.NesterovExtrapolation())
        return q.ProximalGradient(p.oracle, step=q.ConstantStep(1), extrapolation=rule)

    with pytest.raises(q.InputError, match="compares values or inner products"):
        value_decreases(build)
