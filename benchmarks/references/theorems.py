"""Published theorems, each for every k and every parameter, as claims about methods that run.

Each has a limit, such as the largest step. Within it the theorem holds, and just beyond it, it is
false. Points are measured from x* and values from f*, and L = 1 unless it is a parameter.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

from attrs import frozen

import quasiopt as q
from quasiopt import function_classes as classes, guarantees, theory
from quasiopt.theory import Parameter

v, mu, L = Parameter("v", 0), Parameter("mu", 0, 1), Parameter("L", 0)
alpha, R, share = Parameter("alpha", 0), Parameter("R", 0), Parameter("r", 0)


@frozen
class Published:
    """`attempt(limit)` tries the theorem. It is true at `limit`, and false at `beyond`."""

    name: str
    source: str
    attempt: Callable[[Any], theory.Theorem]
    limit: float
    beyond: float


THEOREMS: list[Published] = []


def published(source: str, limit: float, beyond: float) -> Callable[[Any], Any]:
    def register(attempt: Any) -> Any:
        THEOREMS.append(Published(attempt.__doc__, source, attempt, limit, beyond))
        return attempt

    return register


def decreases(build: Any, potential: Any, *assume: Any, **setting: Any) -> Any:
    return theory.prove_descent(build, potential, steps="all", assume=assume, **setting)


def square(u: Any) -> Any:
    return u @ u


def distance(state: Any) -> Any:
    return square(state.x)


def value(state: Any) -> Any:
    return state.value


def stock(step: Any, momentum: Any = 0) -> Any:
    rules = q.ConstantStep(step), q.ConstantExtrapolation(momentum)
    return lambda p: q.ProximalGradient(p.oracle, p.feasible_set, *rules)


# The methods


@q.as_method
def descent(x, f, step):
    while True:
        g = f.gradient_at(x)
        yield dict(x=x, g=g)
        x = x - step * g


@q.as_method
def accelerated(x, f):
    previous = x
    for k in itertools.count():
        yield x
        y = x + k / (k + 3) * (x - previous)
        previous, x = x, y - f.gradient_at(y)


@q.as_method
def fista(x, f, h, r=1):
    previous, y, t = x, x, 1.0
    previous, x = x, h.prox(y - f.gradient_at(y), 1.0)
    while True:
        yield dict(x=x, previous=previous, t=t)
        t_next = (1 + math.sqrt(1 + 4 * r * t * t)) / 2
        y = x + (t - 1) / t_next * (x - previous)
        previous, x, t = x, h.prox(y - f.gradient_at(y), 1.0), t_next


@q.as_method
def nesterov(x, f, root):
    z = x
    while True:
        yield dict(x=x, z=z)
        y = (x + root * z) / (1 + root)
        g = f.gradient_at(y)
        x, z = y - g, (1 - root) * z + root * y - g / root


@q.as_method
def optimised(x, f, factor):
    """Kim and Fessler's OGM, in the form with three sequences."""
    theta, g = 1.0, f.gradient_at(x)
    z = x - 2 * g
    while True:
        yield dict(x=x, z=z, g=g, theta=theta)
        theta = (1 + math.sqrt(1 + 4 * theta**2)) / 2
        x = (1 - 1 / theta) * (x - g) + z / theta
        g = f.gradient_at(x)
        z = z - factor * theta * g


@q.as_method
def heavy_ball(x, f, step, weight):
    previous = x
    while True:
        yield x
        previous, x = x, x - step * f.gradient_at(x) + weight * (x - previous)


@q.as_method
def proximal_point(x, f, step):
    while True:
        yield x
        x = f.prox(x, step)


@q.as_method
def halpern(x, residual):
    anchor = x
    for k in itertools.count():
        g = residual.gradient_at(x)
        yield dict(x=x, g=g, anchor=anchor)
        x = anchor / (k + 2) + (k + 1) / (k + 2) * (x - g)


@q.as_method
def extragradient(x, A, step):
    while True:
        g = A.gradient_at(x)
        yield dict(x=x, g=g)
        x = x - step * A.gradient_at(x - step * g)


