"""Problems whose solutions and constants are known, so that theorems can be checked on them."""

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.oracles.saddle import SaddleOracle
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.utils.arrays import Array, as_vector
from quasiopt.framework.utils.validators import finite, instance, optional, positive


def solution_set(solutions: ArrayLike | Projector) -> Projector:
    if isinstance(solutions, Projector):
        return solutions
    point = as_vector(solutions, "solutions")
    return Box(point, point)


def seeded_generator() -> np.random.Generator:
    return np.random.default_rng(0)


def starting_point(point: ArrayLike) -> Array:
    return as_vector(point, "the start")


@frozen(eq=False, kw_only=True)
class KnownProblem:
    """min f over X, with f(x) − f* ≤ L·dist(x, X*)^p on all of Rⁿ, not only on X.

    Attributes:
        oracle: f, which declares its ε and R.
        feasible_set: X.
        x0: A start.
        optimum: f*.
        solutions: X*, as a set or a point.
        modulus: L.
        order: p.
        sharpness: ρ in f(x) − f* ≥ ρ·dist(x, X*)^q on X, if known.
        growth: q in the same condition.
        rng: What a random method draws from. The prover follows every outcome of a draw.
    """

    oracle: Oracle = field(validator=instance(Oracle))
    feasible_set: Projector = field(validator=instance(Projector))
    x0: Array = field(converter=starting_point)
    optimum: float = field(validator=finite)
    solutions: Projector = field(converter=solution_set)
    modulus: float = field(validator=positive)
    order: float = field(default=1.0, validator=positive)
    sharpness: float | None = field(default=None, validator=optional(positive))
    growth: float = field(default=1.0, validator=positive)
    rng: np.random.Generator = field(factory=seeded_generator, repr=False)

    @property
    def start(self) -> tuple[Array, ...]:
        """The arguments of `run`."""
        return (self.x0,)

    @property
    def radius(self) -> float:
        """d, with ‖x‖ ≤ d on X."""
        return self.feasible_set.radius(self.x0.size)


@frozen(eq=False, kw_only=True)
class KnownSaddle:
    """min over X, max over Y of F, with a Hölder bound on each section.

    For y in Y and every x, F(x, y) − F* ≤ L·dist(x, X*)^p. For x in X and every y,
    F* − F(x, y) ≤ L·dist(y, Y*)^p. The fields are those of `KnownProblem`, once for each block.
    """

    oracle: SaddleOracle = field(validator=instance(SaddleOracle))
    set_x: Projector = field(validator=instance(Projector))
    set_y: Projector = field(validator=instance(Projector))
    x0: Array = field(converter=starting_point)
    y0: Array = field(converter=starting_point)
    optimum: float = field(validator=finite)
    solutions_x: Projector = field(converter=solution_set)
    solutions_y: Projector = field(converter=solution_set)
    modulus: float = field(validator=positive)
    order: float = field(default=1.0, validator=positive)

    @property
    def start(self) -> tuple[Array, ...]:
        """The arguments of `run`."""
        return self.x0, self.y0

    @property
    def radius(self) -> float:
        """d, with ‖x‖ ≤ d on X and ‖y‖ ≤ d on Y."""
        return max(self.set_x.radius(self.x0.size), self.set_y.radius(self.y0.size))
