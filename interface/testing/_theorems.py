"""One call that hunts for a violation of every guarantee that applies to a rule or a method."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import hypothesis
import numpy as np
from attrs import define, evolve, field, frozen
from hypothesis import strategies as st
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.theory.guarantees.guarantee import (
    SATURATED,
    TRIVIAL,
    Clause,
    describe_tightness,
    verdicts,
)
from quasiopt.framework.utils.errors import warn
from quasiopt.framework.utils.text import for_any_output
from quasiopt.framework.utils.validators import check_count
from quasiopt.guarantees import for_problem
from quasiopt.testing._cases import Case, cases, parts_not_run, usual_problems
from quasiopt.testing._counterexample import Counterexample, Refuted
from quasiopt.testing._declarations import OracleDeclarations, check_rules_in_a_long_run
from quasiopt.testing._refinement import refine, shape_of
from quasiopt.testing._rules import check_extrapolation_rule, check_step_rule
from quasiopt.testing._search import search
from quasiopt.testing._witnesses import witnesses

_LONG_RUNS = 8  # on which a user's rules are held to their declarations
_CLIMBS = 6  # from the tightest cases of each guarantee, if the runs allow
_SHORTEST_CLIMB = 25


@define
class Tally:
    """How one guarantee fared.

    Attributes:
        examples: The runs it was offered.
        met: Those that met its hypotheses.
        informative: Those in which some bound was not trivial.
        unmet: How often each hypothesis was the one not met.
        compared: The runs in which any inequality was compared.
        tightness: The largest left ÷ right found, refinement included; None for an identity.
    """

    examples: int = 0
    met: int = 0
    informative: int = 0
    unmet: Counter[str] = field(factory=Counter)
    compared: int = 0
    tightness: float | None = None

    @property
    def holds(self) -> bool:
        """Whether some run put the guarantee to a real test."""
        return self.informative > 0

    @override
    @for_any_output
    def __str__(self) -> str:
        if not self.met:
            return f"hypothesis not met: {self.unmet.most_common(1)[0][0]}"
        applied = f"applied in {self.met} of {self.examples} runs"
        if not self.compared:
            return f"{q.Outcome.NOTHING_COMPARED}: {applied}"
        if not self.holds:
            return f"{TRIVIAL}: {applied}{describe_tightness(self.tightness)}"
        return (
            f"holds: {applied}, {self.informative} informative{describe_tightness(self.tightness)}"
        )


@frozen(eq=False)
class Report(Mapping[str, Tally]):
    """The `Tally` of each guarantee, by name. Print it for a table.

    Attributes:
        notes: One for each of your own sets and oracles that the problems' own replaced.
    """

    _tallies: dict[str, Tally]
    notes: tuple[str, ...] = field(default=(), kw_only=True)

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
    @for_any_output
    def __str__(self) -> str:
        width = max(map(len, self), default=0)
        lines = [f"{name:{width}}  {tally}" for name, tally in self.items()]
        return "\n".join([*(lines or ["no guarantee was offered for these problems"]), *self.notes])


class _Hunt:
    """The runs of one call, and what they have shown."""

    def __init__(self, guarantees: Callable[[Any], Iterable[q.Guarantee]], steps: int) -> None:
        self._guarantees, self._steps, self._long_runs = guarantees, steps, 0
        self.tallies: dict[str, Tally] = {}
        self._first_compared: dict[str, Case] = {}
        self._tightest: dict[tuple[str, Clause], list[tuple[float, Case]]] = {}

    def generated(self, case: Case) -> None:
        """Check a case from Hypothesis, and steer it towards the tightest."""
        found, scores = self._verdicts(case), dict[str, float]()
        if self._long_runs < _LONG_RUNS:
            self._long_runs += check_rules_in_a_long_run(case.method, case.start)
        for name, verdict in found.items():
            tally = self.tallies.setdefault(name, Tally())
            tally.examples += 1
            tally.met += verdict.hypothesis is None
            tally.compared += verdict.holds
            if verdict.holds:
                self._first_compared.setdefault(name, case)
            if verdict.holds and verdict.informative and not tally.informative:
                tally.tightness = None  # that of trivial bounds counts only while there is no other
            tally.informative += verdict.holds and verdict.informative > 0
            tally.unmet.update([verdict.hypothesis] if verdict.hypothesis else [])
            if verdict.holds and verdict.tightness:
                self._note(name, verdict)
                # An inequality that is met with equality cannot lead anywhere, but the others can.
                for clause, tightness in verdict._by_clause.items():
                    self._tightest.setdefault((name, clause), []).append((tightness, case))
                    scores[name] = max(tightness, scores.get(name, 0.0))
        for name, tightness in scores.items():
            if (self.tallies[name].tightness or 0.0) < SATURATED:  # else it would only polish that
                hypothesis.target(math.log(tightness), label=name)

    def try_witnesses(self, problems: object) -> None:
        """Check each guarantee where the prover finds that the method does its worst."""
        for name, case in self._first_compared.items():
            if case.build is None:
                continue
            guarantee = by_name(self._guarantees(case.problem))[name]
            monitor = guarantee.watch(case.method)
            case.method.run(*case.start, stop=q.MaxIterations(self._steps), observers=[monitor])
            compared_at = [int(k) for k in monitor.history["k"]]
            for problem in witnesses(problems, case.build, guarantee, compared_at):
                # The user's code may need what only the generated problems have.
                with suppress(AttributeError, TypeError, ValueError, ZeroDivisionError):
                    method = case.build(problem)
                    worst = evolve(case, problem=problem, method=method, start=problem.start)
                    if (verdict := self._verdicts(worst, name).get(name)) is not None:
                        self._note(name, verdict)

    def refine(self, runs: int | None, examples: int, rng: np.random.Generator) -> None:
        """Spend `runs` on climbing from the tightest cases."""
        for (name, clause), tried in self._tightest.items():
            ranked = sorted(tried, key=lambda pair: -pair[0])
            # The shape of a smooth problem can be varied too, which repays many more runs.
            usual = (
                10 * examples
                if isinstance(ranked[0][1].problem, q.SmoothProblem)
                else examples // 2
            )
            share = (usual if runs is None else runs) // len(self._tightest)
            climbs = min(max(share // _SHORTEST_CLIMB, 1), _CLIMBS)
            # Hypothesis has crowded round its best case, so each climb starts from another shape.
            distinct: dict[object, tuple[float, Case]] = {}
            for tightness, case in ranked:
                distinct.setdefault(
                    shape_of(case) or round(math.log(tightness), 6), (tightness, case)
                )
            for tightness, case in list(distinct.values())[:climbs]:
                refine(
                    case, tightness, partial(self._tightness, name, clause), share // climbs, rng
                )

    def _tightness(self, name: str, clause: Clause, case: Case) -> float:
        verdict = self._verdicts(case, name).get(name)
        if verdict is None or not verdict.holds:
            return 0.0
        self._note(name, verdict)
        return verdict._by_clause.get(clause, 0.0)

    def _note(self, name: str, verdict: q.Verdict) -> None:
        tally = self.tallies[name]
        if verdict.tightness and (verdict.informative or not tally.informative):
            tally.tightness = max(tally.tightness or 0.0, verdict.tightness)

    def _verdicts(self, case: Case, only: str | None = None) -> dict[str, q.Verdict]:
        """Raises `Refuted` at a violation. An oracle's ε and R are tested whatever is asked."""
        named = by_name(self._guarantees(case.problem))
        asked = {name: guarantee for name, guarantee in named.items() if only in (None, name)}
        checked = list(asked.values())
        if isinstance(case.problem, q.KnownProblem):
            checked.append(OracleDeclarations(case.problem))
        found = verdicts(checked, case.method, *case.start, steps=self._steps)
        for guarantee, verdict in zip(checked, found, strict=True):
            if verdict.violated:
                raise Refuted(
                    Counterexample(
                        guarantee=guarantee,
                        problem=case.problem,
                        method=case.method,
                        start=case.start,
                        k=verdict.k or 0,
                        left=verdict.left or 0.0,
                        right=verdict.right or 0.0,
                    )
                )
        return dict(zip(asked, found, strict=False))


