"""The extrapolated proximal ADMM, at fixed penalties."""

import math
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.admm.diagnostics import Stationarity, condition_bounds, stationarity
from quasiopt.algorithms.admm.linearised import LinearisedUpdate, term_at
from quasiopt.algorithms.admm.sparse_update import SparseUpdate
from quasiopt.algorithms.admm.state import ADMMState, BlockExtrapolation, Blocks, Penalties
from quasiopt.algorithms.admm.subproblems import ExactUpdate
from quasiopt.framework.component import Memory
from quasiopt.framework.context import Context
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.lookahead import extrapolated_step
from quasiopt.framework.extrapolation.schedules import ConstantExtrapolation, NoExtrapolation
from quasiopt.framework.oracles.base import NoOracle, Oracle
from quasiopt.framework.probe import Probe
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.gradient import AdaGradStep, ArmijoStep
from quasiopt.framework.steps.rollback import copy_of_rule
from quasiopt.framework.stopping import Stop
from quasiopt.framework.utils.arrays import (
    Array,
    as_vector,
    concatenated,
    largest,
    locked,
    squared_norm,
    unit,
)
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import assign
from quasiopt.framework.utils.validators import instance, non_negative, optional
from quasiopt.problems.quadratic.bilinear import BilinearProgram
from quasiopt.problems.quadratic.equations import Equations
from quasiopt.problems.quadratic.qcqp import QCQP
from quasiopt.problems.quadratic.ratios import SumOfRatios
from quasiopt.problems.quadratic.splitting import Split, split, with_best_slacks

Program = BilinearProgram | QCQP | SumOfRatios
Update = ExactUpdate | SparseUpdate | LinearisedUpdate

_DIVERGED = 1e60


def equations_of(program: Program | Split) -> Equations:
    """The equations that the ADMM solves for `program`, sparse if it is large and sparse."""
    if isinstance(program, BilinearProgram):
        return program.equations
    return split_of(program).equations


def split_of(program: Any) -> Split:
    if isinstance(program, QCQP | SumOfRatios):
        return split(program.formulation().model_to_search)
    if not isinstance(program, Split):
        raise InputError(
            f"program must be a BilinearProgram, QCQP or SumOfRatios, got {type(program).__name__}"
        )
    return program


def block_context(state: ADMMState, block: int, probe: Probe) -> Context:
    """What a block's extrapolation rule sees. Its last step, reversed, stands for the gradient."""
    now = state.blocks[block]
    gradient = state.ahead[block] - now
    direction = unit(gradient)
    assert direction is not None  # a state's blocks are finite
    return Context(
        state.k, now, state.value, direction, state.previous[block], gradient=gradient, probe=probe
    )


def block_probes(own: Equations) -> list[Probe]:
    """For the extrapolation rules of x, y, z and μ."""
    none = NoOracle("the ADMM's extrapolation rules have no oracle: use `context.outlook`")
    return [Probe(none, region) for region in (own.region(0), own.region(1), Box(), Box())]


class _Updates(Memory):
    """A run's own update of each block, and its copies of the four rules."""

    x: Update
    y: Update
    rules: list[ExtrapolationRule]
    probes: list[Probe]


