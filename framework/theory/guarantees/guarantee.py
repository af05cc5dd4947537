"""Guarantees: finite inequalities over a run, checked after the fact or as it goes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from operator import attrgetter
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.component import Rule
from quasiopt.framework.engine import Method
from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.result import Status, uninterrupted
from quasiopt.framework.runtime.history import History
from quasiopt.framework.state import State
from quasiopt.framework.stopping import MaxIterations
from quasiopt.framework.utils.arrays import locked, norm
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output
from quasiopt.framework.utils.validators import count, instance, is_callable, optional

_ROUNDING = 1e-9
_MEASURABLE = 1e-6  # of an inequality's scale: a smaller bound is mostly rounding
# What has converged keeps the rounding of its past: this share of the largest value that its side
# has had, and for a square, the square of this share of ‖x‖.
_PAST_ROUNDING, _ROUNDING_OF_X = 1e-13, 1e-14
SATURATED = 1 - 1e-6  # a tightness from which a bound is met with equality
_NOWHERE = locked(np.zeros(0))
TRIVIAL = "says nothing, since any run would meet its bounds"
_BREAKDOWNS = (Status.INVALID_VALUE, Status.SUBPROBLEM_FAILED)


Clause = tuple[str, int]  # "initially" or "compare", and the line of the `yield` or else its place


@frozen
class Inequality:
    """The claim left ≤ right, up to rounding: 1e-9 of the largest of the sides and `scale`.

    Attributes:
        left: The measured side.
        right: The bound.
        informative: False if any run at all would have met the bound.
        scale: The size of the terms from which the sides were computed.
    """

    left: float
    right: float
    informative: bool = True
    scale: float = 0.0

    @property
    def holds(self) -> bool:
        """Whether the claim is true. NaN on either side makes it false."""
        size = max(abs(self.left), abs(self.right), self.scale)
        return bool(self.left <= self.right + (_ROUNDING * size if size < math.inf else 0.0))

    @property
    def tightness(self) -> float | None:
        """left ÷ right, or its inverse if both are negative. A bound of 0 has none."""
        if not _MEASURABLE * self.scale < abs(self.right) < math.inf:
            return None
        if self.right < 0:
            return float(self.right / self.left) if self.left < 0 else math.inf
        return max(float(self.left / self.right), 0.0)


def clauses(claims: Iterable[Inequality] | None, part: str) -> Iterator[tuple[Clause, Inequality]]:
    """Each claim, with the clause of the guarantee that made it."""
    for place, claim in enumerate(claims or ()):
        if isinstance(claim, bool | np.bool_):
            raise InputError(f"{part} must yield Inequality(left, right), not a comparison")
        frame = getattr(claims, "gi_frame", None)
        yield (part, place if frame is None else frame.f_lineno), claim


def describe_tightness(tightness: float | None) -> str:
    return "" if tightness is None else f", tightness {tightness:.3g}"


class Outcome(StrEnum):
    """What a check can find."""

    HOLDS = "holds"
    VIOLATED = "violated"
    HYPOTHESES_NOT_MET = "hypotheses not met"
    NOTHING_COMPARED = "nothing compared"


@frozen(eq=False, kw_only=True)
class Verdict:
    """What a guarantee found in one run.

    Attributes:
        name: The guarantee's name.
        outcome: Holds, violated, hypotheses not met, or nothing compared.
        checked: How many inequalities were compared.
        informative: How many of those had a bound that was not trivial.
        hypothesis: The hypothesis that was not met.
        k: The iteration of the violation.
        left: The measured side there.
        right: The bound there.
        method: The method that ran.
        start: The state that it started from.
        tightness: The largest left ÷ right among the informative inequalities, if there are any.
    """

    name: str
    outcome: Outcome = Outcome.HOLDS
    checked: int = 0
    informative: int = 0
    hypothesis: str | None = None
    k: int | None = None
    left: float | None = None
    right: float | None = None
    method: Any = field(default=None, repr=False)
    start: State | None = field(default=None, repr=False)
    tightness: float | None = None
    # For each clause of the guarantee, its largest tightness short of equality.
    _by_clause: Mapping[Clause, float] = field(factory=dict, repr=False)

    @property
    def holds(self) -> bool:
        """Whether the hypotheses were met, something was compared, and nothing was violated."""
        return self.outcome is Outcome.HOLDS

    @property
    def violated(self) -> bool:
        """Whether an inequality failed although the hypotheses were met."""
        return self.outcome is Outcome.VIOLATED

    def __bool__(self) -> bool:
        return self.holds

    @override
    @for_any_output
    def __str__(self) -> str:
        if self.violated:
            return f"{self.name}: violated at k = {self.k}: {self.left:.9g} > {self.right:.9g}"
        if self.holds and self.informative:
            counts = f"{self.informative} of {self.checked} bounds informative"
            return f"{self.name}: holds ({counts}{describe_tightness(self.tightness)})"
        if self.hypothesis is None:
            return f"{self.name}: {TRIVIAL if self.holds else self.outcome}"
        return f"{self.name}: hypothesis not met: {self.hypothesis}"


class HypothesisNotMet(Exception):
    """Raised by `Guarantee.compare` when a run breaks a hypothesis on the way."""


class Guarantee(Rule, ABC):
    """A theorem in finite form. Subclass it and write `compare`, and `hypotheses` if it has any.

    It may keep a memory on `self`: each run works on its own deep copy.
    """

    @property
    def name(self) -> str:
        """The name in verdicts: by default, that of the class."""
        return type(self).__name__

    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        """Each hypothesis in words, and whether the method and its first state meet it."""
        return {}

    def initially(self, method: Any, start: Any) -> Iterable[Inequality]:
        """Yield what is claimed about state 0, which is no step's `after`."""
        return ()

    @abstractmethod
    def compare(self, method: Any, before: Any, after: Any) -> Iterable[Inequality]:
        """Yield what is claimed about the step between two states: nothing, if no claim applies."""

    def watch(self, method: Method[Any], *, strict: bool = False) -> "Monitor":
        """An observer for `method.run`. If `strict`, a violation raises AssertionError at once."""
        return Monitor(self, method, strict)

    def check(self, method: Method[Any], *start: Any, steps: int = 200, **named: Any) -> Verdict:
        """Run `method` from `start` for at most `steps` iterations, and give the verdict."""
        return verdicts([self], method, *start, steps=steps, **named)[0]


