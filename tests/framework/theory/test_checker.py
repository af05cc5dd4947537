"""The stand-alone checker, and proofs that are saved, changed, damaged and printed."""

import ast
import json
import shutil
import subprocess
import sys
from copy import deepcopy
from fractions import Fraction
from functools import cache
from pathlib import Path

import pytest

import quasiopt as q
from benchmarks.references.worst_cases import proximal_point
from benchmarks.theorems import descent
from quasiopt import function_classes as classes, theory
from quasiopt._cli.main import main
from quasiopt.framework.theory.classes.maps import LinearMap
from quasiopt.framework.theory.classes.stock import STOCK_CLASSES
from quasiopt.framework.theory.programs.statement import StatedClass, relations_of
from quasiopt.framework.theory.proofs import checker, saving
from tests.framework.theory.test_paths import backtracking

RELEASED = Path(__file__).with_name("proof_version_1.json")


class Strongly_Convex(q.FunctionClass):
    def inequalities(self, a, b):
        yield a.f >= b.f + b.g @ (a.x - b.x) + (a.x - b.x) ** 2 / 2


@cache
def proof_of(name):
    method, setting = {
        "descent": (descent, {"functions": "smooth"}),
        "branches": (lambda p: backtracking(p.oracle), {"functions": "smooth", "steps": 1}),
        "set": (descent, {"functions": "smooth", "with_set": True}),
        "quadratic": (descent, {"functions": "quadratic"}),
        "own": (
            lambda p: proximal_point(p.oracle, 1),
            {"functions": Strongly_Convex(), "measure": "distance"},
        ),
    }[name]
    return theory.worst_case(method, **{"steps": 2} | setting).proof


def saved(name="descent"):
    return json.loads(proof_of(name).to_json())


def verdict(document):
    try:
        checker.check(document)
    except (checker.Invalid, checker.NotAProof) as error:
        return str(error)
    return "valid"


NAMES = ["descent", "branches", "set", "quadratic", "own"]


@pytest.mark.parametrize("name", NAMES)
def test_a_loaded_proof_is_the_one_that_was_saved(name):
    loaded = theory.load_proof(proof_of(name).to_json())
    assert json.loads(loaded.to_json()) == saved(name)
    assert str(loaded).partition("Proof.")[0] == str(proof_of(name)).partition("Proof.")[0]


def test_a_file_of_version_1_still_opens():
    assert theory.load_proof(RELEASED.read_bytes()).bound == Fraction(1, 6)


def numbers(node, path=()):
    if isinstance(node, str) and checker._NUMBER.fullmatch(node):
        yield path
    elif isinstance(node, dict | list):
        for key, part in node.items() if isinstance(node, dict) else enumerate(node):
            yield from numbers(part, (*path, key))


def changed(document, path, change):
    copy = node = deepcopy(document)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = change(node[path[-1]])
    return copy


@pytest.mark.parametrize("name", ["descent", "set", "own"])
def test_no_single_number_can_be_lowered(name):
    document = saved(name)
    paths = list(numbers(document))
    assert len(paths) > 50
    for path in paths:
        # x* and the values there are 0, so their coefficients in the claim say nothing.
        if "measure" in path and path[-1] in ("x*", "f(x*)"):
            continue
        lowered = changed(document, path, lambda c: str(Fraction(c) - Fraction(1, 1000)))
        # A smaller measure is a weaker claim, which still follows.
        assert (verdict(lowered) == "valid") == (path[-2:] == ("measure", "constant")), path


def test_a_proof_cannot_assume_its_claim():
    document = saved()
    case = document["cases"][0]
    zero = {"values": {}, "products": [], "constant": "0"}
    claim = {"larger": zero, "smaller": case["measure"], "is_equation": False, "weight": "1"}
    reason = next(one["reason"] for one in case["inequalities"] if one["reason"] != "hypothesis")
    document["bound"], case["squares"] = "0", []
    for why in (reason, "hypothesis", "condition"):
        case["inequalities"] = [claim | {"reason": why}]
        assert "does not follow" in verdict(document)


