"""Worst cases from the literature: each method as code that runs, and the same case in PEPit.

A case's name is that of PEPit's example, which is called with `parameters` for a reference.
"""

from collections.abc import Callable
from functools import partial
from itertools import count
from math import sqrt
from typing import Any

import numpy as np
from attrs import frozen

import quasiopt as q
from quasiopt import theory
from quasiopt.function_classes import (
    Cocoercive,
    Convex,
    ConvexSet,
    Monotone,
    Nonexpansive,
    PolyakLojasiewicz,
    Quadratic,
    QuadraticUpperBound,
    RestrictedSecant,
    Smooth,
    SmoothNonconvex,
)

N, MU = 5, 0.1


@frozen
class Case:
    """`ours` computes the value. `closed_form` is the published one, where that is exact."""

    name: str
    ours: Callable[[], Any]
    parameters: dict[str, Any]
    closed_form: float | None = None


CASES: list[Case] = []


def case(name, method, parameters, closed_form=None, steps=N, **setting) -> None:
    """`method` is given the problem's terms, or its oracle and set."""

    def build(problem):
        terms = getattr(problem, "terms", None) or (problem.oracle, problem.feasible_set)
        return method(*terms[: len(setting["functions"]) if is_sum else 1 + has_set])

    is_sum = isinstance(setting["functions"], list)
    has_set = setting.get("with_set", False) or setting.get("with_penalty", False)
    ours = partial(theory.worst_case, build, steps=steps, **setting)
    CASES.append(Case(name, ours, parameters, closed_form))


def given(method, *arguments, **named):
    """The method with all its parts but the problem's terms."""
    return lambda *terms: method(*terms, *arguments, **named)


def square(vector):
    return vector @ vector


def nesterov_sequence(length: int, last_factor: int = 4) -> list[float]:
    t = [1.0]
    for k in range(1, length + 1):
        t.append((1 + sqrt(1 + (last_factor if k == length else 4) * t[-1] ** 2)) / 2)
    return t


T, THETA = nesterov_sequence(20), nesterov_sequence(N, 8)


# Gradient methods


@q.as_method
def descent(x, f, step, momentum=lambda k: 0.0):
    previous = x
    for k in count():
        yield x
        x, previous = x - step(k) * f.gradient_at(x) + momentum(k) * (x - previous), x


def constant(size):
    return lambda k: size


@q.as_method
def accelerated(x, f, h=None, *, momentum):
    y = x
    for k in count():
        yield x
        target = y - f.gradient_at(y)
        x, previous = target if h is None else h.prox(target, 1.0), x
        y = x + momentum(k) * (x - previous)


@q.as_method
def optimised_gradient(x, f):
    y = x
    for k in count():
        yield x
        y, last = x - f.gradient_at(x), y
        x = y + (THETA[k] - 1) / THETA[k + 1] * (y - last) + THETA[k] / THETA[k + 1] * (y - x)


@q.as_method
def optimised_for_the_gradient(x, f):
    y, theta = x, THETA[::-1]
    for k in count():
        yield x
        y, last = x - f.gradient_at(x), y
        ratio = (2 * theta[k + 1] - 1) / (2 * theta[k] - 1)
        x = y + ratio * (theta[k] - 1) / theta[k] * (y - last) + ratio * (y - x)


@q.as_method
def triple_momentum(z, f, mu):
    rho = 1 - sqrt(mu)
    beta, previous = rho**2 / (2 - rho), z
    while True:
        move = z - previous
        yield z + rho**2 / (1 - rho**2) * move
        z, previous = z + beta * move - (1 + rho) * f.gradient_at(z + beta / (1 + rho) * move), z


@q.as_method
def exact_method(z, f, mu):
    x, A = z, 0.0
    while True:
        yield z
        last, A = A, ((1 + mu) * A + 2 + 2 * sqrt((1 + A) * (1 + mu * A))) / (1 - mu) ** 2
        delta = ((1 - mu) ** 2 * A - (1 + mu) * last) / (2 + 2 * mu + 2 * mu * last)
        y = z + last / ((1 - mu) * A) * (x - z)
        g = f.gradient_at(y)
        x, z = y - g, z + delta * (mu * (y - z) - g)


def falling_steps(k: int) -> float:
    u = 1.0
    for _ in range(k + 1):
        u = u / 2 + sqrt(u**2 / 4 + 2)
    return 1 / u


