"""What all the parts of a method share: each run gets its own copy of any memory."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self, TypeVar

from typing_extensions import override

from quasiopt.framework import compatibility
from quasiopt.framework.declarations import declares_memory, remembered
from quasiopt.framework.parts import find_all, replace_all
from quasiopt.framework.runtime.run import Run, current_run
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.parts import set_attributes

C = TypeVar("C", bound="Component")

_ORIGINALS = 0  # the key of a list that keeps the originals alive, so that their ids stay theirs


class Component:
    """A part of a method, or a method made of parts.

    Attributes:
        remembers: The names of the attributes that change during a run, as a tuple in the body of
            the class. Each run gets its own copy of those, and `resume` restores them. The other
            attributes are shared. A subclass states its own, which add to its parents'.
    """

    remembers: ClassVar[tuple[str, ...]] = ()

    def fresh(self) -> Self:
        """The object to use for one run: itself, unless it or one of its parts has memory.

        Its parts are the components in its attributes, directly or in containers.
        """
        kind: type = type(self)
        return self._renewed(remembered(kind))

    def _renewed(self, names: Sequence[str]) -> Self:
        """With its parts renewed, and the attributes `names` copied."""
        # The memory is set aside, so that a component inside it is copied and not renewed.
        rest = copy.copy(self) if names else self
        set_attributes(rest, {name: None for name in names if hasattr(self, name)})
        parts = list(find_all(rest, Component))
        if not parts and not names:
            return self
        with renewal() as versions:
            # Rules come last, so that one which refers to another part finds the run's version.
            for part in parts:
                if not isinstance(part, Rule | Memory):
                    _run_version(part, versions)
            twin: Self = replace_all(rest, Component, lambda part: _run_version(part, versions))
            if names:
                memory = [getattr(self, name, None) for name in names]
                shared = versions | _declared_rules_in(memory) | {id(self): twin}
                set_attributes(twin, copies_of(self, names, shared))
        return twin


class Rule(Component):
    """A component that is copied for each place that holds it, so that no two share a memory."""

    @override
    def fresh(self) -> Self:
        """A copy for one run. If it refers to the method's oracle or set, it gets the run's own.

        Unless the class declares what it `remembers`, every attribute is copied.
        """
        kind: type = type(self)
        if declares_memory(kind):
            return super().fresh()
        with renewal() as versions:
            return compatibility.deep_copy(self, versions | _declared_rules_in(self))


class Memory(Component):
    """What a method must keep and change during a run, such as a hot-started solver.

    Hold it in a field of the method and fill it in `start`. Every run gets a blank one.
    """

    @override
    def fresh(self) -> Self:
        """A new object, made with no arguments."""
        return type(self)()

    def __getattr__(self, name: str) -> Any:
        raise _Blank(
            f"{type(self).__name__} has no attribute {name!r}. Only the method's copy for a run "
            "has been started: to continue a run, call `method.resume(result)`"
        )


class _Blank(InputError, AttributeError):
    """A `Memory` was read before `start` had filled it."""


def copies_of(component: object, names: Sequence[str], shared: dict[int, Any]) -> dict[str, Any]:
    """Deep copies of attributes that it `remembers`. `shared` is a memo of `copy.deepcopy`."""
    copies = {}
    for name in names:
        if hasattr(component, name):
            try:
                copies[name] = copy.deepcopy(getattr(component, name), shared)
            except TypeError as error:
                raise InputError(
                    f"{type(component).__name__} remembers {name!r}, which cannot be copied "
                    f"({error}): leave it out of `remembers`, and all runs will share it"
                ) from None
    return copies


@contextmanager
def renewal(kept: Iterable[object] = ()) -> Iterator[dict[int, Any]]:
    """Within this context a part that is held twice is renewed once, and those `kept` not at all.

    It gives the new version of each such part, by the id of the original. A user's own `fresh`
    takes no arguments, so this table travels with the current run.
    """
    run, unchanged = current_run(), {id(part): part for part in kept}
    if run is not None and run.versions is not None:
        run.versions.update(unchanged)
        yield run.versions
    else:
        with Run(versions=unchanged):
            yield unchanged


def _declared_rules_in(holder: object) -> dict[int, Any]:
    """Their own copies, by id, so that a deep copy of `holder` keeps to their declarations."""
    rules: list[Any] = list(find_all(holder, Rule))
    return {id(rule): rule.fresh() for rule in rules if declares_memory(rule.__class__)}


def _run_version(part: C, versions: dict[int, Any]) -> C:
    if isinstance(part, Rule | Memory):
        return part.fresh()  # type: ignore[return-value]
    if id(part) not in versions:
        versions[id(part)] = part  # for now, in case one of its own parts refers back to it
        versions.setdefault(_ORIGINALS, []).append(part)
        versions[id(part)] = twin = part.fresh()
        # A stock class's own `fresh` knows nothing of what a subclass remembers.
        kind: type = type(twin)
        still_shared = [
            name
            for name in remembered(kind)
            if getattr(twin, name, None) is getattr(part, name, None)
        ]
        if twin is not part:
            set_attributes(twin, copies_of(twin, still_shared, dict(versions)))
    renewed: C = versions[id(part)]
    return renewed
