"""The worst case of a method: its bound, a problem that attains it, and a proof."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.paths import Paths, follow
from quasiopt.framework.theory.analyses.witness import has_witness, runs_on_witnesses
from quasiopt.framework.theory.classes.functions import Convex, Quasiconvex, UnitSubgradients
from quasiopt.framework.theory.programs.estimation import Estimation, estimate
from quasiopt.framework.theory.programs.limits import require_room_for_pairs
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.programs.program import ASSUMED, Condition, Program
from quasiopt.framework.theory.programs.solving import Optimum, solve_paths
from quasiopt.framework.theory.proofs.proof import Proof, inequalities_in
from quasiopt.framework.theory.proofs.search import bounds_near, prove_paths
from quasiopt.framework.theory.symbols.algebra import Expression
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.recorder import Trace
from quasiopt.framework.theory.tracing.setting import NotFixed, Run, Setting
from quasiopt.framework.utils.errors import InputError

_EXCESS = 1e-4  # of the bound: a real run that is so much worse did not follow the trace
_LEAST_EXCESS = 1e-6  # the same for a tiny bound, which is known only to this
_NEAR_ENOUGH = 5e-3  # of the bound: a real run that comes so near ends the search for a witness
_WITNESSED_PATHS = 3  # the worst ones, which are tried in turn
# With ε > 0 the bound uses ‖x − x*‖ ≤ t/2 + ‖x − x*‖²/(2t), where t is the last bound found.
_TANGENTS = 6  # such solves, which converge quadratically
_SAME_TANGENT = 1e-7


@frozen(eq=False, repr=False)
class WorstCase:
    """The true worst case lies between `attained` and `bound`.

    Attributes:
        bound: No problem of the class gives a larger error, to the solver's accuracy of 1e-6.
        attained: The error of the real method on `problem`, measured by running it.
        problem: A problem of the class. It is None, as is `attained`, where the class has no
            formula for a member through given points.
        paths: The number of paths through the method's branches that a run may take.
    """

    bound: float
    attained: float | None
    problem: Any
    _prove: Callable[[], Proof | None] | None = field(default=None, kw_only=True)
    paths: int = field(default=1, kw_only=True)
    _only_tested: str = field(default="", kw_only=True)

    @property
    def is_symbolic(self) -> bool:
        """False if the code could not run on symbols, so that its steps were only tested."""
        return not self._only_tested

    @property
    def proof(self) -> Proof | None:
        """An exact proof of a bound within 0.1% of `bound`, or None if none is found.

        It is searched for when it is first read, which takes longer than the bound did.
        """
        return self._prove and self._prove()

    @override
    def __str__(self) -> str:
        real = "" if self.attained is None else f", and a real run attains {self.attained:.6g}"
        paths = f" over {self.paths} paths" if self.paths > 1 else ""
        found = f"The worst case{paths} is at most {self.bound:.6g}{real}."
        if not self.is_symbolic:
            return f"{found} The method's steps were only tested, since {self._only_tested}."
        if (proof := self.proof) is None:
            return f"{found} No exact proof was found, so this rests on the solver."
        return (
            f"{found} {inequalities_in(proof)} inequalities prove {float(proof.bound):.6g} exactly."
        )

    @override
    def __repr__(self) -> str:
        tested = "" if self.is_symbolic else ", only tested"
        return f"WorstCase(bound={self.bound!r}, attained={self.attained!r}{tested})"

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        named: dict[str, Any] = {"paths": self.paths, "only_tested": self._only_tested}
        return partial(WorstCase, prove=self._prove, **named), (
            self.bound,
            self.attained,
            self.problem,
        )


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
    """The solved program of each path, the worst first."""

    paths: Paths
    setting: Setting
    estimations: dict[Program, Estimation]
    solved: list[Optimum]
    bound: float


class _Prover:
    """Searches for the proof once. It holds nothing of the user's, so it can be pickled."""

    def __init__(self, answer: Answer) -> None:
        self._solved, self._impossible = answer.solved, answer.paths.impossible
        self._bounds = bounds_near(answer.bound)
        self._proof: Proof | None = None

    def __call__(self) -> Proof | None:
        if self._solved:
            self._proof = prove_paths(self._solved, self._impossible, self._bounds)
            self._solved = []
        return self._proof


