"""What is measured on a run: a stock quantity, or a user's potential."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from attrs import frozen

from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.theory.tracing.setting import Run

Measure = str | PotentialFunction | Callable[[Any], float]


def _square(vector: Any) -> Any:
    return vector @ vector


# Each reads a `Run` to give a number, or the `Names` of a trace to give an expression. The
# iteration None is the start that the method was given.
STOCK: dict[str, Callable[[Any, Any], Any]] = {
    "value": lambda run, k: run.gap(k),
    "distance": lambda run, k: _square(run.offset(k)),
    "gradient": lambda run, k: _square(run.gradient(k)),
    "step": lambda run, k: _square(run.x(k) - run.x(k - 1)),
    "contraction": lambda run, k: _square(run.x(k) - run.x(k, 1)),
    "decrease": lambda run, k: run.gap(None) - run.gap(-1),
    "bregman": lambda run, k: run.problem.kernel.distance(0 * run.x(k), run.x(k)),
}


@frozen
class Quantity:
    """A measure at iteration k, or at the start if k is None. Call it on a run for its value."""

    measure: Measure
    k: int | None

    def __call__(self, run: Run) -> Any:
        """For a random method, its expectation."""
        if not run.is_random:
            return self._on_one(run)
        return sum(probability * self._on_one(one) for probability, one in self.ways(run))

    def ways(self, run: Run) -> list[tuple[Fraction, Run]]:
        """The runs on which it may differ, each with its probability."""
        return run.distribution(-1 if self.measure == "decrease" else self.k or 0)

    def _on_one(self, run: Run) -> Any:
        if isinstance(self.measure, str):
            return STOCK[self.measure](run, self.k)
        return self.function_for(run)(run.state(self.k))

    def function_for(self, run: Run) -> Callable[[Any], Any]:
        """The user's measure as a function of a state, as a new run of a method would have it."""
        assert not isinstance(self.measure, str)
        if isinstance(self.measure, PotentialFunction):
            return self.measure.on(run.problem).fresh().value
        return self.measure