@q.as_method
def fast_extragradient(x, A, step):
    anchor = x
    for k in itertools.count():
        g = A.gradient_at(x)
        yield dict(x=x, g=g, anchor=anchor)
        centre = x + (anchor - x) / (k + 1)
        x = centre - step * A.gradient_at(centre - k / (k + 1) * step * g)


@q.as_method
def douglas_rachford(z, A, B, step, relaxation):
    while True:
        x = A.prox(z, step)
        move = B.prox(2 * x - z, step) - x
        yield dict(x=z, move=move)
        z = z + relaxation * move


@q.as_method
def frank_wolfe(x, f, region):
    for k in itertools.count():
        yield x
        x = x + 2 / (k + 2) * (region.minimize_linear(f.gradient_at(x)) - x)


@q.as_method
def triple_momentum(x, f, root):
    """In the form of Taylor and Drori (2023), with three sequences."""
    z, g = x, f.gradient_at(x)
    while True:
        yield dict(x=x, z=z, g=g)
        x = (1 - root) / (1 + root) * (x - g) + 2 * root / (1 + root) * z
        g = f.gradient_at(x)
        z = root * (x - g / root**2) + (1 - root) * z


class ValueWithin(q.Guarantee):
    def __init__(self, problem: Any, bound: Any) -> None:
        self.problem, self.bound = problem, bound

    def compare(self, method: Any, before: Any, after: Any) -> Any:
        yield q.Inequality(after.value - self.problem.optimum, self.bound(after.k))


def eiqsg(problem: Any) -> Any:
    rules = q.ConstantStep(v), q.ConstantExtrapolation(alpha)
    return q.EiQSG(problem.oracle, problem.feasible_set, *rules)


class BasicWith(q.Guarantee):
    """The basic inequality with another factor on its term 12·d²·α."""

    def __init__(self, problem: Any, factor: float) -> None:
        self.problem, self.factor = problem, factor

    def compare(self, method: Any, before: Any, after: Any) -> Any:
        d, R, a, step = (
            self.problem.radius,
            method.oracle.noise_bound,
            after.last_weight,
            after.last_step,
        )
        error = self.factor * d * d * a + 4 * (1 + R) * d * step * a + 4 * R * d * step
        gain = 2 * step * (before.direction @ before.x) - ((1 + R) * step) ** 2
        yield q.Inequality(square(after.x), square(before.x) - gain + error)


# Those that the design's prototype proved


@published("Bansal and Gupta (2019)", 1, 1.7)
def _(limit):
    """Gradient descent: v·k·f + ‖x‖²/2 decreases if v ≤ 1"""
    return decreases(stock(v), lambda s: v * s.k * s.value + distance(s) / 2, v <= limit)


@published("Polyak (1963)", 2, 2.01)
def _(limit):
    """Gradient descent: ‖x‖ contracts by 1 − v·μ if v·(1 + μ) ≤ 2"""
    factor = (1 - v * mu) ** 2
    return decreases(stock(v), distance, v * (1 + mu) <= limit, factor=factor, strong_convexity=mu)


@published("Taylor, Hendrickx and Glineur (2018)", 1, 0.99)
def _(limit):
    """Gradient descent with v = 1: f contracts by (1 − μ)²"""
    return decreases(stock(1), value, factor=limit * (1 - mu) ** 2, strong_convexity=mu)


@published("Su, Boyd and Candès (2016)", 1, 1.1)
def _(limit):
    """Momentum k/(k + 3): t²·f + ‖x⁻ + t·(x − x⁻)‖²/2 decreases, with t = (k + 2)/2"""

    def potential(s):
        t = (s.k + 2) / 2
        return limit * t * t * s.value + square(s.previous + t * (s.x - s.previous)) / 2

    return decreases(lambda p: accelerated(p.oracle), potential)


def fista_potential(s: Any) -> Any:
    return s.t**2 * s.value + square(s.previous + s.t * (s.x - s.previous)) / 2


@published("Chambolle and Dossal (2015)", 1, 1.2)
def _(limit):
    """The same with t⁺² − t⁺ = r·t², for any r ≤ 1"""
    build = lambda p: fista(p.oracle, p.feasible_set, share)
    return decreases(build, fista_potential, share <= limit)


