"""Runs the benchmarks, each in a process of its own with one BLAS thread, and tabulates them."""

import argparse
import importlib
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SUITES = (
    "iterations",
    "quasiconvex",
    "applications",
    "theorems",
    "for_all",
    "long_runs",
    "large",
    "sweeps",
    "quadratic",
    "admm",
    "library",
    "claims",
    "modelling",
    "portfolio",
    "mandates",
    "scaling",
)
ONLY_BY_NAME = {"disguised_problems"}  # it counts false claims, and compares no times
_TITLE = """# All figures

This is the output of `make bench`. [Benchmarks](benchmarks.md#method) explains it."""


def main() -> None:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from benchmarks.harness import HEADER, run_case

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"suites ({', '.join(SUITES)}) or cases to run")
    parser.add_argument("--quick", action="store_true", help="smaller sizes and shorter limits")
    parser.add_argument("--output", type=Path, help="also write the tables to this page")
    arguments = parser.parse_args()
    families = dict[str, list[str]]()
    print(HEADER, flush=True)
    for suite in SUITES:
        for case, family in importlib.import_module(f"benchmarks.{suite}").CASES.items():
            is_usual = not arguments.only and case.__name__ not in ONLY_BY_NAME
            if is_usual or {suite, case.__name__} & set(arguments.only):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    job = pool.submit(run_case, suite, case.__name__, arguments.quick)
                    families.setdefault(family, []).extend(job.result())
                if arguments.output:  # after each case, so that a long run is never lost
                    tables = [f"## {k}\n\n" + "\n".join([HEADER, *v]) for k, v in families.items()]
                    arguments.output.parent.mkdir(parents=True, exist_ok=True)
                    arguments.output.write_text("\n\n".join([_TITLE, *tables]) + "\n", "utf-8")


if __name__ == "__main__":
    main()
