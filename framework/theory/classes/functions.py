"""The stock classes of functions and sets.

The interpolation conditions are those of Taylor, Hendrickx and Glineur (2017), unless a class says
otherwise.
"""

from fractions import Fraction
from typing import Any

from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.theory.classes import interpolants
from quasiopt.framework.theory.classes.base import FunctionClass, Point, Relations
from quasiopt.framework.theory.classes.graphs import SecantField
from quasiopt.framework.theory.symbols.algebra import Relation, rational
from quasiopt.framework.theory.symbols.text import exact_text
from quasiopt.framework.utils.arrays import Array, SymbolicNumber
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_number, non_negative, optional, positive


def require_mu_below_L(kind: FunctionClass) -> None:
    gap: Any = kind.L - kind.mu
    if isinstance(gap, SymbolicNumber):
        check_number(gap, f"{type(kind).__name__}: L − mu", 0)
    elif gap <= 0:
        raise InputError(f"{type(kind).__name__}: mu = {kind.mu:g} must be below L = {kind.L:g}")


def _curvature_between(a: Point, b: Point, mu: Fraction, L: Fraction) -> Relation:
    """f − μ/2·‖x‖² is convex with an (L − μ)-Lipschitz gradient. μ may be negative."""
    move, change = a.x - b.x, a.g - b.g
    bend = (change - mu * move) ** 2 / (2 * (L - mu))
    return a.f >= b.f + b.g @ move + mu / 2 * move**2 + bend


@frozen
class Convex(FunctionClass):
    """Closed convex functions: f(a) ≥ f(b) + ⟨g_b, a − b⟩. They may be used through their prox.

    Attributes:
        lipschitz: The greatest length of a subgradient, if there is one.
    """

    lipschitz: float | None = field(default=None, validator=optional(positive))

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield a.f >= b.f + b.g @ (a.x - b.x)
        if self.lipschitz is not None:
            yield a.g**2 <= rational(self.lipschitz) ** 2

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle:
        return interpolants.LargestPiece.through(x, g, f, self.lipschitz)

    @override
    def describe(self) -> str:
        return "convex" + (f" and {exact_text(self.lipschitz)}-Lipschitz" if self.lipschitz else "")


@frozen
class UnitSubgradients(Convex):
    """Convex functions on which a normalised subgradient is the subgradient itself."""

    lipschitz: float | None = 1.0
    _holds_in_sums = True

    @override
    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        yield a.g**2 == 1


@frozen
class Smooth(FunctionClass):
    """Convex functions with an L-Lipschitz gradient, which are μ-strongly convex.

    With d = a − b: f(a) ≥ f(b) + ⟨g_b, d⟩ + μ/2·‖d‖² + ‖g_a − g_b − μ·d‖²/(2(L − μ)).
    """

    mu: float = field(default=0.0, validator=non_negative)
    L: float = field(default=1.0, validator=positive)
    is_single_valued = True

    def __attrs_post_init__(self) -> None:
        require_mu_below_L(self)

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield _curvature_between(a, b, rational(self.mu), rational(self.L))

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle:
        return interpolants.Envelope.through(x, g, f, self.mu, self.L)

    @override
    def describe(self) -> str:
        convex = f"{exact_text(self.mu)}-strongly convex" if rational(self.mu) else "convex"
        return f"{convex}, with a {exact_text(self.L)}-Lipschitz gradient"


@frozen
class SmoothNonconvex(FunctionClass):
    """Functions with an L-Lipschitz gradient, and a least value f*.

    The inequality is that of `Smooth` with μ = −L, and f* ≤ f(a) − ‖g_a‖²/(2L) (Drori and Shamir,
    2020).
    """

    L: float = field(default=1.0, validator=positive)
    is_single_valued, is_convex = True, False

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield _curvature_between(a, b, -rational(self.L), rational(self.L))

    @override
    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        yield a.f - a.g**2 / (2 * rational(self.L)) >= solution.f

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle:
        return interpolants.Envelope.through(x, g, f, -self.L, self.L)

    @override
    def describe(self) -> str:
        return f"a function with a {exact_text(self.L)}-Lipschitz gradient"


@frozen
class Quadratic(FunctionClass):
    """Quadratic functions whose Hessian has its eigenvalues in [μ, L].

    The conditions are those of Bousselmi, Hendrickx and Glineur (2024).
    """

    mu: float = field(default=0.0, validator=non_negative)
    L: float = field(default=1.0, validator=positive)
    is_single_valued = is_affine = True

    def __attrs_post_init__(self) -> None:
        require_mu_below_L(self)

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        move, change = a.x - b.x, a.g - b.g
        yield a.f == b.f + (a.g + b.g) @ move / 2
        yield (change - self.mu * move) @ (self.L * move - change) >= 0

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle:
        return interpolants.QuadraticFunction.through(x, g, self.mu, self.L)

    @override
    def describe(self) -> str:
        return f"quadratic, with eigenvalues from {exact_text(self.mu)} to {exact_text(self.L)}"


