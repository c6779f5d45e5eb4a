"""Where a library's types or names could mislead, the answer is right or refused in our words."""

import datetime as dt

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")
pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
import pyarrow.compute as pc  # noqa: E402

import cytdigest as td  # noqa: E402
from cytdigest import tables  # noqa: E402


@pytest.fixture
def sql():
    return pytest.importorskip("duckdb").connect().sql


@pytest.mark.parametrize("how", ["inner", "left", "right", "outer"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_duckdb_join_gives_the_columns_named(sql, how, step):
    hosts = sql("FROM (VALUES (1, 70), (2, 80)) hosts(host, region)").set_alias("hosts")
    requests = sql("FROM (VALUES (1, 100), (1, 300), (2, 900)) req(host, ms)").set_alias("req")
    left, right = (hosts, requests)[::step]
    result = tables.quantiles(left.join(right, "host", how), "ms", "region").sort_by("region")
    assert result.select(["region", "ms_p50"]).to_pydict() == {
        "region": [70, 80],
        "ms_p50": [200, 900],
    }


def test_a_relation_that_was_read_from_is_read_whole(sql):
    def read_from():
        relation = sql("FROM range(5000)")
        if hasattr(type(relation), "fetchone"):  # DuckDB 2 keeps no result to read a part of
            relation.fetchone()
        return relation

    assert tables.quantiles(read_from(), "range")["range_count"].to_pylist() == [5000]
    assert td.TDigest.from_values(read_from()).count == 5000


def test_duckdb_numbers_beyond_arrows_are_right(sql):
    relation = sql(f"SELECT '{2**127}'::UHUGEINT AS v")
    assert tables.quantiles(relation, "v")["v_min"].to_pylist() == [2.0**127]
    assert td.TDigest.from_values(relation).min == 2.0**127


@pytest.mark.parametrize(
    ("key", "error"),
    [
        (f"'{2**127}'::UHUGEINT", ValueError),
        (f"[{{'a': '{2**127}'::UHUGEINT}}]", ValueError),
        ("to_hours(3000000)", ValueError),
        ("['10:00:00+01'::TIMETZ]", TypeError),
        ("{'a': ['10:00:00+01'::TIMETZ]}", TypeError),
        ("MAP {1: '10:00:00+01'::TIMETZ}", TypeError),
    ],
)
def test_duckdb_keys_that_arrow_would_garble_are_refused(sql, key, error):
    with pytest.raises(error, match=r"column 'k'.*cast it to text"):
        tables.digest(sql(f"SELECT {key} AS k, 1 AS v"), "v", "k")


def test_duckdb_bits_are_not_taken_for_digests(sql):
    cell = td.TDigest.from_values([1, 3]).to_bytes().hex()
    relation = sql(f"SELECT '101'::BIT AS flags, from_hex('{cell}') AS ms")
    assert tables.summarize(relation)["ms_p50"].to_pylist() == [2]
    assert tables.merge(relation).column_names == ["ms"]


@pytest.mark.parametrize(
    "keys",
    [
        pd.Series(["a\udc80", "a\udc81", "a\udc80"], dtype=object),
        pd.Series([("a\udc80",), ("a\udc81",), ("a\udc80",)]),
        pd.Series([np.float16(1.5), 1, 1.5], dtype=object),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array([np.nan, 1, None], from_pandas=False))),
        pd.Series(pd.arrays.FloatingArray(np.array([np.nan, 1, 1]), np.array([0, 0, 1], bool))),
    ],
    ids=["surrogates", "tuples", "scalars", "arrow", "nullable"],
)
def test_keys_that_pandas_blurs(keys):
    result = tables.quantiles(pd.DataFrame({"k": keys, "v": [1, 5, 3]}), "v", "k")
    assert result["v_p50"].tolist() == [2, 5] and result["k"].dtype == keys.dtype
    assert td.DigestGroups.from_values(keys, [1, 5, 3]).mean.tolist() == [2, 5]


@pytest.mark.parametrize("first", [np.float16(1.5), np.float32(1.5), np.longdouble(1.5)])
def test_values_that_pandas_blurs(first):
    frame = pd.DataFrame({"v": pd.Series([first, 7], dtype=object)})
    assert tables.quantiles(frame, "v")["v_min"].tolist() == [1.5]


