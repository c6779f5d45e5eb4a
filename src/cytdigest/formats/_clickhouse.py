"""The state of ClickHouse's quantileTDigest family of aggregates. Little-endian."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from . import _export
from ._binary import Cursor, pack_columns, pack_varint
from ._record import Format, Record

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

# ClickHouse recompresses a longer state as it loads it, and refuses a much longer one.
_CAPACITY = 2048
_JOIN_LIMIT = 0.04  # its own limit on a centroid's share of the weight is this times q (1 - q)


def _unwrapped(data: bytes) -> Iterator[bytes]:
    """Yield the data without the flag that -OrNull appends, or that Nullable puts in front."""
    for state in (data, data[1:]) if data.startswith(b"\1") else (data,):
        yield state
        if state.endswith((b"\0", b"\1")):
            yield state[:-1]


def _fits(state: bytes) -> bool:
    cursor = Cursor(state, "<")
    try:
        return 8 * cursor.varint() == cursor.remaining
    except ValueError:
        return False


def _claims(data: bytes) -> bool:
    # There is no signature, only a count that must agree with the length.
    return any(map(_fits, _unwrapped(data)))


def _read(data: bytes) -> Record:
    cursor = Cursor(next(filter(_fits, _unwrapped(data)), data), "<")
    means, weights = cursor.columns(cursor.varint(), "ff")
    cursor.finish()
    return Record(means, weights, rounded_means=True)


def _write(digest: TDigest) -> bytes:
    _export.require_float32_values(digest)
    means, weights = _export.centroids(
        digest,
        unit_ends=_export.has_whole_weights(digest),
        capacity=_CAPACITY,
        join_limit=_JOIN_LIMIT,
    )
    _export.require_float32_weights(weights)
    return pack_varint(len(means)) + pack_columns("<", "ff", means, weights)


FORMATS = (Format("clickhouse", "binary", _claims, _read, _write),)
