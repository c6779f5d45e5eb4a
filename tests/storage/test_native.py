"""Bytes, dictionaries and pickles."""

import copy
import json
import pickle
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
from oracle import LEVELS, METHODS, VALUES, WEIGHTS

import cytdigest as td

SAMPLES = Path(__file__).parent / "v1"


def through_json(digest):
    return td.TDigest.from_dict(json.loads(json.dumps(digest.to_dict(), allow_nan=False)))


ROUTES = {
    "bytes": lambda digest: td.TDigest.from_bytes(digest.to_bytes()),
    "full": lambda digest: td.TDigest.from_bytes(bytearray(digest.to_bytes(full=True))),
    "dict": through_json,
    "pickle": lambda digest: pickle.loads(pickle.dumps(digest)),
}


def answers(digest):
    points = digest.quantile(LEVELS)
    statistics = ["count", "missing", "total_weight", "min", "max", "sum", "mean", "var"]
    return np.concatenate(
        [
            *(digest.quantile(LEVELS, method) for method in METHODS),
            *digest.quantile_bounds(LEVELS),
            digest.cdf(points),
            *digest.cdf_bounds(points),
            [getattr(digest, name) for name in statistics],
            [digest.mad(), digest.trimmed_mean(0.1, 0.7)],
        ]
    ).tobytes()


def with_buffered_values(rng, kind="lognormal", weighting="none"):
    digest = td.TDigest(150, "k3")
    for n in (20_000, 77):
        digest.update(VALUES[kind](rng, n), WEIGHTS[weighting](rng, n))
    digest.add(None)
    return digest


@pytest.mark.parametrize("weighting", WEIGHTS)
@pytest.mark.parametrize("kind", VALUES)
def test_a_loaded_digest_answers_bit_for_bit(rng, kind, weighting):
    digest = with_buffered_values(rng, kind, weighting)
    for route in ROUTES.values():
        loaded = route(digest)
        assert loaded == digest and answers(loaded) == answers(digest)


@pytest.mark.parametrize("route", ROUTES)
def test_fifty_round_trips(rng, route):
    digest = first = with_buffered_values(rng)
    for _ in range(50):
        digest = ROUTES[route](digest)
    assert digest.to_bytes() == first.to_bytes() and answers(digest) == answers(first)


@pytest.mark.parametrize("route", ROUTES)
def test_an_empty_digest_keeps_its_settings(route):
    loaded = ROUTES[route](td.TDigest(33.5, "k1", nan_policy="raise"))
    assert (loaded.compression, loaded.scale, loaded.nan_policy) == (33.5, "k1", "raise")
    loaded.add(2)
    assert loaded.median() == 2


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("weighting", ["none", "fractional"])
@pytest.mark.parametrize("duplicate", [ROUTES["pickle"], copy.deepcopy])
def test_a_pickle_goes_on_as_the_original_does(rng, duplicate, weighting, loaded):
    original = with_buffered_values(rng, weighting=weighting)
    original = ROUTES["bytes"](original) if loaded else original
    twin = duplicate(original)
    for n in (1, 30, 700, 700, 50_000):
        values = rng.normal(size=n)
        for digest in (original, twin):
            digest.add(0.5, n % 3 + 1)
            digest.update(values)
        assert twin.to_bytes(full=True) == original.to_bytes(full=True) and twin == original


def test_sizes(rng):
    assert len(td.TDigest.from_values(rng.lognormal(0, 2, 10**6)).to_bytes()) <= 3600
    assert len(td.TDigest.from_values([-1.234e300]).to_bytes()) < 100
    assert len(td.TDigest.from_values([-1.234e300], [0.3]).to_bytes()) < 100


