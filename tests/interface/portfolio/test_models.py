from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import quasiopt as q
from benchmarks.data import stock_returns
from benchmarks.references import portfolio as peers
from benchmarks.references.quasiconvex import TIGHT, three_risk
from quasiopt import guarantees, testing
from quasiopt.algorithms.portfolio.path import PenaltyPath

MARKET = q.generate_returns(40, 25)
FRAME = pd.DataFrame(MARKET, columns=[f"A{j}" for j in range(25)])
MODELS = {"minimax": q.SparseMinimax, "variance": q.SparseMeanVariance}
TAUS = {"minimax": [0.05, 0, 0.002, 0.02], "variance": [1e-4, 1e-7, 1e-5]}
SPARSE = [q.SparseMinimax, q.SparseMeanVariance, q.SparseMinimaxSharpe]


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(("index", "first", "periods"), [(1, 0, 290), (5, 30, 52), (7, 200, 11)])
def test_fits_and_paths_match_cvxpy(data, kind, index, first, periods):
    returns = stock_returns(index)[first : first + periods]
    solve = peers.convex(kind, returns)
    for tau, model in zip(TAUS[kind], MODELS[kind]().path(returns, TAUS[kind]), strict=True):
        best, alone = solve(tau, **TIGHT), MODELS[kind](tau).fit(returns)
        value = peers.risk(kind, returns, model.weights_) + tau * np.abs(model.weights_).sum()
        assert (value, alone.objective_) == pytest.approx((best, best), rel=1e-6)
        assert (model.tau, model.guarantee_) == (tau, "global")


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("scale", [1e-6, 1, 3])
def test_bounds_and_leverage_at_any_scale(kind, scale):
    lower, upper, tau = (
        np.r_[0.05, -0.2, np.full(23, -0.05)],
        np.r_[1, -0.1, np.full(23, 0.15)],
        TAUS[kind][2] / 10,
    )
    best = peers.convex(kind, MARKET, extra=lambda w: [w >= lower, w <= upper, cp.norm1(w) <= 1.4])
    factor = scale ** (1 if kind == "minimax" else 2)
    model = MODELS[kind](tau * factor, lower=lower, upper=upper, max_leverage=1.4).fit(
        MARKET * scale
    )
    assert model.objective_ == pytest.approx(factor * best(tau, **TIGHT), rel=1e-6, abs=0)


def test_unlimited_short_selling():
    covariance = np.cov(MARKET.T)
    least = np.linalg.solve(covariance, np.ones(25))
    model = q.SparseMeanVariance(lower=None, target=-1).fit(MARKET)
    assert model.weights_ == pytest.approx(least / least.sum())
    with pytest.raises(ValueError, match="set lower or max_leverage"):
        q.SparseMinimax(lower=None).fit(MARKET[:5])


@pytest.mark.parametrize("index", [1, 2, 5])
def test_the_published_frontiers(data, index):
    def read(name):
        return pd.read_csv(data / f"frontiers/{name}.csv").select_dtypes("number").to_numpy()

    mean, deviation = read(f"port{index}_mean_std").T[-2:]
    covariance = read(f"port{index}_correlation") * np.outer(deviation, deviation)
    for target, variance in read(f"portef{index}")[::111]:
        model = q.SparseMeanVariance(lower=0, target=target).fit_moments(mean, covariance)
        assert 2 * model.objective_ == pytest.approx(variance, rel=1e-6, abs=2e-9)


@pytest.mark.parametrize("tau", [0, 0.01, 0.1])
def test_the_sharpe_model_agrees_with_scip(tau):
    model = q.SparseMinimaxSharpe(tau).fit(MARKET[:15])
    assert model.objective_ == pytest.approx(
        peers.scip_sharpe(MARKET[:15], tau, model.shift_), rel=2e-5
    )
    assert model.gap_ <= 1e-6 * abs(model.objective_)
    local = q.SparseMinimaxSharpe(tau, method="admm").fit(MARKET[:15])
    assert local.objective_ == pytest.approx(model.objective_, rel=0.02)
    assert local.guarantee_ == "heuristic"


