"""Operators, blocks, kernels, searches and side constraints, against closed forms and real runs."""

import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import quasiopt as q
from benchmarks.references import families
from benchmarks.references.families import admm, condat_vu, consensus_admm, steepest_descent
from benchmarks.references.worst_cases import MU, OnProblem, square
from quasiopt import function_classes as classes, theory
from quasiopt.framework.theory.classes.base import Point
from quasiopt.framework.theory.proofs import checker
from quasiopt.framework.theory.symbols.combinations import Combination
from quasiopt.framework.theory.symbols.span import Span

FEW = settings(max_examples=settings().max_examples // 6)
seeds, tenths = st.integers(0, 10**6), st.integers(1, 12).map(lambda n: n / 10)
CASES = {case.name.partition(".")[2]: case for case in families.CASES}


def bowl(rng, size=3, least=MU):
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    hessian = (axes * rng.uniform(least, 1, size)) @ axes.T
    return q.FunctionOracle(lambda x: x @ hessian @ x / 2, lambda x: hessian @ x)


def last(method, x0, steps):
    return method.run(x0, stop=q.MaxIterations(steps)).state


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.closed_form])
def test_a_published_worst_case_recurs_with_a_proof_that_can_be_saved(name):
    found = CASES[name].ours()
    assert found.bound == pytest.approx(CASES[name].closed_form, rel=1e-5)
    proof = next(iter(found.proofs.values())) if hasattr(found, "proofs") else found.proof
    assert str(theory.load_proof(proof.to_json()).bound) == str(proof.bound)
    if getattr(found, "attained", None) is not None:
        assert found.attained == pytest.approx(found.bound, rel=1e-3)


PRIMAL_DUAL = {"functions": [classes.Convex(), classes.Composed(classes.Convex())]}
APART = OnProblem(lambda s, p: square(s.x) + square(s.y - p.dual_solution))


def chambolle_pock(step):
    return lambda p: condat_vu(p.y0, None, *p.terms, p.operator, step, step)


@FEW
@given(tenths, tenths, st.integers(1, 3), seeds)
def test_no_real_primal_dual_run_exceeds_its_bound(tau, sigma, steps, seed):
    found = theory.worst_case(
        lambda p: condat_vu(p.y0, p.terms[0], p.terms[1], p.terms[2], p.operator, tau, sigma),
        steps=steps,
        functions=[classes.Smooth(), classes.Convex(), classes.Composed(classes.Convex(), 1.5)],
        initial=APART,
        measure=APART,
    )
    rng = np.random.default_rng(seed)  # x* = 0 and y* = 0 solve this problem
    A, x0, y0 = rng.normal(size=(2, 3)), rng.normal(size=3), rng.normal(size=2)
    parts = bowl(rng), q.L1Penalty(rng.uniform(0, 0.3)), q.L1Penalty(rng.uniform(0, 3))
    state = last(condat_vu(y0, *parts, 1.5 * A / np.linalg.norm(A, 2), tau, sigma), x0, steps)
    size = square(x0) + square(y0)
    assert square(state.x) + square(state.y) <= size * found.bound * (1 + 1e-6)
    assert np.linalg.norm(found.problem.operator, 2) <= 1.5 + 1e-9
    assert found.attained >= 0.98 * found.bound


@FEW
@given(tenths, st.integers(1, 3), seeds)
def test_no_real_run_of_the_admm_exceeds_its_bound(rho, steps, seed):
    found = theory.worst_case(
        lambda p: admm(p.y0, *p.terms, p.operator, rho),
        steps=steps,
        functions=[classes.Smooth(MU), classes.Composed(classes.Convex())],
        initial=APART,
        measure="distance",
    )
    rng = np.random.default_rng(seed)
    A, x0, y0 = rng.normal(size=(2, 3)), rng.normal(size=3), rng.normal(size=2)
    h = q.L1Penalty(rng.uniform(0, 3))
    state = last(admm(y0, bowl(rng), h, A / np.linalg.norm(A, 2), rho), x0, steps)
    assert square(state.x) <= (square(x0) + square(y0)) * found.bound * (1 + 1e-6)


def test_chambolle_and_pocks_metric_falls_for_every_k_only_with_short_steps():
    def metric(step):
        def formula(state, problem):
            dual = state.y - problem.dual_solution
            return (square(state.x) + square(dual)) / step - 2 * (problem.operator @ state.x) @ dual

        return OnProblem(formula)

    theorem = theory.prove_descent(chambolle_pock(0.9), metric(0.9), steps="all", **PRIMAL_DUAL)
    assert "minimise f + h∘M" in str(theory.load_proof(theorem.proof.to_json()))
    assert theory.prove_descent(chambolle_pock(1.3), APART, steps="all", **PRIMAL_DUAL).is_refuted


