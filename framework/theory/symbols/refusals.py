"""Why code could not be run on symbols, and at which of the user's lines."""

import linecache
import re
import sys
from functools import cache
from types import FrameType

from attrs import frozen

from quasiopt.framework.utils.errors import InputError

_LIBRARIES = ("quasiopt", "numpy", "attr", "attrs", "copy", "fractions", "functools", "contextlib")


@frozen
class Place:
    """A line of the user's code, and the stock component that it had called, if any."""

    file: str
    line: int
    inside: str = ""

    @staticmethod
    def of_caller(frame: FrameType | None = None) -> "Place":
        frame, inside = frame or sys._getframe(1), ""
        while frame.f_back and is_library(frame.f_globals.get("__name__", "")):
            is_ours = ".theory." in frame.f_globals["__name__"]
            if not (inside or is_ours) and hasattr(
                type(own := frame.f_locals.get("self")), "fresh"
            ):
                inside = type(own).__name__
            frame = frame.f_back
        return Place(frame.f_code.co_filename, frame.f_lineno, inside)

    def __str__(self) -> str:  # type: ignore[explicit-override]
        source = linecache.getline(self.file, self.line).strip()
        where = f"{self.file}, line {self.line}" + (f": `{source}`" if source else "")
        return f"in {self.inside}, called from {where}" if self.inside else where


def is_library(name: object) -> bool:
    """Whether a module is Python's, ours, or one of those that we compute with."""
    package = str(name).partition(".")[0]
    is_known = package in (*_LIBRARIES, "scipy", "flint") or package in sys.stdlib_module_names
    return is_known and package != "__main__"


def is_users_module(name: object) -> bool:
    """Whether it belongs neither to Python, nor to us, nor to another installed package."""
    return _is_users_package(str(name).partition(".")[0])


@cache
def _is_users_package(package: str) -> bool:
    if is_library(package):
        return False
    if (module := sys.modules.get(package)) is None or package == "__main__":
        return True
    where = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
    return where is not None and not re.search("(site|dist)-packages", where)


def is_asked_for_user(frame: FrameType) -> bool:
    """Whether the nearest code that is neither Python's nor NumPy's is the user's, and not ours."""
    while frame.f_back and is_library(name := frame.f_globals.get("__name__", "")):
        if name.startswith("quasiopt"):
            return False
        frame = frame.f_back
    return True


def is_asked_by_user(frame: FrameType) -> bool:
    """Whether this frame is the user's own, or only passes on a question about a type."""
    while frame.f_back and frame.f_code.co_name in ("__instancecheck__", "isscalar"):
        frame = frame.f_back
    package = frame.f_globals.get("__name__", "").split(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


@frozen
class Flaw:
    """A result that symbols cannot represent. It does no harm until the method's course needs it.

    Attributes:
        reason: What is wrong with it.
        place: Where it was computed.
        is_dimension: Whether it comes from the number of variables, which much code reads only to
            make an array.
    """

    reason: str
    place: Place
    is_dimension: bool = False


class NeedsNumbers(Exception):
    """The code asks a symbol for its numbers. It may still be linear, but that cannot be seen."""

    def __init__(self, what: str, place: Place) -> None:
        super().__init__(f"{what} ({place})")


class NotFixed(InputError):
    """A method's points are not the same combinations of its start and answers on all problems."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:  # type: ignore[explicit-override]
        return f"the method cannot be analysed, because {self.reason}"


class HasParameters(InputError):
    """A parameter has turned up in an analysis that needs numbers."""


class NotForAll(InputError):
    """The code cannot be followed for every step, or for every value of the parameters.

    Attributes:
        may_pass: Whether the cause may lie in the first steps alone, as that of `if k < 3` does.
        turns_at: A step at which the code may take another course, if one is known.
    """

    def __init__(
        self, reason: str, place: Place, may_pass: bool = False, turns_at: float = 0.0
    ) -> None:
        super().__init__(
            f"the code cannot be followed for every step and parameter: {reason} ({place})"
        )
        self.may_pass, self.turns_at = may_pass, turns_at
