"""The way from a method and its rules to the run's oracle and set."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from typing_extensions import override

from quasiopt.framework.context import Context
from quasiopt.framework.oracles.base import Answer, Oracle, in_shape_of, with_noise
from quasiopt.framework.runtime.run import counting_run
from quasiopt.framework.runtime.snapshot import SavedWhole
from quasiopt.framework.sets.base import (
    Projector,
    gradient_step,
    has_penalty,
    projected,
    proximal_point,
    warn_if_offers_in_doubt,
)
from quasiopt.framework.state import State
from quasiopt.framework.steps.rollback import Rollback
from quasiopt.framework.utils.arrays import Array, Step, are_equal, as_float, read_only, unit
from quasiopt.framework.utils.errors import InputError

T = TypeVar("T")


class NoOutlook(InputError):
    """A rule tried to look ahead where no next state is on offer."""


class Probe(SavedWhole):
    """A run's oracle and set, as a method and its rules reach them. Make one in `start`.

    It checks what they return. It remembers the last answer about a read-only array, such as an
    iterate, so that a method and its rules can both ask for it and pay once.

    Args:
        oracle: The function f.
        projector: The set, or a penalty h.
        unit_steps: Whether a step multiplies the unit direction, as in EiQSG, or the gradient.
    """

    def __init__(self, oracle: Oracle, projector: Projector, *, unit_steps: bool = False) -> None:
        self.oracle, self.projector, self.unit_steps = oracle, projector, unit_steps
        self._run = counting_run()
        if not unit_steps:
            warn_if_offers_in_doubt(projector)
        self._has_penalty = has_penalty(projector)
        # One query serves for value and gradient, unless the oracle computes them separately.
        # Noise is known only from a query.
        self._only_queries = type(oracle).value_at is Oracle.value_at or oracle.noise_bound > 0
        self._last_answer: tuple[Array, Answer] | None = None
        self._last_value: tuple[Array, float] | None = None
        self._last_trial: tuple[Array, Array, Array, Array] | None = None
        self._offer: tuple[Any, Callable[[float], Any]] | None = None

    def context(self, k: int, x: Array, previous: Array, *, ahead: Array | None = None) -> Context:
        """The context at x. Its value and gradient are asked for only if they are read.

        A method that takes its gradients at an extrapolated point has none at x. It passes that
        point as `ahead`, and `direction` is then the last step reversed: the gradient mapping.
        """
        return ProbeContext(k, read_only(x), read_only(previous), self, ahead)

    def value_at(self, x: Array) -> float:
        """f(x)."""
        if self._only_queries:
            return self._answer_at(x).value
        if self._last_value is None or self._last_value[0] is not x or x.flags.writeable:
            self._last_value = x, self._ask(self.oracle.value_at, x)
        return self._last_value[1]

    def penalty_at(self, x: Array) -> float:
        """h(x), which is 0 for a set."""
        return self.projector.penalty(x) if self._has_penalty else 0.0

    def objective_at(self, x: Array) -> float:
        """f(x) + h(x), which is the `value` of a method's state."""
        value = self._answer_at(x).value if self._only_queries else self.value_at(x)
        return value + self.projector.penalty(x) if self._has_penalty else value

    def gradient_at(self, x: Array) -> Array:
        """The oracle's direction at x, at its own length, with its noise."""
        return with_noise(*self._gradient_and_noise(x))

    def project(self, x: Array) -> Array:
        """The nearest point of the set, as a read-only array."""
        return projected(self.projector, x)

    def prox(self, x: Array, step: Step) -> Array:
        """The minimiser of h(y) + Σ (y_i − x_i)²/(2·step_i), as a read-only array."""
        return proximal_point(self.projector, x, step)

    def stepped(self, x: Array, heading: Array, step: Step) -> Array:
        """prox(x − step·heading, step), which is the projection if there is no penalty."""
        if self._last_trial is not None and _is_last_trial(
            self._last_trial[:3], (x, heading, step)
        ):
            return self._last_trial[3]
        return gradient_step(self.projector, x, heading, step)

    def _try_step(self, x: Array, heading: Array, step: Step) -> Array:
        """`stepped` for a line search. Taking this step gives the same array, of known value."""
        point = self.stepped(x, heading, step)
        self._last_trial = read_only(x), read_only(heading), copy.copy(step), point
        return point

    def offer(self, state: State | None, move: Callable[[float], Any] | None) -> None:
        """Let an extrapolation rule look ahead: `move(weight)` is the state after `state`.

        `offer(None, None)` withdraws it. `extrapolated_step` does both for a method.
        """
        self._offer = None if move is None else (state, move)

    def outlook(self, weight: float) -> tuple[Any, Any]:
        """The offered state, and the one that `weight` leads to. Step rules forget this trial."""
        if self._offer is None:
            raise NoOutlook(
                "this method does not let a rule such as Safeguard look ahead: pass leads_to to "
                "`context.ask_weight`, or use `extrapolated_step` or `Probe.offer`"
            )
        state, move = self._offer
        with Rollback():
            return state, move(weight)

    def _gradient_and_noise(self, x: Array) -> tuple[Array, Array | None]:
        if not self._only_queries:
            return in_shape_of(self._ask(self.oracle.gradient_at, x), x), None
        answer = self._answer_at(x)
        return in_shape_of(answer.direction, x), answer.noise

    def _answer_at(self, x: Array) -> Answer:
        last = self._last_answer
        if last is None or last[0] is not x or x.flags.writeable:
            self._last_answer = last = x, self._ask(self.oracle.query, x)
        return last[1]

    def _ask(self, question: Callable[[Array], T], x: Array) -> T:
        if self._run is None or self._run.is_counting:
            return question(x)
        return self._run.counted(question, x)

    def __deepcopy__(self, _: Any) -> "Probe":
        return self

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a stored state leaves the run's oracle behind


