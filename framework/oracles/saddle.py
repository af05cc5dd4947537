"""Saddle functions: one ordinary oracle for each block, with the other block held fixed."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.oracles.algebra import Negation
from quasiopt.framework.oracles.autodiff import LIBRARIES, ValueAndGradient
from quasiopt.framework.oracles.base import Answer, Counted, Oracle
from quasiopt.framework.oracles.function import FunctionOracle, continuing
from quasiopt.framework.oracles.inexact import InexactOracle, Noise, NoisyOracle, SphereNoise
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.utils.arrays import Array, Matrix, as_vector, locked
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.sparse import as_linear_map
from quasiopt.framework.utils.validators import (
    count,
    instance,
    is_callable,
    non_negative,
    positive,
)


class SaddleOracle(Counted, ABC):
    """F(x, y), quasiconvex in x and quasiconcave in y. Subclass it and write both sections."""

    @abstractmethod
    def in_x(self, y: Array) -> Oracle:
        """The oracle of F(·, y)."""

    @abstractmethod
    def in_y(self, x: Array) -> Oracle:
        """The oracle of F(x, ·), whose directions point uphill."""

    def query(self, x: Array, y: Array) -> tuple[Answer, Answer]:
        """The answers of both sections at (x, y)."""
        return self.in_x(y).query(x), self.in_y(x).query(y)

    @property
    def epsilon(self) -> float:
        """The inexactness ε of the directions."""
        return 0.0

    @property
    def noise_bound(self) -> float:
        """The bound R on the length of each block's noise."""
        return 0.0


Partial = Callable[[Array, Array], ArrayLike]


@frozen(eq=False)
class FunctionSaddleOracle(SaddleOracle):
    """A saddle oracle from `fun(x, y)` and its partial gradients, or else finite differences.

    In place of a gradient, "jax" or "torch" says that `fun` is written in that library.
    """

    fun: Callable[[Array, Array], Any] = field(validator=is_callable)
    jac_x: Any = None
    jac_y: Any = None
    over_x: Projector | None = field(default=None, kw_only=True)
    over_y: Projector | None = field(default=None, kw_only=True)

    # A run's copy keeps each block's steps from one query to the next.
    _kept: tuple[Any, Any] = field(init=False, default=(None, None), repr=False)
    remembers = ("_kept",)

    def __attrs_post_init__(self) -> None:
        given = {"jac_x": self.jac_x, "jac_y": self.jac_y}
        for name, jac in given.items():
            if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in LIBRARIES)):
                raise InputError(f'{name} must be callable, "jax" or "torch", got {jac!r}')
        libraries = {jac for jac in given.values() if isinstance(jac, str)}
        if len(libraries) > 1:
            raise InputError("jac_x and jac_y name different libraries")
        if libraries:
            both = ValueAndGradient(self.fun, libraries.pop(), blocks=2)
            assign(self, "fun", both.value)
            for (name, jac), own in zip(
                given.items(), (both.gradient, both.second_gradient), strict=True
            ):
                assign(self, name, jac if callable(jac) else own)

    @override
    def fresh(self) -> Self:
        twin = copy.copy(super().fresh())
        assign(twin, "_kept", ({}, {}))
        return twin

    @override
    def in_x(self, y: Array) -> Oracle:
        jac = self.jac_x
        section = FunctionOracle(
            lambda x: self.fun(x, np.array(y)),
            None if jac is None else lambda x: jac(x, np.array(y)),
            over=self.over_x,
        )
        return continuing(section, self._kept[0])

    @override
    def in_y(self, x: Array) -> Oracle:
        jac = self.jac_y
        section = FunctionOracle(
            lambda y: self.fun(np.array(x), y),
            None if jac is None else lambda y: jac(np.array(x), y),
            over=self.over_y,
        )
        return continuing(section, self._kept[1])


@frozen(eq=False)
class _Linear(Oracle):
    gradient: Array

    @override
    def query(self, x: Array) -> Answer:
        if x.shape != self.gradient.shape:
            raise InputError(f"a block has shape {x.shape}, but A needs {self.gradient.shape}")
        return Answer(float(self.gradient @ x), self.gradient)


def _payoffs(A: Matrix) -> Matrix:
    return as_linear_map(A, "A")


@frozen(eq=False)
class BilinearSaddleOracle(SaddleOracle):
    """F(x, y) = x·A·y. On two simplices it is a matrix game, in which x pays y.

    On bounded sets `find_saddle` gives it a primal-dual method, and tests its exact gap.

    Attributes:
        A: A dense or sparse matrix, or a `LinearOperator`.

    Examples:
        >>> game = q.BilinearSaddleOracle([[2, -1], [-1, 1]])
        >>> q.find_saddle(game, [1, 0], [1, 0], over_x=q.Simplex(), over_y=q.Simplex()).x.round(4)
        array([0.4, 0.6])
    """

    A: Matrix = field(converter=_payoffs)

    @override
    def in_x(self, y: Array) -> Oracle:
        return _Linear(locked(np.asarray(self.A @ as_vector(y, "y", self.A.shape[1]))))

    @override
    def in_y(self, x: Array) -> Oracle:
        return _Linear(locked(np.asarray(as_vector(x, "x", self.A.shape[0]) @ self.A)))


@frozen(eq=False)
class PerturbedSaddleOracle(SaddleOracle):
    """Makes both sections inexact and noisy, with a separate draw for each block and query.

    `error` and `reach` are those of `InexactOracle`; `bound` and `noise` those of `NoisyOracle`.
    """

    oracle: SaddleOracle = field(validator=instance(SaddleOracle))
    error: float = field(default=0.0, validator=non_negative)
    bound: float = field(default=0.0, validator=non_negative)
    noise: Noise = field(default=SphereNoise(), validator=instance(Noise))
    reach: float = field(default=1.0, validator=positive)
    seed: int = field(default=0, validator=count(0))
    _rng: np.random.Generator = field(init=False, repr=False)
    remembers = ("_rng",)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_rng", np.random.default_rng(self.seed))

    @override
    def fresh(self) -> Self:
        return evolve(self, oracle=self.oracle.fresh(), noise=self.noise.fresh())

    @override
    def in_x(self, y: Array) -> Oracle:
        return self._perturbed(self.oracle.in_x(y))

    @override
    def in_y(self, x: Array) -> Oracle:
        return Negation(self._perturbed(Negation(self.oracle.in_y(x))))

    def _perturbed(self, section: Oracle) -> Oracle:
        first, second = self._rng.integers(2**63, size=2).tolist()
        if self.error:
            section = InexactOracle(section, self.error, self.reach, first)
        return NoisyOracle(section, self.bound, self.noise, second) if self.bound else section

    @property
    @override
    def epsilon(self) -> float:
        return self.oracle.epsilon + self.error

    @property
    @override
    def noise_bound(self) -> float:
        return self.oracle.noise_bound + self.bound
