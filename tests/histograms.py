"""Histograms of known values, and the check that a digest's bounds are true of those values."""

import struct
import zlib

import numpy as np
from oracle import LEVELS, METHODS, VALUES, Exact, log_uniform, pick

import cytdigest as td

HISTOGRAMS = ("opentelemetry", "hdrhistogram")  # the formats


def bucket_of(values, edges, closed):
    side = "right" if closed == "left" else "left"
    return np.clip(np.searchsorted(edges, values, side) - 1, 0, len(edges) - 2)


def random_edges(rng, values):
    """Some are values, and some lie between or beyond them, so that buckets are left empty."""
    size = log_uniform(rng, 1, 200)
    mix = rng.random(size)
    between = rng.choice(values, size) * mix + rng.choice(values, size) * (1 - mix)
    inner = np.concatenate([between, rng.choice(values, rng.integers(size))])
    with np.errstate(over="ignore"):
        first = pick(rng, [-np.inf, values.min(), values.min() - 1])
        last = pick(rng, [np.inf, values.max(), values.max() + abs(values.max())])
    edges = np.unique([first, *inner[(first < inner) & (inner < last)], last])
    return edges if len(edges) > 1 else np.array([first, np.inf])


def random_histogram(rng, kind, fractional=False):
    """Return a digest, the values and weights that it counts, and its edges."""
    values = VALUES[kind](rng, log_uniform(rng, 1, 3000)) + 0.0
    weights = rng.random(len(values)) if fractional else np.ones(len(values))
    edges, closed = random_edges(rng, values), pick(rng, ["left", "right"])
    counts = np.bincount(bucket_of(values, edges, closed), weights, len(edges) - 1)
    with np.errstate(all="ignore"):
        totals = {"min": values.min(), "max": values.max(), "sum": values @ weights}
    given = {name: x for name, x in totals.items() if rng.random() < 0.5 and np.isfinite(x)}
    compression = pick(rng, [None, None, 10, 50])
    digest = td.TDigest.from_histogram(
        counts, edges, closed=closed, compression=compression, **given
    )
    return digest, values, weights, edges


def assert_true_of(digest, values, weights=None):
    exact, whole = Exact(values, weights), digest.to_dict()["whole_weights"]
    for method in METHODS:
        lows, highs = digest.quantile_bounds(LEVELS, method)
        for q, low, high in zip(LEVELS.tolist(), lows, highs, strict=True):
            assert low <= exact.quantile(q, method, whole) <= high, (q, method)
        answers = digest.quantile(LEVELS, method)
        assert (lows <= answers).all() and (answers <= highs).all()
        assert (answers[:-1] <= answers[1:]).all()
    ranges = digest.centroids()[:: max(1, len(digest.centroids()) // 20)]
    some = exact.values[:: max(1, len(exact.values) // 40)]
    points = np.concatenate([ranges["low"], ranges["high"], some])
    with np.errstate(over="ignore"):
        points = np.concatenate([points, *(np.nextafter(points, x) for x in (-np.inf, np.inf))])
    lows, highs = digest.cdf_bounds(points)
    for x, low, high in zip(points, lows, highs, strict=True):
        assert low <= exact.cdf(x) <= high, x
    assert (lows <= digest.cdf(points)).all() and (digest.cdf(points) <= highs).all()


def zigzag(number):
    rest, data = 2 * number if number >= 0 else -2 * number - 1, b""
    while rest >= 128 and len(data) < 8:
        data, rest = data + bytes([rest & 127 | 128]), rest >> 7
    return data + bytes([rest])


def hdr_inner(numbers, digits=2, lowest=1, ratio=1.0, length=None):
    """An HdrHistogram before it is compressed. A negative number is a run of empty buckets."""
    payload = numbers if isinstance(numbers, bytes) else b"".join(map(zigzag, numbers))
    length = len(payload) if length is None else length
    return struct.pack(">Iiiiqqd", 0x1C849313, length, 0, digits, lowest, 2**62, ratio) + payload


def hdr_compressed(inner, of_floats=False):
    stream = zlib.compress(inner)
    prefix = struct.pack(">Iiq", 0x0C72124F, 2, 1000) if of_floats else b""
    return prefix + struct.pack(">Ii", 0x1C849314, len(stream)) + stream
