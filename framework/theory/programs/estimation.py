"""From a trace to its performance estimation program."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.classes.maps import Blocks
from quasiopt.framework.theory.classes.relative import ConvexKernel
from quasiopt.framework.theory.programs.limits import require_room_for_pairs
from quasiopt.framework.theory.programs.naming import SOLUTION, Names
from quasiopt.framework.theory.programs.program import (
    ASSUMED,
    EXACT_SEARCH,
    ON_THIS_PATH,
    AffineCondition,
    Condition,
    Program,
    Sample,
    Source,
    conditions_of_parts,
    pair_conditions,
    solution_conditions,
)
from quasiopt.framework.theory.programs.statement import statement_of
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, total
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination
from quasiopt.framework.theory.tracing.calls.base import Call, Known
from quasiopt.framework.theory.tracing.calls.block import Split
from quasiopt.framework.theory.tracing.calls.gradient import Gradient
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
    """A program, the samples of each term in it with the solution's first, and its start's name.

    The `caveats` are its calls' reasons why its bound may not be tight. It `can_run` on a real
    problem unless a call would need a numerical search on a function with kinks.
    """

    program: Program
    samples: list[list[Sample]]
    noises: list[Noise]
    start: str
    caveats: list[str]
    can_run: bool
    searches: list[tuple[str, str, list[str]]]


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
    assumed = [names.expression(form, trace.recorder.calls) == 0 for form in trace.equations]
    conditions = [*conditions, *(Condition(one, ASSUMED) for one in assumed)]
    conditions += _conditions_of_path(trace, names, since)
    stated = [objective, reference, *(condition.relation.slack for condition in conditions)]
    calls, needed = _calls_that_matter(trace, names, stated, since)
    facts = Facts(trace, names, needed)
    for call in calls:
        facts.add(call)
    facts.add_companions_calls()
    require_room_for_pairs([len(samples) for samples in facts.samples])
    known, affine = facts.class_conditions()
    known = [*conditions, *facts.assumed, *known]
    used = _vectors_in(stated, known, affine)
    # A witness needs the vectors that a map is applied to, and a checker those of a companion.
    for kind, samples in zip(trace.setting.classes, facts.samples, strict=True):
        if len(kind._parts) > 1:
            used.update(name for sample in samples for name in sample.vector_names)
    first = START if since is None else trace.x(since)
    basis, rows = _in_a_basis(names, used, first, trace.recorder.size)
    setting = trace.setting
    sides = [branch.is_positive for branch in trace.branches]
    statement = statement_of(setting, list(zip(names.comparisons, sides, strict=True)))
    program = Program(
        basis=basis,
        rows=rows,
        traced={name: names.vectors[name] for name in rows},
        objective=objective,
        reference=reference,
        conditions=known,
        affine=affine,
        zeros=frozenset(f"{names.letter(t)}({SOLUTION})" for t in range(len(setting.classes))),
        tilts=_tilts(facts, basis),
        statement=statement.with_remark("expectation") if trace.is_random else statement,
    )
    can_run = all(setting.classes[c.term].is_single_valued for c in calls if c.is_numerical)
    caveats = [call.caveat for call in calls if call.caveat]
    return Estimation(
        program, facts.samples, facts.noises, names.starts[0], caveats, can_run, facts.searches
    )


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
    known = (call for call in calls if isinstance(call, Known))
    kept |= {
        call for call in known if needed.issuperset(call.gradient.terms if call.gradient else ())
    }
    needed |= recorder.dependencies(
        vector for call in kept if isinstance(call, Known) for vector in call.vectors
    )
    return [c for c in calls if c in kept or needed.intersection(c.columns)], needed


class Facts:
    """Collects the samples of each term, and what else the calls say of themselves."""

    def __init__(self, trace: Trace, names: Names, needed: set[int]) -> None:
        self.setting, self._names, self._needed = trace.setting, names, needed
        self.samples: list[list[Sample]] = [[] for _ in trace.setting.classes]
        self.assumed: list[Condition] = []
        self.noises: list[Noise] = []
        self.searches: list[tuple[str, str, list[str]]] = []  # the result, start and directions
        self._recorder, self._added = trace.recorder, set[Call]()
        self._of_companions: set[int] = set()  # the basis vectors that those depend on

    def add(self, call: Call) -> None:
        if call not in self._added:
            self._added.add(call)
            point = self._names.point_of(call)
            for part, answer in call.answers.items():
                self._sample(call.term, call.point, point, answer, part)
            call.state_facts(self)

    def add_companions_calls(self) -> None:
        """Sample each function wherever its kernel is, and add what the companions rest on."""
        setting = self.setting
        for term, kind in enumerate(setting.classes):
            if isinstance(kind._companion, ConvexKernel):
                for sample in list(self.samples[setting.term_of(ConvexKernel)]):
                    self.add(self._recorder.ask(Gradient, term, self._names.vectors[sample.x]))
        for call in self._recorder.calls:
            if call.gradient is not None and self._of_companions.intersection(call.columns):
                self.add(call)

    def is_used(self, answer: Combination) -> bool:
        return bool(self._needed.intersection(answer.terms))

    def vector(self, vector: Combination, letter: str) -> Vector:
        if not vector:
            return Vector()
        return Vector.named(self._names.known(vector) or self._names.point(vector, letter=letter))

    def sample(self, term: int, x: Combination, gradient: Combination) -> Expression:
        value = self._sample(term, x, self._names.point(x), gradient).f
        return Expression() if value is None else Expression.named(value)

    def _sample(
        self, term: int, x: Combination, point: str, gradient: Combination, part: str = ""
    ) -> Sample:
        names, kind = self._names, self.setting.classes[term]
        value = None if kind.is_operator else f"{names.letter(term)}({point})"
        g = names.gradient_at(term, point, gradient, part)
        companions = self._companions(kind._companion, x, gradient) if kind._companion else ()
        sample = Sample(point, g, value, part=part, companions=tuple(companions))
        if sample not in self.samples[term]:
            self.samples[term].append(sample)
        return sample

    def _companions(
        self, kind: FunctionClass, x: Combination, gradient: Combination
    ) -> Iterator[tuple[str, Sample]]:
        """A kernel at the same point, or the blocks of the gradient."""
        names, term = self._names, self.setting.term_of(type(kind))
        is_blocks = isinstance(kind, Blocks)
        call = (
            self._recorder.ask(Split, term, gradient)
            if is_blocks
            else self._recorder.ask(Gradient, term, x)
        )
        self._of_companions |= self._recorder.dependencies(call.answers.values())
        point = names.point_of(call)
        for part, answer in call.answers.items():
            g = names.gradient_at(term, point, answer, part)
            yield names.letter(term) + part, Sample(point, g, names.value_of(call), part=part)

    def add_search(
        self, call: Call, directions: Sequence[Combination], implied: Sequence[Combination]
    ) -> None:
        names = self._names
        sample = self._sample(call.term, call.point, names.point_of(call), call.gradient or ZERO)
        own, more = (
            [self.vector(one, "d") for one in some if one] for some in (directions, implied)
        )
        start, vectors = names.point(call.given), [*own, *more]
        self.searches.append((sample.x, start, [name for one in own for name in one.terms]))
        search = (start, *(name for one in vectors for name in one.terms))
        source = Source(names.letter(call.term), sample, sample, search)
        g = Vector.named(sample.g or "")
        for direction in (*vectors, Vector.named(sample.x) - Vector.named(start)):
            self.assumed.append(Condition(g @ direction == 0, EXACT_SEARCH, source=source))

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
            if len(kind._parts) > 1:
                pairs, combined = conditions_of_parts(kind, samples, letter)
            else:
                pairs, combined = pair_conditions(kind, samples, letter, setting.runs)
            conditions, affine = conditions + pairs, affine + combined
            if setting.runs == 1 and (setting.has_one_function or kind._holds_in_sums):
                conditions += solution_conditions(kind, samples, letter)
        if setting.runs == 1 and len(setting.summands) > 1 and setting.composed is None:
            conditions += self._solution_is_least()
        for kind, samples in zip(setting.classes, self.samples, strict=True):
            if not kind._has_gradient_at_solution:
                missing = samples[0].g
                conditions = [c for c in conditions if missing not in c.relation.slack.vector_names]
        return conditions, affine

    def _solution_is_least(self) -> Iterator[Condition]:
        """Without convexity it does not follow from the gradients at x*."""
        setting = self.setting
        if all(kind.is_convex for kind in setting.classes):
            return
        values = [{one.x: one.f for one in self.samples[term]} for term in setting.summands]

        def objective(x: str) -> Expression:
            named = [(setting.weight(term), own[x]) for term, own in enumerate(values)]
            return total(weight * Expression.named(name) for weight, name in named if name)

        for x in values[0]:
            if x != SOLUTION and all(x in own for own in values):
                yield Condition(objective(x) >= objective(SOLUTION), "x* is a minimiser")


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
    # A witness needs the starts, which may occur only in sums.
    for name in (names.starts[0], *(["y0"] if "y0" in names.vectors else [])):
        start = coordinates(names.vectors[name].row(size)[None], rows[chosen])
        if start is not None:
            found.setdefault(name, start[0])
    return [listed[i] for i in chosen], found


def _tilts(facts: Facts, basis: list[str]) -> list[tuple[str, Array]]:
    """The directions that add ⟨v, ·⟩ to one summand and take it from the last, leaving the sum.

    The inequalities of a kernel or a search have no squares. With those, any basis vector may be
    a direction along which the worst case recedes.
    """
    setting, samples = facts.setting, facts.samples
    if facts.searches or any(isinstance(kind, ConvexKernel) for kind in setting.classes):
        return list(zip(basis, np.eye(len(basis)), strict=True))
    *others, last = setting.summands
    gradients = [1.0 * np.isin(basis, [sample.g or "" for sample in own]) for own in samples]
    return [
        (
            name,
            gradients[term] - float(setting.weight(term) / setting.weight(last)) * gradients[last],
        )
        for term in (others if setting.runs == 1 else ())
        if (name := samples[term][0].g) and name in basis
    ]
