"""The readers of OpenTelemetry's and HdrHistogram's histograms: real writers, and damage."""

import base64
import json
import math
import struct
import sys
import tracemalloc
import zlib

import numpy as np
import pytest
from hdrh.histogram import HdrHistogram
from histograms import assert_true_of, hdr_compressed, hdr_inner
from opentelemetry.sdk.metrics import MeterProvider, view
from opentelemetry.sdk.metrics.export import InMemoryMetricReader

import cytdigest as td
from cytdigest._engine.store.bucket_lists import plain_numbers
from cytdigest.formats import loads


def around(edges):
    return np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf)])


def recorded(values, aggregation):
    """The SDK's data point for the values, in OTLP's JSON."""
    reader = InMemoryMetricReader()
    views = [view.View(instrument_name="x", aggregation=aggregation)]
    provider = MeterProvider([reader], views=views, shutdown_on_exit=False)
    instrument = provider.get_meter("tests").create_up_down_counter("x")  # takes negative values
    for value in values.tolist():
        instrument.add(value)
    (point,) = (
        reader.get_metrics_data().resource_metrics[0].scope_metrics[0].metrics[0].data.data_points
    )
    fields = {"count": str(point.count), "sum": point.sum, "min": point.min, "max": point.max}
    if hasattr(point, "explicit_bounds"):
        fields.update(
            bucketCounts=list(map(str, point.bucket_counts)), explicitBounds=point.explicit_bounds
        )
    else:
        fields.update(scale=point.scale, zeroCount=str(point.zero_count))
        for name, side in ("positive", point.positive), ("negative", point.negative):
            fields[name] = {
                "offset": side.offset,
                "bucketCounts": list(map(str, side.bucket_counts)),
            }
    return fields, point


