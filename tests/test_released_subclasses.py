"""Users' subclasses of the five components behave as in each release that could run them.

The expected values are worked out by hand. A slow test runs this file on the released code too.
"""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import quasiopt as q

RELEASES = ["9c2d6b0", "01db1f2", "3e26633"]
UNDER_TEST = os.environ.get("QUASIOPT_RELEASE")


def since(release):
    is_older = UNDER_TEST is not None and RELEASES.index(UNDER_TEST) < RELEASES.index(release)
    return pytest.mark.skipif(is_older, reason=f"new in {release}")


class Distance(q.Oracle):
    """|x − 3|, with names of its own that later releases might have wanted."""

    def __init__(self):
        self.calls, self.remembers, self.offers, self.parts = 0, "nothing", 7, []

    def query(self, x):
        self.calls += 1
        return q.Answer(abs(x[0] - 3), np.sign(x - 3))


class Bowl(q.Oracle):
    def query(self, x):
        return q.Answer((x[0] - 3) ** 2 / 2, x - 3)


class Halving(q.StepRule):
    def __init__(self):
        self.sizes = [2.0]

    def size(self, context):
        self.sizes.append(self.sizes[-1] / 2)
        return self.sizes[-1]


def path(method, steps=3):
    """The iterates from 0, which must be the same in a second run."""
    first, second = [], []
    for seen in (first, second):
        method.run([0.0], stop=q.MaxIterations(steps), observers=[seen.append])
    assert [state.x[0] for state in first] == [state.x[0] for state in second]
    return [state.x[0] for state in first[1:]]


def test_an_oracle_is_shared_and_a_rule_is_copied():
    oracle, rule = Distance(), Halving()
    assert path(q.EiQSG(oracle, q.Box(), rule)) == [1, 1.5, 1.75]
    assert (oracle.calls, rule.sizes) == (8, [2])


def test_an_oracle_and_a_rule_may_renew_themselves():
    class Flipping(Distance):
        def fresh(self):
            return Flipping()

        def query(self, x):
            answer = super().query(x)
            return q.Answer(answer.value, answer.direction * (-1 if self.calls == 2 else 1))

    class Reset(Halving):
        def fresh(self):
            twin = super().fresh()
            twin.sizes = [1.0]
            return twin

    assert path(q.EiQSG(Flipping(), q.Box(), Reset())) == [0.5, 0.25, 0.375]


def test_a_subclass_of_a_stock_rule_may_add_memory():
    class Fading(q.ConstantExtrapolation):
        def weight(self, context):
            asked = vars(self).setdefault("asked", [])
            asked.append(context.k)
            return self.alpha / len(asked)

    method = q.EiQSG(Distance(), q.Box(), q.ConstantStep(0.5), Fading(1.0))
    assert path(method) == [0.5, 1.25, 2]


def test_a_restart_gives_its_rule_a_new_memory():
    class Rising(q.ExtrapolationRule):
        last = 0.0

        def weight(self, context):
            self.last += 0.25
            return self.last

    method = q.EiQSG(Distance(), q.Box(), q.ConstantStep(2.0), q.Restart(Rising()))
    assert path(method, 4) == [2, 5, 3, 2]


def test_a_set_and_a_subclass_of_a_stock_set():
    class AtMost(q.Projector):
        def project(self, x):
            return np.minimum(x, 1.25)

    class Narrower(q.Box):
        def project(self, x):
            return super().project(np.minimum(x, 1.25))

    for region in (AtMost(), Narrower(0, 9)):
        assert path(q.EiQSG(Distance(), region, Halving())) == [1, 1.25, 1.25]


def test_a_potential_is_shown_each_state():
    class FromOne(q.PotentialFunction):
        def value(self, state):
            return abs(state.x[0] - 1)

    method = q.EiQSG(Distance(), q.Box(), q.ConstantStep(0.5))
    monitor = q.Descent(FromOne()).watch(method)
    method.run([0.0], stop=q.MaxIterations(2), observers=[monitor])
    assert monitor.verdict.outcome == "holds"
    method.run([0.0], stop=q.MaxIterations(3), observers=[monitor])
    assert monitor.verdict.outcome == "violated"


