"""Numbers the rows of Arrow arrays of any type. Importing this module imports pyarrow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cytdigest._engine.keys.byte_column import ByteColumn
from cytdigest._engine.keys.row_numbering import RowNumbering, paired
from cytdigest._inputs.arrow import (
    LAYOUTS,
    byte_column,
    fixed_width_items,
    indices_and_table,
    null_rows,
    number_items,
)
from cytdigest._inputs.codes import Codes, Spread, Translation, byte_rows

_PLAIN_OF_VIEW = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


class ArrowNumbering:
    """Gives equal rows equal codes, over a series of arrays of one type.

    Both zeros are one key, all NaNs another, and null a third. A nested row is numbered by the
    codes of its parts, each of which has a numbering of its own. A union raises TypeError.
    """

    def __init__(self, spread: Spread | None = None) -> None:
        self._spread, self._rows = spread, RowNumbering(spread)
        self._parts: defaultdict[int, ArrowNumbering] = defaultdict(lambda: ArrowNumbering(spread))
        self._pairs: defaultdict[int, RowNumbering] = defaultdict(lambda: RowNumbering(spread))
        # The last dictionary, the numbering of its indices, and what their codes stand for.
        self._encoding: tuple[pa.Array, RowNumbering, Translation] | None = None

    def __len__(self) -> int:
        return len(self._rows if self._encoding is None else self._parts[0])

    def number(self, array: pa.Array) -> tuple[Codes, Codes]:
        """Each row's code, and the rows in which new codes first appear."""
        array = _storage(array)
        if encoded := indices_and_table(array):
            return self._number_encoded(*encoded)
        return self._rows.number(self._comparable(array))

    def check_newest(self, copies: pa.Array) -> None:
        """As `RowNumbering.check_newest`, for keys that are integers."""
        self._rows.check_newest(byte_column(copies))

    def number_together(self, arrays: Sequence[pa.Array]) -> tuple[Codes, Codes]:
        """As `number`, where a row is made of that row of each array."""
        return self._rows.number(byte_rows(self._combined(arrays)))

    def _number_encoded(self, indices: pa.Array, table: pa.Array) -> tuple[Codes, Codes]:
        """By the values that the indices stand for, since tables may differ or repeat a value."""
        if self._encoding is None or not _same_memory(self._encoding[0], table):
            self._encoding = table, RowNumbering(self._spread), Translation()
        _, numbering, translation = self._encoding
        codes, firsts = numbering.number(byte_column(indices))
        if len(firsts) or not len(codes):  # an empty array still has its type checked
            targets, new = self._parts[0].number(taken(table, indices_at(indices, firsts, table)))
            translation.extend(targets)
            firsts = firsts[new]
        return translation(codes), firsts

    def _combined(self, arrays: Sequence[pa.Array]) -> NDArray[Any]:
        """A number for each row, from the codes of its parts, taken two at a time."""
        combined: NDArray[Any] = self._parts[0].number(arrays[0])[0]
        for part, array in enumerate(arrays[1:], 1):
            if part > 1:
                combined = self._pairs[part].number(byte_rows(combined))[0]
            combined = paired(combined, self._parts[part].number(array)[0])
        return combined

    def _comparable(self, array: pa.Array) -> ByteColumn:
        """Bytes for each row that are equal just when the rows are."""
        kind = array.type
        if pa.types.is_struct(kind):
            return byte_rows(self._combined([array.is_valid(), *array.flatten()]))
        if pa.types.is_union(kind):
            raise TypeError("a union cannot be a key")
        if pa.types.is_nested(kind):
            return self._list_rows(array)
        if pa.types.is_floating(kind) and len(array):
            numbers = fixed_width_items(array, f"f{kind.byte_width}")
            with np.errstate(invalid="ignore"):
                numbers = np.where(np.isnan(numbers), np.nan, numbers + 0).astype(numbers.dtype)
            return byte_rows(numbers, null_rows(array))
        if pa.types.is_boolean(kind) or pa.types.is_null(kind):
            array = array.cast(pa.int8())
        return byte_column(array)

    def _list_rows(self, array: pa.Array) -> ByteColumn:
        import pyarrow.compute as pc  # slow to import

        if pa.types.is_map(array.type):
            array = array.cast(pa.list_(pa.struct([array.type.key_field, array.type.item_field])))
        items = self._parts[0].number(array.flatten())[0]  # none for a null row
        offsets = np.zeros(len(array) + 1, np.int64)
        np.cumsum(pc.list_value_length(array).fill_null(0).to_numpy(), out=offsets[1:])
        nulls = null_rows(array)
        valid = None if nulls is None else bitmap(~nulls)
        return ByteColumn("offsets64", [valid, offsets * items.itemsize, items], len(array))


