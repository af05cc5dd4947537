"""Values and gradients in float64 from a function that is written in PyTorch."""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from quasiopt.framework.oracles.slope_check import CHECKED_CALLS, misses_slope
from quasiopt.framework.utils.arrays import Array, as_numbers
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.extras import needs_extra

_CUT_OFF = (
    'with jac="torch", fun must compute its value from x with torch, but x is cut off from it, as '
    "by .detach(), .item(), .numpy() or vector_to_parameters. To give a module its weights, use "
    "torch.func.functional_call"
)


class ByTorch:
    """Evaluates `fun` and its gradient for each block of variables.

    A gradient of zero is believed only where `fun` has taken a branch that is constant.
    """

    def __init__(self, fun: Callable[..., Any], blocks: int, compiles: bool) -> None:
        with needs_extra("torch"):
            import torch

        self._torch, self._fun, self._blocks = torch, fun, blocks
        self._calls = 0

    def __call__(self, *arguments: Any) -> tuple[float, Sequence[Array]]:
        point, fixed = arguments[: self._blocks], arguments[self._blocks :]
        self._calls += 1
        watch = _watch_class()() if self._calls in CHECKED_CALLS else None
        variables, output = self._evaluate(point, fixed, watch)
        value, zeros = _number(output), [np.zeros(np.shape(x)) for x in point]
        if not math.isfinite(value):  # outside the domain
            return value, zeros
        if not getattr(output, "requires_grad", False):
            if watch is None:
                self._evaluate(point, fixed, watch := _watch_class()())
            if watch.has_detached or not watch.has_read_variable:
                raise InputError(_CUT_OFF)
            return value, zeros
        found = self._torch.autograd.grad(output, variables, allow_unused=True)
        if all(gradient is None for gradient in found):
            raise InputError(_CUT_OFF)
        gradients = [
            z if g is None else g.to_dense().numpy() for g, z in zip(found, zeros, strict=True)
        ]
        # Detaching is harmless if it serves a log, or cancels. So the slope decides.
        if watch is not None and watch.has_detached:

            def value_at(*x: Array) -> float:
                return _number(self._evaluate(x, fixed)[1])

            if misses_slope(value_at, point, value, gradients):
                raise InputError(_CUT_OFF)
        return value, gradients

    def _evaluate(
        self, point: Sequence[Array], fixed: Sequence[Any], watch: Any = None
    ) -> tuple[list[Any], Any]:
        torch = self._torch
        with torch.inference_mode(False), torch.enable_grad():
            options = {"dtype": torch.float64, "device": "cpu", "requires_grad": True}
            variables = [torch.tensor(x, **options) for x in point]
            try:
                with watch or nullcontext():
                    return variables, self._fun(*variables, *fixed)
            except RuntimeError as error:
                words = str(error).lower()
                if "float" in words and "double" in words:
                    advice = 'with jac="torch", x is float64: call .double() on modules and data'
                    raise InputError(f"{advice} ({error})") from error
                if "requires grad" in words:
                    raise InputError(f"{_CUT_OFF} ({error})") from error
                raise


def _number(output: Any) -> float:
    array = np.asarray(None if isinstance(output, tuple) else as_numbers(output))
    if array.size != 1 or array.dtype.kind not in "fiub":
        raise InputError('with jac="torch", fun must compute one number from x with torch')
    return float(array.item())


@functools.cache
def _watch_class() -> Any:
    import torch

    def tracked(values: Any) -> bool:
        if isinstance(values, tuple | list):
            return any(map(tracked, values))
        return isinstance(values, torch.Tensor) and values.requires_grad

    class Watch(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
        """Notes whether an operation has taken a tracked tensor's numbers off the tape."""

        has_read_variable = has_detached = False

        def __torch_function__(
            self, function: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            output = function(*args, **(kwargs or {}))
            name = getattr(function, "__name__", "")
            if tracked([*args, *(kwargs or {}).values()]):
                self.has_read_variable = True
                if isinstance(output, torch.Tensor):
                    takes_shape_only = name.endswith("_like") or name.startswith("new_")
                    is_untracked = output.is_floating_point() and output.grad_fn is None
                    is_variable = name != "copy_" and any(output is one for one in args)
                    self.has_detached |= is_untracked and not (takes_shape_only or is_variable)
                else:
                    self.has_detached |= isinstance(output, float | list) or name == "__set__"
            return output

    return Watch
