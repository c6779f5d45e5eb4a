"""Each way of sparing values the sort, beside the sorted way on the same data.

Each also leaves a mark in the full form, which shows that it ran. The paths that give the very same
bits as their twins are compared in tests/kernels.
"""

import io
import struct
from typing import NamedTuple

import numpy as np
import pytest
from oracle import Exact, assert_bounds_hold, assert_within_size_bounds
from streams import SHAPES, body_and_tail, by_add, in_batches

import cytdigest as td
from cytdigest._engine import tdigest_core

CONTINUOUS = ["uniform", "normal", "lognormal(0, 2)", "Pareto(1)"]
UNTALLIED = 16_000  # values in a batch that is placed, but is too short to be tallied


class FullForm(NamedTuple):
    rows: list  # of low and high as ordinals, the mean less the low, weight, and the two doubts
    buffered: int
    adds_directly: bool


def full_form(digest):
    """Read the live state of a digest with whole weights, as docs/storage.md specifies it."""
    stream = io.BytesIO(digest.to_bytes(full=True))

    def varint():
        (byte,) = stream.read(1)
        return byte if byte < 128 else byte - 128 + (varint() << 7)

    has_step = stream.read(7)[5] & 8
    for _ in ("compression", "count", "missing", "weight"):
        varint()
    stream.read(32)
    if has_step:
        stream.read(1), varint()
    rows, high = [], 0
    for _ in range(varint()):
        low = high + varint()
        high = low + varint()
        rows.append((low, high, *struct.unpack("<d", stream.read(8)), varint(), varint(), varint()))
    buffered = varint()
    stream.read(8 * buffered), varint()
    return FullForm(rows, buffered, varint() > 0)


def ends(digest):
    """The live centroids' lows and highs, as two rows."""
    numbers = np.array([row[:2] for row in full_form(digest).rows], np.uint64).T
    return np.where(numbers >= 2**63, numbers ^ np.uint64(2**63), ~numbers).view(float)


def updated(digest, values, weights=None):
    digest = digest.copy()
    digest.update(values, weights)
    return digest


def by_sorting(values):
    digest = td.TDigest()
    for part in np.array_split(values, 10):
        digest.update(np.sort(part))  # a sorted block is never placed
    return digest


def assert_as_good(fast, plain, values):
    assert_bounds_hold(fast, Exact(values))
    assert_within_size_bounds(fast)
    assert fast.count == plain.count
    assert (fast.mean, fast.var) == pytest.approx((plain.mean, plain.var), rel=1e-9)
    for digest in (fast, plain):
        digest = digest.copy()
        digest.decay(1)  # empties the buffer
        offsets, weights = np.array([row[2:4] for row in full_form(digest).rows]).T
        mean = np.average(ends(digest)[0] + offsets, weights=weights)
        assert abs(mean - values.mean()) <= 1e-4 * np.abs(values).mean()
    body, tail = np.array([body_and_tail(np.sort(values), d.quantile) for d in (fast, plain)]).T
    assert body[0] <= 1.5 * body[1] + 20 and tail[0] <= 1.5 * tail[1] + 0.1


@pytest.mark.parametrize("shape", SHAPES)
def test_a_long_update(rng, shape):
    values = SHAPES[shape](rng, 300_000)
    assert_as_good(td.TDigest.from_values(values), by_sorting(values), values)


@pytest.mark.parametrize("weight", [1, 3])
@pytest.mark.parametrize("shape", CONTINUOUS)
def test_placing_by_the_guide(rng, shape, weight):
    """Sorting forgets the order of a batch. Placing sums it in that order, which rounding shows."""
    old, new = np.split(SHAPES[shape](rng, 100_000 + UNTALLIED), [100_000])
    start, weights = by_sorting(old), np.full(UNTALLIED, weight)
    placed, rising, falling = (
        updated(start, order, weights) for order in (new, np.sort(new), np.sort(new)[::-1])
    )
    assert full_form(placed).rows != full_form(rising).rows == full_form(falling).rows
    assert_as_good(placed, rising, np.append(old, np.repeat(new, weight)))


