"""Proves that a potential falls in expectation, or with an operator, a kernel or blocks.

Each step is traced from the most general state that the method can have, so that one program covers
all the draws before it.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from attrs import evolve

from quasiopt.framework.theory.analyses.descent import TIE, DescentReport, least_factor, rising_run
from quasiopt.framework.theory.analyses.theorems import EVERY_STEP, Theorem
from quasiopt.framework.theory.programs.estimation import estimate
from quasiopt.framework.theory.programs.naming import Names
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.algebra import rational
from quasiopt.framework.theory.symbols.text import exact_text
from quasiopt.framework.theory.tracing.any_state import Reachable, Step
from quasiopt.framework.theory.tracing.measures import Measure
from quasiopt.framework.theory.tracing.setting import Setting

_REFUTED_WITHIN = 3  # steps, in which a run that breaks a claim about every step is sought


def _examined(step: Step, factor: Fraction, remark: str) -> tuple[float, Proof | None]:
    trace, names = step.trace, Names(step.trace)
    before, after = (names.expression(trace.forms[i], trace.recorder.calls) for i in (0, 1))
    program = estimate(trace, names, after, reference=before).program
    return least_factor([evolve(program, statement=program.statement.with_remark(remark))], factor)


def examine_steps(
    setting: Setting, potential: Measure, factor: float, steps: Sequence[int]
) -> DescentReport:
    report = DescentReport(
        factor=factor, bound=0.0, proofs={}, steps=(), is_random=setting.may_draw
    )
    reachable, exact = Reachable(setting), rational(factor)
    for k in steps:
        bound, proof = _examined(reachable.step(k, [potential]), exact, "any reachable state")
        proofs = report.proofs | ({k: proof} if proof else {})
        report = evolve(
            report, bound=max(report.bound, bound), proofs=proofs, steps=(*report.steps, k)
        )
        if bound > factor + TIE and (run := rising_run(setting, potential, k, exact)):
            return evolve(report, problem=run.real_problem)
    return report


def examine_every_step(setting: Setting, potential: Measure, factor: float) -> Theorem:
    reachable, exact = Reachable(setting), rational(factor)
    begins, general = reachable.later_steps()
    found: dict[int | str, tuple[float, Proof | None]] = {
        EVERY_STEP: _examined(general([potential]), exact, "any later state")
    }
    found |= {
        k: _examined(reachable.step(k, [potential]), exact, "base case") for k in range(begins)
    }
    claim = f"V(k + 1) ≤ {exact_text(factor)}·V(k)".replace("≤ 1·", "≤ ")
    proofs = {key: proof for key, (_, proof) in found.items() if proof and proof.bound <= exact}
    theorem = Theorem(
        claim=claim + (" in expectation" if setting.may_draw else ""), steps=EVERY_STEP
    )
    if len(proofs) == len(found):
        return evolve(theorem, proofs=proofs, is_proved=True)
    if (needed := max(bound for bound, _ in found.values())) <= factor + TIE:
        return evolve(theorem, doubt="The solver finds it true, but no exact proof was found.")
    for k in range(_REFUTED_WITHIN):
        if run := rising_run(setting, potential, k, exact):
            return evolve(theorem, parameters={}, k=k, problem=run.real_problem)
    how_much = "meets no finite factor" if needed == math.inf else f"needs the factor {needed:.6g}"
    return evolve(theorem, doubt=f"The most general state {how_much}.")
