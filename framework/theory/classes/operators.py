"""The stock classes of operators, whose solution is a zero.

A method gets an operator's value from `gradient_at`, and its resolvent from `prox`. A saddle of
F(x, y) is a zero of the monotone operator (∇ₓF, −∇ᵧF). The conditions are those of Ryu, Taylor,
Bergeling and Giselsson (2020).
"""

from typing import Any

from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.theory.classes.base import FunctionClass, Point, Relations
from quasiopt.framework.theory.classes.graphs import Graph
from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.text import exact_text
from quasiopt.framework.utils.arrays import Array, SymbolicNumber
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import (
    check_number,
    non_negative,
    optional,
    positive,
    within,
)


@frozen
class Monotone(FunctionClass):
    """Maximal monotone operators: ⟨g_a − g_b, a − b⟩ ≥ μ·‖a − b‖².

    Attributes:
        mu: The constant of strong monotonicity.
        lipschitz: A Lipschitz constant, if there is one. The two inequalities together are not
            interpolation conditions, so a bound then need not be attained.
    """

    mu: float = field(default=0.0, validator=non_negative)
    lipschitz: float | None = field(default=None, validator=optional(positive))
    is_operator = True

    def __attrs_post_init__(self) -> None:
        gap: Any = 0 if self.lipschitz is None else self.lipschitz - self.mu
        if isinstance(gap, SymbolicNumber):
            check_number(gap, "Monotone: lipschitz − mu", 0, ends="[)")
        elif gap < 0:
            raise InputError("Monotone: mu must not exceed lipschitz")

    @property
    @override
    def L(self) -> float:  # type: ignore[override]
        return 1.0 if self.lipschitz is None else self.lipschitz

    @property
    @override
    def is_single_valued(self) -> bool:  # type: ignore[override]
        return self.lipschitz is not None

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield (a.g - b.g) @ (a.x - b.x) >= self.mu * (a.x - b.x) ** 2
        if self.lipschitz is not None:
            yield (a.g - b.g) ** 2 <= rational(self.lipschitz) ** 2 * (a.x - b.x) ** 2

    @property
    @override
    def _is_tight(self) -> bool:  # type: ignore[override]
        return self.lipschitz is None

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Graph | None:
        """By Minty's parametrisation of A − μ·I."""
        mixing = [[0.5, 0.5], [(self.mu + 1) / 2, (self.mu - 1) / 2]]
        return Graph.through(x, g, mixing) if self.lipschitz is None else None

    @override
    def describe(self) -> str:
        strongly = f"{exact_text(self.mu)}-strongly " if rational(self.mu) else ""
        return f"{strongly}monotone" + (
            f" and {exact_text(self.L)}-Lipschitz" if self.lipschitz else ""
        )


@frozen
class Cocoercive(FunctionClass):
    """Operators with ⟨g_a − g_b, a − b⟩ ≥ β·‖g_a − g_b‖². A method reads 1/β as the smoothness."""

    beta: float = field(default=1.0, validator=positive)
    is_operator = is_single_valued = True

    @property
    @override
    def L(self) -> float:  # type: ignore[override]
        return 1 / self.beta

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield (a.g - b.g) @ (a.x - b.x) >= self.beta * (a.g - b.g) ** 2

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Graph | None:
        return Graph.through(x, g, [[1, 0], [self.L / 2, self.L / 2]])

    @override
    def describe(self) -> str:
        return f"{exact_text(self.beta)}-cocoercive"


@frozen
class Lipschitz(FunctionClass):
    """Operators with ‖g_a − g_b‖ ≤ L·‖a − b‖."""

    L: float = field(default=1.0, validator=positive)
    is_operator = is_single_valued = True

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield (a.g - b.g) ** 2 <= rational(self.L) ** 2 * (a.x - b.x) ** 2

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Graph | None:
        return Graph.through(x, g, [[1, 0], [0, self.L]])

    @override
    def describe(self) -> str:
        return f"a {exact_text(self.L)}-Lipschitz operator"


@frozen
class Nonexpansive(FunctionClass):
    """Maps T with ‖T(a) − T(b)‖ ≤ factor·‖a − b‖, given by their residual g = x − T(x).

    So T(x) is `x - oracle.gradient_at(x)`, and the measure "gradient" is the squared residual.
    """

    factor: float = field(default=1.0, validator=within(0, 1, "(]"))
    is_operator = is_single_valued = True

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        move = a.x - b.x
        yield (move - (a.g - b.g)) ** 2 <= rational(self.factor) ** 2 * move**2

    @override
    def interpolate(self, x: Array, g: Array, f: Array) -> Graph | None:
        return Graph.through(x, g, [[1, 0], [1, -self.factor]])

    @override
    def describe(self) -> str:
        return f"the residual x − T(x) of a {exact_text(self.factor)}-Lipschitz map T"
