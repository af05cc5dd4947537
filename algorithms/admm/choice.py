"""The units and the penalties of an ADMM that was given no penalties."""

import math

import numpy as np
from attrs import evolve

from quasiopt.algorithms.admm.block import term_at
from quasiopt.algorithms.admm.form import BlockForm
from quasiopt.algorithms.admm.state import ADMMState, Blocks, Penalties
from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.subproblems.constraints import nonzeros
from quasiopt.framework.utils.arrays import Array, Mask, Matrix, concatenated, norm, squared_norm
from quasiopt.framework.utils.sparse import row_of
from quasiopt.problems.quadratic.equations import Equations, Scaling

_SAMPLES = 5  # points at which gradients are measured; at a single one, some might vanish
_TAU_OVER_SLOPE = 4.0  # the slope along one variable is about the curvature, which τ must exceed
_RHO_OVER_TAU = 2.2  # the descent condition is ρ > 2τ, and a larger ρ only shortens the steps
_BETA_OVER_TAU = 0.01  # any β > 0 will do; this one keeps the subproblems well conditioned
_LEAST_SCALE = 1 / 32  # a point that is smaller than this is passing 0, or ends there
_SCALE_RATIO = 3.0  # the units change once the point is this much larger or smaller than they are
_STILL = 1e-3  # a step below this times the violation shows that the iterate is stuck
_NUDGE = 0.1  # times the violation: the size of the move that frees it


class Choice:
    """For each scale of the variables, the program in suitable units and its first penalties.

    At scale c, variable j is divided by c times its typical size, or by its bound if that is less.
    Each constraint is divided by the length of its gradient. The objective keeps its units, and τ
    is in proportion to its slope. So a run does not depend on the units of the user's program,
    unless it has a set that is not a polyhedron.
    """

    def __init__(self, form: BlockForm, term: Oracle | None) -> None:
        self._form, self._term = form, term
        # A projection does not follow a change of variables, so a user's set keeps its units.
        self._keeps_units = any(form.unscaled.sets)
        self._by_scale: dict[float, tuple[BlockForm, Penalties]] = {}
        self._slopes: dict[float, Array] = {}

    def at(self, scale: float) -> tuple[BlockForm, Penalties]:
        if scale not in self._by_scale:
            self._by_scale[scale] = self._choose(scale)
        return self._by_scale[scale]

    def tau_for(self, scale: float, is_free: Mask) -> float:
        """The first τ for just the objective's terms in these entries of (x, y), if it has any."""
        form, penalties = self.at(scale)
        if scale not in self._slopes:
            self._slopes[scale] = _objective_slopes(form.equations)
        slopes = self._slopes[scale]
        if self._term is not None or not slopes[is_free].any():
            return penalties.tau
        return penalties.tau * norm(slopes[is_free]) / norm(slopes)

    def scale_of(self, v: Array) -> float:
        """The root mean square of v over its typical sizes, or `_LEAST_SCALE` if that is more."""
        if self._keeps_units or not v.any():
            return 1.0
        return max(norm(v / self._form.typical_sizes) / math.sqrt(v.size), _LEAST_SCALE)

    def _choose(self, scale: float) -> tuple[BlockForm, Penalties]:
        form = self._form
        own = form.unscaled
        in_x, in_y = own.places  # which of the model's variables each block holds
        sizes = np.ones(form.typical_sizes.size)
        if not self._keeps_units:
            sizes = np.minimum(scale * form.typical_sizes, form.largest_sizes)
        y_sizes = concatenated(sizes[in_y], np.ones(own.Y.size - in_y.size))
        by_variables = Scaling(np.ones(own.e.size), sizes[in_x], y_sizes)
        term = form.scaled(by_variables).scaled_term(self._term)
        lengths = _gradient_lengths(own.scaled(by_variables), term)

        rows_of_slacks, slack, _ = nonzeros(own.D[:, in_y.size :])
        y_sizes[in_y.size + slack] = lengths[rows_of_slacks]
        scaling = Scaling(concatenated(1.0, 1 / lengths[1:]), sizes[in_x], y_sizes)
        tau = _TAU_OVER_SLOPE * float(lengths[0]) / math.sqrt(sizes.size)
        return form.scaled(scaling), Penalties(tau, _RHO_OVER_TAU * tau, _BETA_OVER_TAU * tau)

    def rescaled(self, state: ADMMState) -> ADMMState:
        """The start of a round, in other units if the point has outgrown these or shrunk."""
        old_form, old_first = self.at(state.scale)
        scale = self.scale_of(old_form.model_point(state.x, state.y))
        if 1 / _SCALE_RATIO < scale / state.scale < _SCALE_RATIO:
            return state
        scale = 2.0 ** round(math.log2(scale))  # so that a run meets only a few scales
        new_form, new_first = self.at(scale)
        old, new = old_form.scaling, new_form.scaling
        assert old is not None
        assert new is not None

        # The factors on the constraints, and on the equations x_i = y_j between copies of one
        # variable. Multipliers are divided by them.
        row_factors = new.functions[1:] / old.functions[1:]
        all_factors = concatenated(row_factors, (old.x / new.x)[new_form.unscaled.ties[0]])
        x, y = (
            state.x * concatenated(old.x / new.x, 1.0),
            state.y * concatenated(old.y / new.y, 1.0),
        )
        blocks = Blocks(x, y, state.z * row_factors, state.mu / row_factors)
        growth = new_first.tau / old_first.tau
        return evolve(
            state,
            **blocks._asdict(),
            previous=blocks,
            products=state.products * row_factors,
            q=state.q * all_factors,
            shift=state.shift / (all_factors * growth),  # the multipliers are τ·shift
            penalties=state.penalties * growth,
            scale=scale,
        )