@pytest.mark.parametrize("name", ["", "column_0", "*"])
@pytest.mark.parametrize("lazy", [False, True])
def test_any_name_in_polars(name, lazy):
    def frame(columns):
        return pl.DataFrame(columns).lazy() if lazy else pl.DataFrame(columns)

    by_name = tables.digest(frame({name: ["a", "a"], "v": [1, 3]}), "v", name)
    assert tables.summarize(by_name).select(pl.nth(0), "v_p50").to_dicts() == [
        {name: "a", "v_p50": 2}
    ]
    of_name = tables.merge(tables.digest(frame({"k": [0, 0], name: [1, 3]}), name, "k"))
    assert of_name.columns == [name]
    assert tables.summarize(of_name)[f"{name}_p50"].to_list() == [2]


@pytest.mark.parametrize("kind", ["arrow", "pandas", "polars", "dask"])
def test_one_column_as_key_value_and_weight(kind):
    frame = pd.DataFrame({"v": [2, 3, 2]})
    if kind == "dask":
        lazy = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
        result = tables.quantiles(lazy, "v", "v", weights="v").compute(scheduler="sync")
    else:
        make = {"arrow": pa.table, "pandas": pd.DataFrame, "polars": pl.DataFrame}[kind]
        result = tables.quantiles(make(frame), "v", "v", weights="v")
    assert [np.asarray(result[name]).tolist() for name in ("v", "v_count")] == [[2, 3], [2, 1]]


def polars_keys():
    yield pl.Series([["x"], ["y"], ["x"]], dtype=pl.List(pl.Categorical))
    yield pl.Series([["x"], ["y"], ["x"]], dtype=pl.List(pl.Enum(["y", "x"])))
    yield pl.Series([{"a": a} for a in "xyx"]).cast(pl.Struct({"a": pl.Categorical}))
    yield pl.Series([[dt.time(hour)] for hour in (1, 2, 1)])
    if hasattr(pl, "Map"):
        maps = [{"a": 1}, {"a": 2}, {"a": 1}]
        yield pl.Series(maps, dtype=pl.Map(pl.String, pl.Int64))
        yield pl.Series([[each] for each in maps], dtype=pl.List(pl.Map(pl.String, pl.Int8)))
    if hasattr(pl, "Extension"):
        yield pl.Series(["x", "y", "x"]).ext.to(pl.Extension("example.name", pl.String))


@pytest.mark.parametrize("keys", list(polars_keys()), ids=lambda keys: str(keys.dtype))
def test_polars_types_within_others(keys):
    frame = pl.DataFrame({"k": keys, "v": [1, 5, 3]})
    for given in (frame, frame.lazy()):
        result = tables.summarize(tables.digest(given, "v", "k"))
        assert (result["k"].dtype, result["k"].to_list()) == (keys.dtype, keys.to_list()[:2])
        assert result["v_p50"].to_list() == [2, 5]


def test_maps_whose_names_are_a_slice_of_views_with_nulls():
    names = pa.array(["a", "b", "a", None], pa.string_view())[:3]
    keys = pa.MapArray.from_arrays([0, 1, 2, 3], names, pa.array([1, 2, 1]))
    result = tables.quantiles(pa.table({"k": keys, "v": [1, 5, 3]}), "v", "k")
    assert result["k"].type == keys.type and result["k"].to_pylist() == keys.to_pylist()[:2]
    assert result["v_mean"].to_pylist() == [2, 5]


@pytest.mark.parametrize("kind", [pa.string_view(), pa.binary_view(), pa.list_(pa.string_view())])
def test_runs_of_views(kind):
    cells = [["a"], None, ["b" * 20]] if pa.types.is_list(kind) else ["a", None, "b" * 20]
    runs = pa.RunEndEncodedArray.from_arrays([2, 3, 5, 6], pa.array([*cells, cells[0]], kind))
    result = tables.quantiles(pa.table({"k": runs[1:], "v": range(5)}), "v", "k")
    assert (
        result["k"].type == runs.type and result["k"].to_pylist() == pa.array(cells, kind).tolist()
    )
    assert result["v_mean"].to_pylist() == [2, 1, 2.5]


def test_more_groups_than_run_ends_can_count():
    chunks = [pc.run_end_encode(part, pa.int16()) for part in np.arange(40_000).reshape(2, -1)]
    keys = pa.chunked_array(chunks)
    result = tables.quantiles(pa.table({"k": keys, "v": np.arange(40_000)}), "v", "k", [])
    result.validate(full=True)
    assert result["k"].type == keys.type
    assert result["k"].to_pylist() == result["v_max"].to_pylist() == list(range(40_000))


@pytest.mark.parametrize("make", [pa.table, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("error", [TypeError, ValueError])
def test_a_whole_table_is_no_column_of_keys(make, error):
    with pytest.raises(error):
        td.DigestGroups.from_values(make({"a": [1], "b": [2]}), [1])
