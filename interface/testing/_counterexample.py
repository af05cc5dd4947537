"""A refutation that can be looked at, run again and plotted."""

from typing import Any

import numpy as np
from attrs import frozen
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.theory.guarantees.guarantee import verdicts
from quasiopt.framework.utils.text import for_any_output


@frozen(eq=False, kw_only=True)
class Counterexample:
    """`method.run(*start)` on `problem` breaks `guarantee` at iteration `k`: left > right."""

    guarantee: q.Guarantee
    problem: Any
    method: q.Method[Any]
    start: tuple[Any, ...]
    k: int
    left: float
    right: float

    def replay(self) -> q.Verdict:
        """Run it again, and give the verdict."""
        return verdicts([self.guarantee], self.method, *self.start, steps=self.k)[0]

    def plot(self, ax: Any = None) -> Any:
        """Both sides of the inequality, up to the violation. Needs the `app` extra."""
        from quasiopt import plots

        monitor = self.guarantee.watch(self.method)
        self.method.run(*self.start, stop=q.MaxIterations(self.k), observers=[monitor])
        return plots.bound(monitor, ax)

    @override
    @for_any_output
    def __str__(self) -> str:
        starts = ", ".join(str(np.asarray(x).tolist()) for x in self.start)
        with np.printoptions(precision=12):
            return (
                f"{self.guarantee.name}: violated at k = {self.k}: {self.left:.9g} > "
                f"{self.right:.9g}\nCounterexample: from {starts}\n{self.method}"
            )


class Refuted(AssertionError):
    """A guarantee was violated. `counterexample` holds the run."""

    def __init__(self, counterexample: Counterexample) -> None:
        super().__init__(counterexample)
        self.counterexample = counterexample