def test_signs_are_checked():
    document, negated = saved(), lambda c: str(-Fraction(c))
    path = ("cases", 0, "inequalities", 1, "weight")
    assert "inequality 2 has a negative" in verdict(changed(document, path, negated))
    assert "negative factor" in verdict(changed(document, ("cases", 0, "squares", 0, 0), negated))


def test_the_cases_must_cover_every_run():
    document = saved("branches")
    for i in range(len(document["cases"])):
        assert "cover" in verdict(changed(document, ("cases",), lambda c, i=i: c[:i] + c[i + 1 :]))
    assert "cover" in verdict(changed(document, ("cases",), lambda c: [*c, c[0]]))
    path = ("cases", 0, "conditions", 0, "compared", "constant")
    assert "cover" in verdict(changed(document, path, lambda _: "1"))
    assert verdict(changed(document, ("cases", 0, "is_empty"), lambda _: True)) != "valid"


def test_a_path_is_impossible_only_by_a_strict_inequality():
    document = saved("branches")
    empty = next(case for case in document["cases"] if case["is_empty"])
    empty["inequalities"], empty["squares"] = [], []
    assert "not shown to be impossible" in verdict(document)


def test_a_point_must_be_what_its_names_say():
    document = saved()
    used = document["cases"][0]["inequalities"]
    i = next(
        i for i, one in enumerate(used) if one["reason"] != "hypothesis" and one["reason"]["b"]["g"]
    )
    path = ("cases", 0, "inequalities", i, "reason", "b", "g")
    assert "is not at" in verdict(changed(document, path, lambda _: "∇f(y9)"))
    assert "not known to be 0" in verdict(changed(document, path, lambda _: None))


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("format",), "other", "not a quasiopt proof"),
        (("version",), 4, "only versions 1 to 3"),
        (("version",), True, "only versions 1 to 3"),
        (("bound",), "__import__('os')", "expected a number"),
        (("bound",), "1e9999999", "expected a number"),
        (("bound",), "1/0", "expected a number"),
        (("bound",), 0.5, "expected a number"),
        (("bound",), "9" * 60_000, "expected a number"),
        (("is_symbolic",), "yes", "true or false"),
        (("cases",), None, "wrong form"),
        (("cases",), [], "cover"),
        (("cases", 0), {}, "missing"),
        (("cases", 0, "steps", "x1"), {"x2": "1"}, "in terms of another"),
        (("cases", 0, "steps"), {"x*": {}}, "origin"),
        (("cases", 0, "steps"), {"\x1b[2J": {}}, "bad name"),
        (("classes", 0, "name"), "Magic", "no class"),
        (("classes", 0, "parameters"), {"mu": "1", "L": "1"}, "mu < L"),
        (("classes", 0, "parameters"), {"mu": "-1", "L": "1"}, "out of range"),
        (("classes", 0, "parameters"), {"mu": "0", "L": "2"}, "does not follow"),
        (("classes", 0, "letter"), "h", "not listed"),
        (("lemmas",), [{}], "missing"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_damaged_proof_names_its_fault(path, value, cause):
    with pytest.raises(q.InputError, match=cause):
        theory.load_proof(json.dumps(changed(saved(), path, lambda _: value)))


def test_text_that_is_no_proof_is_refused(monkeypatch):
    for text in ("", "[" * 100_000, b"\xff\xfe\x00", '{"a": 1, "a": 2}', "[]", None):
        with pytest.raises(q.InputError, match=r"not a proof|as text"):
            theory.load_proof(text)
    assert theory.load_proof("\ufeff" + proof_of("descent").to_json()).check()
    monkeypatch.setattr(checker, "MOST_BYTES", 100)
    with pytest.raises(q.InputError, match="MB long"):
        theory.load_proof(proof_of("descent").to_json())


def test_work_without_end_is_refused(monkeypatch):
    wide = {f"v{i}": "1" for i in range(1001)}
    assert "too long" in verdict(changed(saved(), ("cases", 0, "squares"), lambda _: [["1", wide]]))
    monkeypatch.setattr(checker, "_MOST_DIGITS", 10)
    with pytest.raises(checker.NotAProof, match="too long"):
        checker.Sum(("key", Fraction(1, n)) for n in range(1, 400))


MEMBERS = [
    classes.Convex(),
    classes.Convex(3),
    classes.Smooth(2, 7),
    classes.SmoothNonconvex(3),
    classes.PolyakLojasiewicz(2, 7),
    classes.Quadratic(2, 7),
    classes.QuadraticUpperBound(3),
    classes.RestrictedSecant(2, 7),
    classes.Quasiconvex(epsilon=0.25, tangent=3),
    classes.ConvexSet(3),
    classes.Monotone(2, 7),
    classes.Cocoercive(3),
    classes.Lipschitz(3),
    classes.Nonexpansive(0.75),
    classes.BlockSmooth([2, 7]),
    classes.Blocks(2),
    classes.ConvexKernel(3),
    classes.RelativelySmooth(2, 7),
    classes.RelativelySmooth(-2, 7),
    LinearMap(3),
]


@pytest.mark.parametrize("kind", MEMBERS, ids=repr)
def test_the_checker_and_the_prover_derive_the_same_inequalities(kind):
    def point(name, x):
        return checker.Point(*map(checker._symbol, (x, f"{name}.g", (f"{name}.f",))))

    a, b = (
        point(p, f"{p}.x")._replace(
            companions={k: point(f"{p}.{k}", f"{p}.x") for k in ("w", "P1", "P2")}
        )
        for p in "ab"
    )
    derived = checker._stock_facts(
        checker.Reader({"version": 1}), saving._class(StatedClass.of(kind, "f")), a, b
    )
    for facts, at_solution in zip(derived, (False, True), strict=True):
        stated = relations_of(kind, at_solution=at_solution)
        assert len(stated) == len(facts)
        for relation in stated:
            read = checker.Reader({"version": 1}).relation(saving._relation(relation))
            assert any(checker._are_same(read, fact) for fact in facts)


def test_every_stock_class_is_compared():
    assert {type(kind).__name__ for kind in MEMBERS} == set(checker.CLASSES) == set(STOCK_CLASSES)


def test_what_holds_at_a_minimiser_does_not_hold_for_a_term_of_a_sum():
    kind = classes.PolyakLojasiewicz(0.5, 1)
    proof = theory.worst_case(
        lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1)),
        steps=1,
        functions=kind,
        initial="value",
    ).proof
    document = json.loads(proof.to_json())
    document["classes"].append({"letter": "h", "name": "Convex", "parameters": {"lipschitz": None}})
    assert verdict(document) != "valid"


