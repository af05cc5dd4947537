"""Runs a method's own code on symbols, along one path through its comparisons."""

import random
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from attrs import evolve

from quasiopt.framework.parts import find_all
from quasiopt.framework.theory.symbols.arithmetic import (
    ON_COORDINATES,
    ON_VALUES,
    Length,
    Lengths,
    NumberValue,
    Value,
    VectorValue,
    number,
)
from quasiopt.framework.theory.symbols.combinations import (
    IMAGE,
    SOLUTION,
    ZERO,
    Combination,
    Form,
    add_terms,
    coefficient,
    magnitude,
)
from quasiopt.framework.theory.symbols.refusals import (
    Flaw,
    HasParameters,
    NeedsNumbers,
    NotFixed,
    Place,
)
from quasiopt.framework.theory.symbols.symbol import Symbol, dimension_of
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.draws import TooManyOutcomes
from quasiopt.framework.theory.tracing.measures import Quantity
from quasiopt.framework.theory.tracing.recorder import START, Branch, Recorder, Trace
from quasiopt.framework.theory.tracing.setting import Run, Setting, vectors_of
from quasiopt.framework.theory.tracing.terms import traced_terms
from quasiopt.framework.utils.errors import InputError

C = TypeVar("C", bound=Call)

_MOST_BRANCHES = 400  # on one path: more, and the method is taken to be in a loop without an end
_ROUNDING = 1e-12  # by which weights such as θ and 1 − θ may miss their sum in floats

