"""`minimize` and `maximize`: quasiconvex problems in one call."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

from attrs import evolve
from numpy.typing import ArrayLike

from quasiopt.algorithms.quasiconvex.untuned import untuned, usable_start
from quasiopt.framework.arrays import Array, as_vector
from quasiopt.framework.errors import InputError
from quasiopt.framework.oracles.algebra import Negation
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.result import Result
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.state import State
from quasiopt.framework.stopping import limits
from quasiopt.framework.validators import check_choice, check_count, check_kind, check_number

Objective = Oracle | Callable[[Array], Any]
Gradient = Callable[[Array], ArrayLike] | None
Observers = Iterable[Callable[[State], object]]
MethodName = Literal["auto", "dilation", "eiqsg"]


def minimize(
    fun: Objective,
    x0: ArrayLike,
    jac: Gradient = None,
    over: Projector | None = None,
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    observers: Observers = (),
    method: MethodName = "auto",
    seed: int = 0,
) -> Result:
    """Minimise a quasiconvex function over a convex set, with nothing to tune.

    Success means that a restart with longer steps found nothing better: the guarantee is
    heuristic. `fun` is only called at points of the set, apart from finite differences.

    Args:
        fun: A function of x, or an `Oracle`.
        x0: The start. It is projected onto the set.
        jac: A gradient, subgradient or quasi-subgradient; by default, finite differences.
        over: The set; by default the oracle's `feasible_set` if it has one, or else all of Rⁿ.
        tol: The relative accuracy in f at which a round of the search ends; by default from
            1e-13 for one variable to 1e-7 for a hundred or more.
        max_iter: The most oracle calls; by default 100,000 or 500 a variable, up to 500,000.
        time_limit: The most seconds.
        observers: Functions called with every state.
        method: "auto" is space dilation up to 1500 variables with an exact oracle, and
            restarted EiQSG otherwise.
        seed: For the few random choices, such as a direction where the gradient is zero.
    """
    oracle, region = _problem(fun, jac, over)
    start = as_vector(x0, "x0")
    tol = min(1e-13 * start.size**3, 1e-7) if tol is None else tol
    check_number(tol, "tol", 0, 1)
    check_choice(method, "method", ("auto", "dilation", "eiqsg"))
    check_count(seed, "seed", 0)
    usual = min(max(100_000, 500 * start.size), 500_000)
    stop = limits(usual if max_iter is None else max_iter, time_limit)
    start = usable_start(oracle, region, start, seed)
    return untuned(oracle, region, start, tol, seed, method).run(
        start, stop=stop, observers=observers
    )


def maximize(
    fun: Objective,
    x0: ArrayLike,
    jac: Gradient = None,
    over: Projector | None = None,
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    observers: Observers = (),
    method: MethodName = "auto",
    seed: int = 0,
) -> Result:
    """Maximise a quasiconcave function, whose directions point uphill. See `minimize`."""
    oracle, region = _problem(fun, jac, over)
    watchers = tuple(observers)

    def mirror(state: State) -> None:
        for watcher in watchers:
            watcher(evolve(state, value=-state.value))

    result = minimize(
        Negation(oracle),
        x0,
        over=region,
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        observers=[mirror] if watchers else [],
        method=method,
        seed=seed,
    )
    last = result.state and evolve(result.state, value=-result.state.value)
    message = result.message.replace("-inf", "infinite").replace("minimiser", "maximiser")
    return evolve(result, fun=-result.fun, history=-result.history, state=last, message=message)


def _problem(fun: Objective, jac: Gradient, over: Projector | None) -> tuple[Oracle, Projector]:
    region = getattr(fun, "feasible_set", Box()) if over is None else over
    check_kind(region, "over", Projector)
    if not isinstance(fun, Oracle):
        return FunctionOracle(fun, jac, over=region), region
    if jac is not None:
        raise InputError("jac cannot be given with an Oracle, which has its own directions")
    return fun, region
