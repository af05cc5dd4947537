"""One step of a traced method as a claim and its conditions, with formulas as coefficients."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from attrs import evolve, frozen

from quasiopt.framework.theory.programs.estimation import Facts
from quasiopt.framework.theory.programs.naming import SOLUTION, Names, is_plain_name
from quasiopt.framework.theory.programs.program import ASSUMED, Condition, Sample, Source
from quasiopt.framework.theory.programs.statement import Statement, statement_of
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, total
from quasiopt.framework.theory.symbols.combinations import (
    ZERO,
    Combination,
    Form,
    add_terms,
    exact_coordinates,
)
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.parameter import Scope, within
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable, simplest
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.exact import Claim
from quasiopt.framework.theory.tracing.induction import Steps, new_variable
from quasiopt.framework.theory.tracing.memory import Path
from quasiopt.framework.theory.tracing.recorder import START, Trace
from quasiopt.framework.utils.errors import InputError

BY_INDUCTION = "by induction"  # the reason of the claim about the step before
_LOOK_BACK = 2  # steps whose calls a proof may use, as in the general step

# Where a variable's value can be read: in a slot of state k + offset, or as a square root.
Role = tuple[Path, int] | Ratio


@frozen(eq=False, kw_only=True)
class StepProgram:
    """The claim measure ≤ bound·reference, for all values in `domain`, given the conditions.

    Attributes:
        conditions: Those that a proof should rather do without come first.
        vectors: Each named vector. Those that should rather be free come first.
        held: For the vectors of state k, and with a plus for those of the next: their names here.
        roles: The meaning of each variable that is neither k nor a user's parameter.
        renamed: The variables of the trace that those have replaced.
        extra: Further forms that were asked for, in the same names.
        units: The names of the directions of the vectors whose lengths are variables.
    """

    domain: Domain
    statement: Statement
    measure: Expression
    reference: Expression
    bound: Any
    conditions: Sequence[Condition]
    vectors: Mapping[str, Combination]
    held: Mapping[str, str]
    zeros: frozenset[str]
    start: str
    roles: Mapping[Variable, Role]
    renamed: Mapping[Variable, Ratio]
    extra: Sequence[Expression]
    units: tuple[str, ...] = ()

    @property
    def slack(self) -> Expression:
        return self.bound * self.reference - self.measure  # type: ignore[no-any-return]

    def variables(self) -> set[Variable]:
        """Those that occur in its formulas, or in the domain's equations."""
        slacks = [self.slack, *(one.slack for one in {c.template for c in self.conditions})]
        numbers = [c for slack in slacks for c in slack.coefficients]
        numbers += [c for vector in self.vectors.values() for c in vector.terms.values()]
        return {
            v for c in (*numbers, *self.domain.equations) if isinstance(c, Ratio) for v in c.used
        }

    def definitions(self, used: Iterable[str]) -> dict[str, Vector]:
        """Those of these vectors that are not free, in terms of each other and of state k's."""
        used = set(used) - {SOLUTION}
        own = {name for key, name in self.held.items() if not key.endswith("⁺")}
        names = [
            name for name in self.vectors if name in {*used, *own, *self.units} and name != SOLUTION
        ]
        moved: set[str] = set()
        while True:
            vectors = [self.vectors[name] for name in names]
            rows = zip(names, exact_coordinates(vectors, vectors), strict=True)
            found = {
                name: Vector({names[i]: simplest(c) for i, c in sorted((row or {}).items())})
                for name, row in rows
                if name in used
            }
            # A definition must hold on the whole domain, and so must not divide by what may be 0.
            unsafe = [name for name, v in found.items() if not _is_defined(self.domain, v)]
            if not unsafe:
                return {name: v for name, v in found.items() if list(v.terms) != [name]}
            names.remove(unsafe[0])
            if (
                unsafe[0] not in moved
            ):  # as a free vector it may define the others, or else is alone
                names.insert(0, unsafe[0])
                moved.add(unsafe[0])


def _is_defined(domain: Domain, vector: Vector) -> bool:
    return all(domain.evidence_of_denominator(c) is not None for c in vector.terms.values())


