"""Each run gets its own copy of any memory, and of nothing else."""

import dataclasses
import functools
import threading
from collections import OrderedDict, deque, namedtuple
from types import SimpleNamespace

import numpy as np
import pytest
from attrs import frozen
from hypothesis import given, strategies as st

import quasiopt as q
from tests.common import states

SQUARE = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)


@dataclasses.dataclass(frozen=True, slots=True)
class Record:
    part: object


class Holder:
    def __init__(self, part):
        self.part = part


# How to put a rule away, and how to get it back.
CONTAINERS = [
    (lambda part: [0, part], lambda kept: kept[1]),
    (lambda part: (part,), lambda kept: kept[0]),
    (lambda part: {"a": part}, lambda kept: kept["a"]),
    (lambda part: OrderedDict(a=part), lambda kept: kept["a"]),
    (lambda part: deque([part]), lambda kept: kept[0]),
    (lambda part: namedtuple("Pair", "a b")(1, part), lambda kept: kept.b),
    (lambda part: functools.partial(print, end=part), lambda kept: kept.keywords["end"]),
]
OBJECTS = [(kind, lambda kept: kept.part) for kind in (Record, Holder)] + [
    (lambda part: SimpleNamespace(part=part), lambda kept: kept.part)
]
INNERMOST = [
    (lambda rule: rule, lambda kept: kept.size),
    (lambda rule: rule.size, lambda kept: kept),
    (lambda rule: {rule}, lambda kept: next(iter(kept)).size),
    (lambda rule: np.array([rule]), lambda kept: kept[0].size),
]


class Descent(q.Method):
    def __init__(self, oracle, kept, fetch):
        self.oracle, self.kept, self.fetch, self.steps = oracle, kept, fetch, 0

    def start(self, x):
        return q.Probe(self.oracle, q.Box()).context(0, np.array(x), np.array(x))

    def advance(self, state):
        self.steps += 1
        x = state.x - self.fetch(self.kept)(state) * state.gradient
        return state.probe.context(state.k + 1, x, state.x)


def first_steps(method):
    return [method.run([3.0], stop=q.MaxIterations(1)).x[0] for _ in range(2)]


@pytest.mark.hypothesis
@given(
    st.sampled_from(INNERMOST),
    st.lists(st.sampled_from(CONTAINERS), max_size=2),
    st.lists(st.sampled_from(OBJECTS), max_size=1),
    st.lists(st.sampled_from(CONTAINERS), max_size=1),
)
def test_two_runs_agree_wherever_a_rule_is_kept(innermost, inner, objects, outer):
    layers, kept = [innermost, *inner, *objects, *outer], q.AdaGradStep(1)
    for put, _ in layers:
        kept = put(kept)

    def fetch(kept):
        return functools.reduce(lambda part, layer: layer[1](part), reversed(layers), kept)

    assert first_steps(Descent(SQUARE, kept, fetch)) == [2, 2]


def test_a_rule_in_the_body_of_the_class_is_renewed_too():
    class InClass(Descent):
        rule = q.AdaGradStep(1)

        def start(self, x):
            self.kept = self.rule.size
            return super().start(x)

    assert first_steps(InClass(SQUARE, None, lambda size: size)) == [2, 2]


def test_a_method_is_copied_only_if_it_holds_memory():
    for rule, steps in ((q.ConstantStep(0.5), 2), (q.AdaGradStep(), 0)):
        first_steps(method := Descent(SQUARE, rule, lambda kept: kept.size))
        assert method.steps == steps
    stock = q.EiQSG(SQUARE, q.Box(), q.PowerStep(1), q.NesterovExtrapolation())
    assert stock.fresh() is stock


def test_a_subclass_of_a_rule_without_memory_may_have_one():
    @frozen
    class Halving(q.ConstantStep):
        calls: list

        def size(self, context):
            self.calls.append(1)
            return super().size(context) / len(self.calls)

    assert first_steps(Descent(SQUARE, Halving(0.5, []), lambda kept: kept.size)) == [1.5, 1.5]


def test_a_rule_that_holds_the_oracle_gets_that_of_the_run_also_after_a_restart():
    class Knows(q.ExtrapolationRule):
        def __init__(self, oracle):
            self.oracle = oracle

        def weight(self, context):
            return 0.5 if self.oracle is context.probe.oracle else -1

    noisy = q.NoisyOracle(SQUARE, 0.1)
    method = q.EiQSG(noisy, step=q.ConstantStep(1), extrapolation=q.Restart(Knows(noisy)))
    assert method.run([3.0], stop=q.MaxIterations(20)).status == "iteration limit"


