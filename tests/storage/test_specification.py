"""A reader written from docs/storage.md alone finds in the short form what `to_dict` lists."""

import io
import math
import struct
import zlib

import numpy as np
import pytest

import cytdigest as td

WHOLE_WEIGHTS, HAS_STEP, WHOLE_COMPRESSION = 4, 8, 64


def float_of_bits(bits):
    return struct.unpack("<d", bits.to_bytes(8, "little"))[0]


def ordinal(x):
    bits = int.from_bytes(struct.pack("<d", abs(x)), "little")
    return 2**63 - bits if x < 0 else 2**63 + bits


def from_ordinal(number):
    return math.copysign(float_of_bits(abs(number - 2**63)), number - 2**63)


class Reader(io.BytesIO):
    def integer(self, size=1):
        return int.from_bytes(self.read(size), "little")

    def real(self):
        return float_of_bits(self.integer(8))

    def varint(self):
        byte = self.integer()
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def signed(self):
        number = self.varint()
        return -(number + 1) // 2 if number % 2 else number // 2

    def weight(self, whole):
        return self.varint() if whole else float_of_bits(self.varint())


class Step:
    def __init__(self, reader):
        self.form, self.multiple = reader.integer(), reader.varint()
        self.factor, self.offset = (reader.real(), reader.real()) if self.form & 16 else (1, 0)

    def value(self, index):
        x = float(index) * self.multiple / 10 ** (self.form & 7)
        return (float(np.float32(x)) if self.form & 8 else x) * self.factor + self.offset

    def index(self, x):
        return round((x - self.offset) / self.factor * 10 ** (self.form & 7) / self.multiple)

    def inward(self, low, high):
        first, last = self.index(low), self.index(high)
        first, last = first + (self.value(first) < low), last - (self.value(last) > high)
        return self.value(first), self.value(last)


def read_rounded_rows(reader, whole, step):
    """Each row's kind, and then its low, high, mean, weight, over and under."""
    stop = exponent = weight = under = 0
    high = None
    for _ in range(reader.varint()):
        head = reader.integer()
        kind, number = head & 3, head >> 4
        if kind < 2:
            exponent = reader.integer() if number == 15 else exponent + number - 7
            gap, width = (reader.varint(), reader.varint()) if kind else (0, 1)
            start = (-(-stop // 2**exponent) + gap) * 2**exponent
            stop = start + width * 2**exponent
            low, high = from_ordinal(start), from_ordinal(stop - 1)
            if step and step.multiple:
                low, high = step.inward(low, high)
        elif kind == 2:
            stop += reader.integer(number) + 1
            low = high = from_ordinal(stop - 1)
        else:
            index = reader.signed() if number == 15 else number + 1
            index += 0 if high is None else step.index(high)
            low, high = step.value(index), step.value(index + reader.varint())
            stop = ordinal(high) + 1
        weight = weight + reader.signed() if whole else reader.weight(whole)
        mean, over = low, 0
        if low < high:
            levels = 2 ** (5 + weight.bit_length() // 2 if whole else 13)
            mean = min(low + (high - low) * ((reader.signed() + levels // 2) / levels), high)
        if head & 4:
            over = under + reader.signed() if whole else reader.weight(whole)
        under = reader.weight(whole) if head & 8 else 0
        yield kind, (low, high, mean, weight, over, under)


def read(data):
    assert data[:4] == b"CYTD" and zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
    reader, flags = Reader(data[7:-4]), data[5]
    whole = flags & WHOLE_WEIGHTS
    blur = ("blur_share", "blur_distance") if data[4] == 3 else ()
    head = {
        "version": data[4],
        **{name: reader.weight(False) for name in blur},
        "compression": reader.varint() if flags & WHOLE_COMPRESSION else reader.real(),
        "count": reader.varint(),
        "missing": reader.varint(),
        "total_weight": reader.varint() if whole else reader.real(),
        **{name: reader.real() for name in ("sum", "mean", "mean_residue", "variance")},
        "rounding": 0 if whole else reader.weight(whole),
    }
    step = Step(reader) if flags & HAS_STEP else None
    kinds, rows = zip(*read_rounded_rows(reader, whole, step), strict=True)
    assert reader.read() == b""
    return head, list(rows), set(kinds)


def merged(values, weights=None, compression=200):
    """A digest of drifting parts, so that some centroids are split."""
    parts = [values[:3000], values[3000:6000][values[3000:6000] > np.median(values)], values[6000:]]
    return td.merge_all(td.TDigest.from_values(x, weights, compression=compression) for x in parts)


def rescaled(values):
    digest = merged(values)
    digest.rescale(-1.7, 0.3)
    return digest


def of_buckets():
    """With a blur, and with buckets of one value."""
    side = {"bucketCounts": [1, 0, 1, 30, 9, 0, 0, 1]}
    digest = td.formats.loads({"count": 42, "scale": 1, "positive": side})
    digest.rescale(3, 1)
    return digest


VALUES = np.random.default_rng(0).normal(size=10_000)
DIGESTS = {
    "continuous": lambda: merged(VALUES, compression=50.5),
    "fractional weights": lambda: merged(VALUES, 0.3),
    "whole": lambda: merged((VALUES * 5000).round() * 5),
    "cents": lambda: merged(VALUES.round(2)),
    "float32": lambda: merged(VALUES.round(4).astype(np.float32)),
    "products": lambda: merged((VALUES * 5000).round() * 0.1),
    "rescaled": lambda: rescaled(VALUES.round(4)),
    "buckets": of_buckets,
    "zeros": lambda: td.TDigest.from_values([0, 0, None]),
}


@pytest.mark.parametrize("name", DIGESTS)
def test_the_bytes_hold_the_dictionary(name):
    digest = DIGESTS[name]()
    head, rows, _ = read(digest.to_bytes())
    expected = digest.to_dict()
    assert head == {key: expected[key] for key in head}
    assert rows == list(zip(*expected["centroids"].values(), strict=True))


def test_those_digests_have_every_kind_of_row():
    assert set().union(*(read(make().to_bytes())[2] for make in DIGESTS.values())) == {0, 1, 2, 3}
