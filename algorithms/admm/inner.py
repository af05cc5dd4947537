"""The extrapolated proximal ADMM, at fixed penalties."""

import math
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike
from typing_extensions import override

from quasiopt.algorithms.admm.block import BlockProblem, BlockUpdate, term_at
from quasiopt.algorithms.admm.diagnostics import Stationarity, condition_bounds, stationarity
from quasiopt.algorithms.admm.form import BlockForm
from quasiopt.algorithms.admm.state import ADMMState, BlockExtrapolation, Blocks, Penalties
from quasiopt.algorithms.admm.updates import ExactUpdate, LinearisedUpdate
from quasiopt.framework.component import Memory
from quasiopt.framework.context import Context
from quasiopt.framework.engine import Method
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.extrapolation.lookahead import extrapolated_step
from quasiopt.framework.extrapolation.schedules import ConstantExtrapolation, NoExtrapolation
from quasiopt.framework.oracles.base import NoOracle, Oracle
from quasiopt.framework.probe import Probe
from quasiopt.framework.result import Halt, Result, Status
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.gradient import AdaGradStep, ArmijoStep
from quasiopt.framework.steps.rollback import copy_of_rule
from quasiopt.framework.stopping import Stop
from quasiopt.framework.utils.arrays import (
    Array,
    as_vector,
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
from quasiopt.problems.quadratic.formulation import QuadraticProblem
from quasiopt.problems.quadratic.qcqp import QCQP
from quasiopt.problems.quadratic.splitting import Split

_DIVERGED = 1e60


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


class _RunParts(Memory):
    """A run's own copies of the two updates, the two sets and the four rules."""

    updates: dict[str, BlockUpdate]
    regions: list[Projector]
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

    A `BlockUpdate` gives x⁺ or y⁺. By default it is the `ExactUpdate` above. Where a block's set
    is not polyhedral, or `step` or `oracle` is given, the default is a `LinearisedUpdate`.

    `run` returns the last iterate. Its `x` and `y` are the ADMM's blocks, and `point(result.state)`
    gives your own variables, at which `fun` and `violation` are taken.

    Attributes:
        program: A `BilinearProgram`, run from `(x0, y0)` or from both joined. A `QCQP`,
            `SumOfRatios` or `PoolingNetwork` is split into blocks, and run from its own `x0`.
        penalties: τ, ρ and β.
        extrapolation: The four rules.
        step: The step rule of the default `LinearisedUpdate`. Each block has its own copy; by
            default, of `ArmijoStep`, or of `AdaGradStep` if `oracle` gives mini-batches.
        oracle: A smooth term that is added to q₀: a function of the program's variables, which
            for a `BilinearProgram` are x and y joined.
        update_x: Replaces the default update of x.
        update_y: Replaces that of y.

    Examples:
        >>> box = q.Box(0.1, 4)  # minimise x + y subject to x·y = 1
        >>> program = q.BilinearProgram([1], None, [1], M=[[[1]]], e=[-1], over_x=box, over_y=box)
        >>> state = q.ProximalADMM(program, q.Penalties(10, 40, 40)).run([2], [1.5]).state
        >>> (state.x * (1 - state.x * state.y)).round(3)  # 1/τ at a stationary point
        array([0.1])
    """

    program: QuadraticProblem | Split
    penalties: Penalties = field(validator=instance(Penalties))
    extrapolation: BlockExtrapolation = field(
        factory=BlockExtrapolation, validator=instance(BlockExtrapolation)
    )
    step: StepRule | None = field(
        default=None, kw_only=True, validator=optional(instance(StepRule))
    )
    oracle: Oracle | None = field(default=None, kw_only=True, validator=optional(instance(Oracle)))
    update_x: BlockUpdate | None = field(
        default=None, kw_only=True, validator=optional(instance(BlockUpdate))
    )
    update_y: BlockUpdate | None = field(
        default=None, kw_only=True, validator=optional(instance(BlockUpdate))
    )
    _form: BlockForm = field(init=False, repr=False)
    _parts: _RunParts = field(init=False, factory=_RunParts, repr=False)
    stays_feasible = True
    remembers = ()

    def __attrs_post_init__(self) -> None:
        assign(self, "_form", BlockForm.of(self.program))
        if self.oracle is not None and not isinstance(self.program, BilinearProgram | QCQP | Split):
            raise InputError("oracle can only be added to a BilinearProgram or a QCQP")
        if self.step and self.update_x and self.update_y:
            raise InputError("step would not be used: give it to a LinearisedUpdate instead")

    def _form_at(self, scale: float) -> BlockForm:
        """The program in the units of a state with this `scale`."""
        return self._form

    def _first_scale(self, x0: ArrayLike, y0: ArrayLike | None) -> float:
        return 1.0

    def _first_penalties(self, scale: float) -> Penalties:
        return self.penalties

    def _block_updates(self) -> dict[str, BlockUpdate]:
        return {
            "x": self.update_x or self._default_update(0),
            "y": self.update_y or self._default_update(1),
        }

    def _default_update(self, block: int) -> BlockUpdate:
        if self.step is None and self.oracle is None and self._form.unscaled.sets[block] is None:
            return ExactUpdate()
        is_sampled = self.oracle is not None and self.oracle.is_sampled
        return LinearisedUpdate(self.step or (AdaGradStep() if is_sampled else ArmijoStep()))

    @override
    def start(
        self,
        x0: ArrayLike,
        y0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        mu0: ArrayLike | None = None,
    ) -> ADMMState:
        """The start is projected onto X × Y. By default z0 is the products and μ0 is zero."""
        scale, rules = self._first_scale(x0, y0), self.extrapolation
        form = self._form_at(scale)
        self._parts.rules = [copy_of_rule(rule) for rule in (rules.x, rules.y, rules.z, rules.mu)]
        self._begin_in(form)
        own, (x, y) = form.equations, form.blocks(x0, y0)
        x, y = (own.region(i).project(u) if u.size else u for i, u in enumerate((x, y)))
        products, rows = own.products(own.right(x), y), own.e.size - 1
        factors = form.row_factors
        z = products[1:] if z0 is None else as_vector(z0, "z0", rows) * factors
        mu = np.zeros(rows) if mu0 is None else as_vector(mu0, "mu0", rows) / factors
        point = Blocks(x, y, z, mu)
        blank = ADMMState.blank(point, self._first_penalties(scale), own.ties[0].size)
        blank = evolve(blank, scale=scale)
        return self._arrived(blank, point, point, blank.weights, products, own.affine(x, y))

    def _begin_in(self, form: BlockForm) -> None:
        """Renew the run's parts that depend on the units."""
        parts, own = self._parts, form.equations
        parts.updates = {name: copy_of_rule(one) for name, one in self._block_updates().items()}
        parts.regions = [own.region(block).fresh() for block in (0, 1)]
        parts.probes = block_probes(own)

    @override
    def advance(self, state: ADMMState) -> ADMMState:
        rules, probes = self._parts.rules, self._parts.probes
        if all(type(rule) in (ConstantExtrapolation, NoExtrapolation) for rule in rules):
            return self._step_with(state, *(rule.limit or 0.0 for rule in rules))
        contexts = [block_context(state, block, probe) for block, probe in enumerate(probes)]
        step_with = partial(self._step_with, state)
        return extrapolated_step(state, step_with, *zip(rules, contexts, strict=True))

    def _step_with(self, state: ADMMState, *weights: float) -> ADMMState:
        own, hat = self._form_at(state.scale).equations, state.extrapolated(weights)
        tau, rho, shift = state.penalties.tau, state.penalties.rho, state.shift[: state.z.size]

        x = self._updated(self._subproblem(0, state, hat, other=state.y))
        y = self._updated(in_y := self._subproblem(1, state, hat, other=x))
        products, affine = own.products(in_y._gradients, y), own.affine(x, y)
        z = (rho * products[1:] - tau * (affine[1:] + shift) - hat.mu) / (tau + rho)
        mu = hat.mu + rho * (z - products[1:])
        return self._arrived(state, Blocks(x, y, z, mu), hat, weights, products, affine)

    def _subproblem(self, block: int, state: ADMMState, hat: Blocks, other: Array) -> BlockProblem:
        form, region = self._form_at(state.scale), self._parts.regions[block]
        term = form.scaled_term(self.oracle)
        return BlockProblem(form.equations, block, state, hat, other, term=term, region=region)

    def _updated(self, block: BlockProblem) -> Array:
        """The answer of the block's update, checked and copied."""
        if not block.current.size:
            return block.current
        update = self._parts.updates[block.name]
        u = np.array(update.update(block), np.float64)
        if u.shape != block.current.shape:
            raise InputError(
                f"{type(update).__name__}.update returned shape {u.shape}, but the block "
                f"{block.name} has shape {block.current.shape}"
            )
        if np.isnan(u).any():
            message = f"{type(update).__name__}.update returned NaN at k = {block.k}"
            raise Halt(Status.INVALID_VALUE, message)
        return u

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
        form = self._form_at(before.scale)
        own, (x, y, z, mu) = form.equations, map(locked, point)
        rows, mismatch = products + affine, own.mismatch(x, y)
        term = form.scaled_term(self.oracle)
        value = float(rows[0]) + (0.0 if term is None else term_at(own, term, x, y)[0])
        q, violation = (
            np.concatenate([z + affine[1:], mismatch]),
            largest(np.concatenate([rows[1:], mismatch])),
        )
        if not abs(value) + violation < _DIVERGED and before.k >= 0:
            raise Halt(Status.UNBOUNDED, "the iterates diverge: the penalty may be too low")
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

    @override
    def prefers(self, state: ADMMState, best: ADMMState) -> bool:
        return True  # a lower objective may only mean a larger violation

    def point(self, state: ADMMState) -> Array:
        """Your own variables at `state`, as one vector: for a `BilinearProgram`, x and y joined.

        Slacks are left out. A variable that has a copy in each block takes their mean.
        """
        return self._form_at(state.scale).point(state.x, state.y)

    @override
    def _reported(self, result: Result) -> Result:
        if isinstance(self.program, Split):
            return result
        state = result.state
        own, point = self._form_at(state.scale).equations, self.point(state)
        fun = self.program.objective(point)
        if self.oracle is not None:  # another query would disturb the counts and the batches
            x, y = state.x, state.y
            term = state.value - (own.products(own.right(x), y) + own.affine(x, y))[0]
            fun += -term if getattr(self.program, "sense", "min") == "max" else term
        return evolve(result, fun=float(fun), violation=self.program.violation(point))

    def stationarity(self, state: ADMMState) -> Stationarity:
        """How far `state` is from a stationary point of the penalty problem and of the program."""
        form = self._form_at(state.scale)
        return stationarity(form.equations, state, term=form.scaled_term(self.oracle))

    def condition_bounds(self, state: ADMMState) -> tuple[float, float]:
        """Bounds on the condition numbers of the x- and the y-subproblem at `state`.

        For x it is (τ·λmax(CᵀC) + ρ·λmax(JᵀJ) + β)/(τ·λmin(CᵀC) + ρ·λmin(JᵀJ) + β), where J has
        the rows M_i·y. Keeping β in step with τ and ρ keeps it small.
        """
        return condition_bounds(self._form_at(state.scale).equations.densified(), state)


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