def test_a_method_of_ones_own_asks_its_parts_directly_and_can_be_advanced_by_hand():
    class Own(q.Method):
        def __init__(self, oracle, rules):
            self.oracle, self.rules = oracle, rules

        def start(self, x):
            return q.State(0, np.array(x), self.oracle.query(x := np.array(x)).value)

        def advance(self, state):
            direction = self.oracle.query(state.x).direction
            context = q.Context(state.k, state.x, state.value, direction, state.x)
            x = state.x - self.rules[0].size(context) * direction
            return q.State(state.k + 1, x, self.oracle.query(x).value)

    method = Own(Distance(), [Halving()])
    assert path(method) == [1, 1.5, 1.75]
    assert method.advance(method.advance(method.start([0.0]))).x == 1.5


def test_advance_goes_on_from_a_result_under_a_rule_without_memory():
    class Unit(q.StepRule):
        def size(self, context):
            return 1.0

    method = q.EiQSG(Distance(), q.Box(), Unit())
    state = method.run([0.0], stop=q.MaxIterations(1)).state
    assert (method.advance(state).x, method.advance(state).x) == (2, 2)


class Shrink(q.Projector):
    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - step, 0)

    def project(self, x):
        return x


class Valued(Shrink):
    def penalty(self, x):
        return float(np.abs(x).sum())


class ByProx(Shrink):
    def project(self, x):
        return self.prox(x, 0)


@since("01db1f2")
@pytest.mark.filterwarnings("ignore:ByProx.project returns its prox")
@pytest.mark.parametrize("kind", [Shrink, Valued, ByProx])
def test_a_penalty(kind):
    if kind is ByProx and UNDER_TEST == "3e26633":
        pytest.skip("that release took it for a set")
    assert path(q.ProximalGradient(Bowl(), kind(), q.ConstantStep(0.5))) == [1, 1.5, 1.75]


@since("01db1f2")
def test_a_rule_that_holds_the_oracle_gets_the_runs_own():
    class Renewed(Distance):
        def fresh(self):
            return Renewed()

    class ByCalls(q.StepRule):
        def __init__(self, oracle):
            self.oracle = oracle

        def fresh(self):
            return super().fresh()

        def size(self, context):
            return 1 / self.oracle.calls

    oracle = Renewed()
    assert path(q.EiQSG(oracle, q.Box(), ByCalls(oracle)), 2) == [1, 1.5]


@since("01db1f2")
def test_a_potential_in_a_safeguard_has_a_memory_for_each_run():
    class Strict(q.PotentialFunction):
        """It refuses the first momentum, by its count of the states that it has seen."""

        seen = 0

        def value(self, state):
            self.seen += 1
            return state.k if self.seen <= 4 else 0

    momentum = q.Safeguard(q.ConstantExtrapolation(0.5), Strict())
    assert path(q.EiQSG(Distance(), q.Box(), q.ConstantStep(0.5), momentum)) == [0.5, 1, 1.75]


@since("3e26633")
def test_a_rule_made_inside_a_generator_forgets_a_trial():
    @q.as_method
    def own(x, f, momentum):
        rule = Halving()
        while True:
            context = yield x

            def moved(weight, context=context):
                return context.x - rule.size(context) * context.gradient

            x = moved(context.ask_weight(momentum, leads_to=moved))

    momentum = q.Safeguard(q.ConstantExtrapolation(0.5), q.ObjectiveValue())
    assert path(own(Distance(), momentum)) == [1, 1.5, 1.75]


@since("3e26633")
def test_a_subclass_with_another_formula_loses_the_stock_declarations():
    class Other(q.ConstantExtrapolation):
        def weight(self, context):
            return 0.0

    class Round(q.Box):
        def project(self, x):
            return q.Ball().project(x)

    assert (Other(0.5).looks_ahead, Other(0.5).ceiling, Round().is_separable) == (True, None, False)
    assert Round(-1, 1).minimize_linear([3, 4]) == pytest.approx([-0.6, -0.8])


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_the_release_itself_behaved_so(release, tmp_path):
    archive = subprocess.run(
        ["git", "archive", release], cwd=Path(__file__).parents[1], capture_output=True
    )
    if archive.returncode:
        pytest.skip("no git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "all", filter="data")
    package = (tmp_path / "all/interface").rename(tmp_path / "quasiopt")
    for folder in ("framework", "problems", "algorithms"):
        (tmp_path / "all" / folder).rename(package / folder)
    (tmp_path / "test_it.py").write_bytes(Path(__file__).read_bytes())
    command = [sys.executable, "-m", "pytest", "-q", "-k", "not release_itself", "test_it.py"]
    environment = os.environ | {"QUASIOPT_RELEASE": release, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
