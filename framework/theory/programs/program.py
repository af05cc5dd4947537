"""A performance estimation program: named vectors and numbers, and what is known about them.

It asks for the least `bound` such that objective ≤ bound·reference whenever the conditions hold.
All of these are linear in the numbers and in the Gram matrix of the basis, so it is a semidefinite
program (Drori and Teboulle, 2014; Taylor, Hendrickx and Glineur, 2017).
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import combinations, permutations

from attrs import evolve, field, frozen

from quasiopt.framework.theory.classes.base import FunctionClass, Point
from quasiopt.framework.theory.programs.statement import Statement, relations_of
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, total
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.utils.arrays import Array

ASSUMED = "assumed"  # the reason of a condition that a theorem states as a hypothesis
ON_THIS_PATH = "this case"  # the reason of one that a comparison in the method has decided
EXACT_SEARCH = "exact search"


@frozen
class Sample:
    """The names of a point, and of a term's gradient and value there. None stands for zero.

    For an affine gradient, `combination` gives the factors and the samples of which it is the sum.
    `part` says which of its term's maps gave g. `companions` has, by letter, the samples of the
    class's companion that belong to this one.
    """

    x: str
    g: str | None
    f: str | None
    combination: tuple[tuple[Fraction, "Sample"], ...] = ()
    part: str = ""
    companions: tuple[tuple[str, "Sample"], ...] = ()

    def names(self, role: str) -> dict[str, str | None]:
        """For the symbols of `Point.named(role)`."""
        names = {f"{role}.x": self.x, f"{role}.g": self.g, f"{role}.f": self.f}
        for letter, companion in self.companions:
            names |= companion.names(f"{role}.{letter}")
        return names

    @property
    def vector_names(self) -> list[str]:
        inner = [
            name for _, one in (*self.combination, *self.companions) for name in one.vector_names
        ]
        return [self.x, *([self.g] if self.g else []), *inner]


@frozen
class Source:
    """The term, by its letter, and the two points at which its class's inequality is taken.

    Or, with `search`, a point `a` that minimises the term on search[0] + span(search[1:]).
    """

    letter: str
    a: Sample
    b: Sample
    search: tuple[str, ...] = ()


@frozen(eq=False)
class Fact(Relation):
    """A relation that says where it comes from, so that a checker can derive it again."""

    source: Source | None = None


@frozen(eq=False)
class Condition:
    """A relation, with some of its symbols renamed. All the pairs of a class share one relation.

    Attributes:
        template: The relation.
        reason: Why it holds.
        names: The name for each symbol of the template that gets another.
        is_usual: False between two points that are not consecutive, which few proofs need.
        source: Where it comes from, if it is an inequality of a class.
        is_strict: Whether it is known to hold strictly, although a program cannot use that.
    """

    template: Relation
    reason: str
    names: Mapping[str, str | None] = field(factory=dict)
    is_usual: bool = True
    source: Source | None = None
    is_strict: bool = False

    @staticmethod
    def of_class(template: Relation, source: Source) -> "Condition":
        names = source.a.names("a") | source.b.names("b")
        return Condition(template, f"class of {source.letter}", names, source=source)

    @property
    def relation(self) -> Relation:
        renamed = self.template.rename(self.names)
        return Fact(renamed.larger, renamed.smaller, renamed.is_equation, self.source)


@frozen(eq=False)
class AffineCondition:
    """A relation that holds between `base` and every affine combination of it and `others`."""

    template: Relation
    letter: str
    base: Sample
    others: Sequence[Sample]


@frozen(eq=False, kw_only=True)
class Program:
    """See the top of this file.

    Attributes:
        basis: The names of the vectors that are free.
        rows: The coefficients of each named vector in that basis.
        traced: The same vectors in the basis of their trace, where they may be exact.
        objective: What is bounded.
        reference: What the bound multiplies.
        conditions: What is known.
        affine: What is known at all combinations of points.
        zeros: Numbers that are zero, such as f*.
        combinations: Further vectors, as exact combinations of the named ones.
        tilts: For a sum: the changes of the basis that move a linear function from one term to
            another. Each is a pair of the name of a gradient at x* and a row of factors.
        statement: What a theorem about this program says besides its claim.
    """

    basis: Sequence[str]
    rows: Mapping[str, Array]
    traced: Mapping[str, Combination] = field(factory=dict)
    objective: Expression
    reference: Expression
    conditions: Sequence[Condition]
    affine: Sequence[AffineCondition] = ()
    zeros: frozenset[str] = frozenset()
    combinations: Mapping[str, Vector] = field(factory=dict)
    tilts: Sequence[tuple[str, Array]] = ()
    statement: Statement = field(factory=Statement)

    def within_ball(self, radius: int = 1) -> "Program":
        """The same, with the squared lengths of the basis summing to at most radius²."""
        small = total(Vector.named(name) ** 2 for name in self.basis) <= radius**2
        return evolve(self, conditions=[*self.conditions, Condition(small, ASSUMED)])


_SWAP = {f"{one}.{part}": f"{other}.{part}" for one, other in ("ab", "ba") for part in "xgf"}


def _is_symmetric(relation: Relation) -> bool:
    """Whether it says the same with its two points exchanged."""
    own, swapped = relation.slack.expand(), relation.slack.rename(_SWAP)
    return swapped.expand() == own or (relation.is_equation and (-swapped).expand() == own)


def pair_conditions(
    kind: FunctionClass, samples: Sequence[Sample], letter: str, runs: int = 1
) -> tuple[list[Condition], list[AffineCondition]]:
    """The class's inequalities at each pair of samples. The first is the solution, if any."""
    usual_distances = {1, len(samples) // runs}  # neighbours, and the same step of two runs
    names_as_a, names_as_b = ([sample.names(role) for sample in samples] for role in "ab")
    reason = f"class of {letter}"
    conditions, affine = list[Condition](), list[AffineCondition]()
    for relation in relations_of(kind):
        slack = relation.slack
        if not any(name.startswith("b.") for name in (*slack.vector_names, *slack.numbers)):
            conditions += [Condition.of_class(relation, Source(letter, a, a)) for a in samples]
        elif kind.is_affine and not (relation.is_equation or slack.numbers or slack.constant):
            if len(samples) > 1:
                affine.append(AffineCondition(relation, letter, samples[0], samples[1:]))
        else:
            pairs = combinations if _is_symmetric(relation) else permutations
            for (i, a), (j, b) in pairs(enumerate(samples), 2):
                is_usual = abs(i - j) in usual_distances or 0 in (i, j)
                names, source = names_as_a[i] | names_as_b[j], Source(letter, a, b)
                conditions.append(Condition(relation, reason, names, is_usual, source))
    return conditions, affine


def conditions_of_parts(
    kind: FunctionClass, samples: Sequence[Sample], letter: str
) -> tuple[list[Condition], list[AffineCondition]]:
    """The same for a class that stands for several linear maps, each of which takes 0 to 0."""
    origin, *others = samples
    conditions, affine = list[Condition](), list[AffineCondition]()
    for part in kind._parts:
        own = [one for one in others if one.part == part]
        # The first is the base of an affine condition. For an adjoint that is the dual solution, so
        # that weights on the differences from it are exactly zero on that solution's own length.
        own.insert(0 if part == origin.part else len(own), evolve(origin, part=part))
        pairs, combined = pair_conditions(kind, own, letter)
        conditions, affine = conditions + pairs, affine + combined
    for relation in kind._across(Point.named("a"), Point.named("b")):
        for a, b in combinations(others, 2):
            if a.part != b.part:
                conditions.append(Condition.of_class(relation, Source(letter, a, b)))
    return conditions, affine


def solution_conditions(
    kind: FunctionClass, samples: Sequence[Sample], letter: str
) -> list[Condition]:
    """The class's inequalities between each sample and the first, which is the solution."""
    return [
        Condition.of_class(relation, Source(letter, a, samples[0]))
        for relation in relations_of(kind, at_solution=True)
        for a in samples[1:]
    ]
