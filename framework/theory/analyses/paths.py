"""All the paths through a method's code: on symbols if it can be, and otherwise as a test."""

import random
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from attrs import evolve, frozen

from quasiopt.framework.theory.classes.functions import Quasiconvex
from quasiopt.framework.theory.programs.estimation import estimate
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.proofs.search import find_contradiction
from quasiopt.framework.theory.symbols.algebra import Expression
from quasiopt.framework.theory.symbols.refusals import NeedsNumbers, NotFixed
from quasiopt.framework.theory.tracing.draws import IsRandom
from quasiopt.framework.theory.tracing.fitting import with_fitted_forms
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.numeric import trace_on_numbers
from quasiopt.framework.theory.tracing.recorder import Trace
from quasiopt.framework.theory.tracing.retracing import confirm
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.theory.tracing.symbolic import trace_on_symbols
from quasiopt.framework.utils.errors import InputError

# Each path takes a few semidefinite programs, whose time grows with their number of vectors. Up to
# `_SMALL` vectors there may be `MOST_PATHS`; beyond, that falls with the cube of the number.
MOST_PATHS, _SMALL = 128, 20
# To count up to that limit takes some ten seconds. So once `_ESTIMATE_FROM` paths are open, a run
# is refused if each of `_ESTIMATES` estimates exceeds `_FAR_TOO_MANY` times the limit. If it has
# fewer paths than the limit, that has a probability below 4⁻⁴, by Markov's inequality.
_ESTIMATE_FROM, _ESTIMATES, _FAR_TOO_MANY = 8, 4, 4
_MOST_ALIKE = 512  # paths that all take the same steps, and so need no program to tell them apart
_SAMPLED_PATHS = 4  # random ones, which show whether the comparisons affect the steps
_FIRST_COMPARISONS = 6  # enough for most comparisons to show their effect
_FIRST_STEPS = 3

Tracer = Callable[[Callable[[int], bool | None]], Trace]


@frozen(eq=False)
class Paths:
    """The traces that an analysis must cover.

    Attributes:
        traces: One for each path that a run may take.
        impossible: For each other side of a comparison, the proof that no run takes it.
        only_tested: Why the code could not be followed on symbols; empty if it could.
    """

    traces: Sequence[Trace]
    impossible: Sequence[Proof] = ()
    only_tested: str = ""

    @property
    def setting(self) -> Setting:
        return self.traces[0].setting

    @property
    def unit_steps(self) -> bool:
        return self.traces[0].unit_steps


class TooManyPaths(InputError):
    """The method's comparisons split its run too often."""


def follow(
    setting: Setting,
    steps: int,
    quantities: Sequence[Quantity],
    unit_steps: bool = False,
    *,
    may_branch: bool = True,
) -> Paths:
    """The paths of `steps` steps. Give `unit_steps` if the method normalises its gradients.

    Raises:
        InputError: The steps depend on the problem in a way that symbols cannot represent.
    """
    try:
        if unit_steps:
            return _explore(partial(trace_on_symbols, setting, steps, quantities, unit_steps=True))
        return _on_symbols(setting, steps, quantities, may_branch)
    except NeedsNumbers as obstacle:
        reason = str(obstacle)
    if not setting.is_plain_sum or setting.quotients:
        raise NotFixed(f"it must run on symbols for this problem, but {reason}")
    setting = evolve(setting, is_symbolic=False)
    try:
        numeric = confirm(trace_on_numbers(setting, steps, quantities))
        return Paths([with_fitted_forms(numeric, quantities)], only_tested=reason)
    except NotFixed as refusal:
        advice = f"It was only tested, since {reason}"
        raise NotFixed(f"{refusal.reason}. {advice}") from None
    except InputError as refusal:
        raise InputError(f"{refusal}. It was only tested, since {reason}") from None


def draws_at_random(setting: Setting) -> bool:
    """Whether a first few steps draw. This only picks an analysis: others refuse a later draw."""
    try:
        trace_on_symbols(evolve(setting, may_draw=False), _FIRST_STEPS, (), lambda _: None)
    except (InputError, NeedsNumbers) as refusal:
        return isinstance(refusal, IsRandom)
    return False


def _on_symbols(
    setting: Setting, steps: int, quantities: Sequence[Quantity], may_branch: bool
) -> Paths:
    """Try raw and normalised gradients, beginning with whichever suits the class."""
    first, *others = setting.classes
    quasiconvex = first if setting.is_quasiconvex else Quasiconvex(epsilon=setting.errors.epsilon)
    by_direction = evolve(setting, classes=(quasiconvex, *others))
    tracers: list[Tracer] = [
        partial(trace_on_symbols, setting, steps, quantities),
        partial(trace_on_symbols, by_direction, steps, quantities, unit_steps=True),
    ]
    likely, unlikely = tracers[::-1] if setting.is_quasiconvex else tracers
    try:
        return _explore(likely, may_branch)
    except NotFixed as refusal:
        if not setting.is_plain_sum:
            raise
        with suppress(InputError, NeedsNumbers):
            paths = _explore(unlikely, may_branch)
            # Code that takes no step at all would pass as either kind.
            if any(trace.x(-1).last > 0 for trace in paths.traces):
                return paths
        raise refusal from None


