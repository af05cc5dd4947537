"""SCIP's branch and bound on one of our models."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from quasiopt.framework.runtime.deadline import Deadline, check_deadline
from quasiopt.framework.subproblems.constraints import nonzeros
from quasiopt.framework.utils.arrays import Array
from quasiopt.problems.quadratic.derivatives import distinct_products
from quasiopt.problems.quadratic.model import Model

_STDOUT, _STDERR = 1, 2
_SEEDS = 2**30  # SCIP takes a C int
_KEPT = 3  # so many of SCIP's points are kept, since its best may exploit its looser tolerance


class ScipReport(NamedTuple):
    """What SCIP reports. None of it is verified.

    Attributes:
        bound: inf if it finds the model infeasible, and −inf if it has no bound.
        points: The best first.
        ending: In SCIP's words, such as "optimal" or "timelimit".
    """

    bound: float
    points: list[Array]
    ending: str


def branch_and_bound(
    model: Model,
    incumbent: Array | None,
    gap: float,
    tolerance: float,
    seed: int,
    deadline: Deadline,
) -> ScipReport:
    """Until the absolute `gap` is reached, with the constraints held to `tolerance`."""
    scip, x = _scip_model(model, incumbent)
    check_deadline()
    scip.setParams(
        {
            "limits/time": min(deadline.left, scip.infinity()),
            "limits/absgap": gap,
            "numerics/feastol": tolerance,
            "randomization/randomseedshift": seed % _SEEDS,
        }
    )
    if incumbent is not None:
        scip.setParam("heuristics/multistart/freq", -1)  # our own search was one
    ending, bound = "numerical trouble", -math.inf
    # PySCIPOpt raises no narrower kind of exception, and its points are still there after one.
    with _silenced(), suppress(Exception):
        scip.optimize()
        ending, bound = scip.getStatus(), scip.getDualbound()
    if ending == "infeasible":
        bound = math.inf
    elif not abs(bound) < scip.infinity():
        bound = -math.inf
    points = [np.array([found[variable] for variable in x]) for found in scip.getSols()[:_KEPT]]
    return ScipReport(bound, points, ending)


def _scip_model(model: Model, incumbent: Array | None) -> tuple[Any, list[Any]]:
    """SCIP's copy of the model, and its variables."""
    from pyscipopt import ExprCons, Model as Scip

    scip = Scip()
    scip.hideOutput()
    infinity = scip.infinity()
    ends = np.clip([model.lower, model.upper], -infinity, infinity).T.tolist()
    x = [scip.addVar(lb=low, ub=high) for low, high in ends]
    objective, *constraints = _expressions(model, x)
    sides = np.clip([model.low, model.high], -infinity, infinity).T[1:].tolist()
    for constraint, (low, high) in zip(constraints, sides, strict=True):
        scip.addCons(ExprCons(constraint, low, high))
    level = scip.addVar(lb=None) if objective.degree() > 1 else None  # its objectives are linear
    if level is not None:
        scip.addCons(objective - level <= 0)
    scip.setObjective(objective if level is None else level)
    if incumbent is not None:
        solution = scip.createSol()
        for variable, value in zip(x, incumbent.tolist(), strict=True):
            solution[variable] = value
        if level is not None:
            solution[level] = float(model.values(incumbent)[0])
        scip.addSol(solution)
    return scip, x


@contextmanager
def _silenced() -> Iterator[None]:
    """SCIP's errors and its LP solver's remarks ignore `hideOutput`.

    Nothing else is lost: SCIP holds the interpreter's lock, so no other thread can print meanwhile.
    """
    with ExitStack() as stack, open(os.devnull, "wb") as nowhere:
        for stream in (_STDOUT, _STDERR):
            with suppress(OSError):  # a program without a console
                stack.callback(os.close, saved := os.dup(stream))
                stack.callback(os.dup2, saved, stream)
                os.dup2(nowhere.fileno(), stream)
        yield


def _expressions(model: Model, x: list[Any]) -> list[Any]:
    from pyscipopt.scip import Expr, Term

    first, second, coefficients = distinct_products(*model.terms(), model.count)
    variables = [Term(variable) for variable in x]
    products = [Term(x[i], x[j]) for i, j in zip(first.tolist(), second.tolist(), strict=True)]
    functions: list[dict[Any, float]] = [{} for _ in range(model.count)]
    for matrix, terms in ((model.linear, variables), (coefficients, products)):
        check_deadline()
        rows, columns, values = (part.tolist() for part in nonzeros(matrix))
        for function, term, value in zip(rows, columns, values, strict=True):
            functions[function][terms[term]] = value
    return [Expr(function) for function in functions]
