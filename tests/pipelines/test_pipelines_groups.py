"""Writing to groups, merging and querying them, and the memory that they take."""

import os
import subprocess
import sys
import textwrap
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracle import assert_identical

import cytdigest as td
from cytdigest._collections import grouping
from cytdigest._collections import groups as _groups
from cytdigest._engine.banks import bank_queries
from cytdigest._engine.base.size_rule import SCALE_NAMES

LEVELS = [0, 0.01, 0.5, 0.99, 1]


@pytest.mark.parametrize("weighted", [False, True])
def test_many_blocks_keep_exact_counts_and_true_bounds(weighted, rng):
    keys, values = rng.zipf(1.5, 700_000) % 40, rng.lognormal(size=700_000)
    weights = rng.integers(0, 3, len(keys)) if weighted else np.ones(len(keys), int)
    groups = td.DigestGroups.from_values(keys, values, weights if weighted else None)
    low, high = groups.quantile_bounds(LEVELS)
    for row, key in enumerate(groups):
        own = np.repeat(values[keys == key], weights[keys == key])
        exact = np.quantile(own, LEVELS)
        assert groups[key].total_weight == len(own)
        assert np.all((low[row] <= exact) & (exact <= high[row]))
        assert np.mean(own <= groups[key].median()) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("groups", [1, 30, 5000])
@pytest.mark.parametrize("weighted", [False, True])
def test_threads_share_one_write_without_changing_it(groups, weighted, rng, monkeypatch):
    keys, values = rng.integers(groups, size=100_000), rng.lognormal(size=100_000)
    columns = [keys, values, rng.integers(3, size=len(keys))][: 2 + weighted]
    alone, shared = (td.DigestGroups.from_values(keys[:9000], values[:9000]) for _ in range(2))
    alone.update(*columns)
    used, run_jobs = [], grouping.run_jobs
    monkeypatch.setattr(grouping, "run_jobs", lambda *job: used.append(job[2]) or run_jobs(*job))
    shared.update(*columns, threads=3)
    assert shared.to_bytes(full=True) == alone.to_bytes(full=True) and max(used) == 3
    values[[70_000, 90_000]] = np.inf
    with pytest.raises(ValueError, match="position 70000 "):
        shared.update(keys, values, threads=3)
    assert shared == alone
    with pytest.raises(ValueError, match="threads"):
        td.DigestGroups.from_values([0], [1], threads=0)


@pytest.mark.parametrize("scale", SCALE_NAMES)
@pytest.mark.parametrize("method", ["linear", "closest_observation", "weibull", "midpoint"])
def test_small_groups_are_answered_from_their_sorted_values(scale, method, rng):
    keys = np.repeat(np.arange(30), np.arange(1, 31))
    values = rng.choice([-0.0, 0.0, 1e308, -1e308, 0.1, *rng.normal(size=40)], len(keys))
    groups = td.DigestGroups.from_values(keys, values, compression=40, scale=scale)
    assert bank_queries.count_exact_lists(groups._bank) == 20
    levels, digests = [*LEVELS, *rng.random(5)], list(groups.values())
    assert_identical(groups.quantile(levels, method), [d.quantile(levels, method) for d in digests])
    bounds = np.swapaxes([d.quantile_bounds(levels, method) for d in digests], 0, 1)
    assert_identical(groups.quantile_bounds(levels, method), bounds)


