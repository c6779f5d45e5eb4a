"""Apache DataSketches' tdigest_double and tdigest_float. Little-endian."""

from __future__ import annotations

import struct
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from . import _export
from ._binary import Cursor, pack_columns, starts_with
from ._record import Format, Record, unmarked_ends

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

_PREAMBLE = "BBBHB2x"  # its length in 8-byte words, version, family, k, flags
_VERSION, _FAMILY = 1, 20
_EMPTY, _SINGLE = 1, 2


def _read(value_type: str, weight_type: str, data: bytes) -> Record:
    cursor = Cursor(data, "<")
    words, version, family, k, flags = cursor.fields(_PREAMBLE)
    if (version, family) != (_VERSION, _FAMILY):
        raise ValueError(f"it has version {version} of family {family}, not 1 of 20")
    if words != (1 if flags & (_EMPTY | _SINGLE) else 2):
        raise ValueError("the length of its preamble contradicts its flags")

    low = high = buffered = None
    if flags & _EMPTY:
        means = weights = np.empty(0)
    elif flags & _SINGLE:
        means, weights = cursor.array(1, value_type), np.ones(1)
        low = high = float(means[0])
    else:
        n, n_buffered, low, high = cursor.fields("II" + 2 * value_type)
        means, weights = cursor.columns(n, value_type + weight_type)
        buffered = cursor.array(n_buffered, value_type)
        # Values beyond the outer centroids, min or max among them, become centroids themselves.
        inside = (means.min(initial=np.inf) < buffered) & (buffered < means.max(initial=-np.inf))
        means = np.append(means, buffered[~inside])
        weights = np.append(weights, np.ones(len(means) - n))
        buffered = buffered[inside]
        low, high = unmarked_ends(means, weights, low, high)
    cursor.finish()
    rounded = value_type == "f"
    return Record(
        means,
        weights,
        low,
        high,
        compression=2 * k,
        buffered=buffered,
        rounded_means=rounded,
        estimated_ends=rounded,
    )


def _write(value_type: str, weight_type: str, digest: TDigest) -> bytes:
    if value_type == "f":
        _export.require_float32_values(digest)
    k = max(10, round(digest.compression / 2))
    # With heavier ends, DataSketches answers with ranks above 1 and quantiles above the max.
    means, weights = _export.centroids(
        digest, unit_ends=True, join_limit=_export.k2_join_limit(digest, 2 * k)
    )
    _export.require_whole(weights, bits=8 * struct.calcsize("<" + weight_type))
    total = _export.whole_total(weights, bits=64)
    if total == 0 or (total == 1 and _export.has_exact_ends(digest)):
        preamble = struct.pack(
            "<" + _PREAMBLE, 1, _VERSION, _FAMILY, k, _SINGLE if total else _EMPTY
        )
        return preamble + pack_columns("<", value_type, means)
    return (
        struct.pack("<" + _PREAMBLE, 2, _VERSION, _FAMILY, k, 0)
        + struct.pack("<II" + 2 * value_type, len(means), 0, *_export.extremes(digest, means))
        + pack_columns("<", value_type + weight_type, means, weights)
    )


_claims = starts_with(bytes([1, _VERSION, _FAMILY]), bytes([2, _VERSION, _FAMILY]))

FORMATS = tuple(
    Format(name, "binary", _claims, partial(_read, *types), partial(_write, *types))
    for name, types in [("datasketches-double", ("d", "Q")), ("datasketches-float", ("f", "I"))]
)
