import numpy as np
import pandas as pd
import pytest

import quasiopt as q
from benchmarks.data import stock_returns

MARKET = q.generate_returns(30, 8)


class Fixed:
    """A model from another library, which fails where its window ends on a zero."""

    def __init__(self, *weights):
        self.weights = weights

    def fit(self, returns):
        if not np.asarray(returns)[-1].any():
            raise ValueError("no news")
        self.weights_ = self.weights


def test_drift_costs_and_figures_by_hand():
    returns = [[0.01, 0], [0.2, 0], [0, -0.11], [0.1, 0.1]]
    run = q.backtest(q.EqualWeights(), returns, window=1, hold=2, cost=0.01)
    drifted = np.array([0.6, 0.445]) / 1.045
    assert run.weights == pytest.approx(np.array([[0.5, 0.5], [6 / 11, 5 / 11], [0.5, 0.5]]))
    assert run.turnover == pytest.approx([1, 0, np.abs(drifted - 0.5).sum()])
    expected = np.array([0.1, -0.05, 0.1]) - 0.01 * run.turnover
    assert run.returns == pytest.approx(expected)
    assert (run.worst, run.drawdown) == pytest.approx((-0.05, 0.05))
    assert run.sharpe == pytest.approx(expected.mean() / expected.std(ddof=1))
    assert run.minimax_sharpe == pytest.approx(expected.mean() / 0.05)
    assert run.wealth[-1] == pytest.approx(np.prod(1 + expected))


def test_there_is_no_look_ahead():
    model, changed = q.SparseMinimax(0.01), np.r_[MARKET[:20], -MARKET[20:]]
    first, second = (q.backtest(model, returns, window=10) for returns in (MARKET, changed))
    assert np.array_equal(first.weights[:11], second.weights[:11])
    assert not hasattr(model, "weights_")
    assert first.returns[3] == pytest.approx(model.fit(MARKET[3:13]).weights_ @ MARKET[13])
    assert first.shorts[3] == (model.weights_ < 0).sum()


def test_a_late_listing_joins_with_a_full_window_and_labels_are_kept():
    frame = pd.DataFrame(
        MARKET, pd.date_range("2020-01-03", periods=30, freq="W"), list("abcdefgh"), copy=True
    )
    frame.iloc[:12, 0] = np.nan
    run = q.backtest(q.SparseMinimax(lower=np.r_[0.1, np.zeros(7)], target=-1), frame, window=10)
    assert run.returns.index.equals(frame.index[10:])
    assert (run.weights["a"] > 0).tolist() == [False] * 12 + [True] * 8
    with pytest.raises(ValueError, match="oldest first"):
        q.backtest(q.EqualWeights(), frame[::-1], window=10)


@pytest.mark.parametrize(("policy", "held"), [("hold", [1, 0]), ("equal", [0.5, 0.5])])
def test_a_failed_window_follows_its_policy(policy, held):
    returns = [[0.1, 0.1], [0, 0], [0.1, 0.2], [0.1, 0.2]]
    with pytest.warns(UserWarning, match="1 of 3 fits failed"):
        run = q.backtest(Fixed(1, 0), returns, window=1, on_failure=policy)
    assert run.weights.tolist() == [[1, 0], held, [1, 0]]
    assert run.failures == {2: "no news"}
    with pytest.raises(ValueError, match="before period 2 failed: no news"):
        q.backtest(Fixed(1, 0), returns, window=1, on_failure="raise")


def test_ruin_and_missing_returns_are_announced():
    returns = [[0.1, 0.1], [0, 9], [0.1, 0], [np.nan, 0.1]]
    with pytest.warns(
        UserWarning, match="lost 180% in period 1|1 returns of held assets"
    ) as caught:
        run = q.backtest(Fixed(1.2, -0.2), returns, window=1, hold=3)
    assert len(caught) == 2
    assert run.returns[:2] == pytest.approx([-1.8, 0.12])
    assert (run.wealth[-1], run.drawdown) == (0, 1)


def test_ctrl_c_keeps_the_windows_so_far():
    def progress(done, total):
        if done == 4:
            raise KeyboardInterrupt

    run = q.backtest(q.EqualWeights(), MARKET, window=10, progress=progress)
    assert run.interrupted
    assert run.returns == pytest.approx(MARKET[10:14].mean(axis=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the portfolio lost")
@pytest.mark.parametrize(
    "model",
    [
        q.SparseMinimax(0.07),
        q.SparseMeanVariance(1e-4),
        q.SparseMinimaxSharpe(0.05, max_leverage=2),
    ],
)
def test_every_week_of_the_russell_2000(data, model):
    run = q.backtest(model, stock_returns(7), window=11)
    assert not run.failures
    assert run.weights.sum(axis=1) == pytest.approx(np.ones(279))
    assert np.isfinite(run.returns).all()


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y", "%Y%m%d"])
def test_dates_as_text_must_be_in_order(spelling):
    frame = pd.DataFrame(
        MARKET, pd.date_range("2020-01-03", periods=30, freq="W").strftime(spelling)
    )
    assert len(q.backtest(q.EqualWeights(), frame, window=10).returns) == 20
    with pytest.raises(ValueError, match="oldest first"):
        q.backtest(q.EqualWeights(), frame[::-1], window=10)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"cost": 0.1}, "for 0.1%, give 0.001"), ({"risk_free": 0.04}, "annual")],
)
def test_a_rate_in_the_wrong_unit_is_warned_of(arguments, cause):
    with pytest.warns(UserWarning, match=cause):
        q.backtest(q.EqualWeights(), MARKET, window=10, **arguments)
