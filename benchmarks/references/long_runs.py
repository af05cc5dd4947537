"""Methods for runs of any length, and the best known worst cases of tuned ones."""

from itertools import count
from math import sqrt

import quasiopt as q
from benchmarks.references.worst_cases import (
    Case,
    accelerated,
    constant,
    descent,
    nesterov_sequence,
    simple_weights,
)
from quasiopt import theory
from quasiopt.function_classes import Convex

# Gradient descent with the schedules of Grimmer, Shu and Wang, by the number of steps.
BEST_DESCENT = {1: 0.125, 2: 0.065946, 3: 0.042893, 4: 0.031170, 5: 0.024071, 6: 0.019543}
BEST_DESCENT |= {7: 0.016330, 8: 0.013934, 10: 0.010622, 25: 0.003436}


@q.as_method
def optimised_gradient(x, f, steps):
    y, theta = x, nesterov_sequence(steps, 8)
    for k in count():
        yield x
        y, last = x - f.gradient_at(x), y
        x = y + (theta[k] - 1) / theta[k + 1] * (y - last) + theta[k] / theta[k + 1] * (y - x)


@q.as_method
def proximal_point(x, f):
    while True:
        yield x
        x = f.prox(x, 1.0)


@q.as_method
def scheduled(x, f, steps):
    for step in steps:
        yield x
        x = x - step * f.gradient_at(x)
    yield x


@q.as_method
def with_full_memory(x, f, coefficients):
    """Any method with fixed steps. It reads the lower triangle."""
    gradients = []
    for row in coefficients:
        yield x
        gradients.append(f.gradient_at(x))
        x = x - sum(h * g for h, g in zip(row, gradients, strict=False))
    yield x


def long_cases(n: int) -> dict[str, Case]:
    def case(name, method, parameters, closed_form=None, **setting):
        setting = {"functions": "smooth"} | setting
        folder = "composite" if "with_penalty" in setting else "unconstrained"
        return Case(
            f"{folder}_convex_minimization.{name}",
            lambda: theory.worst_case(method, steps=n, **setting),
            parameters | {"n": n},
            closed_form,
        )

    def heavy_ball(step, weight):
        return case(
            "heavy_ball_momentum",
            lambda p: descent(p.oracle, constant(step), constant(weight)),
            {"L": 1, "mu": 0.01, "alpha": step, "beta": weight},
            strong_convexity=0.01,
            initial="value",
        )

    return {
        "Gradient descent": case(
            "gradient_descent",
            lambda p: descent(p.oracle, constant(1.0)),
            {"L": 1, "gamma": 1},
            1 / (4 * n + 2),
        ),
        "Heavy ball, step 0.5, weight 0.5": heavy_ball(0.5, 0.5),
        "Heavy ball, step 1, weight 0.5": heavy_ball(1.0, 0.5),
        "Nesterov's method": case(
            "accelerated_gradient_convex_simplified",
            lambda p: accelerated(p.oracle, momentum=simple_weights),
            {"L": 1, "mu": 0},
            2 / (n**2 + 5 * n + 6),
        ),
        "OGM": case(
            "optimized_gradient",
            lambda p: optimised_gradient(p.oracle, n),
            {"L": 1},
            0.5 / nesterov_sequence(n, 8)[n] ** 2,
        ),
        "Proximal point": case(
            "proximal_point",
            lambda p: proximal_point(p.oracle),
            {"gamma": 1},
            1 / (4 * n),
            functions=Convex(),
        ),
        "Subgradient method": case(
            "subgradient_method",
            lambda p: descent(p.oracle, constant(1 / sqrt(n + 1))),
            {"M": 1, "gamma": 1 / sqrt(n + 1)},
            1 / sqrt(n + 1),
            functions="convex",
        ),
    }
