"""Each reader on bytes built by hand: variants, recognition, and damage."""

import json
import math
import struct
import tracemalloc

import numpy as np
import pytest
from histograms import HISTOGRAMS

import cytdigest as td
from cytdigest.formats import loads

# All of these hold the centroids (1, weight 1), (2.5, weight 200) and (4, weight 1).
MEANS, WEIGHTS, TOTAL = [1.0, 2.5, 4.0], [1, 200, 1], 202
MEAN_FIRST = [1.0, 1, 2.5, 200, 4.0, 1]
WEIGHT_FIRST = [1, 1.0, 200, 2.5, 1, 4.0]
PAIRS = [{"m": m, "c": c} for m, c in zip(MEANS, WEIGHTS, strict=True)]
CLICKHOUSE = struct.pack("<B6f", 3, *MEAN_FIRST)

LAYOUTS = {
    "java-merging": struct.pack(">idddi6d", 1, 1, 4, 100, 3, *WEIGHT_FIRST),
    "java-merging-small": struct.pack(">iddfhhh6f", 2, 1, 4, 100, 210, -5, 3, *WEIGHT_FIRST),
    "java-avl": struct.pack(">idddi3d3i", 1, 1, 4, 100, 3, *MEANS, *WEIGHTS),
    "java-avl-small": struct.pack(">idddi3f", 2, 1, 4, 100, 3, 1, 1.5, 1.5) + b"\x01\xc8\x01\x01",
    "datasketches-double": struct.pack(
        "<BBBHB2xIIdd" + 3 * "dQ", 2, 1, 20, 50, 4, 3, 0, 1, 4, *MEAN_FIRST
    ),
    "datasketches-float": struct.pack(
        "<BBBHB2xIIff" + 3 * "fI", 2, 1, 20, 50, 0, 3, 0, 1, 4, *MEAN_FIRST
    ),
    "clickhouse": CLICKHOUSE,
    "trino": struct.pack("<Bddddi6d", 0, 1, 4, 100, TOTAL, 3, *MEANS, *WEIGHTS),
    "presto": struct.pack("<BBdddddi6d", 1, 0, 1, 4, 505, 100, TOTAL, 3, *WEIGHTS, *MEANS),
    "postgres-binary": struct.pack(">iqii" + 3 * "dq", 1, TOTAL, 100, 3, *MEAN_FIRST),
    "postgres-text": b"flags 1 count 202 compression 100 centroids 3 (1, 1) (25e-1, 200) (4, 1)",
    "elasticsearch-histogram": json.dumps({"values": MEANS, "counts": WEIGHTS}).encode(),
    "elasticsearch-tdigest": json.dumps({"centroids": MEANS, "counts": WEIGHTS}).encode(),
    "py-tdigest": json.dumps({"n": TOTAL, "delta": 0.01, "K": 25, "centroids": PAIRS}).encode(),
    "fastdigest-dict": json.dumps({"max_centroids": 100, "centroids": PAIRS}).encode(),
    "fastdigest-bytes": struct.pack(
        "<8sIQQddddQ12x6d", b"FASTDIG~", 1, 3, 100, TOTAL, 505, 1, 4, TOTAL, *MEAN_FIRST
    ),
}

VARIANTS = [
    ("java-merging", LAYOUTS["java-merging"] + bytes(40)),
    ("java-merging-small", LAYOUTS["java-merging-small"] + bytes(26)),
    ("java-avl-small", LAYOUTS["java-avl-small"] + bytes(20)),
    ("clickhouse", b"\1" + CLICKHOUSE),
    ("clickhouse", CLICKHOUSE + b"\1"),
    ("clickhouse", b"\1" + CLICKHOUSE + b"\1"),
    ("presto", struct.pack("<BBddddi6d", 0, 0, 1, 4, 100, TOTAL, 3, *WEIGHTS, *MEANS)),
    ("postgres-binary", struct.pack(">iqii" + 3 * "dq", 0, TOTAL, 100, 3, 1, 1, 500, 200, 4, 1)),
    ("postgres-text", "flags 0 count 202 compression 100 centroids 3 (4, 1) (500, 200) (1, 1)\n"),
    ("elasticsearch-histogram", {"values": [0, 1, 2.5, 4], "counts": [0, 1, 200, 1]}),
    ("py-tdigest", {"centroids": PAIRS}),
    ("py-tdigest", b"\xef\xbb\xbf\n" + LAYOUTS["py-tdigest"]),
    ("trino", bytearray(LAYOUTS["trino"])),
    ("trino", memoryview(LAYOUTS["trino"])),
]


