from xml.etree import ElementTree

import numpy as np
import pytest

import cytdigest as td
from cytdigest._notebook import digest_html


def cells(markup):
    root = ElementTree.fromstring(markup.replace("<br>", " "))
    return [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


def test_a_digest_shows_its_settings_and_quantiles():
    markup = digest_html(td.TDigest.from_values([*range(11), None], scale="k1"))
    assert all(text in markup for text in ("count 11", "missing 1", "compression 200", "scale k1"))
    assert ["p50", "5", "5", "5"] in cells(markup)
    assert cells(digest_html(td.TDigest())) == []
    assert cells(digest_html(td.TDigest.from_values([1, 1234567])))[-1][1] == "1234567"


@pytest.mark.parametrize(("offset", "factor"), [(0, 1), (1.7e15, 1e3), (0, -1e-300), (0, 1e305)])
def test_printed_bounds_hold_and_tell_the_quantiles_apart(offset, factor, rng):
    digest = td.TDigest.from_values(offset + factor * rng.lognormal(size=5000))
    rows = cells(digest_html(digest))[2:-1]
    assert len({row[1] for row in rows}) == len(rows) == 6
    for name, estimate, low, high in rows:
        least, most = digest.quantile_bounds(float(name[1:]) / 100)
        assert float(low) <= least <= most <= float(high)
        assert float(low) <= float(estimate) <= float(high)


def test_unknown_bounds_and_the_widest_range_are_shown():
    foreign = td.TDigest.from_centroids([1, 2, 3], [10, 10, 10])
    assert cells(digest_html(foreign))[4][2:] == ["-inf", "inf"]
    assert cells(digest_html(td.TDigest.from_values([-1.7e308, 1.7e308])))[1][1] == "-1.7e+308"


def test_keys_are_shown_as_text():
    keys = ["<script>alert(1)</script>", "a&b\"'", "\ud800", None, ("a", 1), "x" * 1000]
    markup = td.DigestGroups.from_values(keys, [1, 2, 3, None, 5, 6])._repr_html_()
    labels = [row[0] for row in cells(markup)[1:]]
    assert labels == [*keys[:2], "\\ud800", "None", "('a', 1)", "x" * 39 + "…"]
    assert cells(td.DigestGroups()._repr_html_()) == []


def test_a_large_array_shows_its_first_cells():
    markup = td.DigestArray((1000, 1000))._repr_html_()
    assert "The first 10 of 1,000,000" in markup
    array = td.DigestArray((2, 3))
    array.update(np.arange(6).reshape(2, 3))
    assert cells(array._repr_html_())[-1] == ["1, 2", "1", "5", *["5 5 to 5"] * 3, "5"]
