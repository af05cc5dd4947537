"""Worst cases of long runs beside PEPit's, their growth, and methods tuned against them."""

import contextlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Timing, error, isolated, row, timed
from benchmarks.references.long_runs import BEST_DESCENT, long_cases, scheduled, with_full_memory
from benchmarks.references.worst_cases import Case, by_pepit
from quasiopt import theory


def _faster_solver(case: Case) -> tuple[str, Timing[float]]:
    """SCS is stopped once it has taken as long as Clarabel."""
    with contextlib.redirect_stdout(None):
        by_clarabel = timed(partial(by_pepit, case), most=1)
        by_scs = isolated(partial(by_pepit, case, "SCS"), by_clarabel.seconds)
    if isinstance(by_scs, str) or by_scs.seconds > by_clarabel.seconds:
        return "PEPit, Clarabel", by_clarabel
    return "PEPit, SCS", by_scs


def _with_checked_proof(case: Case) -> theory.WorstCase:
    found = case.ours()
    assert found.proof.check()
    return found


def against_pepit(quick: bool) -> Iterator[str]:
    steps = 30 if quick else 50
    _with_checked_proof(long_cases(26)["OGM"])  # so that no time includes an import
    by_pepit(long_cases(2)["OGM"])
    for name, case in long_cases(steps).items():
        (peer, theirs), ours = _faster_solver(case), timed(case.ours, 1.5)
        reference = case.closed_form or theirs.value
        accuracy = error(theirs.value, reference) if case.closed_form else "reference"
        own = error(ours.value.bound, reference)
        yield row(f"{name}, {steps} steps", ours, own, peer, theirs, accuracy)
        proved = timed(partial(_with_checked_proof, case), 2.5)
        summary = f"{len(proved.value.proof.weights)} inequalities"
        yield row("The same, with its proof found and checked again", proved, summary, peer, theirs)


def time_and_memory(quick: bool) -> Iterator[str]:
    long_cases(26)["OGM"].ours()
    for steps in (20, 50) if quick else (20, 50, 100, 200):
        for name in ("Gradient descent", "Nesterov's method"):
            case = long_cases(steps)[name]
            # Each in a copy of this process, so that its memory is its own.
            ours = isolated(lambda: case.ours().bound, 100)
            proved = isolated(lambda: case.ours().proof.bound, 100)
            summary = f"{error(ours.value, case.closed_form)}; with its proof "
            summary += f"{proved.seconds:.2g} s and {proved.megabytes:.0f} MB"
            yield row(f"{name}, {steps} steps", ours, summary)


def tuning(quick: bool) -> Iterator[str]:
    def tuned(name, method, start, best):
        def build(problem, coefficients):
            return method(problem.oracle, coefficients)

        ours = timed(
            lambda: theory.tune(build, start, steps=len(start), functions="smooth"), most=1
        )
        found = ours.value.worst_case
        proved = "proved" if found.proof else "not proved"
        return row(name, ours, f"{found.bound:.6f}, {proved}; {found.bound / best - 1:+.2%}")

    for steps, best in list(BEST_DESCENT.items())[: 3 if quick else None]:
        yield tuned(f"Steps of gradient descent, N = {steps}", scheduled, np.ones(steps), best)
    if not quick:
        yield tuned("All coefficients, N = 5, against OGM", with_full_memory, np.eye(5), 0.018588)


CASES = {
    against_pepit: "Long runs",
    time_and_memory: "Growth of long runs",
    tuning: "Tuned methods, against the best known worst case",
}