def _explore(tracer: Tracer, may_branch: bool = True) -> Paths:
    root = tracer(lambda _: None)
    if root.is_complete:
        if not root.has_same_steps(tracer(lambda _: None)):
            raise NotFixed("two runs on one problem differ: it is random, or keeps a memory")
        return Paths([root])
    if (alike := _if_all_alike(tracer)) is not None:
        return Paths([evolve(alike, branches=())])
    if not may_branch:
        raise NotFixed(
            f"its steps depend on a comparison ({root.branches[0].place}), and a linear rate needs "
            "the same step every time. `worst_case` and `prove_descent` follow both sides"
        )
    traces, impossible, waiting = list[Trace](), list[Proof](), deque([root])
    is_estimated = False
    while waiting:
        split = waiting.popleft()
        limit = max(int(MOST_PATHS * min(_SMALL / _size(split), 1) ** 3), 2)
        for side in _possible_sides(split, impossible):
            trace = _continued(tracer, side)
            (traces if trace.is_complete else waiting).append(trace)
        is_too_many = len(traces) + len(waiting) > limit
        if len(waiting) >= _ESTIMATE_FROM and not is_estimated:
            is_estimated = True
            is_too_many |= _seems_far_too_many(tracer, waiting)
        if is_too_many:
            raise TooManyPaths(
                f"too many paths: the comparison at {split.branches[-1].place} splits the run into "
                f"more than the limit of {limit} for a program of this size. Take fewer steps"
            )
    if not traces:
        raise InputError("no problem is in this class")
    return Paths(traces, impossible)


def _seems_far_too_many(tracer: Tracer, waiting: Sequence[Trace]) -> bool:
    """Knuth's estimate: along a random path, multiply the numbers of possible sides."""
    rng = random.Random(0)
    for _ in range(_ESTIMATES):
        trace, count = rng.choice(waiting), len(waiting)
        while count <= _FAR_TOO_MANY * MOST_PATHS:
            if trace.is_complete:
                return False
            sides = _possible_sides(trace, [])
            trace, count = _continued(tracer, rng.choice(sides)), count * len(sides)
    return True


def _size(trace: Trace) -> int:
    """The vectors of the program that tells whether the trace's path is possible."""
    forms = [branch.form for branch in trace.branches]
    vectors = [side for form in forms for _, *sides in form.products for side in sides]
    valued = [trace.recorder.calls[i] for form in forms for i in form.values]
    return (
        len(trace.recorder.dependencies([*vectors, *(v for c in valued for v in c.vectors)])) or 1
    )


def _possible_sides(split: Trace, impossible: list[Proof]) -> list[Trace]:
    """A side is dropped only with an exact proof that no run takes it, which joins `impossible`."""
    sides = [split.answered(True), split.answered(False)]
    for side in () if split.branches[-1].form.is_tie else sides:
        program = estimate(side, Names(side), Expression()).program
        if (proof := find_contradiction(program)) is not None:
            impossible.append(proof)
            return [other for other in sides if other is not side]
    return sides


def _continued(tracer: Tracer, earlier: Trace) -> Trace:
    answers = [branch.is_positive for branch in earlier.branches]
    trace = tracer(lambda i: answers[i] if i < len(answers) else None)
    pairs = zip(earlier.branches, trace.branches, strict=False)
    if len(trace.branches) < len(answers) or not all(a.form.is_same(b.form) for a, b in pairs):
        raise NotFixed("two runs on one problem differ: it is random, or keeps a memory")
    return trace


def _at_first(side: bool, comparison: int) -> bool | None:
    return side if comparison < _FIRST_COMPARISONS else None


def _if_all_alike(tracer: Tracer) -> Trace | None:
    """The one trace of a method whose comparisons change nothing, as when it only notes its best.

    Raises:
        NeedsNumbers: That seems so, but there are too many paths to be sure.
    """
    rng = random.Random(0)
    try:
        # One side may be a loop without an end, so the beginnings are compared first.
        yes, no = (tracer(partial(_at_first, side)) for side in (True, False))
        if not yes.begins_like(no):
            return None
        first = tracer(lambda _: False)
        choosers = [lambda _: True, *[lambda _: rng.random() < 0.5] * _SAMPLED_PATHS]
        if not all(first.has_same_steps(tracer(choose)) for choose in choosers):
            return None
        if 2 ** len(first.branches) > _MOST_ALIKE:
            raise NeedsNumbers("its comparisons have too many outcomes", first.branches[0].place)
        waiting = [tracer(lambda _: None)]
        for _ in range(_MOST_ALIKE):
            if not waiting:
                return first
            split = waiting.pop()
            for trace in (_continued(tracer, split.answered(side)) for side in (True, False)):
                if not trace.is_complete:
                    waiting.append(trace)
                elif not first.has_same_steps(trace):
                    return None
    except InputError:  # perhaps on a path that no run takes
        return None
    return None
