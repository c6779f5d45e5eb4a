"""Columns of stored digests: finding, loading and storing them, and their figures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cytdigest import formats
from cytdigest._collections.figures import figure_names, figures
from cytdigest._digest import TDigest
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.bank_storage import load_digests, merge_digests, store_digests
from cytdigest._engine.keys.byte_column import ByteColumn
from cytdigest._inputs.arrow import LAYOUTS, byte_column
from cytdigest._inputs.arrow_numbering import from_numpy
from cytdigest.formats._load import NATIVE as NATIVE

_BINARY_TYPES = (pa.binary(), pa.large_binary(), pa.binary_view())
# A stored column starts a new chunk here, well short of the 2 GB that its offsets can reach.
_CHUNK_BYTES = 1 << 30


def _cell_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def digest_columns(schema: pa.Schema, keys: Collection[str]) -> list[str]:
    """The columns that are taken for digests when none is named."""
    others = [field for field in schema if field.name not in keys]
    binary = [field.name for field in others if _cell_type(field.type) in _BINARY_TYPES]
    # A column of nulls alone may have lost its type on the way.
    found = binary or [field.name for field in others if pa.types.is_null(field.type)]
    if not found:
        listed = ", ".join(map(repr, schema.names)) or "none"
        raise ValueError(
            f"no column is binary and not a key, so none is taken for digests; the columns are "
            f"{listed}. Make digests with tables.digest, or name their columns with columns="
        )
    return found


class DigestReader:
    """Reads one column of stored digests, a block after another."""

    def __init__(self, field: pa.Field, format: str | None) -> None:
        kind = _cell_type(field.type)
        readable = _BINARY_TYPES if format == NATIVE else LAYOUTS
        if not (kind in readable or pa.types.is_null(kind) or pa.types.is_fixed_size_binary(kind)):
            raise TypeError(f"column {field.name!r} has type {field.type}, so it holds no digests")
        self.name, self._format = field.name, format
        self._rows = 0  # read so far

    def load(self, block: pa.Table) -> Bank:
        """A bank with the digest of each row of the next block."""
        bank = Bank(TDigest(), 0)
        load_digests(bank, *self._read(block))
        return bank

    def merge_into(self, bank: Bank, block: pa.Table, members: NDArray[np.int32]) -> None:
        """Merge the digest of each row of the next block into that row's member of the bank."""
        column, describe = self._read(block)
        merge_digests(bank, column, members, describe)

    def _read(self, block: pa.Table) -> tuple[ByteColumn, Callable[[int], str]]:
        start, cells = self._rows, block.column(self.name)
        self._rows += len(cells)

        def describe(i: int) -> str:
            return f"cannot load the digest in column {self.name!r}, row {start + i}"

        if self._format != NATIVE:
            cells = [
                self._translated(cell, i, describe) for i, cell in enumerate(cells.to_pylist())
            ]
            return byte_column(pa.array(cells, pa.large_binary())), describe
        if cells.num_chunks == 1 and cells.type in _BINARY_TYPES:
            return byte_column(cells.chunk(0)), describe
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(pa.dictionary(cells.type.index_type, pa.large_binary()))
        return byte_column(cells.cast(pa.large_binary()).combine_chunks()), describe

    def _translated(
        self, cell: bytes | str | None, i: int, describe: Callable[[int], str]
    ) -> bytes | None:
        try:
            return None if cell is None else formats.loads(cell, self._format).to_bytes()
        except (TypeError, ValueError) as error:
            raise ValueError(f"{describe(i)}: {error}") from None


def stored(bank: Bank) -> pa.ChunkedArray:
    """Each digest of the bank as `TDigest.to_bytes()` gives it."""
    chunks, start = [], 0
    while start < len(bank):
        offsets, data = store_digests(bank, start, _CHUNK_BYTES)
        buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
        chunks.append(pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers))
        start += len(chunks[-1])
    return pa.chunked_array(chunks, pa.binary())


def column_names(name: str, q: Sequence[float], bounds: bool) -> list[str]:
    """The names of the columns that summarise a column of digests."""
    return [f"{name}_{figure}" for figure in figure_names(q, bounds)]


def named_figures(
    name: str, bank: Bank, q: Sequence[float], bounds: bool, method: str
) -> dict[str, pa.Array]:
    """The columns that summarise a bank's digests, by name. What an empty digest lacks is null."""
    columns = map(from_numpy, figures(bank, q, bounds, method))
    return dict(zip(column_names(name, q, bounds), columns, strict=True))
