"""Gives step rules their memory back after a step that was only tried.

`StepRule` puts `ask_in_run` round the `size` of each subclass that may have memory, so this holds
in any method, however it keeps and asks its rules.
"""

import copy
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from quasiopt.framework import compatibility
from quasiopt.framework.component import Rule, copies_of, renewal
from quasiopt.framework.context import Context, own_rule
from quasiopt.framework.declarations import declares_memory, remembered
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.parts import find_all
from quasiopt.framework.runtime.run import Run, current_run
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.state import State
from quasiopt.framework.utils.parts import attributes_of, set_attributes

T = TypeVar("T")
R = TypeVar("R", bound=Rule)
Attributes = dict[str, Any]


class Rollback:
    """On leaving `with`, each step rule that was asked inside is as it was before.

    `commit()` then brings back what they learnt inside, for a trial step that is taken after all.
    """

    def __init__(self) -> None:
        self._before: dict[int, tuple[Rule, Attributes]] = {}
        self._after: list[tuple[Rule, Attributes]] = []

    def __enter__(self) -> Self:
        run = current_run()
        self._is_outside_a_run = run is None  # as when `advance` is called by hand
        self._run = run or Run().__enter__()
        self._run.is_counting &= not self._is_outside_a_run
        self._run.trials.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._run.trials.remove(self)
        if self._is_outside_a_run:
            self._run.__exit__()
        self._after = [(rule, attributes_of(rule)) for rule, _ in self._before.values()]
        for rule, attributes in self._before.values():
            _restore(rule, attributes)

    def save(self, rule: Rule) -> None:
        if id(rule) not in self._before:
            self._before[id(rule)] = rule, _saved_attributes(rule)

    def commit(self) -> None:
        for rule, attributes in self._after:
            _restore(rule, attributes)


def ask_in_run(size: Callable[..., T]) -> Callable[..., T]:
    """Decorates `size`: the run's own copy answers, and is saved first if a step is being tried."""

    def ask(rule: Rule, *args: Any, **kwargs: Any) -> T:
        if args and isinstance(args[0], Context):
            rule = own_rule(rule, args[0])
        if run := current_run():
            for rollback in run.trials:
                rollback.save(rule)
        return size(rule, *args, **kwargs)

    return ask


def copy_of_rule(rule: R) -> R:
    """`rule.fresh()` within a run, where any oracle or set that it holds is the run's own."""
    with renewal(kept=find_all(rule, Oracle | Projector)):
        return rule.fresh()


def _saved_attributes(rule: Rule) -> Attributes:
    """Its attributes, with the memory copied. The run's parts and read-only arrays are not."""
    shared: dict[int, Any] = {id(rule): rule}
    for part in find_all(rule, Oracle | Projector | State | np.ndarray):
        if not (isinstance(part, np.ndarray) and part.flags.writeable):
            shared[id(part)] = part
    kind: type = type(rule)
    attributes = attributes_of(rule)
    if declares_memory(kind):
        return attributes | copies_of(rule, remembered(kind), shared)
    try:
        return copy.deepcopy(attributes, dict(shared))
    except TypeError:
        return copy.deepcopy(attributes, shared | compatibility.uncopyable_parts(rule, shared))


def _restore(rule: Rule, attributes: Attributes) -> None:
    for name in attributes_of(rule).keys() - attributes.keys():
        object.__delattr__(rule, name)
    set_attributes(rule, attributes)