@published("Beck and Teboulle (2009), Lemma 2.3", 1, 1.01)
def _(limit):
    """Momentum α ≤ 1: f + ‖x − x⁻‖²/2 decreases"""
    potential = lambda s: s.value + square(s.x - s.previous) / 2
    return decreases(stock(1, alpha), potential, alpha <= limit)


@published("Nesterov (2004)", 1, 2)
def _(limit):
    """Nesterov's method: f + μ·‖z‖²/2 contracts by 1 − √μ"""
    potential = lambda s: s.value + mu * square(s.z) / 2
    factor = (1 - mu**0.5) ** limit
    return decreases(
        lambda p: nesterov(p.oracle, mu**0.5), potential, factor=factor, strong_convexity=mu
    )


@published("Zu (2021)", 12, 1.2)
def _(limit):
    """EiQSG's basic inequality, for every step, weight, radius and noise level"""
    claim = guarantees.BasicInequality if limit == 12 else lambda p: BasicWith(p, limit)
    setting = {"functions": "quasiconvex", "with_set": True, "noise": R}
    return theory.prove(eiqsg, claim, **setting)


FROM_THE_PROTOTYPE = len(THEOREMS)


@published("Zu (2021)", 1, 3)
def _(limit):
    """Pd-EiQSG's basic inequality for each block"""

    def build(p):
        rules = q.ConstantStep(v), q.ConstantExtrapolation(alpha)
        return q.PdEiQSG(p.oracle, p.set_x, p.set_y, *rules)

    class Scaled(guarantees.BasicInequality):
        def compare(self, method, before, after):
            for one in super().compare(method, before, after):
                yield q.Inequality(limit * one.left, one.right)

    claim = guarantees.BasicInequality if limit == 1 else Scaled
    return theory.prove(build, claim, functions="saddle", noise=R, assume=[alpha <= 1])


@published("Beck and Teboulle (2009)", 1, 1.2)
def _(limit):
    """FISTA with a penalty and its own recurrence: t²·F + ‖x⁻ + t·(x − x⁻)‖²/2 decreases"""
    return decreases(
        lambda p: fista(p.oracle, p.feasible_set, limit), fista_potential, with_penalty=True
    )


@published("Taylor, Hendrickx and Glineur (2018)", 2, 2.01)
def _(limit):
    """Proximal gradient: F contracts by (1 − v·μ)² if v·(1 + μ) ≤ 2"""
    setting = {"factor": (1 - v * mu) ** 2, "strong_convexity": mu, "with_penalty": True}
    return decreases(stock(v), value, v * (1 + mu) <= limit, **setting)


@published("Nesterov (2004)", 2, 2.01)
def _(limit):
    """Gradient descent without convexity: f decreases if v·L ≤ 2"""
    return decreases(stock(v), value, v * L <= limit, functions=classes.SmoothNonconvex(L))


@published("Karimi, Nutini and Schmidt (2016)", 2, 2.01)
def _(limit):
    """Polyak–Łojasiewicz: f contracts by 1 − μ·v·(2 − v) if v ≤ 2"""
    setting = {"factor": 1 - mu * v * (limit - v), "functions": classes.PolyakLojasiewicz(mu)}
    return decreases(stock(v), value, v <= limit, mu <= 0.9, **setting)


@published("Güler (1991)", 1, 2.1)
def _(limit):
    """Proximal point: v·k·f + ‖x‖²/2 decreases for every v"""
    potential = lambda s: limit * v * s.k * s.value + distance(s) / 2
    return decreases(lambda p: proximal_point(p.oracle, v), potential, functions=classes.Convex())


@published("Rockafellar (1976)", 1, 0.99)
def _(limit):
    """Proximal point on a strongly monotone operator: ‖x‖ contracts by 1/(1 + v·μ)"""
    setting = {"factor": limit / (1 + v * mu) ** 2, "functions": classes.Monotone(mu)}
    return decreases(lambda p: proximal_point(p.oracle, v), distance, **setting)


@published("Kim and Fessler (2016); Park, Park and Ryu (2023)", 2, 2.1)
def _(limit):
    """OGM: 2θ²·(f − ‖g‖²/2) + ‖z‖²/2 decreases"""
    potential = lambda s: 2 * s.theta**2 * (s.value - square(s.g) / 2) + square(s.z) / 2
    return decreases(lambda p: optimised(p.oracle, limit), potential)