@pytest.mark.parametrize("full", [False, True])
def test_every_truncation_and_changed_byte_is_refused(rng, full):
    digest = td.TDigest.from_values(rng.normal(size=2000), compression=20)
    digest.add(1, 0.5)
    data = digest.to_bytes(full=full)
    for i in range(len(data)):
        changed = [data[:i] + bytes([data[i] ^ bits]) + data[i + 1 :] for bits in (1, 0x80, 0xFF)]
        for damaged in (data[:i], data + bytes(i + 1), *changed):
            with pytest.raises(ValueError):
                td.TDigest.from_bytes(damaged)


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def ordinal(x):
    (bits,) = struct.unpack("<Q", struct.pack("<d", x))
    return bits ^ (2**64 - 1 if bits >> 63 else 2**63)


def by_the_specification(rows, count=4, size=None, version=1):
    """docs/storage.md, for (low, mean, high, weight) rows with whole weights."""
    body = b"CYTD" + bytes([version, 4, 2]) + struct.pack("<d", 200) + varint(count) + varint(0)
    body += struct.pack("<5d", 4, 4.5, 1.125, 0, 2.0) + varint(len(rows) if size is None else size)
    previous = 0
    for *numbers, weight in rows:
        low, mean, high = map(ordinal, numbers)
        fields = [low - previous, high - low, *[mean - low] * (high != low), weight, 0, 0]
        body += b"".join(varint(field % 2**64) for field in fields)
        previous = high
    return sealed(body)


ROWS = [(-1.5, -1.5, -1.5, 1), (1.0, 2.0, 3.5, 3)]


def test_the_specification_is_what_is_read_and_written():
    digest = td.TDigest.from_bytes(by_the_specification(ROWS))
    assert digest.centroids()[["low", "mean", "high", "weight"]].tolist() == ROWS
    assert (digest.count, digest.sum, digest.var) == (4, 4.5, 2)
    assert digest.to_bytes() == by_the_specification(ROWS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (by_the_specification(ROWS, version=2), "version 2, newer"),
        (by_the_specification([]), "count and centroids"),
        (by_the_specification(ROWS, size=2**27), "more entries"),
        (by_the_specification(ROWS[::-1]), "unsorted"),
        (by_the_specification([ROWS[0], (1.0, np.nan, 3.5, 3)]), "mean is NaN"),
        (by_the_specification([ROWS[0], (1.0, 2.0, np.inf, 3)]), "not finite"),
        (by_the_specification([ROWS[0], (1.0, 2.0, 3.5, 9)]), "add up"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_contents_are_refused_before_allocating(data, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            td.TDigest.from_bytes(data)
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


def test_damaged_dictionaries_are_refused():
    good = td.TDigest.from_values([1.5, 2, 7]).to_dict()
    with pytest.raises(ValueError, match="version 2, newer"):
        td.TDigest.from_dict({**good, "version": 2})
    for name in good:
        rest = {key: value for key, value in good.items() if key != name}
        for damaged in (rest, {**rest, name: "x"}, {**rest, name: np.nan}):
            with pytest.raises(ValueError):
                td.TDigest.from_dict(damaged)
    for name, column in good["centroids"].items():
        for wrong in (column[1:], [np.nan] * 3, [-1] * 3):
            with pytest.raises(ValueError):
                td.TDigest.from_dict({**good, "centroids": {**good["centroids"], name: wrong}})


@pytest.mark.parametrize("name", ["empty", "whole", "weighted"])
def test_version_1_still_opens(name):
    expected = json.loads((SAMPLES / "answers.json").read_text())[name]
    for digest in [
        td.TDigest.from_bytes((SAMPLES / f"{name}.bin").read_bytes()),
        td.TDigest.from_dict(json.loads((SAMPLES / f"{name}.json").read_text())),
        pickle.loads((SAMPLES / f"{name}.pickle").read_bytes()),
    ]:
        assert {key: getattr(digest, key) for key in expected["fields"]} == expected["fields"]
        for q, exact, estimate in expected["quantiles"]:
            low, high = digest.quantile_bounds(q)
            assert low <= exact <= high and digest.quantile(q) == pytest.approx(estimate)
