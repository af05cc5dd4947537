"""The classes of what a method may use besides the objective's terms: an operator, and blocks.

Each stands for several linear maps, its *parts*. The inequalities hold between two values of one
part, and `_across` between values of two.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.theory.classes.base import FunctionClass, Point, Relations
from quasiopt.framework.theory.classes.functions import Smooth
from quasiopt.framework.theory.classes.interpolants import QuadraticFunction
from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.text import exact_text
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_number, count, positive

ADJOINT = "*"  # the part of an operator M that is written M*

_NO_DIRECTION = 1e-4  # a block's vectors spread less than this in a direction only by rounding


@frozen(eq=False)
class KnownMap:
    """A real operator, with a start and a solution for the dual variable."""

    matrix: Array
    y0: Array
    dual_solution: Array


@frozen
class LinearMap(FunctionClass):
    """Linear operators of at most this norm (Bousselmi, Hendrickx and Glineur, 2024)."""

    norm: float = field(default=1.0, validator=positive)
    is_operator = is_affine = is_single_valued = True
    _is_summand, _letter, _parts = False, "M", ("", ADJOINT)

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        yield (a.g - b.g) ** 2 <= rational(self.norm) ** 2 * (a.x - b.x) ** 2

    @override
    def _across(self, a: Point, b: Point) -> Relations:
        yield a.g @ b.x == a.x @ b.g

    @override
    def _member(self, x: Array, g: Array, parts: Sequence[str], named: Mapping[str, Array]) -> Any:
        """M is a block of a symmetric operator of that norm, which takes (u, v) to (Mᵀ·v, M·u)."""
        size, is_adjoint = x.shape[1], np.array([[part == ADJOINT] for part in parts])
        points = np.hstack([x * ~is_adjoint, x * is_adjoint])
        images = np.hstack([g * is_adjoint, g * ~is_adjoint])
        lengths = np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)  # some recede
        whole = QuadraticFunction.through(
            points / lengths, images / lengths, -self.norm, self.norm
        ).hessian
        return KnownMap(whole[size:, :size], named.get("y0", x[0]), x[parts.index(ADJOINT)])

    @override
    def describe(self) -> str:
        return f"a linear operator of norm at most {exact_text(self.norm)}, with the adjoint M*"


@frozen
class Blocks(FunctionClass):
    """Any partition of the coordinates into `count` blocks. Put it in the list of `functions`.

    A method gets it as `problem.blocks`: `blocks[i] @ g` is g with all other blocks set to zero.
    """

    count: int = field(validator=count(2))
    is_operator = is_single_valued = True
    _is_summand, _letter = False, "P"

    @property
    @override
    def _parts(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(str(i + 1) for i in range(int(self.count)))

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        return ()

    @override
    def _across(self, a: Point, b: Point) -> Relations:
        yield a.g @ b.g == 0

    @override
    def _member(self, x: Array, g: Array, parts: Sequence[str], named: Mapping[str, Array]) -> Any:
        """Orthogonal projections, which are blocks of coordinates in a rotated basis."""
        rest, projections = np.eye(x.shape[1]), []
        for part in self._parts[:-1]:
            own = g * np.array([[one == part] for one in parts])
            _, sizes, axes = np.linalg.svd(own @ rest, full_matrices=False)
            axes = axes[sizes > _NO_DIRECTION]
            projections.append(axes.T @ axes)
            rest = rest - projections[-1]
        return (*projections, rest)

    @override
    def describe(self) -> str:
        return (
            f"a partition into {self.count} blocks of coordinates, with the projections P1, P2, …"
        )


@frozen
class BlockSmooth(FunctionClass):
    """Convex functions whose gradient in block i is `constants[i]`-Lipschitz within that block.

    With Pᵢ for block i: f(a) ≥ f(b) + ⟨g_b, a − b⟩ + ‖Pᵢ·(g_a − g_b)‖²/(2·Lᵢ). These are not
    interpolation conditions. A method gets the blocks as `problem.blocks`.
    """

    constants: tuple[float, ...] = field(converter=tuple)
    is_single_valued, _is_tight = True, False

    def __attrs_post_init__(self) -> None:
        if len(self.constants) < 2:
            raise InputError("BlockSmooth needs a constant for each of two or more blocks")
        for constant in self.constants:
            check_number(constant, "BlockSmooth: each constant", 0)

    @property
    @override
    def L(self) -> float:  # type: ignore[override]
        return sum(self.constants)

    @property
    @override
    def _companion(self) -> Blocks:  # type: ignore[override]
        return Blocks(len(self.constants))

    @override
    def inequalities(self, a: Point, b: Point) -> Relations:
        for i, constant in enumerate(self.constants, 1):
            change = a._under(f"P{i}").g - b._under(f"P{i}").g
            yield a.f >= b.f + b.g @ (a.x - b.x) + change**2 / (2 * rational(constant))

    @override
    def _interpolable_subclass(self) -> Smooth:
        return Smooth(L=min(self.constants))

    @override
    def _parameters(self) -> dict[str, Any]:
        return {f"L{i}": constant for i, constant in enumerate(self.constants, 1)}

    @classmethod
    @override
    def _of_parameters(cls, parameters: Mapping[str, Fraction | None]) -> Self:
        return cls([parameters[f"L{i + 1}"] for i in range(len(parameters))])  # type: ignore[misc]

    @override
    def describe(self) -> str:
        constants = ", ".join(map(exact_text, self.constants))
        return f"convex, and smooth within the blocks with the constants {constants}"
