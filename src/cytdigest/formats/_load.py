"""From data to a digest: decoding, recognising the format, and adopting the centroids."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from cytdigest import _foreign, _histogram
from cytdigest._digest import TDigest
from cytdigest._engine.single.settings import MAX_COMPRESSION, MIN_COMPRESSION
from cytdigest._histogram import Buckets

from . import _hdrhistogram, _json
from ._record import Format, Record
from ._registry import FORMATS

Payload = bytes | str | _json.Document

NATIVE = "native"
_NATIVE_MAGIC = b"CYTD"
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def load_native(data: Payload) -> TDigest:
    """Open the result of `to_bytes`, or of `to_dict`."""
    if isinstance(data, bytes) and _kind(data) == "binary":
        return TDigest.from_bytes(data)
    return TDigest.from_dict(_document(data))


def load_as(data: Payload, format: Format) -> TDigest:
    """Open data in a format that the caller named."""
    try:
        return _digest(_read(data, format))
    except ValueError as error:
        raise ValueError(f"cannot read the data as {format.name}: {error}") from None


def load_any(data: Payload) -> TDigest:
    """Open data in the one format that fits it."""
    if isinstance(data, bytes) and data.startswith(_NATIVE_MAGIC):
        return load_native(data)
    kind = _kind(data)
    try:
        payload = _decode(data, kind)
    except ValueError as error:
        raise ValueError(f"cannot recognise the data as a digest: {error}") from None
    if isinstance(payload, Mapping) and _is_native(payload):
        return load_native(payload)

    exact: dict[str, TDigest] = {}
    padded: dict[str, TDigest] = {}
    reasons = []
    for format in FORMATS.values():
        if format.kind in (kind, "base64") and format.claims(payload):
            try:
                record = _read(payload, format)
                if isinstance(record, Buckets):  # no t-digest passes for a histogram by chance
                    return _digest(record)
                (padded if record.padded else exact)[format.name] = _digest(record)
            except ValueError as error:
                reasons.append(f"as {format.name}, {error}")

    fits = exact or padded
    if not fits:
        raise ValueError(f"cannot recognise the data as a digest: {_why_not(data, reasons)}")
    # An empty digest has the same bytes in several formats, and the same meaning.
    if len(fits) > 1 and any(digest.total_weight for digest in fits.values()):
        raise ValueError(f"the data could be {' or '.join(fits)}; name its format")
    return next(iter(fits.values()))


def load_log(data: bytes, format: str | None) -> dict[str | None, TDigest] | None:
    """Merge the intervals of an HdrHistogram log by tag. Return None for any other data."""
    if format not in (None, _hdrhistogram.NAME) or not _hdrhistogram.is_log(data):
        return None
    totals: defaultdict[str | None, TDigest] = defaultdict(TDigest)
    for number, tag, histogram in _hdrhistogram.intervals(data):
        try:
            totals[tag].merge(load_as(histogram, FORMATS[_hdrhistogram.NAME]))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return dict(totals) or {None: TDigest()}


def _is_native(document: _json.Document) -> bool:
    label = document.get("format")
    return isinstance(label, str) and label == "cytdigest"


def _why_not(data: Payload, reasons: list[str]) -> str:
    if reasons:
        return "; ".join(reasons)
    if isinstance(data, bytes) and data.startswith(_PICKLE_STARTS):
        return "it looks like a pickle, and pickles are never opened because they can run code"
    return f"it is none of {', '.join([NATIVE, *FORMATS])}"


def _kind(data: Payload) -> str:
    """Tell which `Format.kind` the data seems to be of."""
    if isinstance(data, bytes):
        # A ClickHouse state can begin with any byte, "{" included.
        if FORMATS["clickhouse"].claims(data) and not _is_text(data):
            return "binary"
        start = data.removeprefix(b"\xef\xbb\xbf").lstrip()
        if start.startswith(b"{"):
            return "json"
        return "text" if start.startswith(b"flags") else "binary"
    if isinstance(data, str):
        return "json" if _text(data).lstrip().startswith("{") else "text"
    return "json"


def _is_text(data: bytes) -> bool:
    try:
        return "\0" not in _text(data)
    except ValueError:
        return False


def _text(data: bytes | str) -> str:
    try:
        return (data if isinstance(data, str) else data.decode()).removeprefix("\ufeff")
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text") from None


def _document(data: Payload) -> _json.Document:
    return _json.parse(_text(data)) if isinstance(data, (bytes, str)) else data


def _decode(data: Payload, kind: str) -> Payload:
    if kind == "json":
        return _document(data)
    if kind == "text" and isinstance(data, (bytes, str)):
        return _text(data)
    if isinstance(data, bytes) or (kind == "base64" and isinstance(data, str)):
        return data
    raise TypeError(f"a {kind} format cannot be read from {type(data).__name__}")


def _read(data: Payload, format: Format) -> Record | Buckets:
    # Damaged data holds any bit pattern. What is not finite is refused later, by name.
    with np.errstate(all="ignore"):
        return format.read(_decode(data, format.kind))


def _digest(record: Record | Buckets) -> TDigest:
    """Build a digest from what another system stored."""
    if isinstance(record, Buckets):
        return TDigest._from_estimate(_histogram.estimate(record))
    compression = record.compression
    if compression is not None:
        if not 0 < compression < math.inf:
            raise ValueError(f"its compression is {compression}")
        compression = min(max(compression, MIN_COMPRESSION), MAX_COMPRESSION)
    estimate = partial(
        _foreign.estimate,
        compression=compression,
        rounded_means=record.rounded_means,
        estimated_ends=record.estimated_ends,
    )
    # Each system has its own placeholders for the extremes of an empty digest.
    low, high = (record.min, record.max) if (record.weights > 0).any() else (None, None)
    digest = TDigest._from_estimate(
        estimate(
            record.means, record.weights, min=low, max=high, sum=record.sum, count=record.count
        )
    )
    if record.buffered is not None and len(record.buffered):
        # These lie inside centroids, not between them, so they cannot simply be sorted in.
        values = record.buffered
        singles = estimate(values, np.ones(len(values)), min=values.min(), max=values.max())
        digest.merge(TDigest._from_estimate(singles))
    return digest
