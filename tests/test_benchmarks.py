"""The benchmark's own arithmetic, and its pages. Nothing here is timed."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import streams

ROOT = Path(__file__).parents[1]
PEERS = ("datasketches", "ddsketch", "hdrh", "crick", "duckdb", "polars", "pandas")
for module in ("matplotlib", *PEERS):
    pytest.importorskip(module)

import aims  # noqa: E402
import alternatives  # noqa: E402
import fragile  # noqa: E402
import memory  # noqa: E402
import page  # noqa: E402
import real_columns  # noqa: E402
import summary  # noqa: E402
from libraries import POLARS, RELEASE, US, Cytdigest  # noqa: E402
from t_digests import Arrow, Crick  # noqa: E402
from workloads import BY_NAME, MIX  # noqa: E402

COLUMNS = (
    real_columns.FLOATS
    | real_columns.TYPES
    | real_columns.MISSING
    | {"flights": real_columns.flights}
)


def test_the_visitors_page_is_short():
    assert len((ROOT / "docs/benchmarks.md").read_text("utf-8").split()) <= 4000


@pytest.mark.parametrize("name", page.PAGES)
def test_no_page_shows_aims_or_releases(name):
    assert not re.search(rf"MISSED|\(aim |{RELEASE}", (ROOT / name).read_text("utf-8"))


def test_a_figure_is_written_to_every_page_that_has_its_mark(tmp_path):
    pages = page.Pages(ROOT, tmp_path)
    pages.put("summary", "an abacus")
    pages.save()
    found = ["an abacus" in (tmp_path / name).read_text("utf-8") for name in page.PAGES]
    assert found == [True, True, False]
    with pytest.raises(LookupError):
        pages.say("no such mark", "")


@pytest.mark.parametrize("name", COLUMNS)
def test_every_library_is_given_the_same_values(name):
    column = COLUMNS[name](np.random.default_rng(0), 5000)
    digest, plain = Cytdigest().build(column), Crick().adopt(column)
    assert digest.count == len(plain) and (digest.missing > 0) == (len(plain) < 5000)
    assert (digest.missing > 0) == (name in real_columns.MISSING or name == "flights")
    exact = np.quantile(plain, 0.99)
    tolerance = 1e-5 if "float32" in name else 1e-6  # NumPy 2.2 finds the rank in float32 too
    for library in (alternatives.PolarsExact(), alternatives.NumPy()):
        assert library.summarise(library.adopt(column)) == pytest.approx(exact, rel=tolerance)
    assert np.array_equal(Arrow().adopt(column).drop_null(), plain)


def test_weighted_rank_errors_are_those_of_repeats():
    values, counts = np.arange(5.0), np.array([3, 1, 4, 1, 5])
    levels, answers = np.linspace(0, 1, 11), np.linspace(-0.5, 4.5, 11)[::-1]
    expected = streams.rank_errors(np.repeat(values, counts), levels, answers)
    assert streams.rank_errors(values, levels, answers, counts / 7) == pytest.approx(expected)


@pytest.mark.parametrize("way", streams.WAYS)
def test_the_ways_for_any_library_are_our_own(way):
    values = streams.latencies(np.random.default_rng(0), 5000)
    digest = fragile.WAYS[way](Cytdigest(), fragile.Rows(values))
    assert digest.to_bytes() == streams.WAYS[way](values).to_bytes()
    weighted = fragile.WAYS[way](Cytdigest(), fragile.Rows(values, np.full(5000, 0.5)))
    assert weighted.total_weight == pytest.approx(2500, rel=1e-3)


@pytest.mark.parametrize("kind", [alternatives.DDSketchInterpolated, alternatives.HdrInterpolated])
def test_interpolation_improves_on_a_fixed_point_of_a_bucket(kind):
    values = np.sort(streams.latencies(np.random.default_rng(0), 100_000))
    better, usual = (
        streams.errors(values, each().estimator(values))["body"] for each in (kind, kind.__base__)
    )
    assert better < usual / 10


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_borrowed_memory_counts_a_passing_copy():
    assert memory.borrowed(lambda: np.ones(5_000_000).sum()) > 30e6


def test_a_row_slower_than_the_release_is_missed():
    assert all(workload.aims[RELEASE] >= 1 / 1.1 for workload in BY_NAME.values())
    rows = [
        {"workload": "`cdf` then `add`", "unit": "pair", "ns": {US: ns, RELEASE: 100}}
        for ns in (109, 111)
    ]
    assert [check.is_met for check in aims.speeds(rows)] == [True, False]


@pytest.mark.parametrize(
    ("times", "are_met"),
    [([90, 40, 20], [True, True]), ([10, 40, 30], [False, False]), ([10, 20, 40], [True, False])],
)
def test_a_cliff_is_missed(times, are_met):
    results = {"batch length": {"points": [1, 2, 3], "ns": {"200": {"k1": [5] * 3, "k2": times}}}}
    assert [check.is_met for check in aims.sweeps(results)] == are_met


def test_the_headline_is_against_the_closest_peers():
    times = {each.name: {US: 2, POLARS: 6, "KLL": 9, "crick": 80, "pyarrow": 40} for each in MIX}
    times[MIX[-1].name]["KLL"] = 1
    figures = re.findall(r"[\d.]+(?= times)|Polars exact|pyarrow", summary.headline(times))
    assert figures == ["3.0", POLARS, "20", "pyarrow", "0.5"]


def test_every_loss_is_listed():
    cases = {"won": {US: 1, "a": 2, "b": 3}, "lost": {US: 4, "a": 3, "b": 2, "c": 5}}
    assert list(summary.each_loss(cases)) == [["lost", "4.00", "b 2.00, a 3.00"]]
    found = [row[1:3] for row in summary.losses_by_peer("error", cases)]
    assert found == [["b", "1 of 2"], ["a", "1 of 2"]]
