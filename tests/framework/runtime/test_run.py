import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from attrs import frozen

import quasiopt as q

SQUARE = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)


class Plain(q.Oracle):
    def query(self, x):
        return SQUARE.query(x)


class Mixin:
    def query(self, x):
        return SQUARE.query(x)


class Mixed(Mixin, q.Oracle):
    pass


@frozen
class Slotted(Plain):
    def query(self, x):
        return super().query(x)


@frozen
class Asks(q.Method):
    oracle: object
    question: object

    def start(self, x):
        return q.State(0, np.array(x), 0.0)

    def advance(self, state):
        self.question(self.oracle, state.x)
        return q.State(state.k + 1, state.x, 0.0)


def count(oracle, question, **given):
    return Asks(oracle, question).run([1.0], stop=q.MaxIterations(5), **given).nfev / 5


@pytest.mark.parametrize("oracle", [Plain(), Mixed(), Slotted(), q.Maximum(SQUARE, Plain())])
def test_the_method_gets_the_users_own_oracle_and_each_query_counts_once(oracle):
    def question(given, x):
        assert given is oracle
        assert given.query(x).value == copy.copy(given).query(x=x).value == 0.5

    assert count(oracle, question) == 2


def test_a_value_and_then_its_gradient_are_one_call():
    other = q.FunctionOracle(SQUARE.fun, SQUARE.jac)
    assert count(SQUARE, lambda f, x: (f.value_at(x), f.gradient_at(x))) == 1
    assert count(SQUARE, lambda f, x: (f.value_at(x), f.gradient_at(x), f.gradient_at(x))) == 2
    assert count(SQUARE, lambda f, x: (f.value_at(x), f.gradient_at(2 * x))) == 2
    assert count(SQUARE, lambda f, x: (f.value_at(x), other.gradient_at(x))) == 2
    assert count(Plain(), lambda f, x: (f.value_at(x), f.gradient_at(x))) == 2  # two real queries


def test_saddle_oracles_count_whole_or_by_section():
    saddle = q.FunctionSaddleOracle(np.dot)
    assert count(saddle, lambda F, x: (F.query(x, x), F.in_y(x).query(x))) == 2


def test_an_inner_run_counts_and_an_observer_does_not():
    def inner(f, x):
        Asks(f, lambda f, x: f.query(x)).run(x, stop=q.MaxIterations(3))

    watchers = [lambda state: SQUARE.query(state.x), lambda state: inner(SQUARE, state.x)]
    assert count(SQUARE, inner, observers=watchers) == 3


def test_what_an_observer_asks_through_the_probe_counts():
    method, stop = q.EiQSG(SQUARE, step=q.ConstantStep(0.1)), q.MaxIterations(4)
    assert method.run([1.0], stop=stop, observers=[lambda s: s.value_at([7.0])]).nfev == 10


def test_runs_in_threads_count_apart():
    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(
            lambda n: count(SQUARE, lambda f, x: [*map(f.query, [x] * n)]), [300, 500]
        )
    assert list(counts) == [300, 500]


def test_a_class_that_travels_by_value_still_counts():
    import cloudpickle

    class Local(q.Oracle):
        def query(self, x):
            return q.Answer(0.0, x)

    assert count(pickle.loads(cloudpickle.dumps(Local())), lambda f, x: f.query(x)) == 1
