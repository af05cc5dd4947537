"""Proves a claim about a method's steps for every k and every value of its parameters."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from typing_extensions import override

from quasiopt.framework.theory.analyses.first_steps import is_instance
from quasiopt.framework.theory.analyses.refutation import Values, find_counterexample, simple_values
from quasiopt.framework.theory.programs.one_step import StepProgram, step_program
from quasiopt.framework.theory.programs.pointwise import Pointwise
from quasiopt.framework.theory.proofs.for_all import proof_attempts
from quasiopt.framework.theory.proofs.proof import Proof
from quasiopt.framework.theory.symbols.domain import Domain
from quasiopt.framework.theory.symbols.parameter import Scope, within
from quasiopt.framework.theory.symbols.ratio import Ratio
from quasiopt.framework.theory.symbols.text import condition_texts
from quasiopt.framework.theory.tracing.exact import Stepper, Watch
from quasiopt.framework.theory.tracing.induction import Induction, K, Steps
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.theory.tracing.stand_ins import with_stand_ins
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.text import for_any_output

EVERY_STEP = "all"
# How many steps a state is known to have come through, and whether the claim is used for the last.
_HISTORIES = ((1, False), (2, False), (1, True))
_SUSPECTS = 3  # points of each program at which a counterexample is sought
_LATEST_STEP = 60  # of a finite list: the degree of the formulas grows with each step


@frozen(eq=False, kw_only=True, repr=False)
class Theorem:
    """What is known of a claim for every step or every parameter. Its `bool` is `is_proved`.

    Attributes:
        steps: "all", or those that were asked for.
        proofs: The proof for the general step under "all", and for any other step under its k.
            If a step has several claims, the others are lemmas of the first. A claim about
            state 0 is under −1.
        is_proved: Whether the checker has passed a proof of each claim about each step.
        parameters: The values at which the claim fails, by name; or None.
        k: The state from which the step then breaks it; or None.
        problem: The problem on which it does; or None.
    """

    _claim: str
    steps: str | tuple[int, ...]
    proofs: dict[int | str, Proof] = field(factory=dict)
    is_proved: bool = False
    parameters: dict[str, float] | None = None
    k: int | None = None
    problem: Any = None
    _doubt: str = ""
    _conditions: str = ""

    @property
    def proof(self) -> Proof | None:
        """The whole argument, with the base cases as its lemmas; None unless it is proved."""
        if not self.is_proved:
            return None
        first, *others = self.proofs.values()
        return evolve(first, lemmas=(*first.lemmas, *others))

    @property
    def is_refuted(self) -> bool:
        """Whether a real run breaks the claim."""
        return self.problem is not None

    @property
    def is_symbolic(self) -> bool:
        """Always true: code that cannot run on symbols is refused."""
        return True

    @property
    def paths(self) -> int:
        """Always 1: a method that branches is refused."""
        return 1

    def __bool__(self) -> bool:
        return self.is_proved

    @override
    @for_any_output
    def __str__(self) -> str:
        if self.is_refuted:
            values = [f"{name} = {value:.9g}" for name, value in (self.parameters or {}).items()]
            where = ", ".join([*values, f"k = {self.k}"])
            return f"Refuted: a real run on `problem` breaks {self._claim} at {where}."
        if not self.is_proved:
            return (
                f"Neither a proof nor a counterexample was found for {self._claim}. {self._doubt}"
            )
        steps = "every k" if self.steps == EVERY_STEP else f"k = {', '.join(map(str, self.steps))}"
        conditions = self._conditions
        return f"Proved: {self._claim} for {steps}{', whenever ' * bool(conditions)}{conditions}."

    @override
    def __repr__(self) -> str:
        return f"<{self}>"


def _conditions_of(domain: Domain, proofs: Mapping[Any, Sequence[Proof]]) -> str:
    """Those that the user gave, and any more on the parameters that a proof has."""
    signs = {p: ">" if strict else "≥" for p, strict in domain.conditions.items()}
    signs |= {p: "=" for p in domain.equations if not any(one.radicand for one in p.used)}
    every = [proof._stated().ranges for own in proofs.values() for proof in own]
    added = [
        {fact.polynomial: fact.is_strict for fact in ranges.conditions}
        for ranges in every
        if ranges
    ]
    for own in added:
        for p, strict in own.items():
            # If another proof has the opposite condition, then the two are cases of one claim.
            is_case = -p not in own and any(-p in other for other in added)
            if not (is_case or any(one.age for one in p.used)):
                signs[p] = ">" if strict else signs.get(p, "≥")
    for p in (p for ranges in every if ranges for p in ranges.equations):
        signs |= {} if any(one.age for one in p.used) else {p: "="}
    return ", ".join(condition_texts(signs.items()))


class _Unproved(Exception):
    """These claims, each about its step or with None about all, have no proof.

    Attributes:
        seems_true: Whether the first held at every sample point.
    """

    def __init__(self, claims: Sequence[tuple[StepProgram, int | None]], seems_true: bool) -> None:
        super().__init__()
        self.claims, self.seems_true = claims, seems_true

    def suspects(self) -> Iterator[tuple[Values | None, int]]:
        """Values and steps at which a claim may be false, the early steps first."""
        for program, k in sorted(self.claims, key=lambda claim: claim[1] is None):
            yield from _suspects(program, k)

    def doubt(self) -> str:
        suspects = _suspects(*self.claims[0])
        if self.seems_true or not suspects:
            return (
                "It holds at the values that were tried, but no exact proof was found. If it is "
                "tight, a rounded float can spoil it: use a `Fraction` or a `Parameter`."
            )
        values, k = suspects[0]
        where = [f"{one.name} = {float(value):.6g}" for one, value in (values or {}).items()]
        return (
            f"At {', '.join([*where, f'k = {k}'])} it does not follow from the class's "
            "inequalities at an arbitrary state, but no real run was found that breaks it."
        )


def examine_claims(
    setting: Setting, watch: Watch, domain: Domain, steps: str | Sequence[int], claim: str
) -> Theorem:
    """Raises `InputError` if the method or the claim cannot be traced for all of them."""
    theorem = Theorem(claim=claim, steps=steps if isinstance(steps, str) else tuple(steps))
    try:
        if isinstance(steps, str):
            proofs = _for_every_step(setting, watch, domain)
        else:
            proofs = _for_these_steps(setting, watch, domain, steps)
    except _Unproved as unproved:
        found = find_counterexample(setting, watch, domain, unproved.suspects())
        if found is None:
            return evolve(theorem, doubt=unproved.doubt())
        values = {one.name: float(value) for one, value in sorted(found.values.items(), key=str)}
        return evolve(theorem, parameters=values, k=found.k, problem=found.problem)
    proofs = {key: own for key, own in proofs.items() if own}
    if not proofs:
        raise InputError("nothing is claimed about these steps")
    whole = {key: evolve(first, lemmas=others) for key, (first, *others) in proofs.items()}
    return evolve(theorem, proofs=whole, is_proved=True, conditions=_conditions_of(domain, proofs))


def _for_these_steps(
    setting: Setting, watch: Watch, domain: Domain, steps: Sequence[int]
) -> dict[int | str, list[Proof]]:
    if max(steps) > _LATEST_STEP:
        raise InputError(f'with parameters the last step is {_LATEST_STEP}: take steps="all"')
    with with_stand_ins(), within(Scope(domain := domain.copy())):
        stepper = Stepper(setting, watch)
        for k in range(max(steps) + 2):
            stepper.advance(is_needed=k - 1 in (-1, *steps))
    run = Steps(
        recorder=stepper.source.recorder, moments=stepper.moments, numbers=(), domain=domain
    )
    return {
        k: [proof for one in _programs(run, k) for proof in _prove(one, k)]
        for k in (*steps, *[-1] * (0 in steps))
    }


def _programs(run: Steps, k: int, by_induction: bool = False) -> list[StepProgram]:
    """For the claims about step k of a run from the start. Those about state 0 have k = −1."""
    claims = run.moments[k + 1].claims or ()
    return [
        step_program(run, max(k, 0), one, max(k, 0), by_induction=by_induction and k >= 0)
        for one in claims
    ]


def _for_every_step(setting: Setting, watch: Watch, domain: Domain) -> dict[int | str, list[Proof]]:
    with with_stand_ins():
        induction = Induction(setting, watch, domain)
    failures: list[_Unproved] = []
    for depth, by_induction in _HISTORIES:
        begins = induction.begins + depth
        with with_stand_ins():
            general, first = induction.general(depth), induction.first_steps(begins)
        claims = general.moments[depth].claims or ()
        programs = [
            step_program(general, depth - 1, one, None, by_induction=by_induction) for one in claims
        ]
        try:
            proofs = [_prove_from_early(program, begins) for program in programs]
        except _Unproved as unproved:
            failures.append(unproved)
            if unproved.seems_true:
                break
            continue
        found: dict[int | str, list[Proof]] = {EVERY_STEP: [one for own in proofs for one in own]}
        for k in range(-1, begins):
            found[k] = []
            for step in _programs(first, k, by_induction):
                covers = (
                    all(is_instance(proof, program, step, k, first.numbers) for proof in own)
                    for own, program in zip(proofs, programs, strict=True)
                )
                if k < 0 or not any(covers):
                    statement = step.statement.with_remark("base case")
                    found[k] += _prove(evolve(step, statement=statement), k)
        return found
    bases = [(step, k) for k in range(begins) for step in _programs(first, k)]
    # With the longest history, a state is the most like one that a real run reaches.
    telling = failures[-1 if failures[-1].seems_true else 1]
    raise _Unproved([*telling.claims, *bases], telling.seems_true)


def _prove_from_early(program: StepProgram, begins: int) -> list[Proof]:
    """From the earliest k for which it holds, since that may cover the first steps too."""
    depends_on_k = K in program.variables()
    for k in range(begins + 1 if depends_on_k else 1):
        screened = _screened(evolve(program, domain=program.domain.starting_at(K, k)))
        if screened is not None:
            proofs = _search(*screened)
            if not proofs and depends_on_k and k < begins and (later := _screened(program)):
                proofs = list(filter(None, islice(proof_attempts(*later), 1)))
            if proofs:
                return proofs
            break
    raise _Unproved([(program, None)], seems_true=screened is not None)


def _prove(program: StepProgram, k: int) -> list[Proof]:
    screened = _screened(program)
    if screened is None or not (proofs := _search(*screened)):
        raise _Unproved([(program, k)], seems_true=screened is not None)
    return proofs


def _search(
    program: StepProgram, pointwise: Pointwise, support: list[int], may_split: bool = True
) -> list[Proof]:
    """One proof, or one for each side of a parameter's value 1; or none."""
    attempts = proof_attempts(program, pointwise, support)
    if proof := next(attempts):
        return [proof]
    if may_split and (side := _telling_side(pointwise, support, len(program.conditions))):
        halves = [
            _screened(evolve(program, domain=program.domain.with_condition(s)))
            for s in (side, -side)
        ]
        found = [_search(*half, may_split=False) if half else [] for half in halves]
        if all(found):
            return [proof for own in found for proof in own]
    return list(islice(filter(None, attempts), 1))


