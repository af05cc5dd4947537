"""What a theorem is about: its classes, hypotheses and path. It holds none of a user's code."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import attrs
from attrs import field, frozen

from quasiopt.framework.theory.classes.base import FunctionClass, Point
from quasiopt.framework.theory.classes.stock import STOCK_CLASSES
from quasiopt.framework.theory.programs.naming import letter_of
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, rational
from quasiopt.framework.theory.symbols.ratio import Ratio, Variables
from quasiopt.framework.theory.symbols.signs import Fact
from quasiopt.framework.theory.symbols.text import condition_texts
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.errors import InputError

_A, _B = Point.named("a"), Point.named("b")

# What a theorem may add to its classes. A saved proof holds the keys, and so has no free text.
REMARKS = {
    "start in the set": "Let the start lie in the set.",
    "start in the domains": "Let the start lie in each function's domain.",
    "any state": "The earlier gradients are arbitrary, so this is any state that can occur.",
    "every step": (
        "Let x be iterate k, from any state. A plus marks what belongs to the next state, and a "
        "minus what belongs to the last."
    ),
    "earlier step": "By induction, the claim holds for the step that led to this state.",
    "base case": "This is one of the first steps, which the general step does not cover.",
    "same step": "It applies for as long as the method keeps to the step below.",
    "expectation": "The weighted sum over the outcomes of the draws is an expectation.",
    "any reachable state": "Let x0 belong to any state that the method can have at this step.",
    "any later state": "Let x0 belong to any state that the method can have after its first steps.",
    "rounded": "Irrational coefficients of the steps are rounded to 13 decimal places.",
}


def relations_of(kind: FunctionClass, *, at_solution: bool = False) -> list[Relation]:
    """The class's inequalities, in the symbols of two points "a" and "b"."""
    given = kind.solution_inequalities(_A, _B) if at_solution else kind.inequalities(_A, _B)
    listed = list(given) if hasattr(given, "__iter__") else [given]
    relations = []
    for relation in listed:
        if not isinstance(relation, Relation):
            raise InputError(
                f"{type(kind).__name__} must yield inequalities such as `a.f >= b.f + b.g @ "
                f"(a.x - b.x)`, got {type(relation).__name__}"
            )
        if kind.is_operator and relation.slack.numbers:
            raise InputError(f"{type(kind).__name__} is a class of operators, which have no f")
        relations.append(relation)
    return relations


@frozen(eq=False, kw_only=True)
class StatedClass:
    """A stock class by its parameters; or any other by its inequalities, which are hypotheses."""

    letter: str
    name: str
    description: str
    is_operator: bool
    parameters: Mapping[str, Fraction | None] | None = None
    inequalities: Sequence[Relation] = ()
    solution_inequalities: Sequence[Relation] = ()
    is_affine: bool = False
    weight: Fraction = Fraction(1)
    is_composed: bool = False

    @property
    def is_summand(self) -> bool:
        return self.parameters is None or STOCK_CLASSES[self.name]._is_summand

    @property
    def as_summand(self) -> str:
        term = f"{self.letter}∘M" if self.is_composed else self.letter
        return term if self.weight == 1 else f"{self.weight}·{term}"

    @staticmethod
    def of_stock(name: str, parameters: Mapping[str, Any], letter: str) -> "StatedClass":
        return StatedClass.of(STOCK_CLASSES[name]._of_parameters(parameters), letter)

    def with_coefficients(self, change: Callable[[Any], Any]) -> "StatedClass":
        if self.parameters is not None:
            changed = {key: c and change(c) for key, c in self.parameters.items()}
            stock = StatedClass.of_stock(self.name, changed, self.letter)
            return attrs.evolve(stock, weight=self.weight, is_composed=self.is_composed)
        return attrs.evolve(
            self,
            inequalities=[one.with_coefficients(change) for one in self.inequalities],
            solution_inequalities=[
                one.with_coefficients(change) for one in self.solution_inequalities
            ],
        )

    @staticmethod
    def of(kind: FunctionClass, letter: str, uses_solution: bool = True) -> "StatedClass":
        own = type(kind)
        common = StatedClass(
            letter=letter,
            name=own.__name__,
            description=kind.describe(),
            is_operator=kind.is_operator,
        )
        if STOCK_CLASSES.get(own.__name__) is own:
            given = kind._parameters()
            exact = {name: None if c is None else rational(c) for name, c in given.items()}
            return attrs.evolve(common, parameters=exact)
        # A subclass may have replaced the inequalities of which its parent's words speak.
        has_own_words = "describe" in vars(own)
        return attrs.evolve(
            common,
            description=(own if has_own_words else FunctionClass).describe(kind),
            inequalities=relations_of(kind),
            solution_inequalities=relations_of(kind, at_solution=True) * uses_solution,
            is_affine=kind.is_affine,
        )