class Logged(q.StepRule):
    remembers = ("last",)
    last = 1.0

    def __init__(self, log):
        self.log = log

    def size(self, context):
        self.last /= 2
        self.log.append(self.last)
        return self.last


def test_only_what_a_rule_remembers_is_copied():
    log = []
    assert first_steps(q.ProximalGradient(SQUARE, step=Logged(log))) == [1.5, 1.5]
    assert log == [0.5, 0.5]


def test_a_rule_keeps_to_its_declaration_inside_another():
    class Wrapping(q.StepRule):
        def __init__(self, inner):
            self.inner = [inner]

        def size(self, context):
            return self.inner[0].size(context)

    for kind in (Wrapping, type("Declared", (Wrapping,), {"remembers": ("inner",)})):
        log = []
        assert first_steps(q.ProximalGradient(SQUARE, step=kind(Logged(log)))) == [1.5, 1.5]
        assert log == [0.5, 0.5]


def test_a_declaration_adds_to_the_parents_and_is_not_inherited():
    class Declared(Logged):
        remembers = ("log",)

    class Undeclared(Logged):
        pass

    for kind in (Declared, Undeclared):
        assert first_steps(q.ProximalGradient(SQUARE, step=kind(log := []))) == [1.5, 1.5]
        assert log == []


@pytest.mark.parametrize("parent", [q.Oracle, q.FunctionOracle, q.NoisyOracle])
def test_an_oracle_that_declares_its_memory_needs_no_fresh(parent):
    class Drifting(parent):
        remembers = ("asked",)
        asked = [0]  # noqa: RUF012

        def query(self, x):
            self.asked[0] += 1
            return q.Answer(self.asked[0], x)

    given = {q.Oracle: (), q.FunctionOracle: (abs, abs), q.NoisyOracle: (SQUARE, 0)}[parent]
    assert [next(q.EiQSG(Drifting(*given)).iterate([1])).value for _ in range(2)] == [1, 1]


def test_memory_that_is_declared_must_be_copyable():
    rule = Logged([])
    rule.last = (number for number in range(3))
    with pytest.raises(q.InputError, match="Logged remembers 'last'"):
        rule.fresh()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: {"out": f, "lock": threading.Lock()}])
def test_a_rule_may_hold_an_open_file(tmp_path, wrap):
    class Writing(q.StepRule):
        def __init__(self, held):
            self.held, self.sizes = held, [1.0]

        def size(self, context):
            print(context.k, file=self.held["out"] if type(self.held) is dict else self.held)
            self.sizes.append(self.sizes[-1] / 2)
            return self.sizes[-1]

    momentum = q.Safeguard(q.ConstantExtrapolation(0.1), q.ObjectiveValue())
    with open(tmp_path / "log", "w") as file:
        method = q.ProximalGradient(SQUARE, q.Box(), Writing(wrap(file)), momentum)
        assert first_steps(method) == [1.5, 1.5]
    assert (tmp_path / "log").read_text() == "0\n0\n"


def buried(rule):
    return Holder(Holder(Holder(Holder(rule))))


@pytest.mark.parametrize("runs", [first_steps, lambda m: [states(m, 2, [3.0]) for _ in "ab"]])
def test_a_rule_that_the_search_misses_is_warned_of_when_a_second_run_asks_it(runs):
    method = Descent(SQUARE, buried(q.AdaGradStep()), lambda kept: kept.part.part.part.part.size)
    with pytest.warns(UserWarning, match="AdaGradStep was also asked in another run.*remembers"):
        runs(method)


@pytest.mark.filterwarnings("error")
def test_a_method_can_declare_the_way_to_such_a_rule():
    class Declared(Descent):
        remembers = ("kept", "steps")

    method = Declared(SQUARE, buried(q.AdaGradStep()), lambda kept: kept.part.part.part.part.size)
    assert (first_steps(method), method.steps) == ([2, 2], 0)


def test_parts_may_refer_to_each_other():
    class Linked(q.Oracle):
        def query(self, x):
            return SQUARE.query(x)

    first, second = Linked(), Linked()
    first.other, second.other = second, first
    assert q.EiQSG(first, step=q.ConstantStep(1)).run([3.0], stop=q.MaxIterations(3)).fun == 0
