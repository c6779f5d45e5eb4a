"""The digits that are printed, --csv, --fail-if, and several --by keys."""

import csv
import io
import json
import re
import shlex
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import cytdigest as td
from cytdigest._cli import digits, report, results
from cytdigest._cli.summary import Summary

pytest.importorskip("pyarrow")

REQUESTS = "region,op,ms\nb,get,10\na,put,300\n10,get,1\nb,get,30\n9,,2\nb,put,\n"
BY_BOTH = ("--by", "region", "--by", "op")


def awkward_numbers(rng):
    anywhere = rng.normal(size=500) * 10.0 ** rng.integers(-320, 308, 500)
    everyday = rng.normal(size=1500) * 10.0 ** rng.integers(-8, 18, 1500)
    ties = (rng.integers(10**5, 10**6, 200) * 10 + 5) / 1e4
    powers = 10.0 ** np.arange(-20, 20)
    edges = [0.0, -0.0, 0.9999999, 1234567.5, 2.0**53, sys.float_info.max, 5e-324]
    near_powers = [np.nextafter(powers, 0), powers, np.nextafter(powers, np.inf)]
    return np.concatenate([anywhere, everyday, everyday.round(2), ties, *near_powers, edges])


@pytest.mark.parametrize("direction", [digits.DOWN, digits.NEAREST, digits.UP])
@pytest.mark.parametrize("places", [6, 11, 15, 16])
def test_rounding_against_its_plain_twin(rng, places, direction):
    values = awkward_numbers(rng)
    quick = digits.rounded(values, places, direction)
    assert quick.tolist() == [digits.round_one(x, places, direction) for x in values.tolist()]
    shown = np.array([float(digits.table_text(x)) for x in quick.tolist()])
    assert ((shown - values) * direction >= 0).all()


@pytest.mark.parametrize("write", [digits.table_text, report._json_number, report._csv_number])
def test_writing_against_its_plain_twin(rng, write):
    values = np.append(awkward_numbers(rng), [np.nan, np.inf, -np.inf])
    figures, written = np.column_stack([values, values, values[::-1]]), []
    quick = report._written(figures, lambda x: written.append(x) or write(x))
    assert [x.tolist() for x in quick] == [
        list(map(write, column)) for column in figures.T.tolist()
    ]
    assert len(written) < len(values) * 2 / 3


def test_sorting_keys_against_its_plain_twin(rng, monkeypatch):
    keys = ["".join(rng.choice(list("a~ "), size)) for size in rng.integers(0, 20, 300)]
    monkeypatch.setattr(results, "sorted", None, raising=False)  # The plain way would now fail.
    assert [keys[position] for position in results._text_order(keys)] == sorted(keys)


def test_groups_of_one_value_against_their_digests(monkeypatch):
    groups = td.DigestGroups.from_values(list("abbc"), [1.5, 2, 2, None], [0.5, 1, 3, 1])
    levels = [0, 0.3, 1]
    expected = [groups.quantile(levels), *groups.quantile_bounds(levels)]
    monkeypatch.setattr(td.DigestGroups, "quantile", None)  # The plain way would now fail.
    np.testing.assert_array_equal(
        results.Results(Summary({"n": groups})).quantiles(levels), expected
    )


def test_the_manual_shows_what_is_printed(direct):
    page = (Path(__file__).parents[2] / "docs/command-line.md").read_text("utf-8")
    examples = re.findall(r"\$ printf '(.*?)' \| cytdigest (.*)\n([^`]*)", page)
    assert len(examples) > 2
    for text, words, shown in examples:
        outcome = direct(*shlex.split(words), stdin=text.replace("\\n", "\n").encode())
        assert outcome.stdout + outcome.stderr == shown


def printed_median(direct, values):
    Path("data").write_text("\n".join(values))
    table = direct("summarize", "data", "-q", 0.5).stdout
    return re.search(r"(\S+) \[(\S+), (\S+)\]$", table).groups()


