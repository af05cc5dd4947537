"""Finds and proves a rate C/kᵖ, by a potential whose coefficients are polynomials in k.

The potential V_k is a quadratic form in the method's memory and the gradients of its last step,
plus multiples of their values. From some step j on it must have

    V_{k+1} ≤ V_k,    kᵖ·measure_k ≤ V_k,    V_j ≤ C·‖x₀ − x*‖²,

and the steps before j must have the rate by themselves. All of this is linear in V's coefficients,
so one semidefinite program holds it. In floating point that program "shows" rates that are false,
so only an exact solution counts.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

from attrs import evolve, frozen

from quasiopt.framework.theory.analyses.claims import Measured
from quasiopt.framework.theory.programs.exact_cone import Column, ConeProgram
from quasiopt.framework.theory.programs.one_step import step_program
from quasiopt.framework.theory.programs.pointwise import CLAIM
from quasiopt.framework.theory.proofs.for_all import assembled
from quasiopt.framework.theory.proofs.formulas import Identity, Terms
from quasiopt.framework.theory.proofs.polynomials import (
    Inequality,
    independent,
    terms_in,
    without_denominators,
)
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, collect, total
from quasiopt.framework.theory.symbols.combinations import Combination, Form, exact_coordinates
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.ratio import Ratio, simplest, to_flint
from quasiopt.framework.theory.tracing.exact import Claim
from quasiopt.framework.theory.tracing.induction import Induction, K, Steps
from quasiopt.framework.theory.tracing.measures import Measure
from quasiopt.framework.theory.tracing.recorder import START
from quasiopt.framework.theory.tracing.setting import NotFixed, Setting
from quasiopt.framework.theory.tracing.stand_ins import with_stand_ins

_ROOM = (1.1, 1.4, 2.5)  # the factors on the least constant that are tried, to leave an interior
_DEGREES = {2: (2,), 1: (1, 2), 0: (0,)}  # of V in k, for each power: k²·‖∇f‖² can halve C in C/k
_LARGEST_CONSTANT = 1e5  # a larger one is the solver's way of saying that there is none


@frozen(eq=False)
class SublinearRate:
    """measure_k ≤ constant·R²/k^power; or with the power 0, Σ measure_k ≤ constant·R².

    R² is ‖x₀ − x*‖², plus the terms' squared gradients at x* if it `needs_gradients`.
    """

    constant: Fraction
    power: int
    needs_gradients: bool
    proof: Proof


@frozen
class _Form:
    """The kind of rate that is sought, and the degree of the potential in k."""

    power: int
    degree: int
    needs_gradients: bool


def find_sublinear_rate(setting: Setting, measure: Measure) -> SublinearRate | None:
    with with_stand_ins():
        induction = Induction(setting, partial(Measured, measure), Domain())
        general, first = induction.general(1), induction.first_steps(induction.begins + 1)
    coefficients = [c for call in general.recorder.calls for c in call.given.terms.values()]
    if any(one != K for c in coefficients for one in Ratio.of(c).used):  # type: ignore[arg-type]
        raise NotFixed(
            "a rate is sought only for coefficients that are rational in k. For a parameter or a "
            "recurrence, give a potential to `prove_descent`"
        )
    searches = [_Search(general, first, is_short) for is_short in (True, False)]
    for power in (2, 1, 0):
        for needs_gradients in (False, True)[: len(setting.classes)]:
            forms = [_Form(power, d, needs_gradients) for d in _DEGREES[power]]
            options = [(s.least(form), s, form) for s in searches for form in forms]
            for least, search, form in sorted(options, key=lambda option: option[0]):
                if least < _LARGEST_CONSTANT and (found := search.rate(form, least)):
                    return found
    return None


def _features(
    steps: Steps, moment: int, calls_before: int
) -> tuple[list[Combination], list[Form], int]:
    """What the potential may hold, measured from x and from the tangents at x* where that fits.

    The last result counts the vectors that come from the memory.
    """
    recorder, x = steps.recorder, steps.moments[moment].held["x"]
    slopes = [call.gradient or Combination() for call in recorder.solutions]
    vectors = [x, *(one - x * weight for one, weight in steps.vectors[moment].values())]
    count, values = len(vectors), []
    for call in recorder.calls[calls_before : steps.moments[moment].calls]:
        is_shown = call.returns_point or recorder.setting.classes[call.term].is_single_valued
        if call.gradient is not None:
            vectors += [call.gradient - slopes[call.term], call.point - x] * is_shown
            has_value = not recorder.setting.classes[call.term].is_operator
            value = Form(values={call.value_index: Fraction(1)} if has_value else {})
            values += [value - Form.product(slopes[call.term], call.point)] * has_value
    return [*vectors, *slopes[:-1]], values, count


class _Part:
    """One of the inequalities: its conditions, and some forms in a basis that suits them."""

    def __init__(
        self,
        steps: Steps,
        k: int | None,
        forms: Sequence[Form],
        basis: Sequence[Combination],
        *,
        last: int,
    ) -> None:
        before = 0 if k is None else k
        own = evolve(steps, moments=steps.moments[: before + 1 + last])
        program = step_program(
            own,
            before,
            Claim(Form(), Form()),
            k,
            extra=[*forms, *(Form.product(u, u) for u in basis)],
        )
        self.forms = program.extra[: len(forms)]
        usable = [i for i, one in enumerate(program.conditions) if not one.template.slack.constant]
        self.identity = identity = Identity(program, usable, program.extra)
        sides = [
            identity.in_basis(one.products[0][1])
            for one in program.extra[len(forms) :]
            if one.products
        ]
        self._basis = independent([*sides, *map(Vector.named, identity.basis)], identity.basis)
        self._terms = [
            terms_in(self._basis, identity, identity.in_basis(one)) for one in self.forms
        ]
        every = {(i, m): c for i, terms in enumerate(self._terms) for m, c in terms.items()}
        self._factor = math.prod(
            {Ratio.of(c).denominator for c in every.values()}, start=Ratio.of(1)
        )
        self._factor = self._cleared(every | {(): Ratio.of(1)})[1]  # type: ignore[arg-type]
        self._slacks = {
            i: self._cleared(terms_in(self._basis, identity, identity.slacks[i])) for i in usable
        }

    def _cleared(self, terms: Terms) -> tuple[Terms, Ratio]:
        if (found := without_denominators(terms, self.identity.domain)) is None:
            raise NotFixed("a coefficient has a denominator whose sign is not known")
        return found

    def add_to(self, cone: ConeProgram, degree: int) -> None:
        """Its weights and squares, for a claim whose coefficients have this degree in k."""
        self._inequality = inequality = Inequality(
            cone, id(self), self.identity.domain, self._basis
        )
        own = max(
            inequality.degrees_of({m: c * self._factor for m, c in terms.items()})[1]
            for terms in self._terms
        )
        degree = (degree + own) * (K in self.identity.domain.variables)
        most = inequality.degrees_of({})[0] + degree
        for i, (terms, _) in self._slacks.items():
            inequality.add_weight(
                i, terms, most, degree, self.identity.program.conditions[i].template.is_equation
            )
        inequality.add_squares(most, degree, degree // 2)

    def column(self, parts: Sequence[tuple[Any, int]]) -> Column:
        """That of Σ coefficient·form[i]."""
        terms = ((m, c * x * self._factor) for c, i in parts for m, x in self._terms[i].items())
        return self._inequality.column(collect(terms))

    def proof(
        self, solution: Any, measure: Expression, reference: Expression, bound: Any = 1
    ) -> Proof | None:
        identity = self.identity.about(
            measure.with_coefficients(simplest), reference.with_coefficients(simplest), bound
        )
        weights = self._inequality.weights(solution)
        weights = {
            i: w * self._slacks[i][1] / self._factor for i, w in weights.items() if i != CLAIM
        }
        squares = [(c / self._factor, v) for c, v in self._inequality.squares(solution)]
        return assembled(identity, weights, squares, identity.domain)


class _Search:
    """If it `is_short`, the potential holds only the memory and the measure."""

    def __init__(self, general: Steps, first: Steps, is_short: bool) -> None:
        self._j = j = len(first.moments) - 1
        states = [
            (general, 0, general.first_call),
            (general, 1, general.moments[0].calls),
            (first, j, first.moments[j - 1].calls),
        ]
        features = [_features(*state) for state in states]
        vectors, values, count = features[0]
        if any((len(one[0]), len(one[1])) != (len(vectors), len(values)) for one in features):
            raise NotFixed("its steps make different numbers of calls")
        answers = {
            i
            for call in general.recorder.calls[general.first_call :]
            for i in call.columns
            if not call.returns_point
        }
        kept = [
            i
            for i, v in enumerate(vectors)
            if not is_short or (i < count and not answers.issuperset(v.terms))
        ]
        rows = exact_coordinates(*[[vectors[i] for i in kept]] * 2)
        chosen = [
            i for place, (i, row) in enumerate(zip(kept, rows, strict=True)) if place in (row or {})
        ]
        distinct = [
            i for i, f in enumerate(values) if not (is_short or any(map(f.is_same, values[:i])))
        ]
        monomials = [
            [Form.product(own[a], own[b]) for a, b in combinations_with_replacement(chosen, 2)]
            + [numbers[i] for i in distinct]
            + [_measure_at(steps, moment)]
            for (own, numbers, _), (steps, moment, _) in zip(features, states, strict=True)
        ]
        self._count = len(monomials[0])
        new = [v for v in features[1][0][count:] if v]
        basis = [vectors[i] for i in chosen] + vectors[count:]
        gradients = [call.gradient or Combination() for call in first.recorder.solutions[:-1]]
        sizes = [Form.product(START, START), sum((Form.product(g, g) for g in gradients), Form())]
        self._step = _Part(general, None, monomials[0] + monomials[1], basis + new, last=1)
        self._state = _Part(general, None, monomials[0], basis, last=0)
        early = [_measure_at(first, k) for k in range(1, j + 1)]
        self._start = _Part(first, j, [*monomials[2], *sizes, *early], [START], last=0)
        self._early = {
            k: _Part(first, k, [early[k - 1], *sizes], [START], last=0) for k in range(1, j)
        }

    def least(self, form: _Form) -> float:
        cone, constant, _ = self._program(form, None)
        return cone.least(constant)

    def rate(self, form: _Form, least: float) -> SublinearRate | None:
        for bound in _constants_above(least):
            cone, _, unknowns = self._program(form, bound)
            solution = cone.solve()
            if solution and (proof := self._proof(solution, unknowns, form, bound)):
                return SublinearRate(bound, form.power, form.needs_gradients, proof)
        return None

    def _parts(self, power: int) -> list[_Part]:
        return [self._step, self._state, self._start, *(self._early.values() if power else ())]

    def _program(
        self, form: _Form, bound: Fraction | None
    ) -> tuple[ConeProgram, int, dict[tuple[int, int], int]]:
        """With the places of the constant, and of V's coefficient for each monomial and power."""
        n, j, k = self._count, self._j, Ratio.of(K)
        power, needs_gradients = form.power, form.needs_gradients
        cone = ConeProgram({"one": 1} | ({} if bound is None else {"constant": to_flint(bound)}))
        for part in self._parts(power):
            part.add_to(cone, form.degree)
        given: dict[Any, Any] = {"one": 1}
        sizes = {**self._start.column([(1, n), (needs_gradients, n + 1)])}
        if power:
            given |= self._state.column([(-(k**power), n - 1)])
            for i, part in self._early.items():
                given |= part.column([(-(i**power), 0)])
                sizes |= part.column([(1, 1), (needs_gradients, 2)])
        else:
            given |= self._step.column([(-1, 2 * n - 1)])
            given |= self._start.column([(-1, n + 2 + i) for i in range(j)])
        cone.add_scalar(given)
        constant = cone.add_scalar(sizes | ({} if bound is None else {"constant": 1}))
        unknowns = {}
        for i in range(n):
            for p in range(form.degree + 1):
                column = {**self._step.column([(k**p, i), (-((k + 1) ** p), n + i)])}
                column |= {**self._state.column([(k**p, i)]), **self._start.column([(-(j**p), i)])}
                unknowns[i, p] = cone.add_scalar(column, is_free=True)
        return cone, constant, unknowns

    def _proof(self, solution: Any, unknowns: Any, form: _Form, bound: Fraction) -> Proof | None:
        k: Any = Ratio.of(K)
        n = self._count
        power, needs_gradients = form.power, form.needs_gradients

        def potential(part: _Part, at: Any, first: int = 0) -> Expression:
            coefficients = collect(
                (i, solution[place][0][0] * Ratio.of(at) ** p)
                for (i, p), place in unknowns.items()
                if place in solution
            )
            return total(part.forms[first + i] * c for i, c in coefficients.items())

        def size(part: _Part, first: int) -> Expression:
            return part.forms[first] + part.forms[first + 1] * int(needs_gradients)

        step, state, start = self._step, self._state, self._start
        is_summed = int(not power)
        earlier = total(start.forms[n + 2 :]) * is_summed
        proofs = [
            step.proof(
                solution, potential(step, k + 1, n) + step.forms[-1] * is_summed, potential(step, k)
            ),
            state.proof(
                solution, state.forms[-1] * (k**power * (1 - is_summed)), potential(state, k)
            ),
            start.proof(solution, potential(start, self._j) + earlier, size(start, n), bound),
        ]
        for i, part in self._early.items() if power else ():
            proofs.append(part.proof(solution, part.forms[0] * i**power, size(part, 1), bound))
        checked = [proof for proof in proofs if proof is not None]
        return evolve(checked[0], lemmas=checked[1:]) if len(checked) == len(proofs) else None


def _measure_at(steps: Steps, moment: int) -> Form:
    (claim,) = steps.moments[moment].claims or ()
    return claim.measure  # type: ignore[no-any-return]


def _constants_above(least: float) -> Iterator[Fraction]:
    for factor in _ROOM:
        raised = max(least, 1e-6) * factor
        unit = Fraction(10) ** (math.floor(math.log10(raised)) - 1)
        yield math.ceil(raised / unit) * unit
