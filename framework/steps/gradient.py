"""Step rules that read the gradient or try points. The oracle must give true gradients.

Each finds a multiple t of the gradient, and returns the step size that gives the same move. So
one rule serves EiQSG, which steps along unit directions, and the methods that do not.
"""

import math
from typing import TypeVar

import numpy as np
from attrs import define, field, frozen
from typing_extensions import override

from quasiopt.framework import compatibility
from quasiopt.framework.context import Context
from quasiopt.framework.probe import ProbeContext
from quasiopt.framework.steps.base import StepRule, refuse_samples
from quasiopt.framework.utils.arrays import (
    EPSILON,
    Array,
    Step,
    Symbolic,
    as_float,
    norm,
    squared_norm,
)
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import positive, within

T = TypeVar("T", float, Array)

_MOST_TRIALS = 200  # of one backtracking search: halving so often takes any t down to rounding
_LARGEST = 1e12  # times the first multiple: where nothing moves, the test never stops it growing
_ROUNDING = 4 * EPSILON  # relative, in a value: a smaller rise must not shrink the step


@define
class _Record:
    """What a rule remembers between steps."""

    multiple: float = 0.0
    squares: Step = 0.0
    x: Array | None = None
    gradient: Array | None = None


def _gradient(rule: StepRule, context: Context) -> Array:
    """The gradient at its own length, also from a context that was given only a unit direction.

    A rule that goes on to ask the oracle must copy it, since the oracle may reuse the array.
    """
    if isinstance(context, ProbeContext):
        return context.gradient
    if not compatibility.lacks_gradient(context.direction, context.gradient):
        return context.gradient
    if context.probe is None:
        raise InputError(
            f"{type(rule).__name__} needs the gradient, but this method gives its rules only a "
            "unit direction: pass gradient= to the context, or get it from Probe.context"
        )
    return context.probe.gradient_at(context.x)


def _size(context: Context, multiple: T, gradient: Array) -> T:
    """The step size that moves by this multiple of the gradient."""
    if isinstance(context, ProbeContext):
        unit_steps = context.probe.unit_steps
    else:
        unit_steps = compatibility.takes_unit_steps(context.heading, gradient)
    return multiple * norm(gradient) if unit_steps else multiple


def _backtrack(context: Context, gradient: Array, multiple: float, shrink: float) -> float:
    """The first of t, shrink·t, shrink²·t, … that passes the test of `ArmijoStep`."""
    value, probe = context.value, context.probe
    noise = 0.0 if probe is None or probe.unit_steps else probe.oracle.noise_bound
    for _ in range(_MOST_TRIALS):
        point = context.trial(_size(context, multiple, gradient))
        move = point - context.x
        # The prover computes exactly. There a move of zero passes the test with no allowance.
        is_exact = isinstance(move, Symbolic)
        if not is_exact and not move.any():
            break
        model = value + as_float(np.vdot(gradient, move)) + squared_norm(move) / (2 * multiple)
        rounding = 0.0 if is_exact else _ROUNDING * abs(value)
        if context.value_at(point) <= model + rounding + (noise and noise * norm(move)):
            break
        multiple *= shrink
    return multiple


@frozen
class ArmijoStep(StepRule):
    """Backtracking: t shrinks until f(x⁺) ≤ f(x) + ⟨g, x⁺ − x⟩ + ‖x⁺ − x‖²/(2t).

    Without a set that is Armijo's test, f(x⁺) ≤ f(x) − t·‖g‖²/2. If g holds noise of length up
    to R, the right side gains R·‖x⁺ − x‖, so that t ≤ 1/L still passes.

    Attributes:
        initial: The first t that is tried.
        shrink: The factor after a failed trial.
        growth: The factor from one step's t to the next one's first trial. FISTA's rate needs 1.
    """

    initial: float = field(default=1.0, validator=positive)
    shrink: float = field(default=0.5, validator=within(0, 1, "()"))
    growth: float = field(default=1.25, validator=within(1, math.inf, "[)"))
    _record: _Record = field(init=False, factory=_Record, repr=False, eq=False)
    remembers = ("_record",)

    @override
    def size(self, context: Context) -> float:
        if not self._record.multiple:
            refuse_samples(self, context, "values")
        record, gradient = self._record, _gradient(self, context).copy()
        first = min(self.growth * record.multiple, _LARGEST * self.initial) or self.initial
        record.multiple = _backtrack(context, gradient, first, self.shrink)
        return _size(context, record.multiple, gradient)


@frozen
class BarzilaiBorweinStep(StepRule):
    """t = ‖Δx‖²/⟨Δx, Δg⟩. At first, and where that is not positive, `initial` backtracked."""

    initial: float = field(default=1.0, validator=positive)
    _record: _Record = field(init=False, factory=_Record, repr=False, eq=False)
    remembers = ("_record",)

    @override
    def size(self, context: Context) -> float:
        if self._record.x is None:
            refuse_samples(self, context, "gradients")
        record, gradient, curvature = self._record, _gradient(self, context).copy(), 0.0
        if record.x is not None and record.gradient is not None:
            move = context.x - record.x
            curvature = as_float(np.vdot(move, gradient - record.gradient))
        record.x, record.gradient = context.x, gradient
        if curvature > 0:
            multiple = squared_norm(move) / curvature
        else:
            multiple = _backtrack(context, gradient, self.initial, shrink=0.5)
        return _size(context, multiple, gradient)


@frozen
class AdaGradStep(StepRule):
    """t = scale/√(Σ‖g_j‖²), over all the gradients so far. It suits mini-batch oracles."""

    scale: float = field(default=1.0, validator=positive)
    _record: _Record = field(init=False, factory=_Record, repr=False, eq=False)
    remembers = ("_record",)

    @override
    def size(self, context: Context) -> float:
        gradient = _gradient(self, context)
        self._record.squares += squared_norm(gradient)
        return _size(context, self.scale / (math.sqrt(self._record.squares) or 1.0), gradient)


@frozen
class DiagonalAdaGradStep(StepRule):
    """t_i = scale/√(Σ g_{j,i}²) for each coordinate i, or `scale` while that sum is 0.

    The prox is then taken in the metric Σ (y_i − x_i)²/t_i, so the set or penalty must be
    separable, as a `Box` and an `L1Penalty` are.
    """

    scale: float = field(default=1.0, validator=positive)
    _record: _Record = field(init=False, factory=_Record, repr=False, eq=False)
    remembers = ("_record",)

    @override
    def size(self, context: Context) -> Array:
        gradient = _gradient(self, context)
        self._record.squares += gradient**2
        roots = np.sqrt(self._record.squares)
        return _size(context, self.scale / np.where(roots > 0, roots, 1.0), gradient)