def test_every_format_has_a_layout_here():
    assert {"native", *LAYOUTS, *HISTOGRAMS} == set(td.formats.READABLE)


@pytest.mark.parametrize(
    ("format", "data"), [*LAYOUTS.items(), *VARIANTS], ids=lambda x: type(x).__name__
)
def test_layout(format, data):
    for d in loads(data, format), loads(data):
        assert d.centroids()["mean"].tolist() == MEANS
        assert d.centroids()["weight"].tolist() == WEIGHTS
        assert (d.count, d.min, d.max) == (TOTAL, 1, 4)
        assert d.mean == pytest.approx(2.5)


@pytest.mark.parametrize("format", LAYOUTS)
def test_truncated_or_extended_data_is_refused(format):
    data = LAYOUTS[format]
    for damaged in [data[:length] for length in range(len(data))] + [data + b"junk"]:
        with pytest.raises(ValueError, match=format):
            loads(damaged, format)


@pytest.mark.parametrize("format", LAYOUTS)
def test_huge_counts_allocate_nothing(format):
    data = LAYOUTS[format]
    refused = 0
    tracemalloc.start()
    try:
        for start in range(min(len(data), 48)):
            try:
                loads(data[:start] + b"\x7f\xff\xff\x7f" + data[start + 4 :], format)
            except ValueError:
                refused += 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refused
    assert peak < 50e6


@pytest.mark.parametrize("format", LAYOUTS)
def test_only_stored_exact_extremes_bound_the_quantiles(format):
    # Java's 1 and 4 may have been rounded: see test_formats_ends.py.
    exact = format in ("datasketches-double", "trino", "presto", "fastdigest-bytes")
    expected = (1, 4) if exact else (-math.inf, math.inf)
    assert loads(LAYOUTS[format]).quantile_bounds(0.5) == expected


@pytest.mark.filterwarnings("error")
def test_a_signalling_nan_is_refused_without_a_warning():
    data = struct.pack(">idddiQd", 1, 1, 4, 100, 1, 0x7FF0000000000001, 2)
    with pytest.raises(ValueError, match="weight at position 0 is nan"):
        loads(data, "java-merging")


def test_compression_is_taken_over():
    for format in "java-merging", "datasketches-double", "trino", "presto", "postgres-text":
        assert loads(LAYOUTS[format]).compression == 100
    assert loads(struct.pack(">idddi", 1, math.inf, -math.inf, 5, 0)).compression == 10


@pytest.mark.parametrize("centroids", [[], [2.0, 1, 3.0, 1], [2.0, 1, 7.0, 1], [1.0, 1, 9.0, 1]])
def test_datasketches_buffer_is_merged_in(centroids):
    n = len(centroids) // 2
    data = struct.pack(
        f"<BBBHB2xIIdd{n * 'dQ'}3d", 2, 1, 20, 100, 0, n, 3, 1, 9, *centroids, 9, 1, 5
    )
    values = [9, 1, 5, *centroids[::2]]
    d = loads(data)
    assert (d.count, d.min, d.max) == (len(values), 1, 9)
    levels = np.linspace(0, 1, 9)
    assert d.quantile(levels) == pytest.approx(np.quantile(values, levels))


