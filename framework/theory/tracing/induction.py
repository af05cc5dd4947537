"""Traces step k of a method from any state, with k a symbol.

The method runs for some first steps. Then each slot of its memory is given the most general value
that meets an invariant, and one more step must restore those invariants and the memory's shape. By
induction they hold at every later step. Further steps from there stand for all later steps, and
they keep what one step establishes, such as that a stored gradient is the gradient at x.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import combinations, count
from typing import Any

from attrs import field, frozen

from quasiopt.framework.theory.symbols.arithmetic import VectorValue
from quasiopt.framework.theory.symbols.combinations import SOLUTION, Combination, Form
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.parameter import Scalar, Scope, within
from quasiopt.framework.theory.symbols.ratio import Ratio, Variable
from quasiopt.framework.theory.symbols.refusals import NotFixed, NotForAll
from quasiopt.framework.theory.tracing.exact import Moment, Stepper, Watch
from quasiopt.framework.theory.tracing.invariants import (
    SAMPLES,
    Bounded,
    Invariant,
    Unchanged,
    Unknowns,
    changes,
    formula_of,
    is_number,
    is_same,
    proposed,
)
from quasiopt.framework.theory.tracing.memory import Memory, Path, Slot, modules_in_use
from quasiopt.framework.theory.tracing.recorder import Recorder
from quasiopt.framework.theory.tracing.setting import Setting

K = Variable("k", age=1, is_integer=True)
_MOST_FIRST_STEPS = 6  # that may differ from the later ones; each needs a proof of its own
_WATCHED_STATES = 3  # of a first run, which shows the modules that the code uses
_AGE_OF_SLOTS = 2  # see `Variable.age`

Numbers = Mapping[Path, Ratio]
Vectors = Mapping[Path, tuple[Combination, Any]]


@frozen(eq=False, kw_only=True)
class Steps:
    """Consecutive states of a run on symbols.

    Attributes:
        moments: One for each state.
        numbers: For each state, the numbers in its memory that change from step to step.
        domain: What is known of the variables in the coefficients.
        vectors: For each state, the vectors in its memory, each with its coefficient of x*.
        first_call: The calls before this one belong to the steps before the first state.
        names: Those of the slots of `numbers`.
        bounds: What is known of the slots that follow a recurrence.
        unknown_values: The names of numbers in the memory that depend on the problem, by index.
    """

    recorder: Recorder
    moments: Sequence[Moment]
    numbers: Sequence[Numbers]
    domain: Domain
    vectors: Sequence[Vectors] = ()
    first_call: int = 0
    names: Mapping[Path, str] = field(factory=dict)
    bounds: Mapping[Path, Bounded] = field(factory=dict)
    unknown_values: Mapping[int, str] = field(factory=dict)


class Induction:
    """A method's invariants, confirmed for every step from `begins` on.

    Raises:
        InputError: There are none, or the method cannot run on symbols.
    """

    def __init__(self, setting: Setting, watch: Watch, domain: Domain) -> None:
        self._setting, self._watch, self._domain = setting, watch, domain
        self._invariants: dict[Path, Invariant] = {}
        self._copies: dict[Path, Path] = {}  # for a slot that always equals an earlier one
        self._general: dict[int, Steps] = {}
        self._run_briefly()  # so that no first import is mistaken for the method's own work
        with modules_in_use() as self._modules:
            self._run_briefly()
        sampled = self._sampled_memories()
        for begins in range(1, _MOST_FIRST_STEPS + 1):
            self.begins = begins
            try:
                self._propose([sampled(k) for k in range(begins + SAMPLES)])
                self.general(1)
                return
            except NotForAll as refusal:
                if not refusal.may_pass or begins == _MOST_FIRST_STEPS:
                    raise

    def _run_briefly(self) -> None:
        with within(Scope(self._domain.copy())):
            stepper = Stepper(self._setting, self._watch)
            for _ in range(_WATCHED_STATES):
                stepper.advance(is_needed=False)

    def _sampled_memories(self) -> Callable[[int], Memory]:
        """The memory at each step of a plain run, which goes only as far as it is asked."""
        scope, memories = Scope(self._domain.copy()), list[Memory]()
        with within(scope):
            stepper = Stepper(self._setting, self._watch)

        def memory_at(k: int) -> Memory:
            with within(scope):
                while len(memories) <= k:
                    stepper.advance(is_needed=False)
                    memories.append(stepper.memory(self._modules, with_shared=not memories))
            return memories[k]

        return memory_at

    def _propose(self, memories: Sequence[Memory]) -> None:
        later = memories[self.begins :]
        for memory in later[1:]:
            if (culprit := later[0].difference(memory)) is not None:
                raise changes(*culprit)
        self._first_memory = memories[0]
        with within(Scope(self._domain.copy())):
            self._invariants = {
                path: proposed(
                    [memory.slots[path] for memory in later],
                    self.begins,
                    next(memory.slots[path] for memory in memories if path in memory.slots),
                )
                for path in later[0].slots
            }
        self._copies = {}
        for first, second in combinations(filter(self._varies, later[0].slots), 2):
            if all(is_same(m.slots[first].value, m.slots[second].value) for m in later):
                self._copies.setdefault(second, first)

    @contextmanager
    def _exact_run(self, steps: int) -> Iterator[tuple[Stepper, list[Memory], Domain]]:
        """A run in which each number that changes is computed exactly, after so many steps."""
        with within(Scope(self._domain.copy())) as scope:
            stepper, memories = Stepper(self._setting, self._watch), list[Memory]()
            for k in range(steps + 1):
                stepper.advance()
                memory = stepper.memory(self._modules, with_shared=k == 0)
                if k == 0:
                    self._require_same_start(memory)
                for path, slot in memory.slots.items():
                    if self._varies(path) and is_number(slot.value):
                        slot.replace(Scalar(formula_of(slot.value)))
                memories.append(memory)
            yield stepper, memories, scope.domain

    def _require_same_start(self, memory: Memory) -> None:
        first = self._first_memory
        culprit = memory.difference(first)
        for path, slot in memory.slots.items() if culprit is None else ():
            if is_number(slot.value) and not is_same(slot.value, first.slots[path].value):
                culprit = slot.name, slot.place
        if culprit is not None:
            raise NotFixed(
                f"two runs on one problem differ in `{culprit[0]}`: it is random, or is kept from "
                f"one run to the next ({culprit[1]})"
            )

    def _varies(self, path: Path) -> bool:
        return path in self._invariants and not isinstance(self._invariants[path], Unchanged)

    def _numbers_in(self, memory: Memory) -> Numbers:
        slots = [(path, slot) for path, slot in memory.slots.items() if self._varies(path)]
        return {path: formula_of(slot.value) for path, slot in slots if is_number(slot.value)}

    def _vectors_in(self, memory: Memory) -> Vectors:
        values = {
            path: memory.slots[path].value for path in self._invariants if path in memory.slots
        }
        return {
            path: (value.combination.from_solution(), value.combination.terms.get(SOLUTION, 0))
            for path, value in values.items()
            if isinstance(value, VectorValue) and not value.powers
        }

    def first_steps(self, steps: int) -> Steps:
        """The run from its start."""
        with self._exact_run(steps) as (stepper, memories, domain):
            return Steps(
                recorder=stepper.source.recorder,
                moments=stepper.moments,
                numbers=list(map(self._numbers_in, memories)),
                vectors=list(map(self._vectors_in, memories)),
                domain=domain,
            )

    def general(self, depth: int) -> Steps:
        """From any state k − depth ≥ `begins`, as far as state k + 1.

        The first of its moments is state k − depth + 1.
        """
        while depth not in self._general:
            if (steps := self._attempt(depth)) is not None:
                self._general[depth] = steps
        return self._general[depth]

    def _attempt(self, depth: int) -> Steps | None:
        """None if an invariant had to be weakened."""
        with self._exact_run(self.begins) as (stepper, _, domain):
            before = stepper.memory(self._modules, with_shared=True)
            if before.slots.keys() != self._invariants.keys():
                raise NotFixed("two runs on one problem differ: it is random, or keeps a memory")
            if self._is_weakened(before, Ratio.of(self.begins)):
                return None
            k, recorder = Ratio.of(K) - depth, stepper.source.recorder
            domain.forget_all_but_parameters()
            domain.assume(k - self.begins)
            first_call, unknown_values = len(recorder.calls), dict[int, str]()
            unknowns = _unknowns(recorder, domain, unknown_values, "⁻" * depth)
            values: dict[Path, Any] = {}
            for path, invariant in self._invariants.items():
                slot, original = before.slots[path], self._copies.get(path)
                values[path] = (
                    values[original] if original else invariant.any_value(slot, k, unknowns)
                )
                slot.replace(values[path])
            memories = []
            for step in range(depth + 1):
                stepper.advance(is_needed=step >= depth)
                after = stepper.memory(self._modules, with_shared=step == 0)
                if step == 0:
                    if (culprit := before.difference(after)) is not None:
                        raise changes(*culprit)
                    if self._is_weakened(after, k + 1):
                        return None
                memories.append(after)
            return Steps(
                recorder=recorder,
                moments=stepper.moments[self.begins + 1 :],
                numbers=(numbers := list(map(self._numbers_in, memories))),
                vectors=list(map(self._vectors_in, memories)),
                domain=domain,
                first_call=first_call,
                names={path: before.slots[path].name for path in numbers[0]},
                bounds={p: one for p, one in self._invariants.items() if isinstance(one, Bounded)},
                unknown_values=unknown_values,
            )

    def _is_weakened(self, memory: Memory, k: Ratio) -> bool:
        old = self._invariants
        self._invariants = {path: one.given(memory.slots[path], k) for path, one in old.items()}
        copies, slots = self._copies, memory.slots
        self._copies = {a: b for a, b in copies.items() if is_same(slots[a].value, slots[b].value)}
        is_weakened = any(self._invariants[path] is not one for path, one in old.items())
        is_weakened |= len(self._copies) < len(copies)
        if is_weakened:
            self._general.clear()
        return is_weakened


def _unknowns(recorder: Recorder, domain: Domain, names: dict[int, str], mark: str) -> Unknowns:
    def value(slot: Slot) -> Form:
        index = -1 - len(names)  # calls have the indices from 0 on
        names[index] = slot.name
        return Form(values={index: Fraction(1)})

    def variable(slot: Slot) -> Variable:
        return new_variable(domain, slot.name, mark, _AGE_OF_SLOTS)

    return Unknowns(recorder.new_vector, value, variable)


def new_variable(domain: Domain, name: str, mark: str, age: int) -> Variable:
    """One that the domain now has, with a name that no other has."""
    name = name.strip("_") if name.isascii() and name.strip("_").isidentifier() else "t"
    taken = {one.name for one in domain.variables} | {K.name}
    names = (name[:30] + "′" * primes + mark for primes in count())
    variable = Variable(next(one for one in names if one not in taken), age=age)
    domain.include(Ratio.of(variable))
    return variable