def silver_steps(k: int) -> float:
    power_of_two = len(bin(k + 1)) - len(bin(k + 1).rstrip("0"))
    return 1 + (1 + sqrt(2)) ** (power_of_two - 1)


def strongly_convex_silver_steps(k: int) -> float:
    """Altschuler and Parrilo's schedule of length 4."""
    z, short = MU, []
    for _ in range(2):
        factor = 1 - z + sqrt(1 + (1 - z) ** 2)
        short.append(z / factor)
        z *= factor
    t = (short[0], short[1], short[0], z)[k]
    return (1 + t / MU) / (1 + t)


def fista_weights(k):
    return (T[k] - 1) / T[k + 1]


def simple_weights(k):
    return k / (k + 3)


U, LOW = "unconstrained_convex_minimization.", "low_dimensional_worst_cases_scenarios."
SMOOTH, STRONG = {"functions": "smooth"}, {"functions": "smooth", "strong_convexity": MU}
ONE, BOTH = {"L": 1, "n": N}, {"L": 1, "mu": MU, "n": N}
PLAIN = given(descent, constant(1.0))

case(U + "gradient_descent", PLAIN, ONE | {"gamma": 1}, 1 / (4 * N + 2), **SMOOTH)
case(U + "accelerated_gradient_convex", given(accelerated, momentum=fista_weights), BOTH, **STRONG)
case(
    U + "accelerated_gradient_convex_simplified",
    given(accelerated, momentum=simple_weights),
    ONE | {"mu": 0},
    2 / (N**2 + 5 * N + 6),
    **SMOOTH,
)
case(
    U + "accelerated_gradient_strongly_convex",
    given(accelerated, momentum=constant((1 - sqrt(MU)) / (1 + sqrt(MU)))),
    BOTH,
    initial=lambda state: state.value + MU / 2 * square(state.x),
    **STRONG,
)
for folder in (U, LOW):
    case(folder + "optimized_gradient", optimised_gradient, ONE, 0.5 / THETA[N] ** 2, **SMOOTH)
case(
    U + "optimized_gradient_for_gradient",
    optimised_for_the_gradient,
    ONE,
    2 / THETA[N] ** 2,
    initial="value",
    measure="gradient",
    **SMOOTH,
)
case(U + "triple_momentum", given(triple_momentum, MU), BOTH, **STRONG)
case(
    U + "information_theoretic_exact_method",
    given(exact_method, MU),
    BOTH,
    measure="distance",
    **STRONG,
)
case(
    U + "heavy_ball_momentum",
    given(descent, constant(0.5), constant(0.6)),
    BOTH | {"alpha": 0.5, "beta": 0.6},
    initial="value",
    **STRONG,
)
case(
    U + "gradient_descent_silver_stepsize_convex",
    given(descent, silver_steps),
    {"L": 1, "n": 7},
    steps=7,
    **SMOOTH,
)
case(
    U + "gradient_descent_silver_stepsize_strongly_convex",
    given(descent, strongly_convex_silver_steps),
    BOTH | {"n": 4},
    steps=4,
    measure="distance",
    **STRONG,
)
case(
    U + "gradient_descent_quadratics",
    PLAIN,
    BOTH | {"gamma": 1},
    MU / 2 * (1 - MU) ** (2 * N),
    functions=Quadratic(MU),
)
UPPER = {"functions": QuadraticUpperBound()}
case(
    U + "gradient_descent_qg_convex",
    given(descent, constant(0.2)),
    ONE | {"gamma": 0.2},
    0.5 / (0.4 * N + 1),
    **UPPER,
)
case(U + "gradient_descent_qg_convex_decreasing", given(descent, falling_steps), ONE, **UPPER)
case(
    U + "heavy_ball_momentum_qg_convex",
    given(descent, lambda k: 1 / (k + 2), lambda k: k / (k + 2)),
    ONE,
    0.5 / (N + 1),
    **UPPER,
)
case(
    U + "subgradient_method_rsi_eb",
    given(descent, constant(MU)),
    BOTH | {"gamma": MU},
    (1 - MU**2) ** N,
    functions=RestrictedSecant(MU),
    measure="distance",
)
SHORT = (N + 1) ** -0.5
case(
    U + "subgradient_method",
    given(descent, constant(SHORT)),
    {"M": 1, "n": N, "gamma": SHORT},
    SHORT,
    functions="convex",
)
case(
    U + "epsilon_subgradient_method",
    given(descent, constant(SHORT)),
    {"M": 1, "n": N, "gamma": SHORT, "eps": 0.1, "R": 1},
    functions="convex",
    epsilon=0.1,
)
for name in (U + "inexact_gradient_descent", LOW + "inexact_gradient"):
    case(
        name,
        given(descent, constant(2 / (1.1 + 0.9 * MU))),
        BOTH | {"epsilon": 0.1},
        ((1.1 - 0.9 * MU) / (1.1 + 0.9 * MU)) ** (2 * N),
        initial="value",
        relative_noise=0.1,
        **STRONG,
    )
