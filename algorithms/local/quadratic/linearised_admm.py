"""A linearised ADMM with momentum, which moves many starts at once as the columns of one array.

It splits the model as: minimise f₀(x) subject to f(x) = z, with x and z each in its box. From
x̂ = x + momentum·velocity, with the penalty ρ and the multipliers λ, a step is

    z = the projection of f(x̂) + λ/ρ,      w = λ + ρ·(f(x̂) − z),
    x⁺ = the projection of x̂ − (∇f₀(x̂) + Jᵀw)/m,

where the diagonal metric m dominates the augmented Lagrangian's Hessian. Unlike the textbook's, it
sets λ = w only now and then, once the momentum has settled. It need not converge: its points are
starts for a local solve.
"""

import math
from typing import NamedTuple

import numpy as np
from attrs import frozen
from typing_extensions import override

from quasiopt.algorithms.local.quadratic.search import Search
from quasiopt.framework.engine import Stage
from quasiopt.framework.result import Status
from quasiopt.framework.state import State
from quasiopt.framework.utils.arrays import Array, largest, locked
from quasiopt.problems.quadratic.derivatives import Derivatives


@frozen
class ADMMSettings:
    """For the presolved model, whose variables, gradients and multipliers are near 1."""

    momentum: float = 0.9  # ten steps of memory: more overshoots between updates of λ
    update_period: int = 15  # λ is updated after so many steps, when the momentum has settled
    nearly_active: float = 0.05  # a constraint with less slack may bind next, so m covers it
    longest_step: float = 0.2  # x_j moves by at most this·max(|x_j|, 1), as far as the model holds
    least_metric: float = 1e-12  # for a variable with no gradient and no curvature
    reach: float = 1e3  # the box that keeps a penalised problem bounded
    met: float = 1e-10  # a residual this small need not halve
    most_penalty: float = 1e6  # with a larger one the steps are too short to matter
    total_growth: float = 100.0  # a penalty grows so much in a run if the violation persists

    # The cache holds so many terms × columns; more columns would cost full time.
    cached: int = 60_000
    most_columns: int = 80
    few_columns: int = 3  # so few cannot afford extreme penalties
    # The first ρ, by round of the multistart. A small one explores, and a large one stays feasible.
    penalties: tuple[float, ...] = (10.0, 1e3, 100.0)
    spread: float = 1.0  # each column draws its ρ within so many decades of the round's
    # These two replace `penalties` and `spread` where there are at most `few_columns`.
    few_penalties: tuple[float, ...] = (10.0, 3.0, 30.0, 10.0, 300.0)
    few_spread: float = 0.2
    least_steps: int = 90
    most_steps: int = 1200  # for the largest models, whose multipliers travel farther
    lengthening: int = 4  # late rounds of a small model take up to this many times the steps
    steps_alone: int = 3000  # it takes so many steps when no local solve follows
    step_effort: float = 120  # the overhead of a step, in units of about a microsecond
    term_effort: float = 0.012  # the same, for each term of the model in each column


_SETTINGS = ADMMSettings()


@frozen(eq=False)
class ColumnsState(State):
    """Each column of each array belongs to one start. `value` is the least objective.

    Attributes:
        velocity: The last step, or 0 where it went uphill.
        last_residuals: The largest |f − z| at the last update of the multipliers.
    """

    velocity: Array
    multipliers: Array
    penalties: Array
    last_residuals: Array