_WHAT_WORKS = (
    "Sums and multiples of vectors would work, and so would an `if` that compares values, inner "
    "products or lengths. For a quotient such as Polyak's step, `worst_case` takes `quotients`"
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
        self.draws, self.equations = setting.draws(), list[Form]()
        self._quotients: list[tuple[Form, Form, Any]] = []
        self._asked, self._answered = Counter[Any](), dict[Any, Call]()
        self._questions: dict[Any, tuple[type, int, Combination]] = {}

    # The source

    def ask(self, kind: type[C], term: int, given: Any, step: Any = None, details: Any = None) -> C:
        if step is not None:
            step = self._constant(step) if isinstance(step, Symbol) else step
            details = self.step_of(np.asarray(step, object).item())
        vector = self.read(given, self.recorder.setting.origin(term) if kind.takes_point else None)
        if self.is_measuring or self.draws.is_replaying or not self.recorder.setting.may_draw:
            return self.recorder.ask(kind, term, vector, details)
        # Outcomes share their answers until their draws differ, so that no error foresees a draw.
        place = self.draws.place
        self._asked[self.draws.outcome, place] += 1
        key = place, self._asked[self.draws.outcome, place]
        if key not in self._answered:
            self._answered[key] = self.recorder.ask(kind, term, vector, details)
            self._questions[key] = kind, term, vector
        known_kind, known_term, known_vector = self._questions[key]
        if (known_kind, known_term) != (kind, term) or not known_vector.is_same(vector):
            self._end(NotFixed("two runs on one problem differ: it is random, or keeps a memory"))
        return cast(C, self._answered[key])

    def step_of(self, size: Any) -> Any:
        return self.coefficient(size)

    def has_weight(self, weight: Any, expected: int) -> bool:
        return bool(magnitude(weight - expected) <= _ROUNDING)

    def point(self, point: Combination, origin: int = SOLUTION) -> Any:
        return self.vector(point + Combination.basis(origin))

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

    def read(self, given: Any, origin: int | None = SOLUTION) -> Combination:
        """A point that the code has computed, less this origin; or with None, a direction."""
        vector = self._combination(given)
        # The coefficient of x* must be 1 in a point, and 0 in a direction.
        weights = ((vector.terms.get(one, 0), int(one == origin)) for one in (SOLUTION, IMAGE))
        if not (self.is_measuring or all(self.has_weight(*pair) for pair in weights)):
            self._end(NotFixed(f"{_ON_ORIGIN} ({Place.of_caller()})"))
        return vector.from_solution()

    def weight_of_solution(self, given: Any) -> Any:
        return self._combination(given).terms.get(SOLUTION, 0)

    def _combination(self, given: Any) -> Combination:
        if not isinstance(given, Symbol) or given.session is not self:
            self.give_up(NeedsNumbers("it uses a vector of plain numbers", Place.of_caller()))
        value = given.value
        if not isinstance(value, VectorValue) or value.powers:
            reason = ON_VALUES if isinstance(value, VectorValue) else ON_COORDINATES
            self.refuse(value if isinstance(value, Flaw) else Flaw(reason, Place.of_caller()))
        return value.combination

    def add_iterate(self, run: int, x: Any) -> None:
        vector = self.read(x)
        if not self.draws.outcome:
            self.iterates[run].append(vector)

    def optimum(self) -> Any:
        setting, calls = self.recorder.setting, self.recorder.solutions
        functions = [
            call for call in calls[: len(setting.summands)] if not setting.is_set(call.term)
        ]
        return sum((self.value(call) * setting.weight(call.term) for call in functions), 0.0)

    def _constant(self, step: Symbol) -> Any:
        value = step.value
        if not isinstance(value, NumberValue) or value.constant is None:
            self.refuse(value if isinstance(value, Flaw) else Flaw(ON_VALUES, Place.of_caller()))
        return value.constant

    # The session

    def coefficient(self, given: Any, /) -> Any:
        return coefficient(given)

    def without_lengths(self, values: list[Any]) -> list[Any] | None:
        return None

    def quotient(self, a: Value, b: Value) -> Value | None:
        """The next of the setting's quotients. That a = quotient·b becomes an assumption."""
        told = self.recorder.setting.quotients
        if not (told and isinstance(a, NumberValue) and isinstance(b, NumberValue)):
            return None
        if self.is_measuring or a.powers or b.powers or b.form.is_constant:
            return None
        for numerator, denominator, known in self._quotients:
            if numerator.is_same(a.form) and denominator.is_same(b.form):
                return number(known)
        if len(self._quotients) == len(told):
            self._end(
                NotFixed(f"it has more than the {len(told)} quotients given ({Place.of_caller()})")
            )
        value = self.coefficient(told[len(self._quotients)])
        self._require_invariance(equation := a.form - b.form * value, Place.of_caller())
        self._quotients.append((a.form, b.form, value))
        self.equations.append(_from_solution(equation))
        return number(value)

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
        if any(form.products_with(one).largest > _ROUNDING * size for one in (SOLUTION, IMAGE)):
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
    common |= {
        "iterates": source.iterates,
        "branches": source.branches,
        "equations": source.equations,
    }
    try:
        run = _run(source, steps)
        source.is_measuring = True
        forms = _measure(source, run, quantities)
    except _Undecided:
        return Trace(**common, is_complete=False)
    except Exception as error:
        if source.ending is None and not isinstance(
            error, NotFixed | HasParameters | TooManyOutcomes
        ):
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
    attributes = partial(source.attributes, run)
    return Trace(**common, forms=forms, attributes=attributes, is_random=run.is_random)


def _run(source: SymbolicRun, steps: int) -> Run:
    recorder = source.recorder
    setting, terms = recorder.setting, traced_terms(source, recorder.setting)
    return setting.run(
        terms,
        source.point(START),
        source.point(ZERO),
        steps,
        optimum=source.optimum(),
        draws=source.draws,
        may_end=lambda: bool(source.branches),
        on_iterate=source.add_iterate,
    )


def _measure(source: SymbolicRun, run: Run, quantities: Sequence[Quantity]) -> dict[int, Form]:
    """The measures as forms. A stock one on one run of a plain sum only makes its calls."""
    forms = {}
    for i, quantity in enumerate(quantities):
        if not isinstance(quantity.measure, str):
            parts = (potential_of(source, one, quantity) * p for p, one in quantity.ways(run))
            forms[i] = sum(parts, Form())
        elif run.is_random or not run.setting.is_plain_sum:
            forms[i] = source.form_of(quantity(run), Place.of_caller())
        else:
            quantity(run)
    return forms


def potential_of(source: SymbolicRun, run: Run, quantity: Quantity) -> Form:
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
