"""What a theorem says of each step: that a potential decreases, or that a guarantee holds."""

from collections.abc import Sequence
from typing import Any

from quasiopt.framework.engine import Method
from quasiopt.framework.theory.guarantees.guarantee import Guarantee, HypothesisNotMet, clauses
from quasiopt.framework.theory.symbols.parameter import Comparison, assuming, current_domain
from quasiopt.framework.theory.tracing.exact import Claim
from quasiopt.framework.theory.tracing.measures import Measure, Quantity
from quasiopt.framework.theory.tracing.setting import Run
from quasiopt.framework.utils.errors import InputError


class Decrease:
    """V(next state) ≤ factor·V(state), for the steps from `first` on."""

    def __init__(
        self, potential: Measure, factor: Any, first: int, problem: Any, method: Method[Any]
    ) -> None:
        self._potential, self._factor, self._waiting = potential, factor, first
        self._function: Any = None
        self._last: Any = None

    def __call__(self, run: Run) -> Sequence[Claim]:
        if self._waiting:  # an earlier state may lack what the potential reads
            self._waiting -= 1
            return ()
        if self._function is None:
            self._function = Quantity(self._potential, 0).function_for(run)
        last, self._last = self._last, self._function(run.state(0))
        return () if last is None else [Claim(self._last, last, self._factor)]


class Measured:
    """The measure of each state, as a claim whose bound is yet to be found."""

    def __init__(self, measure: Measure, problem: Any, method: Method[Any]) -> None:
        self._measure = measure
        self._last: Any = None

    def __call__(self, run: Run) -> Sequence[Claim]:
        last, self._last = self._last, run.x(0)
        if self._measure == "step":
            move = self._last - (self._last if last is None else last)
            return [Claim(move @ move, 0)]
        return [Claim(Quantity(self._measure, 0)(run), 0)]


class Guaranteed:
    """The inequalities of the guarantees that `make` gives for a problem."""

    def __init__(self, make: Any, problem: Any, method: Method[Any]) -> None:
        made = make(problem)
        listed = list(made) if isinstance(made, list | tuple) else [made]
        if not listed or not all(isinstance(one, Guarantee) for one in listed):
            raise InputError(f"`guarantee` must return a Guarantee, got {type(made).__name__}")
        self._guarantees, self._method = [one.fresh() for one in listed], method
        self._last: Any = None

    def __call__(self, run: Run) -> Sequence[Claim]:
        last, self._last, claims = self._last, run.state(0), []
        for guarantee in self._guarantees:
            try:
                if last is None:
                    self._assume_hypotheses(guarantee)
                    made = clauses(guarantee.initially(self._method, self._last), "initially")
                else:
                    made = clauses(guarantee.compare(self._method, last, self._last), "compare")
                claims += [Claim(one.left, one.right) for _, one in made]
            except HypothesisNotMet as unmet:
                raise InputError(
                    f"{guarantee.name} has a hypothesis that is not met: {unmet}"
                ) from None
        return claims

    def _assume_hypotheses(self, guarantee: Guarantee) -> None:
        """One that is a condition on the parameters becomes a condition of the theorem."""
        with assuming():
            hypotheses = guarantee.hypotheses(self._method, self._last)
        for words, is_met in hypotheses.items():
            condition: Any = is_met
            used = condition.slack.used if isinstance(condition, Comparison) else ()
            if used and not any(one.age for one in used):
                condition.assume_in(current_domain())
            elif not is_met:
                raise HypothesisNotMet(words)
