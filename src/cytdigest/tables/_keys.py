"""Numbers the groups of a stream of batches, and keeps each group's keys in Arrow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cytdigest._engine.keys.byte_column import ByteColumn
from cytdigest._engine.keys.row_numbering import RowNumbering, paired
from cytdigest._inputs.arrow import LAYOUTS, byte_column, fixed_width_items, indices_and_table
from cytdigest.tables._arrow import as_table, bitmap, from_numpy, joined

Codes: TypeAlias = NDArray[np.int32]

_PLAIN_OF_VIEW = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
# New keys are joined after this many batches, as each may keep a dictionary of its own alive.
_MOST_PIECES = 64


class GroupKeys:
    """The distinct rows of some key columns, in order of first appearance.

    With no columns there is one group, even before any row.
    """

    def __init__(self, fields: Sequence[pa.Field]) -> None:
        self._schema = pa.schema(fields)
        self._numbering = _Numbering()
        self._pieces: list[pa.Table] = []
        self._first_rows = [np.empty(0, np.int64)]
        self.rows = 0  # numbered so far
        for field in fields:
            try:
                empty = _nulls(0, field.type)
                _Numbering().number(empty)
                _taken(empty, np.empty(0, np.int32))
            except (TypeError, ValueError, NotImplementedError):
                raise TypeError(f"cannot group by {field.name!r}, of type {field.type}") from None

    def __len__(self) -> int:
        return len(self._numbering) if self._schema else 1

    def number(self, block: pa.Table | pa.RecordBatch) -> Codes:
        """Each row's group, as its position among the groups."""
        if not self._schema:
            self.rows += block.num_rows
            return np.zeros(block.num_rows, np.int32)
        codes = [self._number(batch) for batch in as_table(block).to_batches() if batch.num_rows]
        return codes[0] if len(codes) == 1 else np.concatenate([np.empty(0, np.int32), *codes])

    def _number(self, batch: pa.RecordBatch) -> Codes:
        columns = [batch.column(name) for name in self._schema.names]
        if len(columns) == 1:
            codes, firsts = self._numbering.number(columns[0])
        else:
            codes, firsts = self._numbering.number_together(columns)
        if len(firsts):
            new_keys = [_taken(column, firsts) for column in columns]
            self._pieces.append(pa.table(new_keys, self._schema.names))
            self._first_rows.append(firsts.astype(np.int64) + self.rows)
            if len(self._pieces) % _MOST_PIECES == 0:
                self._pieces = [joined(pa.concat_tables(self._pieces))]
        self.rows += batch.num_rows
        return codes

    def first_rows(self) -> NDArray[np.int64]:
        """The row of the stream in which each group first appeared."""
        return np.concatenate(self._first_rows)

    def columns(self) -> list[pa.ChunkedArray]:
        """Each key column, in its own type, with a row for each group."""
        if not self._pieces:
            return [pa.chunked_array([], field.type) for field in self._schema]
        table = joined(pa.concat_tables(self._pieces))
        return list(map(_restored, table.columns, self._schema.types))

    def beside(self, columns: dict[str, Any]) -> pa.Table:
        """A table of the keys and then these columns."""
        fields = [*self._schema, *(pa.field(name, cells.type) for name, cells in columns.items())]
        return pa.table([*self.columns(), *columns.values()], schema=pa.schema(fields))


class _Numbering:
    """Gives equal rows equal codes, over a series of arrays of one type.

    A nested row is numbered by the codes of its parts, each of which has a numbering of its own.
    """

    def __init__(self) -> None:
        self._rows = RowNumbering()
        self._parts: list[_Numbering] = []
        self._pairs: defaultdict[int, RowNumbering] = defaultdict(RowNumbering)
        self._dictionary: tuple[pa.Array, Codes] | None = None  # the last seen, and its codes

    def __len__(self) -> int:
        return len(self._rows)

    def number(self, array: pa.Array) -> tuple[Codes, Codes]:
        """Each row's code, and the rows in which new codes first appear."""
        return self._rows.number(self._comparable(array))

    def number_together(self, arrays: Sequence[pa.Array]) -> tuple[Codes, Codes]:
        """As `number`, where a row is made of that row of each array."""
        return self._rows.number(_rows_of(self._combined(arrays)))

    def _part_codes(self, array: pa.Array, part: int = 0) -> Codes:
        if part == len(self._parts):
            self._parts.append(_Numbering())
        return self._parts[part].number(array)[0]

    def _combined(self, arrays: Sequence[pa.Array]) -> NDArray[Any]:
        """A number for each row, from the codes of its parts, taken two at a time."""
        combined: NDArray[Any] = self._part_codes(arrays[0])
        for part, array in enumerate(arrays[1:], 1):
            if part > 1:
                combined = self._pairs[part].number(_rows_of(combined))[0]
            combined = paired(combined, self._part_codes(array, part))
        return combined

    def _comparable(self, array: pa.Array) -> ByteColumn:
        """Bytes for each row that are equal just when the rows are."""
        array = _unwrapped(array)
        kind = array.type
        if encoded := indices_and_table(array):
            return _rows_of(self._dictionary_codes(*encoded))
        if pa.types.is_struct(kind):
            return _rows_of(self._combined([array.is_valid(), *array.flatten()]))
        if pa.types.is_union(kind):
            raise TypeError("a union cannot be a key")
        if pa.types.is_nested(kind):
            return self._list_rows(array)
        if pa.types.is_floating(kind) and len(array):
            # One key for both zeros, and one for every NaN.
            numbers = fixed_width_items(array, f"f{kind.byte_width}")
            with np.errstate(invalid="ignore"):
                numbers = np.where(np.isnan(numbers), np.nan, numbers + 0).astype(numbers.dtype)
            return ByteColumn(numbers.itemsize, [_validity(array), numbers], len(array))
        if pa.types.is_boolean(kind) or pa.types.is_null(kind):
            array = array.cast(pa.int8())
        return byte_column(array)

    def _dictionary_codes(self, indices: pa.Array, dictionary: pa.Array) -> Codes:
        """The codes of the values that the indices stand for, since dictionaries may differ."""
        if self._dictionary is None or not _same_memory(self._dictionary[0], dictionary):
            null = self._part_codes(_nulls(1, dictionary.type))
            self._dictionary = dictionary, np.append(self._part_codes(dictionary), null)
        if indices.null_count:
            indices = indices.cast(pa.int64()).fill_null(len(dictionary))
        codes: Codes = self._dictionary[1].take(indices.to_numpy().astype(np.intp, copy=False))
        return codes

    def _list_rows(self, array: pa.Array) -> ByteColumn:
        if pa.types.is_map(array.type):
            array = array.cast(pa.list_(pa.struct([array.type.key_field, array.type.item_field])))
        items = self._part_codes(array.flatten())  # none for a null row
        offsets = np.zeros(len(array) + 1, np.int64)
        np.cumsum(pc.list_value_length(array).fill_null(0).to_numpy(), out=offsets[1:])
        buffers = [_validity(array), offsets * items.itemsize, items]
        return ByteColumn("offsets64", buffers, len(array))


