"""A resumed run is the unbroken one, to the last bit."""

import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from attrs import frozen
from hypothesis import given, settings, strategies as st

import quasiopt as q
from quasiopt.framework.runtime import checkpoint

CURVATURE = np.array([0.05, 1.0, 4.0])
X0, STEPS = np.array([1.0, -2.0, 1.5]), 12
DATA = np.random.default_rng(0).normal(size=(20, 3))
pytestmark = pytest.mark.filterwarnings("error")


def value(x):
    return CURVATURE @ (x - 0.7) ** 2 / 2


def gradient(x):
    return CURVATURE * (x - 0.7)


VALLEY = q.FunctionOracle(value, gradient)
BATCHES = q.MiniBatchOracle(lambda x, i: value(x), lambda x, i: gradient(x) + DATA[i[0]], 20, 2)
ORACLES = [
    VALLEY,
    q.FunctionOracle(value),
    q.FunctionOracle(lambda x: (value(x), gradient(x)), True),
    q.NoisyOracle(VALLEY, 0.1),
    q.NoisyOracle(q.InexactOracle(VALLEY, 0.1), 0.1, seed=3),
]
SETS = [
    q.Box(),
    q.Ball(radius=1),
    q.Polyhedron([[1, 1, 1], [1, -2, 0], [0, 1, 3]], [1, 0.2, 1.5]),
    q.Intersection(q.Halfspace([1, 1, 1], 1), q.Halfspace([0, 1, 3], 1.5), q.Box(-1, 1)),
]


class Undeclared(q.StepRule):
    """It keeps whole contexts, and a random generator."""

    def __init__(self):
        self.seen, self.rng, self.scale = [], np.random.default_rng(1), lambda n: 0.2 / n

    def size(self, context):
        self.seen.append(context)
        return self.scale(len(self.seen)) * self.rng.uniform(0.5, 1) / (1 + self.seen[0].value)


class Declared(q.ExtrapolationRule):
    remembers = ("last",)
    last = np.inf

    def weight(self, context):
        fell, self.last = context.value < self.last, context.value
        return 0.4 * fell


STEP_RULES = [
    q.PowerStep(0.2),
    q.AdaptiveStep(0.1, patience=2),
    q.ArmijoStep(),
    q.BarzilaiBorweinStep(0.2),
    q.AdaGradStep(0.3),
    Undeclared(),
]
momenta = st.recursive(
    st.sampled_from([q.NoExtrapolation(), q.NesterovExtrapolation(), Declared()]),
    lambda inner: inner.map(q.Restart) | inner.map(lambda r: q.Safeguard(r, q.ObjectiveValue())),
    max_leaves=2,
)


@q.as_method
def heavy_ball(x, f, h, step, momentum):
    while True:
        at = yield x
        v = at.ask_step(step)

        def moved(alpha, at=at, v=v):
            return h.project(at.x - v * at.gradient + alpha * (at.x - at.previous))

        x = moved(at.ask_weight(momentum, moved))


@frozen
class Extragradient(q.Method):
    oracle: q.Oracle
    projector: q.Projector
    step: q.StepRule

    def start(self, x0):
        probe = q.Probe(self.oracle, self.projector)
        return probe.context(0, x := probe.project(np.array(x0)), x)

    def advance(self, state):
        probe, v = state.probe, state.ask_step(self.step)
        half = probe.stepped(state.x, state.gradient, v)
        return probe.context(
            state.k + 1, probe.stepped(state.x, probe.gradient_at(half), v), state.x
        )


def primal_dual(f, region, step, momentum):
    F = q.FunctionSaddleOracle(lambda x, y: value(x) + x @ y - y @ y)
    F = q.PerturbedSaddleOracle(F, f.epsilon, f.noise_bound)
    return q.PdEiQSG(F, region, region, step, momentum), (X0, -X0)


def admm(kind, is_exact):
    def build(f, region, step, momentum):
        program = q.BilinearProgram(
            [1, 0, 1], None, [1], M=[np.ones((3, 1))], e=[-0.3], over_x=region, over_y=q.Box(0, 2)
        )
        term = q.NoisyOracle(q.FunctionOracle(lambda v: value(v[:3])), f.noise_bound)
        given = {} if is_exact else {"step": step, "oracle": term}
        if kind is q.PenaltyADMM:
            given |= {"round_length": 3, "schedule": q.AdaptivePenalty(), "shifts": True}
        rules = q.BlockExtrapolation(momentum, mu=momentum)
        return kind(program, q.Penalties(1, 4, 4), rules, **given), (X0, [1])

    return build


