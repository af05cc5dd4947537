"""What is assumed of a problem, and how a method is run on one."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import attrs
import numpy as np
from attrs import field, frozen

from quasiopt.framework.declarations import is_stock
from quasiopt.framework.engine import Method
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.result import Halt
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.state import State
from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.classes.functions import ConvexSet, Quasiconvex
from quasiopt.framework.theory.symbols.symbol import Symbol
from quasiopt.framework.utils.arrays import Array, are_equal, read_only
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_kind, non_negative

Terms = Sequence[Oracle | Projector]


class NotFixed(InputError):
    """A method's points are not the same combinations of its start and answers on all problems."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:  # type: ignore[explicit-override]
        return f"the method cannot be analysed, because {self.reason}"


class NeedsRadius(InputError):
    """A claim reads the radius of a set that is not known to be bounded."""


@frozen(kw_only=True)
class Errors:
    """How far the answers may be off.

    Attributes:
        noise: What a step multiplies is off by r, with ‖r‖ ≤ noise.
        relative_noise: Or with ‖r‖ ≤ relative_noise·‖g‖.
        epsilon: The oracle gives an ε-subgradient, or an ε-quasi-subgradient.
        prox_noise: The prox of z is p = prox(z + e), with ‖e‖ ≤ prox_noise.
        relative_prox_noise: Or with ‖e‖ ≤ relative_prox_noise·‖p − z‖.
    """

    noise: float = field(default=0.0, validator=non_negative)
    relative_noise: float = field(default=0.0, validator=non_negative)
    epsilon: float = field(default=0.0, validator=non_negative)
    prox_noise: float = field(default=0.0, validator=non_negative)
    relative_prox_noise: float = field(default=0.0, validator=non_negative)

    def __attrs_post_init__(self) -> None:
        for name in ("noise", "prox_noise"):
            if getattr(self, name) and getattr(self, f"relative_{name}"):
                raise InputError(f"give either {name} or relative_{name}, not both")

    @property
    def noise_bound(self) -> float:
        return math.inf if self.relative_noise else self.noise

    @property
    def in_prox(self) -> bool:
        return bool(self.prox_noise or self.relative_prox_noise)


@frozen(eq=False, kw_only=True)
class Setting:
    """A method, and the problems min Σ terms on which it is analysed.

    Attributes:
        build: The user's function from a problem to the method.
        classes: The class of each term.
        pose: Makes the problem that `build` is given, from the terms, the start, the solution
            and the least value.
        errors: Those of the answers.
        starts_inside: Whether the start lies in every set.
        runs: 2 to compare the runs from two starts. Then no solution is assumed to exist.
        is_symbolic: False if the method cannot run on symbols, and is only tested.
    """

    build: Callable[[Any], Method[Any]]
    classes: tuple[FunctionClass, ...]
    pose: Callable[[Terms, Array, Array, float], Any]
    errors: Errors = Errors()
    starts_inside: bool = False
    runs: int = 1
    is_symbolic: bool = True

    @property
    def is_quasiconvex(self) -> bool:
        return isinstance(self.classes[0], Quasiconvex)

    def is_set(self, term: int) -> bool:
        return isinstance(self.classes[term], ConvexSet)

    def run(
        self,
        terms: Terms,
        x0: Array,
        solution: Array,
        steps: int,
        *,
        optimum: float = 0.0,
        may_end: Callable[[], bool] = lambda: False,
        on_iterate: Callable[[int, Array], None] = lambda run, x: None,
    ) -> "Run":
        """`steps` steps from x₀. A second run starts at the place of the solution.

        If `may_end()` once a run has ended early, its last state counts for the remaining steps.
        """
        starts = [read_only(start) for start in (x0, solution)[: self.runs]]
        problems = [self.pose(terms, start, solution, optimum) for start in starts]
        states = [
            self._states(problem, steps, may_end, partial(on_iterate, run))
            for run, problem in enumerate(problems)
        ]
        return Run(terms, problems[0], starts, states)

    def iterate(self, terms: Terms, x0: Array, steps: int) -> Iterator[State]:
        """Up to `steps` steps on a real problem whose solution is the origin."""
        return self._iterate(self.pose(terms, x0, 0 * x0, 0.0), steps)

    def _iterate(self, problem: Any, steps: int) -> Iterator[State]:
        check_kind(method := self.build(problem), "what `method` returns", Method)
        return islice(method.iterate(problem.x0.copy()), steps + 1)

    def _states(
        self,
        problem: Any,
        steps: int,
        may_end: Callable[[], bool],
        on_iterate: Callable[[Array], None],
    ) -> list[State]:
        states: list[State] = []
        try:
            for state in self._iterate(problem, steps):
                on_iterate(state.x)
                states.append(state)
        except Halt as halt:
            if not (states and may_end()):
                raise NotFixed(f"it ends early ({halt.message})") from None
        if len(states) <= steps and not (states and may_end()):
            raise NotFixed(
                f"it ends after {len(states) - 1} of {steps} steps: it has no more, or whether it "
                "goes on depends on the values"
            )
        while len(states) <= steps:
            on_iterate(states[-1].x)
            states.append(states[-1])
        if np.shape(states[0].x) != problem.x0.shape:
            raise NotFixed("its iterates depend on the dimension: they lack the shape of the start")
        return states


