"""Theorems for every k and parameter: published ones, false ones, and their saved proofs."""

import copy
import functools
import itertools
import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings, strategies as st

import quasiopt as q
from benchmarks.references import theorems as published
from benchmarks.references.theorems import THEOREMS, alpha, distance, mu, stock, v, value
from quasiopt import function_classes as classes, guarantees, theory
from quasiopt.framework.theory.analyses import theorems
from quasiopt.framework.theory.analyses.refutation import _breaks, _with_numbers, simple_values
from quasiopt.framework.theory.classes.interpolants import LargestPiece
from quasiopt.framework.theory.classes.linear import Rotation, rotations_in
from quasiopt.framework.theory.proofs import checker
from quasiopt.framework.theory.symbols.parameter import Scope, within

QUICK = [one for one in THEOREMS if "EiQSG" not in one.name]
SLOW = [
    pytest.param(one, marks=[pytest.mark.slow, pytest.mark.long])
    for one in THEOREMS
    if one not in QUICK
]


@pytest.mark.parametrize("theorem", QUICK + SLOW, ids=lambda one: one.name[:40])
def test_a_published_theorem_is_proved_and_its_variant_is_not(theorem):
    found = theorem.attempt(theorem.limit)
    assert found.is_proved, found
    assert len(found.proof.weights) <= 5
    assert str(theory.load_proof(found.proof.to_json())).count("∎") == str(found.proof).count("∎")
    variant = theorem.attempt(theorem.beyond)
    assert not variant
    assert variant.is_refuted or theorem not in QUICK


@functools.cache
def claim_of(index):
    """The setting, the watcher and the domain that the prover is given for this theorem."""
    with pytest.MonkeyPatch.context() as patch:
        for module in ("potentials", "theorems"):
            patch.setattr(f"quasiopt._theory.{module}.examine_claims", lambda *given: given[:3])
        setting, watch, domain = THEOREMS[index].attempt(THEOREMS[index].limit)
    if setting.is_quasiconvex:  # the guarantee reads the real set's own radius
        setting = evolve(setting, classes=(setting.classes[0], classes.ConvexSet(2.0)))
    for parameter in (v, mu, alpha):
        domain.include(parameter._formula)
    return setting, watch, domain.without(domain.ends())


def member_of(kind, rng):
    """A real function or operator of the class, in the plane, with its solution at the origin."""
    if isinstance(kind, classes.ConvexSet):
        return q.Ball(rng.uniform(-0.5, 0.5, 2) * kind.diameter / 2, kind.diameter / 2)
    if isinstance(kind, classes.Quasiconvex):
        return q.FunctionOracle(lambda x: np.minimum(np.linalg.norm(x), 1), lambda x: x)
    if isinstance(kind, classes.Convex):
        return LargestPiece.through(
            np.zeros((4, 2)), rng.normal(size=(4, 2)) * [[0], [1], [1], [1]], np.zeros(4), None
        )
    if kind.is_operator:
        members = list(rotations_in(kind))
        return members[rng.integers(len(members))]
    low, high, width = kind.mu, kind.L, 10 ** rng.uniform(-2, 1, 2)  # a Huber function

    def huber(x):
        inner = np.clip(x, -width, width)
        return low * x @ x / 2 + (high - low) * inner @ (x - inner / 2)

    return q.FunctionOracle(huber, lambda x: low * x + (high - low) * np.clip(x, -width, width))


WITH_MEMBERS = [i for i, one in enumerate(THEOREMS) if "Pd-" not in one.name]


@given(st.sampled_from(WITH_MEMBERS), st.integers(0, 12), st.integers(0, 2**30))
@settings(max_examples=120)
def test_each_proved_inequality_holds_on_real_runs(index, k, seed):
    setting, watch, domain = claim_of(index)
    rng = np.random.default_rng(seed)
    point = rng.integers(domain.points[domain.variables[0]].size)
    with within(Scope(values=simple_values(domain, domain.points, point))):
        plain = _with_numbers(setting)
        terms = [member_of(kind, rng) for kind in plain.classes]
        if plain.errors.noise:
            terms[0] = q.NoisyOracle(terms[0], plain.errors.noise, seed=seed)
        run = plain.run(terms, rng.normal(size=2), np.zeros(2), k + 1, may_end=lambda: True)
        assert not _breaks(plain, watch, run)


def test_the_check_on_real_runs_can_fail():
    setting, watch, _ = claim_of(0)
    with within(Scope(values={v._formula.used[0]: Fraction(3)})):
        assert _breaks(setting, watch, setting.run([Rotation(1)], np.ones(2), np.zeros(2), 1))


