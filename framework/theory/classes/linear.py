"""The members of any class that rotate and scale the plane: x ↦ (a + ib)·x, in complex terms.

They are the worst cases of many methods. A class needs no formula for them, since each of its
inequalities is then a quadratic form in two points, whose eigenvalues show whether it holds.
"""

from collections.abc import Iterator

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Answer
from quasiopt.framework.theory.classes.base import FunctionClass, Point
from quasiopt.framework.theory.classes.interpolants import Term
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector
from quasiopt.framework.utils.arrays import Array, Step

_REAL_PARTS = (0.0, 1.0, 0.5, 0.1, 2.0, -1.0, 10.0)  # times the class's L
_HALVINGS = 40  # of the interval in which the greatest imaginary part lies
_ROUNDING = 1e-13


@frozen(eq=False)
class Rotation(Term):
    """The operator x ↦ M·x with M = [[a, −b], [b, a]]. If b = 0 it is the gradient of a·‖x‖²/2."""

    a: float
    b: float = 0.0

    @property
    def matrix(self) -> Array:
        return np.array([[self.a, -self.b], [self.b, self.a]])

    @override
    def query(self, x: Array) -> Answer:
        return Answer(self.a * float(x @ x) / 2, self.matrix @ x)

    @override
    def prox(self, x: Array, step: Step) -> Array:
        return np.linalg.solve(np.eye(2) + step * self.matrix, x).astype(np.float64)


def rotations_in(kind: FunctionClass) -> Iterator[Rotation]:
    """For a few real parts: the member with no imaginary part, and those with the greatest."""
    a, b = Point.named("a"), Point.named("b")
    pairs, at_solution = list(kind.inequalities(a, b)), list(kind.solution_inequalities(a, b))

    def is_member(member: Rotation) -> bool:
        is_least = kind.is_operator or member.a >= 0  # the origin must be a minimiser
        return is_least and all(
            _holds(one, member, b_is_free=own is pairs)
            for own in (pairs, at_solution)
            for one in own
        )

    size = float(kind.L)
    for real in dict.fromkeys([float(kind.mu), *(size * share for share in _REAL_PARTS)]):
        if not is_member(Rotation(real)):
            continue
        yield Rotation(real)
        low, high = 0.0, 2 * size
        for _ in range(_HALVINGS * kind.is_operator):
            middle = (low + high) / 2
            low, high = (middle, high) if is_member(Rotation(real, middle)) else (low, middle)
        if low > 1e-3 * size:
            yield from (Rotation(real, low), Rotation(real, -low))


def _holds(relation: Relation, member: Rotation, b_is_free: bool) -> bool:
    points = {"a": np.eye(2, 4), "b": np.eye(2, 4, 2) * b_is_free}
    maps = {f"{p}.x": x for p, x in points.items()}
    maps |= {f"{p}.g": member.matrix @ x for p, x in points.items()}

    def linear(vector: Vector) -> Array:
        return sum((float(c) * maps[name] for name, c in vector.terms.items()), np.zeros((2, 4)))

    slack: Expression = relation.slack
    parts = [float(c) * linear(u).T @ linear(v) for c, u, v in slack.products]
    for name, c in slack.numbers.items():
        parts.append(float(c) * member.a / 2 * points[name[0]].T @ points[name[0]])
    form = sum(parts, np.zeros((4, 4)))
    sizes = np.append(np.linalg.eigvalsh(form + form.T), float(slack.constant))
    rounding = _ROUNDING * max((np.abs(part).max() for part in parts), default=0.0)
    return bool(sizes.min() >= -rounding and (not relation.is_equation or sizes.max() <= rounding))
