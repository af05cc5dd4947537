"""The record of a trial: each iterate at which its measure fell to a new low."""

import math
from array import array
from typing import Any, Literal

import numpy as np

from quasiopt._comparison.measures import Measure
from quasiopt.framework.best import FEASIBLE
from quasiopt.framework.result import Result
from quasiopt.framework.runtime.run import Run, current_run
from quasiopt.framework.utils.arrays import Array

Cost = Literal["k", "nfev", "seconds"]


class Records:
    """Unlike a `History` it is never thinned, so what it says does not depend on a run's length.

    Attributes:
        first: The first finite measure, from which a gap is counted.
        least: The least measure at a feasible iterate.
        final: The measure at the point that the run returned.
        is_gap: Whether the measure is a saddle point's gap, whose optimum is 0.
    """

    def __init__(self, is_gap: bool = False) -> None:
        self.is_gap = is_gap
        self.first = self.least = self.final = math.inf
        self._columns = {name: array("d") for name in ("k", "nfev", "seconds", "measure")}

    @staticmethod
    def of_history(result: Result) -> "Records":
        """For a trial that was put together by hand."""
        records, history = Records(), result.history
        records.first = next((v for v in history["best"] if v < math.inf), math.inf)
        records.final = result.fun
        if result.violation <= FEASIBLE:
            for row in zip(
                *(history[name] for name in ("k", "nfev", "seconds", "best")), strict=True
            ):
                records.add(*row)
        return records

    def add(self, *row: float) -> None:
        """The iteration, the oracle calls, the seconds and the measure."""
        self.least = row[-1]
        for column, number in zip(self._columns.values(), row, strict=True):
            column.append(number)

    def observe(self, measure: Measure, state: Any) -> None:
        """Measuring is no part of the method's cost, so the run's clock stands still meanwhile."""
        run = current_run() or Run()
        seconds = run.seconds()
        value = measure.if_below(state, self.least, self.first)
        if self.first == math.inf:
            # A state with a `violation` of its own may be infeasible until the very end.
            is_tracked = getattr(state, "violation", None) is not None
            self.first = measure.at(state) if is_tracked else value
        if value < self.least:
            self.add(state.k, run.calls, seconds, value)
        run.set_clock(seconds)

    def __getitem__(self, column: str) -> Array:
        return np.array(self._columns[column])

    def cost_to_reach(self, cost: Cost, optimum: float, tolerance: float) -> float:
        reached = self["measure"] <= optimum + tolerance * abs(self.first - optimum)
        return float(self[cost][reached.argmax()]) if reached.any() else math.inf

    def least_at(self, cost: Cost, costs: Array) -> Array:
        """The least measure that had been reached at each of these costs."""
        measures = np.append(math.inf, self["measure"])
        return measures[np.searchsorted(self[cost], costs, side="right")]
