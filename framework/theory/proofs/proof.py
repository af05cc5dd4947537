"""A proof of a bound: checked, printed, saved and loaded."""

import json
from collections.abc import Mapping, Sequence
from fractions import Fraction

from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.programs.program import ASSUMED
from quasiopt.framework.theory.programs.statement import Statement
from quasiopt.framework.theory.proofs import checker
from quasiopt.framework.theory.proofs.saving import document_of, proof_of
from quasiopt.framework.theory.proofs.text import LATEX, PLAIN, argument
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector, rational
from quasiopt.framework.theory.symbols.text import number_text
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output


@frozen(eq=False, kw_only=True, repr=False)
class Proof:
    """The theorem measure ≤ bound·reference, as an identity that anyone can expand:

        bound·reference − measure = Σ weight·(larger − smaller side) + Σ factor·‖vector‖²

    The theorem is about the method whose steps are `definitions`. If the method branches, there is
    such an identity for each path, and the attributes are those of the worst. `str` gives the
    whole argument, and `latex` the same for a paper.

    Attributes:
        bound: The bound, as a `Fraction`. With parameters, each number may be a formula in them.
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
    _statement: Statement | None = field(default=None)
    _other_cases: Sequence["Proof"] = field(default=())
    _is_empty: bool = field(default=False)  # it shows that no run takes its path

    @property
    def is_symbolic(self) -> bool:
        """False if it was only tested that the code takes the steps of the theorem."""
        return self._stated().is_symbolic

    def check(self) -> bool:
        """Whether the stand-alone checker passes it. That derives each inequality for itself."""
        if not len(self.weights) == len(self.inequalities) == len(self.reasons):
            return False
        try:
            checker.check(document_of(self))
        except (checker.Invalid, checker.NotAProof):
            return False
        return True

    def to_json(self) -> str:
        """The proof as text, for `theory.load_proof` and `quasiopt check-proof`."""
        return json.dumps(document_of(self), indent=1)

    def latex(self) -> str:
        """The argument, for a document that uses `amsmath`."""
        return argument(self, LATEX)

    def _stated(self) -> Statement:
        """A proof that was put together by hand has no classes: only what it assumes counts."""
        if self._statement is not None:
            return self._statement
        used = zip(self.inequalities, self.reasons, strict=False)
        return Statement(hypotheses=[relation for relation, why in used if why == ASSUMED])

    @override
    @for_any_output
    def __str__(self) -> str:
        return argument(self, PLAIN)

    @override
    def __repr__(self) -> str:
        bound, count = number_text(rational(self.bound), exact=True), inequalities_in(self)
        if self.is_symbolic:
            return f"<Proof of the bound {bound}, from {count} inequalities>"
        return f"<The bound {bound} for steps that were only tested, from {count} inequalities>"


def inequalities_in(proof: Proof) -> int:
    return sum(len(case.weights) for case in (proof, *proof._other_cases))


def by_cases(cases: Sequence[Proof]) -> Proof | None:
    """One proof from those of all the paths, the worst first; None unless the checker passes it."""
    if len(cases) == 1 and not cases[0]._stated().path:
        return cases[0]
    statement = cases[0]._stated()
    remarks = dict.fromkeys(key for case in cases for key in case._stated().remarks)
    statement = evolve(statement, remarks=tuple(remarks))
    proof = evolve(
        cases[0], statement=statement, setting=list(statement.sentences()), other_cases=cases[1:]
    )
    return proof if proof.check() else None


def load_proof(text: str | bytes) -> Proof:
    """Read a proof that `Proof.to_json` wrote, and check it. No text in it is evaluated.

    Args:
        text: The JSON.

    Returns:
        The proof, which has passed the checker.

    Raises:
        InputError: The text is damaged or too large, or the proof is not valid.

    Examples:
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1))
        >>> saved = theory.worst_case(descent, steps=1, functions="smooth").proof.to_json()
        >>> theory.load_proof(saved).bound
        Fraction(1, 6)
    """
    if not isinstance(text, str | bytes):
        raise InputError(f"load_proof takes the JSON as text, got {type(text).__name__}")
    try:
        checker.check(document := checker.parse(text))
    except checker.Invalid as error:
        raise InvalidProof(f"the proof is not valid: {error}") from None
    except checker.NotAProof as error:
        raise InputError(f"this is not a proof: {error}") from None
    try:
        return proof_of(document, Proof)
    except (KeyError, TypeError, OverflowError):  # in an entry that the checker has no need of
        raise InputError("this is not a proof: an entry is missing or has the wrong form") from None


class InvalidProof(InputError):
    """A file has the form of a proof, but its claim does not follow from it."""
