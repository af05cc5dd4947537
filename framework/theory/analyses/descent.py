"""Proves that a user's potential falls from any state, or finds a run on which it rises."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.witness import has_witness, run_on_witness
from quasiopt.framework.theory.analyses.worst_case import confirmed_trace
from quasiopt.framework.theory.programs.estimation import estimate
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.programs.semidefinite import Unbounded, solve
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.proofs.search import bounds_near, find_proof
from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.tracing.measures import Measure, Quantity, expressions
from quasiopt.framework.theory.tracing.setting import Run, Setting
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output

_TIE = 1e-6  # a factor within this of the claimed one is the same to the solver
_RISE = 1e-9  # of the potential: a real rise by more is no rounding error
_ANY_STATE = "The earlier gradients are arbitrary, so this is any state that the step can hold."


@frozen(eq=False, kw_only=True)
class DescentReport:
    """What is known of the claim V(state k + 1) ≤ factor·V(state k). Its `bool` is `is_proved`.

    Attributes:
        factor: The factor that was claimed.
        bound: The least factor that holds from any state, at the worst of the steps; or inf.
        proofs: The exact proof for each k, if one was found. Where the claim is tight and has
            irrational coefficients, its `bound` can be up to 0.1% above `factor`.
        steps: The steps that were examined. They end at the first that is refuted.
        problem: One on which the real method breaks the claim at the last of `steps`, or None.
    """

    factor: float
    bound: float
    proofs: dict[int, Proof] = field(repr=False)
    steps: tuple[int, ...]
    problem: Any = field(default=None, repr=False)

    @property
    def is_proved(self) -> bool:
        """Whether every step has an exact proof of the factor that was claimed."""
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
        claim = f"V(k + 1) ≤ {self.factor:g}·V(k)"
        where = f"from any state, for k = {', '.join(map(str, self.steps))}"
        if self.is_refuted:
            return f"Refuted: a real run on `problem` breaks {claim} at k = {self.steps[-1]}."
        if self.is_proved:
            return f"Proved: {claim} {where}."
        if self.bound > self.factor + _TIE:
            return (
                f"Not proved: some state needs the factor {self.bound:.6g}, though no real run was "
                f"found that breaks {claim}."
            )
        found = f"The solver finds {claim} {where}"
        if len(self.proofs) < len(self.steps):
            return f"{found}, but no exact proof was found."
        proved = float(max(proof.bound for proof in self.proofs.values()))
        return f"{found}. The exact proofs reach the factor {proved:.6g}."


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
        )
        if bound > factor + _TIE and (run := step.rising_run(rational(factor))):
            return evolve(report, problem=run.problem)
    return report


class _Step:
    """The potential before and after step k, in symbols."""

    def __init__(self, setting: Setting, potential: Measure, k: int) -> None:
        self._k, self._quantities = k, [Quantity(potential, k), Quantity(potential, k + 1)]
        self._trace = confirmed_trace(setting, k + 1, self._quantities)
        if self._trace.unit_steps or setting.is_quasiconvex:
            raise InputError("a potential can be analysed only if the steps multiply the gradient")
        self._names = Names(self._trace)
        self._before, self._after = expressions(self._trace, self._names, self._quantities)

    def from_any_state(self, factor: Fraction) -> tuple[float, Proof | None]:
        """The least factor, and a proof of the claimed one if that is no less."""
        program = estimate(
            self._trace, self._names, self._after, reference=self._before, since=self._k
        ).program
        try:
            dual, solution = solve(evolve(program, setting=[*program.setting, _ANY_STATE]))
        except Unbounded:
            return float("inf"), None
        if solution.bound > factor + _TIE:
            return solution.bound, None
        looser = [bound for bound in bounds_near(float(factor)) if bound > factor]
        claimed = evolve(solution, bound=max(solution.bound, float(factor)))
        return solution.bound, find_proof(dual, claimed, [factor, *looser])

    def rising_run(self, factor: Fraction) -> Run | None:
        """The real run with the largest rise, among those whose start and answers are small."""
        setting, rise = self._trace.setting, self._after - factor * self._before
        if not has_witness(setting):
            return None
        estimation = estimate(self._trace, self._names, rise)
        program = estimation.program.within_unit_ball()
        run = run_on_witness(setting, self._k + 1, estimation, *solve(program))
        if run is None:
            return None
        before, after = (quantity(run) for quantity in self._quantities)
        return run if after - factor * before > _RISE * max(abs(before), abs(after), 1) else None