def test_the_admm_has_its_known_linear_rate():
    """At ρ = √(μ·L) it is 1/(1 + √(μ/L)) (Giselsson and Boyd, 2017)."""
    found = theory.find_potential(
        lambda p: consensus_admm(*p.terms, MU**0.5),
        functions=[classes.Smooth(MU), classes.Convex()],
    )
    assert found.rate == pytest.approx(1 / (1 + MU**0.5), abs=1e-4)
    assert found.proof.check()


@pytest.mark.parametrize(
    "step",
    [
        lambda x, h, A: x - A.T @ (A @ x),  # as if A·x* were 0
        lambda x, h, A: A @ x,
        lambda x, h, A: x - A.T @ h.gradient_at(x),
    ],
)
def test_a_method_that_confuses_the_two_spaces_is_refused(step):
    @q.as_method
    def confused(x, h, A):
        yield {"x": x, "value": 0.0}
        yield {"x": step(x, h, A), "value": 0.0}

    with pytest.raises(q.InputError, match="where the origin lies"):
        theory.worst_case(
            lambda p: confused(p.oracle, p.operator), steps=1, functions=classes.Composed("smooth")
        )


@FEW
@given(st.lists(st.integers(0, 2), min_size=1, max_size=4), tenths, st.booleans(), seeds)
def test_no_real_run_on_blocks_exceeds_its_bound(order, step, by_blocks, seed):
    def build(f, blocks):
        return families.block_descent(f, blocks, order.__getitem__, [step] * 3)

    kinds = classes.BlockSmooth([1, 1, 1]) if by_blocks else [classes.Smooth(), classes.Blocks(3)]
    found = theory.worst_case(
        lambda p: build(p.oracle, p.blocks), steps=len(order), functions=kinds
    )
    rng = np.random.default_rng(seed)
    f, x0, masks = bowl(rng, 4, 0), rng.normal(size=4), np.eye(3)[[0, 1, 2, 2]].T
    state = last(build(f, list(map(np.diag, masks))), x0, len(order))
    assert state.value <= square(x0) * found.bound * (1 + 1e-6)
    assert by_blocks or found.attained == pytest.approx(found.bound, rel=1e-3)


@q.as_method
def mirror_steps(x, f, kernel, steps, by_prox):
    for step in steps:
        yield x
        x = kernel.prox(f, x, step) if by_prox else kernel.step(x, f.gradient_at(x), step)
    yield x


@FEW
@given(
    st.lists(st.integers(1, 10).map(lambda n: n / 10), min_size=1, max_size=3), st.booleans(), seeds
)
def test_no_real_run_with_the_entropy_exceeds_its_bound(steps, by_prox, seed):
    """f(x) = ⟨c, x⟩ + t·w(x) is least at a softmin of c, or with t = 0 at a vertex."""
    found = theory.worst_case(
        lambda p: mirror_steps(p.oracle, p.kernel, steps, by_prox),
        steps=len(steps),
        functions=classes.RelativelySmooth(),
        initial="bregman",
    )
    assert found.bound == pytest.approx(1 / sum(steps), rel=1e-5)
    rng, w = np.random.default_rng(seed), q.Entropy()
    c, t, x0 = rng.normal(size=4), rng.choice([0, 0.4, 1]), rng.dirichlet(np.ones(4))
    f = q.FunctionOracle(lambda x: c @ x + t * w.value_at(x), lambda x: c + t * w.gradient_at(x))
    solution = w.step(np.ones(4) / 4, c, 1 / t) if t else np.eye(4)[c.argmin()]
    gap = last(mirror_steps(f, w, steps, by_prox), x0, len(steps)).value - f.value_at(solution)
    assert gap <= found.bound * w.distance(solution, x0) + 1e-12


def test_mirror_descent_contracts_for_every_k_without_a_gradient_of_the_kernel_at_the_solution():
    theorem = theory.prove_descent(
        lambda p: families.mirror_descent(p.oracle, p.kernel, 1),
        OnProblem(lambda s, p: p.kernel.distance(0 * s.x, s.x)),
        factor=1 - MU,
        steps="all",
        functions=classes.RelativelySmooth(MU),
    )
    assert theorem
    assert "∇w(x*)" not in str(theorem.proof)


