"""The ADMM's update and its penalty loop, recomputed from the states."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import astuple, evolve
from typing_extensions import override

from quasiopt.algorithms.admm.block import BlockProblem, BlockUpdate
from quasiopt.algorithms.admm.guarantees import form_of, start_of_step
from quasiopt.algorithms.admm.inner import ProximalADMM, block_context, block_probes
from quasiopt.algorithms.admm.outer import PenaltyADMM
from quasiopt.algorithms.admm.potential import ADMMPotential, gamma1
from quasiopt.algorithms.admm.state import ADMMState
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, Inequality
from quasiopt.framework.theory.guarantees.replay import agrees, as_asked
from quasiopt.framework.utils.arrays import concatenated, largest, norm
from quasiopt.framework.utils.validators import check_kind
from quasiopt.problems.quadratic.formulation import QuadraticProblem

_QP_ERROR = 30.0  # times the usual rounding allowance: what a verified QP may be off by


class ADMMUpdate(Guarantee):
    """Each block minimises its own subproblem, from the point that the rules extrapolate to.

    An update that is not declared exact is held to what it does declare. For a `PenaltyADMM`, the
    rounds, the shifts and the raising of ρ and β follow their rules too.
    """

    def __init__(self, program: QuadraticProblem) -> None:
        check_kind(program, "program", QuadraticProblem)
        self._program = program

    @override
    def fresh(self) -> "ADMMUpdate":
        return type(self)(self._program)

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if not isinstance(method, ProximalADMM):
            return {"the method is a ProximalADMM": False}
        rules, self._twin = method.extrapolation, method.fresh()
        self._rules = [rule.fresh() for rule in (rules.x, rules.y, rules.z, rules.mu)]
        self._previous = start.blocks
        self._read(method, start)
        return {}

    def _read(self, method: ProximalADMM, state: ADMMState) -> None:
        self._own = form_of(self._program, method, state).equations.densified()
        self._regions = [self._own.region(block).fresh() for block in (0, 1)]
        self._potential = ADMMPotential(gamma1(self._own))

    @override
    def compare(self, method: Any, before: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        begun = evolve(before, previous=self._previous)
        if isinstance(method, PenaltyADMM):
            begun = self._in_its_round(method, begun)
            if method.penalties is None and begun.began == begun.k > 0:
                begun = self._as_chosen(method, begun, after)
            yield from self._loop(method, begun, after)
        yield from self._extrapolation(begun, after)
        for block, update in enumerate(method._block_updates().values()):
            yield from self._block(block, update, begun, after, is_quadratic=not method.oracle)
        yield from self._multipliers(begun, after)
        yield from self._measures(after, is_quadratic=not method.oracle)
        self._previous = begun.blocks

    def _in_its_round(self, method: PenaltyADMM, state: ADMMState) -> ADMMState:
        is_short = state.k - state.began < method._length_of_round(state)
        if state.accuracy > method.inner_tolerance and is_short:
            return state
        assert isinstance(self._twin, PenaltyADMM)
        penalties = self._twin.schedule.penalties(method._first_penalties(state.scale), state)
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

    def _as_chosen(self, method: PenaltyADMM, begun: ADMMState, after: ADMMState) -> ADMMState:
        """A loop that chooses its own units may start a round from any point, in new units."""
        if after.scale == begun.scale:
            return evolve(begun, **after.previous._asdict(), previous=after.previous)
        self._read(method, after)
        return start_of_step(after)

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

    def _block(
        self,
        block: int,
        update: BlockUpdate,
        begun: ADMMState,
        after: ADMMState,
        *,
        is_quadratic: bool,
    ) -> Iterable[Inequality]:
        """An added oracle is not asked again, since its answers may be random."""
        own, region, hat, u = self._own, self._regions[block], after.ahead, after.blocks[block]
        if not u.size:
            return
        other = after.x if block else begun.y
        problem, forms = BlockProblem(own, block, begun, hat, other), (own.left, own.right)[block]
        step = 1 / problem.smoothness if is_quadratic else 0.0
        size = 1 + norm(u) + norm(hat.z) + step * norm(hat.mu) * norm(forms(other))
        if is_quadratic and update.is_exact:  # a minimiser is a fixed point of a gradient step
            yield agrees(u, region.project(u - step * problem.gradient_at(u)), _QP_ERROR * size)
            return
        yield agrees(u, region.project(u), _QP_ERROR * size)
        if is_quadratic and update.is_descent and not region.distance(problem.ahead):
            old = problem.query(problem.ahead)
            scale = _QP_ERROR * size * (norm(old.direction) + size / step)
            yield Inequality(problem.value_at(u), old.value, scale=scale)

    def _multipliers(self, begun: ADMMState, after: ADMMState) -> Iterable[Inequality]:
        own, hat, (tau, rho, _) = self._own, after.ahead, astuple(begun.penalties)
        products = own.products(own.right(after.x), after.y)[1:]
        q = after.z + own.affine(after.x, after.y)[1:] + begun.shift[: after.z.size]
        size = (tau + rho) * (norm(after.z) + norm(products)) + tau * norm(q) + norm(hat.mu)
        yield agrees(after.mu, hat.mu + rho * (after.z - products), size)
        yield agrees(after.mu, -tau * q, size)  # which says that z is the minimiser

    def _measures(self, state: ADMMState, *, is_quadratic: bool) -> Iterable[Inequality]:
        own, x, y = self._own, state.x, state.y
        products, affine, ties = own.products(own.right(x), y), own.affine(x, y), own.mismatch(x, y)
        size = norm(products) + norm(affine) + norm(state.z)
        if is_quadratic:
            yield agrees(state.value, products[0] + affine[0], size)
        yield agrees(state.q, concatenated(state.z + affine[1:], ties), size)
        yield agrees(state.violation, largest(concatenated((products + affine)[1:], ties)), size)