@published("Van Scoy, Freeman and Lynch (2018)", 1, 0.99)
def _(limit):
    """Triple momentum: its potential contracts by (1 − √μ)²"""

    def potential(s):
        below = square(s.g) / 2 + mu / (2 * (1 - mu)) * square(s.x - s.g)
        return s.value - below + mu / (1 - mu) * square(s.z)

    setting = {"factor": limit * (1 - mu**0.5) ** 2, "strong_convexity": mu}
    return decreases(lambda p: triple_momentum(p.oracle, mu**0.5), potential, **setting)


@published("Ochs, Chen, Brox and Pock (2014)", 2, 2.01)
def _(limit):
    """Heavy ball without convexity: f + α·‖x − x⁻‖²/(2v) decreases if v ≤ 2·(1 − α)"""
    potential = lambda s: s.value + alpha / (2 * v) * square(s.x - s.previous)
    build = lambda p: heavy_ball(p.oracle, v, alpha)
    return decreases(build, potential, v <= limit * (1 - alpha), functions="nonconvex")


@published("Lieder (2021); Diakonikolas (2020)", 1, 1.01)
def _(limit):
    """Halpern's iteration: k·(k + 1)·‖g‖²/2 + (k + 1)·⟨g, x − x₀⟩ decreases"""
    potential = lambda s: (s.k + 1) * (limit * s.k * square(s.g) / 2 + s.g @ (s.x - s.anchor))
    return decreases(lambda p: halpern(p.oracle), potential, functions=classes.Nonexpansive())


@published("Krasnosel'skii (1955); Mann (1953)", 1, 1.01)
def _(limit):
    """The Krasnosel'skii–Mann iteration: the residual decreases if v ≤ 1"""
    build = lambda p: descent(p.oracle, v)
    return decreases(build, lambda s: square(s.g), v <= limit, functions=classes.Nonexpansive())


@published("Korpelevich (1976)", 1, 1.01)
def _(limit):
    """Extragradient: ‖x‖ decreases if v·L ≤ 1"""
    build = lambda p: extragradient(p.oracle, v)
    return decreases(build, distance, v * L <= limit, functions=classes.Monotone(lipschitz=L))


@published("Gorbunov, Loizou and Gidel (2022)", 0.5, 1.02)
def _(limit):
    """Extragradient: ‖A(x)‖ decreases if v² ≤ 1/2"""
    build = lambda p: extragradient(p.oracle, v)
    return decreases(
        build, lambda s: square(s.g), v * v <= limit, functions=classes.Monotone(lipschitz=1)
    )


@published("Lee and Kim (2021)", 1, 1.01)
def _(limit):
    """Fast extragradient: v·k²·‖g‖²/2 + k·⟨g, x − x₀⟩ decreases if v ≤ 1"""
    potential = lambda s: v * s.k**2 * square(s.g) / 2 + s.k * (s.g @ (s.x - s.anchor))
    build = lambda p: fast_extragradient(p.oracle, v)
    return decreases(build, potential, v <= limit, functions=classes.Monotone(lipschitz=1))


@published("He and Yuan (2015)", 2, 2.01)
def _(limit):
    """Douglas–Rachford: the step's length decreases for every v, and any relaxation r ≤ 2"""
    build = lambda p: douglas_rachford(*p.terms, v, share)
    both = [classes.Monotone(), classes.Monotone()]
    return decreases(build, lambda s: square(s.move), share <= limit, functions=both)


@published("Jaggi (2013)", 2, 0.7)
def _(limit):
    """Frank–Wolfe: f ≤ 2D²/(k + 2) on a set of diameter D"""
    D = Parameter("D", 0)
    return theory.prove(
        lambda p: frank_wolfe(*p.terms),
        lambda p: ValueWithin(p, lambda k: limit * D * D / (k + 2)),
        functions=[classes.Smooth(), classes.ConvexSet(D)],
    )


NOT_PROVED = [THEOREMS.pop()]  # the induction does not learn that the iterates stay in the set
