"""The worst case of a method: its bound, a problem that attains it, and a proof."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.paths import Paths, follow
from quasiopt.framework.theory.analyses.witness import (
    has_witness,
    runs_on_rotations,
    runs_on_witnesses,
)
from quasiopt.framework.theory.classes.functions import Convex, Quasiconvex, UnitSubgradients
from quasiopt.framework.theory.classes.stock import is_tight
from quasiopt.framework.theory.programs.estimation import Estimation, estimate
from quasiopt.framework.theory.programs.limits import require_room_for_pairs
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.programs.program import ASSUMED, Condition, Program
from quasiopt.framework.theory.programs.solving import Optimum, solve_paths
from quasiopt.framework.theory.proofs.proof import Proof, inequalities_in
from quasiopt.framework.theory.proofs.search import bounds_near, prove_paths
from quasiopt.framework.theory.symbols.algebra import Expression, Relation
from quasiopt.framework.theory.symbols.refusals import NotFixed
from quasiopt.framework.theory.tracing.draws import TooManyOutcomes
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.recorder import Trace
from quasiopt.framework.theory.tracing.setting import Run, Setting
from quasiopt.framework.utils.errors import InputError, SolverError, UnboundedError

_EXCESS = 1e-4  # of the bound: a real run that is so much worse did not follow the trace
_LEAST_EXCESS = 1e-6  # the same for a tiny bound, which is known only to this
_NEAR_ENOUGH = 5e-3  # of the bound: a real run that comes so near ends the search for a witness
_WITNESSED_PATHS = 3  # the worst ones, which are tried in turn
# With ε > 0 the bound uses ‖x − x*‖ ≤ t/2 + ‖x − x*‖²/(2t), where t is the last bound found.
_TANGENTS = 6  # such solves, which converge quadratically
_SAME_TANGENT = 1e-7
_MOST_RANDOM_VECTORS = 100  # a tree has few neighbours, so Clarabel may be needed: a minute here


@frozen(eq=False, repr=False)
class WorstCase:
    """The true worst case lies between `attained` and `bound`.

    Attributes:
        bound: No problem of the class gives a larger error, to the solver's accuracy of 1e-6.
        attained: The error of the real method on `problem`, measured by running it.
        problem: A problem of the class. It is None, as is `attained`, where no member is
            built, as for a kernel or a class of your own.
        paths: The number of paths through the method's branches that a run may take.
    """

    bound: float
    attained: float | None
    problem: Any
    _prove: Callable[[], Proof | None] | None = field(default=None, kw_only=True)
    paths: int = field(default=1, kw_only=True)
    _only_tested: str = field(default="", kw_only=True)
    _caveat: str = field(default="", kw_only=True)

    @property
    def is_tight(self) -> bool:
        """False if the true worst case may be lower, since some conditions are only necessary."""
        is_attained = self.attained is not None and self.bound - self.attained <= _EXCESS * abs(
            self.bound
        )
        return is_attained or not self._caveat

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
        if not self.is_tight:
            found += f" The bound may not be tight, since {self._caveat}."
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
        named: dict[str, Any] = {
            "paths": self.paths,
            "only_tested": self._only_tested,
            "caveat": self._caveat,
        }
        return partial(WorstCase, prove=self._prove, **named), (
            self.bound,
            self.attained,
            self.problem,
        )


@frozen(eq=False)
class Question:
    """How large the least of `measured` can be after `steps` steps, if each of `initial` is ≤ 1.

    Each of `constraints` is ≤ 0.
    """

    steps: int
    initial: Sequence[Quantity]
    measured: Sequence[Quantity]
    constraints: Sequence[Quantity] = ()

    @property
    def quantities(self) -> list[Quantity]:
        return [*self.initial, *self.measured, *self.constraints]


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
            attained, problem = error, run.real_problem
        if attained >= for_witness.bound - _NEAR_ENOUGH * abs(bound):
            break
    return WorstCase(
        bound if attained is None else max(bound, attained),
        attained,
        problem,
        prove=_Prover(answer),
        paths=len(answer.paths.traces),
        only_tested=answer.paths.only_tested,
        caveat=next(_caveats(answer), ""),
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


def _caveats(answer: Answer) -> Iterator[str]:
    for kind in answer.setting.classes:
        if not is_tight(kind):
            yield f"the inequalities of {type(kind).__name__} may be only necessary"
    for estimation in answer.estimations.values():
        yield from estimation.caveats


def _real_runs(answer: Answer, question: Question) -> Iterator[Run]:
    """Those on witnesses, if they meet the initial condition and the constraints."""
    with suppress(SolverError, UnboundedError):  # a witness need not have an answer everywhere
        for run in _runs_on_members(answer, question) if has_witness(answer.setting) else ():
            is_near = all(quantity(run) <= 1 + _EXCESS for quantity in question.initial)
            if is_near and all(one(run) <= _LEAST_EXCESS / 10 for one in question.constraints):
                yield run


def _runs_on_members(answer: Answer, question: Question) -> Iterator[Run]:
    """On those through the worst paths' points. Where there are none, on a smaller class's."""
    setting, is_interpolated = answer.setting, False
    for solved in answer.solved[:_WITNESSED_PATHS]:
        estimation = answer.estimations[solved.program]
        for run in runs_on_witnesses(setting, question.steps, estimation, solved):
            is_interpolated = True
            yield run
    smaller = tuple(kind._interpolable_subclass() or kind for kind in setting.classes)
    if is_interpolated or setting.quotients:
        return
    if any(map(operator.is_not, smaller, setting.classes)):
        with suppress(InputError):
            inner, _ = answer_question(evolve(setting, classes=smaller), question)
            yield from _runs_on_members(inner, question)
    else:
        yield from runs_on_rotations(setting, question.steps, question.initial)


def estimation_of(trace: Trace, question: Question) -> Estimation:
    names = Names(trace)
    stated = names.quantities(question.quantities)
    first, last = len(question.initial), len(stated) - len(question.constraints)
    initial, measured = stated[:first], stated[first:last]
    conditions = [Condition(expression <= 1, ASSUMED) for expression in initial]
    conditions += [Condition(relation, ASSUMED) for relation in _at_most_zero(stated[last:])]
    objective = measured[0]
    if len(measured) > 1:
        objective = Expression.named("best")
        conditions += [Condition(one >= objective, "best is the least") for one in measured]
    estimation = estimate(trace, names, objective, conditions)
    if trace.is_random and (count := len(estimation.program.basis)) > _MOST_RANDOM_VECTORS:
        raise TooManyOutcomes(
            f"too many outcomes: the tree of the method's draws has {count} vectors, and the limit "
            f"is {_MOST_RANDOM_VECTORS}. Take fewer steps or terms, or prove a potential's decrease"
        )
    if len(trace.equations) < len(trace.setting.quotients) and not trace.branches:
        raise InputError(
            f"the method has {len(trace.equations)} quotients that depend on the problem, but "
            f"{len(trace.setting.quotients)} are given"
        )
    return estimation


def _at_most_zero(expressions: Sequence[Expression]) -> Iterator[Relation]:
    """Each once. Two opposite ones are an equation, since a solver needs room in an inequality."""
    distinct = {frozenset(one.expand().items()): one for one in expressions}
    while distinct:
        terms = next(iter(distinct))
        one, opposite = (
            distinct.pop(terms),
            distinct.pop(frozenset((m, -c) for m, c in terms), None),
        )
        yield one <= 0 if opposite is None else one == 0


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