@pytest.mark.parametrize(
    ("shape", "sign"),
    [*[(shape, 1) for shape in CONTINUOUS], ("uniform", -1), ("lognormal(0, 2)", -1)],
)
def test_placing_by_tally(rng, shape, sign):
    """A tally alone widens centroids to its slots, so that their ends are not among the values."""
    values = sign * SHAPES[shape](rng, 140_000)
    start, new = by_sorting(values[:100_000]), values[100_000:]
    tallied, plain = updated(start, new), updated(start, np.sort(new))
    guided = updated(updated(start, new[:UNTALLIED]), new[UNTALLIED : 2 * UNTALLIED])
    widened = [np.sum(~np.isin(ends(d), values)) for d in (tallied, plain, guided)]
    assert widened[0] > max(widened[1:]) + 30
    assert_as_good(tallied, plain, values)


def interleaved(rng, values, lows):
    """The values shuffled, except that those of each centroid keep their order."""
    homes, shuffled = np.searchsorted(lows, values, "right"), np.empty_like(values)
    places = np.argsort(rng.permutation(homes), kind="stable")
    shuffled[places] = values[np.argsort(homes, kind="stable")]
    return shuffled


def test_placing_by_runs(rng):
    """The guide cannot tell a slow signal from its interleavings, and sorting no order at all."""
    old = rng.random(300_000)
    start, ordered = by_sorting(old), np.sort(rng.random(UNTALLIED))
    slow = np.append(ordered[::2], ordered[::-2])  # up, and down again
    guided = [updated(start, interleaved(rng, slow, ends(start)[0])) for _ in range(2)]
    by_runs, plain = updated(start, slow), updated(start, ordered)
    assert full_form(guided[0]).rows == full_form(guided[1]).rows
    assert full_form(by_runs).rows not in (full_form(guided[0]).rows, full_form(plain).rows)
    assert_as_good(by_runs, plain, np.append(old, slow))


@pytest.mark.parametrize("shape", SHAPES)
def test_adding_directly(rng, shape):
    values = SHAPES[shape](rng, 100_000)
    plain = in_batches(values, 250)  # a batch longer than the list of centroids is sorted in
    assert not full_form(plain).adds_directly
    for feed in (by_add, in_batches):
        assert_as_good(feed(values), plain, values)


@pytest.mark.parametrize("batch", [1, 60])
@pytest.mark.parametrize("shape", [*CONTINUOUS, "prices in cents"])
def test_short_writes_go_straight_to_their_centroids(rng, shape, batch):
    """Only direct adding leaves allowances and no buffer; a merge would drop the allowances."""
    values = SHAPES[shape](rng, 300_000)
    start, direct = by_sorting(values), 0
    assert not full_form(start).adds_directly
    for part in SHAPES[shape](rng, 20 * batch).reshape(20, batch):
        digest = start.copy()
        digest.add(part[0]) if batch == 1 else digest.update(part)
        state = full_form(digest)
        assert sum(row[3] for row in state.rows) + state.buffered == len(values) + batch
        direct += state.adds_directly and not state.buffered
    assert direct >= 10


def swept(start, new, kind, *, shortcut):
    tdigest_core.allow_shortcut(shortcut)
    try:
        if kind == "a digest":
            return start + td.TDigest.from_values(new)
        return updated(start, new, None if kind == "values" else 1 + np.arange(len(new)) % 2)
    finally:
        tdigest_core.allow_shortcut(True)


@pytest.mark.parametrize("kind", ["values", "weighted values", "a digest"])
def test_the_sweeps_shortcut(rng, kind):
    """It makes the same cuts as the general case, and its own rounding of means shows it ran."""
    rounded_otherwise = 0
    for shape in [*CONTINUOUS, "prices in cents"]:
        old, new = np.split(SHAPES[shape](rng, 103_000), [100_000])
        start, new = by_sorting(old), np.sort(new)
        general, quick = (full_form(swept(start, new, kind, shortcut=s)).rows for s in (0, 1))
        assert [row[:2] + row[3:] for row in quick] == [row[:2] + row[3:] for row in general]
        assert [row[2] for row in quick] == pytest.approx([row[2] for row in general], rel=1e-9)
        rounded_otherwise += quick != general
    assert rounded_otherwise >= 3
