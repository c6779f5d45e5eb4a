"""Bytes put together by hand as docs/storage.md specifies, both sound and impossible."""

import struct
import tracemalloc
import zlib

import numpy as np
import pytest

import cytdigest as td

FULL, WHOLE_WEIGHTS, HAS_STEP, PENDING_WEIGHTS, GIVEN, WHOLE_COMPRESSION = 1, 4, 8, 16, 32, 64
TILE, UNITS, SINGLE, STEPS, HAS_OVER, HAS_UNDER, ESCAPE = 0, 1, 2, 3, 4, 8, 15
SAME_EXPONENT = 7


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def signed(number):
    return varint(2 * number if number >= 0 else -2 * number - 1)


def floats(*numbers):
    return struct.pack(f"<{len(numbers)}d", *numbers)


def exact_ordinal(x):
    (bits,) = struct.unpack("<Q", floats(x))
    return bits ^ (2**64 - 1 if bits >> 63 else 2**63)


def ordinal(x):
    """Rounded rows have no place for -0.0."""
    return exact_ordinal(x) + (x < 0)


def exact_rows(rows, full=False):
    """From (low, mean, high, weight), with whole weights."""
    written, previous = [], 0
    for low, mean, high, weight in rows:
        start, stop = exact_ordinal(low), exact_ordinal(high)
        middle = varint((exact_ordinal(mean) - start) % 2**64) * (low != high)
        ends = varint((start - previous) % 2**64) + varint(stop - start)
        written.append(ends + (floats(mean - low) if full else middle) + varint(weight) + bytes(2))
        previous = stop
    return written


def version_1(rows, size=None, full=False):
    body = b"CYTD" + bytes([1, WHOLE_WEIGHTS | full, 2]) + floats(200) + varint(4) + varint(0)
    body += floats(4, 4.5, 1.125, 0, 2) + varint(len(rows) if size is None else size)
    return sealed(body + b"".join(exact_rows(rows, full)) + varint(0) * full)


def version_2(rows, weight=4, flags=0, step=b"", rest=b"", **changes):
    fields = {
        "version": b"\2",
        "flags": bytes([flags | WHOLE_WEIGHTS | WHOLE_COMPRESSION | HAS_STEP * bool(step)]),
        "scale": b"\2",
        "compression": varint(200),
        "count": varint(weight),
        "missing": varint(0),
        "total_weight": varint(weight),
        "moments": floats(4.5, 1.125, 0, 2),
        "step": step,
        "size": varint(len(rows)),
    }
    return sealed(b"CYTD" + b"".join([*{**fields, **changes}.values(), *rows, rest]))


def head(kind, number):
    return bytes([kind | number << 4])


def single(x):
    """A first row, of one value."""
    return head(SINGLE, 8) + ordinal(x).to_bytes(8, "little") + signed(1)


def table(digest):
    columns = digest.to_dict()["centroids"]
    names = ["low", "mean", "high", "weight", "over", "under"]
    return list(zip(*(columns[name] for name in names), strict=True))


ROWS = [(-1.5, -1.5, -1.5, 1), (1.0, 2.0, 3.5, 3)]
GAP = varint((ordinal(1.0) - ordinal(-1.5) - 1) >> 51)
ROUNDED = [
    single(-1.5),
    head(UNITS, ESCAPE) + bytes([51]) + GAP + varint(1) + signed(32 - 1) + signed(0),
    head(TILE | HAS_UNDER, SAME_EXPONENT) + signed(0) + signed(-64) + varint(3),
    head(UNITS | HAS_OVER, SAME_EXPONENT - 1) + b"\1\3" + signed(-2) + signed(32) + signed(2 - 3),
    head(SINGLE, 1) + b"\0" + signed(5 - 30),
]
TENTHS = b"\1" + varint(1)  # one decimal, and a multiple of 1
STEPPED = [
    head(STEPS, ESCAPE) + signed(-15) + varint(0) + signed(1),
    head(STEPS, 4) + varint(20) + signed(3 - 1) + signed(16),
]


