"""Worst cases of random, primal-dual, mirror and line-search methods, and of Polyak's steps.

Each method here also runs on real data.
"""

from functools import partial, reduce
from itertools import count
from math import sqrt

import numpy as np
from scipy.optimize import minimize_scalar

import quasiopt as q
from benchmarks.references.worst_cases import (
    BOTH,
    CASES as FIXED_STEP_CASES,
    MU,
    ONE,
    SMOOTH,
    STRONG,
    THETA,
    C,
    Case,
    F,
    N,
    OnProblem,
    U,
    halpern,
    square,
)
from quasiopt import theory
from quasiopt.function_classes import (
    Blocks,
    BlockSmooth,
    Composed,
    Convex,
    ConvexKernel,
    FiniteSum,
    Nonexpansive,
    RelativelySmooth,
    Smooth,
)

CASES: list[Case] = []


def case(name, build, parameters, closed_form=None, steps=N, **setting) -> None:
    ours = partial(theory.worst_case, build, steps=steps, **setting)
    CASES.append(Case(name, ours, parameters, closed_form))


# Random methods


@q.as_method
def sgd(x, terms, rng, step):
    while True:
        yield x
        x = x - step * terms[rng.integers(len(terms))].gradient_at(x)


@q.as_method
def saga(x, terms, h, rng, step):
    points, table = [x] * len(terms), [f.gradient_at(x) for f in terms]
    while True:
        yield {"x": x, "points": points, "table": table}
        i = rng.integers(len(terms))
        g = terms[i].gradient_at(x)
        estimate = g - table[i] + sum(table) / len(terms)
        points[i], table[i] = x, g
        x = h.prox(x - step * estimate, step)


def saga_step(n, mu=MU):
    return 1 / (2 * (mu * n + 1))


def saga_potential(state, problem):
    """That of Defazio, Bach and Lacoste-Julien (2014), for L = 1."""
    n, mu, solution = len(problem.terms), problem.strong_convexity, 0 * state.x
    gaps = [
        f.value_at(y) - f.value_at(solution) - f.gradient_at(solution) @ y
        for f, y in zip(problem.terms, state.points, strict=True)
    ]
    step = saga_step(n, mu)
    return sum(gaps) / n + square(state.x) / (2 * step * (1 - mu * step) * n)


def saga_falls(n, steps="all", faster=0.0, **setting):
    step = saga_step(n)
    return theory.prove_descent(
        lambda p: saga(p.terms, p.feasible_set, p.rng, step),
        OnProblem(saga_potential),
        factor=1 - MU * step - faster,
        steps=steps,
        functions=FiniteSum(Smooth(MU), n),
        **setting,
    )


@q.as_method
def point_saga(x, terms, rng, step):
    table = [f.gradient_at(x) for f in terms]
    while True:
        yield {"x": x, "table": table}
        i = rng.integers(len(terms))
        z = x + step * (table[i] - sum(table) / len(terms))
        x = terms[i].prox(z, step)
        table[i] = (z - x) / step


def point_saga_potential(state, problem):
    pairs = zip(problem.terms, state.table, strict=True)
    errors = [square(g - f.gradient_at(0 * g)) for f, g in pairs]
    return square(state.x) + np.mean(errors) / MU


@q.as_method
def block_descent(x, f, blocks, choose, steps):
    for k in count():
        yield x
        i = choose(k)
        x = x - steps[i] * (blocks[i] @ f.gradient_at(x))


def random_blocks(problem):
    d = len(problem.blocks)
    return block_descent(problem.oracle, problem.blocks, lambda k: problem.rng.integers(d), [1] * d)


def falls(name, build, potential, parameters, factor, k, is_tight=True, **setting) -> None:
    ours = partial(theory.prove_descent, build, potential, factor=factor, steps=[k], **setting)
    CASES.append(Case(name, ours, parameters, factor if is_tight else None))


S = "stochastic_and_randomized_convex_minimization."
THREE = {"functions": FiniteSum(Smooth(MU), 3)}
VARIANCE = OnProblem(lambda s, p: np.mean([square(f.gradient_at(0 * s.x)) for f in p.terms]))
for name, more, value, setting in (
    (
        "sgd",
        {"v": 1, "R": 1},
        ((1 - MU) / 2 + sqrt((1 - MU) ** 2 / 4 + 1)) ** 2,
        {"initial": ["distance", VARIANCE]},
    ),
    ("sgd_overparametrized", {}, (1 - MU) ** 2, {"constraints": VARIANCE}),
):
    case(
        S + name,
        lambda p: sgd(p.terms, p.rng, 1),
        BOTH | {"gamma": 1, "n": 3} | more,
        value,
        steps=1,
        measure="distance",
        **THREE | setting,
    )