@frozen
class PolyakLojasiewicz(FunctionClass):
    """Functions with an L-Lipschitz gradient, and with f(a) − f* ≤ ‖g_a‖²/(2μ).

    These inequalities are not interpolation conditions, so a bound need not be attained.
    """

    mu: float = field(validator=positive)
    L: float = field(default=1.0, validator=positive)
    is_single_valued, is_convex, _is_tight = True, False, False

    def __attrs_post_init__(self) -> None:
        require_mu_below_L(self)

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        return SmoothNonconvex(self.L).inequalities(a, b)

    @override
    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        yield a.f - a.g**2 / (2 * rational(self.L)) >= solution.f
        yield a.f - solution.f <= a.g**2 / (2 * rational(self.mu))

    @override
    def _interpolable_subclass(self) -> Smooth:
        return Smooth(self.mu, self.L)

    @override
    def describe(self) -> str:
        L, mu = exact_text(self.L), exact_text(self.mu)
        return f"{L}-smooth, with the Polyak–Łojasiewicz constant {mu}"


@frozen
class QuadraticUpperBound(FunctionClass):
    """Convex functions with f(x) − f* ≤ L/2·dist²(x, X*) (Goujaud, Taylor and Dieuleveut, 2022)."""

    L: float = field(default=1.0, validator=positive)

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        return Convex().inequalities(a, b)

    @override
    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        yield solution.f >= a.f + a.g @ (solution.x - a.x) + a.g**2 / (2 * rational(self.L))

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle:
        return interpolants.BelowParabola.through(x, g, f, self.L)

    @override
    def describe(self) -> str:
        return f"convex, with a quadratic upper bound of curvature {exact_text(self.L)}"


@frozen
class RestrictedSecant(FunctionClass):
    """Functions with ⟨g, x − x*⟩ ≥ μ·‖x − x*‖² and the error bound ‖g‖ ≤ L·‖x − x*‖.

    These say nothing about values, so measure a distance or a gradient.
    """

    mu: float = field(validator=positive)
    L: float = field(default=1.0, validator=positive)
    is_operator = True

    def __attrs_post_init__(self) -> None:
        require_mu_below_L(self)

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        return ()

    @override
    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        offset = a.x - solution.x
        yield a.g @ offset >= self.mu * offset**2
        yield a.g**2 <= rational(self.L) ** 2 * offset**2

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle:
        return SecantField(x, g, self.mu, self.L)

    @override
    def describe(self) -> str:
        return (
            f"a gradient with the restricted secant constant {exact_text(self.mu)} "
            "and the error bound "
            f"{exact_text(self.L)}"
        )


@frozen
class Quasiconvex(FunctionClass):
    """Quasiconvex functions with f(x) − f* ≤ dist(x, X*), known by unit quasi-subgradients.

    By Hölder's lemma, f(a) − f* ≤ ε + ⟨g_a, a − x*⟩ wherever f(a) − f* > ε. That bounds the value
    of the best iterate, and no other measure.
    """

    _epsilon: float = field(default=0.0, kw_only=True, repr=False)
    # If ε > 0 then f(a) − f* ≤ ‖a − x*‖ says more. That is not linear in ‖a − x*‖², so it is
    # replaced by its tangent at this distance.
    _tangent: float | None = field(default=None, kw_only=True, repr=False)
    _holds_in_sums = True

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        return ()

    @override
    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        offset = a.x - solution.x
        yield a.g**2 == 1
        yield a.f - solution.f <= a.g @ offset + self._epsilon
        if self._tangent is not None:
            tangent = rational(self._tangent)
            yield a.f - solution.f <= tangent / 2 + offset**2 / (2 * tangent)

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle:
        return interpolants.CappedDistance.through(x[1:], g[1:], f[1:], self._epsilon)

    @override
    def describe(self) -> str:
        return (
            "quasiconvex, with f − f* at most the distance to the solutions, and above "
            f"{exact_text(self._epsilon)} wherever its direction is used "
            "(or else that point is good "
            "enough)"
        )


@frozen
class UnitDirections(FunctionClass):
    """The directions of a saddle function's blocks, of which only the length is known."""

    is_operator = _holds_in_sums = True

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        return ()

    @override
    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        yield a.g**2 == 1

    @override
    def describe(self) -> str:
        return "the direction that the oracle gives to a block"


@frozen
class ConvexSet(FunctionClass):
    """Closed convex sets: ⟨g_b, a − b⟩ ≤ 0 for a normal g_b at b, and any a in the set.

    Attributes:
        diameter: The greatest distance between two of its points, if there is one.
    """

    diameter: float | None = field(default=None, validator=optional(positive))
    is_operator = True  # the normal cone

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield b.g @ (a.x - b.x) <= 0
        if self.diameter is not None:
            yield (a.x - b.x) ** 2 <= rational(self.diameter) ** 2

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Projector:
        return interpolants.ConvexHull(x, g)

    @override
    def describe(self) -> str:
        size = f" of diameter at most {exact_text(self.diameter)}" if self.diameter else ""
        return f"the normal cone of a closed convex set{size}"
