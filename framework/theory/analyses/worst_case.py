"""The worst case of a method: its bound, a problem that attains it, and a proof."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.witness import has_witness, run_on_witness
from quasiopt.framework.theory.classes.functions import Convex, Quasiconvex, UnitSubgradients
from quasiopt.framework.theory.programs.estimation import (
    MOST_VECTORS,
    Estimation,
    estimate,
    too_large,
)
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.programs.program import ASSUMED, Condition
from quasiopt.framework.theory.programs.semidefinite import Dual, Solution, solve
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.proofs.search import bounds_near, find_proof
from quasiopt.framework.theory.symbols.algebra import Expression
from quasiopt.framework.theory.tracing.measures import Quantity, expressions
from quasiopt.framework.theory.tracing.recorder import Kind, Trace, record
from quasiopt.framework.theory.tracing.retracing import confirm
from quasiopt.framework.theory.tracing.setting import NotFixed, Setting
from quasiopt.framework.utils.errors import InputError

_EXCESS = 1e-4  # of the bound: a real run that is so much worse did not follow the trace
_LEAST_EXCESS = 1e-6  # the same for a tiny bound, which is known only to this
# With ε > 0 the bound uses ‖x − x*‖ ≤ t/2 + ‖x − x*‖²/(2t), where t is the last bound found.
_TANGENTS = 6  # such solves, which converge quadratically
_SAME_TANGENT = 1e-7


@frozen(eq=False)
class WorstCase:
    """The true worst case lies between `attained` and `bound`.

    Attributes:
        bound: No problem of the class gives a larger error, to the solver's accuracy of 1e-6.
        attained: The error of the real method on `problem`, measured by running it.
        problem: A problem of the class. It is None, as is `attained`, where the class has no
            formula for a member through given points.
    """

    bound: float
    attained: float | None
    problem: Any = field(repr=False)
    _prove: Callable[[], Proof | None] | None = field(default=None, kw_only=True, repr=False)

    @property
    def proof(self) -> Proof | None:
        """An exact proof of a bound within 0.1% of `bound`, or None if none is found.

        It is searched for when it is first read, which takes longer than the bound did.
        """
        return self._prove and self._prove()

    @override
    def __str__(self) -> str:
        real = "" if self.attained is None else f", and a real run attains {self.attained:.6g}"
        if (proof := self.proof) is None:
            proved = "No exact proof was found, so this rests on the solver."
        else:
            proved = f"{len(proof.weights)} inequalities prove {float(proof.bound):.6g} exactly."
        return f"The worst case is at most {self.bound:.6g}{real}. {proved}"

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        return partial(WorstCase, prove=self._prove), (self.bound, self.attained, self.problem)


@frozen(eq=False)
class Question:
    """How large the least of `measured` can be after `steps` steps, if each of `initial` is ≤ 1."""

    steps: int
    initial: Sequence[Quantity]
    measured: Sequence[Quantity]

    @property
    def quantities(self) -> list[Quantity]:
        return [*self.initial, *self.measured]


@frozen(eq=False)
class Answer:
    """A solved program."""

    setting: Setting
    estimation: Estimation
    dual: Dual
    solution: Solution


class _Prover:
    """Searches for the proof once. It holds nothing of the user's, so it can be pickled."""

    def __init__(self, dual: Dual, solution: Solution) -> None:
        self._problem: tuple[Dual, Solution] | None = dual, solution
        self._proof: Proof | None = None

    def __call__(self) -> Proof | None:
        if self._problem is not None:
            dual, solution = self._problem
            self._proof = find_proof(dual, solution, bounds_near(solution.bound))
            self._problem = None
        return self._proof


def confirmed_trace(setting: Setting, steps: int, quantities: Sequence[Quantity]) -> Trace:
    if steps >= MOST_VECTORS:
        raise too_large(f"over {steps}")
    return confirm(record(setting, steps, quantities))


