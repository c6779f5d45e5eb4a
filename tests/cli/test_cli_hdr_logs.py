"""`merge` on HdrHistogram's logs."""

import base64
from pathlib import Path

import pytest
from histograms import hdr_compressed, hdr_inner

HEAD = '#[StartTime: 1.5]\n"StartTimestamp","Interval_Length","Interval_Max","Histogram"\n'


def interval(value, count, tag=""):
    histogram = base64.b64encode(hdr_compressed(hdr_inner([-value, count]))).decode()
    return f"{tag}0.127,1.007,2.769,{histogram}\r\n"


@pytest.mark.parametrize("words", [[], ["--from", "hdrhistogram"]])
@pytest.mark.parametrize("head", [HEAD, ""])
def test_intervals_are_merged(direct, head, words):
    Path("a.hlog").write_text(head + interval(10, 1) + "\n" + interval(20, 2))
    Path("idle.hlog").write_text(HEAD)
    outcome = direct("merge", "a.hlog", "idle.hlog", "a.hlog", "--json", *words)
    assert outcome.pick("count", "min", "max") == [(6, 10, 20)]


def test_each_tag_is_a_group(direct):
    lines = [interval(10, 1, "Tag=A,"), interval(20, 2), interval(30, 4, "Tag=A,")]
    Path("a.hlog").write_text(HEAD + "".join(lines))
    assert direct("merge", "a.hlog", "--save", "saved").status == 0
    outcome = direct("merge", "a.hlog", "saved", "--json")
    assert set(outcome.pick("group", "count", "max")) == {("A", 10, 30), (None, 4, 20)}


@pytest.mark.parametrize("line", [interval(5, 1)[:-12], "0.127,1.007"])
def test_a_damaged_line_is_named(direct, line):
    Path("a.hlog").write_text(HEAD + interval(10, 1) + line)
    assert "a.hlog: line 4" in direct("merge", "a.hlog").error
