import datetime
import os
import subprocess
import sys
import textwrap
import threading
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracle import assert_identical

import cytdigest as td
from cytdigest._collections import grouping
from cytdigest._collections import groups as _groups
from cytdigest._engine.banks import bank_queries
from cytdigest._engine.keys.object_keys import number_objects
from cytdigest._engine.keys.row_numbering import RowNumbering
from cytdigest._engine.tdigest_core import SCALE_NAMES
from cytdigest._inputs.codes import byte_rows

LEVELS = [0, 0.01, 0.5, 0.99, 1]


def one_by_one(keys, values, weights=None):
    """The plain twin of DigestGroups."""
    rows = {}
    for i, key in enumerate(keys):
        rows.setdefault(key, []).append(i)
    return {
        key: td.TDigest.from_values(values[i], None if weights is None else weights[i])
        for key, i in rows.items()
    }


def chunked(keys, prepare=lambda chunk: chunk):
    kind = pa.array(keys).type
    parts = [keys[:7], [], keys[7:100], keys[100:]]
    return pa.chunked_array([prepare(pa.array(part, kind)) for part in parts])


def masked(keys):
    filler = next(key for key in keys if key is not None)
    return np.ma.array([filler if k is None else k for k in keys], mask=[k is None for k in keys])


ANY_KEYS = {
    "list": list,
    "generator": lambda keys: (key for key in keys),
    "objects": lambda keys: np.array(keys, object),
    "masked": masked,
    "pandas": pd.Series,
    "pandas objects": lambda keys: pd.Series(keys, dtype=object, index=range(len(keys), 0, -1)),
    "pandas nullable": lambda keys: pd.Series(pd.array(keys), index=range(len(keys), 0, -1)),
    "pandas array": pd.array,
    "pandas index": pd.Index,
    "pandas categorical": pd.Categorical,
    "pandas category": lambda keys: pd.Series(keys, dtype="category"),
    "pandas arrow": lambda keys: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(keys))),
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow sliced": lambda keys: pa.array(keys[:3] + keys)[3:],
    "arrow chunked": chunked,
    "arrow dictionary": lambda keys: pa.array(keys).dictionary_encode(),
    "arrow null entry": lambda keys: pa.array(keys).dictionary_encode(null_encoding="encode"),
    "arrow dictionaries": lambda keys: chunked(keys, pa.Array.dictionary_encode),
}
WORDS = ["/", "", "/a/rather/long/endpoint", "/a/rather/long/endpoinT", "größe", None]


def assert_groups_match(column, keys, rng):
    values = rng.normal(size=len(keys))
    groups, expected = td.DigestGroups.from_values(column, values), one_by_one(keys, values)
    assert list(groups) == list(expected)
    assert groups == expected
    return groups


@pytest.mark.parametrize("kind", ANY_KEYS)
@pytest.mark.parametrize("pool", [WORDS, [3, -1, 0, 2**40, None], [5, 4]])
def test_every_kind_of_key_column(kind, pool, rng):
    keys = [pool[i] for i in rng.integers(len(pool), size=500)]
    assert_groups_match(ANY_KEYS[kind](keys), keys, rng)


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["unused", *WORDS[:-1]])])
def test_polars_categories(dtype, rng):
    keys = [WORDS[i] for i in rng.integers(len(WORDS), size=500)]
    assert_groups_match(pl.Series(keys, dtype=dtype), keys, rng)


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u2", ">i4", "u8", "f4", "U1", "U3", "S3", "S11", "M8[D]", "M8[s]"]
)
def test_numpy_keys_become_python_objects(dtype, rng):
    column = rng.integers(100, size=3000).astype(dtype)[::3]
    groups = assert_groups_match(column, column.tolist(), rng)
    assert {type(key) for key in groups} == {type(column[0].item())}
    assert column[0] in groups


@pytest.mark.parametrize("width", [1, 2, 3, 4, 7, 8, 9, 16, 21])
@pytest.mark.parametrize("size", [0, 1, 17, 70_000])
def test_the_hash_table_agrees_with_a_dict(width, size, rng):
    keys = rng.integers(1, 4, (size, width), np.uint8).view(f"S{width}").ravel()
    codes, firsts = RowNumbering().number(byte_rows(keys))
    distinct = []
    assert np.array_equal(codes, number_objects(keys.tolist(), {}, distinct))
    assert keys[firsts].tolist() == distinct


def test_all_missing_keys_form_one_group():
    keys = [None, float("nan"), np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "ns"), True]
    groups = td.DigestGroups.from_values(keys, range(7))
    groups.update(np.array([np.nan, -np.nan, 0.0, -0.0]), range(4))
    groups.update(pa.nulls(2), [1, 2])
    assert dict(zip(groups, groups.count, strict=True)) == {None: 10, True: 1, 0: 2}
    assert groups[np.nan].count == 10


@pytest.mark.skipif(np.__version__ < "2", reason="StringDType came with NumPy 2")
def test_variable_width_numpy_strings(rng):
    keys = [WORDS[i] for i in rng.integers(len(WORDS), size=500)]
    column = np.array(keys, np.dtypes.StringDType(na_object=None))
    assert_groups_match(column[::-2], keys[::-2], rng)


def test_keys_that_only_convert_to_an_array():
    class Column:
        def __array__(self, dtype=None, copy=None):
            return np.array([4, 2, 4])

    assert td.DigestGroups.from_values(Column(), [1, 2, 3]).sum.tolist() == [4, 2]


@pytest.mark.parametrize("size", [63, 64, 65, 95, 96, 128, 200])
def test_any_length_divides_into_blocks(size, rng, monkeypatch):
    monkeypatch.setattr(grouping, "BLOCK_ROWS", 16)
    monkeypatch.setattr(grouping, "MOST_STREAMED", 64)
    keys = rng.integers(3, size=size).tolist()
    for column in (np.array(keys), iter(keys)):
        assert_groups_match(column, keys, rng)


