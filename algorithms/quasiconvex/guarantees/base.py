"""What these guarantees share: a known problem, seen one block at a time."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from attrs import define, field, frozen
from typing_extensions import override

from quasiopt.algorithms.quasiconvex.bounds import ConvergenceBounds, progress
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSGState
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.parts import find_all
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.steps.values import DynamicStep
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, Inequality
from quasiopt.framework.theory.guarantees.replay import require_one_step_size
from quasiopt.framework.utils.arrays import Array, Symbolic, norm
from quasiopt.framework.utils.errors import InputError
from quasiopt.problems.known import KnownProblem, KnownSaddle

_RECORDED = ("direction", "noise", "last_step", "last_weight")


@define(eq=False, slots=False)
class Block:
    """One minimising block: a whole problem, or a side of a saddle, where y minimises −F."""

    region: Projector
    solutions: Projector
    optimum: float
    constants: ConvergenceBounds
    size: int
    memory: Any = None

    @cached_property
    def diameter(self) -> float:
        lower, upper = self.region.bounds(self.size)
        return min(2 * self.constants.radius, norm(upper - lower))

    def e(self, state: EiQSGState) -> float:
        return self.solutions.distance(state.x) ** 2

    def h(self, state: EiQSGState) -> float:
        """h_k = (max(f(x_k) − f* − ε, 0)/L)^(1/p), or 0 if that is within rounding."""
        c = self.constants
        rounding = 1e-12 * (
            abs(self.optimum) + c.epsilon + c.modulus * (1e-3 * c.radius) ** c.order
        )
        excess = state.value - self.optimum - c.epsilon - rounding
        h = math.pow(max(excess, 0.0) / c.modulus, 1 / c.order)
        return h if h > 1e-12 * c.radius else 0.0

    def farthest(self, region: Projector, x: Array, direction: Array) -> Array:
        """A point of `region` about as far along `direction` as it goes."""
        return region.project(
            x + direction * (100 * self.constants.radius / (norm(direction) or 1))
        )

    def squared(self, left: float, right: float) -> Inequality:
        """A claim about squared distances, which no method can take above `diameter`²."""
        if isinstance(right, Symbolic):
            return Inequality(left, right)
        area = self.constants.radius**2
        return Inequality(left, right, right < self.diameter**2, area)


def _known(owner: Any, attribute: Any, problem: Any) -> None:
    if not isinstance(problem, KnownProblem | KnownSaddle):
        raise InputError(
            f"problem must be a KnownProblem or KnownSaddle, got {type(problem).__name__}"
        )


@frozen(eq=False)
class BlockGuarantee(Guarantee):
    """A claim about each block of a run on a known problem."""

    problem: KnownProblem | KnownSaddle = field(validator=_known)
    _blocks: list[Block] = field(init=False, factory=list, repr=False)

    @override
    def fresh(self) -> "BlockGuarantee":
        return type(self)(self.problem)

    @override
    def hypotheses(self, method: Any, start: Any) -> Mapping[str, bool]:
        problem, radius = self.problem, self.problem.radius
        standing = {
            "the set is bounded, as its `bounds` or `radius` must declare": radius < math.inf,
            "the set is not just the origin": radius > 0,
            f"the states record {', '.join(_RECORDED)}, as those of EiQSG do": all(
                hasattr(block, name) for block in self._split(start) for name in _RECORDED
            ),
        }
        if not all(standing.values()):
            return standing
        oracle = next(find_all(method, Oracle | SaddleOracle), problem.oracle)
        shared = (problem.modulus, problem.order, radius, oracle.noise_bound, oracle.epsilon)
        if isinstance(problem, KnownSaddle):
            c = ConvergenceBounds(*shared)
            self._blocks[:] = [
                Block(problem.set_x, problem.solutions_x, problem.optimum, c, problem.x0.size),
                Block(problem.set_y, problem.solutions_y, -problem.optimum, c, problem.y0.size),
            ]
        else:
            c = ConvergenceBounds(*shared, problem.sharpness, problem.growth)
            self._blocks[:] = [
                Block(problem.feasible_set, problem.solutions, problem.optimum, c, problem.x0.size)
            ]
        pairs = list(zip(self._blocks, self._split(start), strict=True))
        inside = all(block.region.distance(state.x) <= 1e-9 * radius for block, state in pairs)
        convex = all(block.region.is_convex for block in self._blocks)
        return {
            "the set is convex": convex,
            "the oracle is not sampled": not getattr(oracle, "is_sampled", False),
            "the start is in the set": inside,
            **self._requires(method, *pairs[0]),
        }

    @override
    def compare(self, method: Any, before: Any, after: Any) -> Iterable[Inequality]:
        for step in zip(self._blocks, self._split(before), self._split(after), strict=True):
            require_one_step_size(step[2])
            yield from self._claims(method, *step)

    def _requires(self, method: Any, block: Block, start: EiQSGState) -> Mapping[str, bool]:
        return {}

    def _claims(
        self, method: Any, block: Block, before: EiQSGState, after: EiQSGState
    ) -> Iterable[Inequality]:
        return ()

    def _split(self, state: Any) -> tuple[Any, ...]:
        if isinstance(self.problem, KnownSaddle):
            return getattr(state, "primal", None), getattr(state, "dual", None)
        return (state,)


def dynamic_hypotheses(method: Any, block: Block) -> dict[str, bool]:
    """What the theorems about the dynamic step need."""
    step, c = getattr(method, "step", None), block.constants
    if not isinstance(step, DynamicStep) or hasattr(method, "projector_y"):
        return {"the step is a DynamicStep, on a minimisation": False}
    mine = (step.optimum, step.epsilon, step.modulus, step.order)
    theirs = (block.optimum, c.epsilon, c.modulus, c.order)
    return {
        "the step has the problem's f*, ε, L and p": all(map(math.isclose, mine, theirs)),
        "γ < 2/(1 + R)²": progress(c, step) > 0,
    }
