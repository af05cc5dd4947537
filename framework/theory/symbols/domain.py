"""The values that a theorem's variables may take, and what follows for the signs of formulas."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cache, partial
from typing import Any

from quasiopt.framework.theory.symbols.ratio import Ratio, Variable, Variables, merged
from quasiopt.framework.theory.symbols.sampling import Points, sample
from quasiopt.framework.theory.symbols.signs import Fact, Signs, square_of
from quasiopt.framework.utils.errors import InputError


class Domain:
    """Polynomial conditions and equations. A variable brings its range and its definition along.

    Attributes:
        variables: Those that have been met.
        conditions: For each polynomial that is not negative, whether it is also not zero.
        equations: Polynomials that are zero.
        assumed_roots: The square roots that the user's own conditions speak of.
    """

    def __init__(self) -> None:
        self.variables: Variables = ()
        self.conditions: dict[Ratio, bool] = {}
        self.equations: list[Ratio] = []
        self.assumed_roots: frozenset[Variable] = frozenset()
        self._derived: tuple[Signs, Callable[[], Points], list[Fact]] | None = None

    def copy(self) -> "Domain":
        twin = Domain()
        twin.assumed_roots = self.assumed_roots
        twin.variables, twin._derived = self.variables, self._derived
        twin.conditions, twin.equations = dict(self.conditions), list(self.equations)
        return twin

    # What is assumed

    def include(self, ratio: Ratio) -> None:
        for variable in ratio.used:
            if variable in self.variables:
                continue
            if variable.radicand is not None and not self.require(variable.radicand):
                raise InputError(f"the square root of {variable.radicand} may not be real")
            self.variables, self._derived = merged(self.variables, (variable,)), None
            own = Ratio.of(variable)
            if variable.low is not None:
                self.assume(own - variable.low)
            if variable.high is not None:
                self.assume(variable.high - own)
            if variable.radicand is not None:
                self.assume_zero(own**2 - variable.radicand)

    def assume(self, ratio: Ratio, strict: bool = False) -> None:
        """ratio ≥ 0, or > 0."""
        self.include(ratio)
        if not (sign := self.require_nonzero(ratio.denominator)):
            raise InputError(f"the denominator of {ratio} may change its sign")
        if (value := ratio.constant) is not None:
            if value < 0 or (strict and value == 0):
                raise InputError("no values of the parameters meet all the conditions")
            return
        polynomial = _normalised(ratio.numerator * sign)
        self.conditions[polynomial] = strict or self.conditions.get(polynomial, False)
        self._derived = None

    def assume_zero(self, ratio: Ratio) -> None:
        self.include(ratio)
        self.require_nonzero(ratio.denominator)
        if ratio.constant:
            raise InputError("no values of the parameters meet all the conditions")
        if ratio:
            self.equations.append(_normalised(ratio.numerator))
            self._derived = None

    def require(self, ratio: Ratio, strict: bool = False) -> bool:
        """Whether ratio ≥ 0. If `strict`, the points at which it is 0 are then left out."""
        if not (self.require_nonzero(ratio.denominator) and self.shows(ratio)):
            return False
        return not strict or self.require_nonzero(ratio.numerator) != 0

    def require_nonzero(self, polynomial: Ratio) -> int:
        """Leave out its zeros, and give its sign; or 0 if that may change, or it is always 0."""
        self.include(polynomial)
        if not self.reduced(polynomial):
            return 0
        constant, factors = polynomial.factors()
        for factor, exponent in factors:
            if (fact := self.signs.either_sign(factor, strict=True)) is None:
                if (fact := self.signs.either_sign(factor)) is None:
                    return 0
                self.assume(fact.polynomial, strict=True)
            constant *= 1 if fact.polynomial == factor else (-1) ** exponent
        return 1 if constant > 0 else -1

    def ends(self) -> list[Ratio]:
        """For each end of a user's range that is included, the polynomial that vanishes there."""
        limits = [(v, v.low, 1) for v in self.variables] + [(v, v.high, -1) for v in self.variables]
        own = [
            sign * (Ratio.of(v) - end) for v, end, sign in limits if not v.age and end is not None
        ]
        return [polynomial for polynomial in own if self.conditions.get(polynomial) is False]

    def without(self, ends: Iterable[Ratio]) -> "Domain":
        twin = self.copy()
        for end in ends:
            twin.assume(end, strict=True)
        return twin

    def with_condition(self, polynomial: Ratio) -> "Domain":
        twin = self.copy()
        twin.assume(polynomial)
        return twin

    def where_defined(self, numbers: Iterable[Any]) -> "Domain | None":
        """Without the ends of ranges at which a denominator is 0; None if one may be elsewhere."""
        domain, denominators = self, {Ratio.of(one).denominator for one in numbers}
        for factor in {p: None for one in denominators for p, _ in one.factors()[1]}:
            domain.include(factor)
            if domain.signs.either_sign(factor, strict=True) is None:
                ends = [end for end in domain.ends() if set(end.used) <= set(factor.used)]
                if domain.signs.either_sign(factor) is None or not ends:
                    return None
                smaller = (domain.without(some) for some in (*([end] for end in ends), ends))
                found = next((one for one in smaller if one.signs.either_sign(factor, True)), None)
                if found is None:
                    return None
                domain = found
        return domain

    def starting_at(self, variable: Variable, least: int) -> "Domain":
        """With this in the place of what is known of the variable by itself."""
        twin = self.copy()
        twin.conditions = {p: s for p, s in self.conditions.items() if p.used != (variable,)}
        twin.assume(Ratio.of(variable) - least)
        return twin

    def restricted(self, variables: Iterable[Variable]) -> "Domain":
        """What is known of these variables and of the parameters that constrain them."""
        kept = {*variables, *self.assumed_roots.intersection(self.variables)}
        while True:
            linked = [p.used for p in (*self.conditions, *self.equations) if kept & set(p.used)]
            more = {
                v
                for used in linked
                if all(v.age == 0 or v.is_integer or v in kept for v in used)
                for v in used
            }
            if more <= kept:
                break
            kept |= more
        twin = Domain()
        twin.assumed_roots = self.assumed_roots
        twin.variables = merged(tuple(kept), ())
        twin.conditions = {p: s for p, s in self.conditions.items() if kept >= set(p.used)}
        twin.equations = [p for p in self.equations if kept >= set(p.used)]
        return twin

    def forget_all_but_parameters(self) -> None:
        """A square root that is met again brings its definition along."""
        own = self.restricted(one for one in self.variables if one.age == 0)
        self.variables, self.conditions, self.equations = (
            own.variables,
            own.conditions,
            own.equations,
        )
        self._derived = None

    def substituted(self, values: Mapping[Variable, Any]) -> "Domain":
        """In other variables. The denominators of `values` must be positive."""
        twin = Domain()
        twin.assumed_roots = self.assumed_roots
        roots = (values.get(one, one) for one in self.assumed_roots)
        twin.assumed_roots = frozenset(v for root in roots for v in Ratio.of(root).used)
        new = [v for value in values.values() for v in Ratio.of(value).used]
        twin.variables = merged(tuple(v for v in self.variables if v not in values), tuple(new))
        for polynomial, strict in self.conditions.items():
            own = polynomial.substitute(values)
            sign = 1 if self.shows(own.denominator) else -1
            if own.constant is None:
                key = _normalised(own.numerator * sign)
                twin.conditions[key] = strict or twin.conditions.get(key, False)
        equations = (one.substitute(values).numerator for one in self.equations)
        twin.equations = [_normalised(one) for one in equations if one]
        return twin

    # What follows

    def _derive(self) -> tuple[Signs, Callable[[], Points], list[Fact]]:
        if self._derived is None:
            facts = [Fact(polynomial, strict) for polynomial, strict in self.conditions.items()]
            points = cache(partial(sample, self.variables, facts, list(self.equations)))
            self._derived = Signs(self.variables, facts, self.equations, points), points, facts
        return self._derived

    @property
    def signs(self) -> Signs:
        return self._derive()[0]

    @property
    def points(self) -> Points:
        """Some of its points. The first lie in its interior."""
        return self._derive()[1]()

    @property
    def facts(self) -> list[Fact]:
        """The conditions, as the premises of every certificate."""
        return self._derive()[2]

    def reduced(self, ratio: Ratio) -> Ratio:
        self.include(ratio)
        return self.signs.reduced(ratio) if self.equations else ratio

    def shows(self, number: Ratio | Fraction, strict: bool = False) -> bool:
        """Whether a certificate shows that it is defined and ≥ 0, or > 0, on the whole domain."""
        return self.evidence(number, strict) is not None

    def evidence(self, number: Ratio | Fraction, strict: bool = False) -> list[Fact] | None:
        """A fact about each factor, which together show that."""
        ratio = Ratio.of(number)
        if (value := ratio.constant) is not None:
            return [] if value > 0 or (value == 0 and not strict) else None
        self.include(ratio)
        if not strict and not self.reduced(ratio.numerator):
            return self.evidence_of_denominator(ratio)
        constant, factors = ratio.factors()
        facts = []
        for factor, exponent in factors:
            if strict or exponent < 0:
                fact = self.signs.either_sign(factor, strict=True)
            else:
                fact = self.signs.either_sign(factor) if exponent % 2 else square_of(factor)
            if fact is None:
                return self._evidence_as_a_whole(ratio, strict)
            constant *= -1 if exponent % 2 and fact.polynomial != factor else 1
            facts.append(fact)
        return facts if constant > 0 else None

    def _evidence_as_a_whole(self, ratio: Ratio, strict: bool) -> list[Fact] | None:
        """For a product such as (1 − v)·(1 + v), where only the product has a condition."""
        below = self.evidence_of_denominator(ratio)
        if below is None or len(ratio.numerator.factors()[1]) < 2:
            return None
        sign = 1 if self.shows(ratio.denominator) else -1
        fact = self.signs.prove(ratio.numerator * sign, strict)
        return None if fact is None else [fact, *below]

    def evidence_of_denominator(self, number: Any) -> list[Fact] | None:
        """Facts which show that it never vanishes."""
        self.include(denominator := Ratio.of(number).denominator)
        facts = [self.signs.either_sign(p, strict=True) for p, _ in denominator.factors()[1]]
        return [fact for fact in facts if fact] if all(facts) else None


def _normalised(polynomial: Ratio) -> Ratio:
    """The positive multiple whose leading coefficient is ±1."""
    return polynomial / abs(next(iter(polynomial.terms().values())))