case(
    U + "inexact_accelerated_gradient",
    given(accelerated, momentum=simple_weights),
    ONE | {"epsilon": 0.1},
    relative_noise=0.1,
    **SMOOTH,
)
case(
    "tutorials.gradient_descent_contraction",
    PLAIN,
    BOTH | {"gamma": 1},
    (1 - MU) ** (2 * N),
    measure="contraction",
    **STRONG,
)


# Nonconvex functions


class TighterLojasiewicz(q.FunctionClass):
    """With one of Rubbens and Hendrickx's further inequalities for smooth PL functions.

    It names f*, which is 0 in every traced problem.
    """

    is_single_valued, is_convex = True, False

    def __init__(self, alpha):
        self.alpha = alpha

    def inequalities(self, a, b):
        (smoothness,) = SmoothNonconvex().inequalities(a, b)
        alpha = self.alpha
        above = (1 - alpha) ** 2 * (1 + MU) * (a.f - a.g**2 / 2) - (1 - MU) * (b.f + b.g**2 / 2)
        yield smoothness
        yield smoothness.slack >= alpha / (1 - alpha) / (2 * MU - (1 + MU) * alpha) * above

    def solution_inequalities(self, a, solution):
        return PolyakLojasiewicz(MU).solution_inequalities(a, solution)


NONCONVEX = "nonconvex_optimization.gradient_descent"
for name in (NONCONVEX, LOW + "gradient_descent"):
    case(
        name,
        PLAIN,
        ONE | {"gamma": 1},
        4 / (3 * N),
        functions="nonconvex",
        initial="decrease",
        measure="gradient",
        at="best",
    )
for suffix, kind, more in (
    ("naive", PolyakLojasiewicz(MU), {}),
    ("intermediate", TighterLojasiewicz(0.05), {"alpha": 0.05}),
):
    name = f"{NONCONVEX}_quadratic_lojasiewicz_{suffix}"
    case(name, PLAIN, BOTH | {"gamma": 1} | more, functions=kind, initial="value")


# Proximal and splitting methods


@q.as_method
def proximal_point(x, f, step):
    while True:
        yield x
        x = f.prox(x, step)


@q.as_method
def guler(x, f, A):
    v = x
    while True:
        yield x
        alpha = (sqrt(A**2 + 4 * A) - A) / 2
        y = x + alpha * (v - x)
        x = f.prox(y, 1.0)
        v, A = v + (x - y) / alpha, (1 - alpha) * A


@q.as_method
def douglas_rachford(w, f, h, step, relaxation, momentum=lambda k: 0.0):
    u, y = w, None
    for k in count():
        x = f.prox(u, step)
        yield {"x": x if y is None else y, "u": u, "first": x}
        y = h.prox(2 * x - u, step)
        w, previous = u + relaxation * (y - x), w
        u = w + momentum(k) * (w - previous)


@q.as_method
def davis_yin(w, first, second, smooth=None, *, step, relaxation):
    while True:
        yield w
        x = first.prox(w, step)
        pull = 0 if smooth is None else smooth.gradient_at(x)
        w = w + relaxation * (second.prox(2 * x - w - step * pull, step) - x)


@q.as_method
def frank_wolfe(x, f, region):
    for k in count():
        yield x
        x = x + 2 / (k + 2) * (region.minimize_linear(f.gradient_at(x)) - x)


@frozen
class OnProblem(q.PotentialFunction):
    """formula(state, problem)."""

    formula: Callable[[Any, Any], float]
    problem: Any = None

    def on(self, problem):
        return OnProblem(self.formula, problem)

    def value(self, state):
        return self.formula(state, self.problem)


