"""What is assumed of a problem, and how a method is run on one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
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
from quasiopt.framework.state import State
from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.classes.functions import ConvexSet, Quasiconvex
from quasiopt.framework.theory.symbols.combinations import IMAGE, SOLUTION
from quasiopt.framework.theory.symbols.refusals import NotFixed
from quasiopt.framework.theory.symbols.symbol import Symbol
from quasiopt.framework.theory.tracing.draws import Draws
from quasiopt.framework.utils.arrays import Array, are_equal, read_only
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import with_items
from quasiopt.framework.utils.validators import check_kind, non_negative

Terms = Sequence[Any]  # an oracle or a projector for each summand, and then a kernel or the like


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
        classes: The class of each term. The summands come first, and then a kernel or the like.
        pose: Makes the problem that `build` is given, from the terms, the start, the solution
            and the least value.
        errors: Those of the answers.
        starts_inside: Whether the start lies in every set.
        runs: 2 to compare the runs from two starts. Then no solution is assumed to exist.
        is_symbolic: False if the method cannot run on symbols, and is only tested.
        weights: The factor of each term in the objective, if any is not 1.
        composed: The term that is taken at A·x, if there is one.
        may_draw: Whether the analysis follows every outcome of `problem.rng`.
        quotients: The values that are assumed for the method's divisions by numbers that depend on
            the problem, in turn.
    """

    build: Callable[[Any], Method[Any]]
    classes: tuple[FunctionClass, ...]
    pose: Callable[[Terms, Array, Array, float], Any]
    errors: Errors = Errors()
    starts_inside: bool = False
    runs: int = 1
    is_symbolic: bool = True
    weights: Mapping[int, Fraction] = field(factory=dict)
    composed: int | None = None
    may_draw: bool = False
    quotients: tuple[float, ...] = ()

    @property
    def summands(self) -> range:
        return range(sum(kind._is_summand for kind in self.classes))

    @property
    def is_plain_sum(self) -> bool:
        return not self.weights and len(self.summands) == len(self.classes)

    @property
    def has_one_function(self) -> bool:
        """Whether x* is the solution of the first term by itself."""
        return len(self.summands) == 1 and self.composed is None

    def weight(self, term: int) -> Fraction:
        return self.weights.get(term, Fraction(1))

    def origin(self, term: int) -> int:
        """The basis vector from which the term's points are measured."""
        return IMAGE if term == self.composed else SOLUTION

    def term_of(self, kind: type[FunctionClass]) -> int:
        """The last term of this class."""
        return max(term for term, own in enumerate(self.classes) if isinstance(own, kind))

    def draws(self) -> Draws:
        if not self.is_symbolic:
            return Draws("and a random method must run on symbols")
        return Draws("" if self.may_draw else "which this analysis cannot follow")

    def problem(
        self, terms: Terms, x0: Array, solution: Array, optimum: float, draws: Draws
    ) -> Any:
        problem = self.pose(terms, x0, solution, optimum)
        return (
            with_items(problem, {"rng": draws.generator()}) if hasattr(problem, "rng") else problem
        )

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
        draws: Draws | None = None,
    ) -> "Run":
        """`steps` steps from x₀, for each outcome. A second run starts at the solution's place.

        If `may_end()` once a run has ended early, its last state counts for the remaining steps.
        """
        starts = [read_only(start) for start in (x0, solution)[: self.runs]]
        draws, outcomes = draws or self.draws(), []
        for _ in draws.outcomes():
            problems, states, drawn = [], [], list[tuple[int, ...]]()
            for run, start in enumerate(starts):
                problems.append(self.problem(terms, start, solution, optimum, draws))

                def note(x: Array, run: int = run, drawn: list[Any] = drawn) -> None:
                    on_iterate(run, x)
                    drawn.append(draws.place[1])

                states.append(self._states(problems[-1], steps, may_end, note))
            outcomes.append(Run(self, terms, problems[0], starts, states, draws.probability, drawn))
        return attrs.evolve(outcomes[0], outcomes=outcomes)

    def iterate(self, terms: Terms, x0: Array, steps: int) -> Iterator[State]:
        """Up to `steps` steps on a real problem whose solution is the origin."""
        return self._iterate(self.problem(terms, x0, 0 * x0, 0.0, self.draws()), steps)

    def states_of(self, problem: Any) -> Iterator[State]:
        check_kind(method := self.build(problem), "what `method` returns", Method)
        return method.iterate(problem.x0.copy())

    def _iterate(self, problem: Any, steps: int) -> Iterator[State]:
        return islice(self.states_of(problem), steps + 1)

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

    Attributes:
        probability: That of the draws that led to these states.
        drawn: The draws before each state.
        outcomes: The runs for all the draws, of which this is the first.
    """

    setting: Setting
    terms: Terms
    problem: Any
    starts: list[Array]
    states: list[list[State]]
    probability: Fraction = Fraction(1)
    drawn: Sequence[tuple[int, ...]] = ()
    outcomes: Sequence["Run"] = ()

    @property
    def is_random(self) -> bool:
        return len(self.outcomes) > 1

    @property
    def real_problem(self) -> Any:
        """With a real generator in the place of the one that lists the outcomes."""
        problem = self.problem
        return (
            with_items(problem, {"rng": np.random.default_rng(0)})
            if hasattr(problem, "rng")
            else problem
        )

    def distribution(self, k: int) -> list[tuple[Fraction, "Run"]]:
        """One run for each way to reach state k, with the probability of that way."""
        if not self.is_random:
            return [(Fraction(1), self)]
        ways: dict[Any, list[Run]] = {}
        for run in self.outcomes:
            ways.setdefault(run.drawn[k], []).append(run)
        return [
            (sum((r.probability for r in runs), Fraction(0)), runs[0]) for runs in ways.values()
        ]

    def x(self, k: int | None, run: int = 0) -> Array:
        return self.starts[run] if k is None else self.states[run][k].x

    def offset(self, k: int | None) -> Array:
        """x_k − x*."""
        return self.x(k)

    def gap(self, k: int | None) -> float:
        """The sum of the terms' values at x_k, less its least value."""
        return sum(_times(weight, answer.value) for weight, answer in self._answers(k))

    def gradient(self, k: int | None) -> Array:
        """The sum of the terms' true gradients at x_k."""
        parts = (_times(weight, answer.direction) for weight, answer in self._answers(k, True))
        return sum(parts, 0 * self.x(k))

    def _answers(
        self, k: int | None, is_for_gradient: bool = False
    ) -> Iterator[tuple[Fraction, Any]]:
        setting, x = self.setting, self.x(k)
        for term, oracle in self._oracles().items():
            if term != setting.composed:
                yield setting.weight(term), oracle.query(x)
                continue
            answer = oracle.query((A := self.problem.operator) @ x)
            direction = A.T @ answer.direction if is_for_gradient else answer.direction
            yield setting.weight(term), attrs.evolve(answer, direction=direction)

    def state(self, k: int | None) -> Any:
        """State k as a potential sees it.

        At the start it has the start as its x. The value of a sum is that of all its terms, unless
        the method states a value of its own.
        """
        state = self.states[0][k or 0]
        if k is None and not are_equal(state.x, self.starts[0]):
            return StateAt(state, self.starts[0], partial(self.gap, None))
        is_sum = len(getattr(self.problem, "terms", ())) > 1 and len(self._oracles()) > 1
        has_own_value = type(state) is State or not is_stock(type(state))
        if is_sum and not has_own_value and "value" not in getattr(state, "yielded", ()):
            return StateAt(state, state.x, partial(self.gap, k))
        return state

    def _oracles(self) -> dict[int, Oracle]:
        summands = enumerate(self.terms[: len(self.setting.summands)])
        return {term: own for term, own in summands if isinstance(own, Oracle)}


def _times(weight: Fraction, part: Any) -> Any:
    """A symbol takes a fraction exactly, and an array would become one of objects."""
    return part if weight == 1 else part * (weight if isinstance(part, Symbol) else float(weight))


class StateAt:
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