@frozen(eq=False)
class ProximalADMM(Method[ADMMState]):
    """Minimises q₀ + τ/2·‖q‖² subject to z_i = xᵀM_i·y, where q_i = z_i + C_i·x + D_i·y + e_i.

    With L the augmented Lagrangian, and each hatted variable extrapolated by its own rule:

        x⁺ = argmin over X of L(x, y, ẑ, μ̂) + β/2·‖x − x̂‖²
        y⁺ = argmin over Y of L(x⁺, y, ẑ, μ̂) + β/2·‖y − ŷ‖²
        z⁺ = argmin of L(x⁺, y⁺, z, μ̂)
        μ⁺ = μ̂ + ρ·(z⁺ − x⁺ᵀM·y⁺)

    Where a block's set is not polyhedral, or `step` or `oracle` is given, its argmin gives way to
    one projected gradient step, x⁺ = P(x̂ − v·∇ₓL(x̂, y, ẑ, μ̂)).

    `run` returns the last iterate, in the ADMM's own blocks. For an answer in your own
    variables, with nothing to tune, use `solve`.

    Attributes:
        program: A `BilinearProgram`, run from `(x0, y0)`. A `QCQP` or `SumOfRatios` is split
            into blocks, and run from its own `x0`.
        penalties: τ, ρ and β.
        extrapolation: The four rules.
        step: Gives v. Each block has its own copy; by default, of `ArmijoStep`, or of
            `AdaGradStep` if `oracle` gives mini-batches.
        oracle: A smooth term that is added to q₀: a function of the program's variables, which
            for a `BilinearProgram` are x and y joined.

    Examples:
        >>> box = q.Box(0.1, 4)  # minimise x + y subject to x·y = 1
        >>> program = q.BilinearProgram([1], None, [1], M=[[[1]]], e=[-1], over_x=box, over_y=box)
        >>> state = q.ProximalADMM(program, q.Penalties(10, 40, 40)).run([2], [1.5]).state
        >>> (state.x * (1 - state.x * state.y)).round(3)  # 1/τ at a stationary point
        array([0.1])
    """

    program: Program | Split
    penalties: Penalties = field(validator=instance(Penalties))
    extrapolation: BlockExtrapolation = field(
        factory=BlockExtrapolation, validator=instance(BlockExtrapolation)
    )
    step: StepRule | None = field(
        default=None, kw_only=True, validator=optional(instance(StepRule))
    )
    oracle: Oracle | None = field(default=None, kw_only=True, validator=optional(instance(Oracle)))
    _split: Split | None = field(init=False, repr=False)
    _equations: Equations = field(init=False, repr=False)
    _updates: _Updates = field(init=False, factory=_Updates, repr=False)
    stays_feasible = True
    remembers = ()

    def __attrs_post_init__(self) -> None:
        blocks = None if isinstance(self.program, BilinearProgram) else split_of(self.program)
        assign(self, "_split", blocks)
        assign(self, "_equations", equations_of(blocks or self.program))
        if self.oracle is not None and isinstance(self.program, SumOfRatios):
            raise InputError("oracle can only be added to a BilinearProgram or a QCQP")

    @override
    def start(
        self,
        x0: ArrayLike,
        y0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        mu0: ArrayLike | None = None,
    ) -> ADMMState:
        """The start is projected onto X × Y. By default z0 is the products and μ0 is zero."""
        own, updates, rules = self._equations, self._updates, self.extrapolation
        updates.x, updates.y = self._update(0), self._update(1)
        updates.rules = [copy_of_rule(rule) for rule in (rules.x, rules.y, rules.z, rules.mu)]
        updates.probes = block_probes(own)
        x, y = self._first_blocks(x0, y0)
        x, y = (own.region(i).project(u) if u.size else u for i, u in enumerate((x, y)))
        products, rows = own.products(own.right(x), y), own.e.size - 1
        z = products[1:] if z0 is None else as_vector(z0, "z0", rows)
        point = Blocks(x, y, z, np.zeros(rows) if mu0 is None else as_vector(mu0, "mu0", rows))
        blank = ADMMState.blank(point, self.penalties, own.ties[0].size)
        return self._arrived(blank, point, point, blank.weights, products, own.affine(x, y))

    @override
    def advance(self, state: ADMMState) -> ADMMState:
        rules, probes = self._updates.rules, self._updates.probes
        if all(type(rule) in (ConstantExtrapolation, NoExtrapolation) for rule in rules):
            return self._step_with(state, *(rule.limit or 0.0 for rule in rules))
        contexts = [block_context(state, block, probe) for block, probe in enumerate(probes)]
        step_with = partial(self._step_with, state)
        return extrapolated_step(state, step_with, *zip(rules, contexts, strict=True))

    def _step_with(self, state: ADMMState, *weights: float) -> ADMMState:
        own, hat = self._equations, state.extrapolated(weights)
        tau, rho, shift = state.penalties.tau, state.penalties.rho, state.shift[: state.z.size]

        x = self._updates.x.updated(state, hat, other=state.y, gradients=own.left(state.y))
        y = self._updates.y.updated(state, hat, other=x, gradients=(right := own.right(x)))
        products, affine = own.products(right, y), own.affine(x, y)
        z = (rho * products[1:] - tau * (affine[1:] + shift) - hat.mu) / (tau + rho)
        mu = hat.mu + rho * (z - products[1:])
        return self._arrived(state, Blocks(x, y, z, mu), hat, weights, products, affine)

    def _arrived(
        self,
        before: ADMMState,
        point: Blocks,
        hat: Blocks,
        weights: tuple[float, ...],
        products: Array,
        affine: Array,
    ) -> ADMMState:
        """The state at `point`, whose rows are products + affine. Row 0 is the objective."""
        own, (x, y, z, mu) = self._equations, map(locked, point)
        rows, mismatch = products + affine, own.mismatch(x, y)
        value = float(rows[0]) + (
            0.0 if self.oracle is None else term_at(own, self.oracle, x, y)[0]
        )
        q, violation = (
            np.concatenate([z + affine[1:], mismatch]),
            largest(np.concatenate([rows[1:], mismatch])),
        )
        if not abs(value) + violation < _DIVERGED and before.k >= 0:
            raise Halt(Status.UNBOUNDED, "the iterates diverge: the penalised problem is unbounded")
        old, new = (
            before.penalised,
            value + before.penalties.tau / 2 * squared_norm(q + before.shift),
        )
        accuracy = max(abs(new - old) / (abs(old) + 1), squared_norm(z - products[1:]))
        return evolve(
            before,
            k=before.k + 1,
            x=x,
            y=y,
            z=z,
            mu=mu,
            value=value,
            products=products[1:],
            q=q,
            violation=violation,
            previous=before.blocks,
            ahead=hat,
            weights=weights,
            accuracy=accuracy if before.k >= 0 else math.inf,
        )

    def _update(self, block: int) -> Update:
        own = self._equations
        if self.step is None and self.oracle is None and own.sets[block] is None:
            return (SparseUpdate if own.is_sparse else ExactUpdate)(own, block)
        is_sampled = self.oracle is not None and self.oracle.is_sampled
        step = self.step or (AdaGradStep() if is_sampled else ArmijoStep())
        return LinearisedUpdate(own, block, copy_of_rule(step), self.oracle)

    @override
    def prefers(self, state: ADMMState, best: ADMMState) -> bool:
        return True  # a lower objective may only mean a larger violation

    def stationarity(self, state: ADMMState) -> Stationarity:
        """How far `state` is from a stationary point of the penalty problem and of the program."""
        return stationarity(self._equations, state, term=self.oracle)

    def condition_bounds(self, state: ADMMState) -> tuple[float, float]:
        """Bounds on the condition numbers of the x- and the y-subproblem at `state`.

        For x it is (τ·λmax(CᵀC) + ρ·λmax(JᵀJ) + β)/(τ·λmin(CᵀC) + ρ·λmin(JᵀJ) + β), where J has
        the rows M_i·y. Keeping β in step with τ and ρ keeps it small.
        """
        return condition_bounds(self._equations.densified(), state)

    def _first_blocks(self, x0: ArrayLike, y0: ArrayLike | None) -> tuple[Array, Array]:
        program, own = self.program, self._equations
        if isinstance(program, BilinearProgram):
            m, n = program.sizes
            x, y = as_vector(x0, "x0", m), as_vector(np.zeros(n) if y0 is None else y0, "y0", n)
            return x, with_best_slacks(own, x, concatenated(y, np.zeros(own.Y.size - n)), n)
        if y0 is not None or self._split is None:
            raise InputError("y0 is only for a BilinearProgram")
        lift = np.asarray if isinstance(program, Split) else program.formulation().lift
        return self._split.lift(lift(x0))


@frozen
class AccuracyBelow(Stop):
    """Stop a `ProximalADMM` once `state.accuracy` ≤ `tolerance`.

    That is a stall, not a success: a large β or ρ meets it without progress.
    """

    tolerance: float = field(validator=non_negative)
    remembers = ()

    @override
    def check(self, state: Any) -> Halt | None:
        if state.accuracy > self.tolerance:
            return None
        return Halt(Status.STALLED, f"the inner accuracy fell below {self.tolerance:g}")