def proximal_gradient(f, h):
    return q.ProximalGradient(f, h, q.ConstantStep(1))


C, PROX = "composite_convex_minimization.", {"functions": Convex()}
case(U + "proximal_point", given(proximal_point, 3), {"gamma": 3, "n": N}, 1 / (12 * N), **PROX)
case(
    U + "accelerated_proximal_point",
    given(guler, 5.0),
    {"A0": 5, "gammas": [1] * N, "n": N},
    initial=lambda state: state.value + 2.5 * square(state.x),
    **PROX,
)
case(
    "inexact_proximal_methods.relatively_inexact_proximal_point_algorithm",
    given(proximal_point, 1),
    {"n": N, "gamma": 1, "sigma": 0.5},
    relative_prox_noise=0.5,
    **PROX,
)
for suffix, weights, value in (
    ("", fista_weights, None),
    ("_simplified", simple_weights, 2 / (N**2 + 5 * N + 2)),
):
    name, method = (
        C + "accelerated_proximal_gradient" + suffix,
        given(accelerated, momentum=weights),
    )
    case(name, method, ONE | {"mu": 0}, value, with_penalty=True, **SMOOTH)
for suffix, kind in (("", Smooth(MU)), ("_quadratics", Quadratic(MU))):
    case(
        C + "proximal_gradient" + suffix,
        proximal_gradient,
        BOTH | {"gamma": 1},
        (1 - MU) ** (2 * N),
        functions=kind,
        with_penalty=True,
        measure="distance",
    )
case(
    C + "douglas_rachford_splitting",
    given(douglas_rachford, 1, 1),
    ONE | {"alpha": 1, "theta": 1},
    functions=[Smooth(), Convex()],
    initial=lambda state: square(state.first),  # as published, and not the start's own distance
)
case(
    C + "accelerated_douglas_rachford_splitting",
    given(douglas_rachford, 0.9, 0.1 / 1.9, lambda k: max(k - 1, 0) / (k + 2)),
    BOTH | {"alpha": 0.9},
    functions=[Smooth(MU), Convex()],
    initial=OnProblem(lambda s, p: square(s.u - 0.9 * p.oracle.gradient_at(0 * s.u))),
)
PAIR = {"measure": "contraction", "steps": 2}
case(
    C + "douglas_rachford_splitting_contraction",
    given(davis_yin, step=3, relaxation=1),
    BOTH | {"alpha": 3, "theta": 1, "n": 2},
    (1 / (1 + 3 * MU)) ** 4,
    functions=[Convex(), Smooth(MU)],
    **PAIR,
)
case(
    C + "three_operator_splitting",
    given(davis_yin, step=1, relaxation=1),
    {"mu1": MU, "L1": 10, "L3": 1, "alpha": 1, "theta": 1, "n": 2},
    functions=[Convex(), Smooth(MU, 10), Smooth()],
    **PAIR,
)
for folder, more in ((C, {"R": np.inf, "center": None}), (LOW, {})):
    parts = [Smooth(), ConvexSet(diameter=1)]
    case(folder + "frank_wolfe", frank_wolfe, ONE | {"D": 1} | more, functions=parts, initial=[])


# Projections onto two sets


@q.as_method
def alternating(x, first, second, memory):
    """With memory 1 it is Dykstra's method."""
    p = r = 0 * x
    while True:
        yield x
        y = first.project(x + p)
        x, p = second.project(y + r), memory * (x + p - y)
        r = memory * (y + r - x)


@q.as_method
def averaged(x, first, second):
    while True:
        yield x
        x = (first.project(x) + second.project(x)) / 2


APART = OnProblem(lambda s, p: square(p.terms[0].project(s.x) - p.terms[1].project(s.x)))
for name, method in (
    ("alternate_projections", given(alternating, 0)),
    ("averaged_projections", averaged),
    ("dykstra", given(alternating, 1)),
):
    case(LOW + name, method, {"n": N}, functions=[ConvexSet(), ConvexSet()], measure=APART)


# Fixed points and monotone operators


@q.as_method
def halpern(x, residual, anchoring):
    start = x
    for k in count():
        yield x
        x = anchoring(k) * start + (1 - anchoring(k)) * (x - residual.gradient_at(x))


