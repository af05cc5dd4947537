"""The entry point: parse, run one command, and deliver its report or one line of error."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, NoReturn

from typing_extensions import override

from quasiopt import SolverError, __version__
from quasiopt._text import printable

_FLAGS = "kind|percent|column|dayfirst|decimal|encoding|sheet|table|missing|repeated"


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")  # so that -1e-3 is no flag

    @override
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"quasiopt: error: {printable(message)} (see {self.prog} --help)\n")


def _say(kind: str, message: object) -> None:
    """One line on stderr, with the reader's options spelled as flags."""
    text = re.sub(r"\b(percent|dayfirst)=True or False", r"--\1 or --no-\1", str(message))
    text = re.sub(rf"\b({_FLAGS})=(?=['\s)]|$)", r"--\1 ", text).replace(" )", ")")
    print(f"quasiopt: {kind}: {printable(' '.join(text.split()))}", file=sys.stderr)


def build_parser() -> argparse.ArgumentParser:
    # Imported here, where Ctrl-C is caught.
    from quasiopt._cli import check_proof, demo, portfolios, reproduce, solve, verify

    parser = _Parser(
        prog="quasiopt", description="Structured nonconvex optimisation and sparse portfolios."
    )
    parser.add_argument("--version", action="version", version=f"quasiopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in (demo, portfolios, solve, verify, check_proof, reproduce):
        module.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if the answer is no success, 2 on bad input and 130 on Ctrl-C."""
    warned: list[str] = []
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    def show(message: Warning | str, *details: object) -> None:
        text = re.sub(
            r"Glyph .* missing from .*", "the font lacks some characters; use .svg", str(message)
        )
        if text not in warned:
            warned.append(text)
            _say("warning", text)

    try:
        arguments = build_parser().parse_args(argv)
        from quasiopt._cli.outputs import check_outputs, deliver

        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            check_outputs(arguments)
            report = arguments.run(arguments)
            deliver(report, arguments, warned)
    except BrokenPipeError:  # the reader has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, SolverError, MemoryError, BrokenExecutor) as error:
        _say("error", str(error) or type(error).__name__)
        return 1 if isinstance(error, SolverError) else 2
    except KeyboardInterrupt:
        _say("interrupted", "there was no result yet")
        return 130
    return 130 if report.interrupted else int(not report.success)
