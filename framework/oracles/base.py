"""The oracle: a function's value and a quasi-subgradient."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.component import Component
from quasiopt.framework.oracles.searches import minimiser_in_span, minimiser_through
from quasiopt.framework.parts import find_all
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.runtime.run import count_gradient, count_query, count_value
from quasiopt.framework.utils.arrays import Array, as_floats, as_numbers, unit
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.hooks import add_hook, needs_no_hook
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.validators import check_number


@frozen(eq=False)
class Answer:
    """What an oracle says about a point x.

    Attributes:
        value: f(x), or +inf outside the function's domain.
        direction: An ε-quasi-subgradient g of any length: ⟨g, y − x⟩ ≤ 0 for every y with
            f(y) < f(x) − ε. A non-zero gradient or subgradient is one.
        noise: An error r in what the step size multiplies: a method moves along g + r, or along
            g/‖g‖ + r if it takes unit steps.
    """

    value: float
    direction: Array
    noise: Array | None = None

    def __attrs_post_init__(self) -> None:
        if type(self.direction) is not np.ndarray or not isinstance(self.value, float):
            for name in ("value", "direction"):
                if hasattr(tensor := getattr(self, name), "requires_grad"):
                    assign(self, name, as_numbers(tensor)[()])


class OutsideDomain(Answer):
    """+inf, with a direction against which the domain lies. Negation leaves it as it is."""

    __slots__ = ()


class _HoldsASampledOracle:
    """The default of `is_sampled`. Unlike a property, it lets an instance set its own."""

    def __get__(self, oracle: object, _: type) -> bool:
        return oracle is not None and any(part.is_sampled for part in find_all(oracle, Oracle))


class Counted(Component):
    """A function whose calls count in `Result.nfev`, however a method reaches it."""

    _counters: ClassVar[dict[str, Callable[..., Any]]] = {"query": count_query}

    @override
    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name, counter in cls._counters.items():
            add_hook(cls, name, counter)


class Oracle(Counted, ABC):
    """A function. Subclass it and write `query`.

    Attributes:
        is_sampled: Set it to True if the values are random estimates, as from mini-batches.
            By default it is True if the oracle holds another for which it is.

    Examples:
        >>> class Bowl(q.Oracle):
        ...     def query(self, x):
        ...         return q.Answer(x @ x, 2 * x)
        >>> Bowl().gradient_at(np.array([3.0]))
        array([6.])
    """

    is_sampled: bool = _HoldsASampledOracle()  # type: ignore[assignment]
    _counters: ClassVar[dict[str, Callable[..., Any]]] = {
        "query": count_query,
        "value_at": count_value,
        "gradient_at": count_gradient,
    }

    @abstractmethod
    def query(self, x: Array) -> Answer:
        """The value and a quasi-subgradient at `x`, which must not be changed."""

    @needs_no_hook  # its query is counted
    def value_at(self, x: Array) -> float:
        """The value alone. Override this and `gradient_at` if each is cheaper than a query."""
        return self.query(x).value

    @needs_no_hook
    def gradient_at(self, x: Array) -> Array:
        """The direction alone, at its own length, with the noise added if there is any."""
        answer = self.query(x)
        return with_noise(answer.direction, answer.noise)

    def minimize_along(self, x: Array, *directions: Array) -> Array:
        """The minimiser on x + span(directions): an exact line search, or a search in a span.

        This default searches numerically. With several directions the function must be smooth.
        """
        return minimiser_in_span(self.query, x, directions)

    def prox_through(self, A: Any, v: Array, step: float) -> Array:
        """The x that minimises f(x) + ‖A·x − v‖²/(2·step), as the ADMM needs.

        This default is numerical, and needs a smooth function. Override it if there is a formula.
        """
        check_number(step, "step", 0)
        return minimiser_through(self.query, A, v, step)

    @property
    def epsilon(self) -> float:
        """The inexactness ε of the directions."""
        return 0.0

    @property
    def noise_bound(self) -> float:
        """The bound R on the length of the noise."""
        return 0.0


class Wrapper(Oracle):
    """A view of another oracle, as inexact and as noisy as that one."""

    oracle: Oracle

    @property
    @override
    def epsilon(self) -> float:
        return self.oracle.epsilon

    @property
    @override
    def noise_bound(self) -> float:
        return self.oracle.noise_bound


@frozen
class NoOracle(Oracle):
    """Stands in a `Probe` where a method has no oracle to offer, and gives the `reason`."""

    reason: str

    @override
    def query(self, x: Array) -> Answer:
        raise InputError(self.reason)


def with_noise(direction: Array, noise: Array | None) -> Array:
    return direction if noise is None else np.add(direction, noise)


def check_value(value: float, k: int) -> float:
    """An iterate's value. Ends the run if it is NaN or −inf."""
    if value > -math.inf:
        return value
    if value == -math.inf:
        raise Halt(Status.UNBOUNDED, f"the objective is unbounded: it is -inf at k = {k}")
    raise Halt(Status.INVALID_VALUE, f"the objective is nan at k = {k}")


def in_shape_of(direction: Array, x: Array) -> Array:
    """An oracle's direction as a float array, if it has the shape of `x`."""
    if type(direction) is not np.ndarray or direction.dtype.char != "d":
        direction = as_floats(direction)
    if direction.shape == x.shape:
        return direction
    if direction.size == x.size == 1:
        return direction.reshape(x.shape)
    raise InputError(f"the direction (jac) has shape {direction.shape}, but x has {x.shape}")


def unit_direction(value: float, gradient: Array, k: int) -> Array:
    """An oracle's direction at length 1. Ends the run if its answer cannot be used."""
    direction = unit(gradient)
    if direction is None or value != value:
        part = "direction" if value == value else "value"
        raise Halt(Status.INVALID_VALUE, f"the oracle returned a NaN {part} at k = {k}")
    if check_value(value, k) == math.inf and not direction.any():
        raise Halt(Status.INVALID_VALUE, f"the objective is +inf, with no direction, at k = {k}")
    return direction
