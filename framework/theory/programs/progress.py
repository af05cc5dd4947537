"""The log to which the prover's solvers report. It is silent unless a handler asks for DEBUG."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

LOG = logging.getLogger("quasiopt.theory")


@contextmanager
def printed(verbose: bool, log: logging.Logger = LOG) -> Iterator[None]:
    """If `verbose`, print the log's messages within this context."""
    if not verbose:
        yield
        return
    handler, level = logging.StreamHandler(sys.stdout), log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
