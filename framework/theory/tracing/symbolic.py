"""Runs a method's own code on symbols, along one path through its comparisons."""

import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np
from attrs import evolve

from quasiopt.framework.parts import find_all
from quasiopt.framework.theory.symbols.arithmetic import (
    ON_COORDINATES,
    ON_VALUES,
    Length,
    Lengths,
    NumberValue,
    VectorValue,
)
from quasiopt.framework.theory.symbols.combinations import (
    SOLUTION,
    ZERO,
    Combination,
    Form,
    add_terms,
    coefficient,
    magnitude,
)
from quasiopt.framework.theory.symbols.refusals import Flaw, HasParameters, NeedsNumbers, Place
from quasiopt.framework.theory.symbols.symbol import Symbol, dimension_of
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.recorder import START, Branch, Recorder, Trace
from quasiopt.framework.theory.tracing.setting import NotFixed, Run, Setting, vectors_of
from quasiopt.framework.theory.tracing.terms import traced_terms
from quasiopt.framework.utils.errors import InputError

C = TypeVar("C", bound=Call)

_MOST_BRANCHES = 400  # on one path: more, and the method is taken to be in a loop without an end
_ROUNDING = 1e-12  # by which weights such as θ and 1 − θ may miss their sum in floats
_AT_SOLUTION = Combination.basis(SOLUTION)

_WHAT_WORKS = (
    "Sums and multiples of vectors would work, and so would an `if` that compares values, inner "
    "products or lengths"
)
_ON_ORIGIN = (
    "its steps depend on where the origin lies, as with weight decay. The minimiser may be "
    "anywhere, so use differences of points, or add such a term to the function"
)
_ON_LEVEL = (
    "it compares a value by itself, which depends on a constant that may be added to the function. "
    "Compare differences of values, such as value - problem.optimum"
)
_POTENTIALS = (
    "a potential must be a sum of multiples of values, inner products and squared lengths of the "
    "method's vectors, the same in any dimension"
)


class _Undecided(BaseException):
    """The run has reached a comparison for which it was given no answer."""


