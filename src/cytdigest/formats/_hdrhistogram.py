"""HdrHistogram's compressed V2 encoding, and its logs.

All is big-endian: a cookie, a length, and a zlib stream of a header and the counts. A histogram of
floats has a prefix, and its header gives what one whole number stands for.
"""

from __future__ import annotations

import base64
import io
import math
import re
import zlib
from collections.abc import Iterator

import numpy as np

from cytdigest._engine.store.bucket_lists import hdr_buckets
from cytdigest._histogram import HIGH, LOW, WEIGHT, Buckets

from ._binary import Cursor
from ._record import Format

NAME = "hdrhistogram"

_COMPRESSED, _INNER, _OF_FLOATS = 0x1C849314, 0x1C849313, 0x0C72124F
_SIGNATURES = (b"\x1c\x84\x93", b"\x0c\x72\x12\x4f")  # of any version, to say which is wrong
_BASE64_SIGNATURES = (b"HIST", b"DHIST")
_HEADER_BYTES = 40
# Five digits from a nanosecond to an hour make 3.4 million buckets, most of a byte or two.
_MAX_PAYLOAD_BYTES = 8 << 20
_MAX_DIGITS = 5
_WHOLE_LIMIT = 2.0**53  # beyond it, floats skip whole numbers
# How far turning a value into a whole number, and an edge back into a float, can move them.
_ROUNDING = 2.0**-50

_LEGEND = rb'"StartTimestamp"'
_INTERVAL = rb"(?:Tag=([^,\r\n]*),)?(?:[^,\r\n]{1,40},){3}(?=D?HIST)"
_LOG_START = re.compile(_LEGEND + b"|" + _INTERVAL)


def _unmarked(data: bytes | str) -> bytes:
    """Text as bytes, without a byte order mark or space around it."""
    text = data.encode(errors="replace") if isinstance(data, str) else data
    return text.removeprefix(b"\xef\xbb\xbf").strip()


def _claims(data: object) -> bool:
    if isinstance(data, bytes) and data.startswith(_SIGNATURES):
        return True
    return isinstance(data, (bytes, str)) and _unmarked(data).startswith(_BASE64_SIGNATURES)


def _read(data: bytes | str) -> Buckets:
    if not (isinstance(data, bytes) and data.startswith(_SIGNATURES)):
        data = _from_base64(_unmarked(data))
    outer = Cursor(data, ">")
    (cookie,) = outer.fields("I")
    if of_floats := cookie == _OF_FLOATS:
        _digits, _ratio, cookie = outer.fields("iqI")
    if cookie != _COMPRESSED:
        raise ValueError(f"its cookie is {cookie:#x}; only the compressed V2 encoding is read")
    (length,) = outer.fields("i")
    if length != outer.remaining:
        raise ValueError(f"its length is given as {length}, but {outer.remaining} bytes follow")
    digits, lowest, ratio, payload = _inflated(data[len(data) - length :])

    rows = hdr_buckets(payload, (2 * 10**digits - 1).bit_length() - 1, lowest.bit_length() - 1)
    if not of_floats and not (len(rows) and rows[-1, HIGH] > _WHOLE_LIMIT):
        rows[:, HIGH] -= 1
        return Buckets(rows, whole_values=True)

    ratio = ratio if of_floats else 1.0
    rows[:, :WEIGHT] *= ratio
    if not (ratio > 0 and np.all(rows[:, LOW] < rows[:, HIGH]) and np.isfinite(rows).all()):
        raise ValueError(f"its ratio of values to whole numbers is {ratio}")
    rows[:, HIGH] = np.nextafter(rows[:, HIGH], 0)
    is_exact = of_floats and math.frexp(ratio)[0] == 0.5
    return Buckets(rows, blur=0.0 if is_exact else _ROUNDING)


def _from_base64(text: bytes) -> bytes:
    if not text.startswith(_BASE64_SIGNATURES):
        raise ValueError("it starts with neither the cookie nor, in base64, with HIST")
    try:
        return base64.b64decode(b"".join(text.split()), validate=True)
    except ValueError as error:
        raise ValueError(f"it is not valid base64 ({error})") from None


def _inflated(compressed: bytes) -> tuple[int, int, float, bytes]:
    """Return the digits, lowest value, ratio and payload, inflating no more than is declared."""
    inflater = zlib.decompressobj()
    try:
        header = Cursor(inflater.decompress(compressed, _HEADER_BYTES), ">")
        # The offset only says how the writer's memory was arranged.
        cookie, length, _offset, digits, lowest, highest, ratio = header.fields("Iiiiqqd")
        if cookie != _INNER:
            raise ValueError(f"its inner cookie is {cookie:#x}, not {_INNER:#x}")
        if not 0 <= length <= _MAX_PAYLOAD_BYTES:
            raise ValueError(
                f"its counts take {length:,} bytes; the limit is {_MAX_PAYLOAD_BYTES:,}"
            )
        if not (0 <= digits <= _MAX_DIGITS and 1 <= lowest <= highest):
            raise ValueError(f"it cannot hold {digits} digits from {lowest} to {highest}")
        payload = inflater.decompress(inflater.unconsumed_tail, length + 1)
    except zlib.error as error:
        raise ValueError(f"its zlib stream is damaged ({error})") from None
    if len(payload) != length or not inflater.eof or inflater.unused_data:
        raise ValueError(f"its zlib stream does not end after the {length:,} bytes of its counts")
    return digits, lowest, ratio, payload


def _log_lines(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The lines that are neither blank nor comments, with their numbers."""
    for number, line in enumerate(map(_unmarked, io.BytesIO(data)), 1):
        if line and not line.startswith(b"#"):
            yield number, line


def is_log(data: bytes) -> bool:
    """Tell whether the data starts as a log of intervals does."""
    _, first = next(_log_lines(data), (0, b""))
    return bool(_LOG_START.match(first))


def intervals(data: bytes) -> Iterator[tuple[int, str | None, bytes]]:
    """Yield the line number, the tag or None, and the histogram of each interval in a log."""
    for number, line in _log_lines(data):
        if match := re.match(_INTERVAL, line):
            tag = None if match[1] is None else match[1].decode(errors="backslashreplace")
            yield number, tag, line[match.end() :]
        elif not line.startswith(_LEGEND):
            raise ValueError(f"line {number} is not an interval of an HdrHistogram log")


FORMATS = (Format(NAME, "base64", _claims, _read),)
