"""The entry point."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from quasiopt import ThreeRiskProblem, minimize


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="quasiopt")
    demo = parser.add_subparsers(required=True).add_parser("demo")
    demo.add_argument("--prices", type=Path, required=True)
    prices = np.loadtxt(parser.parse_args(argv).prices, delimiter=",", skiprows=1)
    problem = ThreeRiskProblem(prices[1:] / prices[:-1] - 1)
    result = minimize(problem, problem.x0)
    print(f"Three-risk portfolio: {result.fun:.10g} ({result.status})")
    return int(not result.success)
