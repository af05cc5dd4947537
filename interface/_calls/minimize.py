"""`minimize`, `maximize` and `minimize_ratio`: quasiconvex problems in one call."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Literal

from attrs import evolve

from quasiopt._calls.constraints import read_constraints
from quasiopt._calls.nested import Nested, layout_of
from quasiopt.algorithms.drivers.minimize import (
    MOST_SMALL,
    MethodName,
    MinimizeSettings,
    find_minimum,
)
from quasiopt.algorithms.drivers.penalty import minimize_with_penalty
from quasiopt.algorithms.drivers.with_rules import minimize_with_rules
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSG
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.schedules import NoExtrapolation
from quasiopt.framework.oracles.algebra import Negation, Ratio
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.flat import flat_oracle
from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.oracles.minibatch import MiniBatchOracle
from quasiopt.framework.oracles.nested import set_on_vector
from quasiopt.framework.result import Result, Status
from quasiopt.framework.runtime.deadline import Deadline
from quasiopt.framework.runtime.log import IterationLog
from quasiopt.framework.sets.base import Projector, check_set
from quasiopt.framework.sets.flat import Shape, flat_set
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.state import State
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.values import AdaptiveStep
from quasiopt.framework.utils.arrays import as_variable
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_choice, check_count, check_number
from quasiopt.problems.nonlinear.pieces import OraclePieces

Objective = Oracle | Callable[[Any], Any]
Gradient = Callable[[Any], Any] | bool | Literal["jax", "torch"] | None
Observers = Iterable[Callable[[State], object]]


def minimize(
    fun: Objective,
    x0: Any,
    jac: Gradient = None,
    over: Any = None,
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    observers: Observers = (),
    method: MethodName = "auto",
    seed: int = 0,
    constraints: Any = (),
    step: StepRule | None = None,
    extrapolation: ExtrapolationRule | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise a quasiconvex function over a convex set, with nothing to tune.

    Success means that the returned point passed a test of its own. For a plain function, gradients
    sampled round it leave no way to gain 1e-6 of its value: the guarantee is heuristic. Ratios
    with exact derivatives get a `bound` too, and are global once it meets the value. A smooth
    function of over 400 variables is tested to be stationary.

    `fun` is only called at points of the set, apart from finite differences. It may be called
    where `constraints` are violated.

    Args:
        fun: A function of x, or an `Oracle`.
        x0: The start. It is projected onto the set, and need not meet the constraints. It is an
            array, or a nested dict, list or tuple of arrays, which the functions and the result
            then have too.
        jac: A gradient, subgradient or quasi-subgradient; by default, finite differences. Or True,
            if `fun` returns the value and the gradient; or "jax" or "torch", to differentiate it.
        over: The set; by default the oracle's `feasible_set` if it has one, or else all of Rⁿ.
            A nested variable takes a set for each part that has one, as in `{"w": Box(0, 1)}`.
        tol: The relative accuracy in f at which a round of subgradient steps ends; by default
            from 1e-13 for one variable to 1e-7 for a hundred or more. The test allows ten times it.
            For a large smooth function it is what a Newton step may gain, by default 1e-11.
        max_iter: The most steps; by default 100,000 or 500 a variable, up to 500,000.
        time_limit: The most seconds, counted from this call.
        observers: Functions called after every step, with the best point so far as a `State`.
        method: "auto" chooses from the problem's structure. "dilation" keeps to space dilation,
            and "eiqsg" to restarted EiQSG.
        seed: For the few random choices, such as the directions that the test tries.
        constraints: One or several. A function (scalar or vector) or an oracle h means h(x) ≤ 0.
            SciPy's dicts, `LinearConstraint` and `NonlinearConstraint` mean what they do there.
        step: A step rule. With this or `extrapolation`, the search is plain `EiQSG`, and its best
            point is tested as usual. `max_iter` is then 20,000 by default.
        extrapolation: An extrapolation rule.
        verbose: Whether to print a table of the iterations.

    Returns:
        The best point, with what its test has verified.

    Examples:
        >>> result = q.minimize(lambda x: (x[0] ** 2 + 1) / x[0], [3], over=q.Box(0.1, 10))
        >>> round(result.fun, 6), result.success
        (2.0, True)
    """
    if layout := layout_of(x0, over, fun):
        options = _options(locals())
        return _on_nested(minimize, Nested(layout), fun, x0, jac, over, **options)
    deadline, log = Deadline(time_limit), IterationLog()
    observers = [log, *observers] if verbose else observers
    oracle, region = _problem(fun, jac, over)
    start = as_variable(x0, "x0")
    if tol is not None:
        check_number(tol, "tol", 0, 1)
    check_choice(method, "method", ("auto", "dilation", "eiqsg"))
    check_count(seed, "seed", 0)
    settings = MinimizeSettings(tol, max_iter, method, seed)
    region, others = read_constraints(constraints, region, start.shape)
    if step is not None or extrapolation is not None:
        if method == "dilation":
            raise InputError('step and extrapolation are for EiQSG, not for method="dilation"')
        own = EiQSG(oracle, region, step or AdaptiveStep(), extrapolation or NoExtrapolation())
        result = minimize_with_rules(own, start, deadline, settings, others, observers)
        return log.finish(result) if verbose else result
    oracle, region = flat_oracle(oracle, start.shape), flat_set(region, start.shape)
    watchers = [partial(_in_shape, watcher, start.shape) for watcher in observers]
    result = find_minimum(oracle, region, start.ravel(), deadline, settings, others, watchers)
    if result.status is Status.TIME_LIMIT and start.size > MOST_SMALL:
        functions = [OraclePieces(oracle), *(one.pieces for one in others)]
        if any(one.is_differenced for one in functions):
            advice = "finite differences take 2n calls a gradient, so give each function's `jac`"
            result = evolve(result, message=f"{result.message}; {advice}")
    last = result.state and evolve(result.state, x=result.state.x.reshape(start.shape))
    result = evolve(result, x=result.x.reshape(start.shape), state=last)
    return log.finish(result) if verbose else result