CASES.append(
    Case(
        S + "saga",
        partial(saga_falls, 3, [3], with_penalty=True),
        BOTH | {"n": 3},
        1 - MU * saga_step(3),
    )
)
POINT_STEP = (sqrt(4 + 12 / MU) - 2) / 6
falls(
    S + "point_saga",
    lambda p: point_saga(p.terms, p.rng, POINT_STEP),
    OnProblem(point_saga_potential),
    BOTH | {"n": 3},
    1 / (1 + MU * POINT_STEP),
    3,
    is_tight=False,
    **THREE,
)
falls(
    S + "randomized_coordinate_descent_smooth_convex",
    random_blocks,
    lambda state: (state.k / 3 + 1) * state.value + square(state.x) / 2,
    {"L": 1, "gamma": 1, "d": 3, "t": 4},
    1,
    3,
    functions=[Smooth(), Blocks(3)],
)
case(
    S + "randomized_coordinate_descent_smooth_strongly_convex",
    random_blocks,
    {"L": 1, "mu": MU, "gamma": 1, "d": 3},
    ((1 - MU) ** 2 + 2) / 3,
    steps=1,
    functions=[Smooth(MU), Blocks(3)],
    measure="distance",
)
case(
    U + "cyclic_coordinate_descent",
    lambda p: block_descent(p.oracle, p.blocks, lambda k: k % 2, [1, 1 / 2]),
    {"L": [1.0, 2.0], "n": 4},
    steps=4,
    functions=BlockSmooth([1, 2]),
)


# Linear operators


@q.as_method
def composed_descent(x, h, A, step):
    while True:
        yield {"x": x, "value": h.value_at(A @ x)}
        x = x - step * (A.T @ h.gradient_at(A @ x))


@q.as_method
def condat_vu(x, y, smooth, f, h, A, tau, sigma):
    """For min smooth(x) + f(x) + h(A·x). Without `smooth` it is Chambolle and Pock's method."""
    while True:
        yield {"x": x, "y": y, "value": 0.0}
        pull = A.T @ y if smooth is None else A.T @ y + smooth.gradient_at(x)
        x, last = f.prox(x - tau * pull, tau), x
        y = h.conjugate_prox(y + sigma * (A @ (2 * x - last)), sigma)


@q.as_method
def admm(x, y, f, h, A, rho):
    """For min f(x) + h(z) with A·x = z."""
    z = A @ x
    while True:
        yield {"x": x, "y": y, "z": z, "value": f.value_at(x) + h.penalty(z)}
        x = f.prox_through(A, z - y / rho, 1 / rho)
        z = h.prox(A @ x + y / rho, 1 / rho)
        y = y + rho * (A @ x - z)


@q.as_method
def consensus_admm(z, f, h, rho):
    """The same with A = I. It yields z, and u is y/ρ."""
    u = 0 * z
    while True:
        yield {"x": z, "u": u}
        x = f.prox(z - u, 1 / rho)
        z = h.prox(x + u, 1 / rho)
        u = u + x - z


def composed_worst_case(n):
    """That of Bousselmi, Hendrickx and Glineur (2024): the worst multiple a of the identity."""

    def with_square(a2):
        return MU * a2 / (MU - 1 + (1 - MU * a2) ** (-2 * n)) / 2

    best = minimize_scalar(lambda a2: -with_square(a2), bounds=(1e-6, 1), method="bounded")
    return max(-best.fun, with_square(1))


case(
    U + "gradient_descent_lc",
    lambda p: composed_descent(p.oracle, p.operator, 1),
    {"mug": MU, "Lg": 1, "typeM": "gen", "muM": 0, "LM": 1, "gamma": 1, "n": 3},
    composed_worst_case(3),
    steps=3,
    functions=Composed(Smooth(MU)),
)


# Mirror steps


@q.as_method
def mirror_descent(x, f, kernel, step, skipped=0):
    """It shows its iterates from number `skipped` on, each with the one before it."""
    last = x
    for k in count():
        if k >= skipped:
            yield {"x": x, "last": last}
        x, last = kernel.step(x, f.gradient_at(x), step), x


@q.as_method
def bregman_proximal_point(x, f, kernel, step):
    while True:
        yield x
        x = kernel.prox(f, x, step)


@q.as_method
def interior_gradient(x, f, kernel, c):
    """Auslender and Teboulle's method."""
    z = x
    while True:
        yield x
        alpha = (sqrt(c**2 + 4 * c) - c) / 2
        c *= 1 - alpha
        z = kernel.step(z, f.gradient_at(x + alpha * (z - x)), alpha / c)
        x = x + alpha * (z - x)