class StepNames(Names):
    """Names that say to which of two consecutive states a vector belongs."""

    def __init__(self, steps: Steps, before: int, k: int | None) -> None:
        self._trace = Trace(recorder=steps.recorder, iterates=[[]])
        self._numbered, self._points = Counter[str](), set[str]()
        self.vectors, self._by_last_vector, self.comparisons = {}, {}, []
        self._steps, self.held = steps, dict[str, str]()
        self._marks = ("", "⁺") if k is None else (str(k), str(k + 1))
        self.point(ZERO, SOLUTION)
        for moment, mark in zip(steps.moments[before:], self._marks, strict=False):
            self.point(moment.held["x"], "x" + mark)
        if before and steps.moments[before].held.get("previous", ZERO).is_same(
            last := steps.moments[before - 1].held["x"]
        ):
            self.point(last, "x⁻" if k is None else f"x{k - 1}")
        elif k is None and (previous := steps.moments[before].held.get("previous")):
            self.point(previous, "x⁻")
        self.starts = [self.point(START, "start")]

    def name_all(self, before: int, calls: Sequence[Call]) -> None:
        """The points and gradients of the calls, and then the two states' other vectors."""
        moments = self._steps.moments[before : before + 2]
        states = [
            {name: v for name, v in moment.held.items() if is_plain_name(name)}
            for moment in moments
        ]
        for call in calls:
            own = [name for name, v in states[0].items() if v.is_same(call.point)]
            if own:
                self.point(call.point, own[0] + self._marks[0])
            elif call.returns_point and states[1:]:
                for name in (name for name, v in states[1].items() if v.is_same(call.point)):
                    self.point(call.point, name + self._marks[1])
        for call in calls:
            self.gradient_of(call)
        for held, mark, plus in zip(states, self._marks, ("", "⁺"), strict=False):
            for name, vector in held.items():
                if vector:
                    self.held[name + plus] = self.known(vector) or self.vector(vector, name + mark)

    def written(self, form: Form, state: str, domain: Domain) -> Expression:
        """In the vectors of one state if possible: k for the mark "", and k + 1 for "⁺"."""
        terms = [Expression.of(form.constant)]
        for i, c in form.values.items():
            name = self._steps.unknown_values.get(i) or self.value_of(self._steps.recorder.calls[i])
            unknown = f"{name if is_plain_name(name or '') else 'sum'}_{-i}" if i < 0 else name
            terms.append(Expression.named(unknown or "") * c)
        for c, *sides in form.products:
            u, v = (self._in_names(side, state, domain) for side in sides)
            terms.append(u @ v * c)
        return total(terms)

    def _in_names(self, vector: Combination, state: str, domain: Domain) -> Vector:
        if name := self.known(vector):
            return Vector.named(name)
        own = [name for key, name in self.held.items() if key.endswith("⁺") == bool(state)]
        answers = [name for name, v in self.vectors.items() if len(v.terms) == 1]
        for names in (own, [*own, *self.held.values(), *answers], answers):
            (row,) = exact_coordinates([vector], [self.vectors[name] for name in names])
            if row is not None:
                found = sum((Vector.named(names[i]) * row[i] for i in sorted(row)), Vector())
                if _is_defined(domain, found):
                    return found
        return Vector.named(self.vector(vector, self.numbered("u")))