def test_float32_means_return_to_the_exact_extremes():
    data = struct.pack(">iddfhhh4f", 2, 0.1, 0.7, 100, 210, 1050, 2, 1, 0.1, 1, 0.7)
    assert loads(data).centroids()["mean"].tolist() == [0.1, 0.7]


@pytest.mark.parametrize("data", [b"\0", b"\1\0", b"\0\0", b"\1\0\0"])
def test_empty_clickhouse_states(data):
    assert loads(data).count == loads(data, "clickhouse").count == 0


def test_clickhouse_state_that_starts_like_json():
    n = ord("{")
    data = bytes([n]) + np.column_stack([np.arange(n), np.ones(n)]).astype("<f4").tobytes()
    assert loads(data).count == n


def test_ambiguous_data_names_the_candidates():
    # Java's header with one weighted value, where the next bytes also read as an AVL centroid.
    data = struct.pack(">idddi2d", 1, 1, 9, 100, 1, 3, 5) + bytes(8)
    with pytest.raises(ValueError, match="java-merging or java-avl"):
        loads(data)
    assert loads(data, "java-merging").mean == 5


def test_native_bytes_and_json():
    d = td.TDigest.from_values(np.arange(1000.0))
    assert td.formats.dumps(d, "native") == d.to_bytes()
    text = json.dumps(d.to_dict())
    for data in d.to_bytes(), d.to_dict(), text, text.encode():
        assert loads(data).to_bytes() == loads(data, "native").to_bytes() == d.to_bytes()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "none of native"),
        ("hello", "none of native"),
        (b"\x80\x04K\x01.", "pickle"),
        ("{", "not valid JSON"),
        pytest.param('{"a":' * 100_000, "nested too deeply", id="deep"),
        ('{"values": [1], "counts": [1, 2]}', "1 means but 2 weights"),
        ('{"values": [NaN], "counts": [1]}', "mean at position 0 is nan"),
        ('{"values": [1], "counts": [-1]}', "weight at position 0"),
        ('{"values": ["1"], "counts": [1]}', "needs a number"),
        ('{"values": [1], "counts": [true]}', "needs a number"),
        ({"values": [1], "counts": [10**400]}, "too large"),
        ('{"centroids": [1, 2], "counts": [1, 1], "min": 1.5}', "above the least mean"),
        ('{"centroids": [[1, 2]]}', "'m' and 'c'"),
        ('{"centroids": [{"m": 1, "c": 1}], "mass": 2}', "total weight"),
        ('{"centroids": [{"m": 1, "c": 1}], "n_values": 1.5}', "whole number"),
        ('{"centroids": [{"m": 1, "c": 1}], "n_values": Infinity}', "whole number"),
        ("flags 1 count 3 compression 100 centroids 1 (1, 2)", "total weight"),
        ("flags 1 count 2 compression 100 centroids 2 (1, 2)", "announces 2"),
        ("flags 2 count 2 compression 100 centroids 1 (1, 2)", "flags are 2"),
        (struct.pack("<B2f", 1, math.inf, 1), "is inf"),
        (LAYOUTS["trino"][:-1], "as trino, it ends after"),
    ],
)
def test_bad_data_is_refused_with_the_reason(data, reason):
    with pytest.raises(ValueError, match=reason):
        loads(data)


def test_bad_arguments():
    d = td.TDigest()
    with pytest.raises(ValueError, match="choose from native, java-merging"):
        loads(b"", "java")
    with pytest.raises(ValueError, match="from_centroids"):
        loads(b"", "crick-pickle")
    with pytest.raises(ValueError, match="can only be read"):
        td.formats.dumps(d, "java-avl")
    with pytest.raises(TypeError, match="binary format cannot be read from str"):
        loads("00", "clickhouse")
    with pytest.raises(TypeError, match="not int"):
        loads(5)
    with pytest.raises(TypeError, match="expected a TDigest"):
        td.formats.dumps("trino", d)
