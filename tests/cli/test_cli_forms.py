"""One table, saved in the many ways that people save tables, always gives the same answers."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import sys
from pathlib import Path

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

NAMES = ("city", "unit price")
ROWS = [
    ("Zürich", 1234.5),
    ("São Paulo", -2.25),
    ("Zürich", None),
    ("São Paulo", 1_000_000.0),
    ("Zürich", 1234.0),
    ("Zürich", 0.125),
]
FIELDS = ("group", "count", "missing", "min", "max", "quantiles")
BY_CITY = [
    ("São Paulo", 2, 0, -2.25, 1e6, {"0.5": 499998.875}),
    ("Zürich", 3, 1, 0.125, 1234.5, {"0.5": 1234.0}),
]
TOGETHER = [(None, 5, 1, -2.25, 1e6, {"0.5": 1234.0})]
PRICES = np.array([price for _, price in ROWS], float)


def text(delimiter=",", number="{:.10g}".format, missing="", names=NAMES, end="\n"):
    rows = [(city, missing if price is None else number(price)) for city, price in ROWS]
    return "".join(delimiter.join(row) + end for row in [names, *rows] if row)


def with_marks(thousands, decimal, quote=""):
    marks = str.maketrans({",": thousands, ".": decimal})
    return lambda value: f"{quote}{value:,.10g}{quote}".translate(marks)


def json_lines(shape=lambda record: record):
    records = (shape(dict(zip(NAMES, row, strict=True))) for row in ROWS)
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(**types):
    cities, prices = zip(*ROWS, strict=True)
    table = pa.table(
        [
            pa.array(cities).cast(types.get("city", pa.string())),
            pa.array(prices).cast(types.get("price", pa.float64())),
        ],
        NAMES,
    )
    buffer = io.BytesIO()
    pq.write_table(table, buffer, row_group_size=4)
    return buffer.getvalue()


def arrow(new_writer, kind):
    table = pq.read_table(io.BytesIO(parquet())).combine_chunks()
    cities = table["city"].chunk(0).dictionary_encode()
    cities = pa.DictionaryArray.from_arrays(cities.indices, cities.dictionary.cast(kind))
    table, buffer = table.set_column(0, "city", cities), io.BytesIO()
    with new_writer(buffer, table.schema) as writer:
        writer.write_table(table, max_chunksize=4)
    return buffer.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


FORMS = {
    "csv": text(),
    "tabs": text("\t"),
    "json lines": json_lines(),
    "parquet": parquet(),
    "gzip": gzip.compress(text().encode()),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text("\t", end="\r\n").encode("utf-16"),
    "windows-1252": text().encode("cp1252"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "semicolons": text(";"),
    "decimal commas": text(";", with_marks("", ",")),
    "quoted thousands": text(",", with_marks(",", ".", '"')),
    "title": "Prices, 2024\n\n" + text(),
    "empty rows": "\n" + text(end="\n,\n\n"),
    "spaces and case in names": text(names=(" City", "UNIT  Price ")),
    "NA": text(missing="NA"),
    "N/A": text(missing="N/A"),
    "null": text(missing="null"),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "gzip in two members": b"".join(gzip.compress(x.encode()) for x in text().partition("-2")),
    "zstd": zstd(text().encode()),
    "zstd in two frames": b"".join(zstd(x.encode()) for x in text().partition("-2")),
    "arrow file": arrow(pa.ipc.new_file, pa.string_view()),
    "arrow stream": arrow(pa.ipc.new_stream, pa.large_string()),
    "arrow file in zstd": zstd(arrow(pa.ipc.new_file, pa.string())),
    "gzipped parquet": gzip.compress(parquet()),
    "parquet with other types": parquet(
        city=pa.dictionary(pa.int32(), pa.string()), price=pa.decimal128(12, 3)
    ),
    "parquet of text": parquet(city=pa.large_string(), price=pa.string()),
    "structured npy": npy(
        np.array(
            [(city, np.nan if price is None else price) for city, price in ROWS],
            [("city", "U9"), ("unit price", ">f4")],
        )
    ),
    "json without its nulls": json_lines(lambda r: {k: v for k, v in r.items() if v is not None}),
    "json numbers as text": json_lines(lambda r: {k: str(v) for k, v in r.items()}),
    "json in utf-16": json_lines().encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + text().encode("utf-16-be"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "utf-32": text().encode("utf-32"),
    "accents composed and not": text().replace("ü", "u\u0308", 1),
    "no-break space in a key": text().replace("o P", "o\u00a0P", 1),
    "mixed line ends": text().replace("\n", "\r\n", 2).replace("\nZ", "\rZ"),
    "no last line end": text().rstrip(),
    "fenced as in markdown": f"```csv\n{text()}```\n",
    "pipes": text("|"),
    "padded cells": text(" , "),
    "everything quoted": "".join(f'"{line}"\n' for line in text('","').splitlines()),
    "trailing delimiters": text(end=",\n"),
    "excel's sep line": "sep=;\r\n" + text(";"),
    "comments on top": "# exported, at noon\n# 6 rows\n" + text(),
    "title padded by a spreadsheet": "Prices;\n;\n" + text(";"),
    "several title lines": "Prices,\nYear,2024\n,\n" + text(),
    "title with no gap": "Prices\n" + text(),
    "quoted decimal commas": text(",", with_marks("", ",", '"')),
    "points for thousands": text(";", with_marks(".", ",")),
    "spaces for thousands": text(";", with_marks("\u202f", ",")),
    "apostrophes for thousands": text(";", with_marks("'", ".")),
    "exponents and signs": text(number="{:+E}".format),
    "minus signs": text().replace("-", "\u2212"),
    "underscores in names": text(names=("city", "unit_price")),
    **{word: text(missing=word) for word in ("nan", "NULL", "None", "#N/A", "\\N", " ", '""')},
}
ASKED = ("--column", "unit price", "--by", "city", "-q", 0.5)


@pytest.mark.parametrize("form", FORMS)
def test_form(direct, form):
    assert direct.summarize(FORMS[form], *ASKED).pick(*FIELDS) == BY_CITY


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"parquet of text"}))
def test_numeric_column_is_found_unasked(direct, form):
    assert direct.summarize(FORMS[form], "-q", 0.5).pick(*FIELDS) == TOGETHER


@pytest.mark.parametrize("form", ["zstd", "arrow file", "arrow stream"])
def test_file_that_is_cut_short(direct, form):
    assert "data" in direct.summarize(FORMS[form][:-20]).error


def write_folder(parts):
    for folder, columns in parts.items():
        Path("logs", folder).mkdir(parents=True)
        pq.write_table(pa.table(columns), f"logs/{folder}/0.parquet", row_group_size=1)


def test_folder_of_parquet(direct):
    write_folder(
        {
            "day=007/region=S%C3%A3o": {"ms": [1, 3], "in": [{"n": 1}, {"n": 2}]},
            "day=7/region=__HIVE_DEFAULT_PARTITION__": {"ms": [2.5], "late": [9]},
        }
    )
    Path("logs/_SUCCESS").touch()
    outcome = direct("summarize", "logs", "-c", "ms", "--by", "day", "--by", "region", "--json")
    assert outcome.pick("group", "mean") == [(["007", "São"], 2), (["7", None], 2.5)]
    outcome = direct("summarize", "logs/", "--json")
    assert outcome.pick("column", "count", "missing") == [
        ("ms", 3, 0),
        ("in.n", 2, 1),
        ("late", 1, 2),
    ]
    assert "inside the input" in direct("summarize", "logs", "--save", "logs/out").error
    Path("logs/_delta_log").mkdir()
    assert "Delta table" in direct("summarize", "logs").error


def test_partition_key_that_the_files_hold_too(direct):
    write_folder({f"year={year}": {"year": [year], "ms": [year % 10]} for year in (2023, 2024)})
    outcome = direct("summarize", "logs", "--by", "year", "--json")
    assert outcome.pick("group", "max") == [("2023", 3), ("2024", 4)]


def test_partition_key_that_only_some_files_hold(direct):
    write_folder({"year=2023": {"year": [2023], "ms": [3]}, "year=2024": {"ms": [4]}})
    outcome = direct("summarize", "logs", "--by", "year", "--json")
    assert outcome.pick("group", "max") == [("2023", 3), ("2024", 4)]


def test_folder_whose_files_differ_in_their_types(direct):
    ops = pa.array(["get"])
    first = {"op": ops.dictionary_encode(), "n": [2**60 + 1], "t": pa.array([2], pa.duration("s"))}
    second = {"op": ops, "n": [2.5], "t": pa.array([5], pa.duration("ms"))}
    write_folder({"a": {**first, "code": [200]}, "b": {**second, "code": ["ok"]}})
    outcome = direct("summarize", "logs", "-c", "n", "-c", "t", "--by", "op", "--json")
    assert outcome.pick("group", "min", "max") == [("get", 2.5, 2.0**60), ("get", 0.005, 2)]
    assert "'code' has the types 'int64', 'string'" in direct("summarize", "logs").error


def test_arrow_columns_held_as_runs(direct):
    compute = pytest.importorskip("pyarrow.compute")
    columns = {"op": ["a", "a", "b"], "ms": [1, 3, 3]}
    table = pa.table({name: compute.run_end_encode(pa.array(x)) for name, x in columns.items()})
    with pa.ipc.new_file("runs", table.schema) as writer:
        writer.write_table(table)
    outcome = direct("summarize", "runs", "--by", "op", "--json")
    assert outcome.pick("group", "mean") == [("a", 2), ("b", 3)]


def test_no_header(direct):
    outcome = direct.summarize(text(names=()), "--column", 2, "--by", 1, "-q", 0.5)
    assert outcome.pick(*FIELDS) == BY_CITY
    assert "no header" in outcome.stderr


def test_named_code_page(direct):
    content = "город;цена\nКиев;1,5\n".encode("cp1251")
    outcome = direct.summarize(content, "--encoding", "cp1251", "--by", "Город")
    assert outcome.pick("column", "group", "max") == [("цена", "Киев", 1.5)]


def test_guessed_code_page_is_announced(direct):
    assert "Windows-1252; --encoding" in direct.summarize(FORMS["windows-1252"]).stderr


def test_npy(direct):
    assert direct.summarize(npy(PRICES), "-q", 0.5).pick(*FIELDS) == TOGETHER


@pytest.mark.parametrize("order", "CF")
def test_npy_matrix_has_columns(direct, order):
    matrix = np.arange(1_200_000, dtype=">i4").reshape(-1, 2).copy(order)
    assert direct.summarize(npy(matrix)).pick("column", "count", "min", "max") == [
        ("1", 600_000, 0, 1_199_998),
        ("2", 600_000, 1, 1_199_999),
    ]


def test_nan_is_a_missing_key(direct):
    outcome = direct.summarize(npy(np.array([[np.nan, 1], [2.5, 3]])), "--by", 1)
    assert outcome.pick("group", "max") == [("2.5", 3), (None, 1)]


PIPED = {
    "plain numbers": "".join(f"{price}\n" for price in PRICES).encode(),
    "gzipped csv": FORMS["gzip"],
    "parquet": FORMS["parquet"],
}


@pytest.mark.parametrize("form", PIPED)
def test_standard_input(installed, direct, form):
    run = installed if form == "parquet" else direct  # A real pipe matters to what must seek.
    outcome = run("summarize", "--json", "-q", 0.5, stdin=PIPED[form])
    assert outcome.pick(*FIELDS) == TOGETHER
    assert outcome.stderr == ""


def test_python_dash_m(installed):
    outcome = installed("bounds", 9, "--json", program=(sys.executable, "-m", "cytdigest"))
    assert outcome.pick("n") == [(9,)] * 4


def test_whole_numbers_for_many_passages_and_then_not(direct, monkeypatch):
    monkeypatch.setattr("cytdigest._cli.readers.text.CHUNK_BYTES", 1 << 16)
    outcome = direct.summarize("id,n\n" + "a,1\nb,2\n" * 50_000 + "c,2.5\n")
    assert outcome.pick("column", "count", "max") == [("n", 100_001, 2.5)]


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ('{"n": 2.5}', [("n", 3001, 0, 2.5)]),
        ('{"n": "2.5"}', [("n", 3001, 0, 2.5)]),
        ('{"n": 100000000000000000000}', [("n", 3001, 0, 1e20)]),
        ('{"late": {"ms": 7}}', [("n", 3000, 1, 1), ("late.ms", 1, 3000, 7)]),
    ],
)
def test_json_that_changes_late(direct, small_passages, last, expected):
    outcome = direct.summarize('{"n": 1}\n' * 3000 + last)
    assert outcome.pick("column", "count", "missing", "max") == expected


def test_column_that_is_empty_for_a_long_time(direct, small_passages):
    outcome = direct.summarize("a,b\n" + "1,\n" * 6000 + "1,4\n")
    assert outcome.pick("column", "count", "missing") == [("a", 6001, 0), ("b", 1, 6000)]


def test_files_of_different_kinds_add_up(direct):
    forms = ("spaces and case in names", "parquet", "json lines", "decimal commas")
    for form in forms:
        content = FORMS[form]
        Path(form).write_bytes(content.encode() if isinstance(content, str) else content)
    Path("empty").touch()
    outcome = direct("summarize", *forms, "empty", "--by", "city", "--json")
    assert outcome.pick("group", "count", "missing") == [("São Paulo", 8, 0), ("Zürich", 12, 4)]
    assert "empty is empty" in outcome.stderr


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("5", [("value", 1, 5)]),
        ("1 2 3\n", [("value", 3, 3)]),
        ("1,2,3\n", [("value", 3, 3)]),
        ("  1\n\n 20\n", [("value", 2, 20)]),
        ("NA\n1\n", [("value", 1, 1)]),
        ("p99\n1\n", [("p99", 1, 1)]),
        ("Latency\n\nms\n1\n2\n", [("ms", 2, 2)]),
        ("ms\n1,5\n2\n", [("ms", 2, 2)]),
        ("   3 GET\n  12 PUT\n", [("1", 2, 12)]),
        ("# x y\n1.0e+00 2.0e+00\n", [("x", 1, 1), ("y", 1, 2)]),
        ("a,a\n1,2\n", [("a (column 1)", 1, 1), ("a (column 2)", 1, 2)]),
        ('n,note\n1,"two\nlines, 9"\n2,5" nail\n', [("n", 2, 2)]),
    ],
)
def test_small_shapes(direct, content, expected):
    assert direct.summarize(content).pick("column", "count", "max") == expected
