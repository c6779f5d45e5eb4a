"""Gives each distinct key a code, counting up in the order in which the keys first appear."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.keys.byte_column import ByteColumn
from cytdigest._engine.keys.object_keys import number_objects

Codes: TypeAlias = NDArray[np.int32]
# Given a function, a start and a stop, has threads call it with the ends of parts of that range.
Spread: TypeAlias = Callable[[Callable[[int, int], None], int, int], None]


def byte_rows(items: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> ByteColumn:
    """An array's items, to be numbered by their bytes. The rows flagged as missing are one key."""
    valid = None if missing is None else np.packbits(~missing, bitorder="little")
    data = np.ascontiguousarray(items).view(np.uint8) if items.itemsize else None
    return ByteColumn(items.itemsize, [valid, data], len(items))


class Translation:
    """From the codes of one numbering to those of another, which may unite some of them."""

    def __init__(self) -> None:
        self._size = 0
        self._table: Codes | None = None  # None while each code stands for itself

    def extend_unchanged(self, count: int) -> None:
        """Say that the next codes stand for themselves, as all so far do."""
        self._size += count

    def extend(self, targets: Codes) -> None:
        """Say what the next codes stand for."""
        size, self._size = self._size, self._size + len(targets)
        if self._table is None:
            if np.array_equal(targets, np.arange(size, self._size)):
                return
            self._table = np.arange(size, dtype=np.int32)
        self._table = np.concatenate([self._table, targets])

    def __call__(self, codes: Codes) -> Codes:
        return codes if self._table is None else self._table.take(codes)


class DistinctKeys:
    """Python objects, told apart as a dict does."""

    def __init__(self) -> None:
        self.keys: list[Any] = []  # new ones may be appended, if they are as `plain_key` gives them
        self._codes: dict[Any, int] = {}  # it catches up with `keys` only when it is needed

    def code(self, keys: Collection[Any]) -> Codes:
        """Each key's code."""
        if (known := len(self._codes)) < len(self.keys):
            self._codes.update(zip(self.keys[known:], range(known, len(self.keys)), strict=True))
        return number_objects(keys, self._codes, self.keys)
