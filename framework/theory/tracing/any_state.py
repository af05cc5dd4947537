"""Traces one step from any state that a method can have, with every outcome of its draws.

The method is run up to the step, and its memory is then replaced by the most general one that a
`Summary` allows. The states that this step gives make the next summary. For all later steps at
once, k is a symbol, and the summary is widened until a step keeps to it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.result import Halt
from quasiopt.framework.theory.symbols.arithmetic import VectorValue
from quasiopt.framework.theory.symbols.combinations import ZERO, Combination, Form
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.parameter import Scalar, Scope, within
from quasiopt.framework.theory.symbols.ratio import Ratio, simplest
from quasiopt.framework.theory.symbols.refusals import (
    Flaw,
    NeedsNumbers,
    NotFixed,
    NotForAll,
    Place,
)
from quasiopt.framework.theory.symbols.symbol import Symbol
from quasiopt.framework.theory.tracing.calls.base import Known
from quasiopt.framework.theory.tracing.induction import K
from quasiopt.framework.theory.tracing.invariants import changes, formula_of, is_number
from quasiopt.framework.theory.tracing.measures import Measure, Quantity
from quasiopt.framework.theory.tracing.memory import Path, modules_in_use
from quasiopt.framework.theory.tracing.recorder import START, Trace
from quasiopt.framework.theory.tracing.setting import Run, Setting, StateAt
from quasiopt.framework.theory.tracing.stand_ins import with_stand_ins
from quasiopt.framework.theory.tracing.summaries import (
    STATE,
    Opaque,
    Snapshot,
    StateMemory,
    Summary,
)
from quasiopt.framework.theory.tracing.symbolic import (
    SymbolicRun,
    definition_of,
    global_draws,
    needs_numbers,
    potential_of,
)
from quasiopt.framework.theory.tracing.terms import traced_terms
from quasiopt.framework.utils.errors import InputError

_MOST_FIRST_STEPS = 3  # that may differ from the later ones
_WATCHED_STEPS = 2  # of a first run, which shows the modules that the code uses
_UNKNOWN = "it uses a number, flag or term from an earlier step that is not the same in all states"


@frozen(eq=False)
class Step:
    """One step from the most general state.

    Attributes:
        trace: Its forms are each measure before the step, and then its expectation after.
        summary: What was assumed of the state.
        before: The vector of each slot of the summary's basis.
        after: For each outcome, its probability and the state that it gives.
    """

    trace: Trace
    summary: Summary
    before: Sequence[Combination]
    after: Sequence[tuple[Fraction, Snapshot]]


class _Source(SymbolicRun):
    @override
    def coefficient(self, given: Any, /) -> Any:
        if isinstance(found := simplest(super().coefficient(given)), Ratio):
            self._end(NotForAll("a coefficient depends on k or on a parameter", Place.of_caller()))
        return found

    @override
    def is_positive(self, form: Form) -> bool:
        if not form.is_constant:
            self._end(NotForAll("it compares values or inner products", Place.of_caller()))
        return bool(form.constant > 0)


class _Runner:
    """One run of the method, on a source that other runs may share."""

    def __init__(self, source: SymbolicRun, modules: set[str]) -> None:
        self.source, self._modules, setting = source, modules, source.recorder.setting
        self._terms, start = traced_terms(source, setting), source.point(START)
        start.setflags(write=False)
        solution = source.point(ZERO)
        self._problem = setting.problem(
            self._terms, start, solution, source.optimum(), source.draws
        )
        self._states = setting.states_of(self._problem)
        self.state: Any = None

    def advance(self) -> None:
        self.state = next(self._states, None)
        if self.state is None:
            raise NotForAll("it ends", definition_of(self.source.recorder.setting.build))
        self.source.read(self.state.x)

    def memory(self, with_shared: bool = False) -> StateMemory:
        roots, setting = {STATE: self.state, "the run": self._states}, self.source.recorder.setting
        return StateMemory(roots, definition_of(setting.build), self._modules, with_shared)

    def as_run(self, needs_value: bool = False) -> Run:
        """The state as a run of no steps. If it `needs_value`, that is computed anew."""
        given = self.source.recorder.setting, self._terms, self._problem, [self.state.x]
        run = Run(*given, [[self.state]])
        if not needs_value:
            return run
        state: Any = StateAt(self.state, self.state.x, partial(run.gap, 0))
        return Run(*given, [[state]])

    def snapshot(self, first_call: int, counters: Mapping[Path, Ratio]) -> Snapshot:
        """Each counter's growth is subtracted, so that states at different k compare equal."""
        memory, calls = self.memory(), self.source.recorder.calls[first_call:]
        values = {path: slot.value for path, slot in memory.slots.items()}
        for path, gain in counters.items():
            if _is_plain_number(values.get(path)):
                values[path] = Scalar(formula_of(values[path]) - gain)
        value = self.state.value
        is_objective = isinstance(value, Symbol) and value.is_same(self.as_run().gap(0))
        return Snapshot(memory, values, calls, is_objective, len(self._terms))


