"""`as_method`: a method that is written as a generator of its iterates."""

import copy
import functools
import inspect
import math
import random
from collections import deque
from collections.abc import Callable, Generator, Mapping
from typing import Any, overload

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework import compatibility
from quasiopt.framework.best import is_better, oracles_and_projectors, values_can_rank
from quasiopt.framework.component import Rule
from quasiopt.framework.context import Context
from quasiopt.framework.engine import Method
from quasiopt.framework.oracles.base import NoOracle, Oracle, check_value
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.parts import find_all, replace_all
from quasiopt.framework.probe import Probe, ProbeContext
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.runtime.run import current_run
from quasiopt.framework.runtime.snapshot import SavedWhole
from quasiopt.framework.sets.base import Projector, has_penalty
from quasiopt.framework.sets.simple import WHOLE_SPACE
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import (
    Array,
    Symbolic,
    as_float,
    as_real,
    as_variable,
    read_only,
)
from quasiopt.framework.utils.errors import InputError, warn

_COPIED = np.ndarray | np.random.Generator | np.random.RandomState | random.Random  # for each run

Iterates = Generator[Any, Context, object]
Factory = Callable[..., "GeneratorMethod"]


@frozen(eq=False)
class GeneratorState(State):
    """An iterate of a generator method. Whatever else was yielded is an attribute too.

    Attributes:
        yielded: Those other things, by name. Arrays among them are read-only copies. Unless
            it was yielded, `previous` is the iterate before `x`.
        probe: The run's oracle and set.
    """

    x: Array = field()  # read-only already
    value: float = field()
    _run: "_Iteration | None" = field(repr=False)  # early, so that a snapshot fails at little cost
    yielded: Mapping[str, Any] = field()
    probe: Probe | None = field(repr=False)

    @property
    def violation(self) -> float | None:
        """The one that was yielded. If it is None, `run` tests x against the method's set."""
        return self.yielded.get("violation")

    def __getattr__(self, name: str) -> Any:
        if name != "yielded" and name in self.yielded:
            return self.yielded[name]
        raise AttributeError(f"the method has yielded nothing called {name!r}")


@frozen(eq=False, repr=False)
class GeneratorMethod(Method[GeneratorState]):
    """What a function under `as_method` returns when it is given its parts.

    Attributes:
        factory: That function.
        arguments: The parts, by the names of its parameters.
        unit_steps: See `as_method`.
    """

    factory: Any
    arguments: dict[str, Any]
    unit_steps: bool = False

    @override
    def start(self, x0: Any, *others: Any) -> GeneratorState:
        """The first iterate that is yielded. Several starts reach the generator as one tuple."""
        starts = tuple(as_variable(start, "x0").copy() for start in (x0, *others))
        # The generator may update any array in place, and the caller's must not change.
        arguments = replace_all(self.arguments, _COPIED | Oracle | Projector | Rule, _own_copy)
        call = inspect.BoundArguments(inspect.signature(self.factory), arguments)
        iterates = self.factory.__wrapped__(
            starts if others else starts[0], *call.args, **call.kwargs
        )
        return _Iteration(self, iterates).next_state()

    @override
    def advance(self, state: GeneratorState) -> GeneratorState:
        if state._run is None or state._run.k != state.k:
            raise InputError(
                "a generator method can advance only from the latest state of its run: to go on "
                "from a result, call `method.resume(result)`"
            )
        return state._run.next_state()

    @override
    def prefers(self, state: GeneratorState, best: GeneratorState) -> bool:
        assert state._run is not None
        if "value" in state.yielded:  # the user's own measure, unless it is a random estimate
            return state._run.is_sampled or is_better(state, best)
        if not state._run.values_can_rank:
            return True
        if "violation" in state.yielded or "violation" in best.yielded:
            return is_better(state, best)
        return not state.value >= best.value

    @override
    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={part!r}" for name, part in self.arguments.items())
        return f"{self.factory.__name__}({parts})"


def _own_copy(part: Any) -> Any:
    if isinstance(part, np.ndarray):
        return part.copy() if part.flags.writeable else part
    has_state = isinstance(part, _COPIED) and not isinstance(part, random.SystemRandom)
    return copy.deepcopy(part) if has_state else part


