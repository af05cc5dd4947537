"""From a trace to its performance estimation program."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from attrs import frozen

from quasiopt.framework.theory.classes.functions import Convex
from quasiopt.framework.theory.programs.naming import SOLUTION, Names, letter_of
from quasiopt.framework.theory.programs.program import (
    ASSUMED,
    AffineCondition,
    Condition,
    Program,
    Sample,
    pair_conditions,
    solution_conditions,
)
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rational, total
from quasiopt.framework.theory.tracing.recorder import Call, Kind, Trace, is_same
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array, Mask
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.linear_algebra import coordinates, independent_rows

# The solver's memory grows with the fourth power of the number of vectors: some gigabytes here.
MOST_VECTORS = 120


@frozen(eq=False)
class Noise:
    """The names of a term's noise, and of the point at which it was added."""

    term: int
    x: str
    error: str


@frozen(eq=False)
class Estimation:
    """A program, and the samples of each term in it. The solution's come first."""

    program: Program
    samples: list[list[Sample]]
    noises: list[Noise]


def too_large(vectors: str) -> InputError:
    return InputError(
        f"too many steps: the semidefinite program would have {vectors} vectors, and the limit is "
        f"{MOST_VECTORS}. A step takes one for each gradient, prox and error"
    )


def dependencies(trace: Trace, rows: Iterable[Array]) -> Mask:
    """The basis vectors on which these rows depend, also through the points of their calls."""
    needed = np.any([trace.recorder.origin, *rows], axis=0)
    for call in reversed(trace.recorder.calls):
        if needed[list(call.columns)].any():
            needed |= np.any(call.vectors, axis=0)
    return np.asarray(needed)


def estimate(
    trace: Trace,
    names: Names,
    objective: Expression,
    conditions: Sequence[Condition] = (),
    *,
    reference: Expression | None = None,
    since: int | None = None,
) -> Estimation:
    """The program that bounds `objective`.

    Args:
        trace: The method's run on symbols.
        names: The names that the expressions use.
        objective: What is to be bounded.
        conditions: What holds besides the classes' inequalities, such as the initial condition.
        reference: What the bound multiplies; by default 1.
        since: An iteration. The gradients that led to it are then arbitrary. An iterate that a
            prox gave keeps its optimality condition.
    """
    reference = Expression.of(1) if reference is None else reference
    stated = [objective, reference, *(condition.relation.slack for condition in conditions)]
    calls, needed = _calls_that_matter(trace, names, stated, since)
    builder = _Builder(trace, names, needed)
    for call in calls:
        builder.add(call)
    known, affine = builder.class_conditions()
    known = [*conditions, *builder.error_conditions, *known]
    used = _vectors_in(stated, known, affine)
    basis, rows = _in_a_basis(names, used, trace.run.x(since or 0))
    setting = trace.setting
    zeros = {
        f"{letter_of(setting.classes, term)}({SOLUTION})" for term in range(len(builder.samples))
    }
    program = Program(
        basis=basis,
        rows=rows,
        objective=objective,
        reference=reference,
        conditions=known,
        affine=affine,
        zeros=frozenset(zeros),
        tilts=_tilts(builder.samples, basis) if setting.runs == 1 else (),
        setting=describe(setting),
    )
    return Estimation(program, builder.samples, builder.noises)


def _calls_that_matter(
    trace: Trace, names: Names, stated: list[Expression], since: int | None
) -> tuple[list[Call], Mask]:
    """An answer that is neither used nor measured constrains nothing, and is left out."""
    recorder = trace.recorder
    rows = [names.rows[name] for expression in stated for name in expression.vector_names]
    values = {name for expression in stated for name in expression.numbers}
    calls = [call for call in recorder.calls if call.kind is not Kind.DOMAIN]
    first_at_point = {call.value_index: call for call in reversed(calls)}.values()
    measured = [call for call in first_at_point if names.value_of(call) in values]
    needed = dependencies(trace, [*rows, *(row for call in measured for row in call.vectors)])
    if since is not None:
        x = trace.run.x(since)
        needed &= ~dependencies(trace, [x])
        measured += [c for c in calls if c.kind is not Kind.QUERY and is_same(c.point, x)]
        measured += [c for c in calls if any(is_same(c.gradient, row) for row in rows)]
    kept = [
        call
        for call in calls
        if call in recorder.solutions or call in measured or needed[list(call.columns)].any()
    ]
    return kept, needed