@FEW
@given(st.integers(1, 3), st.integers(1, 3), seeds)
def test_no_real_run_with_exact_searches_exceeds_its_bound(memory, steps, seed):
    @q.as_method
    def searching(x, f):
        gradients = []
        while True:
            yield x
            gradients.append(f.gradient_at(x))
            x = f.minimize_along(x, *gradients[-memory:])

    found = theory.worst_case(
        lambda p: searching(p.oracle), steps=steps, functions=classes.Smooth(MU), initial="value"
    )
    rng = np.random.default_rng(seed)
    f, x0 = bowl(rng, 6), rng.normal(size=6)
    assert last(searching(f), x0, steps).value <= f.value_at(x0) * found.bound * (1 + 1e-6)


@FEW
@given(seeds)
def test_a_real_polyak_step_meets_the_bound_for_its_own_quotient(seed):
    rng = np.random.default_rng(seed)
    f, x0 = bowl(rng), rng.normal(size=3)
    found = theory.worst_case(
        lambda p: families.polyak(p.oracle, p.optimum),
        steps=1,
        functions=classes.Smooth(MU),
        measure="distance",
        quotients=2 * f.value_at(x0) / square(f.gradient_at(x0)),
    )
    assert square(last(families.polyak(f, 0.0), x0, 1).x) <= square(x0) * (found.bound + 1e-6)


def test_two_opposite_constraints_state_polyaks_step_too():
    excess = OnProblem(
        lambda s, p: (s.k == 0) * (1.5 * square(p.oracle.gradient_at(s.x)) - 2 * s.value)
    )
    opposite = OnProblem(lambda s, p: -excess.formula(s, p))
    found = theory.worst_case(
        lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(1.5)),
        steps=1,
        functions=classes.Smooth(MU),
        measure="distance",
        constraints=[excess, opposite],
    )
    assert found.bound == pytest.approx(CASES["polyak_steps_in_distance_to_optimum"].closed_form)
    assert found.proof.check()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"quotients": 1.5, "steps": 2}, "more than the 1 quotients"),
        ({"quotients": [1.5, 1.5]}, "has 1 quotients .* 2 are given"),
        ({}, "takes `quotients`"),
        ({"constraints": "value"}, "each of constraints"),
        ({"initial": "bregman"}, "needs a ConvexKernel"),
        ({"functions": classes.RelativelySmooth(), "with_penalty": True}, "set of its own"),
        ({"functions": [classes.Composed("smooth")] * 2}, "one Composed term"),
        ({"functions": [classes.BlockSmooth([1, 1]), classes.Blocks(3)]}, "one set of blocks"),
        ({"functions": classes.Blocks(2)}, "not be empty"),
    ],
)
def test_a_question_that_does_not_fit_is_refused(arguments, cause):
    with pytest.raises(q.InputError, match=cause):
        theory.worst_case(
            lambda p: families.polyak(p.oracle, p.optimum),
            **{"steps": 1, "functions": "smooth"} | arguments,
        )


def forward(step):
    return lambda p: q.ProximalGradient(p.oracle, step=q.ConstantStep(step))


@pytest.mark.parametrize(
    ("kind", "method", "measure"),
    [
        (classes.Monotone(0.2), lambda p: q.as_method(resolvents)(p.oracle), "step"),
        (classes.Cocoercive(2), forward(1.5), "gradient"),
        (classes.Lipschitz(2), forward(0.1), "distance"),
        (classes.Nonexpansive(0.9), forward(0.5), "gradient"),
        (classes.RestrictedSecant(0.3), forward(0.4), "distance"),
        (classes.QuadraticUpperBound(), forward(0.2), "value"),
    ],
)
def test_an_interpolable_class_has_a_witness_that_is_a_member(kind, method, measure):
    found = theory.worst_case(method, steps=3, functions=kind, measure=measure)
    assert found.attained == pytest.approx(found.bound, rel=1e-4)
    assert found.is_tight
    f, rng = found.problem.oracle, np.random.default_rng(0)
    for _ in range(10):
        points = [rng.normal(size=found.problem.x0.size), 0 * found.problem.x0]
        if not isinstance(kind, classes.RestrictedSecant | classes.QuadraticUpperBound):
            points[1] = points[0] + rng.normal(size=points[0].size) / 10
        if isinstance(kind, classes.Monotone):  # by its resolvent, since it may have several values
            pairs = [(x := f.prox(z, 1.0), z - x) for z in points]
        else:
            pairs = [(x, f.gradient_at(x)) for x in points]
        symbols = {}
        for role, (x, g) in zip("ab", pairs, strict=True):
            symbols |= {f"{role}.x": x, f"{role}.g": g, f"{role}.f": f.value_at(x)}
        a, b = map(Point.named, "ab")
        for relation in [*kind.inequalities(a, b), *kind.solution_inequalities(a, b)]:
            terms = relation.slack.expand().items()
            products = (
                float(c) * np.sum(np.prod([symbols[n] for n in m], axis=0)) for m, c in terms
            )
            assert sum(products) >= -1e-7