def _nulls(count: int, kind: pa.DataType) -> pa.Array:
    if pa.types.is_run_end_encoded(kind):  # which Arrow cannot make for every type of value
        ends = from_numpy(np.arange(1, count + 1)).cast(kind.run_end_type)
        return pa.RunEndEncodedArray.from_arrays(ends, _nulls(count, kind.value_type), kind)
    return pa.nulls(count, kind)


def _rows_of(numbers: NDArray[Any]) -> ByteColumn:
    return ByteColumn(numbers.itemsize, [None, numbers], len(numbers))


def _validity(array: pa.Array) -> pa.Buffer | None:
    """A bit for each row, from bit 0 even in a slice; None if no row is null."""
    if not array.null_count:
        return None
    return bitmap(array.is_valid().to_numpy(zero_copy_only=False))


def _same_memory(first: pa.Array, second: pa.Array) -> bool:
    def place(array: pa.Array) -> list[Any]:
        return [array.offset, len(array), *(part and part.address for part in array.buffers())]

    is_flat = first.type in LAYOUTS or pa.types.is_primitive(first.type)
    return is_flat and place(first) == place(second)


def _unwrapped(array: pa.Array) -> pa.Array:
    if isinstance(array, pa.ExtensionArray):
        return _unwrapped(array.storage)
    return array


def _taken(array: pa.Array, rows: Codes) -> pa.Array:
    """These rows, without the views and runs that Arrow's `take` refuses."""
    array = _unwrapped(array)
    if pa.types.is_run_end_encoded(array.type):
        runs = np.searchsorted(array.run_ends.to_numpy(), rows + array.offset, "right")
        return _taken(array.values, runs.astype(np.int32))
    if array.type not in _PLAIN_OF_VIEW:
        plain = _without_views(array.type)
        return (array if plain == array.type else array.cast(plain)).take(from_numpy(rows))
    # A cast would copy the text of every row.
    validity = array.is_valid().take(from_numpy(rows)).buffers()[1]
    buffers = [validity, *map(pa.py_buffer, byte_column(array).take(rows))]
    return pa.Array.from_buffers(_PLAIN_OF_VIEW[array.type], len(rows), buffers)


def _without_views(kind: pa.DataType) -> pa.DataType:
    """The type with offsets in place of views, at every depth."""

    def plain(field: pa.Field) -> pa.Field:
        return field.with_type(_without_views(field.type))

    if pa.types.is_struct(kind):
        return pa.struct(map(plain, kind))
    if pa.types.is_map(kind):
        return pa.map_(plain(kind.key_field), plain(kind.item_field), kind.keys_sorted)
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(plain(kind.value_field), kind.list_size)
    if pa.types.is_list(kind):
        return pa.list_(plain(kind.value_field))
    if pa.types.is_large_list(kind):
        return pa.large_list(plain(kind.value_field))
    return kind if isinstance(kind, pa.BaseExtensionType) else _PLAIN_OF_VIEW.get(kind, kind)


def _restored(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Keys that `_taken` gave, in their first type again."""
    if isinstance(kind, pa.BaseExtensionType):
        return kind.wrap_array(_restored(column, kind.storage_type))
    if pa.types.is_run_end_encoded(kind):
        most, chunks = 2 ** (kind.run_end_type.bit_width - 1) - 1, []
        for chunk in _restored(column, kind.value_type).chunks:
            for part in (chunk[start : start + most] for start in range(0, len(chunk), most)):
                ends = from_numpy(np.arange(1, len(part) + 1)).cast(kind.run_end_type)
                chunks.append(pa.RunEndEncodedArray.from_arrays(ends, part, kind))
        return pa.chunked_array(chunks, kind)
    return column if column.type == kind else _with_every_buffer(column.cast(kind))


def _with_every_buffer(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """pyarrow 18 casts short text to views with a buffer missing, and crashes on exporting them."""
    if all(part is not None for chunk in column.chunks for part in chunk.buffers()[2:]):
        return column
    table, sink = pa.table([column], ["keys"]), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return pa.ipc.open_stream(sink.getvalue()).read_all().column(0)