def _options(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: arguments[name] for name in minimize.__kwdefaults__ or ()}


def _on_nested(
    call: Callable[..., Result],
    nested: Nested,
    fun: Objective,
    x0: Any,
    jac: Gradient,
    over: Any,
    **options: Any,
) -> Result:
    fun, jac, region = nested.objective(fun, jac, over, x0)
    options["constraints"] = nested.constraints(options["constraints"])
    options["observers"] = nested.observers(options["observers"])
    return nested.result(call(fun, nested.layout.flatten(x0, "x0"), jac, region, **options))


def _in_shape(watcher: Callable[[State], object], shape: Shape, state: State) -> None:
    watcher(evolve(state, x=state.x.reshape(shape)))


def maximize(
    fun: Objective,
    x0: Any,
    jac: Gradient = None,
    over: Any = None,
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    observers: Observers = (),
    method: MethodName = "auto",
    seed: int = 0,
    constraints: Any = (),
    step: StepRule | None = None,
    extrapolation: ExtrapolationRule | None = None,
    verbose: bool = False,
) -> Result:
    """Maximise a quasiconcave function, whose directions point uphill.

    Args:
        fun: A function of x, or an `Oracle`.
        x0: The start.
        jac: Its gradient, or another direction that points uphill; by default, finite differences.
        over: The convex set.
        tol: As in `minimize`.
        max_iter: The most steps.
        time_limit: The most seconds.
        observers: Functions called after every step.
        method: As in `minimize`.
        seed: For the few random choices.
        constraints: As in `minimize`: a function h means h(x) ≤ 0.
        step: A step rule, for a plain run of `EiQSG`.
        extrapolation: An extrapolation rule, for the same.
        verbose: Whether to print a table of the iterations.

    Returns:
        The best point. Its `bound`, if there is one, lies above the maximum.

    Examples:
        >>> q.maximize(lambda x: x[0] * np.exp(-x[0]), [3], over=q.Box(0, 10)).x.round(4)
        array([1.])
    """
    if layout := layout_of(x0, over, fun):
        options = _options(locals())
        return _on_nested(maximize, Nested(layout), fun, x0, jac, over, **options)
    oracle, region = _problem(fun, jac, over)
    log = IterationLog()
    watchers: list[Callable[[State], object]] = [log, *observers] if verbose else [*observers]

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
        constraints=constraints,
        step=step,
        extrapolation=extrapolation,
    )
    last = result.state and evolve(result.state, value=-result.state.value)
    bound = None if result.bound is None else -result.bound
    result = evolve(result, fun=-result.fun, bound=bound, history=-result.history, state=last)
    return log.finish(result) if verbose else result


