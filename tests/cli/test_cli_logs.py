"""Logs and load tests: durations, comments, addresses, and headers that look like data."""

import io
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")


def medians(direct, content, *words):
    results = direct.summarize(content, "-q", 0.5, *words).json
    return {result["column"]: result["quantiles"]["0.5"] for result in results}


SECONDS = {
    "12ms": 0.012,
    "12.3ms": 0.0123,
    "1.2 s": 1.2,
    "1,5 s": 1.5,
    "1,234.5 ms": 1.2345,
    "3\u00b5s": 3e-6,
    "3\u03bcs": 3e-6,
    "3 us": 3e-6,
    "250ns": 2.5e-7,
    "1e-05s": 1e-5,
    "-4ms": -0.004,
    "12\u00a0MS": 0.012,
    "2 Seconds": 2,
    "1.5 min": 90,
    "2h": 7200,
    "0m1.250s": 1.25,
    "1h2m3.5s": 3723.5,
    "-1m30s": -90,
    "1min 2s": 62,
    "00:01:02.5": 62.5,
    "00:01:02,5": 62.5,
    "-0:00:01": -1,
    "100:00:00": 360_000,
    "1:02.5": 62.5,
    "1 day, 0:00:01": 86_401,
    "0 days 00:00:01.500000": 1.5,
    "-1 days +23:59:59": -1,
    "1.02:00:00": 93_600,
    "PT1M2.5S": 62.5,
    "P2D": 172_800,
    "1ms500us": 0.0015,
    "1 hour 2 minutes": 3720,
}


@pytest.mark.parametrize("cell", SECONDS)
def test_duration(direct, cell):
    outcome = direct.summarize(f"op\tlat\na\t{cell}\nb\t\nc\tNaT\n")
    assert outcome.pick("column", "count", "missing", "max") == [("lat", 1, 2, SECONDS[cell])]
    assert "'lat' holds durations, which are read as seconds" in outcome.stderr


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("op,lat\na,12ms\nb,1.2s\nc,340ms\n", {"lat": 0.34}),
        ("op, lat\na, 12 ms\nb, 1.2 s\nc, 340 ms\n", {"lat": 0.34}),
        ("a 950 ms\nb 1.2 s\nc 340 ms\n", {"2": 0.95}),
        ("a 950 ms\nb 1.2 ms\nc 340 ms\n", {"2": 340}),
        ("GET 12ms\nPUT 1s\nGET 3ms\n", {"2": 0.012}),
        ("950 ms\n1.2 s\n340 ms\n", {"value": 0.95}),
        ("00:01:02.5\n00:00:01\n01:00:00\n", {"value": 62.5}),
        ("age\n30s\n5m\n2h\n", {"age": 300}),
        ("lat\n0\n0\n0\n1s\n2s\n", {"lat": 0}),
        ('{"t": "12ms"}\n{"t": 0}\n{"t": "1s"}\n{}\n', {"t": 0.012}),
        ("coin,1h,24h\na,1,2\n", {"1h": 1, "24h": 2}),
        ("84,d\n46,d\n", {"1": 65}),
        ("n,length\n1,5m\n", {"n": 1}),
        ("date,time,ms\n2024-01-01,12:30:45,7\n", {"ms": 7}),
        ("12:00:00,5\n12:00:01,7\n", {"2": 6}),
        ("12:00:00 a 1s\n12:00:01 b 3s\n", {"3": 2}),
        ("time\ts\n12:00:01,123\t1.5\n12:00:02,456\t2.5\n", {"s": 2}),
        ("time,n\n00:00:09,5\n00:00:01,7\n", {"time": 5, "n": 6}),
        ("op lat n\na 950 ms 1\nb 1.2 s 2\nc 340 ms 3\n", {"lat": 0.95, "n": 2}),
        ("date,elapsed\n2024-01-01,00:00:45\n", {"elapsed": 45}),
    ],
)
def test_columns_of_durations(direct, content, expected):
    assert medians(direct, content) == expected


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("340", "'340' in column 'lat' has no unit"),
        ("5M", "is no duration"),
        ("12:30", "is no duration"),
        ("00:61:00", "is no duration"),
        ("PT", "is no duration"),
        ("-", "is no duration"),
        ('"1,234ms"', "ambiguous"),
    ],
)
def test_what_is_no_duration(direct, cell, reason):
    error = direct.summarize(f"op,lat\na,12ms\nb,1s\nc,{cell}\n").error
    assert "line 4" in error
    assert reason in error


