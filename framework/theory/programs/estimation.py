"""From a trace to its performance estimation program."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.programs.limits import require_room_for_pairs
from quasiopt.framework.theory.programs.naming import SOLUTION, Names
from quasiopt.framework.theory.programs.program import (
    ASSUMED,
    ON_THIS_PATH,
    AffineCondition,
    Condition,
    Program,
    Sample,
    pair_conditions,
    solution_conditions,
)
from quasiopt.framework.theory.programs.statement import statement_of
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, total
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.recorder import START, Trace
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.linear_algebra import coordinates, independent_rows


@frozen(eq=False)
class Noise:
    """The names of a term's noise, and of the point at which it was added."""

    term: int
    x: str
    error: str


@frozen(eq=False)
class Estimation:
    """A program, the samples of each term in it with the solution's first, and its start's name."""

    program: Program
    samples: list[list[Sample]]
    noises: list[Noise]
    start: str


def estimate(
    trace: Trace,
    names: Names,
    objective: Expression,
    conditions: Sequence[Condition] = (),
    *,
    reference: Expression | None = None,
    since: int | None = None,
) -> Estimation:
    """The program that bounds `objective` on the trace's path.

    Args:
        trace: The method's run on symbols.
        names: The names that the expressions use.
        objective: What is to be bounded.
        conditions: What holds besides the classes' inequalities, such as the initial condition.
        reference: What the bound multiplies; by default 1.
        since: An iteration. The gradients and comparisons that led to it are then arbitrary. An
            iterate that a prox gave keeps its optimality condition.
    """
    reference = Expression.of(1) if reference is None else reference
    conditions = [*conditions, *_conditions_of_path(trace, names, since)]
    stated = [objective, reference, *(condition.relation.slack for condition in conditions)]
    calls, needed = _calls_that_matter(trace, names, stated, since)
    facts = Facts(trace, names, needed)
    for call in calls:
        facts.add(call)
    require_room_for_pairs([len(samples) for samples in facts.samples])
    known, affine = facts.class_conditions()
    known = [*conditions, *facts.assumed, *known]
    used = _vectors_in(stated, known, affine)
    first = START if since is None else trace.x(since)
    basis, rows = _in_a_basis(names, used, first, trace.recorder.size)
    setting = trace.setting
    sides = [branch.is_positive for branch in trace.branches]
    program = Program(
        basis=basis,
        rows=rows,
        traced={name: names.vectors[name] for name in rows},
        objective=objective,
        reference=reference,
        conditions=known,
        affine=affine,
        zeros=frozenset(f"{names.letter(t)}({SOLUTION})" for t in range(len(setting.classes))),
        tilts=_tilts(facts.samples, basis) if setting.runs == 1 else (),
        statement=statement_of(setting, list(zip(names.comparisons, sides, strict=True))),
    )
    return Estimation(program, facts.samples, facts.noises, names.starts[0])


def _conditions_of_path(trace: Trace, names: Names, since: int | None) -> Iterator[Condition]:
    """A strict inequality is weakened to one that is not, which can only raise the bound."""
    for branch, compared in zip(trace.branches, names.comparisons, strict=True):
        if (since is None or branch.iterates[0] > since) and not branch.form.is_tie:
            relation = compared >= 0 if branch.is_positive else compared <= 0
            yield Condition(relation, ON_THIS_PATH, is_strict=branch.is_positive)


def _calls_that_matter(
    trace: Trace, names: Names, stated: list[Expression], since: int | None
) -> tuple[list[Call], set[int]]:
    """An answer that is neither used nor measured constrains nothing, and is left out."""
    recorder = trace.recorder
    vectors = [names.vectors[name] for expression in stated for name in expression.vector_names]
    values = {name for expression in stated for name in expression.numbers}
    calls = [call for call in recorder.calls if call.gradient is not None]
    first_at_point = {call.value_index: call for call in reversed(calls)}.values()
    measured = [c for c in first_at_point if names.known_value_of(c) in values]
    needed = recorder.dependencies([*vectors, *(v for call in measured for v in call.vectors)])
    if since is not None:
        x = trace.x(since)
        needed -= recorder.dependencies([x])
        measured += [call for call in calls if call.returns_point and call.point.is_same(x)]
        measured += [c for c in calls if c.gradient and any(map(c.gradient.is_same, vectors))]
    kept = {*recorder.solutions, *measured}
    return [c for c in calls if c in kept or needed.intersection(c.columns)], needed