def is_stuck(state: ADMMState) -> bool:
    """Whether the iterate rests although it is infeasible, as at the centre of a sphere."""
    return state.step_length < _STILL * norm(state.q)


def nudged(own: Equations, state: ADMMState) -> ADMMState:
    """The start of a round, moved a little in a direction without symmetry, new in each round."""
    size = 1 + max(places.max(initial=0) for places in own.places)
    move = _NUDGE * min(norm(state.q), 1.0) * np.cos(np.arange(size) ** 2.0 + state.round)
    moved = []
    for block, places in enumerate(own.places):
        u = state.blocks[block].copy()
        u[: places.size] += move[places]
        moved.append(np.asarray(own.region(block).project(u)))
    x, y = moved
    return evolve(state, x=x, y=y, previous=Blocks(x, y, state.z, state.mu))


def _gradient_lengths(own: Equations, term: Oracle | None) -> Array:
    """The root mean square length of each function's gradient, without the slacks; 1 if it is 0."""
    rng = np.random.default_rng(0)
    squares = _row_squares(own.C) + _row_squares(own.D[:, : own.places[1].size])
    for _ in range(_SAMPLES):
        x, y = (_likely_point(own, block, rng) for block in (0, 1))
        squares[: own.forms.shape[0]] += (
            _row_squares(own.left(y)) + _row_squares(own.right(x))
        ) / _SAMPLES
        if term is not None:
            square = sum(map(squared_norm, term_at(own, term.fresh(), x, y)[1]))
            squares[0] += square / _SAMPLES if square < np.inf else 0.0
    return np.sqrt(np.where(squares > 0, squares, 1.0))


def _objective_slopes(own: Equations) -> Array:
    """A usual size of the objective's partial derivative in each entry of (x, y)."""
    rng = np.random.default_rng(0)
    x, y = (_likely_point(own, block, rng) for block in (0, 1))
    slopes = []
    for linear, bilinear in ((own.C, own.left(y)), (own.D, own.right(x))):
        slopes.append(np.abs(row_of(linear, 0)))
        slopes[-1][: bilinear.shape[1]] += np.abs(row_of(bilinear, 0))
    return np.concatenate(slopes)


def _row_squares(matrix: Matrix) -> Array:
    return np.asarray((matrix * matrix).sum(axis=1), np.float64)


def _likely_point(own: Equations, block: int, rng: np.random.Generator) -> Array:
    """A random point of the block's box or set, within about 1 of its point nearest to 0."""
    box = (own.X, own.Y)[block]
    center = np.clip(0, box.lower, box.upper)
    point = rng.uniform(np.maximum(box.lower, center - 1), np.minimum(box.upper, center + 1))
    return point if own.sets[block] is None else np.asarray(own.region(block).project(point))
