"""Real operators that pass through the points of a worst case.

Each is a member of its class whatever its data, as the functions of `interpolants.py` are.
"""

from typing import Self

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.theory.classes.interpolants import Envelope, Term
from quasiopt.framework.utils.arrays import Array, Step, as_real, largest, norm
from quasiopt.framework.utils.errors import SolverError

_SOLVED = 1e-11  # a residual, relative to the data, that ends the search for a point of the graph
_ACCEPTED = 1e-7  # and one that is accepted in the end, where the search is no contraction
_MOST_ITERATIONS = 300


@frozen(eq=False)
class Graph(Term):
    """The operator whose graph is the pairs (x, g) = mixing·(u, T(u)), for a nonexpansive map T.

    Monotone, cocoercive and Lipschitz operators all have that form. T is Kirszbraun's extension of
    the data: the derivative in v at (u, 0) of a function of (u, v) with a 1-Lipschitz gradient
    (Azagra, Le Gruyer and Mudarra, 2021).
    """

    mixing: Array
    arguments: Array
    images: Array
    _function: Envelope
    _shift: Array

    @classmethod
    def through(cls, x: Array, g: Array, mixing: list[list[float]]) -> Self:
        u, w = np.tensordot(np.linalg.inv(np.array(mixing, float)), [x, g], 1)
        lifted = np.hstack([u, 0 * u]), np.hstack([0 * w, w])
        function = Envelope.through(*lifted, np.zeros(len(u)), -1.0, 1.0)
        # The first point is the solution, which must lie on the graph exactly.
        shift = w[0] - function.query(lifted[0][0]).direction[u.shape[1] :]
        return cls(np.array(mixing, float), u, w, function, shift)

    def _nonexpansive(self, u: Array) -> Array:
        return np.asarray(
            self._function.query(np.append(u, 0 * u)).direction[u.size :] + self._shift
        )

    def _pair_with(self, target: Array, step: float) -> Array:
        """The pair (x, g) of the graph with x + step·g = target."""
        a, b = self.mixing[0] + step * self.mixing[1]
        misses = np.linalg.norm(a * self.arguments + b * self.images - target, axis=1)
        u, size = self.arguments[misses.argmin()], largest(self.arguments) + largest(target)
        for _ in range(_MOST_ITERATIONS):
            residual = a * u + b * (image := self._nonexpansive(u)) - target
            if norm(residual) <= _SOLVED * size:
                break
            u = u - residual / (a if abs(b) < abs(a) else 2 * a)
        if not norm(residual) <= _ACCEPTED * size:
            raise SolverError("this operator could not be evaluated at the point")
        return np.asarray(self.mixing @ [u, image])

    @override
    def query(self, x: Array) -> Answer:
        return Answer(0.0, self._pair_with(as_real(x), 0.0)[1])

    @override
    def prox(self, x: Array, step: Step) -> Array:
        return np.asarray(self._pair_with(as_real(x), float(step))[0])


@frozen(eq=False)
class SecantField(Oracle):
    """The nearest point's g, moved to meet ⟨g, x⟩ ≥ μ·‖x‖² and ‖g‖ ≤ L·‖x‖."""

    points: Array
    values: Array
    mu: float
    L: float

    @override
    def query(self, x: Array) -> Answer:
        if not (length := norm(x := as_real(x))):
            return Answer(0.0, 0 * x)
        g = self.values[np.linalg.norm(self.points - x, axis=1).argmin()]
        across = g - (along := g @ x / length**2) * x
        along = np.clip(along, self.mu, self.L)
        allowed = length * (self.L**2 - along**2) ** 0.5
        return Answer(0.0, along * x + across * min(allowed / (norm(across) or 1.0), 1.0))
