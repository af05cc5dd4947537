"""`find_potential` and `prove_descent`: potentials that are found, proved or refuted."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from quasiopt._theory.setting import Build, Functions, read_setting
from quasiopt._theory.theorems import Steps, read_conditions, read_steps, validate_classes
from quasiopt._theory.worst_case import check_potential_kind
from quasiopt.framework.theory.analyses.claims import Decrease
from quasiopt.framework.theory.analyses.descent import DescentReport, examine_descent
from quasiopt.framework.theory.analyses.potential_search import ProvedRate, search_for_rate
from quasiopt.framework.theory.analyses.theorems import Theorem, examine_claims
from quasiopt.framework.theory.symbols.parameter import Scope, within
from quasiopt.framework.theory.symbols.refusals import HasParameters
from quasiopt.framework.theory.symbols.text import exact_text
from quasiopt.framework.theory.tracing.measures import Measure
from quasiopt.framework.utils.validators import check_number


def find_potential(
    method: Build, *, functions: Functions = "smooth", strong_convexity: float = 0.0
) -> ProvedRate:
    """The best linear rate that a quadratic potential can show, with that potential and a proof.

    Args:
        method: A function from a problem to the method, whose coefficients must be the same at
            every step after the first. It may take several gradients a step, but no prox.
        functions: One class, as for `worst_case`.
        strong_convexity: μ, with L = 1.

    Returns:
        The `rate`, the `potential` and the `proof`. Each is None if no rate below 1 is proved.

    Examples:
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1 / p.smoothness))
        >>> found = theory.find_potential(descent, strong_convexity=0.1)
        >>> round(found.rate, 3), found.proof.check()
        (0.9, True)
    """
    return search_for_rate(read_setting(method, functions, strong_convexity))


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
) -> DescentReport | Theorem:
    """Prove V(state k + 1) ≤ factor·V(state k) from any state, or refute it with a problem.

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

    Returns:
        A report, which is true if the claim is proved. Print it for a sentence. It is a `Theorem`
        if the claim is about all steps or has parameters.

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
    if not (isinstance(chosen, str) or conditions):
        with suppress(HasParameters):
            return examine_descent(read(), potential, factor, chosen)
    with within(Scope(domain := read_conditions(conditions))):
        check_number(factor, "factor", 0, ends="[)")
        validate_classes(setting := read())
        claim = f"V(k + 1) ≤ {exact_text(factor)}·V(k)".replace("≤ 1·", "≤ ")
    watch = partial(Decrease, potential, factor, 0 if isinstance(chosen, str) else min(chosen))
    return examine_claims(setting, watch, domain, chosen, claim)
