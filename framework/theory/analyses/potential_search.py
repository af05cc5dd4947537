"""Finds the best linear rate that a quadratic potential can show.

The potential V is a quadratic form in the method's memory and the gradients of its next two steps,
plus multiples of the values at their points. It must have V ≥ ‖x − x*‖² and V⁺ ≤ ρ²·V. For a given
ρ both are semidefinite conditions on V (Taylor, Van Scoy and Lessard, 2018). The margin by which
they can be met changes sign at the best ρ.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.found_potential import LOOKAHEAD, QuadraticPotential
from quasiopt.framework.theory.analyses.paths import follow
from quasiopt.framework.theory.analyses.recurrence import (
    CHECKED_STEPS,
    TRACED_STEPS,
    Recurrence,
    read_recurrence,
)
from quasiopt.framework.theory.analyses.units import units_of
from quasiopt.framework.theory.programs.naming import SOLUTION, letter_of
from quasiopt.framework.theory.programs.program import (
    AffineCondition,
    Condition,
    Program,
    Sample,
    pair_conditions,
    solution_conditions,
)
from quasiopt.framework.theory.programs.semidefinite import Dual
from quasiopt.framework.theory.programs.statement import statement_of
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.proofs.search import find_proof
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, total
from quasiopt.framework.theory.tracing.calls.gradient import Gradient
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output

_SLOWEST, _FASTEST = 1 - 1e-6, 1e-3  # the rates between which the search runs
_RATE_PLACES = 6
_MARGINS = (1e-5, 5e-5, 3e-4, 2e-3)  # added to the best rate in turn, to leave the proof room
_COEFFICIENT_DIGITS = 13
_ROOM_ABOVE_DISTANCE = 1.1  # V is this much larger than V ≥ ‖x − x*‖² needs


@frozen(eq=False, repr=False)
class ProvedRate:
    """A linear rate: ‖x_k − x*‖² ≤ V_k ≤ rate^(2k)·V_0. All three fields are None if none is found.

    Attributes:
        rate: The factor by which ‖x − x*‖ falls a step, in the long run.
        potential: V. Its `on(problem)` can be evaluated along a real run.
        proof: The exact proof of V⁺ ≤ rate²·V, with V ≥ ‖x − x*‖² as its lemma.
    """

    rate: float | None
    potential: QuadraticPotential | None
    proof: Proof | None
    _only_tested: str = field(default="", kw_only=True)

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
        return f"ProvedRate(rate={self.rate})" if self.is_symbolic else f"<tested rate {self.rate}>"

    @override
    @for_any_output
    def __str__(self) -> str:
        tested = f"The method's steps were only tested, since {self._only_tested}."
        if self.rate is None:
            missing = "No quadratic potential was found that shows a linear rate."
            return missing if self.is_symbolic else f"{missing} {tested}"
        claim = f"‖x_k − x*‖ ≤ {self.rate:g}^k·√V_0"
        if not self.is_symbolic:
            return f"A potential V gives {claim}. {tested}"
        return (
            f"A potential V proves {claim} for as long as the method keeps to its step, which it "
            f"did in a run of {CHECKED_STEPS} steps."
        )


class _Steps:
    """Some steps of the recurrence from any memory, in symbols whose names end in `mark`."""

    def __init__(
        self, setting: Setting, recurrence: Recurrence, steps: int, mark: str = ""
    ) -> None:
        self._kind, self._calls = setting.classes[0], len(recurrence.asked)
        count = len(recurrence.following)
        memory = recurrence.attributes or ("x", *(f"m{i}" for i in range(1, count)))
        self.rows: dict[str, Array] = {SOLUTION: np.zeros(count + steps * self._calls)}
        self.basis = [name + mark for name in memory]
        self.samples = [Sample(SOLUTION, None, None if self._kind.is_operator else "f(x*)")]
        self._memories: list[list[str]] = []
        unit = np.eye(count + steps * self._calls)

        def gradient_at(row: Array) -> Array:
            y = f"y{len(self.samples)}{mark}"
            while y in self.basis:  # an attribute of the state has that name
                y = f"y{y}"
            g = f"A({y})" if self._kind.is_operator else f"∇f({y})"
            self.rows[y], self.rows[g] = row, unit[len(self.basis)]
            self.basis.append(g)
            self.samples.append(Sample(y, g, None if self._kind.is_operator else f"f({y})"))
            return self.rows[g]

        rows = unit[:count]
        for k in range(steps):
            self._memories.append([name + "⁺" * k + mark for name in memory])
            self.rows.update(zip(self._memories[k], rows, strict=True))
            rows = recurrence.step(rows, gradient_at)

    def monomials(self, k: int) -> list[Expression]:
        """Those of the potential at step k: inner products in an upper triangle, then values."""
        samples = self.samples[1 + k * self._calls :][: LOOKAHEAD * self._calls]
        names = [*self._memories[k], *(sample.g or "" for sample in samples)]
        vectors = [Vector.named(name) for name in names]
        products = [vectors[i] @ vectors[j] for i, j in np.transpose(np.triu_indices(len(names)))]
        return products + [Expression.named(sample.f) for sample in samples if sample.f]

    def conditions(self) -> tuple[list[Condition], list[AffineCondition]]:
        letter = letter_of((self._kind,), 0)
        pairs, affine = pair_conditions(self._kind, self.samples, letter)
        return pairs + solution_conditions(self._kind, self.samples, letter), affine


class _Search:
    def __init__(self, setting: Setting, recurrence: Recurrence) -> None:
        self._setting, self._recurrence = setting, recurrence
        self._step = _Steps(setting, recurrence, LOOKAHEAD + 1)
        self._state = _Steps(setting, recurrence, LOOKAHEAD, "′")
        self._known = {steps: steps.conditions() for steps in (self._step, self._state)}

    def _program(
        self, parts: Sequence[_Steps], objective: Expression, reference: Expression
    ) -> Program:
        """The conditions of one or two runs, which share no vector."""
        basis = [name for part in parts for name in part.basis]
        rows, before = dict[str, Array](), 0
        for part in parts:
            after = len(basis) - before - len(part.basis)
            rows |= {name: np.pad(row, (before, after)) for name, row in part.rows.items()}
            before += len(part.basis)
        return Program(
            basis=basis,
            rows=rows,
            objective=objective,
            reference=reference,
            conditions=[one for part in parts for one in self._known[part][0]],
            affine=[one for part in parts for one in self._known[part][1]],
            zeros=frozenset({"f(x*)"}),
            statement=statement_of(self._setting).with_remark("same step"),
        )

    def best_potential(self, rate: float) -> tuple[float, Array]:
        """The largest t with ρ²·V − V⁺ ≥ t·‖·‖² in one run and V ≥ t·‖·‖² in another, and that V.

        ‖·‖² sums the squared lengths of a run's basis. Each monomial of V enters as an equation,
        which constrains nothing: its weight, of any sign, is its coefficient in V. The other
        weights sum to 1, which sets the size of V.
        """
        parts = [self._step, self._state]
        sizes = total(Vector.named(name) ** 2 for part in parts for name in part.basis)
        program = self._program(parts, Expression(), sizes)
        terms = zip(*map(self._step.monomials, (0, 1)), self._state.monomials(0), strict=True)
        unknowns = [Condition(after - rate**2 * now - lone == 0, "") for now, after, lone in terms]
        dual = Dual(evolve(program, conditions=[*unknowns, *program.conditions]))
        solution = dual.minimise_bound(total=True)
        return -solution.bound, solution.weights[: len(unknowns)]

    def prove(self, rate: Fraction) -> ProvedRate | None:
        margin, weights = self.best_potential(float(rate))
        if not margin > 0:
            return None
        distance = Vector.named(self._state.basis[0]) ** 2
        needed = self._dual([self._state], distance, self._potential(self._state, 0, weights))
        factor = _ROOM_ABOVE_DISTANCE * needed.minimise_bound().bound
        if not factor > 0:
            return None
        weights = np.array([float(f"{c:.{_COEFFICIENT_DIGITS}g}") for c in factor * weights])
        now, after = (self._potential(self._step, k, weights) for k in (0, 1))
        above = self._dual([self._state], distance, self._potential(self._state, 0, weights))
        proofs = []
        for dual, bound in ((self._dual([self._step], after, now), rate**2), (above, Fraction(1))):
            central = dual.find_weights(dual.support, float(bound))
            if (proof := find_proof(dual, central, [bound], shorten=False)) is None:
                return None
            proofs.append(proof)
        potential = QuadraticPotential(
            self._recurrence, self._setting.classes[0], weights, now, float(rate)
        )
        return ProvedRate(float(rate), potential, evolve(proofs[0], lemmas=proofs[1:]))

    def _dual(self, parts: list[_Steps], objective: Expression, reference: Expression) -> Dual:
        return Dual(self._program(parts, objective, reference))

    def _potential(self, steps: _Steps, k: int, weights: Array) -> Expression:
        terms = zip(weights.tolist(), steps.monomials(k), strict=True)
        return total(Fraction(repr(c)) * monomial for c, monomial in terms)


def search_for_rate(setting: Setting) -> ProvedRate:
    from scipy.optimize import brentq

    paths = follow(setting, TRACED_STEPS, (), may_branch=False)
    (trace,), setting = paths.traces, paths.setting
    if trace.unit_steps or setting.is_quasiconvex:
        raise InputError("a linear rate needs steps that multiply the gradient, not its direction")
    if len(setting.classes) > 1 or not all(isinstance(c, Gradient) for c in trace.recorder.calls):
        raise InputError("find_potential needs one function or operator, used by its gradient")
    recurrence = read_recurrence(trace)
    search = _Search(setting, evolve(recurrence, units=units_of(trace, recurrence)))

    def margin(rate: float) -> float:
        return search.best_potential(rate)[0]

    if margin(_SLOWEST) > 0:
        best = _FASTEST
        if margin(_FASTEST) <= 0:
            best = brentq(margin, _FASTEST, _SLOWEST, xtol=10.0**-_RATE_PLACES)
        for added in _MARGINS:
            rate = Fraction(math.ceil((best + added) * 10**_RATE_PLACES), 10**_RATE_PLACES)
            if rate < 1 and (found := search.prove(rate)):
                return evolve(found, only_tested=paths.only_tested)
    return ProvedRate(None, None, None, only_tested=paths.only_tested)