@frozen(eq=False, kw_only=True)
class Ranges:
    """The values of the variables for which a theorem holds, and the signs that its proof needs.

    Attributes:
        variables: In the order in which an equation replaces them.
        conditions: What is assumed of them.
        equations: Polynomials that are assumed to be zero.
        signs: What follows from those. Each comes after the facts that it uses.
    """

    variables: Variables
    conditions: Sequence[Fact]
    equations: Sequence[Ratio]
    signs: Sequence[Fact]

    def texts(self) -> list[str]:
        signed = [(one.polynomial, ">" if one.is_strict else "≥") for one in self.conditions]
        return condition_texts([*signed, *((one, "=") for one in self.equations)])


@frozen(eq=False, kw_only=True)
class Statement:
    """The part of a theorem that its argument may not add to.

    Attributes:
        classes: One for each term.
        has_solution: Whether x* exists. It is then the origin, and each term is 0 there.
        remarks: Keys of `REMARKS`.
        path: Each comparison that was made, and whether it was positive.
        hypotheses: Such as the initial condition. Only those that the argument uses are kept.
        is_symbolic: False if it was only tested that the code takes these steps.
        ranges: Those of its parameters and of k, if it has any.
    """

    classes: Sequence[StatedClass] = ()
    has_solution: bool = False
    remarks: Sequence[str] = ()
    path: Sequence[tuple[Expression, bool]] = ()
    hypotheses: Sequence[Relation] = field(default=(), repr=False)
    is_symbolic: bool = True
    ranges: Ranges | None = None

    def with_remark(self, key: str) -> "Statement":
        return attrs.evolve(self, remarks=(*self.remarks, key))

    def sentences(self) -> Iterator[str]:
        """Those that open the theorem."""
        yield from (f"Let {kind.letter} be {kind.description}." for kind in self.classes)
        summands = [kind for kind in self.classes if kind.is_summand]
        sets = [kind for kind in summands if kind.letter.startswith("N")]
        if summands and not self.has_solution:
            yield "Primes mark a second run, whose start is taken as the origin."
        elif summands and all(kind.is_operator for kind in summands):
            total = " + ".join(
                kind.as_summand.replace(f"{kind.letter}∘M", f"M*∘{kind.letter}∘M")
                for kind in summands
            )
            yield f"Let x* be a zero of {total}, taken as the origin."
        elif summands:
            goal = " + ".join(kind.as_summand for kind in summands if kind not in sets)
            where = " in the set" if sets else ""
            yield f"Let x* minimise {goal}{where}. Take it as the origin, with the value 0."
        if any(kind.is_composed for kind in summands):
            yield "Then M(x*) is the origin too, and is also written x*."
        yield from (f"A normal {kind.letter}(y) is named only if y is in the set." for kind in sets)
        yield from (REMARKS[key] for key in self.remarks)


def statement_of(setting: Setting, path: Sequence[tuple[Expression, bool]] = ()) -> Statement:
    kinds, remarks = setting.classes, []
    if setting.starts_inside:
        remarks.append("start in the set")
    elif any(map(_may_have_a_domain, kinds)):
        remarks.append("start in the domains")
    has_solution = setting.runs == 1
    classes = []
    for term, kind in enumerate(kinds):
        uses_solution = has_solution and (setting.has_one_function or kind._holds_in_sums)
        stated = StatedClass.of(kind, letter_of(kinds, term), uses_solution)
        is_composed = term == setting.composed
        classes.append(attrs.evolve(stated, weight=setting.weight(term), is_composed=is_composed))
    return Statement(
        classes=classes,
        has_solution=has_solution,
        remarks=remarks,
        path=path,
        is_symbolic=setting.is_symbolic,
    )


def _may_have_a_domain(kind: FunctionClass) -> bool:
    return isinstance(kind, STOCK_CLASSES["Convex"]) and kind.lipschitz is None  # type: ignore[attr-defined]
