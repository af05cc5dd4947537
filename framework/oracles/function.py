"""An oracle from plain functions, with finite differences where there is no gradient."""

import copy
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.declarations import remembered
from quasiopt.framework.oracles.autodiff import ValueAndGradient
from quasiopt.framework.oracles.base import Answer, Oracle, in_shape_of
from quasiopt.framework.oracles.differences import Differences
from quasiopt.framework.oracles.nested import TakesNested, on_vector, set_on_vector
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.utils.arrays import Array, as_numbers, dense
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.trees import Layout
from quasiopt.framework.utils.validators import check_kind, is_callable


def scalar(value: Any) -> float:
    """What `fun` returned, as a float."""
    if isinstance(value, float):
        return value
    array = np.asarray(as_numbers(value))
    if array.size != 1 or array.dtype.kind not in "fiub":
        raise InputError(f"fun must return one real number, got {array.dtype} shape {array.shape}")
    return float(array.item())


def entries(value: Any, name: str) -> Array:
    """What a vector function returned, as a new flat array."""
    array = np.asarray(as_numbers(value))
    if not array.size or array.dtype.kind not in "fiu":
        raise InputError(f"{name} must return real numbers, got {array.dtype} shape {array.shape}")
    return array.astype(np.float64).ravel()


def jacobian_of(value: Any, rows: int, size: int, name: str) -> Array:
    """What a vector function's `jac` returned, as a new matrix."""
    matrix = np.array(dense(value))
    if matrix.size != rows * size or (matrix.ndim == 2 and 1 < rows != len(matrix)):
        raise InputError(f"the jac of {name} has shape {matrix.shape}, expected ({rows}, {size})")
    return matrix.reshape(rows, size)


@frozen(eq=False)
class _FromFunctions(Oracle):
    fun: Callable[[Array], Any] = field(validator=is_callable)
    jac: Any = None
    over: Any = field(default=None, kw_only=True)
    # A run's copy keeps its steps from one query to the next. The original keeps nothing.
    _kept: dict[int, Differences] | None = field(init=False, default=None, repr=False)
    remembers: ClassVar[tuple[str, ...]] = ("_kept",)

    def __attrs_post_init__(self) -> None:
        if self.over is not None:
            check_kind(self.over, f"{type(self).__name__}: over", Projector)
        if self.jac is False:
            assign(self, "jac", None)
        elif self.jac is True or isinstance(self.jac, str):
            both = ValueAndGradient(self.fun, self.jac)
            assign(self, "fun", both.value)
            assign(self, "jac", both.gradient)
        elif not (self.jac is None or callable(self.jac)):
            raise InputError(f"jac must be callable, got {type(self.jac).__name__}")

    @override
    def fresh(self) -> Self:
        kind: type = type(self)
        twin = self._renewed([name for name in remembered(kind) if name != "_kept"])
        if self.jac is None:
            assign(twin := copy.copy(twin), "_kept", {})
        return twin

    def _differenced(self, fun: Callable[[Array], Array], x: Array, values: Array) -> Array:
        kept = {} if self._kept is None else self._kept
        if x.size not in kept:
            kept[x.size] = Differences(*(self.over or Box()).bounds(x.size), alike=True)
        flat = kept[x.size].jacobian(lambda v: fun(v.reshape(x.shape)), x.ravel(), values)
        return flat.reshape(values.size, *x.shape)