def find_worst_case(setting: Setting, question: Question) -> WorstCase:
    trace = confirmed_trace(setting, question.steps, question.quantities)
    if trace.unit_steps:
        answer, for_witness = _answer_for_unit_steps(trace, question)
    elif setting.is_quasiconvex:
        raise InputError(
            'for functions="quasiconvex", the default, a quasi-subgradient has no set length, '
            "but this method's steps depend on it: "
            'normalise it, or use functions="convex" or "smooth"'
        )
    else:
        answer = for_witness = _answer(trace, question)
    bound, run = answer.solution.bound, None
    if has_witness(for_witness.setting):
        parts = for_witness.estimation, for_witness.dual, for_witness.solution
        run = run_on_witness(for_witness.setting, question.steps, *parts)
    prove = _Prover(answer.dual, answer.solution)
    if run is None:
        return WorstCase(bound, None, None, prove=prove)
    attained = min(quantity(run) for quantity in question.measured)
    if any(quantity(run) > 1 + _EXCESS for quantity in question.initial):
        return WorstCase(bound, None, None, prove=prove)  # rounding has spoilt the problem
    if attained > bound + max(_EXCESS * abs(bound), _LEAST_EXCESS):
        raise NotFixed("a real run exceeds the traced one: its steps depend on values")
    return WorstCase(max(bound, attained), attained, run.problem, prove=prove)


def _answer(trace: Trace, question: Question) -> Answer:
    names = Names(trace)
    stated = expressions(trace, names, question.quantities)
    initial, measured = stated[: len(question.initial)], stated[len(question.initial) :]
    conditions = [Condition(expression <= 1, ASSUMED) for expression in initial]
    objective = measured[0]
    if len(measured) > 1:
        objective = Expression.named("best")
        conditions += [Condition(one >= objective, "best is the least") for one in measured]
    estimation = estimate(trace, names, objective, conditions)
    if trace.setting.errors.noise_bound and not estimation.noises:
        raise InputError(
            "no noise reaches this method's steps: it must use `gradient_at` or its context, or "
            "add `Answer.noise` itself"
        )
    return Answer(trace.setting, estimation, *solve(estimation.program))


def _answer_for_unit_steps(trace: Trace, question: Question) -> tuple[Answer, Answer]:
    """The answers for the bound and for the witness, if the method normalises its directions.

    The direction of a convex function's subgradient is a quasi-subgradient. So the bound is that
    for quasiconvex functions, and only the witness need be convex.
    """
    setting = trace.setting
    kind, *others = setting.classes
    if not (setting.is_quasiconvex or kind == Convex(1.0)):
        raise InputError(
            "on this class the steps must multiply the gradient, but this method's depend on its "
            'length, by which it divides: use functions="quasiconvex" or "convex"'
        )
    if any(call.term == 0 and call.kind is Kind.PROX for call in trace.recorder.calls):
        raise InputError("a method that steps along unit directions cannot use the prox of f too")
    iterates = [Quantity("value", k) for k in range(question.steps + 1)]
    is_best_value = list(question.measured) == iterates
    if not is_best_value or not all(map(setting.is_set, range(1, len(setting.classes)))):
        raise InputError(
            'steps along a unit direction can be analysed only with measure="value" and '
            'at="best", and with no penalty'
        )

    @cache
    def answer_for(first: Quasiconvex | Convex) -> Answer:
        other = evolve(setting, classes=(first, *others))
        again = record(other, question.steps, question.quantities)
        return _answer(evolve(again, unit_steps=True), question)

    epsilon = setting.errors.epsilon
    answer = answer_for(Quasiconvex(epsilon=epsilon))
    for _ in range(_TANGENTS if epsilon else 0):
        tangent = max(answer.solution.bound, epsilon)
        answer = answer_for(Quasiconvex(epsilon=epsilon, tangent=tangent))
        if max(answer.solution.bound, epsilon) > tangent * (1 - _SAME_TANGENT):
            break
    if answer.solution.bound < epsilon:  # the program speaks only of runs that stay above ε
        answer = evolve(answer, solution=evolve(answer.solution, bound=epsilon))
    if setting.is_quasiconvex:
        return answer, answer
    return answer, evolve(answer, setting=setting) if epsilon else answer_for(UnitSubgradients())
