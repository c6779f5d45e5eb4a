import datetime
import uuid
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import cytdigest as td
from cytdigest import dask as tdd
from cytdigest import tables
from cytdigest.tables import _dask
from cytdigest.tables._hashes import key_hashes

# Clocks go back in Paris, so both of these read 02:00.
HOURS = pd.date_range("2024-10-27", periods=2, freq="h", tz="UTC").tz_convert("Europe/Paris")
KEYS = {
    "text": pd.Series(["a", "", None, "é"], dtype="string"),
    "integers": pd.Series([2**62, 2**62 + 1, None, -1], dtype="Int64"),
    "floats": pd.Series([0.0, -0.0, np.nan, -np.nan, 1.5]),
    "flags": pd.Series([True, False, None], dtype="boolean"),
    "times": pd.Series([*HOURS, pd.NaT]),
    "categories": pd.Series(pd.Categorical([3, None, 1], categories=[9, 3, 1], ordered=True)),
    "objects": pd.Series([1, 1.0, "1", None, np.nan, datetime.date(2024, 1, 2), Decimal(1)]),
    "dates": pd.Series([datetime.date(2024, 1, 2), None], dtype="date32[pyarrow]"),
    "lists": pd.Series([[1], [], None, [1, 2]], dtype=pd.ArrowDtype(pa.list_(pa.int8()))),
}


@pytest.fixture(autouse=True)
def small_shuffles(monkeypatch):
    monkeypatch.setattr(_dask, "_INPUTS_A_PARTITION", 1)
    with dask.config.set({"scheduler": "sync", "dataframe.convert-string": False}):
        yield


@pytest.fixture
def requests(rng):
    """Groups small enough for their digests to be exact."""
    endpoints = pd.array(rng.choice(np.array(["/a", "/b", None]), 60), "string")
    ms = np.where(rng.random(60) < 0.1, np.nan, rng.lognormal(size=60))
    columns = {"hour": rng.integers(3, size=60), "endpoint": endpoints, "ms": ms}
    return pd.DataFrame(columns | {"bytes": rng.integers(1, 4, 60)})


def split(frame, partitions=3):
    return dd.from_pandas(frame, npartitions=partitions, sort=False)


def assert_same_rows(lazy, expected, order):
    assert isinstance(lazy, dd.DataFrame)
    assert_series_equal(lazy.dtypes, expected.dtypes)
    got, expected = (f.sort_values(order, ignore_index=True) for f in (lazy.compute(), expected))
    assert_frame_equal(got, expected)


@pytest.mark.parametrize(("by", "partitions"), [([], 3), (["hour"], 1), (["hour", "endpoint"], 3)])
def test_quantiles_are_those_of_the_whole_frame(requests, by, partitions):
    options = {"q": [0.5, 0.999], "weights": "bytes", "bounds": True, "compression": 1000}
    lazy = tables.quantiles(split(requests, partitions), "ms", by, **options)
    assert lazy.npartitions == (partitions if by else 1)
    assert_same_rows(lazy, tables.quantiles(requests, "ms", by, **options), by)


@pytest.fixture
def converting_objects():
    """Dask's default, under which it turns columns of objects into text where it can."""
    with dask.config.set({"dataframe.convert-string": True}):
        yield


def test_a_rollup_through_parquet(requests, tmp_path, converting_objects):
    hourly = tables.digest(split(requests), ["ms", "bytes"], ["hour", "endpoint"], compression=500)
    hourly.to_parquet(tmp_path / "ours", write_index=False)
    # Without pandas' own metadata, as another system writes it, the digests are read as objects.
    pq.write_table(pq.read_table(tmp_path / "ours").replace_schema_metadata(), tmp_path / "plain")
    expected = tables.quantiles(requests, ["ms", "bytes"], "hour")
    for name in ("ours", "plain"):
        merged = tables.merge(dd.read_parquet(tmp_path / name, parquet_file_extension=None), "hour")
        assert {td.TDigest.from_bytes(cell).compression for cell in merged.ms.compute()} == {500}
        assert_same_rows(tables.summarize(merged), expected, "hour")