def step_program(
    steps: Steps,
    before: int,
    claim: Claim,
    k: int | None,
    *,
    by_induction: bool = False,
    extra: Sequence[Form] = (),
) -> StepProgram:
    """For the step from `steps.moments[before]`, which is state k. With no k, that is a symbol."""
    with within(Scope(domain := steps.domain.copy())):
        recorder, setting = steps.recorder, steps.recorder.setting
        earlier = (steps.moments[before].claims or ()) if by_induction else ()
        forms = [side for one in (claim, *earlier) for side in (one.measure, one.reference)]
        calls = _calls_to_use(steps, before, [*forms, *extra], k is None, bool(extra))
        is_new = set(recorder.calls[steps.moments[before].calls :])
        names = StepNames(steps, before, k)
        names.name_all(before, sorted(calls, key=lambda call: call not in is_new))
        for vector in names.vectors.values():
            _require_defined(domain, vector.terms.values())
        facts = Facts(names._trace, names, set(range(recorder.size)))
        for call in calls:
            facts.add(call)
        pairs, affine = facts.class_conditions()
        for one in affine:  # only at the points themselves, and not at their combinations
            samples = [one.base, *one.others]
            pairs += [
                Condition.of_class(one.template, Source(one.letter, a, b))
                for i, a in enumerate(samples)
                for b in samples[:i]
            ]
        assumed = [
            Condition(
                Relation(
                    names.written(one.reference, "", domain) * one.bound,
                    names.written(one.measure, "", domain),
                ),
                BY_INDUCTION,
            )
            for one in earlier
        ]
        measure = names.written(claim.measure, "⁺", domain)
        reference = names.written(claim.reference, "", domain)
        others = [names.written(form, "", domain) for form in extra]
        pairs = _without_unused_normals(pairs, names, facts.samples, [measure, reference, *others])
        conditions = [*assumed, *_least_useful_first([*facts.assumed, *pairs], names, is_new)]
        stated = [measure, reference, *(one.template.slack for one in conditions)]
        _require_defined(domain, [claim.bound, *(c for one in stated for c in one.coefficients)])
        statement = statement_of(setting)
        statement = statement.with_remark("every step" if k is None else "any state")
    order = [names.held["x"]] * ("x" in names.held)
    order += [name for key, name in names.held.items() if not key.endswith("⁺")]
    order += [name for name, vector in names.vectors.items() if len(vector.terms) == 1]
    program = StepProgram(
        domain=domain,
        statement=statement,
        measure=measure,
        reference=reference,
        bound=claim.bound,
        conditions=conditions,
        vectors={name: names.vectors[name] for name in (*order, *names.vectors)},
        held=names.held,
        zeros=frozenset(f"{names.letter(t)}({SOLUTION})" for t in range(len(setting.classes))),
        start=names.starts[0],
        roles={},
        renamed={},
        extra=others,
    )
    return _with_lengths(_in_plain_variables(program, steps, before), steps)


def _with_lengths(program: StepProgram, steps: Steps) -> StepProgram:
    """Where the claim has a variable l for ‖u‖, write u = l·e with ‖e‖ = 1, even if u = 0."""
    used, vectors = program.variables(), dict(program.vectors)
    pending = [
        (v, one.vector) for one, v in steps.recorder.lengths.items() if v in used and one.vector
    ]
    units, conditions = dict[str, Combination](), list(program.conditions)
    taken: set[int] = set()
    while pending:
        (variable, u), *pending = pending
        u = exact_vector(u.from_solution(), lambda c: c.substitute(program.renamed))
        # One basis vector is solved for, and its place is taken by e.
        terms: Any = u.terms
        constant = [i for i, c in terms.items() if c.constant and i not in taken]
        if not constant:
            raise InputError("the claim adds lengths of vectors that depend on one another")
        e = Combination.basis(i := max(constant))
        length: Any = Ratio.of(variable)
        change = (e * length - u) * (1 / terms[i])
        taken.add(i)

        def moved(v: Combination, i: int = i, change: Combination = change) -> Combination:
            return v + change * v.terms[i] if i in v.terms else v

        vectors = {name: moved(v) for name, v in vectors.items()}
        pending = [(v, moved(own)) for v, own in pending]
        units[name := f"unit{len(units) + 1}"] = e
        conditions.append(Condition(Vector.named(name) ** 2 == 1, ASSUMED))
    return evolve(program, vectors=units | vectors, conditions=conditions, units=tuple(units))


def _require_defined(domain: Domain, numbers: Iterable[Any]) -> None:
    """For a division that was made before the analysis began."""
    for number in map(Ratio.of, numbers):
        domain.include(number)
        if number.denominator != 1 and not domain.require_nonzero(number.denominator):
            raise InputError(f"the denominator of {number} may change its sign")


def _calls_to_use(
    steps: Steps, before: int, forms: Sequence[Form], is_general: bool, takes_all: bool
) -> list[Call]:
    """Those of the last steps, and any others whose answers the forms hold."""
    calls, last = steps.recorder.calls, steps.moments[min(before + 1, len(steps.moments) - 1)].calls
    first = steps.first_call
    if not (is_general or takes_all) and before >= _LOOK_BACK:
        first = steps.moments[before - _LOOK_BACK].calls
    values = {i for form in forms for i in form.values}
    sides = [side for form in forms for _, *pair in form.products for side in pair]
    return [
        call
        for i, call in enumerate(calls[:last])
        if call.gradient is not None
        and (
            i >= first
            or call in steps.recorder.solutions
            or call.value_index in values
            or any(map(call.gradient.is_same, sides))
        )
    ]


