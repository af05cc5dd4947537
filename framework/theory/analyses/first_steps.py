"""Whether one of a run's first steps is an instance of the general step, and needs no other proof.

It is if the proof's variables and free vectors can be given values from that step, such that each
point that the proof names is one of that step's, each hypothesis holds, and the claims are equal.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from quasiopt.framework.theory.programs.naming import SOLUTION
from quasiopt.framework.theory.programs.one_step import StepProgram, exact_vector
from quasiopt.framework.theory.programs.program import Fact, Sample
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.algebra import Expression, Vector
from quasiopt.framework.theory.symbols.combinations import (
    ZERO,
    Combination,
    add_terms,
    exact_coordinates,
)
from quasiopt.framework.theory.symbols.parameter import square_root
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable
from quasiopt.framework.theory.tracing.induction import K, Numbers

Pairs = list[tuple[Combination, Combination]]  # a vector of the proof, and its value in the step


def is_instance(
    proof: Proof, general: StepProgram, step: StepProgram, k: int, numbers: Sequence[Numbers]
) -> bool:
    """`step` is step k of the run from the start, and `numbers` are those of that run's states."""
    values = _values(proof, general, step, k, numbers)
    if values is None:
        return False
    try:
        return _Matching(proof, general, step, values).exists()
    except ZeroDivisionError:  # a formula is not defined at this step, for some values at least
        return False


def _values(
    proof: Proof, general: StepProgram, step: StepProgram, k: int, numbers: Sequence[Numbers]
) -> dict[Variable, Ratio] | None:
    """Those of k and of the memory's numbers at this step, if they meet the proof's conditions."""
    values, ranges, domain = {K: Ratio.of(k)}, proof._stated().ranges, step.domain
    assert ranges is not None
    for variable in sorted(ranges.variables, key=lambda one: one.age):
        role = general.roles.get(variable)
        if isinstance(role, Ratio):
            root = role.substitute(values)
            named = [v for v, own in step.roles.items() if isinstance(own, Ratio) and own == root]
            values[variable] = Ratio.of(named[0]) if named else square_root(root)
        elif role is not None:
            path, offset = role
            if k + offset < 0 or path not in numbers[k + offset]:
                return None
            values[variable] = numbers[k + offset][path].substitute(step.renamed)
        elif variable.age and variable != K:
            return None
    own = [one for one in ranges.conditions if any(v.age for v in one.polynomial.used)]
    is_inside = all(domain.shows(one.polynomial.substitute(values), one.is_strict) for one in own)
    equations = [one for one in ranges.equations if any(v.age for v in one.used)]
    is_inside &= not any(domain.reduced(one.substitute(values)) for one in equations)
    return values if is_inside else None


