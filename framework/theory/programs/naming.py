"""Names for the vectors and values of a trace, as a person would write them in a proof."""

from collections import Counter

import numpy as np

from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.classes.functions import ConvexSet
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, total
from quasiopt.framework.theory.tracing.recorder import Call, Kind, Trace, is_same, places_of
from quasiopt.framework.utils.arrays import Array

SOLUTION = "x*"


def letter_of(classes: tuple[FunctionClass, ...], term: int) -> str:
    """f and h for functions, A and B for operators, N for normal cones; more are numbered."""

    def letters(kind: FunctionClass) -> str:
        return "N" if isinstance(kind, ConvexSet) else "ABC" if kind.is_operator else "fhr"

    own = letters(classes[term])
    alike = [i for i, kind in enumerate(classes) if letters(kind) == own]
    place = alike.index(term)
    return own[place] if len(alike) <= len(own) else f"{own[0]}{place + 1}"


class Names:
    """Gives each vector one name. Its first five methods are those of `Run`, in symbols.

    Attributes:
        rows: The coefficients of each named vector.
    """

    def __init__(self, trace: Trace) -> None:
        self._trace, self._numbered = trace, Counter[str]()
        self.rows: dict[str, Array] = {}
        self._points: list[str] = []
        self._point_of: dict[Call, str] = {}
        if trace.setting.runs == 1:
            self.point(trace.recorder.origin, SOLUTION)
        for states, prime in zip(trace.run.states, ("", "′"), strict=False):
            for k, state in enumerate(states):
                self.point(state.x, f"x{k}{prime}")

    def x(self, k: int, run: int = 0) -> Vector:
        return Vector.named(self.point(self._trace.run.x(k, run)))

    def offset(self, k: int) -> Vector:
        return self.x(k) - Vector.named(SOLUTION)

    def gap(self, k: int) -> Expression:
        return total(map(self.excess, self._calls_at_iterate(k)))

    def gradient(self, k: int) -> Vector:
        names = map(self.gradient_of, self._calls_at_iterate(k))
        return sum((Vector.named(name) for name in names if name), Vector())

    def excess(self, call: Call) -> Expression:
        """The term's value at the call's point, less that at x*."""
        if (name := self.value_of(call)) is None:
            return Expression()
        return Expression.named(name) - Expression.named(f"{self.letter(call)}({SOLUTION})")

    def _calls_at_iterate(self, k: int) -> list[Call]:
        setting, recorder = self._trace.setting, self._trace.recorder
        functions = [term for term in range(len(setting.classes)) if not setting.is_set(term)]
        return [recorder.calls_at(term, self._trace.run.x(k))[0] for term in functions]

    def letter(self, call: Call) -> str:
        return letter_of(self._trace.setting.classes, call.term)

    def point(self, row: Array, name: str | None = None, letter: str = "y") -> str:
        """The name that this point has; or else `name`, or the next with this letter."""
        if places := places_of(row, [self.rows[known] for known in self._points]):
            return self._points[places[0]]
        self._points.append(self.vector(row, name or self.numbered(letter)))
        return self._points[-1]

    def point_of(self, call: Call) -> str:
        if call not in self._point_of:
            letter = "y" if call.kind is Kind.QUERY else "p"
            self._point_of[call] = self.point(call.point, letter=letter)
        return self._point_of[call]

    def gradient_of(self, call: Call) -> str | None:
        """None for a zero vector."""
        if not call.gradient.any():
            return None
        kind, letter = self._trace.setting.classes[call.term], self.letter(call)
        if not kind.is_operator:
            letter = f"∇{letter}" if kind.is_single_valued else f"∂{letter}"
        return self.vector(call.gradient, f"{letter}({self.point_of(call)})")

    def value_of(self, call: Call) -> str | None:
        """None for an operator."""
        if self._trace.setting.classes[call.term].is_operator:
            return None
        return f"{self.letter(call)}({self.point_of(call)})"

    def vector(self, row: Array, name: str) -> str:
        """Give `row` this name, with primes added if another vector has it."""
        while name in self.rows and not is_same(self.rows[name], row):
            name += "′"
        self.rows.setdefault(name, np.array(row))
        return name

    def known(self, row: Array) -> str | None:
        return next((name for name, own in self.rows.items() if is_same(own, row)), None)

    def numbered(self, letter: str) -> str:
        self._numbered[letter] += 1
        return f"{letter}{self._numbered[letter]}"
