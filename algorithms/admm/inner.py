"""The extrapolated proximal ADMM, at fixed penalties."""

import math
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike

from quasiopt.algorithms.admm.diagnostics import Stationarity, condition_bounds, stationarity
from quasiopt.algorithms.admm.state import ADMMState, BlockExtrapolation, Blocks, Penalties
from quasiopt.algorithms.admm.subproblems import BlockUpdate
from quasiopt.framework.arrays import Array, as_vector, largest, locked, squared_norm, unit
from quasiopt.framework.component import Rule
from quasiopt.framework.engine import Method
from quasiopt.framework.errors import InputError
from quasiopt.framework.extrapolation import (
    ConstantExtrapolation,
    ExtrapolationRule,
    checked_weight,
)
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.sets.polyhedron import polyhedron_of
from quasiopt.framework.state import Context
from quasiopt.framework.stopping import Stop
from quasiopt.framework.validators import instance, non_negative
from quasiopt.problems.quadratic.bilinear import BilinearProgram, Equations
from quasiopt.problems.quadratic.qcqp import QCQP
from quasiopt.problems.quadratic.ratios import SumOfRatios
from quasiopt.problems.quadratic.splitting import Split, split, with_best_slacks

Program = BilinearProgram | QCQP | SumOfRatios


def equations_of(program: Program | Split) -> Equations:
    """The equations that the ADMM solves for `program`."""
    if isinstance(program, BilinearProgram):
        return program._equations
    return split_of(program).equations


def split_of(program: Any) -> Split:
    if isinstance(program, QCQP | SumOfRatios):
        return split(program._guarded(program._model()))
    if not isinstance(program, Split):
        raise InputError(
            f"program must be a BilinearProgram, QCQP or SumOfRatios, got {type(program).__name__}"
        )
    return program


class _Workspace(Rule):
    """A run's own subproblem solvers and copies of the four rules."""

    x: BlockUpdate
    y: BlockUpdate
    rules: list[ExtrapolationRule]