def test_each_kind_of_rounded_row():
    data = version_2(ROUNDED, 100)
    digest = td.TDigest.from_bytes(data)
    expected = [
        (-1.5, -1.5, -1.5, 1, 0, 0),
        (1, pytest.approx(1.25), np.nextafter(1.5, 0), 32, 0, 0),
        (1.5, pytest.approx(1.625), np.nextafter(2, 0), 32, 0, 3),
        (2.5, pytest.approx(3.625), np.nextafter(4, 0), 30, 2, 0),
        (4, 4, 4, 5, 0, 0),
    ]
    assert table(digest) == expected
    assert (digest.count, digest.sum, digest.var, digest.compression) == (100, 4.5, 2, 200)
    assert digest.to_bytes() == data


def test_rows_in_steps():
    data = version_2(STEPPED, step=TENTHS)
    digest = td.TDigest.from_bytes(data)
    assert table(digest) == [(-1.5, -1.5, -1.5, 1, 0, 0), (-1, 0.5, 1, 3, 0, 0)]
    assert digest.to_bytes() == data


def test_a_rescaled_step():
    data = version_2(STEPPED, step=bytes([16 | 1, 1]) + floats(4, 32))
    digest = td.TDigest.from_bytes(data)
    assert table(digest) == [(26, 26, 26, 1, 0, 0), (28, 34, 36, 3, 0, 0)]
    assert digest.to_bytes() == data


@pytest.mark.parametrize("data", [version_1(ROWS), version_2(exact_rows(ROWS), flags=GIVEN)])
def test_exact_rows_are_kept_as_given(data):
    digest = td.TDigest.from_bytes(data)
    assert digest.centroids()[["low", "mean", "high", "weight"]].tolist() == ROWS
    assert (digest.count, digest.sum, digest.var) == (4, 4.5, 2)
    assert digest.to_bytes() == version_2(exact_rows(ROWS), flags=GIVEN)


def full_form(rows=ROWS, pending=b"\0", direct=b"\0\0", flags=0):
    return version_2(exact_rows(rows, True), flags=FULL | flags, rest=pending + direct)


@pytest.mark.parametrize(
    ("data", "weight"),
    [
        (full_form(), 4),
        (full_form(pending=varint(2) + floats(9, 8)), 6),
        (full_form(pending=varint(2) + floats(9, 8, 0.5, 3), flags=PENDING_WEIGHTS), 7.5),
        (full_form(direct=varint(5) + varint(3) + bytes([0, 2])), 4),
    ],
    ids=["bare", "buffer", "weighted buffer", "allowances"],
)
def test_the_full_form(data, weight):
    digest = td.TDigest.from_bytes(data)
    assert (digest.total_weight, digest.min) == (weight, -1.5)
    assert digest.to_bytes(full=True) == data


def version_3(share, distance):
    blur = b"".join(varint(int.from_bytes(floats(x), "little")) for x in (share, distance))
    return version_2(ROUNDED, 100, version=b"\3", scale=b"\2" + blur)


def test_a_blur_widens_the_bounds_but_not_the_ends():
    plain, sharp = (td.TDigest.from_bytes(x) for x in (version_2(ROUNDED, 100), version_3(0, 0)))
    low, high = plain.quantile_bounds(0.5)
    assert sharp.quantile_bounds(0.5) == (low, high)
    blurred = td.TDigest.from_bytes(version_3(2.0**-46, 0.125))
    assert blurred.quantile_bounds(0.5) == pytest.approx((low - 0.125, high + 0.125))
    assert td.TDigest.from_bytes(version_3(0.5, 0)).quantile_bounds(0.5) == (plain.min, plain.max)


def test_only_version_3_gives_one_value_a_range():
    stored = td.TDigest.from_histogram([1, 5], [0, 10, 20]).to_dict()
    with pytest.raises(ValueError, match="a single value has a range"):
        td.TDigest.from_dict({**stored, "version": 2})


def test_a_full_form_of_version_1():
    digest = td.TDigest.from_bytes(version_1(ROWS, full=True))
    assert (digest.count, digest.sum, digest.var, digest.min, digest.max) == (4, 4.5, 2, -1.5, 3.5)


def with_mean(mean):
    return [ROWS[0], (1.0, mean, 3.5, 3)]


def second_row(row, weight=4):
    return version_2([STEPPED[0], row], weight, step=TENTHS)