def test_queries_have_a_row_for_each_key_and_change_nothing(rng):
    values = np.where(rng.random(20_000) < 0.1, np.nan, rng.normal(size=20_000))
    groups = td.DigestGroups.from_values(rng.integers(7, size=20_000), values, compression=50)
    groups.update(["empty"], [None])
    before = groups.to_bytes(full=True), sys.getsizeof(groups)
    for argument in (0.3, LEVELS, [[0.1, 0.2]], []):
        for query in ("quantile", "cdf", "quantile_bounds", "cdf_bounds"):
            expected = np.array([getattr(d, query)(argument) for d in groups.values()])
            expected = expected.swapaxes(0, 1) if "bounds" in query else expected
            assert_identical(getattr(groups, query)(argument), expected)
    for name in ("count", "missing", "total_weight", "min", "max", "sum", "mean", "var", "std"):
        expected = [getattr(digest, name) for digest in groups.values()]
        np.testing.assert_array_equal(getattr(groups, name), expected)
    assert (groups.to_bytes(full=True), sys.getsizeof(groups)) == before
    assert td.DigestGroups().quantile([0.1, 0.2]).shape == (0, 2)
    for bad in ((1.5,), (0.5, "near"), (0.5, "cdf")):
        with pytest.raises(ValueError, match="must be"):
            groups.quantile(*bad)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("container", [list, np.array, pd.Series])
def test_a_few_rows_take_a_shortcut_to_the_same_digests(weighted, container, rng, monkeypatch):
    quick, plain = td.DigestGroups(20), td.DigestGroups(20)
    updates = []
    for size in rng.choice([1, 1, 1, 2, 30, 128, 1024], 150):
        values = np.where(rng.random(size) < 0.02, np.nan, rng.normal(size=size))
        columns = [rng.zipf(2, size) % 20, values, rng.integers(3, size=size)][: 2 + weighted]
        updates.append([container(column.tolist()) for column in columns])
        plain.update(*map(iter, updates[-1]))
    monkeypatch.delattr(_groups, "KeyColumn")  # which only the general way uses
    for columns in updates:
        quick.update(*columns)
    assert quick.to_bytes(full=True) == plain.to_bytes(full=True)