def test_a_counterexample_breaks_the_claim_when_its_numbers_are_used():
    L = theory.Parameter("L", 0)
    found = theory.prove_descent(
        stock(v), value, steps="all", functions=classes.Smooth(L=L), assume=[v * L <= 2.01]
    )
    step, problem = found.parameters["v"], found.problem
    assert 2 < step * problem.smoothness <= 2.01 + 1e-12
    states = list(itertools.islice(stock(step)(problem).iterate(problem.x0), found.k + 2))
    assert states[-1].value > states[-2].value
    assert f"k = {found.k}" in str(found)


def test_a_claim_that_fails_only_late_is_refuted_at_a_late_step():
    """Gradient descent has no rate 1/k²."""
    found = theory.prove_descent(
        stock(1), lambda s: s.k**2 * s.value / 10 + distance(s) / 2, steps="all"
    )
    assert found.is_refuted
    assert found.k >= 5


def test_what_is_neither_proved_nor_refuted_says_so():
    (frank_wolfe,) = published.NOT_PROVED
    found = frank_wolfe.attempt(frank_wolfe.limit)
    assert (bool(found), found.is_refuted, found.proof) == (False, False, None)
    assert "Neither a proof nor a counterexample" in str(found)


def test_nothing_is_proved_without_the_checker(monkeypatch):
    monkeypatch.setattr(theory.Proof, "check", lambda proof: False)
    monkeypatch.setattr(
        theorems,
        "proof_attempts",
        lambda *given, whole=theorems.proof_attempts: itertools.islice(whole(*given), 2),
    )
    assert not theory.prove_descent(stock(v), value, steps="all", assume=[v <= 1])


def test_parameters_work_with_a_few_steps_too():
    step = theory.Parameter("v", 0, 2)
    found = theory.prove_descent(stock(step), value, steps=[0, 2])
    assert str(found) == "Proved: V(k + 1) ≤ V(k) for k = 0, 2, whenever 0 ≤ v ≤ 2."
    with pytest.raises(q.InputError, match="only `prove_descent` and `prove`"):
        theory.worst_case(stock(step), steps=1, functions="smooth")


def test_the_result_states_every_condition_that_was_assumed():
    found = theory.prove_descent(stock(v), value, steps="all", assume=[v >= 1, v <= 1])
    assert "1 ≤ v ≤ 1" in str(found)
    root = theory.prove_descent(stock(v), value, steps="all", assume=[v**0.5 <= 1.4])
    assert root.is_proved
    assert "√(v) ≤ 7/5" in str(root)


def test_noise_may_be_a_parameter():
    """f(x⁺) ≤ f(x) with the step 2/(1 + R), if the gradient's relative error is R < 1."""
    R = theory.Parameter("R", 0, 1)
    assert theory.prove_descent(stock(2 / (1 + R)), value, steps="all", relative_noise=R)
    assert theory.prove_descent(stock(2), value, steps="all", relative_noise=R).is_refuted


