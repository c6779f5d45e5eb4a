"""Where cells part and where the data begins: a file is read right or refused, never misread."""

import csv
import json
import re
import shlex
from pathlib import Path

import pytest

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def medians(direct, text, *words):
    results = direct.summarize(lines(text), "-q", 0.5, *words).json
    return {result["column"]: result["quantiles"]["0.5"] for result in results}


def test_generated_tables():
    pytest.importorskip("pandas")
    from generated_tables import MOST_REFUSED, survey

    verdicts = survey(range(300), Path("table"))
    assert verdicts["misread"] == verdicts["ill advised"] == []
    assert 0 < len(verdicts["refused"]) <= MOST_REFUSED * 300


LOG = " / ".join(
    f"2024-01-01 10:00:0{s},{ms} {n}" for s, ms, n in [(0, 123, 250), (1, 456, 300), (2, 789, 350)]
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.500, 10 / 2.500, 20 / 3.125, 30", {"1": 2.5, "2": 20}),
        ("s, n / 1.500, 10 / 2.500, 20 / 3.125, 30", {"s": 2.5, "n": 20}),
        ("1.500, / 2.500, / 3.125,", {"1": 2.5}),
        ("0.5 | Room 4 / 0.7 | Room 2", {"1": 0.6}),
        ("got 5, took 1.500 / got 7, took 2.500", {"2": 6, "4": 2}),
        (LOG, {"3": 300}),
        (f"Started, at noon on Monday /  / {LOG}", {"3": 300}),
        ("2024-01-01 10:00:00,5 / 2024-01-01 10:00:01,7", {"2": 6}),
        ("path ms / /p?at=1,2 100 / /p?at=3,4 200", {"ms": 150}),
        ("room name,n / Room 12,5 / Room 13,7", {"n": 6}),
        ("Room 12,5 / Hall,7", {"2": 6}),
        ("name,n / a,1 234 / b,2 234", {"n": 1734}),
        ("a;1,5 / b;2,5", {"2": 2}),
        ("Route 66 West\t1,5 / Route 1 East\t2,5", {"2": 2}),
        ("22 553,5;put / 45 545,5;get", {"1": 34049.5}),
        ("Response time / 489 ms / 491 ms", {"Response time": 0.49}),
        ("Daily report /  / price / 25 294,5", {"price": 25294.5}),
        ("Unit,ms /  / get;67,5 / put;68,5", {"2": 68}),
        ("a,b /  / Room 1,5 /  / Room 2,7", {"b": 6}),
        ("1,5 2,5 / 3,5 4,5", {"1": 2.5, "2": 3.5}),
    ],
)
def test_cells_are_neither_glued_nor_cut(direct, text, expected):
    assert medians(direct, text) == pytest.approx(expected)


def test_position_asked_for_settles_the_delimiter(direct):
    assert medians(direct, "12 Jan 2024,5 / 13 Jan 2024,7", "-c", 2) == {"2": 6}


@pytest.mark.parametrize("top", ["Latency, ms", "Daily,report / "])
def test_title_does_not_cut_numbers_in_two(direct, top):
    assert "--decimal" in direct.summarize(lines(f"{top} / 3,47 / 406,09")).error


def test_numbers_that_pandas_gives_for_names(direct):
    assert "--header or --no-header" in direct.summarize(lines(",0,1 / 0,5,7 / 1,7,9")).error


def test_keys_do_not_keep_the_delimiter(direct):
    outcome = direct.summarize(lines("10, 15, 0, 512 / 20, 25, 1, 512"), "-c", 1, "--by", 3)
    assert outcome.pick("group", "max") == [("0", 10), ("1", 20)]


@pytest.mark.parametrize(
    ("text", "meanings"),
    [
        ("/p?at=1,2 100 / /p?at=3,4 200 / /p?at=5,6 300", {",": 4200, " ": 200}),
        ("Room 12,5 / Room 14,5", {",": 5, " ": 13.5}),
        ("get 12,5 ms / put 14,5 ms", {",": 0.005, " ": 13.5}),
        ("7,a;1 / 9,b;3", {";": 2, ",": 8}),
    ],
)
def test_refusal_names_the_option_for_each_reading(direct, text, meanings):
    error = direct.summarize(lines(text)).error
    advised = [
        shlex.split(x)[0].replace("space", " ") for x in re.findall(r"--delimiter (\S+)", error)
    ]
    assert advised == list(meanings)
    for delimiter, median in meanings.items():
        assert list(medians(direct, text, "--delimiter", delimiter).values()) == [median]


@pytest.mark.parametrize("rows", [3, 30])
@pytest.mark.parametrize("odd", ["/t/1,5,7 40", "/t/1;5;7 40", "/t/1|5|7 40"])
@pytest.mark.parametrize("is_last", [True, False])
def test_one_line_does_not_outvote_the_rest(direct, rows, odd, is_last):
    text = " / ".join(sorted(["/a 7"] * rows + [odd], reverse=not is_last))
    outcome = direct.summarize(lines(text))
    assert outcome.pick("count", "max") == [(rows + 1, 40)]
    assert "passed over" not in outcome.stderr


