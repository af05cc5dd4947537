"""Smooth problems whose solutions and constants are known."""

import numpy as np
from attrs import field, frozen

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.sets.base import Projector, has_penalty
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.utils.arrays import Array, as_float
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import finite, instance, non_negative, positive
from quasiopt.problems.known import seeded_generator, solution_set, starting_point


@frozen(eq=False, kw_only=True)
class SmoothProblem:
    """min f + h, for an f with a Lipschitz gradient and a convex set or penalty h.

    Attributes:
        oracle: f, with its true gradient.
        feasible_set: h.
        x0: A start.
        optimum: The least f + h.
        solutions: Where that is reached, as a set or a point.
        smoothness: The gradient's Lipschitz constant L.
        strong_convexity: μ, such that f − μ/2·‖x‖² is convex.
        is_convex: Set it to False if f is not, so that no guarantee that needs it is offered.
        rng: What a random method draws from. The prover follows every outcome of a draw.
    """

    oracle: Oracle = field(validator=instance(Oracle))
    feasible_set: Projector = field(factory=Box, validator=instance(Projector))
    x0: Array = field(converter=starting_point)
    optimum: float = field(validator=finite)
    solutions: Projector = field(converter=solution_set)
    smoothness: float = field(validator=positive)
    strong_convexity: float = field(default=0.0, validator=non_negative)
    is_convex: bool = True
    rng: np.random.Generator = field(factory=seeded_generator, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.strong_convexity > self.smoothness:
            raise InputError("strong_convexity must not exceed smoothness")
        if not self.is_convex and self.strong_convexity:
            raise InputError("a problem that is not convex has no strong_convexity")

    @property
    def start(self) -> tuple[Array, ...]:
        """The arguments of `run`."""
        return (self.x0,)

    def objective(self, x: Array) -> float:
        """f(x) + h(x), at a point of the set."""
        penalty = self.feasible_set.penalty(x) if has_penalty(self.feasible_set) else 0.0
        return as_float(self.oracle.value_at(x)) + penalty