@frozen(eq=False)
class LinearisedADMM(Stage[ColumnsState]):
    """`growth` multiplies a start's penalty whenever its residual has not halved."""

    derivatives: Derivatives
    growth: float
    stays_feasible = True

    @override
    def start(self, points: Array, penalties: Array) -> ColumnsState:
        multipliers = np.zeros((self.derivatives.model.count, penalties.size))
        residuals = np.full(penalties.size, np.inf)
        return ColumnsState(0, points, np.inf, 0 * points, multipliers, penalties, residuals)

    @override
    def prefers(self, state: ColumnsState, best: ColumnsState) -> bool:
        return True

    @override
    def advance(self, state: ColumnsState) -> ColumnsState:
        model, penalties, multipliers = self.derivatives.model, state.penalties, state.multipliers
        lower = model.lower[:, None].clip(min=-_SETTINGS.reach)
        upper = model.upper[:, None].clip(max=_SETTINGS.reach)
        ahead = np.minimum(np.maximum(state.x + _SETTINGS.momentum * state.velocity, lower), upper)
        here = self.derivatives.linearise(ahead)
        shifted = here.values + multipliers / penalties
        over, under = shifted - model.high[:, None], model.low[:, None] - shifted
        w = penalties * (np.maximum(over, 0) - np.maximum(under, 0))
        w[0] = 1.0  # row 0 is the objective, so this gives ∇f₀ + Jᵀw
        gradient = here.gradient(w)

        # m = ρ·|J|ᵀ·|J|·1 over the nearly active constraints, plus Σ |w_i|·|H_i|·1 for the
        # functions' Hessians H_i. It is then raised where the step would be too long.
        is_near = np.maximum(over, under) > -_SETTINGS.nearly_active
        metric = penalties * here.normal_diagonal(np.where(is_near, 1.0, 0.0))
        metric += self.derivatives.curvature_bound(np.abs(w))
        longest = _SETTINGS.longest_step * np.maximum(np.abs(ahead), 1)
        metric = np.maximum(metric, np.abs(gradient) / longest + _SETTINGS.least_metric)
        x = np.minimum(np.maximum(ahead - gradient / metric, lower), upper)
        velocity = x - state.x
        velocity *= np.einsum("ij,ij->j", gradient, velocity) <= 0  # a restart, if it went uphill

        residuals = state.last_residuals
        if (state.k + 1) % _SETTINGS.update_period == 0:
            w[0] = 0.0
            # By the formula for w, (w − λ)/ρ is the residual f(x̂) − z.
            residuals, multipliers = np.abs(w - multipliers).max(axis=0) / penalties, w
            is_slow = residuals > np.maximum(state.last_residuals / 2, _SETTINGS.met)
            grows = is_slow & (penalties < _SETTINGS.most_penalty)
            penalties = penalties * np.where(grows, self.growth, 1.0)
            x = self._off_corners(x, here.values, lower, upper)
        value = float(here.values[0].min())
        return ColumnsState(
            state.k + 1, locked(x), value, velocity, multipliers, penalties, residuals
        )

    def _off_corners(self, x: Array, values: Array, lower: Array, upper: Array) -> Array:
        """Move the factors of a violated x_i·x_j ≥ r inside, since at 0 it has no gradient.

        Each variable keeps Σ excess_i·|H_i|·1 from its bounds, summed over the clearly violated
        constraints, but at most 1/2 or half its range. One that is in no such product stays put.
        """
        model = self.derivatives.model
        excess = np.maximum(values - model.high[:, None], model.low[:, None] - values).clip(0)
        wanted = self.derivatives.curvature_bound(excess * (excess > _SETTINGS.nearly_active))
        inset = np.minimum(wanted, (upper - lower).clip(max=1) / 2)
        return np.asarray(np.minimum(np.maximum(x, lower + inset), upper - inset))


class MovedStarts(NamedTuple):
    """The columns after the ADMM.

    Attributes:
        estimates: The value that each would have after a local solve, to first order.
        scores: The same with a margin for its violation. The lowest is the most promising.
    """

    points: Array
    multipliers: Array
    penalties: Array
    estimates: Array
    scores: Array
    violations: Array
    status: Status
    nit: int
    effort: float

    @property
    def has_run_away(self) -> bool:
        """Whether a concave objective has beaten the penalty of some column."""
        # The scaled variables are near 1, so √reach is halfway to the box on a log scale.
        return largest(self.points) > math.sqrt(_SETTINGS.reach) and largest(self.violations) > 1


def column_count(search: Search) -> int:
    """How many starts to move at once."""
    if search.is_costly:
        return 1
    return int(np.clip(_SETTINGS.cached // search.derivatives.work, 1, _SETTINGS.most_columns))


def move_starts(
    search: Search,
    points: Array,
    rng: np.random.Generator,
    round_number: int,
    has_no_local_solve: bool,
) -> MovedStarts:
    """Run the ADMM. Rounds of the multistart differ in their penalties, and later in their length.

    `has_no_local_solve` says that no local solve will follow, so the run is longer.
    """
    derivatives, model, count = search.derivatives, search.model, points.shape[1]
    steps = _SETTINGS.steps_alone if has_no_local_solve else _step_count(model.size, round_number)
    method = LinearisedADMM(
        derivatives, _SETTINGS.total_growth ** (_SETTINGS.update_period / steps)
    )
    run = method.run(points, _first_penalties(count, round_number, rng), stop=search.stop(steps))
    last = run.state
    assert isinstance(last, ColumnsState)

    values, multipliers = derivatives.linearise(last.x).values, last.multipliers.copy()
    excess = np.abs(values - values.clip(model.low[:, None], model.high[:, None]))
    estimates = values[0] + (np.abs(multipliers) * excess).sum(axis=0)
    multipliers[0] = 1.0
    # A unit of violation may cost as much as a typical largest multiplier, beyond its own.
    typical = max(1.0, float(np.median(np.abs(multipliers).max(axis=0))))
    scores = estimates + typical * excess.sum(axis=0)
    per_step = _SETTINGS.step_effort + count * derivatives.work * _SETTINGS.term_effort
    return MovedStarts(
        last.x,
        multipliers,
        last.penalties,
        estimates,
        scores,
        excess.max(axis=0),
        run.status,
        run.nit,
        run.nit * per_step,
    )


def _step_count(size: int, round_number: int) -> int:
    """Two steps for each variable, within limits. The least grows with each cycle of penalties."""
    cycles = round_number // len(_SETTINGS.penalties)
    least = _SETTINGS.least_steps * min(1 + cycles, _SETTINGS.lengthening)
    return min(max(2 * size, least), _SETTINGS.most_steps)


def _first_penalties(count: int, round_number: int, rng: np.random.Generator) -> Array:
    levels, spread = _SETTINGS.penalties, _SETTINGS.spread
    if count <= _SETTINGS.few_columns:
        levels, spread = _SETTINGS.few_penalties, _SETTINGS.few_spread
    return levels[round_number % len(levels)] * 10 ** rng.uniform(-spread, spread, count)
