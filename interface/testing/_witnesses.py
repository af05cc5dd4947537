"""Problems on which a method does its worst, from the prover, for the hunt to try.

Generated problems rarely come near the worst case of a method with momentum. A witness is only a
candidate: the method is built for it and run on it like any other problem.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial, wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import numpy as np

import quasiopt as q
from quasiopt import theory
from quasiopt.framework.utils.parts import with_items

P = ParamSpec("P")
S = TypeVar("S")
Options = dict[str, Any]  # keywords of `theory.worst_case`, which name a class of problems

_HORIZONS = (1, 2, 3, 5, 8, 12)  # for a claim about every step: their programs take under a second
_LONGEST_HORIZON = 30  # for a claim about a few steps: its program takes some seconds
_MOST_PATHS = 8  # after a worst case with more paths, a longer one would take too long
_NOT_COMPUTED = (q.InputError, q.SolverError, ImportError)


def draws_from(
    options: Callable[..., Options],
) -> Callable[[Callable[P, S]], Callable[P, S]]:
    """Declare the class of a strategy's problems, as a function of the strategy's arguments.

    A strategy that a user has filtered or mapped has no such declaration, and gets no witnesses.
    Nor does one with a set dimension, which a witness would not have.
    """

    def decorate(make: Callable[P, S]) -> Callable[P, S]:
        @wraps(make)
        def declared(*args: P.args, **kwargs: P.kwargs) -> S:
            strategy = make(*args, **kwargs)
            given = dict(signature(make).bind(*args, **kwargs).arguments)
            if given.pop("dim", None) is None:
                vars(strategy)["_problem_class"] = options(**given)
            return strategy

        return declared

    return decorate


def witnesses(
    problems: object,
    build: Callable[[Any], q.Method[Any]],
    guarantee: q.Guarantee,
    compared_at: Sequence[int],
) -> Iterator[Any]:
    """Those for a guarantee that makes claims at these iterations. There may be none."""
    options = getattr(problems, "_problem_class", None)
    if options is None:
        return
    method = partial(_for_unit_distance, build)
    if isinstance(guarantee, q.Descent):
        with suppress(*_NOT_COMPUTED):
            earlier = [k - 1 for k in _horizons(compared_at)]
            report = theory.prove_descent(method, guarantee.potential, steps=earlier, **options)
            yield from [report.problem] * report.is_refuted
        return
    for question in _questions(options):
        with suppress(*_NOT_COMPUTED):
            for steps in _horizons(compared_at):
                found = theory.worst_case(method, steps=steps, **options, **question)
                yield from [found.problem] * (found.problem is not None)
                if found.paths > _MOST_PATHS:
                    break


def _horizons(compared_at: Sequence[int]) -> list[int]:
    short = [k for k in compared_at if 0 < k <= _LONGEST_HORIZON]
    return [k for k in short if k in _HORIZONS or k == short[0]]


def _questions(options: Options) -> list[Options]:
    if options["functions"] == "quasiconvex":
        return [{}]
    if options["functions"] == "nonconvex":
        return [{"initial": "value", "measure": "gradient", "at": "best"}]
    return [{"measure": measure} for measure in ("value", "distance", "gradient")]


def _for_unit_distance(build: Callable[[Any], q.Method[Any]], problem: Any) -> q.Method[Any]:
    """A method may choose its steps from the distance to the solution, which in a witness is 1."""
    return build(with_items(problem, {"x0": np.ones(1), "solutions": q.Box(0, 0)}))
