"""Methods whose rates AutoLyap 0.2.1 certifies, written as code that runs, with its figures.

AutoLyap is by Upadhyaya, Das Gupta, Taylor and Giselsson. A factor is that of the measure in one
step, so for a distance it is that of its square.
"""

import itertools
from collections.abc import Callable
from typing import Any

from attrs import frozen

import quasiopt as q
from benchmarks.references.theorems import descent, heavy_ball, proximal_point, stock
from quasiopt import theory
from quasiopt.function_classes import Cocoercive, Convex, Monotone, PolyakLojasiewicz, Smooth


class StronglyConvex(q.FunctionClass):
    mu = 1

    def inequalities(self, a, b):
        yield a.f >= b.f + b.g @ (a.x - b.x) + (a.x - b.x) ** 2 / 2


class MonotoneAndCocoercive(q.FunctionClass):
    """1-strongly monotone, and 1/2-cocoercive."""

    is_operator = is_single_valued = True

    def inequalities(self, a, b):
        yield from Monotone(1).inequalities(a, b)
        yield from Cocoercive(0.5).inequalities(a, b)


@q.as_method
def davis_yin(z, first, last, step, relaxation, smooth=None):
    """With no smooth term it is Douglas–Rachford."""
    while True:
        x = first.prox(z, step)
        yield x
        forward = 2 * x - z if smooth is None else 2 * x - z - step * smooth.gradient_at(x)
        z = z + relaxation * (last.prox(forward, step) - x)


@q.as_method
def chambolle_pock(x, f, h, step, theta):
    """The prox of the conjugate h* comes from Moreau's identity."""
    y = 0 * x
    while True:
        yield x
        previous, x = x, f.prox(x - step * y, step)
        u = y + step * (x + theta * (x - previous))
        y = u - step * h.prox(u / step, 1 / step)


@q.as_method
def forward_reflected(x, A, B, step):
    last = A.gradient_at(x)
    while True:
        yield x
        g = A.gradient_at(x)
        x, last = B.prox(x - 2 * step * g + step * last, step), g


@q.as_method
def momentum(x, f, delay):
    previous = x
    for k in itertools.count():
        yield x
        y = x + k / (k + delay) * (x - previous)
        previous, x = x, y - f.gradient_at(y)


@frozen
class Rate:
    """`peer` names AutoLyap's algorithm and its arguments. With no `factor`, it is sublinear."""

    name: str
    build: Callable[[Any], Any]
    classes: list[Any]
    measure: str
    factor: float | None
    peer: tuple[str, dict[str, Any]]

    def ours(self) -> theory.ProvedRate:
        sought = {"measure": self.measure, "sublinear": self.factor is None}
        return theory.find_potential(self.build, functions=self.classes, **sought)


def _ball(step: float, weight: float) -> Any:
    return lambda p: heavy_ball(p.oracle, step, weight)


def _splitting(name: str, relaxation: float, classes: list[Any], factor: float) -> Rate:
    kind = "operator" if classes[0].is_operator else "function"
    peer = "DouglasRachford", {"gamma": 1, "lambda_value": relaxation, "type": kind}
    build = lambda p: davis_yin(*p.terms, 1, relaxation)  # noqa: E731
    return Rate(
        f"Douglas–Rachford, λ = {relaxation}, {name}", build, classes, "distance", factor, peer
    )


def _primal_dual(step: float, theta: float, kind: Any, measure: str, factor: float | None) -> Rate:
    name = f"Chambolle–Pock, τ = σ = {step}, θ = {theta}"
    peer = "ChambollePock", {"tau": step, "sigma": step, "theta": theta}
    return Rate(
        name, lambda p: chambolle_pock(*p.terms, step, theta), [kind, kind], measure, factor, peer
    )


