"""Finds and proves a rate C/kᵖ, by a potential whose coefficients are polynomials in k.

The potential V_k is a quadratic form in the method's memory and the gradients of its last step,
plus multiples of their values. From some step j on it must have

    V_{k+1} ≤ V_k,    kᵖ·measure_k ≤ V_k,    V_j ≤ C·‖x₀ − x*‖²,

and the steps before j must have the rate by themselves. All of this is linear in V's coefficients,
so one semidefinite program holds it. In floating point that program "shows" rates that are false,
so only an exact solution counts.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import combinations_with_replacement, product, starmap
from typing import Any

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.analyses.claims import Measured
from quasiopt.framework.theory.programs.exact_cone import Column, ConeProgram
from quasiopt.framework.theory.programs.one_step import step_program
from quasiopt.framework.theory.proofs.for_all import assembled
from quasiopt.framework.theory.proofs.formulas import Identity, Terms
from quasiopt.framework.theory.proofs.polynomials import (
    Inequality,
    independent,
    terms_in,
    without_denominators,
)
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.algebra import Vector, collect, total
from quasiopt.framework.theory.symbols.combinations import (
    ZERO,
    Combination,
    Form,
    first_independent,
)
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.ratio import Ratio, simplest, to_flint
from quasiopt.framework.theory.symbols.refusals import NotFixed
from quasiopt.framework.theory.tracing.exact import Claim
from quasiopt.framework.theory.tracing.induction import Induction, K, Steps
from quasiopt.framework.theory.tracing.measures import Measure
from quasiopt.framework.theory.tracing.recorder import START
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.theory.tracing.stand_ins import with_stand_ins

Sum = Sequence[tuple[Hashable, Any]]  # pairs of the name of a form and its coefficient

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
class _Goal:
    """The kind of rate that is sought, and the degree of the potential in k."""

    power: int
    degree: int
    needs_gradients: bool


def find_sublinear_rate(setting: Setting, measure: Measure) -> SublinearRate | None:
    with with_stand_ins():
        induction = Induction(setting, partial(Measured, measure), Domain())
        general, first = induction.general(1), induction.first_steps(induction.begins + 1)
    vectors = [general.moments[-1].held["x"], *(call.given for call in general.recorder.calls)]
    coefficients: list[Any] = [c for vector in vectors for c in vector.terms.values()]
    if any(one != K for c in coefficients for one in Ratio.of(c).used):
        raise NotFixed(
            "a rate is sought only for coefficients that are rational in k. For a parameter or a "
            "recurrence, give a potential to `prove_descent`"
        )
    searches = [_Search(general, first, is_short) for is_short in (True, False)]
    sizes = (False, True) if len(setting.classes) > 1 else (False,)
    for power, needs_gradients in product((2, 1, 0), sizes):
        goals = [_Goal(power, degree, needs_gradients) for degree in _DEGREES[power]]
        options = [(search.least(goal), search, goal) for search in searches for goal in goals]
        for least, search, goal in sorted(options, key=lambda option: option[0]):
            if least < _LARGEST_CONSTANT and (found := search.rate(goal, least)):
                return found
    return None


@frozen(eq=False)
class _Features:
    """What a potential may hold at one state, measured from x and from the tangents at x*.

    Attributes:
        memory: x, and then the other vectors that the method holds.
        answers: The points and gradients of the last step's calls, and the gradients at x*.
        values: The values at those points.
        pattern: Where they all come from. It must be the same at each state.
    """

    memory: list[Combination]
    answers: list[Combination]
    values: list[Form]
    measure: Form
    pattern: Any

    @staticmethod
    def at(steps: Steps, moment: int, calls_before: int) -> "_Features":
        recorder, x = steps.recorder, steps.moments[moment].held["x"]
        slopes = [call.gradient or ZERO for call in recorder.solutions]
        memory = [x, *(one - x * weight for one, weight in steps.vectors[moment].values())]
        answers, values, pattern = (
            list[Combination](),
            list[Form](),
            list[Any](steps.vectors[moment]),
        )
        for call in recorder.calls[calls_before : steps.moments[moment].calls]:
            if call.gradient is None:
                continue
            kind, slope = recorder.setting.classes[call.term], slopes[call.term]
            pattern.append((type(call), call.term))
            if call.returns_point or kind.is_single_valued:  # any other subgradient is arbitrary
                answers += [call.gradient - slope, call.point - x]
            if not kind.is_operator:
                value = Form(values={call.value_index: Fraction(1)})
                values.append(value - Form.product(slope, call.point))
        return _Features(memory, answers + slopes[:-1], values, _measure_at(steps, moment), pattern)

    @property
    def vectors(self) -> list[Combination]:
        return self.memory + self.answers

    def monomials(self, vectors: Sequence[int], values: Sequence[int]) -> list[Form]:
        pairs = combinations_with_replacement([self.vectors[i] for i in vectors], 2)
        return [*starmap(Form.product, pairs), *(self.values[i] for i in values), self.measure]


class _Part:
    """The conditions at one or two states, and named forms in a basis that suits them.

    Args:
        steps: The run, which ends with those states.
        k: The number of the first of them; None for the general step.
        forms: By name.
        basis: The vectors to prefer, in which the identity's zeros show most plainly.
    """

    def __init__(
        self,
        steps: Steps,
        k: int | None,
        forms: Mapping[Hashable, Form],
        basis: Sequence[Combination],
    ) -> None:
        squares = [Form.product(u, u) for u in basis if u]
        program = step_program(
            steps, k or 0, Claim(Form(), Form()), k, extra=[*forms.values(), *squares]
        )
        self.forms = dict(zip(forms, program.extra, strict=False))
        usable = [i for i, one in enumerate(program.conditions) if not one.template.slack.constant]
        self._identity = identity = Identity(program, usable, program.extra)
        preferred = [identity.in_basis(one.products[0][1]) for one in program.extra[len(forms) :]]
        self._basis = independent([*preferred, *map(Vector.named, identity.basis)], identity.basis)
        in_basis = partial(terms_in, self._basis, identity)
        self._terms = {name: in_basis(identity.in_basis(one)) for name, one in self.forms.items()}
        every: Any = {(n, m): c for n, terms in self._terms.items() for m, c in terms.items()}
        _, self._denominator = self._cleared(every | {(): Ratio.of(1)})
        self._slacks = {i: self._cleared(in_basis(identity.slacks[i])) for i in usable}

    def _cleared(self, terms: Terms) -> tuple[Terms, Ratio]:
        if (found := without_denominators(terms, self._identity.domain)) is None:
            raise NotFixed("a coefficient has a denominator whose sign is not known")
        return found

    def add_to(self, cone: ConeProgram, degree: int) -> None:
        """Its weights and squares, for a claim whose coefficients have this degree in k."""
        domain, conditions = self._identity.domain, self._identity.program.conditions
        self._inequality = inequality = Inequality(cone, id(self), domain, self._basis)
        cleared = ({m: c * self._denominator for m, c in t.items()} for t in self._terms.values())
        degree += max(inequality.degrees_of(terms)[1] for terms in cleared)
        degree = degree if K in domain.variables else 0
        most = np.full(len(domain.variables), degree)
        for i, (terms, _) in self._slacks.items():
            inequality.add_weight(i, terms, most, degree, conditions[i].template.is_equation)
        inequality.add_squares(most, degree, degree // 2)

    def column(self, combination: Iterable[tuple[Hashable, Any]]) -> Column:
        """That of a combination of its forms, given as pairs of a name and a coefficient."""
        terms = ((m, c * x) for name, c in combination for m, x in self._terms[name].items())
        return self._inequality.column(
            {m: c * self._denominator for m, c in collect(terms).items()}
        )

    def proof(self, solution: Any, left: Sum, right: Sum, bound: Any) -> Proof | None:
        """Of left ≤ bound·right."""
        measure, reference = (
            total(self.forms[name] * c for name, c in collect(side).items()).with_coefficients(
                simplest
            )
            for side in (left, right)
        )
        identity = self._identity.for_claim(measure, reference, bound)
        found = self._inequality.weights(solution).items()
        weights = {i: w * self._slacks[i][1] / self._denominator for i, w in found}
        squares = [(c / self._denominator, v) for c, v in self._inequality.squares(solution)]
        return assembled(identity, weights, squares, identity.domain)


@frozen(eq=False)
class _Requirement:
    """measures + V(left) ≤ V(right) + C·sizes. Each V is given by a state's label and its k."""

    part: _Part
    measures: Sum = ()
    left: tuple[str, Any] | None = None
    right: tuple[str, Any] | None = None
    sizes: Sum = ()


