"""The ADMM's iterate and parameters."""

import math
from typing import NamedTuple

import numpy as np
from attrs import field, frozen

from quasiopt.framework.component import Component
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.schedules import ConstantExtrapolation, NoExtrapolation
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, norm, squared_norm
from quasiopt.framework.utils.validators import check_choice, instance, positive

_PRESETS = {
    1: (0, 0, 0, 0),
    2: (0.1, 0.1, 0.1, 0.2),
    3: (0.2, 0.2, 0.2, 0.5),
    4: (0.5, 0.5, 0.5, 1),
}


@frozen
class Penalties:
    """τ penalises the rows q, ρ the gap between z and the products, and β the length of a step."""

    tau: float = field(validator=positive)
    rho: float = field(validator=positive)
    beta: float = field(validator=positive)

    def __mul__(self, factor: float) -> "Penalties":
        return Penalties(self.tau * factor, self.rho * factor, self.beta * factor)


@frozen
class BlockExtrapolation(Component):
    """One extrapolation rule for each of x, y, z and μ."""

    x: ExtrapolationRule = field(factory=NoExtrapolation, validator=instance(ExtrapolationRule))
    y: ExtrapolationRule = field(factory=NoExtrapolation, validator=instance(ExtrapolationRule))
    z: ExtrapolationRule = field(factory=NoExtrapolation, validator=instance(ExtrapolationRule))
    mu: ExtrapolationRule = field(factory=NoExtrapolation, validator=instance(ExtrapolationRule))

    @staticmethod
    def constant(x: float, y: float, z: float, mu: float) -> "BlockExtrapolation":
        """Four constant weights."""
        return BlockExtrapolation(*(ConstantExtrapolation(alpha) for alpha in (x, y, z, mu)))

    @staticmethod
    def preset(number: int) -> "BlockExtrapolation":
        """ADMM-1 to ADMM-4: α_x = α_y = α_z is 0, 0.1, 0.2 or 0.5; α_μ is 0, 0.2, 0.5 or 1."""
        check_choice(number, "the preset", tuple(_PRESETS))
        return BlockExtrapolation.constant(*_PRESETS[number])


class Blocks(NamedTuple):
    """The four variables."""

    x: Array
    y: Array
    z: Array
    mu: Array


@frozen(eq=False)
class ADMMState(State):
    """An iterate, with `value` the objective q₀(x, y), as a minimum and without a constant.

    Attributes:
        y: The second block, followed by the slacks of any inequalities.
        z: The stand-ins for the products xᵀM_i·y.
        mu: The multipliers of z = products.
        previous: The four variables one step ago.
        ahead: The extrapolated point from which this one was computed.
        weights: The four weights that gave `ahead`.
        products: xᵀM_i·y.
        q: z_i + C_i·x + D_i·y + e_i, followed by the differences of tied entries.
        shift: What is added to q before it is penalised; zero in the published method.
        penalties: τ, ρ and β for the next step.
        violation: The largest residual of the program's own rows and ties.
        round: The number of finished outer rounds.
        began: The iteration at which this round began.
        accuracy: max(relative change in Ψ, ‖z − products‖²), the inner stopping measure.
        scale: If the ADMM chose its own units: how many times their typical sizes it took the
            variables to be. States of different scales are in different units.
    """

    y: Array
    z: Array
    mu: Array
    previous: Blocks
    ahead: Blocks
    weights: tuple[float, ...]
    products: Array
    q: Array
    shift: Array
    penalties: Penalties
    violation: float
    round: int
    began: int
    accuracy: float
    scale: float = field(default=1.0, kw_only=True)

    @staticmethod
    def blank(point: Blocks, penalties: Penalties, ties: int) -> "ADMMState":
        """What comes before state 0: at rest at `point`, with nothing measured."""
        (x, y, z, mu), zeros = point, np.zeros(point.z.size + ties)
        return ADMMState(
            -1,
            x,
            0.0,
            y,
            z,
            mu,
            point,
            point,
            (0.0,) * 4,
            z,
            zeros,
            zeros,
            penalties,
            0.0,
            0,
            0,
            np.inf,
        )

    def extrapolated(self, weights: tuple[float, ...]) -> Blocks:
        """(x̂, ŷ, ẑ, μ̂)."""
        moves = zip(self.blocks, self.previous, weights, strict=True)
        return Blocks(*(now + w * (now - before) if w else now for now, before, w in moves))

    @property
    def blocks(self) -> Blocks:
        """(x, y, z, μ)."""
        return Blocks(self.x, self.y, self.z, self.mu)

    @property
    def step_length(self) -> float:
        """‖(Δx, Δy)‖, of the step that led here."""
        return math.hypot(norm(self.x - self.previous.x), norm(self.y - self.previous.y))

    @property
    def feasibility(self) -> float:
        """‖q‖², the outer stopping measure."""
        return squared_norm(self.q)

    @property
    def penalised(self) -> float:
        """Ψ = q₀ + τ/2·‖q + shift‖²."""
        return self.value + self.penalties.tau / 2 * squared_norm(self.q + self.shift)

    @property
    def lagrangian(self) -> float:
        """L = Ψ + μ·u + ρ/2·‖u‖², where u = z − products."""
        gap = self.z - self.products
        return self.penalised + float(self.mu @ gap) + self.penalties.rho / 2 * squared_norm(gap)
