"""Hunts for a violation of a claim about the mean over a random method's runs.

A few runs on each problem single out the problems and inequalities whose means come nearest to
their bounds. Only the most suspect are then tested, on runs that played no part in the choice.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from attrs import frozen
from hypothesis import strategies as st
from typing_extensions import override

import quasiopt as q
from quasiopt.framework.theory.guarantees.guarantee import SATURATED
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.validators import check_count, check_number
from quasiopt.testing._cases import Case
from quasiopt.testing._refinement import refine
from quasiopt.testing._search import search
from quasiopt.testing._theorems import Report, Tally, by_name, require_function_of_problem

Claim = tuple[str, int, int]  # a guarantee's name, an iteration, and the place of an inequality

_SCREENING_RUNS = 8  # on each generated problem
_CLIMBS, _CLIMB_RUNS = 2, 24  # how many problems are refined, and the runs on each neighbour
_SUSPECTS, _RANKING_RUNS = 6, 100  # the problems that get a closer look, and the runs on each
_TESTS = 2  # the claims that are tested in the end; they share the error rate
_CAUTION = 0.5  # standard errors taken off a mean when ranking, since the largest is partly luck


@frozen(eq=False)
class _Finding:
    name: str
    problem: Any
    k: int
    left: float
    right: float
    runs: int
    p_value: float


class RefutedInExpectation(AssertionError):
    """A claim about a mean was rejected.

    Attributes:
        problem: The problem on which it was.
        k: The iteration.
        left: The mean of the measured side.
        right: The mean of the bound.
        p_value: The chance of so large an excess if the claim were true.
    """

    def __init__(self, finding: _Finding) -> None:
        super().__init__(finding)
        self._finding, self.problem, self.k = finding, finding.problem, finding.k
        self.left, self.right, self.p_value = finding.left, finding.right, finding.p_value

    @override
    def __str__(self) -> str:
        return (
            f"{self._finding.name}: violated in expectation at k = {self.k}: {self.left:.6g} > "
            f"{self.right:.6g} over {self._finding.runs} runs (p = {self.p_value:.1g})\n"
            f"Counterexample: {self.problem}"
        )


@frozen(eq=False)
class _Sampler:
    """Runs the method with many seeds, and collects both sides of each inequality."""

    method: Callable[[Any, int], q.Method[Any]]
    guarantees: Callable[[Any], Iterable[q.Guarantee]]

    def sides(self, problem: Any, seeds: Iterable[int], steps: int) -> dict[Claim, Array]:
        """(left, right, scale) in each run, for the claims that every run makes."""
        found, runs = defaultdict[Claim, list[Any]](list), 0
        named = by_name(self.guarantees(problem))
        for seed in seeds:
            method, runs = self.method(problem, seed), runs + 1
            states = list(islice(method.iterate(*problem.start), steps + 1))
            for name, guarantee in named.items():
                for k, place, claim in _claims(guarantee.fresh(), method, states):
                    found[name, k, place].append((claim.left, claim.right, claim.scale))
        return {claim: np.array(sides) for claim, sides in found.items() if len(sides) == runs}

    def tightest(self, problem: Any, seeds: range, steps: int) -> tuple[float, Claim | None]:
        sides = self.sides(problem, seeds, steps)
        scores = {claim: _cautious_tightness(own) for claim, own in sides.items()}
        return max(((score, claim) for claim, score in scores.items()), default=(0.0, None))


def _claims(guarantee: q.Guarantee, method: Any, states: list[Any]) -> Iterable[Any]:
    if not all(guarantee.hypotheses(method, states[0]).values()):
        return
    try:
        yield from ((0, *one) for one in enumerate(guarantee.initially(method, states[0]) or ()))
        for k in range(1, len(states)):
            made = guarantee.compare(method, states[k - 1], states[k]) or ()
            yield from ((k, *one) for one in enumerate(made))
    except q.HypothesisNotMet:
        return


def _cautious_tightness(sides: Array) -> float:
    (left, right, scale), error = sides.mean(axis=0), _standard_error(sides)
    tightness = q.Inequality(left - _CAUTION * error, right, scale=scale).tightness or 0.0
    is_identity = SATURATED < tightness < 2 - SATURATED and not error
    return 0.0 if is_identity else math.inf if math.isnan(tightness) else tightness


def _standard_error(sides: Array) -> float:
    return float(np.std(sides[:, 0] - sides[:, 1], ddof=1)) / math.sqrt(len(sides))


def _p_value(sides: Array) -> float:
    """Of Student's one-sided test that the mean of left − right is not positive."""
    from scipy.special import stdtr

    left, right, scale = sides.mean(axis=0)
    if q.Inequality(left, right, scale=scale).holds:
        return 1.0
    error = _standard_error(sides)
    return float(stdtr(len(sides) - 1, (right - left) / error)) if error > 0 else 0.0


