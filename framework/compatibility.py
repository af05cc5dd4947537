"""Every guess about a user's code that released programs need.

Each function here stands in for a declaration that the code lacks, and its docstring names that
declaration. Where it cannot be sure, it warns. No other file of the framework reads bytecode or
closures.
"""

import copy
import dis
import functools
import inspect
import io
import pickle
import random
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from quasiopt.framework.declarations import declares_memory, may_remember
from quasiopt.framework.runtime.run import Run
from quasiopt.framework.utils.arrays import Array, is_unit
from quasiopt.framework.utils.errors import InputError, warn
from quasiopt.framework.utils.parts import COLLECTIONS, SCALARS, attributes_of, items_of

T = TypeVar("T")

# Opening an object uses up this many of the search's twelve levels, so at most two are opened on
# the way to a part. A logger or a client would otherwise lead on to much of the program.
_OBJECT_DEPTH = 4
_ZERO_STEP = 1e-8  # a prox with a step up to this is the projection onto the penalty's domain
_FAR = 1e3  # a point here is likely to lie outside a set, and away from a penalty's minimum
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))


# Where the parts are. To declare it: `remembers`, and parts in attributes or containers.


def depth_inside_object(item: object, depth: int) -> int:
    """How many more levels to search for parts inside an object that is not a container."""
    kind: type = type(item)
    return max(depth - _OBJECT_DEPTH, 0) if _may_hold_components(kind) else 0


@functools.lru_cache(maxsize=1024)
def _may_hold_components(kind: type) -> bool:
    """A component may, and so may a user's object. Our own records and the numerics do not."""
    if hasattr(kind, "fresh"):
        return True
    if kind.__module__ == "builtins" or issubclass(kind, type | ModuleType):
        return False
    packages = {str(base.__module__).partition(".")[0] for base in kind.__mro__}
    return not packages & {"quasiopt", "numpy", "scipy", "pandas"}


def parts_in_class_body(holder: object) -> dict[str, Any]:
    """Components and containers that stand in the body of a component's class."""
    kind: type = type(holder)
    return {name: getattr(holder, name) for name in _class_attributes(kind)}


@functools.lru_cache(maxsize=1024)
def _class_attributes(kind: type) -> tuple[str, ...]:
    if not hasattr(kind, "fresh"):
        return ()
    return tuple(
        name
        for base in kind.__mro__
        for name, value in vars(base).items()
        if not name.startswith("__") and name not in ("remembers", "offers", "_counters")
        if isinstance(value, COLLECTIONS) or hasattr(value, "fresh")
    )


def refuse_outside_rules(function: Callable[..., Any], rule_class: type) -> None:
    """A rule in a global or a closure cannot be renewed, so each run would inherit its memory."""
    if not inspect.isfunction(function):
        return
    outside = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has no value yet
            outside[name] = cell.cell_contents
    outside.update({name: function.__globals__.get(name) for name in _globals(function.__code__)})
    for name, value in outside.items():
        if isinstance(value, rule_class) and may_remember(value):
            raise InputError(
                f"{function.__name__} uses the rule `{name}` from outside, whose memory would "
                "carry over from run to run: make it a parameter, or declare `remembers = ()`"
            )


@functools.lru_cache(maxsize=256)
def _globals(code: CodeType) -> list[str]:
    return [one.argval for one in dis.get_instructions(code) if one.opname == "LOAD_GLOBAL"]


_first_askers: dict[int, "weakref.ref[Run]"] = {}  # by the id of a rule that no run has renewed


def rule_to_ask(rule: Any, run: Run, k: int) -> Any:
    """Which object answers, when a rule that is not one of `run`'s own is asked about iterate k.

    If it is the method's original, `advance` was called on a run's state in place of `resume`. At
    the run's last state the run's own copy answers, and at an earlier one a new copy, with a
    warning. Any other rule answers itself: it was made during the run, or the search for parts did
    not find it. It draws a warning if a second run asks it too.
    """
    if isinstance(rule, type) or not hasattr(rule, "fresh") or not may_remember(rule):
        return rule
    name = type(rule).__name__
    if id(rule) in run.copies:
        if run.ended_at is not None and k >= run.ended_at and run.copies[id(rule)] is not None:
            run.is_disturbed = True
            return run.copies[id(rule)]
        warn(
            f"the method's own {name} was asked about a run's state, but lacks what that run's "
            "copy has learnt: continue a run with `method.resume(result)`, or declare "
            "`remembers = ()` if the rule has no memory"
        )
        new_copies = vars(run).setdefault("_new_copies", {})
        if id(rule) not in new_copies:
            new_copies[id(rule)] = rule.fresh()
        return new_copies[id(rule)]
    if id(rule) not in _first_askers:
        _first_askers[id(rule)] = weakref.ref(run)
        weakref.finalize(rule, _first_askers.pop, id(rule), None)
    elif _first_askers[id(rule)]() is not run:
        warn(
            f"this {name} was also asked in another run, so any memory that it has carries over. "
            "Hold it in an attribute or a parameter of the method, or name the attribute that "
            "leads to it in the method's `remembers`. If it has no memory, declare `remembers = ()`"
        )
    return rule


