"""Bounds-checked reading, and packing, of binary layouts."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from cytdigest._inputs.values import Floats


class Cursor:
    """Reads fields in order, and checks every count against the length before using it.

    `order` is "<" or ">". Types are given in the letters of the struct module.
    """

    def __init__(self, data: bytes, order: str) -> None:
        self._data = data
        self._order = order
        self._position = 0

    @property
    def remaining(self) -> int:
        """The number of bytes not yet read."""
        return len(self._data) - self._position

    def _take(self, size: int) -> bytes:
        if size < 0:
            raise ValueError("a count is negative")
        start, end = self._position, self._position + size
        if end > len(self._data):
            raise ValueError(f"it ends after {len(self._data)} bytes, where {end} are needed")
        self._position = end
        return self._data[start:end]

    def fields(self, types: str) -> tuple[Any, ...]:
        """Read one scalar for each letter."""
        layout = struct.Struct(self._order + types)
        return layout.unpack(self._take(layout.size))

    def columns(self, count: int, types: str) -> list[Floats]:
        """Read `count` rows of interleaved fields, and return each field as an array."""
        row = _row_type(self._order, types)
        rows = np.frombuffer(self._take(count * row.itemsize), row)
        return [rows[name].astype(np.float64) for name in row.names or ()]

    def array(self, count: int, type: str) -> Floats:
        """Read `count` numbers of one type."""
        return self.columns(count, type)[0]

    def varint(self) -> int:
        """Read an unsigned LEB128 number of at most five bytes."""
        value = 0
        for shift in range(0, 35, 7):
            byte = self._take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError("a variable-length integer is too long")

    def finish(self, *, allow_padding: bool = False) -> bool:
        """Refuse leftover bytes, other than zeros if allowed. Return whether there were any."""
        rest = self._take(self.remaining)
        if rest and not (allow_padding and rest.count(0) == len(rest)):
            raise ValueError(f"{len(rest)} bytes follow the last centroid")
        return bool(rest)


def _row_type(order: str, types: str) -> np.dtype[np.void]:
    return np.dtype([(f"f{i}", order + letter) for i, letter in enumerate(types)])


def pack_columns(order: str, types: str, *columns: Floats) -> bytes:
    """Interleave the columns: the inverse of `Cursor.columns`."""
    rows = np.empty(len(columns[0]), _row_type(order, types))
    for i, column in enumerate(columns):
        rows[f"f{i}"] = column
    return rows.tobytes()


def pack_varint(value: int) -> bytes:
    """Encode an unsigned LEB128 number."""
    encoded = bytearray()
    while value >= 0x80:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    encoded.append(value)
    return bytes(encoded)


def starts_with(*prefixes: bytes) -> Callable[[bytes], bool]:
    """Make a `Format.claims` from the possible first bytes."""
    return lambda data: data.startswith(prefixes)