class _SeveralSets(Projector):
    """Stands where the method's set would, if it has more than one."""

    is_separable = True  # so that steps by coordinate are left for the real sets to accept

    @override
    def project(self, x: Array) -> Array:
        raise InputError("the method has several sets or penalties: make a Probe of the one meant")


class _Iteration(SavedWhole):
    """One generator under way: it turns what is yielded into states, and sends contexts back."""

    def __init__(self, method: GeneratorMethod, iterates: Iterates) -> None:
        self._iterates: Any = iterates
        self._context: Context | None = None
        self.k = -1
        oracles, projectors = oracles_and_projectors(method.arguments)
        self._saddle = next(find_all(method.arguments, SaddleOracle), None)
        self._has_oracle = bool(oracles)
        oracle = oracles[0] if oracles else NoOracle("this method was given no Oracle")
        projector = _SeveralSets() if len(projectors) > 1 else (*projectors, WHOLE_SPACE)[0]
        self._probe = Probe(oracle, projector, unit_steps=method.unit_steps)
        self._probe_for_values = self._probe
        self.is_sampled = oracle.is_sampled
        if self.is_sampled or oracle.noise_bound or oracle.epsilon:
            # The values that are only reported must not use up the method's random draws.
            self._probe_for_values = Probe(oracle.fresh(), projector)
        self._is_value_doubtful = compatibility.is_objective_in_doubt(
            method.arguments, len(projectors), has_penalty(projector)
        )
        self.values_can_rank = (
            len(oracles) <= 1
            and not self._is_value_doubtful
            and self._saddle is None
            and values_can_rank(method.arguments)
        )

    def next_state(self) -> GeneratorState:
        """Every step of a generator method passes through here, so it makes few calls."""
        last, run = self._context, current_run()
        if self._probe._run is not run and self._probe._run is not None:
            self._probe._run.is_disturbed = True  # `advance` was called by hand
        try:
            if last is None or (self._iterates.gi_yieldfrom and not self._can_take_context()):
                output = next(self._iterates)
            else:
                output = self._iterates.send(last)
        except StopIteration as end:
            if end.value is not None:
                warn("what a method's generator returns is ignored: yield it as the last iterate")
            raise Halt(Status.FINISHED, f"the method ended after {self.k + 1} iterates") from None
        self.k = k = self.k + 1
        own_x, yielded = (output, {}) if type(output) is np.ndarray else _x_and_others(output)
        x = as_real(own_x)
        if x.flags.writeable:  # the generator may go on to update it in place
            x = x.copy("K")
            x.setflags(False)  # type: ignore[call-arg]
        previous = x if last is None else last.x
        if x.shape != previous.shape:
            raise InputError(f"iterate {k} has shape {x.shape}, not {previous.shape}")
        value = self._value(x, yielded)
        if run and run.last_value and run.last_value.x is x:
            # The generator will ask for the gradient at its own array, which is the same point.
            run.last_value = run.last_value._replace(original=own_x)
        self._context = ProbeContext(k, x, previous, self._probe, yielded.get("ahead"))
        yielded.setdefault("previous", previous)
        return GeneratorState(k, x, value, self, yielded, self._probe)

    def _can_take_context(self) -> bool:
        """Not if the generator is in a `yield from` over a list or the like."""
        receiver: Any = self._iterates
        while (inner := getattr(receiver, "gi_yieldfrom", None)) is not None:
            receiver = inner
        return hasattr(receiver, "send")

    def _value(self, x: Array, yielded: Mapping[str, Any]) -> float:
        # With an oracle, a NaN in x shows in its value, which saves a pass over x here.
        if not self._has_oracle and not np.vdot(x, x) < math.inf:
            raise Halt(Status.INVALID_VALUE, f"iterate {self.k} is NaN, or has overflowed")
        if "value" in yielded:
            return check_value(as_float(yielded["value"]), self.k)
        if self._has_oracle:
            if self._is_value_doubtful and not self.k:
                compatibility.warn_of_doubtful_objective()
            value = check_value(self._probe_for_values.objective_at(x), self.k)
            if value == math.inf and not np.isfinite(x).all():
                raise Halt(Status.INVALID_VALUE, f"iterate {self.k} has overflowed")
            return value
        if self._saddle is not None and "y" in yielded:
            return float(self._saddle.in_x(yielded["y"]).value_at(x))
        return self._probe.penalty_at(x) if has_penalty(self._probe.projector) else math.nan

    def __deepcopy__(self, _: Any) -> "_Iteration":
        return self

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a stored state leaves the generator behind


