"""Names for the vectors and values of a trace, as a person would write them in a proof."""

from collections import Counter
from collections.abc import Sequence

from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.classes.functions import ConvexSet
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rational, total
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination, Form
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.measures import STOCK, Quantity
from quasiopt.framework.theory.tracing.recorder import Branch, Trace

SOLUTION = "x*"
_PRIMES = ("", "′")  # which mark the two runs


def letter_of(classes: tuple[FunctionClass, ...], term: int) -> str:
    """f and h for functions, A and B for operators, N for normal cones; more are numbered."""

    def letters(kind: FunctionClass) -> str:
        if kind._letter:
            return kind._letter
        return "N" if isinstance(kind, ConvexSet) else "ABC" if kind.is_operator else "fhr"

    own = letters(classes[term])
    alike = [i for i, kind in enumerate(classes) if letters(kind) == own]
    place = alike.index(term)
    return own[place] if len(alike) <= len(own) else f"{own[0]}{place + 1}"


class Names:
    """Gives each vector one name. Its methods `x` to `gradient` are those of `Run`, in symbols.

    A comparison is written in names that were known when it was made. So all the paths through it
    state it in the same words, which is how a checker sees that they cover both of its sides.

    Attributes:
        vectors: Each named vector.
        starts: The names of the runs' starts.
        comparisons: What each of the trace's branches compares with 0.
    """

    def __init__(self, trace: Trace) -> None:
        self._trace, self._numbered = trace, Counter[str]()
        self.vectors: dict[str, Combination] = {}
        self._by_last_vector: dict[int, list[str]] = {}
        self._points: set[str] = set()
        if trace.setting.runs == 1:
            self.point(ZERO, SOLUTION)
        self.starts = [self._name_start(run) for run in range(trace.setting.runs)]
        for name, vector in trace.recorder.named.items():
            self.point(vector, name)
        self.comparisons = [self._comparison(branch) for branch in trace.branches]
        self._name_iterates([len(iterates) for iterates in trace.iterates])

    def _name_start(self, run: int) -> str:
        """It is x0, unless the method moves, or might move, before it shows its first iterate."""
        trace, start = self._trace, self._trace.recorder.starts[run]
        is_shown_first = not trace.branches or trace.branches[0].iterates[0] > 0
        is_x0 = is_shown_first and trace.x(0).is_same(trace.recorder.starts[0])
        return self.point(start, ("x0" if is_x0 else "start") + _PRIMES[run])

    def _name_iterates(self, counts: Sequence[int]) -> None:
        for iterates, count, prime in zip(self._trace.iterates, counts, _PRIMES, strict=False):
            for k, x in enumerate(iterates[:count]):
                self.point(x, f"x{k}{prime}")

    def _comparison(self, branch: Branch) -> Expression:
        self._name_iterates(branch.iterates)
        return self.expression(branch.form, self._trace.recorder.calls[: branch.calls])

    def x(self, k: int | None, run: int = 0) -> Vector:
        return Vector.named(self.point(self._iterate(k, run)))

    def offset(self, k: int | None) -> Vector:
        return self.x(k) - Vector.named(SOLUTION)

    def gap(self, k: int | None) -> Expression:
        return total(map(self._excess, self._calls_at_iterate(k)))

    def gradient(self, k: int | None) -> Vector:
        names = map(self.gradient_of, self._calls_at_iterate(k))
        return sum((Vector.named(name) for name in names if name), Vector())

    def _iterate(self, k: int | None, run: int = 0) -> Combination:
        return self._trace.recorder.starts[run] if k is None else self._trace.iterates[run][k]

    def _calls_at_iterate(self, k: int | None) -> list[Call]:
        setting, recorder = self._trace.setting, self._trace.recorder
        functions = [term for term in range(len(setting.classes)) if not setting.is_set(term)]
        return [recorder.calls_at(term, self._iterate(k))[0] for term in functions]

    def _excess(self, call: Call) -> Expression:
        """The term's value at the call's point, less that at x*."""
        if (name := self.value_of(call)) is None:
            return Expression()
        return Expression.named(name) - Expression.named(f"{self.letter(call.term)}({SOLUTION})")

    def quantities(self, quantities: Sequence[Quantity]) -> list[Expression]:
        """Each in symbols. These must be the quantities with which the trace was made."""
        trace, found = self._trace, []
        for i, quantity in enumerate(quantities):
            if i not in trace.forms and isinstance(quantity.measure, str):
                found.append(STOCK[quantity.measure](self, quantity.k))
                continue
            k = quantity.k or 0
            held = {f"{n}{k}": v for n, v in trace.attributes(k).items() if is_plain_name(n)}
            found.append(self.expression(trace.forms[i], trace.recorder.calls, held))
        return found

    def expression(
        self, form: Form, calls: Sequence[Call], held: dict[str, Combination] | None = None
    ) -> Expression:
        """The form, in terms of the vectors of `calls`, and those that a state has `held`."""
        terms = [Expression.of(form.constant)]
        for i, c in form.values.items():
            terms.append(rational(c) * Expression.named(self.value_of(calls[i]) or ""))
        for c, u, v in form.products:
            first, second = (self._written(side, calls, held or {}) for side in (u, v))
            terms.append(rational(c) * (first @ second))
        return total(terms)

    def _written(
        self, vector: Combination, calls: Sequence[Call], held: dict[str, Combination]
    ) -> Vector:
        """As a multiple of a named vector or of a difference of points, or else by a new name."""
        for call in calls:
            if call.gradient and vector.last in (call.gradient.last, call.point.last):
                self.gradient_of(call)
        candidates = [
            (name, self.vectors[name]) for name in self._by_last_vector.get(vector.last, ())
        ]
        if name := self.known(vector):
            return Vector.named(name)
        for name, own in held.items():
            if own.is_same(vector):
                return Vector.named(self.known(own) or self.vector(own, name))
        for name, own in candidates:
            if (factor := vector.multiple_of(own)) is not None:
                return rational(factor) * Vector.named(name)
        for name, own in candidates:
            factor = vector.terms[own.last] / own.terms[own.last]
            if name in self._points and (other := self.known(own - vector * (1 / factor))):
                return rational(factor) * (Vector.named(name) - Vector.named(other))
        return Vector.named(self.vector(vector, self.numbered("v")))

    def letter(self, term: int) -> str:
        return letter_of(self._trace.setting.classes, term)

    def point(self, x: Combination, name: str | None = None, letter: str = "y") -> str:
        """The name that this point has; or else `name`, or the next with this letter."""
        for known in self._by_last_vector.get(x.last, ()):
            if known in self._points and self.vectors[known].is_same(x):
                return known
        self._points.add(name := self.vector(x, name or self.numbered(letter)))
        return name

    def point_of(self, call: Call) -> str:
        is_map = len(self._trace.setting.classes[call.term]._parts) > 1
        if (
            is_map and (name := self.known(call.point)) and name.count("(") < 2
        ):  # such as a gradient
            return name
        return self.point(call.point, letter="p" if call.returns_point else "y")

    def gradient_of(self, call: Call) -> str | None:
        return self.gradient_at(
            call.term, self.point_of(call), call.gradient or ZERO, next(iter(call.answers), "")
        )

    def gradient_at(
        self, term: int, point: str, gradient: Combination, part: str = ""
    ) -> str | None:
        """None for a zero vector."""
        if not gradient:
            return None
        kind, letter = self._trace.setting.classes[term], self.letter(term)
        if not kind.is_operator:
            letter = f"∇{letter}" if kind.is_single_valued else f"∂{letter}"
        return self.vector(gradient, f"{letter}{part}({point})")

    def value_of(self, call: Call) -> str | None:
        """None for an operator."""
        if self._trace.setting.classes[call.term].is_operator:
            return None
        return f"{self.letter(call.term)}({self.point_of(call)})"

    def known_value_of(self, call: Call) -> str | None:
        """The same, but None if the call's point has no name yet."""
        names = self._by_last_vector.get(call.point.last, ())
        is_named = any(n in self._points and self.vectors[n].is_same(call.point) for n in names)
        return self.value_of(call) if is_named else None

    def vector(self, vector: Combination, name: str) -> str:
        """Give `vector` this name, with primes added if another vector has it."""
        while name in self.vectors and not self.vectors[name].is_same(vector):
            name += "′"
        if name not in self.vectors:
            self.vectors[name] = vector
            self._by_last_vector.setdefault(vector.last, []).append(name)
        return name

    def known(self, vector: Combination) -> str | None:
        names = self._by_last_vector.get(vector.last, ())
        return next((name for name in names if self.vectors[name].is_same(vector)), None)

    def numbered(self, letter: str) -> str:
        self._numbered[letter] += 1
        return f"{letter}{self._numbered[letter]}"


def is_plain_name(name: str) -> bool:
    return name.isascii() and name.isidentifier()
