"""Smooth problems, among them those on which first-order methods do worst."""

import numpy as np
from attrs import evolve, frozen
from hypothesis import strategies as st
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.validators import check_count, check_number
from quasiopt.testing._strategies import numbers, sets as bounded_sets, vectors
from quasiopt.testing._witnesses import Options, draws_from

_PIECES = 4  # on each side of the minimum, along each axis
_RIPPLES = 9  # the same without convexity; an odd number, so that the last stretch rises

_USUAL_CONVEXITY = 0.1  # μ/L of a witness, where the strategy lets it vary


@frozen(eq=False)
class PiecewiseQuadratic(q.Oracle):
    """slope·u + Σ φ_i((axes·u)_i) with u = x − center, where each φ_i is least at 0.

    Along axis i and on side s, φ'' is curvatures[i, s, j] over a stretch of widths[i, s, j]; the
    last stretch never ends. Curvature L and then 0 is Huber's function. A stretch of negative
    curvature is cut short where the slope reaches 0, so that φ never falls.
    """

    center: Array
    axes: Array
    widths: Array
    curvatures: Array
    slope: Array

    def __attrs_post_init__(self) -> None:
        widths, slopes = self.widths.copy(), np.zeros(self.widths.shape[:-1])
        for j in range(widths.shape[-1]):
            width, curvature = widths[..., j], self.curvatures[..., j]
            falls = curvature < 0
            width[falls] = np.minimum(width[falls], slopes[falls] / -curvature[falls])
            slopes = np.maximum(slopes + curvature * width, 0.0)
        assign(self, "widths", widths)

    @override
    def query(self, x: Array) -> q.Answer:
        offset = x - self.center
        along = self.axes @ offset
        side = np.arange(along.size), (along < 0).astype(np.intp)
        widths, curvatures = self.widths[side], self.curvatures[side]
        beyond = np.maximum(np.abs(along)[:, None] - (widths.cumsum(axis=1) - widths), 0.0)
        within = np.minimum(beyond, widths)
        within[:, -1] = beyond[:, -1]
        rises = curvatures * within
        value = float(np.vdot(rises, beyond - within / 2) + self.slope @ offset)
        return q.Answer(value, (np.sign(along) * rises.sum(axis=1)) @ self.axes + self.slope)

    def varied(self, rng: np.random.Generator, spread: float) -> "PiecewiseQuadratic":
        """A neighbour with the same minimiser, L and μ."""
        changes = rng.normal(size=self.widths.shape) * (rng.uniform(size=self.widths.shape) < 0.5)
        return evolve(self, widths=self.widths * np.exp(spread * changes))


@st.composite
def _profiles(draw: st.DrawFn, least: float) -> tuple[Array, Array]:
    """The widths and curvatures of one axis, for L = 1."""
    family = draw(st.sampled_from(["huber", "ledge", "huber", "ledge", "any", "quadratic"]))
    widths = 10 ** draw(vectors(2 * _PIECES, -0.8, 0.2)).reshape(2, _PIECES)
    curvatures = np.full((2, _PIECES), least)
    if family == "huber":  # a long slope, whose best width falls with the number of steps
        widths[:, 0], curvatures[:, 0] = 10 ** draw(numbers(-3.5, 0, -1.5)), 1.0
    elif family == "ledge":  # steep, but for one flat stretch on one side: momentum can cycle
        curvatures[:] = 1.0
        curvatures[0, 1] = least
    elif family == "quadratic":
        curvatures[:] = max(least, 10 ** draw(numbers(-3, 0)))
    else:
        curvatures += (1 - least) * draw(vectors(2 * _PIECES, -1, 2)).clip(0, 1).reshape(2, _PIECES)
        curvatures[:, 0] = curvatures[:, 0].clip(1e-2)  # so that the minimiser is unique
    return widths, curvatures


@st.composite
def _ripples(draw: st.DrawFn) -> tuple[Array, Array]:
    """The same for a nonconvex axis. The worst cases alternate between curvature 1 and −1."""
    widths = 10 ** draw(vectors(2 * _RIPPLES, -0.7, -0.1)).reshape(2, _RIPPLES)
    widths[:, 0] = 10 ** draw(numbers(-0.5, 0.1))
    curvatures = np.resize([1.0, -1.0], (2, _RIPPLES + 1))[:, :-1]
    curvatures[:, 1::2] *= draw(st.sampled_from([1.0, 1.0, 0.5]))
    return widths, curvatures