def check_in_expectation(
    method: Callable[[Any, int], q.Method[Any]],
    *,
    problems: st.SearchStrategy[Any],
    guarantees: Callable[[Any], Iterable[q.Guarantee]],
    steps: int = 10,
    examples: int = 40,
    runs: int = 2000,
    error_rate: float = 1e-3,
    seed: int = 0,
) -> Report:
    """Hunt for a problem on which E[left] > E[right], for an inequality that a guarantee yields.

    Args:
        method: A function from a problem and a seed to the method. All its randomness must come
            from that seed, as in `NoisyOracle(problem.oracle, 0.1, seed=seed)`.
        problems: A strategy for the problems.
        guarantees: A function from a problem to the claims. One inequality is identified by its
            iteration and its place, and is tested only if every run yields it.
        steps: The iterations of each run.
        examples: How many problems to generate.
        runs: How many runs the final test has.
        error_rate: The chance that a true claim is refuted in one call. It rests on Student's
            test, so `runs` must be enough for a mean to be nearly normal: raise it for rare events.
        seed: For the problems and the runs.

    Returns:
        How each guarantee fared. Its tightness is that of the means, where they were tested.

    Raises:
        RefutedInExpectation: The mean exceeds the bound by more than chance explains.

    Examples:
        >>> def noisy(p, seed):
        ...     oracle = q.NoisyOracle(p.oracle, 0.01, seed=seed)
        ...     return q.ProximalGradient(oracle, step=q.ConstantStep(1 / p.smoothness))
        >>> falls = lambda p: [q.Descent(q.ObjectiveValue(), lambda *_: 0.01**2 / p.smoothness)]
        >>> report = testing.check_in_expectation(
        ...     noisy, problems=testing.smooth_problems(), guarantees=falls, steps=2, examples=5
        ... )
        >>> report["Descent"].holds
        True
    """
    check_count(steps, "steps")
    check_count(runs, "runs", 30)
    check_number(error_rate, "error_rate", 0, 1)
    require_function_of_problem(guarantees)
    sampler, rng = _Sampler(method, guarantees), np.random.default_rng(seed)
    tallies, screened = defaultdict[str, Tally](Tally), list[tuple[float, Any]]()

    def new_seeds(count: int) -> range:
        return range(first := int(rng.integers(2**62)), first + count)

    def screen(problem: Any) -> None:
        sides = sampler.sides(problem, range(seed, seed + _SCREENING_RUNS), steps)
        for name in by_name(guarantees(problem)):
            tally, is_compared = tallies[name], any(claim[0] == name for claim in sides)
            tally.examples += 1
            tally.met = tally.compared = tally.informative = tally.met + is_compared
            tally.unmet.update(["every run yields the inequality"] * (not is_compared))
        screened.append((max(map(_cautious_tightness, sides.values()), default=0.0), problem))

    search(problems, screen, str, examples, seed)
    suspects = [problem for _, problem in sorted(screened, key=lambda pair: -pair[0])[:_SUSPECTS]]
    suspects += [
        _climb(sampler, problem, new_seeds(_CLIMB_RUNS), steps, examples, rng)
        for problem in suspects[:_CLIMBS]
    ]
    ranked = [(*sampler.tightest(p, new_seeds(_RANKING_RUNS), steps), p) for p in suspects]
    for _, claim, problem in sorted(ranked, key=lambda found: -found[0])[:_TESTS]:
        sides = sampler.sides(problem, new_seeds(runs), claim[1]).get(claim) if claim else None
        if claim is None or sides is None:
            continue
        (name, k, _), (left, right, scale) = claim, sides.mean(axis=0).tolist()
        if (p_value := _p_value(sides)) < error_rate / _TESTS:
            raise RefutedInExpectation(_Finding(name, problem, k, left, right, runs, p_value))
        tightness = q.Inequality(left, right, scale=scale).tightness or 0.0
        tallies[name].tightness = max(tightness, tallies[name].tightness or 0.0)
    return Report(dict(tallies))


def _climb(
    sampler: _Sampler, problem: Any, seeds: range, steps: int, moves: int, rng: np.random.Generator
) -> Any:
    """Refine a problem with the same seeds throughout, so that luck cancels in each comparison."""
    tightness, claim = sampler.tightest(problem, seeds, steps)
    if claim is None:
        return problem

    def measure(case: Case) -> float:
        return sampler.tightest(case.problem, seeds, claim[1])[0]

    build = partial(lambda seed, nearby: sampler.method(nearby, seed), seeds[0])
    case = Case(problem, build(problem), problem.start, build)
    return refine(case, tightness, measure, moves, rng).problem
