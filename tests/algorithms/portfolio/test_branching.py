"""A choice of assets is called global only where every other choice is no better."""

from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest

import quasiopt as q


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lower", [0, -0.2])
@pytest.mark.parametrize("model", [q.SparseMinimax, q.SparseMeanVariance, q.SparseSharpe])
def test_a_small_tree_proves_the_best_of_every_subset(model, lower, seed):
    market, values = q.generate_returns(30, 8, seed) + 0.004, []
    arguments = {"lower": lower} | ({} if model is q.SparseSharpe else {"target": market.mean()})
    for assets in combinations(range(8), 3):
        with suppress(ValueError):  # the target is out of their reach
            values.append(model(**arguments).fit(market[:, assets]).objective_)
    fit = model(max_assets=3, mandate=[q.MinPosition(1e-6)], **arguments).fit(market)
    assert (fit.objective_, fit.guarantee_) == (pytest.approx(min(values), rel=1e-7), "global")


def test_a_tree_that_is_cut_short_proves_nothing():
    market = q.generate_returns(30, 20)
    fit = q.SparseMinimax(max_assets=6, mandate=[q.MinPosition(1e-6)], starts=1).fit(market)
    assert fit.guarantee_ == "heuristic"
    assert fit.objective_ - fit.gap_ == pytest.approx(q.SparseMinimax().fit(market).objective_)
    assert np.count_nonzero(fit.weights_) <= 6
