"""A step's program at sample values of its variables, in floating point.

This shows which inequalities a proof needs, and where a claim is false. It proves nothing.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from quasiopt.framework.theory.programs.conic import solve_conic
from quasiopt.framework.theory.programs.naming import SOLUTION
from quasiopt.framework.theory.programs.one_step import StepProgram
from quasiopt.framework.theory.symbols.algebra import Expression, Vector
from quasiopt.framework.theory.symbols.ratio import Ratio
from quasiopt.framework.theory.symbols.sampling import INTERIOR, Points
from quasiopt.framework.utils.arrays import Array

CLAIM = -1  # its index among the slacks
Equation = Mapping[int, Any]  # Σ coefficient·weight[i] = 0, where weight[CLAIM] is −1

_NO_MISS = 2e-6  # with each slack at norm 1: a smaller miss is the solver's error
_SOLVES = 120_000  # over the square of the number of conditions: the programs solved in a second
_EQUILIBRATIONS = 6
# Without a cost, weights that cancel grow until the solver loses its accuracy. A cost in turn buys
# smaller weights with a small miss, so after one below `_NEAR_MISS` the lower cost is tried.
_COSTS_OF_WEIGHTS, _NEAR_MISS = (1e-6, 1e-9), 1e-3


class Pointwise:
    """For each point: weights such that claim − Σ weight·slack is a semidefinite form.

    Attributes:
        basis: The free vectors. The matrices have one more row and column, for the constant.
        count: The number of points.
    """

    def __init__(self, program: StepProgram, points: Points) -> None:
        self.points, self.count = points, len(next(iter(points.values()), [0]))
        self._values = cache(lambda number: Ratio.of(number).at(points) * np.ones(self.count))
        slacks = [*(one.relation.slack for one in program.conditions), program.slack]
        used = {name for slack in slacks for name in slack.vector_names}
        self._definitions = program.definitions(used) | {SOLUTION: Vector()}
        free = used.union(*(vector.terms for vector in self._definitions.values()))
        self.basis = [name for name in program.vectors if name in free - self._definitions.keys()]
        self._numbers = sorted({name for slack in slacks for name in slack.numbers} - program.zeros)
        self._is_signed = np.array([not one.template.is_equation for one in program.conditions])
        self._named_row = cache(self._row_of_name)
        with np.errstate(all="ignore"):
            matrices, linear = map(np.array, zip(*map(self._evaluate, slacks), strict=True))
            # Equilibrate as Ruiz (2001) does: each slack and each vector gets a size of about 1.
            self._scales = np.ones(matrices.shape[1:3])
            for _ in range(_EQUILIBRATIONS):
                scaled = matrices * self._scales[:, :, None] * self._scales[:, None, :]
                sizes = np.sqrt((scaled**2).sum(axis=(2, 3)))
                self._sizes = np.where(sizes > 1e-12, sizes, 1.0)
                self._matrices = scaled / self._sizes[:, :, None, None]
                self._used_scales = self._scales
                rows = np.sqrt((self._matrices**2).sum(axis=(0, 3)))
                self._scales = self._scales / np.sqrt(np.where(rows > 1e-12, rows, 1.0))
            self._linear = linear / self._sizes[:, :, None]
            largest = np.abs(self._linear).max(axis=0)
            self._linear /= np.where(largest > 1e-12, largest, 1.0)
        self._order = list(range(self.count))

    def _row_of_name(self, name: str) -> Array:
        row = np.zeros((self.count, len(self.basis) + 1))
        for part, c in self._definitions.get(name, Vector.named(name)).terms.items():
            row[:, self.basis.index(part)] = self._values(c)
        return row

    def row(self, vector: Vector) -> Array:
        """Its coefficients on the basis, at each point."""
        parts = (self._values(c)[:, None] * self._named_row(n) for n, c in vector.terms.items())
        return sum(parts, np.zeros((self.count, len(self.basis) + 1)))

    def scaled_row(self, vector: Vector) -> Array:
        """The same in the scaled basis, in which the remainders are given."""
        return self.row(vector) * self._used_scales

    def _evaluate(self, slack: Expression) -> tuple[Array, Array]:
        matrix = np.zeros((self.count, len(self.basis) + 1, len(self.basis) + 1))
        for c, u, v in slack.products:
            matrix += np.einsum("p,pi,pj->pij", self._values(c), self.row(u), self.row(v))
        matrix[:, -1, -1] = self._values(slack.constant)
        linear = [self._values(slack.numbers.get(name, 0)) for name in self._numbers]
        return (matrix + matrix.transpose(0, 2, 1)) / 2, np.reshape(linear, (-1, self.count)).T

    def solve(
        self,
        point: int,
        support: Sequence[int],
        equations: Sequence[Equation] = (),
        most: float = 0.0,
        cost: float = 0.0,
    ) -> tuple[float, Array, Array]:
        """The least t for which remainder + t·I is semidefinite, the weights and the remainder.

        The weights have this cost, or else may add up to `most`, and are then central.
        """
        from scipy import sparse

        chosen = [*support, CLAIM]
        matrices, sizes = self._matrices[chosen, point], self._sizes[chosen, point]
        given = np.array(
            [[self._values(one.get(i, 0))[point] for i in chosen] for one in equations]
        )
        given = given.reshape(-1, len(chosen)) / sizes
        given /= np.maximum(np.abs(given).max(axis=1, keepdims=True), 1e-12)
        zero = np.vstack([self._linear[chosen, point].T, given])
        zero = zero[np.abs(zero).max(axis=1) > 1e-12]
        if not (np.isfinite(matrices).all() and np.isfinite(zero).all()):
            return np.inf, np.zeros(len(support)), matrices[-1]

        is_used = np.abs(matrices).max(axis=(0, 1)) > 0
        is_used[-1] = True
        full, matrices = matrices, matrices[:, is_used][:, :, is_used]

        # The unknowns are the weights and t. Each row is b − A·x, and ends with its entry of b.
        m, (j, i) = len(support), np.tril_indices(matrices.shape[1])
        signed = np.eye(m)[self._is_signed[list(support)]]
        triangle = (matrices[:, i, j] * np.where(i == j, 1, 2**0.5)).T
        rows = np.vstack(
            [
                np.insert(zero, m, 0, axis=1),
                np.pad(-signed, ((0, 0), (0, 2))),
                [[*signed.sum(axis=0) * bool(most), 0, most or 1], [*np.zeros(m), -1, 0]],
                np.insert(triangle, m, -1.0 * (i == j), axis=1),
            ]
        )
        found = solve_conic(
            np.append(signed.sum(axis=0) * cost, 1),
            sparse.csc_matrix(rows[:, :-1]),
            rows[:, -1],
            len(zero),
            len(signed) + 2,
            [matrices.shape[1]],
            is_quick=True,
        )
        weights = np.where(signed.any(axis=0), np.maximum(found.x[:m], 0), found.x[:m])
        remainder = full[-1] - np.tensordot(weights, full[:-1], 1)
        miss = np.abs(zero[:, :-1] @ weights - zero[:, -1]).max(initial=0.0)
        least = (
            max(-np.linalg.eigvalsh(remainder)[0], miss)
            if found.is_a_point and miss < np.inf
            else np.inf
        )
        return float(least), weights, remainder

    def central_remainder(
        self, point: int, support: Sequence[int], equations: Sequence[Equation]
    ) -> Array:
        """Its kernel is common to all remainders: the problems on which the claim is tight."""
        least = np.abs(self.solve(point, support, equations, cost=_COSTS_OF_WEIGHTS[0])[1]).sum()
        return self.solve(point, support, equations, most=2 * least + 1)[2]

    def miss(self, point: int, support: Sequence[int], equations: Sequence[Equation] = ()) -> float:
        high, low = _COSTS_OF_WEIGHTS
        miss = self.solve(point, support, equations, cost=high)[0]
        if _NO_MISS < miss < _NEAR_MISS:
            return min(miss, self.solve(point, support, equations, cost=low)[0])
        return miss

    def suffices_at(
        self, point: int, support: Sequence[int], equations: Sequence[Equation] = ()
    ) -> bool:
        return self.miss(point, support, equations) <= _NO_MISS

    def failure(
        self, support: Sequence[int], equations: Sequence[Equation] = (), most: int | None = None
    ) -> int | None:
        """A point without weights, among the `most` that failed last; None if there is none."""
        for place, point in enumerate(self._order[:most]):
            if not self.suffices_at(point, support, equations):
                self._order.insert(0, self._order.pop(place))
                return point
        return None

    @property
    def last_failure(self) -> int:
        return self._order[0]

    def some_points(self) -> list[int]:
        """As many as can be solved with all the conditions in a second, with failures first."""
        return self._order[: max(_SOLVES // max(self._is_signed.size, 1) ** 2, 2 * INTERIOR)]

    def misses(self) -> dict[int, float]:
        """By how much all the conditions together fail to show the claim, at some points."""
        found = {i: self.miss(i, range(self._is_signed.size)) for i in self.some_points()}
        least = _NO_MISS if max(found.values()) > _NO_MISS else _NO_MISS / 10
        return {i: miss for i, miss in found.items() if not miss <= least}

    def least_support(self, order: Sequence[int]) -> list[int] | None:
        """A set that suffices, and from which none can be removed; None if all of them do not.

        The set grows by what each failing point needs, taken from the end of `order` if possible.
        """
        kept: list[int] = []
        while self.failure(kept) is not None:
            if self.failure(order, most=1) is not None:
                return None
            before, kept = kept, self._pruned([i for i in order if i not in kept], kept, most=1)
            if len(kept) == len(before):  # the solver's error decides at this point
                return None
        return sorted(self._pruned([i for i in order if i in kept], [], most=None))

    def _pruned(self, removable: list[int], fixed: list[int], most: int | None) -> list[int]:
        kept, groups = [*removable, *fixed], [removable]
        while groups:
            group = groups.pop()
            rest = [i for i in kept if i not in group]
            if self.failure(rest, most=most) is None:
                kept = rest
            elif len(group) > 1:
                groups += [group[len(group) // 2 :], group[: len(group) // 2]]
        return kept