_PL, _HALF = [PolyakLojasiewicz(0.5)], {"gamma": 1, "delta": 0.5}
RATES = [
    Rate(
        "Gradient descent, Polyak–Łojasiewicz",
        lambda p: descent(p.oracle, 1),
        _PL,
        "value",
        0.4,
        ("GradientMethod", {"gamma": 1}),
    ),
    Rate(
        "Heavy ball, Polyak–Łojasiewicz",
        _ball(1, 0.5),
        _PL,
        "value",
        0.70904,
        ("HeavyBallMethod", _HALF),
    ),
    Rate(
        "Nesterov's momentum, Polyak–Łojasiewicz",
        stock(1, 0.5),
        _PL,
        "value",
        0.5,
        ("GradientNesterovMomentum", _HALF),
    ),
    Rate(
        "Proximal point",
        lambda p: proximal_point(p.oracle, 0.6),
        [StronglyConvex()],
        "distance",
        0.39062,
        ("ProximalPoint", {"gamma": 0.6}),
    ),
    Rate(
        "Proximal gradient",
        lambda p: q.ProximalGradient(*p.terms, q.ConstantStep(0.4)),
        [Smooth(1, 4), Convex()],
        "distance",
        0.36,
        ("ForwardBackward", {"gamma": 0.4}),
    ),
    _splitting("smooth + convex", 1, [Smooth(1, 2), Convex()], 0.44444),
    _splitting("cocoercive + strongly monotone", 1.2, [Cocoercive(1), Monotone(1)], 0.256),
    _splitting("monotone + cocoercive", 2, [Monotone(), MonotoneAndCocoercive()], 0.2),
    _splitting("monotone + Lipschitz", 2, [Monotone(), Monotone(1, 2)], 0.42857),
    Rate(
        "Davis–Yin",
        lambda p: davis_yin(p.terms[0], p.terms[2], 0.5, 1, p.terms[1]),
        [Smooth(), Smooth(1, 2), Convex()],
        "distance",
        0.25,
        ("DavisYin", {"gamma": 0.5, "lambda_value": 1}),
    ),
    _primal_dual(1.6, 0.22, Smooth(0.05, 50), "distance", 0.88061),
    Rate(
        "Forward-reflected-backward",
        lambda p: forward_reflected(*p.terms, 0.2),
        [Monotone(lipschitz=1), Monotone(1)],
        "distance",
        0.6987,
        ("MalitskyTamFRB", {"gamma": 0.2}),
    ),
    Rate(
        "Heavy ball, convex", _ball(1, 0.5), [Smooth()], "value", None, ("HeavyBallMethod", _HALF)
    ),
    Rate(
        "Nesterov's momentum, convex",
        stock(1, 0.5),
        [Smooth()],
        "value",
        None,
        ("GradientNesterovMomentum", _HALF),
    ),
    _primal_dual(1, 1, Convex(), "step", None),
    _primal_dual(1.15, 1, Convex(), "step", None),
]

# The heavy ball's step and weight, μ, and the period of the cycle that is known.
CYCLES = [(25 / 9, 4 / 9, 0.04, 3), (1, 0.9, 0, 7)]

# Each with its power.
SUBLINEAR = {
    "Gradient descent": (stock(1), 1),
    "Momentum k/(k + 3)": (lambda p: momentum(p.oracle, 3), 2),
    "Momentum k/(k + 5)": (lambda p: momentum(p.oracle, 5), 2),
}


def _peer_class(kind: Any) -> Any:
    from autolyap import problemclass as peer

    if isinstance(kind, Smooth):
        return peer.SmoothStronglyConvex(kind.mu, kind.L) if kind.mu else peer.SmoothConvex(kind.L)
    if isinstance(kind, Monotone):
        own = peer.StronglyMonotone(kind.mu) if kind.mu else peer.MaximallyMonotone()
        return [own, peer.LipschitzOperator(kind.lipschitz)] if kind.lipschitz else own
    return {
        Convex: peer.Convex,
        StronglyConvex: lambda: peer.StronglyConvex(1),
        Cocoercive: lambda: peer.Cocoercive(kind.beta),
        MonotoneAndCocoercive: lambda: [peer.StronglyMonotone(1), peer.Cocoercive(0.5)],
        PolyakLojasiewicz: lambda: [peer.GradientDominated(kind.mu), peer.Smooth(kind.L)],
    }[type(kind)]()


def by_autolyap(rate: Rate) -> Any:
    """Its least factor, by bisection to our own 1e-5; or whether it finds the measure summable."""
    from autolyap import IterationIndependent, SolverOptions, algorithms, problemclass

    name, arguments = rate.peer
    classes = list(map(_peer_class, rate.classes))
    if name == "ForwardBackward":  # it is Davis–Yin with a first term that is all but 0
        zero = problemclass.SmoothConvex(1e-3)
        name, arguments, classes = "DavisYin", arguments | {"lambda_value": 1}, [zero, *classes]
    method, problem = getattr(algorithms, name)(**arguments), problemclass.InclusionProblem(classes)
    options = {"solver_options": SolverOptions("cvxpy", cvxpy_solver="CLARABEL"), "verbosity": 0}
    kind = (
        IterationIndependent.LinearConvergence
        if rate.factor
        else IterationIndependent.SublinearConvergence
    )
    aim = {
        "distance": "distance_to_solution",
        "value": "function_value_suboptimality",
        "step": "fixed_point_residual",
    }
    history = {"h": 1} if rate.measure == "step" else {}
    P, *rest = getattr(kind, f"get_parameters_{aim[rate.measure]}")(method, **history)
    given = {"T": rest[0]} if len(rest) == 1 else dict(zip(("p", "T", "t"), rest, strict=True))
    if rate.factor:
        found = kind.bisection_search_rho(problem, method, P, **given, tol=1e-5, **options)
        return found["rho"]
    found = IterationIndependent.search_lyapunov(problem, method, P, **given, **history, **options)
    return found["status"] == "feasible"
