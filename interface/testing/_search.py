"""Runs Hypothesis quietly and reproducibly, for the checkers."""

import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import TypeVar

import hypothesis
from hypothesis import HealthCheck, Phase, Verbosity, given, settings
from hypothesis.strategies import SearchStrategy

from quasiopt.framework.utils.validators import check_count
from quasiopt.testing._counterexample import Refuted
from quasiopt.testing._seeding import without_local_constants

T = TypeVar("T")

_SHRINKS = 200  # runs spent on simplifying a failure, after which little more is gained


class _SmallEnough(BaseException):
    """Ends the shrinking; Hypothesis would take an Exception for one more failure."""


def require(condition: object, message: str | Callable[[], str]) -> None:
    """Like `assert`, but it survives `python -O`."""
    if not condition:
        raise AssertionError(message if isinstance(message, str) else message())


def search(
    strategy: SearchStrategy[T],
    test: Callable[[T], None],
    describe: Callable[[T], str],
    examples: int,
    seed: int,
) -> None:
    """Try `test` on examples. Any failure becomes an AssertionError with the smallest one."""
    check_count(examples, "examples")
    if hypothesis.currently_in_test_context():
        # Hypothesis refuses a search inside a user's own. It keeps its state for each thread.
        with ThreadPoolExecutor(1) as pool:
            alone = partial(search, strategy, test, describe, examples, seed)
            return pool.submit(contextvars.copy_context().run, alone).result()

    @hypothesis.seed(seed)
    @settings(
        max_examples=examples,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        verbosity=Verbosity.quiet,
        phases={Phase.generate, Phase.target} | {Phase.shrink} & set(settings().phases),
        suppress_health_check=list(HealthCheck),
    )
    @given(strategy)
    def run(example: T) -> None:
        if failures and next(attempts) > _SHRINKS:
            raise _SmallEnough
        try:
            test(example)
        except Exception as error:
            fault = str(error) if isinstance(error, AssertionError) else f"raised {error!r}"
            failures.append((f"{fault}\nCounterexample: {describe(example)}", error))
            raise AssertionError from None  # one site, so that shrinking may move between faults

    failures: list[tuple[str, Exception]] = []
    attempts = count()
    try:
        with without_local_constants():
            run()
    except (Exception, _SmallEnough):  # also Hypothesis's complaint that a failure does not repeat
        if not failures:
            raise
        message, cause = failures[-1]
        if isinstance(cause, Refuted):
            raise cause from None
        raise AssertionError(message) from None if isinstance(cause, AssertionError) else cause
    return None
