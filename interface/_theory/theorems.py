"""`prove`, and the reading of the arguments of theorems that have parameters."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import attrs

import quasiopt as q
from quasiopt import function_classes as classes
from quasiopt._theory.saddles import saddle_setting
from quasiopt._theory.setting import Build, Functions, read_setting
from quasiopt.framework.theory.analyses.claims import Guaranteed
from quasiopt.framework.theory.analyses.theorems import EVERY_STEP, Theorem, examine_claims
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.parameter import Comparison, Parameter, Scope, within
from quasiopt.framework.theory.tracing.setting import Errors, NeedsRadius, Setting
from quasiopt.framework.utils.arrays import SymbolicNumber
from quasiopt.framework.utils.extras import needs_extra
from quasiopt.framework.utils.validators import check_count, check_number

Steps = int | Iterable[int] | Literal["all"]


def prove(
    method: Build,
    guarantee: Callable[[Any], q.Guarantee | Sequence[q.Guarantee]],
    *,
    steps: Steps = "all",
    assume: Iterable[Any] = (),
    functions: Functions | None = None,
    strong_convexity: float = 0.0,
    with_set: bool = False,
    with_penalty: bool = False,
    radius: float | None = None,
    noise: float = 0.0,
    relative_noise: float = 0.0,
    epsilon: float = 0.0,
) -> Theorem:
    """Prove a guarantee's inequalities for every step and parameter, or refute them with a problem.

    The guarantee's own code runs on symbols, as the method's does. Any number may be a `Parameter`.

    Args:
        method: A function from a problem to the method.
        guarantee: A function from a problem to a `Guarantee`, such as its class, or to several.
            Each side of an inequality must be a sum of multiples of values and inner products.
            A hypothesis that compares parameters becomes a condition of the theorem.
        steps: "all", how many steps to examine, or which.
        assume: Conditions on the parameters, such as `v * L <= 2`.
        functions: As for `worst_case`. Or "saddle", for a `KnownSaddle` with two convex sets, of
            whose directions only their unit length is used. By default it is "smooth", or
            "quasiconvex" for a method or guarantee that cannot take that, such as EiQSG.
        strong_convexity: As for `worst_case`.
        with_set: As for `worst_case`.
        with_penalty: As for `worst_case`.
        radius: A bound d on the length of the set's points, which is `problem.radius`. The proof
            uses only that the set's diameter is at most 2d. If the guarantee needs one and none is
            given, it is a parameter d.
        noise: As for `worst_case`.
        relative_noise: As for `worst_case`.
        epsilon: As for `worst_case`.

    Returns:
        The result, which is true if the claim is proved. Print it for a sentence, and its `proof`
        for the theorem and its argument.

    Raises:
        InputError: The method or the guarantee cannot be followed for every step and parameter.

    Examples:
        >>> v = theory.Parameter("v", 0, 2)
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(v))
        >>> print(theory.prove(descent, lambda p: q.Descent(q.ObjectiveValue())))
        Proved: the guarantee for every k, whenever 0 < v ≤ 2.
    """
    if isinstance(guarantee, q.Guarantee):
        guarantee = partial(lambda own, _: own, guarantee)
    if not callable(guarantee):
        raise q.InputError("guarantee must be a function from a problem to a Guarantee")
    chosen, name = read_steps(steps), getattr(guarantee, "__name__", "")
    name = name if isinstance(guarantee, type) else "the guarantee"

    def examine(functions: Functions, radius: Any) -> Theorem:
        with within(Scope(domain := read_conditions(assume))):
            if radius is not None:
                check_number(radius, "radius", 0)
            errors = read_errors(noise=noise, relative_noise=relative_noise, epsilon=epsilon)
            diameter = None if radius is None else 2 * radius
            if isinstance(functions, str) and functions == "saddle":
                setting = saddle_setting(method, errors, diameter)
            else:
                has_set = with_set or radius is not None
                setting = read_setting(
                    method, functions, strong_convexity, has_set, with_penalty, errors
                )
                kinds = setting.classes
                if setting.is_quasiconvex:
                    kinds = (classes.Quasiconvex(epsilon=epsilon), *kinds[1:])
                    setting = attrs.evolve(setting, classes=kinds)
                if diameter is not None:
                    setting = attrs.evolve(
                        setting, classes=(*kinds[:-1], classes.ConvexSet(diameter))
                    )
            validate_classes(setting)
        return examine_claims(setting, partial(Guaranteed, guarantee), domain, chosen, name)

    assume = list(assume) if isinstance(assume, Iterable) else assume

    def with_a_radius(functions: Functions) -> Theorem:
        try:
            return examine(functions, radius)
        except NeedsRadius:
            return examine(functions, Parameter("d", 0))

    try:
        return with_a_radius("smooth" if functions is None else functions)
    except q.InputError:
        # Unit steps need the quasiconvex class, which holds the convex functions too.
        if functions is None or (isinstance(functions, str) and functions == "convex"):
            with suppress(q.InputError):
                return with_a_radius("quasiconvex")
        raise


def read_steps(steps: Steps) -> str | list[int]:
    if isinstance(steps, str):
        if steps != EVERY_STEP:
            raise q.InputError(f'steps must be "all", a number or a list of them, got {steps!r}')
        return steps
    if not isinstance(steps, Iterable):
        check_count(steps, "steps")
        steps = range(steps)
    if not (chosen := list(steps)):
        raise q.InputError("steps must not be empty")
    for k in chosen:
        check_count(k, "each of steps", 0)
    return chosen


def read_errors(**sizes: Any) -> Errors:
    """A parameter among them is taken to be positive, since code may ask whether there is noise."""
    for name, size in sizes.items():
        if isinstance(size, SymbolicNumber):
            check_number(size, name, 0)
    return Errors(**sizes)


def read_conditions(assume: Any) -> Domain:
    with needs_extra("worst-case"):
        import flint  # noqa: F401
    domain = Domain()
    listed = list(assume) if isinstance(assume, Iterable) else [assume]
    for condition in listed:
        if not isinstance(condition, Comparison):
            raise q.InputError(
                f"each of `assume` must compare parameters, as `v <= 1` does, got {condition!r}"
            )
    # One with a division comes last, since the others may settle the sign of its denominator.
    for condition in sorted(listed, key=lambda one: one.slack.denominator != 1):
        condition.assume_in(domain)
    domain.assumed_roots = frozenset(one for one in domain.variables if one.radicand)
    if domain.variables and not domain.points[domain.variables[0]].size:
        raise q.InputError("no values of the parameters were found that meet all the conditions")
    return domain


def validate_classes(setting: Setting) -> None:
    """Once more, now that the conditions are known. A class may exclude an end of a range."""
    for kind in setting.classes:
        if attrs.has(type(kind)):
            attrs.evolve(kind)  # type: ignore[misc]