def test_the_default_shift_does_not_give_the_maximin_portfolio():
    maximin, model = q.SparseMinimax(target=0).fit(MARKET), q.SparseMinimaxSharpe().fit(MARKET)
    assert model.predict(MARKET).mean() > 1.05 * maximin.predict(MARKET).mean()
    close = q.SparseMinimaxSharpe(shift=1e-7 - maximin.objective_).fit(MARKET)
    assert close.weights_ == pytest.approx(maximin.weights_, abs=1e-6)
    with pytest.raises(ValueError, match="shift must exceed"):
        q.SparseMinimaxSharpe(shift=-1).fit(MARKET)


@pytest.mark.parametrize("kind", MODELS)
def test_the_square_root_penalty_against_scip(kind):
    returns, tau = MARKET[:20, :6], {"minimax": 0.01, "variance": 5e-5}[kind]
    model = MODELS[kind](tau, p=0.5).fit(returns)
    assert model.objective_ == pytest.approx(
        peers.scip_square_root(kind, returns, tau, 30), rel=1e-3
    )
    assert model.guarantee_ == "heuristic"


@pytest.mark.parametrize("lower", [0, -0.2])
def test_max_assets_against_the_milp(lower):
    model = q.SparseMinimax(0.001, max_assets=4, lower=lower).fit(MARKET[:20])
    assert model.objective_ == pytest.approx(
        peers.milp_minimax(MARKET[:20], 0.001, 4, 60, lower), rel=0.02
    )


@pytest.mark.parametrize(
    "model", [q.SparseMeanVariance(target=0.002), q.SparseMinimaxSharpe(shift=0.01)]
)
def test_max_assets_against_every_subset(model):
    def value(assets):
        try:
            return clone(model).fit(MARKET[:, assets]).objective_
        except ValueError:
            return np.inf

    best = min(map(value, combinations(range(9), 3)))
    assert clone(model).set_params(max_assets=3).fit(MARKET[:, :9]).objective_ == pytest.approx(
        best, rel=0.02
    )


@pytest.mark.parametrize("kind", SPARSE)
def test_at_most_ten_of_five_hundred(kind):
    w = kind(max_assets=10, upper=0.3, starts=3).fit(q.generate_returns(30, 500)).weights_
    assert np.count_nonzero(w) <= 10
    assert w.sum() == pytest.approx(1, abs=1e-10)
    assert -0.2 <= w.min() <= w.max() <= 0.3


@pytest.mark.parametrize("kind", [*SPARSE, q.ThreeRisk, q.EqualWeights])
@pytest.mark.slow
@pytest.mark.long
def test_a_constant_price_among_more_assets_than_periods(kind):
    returns = np.c_[MARKET[:8], np.zeros(8)]
    before = returns.copy()
    assert kind().fit(returns).weights_.sum() == pytest.approx(1)
    assert np.array_equal(returns, before)


