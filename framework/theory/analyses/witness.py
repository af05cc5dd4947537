"""Builds a real problem from the solution of a program, and runs the method on it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, islice, product
from typing import Any

import numpy as np
from attrs import evolve

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.classes.interpolants import WithNoise
from quasiopt.framework.theory.classes.linear import rotations_in
from quasiopt.framework.theory.classes.operators import Monotone
from quasiopt.framework.theory.classes.stock import is_stock
from quasiopt.framework.theory.programs.estimation import Estimation
from quasiopt.framework.theory.programs.program import ASSUMED, ON_THIS_PATH, Condition
from quasiopt.framework.theory.programs.solving import Optimum, solve_roughly
from quasiopt.framework.theory.symbols.algebra import Expression
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.setting import Errors, Run, Setting
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError

_GIVEN_UP = (1e-3, 4e-3)  # shares of the bound, which leave a witness within 1% of it
_MOST_ROTATIONS = 60  # choices of a member for each term; each takes a run
_ROUNDING = 1e-5  # a start that is so little beyond distance 1 was meant to be at 1


def has_witness(setting: Setting) -> bool:
    """Whether interpolating each term by itself gives a problem whose solution is known."""
    is_convex = setting.has_one_function or all(kind.is_convex for kind in setting.classes)
    has_other_errors = setting.errors.in_prox or (
        setting.errors.epsilon and not setting.is_quasiconvex
    )
    # Two runs have no solution, at which a set or a function with kinks is pinned.
    is_free = all(kind.is_single_valued or isinstance(kind, Monotone) for kind in setting.classes)
    return is_convex and not has_other_errors and (setting.runs == 1 or is_free)


def runs_on_witnesses(
    setting: Setting, steps: int, estimation: Estimation, solved: Optimum
) -> Iterator[Run]:
    """Real runs on the worst problem of a path, and then on problems that lie well inside it.

    The worst problem often lies where a comparison ties, so that its run may take another path.
    There are no runs if a class has no formula for its members.
    """
    for one in chain([solved], _inside_path(solved)) if estimation.can_run else ():
        if (run := _run_on(setting, steps, estimation, one)) is None:
            return
        yield run


def runs_on_rotations(setting: Setting, steps: int, initial: Sequence[Quantity]) -> Iterator[Run]:
    """For stock classes without a member through given points: on maps that rotate the plane.

    The start is scaled so that the largest of `initial` is 1, if those are quadratic in it.
    """
    is_unbounded = all(getattr(kind, "diameter", None) is None for kind in setting.classes)
    if not (setting.is_plain_sum and is_unbounded and all(map(is_stock, setting.classes))):
        return
    if setting.errors != Errors() or not all(kind.is_operator for kind in setting.classes):
        return
    members = [
        [Box()] if setting.is_set(t) else _rotations(k) for t, k in enumerate(setting.classes)
    ]
    for terms in islice(product(*members), _MOST_ROTATIONS):
        with suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            run = setting.run(terms, start := np.array([1.0, 0.0]), np.zeros(2), steps)
            size = max((float(quantity(run)) for quantity in initial), default=1.0)
            if size == 1:
                yield run
            elif size > 0:
                yield setting.run(terms, start / size**0.5, np.zeros(2), steps)


@lru_cache(maxsize=32)
def _rotations(kind: FunctionClass) -> list[Any]:
    return list(rotations_in(kind))


def _inside_path(solved: Optimum) -> Iterator[Optimum]:
    """Problems that give up a little of the bound, for the widest margin in the comparisons.

    Some comparisons may have to tie, so the second attempt widens only the strict ones.
    """
    program, bound = solved.program, solved.bound
    on_path = [one for one in program.conditions if one.reason == ON_THIS_PATH]
    margin = Expression.named("margin")
    for share, is_strict_only in product(_GIVEN_UP if on_path else (), (False, True)):
        conditions = [
            *program.conditions,
            Condition(program.objective >= bound - share * abs(bound), ASSUMED),
            Condition(margin <= abs(bound), ASSUMED),
        ]
        for one in on_path:
            if one.is_strict or not is_strict_only:
                slack = one.relation.slack
                # The margin of a test against a tolerance is relative to that tolerance.
                unit = abs(float(slack.constant) / bound) / 2 if slack.constant and bound else 1
                conditions.append(Condition(slack >= min(unit, 1) * margin, ASSUMED))
        if found := solve_roughly(evolve(program, objective=margin, conditions=conditions)):
            yield found


def _run_on(setting: Setting, steps: int, estimation: Estimation, solved: Optimum) -> Run | None:
    vectors, values = solved.worst_case()
    origin = vectors[None]
    for point, before, directions in estimation.searches:  # a real search stays in its span
        span = np.transpose([vectors[name] for name in directions] or [origin])
        move = np.linalg.lstsq(span, vectors[point] - vectors[before])[0]
        vectors[point] = vectors[before] + span @ move

    def stack(names: list[str | None]) -> Array:
        return np.array([vectors.get(name, origin) for name in names])

    terms: list[Any] = []
    for term, (kind, samples) in enumerate(zip(setting.classes, estimation.samples, strict=True)):
        if not samples:
            return None
        heights = np.array([values.get(sample.f or "", 0.0) for sample in samples])
        points, slopes = stack([s.x for s in samples]), stack([s.g for s in samples])
        if len(kind._parts) > 1:
            named = {name: vector for name, vector in vectors.items() if name}
            member = kind._member(points, slopes, [one.part for one in samples], named)
        else:
            member = kind.interpolate(points, slopes, heights)
        if member is None:
            return None
        noises = [noise for noise in estimation.noises if noise.term == term]
        if noises and isinstance(member, Oracle):
            where, errors = stack([n.x for n in noises]), stack([n.error for n in noises])
            bounds = setting.errors.noise, setting.errors.relative_noise
            member = WithNoise(member, where, errors, *bounds)
        terms.append(member)
    start = _start(setting, terms, vectors.get(estimation.start, origin))
    has_branches = bool(estimation.program.statement.path)
    return setting.run(terms, start, origin, steps, may_end=lambda: has_branches)


def _start(setting: Setting, terms: list[Oracle | Projector], x0: Array) -> Array:
    """The solver's errors must not take the start outside the set, or beyond distance 1."""
    length = float(np.linalg.norm(x0))
    if 1 < length < 1 + _ROUNDING:
        x0 = x0 / length
    for index, term in enumerate(terms):
        if setting.starts_inside and setting.is_set(index) and isinstance(term, Projector):
            x0 = term.project(x0)
    return x0
