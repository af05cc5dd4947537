"""Finds the best linear rate that a quadratic potential can show.

The potential V is a quadratic form in the method's memory and the gradients of its next step or
two, plus multiples of the values at their points. It must have V ≥ measure and V⁺ ≤ ρ²·V. For a
given ρ both are semidefinite conditions on V (Taylor, Van Scoy and Lessard, 2018). The margin by
which they can be met changes sign at the best ρ.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.cycles import Cycle, find_cycle
from quasiopt.framework.theory.analyses.expected_rate import MemoryPotential, find_expected_rate
from quasiopt.framework.theory.analyses.found_potential import QuadraticPotential
from quasiopt.framework.theory.analyses.margins import (
    SLOWEST,
    best_rate,
    rates_near,
    rounded_coefficients,
)
from quasiopt.framework.theory.analyses.paths import draws_at_random, follow
from quasiopt.framework.theory.analyses.recurrence import (
    CHECKED_STEPS,
    TRACED_STEPS,
    Recurrence,
    read_recurrence,
)
from quasiopt.framework.theory.analyses.sublinear import find_sublinear_rate
from quasiopt.framework.theory.analyses.units import units_of
from quasiopt.framework.theory.analyses.window import Window
from quasiopt.framework.theory.classes.functions import Convex
from quasiopt.framework.theory.classes.relative import ConvexKernel
from quasiopt.framework.theory.programs.program import Condition, Program
from quasiopt.framework.theory.programs.semidefinite import Dual, has_weights
from quasiopt.framework.theory.programs.statement import statement_of
from quasiopt.framework.theory.proofs.exact_weights import exact_proof
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.proofs.search import find_proof
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, total
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.ratio import Ratio
from quasiopt.framework.theory.symbols.refusals import NotFixed, NotForAll
from quasiopt.framework.theory.tracing.exact import no_claims
from quasiopt.framework.theory.tracing.induction import Induction
from quasiopt.framework.theory.tracing.measures import Measure
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.theory.tracing.stand_ins import with_stand_ins
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output

_SAME_RATE = 2e-5  # a rate that is better by less is not worth a longer potential
_ROOM_ABOVE_MEASURE = 1.1  # V is this much larger than V ≥ measure needs
_LATEST_TURN = 100_000  # a real run goes past a test of k up to this, which takes a few seconds
_CONFIRMING_STEPS = 40  # of a real run, which confirm the reading of a step that never changes
_MEASURES = {
    "distance": "‖x_k − x*‖²",
    "value": "f(x_k) − f*",
    "gradient": "‖∇f(x_k)‖²",
    "step": "‖x_k − x_{k−1}‖²",
}


@frozen(eq=False, repr=False)
class ProvedRate:
    """What `find_potential` has proved. Whatever it has not is None.

    Attributes:
        rate: For a linear rate, measure_k ≤ V_k ≤ rate^(2k)·V_0. It is the factor of a length.
            For a random method it holds in expectation, from the step that `str` names.
        potential: That V. Its `on(problem)` can be evaluated along a real run.
        proof: The exact proof that V decreases. Its lemmas bound the measure by V, and V_0.
        constant: For a sublinear rate, measure_k ≤ constant·R²/k^power for every k ≥ 1. R is
            ‖x₀ − x*‖. For a sum, R² may add the terms' squared gradients at x*, and `str` says so.
        power: 1 or 2.
        total: Where there is no such rate, perhaps Σ measure_k ≤ total·R², summed from k = 1.
        cycle: Iterates that repeat for ever, as the reason that there is no rate. It has a
            `period`, the `points` and their `problem`.
    """

    rate: float | None
    potential: QuadraticPotential | MemoryPotential | None
    proof: Proof | None
    constant: float | None = field(default=None, kw_only=True)
    power: int | None = field(default=None, kw_only=True)
    total: float | None = field(default=None, kw_only=True)
    cycle: Cycle | None = field(default=None, kw_only=True)
    _measure: str = field(default="distance", kw_only=True)
    _size: str = field(default="", kw_only=True)  # R² in words, if a sublinear rate was sought
    _checked_steps: int = field(default=0, kw_only=True)  # 0 if the step is known never to change
    _only_tested: str = field(default="", kw_only=True)
    _begins: int = field(default=0, kw_only=True)  # the first step of a rate in expectation

    @property
    def is_symbolic(self) -> bool:
        """False if the code could not run on symbols, so that its steps were only tested."""
        return not self._only_tested

    @property
    def paths(self) -> int:
        """Always 1: a method that branches has no single step to analyse."""
        return 1

    @override
    def __repr__(self) -> str:
        if self._size:
            return f"ProvedRate(constant={self.constant}, power={self.power}, total={self.total})"
        return f"ProvedRate(rate={self.rate})" if self.is_symbolic else f"<tested rate {self.rate}>"

    @override
    @for_any_output
    def __str__(self) -> str:
        tested = f"The method's steps were only tested, since {self._only_tested}."
        measure = _MEASURES.get(self._measure, "measure_k")
        if self.proof is None:
            kind = "sublinear" if self._size else "linear"
            missing = f"No quadratic potential was found that shows a {kind} rate."
            if self.cycle is not None:
                missing += (
                    f" On `cycle.problem` the method has a cycle of period {self.cycle.period}."
                )
            return missing if self.is_symbolic else f"{missing} {tested}"
        if self.total is not None:
            return (
                f"A potential proves Σ {measure} ≤ {self.total:g}·{self._size}, summed from k = 1."
            )
        if self.constant is not None:
            bound = f"{self.constant:g}·{self._size}/k{'²' * (self.power == 2)}"
            return f"A potential proves {measure} ≤ {bound} for every k ≥ 1."
        if first := self._begins:
            bound = f"{self.rate:g}^(2(k − {first}))·E V_{first}"
            return f"A potential V proves E[{measure}] ≤ {bound} for every k ≥ {first}."
        claim = f"{measure} ≤ {self.rate:g}^(2k)·V_0"
        claim = f"‖x_k − x*‖ ≤ {self.rate:g}^k·√V_0" if self._measure == "distance" else claim
        if not self.is_symbolic:
            return f"A potential V gives {claim}. {tested}"
        if not self._checked_steps:
            return f"A potential V proves {claim} for every k."
        return (
            f"A potential V proves {claim} for as long as the method keeps to its step, which it "
            f"did in a run of {self._checked_steps} steps."
        )


class _Search:
    def __init__(
        self,
        setting: Setting,
        recurrence: Recurrence,
        measure: str,
        is_relative: bool,
        lookahead: int,
    ) -> None:
        self._setting, self._recurrence, self._measure = setting, recurrence, measure
        self._is_relative, self._lookahead = is_relative, lookahead
        window = partial(
            Window,
            setting,
            recurrence,
            measure=measure,
            lookahead=lookahead,
            is_relative=is_relative,
        )
        self._step, self._state = window(lookahead + 1), window(lookahead, mark="′")
        self._known = {one: one.conditions() for one in (self._step, self._state)}
        self._monomials = [*map(self._step.monomials, (0, 1)), self._state.monomials(0)]
        self.best_potential = cache(self._best_potential)

    def _program(
        self, parts: Sequence[Window], objective: Expression, reference: Expression
    ) -> Program:
        """The conditions of one or two runs, which share no vector, in their centred rows."""
        own = [part.search_rows() for part in parts]
        basis = [name for names, _ in own for name in names]
        rows, before = dict[str, Array](), 0
        for names, part in own:
            after = len(basis) - before - len(names)
            rows |= {name: np.pad(row, (before, after)) for name, row in part.items()}
            before += len(names)
        return Program(
            basis=basis,
            rows=rows,
            objective=objective,
            reference=reference,
            conditions=[one for part in parts for one in self._known[part][0]],
            affine=[one for part in parts for one in self._known[part][1]],
            zeros=frozenset(own[0].f or "" for own in self._step.samples),
            statement=statement_of(self._setting).with_remark("same step"),
        )

    def _best_potential(self, rate: float) -> tuple[float, Array]:
        """The largest t with ρ²·V − V⁺ ≥ t·‖·‖² in one run and V ≥ t·‖·‖² in another, and that V.

        ‖·‖² sums the squared lengths of a run's basis. Each monomial of V enters as an equation,
        which constrains nothing: its weight, of any sign, is its coefficient in V. The other
        weights sum to 1, which sets the size of V.
        """
        at_two, at_three = self._margin_programs
        solution = at_two.toward(at_three, rate**2 - 2).minimise_bound(total=True)
        return -solution.bound, solution.weights[: len(self._monomials[0])]

    @cached_property
    def _margin_programs(self) -> list[Dual]:
        """For ρ² = 2 and 3, at which no term cancels. The program is affine in ρ²."""
        program = self._program([self._step, self._state], Expression(), Expression())
        sizes = total(Vector.named(name) ** 2 for name in program.basis)
        if self._measure == "value":
            sizes += self._state.measured("value")
        duals = []
        for square in (2, 3):
            terms = zip(*self._monomials, strict=True)
            unknowns = [
                Condition(after - square * now - lone == 0, "") for now, after, lone in terms
            ]
            duals.append(
                Dual(evolve(program, reference=sizes, conditions=[*unknowns, *program.conditions]))
            )
        return duals

    def best_rate(self, slowest: float = SLOWEST) -> float | None:
        return best_rate(lambda rate: self.best_potential(rate)[0], slowest)

    def prove_near(self, best: float | None) -> ProvedRate | None:
        return next(filter(None, map(self._prove, rates_near(best))), None)

    def _prove(self, rate: Fraction) -> ProvedRate | None:
        margin, weights = self.best_potential(float(rate))
        if not margin > 0:
            return None
        measured = self._state.measured(self._measure)
        needed = Dual(self._program([self._state], measured, self._potential(2, weights)))
        factor = _ROOM_ABOVE_MEASURE * needed.minimise_bound().bound
        if not 0 < factor < math.inf:
            return None
        weights = np.array(rounded_coefficients(factor * weights), float)
        now, after, lone = (self._potential(i, weights) for i in range(3))
        decrease = self._exact(self._step, after, now, rate**2)
        above = decrease and self._exact(self._state, measured, lone, Fraction(1))
        if decrease is None or above is None:
            return None
        potential = QuadraticPotential(
            self._recurrence,
            self._setting,
            self._measure,
            self._lookahead,
            self._is_relative,
            weights,
            now,
            float(rate),
        )
        return ProvedRate(float(rate), potential, evolve(decrease, lemmas=[above]))

    def _exact(
        self, window: Window, measure: Expression, reference: Expression, bound: Fraction
    ) -> Proof | None:
        """Weights are found in the centred rows, and made exact in those of the theorem."""
        dual = Dual(program := self._program([window], measure, reference))
        central = dual.find_weights(dual.support, float(bound))
        if program.affine:
            return find_proof(dual, central, [bound], shorten=False)
        if not has_weights(central):
            return None
        basis, rows = window.true_rows()
        traced = {
            n: Combination({i: Fraction(c) for i, c in enumerate(row) if c})
            for n, row in rows.items()
        }
        program = evolve(
            program,
            basis=basis,
            rows={name: row.astype(float) for name, row in rows.items()},
            traced=traced,
        )
        if not self._recurrence.is_exact:
            program = evolve(program, statement=program.statement.with_remark("rounded"))
        used = np.flatnonzero(central.weights)
        return exact_proof(
            program, [program.conditions[i] for i in used.tolist()], central.weights[used], bound
        )

    def _potential(self, place: int, weights: Array) -> Expression:
        terms = zip(weights.tolist(), self._monomials[place], strict=True)
        return total(Fraction(repr(c)) * monomial for c, monomial in terms)


def search_for_rate(setting: Setting, measure: str) -> ProvedRate:
    if setting.composed is not None or any(isinstance(k, ConvexKernel) for k in setting.classes):
        raise InputError("with an operator or a kernel, give a potential to `prove_descent`")
    if not setting.is_plain_sum or draws_at_random(setting):
        if (expected := find_expected_rate(evolve(setting, may_draw=True), measure)) is None:
            return ProvedRate(None, None, None, measure=measure)
        return ProvedRate(*expected[:3], measure=measure, begins=expected[3])
    paths = follow(setting, TRACED_STEPS, (), may_branch=False)
    (trace,), setting = paths.traces, paths.setting
    if trace.unit_steps or setting.is_quasiconvex:
        raise InputError("a linear rate needs steps that multiply the gradient, not its direction")
    if any(call.is_numerical for call in trace.recorder.calls):
        raise InputError("for a method with an exact search, give a potential to `prove_descent`")
    checked = _steps_to_check(setting) if setting.is_symbolic else CHECKED_STEPS
    recurrence = read_recurrence(trace, checked or _CONFIRMING_STEPS)
    common: dict[str, Any] = {"measure": measure, "only_tested": paths.only_tested}
    fixed = recurrence.fixed_point(len(setting.classes))
    if fixed is None or np.abs(fixed[:, 0].astype(float)).max(initial=0) > 1e-12:
        raise InputError(
            "the method does not rest with x at the solution of every problem. Let it yield the "
            "point that converges to x*, such as the result of a prox"
        )
    if len(setting.classes) == 1 and not any(question.step for question in recurrence.asked):
        recurrence = evolve(recurrence, units=units_of(trace, recurrence))
    # Without convexity the value can converge although x has no limit that is known in advance.
    is_relative = (
        measure != "distance" and not setting.classes[0].is_convex and len(setting.classes) == 1
    )
    # A set's indicator function, less its tangent at x*, is no indicator function but is convex.
    kinds = [Convex() if setting.is_set(t) else kind for t, kind in enumerate(setting.classes)]
    wider = evolve(setting, classes=tuple(kinds), starts_inside=False)
    # A potential with one step's gradients is quicker to find and to prove, and is often as good.
    short, long = (_Search(wider, recurrence, measure, is_relative, steps) for steps in (1, 2))
    first = short.best_rate()
    better = long.best_rate(SLOWEST if first is None else first - _SAME_RATE)
    found = long.prove_near(better) or short.prove_near(first)
    if found := found or long.prove_near(None if better else first):
        return evolve(found, checked_steps=checked, **common)
    return ProvedRate(None, None, None, cycle=find_cycle(setting, recurrence), **common)


def _steps_to_check(setting: Setting) -> int:
    """Of a real run; 0 if an induction shows that the step never changes.

    Raises:
        InputError: The induction shows that it does.
    """
    try:
        with with_stand_ins():
            general = Induction(setting, no_claims, Domain()).general(1)
    except NotForAll as refusal:  # a test of k may just end the run, as `while k < limit` does
        return CHECKED_STEPS + round(refusal.turns_at) * (refusal.turns_at <= _LATEST_TURN)
    except InputError:
        return CHECKED_STEPS
    vectors = [call.given for call in general.recorder.calls] + [general.moments[-1].held["x"]]
    formulas: list[Any] = [c for vector in vectors for c in vector.terms.values()]
    if any(one.age and not one.radicand for c in formulas for one in Ratio.of(c).used):
        raise NotFixed(
            "its coefficients change from step to step. A linear rate needs constant ones; for C/k "
            "or C/k², give sublinear=True"
        )
    return 0


def search_for_sublinear_rate(setting: Setting, measure: Measure) -> ProvedRate:
    if setting.is_quasiconvex:
        raise InputError("a rate needs steps that multiply the gradient, not its direction")
    if not setting.is_plain_sum:
        raise InputError("a sublinear rate is sought only for a plain sum: use `prove_descent`")
    found, size = find_sublinear_rate(setting, measure), "‖x₀ − x*‖²"
    result = ProvedRate(
        None, None, None, measure=measure if isinstance(measure, str) else "", size=size
    )
    if found is None:
        with suppress(InputError):  # only a method with constant coefficients can have a cycle
            (trace,) = follow(setting, TRACED_STEPS, (), may_branch=False).traces
            if (recurrence := read_recurrence(trace)).fixed_point(len(setting.classes)) is not None:
                return evolve(result, cycle=find_cycle(setting, recurrence))
        return result
    if found.needs_gradients:
        result = evolve(
            result, size=f"({size} + the squared gradients at x* of all terms but the last)"
        )
    if not found.power:
        return evolve(result, proof=found.proof, total=float(found.constant))
    return evolve(result, proof=found.proof, constant=float(found.constant), power=found.power)