@pytest.mark.parametrize("kind", KEYS)
def test_equal_keys_meet_and_keep_their_type(kind):
    keys = KEYS[kind].repeat(2).reset_index(drop=True)
    keys = pd.concat([keys[::2], keys[1::2]], ignore_index=True)
    frame = pd.DataFrame({"key": keys, "x": 2.0 ** np.arange(len(keys))})
    lazy, expected = (tables.quantiles(f, "x", "key") for f in (split(frame), frame))
    assert_same_rows(lazy, expected, "x_max")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pd.Series([True, False]), pd.Series([True, False, None], dtype=object)),
        (pd.Series([1, 2, 3]), pd.Series([1, 2, 3, np.nan])),
        (pd.Series(HOURS.as_unit("us")), pd.Series(HOURS.as_unit("ns"))),
        (pd.Series(np.array([1, 2], "m8[s]")), pd.Series(np.array([1000, 2000], "m8[ms]"))),
        (pd.Series([0.5, 2], dtype="f4"), pd.Series([0.5, 2], dtype="Float64")),
        (pd.Series(["a", "b"], dtype="string"), pd.Series(["b", "a"], dtype=object)),
    ],
    ids=["flags", "integers", "times", "durations", "floats", "text"],
)
def test_a_key_meets_its_like_in_a_partition_of_another_type(first, second):
    parts = [pd.DataFrame({"key": keys, "x": 1}) for keys in (first, second) * 4]
    lazy = dd.from_map(lambda part: part, parts, meta=parts[0][:0], enforce_metadata=False)
    counts = tables.quantiles(lazy, "x", "key").x_count.compute()
    assert sorted(counts) == [4] * (len(second) - len(first)) + [8] * len(first)


def test_partitions_may_have_different_categories(requests):
    lazy = split(requests.sort_values("endpoint")).astype({"endpoint": "category"})
    result = tables.quantiles(lazy, "bytes", "endpoint").compute()
    assert result.endpoint.dtype == "category"
    assert sorted(result.bytes_count) == sorted(requests.endpoint.value_counts(dropna=False))


def test_keys_are_spread_over_the_partitions():
    keys = np.arange(60)
    lazy = tables.digest(split(pd.DataFrame({"key": keys, "x": 1})), "x", "key")
    assert min(lazy.map_partitions(len).compute()) >= 10
    days = [datetime.date.fromordinal(700_000 + i) for i in range(60)]
    for column in (
        *(pd.Series(keys.astype(kind)) for kind in (str, "M8[s]", "S", object, complex)),
        pd.Series(days),
        pd.Series(days, dtype="date32[pyarrow]"),
        pd.Series([Decimal(i) / 4 for i in range(60)]),
        pd.Series([uuid.UUID(int=i) for i in range(60)]),
        pd.Series([("a", i) for i in range(60)]),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array([{"a": [i]} for i in range(60)]))),
        pd.Series(pd.period_range("2024-01", periods=60, freq="M")),
        pd.cut(pd.Series(keys), 60),
    ):
        assert len(set(key_hashes(column))) == 60, column.dtype


@pytest.mark.parametrize("kind", [*KEYS, "durations", "far times", "Arrow times"])
def test_a_column_has_the_hashes_of_its_objects(kind):
    keys = {
        **KEYS,
        "durations": pd.Series([1, -1500, None], dtype="m8[ns]"),
        "far times": pd.Series(np.array(["0001-01-02", "9000-01-01"], "M8[s]")),
        "Arrow times": pd.Series([*HOURS, None], dtype="timestamp[s, UTC][pyarrow]"),
    }[kind]
    assert np.array_equal(key_hashes(keys), key_hashes(pd.Series(keys.tolist(), dtype=object)))


def test_equal_objects_have_one_hash():
    for equal in (
        [1, 1.0, True, np.True_, Decimal(1), np.float32(1), 1 + 0j],
        [(0.0, "a"), (-0.0, np.str_("a")), (0, "a")],
        [(np.nan,), (float("nan"),)],
        [None, np.nan, pd.NA, pd.NaT],
        [HOURS[0], HOURS[0].tz_convert("UTC")],
        [np.timedelta64(1, "s"), datetime.timedelta(seconds=1)],
        ["\ud800", "\ud800"],
    ):
        assert len(set(key_hashes(pd.Series(equal, dtype=object)))) == 1, equal
    kinds = object, "string", "category", *map(pd.ArrowDtype, (pa.string(), pa.string_view()))
    texts = [key_hashes(pd.Series(["é"], dtype=kind)) for kind in kinds]
    assert len(set(np.ravel(texts))) == 1


