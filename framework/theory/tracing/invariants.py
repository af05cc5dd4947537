"""What stays true of one slot of a method's memory from step to step.

Each invariant is proposed from a few steps, and counts only once an induction has confirmed it.
Where it fails, `given` returns a weaker one.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.arithmetic import (
    EntrywiseProduct,
    NumberValue,
    VectorValue,
)
from quasiopt.framework.theory.symbols.combinations import SOLUTION, Combination, Form
from quasiopt.framework.theory.symbols.parameter import Scalar, current_domain
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable
from quasiopt.framework.theory.symbols.refusals import Flaw, NotForAll
from quasiopt.framework.theory.tracing.memory import Slot

SAMPLES = 5  # steps from which a polynomial of degree up to 3 is proposed
_REMEMBERED = "it uses a result of an earlier step that is no sum of multiples of vectors"


@frozen(eq=False)
class Unknowns:
    """Makes a new unknown of each kind, for the slot that it is given."""

    vector: Callable[[], Combination]
    value: Callable[[Slot], Form]
    variable: Callable[[Slot], Variable]


class Invariant(ABC):
    @abstractmethod
    def given(self, slot: Slot, k: Ratio) -> "Invariant":
        """Itself if the slot meets it at step k, and otherwise a weaker one."""

    @abstractmethod
    def any_value(self, slot: Slot, k: Ratio, unknowns: Unknowns) -> Any:
        """The most general value that meets it at step k."""


@frozen(eq=False)
class Unchanged(Invariant):
    value: Any
    otherwise: Invariant

    @override
    def given(self, slot: Slot, k: Ratio) -> Invariant:
        return self if is_same(slot.value, self.value) else self.otherwise.given(slot, k)

    @override
    def any_value(self, slot: Slot, k: Ratio, unknowns: Unknowns) -> Any:
        return slot.value


@frozen(eq=False)
class Polynomial:
    """The polynomial with these forward differences at step `first`."""

    first: int
    differences: Sequence[Ratio]

    @staticmethod
    def through(first: int, values: Sequence[Ratio]) -> "Polynomial | None":
        differences = []
        while len(values) > 1:
            differences.append(values[0])
            values = [after - before for before, after in itertools.pairwise(values)]
            if not any(values):
                is_plain = all(v.age == 0 or v.radicand for d in differences for v in d.used)
                return Polynomial(first, differences) if is_plain else None
        return None

    def at(self, k: Ratio) -> Ratio:
        total, binomial = Ratio.of(0), Ratio.of(1)
        for i, difference in enumerate(self.differences):
            total, binomial = (
                total + difference * binomial,
                binomial * (k - self.first - i) / (i + 1),
            )
        return total


@frozen(eq=False)
class Counting(Invariant):
    """A number that is a polynomial in k."""

    polynomial: Polynomial
    otherwise: Invariant

    @override
    def given(self, slot: Slot, k: Ratio) -> Invariant:
        is_met = not current_domain().reduced(formula_of(slot.value) - self.polynomial.at(k))
        return self if is_met else self.otherwise.given(slot, k)

    @override
    def any_value(self, slot: Slot, k: Ratio, unknowns: Unknowns) -> Any:
        return Scalar(self.polynomial.at(k))


@frozen(eq=False)
class Bounded(Invariant):
    """A number t with sign·(t − limit) ≥ 0 for each limit, or > 0 if it is strict."""

    limits: Sequence[tuple[int, Ratio, bool]]

    @override
    def given(self, slot: Slot, k: Ratio) -> Invariant:
        domain, value = current_domain(), formula_of(slot.value)
        kept = [one for one in self.limits if domain.shows(one[0] * (value - one[1]), one[2])]
        return self if len(kept) == len(self.limits) else Bounded(kept)

    @override
    def any_value(self, slot: Slot, k: Ratio, unknowns: Unknowns) -> Any:
        value = Ratio.of(unknowns.variable(slot))
        for slack, strict in self.slacks(value):
            current_domain().assume(slack, strict)
        return Scalar(value)

    def slacks(self, value: Ratio) -> list[tuple[Ratio, bool]]:
        """Without those of constant limits that a tighter one implies."""

        def is_implied(sign: int, limit: Ratio) -> bool:
            gaps = [(sign * (other - limit)).constant for s, other, _ in self.limits if s == sign]
            return any(gap is not None and gap > 0 for gap in gaps)

        return [(s * (value - t), strict) for s, t, strict in self.limits if not is_implied(s, t)]


@frozen(eq=False)
class AnyVector(Invariant):
    """Its coefficient of x* is a polynomial in k: 1 for a point, 0 for a direction, k for a sum."""

    weight: Polynomial

    @override
    def given(self, slot: Slot, k: Ratio) -> Invariant:
        weight = _weight_of(slot.value)
        return self if weight is not None and is_near(weight, self.weight.at(k)) else Anything()

    @override
    def any_value(self, slot: Slot, k: Ratio, unknowns: Unknowns) -> Any:
        weight: Any = self.weight.at(k)
        return VectorValue(unknowns.vector() + Combination({SOLUTION: weight} if weight else {}))


class AnyValue(Invariant):
    """A number that depends on the problem, such as a running sum of values."""

    @override
    def given(self, slot: Slot, k: Ratio) -> Invariant:
        is_met = isinstance(slot.value, NumberValue) and not slot.value.powers
        return self if is_met else Anything()

    @override
    def any_value(self, slot: Slot, k: Ratio, unknowns: Unknowns) -> Any:
        return NumberValue(unknowns.value(slot))


class Anything(Invariant):
    """A symbol of which nothing is known. It does no harm unless it is used."""

    @override
    def given(self, slot: Slot, k: Ratio) -> Invariant:
        return self

    @override
    def any_value(self, slot: Slot, k: Ratio, unknowns: Unknowns) -> Any:
        return Flaw(_REMEMBERED, slot.place)


def proposed(slots: Sequence[Slot], first: int, earliest: Slot) -> Invariant:
    """The strongest that the slot may meet, from its values at `SAMPLES` steps from `first` on."""
    values = [slot.value for slot in slots]
    weaker: Invariant
    if is_number(values[0]):
        formulas = list(map(formula_of, values))
        limits = [Ratio.of(1), *[formula_of(earliest.value)][: is_number(earliest.value)]]
        limits = [t for t in dict.fromkeys(limits) if all(v.age == 0 for v in t.used) and t]
        signed = [(sign, limit, False) for limit in limits for sign in (1, -1)]
        weaker = Bounded([*signed, (1, Ratio.of(0), True), (1, Ratio.of(0), False)])
        if polynomial := Polynomial.through(first, formulas):
            weaker = Counting(polynomial, weaker)
    elif isinstance(values[0], NumberValue):
        weaker = AnyValue()
    else:
        weights = [weight for weight in map(_weight_of, values) if weight is not None]
        whole = [Ratio.of(round(w.constant)) if _is_nearly_whole(w) else w for w in weights]  # type: ignore[arg-type]
        polynomial = Polynomial.through(first, whole) if len(weights) == len(values) else None
        weaker = Anything() if polynomial is None else AnyVector(polynomial)
    is_constant = all(is_same(value, values[0]) for value in values)
    return Unchanged(values[0], weaker) if is_constant else weaker


def is_number(value: Any) -> bool:
    return not isinstance(value, VectorValue | NumberValue | EntrywiseProduct | Flaw)


def formula_of(number: Any) -> Ratio:
    return number._formula if isinstance(number, Scalar) else Ratio.of(rational(number))


def is_same(first: Any, second: Any) -> bool:
    if is_number(first) and is_number(second):
        if isinstance(first, Scalar) or isinstance(second, Scalar):
            return formula_of(first) == formula_of(second)
        return bool(first == second)  # to the last bit, since a slow drift adds up
    if isinstance(first, VectorValue) and isinstance(second, VectorValue):
        return not (first.powers or second.powers) and first.combination.is_same(second.combination)
    if isinstance(first, NumberValue) and isinstance(second, NumberValue):
        return not (first.powers or second.powers) and first.form.is_same(second.form)
    return False


def is_near(weight: Ratio, expected: Ratio) -> bool:
    """Floats such as θ and 1 − θ may miss their sum by a rounding error."""
    miss = (weight - expected).constant
    if miss is None:
        miss = current_domain().reduced(weight - expected).constant
    return miss is not None and abs(miss) <= Fraction(1, 10**12)


def _is_nearly_whole(weight: Ratio) -> bool:
    return weight.constant is not None and is_near(weight, Ratio.of(round(weight.constant)))


def _weight_of(value: Any) -> Ratio | None:
    if not isinstance(value, VectorValue) or value.powers:
        return None
    return current_domain().reduced(Ratio.of(value.combination.terms.get(SOLUTION, Fraction(0))))  # type: ignore[arg-type]


def changes(slot_name: str, place: Any) -> NotForAll:
    what = "a loop" if not slot_name.isidentifier() else f"`{slot_name}`"
    return NotForAll(
        f"{what} changes from step to step in a way that an induction cannot follow. It follows "
        "vectors and numbers in the method's own variables and attributes, and loops over "
        "`itertools.count()`; but no list that grows, finite loop, random generator or global",
        place,
        may_pass=True,
    )