BACK = OnProblem(lambda s, p: p.kernel.distance(s.last, s.x))
FORWARD = OnProblem(lambda s, p: p.kernel.distance(s.x, s.last))
HALF = ONE | {"gamma": 0.5}
case(
    C + "bregman_proximal_point",
    lambda p: bregman_proximal_point(p.oracle, p.kernel, 3),
    {"gamma": 3, "n": N},
    1 / (3 * N),
    functions=[Convex(), ConvexKernel()],
    initial="bregman",
)
case(
    C + "improved_interior_algorithm",
    lambda p: interior_gradient(p.oracle, p.kernel, 1),
    ONE | {"mu": 1, "c": 1, "lam": 1},
    reduce(lambda c, _: c * (1 - (sqrt(c**2 + 4 * c) - c) / 2), range(N), 1.0),  # their c_N
    functions=[Smooth(), ConvexKernel(1)],
    initial=OnProblem(lambda s, p: s.value + p.kernel.distance(0 * s.x, s.x)),
)
case(
    C + "no_lips_in_function_value",
    lambda p: mirror_descent(p.oracle, p.kernel, 0.5),
    HALF,
    1 / (0.5 * N),
    functions=RelativelySmooth(),
    initial="bregman",
)
for name, mu, initial, measure, value in (
    (C + "no_lips_in_bregman_divergence", 0, "bregman", BACK, 2 / (N * (N - 1))),
    ("nonconvex_optimization.no_lips_1", -1, "decrease", FORWARD, 0.5 / (N * (1 - 0.5))),
    ("nonconvex_optimization.no_lips_2", -1, "decrease", BACK, 0.5 / N),
):
    case(
        name,
        lambda p: mirror_descent(p.oracle, p.kernel, 0.5, skipped=1),
        HALF,
        value,
        steps=N - 1,
        functions=RelativelySmooth(mu),
        initial=initial,
        measure=measure,
        at="best",
    )


# Exact searches


@q.as_method
def steepest_descent(x, f):
    while True:
        yield x
        x = f.minimize_along(x, f.gradient_at(x))


@q.as_method
def conjugate_gradient(x, f):
    gradients = []
    while True:
        yield x
        gradients.append(f.gradient_at(x))
        x = f.minimize_along(x, *gradients)


case(
    U + "conjugate_gradient",
    lambda p: conjugate_gradient(p.oracle),
    ONE,
    0.5 / THETA[N] ** 2,
    **SMOOTH,
)
for name, noise, more in (("gradient", 0.0, {}), ("inexact_gradient", 0.1, {"epsilon": 0.1})):
    high, low = 1 + noise, (1 - noise) * MU
    case(
        f"{U}{name}_exact_line_search",
        lambda p: steepest_descent(p.oracle),
        BOTH | {"n": 2} | more,
        ((high - low) / (high + low)) ** 4,
        steps=2,
        initial="value",
        relative_noise=noise,
        **STRONG,
    )


# Side constraints


@q.as_method
def polyak(x, f, optimum):
    while True:
        yield x
        g = f.gradient_at(x)
        x = x - 2 * (f.value_at(x) - optimum) / (g @ g) * g


@q.as_method
def polyak_for_the_value(x, f, optimum):
    """The variant of Barré, Taylor and d'Aspremont (2020), for L = 1."""
    while True:
        yield x
        g = f.gradient_at(x)
        x = x - (2 - (g @ g) / (2 * (f.value_at(x) - optimum))) * g


STEP = 1.5
case(
    "adaptive_methods.polyak_steps_in_distance_to_optimum",
    lambda p: polyak(p.oracle, p.optimum),
    {"L": 1, "mu": MU, "gamma": STEP},
    (STEP - 1) * (1 - STEP * MU) / (STEP * (1 + MU) - 1),
    steps=1,
    measure="distance",
    quotients=STEP,
    **STRONG,
)
case(
    "adaptive_methods.polyak_steps_in_function_value",
    lambda p: polyak_for_the_value(p.oracle, p.optimum),
    {"L": 1, "mu": MU, "gamma": STEP},
    (STEP - 1) * (STEP * (3 - STEP * (1 + MU)) - 1),
    steps=1,
    initial="value",
    quotients=2 - STEP,
    **STRONG,
)


class Constant(q.FunctionClass):
    """Beside a residual x − T(x), it lets that be any v at x*, and not only 0."""

    is_operator = True

    def inequalities(self, a, b):
        yield (a.g - b.g) ** 2 <= 0


def from_least_displacement(state, problem):
    least = problem.oracle.gradient_at(0 * state.x)
    return problem.oracle.gradient_at(state.x) - least, least


case(
    F + "inconsistent_halpern_iteration",
    lambda p: halpern(p.oracle, lambda k: 1 / (k + 2)),
    {"n": N},
    functions=[Nonexpansive(), Constant()],
    measure=OnProblem(lambda s, p: square(from_least_displacement(s, p)[0])),
    constraints=OnProblem(lambda s, p: -np.dot(*from_least_displacement(s, p))),
)

ALL_CASES = [*FIXED_STEP_CASES, *CASES]

# The other 13 of the 96, and why no runnable method states them here.
LEFT_OUT = {
    "the four continuous-time models": "a differential equation is no method that can be run",
    "conjugate gradient qg convex": "it needs the one subgradient that is orthogonal to the span",
    "accelerated inexact forward backward": "its prox error is a primal-dual gap",
    "partially inexact douglas rachford splitting": "only one of its two proxes is inexact",
    "optimistic gradient refined": "its class has inequalities among three points",
    "optimistic gradient refined cocoercive": "its class has inequalities among three points",
    "gradient descent quadratic lojasiewicz expensive": "its class has matrix inequalities",
    "difference of convex algorithm": "a term is subtracted from the sum",
    "online follow leader": "each step minimises a sum of several terms",
    "online follow regularized leader": "each step minimises a sum of several terms",
}
