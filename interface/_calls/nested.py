"""Lets the one-call functions take a variable that is a nested dict, list or tuple of arrays."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.oracles.nested import on_vector, set_on_vector
from quasiopt.framework.result import Result
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, dense, is_sparse
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.trees import Layout, is_nested


@frozen(eq=False)
class NestedState(State):
    """A state whose `x` has the user's structure."""

    x: Any = field()


def layout_of(x0: Any, over: Any, fun: object = None) -> Layout | None:
    """None for a variable that is one array.

    A list of arrays of one shape is one array too, unless the sets or the oracle's `like` show
    that it has parts.
    """
    known = getattr(fun, "_layout", None) if isinstance(fun, Oracle) else None
    if isinstance(known, Layout):
        is_vector = isinstance(x0, np.ndarray) and x0.shape == (known.size,)
        return None if is_vector else known
    if is_nested(x0) or (isinstance(x0, list | tuple) and isinstance(over, list | tuple)):
        return Layout.of(x0, "x0")
    return None


@frozen(eq=False)
class Nested:
    """Turns the arguments of a call into those of the flat vector, and its result back."""

    layout: Layout

    def objective(self, fun: Any, jac: Any, over: Any, x0: Any) -> tuple[Any, Any, Projector]:
        """`fun`, `jac` and `over`."""
        if not isinstance(fun, Oracle):
            fun, jac, over = FunctionOracle(fun, jac, over=over, like=x0), None, None
        elif getattr(fun, "_layout", None) is None:
            raise InputError(
                "x0 has several parts, but an Oracle takes one array: give `like=x0` to "
                "FunctionOracle or MiniBatchOracle, or pass the plain function"
            )
        return fun, jac, fun.over if over is None else set_on_vector(over, self.layout)

    def constraints(self, given: Any) -> list[Any]:
        """Functions get the structure. Matrices, bounds and sets are those of the vector."""
        if given is None:
            return []
        several = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
        return [self._constraint(item) for item in (given if several else [given])]

    def _constraint(self, item: Any) -> Any:
        from scipy.optimize import NonlinearConstraint

        if isinstance(item, NonlinearConstraint):
            fun, jac = self.function(item.fun), self._jacobian(item.jac)
            return NonlinearConstraint(fun, item.lb, item.ub, jac)
        if isinstance(item, Mapping) and "fun" in item:
            fun, jac = self.function(item["fun"]), self._jacobian(item.get("jac"))
            return {**item, "fun": fun, "jac": jac}
        return self.function(item)

    def function(self, fun: Any) -> Any:
        is_plain = callable(fun) and not isinstance(fun, Oracle | Projector | type)
        return on_vector(fun, self.layout) if is_plain else fun

    def _jacobian(self, jac: Any) -> Any:
        """It may return a gradient in the variable's structure, or a matrix for the vector."""

        def flat(x: Array, *others: Any) -> Any:
            output = jac(self.layout.unflatten(x), *others)
            is_matrix = is_sparse(output) or not isinstance(output, Mapping | list | tuple)
            return dense(output) if is_matrix else self.layout.flatten(output, "a constraint's jac")

        return flat if callable(jac) else jac

    def observers(self, observers: Iterable[Callable[[State], object]]) -> list[Any]:
        return [partial(self._observe, observer) for observer in observers]

    def _observe(self, observer: Callable[[State], object], state: State) -> None:
        observer(self._state(state))

    def result(self, result: Result) -> Result:
        state = result.state and self._state(result.state)
        return evolve(result, x=self.layout.unflatten(result.x), state=state)

    def _state(self, state: State) -> State:
        return NestedState(k=state.k, x=self.layout.unflatten(state.x), value=state.value)