@pytest.mark.parametrize("asked", [(), ("-c", "WSPD")])
@pytest.mark.parametrize(
    "text",
    [
        "#YY MM WSPD / #yr mo m/s / 2018 08 6.0",
        "YY MM WSPD / yr mo m/s / 2018 08 6.0",
        "time,depth,WSPD / UTC,m,m s-1 / 2018-08-01T00:00Z,3,6.0",
        "Buoy 7 /  / station,WSPD / ,[knots] / a,6.0",
        "T;WSPD / °C;km/h / 1,5;6,0",
    ],
)
def test_row_of_units(direct, text, asked):
    assert medians(direct, text, *asked)["WSPD"] == 6
    assert "as a row of units" in direct.summarize(lines(text), *asked).stderr


@pytest.mark.parametrize("row", ["slow,slow", "-,-", "n/a,oops"])
def test_bad_first_row_is_no_row_of_units(direct, row):
    assert "line 2" in direct.summarize(lines(f"a,b / {row} / 1,2 / 3,4")).error


def test_names_under_a_title_are_no_row_of_units(direct):
    text = "Report, made today / bytes,ms / 5.5,7.5"
    assert "--skip-lines" in direct.summarize(lines(text)).error
    assert medians(direct, text, "--skip-lines", 1) == {"bytes": 5.5, "ms": 7.5}


ACCESS = '10.0.0.1 - - [10/Oct/2024:13:55:36 +0000] "GET /a HTTP/1.1" 200 {} "-" "curl/8 (x; y)"\n'


@pytest.mark.parametrize("cut", [ACCESS.index("/a"), ACCESS.index("(x")])
@pytest.mark.parametrize("where", [[0], [50], [50, 51], [99]])
@pytest.mark.parametrize("chunk_bytes", [100, 1000, 1 << 20])
def test_line_cut_off_inside_a_quote(direct, monkeypatch, cut, where, chunk_bytes):
    monkeypatch.setattr("cytdigest._cli.readers.text.CHUNK_BYTES", chunk_bytes)
    log = "".join(
        ACCESS[:cut].format(n) + "\n" if n in where else ACCESS.format(n) for n in range(100)
    )
    assert f"line {where[0] + 1}: a quote is left open" in direct.summarize(log, "-c", 8).error
    outcome = direct.summarize(log, "-c", 8, "--skip-invalid")
    kept = [n for n in range(100) if n not in where]
    assert outcome.pick("count", "mean") == [(len(kept), pytest.approx(sum(kept) / len(kept)))]
    assert f"skipped {len(where)} invalid row" in outcome.stderr


def test_lines_that_each_leave_a_quote_open_are_split_once(direct, monkeypatch):
    split, reader = [], csv.reader
    monkeypatch.setattr(
        csv, "reader", lambda text, **how: reader((split.append(x) or x for x in text), **how)
    )
    content = "a,n\nx,1\n" + 'a","b\n' * 500
    assert direct.summarize(content, "--skip-invalid").pick("count") == [(1,)]
    assert 500 < len(split) < 50 * 500


@pytest.mark.parametrize(
    ("top", "gap"),
    [
        ("Site A / 40.1 -105.2 1689 m version 1", " "),
        ("a b c\td e f g h i", " "),
        ("a b c\td e f g h\ti", "\t"),
    ],
)
def test_advice_about_lines_that_do_not_fit_the_rows_works(direct, top, gap):
    text = " / ".join([top, *(gap.join([str(n)] * 9) for n in (1, 2, 3))])
    error = direct.summarize(lines(text)).error
    assert "--skip-invalid" not in error
    advice = re.search(r"--skip-lines \d+", error)[0].split()
    assert medians(direct, text, *advice) == {str(n): 2 for n in range(1, 10)}


def test_skipping_is_not_advised_where_it_would_leave_nothing(direct):
    error = direct.summarize(lines("op,ms / get,1 / put,2"), "-c", "op").error
    assert "'get' in column 'op' is not a number" in error
    assert "--skip-invalid" not in error


@pytest.mark.parametrize("times", [[0.5, 0.7], [[1, 2]], [{"ms": 1}]])
def test_list_is_left_out_with_a_note(direct, times):
    records = [{"n": 1, "times": x, "tags": ["a"]} for x in ([], [], times)]
    pq.write_table(pa.Table.from_pylist(records), "typed")
    as_json = direct.summarize("".join(json.dumps(record) + "\n" for record in records))
    for outcome in as_json, direct("summarize", "typed", "--json"):
        assert outcome.pick("column") == [("n",)]
        assert "left out column 'times'" in outcome.stderr
        assert "tags" not in outcome.stderr


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,24h,b / 1s,5,12ms / 2s,6,15ms", {"a": 1.5, "24h": 5.5, "b": 0.0135}),
        ("job,24h / a,12ms / b,15ms", {"24h": 0.0135}),
        ("job 5min 7d / a 12ms 1s / b 15ms 3s", {"5min": 0.0135, "7d": 2}),
        ("a,2h / b,30min / c,45s", {"2": 1800}),
        ("a,2min / b,30s / c,45s", {"2": 45}),
    ],
)
def test_duration_that_may_be_a_name(direct, text, expected):
    assert medians(direct, text) == pytest.approx(expected)
    assert "-header" in direct.summarize(lines(text)).stderr