def _without_unused_normals(
    conditions: Sequence[Condition],
    names: StepNames,
    samples: Sequence[Sequence[Sample]],
    claim: Sequence[Expression],
) -> list[Condition]:
    """The normal at a projection of an arbitrary vector is arbitrary, and only costs accuracy."""
    setting = names._trace.setting
    normals = {s.g for t, own in enumerate(samples) if setting.is_set(t) for s in own if s.g}
    others = {n for own in samples for s in own for n in (s.x, s.g) if n and n not in normals}
    others.update(names.held.values(), *(one.vector_names for one in claim))
    known = {i for name in others for i in names.vectors[name].terms}
    unused = {name for name in normals if not known.issuperset(names.vectors[name].terms)}
    slacks = {one: one.relation.slack for one in conditions}
    return [
        one
        for one, slack in slacks.items()
        if slack.expand() and unused.isdisjoint(slack.vector_names)
    ]


def _least_useful_first(
    conditions: Sequence[Condition], names: StepNames, new_calls: set[Call]
) -> list[Condition]:
    """A paper's proof mostly compares the step's own points with x* and with the last iterate."""
    recent = {SOLUTION, *names.held.values(), *map(names.known, (c.point for c in new_calls))}

    present = {name for key, name in names.held.items() if not key.endswith("⁺")}
    following = set(names.held.values()) - present

    def usefulness(condition: Condition) -> tuple[bool, int, bool]:
        source = condition.source
        points = [source.a.x, source.b.x] if source else []
        # To bound the next iterate by the size of the set gives weights that are not simple.
        is_crude = bool(condition.template.slack.constant) and not following.isdisjoint(points)
        return not is_crude, -sum(x not in recent for x in points), condition.reason == ASSUMED

    return sorted(conditions, key=usefulness)


def _in_plain_variables(program: StepProgram, steps: Steps, before: int) -> StepProgram:
    """Name each square root. If a slot holds t⁺ = (1 + √(1 + 4t²))/2, then t⁺ takes its place."""
    domain, values, roles = program.domain, dict[Variable, Ratio](), dict[Variable, Role]()

    def replace(old: Variable, value: Ratio) -> None:
        nonlocal domain, values
        domain = domain.substituted({old: value})
        values = {v: ratio.substitute({old: value}) for v, ratio in values.items()} | {old: value}

    for j, numbers in enumerate(steps.numbers if steps.bounds else ()):
        mark = "⁻" * (before - j) + "⁺" * (j - before)
        for path in sorted(steps.bounds.keys() & numbers, key=lambda p: (len(steps.names[p]), p)):
            value = numbers[path].substitute(values)
            old = [one for one in value.used if one.age > 1 and one not in roles][-1:]
            if not old or old[0] in value.denominator.used:
                continue
            offset, *slope = value.in_powers_of(old[0])
            if len(slope) == 1 and slope[0].constant is not None:
                new = new_variable(domain, steps.names[path], mark, old[0].age)
                replace(old[0], (Ratio.of(new) - offset) / slope[0])
                roles[new] = path, j - before
                for slack, strict in steps.bounds[path].slacks(Ratio.of(new)):
                    domain.assume(slack, strict)
    for root in [one for one in domain.variables if one.radicand is not None]:
        assert root.radicand is not None
        radicand = root.radicand.substitute(values)
        replace(root, Ratio.of(new := new_variable(domain, "q", "", root.age)))
        roles[new] = radicand

    def change(number: Any) -> Any:
        return simplest(number.substitute(values)) if isinstance(number, Ratio) else number

    templates = {one.template: one.template.with_coefficients(change) for one in program.conditions}
    classes = [kind.with_coefficients(change) for kind in program.statement.classes]
    return evolve(
        program,
        domain=domain,
        statement=evolve(program.statement, classes=classes),
        measure=program.measure.with_coefficients(change),
        reference=program.reference.with_coefficients(change),
        bound=change(program.bound),
        conditions=[evolve(one, template=templates[one.template]) for one in program.conditions],
        vectors={name: exact_vector(v, change) for name, v in program.vectors.items()},
        roles=roles,
        renamed=values,
        extra=[one.with_coefficients(change) for one in program.extra],
    )


def exact_vector(vector: Combination, change: Any) -> Combination:
    """As `Ratio`s, which no arithmetic turns into floats."""
    terms = ((i, Ratio.of(change(Ratio.of(c)))) for i, c in vector.terms.items())  # type: ignore[arg-type]
    return Combination(add_terms(terms))  # type: ignore[arg-type]
