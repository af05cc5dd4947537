"""Turns whatever a user wants checked into runs: a problem, a method and a start."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from attrs import evolve, frozen
from hypothesis import strategies as st

import quasiopt as q
from quasiopt._portfolio.table import Table
from quasiopt._theory.setting import on_problem
from quasiopt.framework.declarations import is_stock
from quasiopt.framework.generator import GeneratorMethod
from quasiopt.framework.parts import find_all
from quasiopt.problems.quadratic.formulation import QuadraticProblem
from quasiopt.testing._problems import quasiconvex_problems, saddle_problems
from quasiopt.testing._programs import (
    bilinear_programs,
    block_extrapolations,
    fractional_programs,
    markets,
)
from quasiopt.testing._smooth import smooth_problems
from quasiopt.testing._strategies import extrapolation_rules, numbers, step_rules, vectors

_SHORT_ROUND = 6  # steps, so that a short run asks a schedule several times
_RULES = q.StepRule, q.ExtrapolationRule, q.BlockUpdate, q.PenaltySchedule


@frozen(eq=False)
class Case:
    problem: Any
    method: q.Method[Any]
    start: tuple[Any, ...]
    build: Callable[[Any], q.Method[Any]] | None = None  # the same method on a nearby problem


def cases(subject: Any, problems: st.SearchStrategy[Any] | None) -> st.SearchStrategy[Case]:
    """See `check_guarantees` for what `subject` may be."""
    kind = subject if isinstance(subject, type) else type(subject)
    if issubclass(kind, _RULES) and subject is kind:
        raise q.InputError(f"subject must be an instance of {kind.__name__}, not the class")
    if issubclass(kind, q.PdEiQSG):
        return _rule_cases(subject, saddle_problems() if problems is None else problems)
    if issubclass(kind, q.ProximalADMM | q.BlockExtrapolation | q.BlockUpdate | q.PenaltySchedule):
        if problems is None:
            problems = st.just(subject.program) if _is_tied_to_its_program(subject) else None
        quadratic = bilinear_programs() if problems is None else problems
        return quadratic.flatmap(partial(_admm_cases, subject))
    if issubclass(kind, q.ParametricSearch | q.ParametricGrid):
        programs = fractional_programs() if problems is None else problems
        return programs.map(lambda problem: Case(problem, _parametric(subject, problem), ()))
    if issubclass(kind, q.SparseModel):
        model = subject() if subject is kind else subject
        return _path_cases(model, markets() if problems is None else problems)
    if issubclass(kind, q.ProximalGradient):
        usual = st.booleans().flatmap(
            lambda mu: smooth_problems(strongly_convex=mu, sets=True, penalties=True)
        )
        return _rule_cases(subject, usual if problems is None else problems)
    problems = quasiconvex_problems() if problems is None else problems
    if isinstance(subject, GeneratorMethod):
        subject, kind = partial(on_problem, subject), partial
    if issubclass(kind, q.EiQSG | q.StepRule | q.ExtrapolationRule):
        return _rule_cases(subject, problems)
    if issubclass(kind, q.Method) or not callable(subject):
        raise q.InputError(
            f"cannot give problems to {kind.__name__}: pass a function from a problem to a method"
        )
    return problems.flatmap(
        lambda problem: _starts(problem).map(
            lambda start: Case(problem, subject(problem), start, subject)
        )
    )


def _is_tied_to_its_program(subject: Any) -> bool:
    """Whether it is an ADMM with a part that generated programs would replace, or not fit."""
    if not isinstance(subject, q.ProximalADMM):
        return False
    updates = [one for one in (subject.update_x, subject.update_y) if one is not None]
    has_own_update = not all(is_stock(type(update)) for update in updates)
    return has_own_update or subject.oracle is not None or any(subject._form.unscaled.sets)


def parts_not_run(subject: Any, problems: st.SearchStrategy[Any] | None) -> list[Any]:
    """The sets and oracles of the user's own classes that each problem's will replace."""
    holder: object
    if isinstance(subject, q.ProximalADMM):
        holder = None if problems is None else subject._form.unscaled.sets
    elif isinstance(subject, q.EiQSG | q.PdEiQSG | q.ProximalGradient):
        names = "oracle", "projector", "projector_x", "projector_y"
        holder = tuple(getattr(subject, name, None) for name in names)
    elif isinstance(subject, q.ParametricSearch | q.ParametricGrid):
        holder = (subject.problem,)
    else:
        holder = (subject,) if isinstance(subject, GeneratorMethod) else None
    return list(_own_parts(holder))


def _own_parts(holder: object) -> Iterator[Any]:
    for part in find_all(holder, q.Projector | q.Oracle | q.SaddleOracle):
        yield from _own_parts(part) if is_stock(type(part)) else [part]


def usual_problems(subject: Any) -> st.SearchStrategy[Any]:
    """The widest stock strategy whose problems `cases` gives to a rule or a method by default."""
    kind = subject if isinstance(subject, type) else type(subject)
    if issubclass(kind, q.PdEiQSG):
        return saddle_problems()
    return (
        smooth_problems(sets=True)
        if issubclass(kind, q.ProximalGradient)
        else quasiconvex_problems()
    )


def _parametric(subject: Any, problem: q.FractionalProgram) -> Any:
    if isinstance(subject, q.ParametricSearch | q.ParametricGrid):
        return evolve(subject, problem=problem)
    return (
        subject(problem, points=12) if issubclass(subject, q.ParametricGrid) else subject(problem)
    )


@st.composite
def _path_cases(draw: st.DrawFn, model: q.SparseModel, tables: st.SearchStrategy[Any]) -> Case:
    problem = model._problem(Table.of(draw(tables)))
    taus = [10**power for power in draw(st.lists(numbers(-7, 0), min_size=2, max_size=5))]
    return Case(problem, model._method(problem), ([0.0, *taus],))


def _starts(problem: Any) -> st.SearchStrategy[tuple[Any, ...]]:
    if isinstance(problem, q.BilinearProgram):
        rows = problem.equations.e.size - 1
        return st.tuples(*map(vectors, (*problem.sizes, rows, rows)))
    if isinstance(problem, QuadraticProblem):
        form = problem.formulation()
        box = form.model.lower, form.model.upper
        return vectors(form.model.size).map(lambda v: (form.recover(v.clip(*box)),))
    return st.just(getattr(problem, "start", ()))


@st.composite
def _admm_cases(draw: st.DrawFn, subject: Any, problem: Any) -> Case:
    start = draw(_starts(problem))
    if isinstance(subject, q.ProximalADMM):
        return Case(problem, evolve(subject, program=problem), start)
    if isinstance(subject, q.ExtrapolationRule):
        weights = q.BlockExtrapolation(*[subject] * 4)
    elif isinstance(subject, q.BlockExtrapolation):
        weights = subject
    else:
        weights = draw(block_extrapolations())
    tau = draw(numbers(0.1, 3, 1))
    try:
        penalties = q.DescentCondition.of(problem).certified(tau, weights)
    except q.InputError:  # no penalties are certified; the verdicts will say why
        penalties = q.Penalties(tau, 10 * tau, 10 * tau)

    make: Callable[..., q.Method[Any]] = subject if isinstance(subject, type) else q.ProximalADMM
    if isinstance(subject, q.BlockUpdate):
        make = partial(q.ProximalADMM, update_x=subject, update_y=subject)
    elif isinstance(subject, q.StepRule):
        make = partial(q.ProximalADMM, step=subject)
    elif isinstance(subject, q.PenaltySchedule):
        make = partial(q.PenaltyADMM, schedule=subject, round_length=_SHORT_ROUND)
    return Case(problem, make(problem, penalties, weights), start)


@st.composite
def _rule_cases(draw: st.DrawFn, subject: Any, problems: st.SearchStrategy[Any]) -> Case:
    problem = draw(problems)
    is_rule = isinstance(subject, q.StepRule | q.ExtrapolationRule)
    if is_rule and isinstance(problem, QuadraticProblem):
        return draw(_admm_cases(subject, problem))
    if not hasattr(problem, "oracle"):
        raise q.InputError(
            f"the subject cannot run on a {type(problem).__name__}, which has no oracle: pass a "
            "function from such a problem to a method"
        )
    if isinstance(subject, q.EiQSG | q.PdEiQSG | q.ProximalGradient):
        build = partial(_built, partial(evolve, subject), {})
        return Case(problem, build(problem), problem.start, build)
    saddle, smooth = isinstance(problem, q.KnownSaddle), isinstance(problem, q.SmoothProblem)
    steps, weights = (
        _smooth_rules(problem) if smooth else (step_rules(problem), extrapolation_rules())
    )
    rules: dict[str, Any] = {
        "step": subject if isinstance(subject, q.StepRule) else draw(steps),
        "extrapolation": subject if isinstance(subject, q.ExtrapolationRule) else draw(weights),
    }
    if saddle:
        rules["dual_momentum"] = draw(st.sampled_from([-1, 1]))
    stock = q.PdEiQSG if saddle else q.ProximalGradient if smooth else q.EiQSG
    build = partial(_built, subject if isinstance(subject, type) else stock, rules)
    return Case(problem, build(problem), problem.start, build)


def _built(
    make: Callable[..., q.Method[Any]], rules: dict[str, Any], problem: Any
) -> q.Method[Any]:
    if isinstance(problem, q.KnownSaddle):
        sets = {"projector_x": problem.set_x, "projector_y": problem.set_y}
        return make(oracle=problem.oracle, **sets, **rules)
    return make(oracle=problem.oracle, projector=problem.feasible_set, **rules)


def _smooth_rules(
    problem: q.SmoothProblem,
) -> tuple[st.SearchStrategy[Any], st.SearchStrategy[Any]]:
    shares = st.one_of(st.just(1.0), numbers(0.1, 1.5, 1))
    steps = st.one_of(
        shares.map(lambda share: q.ConstantStep(share / problem.smoothness)),
        st.just(q.ArmijoStep(growth=1)),
    )
    momentum = q.NesterovExtrapolation()
    usual = [q.NoExtrapolation(), momentum] * 2 + [
        q.ConstantExtrapolation(0.5),
        q.Restart(momentum),
    ]
    return steps, st.sampled_from(usual)
