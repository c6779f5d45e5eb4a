"""Valid inputs for the fuzzer to damage."""

import base64
import collections
import datetime
import json
import math
import pickletools
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
from fuzz_mutations import hdr_compressed, varint

import cytdigest as td

TESTS = Path(__file__).parents[1]


def seed_digests():
    rng = np.random.default_rng(0)
    make = td.TDigest.from_values
    buffered = make(rng.normal(size=300), compression=10, scale="k3")
    for value in (0.5, math.nan, -2.0):
        buffered.add(value)
    adding, weighted = (make(rng.normal(size=3000), compression=20) for _ in range(2))
    adding.add(0.1)  # leaves allowances in the full form
    weighted.add(0.1, 2.5)
    tenths = np.round(rng.normal(15, 8, 2000), 1)
    rescaled = make(tenths, compression=15)
    rescaled.rescale(1.8, 32)
    walk = np.split(np.cumsum(rng.normal(size=5000)), 10)
    merged = td.merge_all(make(part, compression=15) for part in walk)  # its cuts leave doubt
    decayed = merged.copy()
    decayed.decay(0.3)
    return [
        td.TDigest(),
        make([42.1]),
        make([3.5, -1.25, 7.0, 7.0, 100.0]),
        make(rng.lognormal(0, 2, 5000), compression=20),
        make(rng.lognormal(0, 2, 5000)),
        make(rng.integers(0, 60, 2000), compression=10, scale="k0"),
        make(rng.normal(size=200), rng.uniform(0.05, 3, 200), compression=15, scale="k1"),
        make(rng.uniform(-1, 1, 200) * 1.7e308, compression=10, scale="k2-unnormalized"),
        td.TDigest.from_centroids([1.5, 2.5, 4.0], [3, 50, 2]),
        buffered,
        adding,
        weighted,
        make([0.0] * 3, compression=12.5, nan_policy="raise"),
        make(tenths, compression=15),
        make(tenths.astype(np.float32), compression=15),
        make(np.round(rng.lognormal(3, 2, 2000), 2), rng.random(2000), compression=15),
        make(2.0**53 + rng.integers(-300, 300, 500), compression=10),
        rescaled,
        merged,
        decayed,
        *histogram_digests(merged),
    ]


POINTS = [
    {
        "count": "9",
        "sum": 60.5,
        "max": 30,
        "bucketCounts": ["2", 0, "6", 1],
        "explicitBounds": [0, 5, 10],
    },
    {"count": "4", "sum": 10, "min": 1, "max": 5, "timeUnixNano": "1", "flags": 0},
    {
        "count": "70",
        "scale": 2,
        "zeroCount": "3",
        "zeroThreshold": 0.6,
        "min": -1.9,
        "positive": {"offset": -4, "bucketCounts": ["1", "9", "50", "0", "1", "1"]},
        "negative": {"offset": 2, "bucketCounts": [4, 1]},
    },
    {
        "count": 6,
        "scale": 1,
        "sum": 9.5,
        "min": 1.2,
        "max": 2.0,
        "positive": {"bucketCounts": [1, 5]},
    },
]


def hdr_histograms():
    """Those that `mutate_hdr` damages inside their compression, and as base64."""
    for numbers, digits, lowest, ratio in [
        ([], 3, 1, None),
        ([4, 0, 1, -200, 300, 1, 1, -40, 2], 1, 1, None),
        ([-7000, 1, 2**61], 2, 1, None),
        ([1] * 60, 0, 1000, None),
        ([3, -500, 1, 70, 2], 2, 1, 2.0**-10),
    ]:
        payload = bytearray()
        for number in numbers:
            payload += varint(2 * number if number >= 0 else -2 * number - 1)
        fields = 0x1C849313, len(payload), 0, digits, lowest, 2**62, ratio or 1
        prefix = struct.pack(">Iiq", 0x0C72124F, digits, 1000) if ratio else b""
        data = prefix + hdr_compressed(struct.pack(">Iiiiqqd", *fields) + payload)
        yield from (data, base64.b64encode(data))


def histogram_digests(partner):
    """Digests that are stored as version 3: as loaded, merged, and with a buffer."""
    loaded = [td.formats.loads(data) for data in (POINTS[0], POINTS[2], [*hdr_histograms()][2])]
    rescaled, buffered = partner + loaded[1], loaded[0] + loaded[2]
    rescaled.rescale(0.3, 5)
    buffered.add(7.5)
    return [*loaded, rescaled, buffered, td.TDigest.from_histogram([0.5, 2.25], [-1, 0, 3])]