@q.as_method
def accelerated_resolvents(x, A, weights):
    """y⁺ = x⁺ + a·(x⁺ − x) + b·(x⁺ − y) + c·(y⁻ − x), with x⁺ the resolvent at y."""
    y = last = x
    for k in count():
        yield {"x": x, "last": last}
        (a, b, c), new = weights(k), A.prox(y, 1.0)
        x, y, last = new, new + a * (new - x) + b * (new - y) + c * (last - x), y


def strongly_monotone_weights(k):
    phi = [sum((1 + 2 * MU) ** (2 * j) for j in range(i + 1)) for i in (k - 1, k, k + 1)]
    return (phi[1] - 1) / phi[2], 2 * MU * phi[1] / phi[2], (1 + 2 * MU) * phi[0] / phi[2]


@q.as_method
def optimistic(x, F, region, step):
    g, y = F.gradient_at(x), x
    while True:
        yield y
        y = region.project(x - step * g)
        g, last = F.gradient_at(y), g
        x = y + step * (last - g)


@q.as_method
def past_extragradient(x, F, region, step):
    g = F.gradient_at(x)
    while True:
        yield x
        g = F.gradient_at(region.project(x - step * g))
        x = region.project(x - step * g)


F, M = "fixed_point_problems.", "monotone_inclusions_variational_inequalities."
RESIDUAL = {"functions": Nonexpansive(), "measure": "gradient"}
for folder in (F, LOW):
    method = given(halpern, lambda k: 1 / (k + 2))
    case(folder + "halpern_iteration", method, {"n": N}, 4 / (N + 1) ** 2, **RESIDUAL)
case(
    F + "optimal_contractive_halpern_iteration",
    given(halpern, lambda k: (1.1**2 - 1) / (1.1 ** (2 * k + 4) - 1)),
    {"n": N, "gamma": 1.1},
    (1 + 1 / 1.1) ** 2 * (0.1 / (1.1 ** (N + 1) - 1)) ** 2,
    functions=Nonexpansive(1 / 1.1),
    measure="gradient",
)
for name, step, more in (
    ("constant", constant(0.75), {"gamma": 0.75}),
    ("increasing", lambda k: 1 - 1 / (k + 2), {}),
):
    case(
        f"{F}krasnoselskii_mann_{name}_step_sizes",
        given(descent, step),
        {"n": N} | more,
        functions=Nonexpansive(),
        measure=OnProblem(lambda s, p: square(p.oracle.gradient_at(s.x) / 2)),
    )
for folder in (M, LOW):
    case(
        folder + "proximal_point",
        given(proximal_point, 2),
        {"alpha": 2, "n": N},
        (1 - 1 / N) ** (N - 1) / N,
        functions=Monotone(),
        measure="step",
    )
for name, weights, mu, more, value in (
    ("accelerated", lambda k: (k / (k + 2), 0, k / (k + 2)), 0, {"alpha": 1}, 1 / N**2),
    (
        "optimal_strongly_monotone",
        strongly_monotone_weights,
        MU,
        {"mu": MU},
        (2 * MU / ((1 + 2 * MU) ** N - 1)) ** 2,
    ),
):
    case(
        f"{M}{name}_proximal_point",
        given(accelerated_resolvents, weights),
        {"n": N} | more,
        value,
        functions=Monotone(mu),
        measure=lambda state: square(state.x - state.last),
    )
for name, method in (
    ("optimistic_gradient", optimistic),
    ("past_extragradient", past_extragradient),
):
    case(
        M + name,
        given(method, 0.25),
        ONE | {"gamma": 0.25},
        functions=Monotone(lipschitz=1),
        with_set=True,
        measure="step",
    )
for name, parts, more in (
    ("douglas_rachford_splitting", [Monotone(MU), Monotone(lipschitz=1)], {"L": 1}),
    ("douglas_rachford_splitting_2", [Monotone(MU), Cocoercive(1)], {"beta": 1}),
    ("three_operator_splitting", [Cocoercive(1), Monotone(), Smooth(MU)], {"L": 1, "beta": 1}),
):
    case(
        M + name,
        given(davis_yin, step=1.3, relaxation=0.9),
        {"mu": MU, "alpha": 1.3, "theta": 0.9} | more,
        functions=parts,
        measure="contraction",
        steps=1,
    )


# Sums: one term at a time


