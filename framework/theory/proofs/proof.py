"""A proof of a bound, and its check in exact rational arithmetic."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.theory.proofs.text import LATEX, PLAIN, argument
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, total
from quasiopt.framework.utils.text import for_any_output


@frozen(eq=False, kw_only=True, repr=False)
class Proof:
    """The theorem measure ≤ bound·reference, as an identity that anyone can expand:

        bound·reference − measure = Σ weight·(larger − smaller side) + Σ factor·‖vector‖²

    The theorem is about the method whose steps are `definitions`. Those are the coefficients that
    the traced code used, as fractions or to 13 decimal places. It takes as given that the class's
    members meet its inequalities. `str` gives the argument, and `latex` the same for a paper.

    Attributes:
        bound: The bound, as a `Fraction`.
        measure: What is bounded.
        reference: What the bound multiplies: 1, or a potential at the step before.
        inequalities: What the proof uses.
        weights: One for each inequality. That of an equation may be negative.
        reasons: Why each inequality holds.
        squares: Pairs of a factor and a vector.
        definitions: Each vector that is not free, in terms of the free ones.
        zeros: The numbers that are taken to be zero, such as f(x*).
        setting: In words, what the symbols stand for.
        lemmas: Further proofs on which the theorem's use rests. `check` checks them too.
    """

    bound: Fraction
    measure: Expression
    reference: Expression
    inequalities: Sequence[Relation]
    weights: Sequence[Fraction]
    reasons: Sequence[str]
    squares: Sequence[tuple[Fraction, Vector]]
    definitions: Mapping[str, Vector]
    zeros: frozenset[str]
    setting: Sequence[str]
    lemmas: Sequence["Proof"] = ()

    def check(self) -> bool:
        """Whether the identity holds, with no negative weight or factor. No solver is used."""
        if len(self.weights) != len(self.inequalities):
            return False
        weighted = list(zip(self.weights, self.inequalities, strict=True))
        if any(weight < 0 and not relation.is_equation for weight, relation in weighted):
            return False
        if any(factor < 0 for factor, _ in self.squares):
            return False
        claim = Fraction(self.bound) * self.reference - self.measure
        known = total(Fraction(weight) * relation.slack for weight, relation in weighted)
        squares = total(factor * vector**2 for factor, vector in self.squares)
        rest = (claim - known - squares).substitute(self.definitions).expand()
        spare = rest.pop((), 0)  # a larger bound than was needed leaves a constant
        is_zero = all(len(monomial) == 1 and monomial[0] in self.zeros for monomial in rest)
        return is_zero and spare >= 0 and all(lemma.check() for lemma in self.lemmas)

    def latex(self) -> str:
        """The argument, for a document that uses `amsmath`."""
        return argument(self, LATEX)

    @override
    @for_any_output
    def __str__(self) -> str:
        return argument(self, PLAIN)

    @override
    def __repr__(self) -> str:
        return f"<Proof of the bound {self.bound}, from {len(self.weights)} inequalities>"