def stored_samples():
    """Yield a reader and an input for each stored sample, since we no longer write version 1."""
    for path in sorted(TESTS.glob("storage/v*/*")):
        if path.suffix == ".bin":
            yield "from_bytes", path.read_bytes()
        elif path.suffix == ".json" and "answers" not in path.name:
            yield "from_dict", path.read_bytes()
        elif path.suffix == ".pickle":  # holds the full form
            arguments = (argument for _, argument, _ in pickletools.genops(path.read_bytes()))
            yield "from_bytes", next(x for x in arguments if isinstance(x, bytes))
    for reader, name in (("DigestGroups", "groups"), ("DigestArray", "array")):
        for path in sorted(TESTS.glob(f"pipelines/samples/{name}*.bin")):
            yield reader, path.read_bytes()


def seed_collections():
    rng = np.random.default_rng(1)
    keys = [None, "é", -7, 2**70, 0.5, math.inf, b"\xff", ("a", (1, 2))]
    keys += [datetime.date(2024, 2, 29), datetime.datetime(2024, 2, 29, 12)]
    make = td.DigestGroups.from_values
    yield td.DigestGroups()
    yield make(keys, [math.nan, *range(len(keys) - 1)])
    yield make(rng.integers(0, 3, 4000), rng.lognormal(0, 2, 4000), compression=10)
    yield make(list("ab" * 40), rng.normal(size=80), rng.random(80), compression=15, scale="k1")
    for shape, rows in ((), 5), ((0,), 0), ((3,), 0), ((2, 2), 4), ((2,), 3000):
        array = td.DigestArray(shape, compression=10)
        array.update(rng.normal(size=(rows, *shape)))
        yield array


def layouts_we_only_read(d):
    """Write what `dumps` cannot, so that those readers get past their headers too."""
    rows = d.centroids()
    means, weights, n = rows["mean"], rows["weight"], len(rows)
    counts = np.clip(weights, 1, 127).astype(np.uint8)
    with np.errstate(all="ignore"):
        steps = np.diff(means, prepend=0).astype(">f4")
    avl = struct.pack(">dddi", d.min, d.max, d.compression, n)
    yield (
        "java-avl",
        b"\0\0\0\1" + avl + means.astype(">f8").tobytes() + counts.astype(">i4").tobytes(),
    )
    yield "java-avl-small", b"\0\0\0\2" + avl + steps.tobytes() + counts.tobytes()
    totals = (d.total_weight, d.sum, d.min, d.max, d.count)
    header = struct.pack("<8sIQQddddQ12x", b"FASTDIG~", 1, n, 100, *totals)
    yield "fastdigest-bytes", header + np.column_stack([means, weights]).astype("<f8").tobytes()
    with suppress(ValueError):
        yield "clickhouse", b"\1" + td.formats.dumps(d, "clickhouse") + b"\1"
    with suppress(ValueError):
        current = td.formats.dumps(d, "presto")
        yield "presto", b"\0" + current[1:18] + current[26:]  # version 0 has no sum
    with suppress(ValueError):
        yield "postgres-binary", bytes(4) + td.formats.dumps(d, "postgres-binary")[4:]
    with suppress(ValueError):
        plain = td.formats.dumps(d, "datasketches-double")
        buffer = struct.pack("<2d", d.max, d.median())
        yield "datasketches-double", plain[:12] + struct.pack("<I", 2) + plain[16:] + buffer


def make_corpus():
    """Return valid inputs, listed under the reader that they are for."""
    corpus = collections.defaultdict(list)
    for d in seed_digests():
        corpus["from_bytes"] += [d.to_bytes(), d.to_bytes(full=True)]
        corpus["from_dict"].append(json.dumps(d.to_dict()).encode())
        for format in td.formats.WRITABLE:
            with suppress(ValueError):
                data = td.formats.dumps(d, format)
                corpus[format].append(data if isinstance(data, bytes) else data.encode())
        for format, data in layouts_we_only_read(d):
            corpus[format].append(data)
    corpus["opentelemetry"] = [json.dumps(point).encode() for point in POINTS]
    corpus["hdrhistogram"] = list(hdr_histograms())
    for many in seed_collections():
        corpus[type(many).__name__] += [many.to_bytes(), many.to_bytes(full=True)]
    for reader, data in stored_samples():
        corpus[reader].append(data)
    versions = {(data[4], data[5] & 1) for data in corpus["from_bytes"]}
    assert versions == {(n, full) for n in (1, 2, 3) for full in (0, 1)}, "a form has no seed"
    assert set(corpus) >= set(td.formats.READABLE), "a reader has no seed"
    return corpus