def parametric(kind):
    def build(f, region, step, momentum):
        g, over = q.ConvexQuadratic(np.diag(CURVATURE)), q.Intersection(SETS[2], q.Box(0, 2))
        return kind(q.FractionalProgram(g, ([1, 2, 1], 0.1), ([1, 0, 3], 1), over)), ()

    return build


METHODS = [
    lambda *parts: (q.EiQSG(*parts), (X0,)),
    lambda *parts: (q.ProximalGradient(*parts), (X0,)),
    lambda *parts: (heavy_ball(*parts), (X0,)),
    lambda *parts: (Extragradient(*parts[:3]), (X0,)),
    lambda *parts: (q.SpaceDilation(*parts[:2]), (X0,)),
    primal_dual,
    *(admm(kind, exact) for kind in (q.ProximalADMM, q.PenaltyADMM) for exact in (True, False)),
    parametric(q.ParametricGrid),
    parametric(q.ParametricSearch),
]


def summary(result):
    columns = [result.history[name].tolist() for name in ("k", "value", "best", "nfev")]
    points = [result.x.tolist(), result.state.x.tolist()]
    return points, result.fun, result.nit, result.nfev, result.status, columns


def stored(result):
    return pickle.loads(cloudpickle.dumps(result))


def check(method, start, pause, stop=lambda limit: q.MaxIterations(limit), steps=STEPS):
    seen, whole_seen = [], []
    whole = method.run(*start, stop=stop(steps), observers=[lambda s: whole_seen.append(s.x)])
    first = method.run(*start, stop=stop(pause), observers=[lambda s: seen.append(s.x)])
    before = summary(first)
    resumed = method.resume(first, stop=stop(steps), observers=[lambda s: seen.append(s.x)])
    assert np.array_equal(seen, whole_seen)
    again = [method.resume(one, stop=stop(steps)) for one in (first, stored(first))]
    middle = method.resume(stored(first), stop=stop((pause + steps) // 2))
    for result in (resumed, *again, method.resume(middle, stop=stop(steps))):
        assert summary(result) == summary(whole)
    assert summary(first) == before
    return whole


@pytest.mark.hypothesis
@pytest.mark.parametrize("build", METHODS)
@settings(max_examples=settings().max_examples // 3)
@given(*map(st.sampled_from, (ORACLES, SETS, STEP_RULES)), momenta, st.integers(0, STEPS))
def test_a_resumed_run_equals_the_unbroken_one(build, oracle, region, step, momentum, pause):
    check(*build(oracle, region, step, momentum), pause)


@pytest.mark.parametrize("build", METHODS[:4])
def test_mini_batches_and_a_thinned_history(build):
    method, start = build(BATCHES, q.Box(), q.DiagonalAdaGradStep(), q.NoExtrapolation())
    assert len(check(method, start, 1031, steps=1100).history) < 1100


def counted(calls, interrupt_at=None):
    def fun(x):
        calls.append(1)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        return value(x)

    return q.FunctionOracle(fun, gradient)


@pytest.mark.parametrize(("kind", "store"), [(q.EiQSG, stored), (heavy_ball, lambda one: one)])
def test_the_earlier_steps_are_not_taken_again(kind, store):
    method = kind(counted(calls := []), q.Box(), q.AdaGradStep(), q.NoExtrapolation())
    result = method.run(X0, stop=q.MaxIterations(3))
    for limit in (6, 9):
        result = method.resume(store(result), stop=q.MaxIterations(limit))
    assert len(calls) == 10


@pytest.mark.parametrize("kind", [q.EiQSG, heavy_ball])
def test_a_step_that_ctrl_c_cut_off_leaves_no_trace(kind):
    rest = q.Box(), q.AdaGradStep(), Declared()
    method, stop = kind(counted([], interrupt_at=6), *rest), q.MaxIterations(STEPS)
    first = method.run(X0, stop=stop)
    assert (first.status, first.nit) == ("interrupted", 4)
    assert summary(method.resume(first, stop=stop)) == summary(method.run(X0, stop=stop))


def test_a_long_run_is_replayed_only_from_its_latest_snapshot(monkeypatch):
    monkeypatch.setattr(checkpoint, "_PAUSE", 0)
    monkeypatch.setattr(checkpoint, "_PAUSE_PER_COST", 0)
    method = q.EiQSG(counted(calls := [], interrupt_at=9), step=q.AdaGradStep())
    result = method.resume(method.run(X0), stop=q.MaxIterations(STEPS))
    assert len(calls) == 1 + STEPS + 1
    assert summary(result) == summary(method.run(X0, stop=q.MaxIterations(STEPS)))


class Budget(q.Stop):
    def __init__(self, limit):
        self.limit, self.seen = limit, 0

    def check(self, state):
        self.seen += 1
        return q.Halt(q.Status.STOPPED, "enough") if self.seen > self.limit else None


@pytest.mark.parametrize("pause", [0, 5, 7, 9])
def test_stopping_rules_keep_their_memory(pause):
    method = q.EiQSG(VALLEY, q.Box(1, 2), q.ConstantStep(9))
    whole = check(method, (X0,), pause, lambda limit: q.MaxIterations(limit) | q.Stall(6), 30)
    assert (whole.status, whole.nit) == ("stalled", 7)
    assert check(method, (X0,), pause, Budget).nit == STEPS


class Walk(q.Method):
    """It keeps its memory on itself, and says so only if a subclass does."""

    def start(self, x):
        self.velocity, self.count = np.zeros(3), 0
        return q.State(0, x, value(x))

    def advance(self, state):
        self.count += 1
        self.velocity -= gradient(state.x) / (9 + self.count)
        return q.State(state.k + 1, x := state.x + self.velocity, value(x))


def test_a_method_that_declares_its_memory_and_one_that_does_not():
    check(type("Declared", (Walk,), {"remembers": ("velocity", "count")})(), (X0,), 4)
    with pytest.warns(UserWarning, match=r"Walk changed.*remembers = \('velocity', 'count'\)"):
        check(Walk(), (X0,), 4)


class Drawing(q.Oracle):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def query(self, x):
        return q.Answer(value(x), gradient(x) + self.rng.normal(size=3))


def test_a_users_random_oracle_resumes_however_it_is_renewed():
    for body in ({"remembers": ("rng",)}, {"fresh": lambda self: type(self)()}):
        check(q.EiQSG(type("Own", (Drawing,), body)()), (X0,), 5)
    stop, method = q.MaxIterations(STEPS), q.EiQSG(Drawing())
    first = method.run(X0, stop=q.MaxIterations(5))
    with pytest.warns(UserWarning, match="Drawing changed"):
        resumed = [summary(method.resume(first, stop=stop)) for _ in range(2)]
    assert resumed == 2 * [summary(q.EiQSG(Drawing()).run(X0, stop=stop))]


def test_a_generator_that_cannot_be_replayed_goes_on_once_and_is_then_refused():
    @q.as_method
    def unseeded(x, f):
        while True:
            yield x + np.random.default_rng().normal()

    method = unseeded(VALLEY)
    first = method.run(X0, stop=q.MaxIterations(2))
    assert method.resume(first, stop=q.MaxIterations(4)).nit == 4
    with pytest.raises(q.InputError, match="replay did not reach iterate 2"):
        method.resume(first)


def test_a_replay_starts_from_the_start_as_it_was_and_in_any_thread():
    method, x0 = heavy_ball(VALLEY, SETS[2], q.AdaGradStep(), Declared()), X0.copy()
    first, whole = (method.run(x0, stop=q.MaxIterations(limit)) for limit in (4, STEPS))
    x0 += 1
    with ThreadPoolExecutor(1) as pool:
        resumed = pool.submit(method.resume, first, stop=q.MaxIterations(STEPS)).result()
    assert summary(resumed) == summary(whole)


def test_a_stored_result_holds_no_data_and_no_open_file(tmp_path):
    class Logging(q.StepRule):
        def __init__(self, file):
            self.file, self.asked = file, 0

        def size(self, context):
            self.asked += 1
            print(self.asked, end=" ", file=self.file)
            return 0.1

    data = np.ones(10**6)
    with open(tmp_path / "log", "w") as file:
        method = q.EiQSG(q.FunctionOracle(lambda x: data[0] * value(x)), step=Logging(file))
        text = pickle.dumps(method.run(X0, stop=q.MaxIterations(2)))
        method.resume(pickle.loads(text), stop=q.MaxIterations(4))
    assert len(text) < 10**5
    assert (tmp_path / "log").read_text() == "1 2 3 4 "


SCRIPT = """
import pickle, sys, numpy as np, quasiopt as q
class Slowing(q.StepRule):
    asked = 0
    def size(self, context):
        self.asked += 1
        return 0.3 / self.asked
method = q.ProximalGradient(q.NoisyOracle(q.FunctionOracle(lambda x: x @ x), 0.1), step=Slowing())
if sys.argv[1] == "save":
    sys.stdout.buffer.write(pickle.dumps(method.run([1.0, 2.0], stop=q.MaxIterations(4))))
else:
    resumed, whole = method.resume(pickle.load(sys.stdin.buffer)), method.run([1.0, 2.0])
    print(np.array_equal(resumed.state.x, whole.state.x), resumed.nfev == whole.nfev)
"""


def test_another_process_resumes_it():
    saved = subprocess.check_output([sys.executable, "-c", SCRIPT, "save"])
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, "load"], input=saved)
    assert output.split() == [b"True", b"True"]


def test_results_that_cannot_be_resumed_say_why():
    result = q.EiQSG(VALLEY).run(X0, stop=q.MaxIterations(2))
    with pytest.raises(q.InputError, match="method is ProximalGradient, but was EiQSG"):
        q.ProximalGradient(VALLEY).resume(result)
    with pytest.raises(q.InputError, match=r"method\.step is ArmijoStep, but was AdaptiveStep"):
        q.EiQSG(VALLEY, step=q.ArmijoStep()).resume(result)
    with pytest.raises(q.InputError, match=r"new run at `result\.x`"):
        q.EiQSG(VALLEY).resume(q.minimize(VALLEY, X0))


@pytest.mark.parametrize("build", [*METHODS[:4], primal_dual])
def test_advance_on_a_results_state_follows_the_run_and_spoils_nothing(build):
    method, start = build(ORACLES[3], q.Box(), q.AdaGradStep(0.3), q.Restart(Declared()))
    first, whole = (method.run(*start, stop=q.MaxIterations(limit)) for limit in (4, STEPS))
    state = first.state
    while state.k < STEPS:
        state = method.advance(state)
    assert np.array_equal(state.x, whole.state.x)
    for result in (
        method.run(*start, stop=(stop := q.MaxIterations(STEPS))),
        method.resume(first, stop=stop),
    ):
        assert summary(result) == summary(whole)


def test_advance_on_an_earlier_state_is_warned_of_or_refused():
    method, stop = q.ProximalGradient(VALLEY, step=q.AdaGradStep()), q.MaxIterations(3)
    before = summary(method.run(X0, stop=stop))
    with pytest.warns(UserWarning, match=r"method\.resume"):
        method.advance(next(method.iterate(X0)))
    assert summary(method.run(X0, stop=stop)) == before
    dilation = q.SpaceDilation(VALLEY)
    with pytest.raises(q.InputError, match=r"method\.resume"):
        [dilation.advance(state) for state in dilation.iterate(X0)]


def test_a_declaration_that_is_no_tuple_draws_a_warning():
    with pytest.warns(UserWarning, match="must be a tuple"):
        type("Mistyped", (q.ConstantStep,), {"remembers": "total"})(0.1).fresh()


def test_a_generator_of_the_standard_library_is_copied_for_each_run():
    @q.as_method
    def walk(x, rng):
        while True:
            yield x
            x = x + rng.random()

    method = walk(random.Random(0))
    first, second = (method.run(X0, stop=q.MaxIterations(3)).state.x for _ in range(2))
    assert np.array_equal(first, second)


def test_a_stopping_rule_that_returns_true_is_told_what_to_return():
    class Always(q.Stop):
        def check(self, state):
            return True

    with pytest.raises(q.InputError, match="Halt or None"):
        q.ProximalGradient(q.FunctionOracle(np.sum, np.ones_like)).run(X0, stop=Always())
