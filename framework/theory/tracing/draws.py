"""Follows every outcome of a method's random draws, by running it again for each."""

import math
import operator
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NoReturn, Self

import numpy as np

from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.refusals import NotFixed, Place
from quasiopt.framework.utils.errors import InputError

MOST_OUTCOMES = 128  # each is a run, and most add a vector or more to the program
_SUM_OF_PROBABILITIES = 1e-8  # they may miss 1 by this, as in NumPy

Probabilities = tuple[Fraction, ...]


class IsRandom(NotFixed):
    """The method draws, in an analysis that follows only one run."""


class TooManyOutcomes(InputError):
    """The tree of draws has too many leaves."""


class Draws:
    """Walks the tree of draws depth first.

    Attributes:
        outcome: The number of the current outcome, from 0.
        place: Which of the outcome's generators drew or was made last, and what it has drawn.
        is_replaying: While it is set, each draw takes its first value, and is no part of the tree.
    """

    def __init__(self, refusal: str = "") -> None:
        """With a `refusal`, any draw ends the analysis for that reason."""
        self.outcome, self.is_replaying, self._refusal = 0, False, refusal
        self.place: tuple[int, tuple[int, ...]] = (0, ())
        self._script: list[tuple[int, Probabilities]] = []  # the choice in each draw, and its odds
        self._generators, self._error = 0, list[InputError]()

    def outcomes(self) -> Iterator[None]:
        """Run the method once in each turn of this loop, and then read `probability`."""
        while True:
            self._generators, self.place = 0, (0, ())
            yield
            if self._error:  # the method has caught it
                raise self._error[0]
            while self._script and self._script[-1][0] == len(self._script[-1][1]) - 1:
                self._script.pop()
            if not self._script:
                return
            index, odds = self._script.pop()
            self._script.append((index + 1, odds))
            self.outcome += 1
            self._limit(self.outcome + 1)

    @property
    def probability(self) -> Fraction:
        return math.prod((odds[index] for index, odds in self._script), start=Fraction(1))

    def generator(self) -> "TracedGenerator":
        """All the generators of one outcome draw the same, as if they had the same seed."""
        self._generators += 1
        self.place = self._generators, ()
        return TracedGenerator(self, self._generators)

    def draw(self, generator: int, earlier: tuple[int, ...], odds: Probabilities) -> int:
        if self._refusal:
            self.refuse(
                IsRandom(f"it draws from `problem.rng` ({Place.of_caller()}), {self._refusal}")
            )
        if len(earlier) == len(self._script):
            self._script.append((0, odds))
            if not self.outcome:  # so that a tree that is far too large is refused at once
                self._limit(math.prod(len(odds) for _, odds in self._script))
        index, known = self._script[len(earlier)]
        if odds != known:
            self.refuse(NotFixed(f"two runs draw with other probabilities ({Place.of_caller()})"))
        self.place = generator, (*earlier, index)
        return index

    def _limit(self, count: int) -> None:
        if count > MOST_OUTCOMES:
            self.refuse(
                TooManyOutcomes(
                    f"too many outcomes: the draws have an estimated {count}, and the limit is "
                    f"{MOST_OUTCOMES}. Take fewer steps or terms, or prove a potential's decrease"
                )
            )

    def refuse(self, error: InputError) -> NoReturn:
        self._error.append(error)
        raise error


class TracedGenerator:
    """Stands for NumPy's `Generator`, with those of its draws that have finitely many values."""

    def __init__(self, draws: Draws, number: int) -> None:
        self._draws, self._number = draws, number
        self.drawn: tuple[int, ...] = ()

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = int, endpoint: bool = False
    ) -> Any:
        low, high = (0, low) if high is None else (low, high)
        return self.choice(range(operator.index(low), operator.index(high) + endpoint), size)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        items = range(a) if isinstance(a, int | np.integer) else a
        self._draws._limit(len(items))
        odds = [Fraction(1)] * len(items) if p is None else list(map(rational, p))
        is_valid = len(odds) == len(items) and bool(odds) and min(odds) >= 0
        if not is_valid or (p is not None and abs(float(sum(odds)) - 1) > _SUM_OF_PROBABILITIES):
            raise ValueError("choice needs some items, and probabilities that sum to 1")
        chosen = []
        for _ in range(1 if size is None else int(np.prod(size))):
            chosen.append(items[index := self._index(odds)])
            odds[index] *= replace
        return chosen[0] if size is None else np.reshape(chosen, size)

    def permutation(self, x: Any) -> Any:
        return self.choice(x, x if isinstance(x, int | np.integer) else len(x), replace=False)

    def shuffle(self, x: Any) -> None:
        x[:] = [x[i] for i in self.permutation(len(x))]

    def _index(self, odds: list[Fraction]) -> int:
        possible, total = [i for i, weight in enumerate(odds) if weight], sum(odds)
        if not possible:
            raise ValueError("choice has too few items to draw without replacement")
        if len(possible) == 1 or self._draws.is_replaying:
            return possible[0]
        index = self._draws.draw(self._number, self.drawn, tuple(odds[i] / total for i in possible))
        self.drawn += (index,)
        return possible[index]

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(np.random.Generator, name):
            raise AttributeError(name)
        self._draws.refuse(
            NotFixed(
                f"the outcomes of `rng.{name}` cannot be listed ({Place.of_caller()}). `integers`, "
                "`choice` and `permutation` would work, such as choice(2, p=[1 - p, p]) for a coin"
            )
        )

    def __deepcopy__(self, _: Any) -> Self:
        return self
