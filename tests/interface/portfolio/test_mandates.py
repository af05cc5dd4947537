"""Mandates, against the same limits written out for CVXPY."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import quasiopt as q
from benchmarks.data import stock_returns
from benchmarks.references.mandates import Fund, best_sharpe, exact_options, factor_of, least_risk
from benchmarks.references.quasiconvex import TIGHT

MARKET = q.generate_returns(40, 12)
FRAME = pd.DataFrame(MARKET, columns=list("ABCDEFGHIJKL"))
MODELS = {"minimax": q.SparseMinimax, "variance": q.SparseMeanVariance}
SPARSE = [*MODELS.values(), q.SparseSharpe, q.SparseMinimaxSharpe]
SECTOR, BETA = np.repeat([1.0, 0, 0], 4), np.linspace(0.5, 1.5, 12)
HELD = np.array([0.3, 0, 0.2, 0, -0.1, 0.3, 0, 0, 0.3, 0, 0, 0])
CONTINUOUS = {
    "exposures": Fund(exposures=[(SECTOR, 0.5, 0.6), (BETA, None, 0.85)]),
    "turnover": Fund(-0.2, turnover=0.7, holdings=HELD),
    "part invested": Fund(upper=0.2, budget=0.9),
    "neutral": Fund(-0.3, 0.3, 0, 1.5, [(BETA, -0.05, 0.05)]),
    "all": Fund(-0.1, 0.4, 1, 1.3, [(SECTOR, None, 0.3)], 0.9, HELD),
}
DISCRETE = {
    "size": Fund(min_position=0.15),
    "size, short": Fund(-0.2, min_position=0.15, max_assets=5),
    "many": Fund(min_position=0.05, min_assets=10),
    "all": Fund(-0.2, 0.5, 1, 1.5, [(SECTOR, None, 0.3)], 1.0, HELD, 0.1, 4, 5),
}


def reference(kind, fund, tau=0.0, **options):
    data = MARKET if kind == "minimax" else factor_of(MARKET)
    value, is_proved = least_risk(kind, data, MARKET.mean(0), MARKET.mean(), fund, tau, **options)
    assert is_proved
    return value


def fitted(model, fund, **parameters):
    fit = model(**fund.arguments(), **parameters).fit(MARKET, holdings=fund.holdings)
    assert fund.breach(fit.weights_) < 1e-9
    return fit


@pytest.mark.filterwarnings("ignore:with no short selling")
@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.parametrize(("kind", "tau"), [("minimax", 0), ("minimax", 0.01), ("variance", 1e-5)])
def test_continuous_limits_match_cvxpy(name, kind, tau):
    fit = fitted(MODELS[kind], CONTINUOUS[name], tau=tau)
    assert fit.objective_ == pytest.approx(reference(kind, CONTINUOUS[name], tau, **TIGHT), 1e-7)
    assert (fit.guarantee_, fit.gap_) == ("global", 0)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_sharpe_ratio_matches_cvxpy(name):
    fit = fitted(q.SparseSharpe, CONTINUOUS[name], risk_free=1e-4)
    best = best_sharpe(MARKET, CONTINUOUS[name], 1e-4, **TIGHT)
    assert (-fit.objective_, fit.guarantee_) == (pytest.approx(best, 1e-7), "global")


def test_the_tangency_portfolio_in_closed_form():
    mean, covariance = np.array([0.08, 0.1, 0.13]), np.diag([0.02, 0.04, 0.09]) + 0.01
    direction = np.linalg.solve(covariance, mean - 0.03)
    fit = q.SparseSharpe(risk_free=0.03, lower=None).fit_moments(mean, covariance)
    assert fit.weights_ == pytest.approx(direction / direction.sum())
    with pytest.raises(ValueError, match="no maximum"):
        q.SparseSharpe(lower=-5).fit(MARKET[:5])


@pytest.mark.parametrize("name", DISCRETE)
@pytest.mark.parametrize("kind", MODELS)
def test_sizes_and_counts_against_the_proved_optimum(name, kind):
    fit = fitted(MODELS[kind], DISCRETE[name])
    best = reference(kind, DISCRETE[name], **exact_options(kind, 120))
    assert fit.objective_ == pytest.approx(best, rel=1e-3)
    assert fit.objective_ - fit.gap_ <= best * (1 + 1e-5)
    assert (fit.guarantee_ == "global") == (fit.gap_ <= 1e-6 * fit.objective_)


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (q.SparseMinimax, {"tau": 0.002, "p": 0.5}),
        (q.SparseMeanVariance, {"tau": 1e-5, "p": 0.5}),
        (q.SparseSharpe, {"tau": 0.01}),
        (q.SparseMinimaxSharpe, {"tau": 0.01}),
        (q.SparseMinimaxSharpe, {"method": "admm"}),
    ],
)
def test_every_model_keeps_every_limit_at_once(model, parameters):
    fit = fitted(model, DISCRETE["all"], starts=3, **parameters)
    assert 4 <= np.count_nonzero(fit.weights_) <= 5


@pytest.mark.parametrize(
    ("arguments", "named", "innocent"),
    [
        (
            {"lower": 0, "mandate": [q.MinPosition(0.3), q.MinAssets(4), q.Exposure("A", 0, 0.5)]},
            ["MinPosition(0.3)", "MinAssets(4)"],
            "Exposure",
        ),
        (
            {"mandate": [q.Exposure(["A", "B"], lower=0.9), q.Turnover(0.5), q.MinAssets(2)]},
            ["Exposure([A, B], lower=0.9)", "Turnover(0.5)"],
            "MinAssets",
        ),
        (
            {"upper": 0.2, "mandate": [q.Exposure(["A", "B"], 0.5, name="Oil"), q.Turnover(9)]},
            ["Oil", "upper=0.2"],
            "Turnover",
        ),
        ({"max_assets": 3, "mandate": [q.MinAssets(4)]}, ["MinAssets(4)", "max_assets"], "Budget"),
    ],
)
@pytest.mark.parametrize("model", SPARSE)
def test_an_impossible_mandate_names_its_conflict(model, arguments, named, innocent):
    with pytest.raises(q.EmptySetError) as caught:
        model(**arguments).fit(FRAME, holdings=HELD)
    assert all(name in str(caught.value) for name in named)
    assert innocent not in str(caught.value)


def test_labels_positions_masks_and_loadings_say_the_same():
    forms = [list("ABCD"), range(4), SECTOR > 0, SECTOR, pd.Series(SECTOR, FRAME.columns)[::-1]]
    for assets in forms:
        w = q.SparseMinimax(mandate=[q.Exposure(assets, 0.7, 0.7)]).fit(FRAME).weights_
        assert w[list("ABCD")].sum() == pytest.approx(0.7)
    with pytest.raises(ValueError, match="names the asset 'Z'"):
        q.SparseMinimax(mandate=[q.Exposure(["A", "Z"], upper=0.1)]).fit(FRAME)


def test_no_turnover_keeps_the_holdings_and_cash_is_free():
    model = q.SparseMinimax(target=-1, mandate=[q.Turnover(0)])
    kept = model.fit(FRAME, holdings={"C": 0.25, "A": 0.75}).weights_
    assert kept[kept != 0].to_dict() == pytest.approx({"A": 0.75, "C": 0.25})
    assert model.fit(FRAME).objective_ == q.SparseMinimax(target=-1).fit(FRAME).objective_


def test_a_grid_search_keeps_the_mandate():
    model = q.SparseMeanVariance(mandate=[q.Exposure(list("ABCD"), lower=0.8)])
    search = GridSearchCV(clone(model), {"tau": [0, 1e-4]}, cv=TimeSeriesSplit(2)).fit(FRAME)
    assert search.best_estimator_.weights_[:4].sum() >= 0.8 - 1e-9


@pytest.mark.parametrize(
    "model",
    [
        q.SparseMinimaxSharpe(0.02),
        q.SparseMinimaxSharpe(lower=0),
        q.SparseSharpe(lower=0),
        q.ThreeRisk(),
    ],
)
def test_what_is_not_held_is_exactly_zero(model):
    for seed in range(10):
        w = clone(model).fit(q.generate_returns(40, 30, seed)).weights_
        assert np.count_nonzero(w) < 30
        assert np.abs(w[w != 0]).min() > 1e-6


@pytest.mark.parametrize("hold", [1, 3])
def test_a_limited_backtest_agrees_with_a_ledger_in_shares(hold):
    model, cost = q.SparseMinimax(target=-1, mandate=[q.Turnover(0.15)]), 0.002
    run = q.backtest(model, MARKET, 20, hold, cost)
    prices, shares = np.cumprod(1 + MARKET, axis=0), None
    for t in range(20, 40):
        before, traded = prices[t - 1], 0
        if (t - 20) % hold == 0:
            held = np.zeros(12) if shares is None else shares * before / (shares @ before)
            fund = Fund(-0.2, turnover=0.15 if held.any() else None, holdings=held)
            past, w = MARKET[t - 20 : t], run.weights[t - 20]
            best, _ = least_risk("minimax", past, past.mean(axis=0), -1, fund, **TIGHT)
            assert (-(past @ w).min(), fund.breach(w)) == pytest.approx((best, 0), abs=1e-8)
            shares, traded = w / before, np.abs(w - held).sum()
        earned = (shares @ prices[t]) / (shares @ before) - 1 - cost * traded
        assert (run.returns[t - 20], run.turnover[t - 20]) == pytest.approx((earned, traded))
    assert run.turnover[0] >= 1


def test_a_limited_backtest_never_looks_ahead():
    model = q.SparseMeanVariance(target=-1, mandate=[q.Turnover(0.2), q.Exposure([0, 1], 0.3)])
    changed = np.vstack([MARKET[:30], -MARKET[30:]])
    first, second = (q.backtest(model, returns, 20).weights for returns in (MARKET, changed))
    assert np.array_equal(first[:11], second[:11])
    assert not np.allclose(first[11], second[11])


@pytest.mark.parametrize("model", [q.SparseMinimax, q.SparseMinimaxSharpe])
def test_a_tie_within_rounding_leaves_no_trace(model):
    returns = [[-0.05, 0.1], [-0.05 + 1e-10, -0.15], [0.3, 0.05]]
    assert model(lower=0).fit(returns).weights_.tolist() == [1, 0]


def test_the_three_risk_model_holds_no_traces(data):
    for first in (30, 36, 60):
        w = q.ThreeRisk().fit(stock_returns(4)[first : first + 52]).weights_
        assert w[w != 0].min() > 1e-6
