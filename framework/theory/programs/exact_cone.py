"""Finds an exact point of a semidefinite program that may have no interior.

A solution in floating point can be rounded only if it lies well inside the cone. So the entries and
directions that vanish at every solution are removed first, which is facial reduction (Borwein and
Wolkowicz, 1981). The rounded point is then moved onto the equations exactly, and tested exactly.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.theory.programs.conic import solve_conic
from quasiopt.framework.theory.symbols.algebra import collect
from quasiopt.framework.theory.symbols.ratio import to_flint, to_fraction
from quasiopt.framework.utils.arrays import Array

Column = Mapping[Hashable, Any]  # a coefficient for each equation, as a `flint.fmpq`
Direction = Mapping[int, Any]  # a combination of the rows of a block
Square = tuple[Fraction, dict[int, Fraction]]  # a factor and a direction

_MOST_REDUCTIONS = 30
_INTERIOR = 1e-7  # times the mean entry: a point whose margin is more can be rounded
_VANISHING = 1e-5  # times the mean entry: an entry or eigenvalue that is less may be 0
_COMPLEMENTARY = 30.0  # an entry is 0 if its multiplier is this many times larger
_ROOM = 4.0  # the trace may be this times its least value, which keeps the centre in sight
# An equation may be off by this·(the mean entry), since without an interior the solver is rough.
_LARGEST_MISS = 1e-3
_REWEIGHTINGS = 3
_DENOMINATORS = (1, 2, 4, 12, 60, 1000, 10**5, 10**8, 10**12)
_KERNEL_DENOMINATORS = (1, 2, 3, 4, 6, 12, 30, 100, 1000, 10**4)


@frozen(eq=False)
class _Part:
    """A scalar, or what is left of a block: its matrix is Σ Q_ab·direction_a·direction_bᵀ."""

    index: int
    entry: Callable[[int, int], Column]
    directions: Sequence[Direction]
    is_free: bool = False
    is_scalar: bool = False

    def columns(self) -> Iterator[tuple[int, int, Column]]:
        """For the upper triangle of Q, column by column."""
        for b, v in enumerate(self.directions):
            for a, u in enumerate(self.directions[: b + 1]):
                factors = [
                    (i, j, c * d * (1 + (a != b))) for i, c in u.items() for j, d in v.items()
                ]
                terms = ((k, f * c) for i, j, f in factors for k, c in self.entry(i, j).items())
                yield a, b, collect(terms)


@frozen(eq=False)
class _Solution:
    margin: float
    matrices: list[Array]
    multipliers: list[Array]

    @property
    def mean(self) -> float:
        return float(np.mean([np.abs(np.diag(one)).mean() for one in self.matrices]))


class ConeProgram:
    """Σ x_j·column_j + Σ Q_ij·entry(i, j) = right, with Q semidefinite, and x_j ≥ 0 or free."""

    def __init__(self, right: Column) -> None:
        self._right, self._parts = right, list[_Part]()
        self._columns: dict[_Part, list[tuple[int, int, Column]]] = {}

    def add_scalar(self, column: Column, *, is_free: bool = False) -> int:
        self._parts.append(_Part(len(self._parts), lambda i, j: column, [{0: 1}], is_free, True))
        return len(self._parts) - 1

    def add_block(self, size: int, entry: Callable[[int, int], Column]) -> int:
        """`entry` must be symmetric in its arguments."""
        self._parts.append(_Part(len(self._parts), entry, [{i: 1} for i in range(size)]))
        return len(self._parts) - 1

    def unknowns(self) -> int:
        """How many are left once the plain zeros have been removed."""
        self._parts = self._presolved(self._parts)
        return sum(len(self._of(part)) for part in self._parts)

    def least(self, scalar: int) -> float:
        """The least value of a scalar, in floating point; inf if the equations cannot be met."""
        parts = self._presolved(self._parts)
        found = self._solve(parts, [np.eye(len(p.directions)) * (p.index == scalar) for p in parts])
        own = [
            m
            for p, m in zip(parts, found.matrices if found else (), strict=False)
            if p.index == scalar
        ]
        return math.inf if found is None else float(own[0][0, 0]) if own else 0.0

    def solve(self, *, sparse: bool = False) -> dict[int, list[Square]] | None:
        """Each scalar as one square, and each block as a sum of squares. Zeros are left out."""
        parts = self._presolved(self._parts)
        if (lowest := self._solve(parts, _identities(parts))) is None:
            return None
        if sparse and (found := self._reduce_and_round(*self._sparse(parts, lowest))) is not None:
            return found
        return self._reduce_and_round(parts, _trace(parts, lowest))

    def _of(self, part: _Part) -> list[tuple[int, int, Column]]:
        if part not in self._columns:
            self._columns[part] = list(part.columns())
        return self._columns[part]

    def _presolved(self, parts: list[_Part]) -> list[_Part]:
        """If terms that cannot be negative add up to 0, then each is 0."""
        dead: set[tuple[_Part, int]] = set()
        rows: dict[Hashable, list[tuple[_Part, int, int, bool]]] = {}
        for part in parts:
            for a, b, column in self._of(part):
                for key, c in column.items():
                    rows.setdefault(key, []).append((part, a, b, c > 0))
        while True:
            count = len(dead)
            for key, entries in rows.items():
                entries[:] = [
                    e for e in entries if (e[0], e[1]) not in dead and (e[0], e[2]) not in dead
                ]
                is_signed = all(a == b and not part.is_free for part, a, b, _ in entries)
                if key not in self._right and is_signed and len({e[3] for e in entries}) == 1:
                    dead.update((part, a) for part, a, _, _ in entries)
            if len(dead) == count:
                return _keeping(parts, lambda part, a: (part, a) not in dead)

    def _solve(
        self, parts: Sequence[_Part], costs: Sequence[Array] | None, most: float | None = None
    ) -> _Solution | None:
        """Minimise the costs; or with none, maximise the margin at a trace of at most `most`."""
        from scipy import sparse

        rows: dict[Hashable, int] = {key: i for i, key in enumerate(self._right)}
        entries, cones, cost, is_diagonal = [], list[list[int]](), list[float](), []
        for place, part in enumerate(parts):
            cones.append([])
            for a, b, column in self._of(part):
                entries += [
                    (float(c), rows.setdefault(k, len(rows)), len(cost)) for k, c in column.items()
                ]
                cones[-1] += [len(cost)] * (not part.is_free)
                cost.append(0.0 if costs is None else costs[place][a, b] * (1 + (a != b)))
                is_diagonal.append(a == b and not part.is_free)
        if not entries:
            return None
        size, diagonal = len(cost), np.array(is_diagonal)
        values, i, j = zip(*entries, strict=True)
        equations = sparse.csr_array((values, (i, j)), shape=(len(rows), size + 1))
        right = np.pad([float(c) for c in self._right.values()], (0, len(rows) - len(self._right)))
        lengths = np.maximum(abs(equations).max(axis=1).toarray().ravel(), 1e-300)
        lengths = np.where(lengths > 1e-300, lengths, 1.0)

        # The last unknown is the margin t, with x − t·(1, I) in the cones.
        order = sorted(cones, key=lambda own: len(own) > 1)
        inside = np.array([j for own in order for j in own], int)
        scales = np.where(diagonal[inside], 1.0, 2**0.5)
        in_cones = sparse.csr_array(
            (-scales, (np.arange(inside.size), inside)), (inside.size, size)
        )
        margins = 1.0 * diagonal[inside, None] * (costs is None)
        limits = np.array([[*np.zeros(size), 1.0], [*np.zeros(size), -1.0], [*diagonal, 0.0]])
        limits = limits[: 2 + (most is not None)]
        A = sparse.vstack(
            [equations / lengths[:, None], limits, sparse.hstack([in_cones, margins])]
        )
        offsets = np.concatenate(
            [right / lengths, [1, 1, most][: len(limits)], np.zeros(inside.size)]
        )
        found = solve_conic(
            np.array([*cost, -1.0 * (costs is None)]),
            sparse.csc_matrix(A),
            offsets.astype(float),
            len(rows),
            len(limits) + sum(len(own) == 1 for own in order),
            [math.isqrt(2 * len(own)) for own in order if len(own) > 1],
        )
        miss = np.abs(equations @ found.x - right) / lengths
        if not found.is_a_point or not miss.max() < _LARGEST_MISS * max(
            1.0, np.abs(found.x).mean()
        ):
            return None
        z = np.zeros(size)
        z[inside] = found.z[len(rows) + len(limits) :] / scales
        return _Solution(found.x[-1], _matrices(parts, found.x), _matrices(parts, z))

    def _sparse(self, parts: list[_Part], found: _Solution) -> tuple[list[_Part], float]:
        """Those that reweighted minimisation of the trace uses, and their trace."""
        for _ in range(_REWEIGHTINGS):
            floor = 0.01 * max(np.abs(one).max() for one in found.matrices)
            costs = [np.diag(floor / (np.abs(np.diag(one)) + floor)) for one in found.matrices]
            costs = [cost * (not part.is_free) for part, cost in zip(parts, costs, strict=True)]
            found = self._solve(parts, costs) or found
        sizes = dict(zip(parts, map(np.diag, found.matrices), strict=True))
        least = _VANISHING * max(np.abs(one).max() for one in found.matrices)
        kept = _keeping(parts, lambda part, a: bool(abs(sizes[part][a]) > least))
        return kept, _trace(parts, found)

    def _reduce_and_round(self, parts: list[_Part], trace: float) -> dict[int, list[Square]] | None:
        for _ in range(_MOST_REDUCTIONS):
            parts = self._presolved(parts)
            found = self._solve(parts, None, _ROOM * trace + 1e-3)
            if found is None or found.margin < -_VANISHING * found.mean:
                return None
            if found.margin > _INTERIOR * found.mean and (exact := self._rounded(parts, found)):
                return exact
            smaller = _without_zeros(parts, found) or _without_kernels(parts, found)
            if smaller is None:
                return self._rounded(parts, found)
            parts = smaller
        return None

    def _rounded(self, parts: Sequence[_Part], found: _Solution) -> dict[int, list[Square]] | None:
        """The equations are solved for entries of blocks first, so that scalars stay simple."""
        import flint

        unknowns = [
            (part, a, b, column, float(matrix[a, b]))
            for part, matrix in zip(parts, found.matrices, strict=True)
            for a, b, column in self._of(part)
        ]
        unknowns.sort(key=lambda one: (one[0].is_scalar, one[1] == one[2], -abs(one[4])))
        columns = [*(one[3] for one in unknowns), self._right]
        rows = {key: i for i, key in enumerate({key: None for one in columns for key in one})}
        system = flint.fmpq_mat(len(rows), len(columns))
        for j, column in enumerate(columns):
            for key, c in column.items():
                system[rows[key], j] = c
        echelon, rank = system.rref()
        solved = [{j: c for j, c in enumerate(row) if c} for row in echelon.tolist()[:rank]]
        if any(min(row) == len(unknowns) for row in solved):
            return None
        for denominator in _DENOMINATORS:
            x = [to_flint(Fraction(round(one[4] * denominator), denominator)) for one in unknowns]
            x.append(flint.fmpq(-1))
            for row in solved:
                pivot = min(row)
                x[pivot] = -sum((c * x[j] for j, c in row.items() if j != pivot), flint.fmpq(0))
            matrices: dict[_Part, dict[tuple[int, int], Any]] = {part: {} for part in parts}
            for (part, a, b, _, _), value in zip(unknowns, x, strict=False):
                matrices[part][a, b] = value
            squares = [_squares_of(part, matrices[part]) for part in parts]
            if None not in squares:
                return {part.index: own for part, own in zip(parts, squares, strict=True) if own}
        return None


def _identities(parts: Sequence[_Part]) -> list[Array]:
    return [np.eye(len(part.directions)) * (not part.is_free) for part in parts]


def _trace(parts: Sequence[_Part], found: _Solution) -> float:
    pairs = zip(parts, found.matrices, strict=True)
    return float(sum(np.trace(matrix) for part, matrix in pairs if not part.is_free))


def _matrices(parts: Sequence[_Part], x: Array) -> list[Array]:
    matrices, at = [], 0
    for part in parts:
        j, i = np.tril_indices(len(part.directions))
        matrices.append(np.zeros((len(part.directions),) * 2))
        matrices[-1][i, j] = matrices[-1][j, i] = x[at : at + i.size]
        at += i.size
    return matrices


def _keeping(parts: Sequence[_Part], is_kept: Callable[[_Part, int], bool]) -> list[_Part]:
    smaller = []
    for part in parts:
        kept = [one for a, one in enumerate(part.directions) if is_kept(part, a)]
        if kept:
            smaller.append(
                part if len(kept) == len(part.directions) else evolve(part, directions=kept)
            )
    return smaller


def _without_zeros(parts: Sequence[_Part], found: _Solution) -> list[_Part] | None:
    """Without the diagonal entries that vanish: the clear ones, or else all that are small."""
    pairs = zip(parts, found.matrices, found.multipliers, strict=True)
    sizes = {part: (np.diag(x), np.diag(z)) for part, x, z in pairs}
    least = _VANISHING * found.mean
    for factor in (_COMPLEMENTARY, 0.0):

        def is_kept(part: _Part, a: int, factor: float = factor) -> bool:
            x, z = sizes[part]
            return part.is_free or not (x[a] < least and z[a] >= factor * x[a])

        if not all(is_kept(part, a) for part in parts for a in range(len(part.directions))):
            return _keeping(parts, is_kept)
    return None


def _without_kernels(parts: Sequence[_Part], found: _Solution) -> list[_Part] | None:
    """Each block on its range, if that has a basis of simple fractions."""
    from scipy import linalg

    smaller = []
    for part, matrix in zip(parts, found.matrices, strict=True):
        scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-100
        sizes, axes = np.linalg.eigh(matrix / np.outer(scale, scale))
        is_null = sizes < _VANISHING
        if part.is_scalar or not is_null.any():
            smaller.append(part)
            continue
        span = axes[:, ~is_null].T
        pivots = linalg.qr(span, pivoting=True)[2][: len(span)]
        echelon = np.linalg.solve(span[:, pivots], span) * scale / scale[pivots, None]
        error = 3 * math.sqrt(max(np.abs(sizes[is_null]).max(), 1e-11) / sizes[~is_null].min())
        directions = []
        for row, pivot in zip(echelon, pivots, strict=True):
            factors = [
                _simplest(c, error * s / scale[pivot]) for c, s in zip(row, scale, strict=True)
            ]
            pairs = zip(factors, part.directions, strict=True)
            directions.append(
                collect((i, to_flint(f) * c) for f, one in pairs for i, c in one.items())
            )
        smaller.append(evolve(part, directions=directions))
    return None if smaller == list(parts) else smaller


def _simplest(number: float, error: float) -> Fraction:
    near = (Fraction(number).limit_denominator(most) for most in _KERNEL_DENOMINATORS)
    return next((one for one in near if abs(one - number) <= error), Fraction(number))


def _squares_of(part: _Part, upper: Mapping[tuple[int, int], Any]) -> list[Square] | None:
    """By an exact LDLᵀ factorisation; None unless the matrix is semidefinite."""
    if part.is_free:
        return [(to_fraction(upper[0, 0]), {0: Fraction(1)})] if upper[0, 0] else []
    size, rest, squares = len(part.directions), dict(upper), []
    for k in range(size):
        row = {j: rest[k, j] for j in range(k, size) if rest[k, j]}
        if row and not rest[k, k] > 0:
            return None
        for i in row.keys() - {k}:
            for j in (j for j in row if j >= i):
                rest[i, j] -= row[i] * row[j] / row[k]
        terms = ((i, row[a] / row[k] * c) for a in row for i, c in part.directions[a].items())
        if row:
            direction = {i: to_fraction(c) for i, c in collect(terms).items()}
            squares.append((to_fraction(row[k]), direction))
    return squares
