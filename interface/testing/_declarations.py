"""Tests of what rules and oracles declare about themselves, on the runs that they really make."""

import copy
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.parts import find_all, replace_all
from quasiopt.framework.result import uninterrupted
from quasiopt.framework.utils.arrays import Step, norm, unit
from quasiopt.testing._search import require

Rule = q.StepRule | q.ExtrapolationRule

_LONG = 2048  # steps of a run on which a trend is judged
_KEPT = 64  # contexts, which are shown to the rule again as if they came much later
_LATER = (2**14, 2**16, 2**40, 2**60)  # a formula such as 1/2**k cannot afford the last two


class _Tape:
    """What one copy of a rule was asked in a run, and what it answered."""

    def __init__(self, rule: Rule) -> None:
        self.rule, self.values, self.contexts = (
            rule,
            dict[int, float](),
            deque[q.Context](maxlen=_KEPT),
        )

    def ask(self, context: q.Context) -> Step:
        rule = self.rule
        return rule.size(context) if isinstance(rule, q.StepRule) else rule.weight(context)

    def __deepcopy__(self, memo: Any) -> "_Tape":
        """For a rollback: the rule's memory is copied, and the record stays the same one."""
        twin = copy.copy(self)
        twin.rule = copy.deepcopy(self.rule, memo)
        return twin


class _Recorder(q.StepRule, q.ExtrapolationRule):
    def __init__(self, rule: Rule, tapes: list[_Tape]) -> None:
        self._tape, self._register = _Tape(rule), tapes.append

    def __deepcopy__(self, memo: Any) -> "_Recorder":
        twin = copy.copy(self)
        twin._tape = _Tape(copy.deepcopy(self._tape.rule, memo))
        return twin

    @override
    def size(self, context: q.Context) -> Step:
        if not self._tape.values:
            self._register(self._tape)
        self._tape.contexts.append(context)
        value = self._tape.ask(context)
        self._tape.values[context.k] = float(np.max(value))
        return value

    @override
    def weight(self, context: q.Context) -> float:
        return float(self.size(context))

    @override
    def finished(self, context: q.Context) -> bool:
        return isinstance(rule := self._tape.rule, q.StepRule) and rule.finished(context)


def declares(rule: Any) -> bool:
    """Whether it is a user's rule, or holds one, and says anything about its own values."""
    if not isinstance(rule, Rule):
        return False
    inner = any(map(declares, find_all(rule, Rule)))
    said = rule.summable, rule.limit, getattr(rule, "ceiling", None)
    return inner or (
        not type(rule).__module__.startswith("quasiopt.") and any(s is not None for s in said)
    )


def _recorded(part: Any, tapes: list[_Tape]) -> Any:
    """`part` with a recorder in place of each such rule; the same object if it has none."""

    def recorder(rule: Rule) -> Rule:
        return _Recorder(rule, tapes) if declares(rule) else rule

    return replace_all(part, Rule, recorder)


def check_rules_in_a_long_run(method: q.Method[Any], start: Iterable[Any]) -> bool:
    """Require `summable`, `limit` and `ceiling` to fit a run. False if none is declared."""
    tapes: list[_Tape] = []
    if (recorded := _recorded(method, tapes)) is method:
        return False
    uninterrupted(recorded.run(*start, stop=q.MaxIterations(_LONG)))
    for tape in tapes:
        _judge(tape)
    return True


def _judge(tape: _Tape) -> None:
    rule, values, name = tape.rule, np.array(list(tape.values.values())), type(tape.rule).__name__
    if (ceiling := getattr(rule, "ceiling", None)) is not None:
        require(
            values.max() <= ceiling * (1 + 1e-12),
            f"{name} gave {values.max():.6g}, above its declared ceiling {ceiling:g}",
        )
    if values.size < _LONG:
        return
    early, late = values[_LONG // 8 : _LONG // 4], values[_LONG // 2 :]
    seen = f"it averages {early.mean():.6g} early in {_LONG} steps, and {late.mean():.6g} late"
    # A slow start is no lie, so the trend must also persist when the same run is dated later.
    if rule.summable and late.sum() >= 0.99 * early.sum() > 0:
        persists = all(k * _later(tape, k).mean() >= 0.5 * late.sum() for k in _LATER)
        require(
            not persists,
            f"{name} is declared summable, but k·value does not fall: {seen}",
        )
    if rule.summable is False and late.sum() < 1e-3 * early.sum():
        fades = all(k * _later(tape, k).mean() <= 1e-3 * early.sum() for k in _LATER)
        require(not fades, f"{name} is declared not summable, but it is in a real run: {seen}")
    if rule.limit is not None:
        before, after = (np.abs(stretch - rule.limit).mean() for stretch in (early, late))
        if after > max(0.9 * before, 1e-9 * rule.limit):
            persists = all(np.abs(_later(tape, k) - rule.limit).mean() >= after / 4 for k in _LATER)
            require(
                not persists,
                f"{name} does not approach its declared limit {rule.limit:g} in a real run: {seen}",
            )


def _later(tape: _Tape, k: int) -> Any:
    """The answers to the run's last contexts, as if they came k steps later."""
    try:
        return np.array([np.max(tape.ask(context.counted_from(-k))) for context in tape.contexts])
    except OverflowError:
        return np.zeros(1)


class OracleDeclarations(q.Guarantee):
    """‖r_k‖ ≤ R, and ⟨g_k, y − x_k⟩ ≤ 0 at every iterate or solution y with f(y) < f(x_k) − ε."""

    def __init__(self, problem: q.KnownProblem) -> None:
        self._problem, self._points, self._values = problem, list[Any](), list[float]()

    @override
    def fresh(self) -> "OracleDeclarations":
        return OracleDeclarations(self._problem)

    @override
    def hypotheses(self, method: Any, start: Any) -> dict[str, bool]:
        self._points, self._values = (
            [self._problem.solutions.project(start.x)],
            [self._problem.optimum],
        )
        return {"the states are those of EiQSG": isinstance(start, q.EiQSGState)}

    @override
    def compare(self, method: Any, before: Any, after: Any) -> Iterable[q.Inequality]:
        oracle = getattr(method, "oracle", self._problem.oracle)
        self._points.append(before.x)
        self._values.append(before.value)
        if before.noise is not None:
            yield q.Inequality(norm(before.noise), oracle.noise_bound)
        rounding = 1e-6 * (abs(after.value) + self._problem.modulus)  # a root magnifies rounding
        better = np.array(self._values) < after.value - oracle.epsilon - rounding
        if better.any() and (direction := unit(after.direction)) is not None:
            steps = np.array(self._points)[better] - after.x
            yield q.Inequality(float((steps @ direction).max()), 0.0, scale=1e3 * norm(steps))
