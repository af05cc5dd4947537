"""Hypothesis strategies for quasiconvex and saddle problems with exactly known constants."""

import math

import numpy as np
from attrs import evolve, frozen
from hypothesis import strategies as st
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.testing._strategies import noises, numbers, sets, vectors
from quasiopt.testing._witnesses import draws_from

_ORDERS = st.sampled_from([1.0, 0.5, 2.0, 1.5])
_ERRORS = st.sampled_from([0.0, 0.0, 0.01, 0.1])
_SEEDS = st.integers(0, 99)


@frozen(eq=False)
class WeightedNorm(q.Oracle):
    """‖weights·(x − center)‖ in the 1, 2 or ∞ norm."""

    center: Array
    weights: Array
    kind: float

    @override
    def query(self, x: Array) -> q.Answer:
        offset = self.weights * (x - self.center)
        slope = offset if self.kind == 2 else np.sign(offset)
        if self.kind == math.inf:
            slope = slope * (np.arange(x.size) == np.abs(offset).argmax())
        return q.Answer(float(np.linalg.norm(offset, self.kind)), self.weights * slope)


@frozen(eq=False)
class Distance(q.Oracle):
    """The distance to a set."""

    to: q.Projector

    @override
    def query(self, x: Array) -> q.Answer:
        offset = x - self.to.project(x)
        return q.Answer(norm(offset), offset)


@frozen(eq=False)
class Linear(q.Oracle):
    """slope·(x − zero)."""

    slope: Array
    zero: Array

    @override
    def query(self, x: Array) -> q.Answer:
        return q.Answer(float(self.slope @ (x - self.zero)), self.slope)


@frozen
class Power:
    """t ↦ offset + sign(t)·|t|^order; if `bent`, t in (0, 1) is squared first."""

    order: float
    offset: float
    bent: bool = False

    def __call__(self, t: float) -> float:
        t = t * t if self.bent and 0 < t < 1 else t
        return self.offset + math.copysign(abs(t) ** self.order, t)


@st.composite
def _lipschitz_problems(draw: st.DrawFn, dim: int) -> q.KnownProblem:
    """Problems with f* = 0 and p = 1."""
    family = draw(st.sampled_from(["norm", "distance", "box corner", "ball edge", "pieces"]))
    oracle: q.Oracle
    solutions: q.Projector | Array
    region: q.Projector
    growth, slope = 1.0, draw(vectors(dim).filter(np.any))
    if family == "norm":  # the projection puts many of the minima on the boundary
        region, weights = draw(sets(dim)), draw(vectors(dim, 1, 2))
        solutions, kind = (
            region.project(draw(vectors(dim))),
            draw(st.sampled_from([2, 1, math.inf])),
        )
        oracle = WeightedNorm(solutions, weights, kind)
        modulus = norm(weights) if kind == 1 else weights.max()
        sharpness = 1 / norm(1 / weights) if kind == math.inf else weights.min()
    elif family == "pieces":  # each step meets a new piece, at right angles to the ones before
        region, slopes = draw(sets(dim)), np.vstack([np.eye(dim), np.full(dim, -(dim**-0.5))])
        solutions = region.project(draw(vectors(dim)))
        offsets = slopes @ solutions
        oracle, modulus = q.Maximum.of(lambda x: slopes @ x - offsets, lambda x: slopes), 1.0
        facets = (np.linalg.solve(np.delete(slopes, i, 0), np.ones(dim)) for i in range(dim + 1))
        sharpness = 1 / max(map(norm, facets))
    elif family == "distance":  # a whole ball of solutions
        region, solutions = q.Box(-1, 1), q.Ball(draw(vectors(dim, -0.7, 0.7)), 0.2)
        oracle, modulus, sharpness = Distance(solutions), 1.0, 1.0
    elif family == "box corner":  # or a whole face, where the slope has zeros
        region = q.Box(-1, 1)
        solutions = q.Box(np.where(slope < 0, 1, -1), np.where(slope > 0, -1, 1))
        oracle, modulus = Linear(slope, -np.sign(slope)), norm(slope)
        sharpness = np.abs(slope[slope != 0]).min()
    else:
        region, solutions = q.Ball(), -slope / norm(slope)
        oracle, modulus = Linear(slope, -slope / norm(slope)), norm(slope)
        sharpness, growth = modulus / 2, 2.0
    # Half the starts lie across the set from the solutions, where the bounds have most to say.
    x0 = draw(vectors(dim))
    if not draw(st.booleans()):
        x0 = x0 / 4 + 1 if family in ("norm", "distance") else x0 / 4 + slope / norm(slope)
    return q.KnownProblem(
        oracle=oracle,
        feasible_set=region,
        x0=region.project(x0),
        optimum=0.0,
        solutions=solutions,
        modulus=float(modulus),
        sharpness=float(sharpness),
        growth=growth,
    )