def minimize_ratio(
    numerator: Objective,
    denominator: Objective,
    constraints: Any,
    x0: Any,
    over: Any = None,
    *,
    multiplier_bound: float | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise c(x)/d(x) subject to h_i(x) ≤ 0, for convex c ≥ 0 and h_i, and concave d > 0.

    This is `minimize` on their `Ratio`. With exact derivatives for all of them, the result has a
    `bound`, and is global once that meets the value.

    Args:
        numerator: c, as a function or as an oracle with true subgradients.
        denominator: d, likewise.
        constraints: As for `minimize`; there may be none.
        x0: The start, which need not be feasible.
        over: A convex set to stay in.
        multiplier_bound: M. If given, the `ModifiedLagrangian` is minimised instead, with every
            multiplier at M. Too low a bound leaves a violation, which is never a success.
        time_limit: The most seconds.
        verbose: Whether to print a table of the iterations; with `multiplier_bound`, the ending.

    Returns:
        The best point, with what its test has verified.

    Examples:
        >>> at_least_two = lambda x: 2 - x
        >>> result = q.minimize_ratio(lambda x: x @ x + 1, np.sum, at_least_two, [5], q.Box(1, 9))
        >>> round(result.fun, 6)
        2.5
    """
    if layout := layout_of(x0, over):
        nested = Nested(layout)
        flat = minimize_ratio(
            nested.function(numerator),
            nested.function(denominator),
            nested.constraints(constraints),
            layout.flatten(x0),
            set_on_vector(over, layout),
            multiplier_bound=multiplier_bound,
            time_limit=time_limit,
            verbose=verbose,
        )
        return nested.result(flat)
    ratio = Ratio(numerator, denominator)
    if multiplier_bound is None:
        return minimize(
            ratio, x0, over=over, constraints=constraints, time_limit=time_limit, verbose=verbose
        )
    deadline, start = Deadline(time_limit), as_variable(x0, "x0")
    check_number(multiplier_bound, "multiplier_bound", 0)
    region, others = read_constraints(constraints, _problem(ratio, None, over)[1], start.shape)
    parts = (flat_oracle(part, start.shape) for part in (ratio.numerator, ratio.denominator))
    region = flat_set(region, start.shape)
    result = minimize_with_penalty(
        Ratio(*parts), others, multiplier_bound, region, start.ravel(), deadline
    )
    result = evolve(result, x=result.x.reshape(start.shape))
    return IterationLog().finish(result) if verbose else result


def _problem(fun: Objective, jac: Gradient, over: Projector | None) -> tuple[Oracle, Projector]:
    region = getattr(fun, "feasible_set", Box()) if over is None else over
    if over is None and isinstance(fun, FunctionOracle | MiniBatchOracle) and fun.like is not None:
        region = fun.over
    check_set(region, "over", convex=True)
    if not isinstance(fun, Oracle):
        return FunctionOracle(fun, jac, over=region), region
    if jac is not None:
        raise InputError("jac cannot be given with an Oracle, which has its own directions")
    return fun, region
