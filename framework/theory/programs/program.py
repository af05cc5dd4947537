"""A performance estimation program: named vectors and numbers, and what is known about them.

It asks for the least `bound` such that objective ≤ bound·reference whenever the conditions hold.
All of these are linear in the numbers and in the Gram matrix of the basis, so it is a semidefinite
program (Drori and Teboulle, 2014; Taylor, Hendrickx and Glineur, 2017).
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, permutations

from attrs import evolve, field, frozen

from quasiopt.framework.theory.classes.base import FunctionClass, Point, Relations
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, total
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError

ASSUMED = "assumed"  # the reason of a condition that a theorem states as a hypothesis


@frozen
class Sample:
    """The names of a point, and of a term's gradient and value there. None stands for zero."""

    x: str
    g: str | None
    f: str | None

    def names(self, role: str) -> dict[str, str | None]:
        """For the symbols of `Point.named(role)`."""
        return {f"{role}.x": self.x, f"{role}.g": self.g, f"{role}.f": self.f}


@frozen(eq=False)
class Condition:
    """A relation, with some of its symbols renamed. All the pairs of a class share one relation.

    Attributes:
        template: The relation.
        reason: Why it holds.
        names: The name for each symbol of the template that gets another.
        is_usual: False between two points that are not consecutive, which few proofs need.
    """

    template: Relation
    reason: str
    names: Mapping[str, str | None] = field(factory=dict)
    is_usual: bool = True

    @property
    def relation(self) -> Relation:
        return self.template.rename(self.names)


@frozen(eq=False)
class AffineCondition:
    """A relation that holds between `base` and every affine combination of it and `others`."""

    template: Relation
    reason: str
    base: Sample
    others: Sequence[Sample]


@frozen(eq=False, kw_only=True)
class Program:
    """See the top of this file.

    Attributes:
        basis: The names of the vectors that are free.
        rows: The coefficients of each named vector in that basis.
        objective: What is bounded.
        reference: What the bound multiplies.
        conditions: What is known.
        affine: What is known at all combinations of points.
        zeros: Numbers that are zero, such as f*.
        combinations: Further vectors, as exact combinations of the named ones.
        tilts: For a sum: the changes of the basis that move a linear function from one term to
            another. Each is a pair of the name of a gradient at x* and a row of factors.
        setting: In words, what the symbols stand for.
    """

    basis: Sequence[str]
    rows: Mapping[str, Array]
    objective: Expression
    reference: Expression
    conditions: Sequence[Condition]
    affine: Sequence[AffineCondition] = ()
    zeros: frozenset[str] = frozenset()
    combinations: Mapping[str, Vector] = field(factory=dict)
    tilts: Sequence[tuple[str, Array]] = ()
    setting: Sequence[str] = ()

    def within_unit_ball(self) -> "Program":
        """The same, with the squared lengths of the basis summing to at most 1."""
        small = total(Vector.named(name) ** 2 for name in self.basis) <= 1
        return evolve(self, conditions=[*self.conditions, Condition(small, ASSUMED)])


_A, _B = Point.named("a"), Point.named("b")
_SWAP = {f"{one}.{part}": f"{other}.{part}" for one, other in ("ab", "ba") for part in "xgf"}


def _listed(relations: Relations, kind: FunctionClass) -> list[Relation]:
    listed = list(relations) if isinstance(relations, Iterable) else [relations]
    for relation in listed:
        if not isinstance(relation, Relation):
            raise InputError(
                f"{type(kind).__name__} must yield inequalities such as `a.f >= b.f + b.g @ "
                f"(a.x - b.x)`, got {type(relation).__name__}"
            )
        if kind.is_operator and relation.slack.numbers:
            raise InputError(f"{type(kind).__name__} is a class of operators, which have no f")
    return listed


def _is_symmetric(relation: Relation) -> bool:
    """Whether it says the same with its two points exchanged."""
    own, swapped = relation.slack.expand(), relation.slack.rename(_SWAP)
    return swapped.expand() == own or (relation.is_equation and (-swapped).expand() == own)


def pair_conditions(
    kind: FunctionClass, samples: Sequence[Sample], reason: str
) -> tuple[list[Condition], list[AffineCondition]]:
    """The class's inequalities at each pair of samples. The first is the solution, if any."""
    conditions, affine = list[Condition](), list[AffineCondition]()
    for relation in _listed(kind.inequalities(_A, _B), kind):
        slack = relation.slack
        if not any(name.startswith("b.") for name in (*slack.vector_names, *slack.numbers)):
            conditions += [Condition(relation, reason, a.names("a")) for a in samples]
        elif kind.is_affine and not (relation.is_equation or slack.numbers or slack.constant):
            if len(samples) > 1:
                affine.append(AffineCondition(relation, reason, samples[0], samples[1:]))
        else:
            pairs = combinations if _is_symmetric(relation) else permutations
            for (i, a), (j, b) in pairs(enumerate(samples), 2):
                is_usual = abs(i - j) == 1 or 0 in (i, j)
                conditions.append(
                    Condition(relation, reason, a.names("a") | b.names("b"), is_usual)
                )
    return conditions, affine


def solution_conditions(
    kind: FunctionClass, samples: Sequence[Sample], reason: str
) -> list[Condition]:
    """The class's inequalities between each sample and the first, which is the solution."""
    return [
        Condition(relation, reason, a.names("a") | samples[0].names("b"))
        for relation in _listed(kind.solution_inequalities(_A, _B), kind)
        for a in samples[1:]
    ]
