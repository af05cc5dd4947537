"""The stock updates of a block. They use only what `BlockProblem` offers to every user."""

import numpy as np
from attrs import define, field, frozen
from typing_extensions import override

from quasiopt.algorithms.admm.block import BlockProblem, BlockUpdate
from quasiopt.algorithms.admm.subproblems import DenseSubproblem
from quasiopt.framework.probe import Probe
from quasiopt.framework.steps.base import StepRule
from quasiopt.framework.steps.gradient import ArmijoStep
from quasiopt.framework.subproblems.sparse_qp import solve_sparse_qp
from quasiopt.framework.utils.arrays import Array, is_sparse
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.sparse import stack_rows
from quasiopt.framework.utils.validators import instance


@define(eq=False)
class ExactUpdate(BlockUpdate):
    """The minimiser over a polyhedron, by the cheapest method that the structure allows."""

    _solver: DenseSubproblem | None = field(init=False, default=None, repr=False)
    remembers = ("_solver",)

    @override
    def update(self, block: BlockProblem) -> Array:
        region, C, J = block.constraints, block.linear_rows, block.product_rows
        if region is None:
            raise InputError(
                f"ExactUpdate needs a polyhedron, but the set of {block.name} is not one: use "
                "LinearisedUpdate, or a BlockUpdate of your own"
            )
        tau, rho, beta = block.penalties.tau, block.penalties.rho, block.penalties.beta
        if is_sparse(C):  # then the Hessian β·I + FᵀF is never formed
            J.resize((J.shape[0], region.size))
            F = stack_rows([tau**0.5 * C, rho**0.5 * J])
            return solve_sparse_qp(np.full(region.size, beta), F, block.cost, region, block.current)
        if self._solver is None:
            self._solver = DenseSubproblem(region, C, block.tied, J.shape[1])
        return self._solver.solve(tau, rho, beta, J, block.cost)


@frozen(eq=False)
class LinearisedUpdate(BlockUpdate):
    """One projected gradient step, u⁺ = P(û − v·∇φ(û)). It serves for any set.

    Attributes:
        step: Gives v. It sees the block's subproblem as its oracle.
    """

    step: StepRule = field(factory=ArmijoStep, validator=instance(StepRule))
    is_exact = False
    is_descent = False  # that is up to the step rule
    remembers = ()

    @override
    def update(self, block: BlockProblem) -> Array:
        context = Probe(block, block.region).context(block.k, block.ahead, block.previous)
        return context.trial(context.ask_step(self.step))
