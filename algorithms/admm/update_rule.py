"""The ADMM's update and its penalty loop, recomputed from the states."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import astuple, evolve
from typing_extensions import override

from quasiopt.algorithms.admm.inner import ProximalADMM, block_context, block_probes
from quasiopt.algorithms.admm.linearised import BlockLagrangian
from quasiopt.algorithms.admm.outer import PenaltyADMM
from quasiopt.algorithms.admm.potential import ADMMPotential
from quasiopt.algorithms.admm.state import ADMMState
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, Inequality
from quasiopt.framework.theory.guarantees.replay import agrees, as_asked
from quasiopt.framework.utils.arrays import largest, norm
from quasiopt.framework.utils.validators import check_kind
from quasiopt.problems.quadratic.bilinear import BilinearProgram

_QP_ERROR = 30.0  # times the usual rounding allowance: what a verified QP may be off by


class ADMMUpdate(Guarantee):
    """Each block minimises its own subproblem, from the point that the rules extrapolate to.

    For a `PenaltyADMM`, the rounds, the shifts and the raising of ρ and β follow their rules too.
    """

    def __init__(self, program: BilinearProgram) -> None:
        check_kind(program, "program", BilinearProgram)
        self._program, self._own = program, program.equations.densified()

    @override
    def fresh(self) -> "ADMMUpdate":
        return type(self)(self._program)

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if not isinstance(method, ProximalADMM):
            return {"the method is a ProximalADMM": False}
        rules, self._twin = method.extrapolation, method.fresh()
        self._rules = [rule.fresh() for rule in (rules.x, rules.y, rules.z, rules.mu)]
        self._previous, self._regions = start.blocks, [self._own.region(i) for i in (0, 1)]
        self._potential = ADMMPotential.of(self._program)
        return {
            "the updates are the exact ones": not (
                method.step or method.oracle or any(self._own.sets)
            )
        }

    @override
    def compare(self, method: Any, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        begun = evolve(before, previous=self._previous)
        if isinstance(method, PenaltyADMM):
            begun = self._in_its_round(method, begun)
            yield from self._loop(method, begun, after)
        yield from self._extrapolation(begun, after)
        yield from self._minimisations(begun, after)
        yield from self._measures(after)
        self._previous = before.blocks

    def _in_its_round(self, method: PenaltyADMM, state: ADMMState) -> ADMMState:
        if state.accuracy > method.inner_tolerance and state.k - state.began < method.round_length:
            return state
        assert isinstance(self._twin, PenaltyADMM)
        penalties = self._twin.schedule.penalties(method.penalties, state)
        multipliers = state.penalties.tau * (state.q + state.shift)  # a shift keeps these
        shift = multipliers / penalties.tau if method.shifts else state.shift
        return evolve(
            state,
            previous=state.blocks,
            penalties=penalties,
            shift=shift,
            round=state.round + 1,
            began=state.k,
        )

    def _loop(
        self, method: PenaltyADMM, begun: ADMMState, after: ADMMState
    ) -> Iterable[Inequality]:
        yield agrees(np.array([after.round, after.began]), np.array([begun.round, begun.began]))
        yield agrees(after.shift, begun.shift)
        potential = method.potential or self._potential
        old, new = potential.value(begun), potential.value(evolve(after, penalties=begun.penalties))
        factor = method.raising if after.k - begun.began > 2 and new > old + 1e-12 * abs(old) else 1
        yield agrees(
            np.array(astuple(after.penalties)),
            np.multiply(astuple(begun.penalties), [1, factor, factor]),
        )

    def _extrapolation(self, begun: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        probes = block_probes(self._own)
        for i, (rule, weight) in enumerate(zip(self._rules, after.weights, strict=True)):
            now, before = begun.blocks[i], begun.previous[i]
            context = block_context(begun, i, probes[i])
            yield from as_asked(weight, partial(rule.weight, context))
            yield agrees(after.ahead[i], now + weight * (now - before), norm(now))
            yield agrees(after.previous[i], now)

    def _minimisations(self, begun: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        own, hat, (tau, rho, beta) = self._own, after.ahead, astuple(begun.penalties)
        for block, (u, other) in enumerate(((after.x, begun.y), (after.y, after.x))):
            forms = own.right(other) if block else own.left(other)
            gradient = (
                BlockLagrangian(own, None, block, begun, hat, other, forms).query(u).direction
            )
            step = 1 / (
                beta + tau * (1 + norm((own.C, own.D)[block]) ** 2) + rho * norm(forms) ** 2
            )
            size = 1 + norm(u) + norm(hat.z) + step * norm(hat.mu) * norm(forms)
            yield agrees(u, self._regions[block].project(u - step * gradient), _QP_ERROR * size)
        products = own.products(own.right(after.x), after.y)[1:]
        q = after.z + own.affine(after.x, after.y)[1:] + begun.shift
        size = (tau + rho) * (norm(after.z) + norm(products)) + tau * norm(q) + norm(hat.mu)
        yield agrees(after.mu, hat.mu + rho * (after.z - products), size)
        yield agrees(after.mu, -tau * q, size)  # which says that z is the minimiser

    def _measures(self, state: ADMMState) -> Iterable[Inequality]:
        own = self._own
        products, affine = own.products(own.right(state.x), state.y), own.affine(state.x, state.y)
        size = norm(products) + norm(affine) + norm(state.z)
        yield agrees(state.value, products[0] + affine[0], size)
        yield agrees(state.q, state.z + affine[1:], size)
        yield agrees(state.violation, largest((products + affine)[1:]), size)