@frozen(eq=False)
class Run:
    """The states of a run, or of two, on a problem with x* = 0 and f* = 0.

    The iteration None stands for the start that was given, which need not be the first iterate.
    """

    terms: Terms
    problem: Any
    starts: list[Array]
    states: list[list[State]]

    def x(self, k: int | None, run: int = 0) -> Array:
        return self.starts[run] if k is None else self.states[run][k].x

    def offset(self, k: int | None) -> Array:
        """x_k − x*."""
        return self.x(k)

    def gap(self, k: int | None) -> float:
        """The sum of the terms' values at x_k, less its least value."""
        return sum(oracle.query(self.x(k)).value for oracle in self._oracles())

    def gradient(self, k: int | None) -> Array:
        """The sum of the terms' true gradients at x_k."""
        return sum((oracle.query(self.x(k)).direction for oracle in self._oracles()), 0 * self.x(k))

    def state(self, k: int | None) -> Any:
        """State k as a potential sees it.

        At the start it has the start as its x. The value of a sum is that of all its terms, unless
        the method states a value of its own.
        """
        state = self.states[0][k or 0]
        if k is None and not are_equal(state.x, self.starts[0]):
            return _StateAt(state, self.starts[0], partial(self.gap, None))
        is_sum = len(getattr(self.problem, "terms", ())) > 1 and len(self._oracles()) > 1
        has_own_value = type(state) is State or not is_stock(type(state))
        if is_sum and not has_own_value and "value" not in getattr(state, "yielded", ()):
            return _StateAt(state, state.x, partial(self.gap, k))
        return state

    def _oracles(self) -> list[Oracle]:
        return [term for term in self.terms if isinstance(term, Oracle)]


class _StateAt:
    """A state with this x, and with the whole objective there as its value."""

    _value_omits_penalty = False

    def __init__(self, state: State, x: Array, objective: Callable[[], float]) -> None:
        self._state, self.x, self._objective = state, x, objective

    @property
    def value(self) -> float:
        return self._objective()

    objective = value

    def __getattr__(self, name: str) -> Any:
        return getattr(self._state, name)


def vectors_of(state: State) -> Iterator[tuple[str, Any]]:
    """The arrays like x that a state holds, by the names of its attributes."""
    names = [part.name for part in attrs.fields(type(state))] if attrs.has(type(state)) else ["x"]
    names += [*getattr(state, "__dict__", ()), *getattr(state, "yielded", ())]
    for name in dict.fromkeys(names):
        part = None if name.startswith("_") else getattr(state, name)
        if isinstance(part, np.ndarray | Symbol) and getattr(part, "shape", None) == state.x.shape:
            yield name, part
