"""`minimize` as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quasiopt._minimize import minimize
from quasiopt.framework.arrays import Array, as_matrix, as_vector, spread
from quasiopt.framework.errors import InputError
from quasiopt.framework.result import Status
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.linear import joined
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.solvers.constraints import LinearConstraints
from quasiopt.framework.state import State


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., ArrayLike] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    time_limit: float | None = None,
    **unused: Any,
) -> Any:
    """Pass this as `scipy.optimize.minimize(..., method=scipy_method)`.

    It takes bounds, `LinearConstraint` objects, both forms of callback, and the options `maxiter`
    and `time_limit`. The result's `status` is 0 on success, and `reason` holds the `Status`.
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    if unknown := sorted(set(unused) - {"hess", "hessp", "disp"}):
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
    calls = {"nfev": 0, "njev": 0}

    def counted(function: Callable[..., Any], counter: str) -> Callable[[Array], Any]:
        def call(x: Array) -> Any:
            calls[counter] += 1
            return function(x, *args)

        return call

    def report(state: State) -> None:
        if callback is None or not state.k:
            return
        if wants_result:
            callback(intermediate_result=OptimizeResult(x=state.x.copy(), fun=state.value))
        else:
            callback(state.x.copy())

    wants_result = callback is not None and _parameters(callback) == {"intermediate_result"}
    start = as_vector(x0, "x0")
    result = minimize(
        counted(fun, "nfev"),
        start,
        counted(jac, "njev") if callable(jac) else None,
        _region(bounds, constraints, start.size),
        tol=tol,
        max_iter=maxiter,
        time_limit=time_limit,
        observers=[report],
    )
    return OptimizeResult(
        x=result.x,
        fun=result.fun,
        success=result.success,
        status=0 if result.success else list(Status).index(result.status),
        reason=result.status,
        message=result.message,
        nit=result.nit,
        **calls,
    )


def _parameters(function: Callable[..., object]) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # some built-ins have no signature
        return set()


def _region(bounds: Any, constraints: Any, size: int) -> Projector:
    from scipy.optimize import Bounds, LinearConstraint

    if isinstance(bounds, Bounds):
        box = Box(np.squeeze(bounds.lb), np.squeeze(bounds.ub))
    elif bounds is not None and len(bounds) != size:
        raise InputError(f"bounds has {len(bounds)} pairs, but x0 has {size} entries")
    else:
        box = Box() if bounds is None else Box(*zip(*bounds, strict=True))
    parts = []
    for rows in constraints if isinstance(constraints, list | tuple) else [constraints]:
        if isinstance(rows, LinearConstraint):
            A = as_matrix(rows.A, "a constraint's A", size)
            low, high = spread(rows.lb, "lb", len(A)), spread(rows.ub, "ub", len(A))
            parts.append(LinearConstraints(A, low, high, *box.bounds(size)))
        elif rows is not None:
            raise InputError(
                f"constraints must be LinearConstraint objects, got {type(rows).__name__}; "
                "for convex ones, see quasiopt.minimize_ratio or subclass Projector"
            )
    return polyhedron_of(joined(parts)) if parts else box
