"""Kernels, which replace the Euclidean distance in a step by a Bregman distance."""

from abc import ABC, abstractmethod

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.component import Component
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.utils.arrays import Array, as_real, largest
from quasiopt.framework.utils.errors import InputError, SolverError
from quasiopt.framework.utils.validators import check_number

_MOST_STEPS = 100_000  # for one prox; most take under a hundred
_STILL = 1e-13  # a step that changes x by less than this times its largest entry ends them


class Kernel(Component, ABC):
    """A convex function w on a convex set. Its distance is

        D(y, x) = w(y) − w(x) − ⟨∇w(x), y − x⟩.

    Subclass it and write `value_at`, `gradient_at` and `step`.

    Examples:
        >>> class Burg(q.Kernel):
        ...     def value_at(self, x):
        ...         return -np.log(x).sum()
        ...     def gradient_at(self, x):
        ...         return -1 / x
        ...     def step(self, x, gradient, size):
        ...         return x / (1 + size * x * gradient)
        >>> Burg().step(np.ones(2), np.array([1.0, 0.0]), 1.0)
        array([0.5, 1. ])
    """

    @abstractmethod
    def value_at(self, x: Array) -> float:
        """w(x), at any point of the set."""

    @abstractmethod
    def gradient_at(self, x: Array) -> Array:
        """∇w(x), at the start and at the points that `step` gives."""

    @abstractmethod
    def step(self, x: Array, gradient: Array, size: float) -> Array:
        """The mirror step: the y in the set that minimises ⟨gradient, y⟩ + D(y, x)/size."""

    def distance(self, y: Array, x: Array) -> float:
        """D(y, x)."""
        tangent: float = self.value_at(x) + np.vdot(self.gradient_at(x), y - x)
        return self.value_at(y) - tangent

    def prox(self, f: Oracle, x: Array, size: float) -> Array:
        """The y in the set that minimises f(y) + D(y, x)/size.

        This default takes mirror steps on that sum, and needs a smooth convex f.
        """
        check_number(size, "size", 0)
        anchor = self.gradient_at(y := as_real(x))

        def gradient(y: Array) -> Array:
            return np.asarray(f.gradient_at(y) + (self.gradient_at(y) - anchor) / size)

        length, slope = size, gradient(y)
        for _ in range(_MOST_STEPS):
            new = self.step(y, slope, length)
            if largest(move := new - y) <= _STILL * largest(y):
                return new
            # The step is short enough if the sum bends along it by no more than w/length does.
            new_slope, bend = gradient(new), self.gradient_at(new) - self.gradient_at(y)
            if length * np.vdot(new_slope - slope, move) <= np.vdot(bend, move):
                y, slope, length = new, new_slope, min(1.5 * length, size)
            else:
                length /= 2
        raise SolverError("the Bregman prox did not converge: f must be smooth and convex")


@frozen
class Entropy(Kernel):
    """w(x) = Σ xᵢ·log xᵢ on the unit simplex. Its distance is Kullback and Leibler's divergence.

    It is 1-strongly convex, and its step is the update by exponential weights.

    Examples:
        >>> q.Entropy().step(np.array([0.5, 0.5]), np.log([3.0, 1.0]), 1.0)
        array([0.25, 0.75])
    """

    @override
    def value_at(self, x: Array) -> float:
        return float(np.vdot(x, self.gradient_at(x) - 1))

    @override
    def gradient_at(self, x: Array) -> Array:
        """An entry that has underflowed to 0 counts as the least positive float."""
        if not np.all((x := as_real(x)) >= 0):
            raise InputError("Entropy needs a point of the simplex, whose entries are not negative")
        return np.asarray(np.log(np.maximum(x, np.finfo(float).tiny)) + 1)

    @override
    def step(self, x: Array, gradient: Array, size: float) -> Array:
        check_number(size, "size", 0)
        exponents = self.gradient_at(x) - size * as_real(gradient)
        weights = np.exp(exponents - exponents.max())
        return np.asarray(weights / weights.sum())