@pytest.mark.parametrize("cell", ["5m", "12:30", "12KB"])
def test_advice_about_what_may_be_meant_as_a_duration(direct, cell):
    error = direct.summarize(f"op,t\na,{cell}\n", "-c", "t").error
    assert "nor a duration such as 5min" in error
    assert "--skip-lines" not in error


def test_advice_about_the_dash_of_logs_works(direct):
    content = "GET 200 12\nGET 499 -\nPUT 200 15\n"
    assert "--missing=- " in direct.summarize(content, "-c", 3).error
    assert medians(direct, content, "-c", 3, "--missing=-") == {"3": 13.5}


def test_files_must_agree_on_units(direct):
    Path("plain").write_text("lat\n340\n")
    assert "durations in one file" in direct.summarize("lat\n12ms\n", "plain").error


def test_units_that_differ_get_a_warning(direct, small_passages):
    assert "mixes the units 'MB', 'kB'" in direct.summarize("a 950 kB\nb 1.2 MB\n").stderr
    late = "op,n,unit\n" + "a,950,ms\n" * 500 + "b,1.2,s\n"
    assert "mixes the units 'ms', 's'" in direct.summarize(late, "-c", "n").stderr
    assert direct.summarize(late, "--by", "unit").stderr == ""


@pytest.mark.parametrize(("unit", "ticks"), [("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_typed_durations(direct, unit, ticks):
    pq.write_table(pa.table({"t": pa.array([62, None], pa.duration(unit))}), "a.parquet")
    np.save("b.npy", np.array([(3,), ("NaT",)], [("t", f"m8[{unit}]")]))
    outcome = direct("summarize", "a.parquet", "b.npy", "--json")
    assert outcome.pick("count", "missing", "min", "max") == [(2, 2, 3 / ticks, 62 / ticks)]
    assert "seconds" in outcome.stderr


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_an_address_is_text(direct, delimiter):
    content = "ip,s\n10.100.100.200,1.125\n10.100.100.201,2.250\n".replace(",", delimiter)
    assert medians(direct, content, "-c", "s") == medians(direct, content) == {"s": 1.6875}
    assert "'10.100.100.200' in column 'ip' is not" in direct.summarize(content, "-c", "ip").error


def test_text_proves_no_decimal_mark(direct):
    assert medians(direct, "version,s\n1.200.300,1.125\n", "-c", "s") == {"s": 1.125}
    assert medians(direct, "k\ts\n1,2\t1.125\n", "--by", "k") == {"s": 1.125}
    for content in ("phone\ts\n555.123.456\t1.125\n", 'ids,s\n"1,2",1.125\n'):
        assert "'1.125' is ambiguous" in direct.summarize(content, "-c", "s").error


W3C = "#Version: 1.0\n#Fields: date status time-taken\n#Date: 2024-01-01 00:00:00\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("#1,100\n#2,200\n#3,300\n", {"2": 200}),
        ("#red 100\n#green 200\n#blue 300\n", {"2": 200}),
        ("rank,n\n#1,100\n# of items,200\n#3,300\n", {"n": 200}),
        ("#1;100\n2;200\n", {"1": 2, "2": 200}),
        ("# rate 100\n1 0.5\n2 0.7\n", {"1": 1.5, "2": 0.6}),
        ("# rate 100\n1 0.5 3\n2 0.7 5\n", {"1": 1.5, "2": 0.6, "3": 4}),
        pytest.param("# a note\n" * 300 + "ms\n5\n", {"ms": 5}, id="many comments"),
        ("# rate=100\n5\n", {"value": 5}),
        ("# 2024-01-01 run\n1 0.5\n", {"1": 1, "2": 0.5}),
        ("#id,ms\n1,5\n", {"#id": 1, "ms": 5}),
        ("#id,95th,2021\n1,5,7\n", {"#id": 1, "95th": 5, "2021": 7}),
        ("#rate,100\n1,5\n3,7\n5,9.5\n", {"1": 3, "2": 7}),
        ("# 1 2 3\n# 4 5 6\n7\n", {"value": 7}),
        ("x y z\n1 2 3\n# rate 100\n3 4 5\n#end\n", {"x": 2, "y": 3, "z": 4}),
        ("a,b\n1,2\n# paused, then resumed\n3,4\n", {"a": 2, "b": 3}),
        (f"{W3C}2024-01-01 200 12\n{W3C}2024-01-01 200 15\n", {"status": 200, "time-taken": 13.5}),
        ("#Fields: date ms\n2024-01-01\t12\n", {"ms": 12}),
        ("#fields\tuid\tms\n#types\tstring\tcount\nCx\t12\n#close\n", {"ms": 12}),
    ],
)
def test_lines_that_begin_with_a_hash(direct, content, expected):
    assert medians(direct, content) == expected
    for name in set(expected) - {"value"}:
        assert medians(direct, content, "-c", name) == {name: expected[name]}


def test_comments_that_cannot_be_passed_over(direct):
    assert "only lines that begin with #" in direct.summarize("# a 1\n# b 2\n").error
    assert (
        "line 3: the fields change" in direct.summarize("#Fields: a b\n1 2\n#Fields: b a\n").error
    )


@pytest.mark.parametrize("content", ["a,b\n1,2,3\n4,5,6\n", "a,b\nx,1\ny,2\n", '{"a": "x"}\n'])
def test_skipping_everything_is_an_error(direct, content):
    assert "was skipped" in direct.summarize(content, "-c", "a", "--skip-invalid").error


@pytest.mark.parametrize(
    "content", ["0\n10.5\n11.5\n12.5\n", "0\n15\n12\n11\n", "2024\n1.5\n2\n3\n"]
)
def test_number_that_may_be_a_name(direct, content):
    assert "--header" in direct.summarize(content).stderr
    assert direct.summarize(content, "--header").pick("count") == [(3,)]
    assert direct.summarize("0\n1\n2\n3\n").stderr == ""


@pytest.mark.parametrize(
    "titles",
    ['"Source","Indicators",\n\n"Updated","2024-06-28",\n\n', "Source,,,,\nUpdated,,,,\n", "# a\n"],
)
def test_advice_about_a_header_under_titles_works(direct, titles):
    content = titles + '"Name","Code","1960","1961",\n"A","a","1","2",\n"B","b","3","6",\n'
    assert "--header or --no-header" in direct.summarize(content).error
    assert medians(direct, content, "--header") == {"1960": 2, "1961": 4}
    assert medians(direct, content, "--no-header") == {"3": 3, "4": 6}


def _tar():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return buffer.getvalue()


def _workbook():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("indented JSON", '{\n  "ms": 12,\n  "n": 3\n}\n'),
        ("indented JSON", '{"runs": [\r\n  {"ms": 12}\r\n]}\r\n'),
        ("indented JSON", '{ "ms": 12,\n  "n": 3 }\n'),
        ("JSON array", '[\n  {\n    "ms": 12\n  }\n]\n'),
        ("XML", '<?xml version="1.0"?>\n<runs>\n<run t="12"/>\n</runs>\n'),
        ("XML", "<runs>\n  <ms>12</ms>\n</runs>\n"),
        ("HTML", "<!DOCTYPE html>\n<p>404</p>\n"),
        ("logfmt", 'level=info msg="took 3, or 4" ms=12\nlevel=warn ms=15\n'),
        ("logfmt", "2024-01-01T00:00:00Z INFO ms=12\n"),
        ("logfmt", "level=info cached ms=12 retried\n"),
        ("tar archive", _tar()),
        ("Excel workbook", _workbook()),
        ("SQLite", b"SQLite format 3\0" + bytes(99)),
        ("saved digest", (Path(__file__).parent / "samples/groups-v1.bin").read_bytes()),
    ],
    ids=lambda value: value if value.isalpha() else "",
)
def test_other_kinds_of_file_are_named(direct, kind, content):
    error = direct.summarize(content, "--skip-invalid").error
    assert kind in error
    assert "--" not in error


@pytest.mark.parametrize("content", ["<NA>\n<NA>\n5\n", "<ms>\n5\n", "a=1 5\n", "q=a,5\n"])
def test_tables_that_only_resemble_other_kinds(direct, content):
    assert direct.summarize(content).pick("max") == [(5,)]