@frozen(eq=False)
class _Sides(State):
    bound: float


class Monitor:
    """An observer that checks one guarantee on a live run. It starts afresh with each run.

    Attributes:
        history: The tightest inequality of each step, as the columns "value" and "bound".
    """

    def __init__(self, guarantee: Guarantee, method: Method[Any], strict: bool = False) -> None:
        self._guarantee, self._method, self._strict = guarantee, method, strict
        self._last: State | None = None
        self._found = Verdict(
            name=guarantee.name, outcome=Outcome.HYPOTHESES_NOT_MET, hypothesis="a run is watched"
        )
        self._checked = self._informative = 0
        self._tightness: dict[bool, float] = {}  # of the informative bounds, and of the others
        self._by_clause: dict[Clause, float] = {}
        self._largest_left: dict[Clause, float] = {}
        self.history = History()

    @property
    def verdict(self) -> Verdict:
        """The verdict on the run so far."""
        empty = self._found.holds and not self._checked
        return evolve(
            self._found,
            outcome=Outcome.NOTHING_COMPARED if empty else self._found.outcome,
            checked=self._checked,
            informative=self._informative,
            tightness=self._tightness.get(self._informative > 0),
            by_clause=dict(self._by_clause),
        )

    def __call__(self, state: State) -> None:
        """Take in the next state."""
        before, self._last = self._last, state
        try:
            if before is None or state.k <= before.k:
                self._begin(state)
            elif self._found.holds:
                self._record(state, self._live.compare(self._method, before, state), "compare")
        except HypothesisNotMet as unmet:
            outcome = Outcome.HYPOTHESES_NOT_MET
            self._found = evolve(self._found, outcome=outcome, hypothesis=str(unmet))

    def _begin(self, state: State) -> None:
        self._live = self._guarantee.fresh()
        self._found = Verdict(name=self._live.name, method=self._method, start=state)
        self._checked = self._informative = 0
        self._by_clause, self._largest_left = {}, {}
        self._tightness, self.history = {}, History(bound=attrgetter("bound"))
        for hypothesis, met in self._live.hypotheses(self._method, state).items():
            if not met:
                raise HypothesisNotMet(hypothesis)
        self._record(state, self._live.initially(self._method, state), "initially")

    def _with_past_rounding(self, clause: Clause, claim: Inequality, state: State) -> Inequality:
        largest = self._largest_left.get(clause, 0.0)
        if largest < abs(claim.left) < math.inf:
            self._largest_left[clause] = abs(claim.left)
        if claim.left <= claim.right:
            return claim
        allowed = max(_PAST_ROUNDING * largest, (_ROUNDING_OF_X * norm(state.x)) ** 2)
        return evolve(claim, scale=max(claim.scale, allowed / _ROUNDING))

    def _record(self, state: State, made: Iterable[Inequality] | None, part: str) -> None:
        claims = []
        for clause, given in clauses(made, part):
            claims.append(claim := self._with_past_rounding(clause, given, state))
            self._informative += (telling := bool(claim.informative))
            if (tightness := claim.tightness) is not None:
                self._tightness[telling] = max(tightness, self._tightness.get(telling, 0.0))
                if self._by_clause.get(clause, 0.0) < tightness < SATURATED:
                    self._by_clause[clause] = tightness
        if not claims:
            return
        self._checked += len(claims)
        worst = min(claims, key=lambda claim: (claim.holds, claim.right - claim.left))
        left, right = float(worst.left), float(worst.right)
        self.history(_Sides(state.k, _NOWHERE, left, right))
        if not worst.holds:
            self._found = evolve(
                self._found, outcome=Outcome.VIOLATED, k=state.k, left=left, right=right
            )
            if self._strict:
                raise AssertionError(str(self._found))


