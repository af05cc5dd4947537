"""What is assumed of a problem, and how a method is run on one."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import attrs
import numpy as np
from attrs import field, frozen

from quasiopt.framework.engine import Method
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.result import Halt
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.state import State
from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.classes.functions import ConvexSet, Quasiconvex
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_kind, non_negative

Terms = Sequence[Oracle | Projector]


class NotFixed(InputError):
    """A method's points are not the same combinations of its start and answers on all problems."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:  # type: ignore[explicit-override]
        return f"the analysis needs a method with fixed step sizes, but {self.reason}"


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
        pose: Makes the problem that `build` is given, from the terms, the start and the solution.
        errors: Those of the answers.
        starts_inside: Whether the start lies in every set.
        runs: 2 to compare the runs from two starts. Then no solution is assumed to exist.
    """

    build: Callable[[Any], Method[Any]]
    classes: tuple[FunctionClass, ...]
    pose: Callable[[Terms, Array, Array], Any]
    errors: Errors = Errors()
    starts_inside: bool = False
    runs: int = 1

    @property
    def is_quasiconvex(self) -> bool:
        return isinstance(self.classes[0], Quasiconvex)

    def is_set(self, term: int) -> bool:
        return isinstance(self.classes[term], ConvexSet)

    def run(self, terms: Terms, x0: Array, solution: Array, steps: int) -> "Run":
        """`steps` steps from x₀. A second run starts at the place of the solution."""
        problems = [self.pose(terms, start, solution) for start in (x0, solution)[: self.runs]]
        return Run(terms, problems[0], [self._states(problem, steps) for problem in problems])

    def iterate(self, terms: Terms, x0: Array, steps: int) -> Iterator[State]:
        """Up to `steps` steps on a real problem whose solution is the origin."""
        return self._iterate(self.pose(terms, x0, 0 * x0), steps)

    def _iterate(self, problem: Any, steps: int) -> Iterator[State]:
        check_kind(method := self.build(problem), "what `method` returns", Method)
        return islice(method.iterate(np.array(problem.x0)), steps + 1)

    def _states(self, problem: Any, steps: int) -> list[State]:
        try:
            states = list(self._iterate(problem, steps))
        except Halt as halt:
            raise NotFixed(f"whether it goes on depends on the values ({halt.message})") from None
        if len(states) <= steps:
            raise NotFixed(
                f"it ends after {len(states) - 1} of {steps} steps: it has no more, or whether it "
                "goes on depends on the values"
            )
        if np.shape(states[0].x) != problem.x0.shape:
            raise NotFixed("its iterates depend on the dimension: they lack the shape of the start")
        return states


@frozen(eq=False)
class Run:
    """The states of a run, or of two, on a problem with x* = 0 and f* = 0."""

    terms: Terms
    problem: Any
    states: list[list[State]]

    def x(self, k: int, run: int = 0) -> Array:
        return self.states[run][k].x

    def offset(self, k: int) -> Array:
        """x_k − x*."""
        return self.x(k)

    def gap(self, k: int) -> float:
        """The sum of the terms' values at x_k, less its least value."""
        return sum(oracle.query(self.x(k)).value for oracle in self._oracles())

    def gradient(self, k: int) -> Array:
        """The sum of the terms' true gradients at x_k."""
        gradients = [oracle.query(self.x(k)).direction for oracle in self._oracles()]
        return np.asarray(np.sum(gradients, axis=0))

    def _oracles(self) -> list[Oracle]:
        return [term for term in self.terms if isinstance(term, Oracle)]


def vectors_of(state: State) -> Iterator[tuple[str, Array]]:
    """The arrays like x that a state holds, by the names of its attributes."""
    names = [part.name for part in attrs.fields(type(state))] if attrs.has(type(state)) else ["x"]
    names += [*getattr(state, "__dict__", ()), *getattr(state, "yielded", ())]
    for name in dict.fromkeys(names):
        part = None if name.startswith("_") else getattr(state, name)
        if isinstance(part, np.ndarray) and part.shape == state.x.shape:
            yield name, part
