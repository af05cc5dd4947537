"""Timed comparisons with other solvers. Run `python -m benchmarks --help`."""
