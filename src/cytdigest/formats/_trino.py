"""The tdigest types of Trino and of Presto (and Velox), which differ. Little-endian."""

from __future__ import annotations

import math
import struct
from typing import TYPE_CHECKING

from . import _export
from ._binary import Cursor, pack_columns, starts_with
from ._record import Format, Record, check_total, unmarked_ends

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

_TRINO_HEADER = "Bddddi"  # tag, min, max, compression, total weight, centroids
_PRESTO_MAX_COMPRESSION = 1000


def _read_trino(data: bytes) -> Record:
    cursor = Cursor(data, "<")
    tag, low, high, compression, total, n = cursor.fields(_TRINO_HEADER)
    if tag != 0:
        raise ValueError(f"its format tag is {tag}, not 0")
    means, weights = cursor.array(n, "d"), cursor.array(n, "d")
    cursor.finish()
    check_total(total, weights)
    return Record(
        means, weights, *unmarked_ends(means, weights, low, high), compression=compression
    )


def _write_trino(digest: TDigest) -> bytes:
    # Trino accepts heavy ends, but an estimated min or max is marked beside a unit one.
    means, weights = _export.centroids(
        digest,
        unit_ends=not _export.has_exact_ends(digest),
        join_limit=_export.k2_join_limit(digest, digest.compression),
    )
    _export.warn_if_light(weights, "Trino")
    header = struct.pack(
        "<" + _TRINO_HEADER,
        0,
        *_export.extremes(digest, means),
        digest.compression,
        math.fsum(weights),
        len(means),
    )
    return header + pack_columns("<", "d", means) + pack_columns("<", "d", weights)


def _read_presto(data: bytes) -> Record:
    cursor = Cursor(data, "<")
    version, value_type, low, high = cursor.fields("BBdd")
    if version > 1 or value_type != 0:
        raise ValueError(f"version {version} with value type {value_type} is not known")
    value_sum = cursor.fields("d")[0] if version == 1 else None
    compression, total, n = cursor.fields("ddi")
    weights, means = cursor.array(n, "d"), cursor.array(n, "d")
    cursor.finish()
    check_total(total, weights)
    return Record(
        means,
        weights,
        *unmarked_ends(means, weights, low, high),
        sum=value_sum,
        compression=compression,
    )


def _write_presto(digest: TDigest) -> bytes:
    compression = min(digest.compression, _PRESTO_MAX_COMPRESSION)
    # Unit ends, because Presto answers NaN inside a last centroid of weight 2.
    means, weights = _export.centroids(
        digest,
        unit_ends=True,
        capacity=math.ceil(2 * compression + 30),
        join_limit=_export.k2_join_limit(digest, compression),
    )
    if (weights < 1).any():
        raise ValueError(
            f"its CDF fails on centroids that weigh less than 1, and one weighs {weights.min()}"
        )
    header = struct.pack(
        "<BBdddddi",
        1,
        0,
        *_export.extremes(digest, means),
        digest.sum if len(means) else 0.0,
        compression,
        sum(weights.tolist()),  # in order, as Velox adds them when it checks the total
        len(means),
    )
    return header + pack_columns("<", "d", weights) + pack_columns("<", "d", means)


FORMATS = (
    Format("trino", "binary", starts_with(b"\0"), _read_trino, _write_trino),
    Format("presto", "binary", starts_with(b"\0\0", b"\1\0"), _read_presto, _write_presto),
)