RANGE = head(STEPS, 4) + varint(20)
IMPOSSIBLE = [
    (version_1([]), "count and centroids"),
    (version_1(ROWS, size=2**27), "more entries"),
    (version_1(ROWS[::-1]), "unsorted"),
    (version_1(with_mean(np.nan)), "mean is NaN"),
    (version_1([ROWS[0], (1.0, 2.0, np.inf, 3)]), "not finite"),
    (version_1([ROWS[0], (1.0, 2.0, 3.5, 9)]), "add up"),
    *[(version_1(with_mean(x), full=True), "outside its range") for x in (-40, 3.6, 1e300)],
    *[(full_form(with_mean(x)), "outside its range") for x in (-40, 3.6, 1e300, np.nan)],
    (version_2(exact_rows(with_mean(3.6)), flags=GIVEN), "outside its range"),
    (version_2(ROUNDED, 100, version=b"\4"), "version 4, newer"),
    *[
        (version_3(x, y), "blur is impossible")
        for x, y in [(0, 1), (2, 0), (1e-9, -1), (np.nan, 0)]
    ],
    (version_2(ROUNDED, 100, version=b"\0"), "unknown"),
    (version_2(ROUNDED, 100, scale=b"\6"), "unknown"),
    *[(version_2(ROUNDED, 100, x), "unknown") for x in (128, PENDING_WEIGHTS, FULL | GIVEN)],
    *[(version_2(ROUNDED, 100, compression=varint(x)), "compression") for x in (9, 100_001)],
    (version_2([]), "count and centroids"),
    (version_2(ROUNDED, 100, count=varint(0)), "count and centroids"),
    (version_2(ROUNDED, 100, count=varint(2**64 - 1)), "too large"),
    (version_2(ROUNDED, 100, size=varint(2**27)), "more entries"),
    (version_2(ROUNDED, 100, size=varint(6)), "fields"),
    (version_2(ROUNDED, 100, rest=b"\0"), "fields"),
    (version_2(ROUNDED, 100, missing=b"\x80\0"), "fields"),  # a varint longer than it need be
    (version_2(ROUNDED, 101), "add up"),
    (version_2(ROUNDED, 100, moments=floats(4.5, 1, 0, -2)), "variance"),
    (version_2(ROUNDED, 100, moments=floats(4.5, np.nan, 0, 2)), "mean"),
    *[(version_2([single(x)], 1), "not finite") for x in (np.inf, np.nan)],
    (version_2([head(SINGLE, 9) + bytes(9) + signed(1)], 1), "fields"),
    (version_2([single(1.0), head(TILE, ESCAPE) + b"\x40" + signed(2) + b"\0"]), "fields"),
    (version_2([single(1.0), head(UNITS, SAME_EXPONENT) + b"\0\0" + signed(2)]), "reversed"),
    (version_2(STEPPED), "fields"),  # steps, without a step
    (version_2(STEPPED, step=b"\7\1"), "fields"),  # seven decimals
    (version_2(STEPPED, step=b"\x21\1"), "fields"),  # an unknown bit
    (version_2(STEPPED, step=b"\x11\1" + floats(0, 0)), "valid digest"),
    (version_2(STEPPED, step=b"\x11\1" + floats(np.nan, 0)), "valid digest"),
    (version_2([single(0.25)], 1, step=TENTHS), "on a step"),
    (second_row(head(STEPS, ESCAPE) + signed(0) + varint(0) + signed(2)), "overlap"),
    (second_row(RANGE + signed(-1) + signed(0), 1), "fields"),  # no weight
    (second_row(RANGE + signed(0) + signed(0), 2), "fields"),  # one value with a range
    (second_row(RANGE + signed(2**54) + signed(0)), "fields"),
    *[(second_row(RANGE + signed(2) + signed(x)), "fields") for x in (-33, 33)],  # the mean
    (second_row(head(STEPS | HAS_OVER, 4) + b"\0" + signed(2) + signed(-1)), "fields"),
    (full_form(pending=varint(2**27)), "more entries"),
    (full_form(pending=varint(1) + floats(np.inf)), "buffered"),
    (full_form(pending=varint(1) + floats(1, -1), flags=PENDING_WEIGHTS), "buffered"),
    (full_form(direct=varint(2**40) + varint(0)), "allowances"),
    (full_form(direct=varint(0) + varint(3) + b"\1"), "allowances"),
]


@pytest.mark.parametrize(
    ("data", "message"), IMPOSSIBLE, ids=lambda value: value if isinstance(value, str) else ""
)
def test_impossible_contents_are_refused_before_allocating(data, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            td.TDigest.from_bytes(data)
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()
