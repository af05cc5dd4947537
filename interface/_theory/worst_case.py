"""`worst_case`: how badly a user's own method can do, a problem on which it does, and a proof."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from attrs import evolve

import quasiopt as q
from quasiopt import function_classes as classes
from quasiopt._theory.setting import Build, Functions, read_setting
from quasiopt.framework.theory.analyses.worst_case import Question, WorstCase, find_worst_case
from quasiopt.framework.theory.programs.progress import printed
from quasiopt.framework.theory.tracing.measures import Measure, Quantity
from quasiopt.framework.theory.tracing.setting import Errors, Setting
from quasiopt.framework.utils.validators import check_choice, check_count, check_number

_INITIAL = ("distance", "value", "gradient", "decrease", "bregman")
_MEASURES = ("value", "distance", "gradient", "step", "contraction", "bregman")


def worst_case(
    method: Build,
    *,
    steps: int,
    functions: Functions = "quasiconvex",
    strong_convexity: float = 0.0,
    with_set: bool = False,
    with_penalty: bool = False,
    initial: Measure | Sequence[Measure] = "distance",
    measure: Measure = "value",
    at: Literal["last", "best"] | None = None,
    noise: float = 0.0,
    relative_noise: float = 0.0,
    epsilon: float = 0.0,
    prox_noise: float = 0.0,
    relative_prox_noise: float = 0.0,
    constraints: Measure | Sequence[Measure] = (),
    quotients: float | Sequence[float] = (),
    verbose: bool = False,
) -> WorstCase:
    """The largest error of a method after `steps` steps, on any problem of a class.

    The method's unchanged code is run on symbols, and a semidefinite program then chooses the
    angles between them. A comparison splits the run, and every path is followed. If the method
    draws from `problem.rng`, the error is its expectation over every outcome. The result holds in
    any dimension. It needs the `worst-case` extra.

    Args:
        method: A function from a problem to the method.
        steps: How many. Free memory sets the limit: 200 take a few seconds and 200 MB.
        functions: "quasiconvex", with f − f* ≤ dist(x, X*); "convex", with subgradients of length
            at most 1; "smooth" (convex), "quadratic" or "nonconvex", each with L = 1; a
            `FunctionClass`; or a list of these for a sum, whose terms are `problem.terms`.
        strong_convexity: μ, below 1, for "smooth" and "quadratic".
        with_set: Whether `problem.feasible_set` may be any convex set that holds the start.
        with_penalty: Whether it may be the prox of any convex function, which the value includes.
        initial: What is at most 1 at the given start: "distance", ‖x₀ − x*‖²; "value", f(x₀) − f*;
            "gradient", ‖∇f(x₀)‖²; "decrease", f(x₀) − f(x_N); "bregman", D(x*, x₀); a potential;
            or a list of these.
        measure: The error: "value", "distance", "gradient" or "bregman"; "step", ‖x_k − x_{k−1}‖²;
            "contraction", the squared distance between two runs whose starts are within 1; or a
            potential. That is a `PotentialFunction`, or a function of a state, for x* = 0, f* = 0.
        at: Whether the "last" iterate counts, or the "best" of all. By default it is the best for
            the value of a Lipschitz function, and otherwise the last.
        noise: What a step multiplies, a gradient or a unit direction, is off by this length.
        relative_noise: Or by this share of its own length.
        epsilon: The oracle gives an ε-subgradient, or an ε-quasi-subgradient.
        prox_noise: The prox of z is p = prox(z + e), with e of this length.
        relative_prox_noise: Or with ‖e‖ this share of ‖p − z‖.
        constraints: Potentials that are assumed to be at most 0, in every state of the run.
        quotients: The values that are assumed for the method's divisions by a number that depends
            on the problem, in turn, such as (f(x) − f*)/‖g‖² in Polyak's step.
        verbose: Whether to print each iteration of the solver.

    Returns:
        The bound, the error that a real run attains, its problem, and a proof.

    Raises:
        InputError: A coefficient depends on the problem, or the steps on coordinates, the dimension
            or the origin; the worst case is unbounded; there are too many paths; or the
            memory does not suffice.

    Examples:
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1))
        >>> found = theory.worst_case(descent, steps=3, functions="smooth")
        >>> found.proof.bound, found.proof.check()
        (Fraction(1, 14), True)
    """
    setting, question = read_question(
        method,
        steps=steps,
        functions=functions,
        strong_convexity=strong_convexity,
        with_set=with_set,
        with_penalty=with_penalty,
        initial=initial,
        measure=measure,
        at=at,
        constraints=constraints,
        quotients=quotients,
        noise=noise,
        relative_noise=relative_noise,
        epsilon=epsilon,
        prox_noise=prox_noise,
        relative_prox_noise=relative_prox_noise,
    )
    with printed(verbose):
        return find_worst_case(setting, question)


def read_question(
    method: Build,
    *,
    steps: int,
    functions: Functions = "quasiconvex",
    strong_convexity: float = 0.0,
    with_set: bool = False,
    with_penalty: bool = False,
    initial: Measure | Sequence[Measure] = "distance",
    measure: Measure = "value",
    at: Literal["last", "best"] | None = None,
    constraints: Measure | Sequence[Measure] = (),
    quotients: float | Sequence[float] = (),
    **sizes_of_errors: float,
) -> tuple[Setting, Question]:
    """The arguments are those of `worst_case`."""
    check_count(steps, "steps")
    check_choice(at, "at", ("last", "best", None))
    errors = Errors(**sizes_of_errors)
    setting = read_setting(method, functions, strong_convexity, with_set, with_penalty, errors)
    starts, assumed, told = map(_listed, (initial, constraints, quotients))
    for constraint in assumed:
        check_potential_kind(constraint, "each of constraints")
    for quotient in told:
        check_number(quotient, "each of quotients", -math.inf)
    setting = evolve(setting, may_draw=True, quotients=tuple(told))
    for start in starts:
        check_measure(start, "initial", _INITIAL, setting)
    check_measure(measure, "measure", _MEASURES, setting)
    if measure == "contraction":
        if starts != ["distance"]:
            raise q.InputError('measure="contraction" needs initial="distance"')
        if setting.composed is not None or any(
            isinstance(k, classes.ConvexKernel) for k in setting.classes
        ):
            raise q.InputError('measure="contraction" takes no kernel and no Composed term')
        setting, starts = evolve(setting, runs=2), [measure]
    if at is None:
        at = "best" if measure == "value" and _is_lipschitz(setting.classes[0]) else "last"
    iterations = range(measure == "step", steps + 1) if at == "best" else [steps]
    first = [Quantity(start, None) for start in starts]
    everywhere = [Quantity(one, k) for one in assumed for k in range(steps + 1)]
    return setting, Question(steps, first, [Quantity(measure, k) for k in iterations], everywhere)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def _is_lipschitz(kind: q.FunctionClass) -> bool:
    if isinstance(kind, classes.Convex):
        return kind.lipschitz is not None
    return isinstance(kind, classes.Quasiconvex)


def check_measure(measure: object, name: str, choices: tuple[str, ...], setting: Setting) -> None:
    if not isinstance(measure, str):
        check_potential_kind(measure, name)
        return
    check_choice(measure, name, choices)
    sets = [setting.is_set(term) for term in setting.summands]
    others = [kind for kind, is_set in zip(setting.classes, sets, strict=False) if not is_set]
    if measure == "bregman" and not any(
        isinstance(k, classes.ConvexKernel) for k in setting.classes
    ):
        raise q.InputError(
            f'{name}="bregman" needs a ConvexKernel or RelativelySmooth among functions'
        )
    if measure in ("value", "decrease") and (not others or any(k.is_operator for k in others)):
        raise q.InputError(f'{name}="{measure}" needs functions, but this class has no values')
    if measure == "gradient" and any(sets):
        raise q.InputError(f'the gradient need not vanish on a set: for {name}, take "step"')


def check_potential_kind(potential: object, name: str) -> None:
    is_function = callable(potential) and not isinstance(potential, type)
    if not (isinstance(potential, q.PotentialFunction) or is_function):
        raise q.InputError(
            f"{name} must be an instance of PotentialFunction or a function of a state, got "
            f"{potential!r}"
        )
