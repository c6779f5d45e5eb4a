"""What the four commands print and save, against NumPy and the library."""

import csv
import datetime
import gzip
import io
import operator
import os
import re
import select
import signal
import subprocess
import time
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import cytdigest as td

pytest.importorskip("pyarrow")

FLIGHTS = Path(__file__).parents[2] / "examples/flights-2013.csv.gz"
SAMPLES = Path(__file__).parent / "samples"
# What the files in SAMPLES were saved from.
SALES = "shop,price,items\nb,1.5,1\na,4,\nb,2.5,3\n,8,2\n"


def test_flight_delays_by_carrier(direct):
    delays = defaultdict(list)
    with gzip.open(FLIGHTS, "rt") as file:
        rows = csv.reader(file)
        pick = operator.itemgetter(*map(next(rows).index, ("carrier", "arr_delay")))
        for carrier, delay in map(pick, rows):
            delays[carrier].append(float(delay or "nan"))
    outcome = direct("summarize", FLIGHTS, "--column", "arr_delay", "--by", "carrier", "--json")
    assert [result["group"] for result in outcome.json] == sorted(delays)
    for result in outcome.json:
        assert " ".join(result) == "column group count missing min max mean quantiles bounds"
        values = np.array(delays[result["group"]])
        assert result["missing"] == np.isnan(values).sum() == len(values) - result["count"]
        assert (result["min"], result["max"]) == (np.nanmin(values), np.nanmax(values))
        assert result["mean"] == pytest.approx(np.nanmean(values))
        assert list(result["bounds"]) == ["0.5", "0.9", "0.99", "0.999"]
        for level, (low, high) in result["bounds"].items():
            assert low - 1e-9 <= np.nanquantile(values, float(level)) <= high + 1e-9
            assert low <= result["quantiles"][level] <= high


def test_table_of_every_numeric_column(direct):
    assert direct("summarize", "-q", 0.5, 1, stdin=SALES.encode()).stdout.splitlines() == [
        "column  count  missing  min  mean  max        p50 [range]  p100 [range]",
        "price       4        0  1.5     4    8  3.25 [3.25, 3.25]      8 [8, 8]",
        "items       3        1    1     2    3           2 [2, 2]      3 [3, 3]",
    ]


def test_table_of_groups(direct):
    Path("data").write_text("k,n\n10,1\n9,\n,3\n007,2\n")
    assert direct("summarize", "-q", 0.5, "data", "--by", "k").stdout.splitlines() == [
        "column  k          count  missing  min  mean  max  p50 [range]",
        "n       007            1        0    2     2    2     2 [2, 2]",
        "n       9              0        1    -     -    -            -",
        "n       10             1        0    1     1    1     1 [1, 1]",
        "n       (missing)      1        0    3     3    3     3 [3, 3]",
    ]


def test_weights(direct):
    outcome = direct.summarize("x,w\n2,1\n5,6\n20,1\n99,0\nNA,\n", "--weight", "w", "-q", "0.5,0.9")
    ((column, missing, quantiles),) = outcome.pick("column", "missing", "quantiles")
    expected = np.quantile(np.repeat([2, 5, 20], [1, 6, 1]), [0.5, 0.9])
    assert (column, missing) == ("x", 1)
    assert list(quantiles.values()) == pytest.approx(expected)


def test_one_column_is_saved_as_a_plain_digest_with_its_settings(direct):
    direct.summarize(SALES, "-c", "items", "--compression", 50, "--scale", "k1", "--save", "out")
    expected = td.TDigest.from_values([1, None, 3, 2], compression=50, scale="k1")
    assert Path("out").read_bytes() == expected.to_bytes()


def test_merging_saved_parts_is_like_reading_the_whole(direct):
    header, *rows = SALES.splitlines(keepends=True)
    direct.summarize(header + "".join(rows[:2]), "--by", "shop", "--save", "first")
    direct.summarize(header.upper() + "".join(rows[2:]), "--by", "shop", "--save", "second")
    whole = direct.summarize(SALES, "--by", "shop").json
    assert direct("merge", "first", "second", "--json", "--save", "both").json == whole
    assert direct("merge", "both", "--json").json == whole


def test_version_1_files_stay_readable(direct):
    fields = ("column", "group", "count", "missing", "max")
    assert direct("merge", SAMPLES / "columns-v1.bin", "--json").pick(*fields) == [
        ("price", None, 4, 0, 8),
        ("items", None, 3, 1, 3),
    ]
    assert direct("merge", SAMPLES / "groups-v1.bin", "--json").pick(*fields) == [
        ("price", "a", 1, 0, 4),
        ("price", "b", 2, 0, 2.5),
        ("price", None, 1, 0, 8),
        ("items", "a", 0, 1, None),
        ("items", "b", 2, 0, 3),
        ("items", None, 1, 0, 2),
    ]


def test_version_2_files_stay_readable(direct):
    fields = ("column", "group", "count", "missing", "max")
    assert direct("merge", SAMPLES / "keys-v2.bin", "--json").pick(*fields) == [
        ("ms", ["9", None], 1, 0, 2),
        ("ms", ["a", "put"], 1, 0, 300),
        ("ms", ["b", "get"], 2, 0, 30),
    ]


def test_later_version_is_refused(direct):
    with zipfile.ZipFile("later", "w") as archive:
        archive.writestr("cytdigest.json", '{"version": 3}')
    assert "newer cytdigest" in direct("merge", "later").error


