"""The Python packages tdigest and fastdigest, whose dictionaries list centroids alike."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from cytdigest._inputs.values import Floats

from . import _export, _json
from ._binary import Cursor, starts_with
from ._record import Format, Record, check_total

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

_FASTDIGEST_MAGIC = b"FASTDIG~"
_FASTDIGEST_KEYS = ("max_centroids", "mass", "sum", "min", "max", "n_values")
_TDIGEST_DELTA, _TDIGEST_K = 0.01, 25  # that package's defaults


def _read_pairs(document: _json.Document) -> tuple[Floats, Floats]:
    pairs = _json.items(document, "centroids")
    if not all(isinstance(pair, Mapping) for pair in pairs):
        raise ValueError("each centroid must be an object with the keys 'm' and 'c'")
    means, weights = (_json.numbers([pair.get(key) for pair in pairs], key) for key in "mc")
    return means, weights


def _write_pairs(means: Floats, weights: Floats) -> list[dict[str, float]]:
    return [{"m": m, "c": c} for m, c in zip(means.tolist(), weights.tolist(), strict=True)]


def _lists_pairs(document: _json.Document) -> bool:
    return "centroids" in document and "counts" not in document


def _claims_fastdigest(document: _json.Document) -> bool:
    return _lists_pairs(document) and any(key in document for key in _FASTDIGEST_KEYS)


def _claims_tdigest(document: _json.Document) -> bool:
    return _lists_pairs(document) and not _claims_fastdigest(document)


def _read_tdigest(document: _json.Document) -> Record:
    # Its "delta" belongs to another size rule, and does not convert to a compression.
    return Record(*_read_pairs(document))


def _write_tdigest(digest: TDigest) -> str:
    # The end means stand in for min and max, which are not stored.
    means, weights = _export.centroids(digest, unit_ends=_export.has_whole_weights(digest))
    return _json.render(
        {
            "n": digest.total_weight,
            "delta": _TDIGEST_DELTA,
            # It recompresses, in random order, once it has more than K / delta centroids.
            "K": max(_TDIGEST_K, math.ceil(2 * len(means) * _TDIGEST_DELTA)),
            "centroids": _write_pairs(means, weights),
        }
    )


def _fastdigest_record(means: Floats, weights: Floats, fields: Sequence[float | None]) -> Record:
    """`fields` are the values of `_FASTDIGEST_KEYS`, which the binary form has in that order."""
    size, total, value_sum, low, high, count = fields
    if total is not None:
        check_total(total, weights)
    if count is not None and count % 1 != 0:
        raise ValueError(f"'n_values' must be a whole number, not {count}")
    n_values = None if count is None else int(count)
    return Record(means, weights, low, high, value_sum, compression=size or None, count=n_values)


def _read_fastdigest_dict(document: _json.Document) -> Record:
    fields = [_json.optional_number(document, key) for key in _FASTDIGEST_KEYS]
    return _fastdigest_record(*_read_pairs(document), fields)


def _write_fastdigest_dict(digest: TDigest) -> str:
    means, weights = _export.centroids(digest)
    _export.warn_if_light(weights, "fastdigest")
    return _json.render(
        {
            # It recompresses what exceeds max_centroids, and works out the totals left out.
            "max_centroids": max(round(digest.compression), len(means)),
            "mass": digest.total_weight,
            **_export.known_totals(digest),
            "n_values": digest.count,
            "centroids": _write_pairs(means, weights),
        }
    )


def _read_fastdigest_bytes(data: bytes) -> Record:
    cursor = Cursor(data, "<")
    magic, version = cursor.fields("8sI")
    if magic != _FASTDIGEST_MAGIC:
        raise ValueError(f"it does not start with {_FASTDIGEST_MAGIC!r}")
    if version != 1:
        raise ValueError(f"version {version} is not known")
    n, *fields, count = cursor.fields("QQdddd16s4x")
    means, weights = cursor.columns(n, "dd")
    cursor.finish()
    return _fastdigest_record(means, weights, [*fields, int.from_bytes(count, "little")])


FORMATS = (
    Format("py-tdigest", "json", _claims_tdigest, _read_tdigest, _write_tdigest),
    Format(
        "fastdigest-dict", "json", _claims_fastdigest, _read_fastdigest_dict, _write_fastdigest_dict
    ),
    Format("fastdigest-bytes", "binary", starts_with(_FASTDIGEST_MAGIC), _read_fastdigest_bytes),
)