def test_a_copy_of_the_checker_needs_only_the_standard_library(tmp_path):
    tree = ast.parse(Path(checker.__file__).read_text("utf-8"))
    imported = [n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
    imported += [n.names[0].name for n in ast.walk(tree) if isinstance(n, ast.Import)]
    assert {name.partition(".")[0] for name in imported} <= sys.stdlib_module_names
    command = [sys.executable, "-I", "-S", shutil.copy(checker.__file__, tmp_path), RELEASED]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.endswith("The argument is valid.\n")


@pytest.mark.parametrize("run", [checker.main, lambda files: main(["check-proof", *files])])
def test_the_exit_status_tells_valid_from_invalid_and_damaged(run, tmp_path, capsys):
    path = tmp_path / "proof.json"
    assert run([str(path)]) == 2
    for document, status in ((saved(), 0), (saved() | {"bound": "1/100"}, 1), ({}, 2)):
        path.write_text(json.dumps(document))
        assert run([str(path)]) == status
    assert "then f(x2) + (-1) f(x*) <= 1/10 (1)." in capsys.readouterr().out


def test_the_statement_lists_every_hypothesis():
    assert checker.statement(json.loads(RELEASED.read_bytes())) == [
        "Let f be in the class Smooth(L = 1, mu = 0).",
        "Let x* = 0 be a global minimiser or a zero of the sum, with each value 0 there.",
        "  with x1 = x0 + (-1) ∇f(x0)",
        "  if 1 >= <x0 + (-1) x*, x0 + (-1) x*>",
        "  if f has a gradient or normal at x*, x0, x1",
        "  then f(x1) + (-1) f(x*) <= 1/6 (1).",
    ]
    own, branches = ("\n".join(checker.statement(saved(name))) for name in ("own", "branches"))
    assert "hypotheses:\n  at any a and b: a.f >= b.f + " in own
    assert "no run is in this case" in branches
    assert " > 0 and " in branches
    assert "tested" in checker.statement(saved() | {"is_symbolic": False})[-1]


def test_the_printed_theorem_has_its_cases_and_a_users_hypotheses():
    assert "f(a) ≥ f(b) + ⟨g(b), a − b⟩ + 1/2·‖a − b‖²" in str(proof_of("own"))
    text = str(proof_of("branches"))
    assert text.count("\nCase ") == len(saved("branches")["cases"]) == 4
    assert text.count("no run is in this case") == text.count("0 > 0") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_with_amsmath_alone(tmp_path):
    body = "\n\n".join(proof_of(name).latex() for name in NAMES)
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "p.tex").write_text(f"{head}\n{body}\n\\end{{document}}", "ascii")
    subprocess.run(["pdflatex", "-halt-on-error", "p.tex"], cwd=tmp_path, check=True)
    assert (tmp_path / "p.pdf").stat().st_size


