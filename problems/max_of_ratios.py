"""The largest of several linear ratios."""

import math
from typing import Self

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from quasiopt.framework.arrays import Array, Indices, as_matrix, as_vector, norm
from quasiopt.framework.component import Rule
from quasiopt.framework.errors import InputError
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.sets.base import Projector, as_point
from quasiopt.framework.sets.polyhedron import Polyhedron
from quasiopt.framework.sets.simple import Box
from quasiopt.framework.validators import check_count, instance

_SCREENED_FROM = 100_000  # entries of C, beyond which the data no longer stay in the cache


@frozen(eq=False)
class _Shortlist:
    """The ratios that were largest at `center`, and enough about the others to rule them out."""

    center: Array
    rows: Indices
    C: Array
    D: Array
    others: Array  # numerators and denominators at the center, then their slopes' lengths


class _Screen(Rule):
    shortlist: _Shortlist | None = None
    misses = 0

    def fresh(self) -> Self:
        return type(self)()


@frozen(eq=False, init=False)
class MaxOfRatios(Oracle):
    """max_i (C_i·x + c_i) / (D_i·x + d_i), to minimise. It is +inf where a denominator is ≤ 0."""

    C: Array
    c: Array
    D: Array
    d: Array
    feasible_set: Projector = field(validator=instance(Projector))
    _screen: _Screen = field(init=False, factory=_Screen, repr=False)

    def __init__(
        self,
        C: ArrayLike,
        c: ArrayLike,
        D: ArrayLike,
        d: ArrayLike,
        feasible_set: Projector | None = None,
    ) -> None:
        C, D = as_matrix(C, "C"), as_matrix(D, "D")
        if C.shape != D.shape:
            raise InputError(f"C has shape {C.shape}, but D has {D.shape}")
        c, d = as_vector(c, "c", len(C)), as_vector(d, "d", len(C))
        self.__attrs_init__(C, c, D, d, feasible_set or Box())

    @classmethod
    def generate(cls, p: int, n: int, rows: int = 0, seed: int = 0) -> Self:
        """A random instance: p ratios on [−1, 1]ⁿ, cut by dense `rows` that 0 satisfies."""
        check_count(p, "p")
        check_count(n, "n")
        rng = np.random.default_rng(seed)
        C, c = rng.standard_normal((p, n)), rng.uniform(3, 4, p)
        D, d = rng.uniform(0, 1 / n, (p, n)), rng.uniform(2, 3, p)
        A, b = rng.standard_normal((rows, n)), rng.uniform(0, 1, rows)
        return cls(C, c, D, d, Polyhedron(A, b, lower=-1, upper=1) if rows else Box(-1, 1))

    @property
    def x0(self) -> Array:
        """A starting point: the origin."""
        return np.zeros(self.C.shape[1])

    def query(self, x: ArrayLike) -> Answer:
        x = as_point(x, self.C.shape[1])
        if (shortlist := self._screen.shortlist) and (answer := self._screened(shortlist, x)):
            return answer
        bottoms = self.D @ x + self.d
        if bottoms[i := bottoms.argmin()] <= 0:
            return Answer(math.inf, -self.D[i])
        ratios = (self.C @ x + self.c) / bottoms
        self._screen.misses += 1
        if self.C.size >= _SCREENED_FROM and self._screen.misses % 30 == 0:
            self._screen.shortlist = self._shortlisted(x, ratios, bottoms)
        value = float(ratios[i := ratios.argmax()])
        return Answer(value, (self.C[i] - value * self.D[i]) / bottoms[i])

    def _shortlisted(self, x: Array, ratios: Array, bottoms: Array) -> _Shortlist:
        rest, rows = np.split(ratios.argsort(), [ratios.size - ratios.size // 3])
        slopes = (np.sqrt(np.vecdot(M, M)) for M in (self.C, self.D))
        others = np.array([ratios * bottoms, bottoms, *slopes])[:, rest]
        return _Shortlist(x.copy(), rows, self.C[rows], self.D[rows], np.ascontiguousarray(others))

    def _screened(self, near: _Shortlist, x: Array) -> Answer | None:
        """The exact answer from the shortlist, if no other ratio can have caught up."""
        reach, (tops, bottoms, top_slopes, bottom_slopes) = norm(x - near.center), near.others
        own = near.D @ x + self.d[near.rows]
        if not own.size or own.min() <= 0 or (bottoms - reach * bottom_slopes).min() <= 0:
            return None
        ratios = (near.C @ x + self.c[near.rows]) / own
        value = float(ratios[i := ratios.argmax()])
        if (tops - value * bottoms + reach * (top_slopes + abs(value) * bottom_slopes)).max() >= 0:
            return None
        return Answer(value, (near.C[i] - value * near.D[i]) / own[i])
