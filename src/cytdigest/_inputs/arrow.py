"""Reads Arrow columns as numbers, by their type. Importing this module imports pyarrow."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cytdigest._engine.keys.byte_column import ByteColumn
from cytdigest._engine.single.numbers import Numbers
from cytdigest._engine.single.reals import PICK_A_UNIT, real_array

# Integers and powers of ten up to these are exact as floats, so their quotient is rounded once.
_EXACT_INTEGER, _EXACT_POWER = 2**53, 22
_NUMPY_TYPES = {
    pa.from_numpy_dtype(name).id: np.dtype(name)
    for name in ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8")
}
# The types whose rows vary in length, and how each points to its bytes.
LAYOUTS = {
    pa.string(): "offsets32",
    pa.binary(): "offsets32",
    pa.large_string(): "offsets64",
    pa.large_binary(): "offsets64",
    pa.string_view(): "views",
    pa.binary_view(): "views",
}


def arrow_numbers(column: Any) -> Numbers | None:
    """An array or chunked array of integers, floats or booleans, as it lies."""
    if column.type.id not in _NUMPY_TYPES and not pa.types.is_boolean(column.type):
        return None
    return Numbers.of_arrow(pa.chunked_array([column]) if isinstance(column, pa.Array) else column)


def arrow_reals(column: Any) -> NDArray[np.float64]:
    """An Arrow array or chunked array as float64, with NaN for nulls.

    One chunk of float64 without nulls is not copied, and the result is then read-only. Fixed-size
    lists and structs give further axes: see `row_shape`.
    """
    parts = [_chunk_reals(chunk) for chunk in chunks_of(column)]
    if not parts:
        return np.empty((0, *row_shape(column.type)))
    return real_array(parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=np.float64))


def chunks_of(column: Any) -> list[Any]:
    """The arrays that hold the rows of an array or chunked array. None is empty."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    return [chunk for chunk in chunks if len(chunk)]


def check_numeric(kind: Any) -> None:
    """Raise TypeError unless a column of this type holds one real number in each row."""
    plain = decoded_type(kind)
    if _is_time(kind):
        raise TypeError(PICK_A_UNIT)
    if not (_is_number(plain) or pa.types.is_null(plain)):
        raise TypeError(f"expected real numbers, not a column of {kind}")


def row_shape(kind: Any) -> tuple[int, ...]:
    """The shape of the numbers in one row of a column of this type."""
    if _is_number(kind):
        return ()
    if isinstance(kind, pa.FixedShapeTensorType):
        if kind.permutation and list(kind.permutation) != sorted(kind.permutation):
            raise TypeError("a tensor column has permuted axes: pass its to_numpy_ndarray()")
        return tuple(kind.shape)
    kind = decoded_type(kind)
    if pa.types.is_fixed_size_list(kind):
        return (kind.list_size, *row_shape(kind.value_type))
    if pa.types.is_struct(kind):
        if any(row_shape(field.type) for field in kind):
            raise TypeError(f"each column of a table must hold one number a row, unlike {kind}")
        return (kind.num_fields,)
    return ()


def decoded_type(kind: Any) -> Any:
    """The type under any dictionary, run-end encoding or extension."""
    while (inner := _inner_type(kind)) is not None:
        kind = inner
    return kind


def _inner_type(kind: Any) -> Any:
    if isinstance(kind, pa.BaseExtensionType):
        return kind.storage_type
    encoded = pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind)
    return kind.value_type if encoded else None


def _is_time(kind: Any) -> bool:
    if getattr(kind, "extension_name", None) == "pandas.period":  # stored as integers
        return True
    inner = _inner_type(kind)
    return bool(pa.types.is_temporal(kind)) if inner is None else _is_time(inner)


def _is_number(kind: Any) -> bool:
    return kind.id in _NUMPY_TYPES or pa.types.is_boolean(kind) or pa.types.is_decimal(kind)


def indices_and_table(array: Any) -> tuple[Any, Any] | None:
    """For a dictionary or run-end array, each row's index into a table of values, and the table."""
    if pa.types.is_dictionary(array.type):
        return array.indices, array.dictionary
    if not pa.types.is_run_end_encoded(array.type):
        return None
    # A slice keeps all the runs of the array that it was cut from.
    first, runs = array.find_physical_offset(), array.find_physical_length()
    ends = array.run_ends.slice(first, runs).to_numpy().astype(np.int64) - array.offset
    lengths = np.diff(np.clip(ends, 0, len(array)), prepend=0)
    return pa.array(np.repeat(np.arange(runs), lengths)), array.values.slice(first, runs)