RNG = np.random.default_rng(0)
MEASUREMENTS = {
    "latency": RNG.lognormal(3, 1.5, 2000),
    "both signs and zeros": RNG.normal(0, 20, 1000).round(),
    "one": np.array([1.0]),
    "zeros": np.zeros(3),
    "narrow": 1000 + RNG.random(300) / 100,
    "explicit edges": around(np.array([0.0, 5, 10, 25, 1000, 10_000])),
    "exponential edges": around(2 ** (np.arange(200, 350) / 8)),
    "negative edges": -around(2 ** (np.arange(-4000, -3900) / 64)),
    "extremes": np.array([5e-324, 1e-310, sys.float_info.min, 1e-300, 1, 1e308]),
    "tiny": np.array([5e-324, 1e-310, sys.float_info.min, 3e-308, 1e-307]),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
@pytest.mark.parametrize(
    "aggregation",
    [view.ExplicitBucketHistogramAggregation, view.ExponentialBucketHistogramAggregation],
)
def test_points_of_the_sdk_have_true_bounds(name, aggregation):
    values = MEASUREMENTS[name]
    fields, point = recorded(values, aggregation())
    digest = loads(json.dumps(fields))
    assert digest == loads(fields, "opentelemetry") == loads(point.to_json())
    assert (digest.count, digest.min, digest.max) == (len(values), values.min(), values.max())
    assert digest.sum == point.sum
    bare = loads({key: fields[key] for key in fields.keys() - {"min", "max", "sum"}})
    for each in digest, bare:
        assert_true_of(td.TDigest.from_bytes(each.to_bytes()), values)
        each = td.TDigest() + each
        each.rescale(-0.3, 7)
        assert_true_of(td.TDigest.from_dict(each.to_dict()), values * -0.3 + 7)


def test_the_sdk_does_count_values_on_the_wrong_side_of_an_edge():
    values = MEASUREMENTS["exponential edges"]
    fields, point = recorded(values, view.ExponentialBucketHistogramAggregation())
    assert len(set(point.positive.bucket_counts[1:140])) > 1  # three each, if all were exact
    lows, highs = loads(fields).quantile_bounds(np.linspace(0, 1, 50), "inverted_cdf")
    assert (highs / lows < 2 ** (2.0**-point.scale) * (1 + 1e-12)).all()


def ranges(data):
    return [tuple(row) for row in loads(data).centroids()[["low", "high", "weight"]].tolist()]


def above(x):
    return math.nextafter(x, math.inf)


def test_exponential_layout():
    point = {
        "count": 10,
        "zeroCount": "2",
        "zeroThreshold": 0.75,
        "positive": {"offset": -2, "bucketCounts": ["1", 3, "0", 2]},
        "negative": {"bucketCounts": ["2"]},
        "somethingNew": [],
    }
    assert ranges(point) == [
        (-2, -above(1), 2),
        (-0.75, 0.75, 3),  # with the bucket that lies inside it
        (above(0.75), 1, 3),
        (above(2), 4, 2),
    ]


@pytest.mark.parametrize("scale", [-(2**31), -11, 45, 60, 2**31 - 1])
def test_any_scale_is_read(scale):
    point = {"count": 6, "scale": scale, "positive": {"offset": -1, "bucketCounts": [4, 2]}}
    assert_true_of(loads(point), [1, 1, 1, 1, above(1), above(1)])


@pytest.mark.parametrize(
    "point",
    [
        {"timeUnixNano": "1"},
        {"bucketCounts": ["0", "0"], "explicitBounds": [1], "min": "Infinity", "sum": 0},
        {"positive": {}, "negative": None, "scale": 20},
        {"count": 3, "flags": 1, "timeUnixNano": 1},
    ],
)
def test_empty_points(point):
    assert loads(point) == loads("{}", "opentelemetry") == td.TDigest()


def test_plain_numbers_are_read_as_any_others_are():
    plain = ("0", "007", "9" * 18, 2**63 - 1, -5, 0.25)
    assert plain_numbers(plain).tolist() == [float(x) for x in plain]
    for odd in "", "1e2", "9" * 19, "\u0663", 2**63, True, None:
        assert plain_numbers(("1", odd)) is None
    point = {"count": 300, "explicitBounds": [5], "bucketCounts": ["100", 200]}
    assert loads(point) == loads({**point, "bucketCounts": ["1e2", np.int64(200)]})


def test_a_point_without_buckets():
    point = {"timeUnixNano": "1", "count": "4", "sum": 10}
    assert (loads(point).median(), loads(point).quantile_bounds(0.5)) == (2.5, (-np.inf, np.inf))
    assert loads({**point, "min": 1, "max": 5}).quantile_bounds(0.5) == (1, 5)


EXPLICIT = {"count": "3", "bucketCounts": ["1", "2"], "explicitBounds": [5]}
EXPONENTIAL = {"count": "3", "positive": {"bucketCounts": ["1", "2"]}}


@pytest.mark.parametrize(
    ("point", "reason"),
    [
        ({**EXPLICIT, "count": "4"}, "count is 4, but its buckets hold 3"),
        ({**EXPLICIT, "explicitBounds": []}, "2 counts for 0 bounds"),
        ({**EXPLICIT, "explicitBounds": ["NaN"]}, "must rise"),
        ({**EXPLICIT, "bucketCounts": "12"}, "needs an array"),
        *[({**EXPLICIT, "bucketCounts": [x, 2]}, "needs a number") for x in ("a", True, None, [])],
        ({**EXPLICIT, "bucketCounts": [10**400, 2]}, "too large"),
        ({**EXPLICIT, "bucketCounts": ["-1", "4"]}, "not negative"),
        ({**EXPLICIT, "bucketCounts": [0.5, 2.5]}, "whole number"),
        ({**EXPLICIT, "min": 6}, "first bucket"),
        ({**EXPLICIT, **EXPONENTIAL}, "both"),
        ({**EXPONENTIAL, "sum": 100}, "sum, 100.0, is impossible"),
        ({**EXPONENTIAL, "scale": 0.5}, "'scale' is 0.5"),
        ({**EXPONENTIAL, "zeroThreshold": -1}, "threshold"),
        ({**EXPONENTIAL, "negative": []}, "needs an object"),
        ({"count": 1, "positive": {"bucketCounts": [0.5, 0.5]}}, "whole number"),
        ({"count": 1, "positive": {"offset": 2000, "bucketCounts": [1]}}, "largest float"),
        ({"count": 1, "positive": {"offset": 2**31, "bucketCounts": [1]}}, "'offset'"),
        ({"name": "x", "histogram": {"dataPoints": [EXPLICIT]}}, "not one data point"),
        ({"timeUnixNano": "1", "asDouble": 2.5}, "not one data point"),
    ],
)
def test_damaged_points_are_refused(point, reason):
    for format in None, "opentelemetry":
        with pytest.raises(ValueError, match=reason):
            loads(point, format)


@pytest.mark.parametrize("digits", [1, 2, 3, 5])
@pytest.mark.parametrize("lowest", [1, 3, 1000])
def test_histograms_of_hdrhistogram_have_true_bounds(digits, lowest):
    powers = 2 ** np.arange(30)
    values = np.concatenate([MEASUREMENTS["latency"] * 1000, powers, powers - 1]).astype(int)
    theirs = HdrHistogram(lowest, 10**10, digits)
    for value in values.tolist():
        assert theirs.record_value(value)
    text = theirs.encode()
    digest = loads(text)
    for data in text.decode() + "\n", base64.b64decode(text):
        assert loads(data) == loads(data, "hdrhistogram") == digest
    assert digest.count == len(values)
    assert_true_of(digest, values)
    assert_true_of(digest + digest, np.tile(values, 2))
    for q in 0.1, 0.5, 0.99:
        exact = int(np.quantile(values, q, method="inverted_cdf"))
        bucket = (
            theirs.get_lowest_equivalent_value(exact),
            theirs.get_highest_equivalent_value(exact),
        )
        assert digest.quantile_bounds(q, "inverted_cdf") == bucket
        assert digest.quantile(q, "inverted_cdf") % 1 == 0


def test_an_empty_hdrhistogram():
    assert loads(HdrHistogram(1, 1000, 2).encode()) == td.TDigest()


def test_hdr_layout():
    numbers = [2, 0, -298, 2**62]  # the last takes nine bytes
    assert ranges(hdr_compressed(hdr_inner(numbers))) == [(0, 0, 2), (344, 345, 2**62)]
    of_floats = hdr_compressed(hdr_inner([-300, 5], ratio=0.125), of_floats=True)
    assert ranges(base64.b64encode(of_floats)) == [(43, math.nextafter(43.25, 0), 5)]
    low, high = loads(hdr_compressed(hdr_inner([-7295, 1]))).quantile_bounds(0.5)
    assert low <= 255 * 2**55 < 2**63 - 1 <= high  # the last bucket that there is


def test_base64_is_not_taken_for_a_clickhouse_state_of_its_length():
    rng = np.random.default_rng(0)
    texts = (hdr_inner(rng.integers(1, 60, size).tolist()) for size in range(400, 600))
    text = next(x for x in map(base64.b64encode, map(hdr_compressed, texts)) if len(x) == 576)
    assert loads(text + b"\n", "clickhouse") != loads(text + b"\n") == loads(text)


GOOD = hdr_compressed(hdr_inner([1, 2, 3]))


def with_stream(stream):
    return GOOD[:4] + struct.pack(">i", len(stream)) + stream


DAMAGED = {
    "only the compressed V2": lambda: b"\x1c\x84\x93\x22" + GOOD[4:],
    "length is given as 2147483647": lambda: GOOD[:4] + b"\x7f\xff\xff\xff" + GOOD[8:],
    "bytes follow": lambda: GOOD + b"\0",
    "not valid base64": lambda: base64.b64encode(GOOD).replace(b"A", b"!", 1),
    "zlib stream is damaged": lambda: GOOD[:-1] + bytes([GOOD[-1] ^ 1]),
    "does not end after the 3": lambda: with_stream(GOOD[8:-4]),
    "does not end after the 4": lambda: hdr_compressed(hdr_inner([1], length=4)),
    "does not end after the 5": lambda: hdr_compressed(hdr_inner(bytes(20_000_000), length=5)),
    "ends after 10 bytes": lambda: with_stream(zlib.compress(bytes(10))),
    "inner cookie": lambda: hdr_compressed(bytes(40)),
    "the limit is 8,388,608": lambda: hdr_compressed(hdr_inner([1], length=2**23 + 1)),
    "more than the 7,296 buckets": lambda: hdr_compressed(hdr_inner([-(2**63), 1])),
    "more than the 54,272 buckets": lambda: hdr_compressed(hdr_inner(b"\2" * 2**20, 3, 2)),
    "cut short": lambda: hdr_compressed(hdr_inner(b"\2\x80")),
    "6 digits": lambda: hdr_compressed(hdr_inner([1], digits=6)),
    "from 0 to": lambda: hdr_compressed(hdr_inner([1], lowest=0)),
    "63 bits": lambda: hdr_compressed(hdr_inner([1], lowest=2**60)),
    "ratio": lambda: hdr_compressed(hdr_inner([1], ratio=math.nan), of_floats=True),
}


@pytest.mark.parametrize("reason", DAMAGED)
def test_damaged_hdrhistograms_are_refused_in_little_memory(reason):
    data = DAMAGED[reason]()
    tracemalloc.start()
    try:
        for format in None, "hdrhistogram":
            with pytest.raises(ValueError, match=reason):
                loads(data, format)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5e6


def test_every_truncation_is_refused():
    for size in range(len(GOOD)):
        with pytest.raises(ValueError, match="hdrhistogram"):
            loads(GOOD[:size], "hdrhistogram")


@pytest.mark.parametrize("format", [None, "opentelemetry", "hdrhistogram"])
def test_tables_take_the_formats(format):
    import pyarrow as pa

    cell = json.dumps(EXPLICIT) if format == "opentelemetry" else base64.b64encode(GOOD).decode()
    merged = td.tables.merge(pa.table({"h": [cell, None, cell]}), columns="h", format=format)
    assert td.TDigest.from_bytes(merged["h"][0].as_py()).count == 2 * loads(cell).count