@draws_from(lambda exact=False: {"functions": "quasiconvex", "with_set": True})
@st.composite
def quasiconvex_problems(
    draw: st.DrawFn, dim: int | None = None, *, exact: bool = False
) -> q.KnownProblem:
    """Problems with known f*, X*, L, p, ρ and q: powers of norms, distances and linear pieces.

    Most are nonsmooth, and those with p < 1 or q > p are mostly not convex. Unless `exact`, some
    oracles are ε-inexact or noisy, and use what they declare.

    Args:
        dim: The number of variables; by default it varies.
        exact: Whether all oracles are free of errors.

    Returns:
        A Hypothesis strategy of `KnownProblem`s.

    Examples:
        >>> from hypothesis import find
        >>> find(testing.quasiconvex_problems(dim=3), lambda problem: True).x0.shape
        (3,)
    """
    base = draw(_lipschitz_problems(dim or draw(st.integers(1, 4))))
    order, optimum = draw(_ORDERS), draw(st.sampled_from([0.0, 1.0, -3.0]))
    sharpness, growth = base.sharpness or 0.0, base.growth
    if bent := growth == 1 and draw(st.booleans()):
        sharpness, growth = min(sharpness / (2 * base.radius), sharpness**2), 2.0
    oracle: q.Oracle = q.MonotoneTransform(base.oracle, Power(order, optimum, bent))
    if error := 0.0 if exact else draw(_ERRORS):
        oracle = q.InexactOracle(oracle, error, seed=draw(_SEEDS))
    if bound := 0.0 if exact else draw(_ERRORS):
        oracle = q.NoisyOracle(oracle, bound, draw(noises()), draw(_SEEDS))
    return evolve(
        base,
        oracle=oracle,
        optimum=optimum,
        modulus=base.modulus**order,
        order=order,
        sharpness=sharpness**order,
        growth=growth * order,
    )


@frozen(eq=False)
class Game(q.SaddleOracle):
    """transform(a·‖u‖ + uᵀ·M·w − b·‖w‖), with u = x − x* and w = y − y*."""

    x_star: Array
    y_star: Array
    a: float
    M: Array
    b: float
    transform: Power

    @override
    def in_x(self, y: Array) -> q.Oracle:
        w = y - self.y_star
        return self._section(self.x_star, self.a, self.M @ w, -self.b * norm(w))

    @override
    def in_y(self, x: Array) -> q.Oracle:
        u = x - self.x_star
        return self._section(self.y_star, -self.b, u @ self.M, self.a * norm(u))

    def _section(self, center: Array, cone: float, slope: Array, level: float) -> q.Oracle:
        def value(z: Array) -> float:
            return self.transform(cone * norm(z - center) + float(slope @ (z - center)) + level)

        return q.FunctionOracle(
            value, lambda z: cone * (z - center) / (norm(z - center) or 1) + slope
        )


@st.composite
def saddle_problems(draw: st.DrawFn, *, exact: bool = False) -> q.KnownSaddle:
    """Quasiconvex-quasiconcave games with a known saddle, value, L and p.

    Args:
        exact: Whether all oracles are free of errors.

    Returns:
        A Hypothesis strategy of `KnownSaddle`s.

    Examples:
        >>> from hypothesis import find
        >>> type(find(testing.saddle_problems(), lambda game: True)).__name__
        'KnownSaddle'
    """
    m, n = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    X, Y = draw(sets(m)), draw(sets(n))
    x_star, y_star = X.project(draw(vectors(m))), Y.project(draw(vectors(n)))
    M = draw(vectors(m * n, -0.2, 0.2)).reshape(m, n)
    a, b = draw(numbers(0.1, 2, 2)), draw(numbers(0.1, 2, 0.1))
    a, b = (b, a) if draw(st.booleans()) else (a, b)
    transform = Power(draw(_ORDERS), draw(st.sampled_from([0.0, 1.0])))
    oracle: q.SaddleOracle = Game(x_star, y_star, a, M, b, transform)
    if not exact:
        oracle = q.PerturbedSaddleOracle(
            oracle, draw(_ERRORS), draw(_ERRORS), draw(noises()), seed=draw(_SEEDS)
        )
    slope = max(a, b) + 2 * max(X.radius(m), Y.radius(n)) * float(np.linalg.norm(M, 2))
    return q.KnownSaddle(
        oracle=oracle,
        set_x=X,
        set_y=Y,
        x0=X.project(draw(vectors(m)) + 1),
        y0=Y.project(draw(vectors(n)) - 1),
        optimum=transform.offset,
        solutions_x=x_star,
        solutions_y=y_star,
        modulus=slope**transform.order,
        order=transform.order,
    )
