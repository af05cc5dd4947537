"""A class of functions or operators, given by the inequalities that each of its members meets."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Self

import attrs
from attrs import frozen

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector
from quasiopt.framework.utils.arrays import Array

Relations = Iterable[Relation]


@frozen(eq=False)
class Point:
    """A point, with the gradient and the value there, as symbols.

    Vectors can be added and multiplied by numbers. `u @ v` is an inner product and `v**2` a
    squared length. Comparing two numbers with `>=`, `<=` or `==` gives an inequality or equation.

    Attributes:
        x: The point.
        g: The gradient, a subgradient, or the value of an operator.
        f: The function's value.
    """

    x: Vector
    g: Vector
    f: Expression

    @classmethod
    def named(cls, name: str) -> "Point":
        x, g = Vector.named(f"{name}.x"), Vector.named(f"{name}.g")
        return cls(x, g, Expression.named(f"{name}.f"))

    def _under(self, letter: str) -> "Point":
        """The same point for its class's `_companion`, or for the part of it with this letter."""
        (name,) = self.x.terms
        other = Point.named(name.replace(".x", f".{letter}"))
        return Point(self.x, other.g, other.f)


class FunctionClass(ABC):
    """The functions over which a worst case is taken. Subclass it and write `inequalities`.

    A bound is true if every member meets the inequalities. It is also attained if they are
    interpolation conditions: if any points that meet them belong to some member.

    Attributes:
        L: What a method reads as `problem.smoothness`.
        mu: What a method reads as `problem.strong_convexity`.
        is_operator: Set it to True if the members are operators, which have no values.
        is_single_valued: Set it to True if there is only one gradient at each point.
        is_affine: Set it to True if the gradient is an affine function of x. Each inequality
            between the differences of x and of g then holds at all combinations of the points.
        is_convex: Set it to False if a stationary point need not be a minimiser.

    Examples:
        Convex functions with a 1-Lipschitz gradient:

        >>> class Smooth(q.FunctionClass):
        ...     def inequalities(self, a, b):
        ...         yield a.f >= b.f + b.g @ (a.x - b.x) + (a.g - b.g) ** 2 / 2
        >>> descent = lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1))
        >>> theory.worst_case(descent, steps=1, functions=Smooth()).proof.bound
        Fraction(1, 6)
    """

    L: float = 1.0
    mu: float = 0.0
    is_operator: bool = False
    is_single_valued: bool = False
    is_affine: bool = False
    is_convex: bool = True
    _holds_in_sums = False  # whether `solution_inequalities` hold at the solution of a sum too
    _is_tight = True  # False for a stock class whose inequalities are only necessary
    _is_summand = True  # False for what a method uses but the objective lacks, such as a kernel
    _has_gradient_at_solution = True
    _letter = ""  # its name in a theorem, if that is not the next one for a function or an operator
    _parts: tuple[str, ...] = ("",)  # the marks of the maps that it stands for: see `maps.py`
    _companion: "FunctionClass | None" = None  # a class of which its inequalities also speak

    @abstractmethod
    def inequalities(self, a: Point, b: Point) -> Relations:
        """Yield what holds at any two points. One that names only `a` holds at every point."""

    def solution_inequalities(self, a: Point, solution: Point) -> Relations:
        """Yield what holds between any point and the function's own minimiser.

        They are left out if the function is one term of a sum, whose minimiser lies elsewhere.
        """
        return ()

    def interpolate(self, x: Array, g: Array, f: Array) -> Oracle | Projector | None:
        """A member with the gradient g[i] and the value f[i] at each x[i], if one is known.

        Point 0 is the solution. This gives `WorstCase.problem`.
        """
        return None

    def describe(self) -> str:
        """The words that follow "Let f be" in a proof."""
        return f"in the class {type(self).__name__}"

    def _interpolable_subclass(self) -> "FunctionClass | None":
        """A smaller class that has a member through given points, if this one has none."""
        return None

    def _across(self, a: Point, b: Point) -> Relations:
        """What holds between values of two different parts."""
        return ()

    def _member(self, x: Array, g: Array, parts: Sequence[str], named: Mapping[str, Array]) -> Any:
        """As `interpolate`, for a class with parts. `named` has all the worst case's vectors."""
        return None

    def _parameters(self) -> dict[str, Any]:
        """Those of a stock class, as a saved proof holds them."""
        return {one.alias: getattr(self, one.name) for one in attrs.fields(type(self))}  # type: ignore[arg-type]

    @classmethod
    def _of_parameters(cls, parameters: Mapping[str, Fraction | None]) -> Self:
        """From parameters that the checker has passed, so that they need no validation."""
        kind = object.__new__(cls)
        for one in attrs.fields(cls):  # type: ignore[arg-type]
            object.__setattr__(kind, one.name, parameters[one.alias])
        return kind