@st.composite
def _nonsmooth_parts(draw: st.DrawFn, kind: str, dim: int) -> tuple[q.Projector, Array, Array]:
    """h, a point, and a gradient of f that makes the point optimal."""
    if kind == "set":
        region, outside = draw(bounded_sets(dim)), draw(vectors(dim))
        center = region.project(outside)
        return region, center, (center - outside) * 10 ** draw(numbers(-3, 0, -1))
    center = draw(vectors(dim))
    if kind == "none":
        return q.Box(), center, np.zeros(dim)
    weight, center = 10 ** draw(numbers(-3, 0, -1)), center * (draw(vectors(dim)) > 0)
    return (
        q.L1Penalty(weight),
        center,
        -weight * np.where(center, np.sign(center), draw(vectors(dim, -1, 1))),
    )


def _smooth_class(
    strongly_convex: bool = False,
    condition: float | None = None,
    sets: bool = False,
    penalties: bool = False,
    convex: bool = True,
) -> Options:
    if not convex:
        return {"functions": "nonconvex"}
    mu = 1 / condition if condition else _USUAL_CONVEXITY * strongly_convex
    return {"functions": "smooth", "strong_convexity": mu, "with_set": sets}


@draws_from(_smooth_class)
@st.composite
def smooth_problems(
    draw: st.DrawFn,
    dim: int | None = None,
    *,
    strongly_convex: bool = False,
    condition: float | None = None,
    sets: bool = False,
    penalties: bool = False,
    convex: bool = True,
) -> q.SmoothProblem:
    """Sums of Huber functions, quadratics and piecewise quadratics along rotated axes.

    Args:
        dim: The dimension; by default from 1 to 4, and most often 1, where the worst cases are.
        strongly_convex: Whether μ > 0.
        condition: L/μ, which implies that. By default it is from 2 to 1000.
        sets: Whether some problems have a set, which may bind.
        penalties: Whether some have an `L1Penalty`.
        convex: If False, the curvature swings between L and −L. There are then flat points that
            are no minimisers, and `solutions` is the global minimiser.

    Returns:
        A Hypothesis strategy of `SmoothProblem`s.

    Examples:
        >>> from hypothesis import find
        >>> problem = find(testing.smooth_problems(condition=10), lambda problem: True)
        >>> round(problem.smoothness / problem.strong_convexity)
        10
    """
    if not convex and (strongly_convex or condition is not None):
        raise q.InputError("a problem that is not convex is not strongly convex")
    if dim is not None:
        check_count(dim, "dim")
    if condition is not None:
        check_number(condition, "condition", 1, ends="[)")
    elif strongly_convex:
        condition = 10 ** draw(numbers(0.3, 3, 1))
    size, least = dim or draw(st.sampled_from([1, 1, 1, 2, 2, 4])), 1 / (condition or np.inf)
    smoothness = draw(st.sampled_from([1.0, 25.0, 0.1]))
    kind = draw(st.sampled_from(["none", *["set"] * (2 * sets), *["penalty"] * (2 * penalties)]))
    region, center, slope = draw(_nonsmooth_parts(kind, size))
    widths, curvatures = map(
        np.array,
        zip(*(draw(_profiles(least) if convex else _ripples()) for _ in range(size)), strict=True),
    )
    axes = np.linalg.qr(np.eye(size) + draw(vectors(size * size)).reshape(size, size) * (size > 1))[
        0
    ]
    start = center + draw(vectors(size, 0.3, 2)) * draw(st.sampled_from([1, 1, -1])) @ axes
    return q.SmoothProblem(
        oracle=PiecewiseQuadratic(center, axes, widths, smoothness * curvatures, slope),
        feasible_set=region,
        x0=region.project(start),
        optimum=region.penalty(center),
        solutions=center,
        smoothness=smoothness,
        strong_convexity=smoothness * least,
        is_convex=convex,
    )