@frozen(eq=False)
class ProximalADMM(Method[ADMMState]):
    """Minimises q₀ + τ/2·‖q‖² subject to z_i = xᵀM_i·y, where q_i = z_i + C_i·x + D_i·y + e_i.

    With L the augmented Lagrangian, and each hatted variable extrapolated by its own rule:

        x⁺ = argmin over X of L(x, y, ẑ, μ̂) + β/2·‖x − x̂‖²
        y⁺ = argmin over Y of L(x⁺, y, ẑ, μ̂) + β/2·‖y − ŷ‖²
        z⁺ = argmin of L(x⁺, y⁺, z, μ̂)
        μ⁺ = μ̂ + ρ·(z⁺ − x⁺ᵀM·y⁺)

    `run` returns the last iterate, in the ADMM's own blocks. For an answer in your own
    variables, with nothing to tune, use `solve`.

    Attributes:
        program: A `BilinearProgram`, run from `(x0, y0)`. A `QCQP` or `SumOfRatios` is split
            into blocks, and run from its own `x0`.
        penalties: τ, ρ and β.
        extrapolation: The four rules.
    """

    program: Program | Split
    penalties: Penalties = field(validator=instance(Penalties))
    extrapolation: BlockExtrapolation = field(
        factory=BlockExtrapolation, validator=instance(BlockExtrapolation)
    )
    _split: Split | None = field(init=False, repr=False)
    _equations: Equations = field(init=False, repr=False)
    _workspace: _Workspace = field(init=False, factory=_Workspace, repr=False)

    def __attrs_post_init__(self) -> None:
        blocks = None if isinstance(self.program, BilinearProgram) else split_of(self.program)
        object.__setattr__(self, "_split", blocks)
        object.__setattr__(self, "_equations", equations_of(blocks or self.program))

    def start(
        self,
        x0: ArrayLike,
        y0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        mu0: ArrayLike | None = None,
    ) -> ADMMState:
        """The start is projected onto X × Y. By default z0 is the products and μ0 is zero."""
        own, space, rules = self._equations, self._workspace, self.extrapolation
        space.x, space.y = BlockUpdate(own, 0), BlockUpdate(own, 1)
        space.rules = [rule.fresh() for rule in (rules.x, rules.y, rules.z, rules.mu)]
        x, y = self._first_blocks(x0, y0)
        x, y = (polyhedron_of(s).project(u) if u.size else u for s, u in ((own.X, x), (own.Y, y)))
        products, rows = own.products(own.right(x), y), own.e.size - 1
        z = products[1:] if z0 is None else as_vector(z0, "z0", rows)
        point = Blocks(x, y, z, np.zeros(rows) if mu0 is None else as_vector(mu0, "mu0", rows))
        return ADMMState(
            k=0,
            **_measured(own, point, products, own.affine(x, y)),
            previous=point,
            ahead=point,
            weights=(0.0,) * 4,
            shift=np.zeros(rows + own.ties[0].size),
            penalties=self.penalties,
            round=0,
            began=0,
            accuracy=math.inf,
        )

    def advance(self, state: ADMMState) -> ADMMState:
        own, space = self._equations, self._workspace
        tau, rho, shift = state.penalties.tau, state.penalties.rho, state.shift[: state.z.size]

        weights, hat = self._extrapolated(state)
        x = space.x.argmin(state, hat, other=state.y, gradients=own.left(state.y))
        y = space.y.argmin(state, hat, other=x, gradients=(right := own.right(x)))
        products, affine = own.products(right, y), own.affine(x, y)
        z = (rho * products[1:] - tau * (affine[1:] + shift) - hat.mu) / (tau + rho)
        mu = hat.mu + rho * (z - products[1:])

        now = _measured(own, Blocks(x, y, z, mu), products, affine)
        if not abs(now["value"]) + now["violation"] < 1e60:
            raise Halt(Status.UNBOUNDED, "the iterates diverge: the penalised problem is unbounded")
        before, after = (
            state.penalised,
            now["value"] + tau / 2 * squared_norm(now["q"] + state.shift),
        )
        accuracy = max(abs(after - before) / (abs(before) + 1), squared_norm(z - products[1:]))
        return evolve(
            state,
            k=state.k + 1,
            **now,
            previous=state.blocks,
            ahead=hat,
            weights=weights,
            accuracy=accuracy,
        )

    def prefers(self, state: ADMMState, best: ADMMState) -> bool:
        return True  # a lower objective may only mean a larger violation

    def stationarity(self, state: ADMMState) -> Stationarity:
        """How far `state` is from a stationary point of the penalty problem and of the program."""
        return stationarity(self._equations, state)

    def condition_bounds(self, state: ADMMState) -> tuple[float, float]:
        """Bounds on the condition numbers of the x- and the y-subproblem at `state`.

        For x it is (τ·λmax(CᵀC) + ρ·λmax(JᵀJ) + β)/(τ·λmin(CᵀC) + ρ·λmin(JᵀJ) + β), where J has
        the rows M_i·y. Keeping β in step with τ and ρ keeps it small.
        """
        return condition_bounds(self._equations, state)

    def _first_blocks(self, x0: ArrayLike, y0: ArrayLike | None) -> tuple[Array, Array]:
        program, own = self.program, self._equations
        if isinstance(program, BilinearProgram):
            m, n = program.sizes
            x, y = as_vector(x0, "x0", m), as_vector(np.zeros(n) if y0 is None else y0, "y0", n)
            return x, with_best_slacks(own, x, np.r_[y, np.zeros(own.Y.size - n)], n)
        if y0 is not None or self._split is None:
            raise InputError("y0 is only for a BilinearProgram")
        return self._split.lift(np.asarray(x0) if isinstance(program, Split) else program._lift(x0))

    def _extrapolated(self, state: ADMMState) -> tuple[tuple[float, ...], Blocks]:
        weights, ahead = [], []
        for rule, now, before, last in zip(
            self._workspace.rules, state.blocks, state.previous, state.ahead, strict=True
        ):
            if type(rule) is ConstantExtrapolation:
                weight = rule.alpha
            else:  # the last step, reversed, stands for the gradient that `Restart` looks at
                direction = unit(last - now)
                context = Context(
                    state.k, now, state.value, now * 0 if direction is None else direction, before
                )
                weight = checked_weight(rule, context)
            weights.append(weight)
            ahead.append(now + weight * (now - before) if weight else now)
        return tuple(weights), Blocks(*ahead)


def _measured(own: Equations, point: Blocks, products: Array, affine: Array) -> dict[str, Any]:
    """The fields of a state that follow from its variables. Row 0 is the objective."""
    rows, mismatch = products + affine, own.mismatch(point.x, point.y)
    return {
        **dict(zip(point._fields, map(locked, point), strict=True)),
        "value": float(rows[0]),
        "products": products[1:],
        "q": np.concatenate([point.z + affine[1:], mismatch]),
        "violation": largest(np.concatenate([rows[1:], mismatch])),
    }


@frozen
class AccuracyBelow(Stop):
    """Stop a `ProximalADMM` once `state.accuracy` ≤ `tolerance`.

    That is a stall, not a success: a large β or ρ meets it without progress.
    """

    tolerance: float = field(validator=non_negative)

    def check(self, state: Any) -> Halt | None:
        if state.accuracy > self.tolerance:
            return None
        return Halt(Status.STALLED, f"the inner accuracy fell below {self.tolerance:g}")
