"""`quasiopt verify`."""

import importlib
import os
import sys
from argparse import Namespace
from functools import partial, reduce
from typing import Any

import quasiopt as q
from quasiopt._cli.options import add_workers, command, whole
from quasiopt._cli.workers import executor_of, progress_bar
from quasiopt._io.report import Record, Report
from quasiopt.framework.runtime.parallel import gathered

_STOCK = (
    "EiQSG",
    "PdEiQSG",
    "ProximalGradient",
    "ProximalADMM",
    "ParametricSearch",
    "ParametricGrid",
    "SparseMinimax",
    "SparseMeanVariance",
    "SparseMinimaxSharpe",
)


def register(commands: Any) -> None:
    parser = command(commands, "verify", _verify, "my_rules:Halving --examples 200")
    parser.add_argument(
        "subjects",
        nargs="*",
        metavar="MODULE:OBJECT",
        help="a rule, method, projector, oracle or potential of yours, "
        "or a stock method's name (default: all stock methods)",
    )
    parser.add_argument(
        "--examples",
        type=whole(1),
        default=50,
        metavar="N",
        help="generated runs for each (default 50)",
    )
    parser.add_argument(
        "--dim",
        type=whole(1),
        default=2,
        metavar="N",
        help="the dimension, for a projector or an oracle (default 2)",
    )
    parser.add_argument(
        "--worst-case",
        type=whole(1),
        metavar="STEPS",
        help="instead, find the worst case of a rule, or a function from a problem to a method",
    )
    parser.add_argument(
        "--functions",
        choices=("quasiconvex", "convex", "smooth", "quadratic"),
        default="quasiconvex",
        help="the class for --worst-case (default quasiconvex)",
    )
    add_workers(parser)


def _verify(arguments: Namespace) -> Report:
    """Check the guarantees on generated problems."""
    if arguments.worst_case:
        return _worst_cases(arguments)
    importlib.import_module("quasiopt.testing")
    subjects = arguments.subjects or _STOCK
    for name in subjects:
        _loaded(name)
    with executor_of(arguments) as executor, progress_bar("subjects") as progress:
        found = gathered(
            _check,
            (arguments.examples, arguments.seed, arguments.dim),
            subjects,
            executor,
            progress,
        )
    rows = [row for rows, _ in found for row in rows]
    notes = [line for _, failure in found for line in failure.splitlines()]

    def draw(figure: Any) -> None:
        ax, applied = figure.subplots(), [row for row in rows if row.get("applied")]
        figure.set_size_inches(8, 1.5 + 0.22 * len(applied))
        for key in ("applied", "informative"):
            ax.barh(range(len(applied)), [row[key] for row in applied], label=key)
        ax.set_yticks(
            range(len(applied)),
            [f"{row['subject']}: {row['guarantee']}" for row in applied],
            parse_math=False,
        )
        ax.set(xlabel="generated runs")
        ax.invert_yaxis()
        figure.legend(loc="outside upper right", ncols=2)

    success = not notes and all(any(row["verdict"] == "holds" for row in rows) for rows, _ in found)
    return Report({"Verdicts": rows}, notes, draw, success, len(found) < len(subjects))


def _worst_cases(arguments: Namespace) -> Report:
    """A rule runs in EiQSG with steps of 1/√(N + 1), or on smooth functions with steps of 1/L."""
    from quasiopt import theory

    steps, functions, rows, tested = arguments.worst_case, arguments.functions, [], []
    kind, size = (
        (q.ProximalGradient, 1.0)
        if functions in ("smooth", "quadratic")
        else (q.EiQSG, (steps + 1) ** -0.5)
    )
    for name in arguments.subjects or [kind.__name__]:
        subject, parts = _loaded(name), {"step": q.ConstantStep(size)}
        if isinstance(subject, q.StepRule | q.ExtrapolationRule):
            parts["step" if isinstance(subject, q.StepRule) else "extrapolation"] = subject  # type: ignore[assignment]
            subject = kind
        if isinstance(subject, type) and issubclass(subject, q.Method):
            subject = partial(_composed, subject, parts)
        found = theory.worst_case(subject, steps=steps, functions=functions)
        if not found.is_symbolic:
            tested.append(f"{name}: {found}")
        rows.append(
            {
                "subject": name,
                "functions": functions,
                "steps": steps,
                "bound": found.bound,
                "attained": found.attained,
            }
        )

    def draw(figure: Any) -> None:
        ax = figure.subplots()
        for key in ("bound", "attained"):
            ax.barh(range(len(rows)), [row[key] for row in rows], label=key)
        ax.set_yticks(range(len(rows)), [row["subject"] for row in rows], parse_math=False)
        ax.set(xlabel=f"worst f − f* after {steps} steps")
        figure.legend(loc="outside upper right", ncols=2)

    note = f"From distance 1. A rule runs in {kind.__name__}, by default with steps of {size:.4g}."
    return Report({"Worst cases": rows}, [note, *tested], draw)


def _composed(kind: Any, rules: dict[str, Any], problem: Any) -> Any:
    if not issubclass(kind, q.EiQSG | q.ProximalGradient):
        raise q.InputError(
            f"for {kind.__name__}, give --worst-case a function from a problem to it"
        )
    return kind(problem.oracle, problem.feasible_set, **rules)


def _loaded(name: str) -> Any:
    if name in _STOCK:
        return getattr(q, name)
    module, _, attribute = name.rpartition(":")
    if not module:
        raise q.InputError(f"{name!r} must be MODULE:OBJECT, or one of {', '.join(_STOCK)}")
    folder, module = os.path.split(module.removesuffix(".py"))
    sys.path.insert(0, os.path.abspath(folder))
    try:
        subject = reduce(getattr, attribute.split("."), importlib.import_module(module))
        parts = q.StepRule | q.ExtrapolationRule | q.Projector | q.Oracle | q.PotentialFunction
        return subject() if isinstance(subject, type) and issubclass(subject, parts) else subject
    except Exception as error:  # the user's module may raise anything
        raise q.InputError(f"cannot load {name}: {type(error).__name__}: {error}") from None


def _check(effort: tuple[int, int, int], name: str) -> tuple[list[Record], str]:
    """The subject's verdicts, and the counterexample if there is one."""
    from quasiopt import testing

    subject, (examples, seed, dim) = _loaded(name), effort
    conformance = {"subject": name, "guarantee": "conformance", "verdict": "holds"}
    try:
        if isinstance(subject, q.Projector):
            testing.check_projector(subject, dim=dim, examples=examples, seed=seed)
        elif isinstance(subject, q.Oracle):
            over = getattr(subject, "feasible_set", q.Box(-2, 2))
            testing.check_oracle(subject, over=over, dim=dim, examples=examples, seed=seed)
        elif isinstance(subject, q.PotentialFunction):
            testing.check_potential(subject, examples=examples, seed=seed)
        else:
            report = testing.check_guarantees(subject, examples=examples, seed=seed)
            return [_row(name, *entry) for entry in report.items()], ""
    except AssertionError as failure:
        guarantee, violated, _ = str(failure).partition(": violated")
        broken = {"guarantee": guarantee} if violated else {}
        return [conformance | broken | {"verdict": "violated"}], f"{name}: {failure}"
    return [conformance], ""


def _row(name: str, guarantee: str, tally: Any) -> Record:
    return {
        "subject": name,
        "guarantee": guarantee,
        "runs": tally.examples,
        "applied": tally.met,
        "informative": tally.informative,
        "verdict": "holds" if tally.holds else str(tally).partition(": applied")[0],
        "tightness": tally.tightness,
    }