def test_the_prover_needs_no_hypothesis():
    code = "import sys; sys.modules['hypothesis'] = None; from quasiopt.theory import worst_case"
    subprocess.run([sys.executable, "-c", code], check=True)


def one_inequality(kinds, a, b, smaller, *, larger=None, steps=None, is_equation=False):
    """A file that claims smaller ≤ 0, from one inequality of the first class."""
    zero = {"values": {}, "products": [], "constant": "0"}
    used = {"weight": "1", "larger": zero | (larger or {}), "smaller": zero | smaller}
    used |= {"is_equation": is_equation, "reason": {"class": "f", "a": a, "b": b}}
    case = {"steps": steps or {}, "hypotheses": [], "squares": [], "inequalities": [used]}
    case = saved()["cases"][0] | case | {"measure": zero | smaller}
    return saved() | {"classes": kinds, "bound": "0", "cases": [case]}


STAR, X0 = {"x": "x*", "g": None}, {"x": "x0", "g": "∇f(x0)"}


def test_a_zero_gradient_is_no_unit_vector():
    kind = {"letter": "f", "name": "Quasiconvex", "parameters": {"epsilon": "0", "tangent": None}}
    forged = one_inequality([kind], STAR, STAR, {"constant": "1"}, is_equation=True)
    assert "is not 0" in verdict(forged)


def test_the_values_at_two_combinations_do_not_cancel():
    kind = {"letter": "f", "name": "Quadratic", "parameters": {"mu": "0", "L": "1"}}
    a = X0 | {"combination": [["1", X0]]}
    b = {"x": "o", "g": "g", "combination": [["1", STAR]]}
    product = {"products": [["1/2", {"∇f(x0)": "1", "g": "1"}, {"x0": "1", "o": "-1"}]]}
    forged = one_inequality([kind], a, b, product, steps={"o": {}, "g": {}}, is_equation=True)
    assert "does not follow" in verdict(forged)


def test_a_zero_gradient_of_one_term_at_the_solution_is_stated_as_a_hypothesis():
    document = saved("own")
    assert "0 is a gradient" not in str(checker.statement(document))
    document["classes"].append({"letter": "h", "name": "Convex", "parameters": {"lipschitz": None}})
    assert "0 is a gradient or normal of f at x*" in str(checker.statement(document))
