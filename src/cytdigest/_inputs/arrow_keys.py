"""Numbers an Arrow column of keys, by its type. Importing this module imports pyarrow."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cytdigest._engine.keys.numbering import number_array, strings_at
from cytdigest._engine.keys.row_numbering import RowNumbering
from cytdigest._inputs.arrow import (
    LAYOUTS,
    byte_column,
    chunks_of,
    decoded_type,
    fixed_width_items,
    indices_and_table,
    null_rows,
    number_items,
)
from cytdigest._inputs.codes import Coded, code_indices, code_objects, concatenated, united
from cytdigest._inputs.containers import is_installed
from cytdigest._inputs.times import restore_nanoseconds

_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_VIEWS = (pa.string_view(), pa.binary_view())


def code_arrow(column: Any) -> Coded:
    """Each row's code, and each code's key as a Python object."""
    plain = decoded_type(column.type)
    if pa.types.is_nested(plain) and not pa.types.is_union(plain):
        raise TypeError(f"a key must be hashable, not a row of {column.type}: pass tuples")
    chunks = chunks_of(column)
    if _is_string(column.type):
        return _code_strings(chunks)
    if len(chunks) > 1 and plain == column.type:
        chunks = [pa.concat_arrays(chunks)]  # or each key would become an object once a chunk
    return concatenated([_code_chunk(chunk) for chunk in chunks])


def _is_string(kind: Any) -> bool:
    return not isinstance(kind, pa.BaseExtensionType) and kind in LAYOUTS


def _code_strings(chunks: list[Any]) -> Coded:
    """Number text or bytes where they lie."""
    numbering, parts, keys = RowNumbering(), [], []
    for chunk in chunks:
        column = byte_column(chunk)
        codes, firsts = numbering.number(column)
        parts.append(codes)
        keys += strings_at(column, firsts, chunk.type in _TEXT)
    return (parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, np.int32), *parts])), keys


def _number_bytes(array: Any) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each row's code by its bytes, and where each code first appears."""
    if isinstance(array, pa.ExtensionArray):
        return _number_bytes(array.storage)
    if pa.types.is_boolean(array.type):
        return _number_bytes(array.cast("int8"))
    if _is_string(array.type) or array.type.bit_width not in (8, 16, 32, 64):
        return RowNumbering().number(byte_column(array))
    return number_array(fixed_width_items(array, f"i{array.type.bit_width // 8}"), null_rows(array))


def _code_chunk(array: Any) -> Coded:
    kind = array.type
    if encoded := indices_and_table(array):
        indices, table = encoded
        items = number_items(indices)
        return code_indices(items, null_rows(indices), lambda used: _keys_at(table, used))
    if pa.types.is_union(kind) or array.null_count == len(array):
        return code_objects(array.to_pylist())
    if isinstance(kind, pa.BaseExtensionType) and kind.storage_type != decoded_type(kind):
        return _code_chunk(array.storage)
    if _is_string(kind):
        return _code_strings([array])
    codes, firsts = _number_bytes(array)
    keys = _keys_at(array, firsts)
    return (codes, keys) if pa.types.is_integer(kind) else united(codes, keys)


def _keys_at(array: Any, rows: NDArray[Any]) -> list[Any]:
    """Some rows of an array, as Python objects."""
    kind = array.type
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(array):
        raise ValueError("a column of keys points outside its own data")
    if _is_string(kind):
        return strings_at(byte_column(array), rows.astype(np.int32), kind in _TEXT)
    if indices_and_table(array) and len(array):  # Arrow cannot take from run ends, or from views
        codes, keys = _code_chunk(array)
        return [keys[code] for code in codes[rows].tolist()]
    if decoded_type(kind) in _VIEWS:
        return [array[row].as_py() for row in rows.tolist()]
    taken = array.take(rows)
    if pa.types.is_integer(kind) and not taken.null_count:
        return list(taken.to_numpy().tolist())
    if getattr(kind, "extension_name", None) == "pandas.period":  # Arrow would give integers
        return list(taken.to_pandas().tolist())
    if pa.types.is_float16(kind):
        taken = taken.cast("float64")
    try:
        return _times(taken) if getattr(kind, "unit", None) == "ns" else list(taken.to_pylist())
    except OverflowError:
        raise ValueError(f"a key of type {kind} is out of the range of Python's times") from None


def _times(array: Any) -> list[Any]:
    """Nanosecond times. Arrow keeps their last digits only in pandas's types."""
    kind = array.type
    if is_installed("pandas") and not pa.types.is_time(kind):
        return list(array.to_pylist())
    if pa.types.is_timestamp(kind):
        coarse = pa.timestamp("us", kind.tz)
    else:
        coarse = pa.time64("us") if pa.types.is_time(kind) else pa.duration("us")
    keys = array.cast(coarse, safe=False).to_pylist()
    return restore_nanoseconds(keys, fixed_width_items(array, np.int64))
