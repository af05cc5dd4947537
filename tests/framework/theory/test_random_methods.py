"""Worst cases, descents and rates in expectation, against the exact mean over real runs."""

from fractions import Fraction
from itertools import count, product

import numpy as np
import pytest
from attrs import frozen
from hypothesis import given, settings, strategies as st

import quasiopt as q
from benchmarks.references.families import (
    VARIANCE,
    random_blocks,
    saga,
    saga_falls,
    saga_step,
    sgd,
)
from benchmarks.references.worst_cases import MU, square
from quasiopt import theory
from quasiopt.framework.theory.tracing.draws import Draws
from quasiopt.function_classes import Blocks, Convex, ConvexSet, FiniteSum, Smooth

TWO = {"functions": FiniteSum(Smooth(MU), 2)}


def distribution(draw):
    draws, found = Draws(), {}
    for _ in draws.outcomes():
        key = tuple(np.ravel(draw(draws.generator())).tolist())
        found[key] = found.get(key, 0) + draws.probability
    return found


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.integers(3),
        lambda rng: rng.integers(1, 2, size=2, endpoint=True),
        lambda rng: rng.choice([5, 7, 9], p=[0.2, 0, 0.8]),
        lambda rng: rng.choice(3, 2, replace=False, p=[0.6, 0.3, 0.1]),
        lambda rng: rng.permutation(3),
        lambda rng: (rng.shuffle(items := [1, 2, 3]), items)[1],
        lambda rng: rng.integers(1 + rng.integers(3)),
    ],
)
def test_the_outcomes_have_the_frequencies_that_numpy_gives(draw):
    exact, rng = distribution(draw), np.random.default_rng(0)
    samples = [tuple(np.ravel(draw(rng)).tolist()) for _ in range(2000)]
    assert sum(exact.values()) == 1
    assert set(samples) == set(exact)
    for outcome, probability in exact.items():
        assert samples.count(outcome) / 2000 == pytest.approx(probability, abs=0.04)


class Scripted:
    def __init__(self, draws):
        self.draws = iter(draws)

    def integers(self, n):
        return next(self.draws)


@frozen(eq=False)
class Bowl(q.Oracle):
    hessian: np.ndarray
    slope: np.ndarray

    def query(self, x):
        return q.Answer(x @ self.hessian @ x / 2 + self.slope @ x, self.hessian @ x + self.slope)


def bowls(rng, n, size=3):
    """Their curvatures lie in [μ, 1], and their mean is least at 0."""
    slopes = rng.normal(size=(n, size)) * rng.choice([0, 0.3, 1])
    axes = [np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(n)]
    hessians = [(one * rng.choice([MU, 0.5, 1], size)) @ one.T for one in axes]
    return list(map(Bowl, hessians, slopes - slopes.mean(axis=0)))


def exact_mean(build, x0, n, steps, measure):
    scripts = product(range(n), repeat=steps)
    stop = q.MaxIterations(steps)
    return np.mean([measure(build(Scripted(one)).run(x0, stop=stop).state) for one in scripts])


@q.as_method
def with_memory(x, terms, rng, step, momentum, correction):
    """SGD, with momentum and with a share of SAGA's correction."""
    last, table = x, [0 * x for _ in terms]
    while True:
        yield x
        i = rng.integers(len(terms))
        g = terms[i].gradient_at(x)
        estimate, table[i] = g + correction * (sum(table) / len(terms) - table[i]), g
        last, x = x, x - step * estimate + momentum * (x - last)


