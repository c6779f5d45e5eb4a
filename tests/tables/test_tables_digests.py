"""The four functions against their plain twins: a loop over groups, with a TDigest for each."""

import itertools
import pickle
import typing

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")

import cytdigest as td  # noqa: E402
from cytdigest import tables  # noqa: E402
from cytdigest._collections import grouping  # noqa: E402
from cytdigest._engine.methods import Method  # noqa: E402
from cytdigest.tables import _digests, _jobs, _rollup  # noqa: E402

Q = [0, 0.001, 0.5, 0.999]
LABELS = ["p0", "p0.1", "p50", "p99.9"]
load = td.TDigest.from_bytes


def stored(*values, **settings):
    return td.TDigest.from_values(values, **settings).to_bytes()


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a few thousand rows cross every kind of boundary."""
    for module, name, limit in [
        (_jobs, "_MERGED_BYTES", 3000),
        (_jobs, "_SUMMARIZED_ROWS", 7),
        (grouping, "BLOCK_ROWS", 256),
        (grouping, "MOST_STREAMED", 1024),
        (grouping, "MOST_IN_MEMORY", 2048),
        (grouping, "_FEWEST_ROWS_A_THREAD", 100),
        (_digests, "_CHUNK_BYTES", 2000),
    ]:
        monkeypatch.setattr(module, name, limit)


@pytest.fixture
def rows(rng):
    n = 6000
    return pa.table(
        {
            "hour": np.arange(n) // 500,
            "page": rng.choice(["a", "b", "c"], n, p=[0.9, 0.09, 0.01]),
            "ms": pa.array(rng.lognormal(3, 1, n), mask=rng.random(n) < 0.1),
            "size": rng.integers(0, 20, n),
            "w": rng.integers(1, 4, n),
        }
    )


def split(table, by, name):
    groups = {}
    for row in table.to_pylist():
        groups.setdefault(tuple(row[key] for key in by), []).append(row[name])
    return list(groups.values())


@pytest.mark.parametrize("by", [[], ["page"], ["hour", "page"]])
@pytest.mark.parametrize("weights", [None, "w"])
def test_cells_are_the_bytes_of_each_groups_digest(rows, by, weights):
    settings = {"compression": 50, "scale": "k1"}
    result = tables.digest(rows, ["ms", "size"], by, weights=weights, **settings)
    assert result.column_names == [*by, "ms", "size"]
    for name in ("ms", "size"):
        each = split(rows, by, weights) if weights else itertools.repeat(None)
        groups = zip(split(rows, by, name), each, strict=False)
        twins = [td.TDigest.from_values(*group, **settings).to_bytes() for group in groups]
        assert result[name].type == pa.binary() and result[name].to_pylist() == twins


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("by", [[], ["page"], ["hour", "page", "size"]])
def test_blocks_and_threads_lose_nothing(rows, by, threads, small_blocks):
    options = {"bounds": True, "weights": "w", "threads": threads, "method": "inverted_cdf"}
    result = tables.quantiles(rows, ["ms", "w"], by, 0.5, **options)
    assert result == tables.quantiles(rows, ["ms", "w"], by, 0.5, **options)
    groups = zip(result.to_pylist(), split(rows, by, "ms"), split(rows, by, "w"), strict=True)
    for row, values, weights in groups:
        present = [value for value in values if value is not None]
        assert (row["ms_count"], row["ms_missing"]) == (len(present), values.count(None))
        assert row["w_mean"] == pytest.approx(np.average(weights, weights=weights))
        if present:
            repeated = np.repeat(np.array(values, float), weights)
            exact = np.nanquantile(repeated, 0.5, method="inverted_cdf")
            assert row["ms_p50_low"] <= exact <= row["ms_p50_high"]
            assert (row["ms_min"], row["ms_max"]) == (min(present), max(present))


def test_the_result_does_not_depend_on_how_rows_are_cut_up(rows, small_blocks):
    results = [tables.digest(rows.to_reader(n), "ms", "page") for n in (None, 3, 255, 1000)]
    assert all(result == results[0] for result in results)


def test_a_stream_is_let_go_as_it_is_read(small_blocks):
    held = []

    def batches():
        for _ in range(100):
            held.append(pa.total_allocated_bytes())
            yield pa.record_batch({"k": ["a", "b"] * 100, "v": [1.0] * 200})

    stream = pa.RecordBatchReader.from_batches(next(batches()).schema, batches())
    assert tables.quantiles(stream, "v", "k")["v_count"].to_pylist() == [10_000] * 2
    assert max(held) - held[0] < 20 * 1600


def test_rows_in_memory_are_written_in_fewer_goes(rows, small_blocks, monkeypatch):
    goes, sort = [], grouping.GroupWriter._sorted
    monkeypatch.setattr(grouping.GroupWriter, "_sorted", lambda *job: goes.append(1) or sort(*job))
    for frame, expected in ((rows, 3), (rows.to_reader(), 6)):
        goes.clear()
        tables.digest(frame, "ms", "page")
        assert len(goes) == expected


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("weights", [None, "w"])
def test_digests_that_are_dropped_once_read_are_those_that_are_kept(
    weights, threads, rng, monkeypatch
):
    columns = {name: rng.lognormal(size=20_000) for name in "abw"}
    columns["a"][::7] = np.nan
    table = pa.table({"k": rng.zipf(1.3, 20_000) % 300, **columns})
    monkeypatch.setattr(_rollup, "_PASSING_WORK", 4000)
    monkeypatch.setattr(grouping, "_FEWEST_ROWS_A_THREAD", 100)
    sizes, store = [], _rollup.stored
    monkeypatch.setattr(_rollup, "stored", lambda bank: sizes.append(len(bank)) or store(bank))

    def results():
        options = {"weights": weights, "threads": threads}
        figures = tables.quantiles(table, ["a", "b"], "k", bounds=True, **options)
        return figures, tables.digest(table, ["a", "b"], "k", **options)

    dropped = results()
    assert sum(sizes) == 600 and max(sizes) < 50
    monkeypatch.setattr(grouping.GroupWriter, "holds_every_row", False)
    assert dropped == results() and sizes[-1] == 300


def test_single_rows_are_joined(monkeypatch):
    calls = []
    read = _rollup.arrow_numbers
    monkeypatch.setattr(_rollup, "arrow_numbers", lambda chunk: calls.append(1) or read(chunk))
    table = pa.table({"v": np.arange(3000)})
    assert tables.digest(table.to_reader(1), "v")["v"].to_pylist() == [stored(*range(3000))]
    assert 0 < len(calls) < 10


@pytest.mark.parametrize("by", [[], ["page"], ["page", "hour"]])
def test_merge_is_merge_all(rows, by):
    hourly = tables.digest(rows, ["ms", "size"], ["hour", "page"], compression=30)
    result = tables.merge(hourly, by)
    assert result.column_names == [*by, "ms", "size"]
    for name in ("ms", "size"):
        twins = [td.merge_all(map(load, cells)).to_bytes() for cells in split(hourly, by, name)]
        assert result[name].to_pylist() == twins


def test_merging_in_blocks_loses_nothing(rows, small_blocks):
    merged = tables.merge(tables.digest(rows, "ms", ["hour", "size", "page"]), "page")
    for cell, values in zip(merged["ms"].to_pylist(), split(rows, ["page"], "ms"), strict=True):
        digest, values = load(cell), np.array(values, float)
        assert (digest.count + digest.missing, digest.max) == (len(values), np.nanmax(values))
        low, high = digest.quantile_bounds(0.9)
        assert low <= np.nanquantile(values, 0.9) <= high


@pytest.mark.parametrize("method", typing.get_args(Method))
def test_figures_are_each_digests_own(rows, method, small_blocks):
    hourly = tables.digest(rows, "ms", ["hour", "page"]).select(["hour", "ms", "page"])
    result = tables.summarize(hourly, Q, bounds=True, method=method)
    for row, cell in zip(result.to_pylist(), hourly.to_pylist(), strict=True):
        digest, twin = load(cell["ms"]), {"hour": cell["hour"]}
        for name in ("count", "missing", "min", "max", "mean"):
            twin[f"ms_{name}"] = getattr(digest, name)
        for label, q in zip(LABELS, Q, strict=True):
            twin[f"ms_{label}"] = digest.quantile(q, method)
            twin[f"ms_{label}_low"], twin[f"ms_{label}_high"] = digest.quantile_bounds(q, method)
        assert list(row.items()) == [*twin.items(), ("page", cell["page"])]
    direct = tables.quantiles(rows, "ms", ["hour", "page"], Q, bounds=True, method=method)
    assert direct.select(result.column_names) == result


@pytest.mark.parametrize(
    "kind",
    [pa.binary(), pa.large_binary(), pa.binary_view(), pa.dictionary(pa.int8(), pa.binary())],
    ids=str,
)
def test_each_binary_type_and_a_null_is_an_empty_digest(kind):
    cells = pa.array([b"skipped", None, stored(1, 2), None, stored(6)], kind)
    for column in (cells[1:], pa.chunked_array([cells[1:3], cells[3:]])):
        table = pa.table({"k": [0, 1, 1, 1], "d": column})
        assert tables.summarize(table)["d_p50"].to_pylist() == [None, 1.5, None, 6]
        merged = tables.merge(table, "k")
        assert merged["d"][0].as_py() == stored()
        assert tables.summarize(merged)["d_p50"].to_pylist() == [None, 2]


def test_a_merge_has_the_settings_of_its_first_part_with_values():
    fine = {"compression": 500, "scale": "k1"}
    cells = [None, stored(None), stored(1, **fine), stored(2), stored(**fine)]
    merged = tables.merge(pa.table({"k": [0, 0, 0, 0, 1], "d": cells}), "k")["d"].to_pylist()
    found = [(d.compression, d.scale, d.count, d.missing) for d in map(load, merged)]
    assert found == [(500, "k1", 2, 1), (500, "k1", 0, 0)]


def test_the_full_form_is_read():
    cells = [td.TDigest.from_values([1, 2, 6]).to_bytes(full=True)] * 2
    assert tables.summarize(tables.merge(pa.table({"d": cells})))["d_mean"].to_pylist() == [3]


@pytest.mark.parametrize("format", td.formats.WRITABLE)
def test_other_systems_digests(format):
    cells = [td.formats.dumps(td.TDigest.from_values(v), format) for v in ([1, 2], [6])]
    table = pa.table({"d": [*cells, None]})
    for named in (format, None):
        assert tables.summarize(table, columns="d", format=named)["d_max"].to_pylist() == [
            2,
            6,
            None,
        ]
    assert load(tables.merge(table, columns="d", format=format)["d"][0].as_py()).median() == 2
    with pytest.raises(ValueError, match="column 'd', row 1: "):
        tables.merge(pa.table({"d": [cells[0], cells[0][:-3]]}), columns="d", format=format)


@pytest.mark.parametrize("function", [tables.merge, tables.summarize])
@pytest.mark.parametrize("damaged", [b"", b"text", stored(1, 2)[:-1]])
def test_a_damaged_digest_is_named(function, damaged, small_blocks):
    cells = [stored(1)] * 300
    table = pa.table({"good": cells, "bad": [*cells[:281], damaged, *cells[282:]]})
    with pytest.raises(ValueError, match="column 'bad', row 281: "):
        function(table)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("bad", "options", "words"),
    [
        (np.inf, {}, "column 'v'.* 2345 is infinite"),
        (None, {"nan_policy": "raise"}, "column 'v'.* 2345 is missing"),
        (-1, {"weights": "v"}, "weighted by 'v'.* weight .* 2345"),
        (None, {"weights": "v"}, "weighted by 'v'.* weight .* 2345"),
    ],
)
def test_a_bad_value_is_named(bad, options, words, threads, small_blocks):
    values = [1.0] * 3000
    values[2345] = bad
    table = pa.table({"k": np.arange(3000) % 7, "u": np.ones(3000), "v": values})
    with pytest.raises(ValueError, match=words):
        tables.digest(table, ["u", "v"], "k", threads=threads, **options)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda t: tables.digest(t, "x"), KeyError, "no column 'x'.* 'k', 'v', 'v_min', 'd'"),
        (lambda t: tables.digest(t, "v", weights="x"), KeyError, "no column 'x'"),
        (lambda t: tables.merge(t, 0), KeyError, "no column 0"),
        (lambda t: tables.summarize(t, columns="x"), KeyError, "no column 'x'"),
        (lambda t: tables.digest(t, []), ValueError, "at least one"),
        (lambda t: tables.merge(t, columns=[]), ValueError, "at least one"),
        (lambda t: tables.digest(t, "k"), TypeError, "column 'k'"),
        (lambda t: tables.digest(t, {"v"}), TypeError, "no order"),
        (lambda t: tables.digest(t, "v", weights=[1]), TypeError, "name"),
        (lambda t: tables.digest(t, "v", "v"), ValueError, "2 columns named 'v'"),
        (lambda t: tables.digest(t, ["v", "v"]), ValueError, "2 columns named 'v'"),
        (lambda t: tables.merge(t, "d", columns="d"), ValueError, "2 columns named 'd'"),
        (lambda t: tables.quantiles(t, "v", "v_min"), ValueError, "2 columns named 'v_min'"),
        (lambda t: tables.summarize(t, [0.5, 0.5]), ValueError, "2 columns named 'd_p50'"),
        (lambda t: tables.digest(t.select([1, 1]), "v"), ValueError, "has 2 columns named 'v'"),
        (lambda t: tables.merge(t, "d"), ValueError, "no column is binary"),
        (lambda t: tables.summarize(t, columns="v"), TypeError, "holds no digests"),
        (lambda t: tables.summarize(t, 50), ValueError, "50"),
        (lambda t: tables.quantiles(t, "v", method="mode"), ValueError, "mode"),
        (lambda t: tables.merge(t, format="csv"), ValueError, "unknown format"),
        (lambda t: tables.digest(t, "v", compression=1), ValueError, "compression"),
        (lambda t: tables.digest(t, "v", threads=0), ValueError, "threads"),
        (lambda t: tables.digest({"v": [1]}, "v"), TypeError, "not dict"),
        (lambda t: tables.digest(t["v"], "v"), TypeError, "ChunkedArray"),
    ],
)
def test_bad_arguments_are_refused_even_with_no_rows(call, error, words):
    table = pa.table({"k": ["a"], "v": [1], "v_min": [1], "d": [stored(1)]})
    for given in (table, table[:0]):
        with pytest.raises(error, match=words):
            call(given)


def test_a_job_travels_and_foresees_its_schema(rows):
    digesting = _jobs.DigestJob(("ms",), ("page",), None, 200, "k2", "omit", 1)
    summarizing = _jobs.SummarizeJob(Q, None, True, "linear", "native")
    hourly = tables.digest(rows, "ms", ["hour", "page"])
    for job, table in [
        (digesting, rows),
        (_jobs.QuantilesJob(digesting, summarizing), rows),
        (_jobs.MergeJob(("page",), None, "native"), hourly),
        (summarizing, hourly),
    ]:
        result = pickle.loads(pickle.dumps(job)).run(table.schema, table.to_batches())
        assert len(result) and result.schema == job.output_schema(table.schema)