def _telling_side(pointwise: Pointwise, support: list[int], count: int) -> Ratio | None:
    """1 − p, for a parameter p on just one side of which the first inequality is needed."""
    without = range(support[0] + 1, count) if support else ()
    is_needed = [i for i in pointwise.some_points() if not pointwise.suffices_at(i, without)]
    for variable, values in pointwise.points.items():
        sides = np.sign(values[is_needed] - 1)
        if not variable.age and values.min() < 1 < values.max() and len(set(sides) - {0}) == 1:
            return 1 - Ratio.of(variable)
    return None


def _screened(program: StepProgram) -> tuple[StepProgram, Pointwise, list[int]] | None:
    """The program and the conditions that it needs, unless it fails at a sample point.

    An end of a range alone does not count. The claim then holds there too, as a limit, but its
    weights may grow without bound.
    """
    domain = program.domain
    if domain.variables and not domain.points[domain.variables[0]].size:
        raise InputError("no values of the parameters were found that meet all the conditions")
    pointwise = Pointwise(program, domain.points)
    if (support := pointwise.least_support(range(len(program.conditions)))) is not None:
        return program, pointwise, support
    ends = [end for end in domain.ends() if end.at(domain.points)[pointwise.last_failure] == 0]
    return _screened(evolve(program, domain=domain.without(ends[:1]))) if ends else None


def _suspects(program: StepProgram, k: int | None) -> list[tuple[Values | None, int]]:
    points = program.domain.points
    pointwise = Pointwise(program, points)
    if k is None:
        pointwise.least_support(range(len(program.conditions)))  # it puts a failing point first
    misses = pointwise.misses()
    steps = points[K] if k is None else np.full(pointwise.count, k)
    by_size = sorted(misses, key=lambda i: -misses[i])[:_SUSPECTS]
    by_step = sorted(misses, key=lambda i: (steps[i], -misses[i]))[:_SUSPECTS]
    return [(simple_values(program.domain, points, i), round(steps[i])) for i in by_step + by_size]