def _snapshot(part: Any) -> Any:
    """A copy that the generator's later updates in place cannot reach."""
    if isinstance(part, np.ndarray | Symbolic) or hasattr(part, "requires_grad"):
        return read_only(part)
    if type(part) in (list, tuple, deque):
        return type(part)(map(_snapshot, part))
    return {key: _snapshot(item) for key, item in part.items()} if type(part) is dict else part


def _x_and_others(output: Any) -> tuple[Any, dict[str, Any]]:
    """The iterate, and whatever else was yielded, by name."""
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        output = output._asdict()
    if isinstance(output, tuple) and len(output) == 2 and isinstance(output[1], Mapping):
        output = {**output[1], "x": output[0]}
    if isinstance(output, Mapping) and "x" in output:
        others = {name: part for name, part in output.items() if name != "x"}
        return output["x"], {name: _snapshot(part) for name, part in others.items()}
    if output is None or isinstance(output, tuple | Mapping | State):
        raise InputError("a method must yield x, or more by name, as in `yield dict(x=x, z=z)`")
    return output, {}


@overload
def as_method(function: Callable[..., Any], *, unit_steps: bool = False) -> Factory: ...
@overload
def as_method(*, unit_steps: bool = False) -> Callable[[Callable[..., Any]], Factory]: ...
def as_method(function: Callable[..., Any] | None = None, *, unit_steps: bool = False) -> Any:
    """Turn a generator of iterates into a function that makes a `Method`.

    The generator's first parameter is the start, and the others are the method's parts. It yields
    x, or `dict(x=x, ...)` with more for observers and potentials to read. Each `yield` gives back
    the `Context` at x, which is what step and extrapolation rules are asked with.

    A state's value is that of the first `Oracle` among the parts, plus the penalty if there is
    just one `Projector`. Yield a `value` or a `violation` to give your own.

    Args:
        function: The generator function. Each run gives it its own copy of each writeable array
            and random generator. Other parts, such as lists, are shared between runs.
        unit_steps: Whether its steps multiply the unit direction, and not the gradient.

    Returns:
        A function of the parts, which returns the method.

    Examples:
        >>> @q.as_method
        ... def descent(x, f, step):
        ...     while True:
        ...         context = yield x
        ...         x = x - context.ask_step(step) * context.gradient
        >>> f = q.FunctionOracle(lambda x: x @ x, lambda x: 2 * x)
        >>> descent(f, 0.25).run([8.0], stop=q.MaxIterations(3)).x
        array([1.])
    """
    if function is None:
        return functools.partial(as_method, unit_steps=unit_steps)
    signature = _signature_of_parts(function)

    @functools.wraps(function)
    def factory(*args: Any, **kwargs: Any) -> GeneratorMethod:
        compatibility.refuse_outside_rules(function, Rule)
        try:
            call = signature.bind(*args, **kwargs)
        except TypeError as error:
            name = f"{function.__name__}{signature}"
            raise TypeError(f"{name}: {error}. The start is given to `run`") from None
        call.apply_defaults()
        return GeneratorMethod(factory, dict(call.arguments), unit_steps)

    factory.__signature__ = signature  # type: ignore[attr-defined]
    return factory


def _signature_of_parts(function: Callable[..., Any]) -> inspect.Signature:
    if not inspect.isgeneratorfunction(function):
        raise InputError("as_method needs a generator function: one that yields its iterates")
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[0].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        raise InputError("the first parameter of a method's generator must be its start")
    return inspect.Signature(parameters[1:])