def find_worst_case(setting: Setting, question: Question) -> WorstCase:
    answer, for_witness = answer_question(setting, question)
    bound, attained, problem = answer.bound, None, None
    for run in _real_runs(for_witness, question):
        error = float(min(quantity(run) for quantity in question.measured))
        if error > bound + max(_EXCESS * abs(bound), _LEAST_EXCESS):
            raise NotFixed("a real run exceeds the traced one: its steps depend on values")
        if attained is None or error > attained:
            attained, problem = error, run.problem
        if attained >= for_witness.bound - _NEAR_ENOUGH * abs(bound):
            break
    return WorstCase(
        bound if attained is None else max(bound, attained),
        attained,
        problem,
        prove=_Prover(answer),
        paths=len(answer.paths.traces),
        only_tested=answer.paths.only_tested,
    )


def answer_question(setting: Setting, question: Question) -> tuple[Answer, Answer]:
    """The answer for the bound, and that for a witness."""
    require_room_for_pairs([question.steps])  # before a trace that may be long
    paths = follow(setting, question.steps, question.quantities)
    if paths.unit_steps:
        return _answer_for_unit_steps(setting, paths, question)
    if setting.is_quasiconvex:
        raise InputError(
            'for functions="quasiconvex", the default, a quasi-subgradient has no set length, '
            "but this method's steps depend on it: "
            'normalise it, or use functions="convex" or "smooth"'
        )
    answer = _answer(paths, question)
    return answer, answer


def _real_runs(answer: Answer, question: Question) -> Iterator[Run]:
    """Those on the witnesses of the worst paths, if they meet the initial condition."""
    for solved in answer.solved[:_WITNESSED_PATHS] if has_witness(answer.setting) else ():
        estimation = answer.estimations[solved.program]
        for run in runs_on_witnesses(answer.setting, question.steps, estimation, solved):
            if all(quantity(run) <= 1 + _EXCESS for quantity in question.initial):
                yield run


def estimation_of(trace: Trace, question: Question) -> Estimation:
    names = Names(trace)
    stated = names.quantities(question.quantities)
    initial, measured = stated[: len(question.initial)], stated[len(question.initial) :]
    conditions = [Condition(expression <= 1, ASSUMED) for expression in initial]
    objective = measured[0]
    if len(measured) > 1:
        objective = Expression.named("best")
        conditions += [Condition(one >= objective, "best is the least") for one in measured]
    return estimate(trace, names, objective, conditions)


def _answer(paths: Paths, question: Question) -> Answer:
    estimations = [estimation_of(trace, question) for trace in paths.traces]
    if paths.setting.errors.noise_bound and not any(one.noises for one in estimations):
        raise InputError(
            "no noise reaches this method's steps: it must use `gradient_at` or its context, or "
            "add `Answer.noise` itself"
        )
    by_program = {one.program: one for one in estimations}
    solved = solve_paths(list(by_program))
    return Answer(paths, paths.setting, by_program, solved, solved[0].bound)


def _answer_for_unit_steps(
    setting: Setting, paths: Paths, question: Question
) -> tuple[Answer, Answer]:
    """The answers for the bound and for the witness, if the method normalises its directions.

    The direction of a convex function's subgradient is a quasi-subgradient. So the bound is that
    for quasiconvex functions, and only the witness need be convex.
    """
    kind, *others = setting.classes
    if not (setting.is_quasiconvex or kind == Convex(1.0)):
        raise InputError(
            "on this class the steps must multiply the gradient, but this method's depend on its "
            'length, by which it divides: use functions="quasiconvex" or "convex"'
        )
    calls = [call for trace in paths.traces for call in trace.recorder.calls]
    if any(call.term == 0 and call.returns_point and call.gradient is not None for call in calls):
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
        other = evolve(paths.setting, classes=(first, *others))
        is_known = other.classes == paths.setting.classes
        again = paths if is_known else follow(other, question.steps, question.quantities, True)
        return _answer(again, question)

    epsilon = setting.errors.epsilon
    answer = answer_for(Quasiconvex(epsilon=epsilon))
    for _ in range(_TANGENTS if epsilon else 0):
        tangent = max(answer.bound, epsilon)
        answer = answer_for(Quasiconvex(epsilon=epsilon, tangent=tangent))
        if max(answer.bound, epsilon) > tangent * (1 - _SAME_TANGENT):
            break
    answer = evolve(answer, bound=max(answer.bound, epsilon))  # it speaks only of runs above ε
    if setting.is_quasiconvex:
        return answer, answer
    return answer, evolve(answer, setting=setting) if epsilon else answer_for(UnitSubgradients())
