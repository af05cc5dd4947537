"""The second-order test of a smooth stationary point: a search for negative curvature.

Lanczos's method estimates the least eigenvalue of the Lagrangian's Hessian, on the subspace in
which the active constraints and pieces do not change. Each product with the Hessian is a difference
of two gradients. Unless that eigenvalue is clearly positive, values along its eigenvector decide.
So a rough estimate can miss a saddle point, but cannot refuse a minimum.
"""

from collections.abc import Callable

import numpy as np

from quasiopt.algorithms.local.restoration import restore_feasibility
from quasiopt.algorithms.optimality import tolerances
from quasiopt.algorithms.optimality.cuts import OBJECTIVE
from quasiopt.algorithms.optimality.cutting_planes import CuttingPlaneTest
from quasiopt.framework.utils.arrays import Array, Mask, norm
from quasiopt.problems.nonlinear.problem import Point

Operator = Callable[[Array], Array]

_MOST_PRODUCTS = 20  # they resolve an eigenvalue of −1% of the largest, or any in 20 variables
_DIFFERENCE = 1e-3  # gradients are differenced over this·(a probe's length)
_CLEARLY_POSITIVE = 1e-3  # such differences resolve λ_min only to this·λ_max
_LENGTHS = 4.0 ** np.arange(-5, 2)  # values are tried at these multiples of a probe's length
_EXHAUSTED = 1e-6  # the subspace is invariant if less than this share of a product is new
_ACTIVE = 1e-6  # a bound or a cut is active if its multiplier exceeds this·|∂f/∂x_j|


def seek_negative_curvature(test: CuttingPlaneTest, probe: Array, rng: np.random.Generator) -> None:
    """After `test` has passed. Any better point becomes the problem's incumbent.

    `probe` is a step that changes the value by a good part of its size.
    """
    problem, center = test.problem, test.center
    # In the variables u = d/scales, a step of length 1 is as long as the probe.
    scales = norm(probe * test.cuts.derivatives) / test.cuts.derivatives
    weights, multipliers = _piece_weights(test), test.multipliers()
    project = _tangent_projection(test, weights, multipliers, scales)

    def gradient_at(u: Array) -> Array:
        point = problem.evaluate_nearest(center.x + scales * u) if u.any() else center
        there = problem.linearise(point) if point.is_in_domain else center
        gradient = weights @ there.piece_gradients + multipliers @ there.constraint_gradients
        return np.asarray(np.nan_to_num(gradient * scales, posinf=0.0, neginf=0.0))

    at_center = gradient_at(0 * probe)
    is_on_bound = (center.x <= problem.set.lower) | (center.x >= problem.set.upper)

    def hessian_times(u: Array) -> Array:
        ahead = gradient_at(_DIFFERENCE * u)
        # A bound clips the entries that point outside. The opposite step has just those.
        if (is_on_bound & (u != 0)).any():
            outside = problem.set.project(center.x + _DIFFERENCE * scales * u) == center.x
            ahead += at_center - gradient_at(-_DIFFERENCE * u * (is_on_bound & outside))
        return project(ahead - at_center) / _DIFFERENCE

    direction = lowest_eigenvector(hessian_times, project(rng.normal(size=probe.size)))
    for length in [] if direction is None else np.outer(_LENGTHS, [1, -1]).ravel():
        point = problem.evaluate_nearest(center.x + length * scales * direction)
        if multipliers.any() and point.is_in_domain:
            point = _follow_active_constraints(test, point, multipliers > 0, scales)
        if point.violation > 0 and point.is_in_domain:
            restore_feasibility(problem, point, scales)
        if test.found_better:
            return


def _follow_active_constraints(
    test: CuttingPlaneTest, point: Point, is_active: Mask, scales: Array
) -> Point:
    """The second-order correction: a tangent may leave a curved constraint on its slack side."""
    center = test.center
    normals = center.constraint_gradients[is_active] * scales
    drift = (point.constraints - center.constraints)[is_active]
    return test.problem.evaluate_nearest(point.x - scales * np.linalg.lstsq(normals, drift)[0])


def lowest_eigenvector(
    times: Operator, start: Array, most_products: int = _MOST_PRODUCTS
) -> Array | None:
    """The estimate in the Krylov space of `start`, or None if the operator is clearly definite."""
    basis, products = np.empty((2, min(most_products, start.size), start.size))
    count, new, whole = 0, start, norm(start)
    while count < len(basis) and norm(new) > _EXHAUSTED * whole:
        basis[count] = new / norm(new)
        new = products[count] = times(basis[count])
        count, whole = count + 1, norm(new)
        for _ in range(2):  # once is not enough to keep the basis orthogonal
            new = new - (basis[:count] @ new) @ basis[:count]
    if not count:
        return None
    reduced = basis[:count] @ products[:count].T
    eigenvalues, eigenvectors = np.linalg.eigh((reduced + reduced.T) / 2)
    if eigenvalues[0] > _CLEARLY_POSITIVE * eigenvalues[-1]:
        return None
    return np.asarray(eigenvectors[:, 0] @ basis[:count])


def _piece_weights(test: CuttingPlaneTest) -> Array:
    """Each cut of the objective gives its weight to the active piece with the nearest gradient."""
    center, cuts = test.center, test.cuts
    weights = np.zeros(center.pieces.size)
    active = np.flatnonzero(center.pieces >= center.value - test.margin)
    for cut in np.flatnonzero(
        (cuts.weights > 0) & (cuts.sources[: cuts.weights.size] == OBJECTIVE)
    ):
        differences = (center.piece_gradients[active] - cuts.A[cut]) / cuts.derivatives
        weights[active[np.vecdot(differences, differences).argmin()]] += cuts.weights[cut]
    return weights


def _tangent_projection(
    test: CuttingPlaneTest, weights: Array, multipliers: Array, scales: Array
) -> Operator:
    """Onto the steps u that keep what has a multiplier as it is, to first order."""
    center, cuts, region = test.center, test.cuts, test.problem.set
    matters = (
        np.abs(cuts.weights[:, None] * cuts.A[: cuts.weights.size]) > _ACTIVE * cuts.derivatives
    )
    is_active: Mask = matters.any(axis=1) & (cuts.sources[: cuts.weights.size] != OBJECTIVE)
    gradients = center.piece_gradients[weights > tolerances.GAP]
    linear = region.linear
    normals = np.vstack(
        [
            cuts.A[np.flatnonzero(is_active)],
            gradients[1:] - gradients[:1],
            center.constraint_gradients[test.problem.constraints.is_equation],
            region.A[len(region.A) - 2 * np.count_nonzero(linear.row_lower == linear.row_upper) :],
        ]
    )
    pressure = cuts.weights @ cuts.A[: cuts.weights.size] / cuts.derivatives
    is_held = (center.x <= region.lower) & (pressure > _ACTIVE)
    is_held |= (center.x >= region.upper) & (pressure < -_ACTIVE)
    is_free = ~is_held & (region.lower < region.upper)
    normals = normals * (scales * is_free)
    normals = normals[normals.any(axis=1)]
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    _, singular_values, axes = np.linalg.svd(normals, full_matrices=False)
    blocked = axes[singular_values > _DIFFERENCE]

    def project(u: Array) -> Array:
        u = u * is_free
        tangent = u - (blocked @ u) @ blocked
        return np.asarray(tangent * is_free if norm(tangent) > _EXHAUSTED * norm(u) else 0 * u)

    return project
