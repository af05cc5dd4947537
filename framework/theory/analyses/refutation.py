"""Looks for values of the parameters, a step and a real problem at which a claim fails."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import chain, islice, product
from typing import Any

import attrs
import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.analyses.witness import has_witness, runs_on_witnesses
from quasiopt.framework.theory.classes.functions import UnitDirections
from quasiopt.framework.theory.classes.linear import rotations_in
from quasiopt.framework.theory.programs.estimation import estimate
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.programs.solving import solve
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.parameter import Scalar, Scope, value_at, within
from quasiopt.framework.theory.symbols.ratio import Variable
from quasiopt.framework.theory.symbols.sampling import Points
from quasiopt.framework.theory.tracing.exact import Stepper, Watch
from quasiopt.framework.theory.tracing.recorder import Trace
from quasiopt.framework.theory.tracing.setting import Errors, Run, Setting
from quasiopt.framework.utils.errors import InputError, SolverError

Values = Mapping[Variable, Fraction]

_BREAKS = 1e-9  # times its larger side, or 1: a real claim that fails by more is no rounding error
_DIGITS = (2, 3, 4, 6, 9)  # of a parameter's value; the fewest that stay in the domain are taken
_MOST_LINEAR_RUNS = 150  # for a sum, whose terms have a dozen linear members each
_MOST_VECTORS = 42  # in one worst case, which then takes a second or two
_MOST_WORK = 2200  # the sum of (k + 5)² over all attempts, which then take a few seconds


@frozen(eq=False)
class Counterexample:
    """The claim about the step from state k fails on `problem`, with these parameters."""

    values: Values
    k: int
    problem: Any


def simple_values(domain: Domain, points: Points, i: int) -> Values | None:
    """The user's parameters at point i, as short decimals that meet the conditions exactly."""
    own = [one for one in points if one.age == 0]
    conditions = [(p, s) for p, s in domain.conditions.items() if set(p.used) <= set(own)]
    equations = [p for p in domain.equations if set(p.used) <= set(own)]
    point = np.array([points[one][i] for one in own])
    inward = np.array([points[one][0] for one in own]) - point
    for digits in _DIGITS:
        for moved in (point + inward * share * 10.0**-digits for share in (0, 1, 10, 30)):
            values = {one: Fraction(f"{x:.{digits}g}") for one, x in zip(own, moved, strict=True)}
            near = np.allclose([float(x) for x in values.values()], point, rtol=1e-3, atol=1e-9)
            slacks = [(p.substitute(values).constant or 0, strict) for p, strict in conditions]
            is_inside = all(slack > 0 if strict else slack >= 0 for slack, strict in slacks)
            if near and is_inside and not any(p.substitute(values) for p in equations):
                return values
    return None


def find_counterexample(
    setting: Setting, watch: Watch, domain: Domain, suspects: Iterable[tuple[Values | None, int]]
) -> Counterexample | None:
    """The first of these pairs of values and a step at which a real run breaks the claim."""
    if isinstance(setting.classes[0], UnitDirections):  # no saddle function is built
        return None
    tried, work = set(), 0
    for values, k in suspects:
        items, cost = frozenset((values or {}).items()), (k + 5) ** 2
        if values is None or (items, k) in tried or work + cost > _MOST_WORK:
            continue
        if not _is_inside(domain, values):
            continue
        tried.add((items, k))
        work += cost
        with within(Scope(values=dict(items))):
            try:
                plain = _with_numbers(setting)
                for run in chain(_worst_runs(plain, watch, k), _linear_runs(plain, k)):
                    if _breaks(plain, watch, run):
                        return Counterexample(dict(items), k, run.real_problem)
            except (InputError, SolverError, ZeroDivisionError):  # at an end that the code refuses
                continue
    return None


def _is_inside(domain: Domain, values: Values) -> bool:
    """Whether they meet the user's conditions, also those with a square root."""
    try:
        slacks = [(value_at(p, values), strict) for p, strict in domain.conditions.items()]
    except (ValueError, ZeroDivisionError):
        return False
    return all(slack > 0 if strict else slack >= 0 for slack, strict in slacks)


def _with_numbers(setting: Setting) -> Setting:
    """So that a witness holds no parameter, and can be used outside the analysis."""

    def plain(holder: Any) -> Any:
        own = attrs.fields(type(holder)) if attrs.has(type(holder)) else ()
        given = {one.alias: getattr(holder, one.name) for one in own if one.init}
        return (
            evolve(holder, **changes)
            if (changes := {n: float(x) for n, x in given.items() if isinstance(x, Scalar)})
            else holder
        )

    return evolve(setting, classes=tuple(map(plain, setting.classes)), errors=plain(setting.errors))


def _worst_runs(setting: Setting, watch: Watch, k: int) -> Iterator[Run]:
    if not has_witness(setting) or any(
        kind.is_operator and not setting.is_set(i) for i, kind in enumerate(setting.classes)
    ):
        return
    stepper = Stepper(setting, watch, exact=False)
    for j in range(k + 2):
        moment = stepper.advance(is_needed=j == k + 1)
    trace = Trace(recorder=stepper.source.recorder, iterates=stepper.source.iterates)
    for claim in moment.claims or ():
        names = Names(trace)
        excess = names.expression(
            claim.measure - claim.reference * claim.bound, trace.recorder.calls
        )
        estimation = estimate(trace, names, excess)
        # A claim with constants, such as a bound on the noise, may fail only at a certain scale.
        is_homogeneous = not excess.constant and all(
            not one.template.slack.constant for one in estimation.program.conditions
        )
        for radius in (1,) if is_homogeneous else (3, 30):
            if len(estimation.program.basis) > _MOST_VECTORS / len(setting.classes):
                return
            solved = solve(estimation.program.within_ball(radius))
            if solved.bound > _BREAKS:
                yield from runs_on_witnesses(setting, k + 1, estimation, solved)


def _linear_runs(setting: Setting, k: int) -> Iterator[Run]:
    """For the classes that have no formula for a member through given points."""
    if any(map(setting.is_set, range(len(setting.classes)))) or setting.errors != Errors():
        return
    for terms in islice(product(*map(rotations_in, setting.classes)), _MOST_LINEAR_RUNS):
        with suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            yield setting.run(terms, np.array([1.0, 0.0]), np.zeros(2), k + 1)


def _breaks(setting: Setting, watch: Watch, run: Run) -> bool:
    watcher = watch(run.problem, setting.build(run.problem))
    made = [watcher(evolve(run, states=[[state]])) for state in run.states[0]]
    sides = [(float(one.measure), float(one.bound * one.reference)) for one in made[-1]]
    return any(left - right > _BREAKS * max(abs(left), abs(right), 1) for left, right in sides)