class _Builder:
    """Collects the samples of each term, and the conditions on the errors."""

    def __init__(self, trace: Trace, names: Names, needed: Mask) -> None:
        self._trace, self._setting, self._names, self._needed = trace, trace.setting, names, needed
        self.samples: list[list[Sample]] = [[] for _ in trace.setting.classes]
        self.error_conditions: list[Condition] = []
        self.noises: list[Noise] = []

    def add(self, call: Call) -> None:
        names = self._names
        sample = Sample(names.point_of(call), names.gradient_of(call), names.value_of(call))
        self._add_sample(call.term, sample)
        if call.inexact is not None and self._is_used(call.inexact[0]):
            self._add_epsilon_subgradient(call, sample, *call.inexact)
        if call.error is not None and call.kind is Kind.PROX:
            self._add_prox_error(call, sample, call.error)
        elif call.error is not None and self._is_used(call.error):
            self._add_noise(call, sample, call.error)

    def _is_used(self, answer: Array) -> bool:
        return bool(self._needed[answer != 0].any())

    def _add_sample(self, term: int, sample: Sample) -> None:
        if sample not in self.samples[term]:
            self.samples[term].append(sample)

    def _name(self, row: Array, letter: str) -> str:
        return self._names.known(row) or self._names.vector(row, self._names.numbered(letter))

    def _add_epsilon_subgradient(self, call: Call, at: Sample, slope: Array, point: Array) -> None:
        """d is an ε-subgradient at x if it is exact at some u, with a tangent within ε of f(x)."""
        if at.f is None:
            raise InputError("epsilon needs a class of functions, not one of operators")
        u, d = self._name(point, "u"), self._name(slope, "d")
        value = f"{self._names.letter(call)}({u})"
        self._add_sample(call.term, Sample(u, d, value))
        tangent = Expression.named(value) + Vector.named(d) @ (Vector.named(at.x) - Vector.named(u))
        close = Expression.named(at.f) <= tangent + self._setting.errors.epsilon
        self.error_conditions.append(Condition(close, ASSUMED))

    def _add_noise(self, call: Call, at: Sample, error: Array) -> None:
        errors, name = self._setting.errors, self._name(error, "e")
        self.noises.append(Noise(call.term, at.x, name))
        gradient = Vector.named(at.g) if at.g else Vector()
        self._bound(name, errors.noise, errors.relative_noise, gradient)

    def _add_prox_error(self, call: Call, at: Sample, error: Array) -> None:
        errors = self._setting.errors
        move = Vector.named(at.x) - Vector.named(self._names.point(call.given, letter="z"))
        self._bound(self._name(error, "e"), errors.prox_noise, errors.relative_prox_noise, move)

    def _bound(self, error: str, length: float, share: float, of: Vector) -> None:
        allowed = rational(share) ** 2 * of**2 + rational(length) ** 2
        self.error_conditions.append(Condition(Vector.named(error) ** 2 <= allowed, ASSUMED))

    def class_conditions(self) -> tuple[list[Condition], list[AffineCondition]]:
        setting = self._setting
        conditions, affine = list[Condition](), list[AffineCondition]()
        for term, (kind, samples) in enumerate(zip(setting.classes, self.samples, strict=True)):
            if setting.is_set(term) and setting.starts_inside:
                starts = [self._names.point(states[0].x) for states in self._trace.run.states]
                samples[1:1] = [Sample(start, None, None) for start in starts]
            reason = f"class of {letter_of(setting.classes, term)}"
            pairs, combined = pair_conditions(kind, samples, reason)
            conditions, affine = conditions + pairs, affine + combined
            if setting.runs == 1 and (len(setting.classes) == 1 or kind._holds_in_sums):
                conditions += solution_conditions(kind, samples, reason)
        if setting.runs == 1 and len(setting.classes) > 1:
            conditions += self._solution_is_least()
        return conditions, affine

    def _solution_is_least(self) -> Iterator[Condition]:
        """Without convexity it does not follow from the gradients at x*."""
        if all(kind.is_convex for kind in self._setting.classes):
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


def _in_a_basis(names: Names, used: set[str], first: Array) -> tuple[list[str], dict[str, Array]]:
    """Choose a basis among the named vectors: `first`, then the answers, and then others."""
    listed = [name for name in names.rows if name in used or names.rows[name] is first]

    def rank(name: str) -> tuple[bool, bool, int]:
        columns = np.flatnonzero(names.rows[name])
        return not is_same(names.rows[name], first), columns.size != 1, int(columns.max(initial=0))

    listed.sort(key=rank)
    rows = np.array([names.rows[name] for name in listed])
    chosen = independent_rows(rows)
    if len(chosen) > MOST_VECTORS:
        raise too_large(str(len(chosen)))
    if not chosen:
        raise InputError("the measure does not depend on the start or on the problem")
    in_basis = coordinates(rows, rows[chosen])
    assert in_basis is not None
    return [listed[i] for i in chosen], dict(zip(listed, in_basis, strict=True))


def _tilts(samples: list[list[Sample]], basis: list[str]) -> list[tuple[str, Array]]:
    """The directions that add ⟨v, ·⟩ to one term and take it from the last, leaving the sum."""
    gradients = [np.isin(basis, [sample.g or "" for sample in own]) for own in samples]
    return [
        (name, 1.0 * is_gradient - gradients[-1])
        for own, is_gradient in zip(samples[:-1], gradients, strict=False)
        if (name := own[0].g) and name in basis
    ]


def describe(setting: Setting) -> list[str]:
    """The sentences that open a theorem."""
    letters = [letter_of(setting.classes, term) for term in range(len(setting.classes))]
    lines = [
        f"Let {letter} be {kind.describe()}."
        for letter, kind in zip(letters, setting.classes, strict=True)
    ]
    if setting.starts_inside:
        lines.append("Let the start lie in the set.")
    elif any(isinstance(kind, Convex) and kind.lipschitz is None for kind in setting.classes):
        lines.append("Let the start lie in each function's domain.")
    if setting.runs == 2:
        return [*lines, "Primes mark a second run, whose start is taken as the origin."]
    if all(kind.is_operator for kind in setting.classes):
        return [*lines, f"Let x* be a zero of {' + '.join(letters)}, taken as the origin."]
    goal = " + ".join(letter for t, letter in enumerate(letters) if not setting.is_set(t))
    where = " in the set" * any(map(setting.is_set, range(len(letters))))
    return [*lines, f"Let x* minimise {goal}{where}. Take it as the origin, with the value 0."]
