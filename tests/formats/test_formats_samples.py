"""Digests written by the real programs, against the known figures of their input."""

import json

import numpy as np
import pytest
from histograms import HISTOGRAMS

import cytdigest as td

FOREIGN = [name for name in td.formats.READABLE if name not in ("native", *HISTOGRAMS)]
FLOAT32 = {"java-merging-small", "java-avl-small", "datasketches-float", "clickhouse"}


@pytest.fixture
def samples(shared):
    """Return a function from a format's name to its (case, data, facts) triples."""
    folder = shared / "formats"
    expected = json.loads((folder / "expected.json").read_text())

    def of(format):
        found = [
            (name.split("/")[1].split(".")[0], (folder / name).read_bytes(), facts)
            for name, facts in expected["fixtures"].items()
            if facts["format"] == format
        ]
        assert found
        return found

    of.levels = np.array(expected["levels"])
    return of


def sample(samples, format, case):
    return next((data, facts) for name, data, facts in samples(format) if name == case)


@pytest.mark.parametrize("format", FOREIGN)
def test_totals_and_extremes(samples, format):
    tolerance = 1e-5 if format in FLOAT32 or format == "postgres-text" else 1e-9
    for case, data, facts in samples(format):
        d = td.formats.loads(data, format)
        assert d.total_weight == pytest.approx(facts["count"], rel=1e-12), case
        if not facts["count"]:
            assert d.count == 0
            continue
        if case != "fractional" or "n_values" in facts:
            assert d.count == facts.get("n_values", facts["count"]), case
        assert d.mean == pytest.approx(facts["mean"], rel=tolerance), case
        if facts.get("stored_min") is not None:
            assert (d.min, d.max) == (facts["stored_min"], facts["stored_max"]), case


@pytest.mark.parametrize("format", FOREIGN)
def test_recognised_without_a_name(samples, format):
    for case, data, _ in samples(format):
        assert td.formats.loads(data).to_bytes() == td.formats.loads(data, format).to_bytes(), case


@pytest.mark.parametrize("format", FOREIGN)
def test_bounds_hold(samples, format):
    for case, data, facts in samples(format):
        if facts["count"]:
            d = td.formats.loads(data, format)
            low, high = d.quantile_bounds(samples.levels, method="inverted_cdf")
            exact = np.array(facts["exact_quantiles"])
            assert np.all((low <= exact) & (exact <= high)), case


@pytest.mark.parametrize("format", FOREIGN)
def test_centroids_are_kept(samples, format):
    data, facts = sample(samples, format, "lognormal")
    assert len(td.formats.loads(data, format).centroids()) == facts["centroids"]


@pytest.mark.parametrize("format", FOREIGN)
def test_repeated_values_are_answered_no_worse_than_by_the_producer(samples, format):
    data, facts = sample(samples, format, "repeated")
    exact = np.array(facts["exact_quantiles"])
    # Elasticsearch's samples hold the centroids of Java's, and no answers of their own.
    theirs = facts["quantiles"] or sample(samples, "java-merging", "repeated")[1]["quantiles"]
    ours = td.formats.loads(data, format).quantile(samples.levels)
    assert np.all(np.abs(ours - exact) <= np.abs(theirs - exact))


@pytest.mark.parametrize("method", ["linear", "inverted_cdf"])
def test_lognormal_quantiles_beat_the_producers_on_average(samples, method):
    ours, theirs = [], []
    for format in FOREIGN:
        for case, data, facts in samples(format):
            if case.startswith("lognormal") and facts["quantiles"]:
                exact = np.array(facts["exact_quantiles"])
                answers = td.formats.loads(data, format).quantile(samples.levels, method)
                ours.append(np.abs(answers / exact - 1).mean())
                theirs.append(np.abs(facts["quantiles"] / exact - 1).mean())
    assert np.mean(ours) <= np.mean(theirs)
    assert max(ours) < 0.01


@pytest.mark.parametrize("format", ["crick-state", "pytdigest"])
def test_centroids_of_crick_and_pytdigest(samples, format):
    for case, data, facts in samples(format):
        rows, ends = json.loads(data), {}
        if format == "crick-state":
            rows, _, low, high = rows["state"]
            ends = {"min": low, "max": high}
        d = td.TDigest.from_centroids(*np.reshape(rows, (-1, 2)).T, **ends)
        assert d.total_weight == pytest.approx(facts["count"]), case
        if facts["count"]:
            assert d.mean == pytest.approx(facts["mean"]), case


def test_pickles_are_refused(samples):
    for _, data, _ in samples("crick-pickle"):
        with pytest.raises(ValueError, match="pickles are never opened"):
            td.formats.loads(data)
