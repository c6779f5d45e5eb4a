"""Each way of sparing values the sort, beside the sorted way on the same data.

Counters, or marks in the full form, show that each ran. The paths that give the very same bits as
their twins are compared in tests/kernels.
"""

import contextlib
import io
import struct
from typing import NamedTuple

import numpy as np
import pytest
from oracle import Exact, assert_bounds_hold, assert_within_size_bounds
from streams import AWKWARD, SHAPES, body_and_tail, by_add, in_batches

import cytdigest as td
from cytdigest._engine import tdigest_core
from cytdigest._engine.write import binning, counting

CONTINUOUS = ["uniform", "normal", "lognormal(0, 2)", "Pareto(1)"]
STEADY = [*CONTINUOUS, "30% zeros", "Poisson(20)", "prices in cents", "normal(15, 8) in tenths"]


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


@contextlib.contextmanager
def only_sorting():
    counting.allow_counting(False)
    binning.allow_binning(False)
    try:
        yield
    finally:
        counting.allow_counting(True)
        binning.allow_binning(True)


@contextlib.contextmanager
def work_done():
    """Gives a dict that is filled in, afterwards, with what the fast paths did meanwhile."""

    def counters():
        return {**counting.work_so_far(), "binned": binning.rows_binned()}

    before, work = counters(), {}
    yield work
    work.update({name: count - before[name] for name, count in counters().items()})


def by_sorting(values, weights=None, **settings):
    with only_sorting(), work_done() as work:
        digest = td.TDigest.from_values(values, weights, **settings)
    assert not any(work.values())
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


