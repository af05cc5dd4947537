"""Kernels, and the functions that are smooth relative to one.

The conditions are those of Dragomir, Taylor, d'Aspremont and Bolte (2022).
"""

import math

from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.theory.classes.base import FunctionClass, Point, Relations
from quasiopt.framework.theory.classes.functions import require_mu_below_L
from quasiopt.framework.theory.symbols.algebra import Expression, rational
from quasiopt.framework.theory.symbols.text import exact_text
from quasiopt.framework.utils.validators import non_negative, positive, within

_KERNEL = "w"


def _above_tangent(a: Point, b: Point) -> Expression:
    return a.f - b.f - b.g @ (a.x - b.x)


@frozen
class ConvexKernel(FunctionClass):
    """Kernels that are μ-strongly convex, on any convex set. Put it in the list of `functions`.

    A method gets one as `problem.kernel`, and the set holds the start. The solution may lie where
    the kernel has no gradient, as on the boundary of a simplex.
    """

    mu: float = field(default=0.0, validator=non_negative)
    is_single_valued = True
    _is_summand, _letter, _has_gradient_at_solution = False, _KERNEL, False

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield a.f >= b.f + b.g @ (a.x - b.x) + rational(self.mu) / 2 * (a.x - b.x) ** 2

    @override
    def describe(self) -> str:
        return f"a {exact_text(self.mu)}-strongly convex kernel" if self.mu else "a convex kernel"


@frozen
class RelativelySmooth(FunctionClass):
    """Functions f for which f − μ·w and L·w − f are convex, where w is `problem.kernel`.

    With a negative μ they need not be convex.
    """

    mu: float = field(default=0.0, validator=within(-math.inf, math.inf, "()"))
    L: float = field(default=1.0, validator=positive)
    is_single_valued = True
    _companion = ConvexKernel()

    def __attrs_post_init__(self) -> None:
        require_mu_below_L(self)

    @property
    @override
    def is_convex(self) -> bool:  # type: ignore[override]
        return self.mu >= 0

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        of_f, of_kernel = _above_tangent(a, b), _above_tangent(a._under(_KERNEL), b._under(_KERNEL))
        yield of_f >= rational(self.mu) * of_kernel
        yield of_f <= rational(self.L) * of_kernel
        if self.mu > 0:  # this follows from the first, unless the kernel has no gradient at b
            yield of_f >= 0

    @override
    def describe(self) -> str:
        mu, L = exact_text(self.mu), exact_text(self.L)
        return f"a function whose Bregman distance lies between {mu} and {L} times that of w"
