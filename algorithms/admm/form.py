"""A user's program as the ADMM's equations in two blocks, with the ways there and back."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle, Wrapper, in_shape_of
from quasiopt.framework.utils.arrays import Array, as_vector, concatenated
from quasiopt.framework.utils.errors import InputError
from quasiopt.problems.quadratic.bilinear import BilinearProgram
from quasiopt.problems.quadratic.derivatives import Derivatives, derivatives_of
from quasiopt.problems.quadratic.equations import Equations, Scaling
from quasiopt.problems.quadratic.formulation import Formulation, QuadraticProblem
from quasiopt.problems.quadratic.homogeneous import homogeneous
from quasiopt.problems.quadratic.model import Model
from quasiopt.problems.quadratic.presolve import tighten
from quasiopt.problems.quadratic.scaling import scale_factors
from quasiopt.problems.quadratic.splitting import Split, split, with_best_slacks


@frozen(eq=False, slots=False)
class BlockForm:
    """The equations on which the ADMM iterates.

    Attributes:
        program: The user's problem. A solver of ours may give a `Split` instead.
        unscaled: Its equations in the user's units.
        scaling: The change of units, if the ADMM chooses its own penalties. The equations are then
            also made `homogeneous`, so each block ends with an entry that is fixed at 1.
    """

    program: QuadraticProblem | Split
    unscaled: Equations
    scaling: Scaling | None = None

    @staticmethod
    def of(program: Any) -> "BlockForm":
        if isinstance(program, BilinearProgram | Split):
            return BlockForm(program, program.equations)
        if not isinstance(program, QuadraticProblem):
            raise InputError(
                "program must be a BilinearProgram, QCQP, SumOfRatios or PoolingNetwork, got "
                + type(program).__name__
            )
        return BlockForm(program, split(program.formulation().model_to_search).equations)

    @cached_property
    def equations(self) -> Equations:
        if self.scaling is None:
            return self.unscaled
        return homogeneous(self.unscaled.scaled(self.scaling))

    @cached_property
    def formulation(self) -> Formulation:
        """The program as one quadratic model, whose variables `model_point` gives."""
        assert isinstance(self.program, QuadraticProblem)
        return self.program.formulation()

    @cached_property
    def derivatives(self) -> Derivatives:
        return derivatives_of(self.formulation.model)

    @cached_property
    def typical_sizes(self) -> Array:
        """Of the model's variables, judged from its coefficients and bounds."""
        return scale_factors(self._tightened)[0]

    @cached_property
    def largest_sizes(self) -> Array:
        """The most that the bounds allow, but no less than the typical sizes."""
        bounds = np.abs([self._tightened.lower, self._tightened.upper])
        return np.asarray(np.maximum(bounds.max(axis=0), self.typical_sizes))

    @cached_property
    def _tightened(self) -> Model:
        return tighten(self.formulation.model_to_search)

    def scaled(self, scaling: Scaling) -> "BlockForm":
        return evolve(self, scaling=scaling)

    @property
    def row_factors(self) -> Array | float:
        """What each constraint was multiplied by."""
        return 1.0 if self.scaling is None else self.scaling.functions[1:]

    def scaled_term(self, term: Oracle | None) -> Oracle | None:
        """A function of the user's variables, as one of the scaled variables."""
        if term is None or self.scaling is None:
            return term
        return _InScaledVariables(term, self.unscaled.joined(self.scaling.x, self.scaling.y))

    def blocks(self, x0: ArrayLike, y0: ArrayLike | None) -> tuple[Array, Array]:
        """(x, y) for the user's start, with each slack as near its function as it may be."""
        x, y = self._unscaled_start(x0, y0)
        if self.scaling is None:
            return x, y
        return concatenated(x / self.scaling.x, 1.0), concatenated(y / self.scaling.y, 1.0)

    def _unscaled_start(self, x0: ArrayLike, y0: ArrayLike | None) -> tuple[Array, Array]:
        program, own = self.program, self.unscaled
        if not isinstance(program, BilinearProgram):
            if y0 is not None:
                raise InputError("y0 is only for a BilinearProgram")
            v = np.asarray(x0) if isinstance(program, Split) else self.formulation.lift(x0)
            return Split(own).lift(np.nan_to_num(v, posinf=0, neginf=0))  # a ratio may be 1/0
        m, n = program.sizes
        if y0 is None and (joined := as_vector(x0, "x0")).size == m + n:
            x0, y0 = joined[:m], joined[m:]
        x, y = as_vector(x0, "x0", m), as_vector(np.zeros(n) if y0 is None else y0, "y0", n)
        return x, with_best_slacks(own, x, concatenated(y, np.zeros(own.Y.size - n)), n)

    def unscaled_blocks(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The blocks in the user's units. Clipping undoes the rounding at a bound."""
        if self.scaling is None:
            return x, y
        X, Y = self.unscaled.X, self.unscaled.Y
        x, y = x[: X.size] * self.scaling.x, y[: Y.size] * self.scaling.y
        return x.clip(X.lower, X.upper), y.clip(Y.lower, Y.upper)

    def model_point(self, x: Array, y: Array) -> Array:
        """The user's variables, with any that the formulation adds, such as the ratios of a sum."""
        return self.unscaled.joined(*self.unscaled_blocks(x, y))

    def point(self, x: Array, y: Array) -> Array:
        """The user's variables."""
        v = self.model_point(x, y)
        is_direct = isinstance(self.program, BilinearProgram | Split)
        return v if is_direct else self.formulation.recover(v)


@frozen(eq=False)
class _InScaledVariables(Wrapper):
    """v ↦ oracle(scales·v)."""

    oracle: Oracle
    scales: Array

    @override
    def query(self, v: Array) -> Answer:
        answer = self.oracle.query(self.scales * v)
        noise = None if answer.noise is None else self.scales * answer.noise
        return Answer(answer.value, self.scales * in_shape_of(answer.direction, v), noise)


def equations_of(program: Any) -> Equations:
    """The equations that the ADMM solves for `program`, sparse if it is large and sparse."""
    return BlockForm.of(program).equations