def test_nanosecond_times_are_not_mistaken_for_integers():
    groups = td.DigestGroups.from_values(np.array(["2020-01-02"], "M8[ns]"), [1])
    assert list(groups) == [datetime.datetime(2020, 1, 2)]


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
@pytest.mark.parametrize("container", [list, np.array])
def test_a_few_rows_take_a_shortcut_to_the_same_digests(weighted, container, rng, monkeypatch):
    quick, plain = td.DigestGroups(20), td.DigestGroups(20)
    updates = []
    for size in rng.choice([1, 1, 1, 2, 30, 128], 150):
        values = np.where(rng.random(size) < 0.02, np.nan, rng.normal(size=size))
        columns = [rng.zipf(2, size) % 20, values, rng.integers(3, size=size)][: 2 + weighted]
        updates.append([container(column.tolist()) for column in columns])
        plain.update(*map(iter, updates[-1]))
    monkeypatch.delattr(_groups, "KeyColumn")  # which only the general way uses
    for columns in updates:
        quick.update(*columns)
    assert quick.to_bytes(full=True) == plain.to_bytes(full=True)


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


def test_a_key_that_fails_while_it_is_filed_changes_nothing():
    class Key:
        comparisons_left = 0

        def __hash__(self):
            return 1

        def __eq__(self, other):
            Key.comparisons_left -= 1
            if Key.comparisons_left == 0:
                raise KeyboardInterrupt
            return self is other

    failures = 0
    for comparisons in range(1, 20):
        groups, keys = td.DigestGroups.from_values([Key()], [1]), ["a", Key()]
        Key.comparisons_left = comparisons
        try:
            groups.update(keys, [2, 3])
        except KeyboardInterrupt:
            failures += 1
            groups.update(["b"], [4])
            assert ("a" in groups, groups.sum.tolist(), groups["b"].sum) == (False, [1, 4], 4)
        Key.comparisons_left = 0
    assert 0 < failures < 19


def test_an_item_is_a_copy():
    groups = td.DigestGroups.from_values(["a", "b"], [1, 2])
    digest = groups["a"]
    digest.add(9)
    groups.update(["a"], [3])
    assert (digest.max, groups["a"].max) == (9, 3)
    with pytest.raises(KeyError):
        groups["c"]


@pytest.mark.parametrize("size", [10, 400_000])
@pytest.mark.parametrize(
    ("value", "weight", "message"),
    [(np.inf, 1, "infinite"), (np.nan, 1, "missing"), (1, -1, "weight"), (1, np.nan, "weight")],
)
def test_a_refused_update_names_the_row_and_changes_nothing(size, value, weight, message):
    groups = td.DigestGroups.from_values([0, 1], [1, 2], nan_policy="raise")
    before = groups.to_bytes(full=True)
    values, weights = np.ones(size), np.ones(size)
    values[-2:], weights[-2:] = value, weight
    with pytest.raises(ValueError, match=message) as caught:
        groups.update(np.arange(size)[::-1] % 5, values, weights)
    assert f"position {size - 2} " in str(caught.value)
    assert groups.to_bytes(full=True) == before
    groups.update([9, 4], [1, 1])
    assert list(groups) == [0, 1, 9, 4]


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (([1, 2], [1]), ValueError),
        ((iter([1, 2]), [1]), ValueError),
        (([1], iter([1, 2])), ValueError),
        ((np.zeros((2, 2)), np.zeros(4)), ValueError),
        (([1, 0], [1, 1], [1, 1e308]), ValueError),
        (("ab", [1, 2]), TypeError),
        (([1, 2], {1, 2}), TypeError),
        ((1, 1), TypeError),
        (([1, []], [1, 2]), TypeError),
        (([1], ["1"]), TypeError),
    ],
)
def test_bad_columns_change_nothing(arguments, error):
    groups = td.DigestGroups.from_values([0], [1], [1e308])
    before = groups.to_bytes(full=True)
    with pytest.raises(error):
        groups.update(*arguments)
    assert groups.to_bytes(full=True) == before


def test_a_long_update_is_unseen_until_done_and_undone_by_ctrl_c():
    groups = td.DigestGroups.from_values([0], [1])

    def values():
        yield from range(500_000)
        assert (list(groups), 1 in groups, groups.count.tolist()) == ([0], False, [1])
        with pytest.raises(RuntimeError, match="inside"):
            groups.update([1], [1])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        groups.update(np.arange(600_000) % 3, values())
    assert groups == {0: td.TDigest.from_values([1])}


def test_merging_matches_merging_each_digest(rng):
    a = td.DigestGroups.from_values(rng.integers(5, size=9000), rng.normal(size=9000))
    b = td.DigestGroups.from_values(rng.integers(3, 8, 9000), rng.random(9000), compression=50)
    before, total = (a.to_bytes(), b.to_bytes()), a + b
    assert total == {k: a.get(k, td.TDigest()) + b.get(k, td.TDigest()) for k in {*a, *b}}
    assert (a.to_bytes(), b.to_bytes()) == before
    total.merge(total, total)
    assert total.count.sum() == 3 * 18_000


def test_a_refused_merge_changes_nothing():
    groups = td.DigestGroups.from_values([0], [1], [1e308])
    other, before = td.DigestGroups.from_values([1], [1]), groups.copy()
    with pytest.raises(ValueError, match="overflow"):
        groups.merge(other, groups)
    with pytest.raises(TypeError, match="cannot merge DigestArray"):
        groups.merge(other, td.DigestArray(1))
    assert groups == before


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
