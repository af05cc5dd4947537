"""Values and gradients in float64 from a function that is written in JAX."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from quasiopt.framework.oracles.slope_check import CHECKED_CALLS, misses_slope
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.extras import needs_extra


class ByJax:
    """Evaluates `fun` and its gradient for each block of variables.

    It compiles `fun` if asked to, unless that branches on values or indexes NumPy arrays.

    JAX converts each NumPy array that a function reads, and reuses the conversion for as long as a
    traced function holds it, whatever the precision then in force. So while JAX's own precision is
    float32, no trace in float64 may stay in its caches, and none in float32 may be used here.
    """

    def __init__(self, fun: Callable[..., Any], blocks: int, compiles: bool) -> None:
        with needs_extra("jax"):
            import jax

        self._jax, self._fun, self._blocks = jax, fun, blocks
        self._compiles, self._calls = compiles, 0
        self._compiled: dict[tuple[Any, ...], Any] = {}  # by the shapes of the arguments

    def __call__(self, *arguments: Any) -> tuple[float, Sequence[Array]]:
        point, fixed = arguments[: self._blocks], arguments[self._blocks :]
        value, gradients = self._evaluate(*arguments)
        self._calls += 1
        if self._calls in CHECKED_CALLS and np.isfinite(value):
            verdict = misses_slope(
                lambda *x: self._evaluate(*x, *fixed)[0], point, value, gradients
            )
            if verdict:
                raise InputError(
                    'with jac="jax", the gradient misses a part of the slope of fun: x is cut off '
                    "from the value, as by stop_gradient, .item() or a conversion to integers. "
                    "If x lies on a kink, as for abs(x) at 0, start a little beside it"
                )
        return value, gradients

    def _evaluate(self, *arguments: Any) -> tuple[float, Sequence[Array]]:
        shapes = tuple(map(np.shape, arguments))
        if self._compiles and shapes not in self._compiled:
            self._compiled[shapes] = self._compile(arguments)
        if (compiled := self._compiled.get(shapes)) is None:
            value, gradients = self._eagerly(arguments)
        else:
            with self._jax.enable_x64(True):  # for this call and this thread alone
                value, gradients = compiled(*arguments)
        return float(value), [np.array(gradient) for gradient in gradients]

    def _compile(self, arguments: Sequence[Any]) -> Any:
        """None if `fun` cannot be traced. Tracing fixes the present values of what it reads."""
        jax = self._jax
        self._clear_other_precision()
        try:
            with jax.enable_x64(True), suppress(jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                return jax.jit(self._differentiated()).lower(*arguments).compile()
            return None
        finally:
            self._clear_other_precision()

    def _eagerly(self, arguments: Sequence[Any]) -> Any:
        jax = self._jax

        def evaluate() -> Any:
            with jax.enable_x64(True), jax.disable_jit(not jax_has_float64):
                point = map(jax.numpy.asarray, arguments[: self._blocks])
                return self._differentiated()(*point, *arguments[self._blocks :])

        jax_has_float64 = jax.config.jax_enable_x64
        try:
            return evaluate()
        except jax.errors.TracerArrayConversionError as error:
            raise InputError('with jac="jax", fun must use jax.numpy and not numpy') from error
        except jax.errors.ConcretizationTypeError as error:
            raise InputError(
                'with jac="jax", fun must not turn x into a Python number, as float() and the '
                "math module do: that cuts off its gradient"
            ) from error
        except (TypeError, jax.errors.JaxRuntimeError):  # perhaps a conversion to float32
            self._clear_other_precision()
            return evaluate()

    def _differentiated(self) -> Any:
        def value(*arguments: Any) -> Any:
            output = self._fun(*arguments)
            if isinstance(output, tuple | list | dict | None) or np.size(output) != 1:
                raise InputError('with jac="jax", fun must return one real number')
            return self._jax.numpy.asarray(output, float).reshape(())

        return self._jax.value_and_grad(value, tuple(range(self._blocks)))

    def _clear_other_precision(self) -> None:
        if not self._jax.config.jax_enable_x64:
            self._jax.clear_caches()
