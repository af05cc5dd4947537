"""Lets `math.sqrt`, `math.pow` and `itertools.count` take formulas while a method is traced.

Those are written in C, and would ask for a plain number. Their stand-ins give the same answers on
plain numbers, so any other thread that meets one is not affected.
"""

import itertools
import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from quasiopt.framework.theory.symbols.refusals import is_users_module
from quasiopt.framework.utils.arrays import Symbolic

_sqrt, _pow, _count = math.sqrt, math.pow, itertools.count
_one_at_a_time = threading.RLock()


def sqrt(x: Any, /) -> Any:
    return x**0.5 if issubclass(type(x), Symbolic) else _sqrt(x)


def power(x: Any, y: Any, /) -> Any:
    return x**y if issubclass(type(x), Symbolic) or issubclass(type(y), Symbolic) else _pow(x, y)


class Count:
    """A counter that keeps its number in an attribute, where an induction can replace it."""

    def __init__(self, start: Any = 0, step: Any = 1) -> None:
        self.count, self.step = start, step

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        count = self.count
        self.count = count + self.step
        return count


@contextmanager
def with_stand_ins() -> Iterator[None]:
    """In `math` and `itertools`, and in the user's modules that have imported those names."""
    stand_ins = {id(_sqrt): sqrt, id(_pow): power, id(_count): Count}
    namespaces = [vars(math), vars(itertools)]
    namespaces += [vars(m) for name, m in list(sys.modules.items()) if m and is_users_module(name)]
    frame: Any = sys._getframe()
    while frame := frame.f_back:  # for code that belongs to no module
        if is_users_module(frame.f_globals.get("__name__")):
            namespaces.append(frame.f_globals)
    with _one_at_a_time:
        replaced = [
            (namespace, name, item)
            for namespace in namespaces
            for name, item in list(namespace.items())
            if id(item) in stand_ins
        ]
        try:
            for namespace, name, item in replaced:
                namespace[name] = stand_ins[id(item)]
            yield
        finally:
            for namespace, name, item in replaced:
                namespace[name] = item
