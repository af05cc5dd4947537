"""Recognises a vector as a combination of earlier ones."""

from collections.abc import Sequence

from quasiopt.framework.theory.symbols.combinations import ZERO, Combination


class Span:
    """Linear maps that are known on some vectors, and so on their span, by Gaussian elimination."""

    def __init__(self, maps: int = 1) -> None:
        self._maps = maps
        self._by_pivot: dict[int, tuple[Combination, Sequence[Combination]]] = {}

    def images(self, vector: Combination) -> list[Combination] | None:
        """Those of the vector under each map; None if it lies outside the span."""
        rest, found = self._reduced(vector)
        return None if rest else found

    def add(self, vector: Combination, images: Sequence[Combination]) -> None:
        rest, found = self._reduced(vector)
        if rest:
            self._by_pivot[rest.last] = rest, [a - b for a, b in zip(images, found, strict=True)]

    def _reduced(self, rest: Combination) -> tuple[Combination, list[Combination]]:
        found = [ZERO] * self._maps
        while rest and (pivot := rest.last) in self._by_pivot:
            known, images = self._by_pivot[pivot]
            factor = rest.terms[pivot] / known.terms[pivot]
            terms = (rest - known * factor).terms
            rest = Combination({i: c for i, c in terms.items() if i != pivot})
            found = [total + image * factor for total, image in zip(found, images, strict=True)]
        return rest, found
