"""`compare`: named methods on a list of problems and seeds."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from attrs import frozen
from typing_extensions import override

from quasiopt._comparison.records import Cost
from quasiopt._comparison.trials import (
    Plan,
    Trial,
    by_case,
    costs_to_solve,
    least_value,
    records_of,
)
from quasiopt._text import printable
from quasiopt.framework.engine import Method
from quasiopt.framework.runtime.parallel import Progress
from quasiopt.framework.stopping import MaxIterations, Stop
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.extras import needs_extra
from quasiopt.framework.utils.text import for_any_output
from quasiopt.framework.utils.validators import check_count, check_kind

_DEFAULT_STOP = MaxIterations(1000)
_SOLVED = 1e-3  # the share of the first gap within which the table counts a run as solved


@frozen(eq=False)
class Comparison:
    """The `trials` of `compare`. Print it for a table; `quasiopt.plots` draws it."""

    trials: list[Trial]

    def costs(self, cost: Cost = "nfev", tolerance: float = _SOLVED) -> dict[str, list[float]]:
        """For each method, the cost of closing each case's first gap to `tolerance`; inf if never.

        `cost` is "k", "nfev" or "seconds". A gap is measured from the problem's `optimum`, or else
        from the best value that any method reached. For a saddle point it is the duality gap; its
        costs are exact if `tolerance` is a power of 10, and else for one up to 20% tighter.
        """
        return costs_to_solve(self.trials, cost, tolerance)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row for each trial. Needs the `app` extra."""
        with needs_extra("app"):
            import pandas as pd

        fields = ("fun", "violation", "status", "nit", "nfev", "elapsed")
        least = self._least_values()
        return pd.DataFrame(
            {"method": t.method, "problem": t.problem, "seed": t.seed, "gap": self._gap(t, least)}
            | {name: getattr(t.result, name) for name in fields}
            for t in self.trials
        )

    @override
    @for_any_output
    def __str__(self) -> str:
        rows = [["method", f"solved to {_SOLVED:g}", "steps to solve", "gap", "nfev", "seconds"]]
        least = self._least_values()
        if has_spread := len({trial.seed for trial in self.trials}) > 1:
            rows[0] += ["fewest steps", "most steps"]
        for name, costs in self.costs("k").items():
            own = [trial for trial in self.trials if trial.method == name]
            figures = [
                costs,
                [self._gap(trial, least) for trial in own],
                *([getattr(trial.result, field) for trial in own] for field in ("nfev", "elapsed")),
            ]
            solved = f"{sum(map(math.isfinite, costs))} of {len(costs)}"
            rows.append(
                [
                    printable(name),
                    solved,
                    *(f"{statistics.median(f or [math.nan]):.4g}" for f in figures),
                ]
            )
            if has_spread:
                rows[-1] += [f"{end(costs, default=math.nan):.4g}" for end in (min, max)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ]
        lines.append("Each figure is a median over the problems and seeds.")
        if has_spread:
            lines.append("The last two columns are the exception: they show the spread.")
        return "\n".join(lines)

    def _least_values(self) -> dict[tuple[str, int], float]:
        return {case: least_value(rivals) for case, rivals in by_case(self.trials).items()}

    def _gap(self, trial: Trial, least: dict[tuple[str, int], float]) -> float:
        return records_of(trial).final - least[trial.problem, trial.seed]


def compare(
    methods: Mapping[str, Callable[..., Method[Any]]],
    problems: Iterable[Any] | Mapping[str, Any],
    *,
    stop: Stop | Callable[[Any], Stop] = _DEFAULT_STOP,
    seeds: int | Iterable[int] = 1,
    executor: Executor | None = None,
    progress: bool | Progress = False,
) -> Comparison:
    """Run every method on every problem and seed.

    An iterate is judged by the problem's own value there, on all of the data, and counts only if
    it is feasible. A saddle point is judged by its gap, max F(x, ·) − min F(·, y).

    Args:
        methods: By name, functions from a problem to a method. One that has a parameter `seed`
            is given the seed.
        problems: A list, or a mapping by name. Each run begins at the problem's `start` or `x0`.
            A function stands for the problem that it makes from the seed.
        stop: The stopping rule, or a function from a problem to one.
        seeds: The seeds, or how many.
        executor: Any `concurrent.futures` executor. Only the times depend on it.
        progress: True for a progress bar, which needs the `app` extra; or a function of the
            number of trials done and the number in all.

    Returns:
        A `Comparison`, with a `Trial` for each run.

    Examples:
        >>> methods = {"plain": lambda p: q.EiQSG(p, p.feasible_set, q.PowerStep(0.1))}
        >>> problems = [q.MaxOfRatios.generate(5, 3)]
        >>> comparison = q.compare(methods, problems, stop=q.MaxIterations(20))
        >>> len(comparison.to_frame())
        1
    """
    check_kind(methods, "methods", Mapping)
    for name, build in methods.items():
        if isinstance(build, Method) or not callable(build):
            raise InputError(f"methods[{name!r}] must be a function from a problem to a method")
    named = (
        dict(problems)
        if isinstance(problems, Mapping)
        else {str(i): p for i, p in enumerate(problems)}
    )
    if not isinstance(seeds, Iterable):
        check_count(seeds, "seeds")
        seeds = range(seeds)
    if not (methods and named and (seeds := list(seeds))):
        raise InputError("compare needs at least one method, one problem and one seed")
    if not callable(stop):
        check_kind(stop, "stop", Stop)
    plan = Plan(dict(methods), named, stop)
    if progress is not True:
        return Comparison(plan.run(seeds, executor, progress or None))
    with needs_extra("app"):
        from tqdm import tqdm

    with tqdm(total=len(methods) * len(named) * len(seeds), unit="run") as bar:
        return Comparison(plan.run(seeds, executor, lambda done, _: bar.update(done - bar.n)))