# What a component remembers. To declare it: `remembers`.


def deep_copy(rule: T, shared: dict[int, Any]) -> T:
    """A copy of all of a rule but what is `shared`, and what cannot be copied."""
    try:
        return copy.deepcopy(rule, dict(shared))
    except TypeError:
        return copy.deepcopy(rule, shared | uncopyable_parts(rule, shared))


def uncopyable_parts(rule: object, shared: dict[int, Any]) -> dict[int, Any]:
    """What cannot be copied inside a rule, by id. Only an output stream or a lock is no memory."""
    found, seen = {}, {id(rule)}
    for name, value in attributes_of(rule).items():
        for part in _uncopyable_in(value, shared, seen):
            found[id(part)] = part
            is_output = isinstance(part, io.IOBase) and (part.closed or part.writable())
            if not is_output and not isinstance(part, (*_LOCKS, ModuleType)):
                warn(
                    f"{type(rule).__name__}.{name} cannot be copied, so all runs and trial steps "
                    "share it: declare the attributes that are to be copied, as in "
                    '`remembers = ("last",)`'
                )
    return found


def _uncopyable_in(value: object, shared: dict[int, Any], seen: set[int]) -> Iterator[object]:
    """The innermost parts that cannot be copied, looking only into containers and components."""
    if id(value) in seen:
        return
    try:
        copy.deepcopy(value, dict(shared))
    except TypeError:
        seen.add(id(value))
        is_record = hasattr(value, "__dataclass_fields__") or hasattr(value, "__attrs_attrs__")
        is_opened = isinstance(value, (*COLLECTIONS, SimpleNamespace)) or hasattr(value, "fresh")
        if is_opened or is_record:
            for item in items_of(value).values():
                yield from _uncopyable_in(item, shared, seen)
        else:
            yield value


def before_a_run(original: object) -> dict[str, Any]:
    """What `changed_attributes` needs to know of a component as it was given."""
    kind: type = type(original)
    if declares_memory(kind):
        return {}
    attributes = attributes_of(original).items()
    return {name: (value, _draws_so_far(value)) for name, value in attributes}


def changed_attributes(part: object, before: Mapping[str, Any]) -> list[str]:
    """Those that are other objects than `before`, or random generators that have been drawn from.

    A method that is not frozen may set a number in `start` and end on the value that it had
    before, so all its numbers count.
    """
    is_mutable_method = hasattr(part, "advance") and type(part).__setattr__ is object.__setattr__
    return [
        name
        for name, value in attributes_of(part).items()
        if name not in before
        or value is not before[name][0]
        or _draws_so_far(value) != before[name][1]
        or (is_mutable_method and type(value) in SCALARS)
    ]


def _draws_so_far(value: object) -> bytes | None:
    return pickle.dumps(value) if isinstance(value, _RANDOM) else None


def warn_of_shared_memory(part: object, names: Sequence[str]) -> None:
    """`resume` is about to set back attributes of an object that all runs share."""
    warn(
        f"{type(part).__name__} changed during the run, but does not say what it remembers. So "
        f"`resume` sets {', '.join(names)} back in your own object: declare "
        f"`remembers = {tuple(names)!r}`, with any array or list that it changes in place; or "
        "`remembers = ()` if they do not affect the iterates"
    )


# Whether a projector is a penalty. To declare it: `offers`.


def guess_offers(projector: Any, base: type) -> tuple[tuple[str, ...], str | None]:
    """Which of `prox` and `penalty` are meant as ours, and a warning if that is in doubt.

    The first release had neither, so a set may use the names for helpers. A helper shows itself by
    its parameters, or by what `project` does with it.
    """
    kind: type = type(projector)
    if kind not in _guessed_offers:
        _guessed_offers[kind] = _offers_of(projector, base)
    return _guessed_offers[kind]


