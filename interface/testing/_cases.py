"""Turns whatever a user wants checked into runs: a problem, a method and a start."""

from typing import Any

from attrs import evolve, frozen
from hypothesis import strategies as st

import quasiopt as q
from quasiopt.testing._problems import quasiconvex_problems, saddle_problems
from quasiopt.testing._strategies import extrapolation_rules, step_rules


@frozen(eq=False)
class Case:
    problem: Any
    method: q.Method[Any]
    start: tuple[Any, ...]


def cases(subject: Any, problems: st.SearchStrategy[Any] | None) -> st.SearchStrategy[Case]:
    """See `check_guarantees` for what `subject` may be."""
    kind = subject if isinstance(subject, type) else type(subject)
    if issubclass(kind, q.StepRule | q.ExtrapolationRule) and subject is kind:
        raise q.InputError(f"subject must be an instance of {kind.__name__}, not the class")
    if issubclass(kind, q.PdEiQSG):
        return _subgradient_cases(subject, saddle_problems() if problems is None else problems)
    problems = quasiconvex_problems() if problems is None else problems
    if issubclass(kind, q.EiQSG | q.StepRule | q.ExtrapolationRule):
        return _subgradient_cases(subject, problems)
    if issubclass(kind, q.Method) or not callable(subject):
        raise q.InputError(
            f"cannot give problems to {kind.__name__}: pass a function from a problem to a method"
        )
    return problems.map(lambda problem: Case(problem, subject(problem), problem.start))


@st.composite
def _subgradient_cases(draw: st.DrawFn, subject: Any, problems: st.SearchStrategy[Any]) -> Case:
    problem = draw(problems)
    saddle = isinstance(problem, q.KnownSaddle)
    parts = {"oracle": problem.oracle} | (
        {"projector_x": problem.set_x, "projector_y": problem.set_y}
        if saddle
        else {"projector": problem.feasible_set}
    )
    if isinstance(subject, q.EiQSG | q.PdEiQSG):
        return Case(problem, evolve(subject, **parts), problem.start)
    parts["step"] = subject if isinstance(subject, q.StepRule) else draw(step_rules(problem))
    given = isinstance(subject, q.ExtrapolationRule)
    parts["extrapolation"] = subject if given else draw(extrapolation_rules())
    if saddle:
        parts["dual_momentum"] = draw(st.sampled_from([-1, 1]))
    kind = subject if isinstance(subject, type) else q.PdEiQSG if saddle else q.EiQSG
    return Case(problem, kind(**parts), problem.start)
