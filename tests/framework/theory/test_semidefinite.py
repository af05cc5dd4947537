"""Small programs with closed forms, in any units and scalings."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from attrs import evolve

import quasiopt as q
from quasiopt import function_classes as classes
from quasiopt.framework.theory.classes.base import FunctionClass
from quasiopt.framework.theory.programs import conic, semidefinite
from quasiopt.framework.theory.programs.conic import ConicSolution
from quasiopt.framework.theory.programs.program import Condition, Program, Sample, pair_conditions
from quasiopt.framework.theory.programs.semidefinite import (
    Dual,
    Scaling,
    Solution,
    Unbounded,
    solve,
)
from quasiopt.framework.theory.proofs import search as proof_search
from quasiopt.framework.theory.symbols.algebra import Expression, Vector

u, v, w = map(Vector.named, "uvw")
f, ONE = Expression.named("f"), Expression.of(1)


def program(objective, *relations, reference=ONE, basis="uv", **more):
    conditions = [Condition(relation, "") for relation in relations]
    rows = dict(zip(basis, np.eye(len(basis)), strict=True))
    return Program(
        basis=basis,
        rows=rows,
        objective=objective,
        reference=reference,
        conditions=conditions,
        **more,
    )


# By Cauchy and Schwarz 5·f ≤ 5·(1/2)·(1/10), with the weights 5, 5·(1/10) and 5·(5/2).
PRODUCT = program(5 * f, f <= u @ v, 4 * u**2 <= 1, v**2 <= Fraction(1, 100), reference=8 * ONE)


@pytest.mark.parametrize(
    "scaling", [None, Scaling(np.array([[2.0, 1], [0, 0.5]]), np.array([0.1]))]
)
def test_the_bound_its_weights_and_its_worst_case(scaling):
    dual = Dual(PRODUCT, scaling)
    found = dual.minimise_bound()
    assert [8 * found.bound, *found.weights] == pytest.approx([0.25, 5, 0.125, 12.5], rel=1e-3)
    vectors = dual.vectors(found)  # of a worst case whose reference is 1
    gram = [8 * vectors[a] @ vectors[b] for a, b in ("uu", "uv", "vv")]
    assert [8 * dual.values(found)["f"], *gram] == pytest.approx([0.05, 0.25, 0.05, 0.01], rel=1e-4)


def test_the_error_is_the_gap_and_what_each_residual_is_worth(monkeypatch):
    point = ConicSolution(*np.array([[2.0], [1], [3]]), "Solved")
    problem = np.array([5.0]), sp.csc_matrix([[7.0]]), np.array([11.0])
    assert semidefinite._error(point, *problem) == (10 + 33) + 4 * 3 + 26 * 2
    for status in ("PrimalInfeasible", "Breakdown"):
        assert semidefinite._error(evolve(point, status=status), *problem) == math.inf
    monkeypatch.setattr(semidefinite, "_error", lambda *_: 1.0)
    assert Dual(PRODUCT).minimise_bound().error == 5 / 8


def solution(bound=1.0, error=0.0, gram=((1, 0), (0, 1)), numbers=(1,)):
    return Solution(bound, error, np.zeros(3), np.zeros(3), [], np.array(gram), np.array(numbers))


def test_a_rescaling_follows_the_worst_case_down_to_a_floor():
    found = solution(gram=np.diag([1e-12, 0.04]), numbers=[1e-12])
    scaling = Dual(PRODUCT, Scaling(np.eye(2), np.array([3.0]))).rescaled(found).scaling
    assert np.abs(scaling.transform) == pytest.approx(np.diag([0.002, 0.2]))
    assert scaling.sizes == pytest.approx([3 * 4e-6])
    tiny = Dual(PRODUCT).vectors(solution(gram=np.diag([1e-18, 1e-8])))
    assert np.abs(tiny["u"]).max() == pytest.approx(1e-9, abs=0)


def test_a_tilt_whose_square_appears_nowhere_becomes_a_free_vector():
    """With v and w both moved along the tilt, only their difference is ever squared."""
    relations = u**2 <= 1, (v - w) ** 2 <= 4, u @ w <= 3
    tilts = [("v", np.array([0.0, 1, 1])), ("u", np.array([1.0, 0, 0]))]
    dual = Dual(program(u @ v, *relations, basis="uvw", tilts=tilts)).reduced()
    assert (dual.scaling.free, dual.scaling.transform[:, -1].tolist()) == (1, [0, 1, 1])
    found = dual.minimise_bound()
    vectors = dual.vectors(found)
    apart = np.linalg.norm(vectors["v"] - vectors["w"])
    assert [found.bound, vectors["u"] @ vectors["v"], apart] == pytest.approx([5, 5, 2], rel=1e-3)
    assert dual.rescaled(found).minimise_bound().bound == pytest.approx(5, rel=1e-6)


def scripted(monkeypatch, *answers):
    """The solver gives these in turn. Returns those that are left."""
    left = list(answers)
    monkeypatch.setattr(Dual, "minimise_bound", lambda self: left.pop(0))
    return left


@pytest.mark.parametrize(
    ("answers", "chosen"),
    [
        ([(1e-6, 1e-13)], 0),
        ([(1e-6, 1e-9), (2e-6, 1e-13)], 1),  # a tiny bound needs its own digits
        ([(9, 1e-4), (9 + 1e-7, 2e-4)], 0),  # two scalings agree
    ],
)
def test_it_rescales_until_the_bound_is_accurate_or_confirmed(answers, chosen, monkeypatch):
    left = scripted(monkeypatch, *(solution(*answer) for answer in answers))
    assert (solve(PRODUCT)[1].bound, left) == (answers[chosen][0], [])


@pytest.mark.parametrize(("size", "error"), [(1e7, Unbounded), (1, q.SolverError)])
def test_without_accuracy_a_huge_worst_case_is_unbounded(size, error, monkeypatch):
    monkeypatch.setattr(Dual, "rescaled", lambda self, _: self)
    scripted(monkeypatch, *(solution(k, 0.5, size * np.eye(2)) for k in range(6)))
    with pytest.raises(error):
        solve(PRODUCT)


def test_a_panic_of_the_solver_is_a_breakdown_and_other_errors_pass(monkeypatch):
    def fail(_):
        raise kind

    monkeypatch.setattr(conic, "_interruptibly", fail)
    kind = type("PanicException", (BaseException,), {})
    found = Dual(PRODUCT).minimise_bound()
    assert (found.error, found.bound, found.gram.any(), found.numbers.any()) == (math.inf, 0, 0, 0)
    kind = KeyError
    with pytest.raises(KeyError):
        Dual(PRODUCT).minimise_bound()


SAMPLES = [Sample(f"x{k}", f"g{k}", f"f{k}") for k in range(4)]


def stating(relations, **attributes):
    return type(
        "Mine", (FunctionClass,), {"inequalities": lambda _, a, b: relations(a, b)} | attributes
    )()


@pytest.mark.parametrize(
    ("relation", "count"),
    [
        (lambda a, b: a.g**2 <= 1, 4),
        (lambda a, b: (a.g - b.g) @ (a.x - b.x) >= 0, 6),
        (lambda a, b: a.g @ b.x == b.g @ a.x, 6),
        (lambda a, b: a.g @ b.x >= b.g @ a.x, 12),
    ],
)
def test_a_relation_is_stated_once_for_each_point_or_pair_that_it_tells_apart(relation, count):
    assert len(pair_conditions(stating(relation), SAMPLES, "")[0]) == count


def test_the_usual_pairs_are_neighbours_and_those_with_the_solution():
    conditions, _ = pair_conditions(classes.Convex(), SAMPLES, "")
    unusual = [(one.names["a.x"], one.names["b.x"]) for one in conditions if not one.is_usual]
    assert unusual == [("x1", "x3"), ("x3", "x1")]


def test_a_class_must_state_inequalities_and_an_operator_has_no_values():
    with pytest.raises(q.InputError, match="must yield inequalities"):
        pair_conditions(stating(lambda a, b: [a.f - b.f]), SAMPLES, "")
    with pytest.raises(q.InputError, match="no f"):
        pair_conditions(stating(lambda a, b: a.f >= b.f, is_operator=True), SAMPLES, "")


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_an_affine_condition_holds_at_every_combination_and_is_proved(unit):
    """A symmetric operator of norm 1 with A·x1 = x2 and A·x2 = y has ⟨y, x1⟩ = ‖x2‖² ≤ ‖x1‖²."""
    samples = [Sample("o", None, None), Sample("u", "v", None), Sample("v", "w", None)]
    kind = stating(
        lambda a, b: [(a.g - b.g) ** 2 <= (a.x - b.x) ** 2, a.g @ b.x == b.g @ a.x], is_affine=True
    )
    equations, affine = pair_conditions(kind, samples, "")
    stated = program(Fraction(unit) * (u @ w), u**2 <= 1, basis="uvw", affine=affine)
    rows = {**stated.rows, "o": np.zeros(3)}
    dual = Dual(evolve(stated, rows=rows, conditions=[*stated.conditions, *equations]))
    found = dual.minimise_bound()
    assert (len(equations), len(affine), found.bound) == (3, 1, pytest.approx(unit, rel=1e-6))
    assert 0.1 < found.matrices[0].trace() / unit < 10
    margin = Dual(evolve(dual.program, objective=Expression(), reference=u**2 + v**2 + w**2))
    shared = margin.minimise_bound(total=True)
    assert shared.shares[0] + shared.matrices[0].trace() == pytest.approx(1)


def test_costs_choose_among_weights_and_a_proof_uses_the_fewest_conditions():
    dual = Dual(program(u**2, u**2 + v**2 <= 1, u**2 - v**2 <= 1, v**2 <= 0, u**2 <= 2))
    for costs, expected in [([1, 9, 9, 9], [1, 0, 0, 0]), ([9, 1, 1, 9], [0, 1, 1, 0])]:
        found = dual.find_weights(dual.support, 1.0, np.array(costs, float))
        assert found.weights == pytest.approx(expected, abs=1e-6)
    proof = proof_search.find_proof(dual, dual.minimise_bound(), [Fraction(1, 2), Fraction(1)])
    assert (proof.bound, *proof.weights) == (1, 1)


def test_a_simple_fraction_is_tried_only_if_it_is_nearer_than_chance():
    assert proof_search.bounds_near(1 / 400 * (1 + 4e-8))[0] == Fraction(1, 400)
    decimals = proof_search.bounds_near(1 / 400 * (1 + 6e-8))
    assert decimals == [Fraction("0.0025003"), Fraction("0.0025021")]
