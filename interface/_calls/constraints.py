"""Reads the forms in which constraints may be given, ours and SciPy's."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.differences import Differences
from quasiopt.framework.oracles.flat import flat_oracle
from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.sets.base import Projector, check_set
from quasiopt.framework.sets.composite import Intersection
from quasiopt.framework.sets.flat import Shape
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.subproblems.constraints import LinearConstraints
from quasiopt.framework.utils.arrays import spread
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.sparse import as_stored_matrix
from quasiopt.problems.nonlinear.constraints import Constraint
from quasiopt.problems.nonlinear.pieces import FunctionPieces
from quasiopt.problems.nonlinear.structure import Bounds, pieces_of


def read_constraints(
    given: Any, region: Projector, shape: Shape
) -> tuple[Projector, list[Constraint]]:
    """The set, cut by the constraints that are linear or sets themselves, and the others."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return region, []
    from scipy.optimize import Bounds as ScipyBounds, LinearConstraint

    size = math.prod(shape)
    several = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
    sets, others = [region], []
    for number, item in enumerate(given if several else [given]):
        name = f"constraint {number}"
        if isinstance(item, LinearConstraint):
            A = as_stored_matrix(item.A, f"A of {name}", size)
            sides = (
                _side(item.lb, f"lb of {name}", A.shape[0]),
                _side(item.ub, f"ub of {name}", A.shape[0]),
            )
            sets.append(polyhedron_of(LinearConstraints(A, *sides, *Box().bounds(size))))
        elif isinstance(item, ScipyBounds):
            sets.append(Box(np.squeeze(item.lb), np.squeeze(item.ub)))
        elif isinstance(item, Projector):
            check_set(item, name, convex=True)
            sets.append(item)
        else:
            others.append((item, name))
    region = Intersection(*sets) if len(sets) > 1 else region
    return region, [_constraint(item, name, region.bounds(size), shape) for item, name in others]


def _side(side: Any, name: str, size: int) -> Any:
    return spread(np.squeeze(side), name, size)


def _constraint(item: Any, name: str, bounds: Bounds, shape: Shape) -> Constraint:
    from scipy.optimize import NonlinearConstraint

    def pieces(fun: Any, jac: Any) -> FunctionPieces:
        if not callable(fun):
            raise InputError(f"the fun of {name} must be callable, got {type(fun).__name__}")
        flat_jac = (lambda x: jac(x.reshape(shape))) if callable(jac) else None
        return FunctionPieces(lambda x: fun(x.reshape(shape)), flat_jac, Differences(*bounds), name)

    if isinstance(item, NonlinearConstraint):
        return Constraint(pieces(item.fun, item.jac), np.squeeze(item.lb), np.squeeze(item.ub))
    if isinstance(item, Mapping):
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq") or "fun" not in item:
            raise InputError(f"{name} must have a 'fun', and a 'type' of 'eq' or 'ineq'")
        fun, jac = (_with_arguments(item.get(key), item.get("args", ())) for key in ("fun", "jac"))
        return Constraint(pieces(fun, jac), 0.0, 0.0 if kind == "eq" else np.inf)  # SciPy's sign
    if type(item) is FunctionOracle:  # its function may give a vector
        own = item.fresh()
        return Constraint(pieces(own.fun, own.jac))
    if isinstance(item, Oracle):
        return Constraint(pieces_of(flat_oracle(item, shape).fresh(), bounds))
    if not callable(item) or isinstance(item, type):
        raise InputError(
            f"{name} must be a function, an Oracle, a set, a dict, a LinearConstraint or a "
            f"NonlinearConstraint, got {type(item).__name__}"
        )
    return Constraint(pieces(item, None))


def _with_arguments(function: Any, arguments: Any) -> Callable[[Any], Any] | Any:
    return (lambda x: function(x, *arguments)) if callable(function) else function
