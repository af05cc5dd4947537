"""The kit refutes what is false, says when it has shown nothing, and finds exact worst cases."""

import itertools

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, strategies as st

import quasiopt as q
from benchmarks import theorems
from quasiopt import guarantees, testing
from tests.common import ABSOLUTE, states


def subgradient(step, rule=None):
    return lambda p: q.EiQSG(p.oracle, p.feasible_set, step, rule or q.NoExtrapolation())


@pytest.mark.parametrize("name", theorems.CLAIMS)
def test_a_false_claim_is_refuted_by_an_example_that_runs_again(name):
    found = theorems.CLAIMS[name][0](seed=0)
    verdict = found.replay()
    assert (verdict.violated, verdict.k, verdict.left) == (True, found.k, found.left)
    assert (
        states(found.method, found.k + 1, *found.start)[-1].value - found.problem.optimum
        > found.right
    )
    assert found.plot().get_title() == "Rate: violated"


def test_a_tight_true_claim_stands_and_is_shown_to_be_tight():
    report = testing.check_guarantees(
        theorems.descent,
        problems=testing.smooth_problems(),
        guarantees=lambda p: [theorems.Rate(p, lambda k: 1 / (4 * k + 2))],
        steps=10,
    )
    assert 0.999 < report["Rate"].tightness <= 1 + 1e-9
    assert "tightness 1" in str(report)


@given(
    st.booleans().flatmap(
        lambda mu: testing.smooth_problems(strongly_convex=mu, sets=True, penalties=True)
    ),
    st.data(),
)
def test_the_generated_smooth_constants_are_true(problem, data):
    x, y = (data.draw(testing.vectors(problem.x0.size, -4, 4)) for _ in range(2))
    here, there, square = problem.oracle.query(x), problem.oracle.query(y), (y - x) @ (y - x)
    excess = there.value - here.value - here.direction @ (y - x)
    assert (
        problem.strong_convexity * square / 2 - 1e-9
        <= excess
        <= problem.smoothness * square / 2 + 1e-9
    )
    best = problem.solutions.project(x)
    stays = problem.feasible_set.prox(best - problem.oracle.query(best).direction, 1.0)
    assert (problem.objective(best), *stays) == pytest.approx((problem.optimum, *best), abs=1e-9)


def test_nothing_compared_is_not_holds():
    class Late(q.Guarantee):
        def compare(self, method, before, after):
            if after.k == 100:
                yield q.Inequality(1, 0)

    verdict = Late().check(subgradient(q.ConstantStep(0.03))(ABSOLUTE), [1], steps=60)
    report = testing.check_guarantees(q.EiQSG, guarantees=lambda p: [Late()], examples=3)
    assert (bool(verdict), str(verdict)) == (False, "Late: nothing compared")
    assert str(report["Late"]).startswith("nothing compared")


def test_bounds_that_any_run_meets_are_printed_as_such():
    report = testing.check_guarantees(q.ConstantExtrapolation(50), examples=20, steps=10)
    for name in ("BasicInequality", "ValueBound", "DistanceRecursion"):
        assert str(report[name]).startswith("says nothing")


def test_state_0_is_checked(unshrunk):
    class Hasty(q.ParametricSearch):
        def start(self):
            state = super().start()
            return evolve(state, lower_bound=state.value)

    with pytest.raises(testing.Refuted, match="LowerBound: violated at k = 0"):
        testing.check_guarantees(Hasty)


def test_reversed_momentum_is_caught(unshrunk):
    class Reversed(q.EiQSG):
        def advance(self, state):
            return super().advance(evolve(state, previous=2 * state.x - state.previous))

    with pytest.raises(testing.Refuted, match="SubgradientUpdate"):
        testing.check_guarantees(Reversed, examples=50)


class WhileFalling(q.ExtrapolationRule):
    summable, last = True, np.inf

    def weight(self, context):
        fell, self.last = context.value < self.last, context.value
        return 0.3 * fell * self.decay(context.k)

    def decay(self, k):
        return 1.0


@pytest.mark.parametrize(
    ("subject", "problems"),
    [
        (WhileFalling(), None),
        (subgradient(q.ConstantStep(0.03), WhileFalling()), None),
        (
            lambda p: q.PdEiQSG(
                p.oracle, p.set_x, p.set_y, q.ConstantStep(0.03), extrapolation_y=WhileFalling()
            ),
            testing.saddle_problems(),
        ),
    ],
)
def test_a_false_declaration_is_found_by_every_route(subject, problems, unshrunk):
    with pytest.raises(AssertionError, match="declared summable"):
        testing.check_guarantees(subject, problems=problems, guarantees=lambda p: [], steps=5)