class SymbolicRun:
    """The `Source` of a traced method's answers, and the `Session` of its symbols."""

    def __init__(self, setting: Setting, choose: Callable[[int], bool | None], unit_steps: bool):
        self.recorder, self.lengths, self.unit_steps = Recorder(setting), Lengths(), unit_steps
        self.dimension = dimension_of(self)
        self.branches: list[Branch] = []
        self.iterates: list[list[Combination]] = [[] for _ in range(setting.runs)]
        self.is_over = False
        self.ending: BaseException | None = None
        self.is_measuring = False  # a measure may use that x* = 0 and f* = 0, and a method may not
        self._choose, self._unknown_lengths = choose, dict[int, Length]()

    # The source

    def ask(self, kind: type[C], term: int, given: Any, step: Any = None) -> C:
        if isinstance(step, Symbol):
            step = self._constant(step)
        exact = None if step is None else self.step_of(np.asarray(step, object).item())
        return self.recorder.ask(kind, term, self.read(given, kind.takes_point), exact)

    def step_of(self, number: Any) -> Any:
        return coefficient(number)

    def has_weight(self, weight: Any, expected: int) -> bool:
        return bool(magnitude(weight - expected) <= _ROUNDING)

    def point(self, point: Combination) -> Any:
        return self.vector(point + _AT_SOLUTION)

    def vector(self, vector: Combination) -> Symbol:
        return Symbol(VectorValue(vector), self)

    def direction(self, call: Call, direction: Combination) -> Symbol:
        if not self.unit_steps or call.term or not direction:
            return self.vector(direction)
        if direction.last not in self._unknown_lengths:
            self._unknown_lengths[direction.last] = Length(None)
            self.lengths.units.append(direction)
        return Symbol(VectorValue(direction, {self._unknown_lengths[direction.last]: 1}), self)

    def value(self, call: Call) -> Any:
        if self.recorder.setting.classes[call.term].is_operator:
            return 0.0
        return Symbol(NumberValue(Form(values={call.value_index: Fraction(1)})), self)

    def read(self, given: Any, is_point: bool = True) -> Combination:
        """A vector that the code has computed, measured from x* if it is a point."""
        if not isinstance(given, Symbol) or given.session is not self:
            self.give_up(NeedsNumbers("it uses a vector of plain numbers", Place.of_caller()))
        value = given.value
        if not isinstance(value, VectorValue) or value.powers:
            reason = ON_VALUES if isinstance(value, VectorValue) else ON_COORDINATES
            self.refuse(value if isinstance(value, Flaw) else Flaw(reason, Place.of_caller()))
        # The coefficient of x* must be 1 in a point, and 0 in a direction.
        weight = value.combination.terms.get(SOLUTION, 0)
        if not (self.is_measuring or self.has_weight(weight, is_point)):
            self._end(NotFixed(f"{_ON_ORIGIN} ({Place.of_caller()})"))
        return value.combination.from_solution()

    def add_iterate(self, run: int, x: Any) -> None:
        self.iterates[run].append(self.read(x))

    def _constant(self, step: Symbol) -> Any:
        value = step.value
        if not isinstance(value, NumberValue) or value.constant is None:
            self.refuse(value if isinstance(value, Flaw) else Flaw(ON_VALUES, Place.of_caller()))
        return value.constant

    # The session

    def coefficient(self, number: Any) -> Any:
        return coefficient(number)

    def without_lengths(self, values: list[Any]) -> list[Any] | None:
        return None

    def is_positive(self, form: Form) -> bool:
        if self.ending is not None:
            raise self.ending
        if not form.is_tie and (known := self._known_sign(form, form.has_products)) is not None:
            return known
        place = Place.of_caller()
        if self.is_measuring:
            self.refuse(Flaw("it compares values or inner products, as max and min do", place))
        self._require_invariance(form, place)
        if len(self.branches) >= _MOST_BRANCHES:
            self._end(NotFixed(f"one run makes over {_MOST_BRANCHES} comparisons ({place})"))
        answer = self._choose(len(self.branches))
        counts = len(self.recorder.calls), tuple(map(len, self.iterates))
        self.branches.append(Branch(_from_solution(form), bool(answer), *counts, place))
        if answer is None:
            self._end(_Undecided())
        return answer

    def _known_sign(self, form: Form, has_products: bool) -> bool | None:
        for branch in self.branches if has_products or form.values else ():
            if branch.form.values.keys() == form.values.keys():
                if branch.form.is_same(form):
                    return branch.is_positive
                if branch.is_positive and branch.form.is_same(form * Fraction(-1)):
                    return False
        return _sign_by_algebra(form, has_products)

    def _require_invariance(self, form: Form, place: Place) -> None:
        """The comparison must not change if the problem is shifted, or a constant is added."""
        sizes = [magnitude(c) * u.largest * v.largest for c, u, v in form.products]
        size = max([*sizes, *map(magnitude, form.values.values())], default=0)
        if form.products_with(SOLUTION).largest > _ROUNDING * size:
            self._end(NotFixed(f"{_ON_ORIGIN} ({place})"))
        levels = add_terms((self.recorder.calls[i].term, c) for i, c in form.values.items())
        if any(magnitude(c) > _ROUNDING * size for c in levels.values()):
            self._end(NotFixed(f"{_ON_LEVEL} ({place})"))

    def refuse(self, flaw: Flaw) -> NoReturn:
        if self.is_measuring:
            self._end(InputError(f"{_POTENTIALS}, but {flaw.reason} ({flaw.place})"))
        self._end(NotFixed(f"{flaw.reason} ({flaw.place}). {_WHAT_WORKS}"))

    def give_up(self, error: NeedsNumbers) -> NoReturn:
        self._end(error)

    def _end(self, ending: BaseException) -> NoReturn:
        """The first ending stands, even if the code catches it and goes on."""
        self.ending = self.ending or ending
        raise self.ending

    # The measures

    def is_form(self, measured: Any) -> bool:
        if not isinstance(measured, Symbol):
            return True
        return isinstance(measured.value, NumberValue) and not measured.value.powers

    def form_of(self, measured: Any, place: Place) -> Form:
        if not isinstance(measured, Symbol):
            measured = self.vector(ZERO) @ self.vector(ZERO) + measured
        value = measured.value
        if not isinstance(value, NumberValue) or value.powers:
            self.refuse(
                evolve(value, place=value.place if value.place.line else place)
                if isinstance(value, Flaw)
                else Flaw("its result is no such number", place)
            )
        return _from_solution(value.form)

    def attributes(self, run: Run, k: int) -> dict[str, Combination]:
        values = {name: part.value for name, part in vectors_of(run.states[0][k])}
        return {
            name: value.combination.from_solution()
            for name, value in values.items()
            if isinstance(value, VectorValue) and not value.powers
        }


def _sign_by_algebra(form: Form, has_products: bool) -> bool | None:
    """Whether form > 0, if that is plain from a constant or from a sum of squares."""
    if form.values:
        return None
    if not has_products:
        return form.constant > 0
    if all(u.terms == v.terms for _, u, v in form.products):
        if form.constant <= 0 and all(c <= 0 for c, _, _ in form.products):
            return False
        if form.constant > 0 and all(c >= 0 for c, _, _ in form.products):
            return True
    return None


