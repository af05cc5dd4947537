"""A sum of functions, operators and sets with a known solution."""

import numpy as np
from attrs import field, frozen

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.validators import finite, instance, non_negative, positive
from quasiopt.problems.known import seeded_generator, solution_set, starting_point


@frozen(eq=False, kw_only=True)
class CompositeProblem:
    """Minimise a sum of terms, or find a zero of a sum of operators.

    `worst_case` poses this to a method for every class that is neither smooth nor Lipschitz.

    Attributes:
        terms: A function or operator has `gradient_at`, `value_at` and `prox`. A set has `project`
            and `minimize_linear`.
        feasible_set: The set or penalty of `with_set` or `with_penalty`, or else all of space.
        x0: A start.
        optimum: The least value.
        solutions: Where that is reached, as a set or a point.
        smoothness: The constant L of the first term.
        strong_convexity: Its constant μ.
        rng: What a random method draws from. The prover follows every outcome of a draw.
    """

    terms: tuple[Oracle | Projector, ...]
    feasible_set: Projector = field(factory=Box, validator=instance(Projector))
    x0: Array = field(converter=starting_point)
    optimum: float = field(validator=finite)
    solutions: Projector = field(converter=solution_set)
    smoothness: float = field(default=1.0, validator=positive)
    strong_convexity: float = field(default=0.0, validator=non_negative)
    rng: np.random.Generator = field(factory=seeded_generator, repr=False)

    @property
    def oracle(self) -> Oracle | Projector:
        """The first term."""
        return self.terms[0]

    @property
    def start(self) -> tuple[Array, ...]:
        """The arguments of `run`."""
        return (self.x0,)
