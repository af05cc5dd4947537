"""A backtest on a generated market, with and without limits on sectors, sizes and turnover."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import quasiopt as q
from quasiopt import plots

weeks = pd.date_range("2020-01-03", periods=156, freq="W-FRI")
returns = pd.DataFrame(q.generate_returns(156, 30), weeks).add_prefix("S")
sectors = [q.Exposure(members, upper=0.4) for members in np.split(returns.columns.to_numpy(), 3)]
mandates = {"free": [], "mandate": [*sectors, q.MinPosition(0.03), q.Turnover(0.2)]}
runs = {
    name: q.backtest(
        q.SparseMeanVariance(lower=0, target=-1, mandate=limits), returns, hold=4, cost=0.002
    )
    for name, limits in mandates.items()
}
assert runs["mandate"].turnover.iloc[1:].max() <= 0.2 + 1e-9

top, bottom = plt.subplots(2, figsize=(7, 4.5), sharex=True, layout="constrained")[1]
plots.wealth(runs, top)
for run in runs.values():
    bottom.plot(run.turnover.iloc[4::4], ".-")
bottom.set(ylabel="turnover of each trade", ylim=0)
bottom.tick_params("x", labelrotation=30)
plt.show()
