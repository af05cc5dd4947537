"""`tune`: the coefficients of a user's own method that make its worst case least."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import quasiopt as q
from quasiopt._theory.worst_case import read_question, worst_case
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.theory.analyses.tuning import Tuned, tune_coefficients
from quasiopt.framework.utils.arrays import Array, as_variable
from quasiopt.framework.utils.validators import check_count

_BOUNDS = "bounds must be one pair (lower, upper), a pair for each coefficient, or a Box"


def tune(
    build: Callable[[Any, Array], q.Method[Any]],
    start: ArrayLike,
    *,
    steps: int,
    bounds: Any = None,
    time_limit: float | None = 60.0,
    seed: int = 0,
    verbose: bool = False,
    **question: Any,
) -> Tuned:
    """Search for the coefficients that minimise a method's worst case.

    It claims no optimality. Each move solves the dual program, linearised in the coefficients. At a
    local minimum the search starts again from a random change of the best ones. Ctrl-C ends it with
    the best so far.

    Args:
        build: A function from a problem and an array of coefficients to the method.
        start: The first coefficients, in any shape. They must have a finite worst case.
        steps: As for `worst_case`.
        bounds: A tuple (lower, upper) of numbers or of arrays, a list with a pair for each
            coefficient, or a `Box`. None stands for no limit.
        time_limit: Seconds for the search, or None. The worst cases of the start and of the answer
            are always computed in full.
        seed: For the random changes. A search that ends before its time limit is repeatable.
        verbose: Whether to print the best bound as it falls.
        **question: The other keywords of `worst_case`, such as `functions` and `measure`.

    Returns:
        The coefficients `x`, and their `worst_case` with its proof: never above the start's.

    Examples:
        >>> descent = lambda p, v: q.ProximalGradient(p.oracle, step=q.ConstantStep(v[0]))
        >>> tuned = theory.tune(descent, [1.0], steps=1, functions="smooth")
        >>> tuned.x.round(3), round(tuned.worst_case.bound, 4)
        (array([1.5]), 0.125)
    """
    deadline = Deadline(time_limit)
    if isinstance(build, q.Method) or not callable(build):
        raise q.InputError("build must be a function from a problem and coefficients to a method")
    if unknown := sorted(question.keys() - signature(worst_case).parameters.keys()):
        raise q.InputError(f"tune has no argument {unknown[0]!r}")
    check_count(seed, "seed", 0)
    x0 = np.array(as_variable(start, "start")).reshape(np.shape(start))
    lower, upper = _read_bounds(bounds, x0)
    if (outside := np.flatnonzero((x0.ravel() < lower) | (x0.ravel() > upper))).size:
        raise q.InputError(f"coefficient {outside[0]} of the start lies outside its bounds")
    setting, asked = read_question(lambda problem: build(problem, x0), steps=steps, **question)
    return tune_coefficients(
        build, x0, (lower, upper), setting, asked, deadline=deadline, seed=seed, verbose=verbose
    )


def _read_bounds(bounds: Any, x0: Array) -> tuple[Array, Array]:
    try:
        if hasattr(bounds, "lb"):  # SciPy's
            bounds = q.Box(np.squeeze(bounds.lb), np.squeeze(bounds.ub))
        elif bounds is None:
            bounds = q.Box()
        elif not isinstance(bounds, q.Box):
            is_one_each = len(bounds) == x0.size and all(np.shape(one) == (2,) for one in bounds)
            if isinstance(bounds, tuple) and len(bounds) == 2:  # two pairs, or two arrays
                is_one_each &= all(isinstance(one, tuple) for one in bounds)
            lower, upper = zip(*bounds, strict=True) if is_one_each else bounds
            bounds = q.Box(lower, upper)
        sides = (bounds.lower, bounds.upper)
        lower, upper = (s if s.size == x0.size else np.broadcast_to(s, x0.shape) for s in sides)
    except q.InputError:
        raise
    except (TypeError, ValueError):
        raise q.InputError(_BOUNDS) from None
    return lower.ravel(), upper.ravel()