def in_run_of(earlier: Probe | None, probe: Probe) -> Probe:
    """`probe`, for a method that makes a new one at each step: it joins the earlier one's run."""
    if probe._run is None and earlier is not None:
        probe._run = earlier._run
    return probe


def own_part(part: T, probe: Probe | None) -> T:
    """The run's copy of `part` if the probe's run has ended, for `advance` to go on with."""
    run = None if probe is None else probe._run
    if run is None or run.ended_at is None or run.copies.get(id(part)) is None:
        return part
    run.is_disturbed = True
    return run.copies[id(part)]  # type: ignore[no-any-return]


def _is_last_trial(known: tuple[Array, ...], given: tuple[Array, ...]) -> bool:
    """Whether (x, heading, step) are those of the last trial. The cheap tests come first."""
    (known_x, known_heading, known_step), (x, heading, step) = known, given
    return known_x is x and are_equal(known_step, step) and are_equal(known_heading, heading)


class ProbeContext(Context, SavedWhole):
    """A context that costs no oracle call until something is read that needs one."""

    _value_omits_penalty = True  # so the engine reads `objective`, if this serves as a state
    if not TYPE_CHECKING:  # plain attributes in place of frozen slots, which are slow to set
        k = x = previous = probe = None
    probe: Probe
    _ahead: Array | None
    _known: dict[str, Any]

    def __init__(
        self,
        k: int,
        x: Array,
        previous: Array,
        probe: Probe,
        ahead: Array | None,
        known: dict[str, Any] | None = None,
    ) -> None:
        own = vars(self)
        own["k"], own["x"], own["previous"], own["probe"] = k, x, previous, probe
        own["_ahead"], own["_known"] = ahead, {} if known is None else known

    @property
    @override
    def value(self) -> float:
        if "value" not in self._known:
            self._known["value"] = as_float(self.probe.value_at(self.x))
        value: float = self._known["value"]
        return value

    @property
    @override
    def gradient(self) -> Array:
        known, probe = self._known, self.probe
        if "gradient" not in known:
            gradient, noise = probe._gradient_and_noise(self.x)
            if noise is None or probe.unit_steps:  # there it is added after normalising
                known["gradient"], known["noise"] = gradient, noise
            else:
                known["gradient"] = gradient + noise
        return known["gradient"]  # type: ignore[no-any-return]

    @property
    @override
    def direction(self) -> Array:
        if "direction" not in self._known:
            vector = self.gradient if self._ahead is None else self._ahead - self.x
            self._known["direction"] = _unit_or_zero(vector)
        known: Array = self._known["direction"]
        return known

    @property
    def _unit_gradient(self) -> Array:
        return self.direction if self._ahead is None else _unit_or_zero(self.gradient)

    @property
    @override
    def heading(self) -> Array:
        if not self.probe.unit_steps:
            return self.gradient
        return with_noise(self._unit_gradient, self._known.get("noise"))

    @override
    def value_at(self, x: Array) -> float:
        # An oracle may write each answer into the same array, so the gradient is saved first.
        if "gradient" in self._known and "gradient_is_saved" not in self._known:
            self._known.update(gradient=self.gradient.copy(), gradient_is_saved=True)
        return super().value_at(x)

    @override
    def trial(self, step: Step) -> Array:
        # Under unit steps a line search sees no noise, just as in EiQSG.
        along = self._unit_gradient if self.probe.unit_steps else self.gradient
        return self.probe._try_step(self.x, along, step)

    @override
    def counted_from(self, k: int) -> Context:
        return ProbeContext(self.k - k, self.x, self.previous, self.probe, self._ahead, self._known)

    def __deepcopy__(self, _: Any) -> "ProbeContext":
        return self

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        stored = Context(
            self.k, self.x, self.value, self.direction, self.previous, gradient=self.gradient
        )
        return _identity, (stored,)


def _unit_or_zero(vector: Array) -> Array:
    direction = unit(vector)
    return np.zeros(vector.shape) if direction is None else direction


def _identity(value: T) -> T:
    return value
