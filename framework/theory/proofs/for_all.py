"""Looks for a checked proof of a step's claim that holds for all values of its variables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from attrs import evolve

from quasiopt.framework.theory.programs.one_step import BY_INDUCTION, StepProgram
from quasiopt.framework.theory.programs.pointwise import Pointwise
from quasiopt.framework.theory.programs.statement import Ranges, Statement
from quasiopt.framework.theory.proofs.formulas import (
    Identity,
    Squares,
    completed_squares,
    weight_formulas,
)
from quasiopt.framework.theory.proofs.polynomials import polynomial_certificates
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable, simplest
from quasiopt.framework.theory.symbols.signs import Fact


def proof_attempts(
    program: StepProgram, pointwise: Pointwise, support: Sequence[int]
) -> Iterator[Proof | None]:
    """Three searches, each slower than the last. The first uses just these conditions."""
    first = Identity(program, support)
    # Bounds such as ‖u‖ ≤ R call for Cauchy–Schwarz inequalities, which polynomials find best.
    has_bounds = sum(bool(program.conditions[i].template.slack.constant) for i in support) > 2
    searches = [
        partial(_by_formulas, first, pointwise),
        partial(_by_polynomials, first, quickly=True),
    ]
    yield searches[has_bounds]()
    yield searches[not has_bounds]()
    other = pointwise.least_support(range(len(program.conditions))[::-1]) or support
    proof = _by_formulas(Identity(program, other), pointwise) if other != support else None
    yield proof or _by_polynomials(Identity(program, sorted({*support, *other})), quickly=False)


def _by_formulas(identity: Identity, pointwise: Pointwise) -> Proof | None:
    proofs = (_with_weights(identity, one) for one in weight_formulas(identity, pointwise))
    return next(filter(None, proofs), None)


def _with_weights(identity: Identity, weights: Mapping[int, Ratio]) -> Proof | None:
    domain = identity.domain.where_defined(weights.values())
    conditions = identity.program.conditions
    signed = [w for i, w in weights.items() if not conditions[i].template.is_equation]
    if domain is None or not all(map(domain.shows, signed)):
        return None
    if (found := completed_squares(identity.remainder(weights), identity.basis, domain)) is None:
        return None
    return assembled(identity, weights, *found)


def _by_polynomials(identity: Identity, *, quickly: bool) -> Proof | None:
    for weights, squares in polynomial_certificates(identity, quickly):
        numbers = [*weights.values(), *(c for f, v in squares for c in (f, *v.terms.values()))]
        domain = identity.domain.where_defined(numbers)
        if domain is not None and (proof := assembled(identity, weights, squares, domain)):
            return proof
    return None


def assembled(
    identity: Identity, weights: Mapping[int, Any], squares: Squares, domain: Domain
) -> Proof | None:
    """The proof with the certificates of its signs, if the checker passes it."""
    program = identity.program
    used = [(simplest(w), program.conditions[i]) for i, w in weights.items() if w]
    relations = [condition.relation for _, condition in used]
    squares = [(simplest(factor), vector.with_coefficients(simplest)) for factor, vector in squares]
    stated = [program.measure, program.reference]
    stated += [side for one in relations for side in (one.larger, one.smaller)]
    names = {name for one in stated for name in one.vector_names}
    definitions = {name: v for name, v in identity.definitions.items() if name in names}

    signed = [w for w, condition in used if not condition.template.is_equation]
    signed += [factor for factor, _ in squares]
    signed.append(identity.reduced(identity.remainder(weights).get((), 0)))
    numbers = [program.bound, *(w for w, _ in used), *(c for e in stated for c in e.coefficients)]
    vectors = [*definitions.values(), *(vector for _, vector in squares)]
    numbers += [c for vector in vectors for c in vector.terms.values()]
    hypotheses = [one for one, (_, c) in zip(relations, used, strict=True) if c.source is None]
    statement = evolve(program.statement, hypotheses=hypotheses)
    if any(condition.reason == BY_INDUCTION for _, condition in used):
        statement = statement.with_remark("earlier step")
    counters = [one for one in domain.variables if one.is_integer]
    statement = evolve(statement, ranges=_ranges(domain, statement, numbers, signed, counters))
    proof = Proof(
        bound=simplest(program.bound),
        measure=program.measure,
        reference=program.reference,
        inequalities=tuple(relations),
        weights=tuple(weight for weight, _ in used),
        reasons=tuple(condition.reason for _, condition in used),
        squares=tuple(squares),
        definitions=definitions,
        zeros=program.zeros,
        setting=list(statement.sentences()),
        statement=statement,
    )
    return proof if proof.check() else None


def _ranges(
    domain: Domain,
    statement: Statement,
    numbers: Sequence[Any],
    signed: Sequence[Any],
    counters: Sequence[Variable],
) -> Ranges | None:
    """All that the checker must be shown: no denominator is 0, and `signed` are not negative."""
    numbers, of_classes = list(numbers), list[Any]()
    for kind in statement.classes:
        own = {key: c for key, c in (kind.parameters or {}).items() if c is not None}
        of_classes += [*own.values(), *([own["L"] - own["mu"]] if {"L", "mu"} <= set(own) else [])]
        relations = (*kind.inequalities, *kind.solution_inequalities)
        numbers += [c for one in relations for c in one.slack.coefficients]
    formulas = [one for one in (*numbers, *signed, *of_classes) if isinstance(one, Ratio)]
    domain = domain.restricted([*counters, *(v for one in formulas for v in one.used)])
    if not domain.variables:
        return None
    evidence = [domain.evidence_of_denominator(one) for one in dict.fromkeys(formulas)]
    evidence += [domain.evidence(one, strict=True) or domain.evidence(one) for one in of_classes]
    evidence += map(domain.evidence, signed)
    needed = dict.fromkeys(_with_premises(fact for facts in evidence for fact in facts or ()))
    # What is known of a user's parameter or of k is stated even if the proof does not use it.
    conditions = [
        fact
        for fact in domain.facts
        if fact in needed or all(v.age == 0 or v.is_integer for v in fact.polynomial.used)
    ]
    return Ranges(
        variables=domain.signs.order,
        conditions=conditions,
        equations=domain.equations,
        signs=[fact for fact in needed if fact not in conditions],
    )


def _with_premises(facts: Iterable[Fact]) -> Iterator[Fact]:
    for fact in facts:
        yield from _with_premises(dict.fromkeys(fact.premises))
        yield fact