def _from_solution(form: Form) -> Form:
    products = ((c, u.from_solution(), v.from_solution()) for c, u, v in form.products)
    return Form(tuple((c, u, v) for c, u, v in products if u and v), form.values, form.constant)


def trace_on_symbols(
    setting: Setting,
    steps: int,
    quantities: Sequence[Quantity],
    choose: Callable[[int], bool | None],
    unit_steps: bool = False,
) -> Trace:
    """Trace `steps` steps, and then the quantities.

    `choose(i)` answers the i-th comparison. If it gives None, the trace ends there.

    Raises:
        InputError: The code does what symbols cannot represent.
        NeedsNumbers: It cannot run on symbols at all.
    """
    source, draws = SymbolicRun(setting, choose, unit_steps), global_draws()
    common: dict[str, Any] = {"recorder": source.recorder, "unit_steps": unit_steps}
    common |= {"iterates": source.iterates, "branches": source.branches}
    try:
        run = _run(source, steps)
        source.is_measuring = True
        forms = _measure(source, run, quantities)
    except _Undecided:
        return Trace(**common, is_complete=False)
    except Exception as error:
        if source.ending is None and not isinstance(error, NotFixed | HasParameters):
            raise needs_numbers(error) from error
        source.ending = source.ending or error
    finally:
        source.is_over = True
    if isinstance(source.ending, _Undecided):
        return Trace(**common, is_complete=False)
    if source.ending is not None:
        raise source.ending from None
    if global_draws() != draws:
        raise NotFixed("it draws random numbers, so its steps differ from run to run")
    return Trace(**common, forms=forms, attributes=partial(source.attributes, run))


def _run(source: SymbolicRun, steps: int) -> Run:
    recorder = source.recorder
    setting, terms = recorder.setting, traced_terms(source, recorder.setting)
    return setting.run(
        terms,
        source.point(START),
        source.point(ZERO),
        steps,
        optimum=sum(map(source.value, recorder.solutions), 0.0),
        may_end=lambda: bool(source.branches),
        on_iterate=source.add_iterate,
    )


def _measure(source: SymbolicRun, run: Run, quantities: Sequence[Quantity]) -> dict[int, Form]:
    """The user's own measures as forms. A stock one only makes the calls that it needs."""
    forms = {}
    for i, quantity in enumerate(quantities):
        if isinstance(quantity.measure, str):
            quantity(run)
        else:
            forms[i] = _potential(source, run, quantity)
    return forms


def _potential(source: SymbolicRun, run: Run, quantity: Quantity) -> Form:
    """It must depend only on the state that it is given: it may keep nothing of another."""
    function, state = quantity.function_for(run), run.state(quantity.k)
    place, holder = definition_of(function), getattr(function, "__self__", function)
    held = {id(symbol): (symbol, symbol.value) for symbol in find_all(holder, Symbol)}
    form = source.form_of(function(state), place)
    has_memory = any(
        id(symbol) not in held or held[id(symbol)][1] is not symbol.value
        for symbol in find_all(holder, Symbol)
    )
    calls = len(source.recorder.calls)
    with suppress(AttributeError):  # only some states may have what it reads
        function(run.state(0 if quantity.k else -1))
    again = source.form_of(function(state), place)
    # With errors in the answers, each call is new, and the two forms cannot be compared.
    is_comparable = not any(call.errors for call in source.recorder.calls[calls:])
    if has_memory or (is_comparable and not form.is_same(again)):
        source.refuse(Flaw("it has a memory: let the method yield what is to be remembered", place))
    return form


def definition_of(function: Callable[..., Any]) -> Place:
    """Not by `inspect`, which PyTorch patches: its code would then seem to be the method's."""
    code = getattr(function, "__code__", None)
    return Place.of_caller() if code is None else Place(code.co_filename, code.co_firstlineno)


def needs_numbers(error: Exception) -> NeedsNumbers:
    """Any other error may be one of the code's own, which a run on numbers will then raise."""
    traceback = error.__traceback__
    while traceback is not None and traceback.tb_next is not None:
        traceback = traceback.tb_next
    place = Place.of_caller(traceback and traceback.tb_frame)
    return NeedsNumbers(f"on symbols it raises {type(error).__name__}: {error}", place)


def global_draws() -> tuple[Any, ...]:
    _, key, position, *_ = np.random.get_state()  # noqa: NPY002
    return random.getstate(), np.asarray(key).tobytes(), position