def _potential(where: tuple[str, Any] | None, coefficients: Mapping[tuple[int, int], Any]) -> Sum:
    """Σ c·kᵖ·(monomial i), for the coefficient c of each (i, p)."""
    if where is None:
        return ()
    state, k = where
    return [((state, i), c * Ratio.of(k) ** p) for (i, p), c in coefficients.items()]


def _negated(combination: Sum) -> Sum:
    return [(name, -c) for name, c in combination]


class _Search:
    """If it `is_short`, the potential holds only the measure and the memory, without gradients."""

    def __init__(self, general: Steps, first: Steps, is_short: bool) -> None:
        self._j = j = len(first.moments) - 1
        now = _Features.at(general, 0, general.first_call)
        after = _Features.at(general, 1, general.moments[0].calls)
        start = _Features.at(first, j, first.moments[j - 1].calls)
        if not now.pattern == after.pattern == start.pattern:
            raise NotFixed("its steps do not all make the same calls")
        calls = general.recorder.calls[general.first_call :]
        gradients = {i for call in calls if not call.returns_point for i in call.columns}
        points = [i for i, one in enumerate(now.memory) if not gradients.issuperset(one.terms)]
        allowed = points if is_short else list(range(len(now.vectors)))
        vectors = [allowed[i] for i in first_independent([now.vectors[i] for i in allowed])]
        values = [i for i, f in enumerate(now.values) if not any(map(f.is_same, now.values[:i]))]

        def forms(label: str, state: _Features) -> dict[Hashable, Form]:
            monomials = state.monomials(vectors, [] if is_short else values)
            self._count = len(monomials)
            return {(label, i): one for i, one in enumerate(monomials)} | {label: state.measure}

        basis = [now.vectors[i] for i in vectors] + now.answers
        self._step = _Part(
            general, None, forms("now", now) | forms("next", after), basis + after.answers
        )
        self._state = _Part(_until(general, 0), None, forms("now", now), basis)
        slopes = [call.gradient or ZERO for call in first.recorder.solutions[:-1]]
        known: dict[Hashable, Form] = {"distance": Form.product(START, START)}
        known["gradients"] = sum((Form.product(g, g) for g in slopes), Form())
        self._early = {}
        for k in range(1, j + 1):
            known[k] = _measure_at(first, k)
            own = known | (forms("start", start) if k == j else {})
            self._early[k] = _Part(_until(first, k), k, own, [START])

    def _requirements(self, goal: _Goal) -> list[_Requirement]:
        j, k, power = self._j, Ratio.of(K), goal.power
        sizes: Sum = [("distance", 1), *([("gradients", 1)] if goal.needs_gradients else [])]
        step = _Requirement(self._step, left=("next", k + 1), right=("now", k))
        state = _Requirement(self._state, right=("now", k))
        start = _Requirement(self._early[j], left=("start", j), sizes=sizes)
        if not power:  # each step pays for its measure
            earlier: Sum = [(i, 1) for i in range(1, j + 1)]
            return [evolve(step, measures=[("next", 1)]), state, evolve(start, measures=earlier)]
        early = [_Requirement(self._early[i], [(i, i**power)], sizes=sizes) for i in range(1, j)]
        return [step, evolve(state, measures=[("now", k**power)]), start, *early]

    def _program(
        self, goal: _Goal, bound: Fraction | None
    ) -> tuple[ConeProgram, int, dict[tuple[int, int], int]]:
        """With the places of C, and of V's coefficient for each monomial and power of k."""
        is_bound: Column = {} if bound is None else {"constant": 1}
        cone = ConeProgram({"one": 1} | ({} if bound is None else {"constant": to_flint(bound)}))
        requirements = self._requirements(goal)
        for one in requirements:
            one.part.add_to(cone, goal.degree)

        def column(terms_of: Callable[[_Requirement], Sum]) -> Column:
            return {
                key: c for one in requirements for key, c in one.part.column(terms_of(one)).items()
            }

        def in_potential(key: tuple[int, int], one: _Requirement) -> Sum:
            return [*_potential(one.right, {key: 1}), *_potential(one.left, {key: -1})]

        cone.add_scalar({"one": 1, **column(lambda one: _negated(one.measures))})
        constant = cone.add_scalar({**is_bound, **column(lambda one: one.sizes)})
        keys = product(range(self._count), range(goal.degree + 1))
        places = {
            key: cone.add_scalar(column(partial(in_potential, key)), is_free=True) for key in keys
        }
        return cone, constant, places

    def least(self, goal: _Goal) -> float:
        cone, constant, _ = self._program(goal, None)
        return cone.least(constant)

    def rate(self, goal: _Goal, least: float) -> SublinearRate | None:
        for bound in _constants_above(least):
            cone, _, places = self._program(goal, bound)
            if (solution := cone.solve()) is None:
                continue
            V = {key: solution[place][0][0] for key, place in places.items() if place in solution}
            found = [
                one.part.proof(
                    solution,
                    [*_potential(one.left, V), *one.measures],
                    one.sizes or _potential(one.right, V),
                    bound if one.sizes else 1,
                )
                for one in self._requirements(goal)
            ]
            if len(proofs := list(filter(None, found))) == len(found):
                whole = evolve(proofs[0], lemmas=proofs[1:])
                return SublinearRate(bound, goal.power, goal.needs_gradients, whole)
        return None


def _until(steps: Steps, moment: int) -> Steps:
    return evolve(steps, moments=steps.moments[: moment + 1])


def _measure_at(steps: Steps, moment: int) -> Form:
    (claim,) = steps.moments[moment].claims or ()
    return claim.measure  # type: ignore[no-any-return]


def _constants_above(least: float) -> Iterator[Fraction]:
    for factor in _ROOM:
        raised = max(least, 1e-6) * factor
        unit = Fraction(10) ** (math.floor(math.log10(raised)) - 1)
        yield math.ceil(raised / unit) * unit