@pytest.mark.parametrize("size", [5000, 300_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_counting(rng, shape, size):
    values = SHAPES[shape](rng, size)
    with work_done() as work:
        counted = td.TDigest.from_values(values)
    assert work["counted"] == (shape != "two clumps")  # no ruler spreads out both clumps
    if size > 5000 and shape in STEADY:
        assert work["sorted"] < 0.08 * size and not work["reread"]
    assert_as_good(counted, by_sorting(values), values)


@pytest.mark.parametrize("shape", AWKWARD)
def test_counting_awkward_streams(rng, shape):
    values = AWKWARD[shape](rng, 100_000)
    digest = td.TDigest.from_values(values)
    assert_bounds_hold(digest, Exact(values))
    assert_within_size_bounds(digest)
    assert digest.var == pytest.approx(by_sorting(values).var, rel=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", STEADY)
def test_counting_weights_and_missing_values(rng, shape, sign):
    values, weights = sign * SHAPES[shape](rng, 60_000), rng.integers(0, 4, 60_000)
    values[rng.random(60_000) < 0.05] = np.nan
    with work_done() as work:
        counted, unweighted = (
            td.TDigest.from_values(values, weights),
            td.TDigest.from_values(values),
        )
    assert work["counted"] == 2
    assert (counted.missing, unweighted.missing) == (
        np.sum(np.isnan(values) & (weights > 0)),
        np.sum(np.isnan(values)),
    )
    present = ~np.isnan(values)
    repeated = np.repeat(values[present], weights[present])
    assert_as_good(counted, by_sorting(values, weights), repeated)
    assert_as_good(unweighted, by_sorting(values), values[present])


def test_a_heavy_slot_is_read_again(rng):
    values = np.where(
        rng.random(100_000) < 0.08, rng.normal(5, 1e-7, 100_000), rng.gamma(5, size=100_000)
    )
    with work_done() as work:
        counted = td.TDigest.from_values(values)
    assert work["reread"] == 1 and 7500 < work["sorted"] < 12_000
    assert_as_good(counted, by_sorting(values), values)


def test_counting_keeps_close_values_exact(rng):
    """Fewer than a hundred distinct values, a few of them in pairs that share a slot."""
    values = rng.integers(1, 91, 50_000).astype(float)
    values[np.flatnonzero(values % 20 == 0)[::2]] += 1e-9
    with work_done() as work:
        digest = td.TDigest.from_values(values)
    levels = np.linspace(0, 1, 1001)
    assert work["counted"] == work["reread"] == 1
    assert np.array_equal(
        digest.quantile(levels, "lower"), np.quantile(values, levels, method="lower")
    )


@pytest.mark.parametrize("row", [0, 31_234, 59_999])
@pytest.mark.parametrize(
    ("value", "weight", "problem"),
    [
        (np.inf, None, "infinite"),
        (np.nan, None, "missing"),
        (1, -1, "negative"),
        (1, np.nan, "NaN"),
    ],
)
def test_a_bad_row_in_a_counted_block_is_named(rng, row, value, weight, problem):
    values, weights = rng.lognormal(size=60_000), None if weight is None else np.ones(60_000)
    values[row] = value
    if weight is not None:
        weights[row] = weight
    digest = td.TDigest(nan_policy="raise")
    with pytest.raises(ValueError, match=f"position {row} is .*{problem}"):
        digest.update(values, weights)
    assert digest.count == 0


@pytest.mark.parametrize("weight", [None, 3])
@pytest.mark.parametrize("batch", [500, 10_000])
@pytest.mark.parametrize("shape", STEADY)
def test_binning(rng, shape, batch, weight):
    old, new = np.split(SHAPES[shape](rng, 220_000), [200_000])
    binned, plain = by_sorting(old), by_sorting(old)
    with work_done() as work:
        for part in new.reshape(-1, batch):
            binned.update(part, weight)
    with only_sorting():
        for part in new.reshape(-1, batch):
            plain.update(part, weight)
    assert work["binned"] > 0.9 * len(new)
    assert_as_good(binned, plain, np.append(old, np.repeat(new, weight or 1)))


@pytest.mark.parametrize("modes", [(30, 0.01, 50, 10), (0.5, 0.3, 1000, 0.3)])
def test_binning_narrow_modes(rng, modes):
    """Too many values for counting lie in a few slots, and the first guide is crowded too."""
    values = rng.normal(*modes[2:], 600_000)
    values[::2] = rng.normal(*modes[:2], 300_000)
    with work_done() as work:
        binned = td.TDigest.from_values(values)
    assert work["binned"] > 0.5 * len(values)
    assert_as_good(binned, by_sorting(values), values)


def test_binning_keeps_a_spike_apart(rng):
    values = rng.lognormal(size=300_000)
    values[200_000::10] = rng.normal(1.3, 1e-6, 10_000)
    with work_done() as work:
        binned = in_batches(values, 1000)
    with only_sorting():
        plain = in_batches(values, 1000)
    assert work["binned"] > 200_000
    assert_as_good(binned, plain, values)


@pytest.mark.parametrize("shape", SHAPES)
def test_adding_directly(rng, shape):
    values = SHAPES[shape](rng, 100_000)
    with only_sorting():
        plain = in_batches(values, 250)  # a batch longer than the list of centroids is not direct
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


def assert_shortcuts_agree(make, least_made):
    """They make the same cuts as the general cases, and round the means in their own way."""
    try:
        tdigest_core.allow_shortcuts(False)
        general = full_form(make()).rows
        assert tdigest_core.allow_shortcuts(True) == 0
        quick = full_form(make()).rows
    finally:
        made = tdigest_core.allow_shortcuts(True)
    assert made >= least_made
    assert [row[:2] + row[3:] for row in quick] == [row[:2] + row[3:] for row in general]
    assert [row[2] for row in quick] == pytest.approx([row[2] for row in general], rel=1e-9)


@pytest.mark.parametrize("shape", [*CONTINUOUS, "prices in cents"])
def test_the_shortcut_that_keeps_centroids(rng, shape):
    old, new = np.split(SHAPES[shape](rng, 103_000), [100_000])
    start, new = by_sorting(old), np.sort(new)
    other, weights = td.TDigest.from_values(new), 1 + np.arange(len(new)) % 2
    assert_shortcuts_agree(lambda: updated(start, new), 30)
    assert_shortcuts_agree(lambda: updated(start, new, weights), 30)
    assert_shortcuts_agree(lambda: start + other, 30)


@pytest.mark.parametrize("size", [600, 1500])
@pytest.mark.parametrize("shape", [*CONTINUOUS, "signed, 600 decades", "prices in cents"])
def test_the_shortcut_that_cuts_light_centroids(rng, shape, size):
    values = SHAPES[shape](rng, size)
    assert_shortcuts_agree(lambda: td.TDigest.from_values(values), 30)
