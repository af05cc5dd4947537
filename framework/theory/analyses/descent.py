"""Proves that a user's potential falls from any state, or finds a run on which it rises."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from attrs import evolve, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.paths import TooManyPaths, follow
from quasiopt.framework.theory.analyses.witness import has_witness, runs_on_witnesses
from quasiopt.framework.theory.programs.estimation import estimate
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.theory.programs.semidefinite import (
    Dual,
    Solved,
    Unbounded,
    has_weights,
)
from quasiopt.framework.theory.programs.solving import Optimum, solve, solve_paths
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.proofs.search import bounds_near, prove_paths
from quasiopt.framework.theory.symbols.algebra import Expression, rational
from quasiopt.framework.theory.tracing.draws import TooManyOutcomes
from quasiopt.framework.theory.tracing.measures import Measure, Quantity
from quasiopt.framework.theory.tracing.recorder import Trace
from quasiopt.framework.theory.tracing.setting import Run, Setting
from quasiopt.framework.utils.errors import InputError, SolverError
from quasiopt.framework.utils.text import for_any_output

TIE = 1e-6  # a factor within this of the claimed one is the same to the solver
_RISE = 1e-9  # of the potential: a real rise by more is no rounding error
_LATEST_STEP = 2000  # tracing takes a time that grows with the square of the number of steps


@frozen(eq=False, kw_only=True, repr=False)
class DescentReport:
    """What is known of the claim V(state k + 1) ≤ factor·V(state k). Its `bool` is `is_proved`.

    Attributes:
        factor: The factor that was claimed.
        bound: The least factor that holds from any state, at the worst of the steps; or inf.
            A potential that can be negative may have no least one, and then it is `factor` or inf.
        proofs: The exact proof for each k, if one was found. Where the claim is tight and has
            irrational coefficients, its `bound` can be up to 0.1% above `factor`.
        steps: The steps that were examined. They end at the first that is refuted.
        problem: One on which the real method breaks the claim at the last of `steps`, or None.
        paths: The most paths through the method's branches, at any of the steps.
    """

    factor: float
    bound: float
    proofs: dict[int, Proof]
    steps: tuple[int, ...]
    problem: Any = None
    paths: int = 1
    _only_tested: str = ""
    _is_random: bool = False

    @property
    def is_symbolic(self) -> bool:
        """False if the code could not run on symbols, so that its steps were only tested."""
        return not self._only_tested

    @property
    def is_proved(self) -> bool:
        """Whether every step has an exact proof of the factor that was claimed.

        Unless `is_symbolic`, those proofs are about steps that were only tested to be the code's.
        """
        exact = [k for k, proof in self.proofs.items() if proof.bound <= rational(self.factor)]
        return len(exact) == len(self.steps)

    @property
    def is_refuted(self) -> bool:
        """Whether a real run breaks the claim."""
        return self.problem is not None

    def __bool__(self) -> bool:
        return self.is_proved

    @override
    @for_any_output
    def __str__(self) -> str:
        claim = f"V(k + 1) ≤ {self.factor:g}·V(k)" + (" in expectation" if self._is_random else "")
        where = f"from any state, for k = {', '.join(map(str, self.steps))}"
        if self.is_refuted:
            return f"Refuted: a real run on `problem` breaks {claim} at k = {self.steps[-1]}."
        if not self.is_symbolic:
            holds = "holds" if self.bound <= self.factor + TIE else "does not hold"
            return (
                f"Tested: {claim} {holds} {where}. The method's steps and the potential were only "
                f"tested, since {self._only_tested}."
            )
        if self.is_proved:
            return f"Proved: {claim} {where}."
        if self.bound > self.factor + TIE:
            return (
                f"Not proved: some state needs the factor {self.bound:.6g}, though no real run was "
                f"found that breaks {claim}."
            )
        found = f"The solver finds {claim} {where}"
        if len(self.proofs) < len(self.steps):
            return f"{found}, but no exact proof was found."
        proved = float(max(proof.bound for proof in self.proofs.values()))
        return f"{found}. The exact proofs reach the factor {proved:.6g}."

    @override
    def __repr__(self) -> str:
        tested = "" if self.is_symbolic else ", only tested"
        return (
            f"DescentReport(factor={self.factor}, bound={self.bound}, steps={self.steps}{tested})"
        )


def examine_descent(
    setting: Setting, potential: Measure, factor: float, steps: Iterable[int]
) -> DescentReport:
    report = DescentReport(factor=factor, bound=0.0, proofs={}, steps=())
    for k in steps:
        step = _Step(setting, potential, k)
        bound, proof = step.from_any_state(rational(factor))
        report = evolve(
            report,
            bound=max(report.bound, bound),
            proofs=report.proofs | ({k: proof} if proof else {}),
            steps=(*report.steps, k),
            paths=max(report.paths, len(step.paths.traces)),
            only_tested=report._only_tested or step.paths.only_tested,
        )
        if bound > factor + TIE and (run := step.rising_run(rational(factor))):
            return evolve(report, problem=run.real_problem)
    return report


def _with_weights_for(programs: list[Program], factor: Fraction) -> list[Solved]:
    """Each program with weights for exactly this factor; empty if some program has none."""
    duals = [Dual(program) for program in programs]
    solved = [Solved(dual, dual.find_weights(dual.support, float(factor))) for dual in duals]
    return solved if all(has_weights(one.solution) for one in solved) else []


def least_factor(
    programs: list[Program], factor: Fraction, impossible: Sequence[Proof] = ()
) -> tuple[float, Proof | None]:
    """The least factor on all the paths, and a proof of the claimed one if that is no less."""
    try:
        solved = solve_paths(programs)
    except Unbounded:  # a potential that can be negative may have no least factor
        proof = _prove(_with_weights_for(programs, factor), factor, impossible)
        return (math.inf if proof is None else float(factor)), proof
    least = solved[0].bound
    if least > factor + TIE:
        return least, None
    proof = _prove(solved, factor, impossible)
    # If the potential can be negative, the claim need not hold for every larger factor.
    if proof is None and least < factor - TIE and not _with_weights_for(programs, factor):
        return math.inf, None
    return least, proof


def _prove(
    solved: Sequence[Optimum], factor: Fraction, impossible: Sequence[Proof]
) -> Proof | None:
    if not solved:
        return None
    worst, *others = solved
    looser = [bound for bound in bounds_near(float(factor)) if bound > factor]
    if isinstance(worst, Solved):
        worst = Solved(worst.dual, evolve(worst.solution, bound=max(worst.bound, float(factor))))
    return prove_paths([worst, *others], impossible, [factor, *looser])


def rising_run(setting: Setting, potential: Measure, k: int, factor: Fraction) -> Run | None:
    """A real run on which the potential's expectation rises too much in step k."""
    try:
        return _Step(setting, potential, k).rising_run(factor)
    except (TooManyOutcomes, TooManyPaths):
        return None


