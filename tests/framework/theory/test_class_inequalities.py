"""Each stock class's inequalities hold on its members, and fail just outside it."""

import math

import numpy as np
import pytest

from quasiopt import function_classes as classes
from quasiopt.framework.theory.classes.base import Point

A, B = Point.named("a"), Point.named("b")
PAIRS = np.random.default_rng(0).normal(size=(9, 2, 2))
TURN = np.array([[0.0, -1], [1, 0]])


def worst_slack(relations, a, b):
    """The least slack of the relations, at samples (x, g, f)."""
    known = dict(zip(["a.x", "a.g", "a.f", "b.x", "b.g", "b.f"], [*a, *b], strict=True))
    slacks = []
    for relation in relations:
        terms = relation.slack.expand().items()
        slack = sum(float(c) * np.sum(math.prod(known[name] for name in m)) for m, c in terms)
        slacks.append(-abs(slack) if relation.is_equation else slack)
    return min(slacks, default=0.0)


def linear(matrix):
    """Samples of x ↦ matrix·x, with the quadratic whose gradient it is if it is symmetric."""
    matrix = matrix * np.eye(2) if np.ndim(matrix) == 0 else matrix
    return lambda x: (x, matrix @ x, x @ matrix @ x / 2)


def cone(slope):
    return lambda x: (x, slope * x / (np.linalg.norm(x) or 1), slope * np.linalg.norm(x))


def is_member(kind, sample):
    solution = sample(np.zeros(2))
    slacks = [worst_slack(kind.inequalities(A, B), sample(a), sample(b)) for a, b in PAIRS]
    slacks += [worst_slack(kind.solution_inequalities(A, B), sample(a), solution) for a, _ in PAIRS]
    return min(slacks) > -1e-9


@pytest.mark.parametrize(
    ("kind", "family", "least", "most"),
    [
        (classes.Convex(), linear, 0, None),
        (classes.Convex(3), cone, 0, 3),
        (classes.Smooth(2, 5), linear, 2, 5),
        (classes.Smooth(0.2, 0.5), linear, 0.2, 0.5),
        (classes.Quadratic(2, 5), linear, 2, 5),
        (classes.SmoothNonconvex(5), linear, 0, 5),
        (classes.PolyakLojasiewicz(2, 5), linear, 2, 5),
        (classes.QuadraticUpperBound(5), linear, 0, 5),
        (classes.RestrictedSecant(2, 5), linear, 2, 5),
        (classes.Quasiconvex(), cone, 1, 1),
        (classes.Monotone(2, 5), linear, 2, 5),
        (classes.Monotone(3, 5), lambda t: linear(3 * np.eye(2) + t * TURN), -4, 4),
        (classes.Cocoercive(0.2), linear, 0, 5),
        (classes.Lipschitz(5), lambda t: linear(t * TURN), -5, 5),
        (classes.Nonexpansive(0.3), linear, 0.7, 1.3),
    ],
)
def test_the_members_of_a_family_are_those_between_its_constants(kind, family, least, most):
    assert is_member(kind, family(least))
    assert is_member(kind, family(most or 1e3))
    assert not is_member(kind, family(least - 0.01))
    assert most is None or not is_member(kind, family(most + 0.01))


@pytest.mark.parametrize("kind", [classes.SmoothNonconvex(5), classes.PolyakLojasiewicz(2, 5)])
@pytest.mark.parametrize(("value", "fits"), [(0.9, True), (0.89, False)])
def test_a_gradient_step_cannot_fall_below_the_least_value(kind, value, fits):
    """With ‖g‖ = 3 and L = 5 it gains 9/10."""
    here, solution = (np.ones(2), np.array([3.0, 0]), value), (np.zeros(2), np.zeros(2), 0.0)
    assert (worst_slack(kind.solution_inequalities(A, B), here, solution) > -1e-9) == fits


@pytest.mark.parametrize(("radius", "outward", "fits"), [(1.5, 1, 1), (1.51, 1, 0), (1, -1, 0)])
def test_a_disc_is_a_convex_set_of_its_diameter(radius, outward, fits):
    a, b = [(radius * u, outward * u, 0.0) for u in (np.array([0.6, 0.8]), np.array([-0.6, -0.8]))]
    assert (worst_slack(classes.ConvexSet(3).inequalities(A, B), a, b) > -1e-9) == fits


@pytest.mark.parametrize(
    ("along", "value", "fits"),
    [(1, 1.5, True), (1, 1.51, False), (3, 3.25, True), (3, 3.26, False)],
)
def test_a_quasiconvex_value_is_below_both_of_its_bounds(along, value, fits):
    """They are ⟨g, x − x*⟩ + ε, and the tangent 2/2 + 3²/(2·2) of the distance 3."""
    kind, offset = (
        classes.Quasiconvex(epsilon=0.5, tangent=2.0),
        np.array([along, (9 - along**2) ** 0.5]),
    )
    here, solution = (offset + 7, np.array([1.0, 0]), value + 5), (np.full(2, 7.0), np.zeros(2), 5)
    assert (worst_slack(kind.solution_inequalities(A, B), here, solution) > -1e-9) == fits


def test_constants_in_the_wrong_order_are_refused():
    for kind in (classes.Smooth, classes.Monotone):
        with pytest.raises(ValueError, match="mu"):
            kind(3, 2)