def resolvents(x, A):
    while True:
        yield x
        x = A.prox(x, 0.7)


def test_where_the_inequalities_are_only_necessary_the_result_says_so_and_has_a_witness():
    found = theory.worst_case(
        forward(1), steps=2, functions=classes.PolyakLojasiewicz(MU), initial="value"
    )
    assert found.attained == pytest.approx((1 - MU) ** 4, rel=1e-5)  # that of a convex member
    assert not found.is_tight
    assert "may not be tight, since the inequalities of PolyakLojasiewicz" in str(found)
    rotation = theory.worst_case(
        forward(0.5), steps=2, functions=classes.Monotone(0, 1), measure="distance"
    )
    assert (rotation.attained, rotation.is_tight) == (pytest.approx(1.25**2), True)


def changed(name, change):
    document = json.loads(CASES[name].ours().proof.to_json())
    checker.check(document)
    assert document["version"] == 3
    change(document, [one["reason"] for one in document["cases"][0]["inequalities"]])
    return document


def set_parameter(name, key, value):
    def change(document, _):
        next(k for k in document["classes"] if k["name"] == name)["parameters"][key] = value

    return change


def in_each_reason(change):
    def in_all(_, reasons):
        for reason in reasons:
            if isinstance(reason, dict):
                change(reason)

    return in_all


def swap_companions(reason):
    a, b = reason["a"], reason["b"]
    if "companions" in a:
        a["companions"], b["companions"] = b["companions"], a["companions"]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("gradient_descent_lc", set_parameter("LinearMap", "norm", "11/10")),
        ("gradient_descent_lc", in_each_reason(lambda reason: reason["a"].pop("part", None))),
        ("no_lips_in_function_value", set_parameter("RelativelySmooth", "L", "3")),
        ("no_lips_in_function_value", in_each_reason(swap_companions)),
        ("improved_interior_algorithm", set_parameter("ConvexKernel", "mu", "1/2")),
        ("cyclic_coordinate_descent", set_parameter("BlockSmooth", "L2", "3")),
        ("cyclic_coordinate_descent", in_each_reason(swap_companions)),
        (
            "gradient_exact_line_search",
            in_each_reason(lambda r: "search" in r and r["search"].pop()),
        ),
        ("sgd", lambda document, _: document["classes"][0].update(weight="-1/3")),
    ],
)
def test_the_checker_derives_each_new_inequality_itself(name, change):
    with pytest.raises((checker.Invalid, checker.NotAProof)):
        checker.check(changed(name, change))


def test_a_search_is_a_premise_of_both_printed_theorems():
    found = theory.worst_case(lambda p: steepest_descent(p.oracle), steps=1, functions="smooth")
    assert "x1 = argmin f(x0 + span(∇f(x0)))" in str(found.proof)
    lines = checker.statement(json.loads(found.proof.to_json()))
    assert "  if x1 minimises f on x0 + span(∇f(x0))" in lines


def test_a_span_gives_the_images_of_combinations_and_of_nothing_else():
    u, v, w = map(Combination.basis, range(3))
    span = Span()
    span.add(u + v, [w])
    span.add(u - v, [u])
    assert span.images(u)[0].terms == {2: Fraction(1, 2), 0: Fraction(1, 2)}
    assert span.images(u + w) is None


def test_a_number_may_multiply_an_operator_or_a_block_before_it_is_applied():
    @q.as_method
    def through(x, h, A):
        while True:
            yield {"x": x, "value": h.value_at(A @ x)}
            g = h.gradient_at(A @ x)
            x = x + -A.T @ g / 2 - np.float64(0.5) * A.T @ g

    @q.as_method
    def by_blocks(x, f, blocks):
        yield x
        yield x - sum(0.5 * P @ f.gradient_at(x) for P in blocks)

    found = theory.worst_case(
        lambda p: through(p.oracle, p.operator),
        steps=1,
        functions=classes.Composed(classes.Smooth(MU)),
    )
    assert found.bound == pytest.approx(families.composed_worst_case(1), rel=1e-4)
    kinds = [classes.Smooth(), classes.Blocks(2)]
    found = theory.worst_case(lambda p: by_blocks(p.oracle, p.blocks), steps=1, functions=kinds)
    assert found.bound == pytest.approx(1 / 4)  # one whole step of 1/2