@q.as_method
def online(x, *terms, update):
    """The regret is yielded as the value, since each term is 0 at the best point in hindsight."""
    (*losses, region), start, regret, total = terms, x, 0.0, 0 * x
    for loss in losses:
        yield {"x": x, "value": regret}
        g = loss.gradient_at(x)
        regret, total = regret + loss.value_at(x), total + g
        x = update(region, x, g, x - start, total)
    yield {"x": x, "value": regret}


def online_descent(region, x, g, travelled, total):
    return region.project(x - g / sqrt(N))


def online_frank_wolfe(region, x, g, travelled, total):
    vertex = region.minimize_linear(travelled + (3 / N) ** 0.75 / 2 * total)
    return x + sqrt(3 / N) * (vertex - x)


for name, update in (("gradient_descent", online_descent), ("frank_wolfe", online_frank_wolfe)):
    case(
        f"online_learning.online_{name}",
        given(online, update=update),
        {"M": 1, "D": 1, "n": N},
        functions=[*[Convex(1)] * N, ConvexSet(diameter=1)],
        initial=[],
        measure=q.ObjectiveValue(),
    )


# Potentials, from any state


def falls(name, method, potential, parameters, closed_form, **setting) -> None:
    def build(problem):
        return method(problem.oracle)

    ours = partial(theory.prove_descent, build, potential, steps=[N], **setting)
    CASES.append(Case(name, ours, parameters, closed_form))


@q.as_method
def nesterov_with_z(x, f):
    z, t = x, [0.0, *T]
    for k in count():
        yield {"x": x, "z": z, "t": t[k]}
        y = x + (z - x) / t[k + 1]
        g = f.gradient_at(y)
        x, z = y - g, z - t[k + 1] * g


RHO = 0.2 * (1 - MU) + 0.8 * (1 - sqrt(MU))


@q.as_method
def robust_momentum(x, f):
    step, beta = (1 - RHO) ** 2 * (1 + RHO) / MU, RHO**3 / (1 - MU)
    previous = y = x
    while True:
        yield {"x": x, "y": y, "z": (x - RHO**2 * previous) / (1 - RHO**2)}
        y = x + beta / step * (x - previous)
        x, previous = x + beta * (x - previous) - step * f.gradient_at(y), x


def robust_potential(state, problem):
    y, answer = state.y, problem.oracle.query(state.y)
    weight = MU * (1 - RHO**2 - MU) / (2 * RHO * (1 - RHO))
    slack = (1 - MU) * (answer.value - MU / 2 * square(y)) - square(answer.direction - MU * y) / 2
    return weight * square(state.z) + slack


def with_gradient(state, problem):
    k, g = state.k, problem.oracle.gradient_at(state.x)
    return (2 * k + 1) * state.value + k * (k + 2) * square(g) + square(state.x)


# PEPit gives the largest rise of these three, which is 0. That is the factor 1.
P = "potential_functions."
for number, potential in (
    (1, lambda state: state.k * state.value + square(state.x) / 2),
    (2, OnProblem(with_gradient)),
):
    falls(
        f"{P}gradient_descent_lyapunov_{number}", PLAIN, potential, ONE | {"gamma": 1}, 1, **SMOOTH
    )
falls(
    P + "accelerated_gradient_method",
    nesterov_with_z,
    lambda state: state.t**2 * state.value + square(state.z) / 2,
    {"L": 1, "gamma": 1, "lam": T[N - 1]},
    1,
    **SMOOTH,
)
falls(
    U + "robust_momentum",
    robust_momentum,
    OnProblem(robust_potential),
    {"mu": MU, "L": 1, "lam": 0.2},
    RHO**2,
    **STRONG,
)


def by_pepit(one: Case, solver: str = "CLARABEL") -> float:
    """PEPit's own example, without its search for a worst case of low rank."""
    from importlib import import_module
    from unittest.mock import patch

    from PEPit import PEP

    module, solve = import_module(f"PEPit.examples.{one.name}"), PEP.solve
    (example,) = (part for name, part in vars(module).items() if name.startswith("wc_"))

    def solve_once(model, **options):
        return solve(model, **options | {"dimension_reduction_heuristic": None, "solver": solver})

    with patch.object(PEP, "solve", solve_once):
        value = example(**one.parameters, verbose=-1)[0]
    return float(value + one.name.startswith(P))
