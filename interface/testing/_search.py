"""Runs Hypothesis quietly and reproducibly, for the checkers."""

from collections.abc import Callable
from typing import TypeVar

import hypothesis
from hypothesis import HealthCheck, Phase, Verbosity, given, settings
from hypothesis.strategies import SearchStrategy

from quasiopt.framework.validators import check_count

T = TypeVar("T")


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

    @hypothesis.seed(seed)
    @settings(
        max_examples=examples,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        verbosity=Verbosity.quiet,
        phases=(Phase.generate, Phase.shrink),
        suppress_health_check=list(HealthCheck),
    )
    @given(strategy)
    def run(example: T) -> None:
        try:
            test(example)
        except Exception as error:
            fault = str(error) if isinstance(error, AssertionError) else f"raised {error!r}"
            failures.append((f"{fault}\nCounterexample: {describe(example)}", error))
            raise AssertionError from None  # one site, so that shrinking may move between faults

    failures: list[tuple[str, Exception]] = []
    try:
        run()
    except Exception:  # also Hypothesis's own complaint that the failure does not repeat
        if not failures:
            raise
        message, cause = failures[-1]
        raise AssertionError(message) from None if isinstance(cause, AssertionError) else cause