def bitmap(flags: NDArray[np.bool_]) -> pa.Buffer:
    """Arrow's bits for these flags."""
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def from_numpy(numbers: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> pa.Array:
    """The numbers that are `valid`, or else not NaN, with nulls for the rest.

    `pa.array` would do, but takes time to import pandas.
    """
    numbers = np.ascontiguousarray(numbers)
    if valid is None and numbers.dtype.kind == "f":
        valid = numbers == numbers
    buffers = [None if valid is None else bitmap(valid), pa.py_buffer(numbers)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), buffers)


def indices_at(indices: pa.Array, rows: Codes, table: pa.Array) -> Codes:
    """Some rows of an array of indices into a table, with -1 for a null, as for row -1."""
    if not len(indices):
        return rows
    nulls = null_rows(indices)
    is_null = (rows < 0) | (False if nulls is None else nulls[rows])
    chosen = number_items(indices)[rows]
    if np.any(~is_null & ((chosen < 0) | (chosen >= len(table)))):
        raise ValueError("a column of keys points outside its own data")
    return np.where(is_null, np.int32(-1), chosen.astype(np.int32))


def taken(array: pa.Array, rows: Codes) -> pa.Array:
    """These rows, and a null for row -1, without the views and runs that Arrow's `take` refuses."""
    array = _storage(array)
    if pa.types.is_run_end_encoded(array.type):
        runs = np.searchsorted(array.run_ends.to_numpy(), rows + array.offset, "right")
        return taken(array.values, np.where(rows < 0, -1, runs).astype(np.int32))
    if array.type in _PLAIN_OF_VIEW:  # a cast would copy the text of every row
        buffers = list(map(pa.py_buffer, byte_column(array).take(rows)))
        return pa.Array.from_buffers(_PLAIN_OF_VIEW[array.type], len(rows), buffers)
    if pa.types.is_dictionary(array.type):
        indices = array.indices.take(from_numpy(rows, rows >= 0))
        return pa.DictionaryArray.from_arrays(indices, array.dictionary, ordered=array.type.ordered)
    plain = _without_views(array.type)
    return (array if plain == array.type else _cast(array, plain)).take(from_numpy(rows, rows >= 0))


def restored(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Rows that `taken` gave, in their first type again."""
    if isinstance(kind, pa.BaseExtensionType):
        return kind.wrap_array(restored(column, kind.storage_type))
    if not pa.types.is_run_end_encoded(kind):
        if column.type == kind:
            return column
        return _with_every_buffer(pa.chunked_array([_cast(x, kind) for x in column.chunks], kind))
    most = 2 ** (kind.run_end_type.bit_width - 1) - 1
    chunks = restored(column, kind.value_type).chunks
    parts = (chunk[at : at + most] for chunk in chunks for at in range(0, len(chunk), most))
    return pa.chunked_array([_as_runs(part, kind) for part in parts], kind)


def empty_array(kind: pa.DataType) -> pa.Array:
    """An array of no rows. Arrow itself cannot make one for runs of every type."""
    if pa.types.is_run_end_encoded(kind):
        return _as_runs(empty_array(kind.value_type), kind)
    return pa.nulls(0, kind)


def _as_runs(values: pa.Array, kind: pa.DataType) -> pa.Array:
    ends = from_numpy(np.arange(1, len(values) + 1)).cast(kind.run_end_type)
    return pa.RunEndEncodedArray.from_arrays(ends, values, kind)


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """pyarrow 25 aborts on casting a map whose keys have a bitmap of nulls, which a copy drops."""
    return (pa.concat_arrays([array]) if _has_map(kind) else array).cast(kind)


def _has_map(kind: pa.DataType) -> bool:
    parts = (kind.field(i).type for i in range(kind.num_fields))
    return pa.types.is_map(kind) or any(map(_has_map, parts))


def _with_every_buffer(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """pyarrow 18 casts short text to views with a buffer missing, and crashes on exporting them."""
    if all(part is not None for chunk in column.chunks for part in chunk.buffers()[2:]):
        return column
    table, sink = pa.table([column], ["keys"]), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return pa.ipc.open_stream(sink.getvalue()).read_all().column(0)


def _same_memory(first: pa.Array, second: pa.Array) -> bool:
    def place(array: pa.Array) -> list[Any]:
        return [array.offset, len(array), *(part and part.address for part in array.buffers())]

    is_flat = first.type in LAYOUTS or pa.types.is_primitive(first.type)
    return is_flat and place(first) == place(second)


def _storage(array: pa.Array) -> pa.Array:
    return _storage(array.storage) if isinstance(array, pa.ExtensionArray) else array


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
