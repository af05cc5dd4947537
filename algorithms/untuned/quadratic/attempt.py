"""One start of the untuned solver: the ADMM, and then a polish."""

from collections.abc import Callable

import numpy as np
from attrs import evolve, frozen

from quasiopt.algorithms.admm.outer import AdaptivePenalty, PenaltyADMM
from quasiopt.algorithms.admm.state import ADMMState, BlockExtrapolation, Penalties
from quasiopt.algorithms.untuned.quadratic.polish import Polish
from quasiopt.algorithms.untuned.quadratic.ratio_polish import RatioPolish
from quasiopt.algorithms.untuned.quadratic.verification import restored
from quasiopt.framework.arrays import Array, largest
from quasiopt.framework.deadline import Deadline
from quasiopt.framework.result import Result, Status
from quasiopt.framework.solvers.constraints import LinearConstraints
from quasiopt.framework.stopping import Stop, limits
from quasiopt.problems.quadratic.model import Model, QuadraticProblem
from quasiopt.problems.quadratic.presolve import Presolved, random_point
from quasiopt.problems.quadratic.ratios import SumOfRatios
from quasiopt.problems.quadratic.splitting import Split

SMALL = 150  # variables, after presolve
CUT_SHORT = (Status.TIME_LIMIT, Status.INTERRUPTED)


@frozen(eq=False)
class Search:
    """What every start shares."""

    problem: QuadraticProblem
    presolved: Presolved
    blocks: Split
    seed: int
    deadline: Deadline
    polish: bool
    admm: bool
    lift: Callable[[Array], Array]

    def stop(self, iterations: int) -> Stop:
        return limits(iterations, self.deadline.left)


@frozen(eq=False)
class Start:
    """A start's number, which seeds it, and a point to begin at or, if `shaken`, near."""

    number: int
    point: Array | None = None
    shaken: bool = False


@frozen(eq=False)
class Candidate:
    """Where one start ended, in the presolved model."""

    v: Array
    value: float
    violation: float
    status: Status
    nit: int

    @property
    def feasible(self) -> bool:
        return self.violation <= 1e-8

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible points by value, then the others by violation."""
        return 0.0 if self.feasible else self.violation, self.value


def attempt(search: Search, start: Start) -> Candidate:
    """Run one start. Its outcome depends on the seed and its number alone."""
    model, rng = search.presolved.model, np.random.default_rng([search.seed, start.number])
    v, prices, runs = _first_point(model, start, rng), np.zeros(len(model.low)), []
    if search.admm:
        runs.append(
            _admm(search, rng if start.number else None).run(
                v, stop=search.stop(80 if search.polish else 1500)
            )
        )
        last = runs[0].state
        assert isinstance(last, ADMMState)
        v, prices[search.blocks.rows[1:]] = search.blocks.equations.joined(last.x, last.y), -last.mu
    if search.polish and not any(run.status in CUT_SHORT for run in runs):
        if isinstance(search.problem, SumOfRatios):
            runs.append(_polish_ratios(search, search.problem, v))
        else:
            runs.append(_polish(search, v, prices, rng))
        v = runs[-1].x
    v, status = np.clip(v, model.lower, model.upper), runs[-1].status
    size = max(1.0, largest(v)) if status is Status.UNBOUNDED else 1.0
    return Candidate(
        v, float(model.rows(v)[0]), model.violation(v) / size, status, sum(run.nit for run in runs)
    )


def _first_point(model: Model, start: Start, rng: np.random.Generator) -> Array:
    if start.point is not None and not start.shaken:
        return start.point
    v, base = random_point(model, rng), np.clip(0, model.lower, model.upper)
    style = rng.integers(3) if start.number else 0
    if style == 1:  # a corner
        v = np.clip(rng.choice([-1.0, 1.0], model.size), model.lower, model.upper)
    elif style == 2:  # mostly small entries
        v = base + (v - base) * rng.uniform(size=model.size) ** 4
    if start.point is None:
        return v
    return np.where(rng.uniform(size=model.size) < rng.uniform(0.2, 0.6), v, start.point)


def _admm(search: Search, rng: np.random.Generator | None) -> PenaltyADMM:
    """Later starts draw their own penalties: small ones roam, and large ones stay near."""
    tau, closeness = (5.0, 0.01) if rng is None else 10 ** rng.uniform([0, -2.7], [2, -0.7])
    return PenaltyADMM(
        search.blocks,
        Penalties(tau, tau, closeness * tau),
        BlockExtrapolation.preset(3),
        AdaptivePenalty(1.3),
        inner_tolerance=1e-7 if search.polish else 1e-15,
        outer_tolerance=1e-7 if search.polish else 1e-19,
        round_length=8 if search.polish else 15,
        raising=1.0,
        shifts=True,
        stationarity_tolerance=np.inf,  # the best point is verified on the original problem
    )


def _polish(search: Search, v: Array, prices: Array, rng: np.random.Generator) -> Result:
    model = search.presolved.model
    # A barrier pays where many rows change hands; it also blurs the start, which costs variety.
    penalty, barrier = rng.permutation([(1e3, 0), (1e3, 1e-3), (1e2, 0)])[0]
    if model.size > SMALL:
        penalty, barrier = np.clip(20 * largest(prices) or 1e2, 10, 1e3), 1e-2
    run = Polish(model, penalty, barrier).run(v, prices, stop=search.stop(100 + 2 * model.size))
    if run.status not in (Status.STALLED, Status.ITERATION_LIMIT) or model.violation(run.x) > 1e-3:
        return run
    return evolve(run, x=restored(model, run.x))


def _polish_ratios(search: Search, problem: SumOfRatios, v: Array) -> Result:
    presolved, size = search.presolved, problem.C.shape[1]
    units, flat = presolved.units[:size], presolved.source.polyhedron()
    own = ~flat.A[:, size:].any(axis=1)  # a ratio with a constant denominator is a linear row too
    region = LinearConstraints(
        flat.A[own, :size] * units,
        flat.row_lower[own],
        flat.row_upper[own],
        flat.lower[:size] / units,
        flat.upper[:size] / units,
    )
    weights = presolved.source.linear[0, size:]
    method = RatioPolish(
        (problem.C * units, problem.p), (problem.D * units, problem.q), weights, region
    )
    run = method.run(presolved.expand(v)[:size] / units, stop=search.stop(300))
    return evolve(run, x=presolved.contract(search.lift(run.x * units)))