def test_damage_is_refused_or_harmless(direct):
    data = (SAMPLES / "groups-v1.bin").read_bytes()
    expected = direct("merge", SAMPLES / "groups-v1.bin").stdout
    for position in range(0, len(data), 11):
        Path("cut").write_bytes(data[:position])
        assert "cut: " in direct("merge", "cut").error
        Path("bent").write_bytes(
            data[:position] + bytes([data[position] ^ 65]) + data[position + 1 :]
        )
        outcome = direct("merge", "bent")
        assert outcome.stdout == expected or "bent: " in outcome.error


def test_unlike_summaries_are_not_merged(direct):
    direct.summarize(SALES, "-c", "price", "--save", "plain")
    direct.summarize(SALES, "--by", "items", "--save", "by-items")
    groups, columns = SAMPLES / "groups-v1.bin", SAMPLES / "columns-v1.bin"
    assert "one is in groups" in direct("merge", "plain", groups).error
    assert "one has several columns" in direct("merge", columns, "plain").error
    assert "grouped by 'items', not by 'shop'" in direct("merge", groups, "by-items").error
    assert "several columns or groups" in direct("convert", groups, "out", "--to", "native").error


def test_merge_reads_what_programs_save(direct):
    Path("ours").write_bytes(td.TDigest.from_values([9]).to_bytes())
    Path("theirs").write_text('{"values": [1.5, 4.0], "counts": [3, 1]}')
    assert direct("merge", "ours", "theirs", "--json").pick("count", "mean") == [(5, 3.5)]
    groups = td.DigestGroups.from_values([datetime.date(2024, 1, 2), 7], [1, 2])
    Path("groups").write_bytes(groups.to_bytes())
    outcome = direct("merge", "groups", "groups", "--json")
    assert outcome.pick("group", "count") == [(7, 2), ("2024-01-02", 2)]


def test_convert(direct):
    Path("in").write_bytes(td.TDigest.from_values([1, 2, 6]).to_bytes())
    assert direct("convert", "in", "out", "--to", "postgres-text").status == 0
    assert Path("out").read_text().endswith("centroids 3 (1.0, 1) (2.0, 1) (6.0, 1)")


@pytest.mark.parametrize("format", td.formats.WRITABLE)
def test_convert_there_and_back(direct, format):
    Path("in").write_bytes(td.TDigest.from_values([1, 2, 6]).to_bytes())
    assert direct("convert", "in", "out", "--to", format).status == 0
    assert direct("convert", "out", "out", "--to", "native", "--from", format).status == 0
    assert td.TDigest.from_bytes(Path("out").read_bytes()).mean == pytest.approx(3)


def test_convert_gives_a_warning_as_one_line(direct):
    values = np.arange(1000.0)
    Path("in").write_bytes(td.TDigest.from_values(values, np.full(1000, 1e-3)).to_bytes())
    outcome = direct("convert", "in", "out", "--to", "trino")
    (line,) = outcome.stderr.splitlines()
    assert (outcome.status, line.startswith("cytdigest: warning: ")) == (0, True)


def test_bounds(direct):
    results = direct("bounds", "1e6", "--compression", 100, "--json").json
    assert [result["scale"] for result in results] == ["k0", "k1", "k2", "k3"]
    for result in results:
        settings = (10**6, 100, result["scale"])
        assert result["max_centroids"] == td.bounds.max_centroids(*settings)
        assert result["max_bytes"] == td.bounds.max_bytes(*settings)
        assert result["max_weight"]["0.99"] == td.bounds.max_weight(0.99, *settings)
    table = direct("bounds", 10**6, "--scale", "k0").stdout
    assert re.findall(r"\bk\d", table) == ["k0"]
    assert re.search(r"centroids, at most +200\n", table)
    assert re.search(r"weight at q = 0.5, at most +10000\n", table)


@pytest.mark.parametrize("n", [1, 2, 200, "1e18"])
def test_bounds_at_the_extremes(direct, n):
    for result in direct("bounds", n, "--json").json:
        assert result["min_centroids"] <= result["max_centroids"] <= int(float(n))


def test_plot(direct):
    image = pytest.importorskip("matplotlib.image")
    assert direct.summarize(SALES, "--plot", "out.png").status == 0
    assert image.imread(io.BytesIO(Path("out.png").read_bytes())).std() > 0
    assert direct.summarize("k,n\n$a^$,1\n", "--by", "k", "--plot", "out.svg").status == 0
    assert "n, k = $a^$" in Path("out.svg").read_text("utf-8")
    assert ".png" in direct.summarize(SALES, "--plot", "out.csv").error


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX terminal")
def test_progress_on_a_terminal_and_quiet_interruption(executable):
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [executable, "summarize"],
        stdin=subprocess.PIPE,
        stderr=terminal,
        bufsize=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        give_up = time.monotonic() + 60
        while not select.select([screen], [], [], 0.05)[0] and time.monotonic() < give_up:
            process.stdin.write(b"1234567\n" * 65536)
        process.send_signal(signal.SIGINT)
    os.write(terminal, b"$")
    shown = b""
    while not shown.endswith(b"$"):
        shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert process.returncode == 130
    assert re.fullmatch(rb"(\r[\d,]+ rows of standard input\r)+\r +\r\$", shown)