def test_a_slow_start_is_no_false_declaration():
    class Slow(WhileFalling):
        def decay(self, k):
            return 0.99999**k

    assert testing.check_extrapolation_rule(Slow(), examples=5) is None


def test_a_false_ceiling_and_a_false_epsilon_are_found(unshrunk):
    class Low(q.ExtrapolationRule):
        ceiling = 0.1

        def weight(self, context):
            return 0.2

    class Modest(q.InexactOracle):
        epsilon = 0.0

    with pytest.raises(AssertionError, match="ceiling"):
        testing.check_guarantees(q.BlockExtrapolation(x=Low()), steps=3)
    with pytest.raises(testing.Refuted, match="OracleDeclarations"):
        testing.check_guarantees(
            lambda p: q.EiQSG(Modest(p.oracle, 0.5), p.feasible_set), guarantees=lambda p: []
        )


def test_beck_and_teboulles_weights_have_the_accelerated_rate_too():
    class Original(q.ExtrapolationRule):
        t = 1.0

        def weight(self, context):
            old, self.t = self.t, (1 + (1 + 4 * self.t**2) ** 0.5) / 2 if context.k else 1.0
            return (old - 1) / self.t

    report = testing.check_guarantees(
        lambda p: evolve(theorems.fista(p), extrapolation=Original()),
        problems=testing.smooth_problems(sets=True, penalties=True),
        guarantees=lambda p: [guarantees.AcceleratedRate(p)],
        examples=30,
        refinements=30,
    )
    assert report["AcceleratedRate"].met == 30


@pytest.mark.parametrize("steps", [1, 5, 20])
@pytest.mark.parametrize("functions", ["quasiconvex", "convex", "smooth"])
def test_worst_cases_match_their_closed_forms(functions, steps):
    smooth = functions == "smooth"
    method = theorems.descent if smooth else subgradient(q.ConstantStep((steps + 1) ** -0.5))
    found = testing.worst_case(method, steps=steps, functions=functions)
    expected = 1 / (4 * steps + 2) if smooth else (steps + 1) ** -0.5
    values = [state.value for state in states(method(found.problem), steps + 1, found.problem.x0)]
    assert (found.bound, found.attained, min(values)) == pytest.approx([expected] * 3, rel=1e-5)
    assert np.linalg.norm(found.problem.x0) <= 1 + 1e-12


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [({"with_set": True}, 1 / 20), ({"strong_convexity": 0.1}, 0.05 / (0.9**-10 - 0.9))],
)
def test_gradient_descents_published_worst_cases_with_a_set_or_strong_convexity(
    arguments, expected
):
    found = testing.worst_case(theorems.descent, steps=5, functions="smooth", **arguments)
    assert (found.bound, found.attained) == pytest.approx([expected] * 2, rel=1e-4)
    points = np.random.default_rng(0).normal(size=(8, found.problem.x0.size))
    for x, y in itertools.combinations(points, 2):
        change = found.problem.oracle.query(x).direction - found.problem.oracle.query(y).direction
        assert change @ change <= change @ (x - y) + 1e-7  # convex, with L = 1


def test_fistas_published_worst_case_with_a_set():
    """Taylor, Hendrickx and Glineur: 2/(N² + 5N + 2)."""
    found = testing.worst_case(theorems.fista, steps=6, functions="smooth", with_set=True)
    assert (found.bound, found.attained) == pytest.approx([2 / 68] * 2, rel=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        subgradient(q.DynamicStep(0)),
        subgradient(q.ArmijoStep()),
        subgradient(q.AdaGradStep()),
    ],
)
def test_a_step_size_that_is_computed_from_values_is_refused(method):
    with pytest.raises(q.InputError, match="depend"):
        testing.worst_case(method, steps=4)


@pytest.mark.parametrize("rule", [q.Restart(q.NesterovExtrapolation()), WhileFalling()])
def test_a_rule_that_compares_values_is_followed_along_each_path(rule):
    found = testing.worst_case(subgradient(q.ConstantStep(0.1), rule), steps=4)
    assert found.paths > 1
    assert found.attained == pytest.approx(found.bound, rel=0.01)


def test_a_slip_in_stating_a_theorem_is_named():
    class Compares(q.Guarantee):
        def compare(self, method, before, after):
            yield after.value <= before.value

    with pytest.raises(q.InputError, match="lambda problem"):
        testing.check_guarantees(q.EiQSG, guarantees=[Compares()])
    with pytest.raises(q.InputError, match=r"yield Inequality\(left, right\)"):
        Compares().check(q.ProximalGradient(q.FunctionOracle(lambda x: x @ x)), [1.0])