def null_rows(array: Any) -> NDArray[np.bool_] | None:
    """Which rows of an array without encoding are null, or None if none is."""
    if not array.null_count:
        return None
    valid = pa.Array.from_buffers(
        pa.bool_(), len(array), [None, array.buffers()[0]], 0, array.offset
    )
    nulls: NDArray[np.bool_] = ~valid.to_numpy(zero_copy_only=False)
    return nulls


def fixed_width_items(array: Any, dtype: Any) -> NDArray[Any]:
    """A view of an array's data as items of `dtype`. Null rows hold anything."""
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def number_items(array: Any) -> NDArray[Any]:
    """A view of an array of integers or floats. Null rows hold anything."""
    return fixed_width_items(array, _NUMPY_TYPES[array.type.id])


def byte_column(array: Any) -> ByteColumn:
    """The rows of an array of text, bytes or a fixed width."""
    layout = LAYOUTS.get(array.type) or array.type.bit_width // 8
    return ByteColumn(layout, array.buffers(), len(array), array.offset)


def _chunk_reals(array: Any) -> NDArray[Any]:
    """The numbers of one array, in whichever NumPy type needs no copy."""
    kind = array.type
    if _is_number(kind):
        return _plain_reals(array)
    shape = (len(array), *row_shape(kind))
    if _is_time(kind):
        raise TypeError(PICK_A_UNIT)
    if array.null_count == len(array) or not math.prod(shape):
        return np.full(shape, np.nan)
    if isinstance(kind, pa.BaseExtensionType):
        is_flag = kind.extension_name == "arrow.bool8"  # any byte but zero is true
        return _chunk_reals(array.storage.cast("bool") if is_flag else array.storage).reshape(shape)
    if pa.types.is_struct(kind):
        return np.stack([arrow_reals(field) for field in array.flatten()], axis=1)
    if pa.types.is_fixed_size_list(kind):
        return _list_reals(array).reshape(shape)
    if pa.types.is_union(kind):
        return real_array(np.fromiter(array.to_pylist(), object, len(array)))
    if encoded := indices_and_table(array):
        indices, table = encoded
        if len(table) > len(indices) and _is_number(table.type):
            return _chunk_reals(table.take(indices))
        last_is_missing = np.concatenate([arrow_reals(table), np.full((1, *shape[1:]), np.nan)])
        rows: NDArray[np.int64] = indices.cast("int64").fill_null(-1).to_numpy()
        return last_is_missing[rows]
    advice = ": flatten it first" if pa.types.is_nested(kind) else ""
    raise TypeError(f"expected real numbers, not a column of {kind}{advice}")


def _plain_reals(array: Any) -> NDArray[Any]:
    if pa.types.is_decimal(array.type):
        return _decimal_reals(array)
    if pa.types.is_boolean(array.type):
        array = array.cast("uint8")
    return _without(null_rows(array), number_items(array))


def _without(nulls: NDArray[np.bool_] | None, items: NDArray[Any]) -> NDArray[Any]:
    """The items with NaN in the rows that are null."""
    if nulls is None:
        return items
    with np.errstate(invalid="ignore"):  # a null's bytes may spell a signalling NaN
        reals = items.astype(np.float64)
    reals[np.flatnonzero(nulls)] = np.nan
    return reals


def _list_reals(array: Any) -> NDArray[Any]:
    # Not flatten(), which leaves out the null rows.
    width = array.type.list_size
    items = _chunk_reals(array.values.slice(array.offset * width, len(array) * width))
    return _without(null_rows(array), items.reshape(len(array), -1))


def _decimal_reals(array: Any) -> NDArray[Any]:
    """The nearest floats. Arrow's own cast often misses by one step, which would split ties."""
    width, scale = array.type.byte_width, array.type.scale
    word = min(width, 8)
    words = fixed_width_items(array, (f"i{word}", (width // word,)))
    if sys.byteorder == "big":
        words = words[:, ::-1]
    low, nulls = words[:, 0].astype(np.int64), null_rows(array)
    exact = (low >= -_EXACT_INTEGER) & (low <= _EXACT_INTEGER) & (0 <= scale <= _EXACT_POWER)
    for higher in words.T[1:]:
        exact &= higher == low >> 63
    reals = low / float(10 ** min(abs(scale), _EXACT_POWER))
    if len(others := np.flatnonzero(~exact if nulls is None else ~exact & ~nulls)):
        reals[others] = array.take(others).cast("large_string").cast("float64").to_numpy()
    return _without(nulls, reals)