class _Matching:
    """Builds a linear map from the proof's vectors to the step's, as a list of `Pairs`."""

    def __init__(
        self,
        proof: Proof,
        general: StepProgram,
        step: StepProgram,
        values: Mapping[Variable, Ratio],
    ) -> None:
        self._proof, self._general, self._step, self._values = proof, general, step, values
        self._place = {name: i for i, name in enumerate(general.vectors)}
        sources = [one.source for one in proof.inequalities if isinstance(one, Fact) and one.source]
        self._samples = list({(s.letter, one): None for s in sources for one in (s.a, s.b)})
        known = [one.source for one in step.conditions if one.source]
        self._candidates = list({(s.letter, one): None for s in known for one in (s.a, s.b)})

    def _number(self, c: Any) -> Ratio:
        return self._step.domain.reduced(Ratio.of(c).substitute(self._values))

    def _free(self, vector: Vector) -> Combination:
        """In the proof's free vectors, with the values put in."""
        own = vector.substitute({**self._proof.definitions, SOLUTION: Vector()})
        terms = ((self._place[name], self._number(c)) for name, c in own.terms.items())
        return Combination(add_terms(terms))  # type: ignore[arg-type]

    def _image(self, vector: Vector, pairs: Pairs) -> Combination | None:
        """The step's vector for one of the proof's; None if the pairs do not yet determine it."""
        (row,) = exact_coordinates([self._free(vector)], [own for own, _ in pairs])
        if row is None:
            return None
        image = self._reduced(sum((pairs[i][1] * c for i, c in row.items()), ZERO))
        if None in map(self._step.domain.evidence_of_denominator, image.terms.values()):
            raise ZeroDivisionError  # it would be an instance for most values only
        return image

    def _reduced(self, vector: Combination) -> Combination:
        return exact_vector(vector, self._step.domain.reduced)

    def _in_step(self, name: str | None) -> Combination:
        return self._step.vectors[name] if name else ZERO

    def _extended(self, pairs: Pairs, name: str | None, value: Combination) -> Pairs | None:
        """With this value for that name; None if the pairs give it another."""
        vector = Vector.named(name) if name else Vector()
        if (image := self._image(vector, pairs)) is None:
            return [*pairs, (self._free(vector), value)]
        return None if self._reduced(image - value) else pairs

    def exists(self) -> bool:
        pairs: Pairs = []
        for key, name in [*self._general.held.items(), ("start", self._general.start)]:
            there = self._step.start if key == "start" else self._step.held.get(key)
            # A pair that contradicts the others is left out, and the claims will then differ.
            pairs = self._extended(pairs, name, self._in_step(there)) or pairs
        return any(self._agrees(*found) for found in self._matches(pairs, self._samples, {}))

    def _matches(
        self, pairs: Pairs, samples: Sequence[tuple[str, Sample]], names: dict[str, str | None]
    ) -> Iterator[tuple[Pairs, dict[str, str | None]]]:
        """Each way to give all these samples a sample of the step, with the values' new names."""
        if not samples:
            yield pairs, names
            return
        is_known = [self._image(Vector.named(sample.x), pairs) is not None for _, sample in samples]
        letter, sample = chosen = samples[is_known.index(True) if any(is_known) else 0]
        for other_letter, other in self._candidates:
            found = self._extended(pairs, sample.x, self._in_step(other.x))
            if other_letter == letter and found is not None:
                found = self._extended(found, sample.g, self._in_step(other.g))
                value = {sample.f: other.f} if sample.f else {}
                if found is not None and all(names.get(f, g) == g for f, g in value.items()):
                    rest = [one for one in samples if one is not chosen]
                    yield from self._matches(found, rest, names | value)

    def _agrees(self, pairs: Pairs, names: Mapping[str, str | None]) -> bool:
        proof, step = self._proof, self._step
        claim = self._mapped(proof.reference * proof.bound - proof.measure, pairs, names)
        if claim != self._expanded(step.slack, self._of_step):
            return False
        known = [
            (one.template.is_equation, self._expanded(one.relation.slack, self._of_step))
            for one in step.conditions
            if one.source is None
        ]
        hypotheses = proof._stated().hypotheses
        return all(
            (h.is_equation, self._mapped(h.slack, pairs, names)) in known for h in hypotheses
        )

    def _of_step(self, vector: Vector) -> Combination:
        return sum((self._in_step(name) * c for name, c in vector.terms.items()), ZERO)

    def _mapped(self, formula: Expression, pairs: Pairs, names: Mapping[str, str | None]) -> Any:
        """A formula of the proof, expanded in the step's vectors and values."""
        if not formula.numbers.keys() <= names.keys() | self._general.zeros:
            return None
        formula = Expression(formula.products, {}, formula.constant) + sum(
            (Expression.named(names.get(n) or n) * c for n, c in formula.numbers.items()),
            Expression(),
        )
        return self._expanded(formula, lambda v: self._image(v, pairs), self._number)

    def _expanded(self, formula: Expression, vector_of: Any, number: Any = Ratio.of) -> Any:
        """The coefficient of each monomial, in the basis of the step's trace; None if not known."""
        products = []
        for c, *sides in formula.products:
            if None in (found := [vector_of(side) for side in sides]):
                return None
            u, v = (Vector({str(i): x for i, x in one.terms.items()}) for one in found)
            products.append((number(c), u, v))
        numbers = {n: number(c) for n, c in formula.numbers.items() if n not in self._step.zeros}
        terms = Expression(tuple(products), numbers, number(formula.constant)).expand().items()
        return _Terms(dict(terms), self._step)


class _Terms:
    """Equal to another if their difference vanishes on the domain."""

    def __init__(self, terms: Mapping[Any, Any], step: StepProgram) -> None:
        self.terms, self._domain = terms, step.domain

    def __eq__(self, other: object) -> bool:  # type: ignore[explicit-override]
        if not isinstance(other, _Terms):
            return False
        keys = self.terms.keys() | other.terms.keys()
        differences = (Ratio.of(self.terms.get(m, 0)) - other.terms.get(m, 0) for m in keys)
        return not any(map(self._domain.reduced, differences))
