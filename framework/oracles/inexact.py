"""Wrappers that make an oracle ε-inexact or noisy, and declare by how much."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.component import Rule
from quasiopt.framework.oracles.base import Answer, Oracle, Wrapper
from quasiopt.framework.utils.arrays import Array, norm
from quasiopt.framework.utils.validators import count, instance, non_negative, positive


class Noise(Rule, ABC):
    """The shape of an oracle's noise. Subclass it and write `draw`."""

    @abstractmethod
    def draw(self, direction: Array, rng: np.random.Generator) -> Array:
        """A vector of length at most 1, which the oracle scales by its bound R."""


def random_direction(size: int, rng: np.random.Generator) -> Array:
    """A vector drawn uniformly from the unit sphere."""
    vector = rng.standard_normal(size)
    return vector / norm(vector)


@frozen
class SphereNoise(Noise):
    """Noise of full length in a uniformly random direction."""

    remembers = ()

    @override
    def draw(self, direction: Array, rng: np.random.Generator) -> Array:
        return random_direction(direction.size, rng).reshape(direction.shape)


@frozen
class OpposingNoise(Noise):
    """Noise of full length straight against the direction: the kind that slows a method most."""

    remembers = ()

    @override
    def draw(self, direction: Array, rng: np.random.Generator) -> Array:
        return -direction / (norm(direction) or 1.0)


@frozen(eq=False)
class NoisyOracle(Wrapper):
    """Adds noise r with ‖r‖ ≤ `bound` to the unit direction. Each run replays the same seed."""

    oracle: Oracle = field(validator=instance(Oracle))
    bound: float = field(validator=non_negative)
    noise: Noise = field(default=SphereNoise(), validator=instance(Noise))
    seed: int = field(default=0, validator=count(0))
    _rng: np.random.Generator = field(init=False, repr=False)
    remembers = ("_rng",)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_rng", np.random.default_rng(self.seed))

    @override
    def fresh(self) -> Self:
        return evolve(self, oracle=self.oracle.fresh(), noise=self.noise.fresh())

    @override
    def query(self, x: Array) -> Answer:
        answer = self.oracle.query(x)
        noise = self.bound * self.noise.draw(np.asarray(answer.direction, np.float64), self._rng)
        return evolve(answer, noise=noise if answer.noise is None else noise + answer.noise)

    @property
    @override
    def noise_bound(self) -> float:
        return self.oracle.noise_bound + self.bound


@frozen(eq=False)
class InexactOracle(Wrapper):
    """Returns the exact value, but a direction that is only an ε-quasi-subgradient.

    The direction g is taken at a random point x' within `reach` of x for which
    f(x') ≥ f(x) − `error` and ⟨g, x' − x⟩ ≤ 0. Then any y with f(y) < f(x) − `error` has
    ⟨g, y − x⟩ = ⟨g, y − x'⟩ + ⟨g, x' − x⟩ ≤ 0. The function must be defined that far out.
    """

    oracle: Oracle = field(validator=instance(Oracle))
    error: float = field(validator=non_negative)
    reach: float = field(default=1.0, validator=positive)
    seed: int = field(default=0, validator=count(0))
    _rng: np.random.Generator = field(init=False, repr=False)
    remembers = ("_rng",)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_rng", np.random.default_rng(self.seed))

    @override
    def fresh(self) -> Self:
        return evolve(self, oracle=self.oracle.fresh())

    @override
    def query(self, x: Array) -> Answer:
        answer = self.oracle.query(x)
        for attempt in range(24):
            offset = (
                self.reach
                * 0.6**attempt
                * random_direction(np.size(x), self._rng).reshape(np.shape(x))
            )
            if np.vdot(offset, answer.direction) > 0:
                offset = -offset
            nearby = self.oracle.query(x + offset)
            close = answer.value - self.error <= nearby.value < np.inf
            if close and np.vdot(offset, nearby.direction) < 0:
                return evolve(answer, direction=nearby.direction)
        return answer

    @property
    @override
    def epsilon(self) -> float:
        return self.oracle.epsilon + self.error
