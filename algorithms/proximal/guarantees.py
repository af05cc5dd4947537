"""The proximal gradient method's guarantees. F is f + h, and d the start's distance to X*."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from quasiopt.algorithms.proximal.gradient import ProximalGradient, ProximalGradientState
from quasiopt.framework.best import oracles_and_projectors
from quasiopt.framework.probe import Probe
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, HypothesisNotMet, Inequality
from quasiopt.framework.theory.guarantees.replay import agrees, as_asked, require_one_step_size
from quasiopt.framework.utils.arrays import Symbolic, norm, squared_norm
from quasiopt.framework.utils.validators import check_kind
from quasiopt.problems.smooth import SmoothProblem

State = ProximalGradientState


class _SmoothGuarantee(Guarantee):
    def __init__(self, problem: SmoothProblem) -> None:
        check_kind(problem, "problem", SmoothProblem)
        self._problem = problem

    @override
    def fresh(self) -> "_SmoothGuarantee":
        return type(self)(self._problem)

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        problem = self._problem
        self._solution = problem.solutions.project(start.x)
        self._square = squared_norm(start.x - self._solution)
        # The size of the terms in F, against which rounding is judged.
        self._scale = abs(problem.optimum) + 1e-3 * problem.smoothness * (
            self._square + squared_norm(start.x)
        )
        oracles, _ = oracles_and_projectors(method)
        return {
            "the states record `ahead`, `last_step` and `last_weight`, as ProximalGradient's do": (
                all(hasattr(start, name) for name in ("ahead", "last_step", "last_weight"))
            ),
            "the gradients are exact": not any(
                oracle.is_sampled or oracle.noise_bound or oracle.epsilon for oracle in oracles
            ),
            "the set is convex": problem.feasible_set.is_convex,
            "the function is convex": problem.is_convex,
        }

    def _require_short(self, after: State) -> None:
        """v ≤ 1/L, or what a line search tests in its place."""
        require_one_step_size(after)
        problem, move = self._problem, after.x - after.ahead
        if after.last_step * problem.smoothness <= 1 + 1e-12 and after.last_step > 0:
            return
        answer = problem.oracle.query(after.ahead)
        excess = (
            problem.oracle.value_at(after.x) - answer.value - float(np.vdot(answer.direction, move))
        )
        if (
            not after.last_step
            or excess > squared_norm(move) / (2 * after.last_step) + 1e-14 * self._scale
        ):
            raise HypothesisNotMet("0 < v ≤ 1/L, or v passes the test of ArmijoStep")

    def _rate(self, after: State, bound: float) -> Inequality:
        excess = self._problem.objective(after.x) - self._problem.optimum
        return Inequality(excess, bound, self._square > 0, self._scale)


class ProximalUpdate(_SmoothGuarantee):
    """x_{k+1} = prox(x̂_k − v_k·∇f(x̂_k), v_k), where v_k and α_k are what the rules say."""

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        if not isinstance(method, ProximalGradient):
            return {"the method is a ProximalGradient": False}
        self._twin, self._previous = method.fresh(), start.x
        return super().hypotheses(method, start)

    @override
    def compare(self, method: Any, before: State, after: State) -> Iterable[Inequality]:
        problem, twin, k, v = self._problem, self._twin, before.k, after.last_step
        probe, origin = Probe(twin.oracle, problem.feasible_set), before.ahead if k else None
        context = probe.context(k, before.x, self._previous, ahead=origin)
        yield from as_asked(after.last_weight, lambda: twin.extrapolation.weight(context))
        ahead = before.x + after.last_weight * (before.x - self._previous)
        at_ahead = probe.context(k, after.ahead, self._previous)
        yield from as_asked(v, lambda: twin.step.size(at_ahead))
        target = ahead - v * problem.oracle.query(ahead).direction
        yield agrees(after.ahead, ahead, norm(before.x))
        yield agrees(after.x, probe.prox(target, v), norm(target) + norm(ahead))
        yield agrees(after.value, problem.objective(after.x), self._scale)
        self._previous = before.x


class DescentLemma(_SmoothGuarantee):
    """2v·(F(x⁺) − F(u)) + ‖x⁺ − u‖² ≤ ‖x̂ − u‖² + (v·L − 1)·‖x⁺ − x̂‖², at u = x_k and u = x*.

    With no momentum and u = x_k, that is F(x⁺) ≤ F(x_k) − (1/v − L/2)·‖x⁺ − x_k‖².
    """

    @override
    def compare(self, method: Any, before: State, after: State) -> Iterable[Inequality]:
        require_one_step_size(after)
        problem, v = self._problem, after.last_step
        move, value = squared_norm(after.x - after.ahead), problem.objective(after.x)
        for u in (before.x, self._solution):
            # Every term is on the side where it is positive, so that the ratio has a meaning.
            left = 2 * v * (value - problem.optimum) + squared_norm(after.x - u) + move
            right = 2 * v * (problem.objective(u) - problem.optimum) + squared_norm(after.ahead - u)
            has_moved = isinstance(move, Symbolic) or move > 0
            yield Inequality(
                left, right + v * problem.smoothness * move, has_moved, v * self._scale
            )


class GradientRate(_SmoothGuarantee):
    """With no momentum and steps up to 1/L, F(x_k) − F* ≤ d²/(2·Σv): the 1/k rate."""

    _total = 0.0

    @override
    def compare(self, method: Any, before: State, after: State) -> Iterable[Inequality]:
        if after.last_weight and before.k:
            raise HypothesisNotMet("there is no momentum")
        self._require_short(after)
        self._total += after.last_step
        yield self._rate(after, self._square / (2 * self._total))


class AcceleratedRate(_SmoothGuarantee):
    """F(x_k) − F* ≤ d²/(2v·t_k²), which is 2L·d²/(k + 1)² for FISTA: the 1/k² rate.

    The weights must be α_k = (t_k − 1)/t_{k+1}, with t_1 = 1 and v⁺·t⁺·(t⁺ − 1) ≤ v·t².
    """

    _counts: tuple[float, ...] = (1.0,)  # the values of t that fit the weights so far

    @override
    def compare(self, method: Any, before: State, after: State) -> Iterable[Inequality]:
        self._require_short(after)
        v, alpha = after.last_step, after.last_weight
        if before.k:
            # α_1 = 0 leaves t_2 open: 3/2 for Nesterov's rule, and more for Beck and Teboulle's.
            open_ = (
                (1.5, (1 + math.sqrt(1 + 4 * before.last_step / v)) / 2) if before.k == 1 else ()
            )
            pairs = [
                (t, new) for t in self._counts for new in ([(t - 1) / alpha] if alpha else open_)
            ]
            self._counts = tuple(
                new
                for t, new in pairs
                if new >= 1 and v * new * (new - 1) <= before.last_step * t * t * (1 + 1e-9)
            )
        if not self._counts:
            raise HypothesisNotMet("the weights are FISTA's, and the steps do not grow")
        yield self._rate(after, self._square / (2 * v * min(self._counts) ** 2))