_guessed_offers: "weakref.WeakKeyDictionary[type, tuple[tuple[str, ...], str | None]]"
_guessed_offers = weakref.WeakKeyDictionary()


def _offers_of(projector: Any, base: type) -> tuple[tuple[str, ...], str | None]:
    kind = type(projector)
    has_prox, has_penalty = _overrides(kind, base, "prox", 2), _overrides(kind, base, "penalty", 1)
    names = getattr(getattr(kind.project, "__code__", None), "co_names", ())
    advice = 'declare `offers = ()` for a set, or `offers = ("prox", "penalty")` or `("prox",)`'
    if has_penalty and not has_prox:
        return ("penalty",), f"{kind.__name__} has a penalty to add but no prox: {advice}"
    if has_prox and not has_penalty and "prox" in names:
        step = _step_behind_project(projector)
        if step is None:
            return (), None
        is_helper = step > _ZERO_STEP and _is_idempotent(projector.project)
        meaning = "a set, and its prox is not used" if is_helper else "a penalty"
        doubt = f"{kind.__name__}.project returns its prox. It is taken as {meaning}: {advice}"
        return () if is_helper else ("prox",), doubt
    return ("prox",) * has_prox + ("penalty",) * has_penalty, None


def _overrides(kind: type, base: type, name: str, arguments: int) -> bool:
    method = getattr(kind, name)
    if method is getattr(base, name) or not callable(method):
        return False
    takes_self = not isinstance(inspect.getattr_static(kind, name), staticmethod | classmethod)
    try:
        inspect.signature(method).bind(*range(takes_self + arguments))
    except TypeError:
        return False
    return True


def _step_behind_project(projector: Any) -> float | None:
    """t, if `project(x)` is `prox(x, t)`; None if it is not; inf if that cannot be told."""
    steps, marker = [], np.full(1, np.pi)

    def record(x: Any, *step: Any, **named: Any) -> Array:
        steps.append(float(np.max(np.abs([*step, *named.values()] or [np.inf]))))
        return marker

    try:
        twin = copy.copy(projector)
        vars(twin)["prox"] = record
        is_prox = np.array_equal(twin.project(np.ones(1)), marker)
    except Exception:  # it may need a point of another shape
        is_prox = True
    return (steps or [np.inf])[0] if is_prox else None


def _is_idempotent(project: Callable[[Array], Array]) -> bool:
    """A projection is, and the prox of a penalty is not. One far point is tried."""
    try:
        nearest = project(np.full(1, _FAR))
        return bool(np.allclose(project(nearest), nearest, rtol=1e-12))
    except Exception:  # it may need a point of another shape
        return True


# What a method minimises. To declare it: a `value` and a `violation` in its states.


def only_set(projectors: Sequence[T]) -> T | None:
    """The set in which x should lie, for a method whose states have no probe."""
    return projectors[0] if len(projectors) == 1 else None


def is_objective_in_doubt(parts: Mapping[str, Any], sets: int, has_penalty: bool) -> bool:
    """Whether a generator's objective may be other than its first oracle plus its only penalty.

    A second set is left out of that, and a matrix suggests h(K·x) in place of h(x).
    """
    has_matrix = any(len(getattr(part, "shape", ())) == 2 for part in parts.values())
    return sets > 1 or (has_matrix and has_penalty)


def warn_of_doubtful_objective() -> None:
    warn(
        "cannot tell how this method's sets and penalties enter its objective, so its values may "
        "leave some out: yield dict(x=x, value=..., violation=...)"
    )


def start_takes_verbose(start: Callable[..., object]) -> bool:
    """Before `run` had a `verbose`, it passed that keyword to `start` like any other."""
    parameters = inspect.signature(start).parameters.values()
    return any(one.name == "verbose" or one.kind is one.VAR_KEYWORD for one in parameters)


# What a context that was built by hand holds. To declare it: `gradient=` and `probe=`.


def lacks_gradient(direction: Array, gradient: Array) -> bool:
    """Whether it was given only a direction, and that one is of length 1."""
    return gradient is direction and is_unit(direction)


def takes_unit_steps(heading: Array, gradient: Array) -> bool:
    """Whether its steps are along a unit direction. It may hold the gradient itself as that."""
    return heading is not gradient and (is_unit(heading) or not heading.any())
