"""The tdigest extension of PostgreSQL: its text form, and its big-endian binary form."""

from __future__ import annotations

import math
import re
import struct
from typing import TYPE_CHECKING

import numpy as np

from cytdigest._inputs.values import Floats

from . import _export
from ._binary import Cursor, pack_columns, starts_with
from ._record import Format, Record, check_total

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

_HEADER = "iqii"  # flags, total weight, compression, centroids
_STORES_SUMS, _STORES_MEANS = 0, 1
_MAX_COMPRESSION = 10_000

_TEXT_HEADER = re.compile(
    r"\s*flags\s+(\d{1,10})\s+count\s+(\d{1,19})"
    r"\s+compression\s+(\d{1,10})\s+centroids\s+(\d{1,10})"
)
_TEXT_CENTROID = re.compile(r"\s*\(([^,()]*),\s*(\d{1,19})\s*\)")


def _record(flags: int, total: int, compression: int, values: Floats, weights: Floats) -> Record:
    if flags not in (_STORES_SUMS, _STORES_MEANS):
        raise ValueError(f"its flags are {flags}, not 0 or 1")
    check_total(total, weights)
    means = values if flags == _STORES_MEANS else values / weights
    return Record(means, weights, compression=compression)


def _read_binary(data: bytes) -> Record:
    cursor = Cursor(data, ">")
    flags, total, compression, n = cursor.fields(_HEADER)
    values, weights = cursor.columns(n, "dq")
    cursor.finish()
    return _record(flags, total, compression, values, weights)


def _read_text(text: str) -> Record:
    header = _TEXT_HEADER.match(text)
    if header is None:
        raise ValueError("it does not start with 'flags F count W compression D centroids N'")
    flags, total, compression, n = map(int, header.groups())
    values, weights, position = [], [], header.end()
    while centroid := _TEXT_CENTROID.match(text, position):
        values.append(float(centroid[1]))
        weights.append(float(centroid[2]))
        position = centroid.end()
    if text[position:].strip():
        raise ValueError(f"'(mean, count)' was expected at character {position}")
    if len(values) != n:
        raise ValueError(f"it announces {n} centroids and has {len(values)}")
    return _record(flags, total, compression, np.array(values), np.array(weights))


def _contents(digest: TDigest) -> tuple[int, int, Floats, Floats]:
    if not digest.total_weight:
        raise ValueError("the extension has no empty digest; store NULL instead")
    compression = min(round(digest.compression), _MAX_COMPRESSION)
    join_limit = 2 * math.pi * math.log1p(digest.total_weight) / compression
    # The end means stand in for min and max, which are not stored.
    means, weights = _export.centroids(
        digest, unit_ends=True, capacity=10 * compression, join_limit=join_limit
    )
    return _export.whole_total(weights, bits=63), compression, means, weights


def _write_binary(digest: TDigest) -> bytes:
    total, compression, means, weights = _contents(digest)
    header = struct.pack(">" + _HEADER, _STORES_MEANS, total, compression, len(means))
    return header + pack_columns(">", "dq", means, weights)


def _write_text(digest: TDigest) -> str:
    total, compression, means, weights = _contents(digest)
    pairs = zip(means.tolist(), weights.tolist(), strict=True)
    return (
        f"flags {_STORES_MEANS} count {total} compression {compression} centroids {len(means)} "
        + " ".join(f"({mean!r}, {int(weight)})" for mean, weight in pairs)
    )


def _claims_text(text: str) -> bool:
    return text.lstrip().startswith("flags")


_claims_binary = starts_with(struct.pack(">i", _STORES_SUMS), struct.pack(">i", _STORES_MEANS))

FORMATS = (
    Format("postgres-binary", "binary", _claims_binary, _read_binary, _write_binary),
    Format("postgres-text", "text", _claims_text, _read_text, _write_text),
)