@pytest.mark.parametrize("names", [["a.b", "`a` 'b\"", "hash", "0"], [3, 2, 1, 0]])
def test_names_stay_names(requests, names):
    frame = requests.set_axis(names, axis=1)
    lazy = tables.merge(tables.digest(split(frame), names[2:], names[:2]), names[:2])
    expected = tables.quantiles(frame, names[2:], names[:2])
    assert_same_rows(tables.summarize(lazy), expected, names[:2])


def test_levels_of_the_index_are_keys(requests):
    by = ["hour", "endpoint"]
    lazy = split(requests).map_partitions(pd.DataFrame.set_index, by)
    assert_same_rows(tables.quantiles(lazy, "ms", by), tables.quantiles(requests, "ms", by), by)


def test_empty_input(requests):
    empty = split(requests).query("hour < 0")
    (cell,) = tables.digest(empty, "ms", compression=50).ms.compute()
    assert (td.TDigest.from_bytes(cell).count, td.TDigest.from_bytes(cell).compression) == (0, 50)
    hourly = tables.digest(empty, "ms", "hour")
    assert len(hourly) == 0
    assert list(tables.summarize(tables.merge(hourly)).ms_count.compute()) == [0]


def test_results_can_be_queried_further(requests):
    lazy, whole = (tables.quantiles(f, "ms", "hour") for f in (split(requests), requests))
    assert len(lazy) == 3
    assert list(lazy[lazy.hour == 1].ms_p50.compute()) == list(whole[whole.hour == 1].ms_p50)


def test_calls_that_differ_in_one_option_can_be_computed_together(requests):
    lazy = [tables.digest(split(requests), "ms", compression=each) for each in (100, 300)]
    results = dask.compute(*lazy)
    assert [td.TDigest.from_bytes(each.ms[0]).compression for each in results] == [100, 300]


def test_nothing_runs_until_asked_and_mistakes_come_first(requests):
    def fail(partition):
        raise RuntimeError("computed")

    lazy = split(requests).map_partitions(fail, meta=requests[:0])
    result = tables.summarize(tables.merge(tables.digest(lazy, "ms", "hour")))
    with pytest.raises(KeyError, match="endpoint"):
        tables.digest(lazy, "seconds")
    with pytest.raises(TypeError, match="endpoint"):
        tables.digest(lazy, "endpoint")
    with pytest.raises(ValueError, match="binary"):
        tables.merge(lazy)
    with pytest.raises(TypeError, match="a column's name, not Series"):
        tables.digest(lazy, "ms", lazy.hour)
    with pytest.raises(TypeError, match="a column's name, not list"):
        tdd.groups(lazy, "hour", ["ms", "bytes"])
    with pytest.raises(RuntimeError, match="computed"):
        result.compute()


@pytest.mark.parametrize("kind", [kind for kind in KEYS if kind != "lists"])
def test_groups_by_several_keys_are_those_of_plain_tuples(kind, rng, monkeypatch):
    keys = KEYS[kind].sample(30, replace=True, random_state=0, ignore_index=True)
    frame = pd.DataFrame({"a": keys, "b": rng.integers(2, size=30), "x": np.arange(30)})
    expected = td.DigestGroups.from_values(zip(frame.a, frame.b, strict=True), frame.x)
    calls, tuple_keys = [], _dask.tuple_keys
    monkeypatch.setattr(_dask, "tuple_keys", lambda keys: calls.append(1) or tuple_keys(keys))
    lazy = split(frame).map_partitions(lambda part: part[part.x >= 10], meta=frame[:0])
    groups = tdd.groups(dd.concat([split(frame[:10], 1), lazy]), ["a", "b"], "x").compute()
    assert calls and repr(list(groups)) == repr(list(expected))
    assert groups.sum.tolist() == expected.sum.tolist()


def test_groups_by_several_keys_keep_the_nanoseconds_of_a_time_of_day():
    times = pd.arrays.ArrowExtensionArray(pa.array([1, 2, 1], pa.time64("ns")))
    lazy = split(pd.DataFrame({"a": times, "b": 0, "x": [1, 5, 3]}), 1)
    groups = tdd.groups(lazy, ["a", "b"], "x").compute()
    assert [groups[np.timedelta64(i, "ns"), 0].sum for i in (1, 2)] == [4, 5]