@settings(max_examples=settings().max_examples // 5)
@given(
    st.sampled_from([(2, 1), (2, 2), (3, 2), (2, 3)]),
    st.tuples(st.integers(1, 15), st.integers(0, 6), st.sampled_from([0, 10])),
    st.integers(0, 10**6),
)
def test_the_exact_mean_of_real_runs_is_at_most_the_bound_and_reaches_it(shape, tenths, seed):
    (n, steps), coefficients, rng = shape, np.divide(tenths, 10), np.random.default_rng(seed)
    found = theory.worst_case(
        lambda p: with_memory(p.terms, p.rng, *coefficients),
        steps=steps,
        functions=FiniteSum(Smooth(MU), n),
        initial=["distance", VARIANCE],
    )

    def mean_gap(terms, x0):
        def gap(state):
            return np.mean([f.value_at(state.x) for f in terms])

        return exact_mean(lambda own: with_memory(terms, own, *coefficients), x0, n, steps, gap)

    terms, x0 = bowls(rng, n), rng.normal(size=3)
    size = max(square(x0), np.mean([square(f.slope) for f in terms]))
    assert mean_gap(terms, x0) <= size * found.bound * (1 + 1e-6)
    assert mean_gap(found.problem.terms, found.problem.x0) == pytest.approx(found.bound, rel=1e-3)
    assert isinstance(found.problem.rng, np.random.Generator)


def test_the_oracle_is_the_mean_and_its_theorem_says_so():
    def descent(problem):
        return q.ProximalGradient(problem.oracle, step=q.ConstantStep(1))

    proof = theory.worst_case(descent, steps=2, functions=FiniteSum("smooth", 3)).proof
    assert float(proof.bound) == pytest.approx(1 / 10, rel=1e-3)
    assert "minimise 1/3·f + 1/3·h + 1/3·r" in str(theory.load_proof(proof.to_json()))


@q.as_method
def on_a_coin(x, f, rng, p):
    while True:
        yield x
        if rng.choice(2, p=[1 - p, p]):
            x = x - f.gradient_at(x)


@pytest.mark.parametrize("measure", ["distance", "contraction"])
def test_probabilities_weigh_the_outcomes_and_two_runs_draw_alike(measure):
    found = theory.worst_case(
        lambda p: on_a_coin(p.oracle, p.rng, 0.25), steps=2, functions=Smooth(0.5), measure=measure
    )
    assert found.bound == pytest.approx((0.75 + 0.25 * 0.25) ** 2)
    assert "expectation" in str(found.proof)


def test_noise_cannot_foresee_a_draw():
    """The mean square of e ± e′ is 2, and would be 4 if e′ were chosen after the sign."""

    @q.as_method
    def cancelling(x, f, rng):
        yield x
        noise, other = f.query(x).noise, f.query(x).noise
        yield x - f.query(x).direction + noise + (-1) ** int(rng.integers(2)) * other

    found = theory.worst_case(
        lambda p: cancelling(p.oracle, p.rng),
        steps=1,
        functions=Smooth(0.999999),
        measure="distance",
        noise=1,
    )
    assert found.bound == pytest.approx(2, rel=1e-4)  # and not 4


@q.as_method
def drawing(x, f, draw):
    while True:
        yield x
        x = x - draw() * f.gradient_at(x)


def swallowing(rng):
    try:
        return rng.uniform()
    except Exception:
        return 1.0


@pytest.mark.parametrize(
    ("draw", "steps", "cause"),
    [
        (lambda rng: rng.random(), 1, "`rng.random` cannot be listed.*test_random_methods"),
        (lambda rng: rng.normal(), 1, "cannot be listed"),
        (swallowing, 1, "cannot be listed"),
        (lambda rng: rng.integers(10**12), 1, "too many outcomes.* limit is 128"),
        (lambda rng: 1 + rng.integers(2), 30, "too many outcomes.* limit is 128"),
        (lambda rng: 0.5 + rng.integers(2), 7, "vectors, and the limit is 100"),
    ],
)
def test_a_draw_that_cannot_be_listed_and_a_large_tree_are_refused(draw, steps, cause):
    with pytest.raises(q.InputError, match=cause):
        theory.worst_case(
            lambda p: drawing(p.oracle, lambda: draw(p.rng)), steps=steps, functions="smooth"
        )


def test_no_analysis_takes_one_outcome_for_all():
    @q.as_method
    def on_numbers(x, f, rng):
        while True:
            yield x
            x = np.asarray(x) - rng.integers(1, 3) * f.gradient_at(x)

    with pytest.raises(q.InputError, match="must run on symbols"):
        theory.worst_case(lambda p: on_numbers(p.oracle, p.rng), steps=1, functions="smooth")
    coin = lambda p: on_a_coin(p.oracle, p.rng, 0.5)  # noqa: E731
    with pytest.raises(q.InputError, match=r"draws from `problem\.rng`"):
        theory.prove(coin, lambda p: q.Descent(q.ObjectiveValue()))
    with pytest.raises(q.InputError, match=r"draws from `problem\.rng`"):
        theory.find_potential(coin, measure="value", sublinear=True)


@pytest.mark.parametrize("n", [2, 3, pytest.param(5, marks=[pytest.mark.slow, pytest.mark.long])])
def test_sagas_published_rate_is_proved_and_one_as_good_is_found(n):
    theorem = saga_falls(n, with_penalty=True)
    published = 1 - Fraction(1, 10) / (2 * (Fraction(n, 10) + 1))
    assert theory.load_proof(theorem.proof.to_json()).bound == published
    found = theory.find_potential(
        lambda p: saga(p.terms, p.feasible_set, p.rng, saga_step(n)),
        functions=FiniteSum(Smooth(MU), n),
    )
    # On n equal bowls of curvature μ the mean distance shrinks by 1 − γ·μ, and no faster.
    assert published**2 <= found.rate**2 <= published
    assert found.proof.check()


def test_sagas_rate_is_not_proved_with_a_smaller_factor():
    assert not saga_falls(2, faster=1e-3)


def test_a_found_potential_falls_on_real_runs_and_bounds_the_distance():
    def build(terms, rng):
        return saga(terms, q.Box(), rng, 0.3)

    found = theory.find_potential(lambda p: build(p.terms, p.rng), **TWO)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        terms, x0 = bowls(rng, 2), rng.normal(size=3)
        problem = q.CompositeProblem(terms=terms, x0=x0, optimum=0, solutions=np.zeros(3))
        measures = found.potential.on(problem).value, lambda state: square(state.x)
        (first, _), (second, distance) = (
            [exact_mean(lambda own, terms=terms: build(terms, own), x0, 2, k, m) for m in measures]
            for k in (2, 3)
        )
        assert distance <= second <= found.rate**2 * first


def test_random_blocks_have_their_known_rate_and_plain_sgd_has_none():
    found = theory.find_potential(random_blocks, functions=[Smooth(MU), Blocks(2)])
    assert found.rate**2 == pytest.approx((1 + (1 - MU) ** 2) / 2, rel=1e-4)
    assert theory.find_potential(lambda p: sgd(p.terms, p.rng, 0.5), **TWO).rate is None


def test_a_false_descent_is_refuted_by_a_real_problem():
    report = theory.prove_descent(lambda p: sgd(p.terms, p.rng, 0.5), lambda s: square(s.x), **TWO)
    terms, x0 = report.problem.terms, report.problem.x0
    assert exact_mean(lambda own: sgd(terms, own, 0.5), x0, 2, 1, lambda s: square(s.x)) > square(
        x0
    )


@q.as_method
def turning(x, f, rng, how):
    """Gradient descent on a coin, until its step grows: late, or after a rare run of draws."""
    heads = 0
    for k in count():
        yield x
        heads = heads + 1 if rng.integers(2) else 0
        x = x - (3 if {"late": k, "rare": heads}[how] > 20 else 1) * f.gradient_at(x)


@pytest.mark.parametrize("how", ["late", "rare"])
def test_a_method_that_changes_later_is_not_proved_for_every_step(how):
    with pytest.raises(q.InputError):
        theory.prove_descent(
            lambda p: turning(p.oracle, p.rng, how), lambda s: square(s.x), steps="all"
        )


def test_a_global_that_changes_and_an_update_through_a_shared_array_are_refused():
    @q.as_method
    def counting(x, f, rng):
        while True:
            yield x
            CALLS.append(0)
            x = x - rng.integers(2) * f.gradient_at(x)

    @q.as_method
    def sharing(x, f, rng):
        kept = [x, x]
        while True:
            yield x
            kept[rng.integers(2)] = x
            x -= f.gradient_at(x)  # which also changes what is kept

    for method in (counting, sharing):
        with pytest.raises(q.InputError):
            theory.prove_descent(
                lambda p, method=method: method(p.oracle, p.rng), lambda s: square(s.x), steps="all"
            )


CALLS = []


def test_a_state_keeps_only_the_relations_that_every_draw_keeps():
    """`kept` equals x after heads, and is older after tails. A step from it may lose ground."""

    @q.as_method
    def stale(x, f, rng, refreshes):
        kept = x
        while True:
            yield {"x": x, "kept": kept}
            x = kept - f.gradient_at(kept)
            if rng.integers(2) in refreshes:
                kept = x

    def falls(refreshes):
        build = lambda p: stale(p.oracle, p.rng, refreshes)  # noqa: E731
        return theory.prove_descent(
            build, lambda s: square(s.x), factor=0.25, steps="all", strong_convexity=0.5
        )

    assert falls((0, 1))
    assert not falls((0,))
    assert not falls((1,))


def test_a_running_mean_a_drawn_term_and_a_shrinking_step_are_followed():
    @q.as_method
    def as_in_practice(x, terms, rng):
        table = [f.gradient_at(x) for f in terms]
        mean = sum(table) / len(terms)
        while True:
            yield {"x": x, "table": table}
            f = terms[i := rng.integers(len(terms))]
            change = f.gradient_at(x) - table[i]
            x = x - 0.25 * (change + mean)
            mean += change / len(terms)
            table[i] = table[i] + change

    assert theory.find_potential(lambda p: as_in_practice(p.terms, p.rng), **TWO).rate < 0.98

    @q.as_method
    def projections(x, sets, rng):
        for k in count():
            yield x
            x = x + (rng.choice(sets).project(x) - x) / (k + 1)

    kind = FiniteSum(ConvexSet(), 2)
    assert theory.prove_descent(
        lambda p: projections(p.terms, p.rng), lambda s: square(s.x), steps=[0, 9], functions=kind
    )


def test_a_sum_is_checked_and_its_terms_leave_out_the_penalty():
    seen = []

    def build(problem):
        seen.append(len(problem.terms))
        return sgd(problem.terms, problem.rng, 0.5)

    initial = ["distance", VARIANCE]
    theory.worst_case(build, steps=1, with_set=True, initial=initial, measure="distance", **TWO)
    assert set(seen) == {2}
    with pytest.raises(q.InputError, match="n must"):
        FiniteSum(Convex(), 0)
    with pytest.raises(q.InputError, match="FiniteSum takes"):
        theory.worst_case(build, steps=1, functions=FiniteSum(Blocks(2), 2))
