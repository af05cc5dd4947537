import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, strategies as st

import quasiopt as q
from quasiopt import guarantees, testing
from tests.common import states

PRODUCT = q.BilinearProgram([0], None, [0], M=[[[1]]], over_x=q.Box(-1, 1), over_y=q.Box(-1, 1))


@pytest.mark.theorems
@pytest.mark.hypothesis
@pytest.mark.slow
def test_every_guarantee_holds_and_none_emptily(effort):
    report = testing.check_guarantees(q.ProximalADMM, steps=25, **effort)
    assert len(report) == 11
    for name, tally in report.items():
        assert tally.met == tally.examples, name
        if name != "ResidualRate":  # the published constant is too large to tell anything
            assert tally.informative >= 0.7 * tally.examples, name
    assert report["ResidualRate"].informative <= 0.05 * report["ResidualRate"].examples


@pytest.mark.theorems
@pytest.mark.hypothesis
@pytest.mark.parametrize("shifts", [False, True])
def test_the_loop_keeps_its_rules_in_every_round(shifts, effort):
    def method(program):
        rules = q.BlockExtrapolation.preset(4), q.GeometricPenalty(2)
        return q.PenaltyADMM(program, q.Penalties(1, 1, 0.1), *rules, round_length=6, shifts=shifts)

    report = testing.check_guarantees(
        method,
        problems=testing.bilinear_programs(),
        steps=25,
        **effort | {"examples": effort["examples"] // 3},
    )
    assert report["ADMMUpdate"].informative == report["ADMMUpdate"].examples
    if shifts:
        assert "q is not shifted" in report["PenaltyLimit"].unmet
        return
    assert report["PenaltyLimit"].informative >= 0.7 * report["PenaltyLimit"].examples
    assert "the penalties stay fixed" in report["MultiplierStep"].unmet


@given(testing.bilinear_programs(), testing.block_extrapolations(), st.data())
def test_after_a_consistent_start_descent_holds_from_the_first_step(program, weights, data):
    method = q.ProximalADMM(program, q.DescentCondition.of(program).certified(1, weights), weights)
    x, y = (data.draw(testing.vectors(size)) for size in program.sizes)
    first = next(method.iterate(x, y))
    for kind in (guarantees.MultiplierStep, guarantees.PotentialDescent):
        verdict = kind(program).check(method, x, y, first.z, -first.q, steps=4)
        assert verdict.holds
        assert verdict.checked == 4


def errata_run(alpha_mu, rho, z0, mu0):
    weights = q.BlockExtrapolation.constant(0, 0, 0, alpha_mu)
    method, start = (
        q.ProximalADMM(PRODUCT, q.Penalties(1, rho, 1), weights),
        ([0], [0], [z0], [mu0]),
    )
    assert q.DescentCondition.of(PRODUCT).holds(method.penalties, weights)
    for guarantee in guarantees.for_problem(PRODUCT):  # the corrected forms
        assert guarantee.check(method, *start, steps=20).holds
    run = states(method, 3, *start)
    return run, [q.ADMMPotential.of(PRODUCT).value(state) for state in run]


def test_the_printed_multiplier_bound_and_descent_fail_at_the_first_step():
    (first, second, _), potential = errata_run(0, 3, 0, 4)
    assert (second.mu - first.mu) ** 2 == pytest.approx([9])
    assert 3 * (second.z - first.z) ** 2 == pytest.approx([3])
    assert potential[:2] == pytest.approx([0, 1])


def test_with_dual_momentum_the_printed_descent_fails_at_the_second_step():
    assert errata_run(1, 11, 0, 12)[1][1:] == pytest.approx([9.64, 19.06], abs=0.005)


def test_the_printed_floor_and_complexity_fail_at_the_start():
    potential = errata_run(0, 3, 1, -10)[1]
    assert potential[:2] == pytest.approx([-8, 6.25])
    assert potential[0] + potential[1] < 0  # so the printed iteration count is at most 1


@pytest.mark.parametrize("weights", [(0.87, 0, 0, 0), (0, 0.87, 0, 0), (0, 0, 0.71, 0)])
def test_the_descent_condition_cannot_always_be_met(weights):
    condition, weights = q.DescentCondition.of(PRODUCT), q.BlockExtrapolation.constant(*weights)
    grid = np.geomspace(1e-2, 1e9, 23)
    assert not any(condition.holds(q.Penalties(1, r, b), weights) for r in grid for b in grid)
    with pytest.raises(ValueError, match="no ρ and β will do"):
        condition.certified(1, weights)


def test_the_published_experiment_is_outside_the_theory():
    program = q.BilinearProgram.generate(12, 8, 2)
    method = q.ProximalADMM(program, q.Penalties(1e4, 1e2, 10))
    verdict = guarantees.PotentialDescent(program).check(method, np.zeros(12))
    assert verdict.hypothesis == "ρ and β meet the descent condition"


def mutant(change):
    class Mutant(q.ProximalADMM):
        def advance(self, state):
            return change(state, super().advance)

    return Mutant


def wrong_dual_sign(state, advance):
    after = advance(state)
    return evolve(after, mu=2 * after.ahead.mu - after.mu)


def no_proximal_term(state, advance):
    loose = evolve(state, penalties=evolve(state.penalties, beta=1e-6))
    return evolve(advance(loose), penalties=state.penalties)


def frozen_x(state, advance):
    stiff = evolve(state, penalties=evolve(state.penalties, beta=1e12))
    return evolve(advance(stiff), penalties=state.penalties)


def negated_multipliers(state, advance):
    return advance(evolve(state, mu=-3 * state.mu))


@pytest.mark.parametrize(
    ("change", "caught_by"),
    [
        (wrong_dual_sign, guarantees.PenaltyLimit),
        (wrong_dual_sign, guarantees.MultiplierStep),
        (wrong_dual_sign, guarantees.PotentialFloor),
        (no_proximal_term, guarantees.PotentialDescent),
        (wrong_dual_sign, guarantees.SquareSummableSteps),
        (frozen_x, guarantees.SubgradientBound),
        (wrong_dual_sign, guarantees.BoundedIterates),
        (wrong_dual_sign, guarantees.ResidualRate),
        (negated_multipliers, guarantees.PotentialDescent),
    ],
)
def test_broken_variants_are_caught(change, caught_by, unshrunk):
    with pytest.raises(AssertionError, match=f"{caught_by.__name__}: violated"):
        testing.check_guarantees(mutant(change), guarantees=lambda p: [caught_by(p)], steps=25)