@frozen(eq=False)
class FunctionOracle(_FromFunctions, TakesNested):
    """An exact oracle from `fun(x)` and its (sub)gradient `jac(x)`. Each gets a copy of x.

    Without `jac` it uses central differences, at about 2n calls of `fun` a query. On a kink these
    blend the pieces' slopes coordinate by coordinate, which need not give a quasi-subgradient.
    For a maximum of smooth pieces, `Maximum.of` avoids that.

    Attributes:
        fun: The function.
        jac: Its gradient, a subgradient or a quasi-subgradient. Or True, if `fun` returns the
            value and the gradient. Or "jax" or "torch", if `fun` is written in that library,
            which then differentiates it in float64.
        over: A set whose bounds the differences stay within. With `like` it may be a set for each
            part, as in `minimize`; the attribute is then the one set to give to a method.
        like: An example of a variable that is a nested dict, list or tuple of arrays. `fun` then
            gets that structure and `jac` returns it, while methods work on one vector.

    Examples:
        >>> q.FunctionOracle(lambda x: (x @ x, 2 * x), jac=True).gradient_at(np.array([3.0]))
        array([6.])
        >>> model = {"w": np.ones(2), "b": 5.0}
        >>> oracle = q.FunctionOracle(lambda p: p["w"] @ p["w"] + p["b"], like=model)
        >>> oracle.flatten(model), oracle.value_at(oracle.flatten(model))
        (array([5., 1., 1.]), np.float64(7.0))
    """

    like: Any = field(default=None, kw_only=True, repr=False)
    _layout: Layout | None = field(init=False, default=None, repr=False)
    remembers = ()

    @override
    def __attrs_post_init__(self) -> None:
        if self.like is not None:
            assign(self, "_layout", layout := Layout.of(self.like, "like"))
            assign(self, "over", set_on_vector(self.over, layout))
            if self._joint() is None:  # otherwise `attrs.evolve` has passed on our own functions
                returns = "both" if self.jac is True else "value"
                assign(self, "fun", on_vector(self.fun, layout, returns))
                if callable(self.jac):
                    assign(self, "jac", on_vector(self.jac, layout, "gradient"))
        super().__attrs_post_init__()

    def _joint(self) -> ValueAndGradient | None:
        """What computes the value and the gradient together, if they come so."""
        source = getattr(self.fun, "__self__", None)
        is_joint = isinstance(source, ValueAndGradient) and self.jac == source.gradient
        return source if is_joint else None

    @override
    def query(self, x: Array) -> Answer:
        point, joint = np.array(x, np.float64), self._joint()
        both = None if joint is None else joint.at(point.copy())
        value = scalar(self.fun(point.copy()) if both is None else both[0])
        if not math.isfinite(value):  # outside the domain a formula for the gradient means nothing
            return Answer(value, np.zeros(point.shape))
        if self.jac is None:
            return Answer(value, self._differenced(self._values, point, np.array([value]))[0])
        gradient = as_numbers(self.jac(point)) if both is None else both[1][0]
        return Answer(value, in_shape_of(np.array(gradient, np.float64), point))

    @override
    def value_at(self, x: Array) -> float:
        if type(self).query is not FunctionOracle.query:
            return self.query(x).value
        return scalar(self.fun(np.array(x, np.float64)))

    @override
    def gradient_at(self, x: Array) -> Array:
        if self.jac is None or type(self).query is not FunctionOracle.query:
            return self.query(x).direction
        return np.array(as_numbers(self.jac(np.array(x, np.float64))), np.float64)

    def _values(self, x: Array) -> Array:
        return np.array([scalar(self.fun(x.copy()))])


def continuing(oracle: FunctionOracle, kept: dict[int, Differences] | None) -> FunctionOracle:
    """Let a new oracle take over the steps of a similar function's differences."""
    assign(oracle, "_kept", kept)
    return oracle


@frozen(eq=False)
class LargestEntry(_FromFunctions):
    """The largest entry of the vector `fun(x)`, with that entry's own gradient."""

    @override
    def query(self, x: Array) -> Answer:
        point = np.array(x, np.float64)
        values = self._values(point)
        if not math.isfinite(value := float(values[i := values.argmax()])):
            return Answer(value, np.zeros(point.shape))
        if self.jac is None:
            piece = slice(i, i + 1)
            slopes = self._differenced(lambda y: self._values(y)[piece], point, values[piece])
            return Answer(value, slopes[0])
        slopes = jacobian_of(self.jac(point), values.size, point.size, "fun")
        return Answer(value, slopes[i].reshape(point.shape))

    def _values(self, x: Array) -> Array:
        return entries(self.fun(x.copy()), "fun")
