"""A proof as the JSON document that `checker.py` reads, and back."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from attrs import evolve

from quasiopt.framework.theory.programs.naming import SOLUTION
from quasiopt.framework.theory.programs.program import (
    ASSUMED,
    EXACT_SEARCH,
    ON_THIS_PATH,
    Fact,
    Sample,
    Source,
)
from quasiopt.framework.theory.programs.statement import REMARKS, Ranges, StatedClass, Statement
from quasiopt.framework.theory.proofs import checker
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable, simplest
from quasiopt.framework.theory.symbols.signs import Fact as SignFact, Products, square_of
from quasiopt.framework.theory.symbols.text import fraction_text

if TYPE_CHECKING:
    from quasiopt.framework.theory.proofs.proof import Proof

Document = dict[str, Any]


def document_of(proof: "Proof") -> Document:
    """In the earliest version of the format that can hold it, so that old checkers read it."""
    statement, lemmas = proof._stated(), list(map(document_of, proof.lemmas))
    version = 3 if _needs_version_3(proof) else 1 if statement.ranges is None else 2
    return {
        "format": checker.FORMAT,
        "version": max([version, *(one["version"] for one in lemmas)]),
        **({"parameters": _ranges(statement.ranges)} if statement.ranges else {}),
        "is_symbolic": statement.is_symbolic,
        "classes": list(map(_class, statement.classes)),
        "has_solution": statement.has_solution,
        "remarks": list(statement.remarks),
        "bound": _number(proof.bound),
        "cases": [_case(case) for case in (proof, *proof._other_cases)],
        "lemmas": lemmas,
    }


def _needs_version_3(proof: "Proof") -> bool:
    used = (one for case in (proof, *proof._other_cases) for one in case.inequalities)
    return any(isinstance(one, Fact) and one.source and one.source.search for one in used) or any(
        kind.weight != 1 or not kind.is_summand for kind in proof._stated().classes
    )


def _number(number: Any) -> Any:
    if isinstance(number := simplest(number), Ratio):
        return {"numerator": _polynomial(number), "denominator": _polynomial(number.denominator)}
    return fraction_text(Fraction(number))


def _polynomial(ratio: Ratio) -> list[Any]:
    terms = ratio.terms().items()
    return [[fraction_text(c), {one.name: power for one, power in m}] for m, c in terms]


def _ranges(ranges: Ranges) -> Document:
    place = {fact: i for i, fact in enumerate((*ranges.conditions, *ranges.signs))}

    def products(terms: Products) -> list[Any]:
        return [[fraction_text(c), [place[fact] for fact in facts]] for c, facts in terms]

    def stated(fact: SignFact) -> Document:
        return {"polynomial": _polynomial(fact.polynomial), "is_strict": fact.is_strict}

    return {
        "names": [one.name for one in ranges.variables],
        "conditions": list(map(stated, ranges.conditions)),
        "equations": list(map(_polynomial, ranges.equations)),
        "signs": [
            stated(fact) | {"multiplier": products(fact.multiplier), "sum": products(fact.total)}
            if fact.root is None
            else {"square_of": _polynomial(fact.root)}
            for fact in ranges.signs
        ],
    }


def _terms(terms: Mapping[str, Fraction]) -> Document:
    return {name: _number(c) for name, c in terms.items()}


def _expression(expression: Expression) -> Document:
    return {
        "values": _terms(expression.numbers),
        "products": [
            [_number(c), _terms(u.terms), _terms(v.terms)] for c, u, v in expression.products
        ],
        "constant": _number(expression.constant),
    }


def _relation(relation: Relation) -> Document:
    sides = {"larger": _expression(relation.larger), "smaller": _expression(relation.smaller)}
    return sides | {"is_equation": relation.is_equation}


def _class(kind: StatedClass) -> Document:
    role: Document = {"weight": _number(kind.weight)} if kind.weight != 1 else {}
    return _class_alone(kind) | role | ({"is_composed": True} if kind.is_composed else {})


def _class_alone(kind: StatedClass) -> Document:
    if kind.parameters is not None:
        parameters = {key: None if c is None else _number(c) for key, c in kind.parameters.items()}
        return {"letter": kind.letter, "name": kind.name, "parameters": parameters}
    name = re.sub(r"\W", "_", kind.name, flags=re.ASCII)[:60]
    return {
        "letter": kind.letter,
        "name": f"Own{name}" if name in checker.CLASSES else name,
        "is_operator": kind.is_operator,
        "is_affine": kind.is_affine,
        "inequalities": list(map(_relation, kind.inequalities)),
        "solution_inequalities": list(map(_relation, kind.solution_inequalities)),
    }


def _sample(sample: Sample) -> Document:
    parts = [[_number(c), _sample(part)] for c, part in sample.combination]
    companions = {letter: _sample(one) for letter, one in sample.companions}
    optional: Document = {"combination": parts, "part": sample.part, "companions": companions}
    return {"x": sample.x, "g": sample.g} | {key: one for key, one in optional.items() if one}


def _reason(relation: Relation, reason: str) -> Document | str:
    source = relation.source if isinstance(relation, Fact) else None
    if source is not None:
        points = {"class": source.letter, "a": _sample(source.a), "b": _sample(source.b)}
        return points | ({"search": list(source.search)} if source.search else {})
    return "condition" if reason == ON_THIS_PATH else "hypothesis"


def _case(proof: "Proof") -> Document:
    statement = proof._stated()
    used = zip(proof.weights, proof.inequalities, proof.reasons, strict=True)
    steps = proof.definitions.items()
    return {
        "conditions": [
            {"compared": _expression(compared), "is_positive": is_positive}
            for compared, is_positive in statement.path
        ],
        "is_empty": proof._is_empty,
        "steps": {
            name: _terms(vector.terms)
            for name, vector in steps
            if not (name == SOLUTION and statement.has_solution)
        },
        "hypotheses": list(map(_relation, statement.hypotheses)),
        "measure": _expression(proof.measure),
        "reference": _expression(proof.reference),
        "inequalities": [
            {"weight": _number(weight), **_relation(relation), "reason": _reason(relation, reason)}
            for weight, relation, reason in used
        ],
        "squares": [[_number(c), _terms(vector.terms)] for c, vector in proof.squares],
    }


# Reading. The checker has passed the document by now.


def proof_of(document: Document, build: "type[Proof]") -> "Proof":
    """All its words are written anew, so that no text of the file can misstate the theorem."""
    remarks = [key for key in REMARKS if key in document["remarks"]]
    common = Statement(
        classes=list(map(_read_class, document["classes"])),
        has_solution=document["has_solution"],
        remarks=remarks,
        is_symbolic=document["is_symbolic"],
        ranges=_read_ranges(document["parameters"]) if "parameters" in document else None,
    )
    bound = _read_number(document["bound"])
    cases = [_read_case(case, bound, common, build) for case in document["cases"]]
    first, *others = sorted(cases, key=lambda case: case._is_empty)
    lemmas = [proof_of(lemma, build) for lemma in document["lemmas"]]
    return evolve(first, other_cases=tuple(others), lemmas=lemmas)


def _read_number(given: Any) -> Any:
    if isinstance(given, str):
        return checker.number(given)
    return _read_polynomial(given["numerator"]) / _read_polynomial(given["denominator"])


def _read_polynomial(terms: list[Any]) -> Ratio:
    monomials = [(tuple((Variable(n), p) for n, p in powers.items()), c) for c, powers in terms]
    return sum((Ratio.of_terms({m: checker.number(c)}) for m, c in monomials), Ratio.of(0))


def _read_ranges(given: Document) -> Ranges:
    facts: list[SignFact] = []

    def products(terms: list[Any]) -> Products:
        return tuple((checker.number(c), tuple(facts[i] for i in places)) for c, places in terms)

    for one in given["conditions"]:
        facts.append(SignFact(_read_polynomial(one["polynomial"]), one["is_strict"]))
    count = len(facts)
    for one in given["signs"]:
        if "square_of" in one:
            facts.append(square_of(_read_polynomial(one["square_of"])))
        else:
            parts = products(one["multiplier"]), products(one["sum"])
            facts.append(SignFact(_read_polynomial(one["polynomial"]), one["is_strict"], *parts))
    return Ranges(
        variables=tuple(map(Variable, given["names"])),
        conditions=facts[:count],
        equations=list(map(_read_polynomial, given["equations"])),
        signs=facts[count:],
    )


def _read_vector(terms: Document) -> Vector:
    return Vector({checker.name(key): _read_number(c) for key, c in terms.items()})


def _read_expression(given: Document) -> Expression:
    products = [
        (_read_number(c), _read_vector(u), _read_vector(v)) for c, u, v in given["products"]
    ]
    values = _read_vector(given["values"]).terms
    return Expression(tuple(products), values, _read_number(given["constant"]))


def _read_relation(given: Document, source: Source | None = None) -> Fact:
    sides = _read_expression(given["larger"]), _read_expression(given["smaller"])
    return Fact(*sides, given["is_equation"], source)


def _read_class(given: Document) -> StatedClass:
    weight, is_composed = checker.number(given.get("weight", "1")), given.get("is_composed", False)
    return evolve(_read_class_alone(given), weight=weight, is_composed=is_composed)


def _read_class_alone(given: Document) -> StatedClass:
    if "inequalities" not in given:
        exact = {key: c and _read_number(c) for key, c in given["parameters"].items()}
        return StatedClass.of_stock(given["name"], exact, given["letter"])
    return StatedClass(
        letter=given["letter"],
        name=given["name"],
        description=f"in the class {given['name']}",
        is_operator=given["is_operator"] is True,
        is_affine=given["is_affine"] is True,
        inequalities=list(map(_read_relation, given["inequalities"])),
        solution_inequalities=list(map(_read_relation, given["solution_inequalities"])),
    )


def _read_sample(given: Document) -> Sample:
    parts = tuple((_read_number(c), _read_sample(part)) for c, part in given.get("combination", ()))
    companions = tuple((k, _read_sample(one)) for k, one in given.get("companions", {}).items())
    return Sample(given["x"], given["g"], None, parts, given.get("part", ""), companions)


def _read_inequality(given: Document) -> tuple[Fact, str]:
    reason = given["reason"]
    if isinstance(reason, str):
        return _read_relation(given), ON_THIS_PATH if reason == "condition" else ASSUMED
    a, b, search = _read_sample(reason["a"]), _read_sample(reason["b"]), reason.get("search", ())
    source = Source(reason["class"], a, b, tuple(search))
    return _read_relation(given, source), EXACT_SEARCH if search else f"class of {source.letter}"


def _read_case(case: Document, bound: Fraction, common: Statement, build: "type[Proof]") -> "Proof":
    statement = evolve(
        common,
        path=[
            (_read_expression(one["compared"]), one["is_positive"]) for one in case["conditions"]
        ],
        hypotheses=list(map(_read_relation, case["hypotheses"])),
    )
    used = list(map(_read_inequality, case["inequalities"]))
    at_solution = [f"{kind.letter}({SOLUTION})" for kind in common.classes] * common.has_solution
    return build(
        bound=bound,
        measure=_read_expression(case["measure"]),
        reference=_read_expression(case["reference"]),
        inequalities=tuple(relation for relation, _ in used),
        weights=tuple(_read_number(one["weight"]) for one in case["inequalities"]),
        reasons=tuple(reason for _, reason in used),
        squares=tuple((_read_number(c), _read_vector(terms)) for c, terms in case["squares"]),
        definitions={name: _read_vector(terms) for name, terms in case["steps"].items()},
        zeros=frozenset(at_solution),
        setting=list(statement.sentences()),
        statement=statement,
        is_empty=case["is_empty"],
    )