def test_the_three_risk_model_matches_cvxpy():
    model = q.ThreeRisk(1e-4, 1e-3).fit(MARKET)
    assert model.objective_ == pytest.approx(three_risk(MARKET, 1e-4, 1e-3), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "returns", "cause"),
    [
        (q.SparseMinimax(target=1, lower=0), [[0.01, 0.03], [0.01, 0.05]], "from 0.01 to 0.04"),
        (q.SparseMeanVariance(target=1), MARKET, "out of reach"),
        (
            q.SparseMinimaxSharpe(lower=0, risk_free=0.5),
            MARKET,
            "no portfolio has a positive excess",
        ),
        (q.SparseMinimax(upper=0.02), MARKET, "upper bounds sum to 0.5"),
        (q.SparseMinimax(lower=0.1), MARKET, "lower bounds sum to 2.5"),
        (q.SparseMinimax(upper=0.2, max_assets=4), MARKET, "any 4 assets sum to at most 0.8"),
        (q.SparseMinimax(lower=[0, 0]), MARKET, "lower has shape"),
        (q.SparseMinimax(upper={"AO": 1}), FRAME, "one for 'AO', which the returns"),
        (q.SparseMinimax(), FRAME.mask(MARKET[7, 3] == FRAME), "NaN for asset A3 in period 7"),
        (q.SparseMinimax(), FRAME.assign(Date="2020-01-01"), "column Date is not numeric"),
        (q.SparseMinimax(), MARKET[0], "periods × assets"),
    ],
)
def test_bad_input_names_its_cause(model, returns, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(returns)


def test_an_indefinite_covariance_gives_its_eigenvalue():
    with pytest.raises(ValueError, match="smallest eigenvalue is -1"):
        q.SparseMeanVariance().fit_moments([0, 0], [[1, 2], [2, 1]])


def test_likely_mistakes_are_warned_of():
    with pytest.warns(UserWarning, match="use p < 1 or max_assets"):
        q.SparseMinimax(0.1, lower=0).fit(MARKET)
    with pytest.warns(UserWarning, match="look like prices") as caught:
        q.SparseMinimax().fit(100 * np.cumprod(1 + MARKET, axis=0))
    assert caught[0].filename == __file__


def test_labels_are_kept_and_matched():
    caps = pd.Series(np.linspace(0.02, 0.3, 25), FRAME.columns)
    model = q.SparseMinimax(0.01, upper=caps[::-1]).fit(FRAME)
    assert (model.weights_ <= caps).all()
    assert model.predict(FRAME.iloc[:, ::-1]).to_numpy() == pytest.approx(MARKET @ model.weights_)
    moments = q.SparseMeanVariance().fit_moments(FRAME.mean()[::-1], FRAME.cov())
    pd.testing.assert_series_equal(moments.weights_, q.SparseMeanVariance().fit(FRAME).weights_)


@pytest.mark.parametrize("kind", SPARSE)
def test_a_grid_search_picks_the_best_score(kind):
    taus, folds = [1e-5, 0.05], TimeSeriesSplit(2)
    search = GridSearchCV(kind(), {"tau": taus}, cv=folds, error_score="raise").fit(FRAME)

    def sharpe(tau, train, test):
        earned = MARKET[test] @ kind(tau).fit(MARKET[train]).weights_
        return earned.mean() / earned.std(ddof=1)

    scores = [np.mean([sharpe(tau, *fold) for fold in folds.split(MARKET)]) for tau in taus]
    assert search.best_score_ == pytest.approx(max(scores))


def test_models_are_compared_at_equal_sparsity_without_seeing_the_test():
    returns, levels = q.generate_returns(22, 120), [(11, 20), (21, 30), (500, 600)]
    models = {"minimax": q.SparseMinimax(), "sharpe": q.SparseMinimaxSharpe()}
    found, other = (
        q.compare_at_sparsity(models, returns[:11], test, levels)
        for test in (returns[11:], -returns[11:])
    )
    for name in models:
        assert found[name, levels[2]] is None
        for fewest, most in levels[:2]:
            match = found[name, (fewest, most)]
            assert fewest <= np.count_nonzero(match.model.weights_) == match.holdings <= most
            assert match.performance.mean == pytest.approx(
                (returns[11:] @ match.model.weights_).mean()
            )
            assert match.model.tau == other[name, (fewest, most)].model.tau


@pytest.mark.theorems
@pytest.mark.hypothesis
@pytest.mark.parametrize("kind", SPARSE)
def test_the_norm_falls_as_the_penalty_rises(kind, effort):
    tally = testing.check_guarantees(kind(), **effort)["NormMonotone"]
    assert tally.met == tally.examples
    assert tally.informative >= 0.4 * tally.examples


def test_a_path_that_inverts_its_penalty_is_caught():
    class Backwards(PenaltyPath):
        def _state(self, k, taus):
            return evolve(super()._state(k, taus[::-1]), taus=taus)

    problem = q.SparseMinimax()._problem(q._portfolio.table.Table(MARKET))
    assert guarantees.NormMonotone().check(Backwards(problem), [0, 0.1]).violated


def test_the_norm_falls_for_global_minimisers_but_not_for_local_ones():
    returns, shares = 0.2 * np.eye(2), np.linspace(0, 1, 1001)

    def values(tau):
        return -0.2 * np.minimum(shares, 1 - shares) + tau * (shares**0.5 + (1 - shares) ** 0.5)

    assert values(0.01)[-1] < values(0.01)[-2]  # (1, 0) is a local minimum, with norm 1
    assert values(0.05)[500] < values(0.05)[[499, 501]].min()  # so is (½, ½), with norm √2
    path = q.SparseMinimax(p=0.5, lower=0, target=0).path(returns, [0.01, 0.05, 0.3])
    assert [model.objective_ for model in path] == pytest.approx(
        [values(m.tau).min() for m in path]
    )
    assert [np.sqrt(model.weights_).sum() for model in path] == pytest.approx([2**0.5, 2**0.5, 1])


def test_the_number_of_holdings_is_not_monotone():
    returns = np.array([[5, 9, 0, 4], [6, 3, 3, 5], [5, 7, 5, 6]]) / 100
    first, second = q.SparseMinimax(lower=-1, target=0).path(returns, [0.0047, 0.0101])
    assert first.weights_ == pytest.approx([0, 0, -1, 2])
    assert second.weights_ == pytest.approx(np.array([5, 1, 0, 1]) / 7)


@pytest.mark.parametrize("seed", range(12))
def test_the_variance_at_its_numerical_edges(seed):
    returns = q.generate_returns(11, 20, seed)
    top = q.SparseMeanVariance(lower=0, target=returns.mean(axis=0).max()).fit(returns)
    assert np.flatnonzero(top.weights_).tolist() == [returns.mean(axis=0).argmax()]
    long_only = q.SparseMeanVariance(lower=0).fit(returns).objective_
    weights = q.SparseMeanVariance(1e4).fit(returns).weights_
    assert peers.risk("variance", returns, weights) == pytest.approx(long_only, rel=1e-3, abs=1e-8)
    returns[5, 0] = 900  # a bad quote; with more assets than periods, the risk still cancels
    assert q.SparseMeanVariance(lower=None).fit(returns).objective_ == pytest.approx(0, abs=1e-12)


def test_the_three_risk_model_with_a_bad_quote():
    returns = MARKET[:11].copy()
    returns[5, 0] = 900
    best = three_risk(returns[:, 1:], 1e-4, 1e-3)  # the same problem, without that asset
    assert q.ThreeRisk(1e-4, 1e-3).fit(returns).objective_ <= best * (1 + 1e-6)


def test_a_large_penalty_beside_riskless_and_twin_assets():
    returns = [[0.01, 0, 0], [0.01, 0.047, 0.047], [0.01, 0.019, 0.019], [0.01, 0, 0]]
    for fit in q.SparseMeanVariance().path(returns, [0, 0.01, 0.3, 3e-5, 0.8])[1:]:
        assert fit.weights_[0] == pytest.approx(1 / 3)  # the most that the target allows


@pytest.mark.parametrize(
    ("name", "bound", "default"), [("upper", 0.01, np.inf), ("lower", 0.3, -0.2)]
)
def test_assets_that_a_mapping_leaves_out_keep_the_default_bound(name, bound, default):
    short, whole = {"A3": bound}, dict.fromkeys(FRAME, default) | {"A3": bound}
    first, second = (q.SparseMinimax(**{name: one}).fit(FRAME).weights_ for one in (short, whole))
    assert first.tolist() == second.tolist()
