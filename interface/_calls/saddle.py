"""`find_saddle`: a saddle point in one call, with a measured gap."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike

from quasiopt.algorithms.drivers.game import is_bounded_game, solve_game
from quasiopt.algorithms.drivers.saddle import SaddleRun
from quasiopt.algorithms.quasiconvex.primal_dual import PdEiQSG
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.schedules import NoExtrapolation
from quasiopt.framework.oracles.flat import FlatSaddle
from quasiopt.framework.oracles.saddle import (
    BilinearSaddleOracle,
    FunctionSaddleOracle,
    Partial,
    SaddleOracle,
)
from quasiopt.framework.result import Result
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.runtime.log import IterationLog
from quasiopt.framework.sets.base import Projector, check_set
from quasiopt.framework.sets.flat import flat_set
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.schedules import PowerStep
from quasiopt.framework.utils.arrays import Array, as_variable, as_vector, is_sparse
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_choice, check_count, check_number

Library = Literal["jax", "torch"]


def find_saddle(
    fun: SaddleOracle | Callable[[Array, Array], Any],
    x0: ArrayLike,
    y0: ArrayLike,
    jac_x: Partial | Library | None = None,
    jac_y: Partial | Library | None = None,
    over_x: Projector | None = None,
    over_y: Projector | None = None,
    *,
    tol: float = 1e-6,
    max_iter: int = 200_000,
    time_limit: float | None = None,
    seed: int = 0,
    step: StepRule | None = None,
    extrapolation: ExtrapolationRule | None = None,
    verbose: bool = False,
    jac: Library | None = None,
) -> Result:
    """Find a saddle point: min over x, max over y of a quasiconvex-quasiconcave F(x, y).

    Success rests on `Result.gap`, which is max_y F(x, ·) − min_x F(·, y) at the returned point,
    from two checked runs of `minimize`. Where a best reply is unbounded, it is taken within a box
    round the point, and may gain only `tol` of its own terms. The search is a restarted
    extragradient method. If that leaves a gap, as at a kink, nested searches minimise max_y F and
    maximise min_x F. Those suit a few dozen variables, and are not tried above 100.

    Args:
        fun: F(x, y), or a `SaddleOracle`.
        x0: The start of the minimising block.
        y0: The start of the maximising block.
        jac_x: The gradient in x; by default, finite differences.
        jac_y: The gradient in y; by default, finite differences.
        over_x: The set of x.
        over_y: The set of y.
        tol: The gap that counts as success, relative to the value. A gap that rounding the point
            accounts for counts too.
        max_iter: The most steps of the extragradient method, or of `PdEiQSG`.
        time_limit: The most seconds.
        seed: For the points at which the scale of F is sampled.
        step: A step rule. With this or `extrapolation`, the search is plain `PdEiQSG`. Its last
            iterate and its average, weighted by the steps, are then measured as usual.
        extrapolation: An extrapolation rule.
        verbose: Whether to print a table of the iterations.
        jac: "jax" or "torch", if `fun` is written in that library, which then gives both gradients.

    Returns:
        The two blocks as `x` and `y`, the value and the gap.

    Examples:
        >>> result = q.find_saddle(lambda x, y: (x - 1) @ (x - 1) + x @ y - y @ y, [0], [0])
        >>> result.x.round(4), result.y.round(4)
        (array([0.8]), array([0.4]))
    """
    deadline = Deadline(time_limit)
    check_number(tol, "tol", 0, 1)
    check_count(max_iter, "max_iter", 0)
    check_count(seed, "seed", 0)
    X, Y = over_x or Box(), over_y or Box()
    check_set(X, "over_x", convex=True)
    check_set(Y, "over_y", convex=True)
    if jac is not None:
        check_choice(jac, "jac", ("jax", "torch"))
        jac_x, jac_y = jac_x or jac, jac_y or jac
    if isinstance(fun, np.ndarray) or is_sparse(fun):
        raise InputError("fun is a matrix; for the game x·A·y, pass BilinearSaddleOracle(A)")
    if not isinstance(fun, SaddleOracle):
        fun = FunctionSaddleOracle(fun, jac_x, jac_y, over_x=X, over_y=Y)
    elif jac_x or jac_y:
        raise InputError("jac_x and jac_y cannot be given with a SaddleOracle")
    x, y = as_variable(x0, "x0"), as_variable(y0, "y0")
    log = IterationLog() if verbose else None
    has_rules = step is not None or extrapolation is not None
    if not has_rules and type(fun) is BilinearSaddleOracle:
        as_vector(x, "x0", fun.A.shape[0])
        as_vector(y, "y0", fun.A.shape[1])
    if not has_rules and is_bounded_game(fun, (X, Y), (x, y)):
        result = solve_game(fun, (X, Y), (x, y), tol, deadline, max_iter, seed, log)
        return log.finish(result) if log else result
    flat = fun if x.ndim == y.ndim == 1 else FlatSaddle(fun, x.shape, y.shape)
    sets = flat_set(X, x.shape), flat_set(Y, y.shape)
    run = SaddleRun(flat, sets, (x.ravel(), y.ravel()), deadline, max_iter, seed, log)
    own = None
    if has_rules:
        method = PdEiQSG(fun, X, Y, step or PowerStep(0.1), extrapolation or NoExtrapolation())
        own = method.iterate(x, y)
    result = run.solve(tol, own)
    result = log.finish(result) if log else result
    assert result.y is not None
    return evolve(result, x=result.x.reshape(x.shape), y=result.y.reshape(y.shape))