def test_no_false_digits(direct):
    micros = ["1700000000123456", "1700090000654321", "1701234567890123"]
    assert printed_median(direct, micros) == (micros[1],) * 3
    for exact in ("1700090000654321987", "9007199254740993"):
        median, _, _ = printed_median(direct, ["1", exact, exact + "0"])
        assert "e+" in median
        assert Decimal(median) == Decimal(f"{Decimal(exact):.5e}")


def test_a_range_of_one_value_is_printed_as_that_value_is(direct):
    assert printed_median(direct, ["0", "0.3333333333", "1"]) == ("0.333333",) * 3
    flights = Path(__file__).parents[2] / "examples/flights-2013.csv.gz"
    table = direct("summarize", flights, "-c", "arr_delay", "--by", "carrier").stdout
    assert " 76.6 [76.6, 76.6] " in table


def test_a_wider_range_is_rounded_outward():
    figures = np.array([[0, 0.5, 1, 0.5, 2 / 3 - 0.5, 1 / 3 + 0.5]])
    assert report._table_figures(figures)[3].tolist() == [b"0.5 [0.166666, 0.833334]"]


def test_several_keys(direct):
    Path("data").write_text(REQUESTS)
    assert direct("summarize", "data", "-q", 0.5, *BY_BOTH).stdout.splitlines() == [
        "column  region  op         count  missing  min  mean  max     p50 [range]",
        "ms      9       (missing)      1        0    2     2    2        2 [2, 2]",
        "ms      10      get            1        0    1     1    1        1 [1, 1]",
        "ms      a       put            1        0  300   300  300  300 [300, 300]",
        "ms      b       get            2        0   10    20   30     20 [20, 20]",
        "ms      b       put            0        1    -     -    -               -",
    ]
    assert direct.summarize(REQUESTS, *BY_BOTH).pick("group")[:2] == [
        (["9", None],),
        (["10", "get"],),
    ]
    assert "'op' twice" in direct.summarize(REQUESTS, "--by", "op", "--by", 2).error


def test_several_keys_across_passages_against_numpy(direct, small_passages, rng):
    a, b, x, w = rng.integers(1, [4, 12, 1000, 4], (600, 4)).T
    rows = [dict(zip("abxw", map(int, row), strict=True)) for row in zip(a, b, x, w, strict=True)]
    content = "".join(json.dumps(row) + "\n" for row in [*rows, {**rows[0], "x": None, "late": 1}])
    found = direct.summarize(content, "--by", "a", "--by", "b", "--weight", "w").json
    assert len(found) == 2 * 33
    for result, late in zip(found[:33], found[33:], strict=True):
        chosen = (a == int(result["group"][0])) & (b == int(result["group"][1]))
        assert result["count"] == late["missing"] == chosen.sum()
        assert result["mean"] == pytest.approx(np.average(x[chosen], weights=w[chosen]))


def test_several_keys_are_saved_and_merged(direct):
    header, *rows = REQUESTS.splitlines(keepends=True)
    direct.summarize(header + "".join(rows[:2]), *BY_BOTH, "--save", "first")
    direct.summarize(header + "".join(rows[2:]), *BY_BOTH, "--save", "second")
    whole = direct.summarize(REQUESTS, *BY_BOTH).json
    assert direct("merge", "first", "second", "--json", "--save", "both").json == whole
    assert direct("merge", "both", "--json").json == whole
    direct.summarize(REQUESTS, "--by", "op", "--save", "by-op")
    assert "by 'op', not by 'region', 'op'" in direct("merge", "both", "by-op").error
    Path("program").write_bytes(td.DigestGroups.from_values(["a"], [1]).to_bytes())
    assert "several keys" in direct("merge", "program", "both").error


@pytest.mark.parametrize("form", [[], ["--csv"], ["--json"]])
def test_printing_against_its_plain_twin(direct, monkeypatch, form):
    keys = ["plain", "100%s", "a b", "=1", "-5", "a;b", "\\", "東京", "\x07", "a\0b", "z", "y"]
    rows = (f"{key},{key},{n / 7}\n" for n, key in enumerate(keys))
    Path("data").write_text(REQUESTS.replace("ms", "%s") + "".join(rows), "utf-8")
    words = ("summarize", "data", *BY_BOTH, *form)
    with monkeypatch.context() as plainly:
        plainly.setattr(report, "_ALL_PLAIN", lambda _: False)
        plain = direct(*words)
    assert "100%s" in plain.stdout
    assert report._written_keys(["a", "b"], None, "'") == ["'a'", "'b'"]
    for chunk_rows in (1, 5):
        monkeypatch.setattr(report, "_CHUNK_ROWS", chunk_rows)
        assert direct(*words) == plain


