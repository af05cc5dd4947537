"""The problems that are posed with a finite sum, a linear operator, a kernel or blocks."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from attrs import field, frozen
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.theory.classes.maps import Blocks, LinearMap
from quasiopt.framework.theory.classes.relative import ConvexKernel
from quasiopt.framework.utils.arrays import Array, Symbolic


@frozen(eq=False)
class Mean(q.Oracle):
    """The mean of some functions."""

    terms: Sequence[q.Oracle]

    @override
    def query(self, x: Array) -> q.Answer:
        answers = [term.query(x) for term in self.terms]
        share: Any = Fraction(1, len(answers)) if isinstance(x, Symbolic) else 1 / len(answers)
        values, directions, noises = zip(
            *((a.value, a.direction, a.noise) for a in answers), strict=True
        )
        noise = None if noises[0] is None else sum(noises) * share
        return q.Answer(sum(values) * share, sum(directions) * share, noise)

    @property
    @override
    def epsilon(self) -> float:
        return self.terms[0].epsilon

    @property
    @override
    def noise_bound(self) -> float:
        return self.terms[0].noise_bound


@frozen(eq=False, kw_only=True)
class StructuredProblem(q.CompositeProblem):
    """It also has whichever of `operator`, `y0`, `dual_solution`, `kernel` and `blocks` apply."""

    _averaged: int = field(repr=False)  # the number of terms of the finite sum that comes first
    _others: dict[type, Any] = field(repr=False)  # by their classes

    @property
    @override
    def oracle(self) -> Any:
        """The mean of the first finite sum, or else the first term."""
        terms: Any = self.terms
        return Mean(terms[: self._averaged]) if self._averaged > 1 else terms[0]

    def _other(self, kind: type, name: str, needed: str) -> Any:
        if kind not in self._others:
            raise AttributeError(f"a problem has `{name}` only if `functions` holds {needed}")
        return self._others[kind]

    @property
    def operator(self) -> Any:
        return self._other(LinearMap, "operator", "a Composed term").matrix

    @property
    def y0(self) -> Any:
        return self._other(LinearMap, "y0", "a Composed term").y0

    @property
    def dual_solution(self) -> Any:
        return self._other(LinearMap, "dual_solution", "a Composed term").dual_solution

    @property
    def kernel(self) -> Any:
        return self._other(ConvexKernel, "kernel", "a ConvexKernel or RelativelySmooth")

    @property
    def blocks(self) -> Any:
        return self._other(Blocks, "blocks", "Blocks or BlockSmooth")
