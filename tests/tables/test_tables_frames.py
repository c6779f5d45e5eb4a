"""Each kind of frame gives the same answers, in its own kind, with its own types of key."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")
pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
import pyarrow.dataset as ds  # noqa: E402
import pyarrow.parquet as pq  # noqa: E402

import cytdigest as td  # noqa: E402
from cytdigest import tables  # noqa: E402


def duckdb():
    return pytest.importorskip("duckdb")


def arrow(frame):
    return frame.to_arrow() if isinstance(frame, pl.DataFrame) else pa.table(frame)


class Stream:
    def __init__(self, table):
        self.table = table

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.to_reader(2).__arrow_c_stream__(requested_schema)


def one_batch(table):
    return pa.record_batch([column.combine_chunks() for column in table.columns], table.schema)


# How to make each kind of frame, and the kind of its result.
KINDS = {
    "table": (lambda table: table, pa.Table),
    "batch": (one_batch, pa.RecordBatch),
    "reader": (lambda table: table.to_reader(2), pa.Table),
    "stream": (Stream, pa.Table),
    "dataset": (ds.dataset, pa.Table),
    "scanner": (lambda table: ds.dataset(table).scanner(), pa.Table),
    "duckdb": (lambda table: duckdb().from_arrow(table), pa.Table),
    "pandas": (lambda table: table.to_pandas(), pd.DataFrame),
    "pandas on Arrow": (lambda table: table.to_pandas(types_mapper=pd.ArrowDtype), pd.DataFrame),
    "polars": (pl.DataFrame, pl.DataFrame),
    "lazy": (lambda table: pl.DataFrame(table).lazy(), pl.DataFrame),
}
# Names that one library or another would parse. Old Polars cannot select a pattern at all.
KEY, OTHER, VALUE = 'the "page".name', "^h.*$" if hasattr(pl, "Int128") else "h", "*"
ROWS = pa.table(
    {
        "unused": [[1]] * 6,
        VALUE: [1, 2, None, 4, 5, 9],
        KEY: ["b", None, "a", "b", None, "b"],
        OTHER: [0, 0, 0, 1, 1, 1],
    }
)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [0, 6])
@pytest.mark.parametrize("by", [[], [KEY]])
def test_the_rollup(kind, size, by):
    make, result_kind = KINDS[kind]

    def again(result):
        assert type(result) is result_kind
        return make(result) if result_kind is pa.Table else result

    hourly = tables.digest(make(ROWS[:size]), VALUE, [OTHER, KEY])
    merged = tables.merge(again(hourly), by)
    summary = tables.summarize(again(merged), 0.5)
    direct = tables.quantiles(make(ROWS[:size]), VALUE, by, 0.5)
    expected = {
        (0, 0): [(0, 0, None, None, None, None)],
        (0, 1): [],
        (6, 0): [(5, 1, 1, 9, pytest.approx(4.2), 4)],
        (6, 1): [
            ("b", 3, 0, 1, 9, pytest.approx(14 / 3), 4),
            (None, 2, 0, 2, 5, 3.5, 3.5),
            ("a", 0, 1, None, None, None, None),
        ],
    }[size, len(by)]
    names = [f"*_{name}" for name in ("count", "missing", "min", "max", "mean", "p50")]
    for result in (summary, direct):
        assert type(result) is result_kind
        assert arrow(result).column_names == [*by, *names]
        assert [tuple(row.values()) for row in arrow(result).to_pylist()] == expected


@pytest.mark.parametrize("kind", KINDS)
def test_errors_name_columns_and_rows(kind):
    make, _ = KINDS[kind]
    with pytest.raises(KeyError, match=r"no column 'ms'; the columns are 'unused', '\*'"):
        tables.digest(make(ROWS), "ms")
    with pytest.raises(TypeError, match="column 'unused'"):
        tables.digest(make(ROWS), "unused")
    cells = [td.TDigest().to_bytes()] * 4 + [b"?"]
    for function in (tables.merge, tables.summarize):
        with pytest.raises(ValueError, match="column 'd', row 4"):
            function(make(pa.table({"d": cells})))


def test_unneeded_columns_are_not_computed():
    relation = duckdb().sql("SELECT range AS v, error('read') AS bad FROM range(3)")
    lazy = pl.LazyFrame({"v": [0, 1, 2], "bad": "x"}).with_columns(pl.col("bad").cast(pl.Int8))
    frame = pd.DataFrame({"v": [0, 1, 2], "bad": [object(), 1, "x"]})
    for given in (relation, lazy, frame):
        assert arrow(tables.quantiles(given, "v"))["v_p50"].to_pylist() == [1]


def test_through_parquet(tmp_path):
    tables.digest(ROWS.to_pandas(), VALUE, [OTHER, KEY]).to_parquet(path := tmp_path / "a.parquet")
    for read in (
        pd.read_parquet,
        pl.scan_parquet,
        pq.read_table,
        ds.dataset,
        duckdb().read_parquet,
    ):
        summary = tables.summarize(tables.merge(read(str(path)), KEY))
        assert arrow(summary)["*_p50"].to_pylist() == [4, 3.5, None]


REPEATED_HOUR = pd.date_range("2024-10-27", periods=2, freq="h", tz="UTC").tz_convert(
    "Europe/Paris"
)
PANDAS_KEYS = {
    "categories": pd.Categorical(["b", "a", None], ["z", "b", "a"], ordered=True),
    "intervals": pd.cut([1, 7, np.nan], [0, 5, 10]),
    "nullable": pd.array([2**62, 2**62 + 1, None], "Int64"),
    "booleans": pd.array([True, False, None], "boolean"),
    "floats": np.array([0.5, 1, np.nan], "f4"),
    "strings": pd.array(["a", "", None], "string"),
    "zoned": REPEATED_HOUR.insert(2, pd.NaT),
    "periods": pd.PeriodIndex(["2024-01", "2024-02", None], freq="M"),
    "sparse": pd.arrays.SparseArray([0, 1, np.nan]),
    "complex": np.array([1j, 2j, 0]),
    "mixed": np.array([1, "1", None], object),
    "dates and times": np.array([dt.date(2024, 1, 1), dt.datetime(2024, 1, 1, 5), None], object),
    "tuples": pd.Series([(1, "a"), (1, "b"), None]),
    "objects of text": pd.Series(["a\0b", "a\0c", None], dtype=object),
    "surrogates": pd.Series(["\ud800", "a", None], dtype=object),
}


@pytest.mark.parametrize("name", PANDAS_KEYS)
def test_pandas_keys_keep_their_types(name):
    keys = pd.Series(PANDAS_KEYS[name], name="k")
    frame = keys.iloc[[0, 1, 0, 2, 2]].to_frame().assign(v=[1, 5, 3, 7, 8])
    result = tables.summarize(tables.merge(tables.digest(frame, "v", "k"), "k"))
    pd.testing.assert_series_equal(result["k"], keys)
    assert result["v_p50"].tolist() == [2, 5, 7.5]


@pytest.mark.parametrize(
    ("kind", "a", "b"),
    [
        (pa.string_view(), "a", "b" * 20),
        (pa.binary_view(), b"a", b""),
        (pa.list_(pa.string_view()), ["a"], []),
    ],
    ids=str,
)
def test_pandas_keys_that_pandas_cannot_pick_rows_of(kind, a, b):
    keys = pd.arrays.ArrowExtensionArray(pa.array([a, b, a, None], kind))
    frame = pd.DataFrame({"k": keys, "v": [1, 5, 3, 7]})
    result = tables.summarize(tables.merge(tables.digest(frame, "v", "k"), "k"), columns="v")
    assert pa.array(result["k"]).equals(pa.array([a, b, None], kind))
    assert result["v_p50"].tolist() == [2, 5, 7]


@pytest.mark.parametrize(
    "values",
    [
        pd.array([9, None, 5], "Int8"),
        pd.Categorical([9, None, 5]),
        pd.arrays.SparseArray([9, np.nan, 5]),
        np.array([9, np.nan, 5], "f2"),
        np.array([9, np.nan, 5], ">f8"),
        np.array([Decimal(9), None, 5.0], object),
    ],
    ids=lambda values: str(values.dtype),
)
def test_pandas_values(values):
    row = tables.quantiles(pd.DataFrame({"v": values}), "v").iloc[0]
    assert (row["v_count"], row["v_missing"], row["v_mean"]) == (2, 1, 7)


def test_pandas_labels_need_not_be_text():
    frame = pd.DataFrame(np.array([[1, 5, 1], [1, 7, 3]]))
    digests = tables.digest(frame, 1, 0, weights=2)
    assert list(digests) == list(tables.merge(digests, 0)) == [0, 1]
    assert tables.summarize(digests, []).iloc[0].to_dict() == {
        0: 1, "1_count": 2, "1_missing": 0, "1_min": 5, "1_max": 7, "1_mean": 6.5,
    }  # fmt: skip
    frame.columns = pd.MultiIndex.from_tuples([("a", "k"), ("a", "v"), ("b", "v")])
    assert list(tables.digest(frame, ("a", "v"), ("a", "k"))) == [("a", "k"), ("a", "v")]
    assert list(tables.digest(frame, frame.columns[1:])) == [("a", "v"), ("b", "v")]


def test_a_pandas_index_gives_keys_and_outlives_summarize():
    frame = pd.DataFrame({"k": ["a", "b", "a"], "j": 0, "v": [1, 5, 3]}).set_index(["k", "j"])
    digests = tables.digest(frame, "v", "k").set_index("k").assign(note=[object(), 1])
    assert td.TDigest.from_bytes(digests["v"]["a"]).mean == 2
    summary = tables.summarize(digests)
    assert summary["v_p50"].to_dict() == {"a": 2, "b": 5} and summary["note"].equals(
        digests["note"]
    )
    assert tables.merge(digests, "k")["k"].tolist() == ["a", "b"]


def test_a_pandas_cell_that_is_not_bytes_is_named():
    frame = pd.DataFrame({"d": [None, td.TDigest().to_bytes(), 3]})
    with pytest.raises(ValueError, match=r"column 'd', row 2: .* not int"):
        tables.merge(frame)


POLARS_KEYS = [
    pl.Series(["b", "a", None], dtype=pl.Enum(["z", "a", "b"])),
    pl.Series(["b", "a" * 20, None], dtype=pl.Categorical),
    pl.Series(["b", "a" * 20, None]),
    pl.Series([2**100, 2**100 + 1, None], dtype=pl.Int128)
    if hasattr(pl, "Int128")
    else pl.Series([1, 2, None]),
    pl.Series([Decimal("1.5"), Decimal("2.5"), None]),
    pl.Series([{"a": "x"}, {"a": None}, None]),
    pl.Series([["x"], [], None]),
    pl.Series([["x"], ["y"], None], dtype=pl.List(pl.Categorical)),
    pl.Series([[1, 2], [2, 1], None], dtype=pl.Array(pl.Int8, 2)),
    pl.Series([dt.time(1), dt.time(2), None]),
    pl.from_pandas(pd.Series(PANDAS_KEYS["zoned"])),
]


@pytest.mark.parametrize("keys", POLARS_KEYS, ids=lambda keys: str(keys.dtype))
def test_polars_keys_keep_their_types(keys):
    values = pl.Series([1, 5, 3, 7, 8], dtype=getattr(pl, "Int128", pl.Int64))
    frame = pl.DataFrame({"k": keys.gather([0, 1, 0, 2, 2]), "v": values})
    for given in (frame, pl.concat([frame[:1].lazy(), frame[1:].lazy()])):
        result = tables.summarize(tables.merge(tables.digest(given, "v", "k"), "k"))
        assert result["k"].dtype == keys.dtype and result["k"].to_list() == keys.to_list()
        assert result["v_p50"].to_list() == [2, 5, 7.5]
    assert tables.digest(frame.clear(), "v", "k")["k"].dtype == keys.dtype


@pytest.mark.parametrize("kind", ["pandas", "polars", "table", "batch", "duckdb"])
def test_a_column_is_not_its_name(kind):
    frame = KINDS[kind][0](pa.table({"v": [0]}))
    for column in (frame["v"], [frame["v"]]):
        with pytest.raises(TypeError, match=f"a column's name, not {type(frame['v']).__name__}"):
            tables.digest(frame, "v", column)


def test_keys_that_cannot_be_compared_are_refused_by_name():
    zoned = duckdb().sql("SELECT ('10:00:00+0' || range)::TIMETZ AS k, 1 AS v FROM range(2)")
    frames = [zoned, pd.DataFrame({"k": [[1]], "v": 1})]
    if hasattr(pl, "Int128"):
        nested = pl.Series([[{"a": 1}]], dtype=pl.List(pl.Struct({"a": pl.Int128})))
        frames.append(pl.DataFrame({"k": nested, "v": 1}))
    for frame in frames:
        with pytest.raises(TypeError, match="'k'"):
            tables.digest(frame, "v", "k")
        assert arrow(tables.quantiles(frame, "v"))["v_max"].to_pylist() == [1]


def test_polars_objects_are_refused():
    frame = pl.DataFrame({"k": pl.Series([(1,)], dtype=pl.Object), "v": [1]})
    with pytest.raises(TypeError, match="column 'k' holds Python objects"):
        tables.digest(frame, "v", "k")
