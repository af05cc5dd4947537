"""The public names, signatures and flags are a promise: a line of public_api.txt may not go."""

import argparse
import enum
import inspect
import re
import subprocess
import sys
from pathlib import Path

import attrs

import quasiopt
from quasiopt import function_classes, guarantees, plots, testing, theory
from quasiopt._cli.main import build_parser

RELEASES = ("9c2d6b0", "01db1f2", "3e26633")
RECORD = Path(__file__).with_name("public_api.txt")


def signature(function):
    def shown(parameter):
        default = parameter.default
        simple = default is parameter.empty or isinstance(default, int | float | str | tuple | None)
        return parameter.replace(annotation=parameter.empty, default=default if simple else ...)

    parameters = [
        shown(p) for p in inspect.signature(function).parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def described(path, thing):
    if not inspect.isclass(thing):
        yield path + signature(thing)
    elif issubclass(thing, enum.Enum):
        yield from (f"{path}.{member.name} = {member.value}" for member in thing)
    else:
        yield path + (signature(thing.__init__) if inspect.isfunction(thing.__init__) else "")
        fields = attrs.fields_dict(thing) if attrs.has(thing) else {}
        ours = (base for base in thing.__mro__ if base.__module__.startswith("quasiopt"))
        for name in sorted({*fields, *(name for base in ours for name in vars(base))}):
            if not name.startswith("_"):
                member = getattr(thing, name, None)
                yield f"{path}.{name}" + (signature(member) if inspect.isroutine(member) else "")


def surface():
    for module in (quasiopt, function_classes, guarantees, testing, theory, plots):
        for name in sorted(module.__all__):
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        yield from (f"quasiopt {name} {flag}" for flag in parser._option_string_actions)


def recorded():
    return RECORD.read_text("utf-8").splitlines()


def honours(line, promise):
    """The same line, or the same signature with more parameters that all have defaults."""
    if line == promise or not promise.endswith(")"):
        return line == promise
    for required in re.findall(r"(?<=[( ])\w+(?=[,)])", promise):  # it may have become optional
        line = line.replace(f" {required}=None", f" {required}")
    if ", *, " in promise and ", *, " in line:  # keywords may come in any order
        (_, old), (start, new) = (one[:-1].split(", *, ") for one in (promise, line))
        kept = [part for part in old.split(", ") if part in new.split(", ")]
        added = [part for part in new.split(", ") if part not in kept]
        line = f"{start}, *, {', '.join(kept + added)})" if "**" not in new else line
    if line == promise:
        return True
    head, star, tail = promise[:-1].partition(", **")
    added = line.removeprefix(head).removesuffix(star + tail + ")")
    optional = all(
        "=" in part or part.strip() in ("", "*") for part in re.split(r",(?![^(]*\))", added)
    )
    return line.startswith(head) and (head.endswith("(") or added.startswith(",")) and optional


def test_the_surface_is_recorded_and_every_promise_is_kept():
    lines = set(surface())
    assert lines - set(recorded()) == set()
    changed = set(recorded()) - lines
    assert [old for old in changed if not any(honours(line, old) for line in lines)] == []


def test_only_optional_additions_honour_a_promise():
    assert honours("f(a, b=1, *, c=(), d=2)", "f(a, b=1)")
    assert honours("f(a, b=None, c=1)", "f(a, b, c=1)")
    assert not honours("f(a, b)", "f(a, b=None)")
    assert honours("f(a, *, b=1, new=0, c=2)", "f(a, *, b=1, c=2)")
    assert not honours("f(a, *, b=1, new=0)", "f(a, *, b=1, c=2)")
    assert not any(honours(line, "f(a, b=1)") for line in ("f(a, b=12)", "f(a, b=1, c)", "f(a)"))


def test_the_solvers_load_no_extra():
    script = "import sys; from quasiopt import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "quasiopt.framework.engine" in loaded
    assert not {"pandas", "matplotlib", "hypothesis", "sklearn", "highspy", "tqdm"} & set(loaded)


if __name__ == "__main__":
    # A line that has been released stays, also when a longer signature has taken its place.
    lines = set(surface())
    for commit in RELEASES:
        show = ["git", "show", f"{commit}:tests/{RECORD.name}"]
        lines |= set(subprocess.check_output(show, encoding="utf-8").splitlines())
    RECORD.write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")