def test_runs_of_hundreds_hold_few_digests_twice(rng):
    keys = np.arange(400).repeat(300)
    values = rng.lognormal(size=len(keys))
    groups = td.DigestGroups.from_values(np.tile(keys, 5), rng.lognormal(size=5 * len(keys)))
    tracemalloc.start()
    for _ in range(3):  # after which the trace has seen all that the groups hold
        groups.update(keys, values)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.reset_peak()
    groups.update(keys, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - held - 12 * len(keys) < sys.getsizeof(groups) / 2
    assert sys.getsizeof(groups) < 13_000 * len(groups) and set(groups.count) == {2700}


def test_a_few_rows_copy_no_centroids(rng):
    groups = td.DigestGroups.from_values(np.arange(200_000) % 100, rng.random(200_000))
    for _ in range(3):  # which leaves room in each buffer
        groups.update(list(range(100)), [0.5] * 100)
    tracemalloc.start()
    groups.update(list(range(100)), [0.5] * 100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sys.getsizeof(groups) / 10


def full_groups(rng, count=400):
    """Groups with centroids, and a function that gives each a short run."""
    keys = np.arange(count).repeat(100)
    groups = td.DigestGroups.from_values(np.tile(keys, 10), rng.random(10 * len(keys)))
    return groups, lambda: (
        keys,
        np.where(rng.random(len(keys)) < 0.02, np.nan, rng.random(len(keys))),
    )


def test_short_runs_never_hold_all_the_digests_twice(rng):
    tracemalloc.start()
    groups, batch = full_groups(rng)
    for _ in range(7):
        columns = batch()
        tracemalloc.reset_peak()
        groups.update(*columns)
        held, peak = tracemalloc.get_traced_memory()
        assert peak - held < sys.getsizeof(groups) / 3
    tracemalloc.stop()
    assert set(groups.count + groups.missing) == {1700} and groups.missing.any()


@pytest.mark.parametrize("weights", [None, 1, 2.5])
def test_a_due_buffer_cannot_be_told_from_a_merged_one(weights, rng):
    """A refused update merges due buffers too, and one during a query merges them in copies."""
    plain, batch = full_groups(rng, 40)
    refused, read = plain.copy(), plain.copy()

    def seen(groups):
        merged = td.DigestGroups.from_values([0], [0.5]) + groups
        figures = groups.quantile_bounds(LEVELS), groups.quantile(LEVELS), groups.mean, groups.var
        return groups.to_bytes(full=True), merged.to_bytes(full=True), repr(figures)

    shrank = False
    for _ in range(7):
        keys, values = batch()
        values = np.nan_to_num(values) if weights else values
        size = sys.getsizeof(refused)
        with pytest.raises(ValueError, match="infinite"):
            refused.update(keys, np.append(values[1:], np.inf), weights)
        shrank |= sys.getsizeof(refused) < 0.95 * size
        assert seen(refused) == seen(plain)
        for groups in (plain, refused):
            groups.update(keys, values, weights)
        with read._shared.reading:
            read.update(keys, values, weights)
        assert seen(refused) == seen(plain) == seen(read)
    assert shrank


def test_an_item_is_a_copy():
    groups = td.DigestGroups.from_values(["a", "b"], [1, 2])
    digest = groups["a"]
    digest.add(9)
    groups.update(["a"], [3])
    assert (digest.max, groups["a"].max) == (9, 3)
    with pytest.raises(KeyError):
        groups["c"]


def test_merging_matches_merging_each_digest(rng):
    a = td.DigestGroups.from_values(rng.integers(5, size=9000), rng.normal(size=9000))
    b = td.DigestGroups.from_values(rng.integers(3, 8, 9000), rng.random(9000), compression=50)
    before, total = (a.to_bytes(), b.to_bytes()), a + b
    assert total == {k: a.get(k, td.TDigest()) + b.get(k, td.TDigest()) for k in {*a, *b}}
    assert (a.to_bytes(), b.to_bytes()) == before
    total.merge(total, total)
    assert total.count.sum() == 3 * 18_000


def test_threads_see_whole_updates_and_may_merge_both_ways():
    a, b, totals = td.DigestGroups(), td.DigestGroups(), []

    def work(offset):
        for step in range(30):
            a.update(np.arange(1000) % 50 + offset + step, np.arange(1000))
            totals.append(a.count.sum())
            b.merge(a)
            pair[offset % 2].merge(pair[1 - offset % 2])

    pair = [td.DigestGroups.from_values(range(500), range(500), weights=0) for _ in range(2)]
    threads = [threading.Thread(target=work, args=(offset,)) for offset in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (len(totals), a.count.sum()) == (120, 120_000)
    assert not np.any(np.append(totals, b.count.sum()) % 1000)


def test_to_arrow():
    groups = td.DigestGroups.from_values(["a", None, "a"], [1, None, 3])
    table = groups.to_arrow([0.5, 0.999], digests=True)
    assert table.drop_columns("digest").to_pydict() == {
        "key": ["a", None],
        "count": [2, 0],
        "missing": [0, 1],
        "min": [1, None],
        "max": [3, None],
        "mean": [2, None],
        "p50": [2, None],
        "p99.9": [np.quantile([1, 3], 0.999), None],
    }
    assert td.TDigest.from_bytes(table["digest"][0].as_py()) == groups["a"]
    assert td.DigestGroups().to_arrow().num_rows == 0
    for keys, shown in ([1, "b"], ["1", "b"]), ([1, 2**63], [1, 2**63]):
        assert td.DigestGroups.from_values(keys, [1, 2]).to_arrow()["key"].to_pylist() == shown


def test_memory_grows_with_the_data(rng):
    assert sys.getsizeof(td.DigestArray(1000)) < 300 * 1000
    full = td.DigestGroups.from_values(np.zeros(10**6, int), rng.normal(size=10**6))
    assert 2000 < sys.getsizeof(full) < 40_000


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="the sanitizer pads every allocation")
def test_a_million_groups_of_ten_fit_in_a_gigabyte():
    program = """
        import numpy as np, cytdigest as td
        groups = td.DigestGroups()
        groups.update(np.arange(10**7, dtype="i4") % 10**6, np.arange(10**7, dtype="f4"))
        assert groups.quantile(0.5)[7] == 4_500_007
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """
    peak = subprocess.check_output([sys.executable, "-c", textwrap.dedent(program)])
    assert int(peak) * 1024 < 10**9
