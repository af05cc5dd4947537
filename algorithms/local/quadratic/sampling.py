"""Where a multistart begins: random points, and perturbed copies of good ones. Each is a column."""

import math

import numpy as np

from quasiopt.framework.utils.arrays import Array, Mask, norm
from quasiopt.problems.quadratic.derivatives import Derivatives, SparseDerivatives
from quasiopt.problems.quadratic.model import Model
from quasiopt.problems.quadratic.presolve import likely_box

_NUDGE = 1e-4  # far above a local solver's residuals, and far below the size of a basin
_STYLES = 4  # one style of start is near corners, one is mostly small, and two are uniform
_FAR_SHARE = 0.15  # this share of the points is drawn from a wider box
_FARTHEST = 30.0  # it is up to so many times as wide, since scale factors are seldom more wrong
_INSET = 0.1  # a point keeps this far from a corner, since x_i·x_j ≥ r has no gradient at 0
_SPARSITY = 4  # the power of a uniform draw that leaves most entries small
_LEAST_REDRAWN, _MOST_REDRAWN = 0.05, 0.5  # the share of variables that a perturbation draws afresh
_BY_CONSTRAINTS = 0.5  # the chance that those are the variables of a few constraints
_SET_SAMPLES = 4  # a set's size is the median length of so many projected points


def random_points(model: Model, count: int, rng: np.random.Generator) -> Array:
    """Uniform in the likely box, near its corners, with many small entries, or far outside it."""
    if model.sets:  # a box round a set may be far from it, so these are left to be projected
        spread = typical_length(model) / math.sqrt(model.size)
        return rng.normal(0, spread, (model.size, count))
    low, high = (end[:, None] for end in likely_box(model))
    shares, style = rng.uniform(size=(model.size, count)), rng.integers(_STYLES, size=count)
    near_corners = np.round(shares) * (1 - _INSET) + shares * _INSET
    points = low + (high - low) * np.where(style == 0, near_corners, shares)
    nearest_to_zero = np.clip(0, low, high)
    shrinking = rng.uniform(size=points.shape) ** _SPARSITY
    points = np.where(style == 1, nearest_to_zero + (points - nearest_to_zero) * shrinking, points)
    # The likely box is a guess, and the constraints may allow far more.
    is_far, reach = rng.uniform(size=count) < _FAR_SHARE, _FARTHEST ** rng.uniform(size=count)
    far_low = np.maximum(model.lower[:, None], nearest_to_zero - reach)
    far_high = np.minimum(model.upper[:, None], nearest_to_zero + reach)
    return np.where(is_far, far_low + (far_high - far_low) * shares, points)


def nudge(model: Model, point: Array, rng: np.random.Generator) -> Array:
    """A point very near this one, from which a local solve does not stay on a saddle."""
    moved = point + _NUDGE * rng.uniform(-1, 1, point.size)
    return moved.clip(model.lower, model.upper)


def perturb(derivatives: Derivatives, parents: Array, rng: np.random.Generator) -> Array:
    """Each column with some entries drawn afresh: scattered ones, or those of a few constraints."""
    model, count = derivatives.model, parents.shape[1]
    chances = rng.uniform(size=parents.shape)
    shares = np.exp(rng.uniform(np.log(_LEAST_REDRAWN), np.log(_MOST_REDRAWN), count))
    is_redrawn = chances <= np.maximum(shares, chances.min(axis=0))  # at least one in each column
    if isinstance(derivatives, SparseDerivatives) and model.count > 1:
        for column in np.flatnonzero(rng.uniform(size=count) < _BY_CONSTRAINTS):
            wanted = shares[column] * model.size / 2
            is_redrawn[:, column] = _variables_of_some_constraints(derivatives, wanted, rng)
    return np.where(is_redrawn, random_points(model, count, rng), parents)


def _variables_of_some_constraints(
    derivatives: SparseDerivatives, wanted: float, rng: np.random.Generator
) -> Mask:
    starts, variables = derivatives.pattern.indptr, derivatives.pattern.indices
    is_chosen = np.zeros(derivatives.model.size, bool)
    for constraint in rng.integers(1, derivatives.model.count, 1 + int(wanted)):
        its_variables = variables[starts[constraint] : starts[constraint + 1]]
        is_chosen[its_variables] = True
        wanted -= its_variables.size
        if wanted <= 0:
            break
    return is_chosen


def typical_length(model: Model) -> float:
    """The usual length of a point of the model's sets."""
    region, rng = model.region(), np.random.default_rng(0)
    lengths = [norm(region.project(rng.normal(size=model.size))) for _ in range(_SET_SAMPLES)]
    return float(np.median(lengths)) or 1.0