def by_name(guarantees: Iterable[q.Guarantee]) -> dict[str, q.Guarantee]:
    """Each under its own name. The second of one name is called "Name 2", and so on."""
    named, seen = dict[str, q.Guarantee](), Counter[str]()
    for guarantee in guarantees:
        seen[name := guarantee.name] += 1
        named[name if seen[name] == 1 else f"{name} {seen[name]}"] = guarantee
    return named


def require_function_of_problem(guarantees: object) -> None:
    if not callable(guarantees):
        raise q.InputError("guarantees must be a function: write `lambda problem: [...]`")


def _notes_on_parts(subject: Any, problems: st.SearchStrategy[Any] | None) -> tuple[str, ...]:
    """Every method needs some oracle, so only a set that goes unused is worth a warning too."""
    notes = list[str]()
    for part in parts_not_run(subject, problems):
        is_set = isinstance(part, q.Projector)
        note = (
            f"{type(part).__name__} was not run, since each problem brings its own "
            f"{'set' if is_set else 'oracle'}. To run it, pass `problems` that hold it and a "
            "function from a problem to your method"
        )
        if note not in notes:
            notes.append(note)
            if is_set:
                warn(f"{note}; `check_projector` tests it alone")
    return tuple(notes)


def check_guarantees(
    subject: Any,
    *,
    problems: st.SearchStrategy[Any] | None = None,
    guarantees: Callable[[Any], Iterable[q.Guarantee]] = for_problem,
    examples: int = 100,
    steps: int = 60,
    seed: int = 0,
    refinements: int | None = None,
) -> Report:
    """Run `subject` on generated problems, and hunt for a violation of each guarantee.

    Hypothesis is steered towards the runs in which left ÷ right is largest, and the tightest are
    then refined numerically. Guarantees of your own are also tried on the method's worst cases, if
    the `worst-case` extra can compute them and `problems` is a stock strategy.
    What rules and oracles declare is tested on the same problems.

    Args:
        subject: One of
            a step rule or an extrapolation rule, which is checked itself and then inside EiQSG,
            or inside `ProximalGradient` on smooth problems;
            a `BlockExtrapolation`, `BlockUpdate` or `PenaltySchedule`, or a rule with `problems`
            that are quadratic, which is run in the ADMM with certified penalties;
            a stock method's class or a subclass, which is given generated rules;
            an instance of one, or of a generator method, which keeps its rules and is given each
            problem. An ADMM with your own update, set or oracle keeps its program by default;
            a sparse portfolio model, which is run along paths of τ;
            a function from a problem to any method.
        problems: A strategy for the problems; by default the one that suits the subject.
        guarantees: A function from a problem to the guarantees to check.
        examples: How many runs to generate.
        steps: The iterations of each run.
        seed: For the examples.
        refinements: How many more runs to spend on refining; by default ten times `examples` on
            smooth problems, and half of it on others.

    Returns:
        A `Report`, with the verdicts by the guarantees' names.

    Raises:
        Refuted: A guarantee was violated. This `AssertionError` holds the `counterexample`.
        AssertionError: A declaration is false.

    Examples:
        >>> report = testing.check_guarantees(q.GeometricExtrapolation(0.1, 0.5), examples=10)
        >>> print(report["HolderLemma"])
        holds...
    """
    require_function_of_problem(guarantees)
    if refinements is not None:
        check_count(refinements, "refinements", 0)
    if isinstance(subject, q.StepRule):
        check_step_rule(subject, seed=seed)
    elif isinstance(subject, q.ExtrapolationRule):
        check_extrapolation_rule(subject, seed=seed)
    hunt, notes = _Hunt(guarantees, steps), _notes_on_parts(subject, problems)

    def describe(case: Case) -> str:
        starts = ", ".join(str(np.asarray(x).tolist()) for x in case.start)
        with np.printoptions(precision=12):
            return f"from {starts}\n{case.method}"

    with np.errstate(over="ignore", invalid="ignore"):  # a diverging run ends with its own status
        search(cases(subject, problems), hunt.generated, describe, examples, seed)
        if (
            guarantees is not for_problem
        ):  # the stock ones are theorems, whose hypotheses are tested
            hunt.try_witnesses(usual_problems(subject) if problems is None else problems)
        hunt.refine(refinements, examples, np.random.default_rng(seed))
    return Report(hunt.tallies, notes=notes)
