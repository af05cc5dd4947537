"""Runs a method one step at a time, on symbols whose coefficients are exact formulas."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.engine import Method
from quasiopt.framework.result import Halt, Status
from quasiopt.framework.state import State
from quasiopt.framework.theory.classes.functions import UnitDirections
from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.arithmetic import NumberValue, VectorValue
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination, Form
from quasiopt.framework.theory.symbols.parameter import Scalar, current_domain
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable
from quasiopt.framework.theory.symbols.refusals import (
    Flaw,
    NeedsNumbers,
    NotFixed,
    NotForAll,
    Place,
)
from quasiopt.framework.theory.symbols.symbol import Symbol
from quasiopt.framework.theory.tracing.calls.base import Call
from quasiopt.framework.theory.tracing.invariants import is_near
from quasiopt.framework.theory.tracing.memory import Memory
from quasiopt.framework.theory.tracing.recorder import START
from quasiopt.framework.theory.tracing.setting import (
    NeedsRadius,
    Run,
    Setting,
    vectors_of,
)
from quasiopt.framework.theory.tracing.symbolic import (
    SymbolicRun,
    definition_of,
    global_draws,
    needs_numbers,
)
from quasiopt.framework.theory.tracing.terms import TracedSet, traced_terms
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_kind

AGE_OF_LENGTHS = 500  # above that of any square root


@frozen(eq=False)
class Claim:
    """measure ≤ bound·reference: in numbers on a real run, and in `Form`s on a traced one."""

    measure: Any
    reference: Any
    bound: Any = 1


# It is shown each state in turn, as a run of one state, and says what is claimed on reaching it.
Watcher = Callable[[Run], Sequence[Claim]]
Watch = Callable[[Any, Method[Any]], Watcher]  # from the problem and the method


@frozen(eq=False, kw_only=True)
class Moment:
    """What is known once a state has been reached.

    Attributes:
        held: The state's vectors, by the names of its attributes.
        calls: The number of calls so far.
        claims: Those about the step that led here. None if they are not of a kind that we prove.
    """

    held: Mapping[str, Combination]
    calls: int
    claims: Sequence[Claim] | None


class _ExactRun(SymbolicRun):
    """Takes each float as the fraction that it stands for, and follows no branch."""

    @override
    def coefficient(self, number: Any) -> Any:
        return Ratio.of(rational(number))

    @override
    def step_of(self, size: Any) -> Any:
        if not current_domain().require(step := self.coefficient(size), strict=True):
            raise InputError(f"the step of a prox must be positive, but {step} may not be")
        return step

    @override
    def value(self, call: Call) -> Any:
        if self.recorder.setting.classes[call.term].is_operator:
            return Symbol(Flaw("this class has no values", Place("", 0)), self)
        return super().value(call)

    @override
    def without_lengths(self, values: list[Any]) -> list[Any] | None:
        """A claim may add lengths. Each then becomes a variable, which a proof treats as given."""
        powers = [getattr(one, "powers", None) for one in values]
        if not self.is_measuring or not all(isinstance(one, NumberValue) for one in values):
            return None
        if any(
            length.vector is None or p < 0 for own in powers for length, p in (own or {}).items()
        ):
            return None
        known = self.recorder.lengths
        for length in (length for own in powers for length in own or () if length not in known):
            known[length] = Variable(f"l{len(known) + 1}", Fraction(0), age=AGE_OF_LENGTHS)
        factors = [(Ratio.of(known[length]) ** p for length, p in v.powers.items()) for v in values]
        return [
            NumberValue(v.form * math.prod(own)) for v, own in zip(values, factors, strict=True)
        ]

    @override
    def has_weight(self, weight: Any, expected: int) -> bool:
        return is_near(Ratio.of(weight), Ratio.of(expected))

    @override
    def is_positive(self, form: Form) -> bool:
        if form.is_constant:
            return bool(Scalar(Ratio.of(form.constant)) > 0)  # type: ignore[arg-type]
        reason = "it compares values or inner products. With numbers in the place of parameters, "
        return self._end(
            NotForAll(reason + "a finite number of steps can branch", Place.of_caller())
        )


class _SetInTheorem(TracedSet):
    """What a guarantee may ask of a set."""

    def any_point(self) -> Any:
        """A claim about this point is a claim about all."""
        source: Any = self._source
        return self.project(source.point(source.recorder.new_vector()))

    @override
    def radius(self, dim: int) -> float:
        source: Any = self._source
        if (diameter := source.recorder.setting.classes[self._term].diameter) is None:
            raise NeedsRadius("the radius of the set is read, but the set may be unbounded")
        return diameter / 2  # type: ignore[no-any-return]


class Stepper:
    """A run on symbols. `advance` takes it to its next state.

    Attributes:
        moments: One for each state so far.
        place: Where the method is defined, for a refusal that has no better line.
    """

    def __init__(self, setting: Setting, watch: Watch, *, exact: bool = True) -> None:
        if len(setting.summands) < len(setting.classes):
            raise InputError(
                "with a kernel, blocks or an operator, a theorem must have no parameters and be "
                "about a potential: use `prove_descent` with numbers"
            )
        kind = _ExactRun if exact else SymbolicRun
        unit_steps = setting.is_quasiconvex or isinstance(setting.classes[0], UnitDirections)
        self.source = source = kind(setting, lambda _: False, unit_steps)
        self.moments, self.place = list[Moment](), definition_of(setting.build)
        self._terms = traced_terms(source, setting, _SetInTheorem)
        with self._running():
            start, optimum = source.point(START), source.optimum()
            start.setflags(write=False)
            self._problem = setting.problem(
                self._terms, start, source.point(ZERO), optimum, source.draws
            )
            check_kind(method := setting.build(self._problem), "what `method` returns", Method)
            self._watcher = watch(self._problem, method)
            self._states = method.iterate(*(part.copy() for part in self._problem.start))

    def advance(self, *, is_needed: bool = True) -> Moment:
        """Unless they are needed, claims that cannot be written as forms are passed over."""
        source = self.source
        with self._running():
            if (state := next(self._states, None)) is None:
                raise Halt(Status.FINISHED, f"after {len(self.moments)} iterates")
            source.add_iterate(0, state.x)
            source.is_measuring = True
            made = self._watcher(
                Run(
                    source.recorder.setting,
                    self._terms,
                    self._problem,
                    [self._problem.x0],
                    [[state]],
                )
            )
            claims = None
            if is_needed or all(map(source.is_form, (c.measure - c.reference for c in made))):
                claims = list(map(self._in_forms, made))
            source.is_measuring = False
            moment = Moment(held=_held_by(state), calls=len(source.recorder.calls), claims=claims)
        self.moments.append(moment)
        return moment

    def memory(self, modules: Collection[str], with_shared: bool) -> Memory:
        return Memory(
            {"the run": self._states, "the claim": self._watcher}, self.place, modules, with_shared
        )

    def _in_forms(self, claim: Claim) -> Claim:
        sides = [claim.measure, claim.reference]
        for i, side in enumerate(sides):
            if isinstance(side, Symbol) and (plain := self.source.without_lengths([side.value])):
                sides[i] = Symbol(plain[0], self.source)
        measure, reference = (self.source.form_of(side, self.place) for side in sides)
        return Claim(measure, reference, self.source.coefficient(claim.bound))

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Every way in which the user's code can fail on symbols becomes an `InputError`."""
        source, draws = self.source, global_draws()
        try:
            yield
        except Halt as halt:
            raise NotForAll(f"it ends ({halt.message})", self.place) from None
        except Exception as error:
            cause = source.ending or error
            if not isinstance(cause, InputError):
                cause = cause if isinstance(cause, NeedsNumbers) else needs_numbers(error)
                raise NotFixed(f"it must run on symbols for this, but {cause}") from error
            raise cause from None
        if source.ending is not None:
            raise NotFixed(f"it must run on symbols for this, but {source.ending}")
        if global_draws() != draws:
            raise NotFixed("it draws random numbers, so its steps differ from run to run")


def _held_by(state: State) -> dict[str, Combination]:
    """With those of each block, for a method that has blocks."""
    blocks = [(f"{n}_", getattr(state, n, None)) for n in ("primal", "dual")]
    holders = [("", state), *((prefix, one) for prefix, one in blocks if isinstance(one, State))]
    values = {pre + name: v.value for pre, holder in holders for name, v in vectors_of(holder)}
    return {
        name: value.combination.from_solution()
        for name, value in values.items()
        if isinstance(value, VectorValue) and not value.powers
    }


def no_claims(problem: Any, method: Method[Any]) -> Watcher:
    return lambda run: ()
