"""A sum over shards is the same on every executor, and its shards stay where they are."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest

import quasiopt as q

RNG = np.random.default_rng(0)
A, b, X = RNG.normal(size=(60, 4)), RNG.normal(size=60), RNG.normal(size=4)
SHARDS = list(zip(np.split(A, 6), np.split(b, 6), strict=True))


def least_squares():
    def loss(x, shard):
        misses = shard[0] @ x - shard[1]
        x[:] = np.nan  # which must reach nobody
        return misses @ misses / 2, misses @ shard[0]

    return loss  # a local function, which is sent by value


def assert_is_the_sum(oracle):
    answer = oracle.query(X)
    assert answer.value == pytest.approx(np.sum((A @ X - b) ** 2) / 2)
    assert answer.direction == pytest.approx((A @ X - b) @ A)


@pytest.mark.parametrize(
    "pool",
    [
        nullcontext,
        ThreadPoolExecutor,
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ],
)
def test_the_sum_is_minimised(pool):
    with pool() as executor:
        assert_is_the_sum(oracle := q.ShardedOracle(least_squares(), SHARDS, executor))
        assert q.minimize(oracle, X).x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((len, []), "empty"),
        ((3, [1]), "callable"),
        ((len, [1], 2), "executor"),
        ((np.dot, [1]), "gradient"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises(q.InputError, match=cause):
        q.ShardedOracle(*arguments).query(X)


@pytest.mark.slow
def test_on_dask_shards_stay_put_and_survive_a_lost_worker():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(**options) as client:
        futures = client.map(lambda shard: shard, SHARDS)
        scattered = client.scatter(SHARDS, hash=False)
        distributed.wait(futures)
        places = client.who_has(futures)
        assert len({holders[0] for holders in places.values()}) == 2
        given = [(futures, None), (SHARDS, client), (SHARDS, client.get_executor())]
        oracles = [q.ShardedOracle(least_squares(), *parts) for parts in given]
        for oracle in oracles * 10:
            assert_is_the_sum(oracle)
        assert client.who_has(futures) == places

        lost = client.who_has(scattered)[scattered[0].key][0]
        client.restart_workers([lost])
        for oracle in oracles:
            assert_is_the_sum(oracle)
        with pytest.raises(q.SolverError, match="lost"):
            q.ShardedOracle(least_squares(), scattered).query(X)


def test_shards_may_be_in_any_of_dasks_forms():
    distributed = pytest.importorskip("distributed")
    import dask
    import dask.array as da

    def loss(x, shard):
        return least_squares()(x, (shard["A"], shard["b"]) if isinstance(shard, dict) else shard)

    rows, targets = da.from_array(A, (10, 4)), da.from_array(b, 10)
    lazy = [
        list(zip(rows.to_delayed().ravel(), targets.to_delayed(), strict=True)),
        [dask.delayed(shard) for shard in SHARDS],
        [{"A": rows[:25], "b": b[:25]}, {"A": rows[25:], "b": targets[25:]}],
    ]
    for shards in lazy:
        assert_is_the_sum(q.ShardedOracle(loss, shards))
    options = {"n_workers": 1, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp://"}
    with distributed.Client(processes=False, **options) as client:
        pairs = list(zip(*(client.scatter(np.split(m, 2)) for m in (A, b)), strict=True))
        for shards in (pairs, *lazy):
            assert_is_the_sum(q.ShardedOracle(loss, shards))