def test_csv(direct):
    Path("data").write_text(REQUESTS)
    outcome = direct("summarize", "data", "-q", 0.5, *BY_BOTH, "--csv", "--save", "out")
    assert outcome.stdout.splitlines() == [
        "column,region,op,count,missing,min,mean,max,p50,p50_low,p50_high",
        "ms,9,,1,0,2.0,2.0,2.0,2.0,2.0,2.0",
        "ms,10,get,1,0,1.0,1.0,1.0,1.0,1.0,1.0",
        "ms,a,put,1,0,300.0,300.0,300.0,300.0,300.0,300.0",
        "ms,b,get,2,0,10.0,20.0,30.0,20.0,20.0,20.0",
        "ms,b,put,0,1,,,,,,",
    ]
    assert direct("merge", "out", "-q", 0.5, "--csv").stdout == outcome.stdout
    assert "not allowed with" in direct("merge", "out", "--csv", "--json").error


def test_csv_is_utf8_in_any_locale(direct, monkeypatch):
    Path("data").write_text("k,n\n東京,1\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    direct("summarize", "data", "--by", "k", "--csv")
    assert "n,東京,1," in sys.stdout.buffer.getvalue().decode()


def test_csv_keeps_formulas_as_text(direct):
    shown = {key: f"'{key}" for key in ("=1+1", "+1", "-2+3", "@SUM(A1)", '=A("x,y")', "\uff1d1")}
    shown |= {key: key for key in ("-5", "-1.5e3", "a=b", 'two\r\n"lines"', "a;=b")}
    shown["\x1b[2J"] = r"\x1b[2J"
    with open("data", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("=k", "@n"), *((key, n) for n, key in enumerate(shown))])
    outcome = direct("summarize", "data", "--by", "=k", "--csv")
    rows = list(csv.DictReader(io.StringIO(outcome.stdout, newline="")))
    assert {row["column"] for row in rows} == {"'@n"}
    assert {float(row["max"]): row["'=k"] for row in rows} == dict(enumerate(shown.values()))


@pytest.mark.parametrize(
    ("rule", "regions"),
    [
        ("p99>250", ["a"]),
        ("p99.9 >= 300", ["a"]),
        ("max>300", []),
        ("P25_low<=15", ["9", "10", "b"]),
        ("count<2", ["9", "10", "a"]),
        ("missing>0", ["b"]),
        ("mean<1.5e0", ["10"]),
        ("min<-1", []),
    ],
)
def test_fail_if(direct, rule, regions):
    plain = direct.summarize(REQUESTS, "--by", "region", "--save", "out")
    for outcome in (
        direct.summarize(REQUESTS, "--by", "region", "--fail-if", rule, "--fail-if", "count>9"),
        direct("merge", "out", "--json", "--fail-if", rule),
    ):
        assert (outcome.status, outcome.stdout) == (3 if regions else 0, plain.stdout)
        assert re.findall(r"is met by ms, region = (\w+): ", outcome.stderr) == regions


def test_fail_if_says_what_it_left_unsaid(direct):
    outcome = direct.summarize(REQUESTS, *BY_BOTH, "--fail-if", "p50>999")
    assert (outcome.status, "not checked on 1 row with no values" in outcome.stderr) == (0, True)
    many = "k,n\n" + "".join(f"{key},1\n" for key in range(150))
    assert "50 more rows" in direct.summarize(many, "--by", "k", "--fail-if", "p50>0").stderr


@pytest.mark.parametrize("rule", ["p99", "p99=1", "p101>1", "size>1", "p99>nan", "p99>250ms"])
def test_bad_rule(direct, rule):
    outcome = direct.summarize(REQUESTS, "--fail-if", rule)
    assert (outcome.status, "--fail-if" in outcome.error) == (2, True)
