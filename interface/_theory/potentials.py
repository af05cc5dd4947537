"""`find_potential` and `prove_descent`: potentials that are found, proved or refuted."""

from collections.abc import Iterable

import quasiopt as q
from quasiopt._theory.setting import Build, Functions, read_setting
from quasiopt._theory.worst_case import check_potential_kind
from quasiopt.framework.theory.analyses.descent import DescentReport, examine_descent
from quasiopt.framework.theory.analyses.potential_search import ProvedRate, search_for_rate
from quasiopt.framework.theory.tracing.measures import Measure
from quasiopt.framework.utils.validators import check_count, check_number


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
    steps: int | Iterable[int] = 5,
    functions: Functions = "smooth",
    strong_convexity: float = 0.0,
    with_set: bool = False,
    with_penalty: bool = False,
) -> DescentReport:
    """Prove V(state k + 1) ≤ factor·V(state k) from any state, or refute it with a problem.

    Args:
        method: A function from a problem to the method.
        potential: V: a `PotentialFunction`, or a function of a state, for x* = 0, f* = 0, L = 1.
            It must be a sum of multiples of values, inner products and squared lengths.
        factor: The factor that is claimed.
        steps: How many steps to examine, or which.
        functions: As for `worst_case`.
        strong_convexity: As for `worst_case`.
        with_set: As for `worst_case`.
        with_penalty: As for `worst_case`.

    Returns:
        A report, which is true if the claim is proved. Print it for a sentence.

    Examples:
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1))
        >>> potential = lambda state: state.k * state.value + state.x @ state.x / 2
        >>> print(theory.prove_descent(descent, potential, steps=3))
        Proved: V(k + 1) ≤ 1·V(k) from any state, for k = 0, 1, 2.
    """
    check_potential_kind(potential, "potential")
    check_number(factor, "factor", 0)
    if not isinstance(steps, Iterable):
        check_count(steps, "steps")
        steps = range(steps)
    if not (chosen := list(steps)):
        raise q.InputError("steps must not be empty")
    for k in chosen:
        check_count(k, "each of steps", 0)
    setting = read_setting(method, functions, strong_convexity, with_set, with_penalty)
    return examine_descent(setting, potential, factor, chosen)