def verdicts(
    guarantees: Iterable[Guarantee],
    method: Method[Any],
    *start: Any,
    steps: int = 200,
    **named: Any,
) -> list[Verdict]:
    """The verdicts of several guarantees on one run of at most `steps` iterations."""
    monitors = [guarantee.watch(method) for guarantee in guarantees]
    result = uninterrupted(
        method.run(*start, stop=MaxIterations(steps), observers=monitors, **named)
    )
    found = [monitor.verdict for monitor in monitors]
    if result.status not in _BREAKDOWNS:
        return found
    outcome, why = Outcome.HYPOTHESES_NOT_MET, f"the run does not break down ({result.message})"
    return [
        evolve(v, outcome=outcome, hypothesis=why) if not (v.violated or v.hypothesis) else v
        for v in found
    ]


@frozen(eq=False)
class Descent(Guarantee):
    """V(next state) ≤ V(state) + allowance, for any potential V and any method.

    Attributes:
        potential: V.
        allowance: A function of the states before and after; negative for a required decrease.
        first: The first iteration from which descent is claimed.
    """

    potential: PotentialFunction = field(validator=instance(PotentialFunction))
    allowance: Callable[[Any, Any], float] | None = field(
        default=None, validator=optional(is_callable)
    )
    first: int = field(default=0, validator=count(0))
    _values: list[float] = field(init=False, factory=list, repr=False)

    @override
    def compare(self, method: Any, before: State, after: State) -> Iterable[Inequality]:
        if before.k < self.first:
            return
        if not self._values:
            self._values[:] = [self.potential.value(before)] * 2
        initial, previous = self._values
        self._values[1] = present = self.potential.value(after)
        allowed = self.allowance(before, after) if self.allowance else 0.0
        yield Inequality(present, previous + allowed, scale=1e-3 * abs(initial))