class _Step:
    """The potential before and after step k, in symbols, on each path."""

    def __init__(self, setting: Setting, potential: Measure, k: int) -> None:
        if k > _LATEST_STEP:
            raise InputError(f"step {k} is too late to trace: the limit is {_LATEST_STEP}")
        self._k, self._quantities = k, [Quantity(potential, k), Quantity(potential, k + 1)]
        self.paths = follow(setting, k + 1, self._quantities)
        if self.paths.unit_steps or setting.is_quasiconvex:
            raise InputError("a potential can be analysed only if the steps multiply the gradient")

    def _on_each_path(self) -> Iterator[tuple[Trace, Names, Expression, Expression]]:
        for trace in self.paths.traces:
            names = Names(trace)
            before, after = names.quantities(self._quantities)
            yield trace, names, before, after

    def from_any_state(self, factor: Fraction) -> tuple[float, Proof | None]:
        """The least factor, and a proof of the claimed one if that is no less."""
        programs = [
            estimate(trace, names, after, reference=before, since=self._k).program
            for trace, names, before, after in self._on_each_path()
        ]
        programs = [evolve(p, statement=p.statement.with_remark("any state")) for p in programs]
        return least_factor(programs, factor, self.paths.impossible)

    def rising_run(self, factor: Fraction) -> Run | None:
        """A real run with a large rise, among those whose start and answers are small."""
        setting = self.paths.setting
        for trace, names, before, after in self._on_each_path() if has_witness(setting) else ():
            try:
                estimation = estimate(trace, names, after - factor * before)
                solved = solve(estimation.program.within_ball())
            except (InputError, SolverError):  # the run is too long, or no small one takes the path
                continue
            if solved.bound <= _RISE:
                continue
            for run in runs_on_witnesses(setting, self._k + 1, estimation, solved):
                old, new = (float(quantity(run)) for quantity in self._quantities)
                if new - factor * old > _RISE * max(abs(old), abs(new), 1):
                    return run
        return None
