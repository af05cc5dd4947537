"""What a comparison measures at an iterate: the problem's own value, or a saddle point's gap."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from quasiopt._calls.minimize import minimize
from quasiopt.framework.best import FEASIBLE, distance_outside, oracles_and_projectors, set_of
from quasiopt.framework.declarations import is_stock
from quasiopt.framework.engine import Method
from quasiopt.framework.oracles.algebra import Negation
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.inexact import InexactOracle, NoisyOracle
from quasiopt.framework.oracles.minibatch import MiniBatchOracle, value_on_all_rows
from quasiopt.framework.oracles.saddle import (
    BilinearSaddleOracle,
    PerturbedSaddleOracle,
    SaddleOracle,
)
from quasiopt.framework.parts import find_all
from quasiopt.framework.result import Status, uninterrupted
from quasiopt.framework.sets.base import Projector, has_penalty
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.state import State, objective_of, violation_of
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError, UnboundedError
from quasiopt.problems.known import KnownProblem
from quasiopt.problems.max_of_ratios import MaxOfRatios
from quasiopt.problems.smooth import SmoothProblem

# A gap takes two inner solves. So it is measured only where it may have fallen to this share of
# the least so far, or to the first gap times a power of 10.
_WORTH_MEASURING = 0.8
_ROUNDING = 1e-12  # times the first gap: a smaller one is not resolved


class Measure(Protocol):
    def at(self, state: Any) -> float:
        """The measure, which a method should make small."""

    def if_below(self, state: Any, record: float, first: float) -> float:
        """The measure if the state is feasible and may set a new record; otherwise inf."""


def measure_for(problem: Any, method: Method[Any]) -> Measure:
    saddle = getattr(problem, "oracle", problem)
    if not isinstance(saddle, SaddleOracle):
        saddle = next(find_all(method, SaddleOracle), None)
    if saddle is None:
        return Value(problem, method)
    return SaddleGap(saddle, problem, method)


class Value:
    """f(x) + h(x) for the problem's `oracle` and `feasible_set`, on all of the data.

    The states' own values serve where they are known to be that, and where the problem does not
    say what its objective is.
    """

    def __init__(self, problem: Any, method: Method[Any]) -> None:
        self._method, self._function = method, _function_to_evaluate(problem, method)
        region = getattr(problem, "feasible_set", None)
        self._region = region.fresh() if isinstance(region, Projector) else None
        is_held = any(own is region for own in oracles_and_projectors(method)[1])
        self._stays_feasible = method.stays_feasible and (is_held or self._region is None)

    def at(self, state: State) -> float:
        if self._function is None:
            return float(objective_of(state))
        region = self._set_of(state)
        penalty = region.penalty(state.x) if region and has_penalty(region) else 0.0
        return float(self._function(state.x)) + penalty

    def if_below(self, state: State, record: float, first: float) -> float:
        value = self.at(state)
        return value if value < record and self.violation(state) <= FEASIBLE else math.inf

    def violation(self, state: State) -> float:
        outside = 0.0 if self._stays_feasible else distance_outside(state, self._set_of(state))
        return violation_of(state) + outside

    def _set_of(self, state: State) -> Projector | None:
        return self._region or set_of(state, self._method)


def _function_to_evaluate(problem: Any, method: Method[Any]) -> Callable[[Array], float] | None:
    """The problem's exact f, or None if the states' values serve."""
    stated = problem if isinstance(problem, MaxOfRatios) else getattr(problem, "oracle", None)
    if not isinstance(stated, Oracle) or hasattr(problem, "terms"):
        stated = None
    oracles, projectors = oracles_and_projectors(method)
    if sampled := [oracle for oracle in oracles if oracle.is_sampled]:
        if stated is None and callable(objective := getattr(problem, "objective", None)):
            return objective  # type: ignore[no-any-return]
        return _exact_function(stated or sampled[0])
    if stated is None:
        return None
    held = [_unperturbed(oracle) for oracle in oracles]
    if isinstance(problem, KnownProblem | SmoothProblem | MaxOfRatios):
        has_same_set = [problem.feasible_set] == projectors
        is_computed_by_us = is_stock(type(method)) and method.stays_feasible
        if is_computed_by_us and has_same_set and held == [_unperturbed(stated)]:
            return None
    # Any other object's `oracle` may be one term of the objective, which the method completes.
    elif any(oracle is _unperturbed(stated) for oracle in held):
        return None
    is_maximised = any(isinstance(one, Negation) and one.oracle is stated for one in held)
    return None if is_maximised else _exact_function(stated)


def _unperturbed(oracle: Oracle) -> Oracle:
    while isinstance(oracle, NoisyOracle | InexactOracle):
        oracle = oracle.oracle
    return oracle


def _exact_function(oracle: Oracle) -> Callable[[Array], float]:
    oracle = _unperturbed(oracle)
    if isinstance(oracle, MiniBatchOracle):
        return partial(value_on_all_rows, oracle.fresh())
    if oracle.is_sampled:
        raise InputError(
            f"compare cannot judge a run by the random values of {type(oracle).__name__}: give "
            "the problem an exact `oracle`, and the method the sampled one"
        )
    return oracle.fresh().value_at


class SaddleGap:
    """max F(x, ·) − min F(·, y) over the two sets; inf if either has no optimum.

    The best responses to an earlier iterate give a lower bound, which rules most iterates out.
    """

    def __init__(self, oracle: SaddleOracle, problem: Any, method: Method[Any]) -> None:
        while isinstance(oracle, PerturbedSaddleOracle):
            oracle = oracle.oracle
        self._oracle, self._responses = oracle.fresh(), list[Array]()
        self._sets: list[Projector] = []
        for block in "xy":
            own = getattr(method, f"projector_{block}", Box())
            self._sets.append(getattr(problem, f"set_{block}", own).fresh())

    def at(self, state: Any) -> float:
        sections = self._sections(state)
        starts = state.x, np.asarray(state.y)
        responses = list(map(self._best_response, sections, self._sets, starts))
        if any(response is None for response in responses):
            return math.inf
        self._responses = [response for response in responses if response is not None]
        return max(self._gap_against_responses(sections), 0.0)

    def if_below(self, state: Any, record: float, first: float) -> float:
        if not first or record <= _ROUNDING * first < math.inf:
            return math.inf
        if self._responses and record < math.inf:
            next_power = first * 10.0 ** (math.ceil(math.log10(record / first)) - 1)
            wanted = max(_WORTH_MEASURING * record, next_power)
            if self._gap_against_responses(self._sections(state)) > wanted:
                return math.inf
        blocks = zip(self._sets, (state.x, state.y), strict=True)
        is_feasible = all(region.distance(block) <= FEASIBLE for region, block in blocks)
        return self.at(state) if is_feasible else math.inf

    def _sections(self, state: Any) -> tuple[Oracle, Oracle]:
        """F(·, y) and −F(x, ·), which the two best responses minimise."""
        if getattr(state, "y", None) is None:
            raise InputError("compare judges a saddle point by its gap, so the states need a `y`")
        return self._oracle.in_x(np.asarray(state.y)), Negation(self._oracle.in_y(state.x))

    def _gap_against_responses(self, sections: tuple[Oracle, Oracle]) -> float:
        return -sum(
            f.value_at(response) for f, response in zip(sections, self._responses, strict=True)
        )

    def _best_response(self, section: Oracle, region: Projector, start: Array) -> Array | None:
        try:
            if type(self._oracle) is BilinearSaddleOracle:
                return region.minimize_linear(section.gradient_at(start))
            response = uninterrupted(minimize(section, start, over=region))
        except UnboundedError:
            return None
        return None if response.status is Status.UNBOUNDED else response.x
