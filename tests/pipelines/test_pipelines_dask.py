import contextlib
import multiprocessing
import os
from functools import partial

import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from cytdigest import dask as tdd
from cytdigest import tables

LEVELS = [0, 0.01, 0.5, 0.99, 1]


@pytest.fixture(scope="module")
def client():
    # Forked from a server, the workers share its imports, which would take each of them seconds.
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": method}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def frame(rng):
    keys = rng.choice(np.array(["a", "b", "c", None]), 9000)
    return pd.DataFrame({"key": keys, "x": rng.normal(size=9000), "w": rng.integers(1, 4, 9000)})


def assert_describes(digest, values):
    low, high = digest.quantile_bounds(LEVELS)
    exact = np.quantile(values, LEVELS)
    assert digest.total_weight == np.size(values)
    assert digest.mean == pytest.approx(np.mean(values))
    assert np.all((low <= exact) & (exact <= high))


def test_arrays(client, rng):
    values, weights = rng.normal(size=(300, 200)), rng.integers(3, size=(300, 200))
    array = da.from_array(values, chunks=(70, 60))
    task = tdd.digest(array, compression=100, split_every=3)
    digest = task.compute(scheduler=client)
    assert_describes(digest, values)
    assert digest.compression == 100
    assert digest == task.compute(scheduler="sync")
    weighted = tdd.digest(array, da.from_array(weights, chunks=150)).compute(scheduler=client)
    assert_describes(weighted, np.repeat(values, weights.ravel()))
    for part in (array[array > 0], da.ma.masked_less_equal(array, 0)):
        assert_describes(tdd.digest(part).compute(scheduler=client), values[values > 0])


def test_series(client, frame):
    lazy = dd.from_pandas(frame, npartitions=5)
    assert_describes(tdd.digest(lazy.x).compute(scheduler=client), frame.x)
    weighted = tdd.digest(lazy.x, lazy.w).compute(scheduler=client)
    assert_describes(weighted, np.repeat(frame.x, frame.w))
    assert not tdd.digest(lazy.x[lazy.x > 99]).compute(scheduler=client)


def test_bags(client):
    bag = db.from_sequence([*range(999), None], npartitions=7).filter(lambda x: x != 0)
    digest = tdd.digest(bag, 2).compute(scheduler=client)
    assert_describes(digest, np.repeat(np.arange(1, 999), 2))
    assert digest.missing == 1


def test_grouped_frames(client, frame):
    lazy = dd.from_pandas(frame, npartitions=11)
    groups = tdd.groups(lazy, "key", "x", "w").compute(scheduler=client)
    assert set(groups) == {"a", "b", "c", None}
    for key, rows in frame.groupby("key", dropna=False):
        assert_describes(groups[key], np.repeat(rows.x, rows.w))
    pairs = tdd.groups(lazy, ["key", "w"], "x").compute(scheduler=client)
    assert_describes(pairs[None, 2], frame.x[frame.key.isna() & (frame.w == 2)])
    indexed = dd.from_pandas(frame.set_index("w"), npartitions=2)
    assert_describes(
        tdd.groups(indexed, "w", "x").compute(scheduler=client)[1], frame.x[frame.w == 1]
    )


def test_tasks_are_named_by_all_their_inputs(frame):
    lazy = dd.from_pandas(frame[:50], npartitions=2)
    settings = [{}, {"compression": 100}, {"scale": "k1"}, {"nan_policy": "raise"}]
    with dask.config.set(delayed_pure=True, scheduler="sync"):
        for make in (partial(tdd.digest, lazy.x), partial(tdd.groups, lazy, "key", "x")):
            results = dask.compute(*(make(**each) for each in settings))
            assert len({(r.compression, r.scale, r.nan_policy) for r in results}) == len(settings)
            assert make().key == make().key
        roles = [("key", "x", "w"), ("key", "w"), (["key", "x"], "w"), (["key", "w"], "x")]
        tasks = [tdd.groups(lazy, *names) for names in roles]
        assert list(dask.compute(*tasks)) == [task.compute() for task in tasks]


@pytest.mark.parametrize(("sort", "dtype"), [(True, "float64"), (False, "Int64")])
def test_an_empty_partition_adds_no_missing_values(sort, dtype):
    frame = pd.DataFrame({"v": [1, 2, 3, 4, 5, 6, 7, 8, None], "w": range(9)}).astype(dtype)
    lazy = dd.from_pandas(frame, npartitions=3, sort=sort)
    for values, expected in [
        (lazy.v[(lazy.v > 6).fillna(False)], (2, 0, 13)),
        (lazy.v[lazy.w > 6], (1, 1, 7)),
        (lazy.v[lazy.w > 99], (0, 0, 0)),
    ]:
        digest = tdd.digest(values, lazy.w).compute(scheduler="sync")
        assert (digest.count, digest.missing, digest.total_weight) == expected


def test_groups_by_levels_of_the_index(frame):
    flat = dd.from_pandas(frame[:90], npartitions=3)
    indexed = flat.map_partitions(pd.DataFrame.set_index, ["key", "w"])
    for names in [("key", "x"), ("key", "w", "w"), (["w", "key"], "x")]:
        groups = tdd.groups(indexed, *names).compute(scheduler="sync")
        assert groups == tdd.groups(flat, *names).compute(scheduler="sync")


def test_mistakes_are_refused_before_any_work(frame):
    lazy, array = dd.from_pandas(frame, npartitions=2), da.ones(4, chunks=2)
    for error, call in [
        (TypeError, lambda: tdd.digest(frame.x)),
        (TypeError, lambda: tdd.digest(lazy)),
        (TypeError, lambda: tdd.digest(array, [1, 2])),
        (TypeError, lambda: tdd.groups(frame, "key", "x")),
        (ValueError, lambda: tdd.digest(array, da.ones(5))),
        (ValueError, lambda: tdd.digest(array, compression=1)),
        (ValueError, lambda: tdd.digest(array, split_every=1)),
        (KeyError, lambda: tdd.groups(lazy, "key", "y")),
    ]:
        with pytest.raises(error):
            call()


def test_every_value_counts_once_when_a_worker_is_lost(client, tmp_path):
    def load(partition):
        """Logs each run. The worker that makes the eighth dies, with all it holds."""
        with open(tmp_path / "runs", "a") as runs:
            runs.write(".")
        if len((tmp_path / "runs").read_text()) >= 8:
            with contextlib.suppress(FileExistsError):
                (tmp_path / "died").touch(exist_ok=False)
                os._exit(1)
        return partition

    def jobs(frame):
        return [
            tdd.digest(frame.x, split_every=2),
            tables.quantiles(frame, "x", "key").to_delayed(),
        ]

    values = np.arange(90_000)
    frame = dd.from_pandas(pd.DataFrame({"key": values % 10, "x": values}), npartitions=9)
    fragile = dd.from_delayed([dask.delayed(load)(p) for p in frame.to_delayed()], frame._meta)
    digest, parts = client.compute(dask.delayed(jobs(fragile))).result(timeout=120)
    assert (tmp_path / "died").exists() and len((tmp_path / "runs").read_text()) > 9
    assert (digest.count, digest.sum) == (90_000, values.sum())
    assert list(pd.concat(parts).x_count) == [9000] * 10
    undisturbed_digest, undisturbed_parts = dask.delayed(jobs(frame)).compute(scheduler="sync")
    assert digest == undisturbed_digest and pd.concat(parts).equals(pd.concat(undisturbed_parts))
