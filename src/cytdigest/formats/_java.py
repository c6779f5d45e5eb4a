"""The Java reference library, 3.2 and later: MergingDigest and AVLTreeDigest. Big-endian."""

from __future__ import annotations

import math
import struct
from typing import TYPE_CHECKING

import numpy as np

from cytdigest._inputs.values import Floats

from . import _export
from ._binary import Cursor, pack_columns, starts_with
from ._record import Format, Record, unmarked_ends

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

_VERBOSE, _SMALL = 1, 2
_INT16_MAX = 32767


def _open(data: bytes, expected_tag: int) -> tuple[Cursor, float, float]:
    cursor = Cursor(data, ">")
    tag, low, high = cursor.fields("idd")
    if tag != expected_tag:
        raise ValueError(f"its encoding tag is {tag}, not {expected_tag}")
    return cursor, low, high


def _ends_may_be_estimates(weights: Floats, low: float, high: float) -> bool:
    """Tell whether a MergingDigest's min and max may have come from inexact means.

    When Java merges digests, it takes the ends from their outer means. Those are true values only
    if they weigh 1 and have never been through the float32 of a small form.
    """
    is_float32 = any(float(np.float32(end)) == end for end in (low, high))
    return is_float32 or (len(weights) > 0 and max(weights[0], weights[-1]) > 1)


def _read_merging(data: bytes) -> Record:
    cursor, low, high = _open(data, _VERBOSE)
    compression, n = cursor.fields("di")
    weights, means = cursor.columns(n, "dd")
    padded = cursor.finish(allow_padding=True)
    return Record(
        means,
        weights,
        *unmarked_ends(means, weights, low, high),
        compression=compression,
        estimated_ends=_ends_may_be_estimates(weights, low, high),
        padded=padded,
    )


def _read_merging_small(data: bytes) -> Record:
    cursor, low, high = _open(data, _SMALL)
    # The two capacities are skipped: Java lets them overflow.
    compression, n = cursor.fields("f4xh")
    weights, means = cursor.columns(n, "ff")
    padded = cursor.finish(allow_padding=True)
    return Record(
        means,
        weights,
        *unmarked_ends(means, weights, low, high),
        compression=compression,
        rounded_means=True,
        estimated_ends=True,
        padded=padded,
    )


def _read_avl(data: bytes) -> Record:
    cursor, low, high = _open(data, _VERBOSE)
    compression, n = cursor.fields("di")
    means, weights = cursor.array(n, "d"), cursor.array(n, "i")
    padded = cursor.finish(allow_padding=True)
    return Record(
        means, weights, low, high, compression=compression, estimated_ends=True, padded=padded
    )


def _read_avl_small(data: bytes) -> Record:
    cursor, low, high = _open(data, _SMALL)
    compression, n = cursor.fields("di")
    means = np.cumsum(cursor.array(n, "f"))
    weights = np.array([cursor.varint() for _ in means], dtype=np.float64)
    padded = cursor.finish(allow_padding=True)
    return Record(
        means,
        weights,
        low,
        high,
        compression=compression,
        rounded_means=True,
        estimated_ends=True,
        padded=padded,
    )


def _centroids(digest: TDigest, compression: float) -> tuple[Floats, Floats]:
    # Java asserts that the ends weigh 1, and narrows weights to int when it iterates.
    means, weights = _export.centroids(
        digest,
        unit_ends=True,
        capacity=_capacity(compression),
        join_limit=_export.k2_join_limit(digest, compression),
    )
    _export.require_whole(weights, bits=31)
    return means, weights


def _capacity(compression: float) -> int:
    """Return how many centroids Java allocates for a compression."""
    return math.ceil(2 * compression + (30 if compression < 30 else 10))


def _write_merging(digest: TDigest) -> bytes:
    means, weights = _centroids(digest, digest.compression)
    header = struct.pack(
        ">idddi", _VERBOSE, *_export.extremes(digest, means), digest.compression, len(means)
    )
    return header + pack_columns(">", "dd", weights, means)


def _write_merging_small(digest: TDigest) -> bytes:
    _export.require_float32_values(digest)
    # Beyond this, Java's own sizing of its arrays no longer fits the 16-bit fields.
    compression = min(digest.compression, (_INT16_MAX - 10) // 2)
    capacity = _capacity(compression)
    means, weights = _centroids(digest, compression)
    header = struct.pack(
        ">iddfhhh",
        _SMALL,
        *_export.extremes(digest, means.astype(np.float32).astype(np.float64)),
        compression,
        capacity,
        min(5 * capacity, _INT16_MAX),
        len(means),
    )
    return header + pack_columns(">", "ff", weights, means)


_is_verbose = starts_with(struct.pack(">i", _VERBOSE))
_is_small = starts_with(struct.pack(">i", _SMALL))

FORMATS = (
    Format("java-merging", "binary", _is_verbose, _read_merging, _write_merging),
    Format("java-merging-small", "binary", _is_small, _read_merging_small, _write_merging_small),
    Format("java-avl", "binary", _is_verbose, _read_avl),
    Format("java-avl-small", "binary", _is_small, _read_avl_small),
)