def _is_plain_number(value: Any) -> bool:
    return value is not None and not isinstance(value, Opaque) and is_number(value)


class Reachable:
    """The states that a method can have.

    Raises:
        InputError: The method cannot be followed so.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting, self._modules = setting, set[str]()
        self._run_briefly()  # so that no first import is mistaken for the method's own work
        with modules_in_use() as self._modules:
            self._run_briefly()
        snapshots = []
        with self._tracing() as source:
            for _ in source.draws.outcomes():
                (runner := _Runner(source, self._modules)).advance()
                snapshots.append(runner.snapshot(0, {}))
        self._summaries = [Summary(snapshots)]

    def _run_briefly(self) -> None:
        with self._tracing() as source:
            self._replayed(source, _WATCHED_STEPS - 1)

    def _replayed(self, source: SymbolicRun, k: int) -> _Runner:
        source.draws.is_replaying = True
        runner = _Runner(source, self._modules)
        for _ in range(k + 1):
            runner.advance()
        source.draws.is_replaying = False
        return runner

    @contextmanager
    def _tracing(self) -> Iterator[SymbolicRun]:
        """Every way in which the user's code can fail on symbols becomes an `InputError`."""
        source, draws = _Source(self._setting, lambda _: False, False), global_draws()
        try:
            with with_stand_ins():
                yield source
        except Halt as halt:
            raise NotForAll(
                f"it ends ({halt.message})", definition_of(self._setting.build)
            ) from None
        except Exception as error:
            source.ending = source.ending or error
        finally:
            source.is_over = True
        if isinstance(cause := source.ending, InputError):
            raise cause from None
        if isinstance(cause, Exception):
            reason = cause if isinstance(cause, NeedsNumbers) else needs_numbers(cause)
            raise NotFixed(f"it must run on symbols for this, but {reason}") from cause
        if global_draws() != draws:
            raise NotFixed("it draws random numbers, but not from `problem.rng`")

    def _summary(self, k: int) -> Summary:
        while len(self._summaries) <= k:
            step = self._step(self._summaries[-1], len(self._summaries) - 1, ())
            self._summaries.append(Summary([snapshot for _, snapshot in step.after]))
        return self._summaries[k]

    def step(self, k: int, measures: Sequence[Measure]) -> Step:
        """Step k."""
        return self._step(self._summary(k), k, measures)

    def later_steps(self) -> tuple[int, Callable[[Sequence[Measure]], Step]]:
        """A first step, and a function that traces all the steps from that one on."""
        for begins in range(1, _MOST_FIRST_STEPS + 1):
            try:
                return begins, self._from(begins)
            except NotForAll as refusal:
                if not refusal.may_pass or begins == _MOST_FIRST_STEPS:
                    raise
        raise AssertionError

    def _from(self, begins: int) -> Callable[[Sequence[Measure]], Step]:
        summary, following = self._summary(begins), self._summary(begins + 1)
        rates = {}  # a number that gains this much in one step is proposed to do so in each
        for path, value in summary.example.values.items():
            then = following.example.values.get(path)
            is_known = path not in summary.unknown | following.unknown
            if is_known and _is_plain_number(value) and _is_plain_number(then):
                rates[path] = formula_of(then) - formula_of(value)
        rates = {path: rate for path, rate in rates.items() if rate}

        def general(summary: Summary, measures: Sequence[Measure]) -> Step:
            (domain := Domain()).assume(Ratio.of(K) - begins)
            with within(Scope(domain)):
                return self._step(summary, begins, measures, rates)

        while True:
            with within(Scope(Domain())):
                wider = Summary([*summary.snapshots, *(s for _, s in general(summary, ()).after)])
            if wider.knowledge == summary.knowledge:
                return partial(general, summary)
            summary = wider

    def _step(
        self,
        summary: Summary,
        k: int,
        measures: Sequence[Measure],
        rates: Mapping[Path, Ratio] | None = None,
    ) -> Step:
        """With `rates`, it is any step from k on, and those counters are formulas."""
        gains = {path: rate * (Ratio.of(K) - k) for path, rate in (rates or {}).items()}
        later_gains = {path: gains[path] + rate for path, rate in (rates or {}).items()}
        after, forms = list[tuple[Fraction, Snapshot]](), [Form()] * (2 * len(measures))
        with self._tracing() as source:
            recorder = source.recorder
            first_call, basis = len(recorder.calls), [recorder.new_vector() for _ in summary.basis]
            vectors = {
                path: sum((basis[i] * c for i, c in coordinates.terms.items()), ZERO)
                for path, coordinates in summary.coordinates.items()
            }
            held = {(one.term, one.point) for one in summary.gradients if one.gradient}
            for one in summary.gradients:
                if one.gradient or (one.term, one.point) not in held:
                    gradient = vectors[one.gradient] if one.gradient else recorder.new_vector()
                    recorder.ask(Known, one.term, vectors[one.point], (gradient, ""))
            for _ in source.draws.outcomes():
                runner = self._replayed(source, k)
                shared = self._generalise(runner, summary, vectors, gains)
                run = runner.as_run(summary.value_is_objective)
                for i, measure in enumerate(measures if not after else ()):
                    forms[2 * i] = self._measured(source, run, measure)
                runner.advance()
                probability = source.draws.probability
                after.append((probability, runner.snapshot(first_call, later_gains)))
                if culprit := shared.difference_in_shared(runner.memory(with_shared=True)):
                    raise changes(*culprit)
                for i, measure in enumerate(measures):
                    forms[2 * i + 1] += (
                        self._measured(source, runner.as_run(), measure) * probability
                    )
        x = vectors[STATE, "x"]
        recorder.starts = [x]
        recorder.named = {
            name: vector
            for path, vector in zip(summary.basis, basis, strict=True)
            if path != (STATE, "x") and (name := _name_of(path, summary))
        }
        iterates = [[x, after[0][1].vector((STATE, "x"))]]
        trace = Trace(
            recorder=recorder,
            iterates=iterates,
            forms=dict(enumerate(forms)),
            is_random=len(after) > 1,
        )
        return Step(trace, summary, basis, after)

    def _generalise(
        self,
        runner: _Runner,
        summary: Summary,
        vectors: Mapping[Path, Combination],
        gains: Mapping[Path, Ratio],
    ) -> StateMemory:
        """Give the run the summary's most general state. The result lists what it had before."""
        memory, example = runner.memory(with_shared=True), summary.example
        if (culprit := memory.difference(example.memory)) is not None:
            raise NotFixed(f"two runs on one problem differ in `{culprit[0]}` ({culprit[1]})")
        for path, slot in memory.slots.items():
            if path in summary.unknown:
                slot.replace(Symbol(Flaw(_UNKNOWN, slot.place), runner.source))
            elif path in vectors:
                origin = example.values[path].combination.origin
                symbol = Symbol(VectorValue(vectors[path] + origin), runner.source)
                symbol.setflags(write=path not in summary.locked)
                slot.replace(symbol)
            elif not summary.is_constant_at(path, slot.value):
                raise NotFixed(f"two runs on one problem differ in `{slot.name}` ({slot.place})")
            elif path in gains:
                slot.replace(Scalar(formula_of(slot.value) + gains[path]))
        return memory

    @staticmethod
    def _measured(source: SymbolicRun, run: Run, measure: Measure) -> Form:
        source.is_measuring, quantity = True, Quantity(measure, 0)
        if isinstance(measure, str):
            form = source.form_of(quantity(run), Place.of_caller())
        else:
            form = potential_of(source, run, quantity)
        source.is_measuring = False
        return form


def _name_of(path: Path, summary: Summary) -> str:
    """Such as table_2, for an entry of a list."""
    name = summary.example.memory.slots[path].name.strip("_")
    name += "".join(f"_{key}" for key in path[-1:] if key.isdigit())
    return name if name.isascii() and name.isidentifier() else ""
