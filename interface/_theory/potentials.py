"""`find_potential` and `prove_descent`: potentials that are found, proved or refuted."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from attrs import evolve

from quasiopt._theory.setting import Build, Functions, read_setting
from quasiopt._theory.theorems import (
    Steps,
    read_conditions,
    read_errors,
    read_steps,
    validate_classes,
)
from quasiopt._theory.worst_case import check_measure, check_potential_kind
from quasiopt.framework.theory.analyses.claims import Decrease
from quasiopt.framework.theory.analyses.descent import DescentReport, examine_descent
from quasiopt.framework.theory.analyses.expected_descent import examine_every_step, examine_steps
from quasiopt.framework.theory.analyses.paths import draws_at_random
from quasiopt.framework.theory.analyses.potential_search import (
    ProvedRate,
    search_for_rate,
    search_for_sublinear_rate,
)
from quasiopt.framework.theory.analyses.theorems import Theorem, examine_claims
from quasiopt.framework.theory.symbols.parameter import Scope, within
from quasiopt.framework.theory.symbols.refusals import HasParameters
from quasiopt.framework.theory.symbols.text import exact_text
from quasiopt.framework.theory.tracing.measures import Measure
from quasiopt.framework.theory.tracing.setting import Errors, Setting
from quasiopt.framework.utils.arrays import SymbolicNumber
from quasiopt.framework.utils.extras import needs_extra
from quasiopt.framework.utils.validators import check_choice, check_number


def find_potential(
    method: Build,
    *,
    functions: Functions = "smooth",
    strong_convexity: float = 0.0,
    with_set: bool = False,
    with_penalty: bool = False,
    measure: Measure = "distance",
    sublinear: bool = False,
) -> ProvedRate:
    """The best rate that a quadratic potential can show, with an exact proof.

    If the method draws from `problem.rng`, the rate is that of the expectation.

    Args:
        method: A function from a problem to the method. For a linear rate its coefficients must be
            the same at every step after the first. For a sublinear one they may be rational in k.
        functions: As for `worst_case`: a class, or a list for a sum of functions or operators.
        strong_convexity: μ, with L = 1.
        with_set: As for `worst_case`.
        with_penalty: As for `worst_case`.
        measure: "distance", "value" or "gradient", where lengths are squared. A sublinear rate may
            also be of "step", ‖x_k − x_{k−1}‖², or of a function of a state.
        sublinear: Whether to seek C/k² or C/k, or else a bound on the sum, and not a linear rate.

    Returns:
        The `rate`, or the `constant` and `power`, with the `proof`. Each is None if nothing is
        proved, and then `cycle` may give the reason.

    Examples:
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1 / p.smoothness))
        >>> found = theory.find_potential(descent, strong_convexity=0.1)
        >>> round(found.rate, 3), found.proof.check()
        (0.9, True)
        >>> theory.find_potential(descent, measure="value", sublinear=True).power
        1
    """
    setting = read_setting(method, functions, strong_convexity, with_set, with_penalty)
    choices = ("distance", "value", "gradient", *["step"] * bool(sublinear))
    if not sublinear:
        check_choice(measure, "measure", choices)
    check_measure(measure, "measure", choices, setting)
    with needs_extra("worst-case"):
        import flint  # noqa: F401
    if sublinear:
        return search_for_sublinear_rate(setting, measure)
    return search_for_rate(setting, str(measure))


def prove_descent(
    method: Build,
    potential: Measure,
    *,
    factor: float = 1.0,
    steps: Steps = 5,
    functions: Functions = "smooth",
    strong_convexity: float = 0.0,
    with_set: bool = False,
    with_penalty: bool = False,
    assume: Iterable[Any] = (),
    noise: float = 0.0,
    relative_noise: float = 0.0,
) -> DescentReport | Theorem:
    """Prove V(state k + 1) ≤ factor·V(state k) from any state, or refute it with a problem.

    If the method draws from `problem.rng`, the left side is the expectation given state k.

    Args:
        method: A function from a problem to the method.
        potential: V: a `PotentialFunction`, or a function of a state, for x* = 0, f* = 0, L = 1.
            It must be a sum of multiples of values, inner products and squared lengths.
        factor: The factor that is claimed.
        steps: How many steps to examine, or which; or "all", for a proof by induction.
        functions: As for `worst_case`.
        strong_convexity: As for `worst_case`.
        with_set: As for `worst_case`.
        with_penalty: As for `worst_case`.
        assume: Conditions on the parameters, such as `v * L <= 2`. Any number in the method, the
            potential, the factor or the classes may be a `Parameter`.
        noise: As for `worst_case`.
        relative_noise: As for `worst_case`.

    Returns:
        A report, which is true if the claim is proved. Print it for a sentence. It is a `Theorem`
        if the claim is about all steps or has parameters or noise.

    Examples:
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1))
        >>> potential = lambda state: state.k * state.value + state.x @ state.x / 2
        >>> print(theory.prove_descent(descent, potential, steps=3))
        Proved: V(k + 1) ≤ 1·V(k) from any state, for k = 0, 1, 2.
        >>> v = theory.Parameter("v", 0)
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(v))
        >>> potential = lambda state: v * state.k * state.value + state.x @ state.x / 2
        >>> print(theory.prove_descent(descent, potential, steps="all", assume=[v <= 1]))
        Proved: V(k + 1) ≤ V(k) for every k, whenever 0 < v ≤ 1.
    """
    check_potential_kind(potential, "potential")
    check_number(factor, "factor", 0)
    chosen, conditions = (
        read_steps(steps),
        list(assume) if isinstance(assume, Iterable) else [assume],
    )
    read = partial(read_setting, method, functions, strong_convexity, with_set, with_penalty)
    if not conditions and not any(
        isinstance(one, SymbolicNumber) for one in (factor, noise, relative_noise)
    ):
        with suppress(HasParameters):
            if (
                found := _without_parameters(
                    read,
                    potential,
                    factor,
                    chosen,
                    Errors(noise=noise, relative_noise=relative_noise),
                )
            ) is not None:
                return found
    with within(Scope(domain := read_conditions(conditions))):
        check_number(factor, "factor", 0, ends="[)")
        validate_classes(setting := read(read_errors(noise=noise, relative_noise=relative_noise)))
        claim = f"V(k + 1) ≤ {exact_text(factor)}·V(k)".replace("≤ 1·", "≤ ")
    watch = partial(Decrease, potential, factor, 0 if isinstance(chosen, str) else min(chosen))
    return examine_claims(setting, watch, domain, chosen, claim)


def _without_parameters(
    read: Callable[[Errors], Setting],
    potential: Measure,
    factor: float,
    steps: str | list[int],
    errors: Errors,
) -> DescentReport | Theorem | None:
    """None if it takes the prover of theorems with parameters."""
    setting = read(errors)
    setting = evolve(setting, may_draw=(is_random := draws_at_random(setting)))
    if isinstance(steps, str):
        has_more = len(setting.summands) < len(setting.classes)
        return examine_every_step(setting, potential, factor) if is_random or has_more else None
    if is_random or setting.composed is not None:
        return examine_steps(setting, potential, factor, steps)
    return examine_descent(setting, potential, factor, steps) if errors == Errors() else None