class Facts:
    """Collects the samples of each term, and what else the calls say of themselves."""

    def __init__(self, trace: Trace, names: Names, needed: set[int]) -> None:
        self.setting, self._names, self._needed = trace.setting, names, needed
        self.samples: list[list[Sample]] = [[] for _ in trace.setting.classes]
        self.assumed: list[Condition] = []
        self.noises: list[Noise] = []

    def add(self, call: Call) -> None:
        self._names.point_of(call)
        self.sample(call.term, call.point, call.gradient or ZERO)
        call.state_facts(self)

    def is_used(self, answer: Combination) -> bool:
        return bool(self._needed.intersection(answer.terms))

    def vector(self, vector: Combination, letter: str) -> Vector:
        if not vector:
            return Vector()
        return Vector.named(self._names.known(vector) or self._names.point(vector, letter=letter))

    def sample(self, term: int, x: Combination, gradient: Combination) -> Expression:
        point = self._names.point(x)
        has_value = not self.setting.classes[term].is_operator
        value = f"{self._names.letter(term)}({point})" if has_value else None
        sample = Sample(point, self._names.gradient_at(term, point, gradient), value)
        if sample not in self.samples[term]:
            self.samples[term].append(sample)
        return Expression() if value is None else Expression.named(value)

    def value(self, call: Call) -> Expression:
        return Expression.named(self._names.value_of(call) or "")

    def assume(self, relation: Relation) -> None:
        self.assumed.append(Condition(relation, ASSUMED))

    def add_noise(self, call: Call, noise: Combination) -> None:
        name = self._names.known(noise) or ""
        self.noises.append(Noise(call.term, self._names.point_of(call), name))

    def class_conditions(self) -> tuple[list[Condition], list[AffineCondition]]:
        setting = self.setting
        conditions, affine = list[Condition](), list[AffineCondition]()
        for term, (kind, samples) in enumerate(zip(setting.classes, self.samples, strict=True)):
            if setting.is_set(term) and setting.starts_inside:
                samples[1:1] = [Sample(start, None, None) for start in self._names.starts]
            letter = self._names.letter(term)
            pairs, combined = pair_conditions(kind, samples, letter, setting.runs)
            conditions, affine = conditions + pairs, affine + combined
            if setting.runs == 1 and (len(setting.classes) == 1 or kind._holds_in_sums):
                conditions += solution_conditions(kind, samples, letter)
        if setting.runs == 1 and len(setting.classes) > 1:
            conditions += self._solution_is_least()
        return conditions, affine

    def _solution_is_least(self) -> Iterator[Condition]:
        """Without convexity it does not follow from the gradients at x*."""
        if all(kind.is_convex for kind in self.setting.classes):
            return
        values = [{sample.x: sample.f for sample in samples} for samples in self.samples]
        for x in values[0]:
            if x != SOLUTION and all(x in own for own in values):
                here, least = (
                    total(Expression.named(name) for own in values if (name := own[point]))
                    for point in (x, SOLUTION)
                )
                yield Condition(here >= least, "x* is a minimiser")


def _vectors_in(
    stated: list[Expression], conditions: list[Condition], affine: list[AffineCondition]
) -> set[str]:
    used: set[str | None] = {name for expression in stated for name in expression.vector_names}
    symbols = {c.template: None for c in conditions}
    symbols_of = {template: template.slack.vector_names for template in symbols}
    for condition in conditions:
        used.update(condition.names.get(name, name) for name in symbols_of[condition.template])
    for combined in affine:
        used.update(name for s in (combined.base, *combined.others) for name in (s.x, s.g))
    return {name for name in used if name}


def _in_a_basis(
    names: Names, used: set[str], first: Combination, size: int
) -> tuple[list[str], dict[str, Array]]:
    """Choose a basis among the named vectors: `first`, then the answers, and then others."""
    listed = [name for name in names.vectors if name in used]

    def rank(name: str) -> tuple[bool, bool, int]:
        vector = names.vectors[name]
        return not vector.is_same(first), len(vector.terms) != 1, vector.last

    listed.sort(key=rank)
    rows = np.reshape([names.vectors[name].row(size) for name in listed], (-1, size))
    chosen = independent_rows(rows)
    if not chosen:
        raise InputError("the measure does not depend on the start or on the problem")
    in_basis = coordinates(rows, rows[chosen])
    assert in_basis is not None
    found = dict(zip(listed, in_basis, strict=True))
    # A witness needs the start, which may occur only in sums.
    if (start := coordinates(START.row(size)[None], rows[chosen])) is not None:
        found.setdefault(names.starts[0], start[0])
    return [listed[i] for i in chosen], found


def _tilts(samples: list[list[Sample]], basis: list[str]) -> list[tuple[str, Array]]:
    """The directions that add ⟨v, ·⟩ to one term and take it from the last, leaving the sum."""
    gradients = [np.isin(basis, [sample.g or "" for sample in own]) for own in samples]
    return [
        (name, 1.0 * is_gradient - gradients[-1])
        for own, is_gradient in zip(samples[:-1], gradients, strict=False)
        if (name := own[0].g) and name in basis
    ]
