"""Views of oracles on flat vectors, for solvers that work with Jacobians."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.algebra import Maximum, MonotoneTransform, Negation, Ratio
from quasiopt.framework.oracles.base import Answer, Oracle, Wrapper, in_shape_of
from quasiopt.framework.oracles.function import FunctionOracle, LargestEntry
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.sets.flat import Shape
from quasiopt.framework.utils.arrays import Array, as_numbers


def flat_oracle(oracle: Oracle, shape: Shape) -> Oracle:
    """The same function of x.ravel(). Stock oracles keep their structure."""
    if len(shape) == 1:
        return oracle
    if type(oracle) is FunctionOracle or type(oracle) is LargestEntry:
        # A run renews what a `partial` holds, such as compiled code, but not what a closure does.
        jac = None if oracle.jac is None else partial(_flat_gradient, oracle.jac, shape)
        return type(oracle)(partial(_in_shape, oracle.fun, shape), jac, over=oracle.over)
    if type(oracle) is Ratio:
        return Ratio(flat_oracle(oracle.numerator, shape), flat_oracle(oracle.denominator, shape))
    if type(oracle) is Maximum:
        return Maximum(*(flat_oracle(term, shape) for term in oracle.terms))
    if type(oracle) is Negation:
        return Negation(flat_oracle(oracle.oracle, shape))
    if type(oracle) is MonotoneTransform:
        return MonotoneTransform(flat_oracle(oracle.oracle, shape), oracle.transform)
    return _FlatOracle(oracle, shape)


def _in_shape(fun: Callable[[Array], Any], shape: Shape, x: Array) -> Any:
    return fun(x.reshape(shape))


def _flat_gradient(jac: Callable[[Array], Any], shape: Shape, x: Array) -> Array:
    return np.ravel(as_numbers(jac(x.reshape(shape))))


@frozen(eq=False)
class _FlatOracle(Wrapper):
    oracle: Oracle
    shape: Shape

    @override
    def query(self, x: Array) -> Answer:
        answer = self.oracle.query(point := x.reshape(self.shape))
        noise = None if answer.noise is None else np.ravel(answer.noise)
        return Answer(answer.value, in_shape_of(answer.direction, point).ravel(), noise)


@frozen(eq=False)
class FlatSaddle(SaddleOracle):
    """The same function of x.ravel() and y.ravel()."""

    oracle: SaddleOracle
    shape_x: Shape
    shape_y: Shape

    @override
    def in_x(self, y: Array) -> Oracle:
        return flat_oracle(self.oracle.in_x(y.reshape(self.shape_y)), self.shape_x)

    @override
    def in_y(self, x: Array) -> Oracle:
        return flat_oracle(self.oracle.in_y(x.reshape(self.shape_x)), self.shape_y)
