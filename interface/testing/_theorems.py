"""One call that checks every guarantee that applies to a rule or a method."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from attrs import define, field, frozen
from hypothesis import strategies as st
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.guarantee import verdicts
from quasiopt.guarantees import for_problem
from quasiopt.testing._cases import Case, cases
from quasiopt.testing._rules import check_extrapolation_rule, check_step_rule
from quasiopt.testing._search import require, search


@define
class Tally:
    """How one guarantee fared.

    Attributes:
        examples: The runs it was offered.
        met: Those that met its hypotheses.
        informative: Those in which some bound was not trivial.
        unmet: How often each hypothesis was the one not met.
    """

    examples: int = 0
    met: int = 0
    informative: int = 0
    unmet: Counter[str] = field(factory=Counter)

    @override
    def __str__(self) -> str:
        if not self.met:
            return f"hypothesis not met: {self.unmet.most_common(1)[0][0]}"
        return (
            f"holds: applied in {self.met} of {self.examples} runs, {self.informative} informative"
        )


@frozen(eq=False)
class Report(Mapping[str, Tally]):
    """The `Tally` of each guarantee, by name. Print it for a table."""

    _tallies: dict[str, Tally]

    @override
    def __getitem__(self, name: str) -> Tally:
        return self._tallies[name]

    @override
    def __iter__(self) -> Iterator[str]:
        return iter(self._tallies)

    @override
    def __len__(self) -> int:
        return len(self._tallies)

    @override
    def __str__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:{width}}  {tally}" for name, tally in self.items())


def check_guarantees(
    subject: Any,
    *,
    problems: st.SearchStrategy[Any] | None = None,
    guarantees: Callable[[Any], Iterable[q.Guarantee]] = for_problem,
    examples: int = 100,
    steps: int = 60,
    seed: int = 0,
) -> Report:
    """Run `subject` on generated problems, and check every guarantee whose hypotheses it meets.

    Args:
        subject: One of
            a step rule or an extrapolation rule, which is checked itself and then inside EiQSG;
            a `BlockExtrapolation`, which is run in the ADMM with certified penalties;
            a stock method's class or a subclass, which is given generated rules;
            an instance of one, which keeps its rules and is given each problem;
            a sparse portfolio model, which is run along paths of τ;
            a function from a problem to any method.
        problems: A strategy for the problems; by default the one that suits the subject.
        guarantees: A function from a problem to the guarantees to check.
        examples: How many runs to try.
        steps: The iterations of each run.
        seed: For the examples.

    Raises:
        AssertionError: A guarantee was violated. The message has a shrunk counterexample.
    """
    for rule in (subject, getattr(subject, "step", None), getattr(subject, "extrapolation", None)):
        if isinstance(rule, q.StepRule):
            check_step_rule(rule, seed=seed)
        elif isinstance(rule, q.ExtrapolationRule):
            check_extrapolation_rule(rule, seed=seed)
    tallies: dict[str, Tally] = {}

    def test(case: Case) -> None:
        for verdict in verdicts(guarantees(case.problem), case.method, *case.start, steps=steps):
            require(not verdict.violated, str(verdict))
            tally = tallies.setdefault(verdict.name, Tally())
            tally.examples += 1
            tally.met += verdict.holds
            tally.informative += verdict.holds and verdict.informative > 0
            tally.unmet.update([verdict.hypothesis] if verdict.hypothesis else [])

    def describe(case: Case) -> str:
        with np.printoptions(precision=12):
            return (
                f"from {', '.join(str(np.asarray(x).tolist()) for x in case.start)}\n{case.method}"
            )

    search(cases(subject, problems), test, describe, examples, seed)
    return Report(tallies)