def test_numbers_that_are_not_simple_are_kept_exactly():
    options = {"steps": "all", "strong_convexity": 0.137}
    factor = (1 - Fraction("0.371") * Fraction("0.137")) ** 2
    assert theory.prove_descent(stock(0.371), value, factor=factor, **options)
    assert theory.prove_descent(stock(0.37), value, factor=(1 - 0.37 * 0.137) ** 2, **options)
    assert not theory.prove_descent(
        stock(0.371), value, factor=factor - Fraction(1, 10**9), **options
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"assume": [True]}, "must compare parameters"),
        ({"assume": [v <= 1, v >= 2]}, "no values"),
        ({"steps": "every"}, "steps must be"),
        ({"functions": classes.Smooth(mu, theory.Parameter("L", 0))}, "L − mu"),
        ({"functions": classes.Monotone()}, "no values"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(q.InputError, match=words):
        theory.prove_descent(stock(v), value, **{"steps": "all"} | options)


def test_a_step_that_may_be_negative_is_refused():
    rule = q.ConstantStep(1 - v)
    with pytest.raises(q.InputError, match="may be negative"):
        theory.prove_descent(lambda p: q.ProximalGradient(p.oracle, step=rule), value, steps="all")


# Guarantees


@pytest.mark.slow
def test_the_sharp_inequality_of_eiqsg_is_proved():
    setting = {"functions": "quasiconvex", "with_set": True, "noise": published.R}
    assert theory.prove(published.eiqsg, guarantees.SharpInequality, **setting).proof.check()


def test_the_descent_lemma_is_proved_for_any_step_and_weight():
    found = theory.prove(stock(v, alpha), guarantees.DescentLemma, with_penalty=True)
    assert str(found) == "Proved: DescentLemma for every k, whenever 0 ≤ alpha, 0 < v."


def test_unit_steps_get_the_quasiconvex_class_by_default():
    found = theory.prove(published.eiqsg, guarantees.BasicInequality, radius=1, assume=[alpha <= 1])
    assert "Let f be quasiconvex" in str(found.proof)


class StaysNear(q.Guarantee):
    """‖x_k‖ ≤ ‖x₀‖, which follows only from the same claim about the step before."""

    def __init__(self, problem, factor=1):
        self.start, self.factor = problem.x0, factor

    def hypotheses(self, method, start):
        return {"v ≤ 2": method.step.v <= 2}

    def initially(self, method, start):
        yield q.Inequality(distance(start), self.factor * (self.start @ self.start))

    def compare(self, method, before, after):
        yield q.Inequality(distance(after), self.start @ self.start)


def test_a_guarantee_may_rest_on_itself_and_on_its_hypotheses():
    found = theory.prove(stock(v), StaysNear)
    assert str(found) == "Proved: StaysNear for every k, whenever 0 ≤ v ≤ 2."
    assert "By induction" in str(found.proof)
    assert not theory.prove(stock(v), lambda p: StaysNear(p, 0.9))
    with pytest.raises(q.InputError, match="hypothesis that is not met: v ≤ 2"):
        theory.prove(stock(3), StaysNear)


# Saved proofs


@functools.cache
def saved():
    """One with an equation, a square root and certificates of signs."""
    (nesterov,) = (one for one in THEOREMS if one.name.startswith("Nesterov's"))
    return json.loads(nesterov.attempt(nesterov.limit).proof.to_json())


def test_the_stand_alone_checker_passes_it_and_states_the_ranges(tmp_path):
    (tmp_path / "proof.json").write_text(json.dumps(saved()))
    command = [sys.executable, "-I", "-S", checker.__file__, str(tmp_path / "proof.json")]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert saved()["version"] == 2
    assert "if -mu + 1 > 0" in printed


def widen(proof):
    (upper,) = (
        c for c in proof["parameters"]["conditions"] if c["polynomial"][0] == ["-1", {"mu": 1}]
    )
    upper["polynomial"][1][0] = "2"


def close(proof):
    for condition in proof["parameters"]["conditions"]:
        condition["is_strict"] = False


def certified(proof):
    return next(one for one in proof["parameters"]["signs"] if "sum" in one)


@pytest.mark.parametrize(
    "forge",
    [
        widen,
        close,
        lambda proof: proof["parameters"]["equations"].clear(),
        lambda proof: proof["parameters"]["signs"].clear(),
        lambda proof: certified(proof)["polynomial"].append(["-5", {}]),
        lambda proof: certified(proof).update(multiplier=[], sum=[]),
        lambda proof: certified(proof)["sum"].extend([["1", []], ["-1", []]]),
        lambda proof: certified(proof)["sum"].append(["1", [99]]),
        lambda proof: proof["bound"]["numerator"].append(["-1/100", {}]),
        lambda proof: proof["bound"]["numerator"].append(["1", {"q": 10**9}]),
        lambda proof: proof["bound"].update(denominator=[]),
        lambda proof: proof.update(version=1),
        lambda proof: proof["parameters"]["equations"].append([["1", {}]]),
    ],
)
def test_a_forged_proof_is_rejected(forge):
    forge(proof := copy.deepcopy(saved()))
    with pytest.raises(q.InputError):
        theory.load_proof(json.dumps(proof))


def test_a_weight_must_have_its_sign_on_the_whole_range():
    """The identity for v ≤ 1 is true for every v, and only a sign is not."""
    potential = lambda s: v * s.k * s.value + distance(s) / 2  # noqa: E731
    proof = json.loads(
        theory.prove_descent(stock(v), potential, steps="all", assume=[v <= 1]).proof.to_json()
    )
    conditions = proof["parameters"]["conditions"]
    next(c for c in conditions if c["polynomial"][0] == ["-1", {"v": 1}])["polynomial"][1][0] = "3"
    with pytest.raises(checker.Invalid, match=r"sign|negative"):
        checker.check(proof)


def test_the_latex_has_no_character_that_latex_lacks():
    (ogm,) = (one for one in THEOREMS if one.name.startswith("OGM"))
    latex = ogm.attempt(ogm.limit).proof.latex()
    assert latex.isascii()
    assert r"{\theta}{}^+{}^2" in latex
