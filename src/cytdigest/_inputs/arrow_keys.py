"""Turns rows of an Arrow column of keys into objects. Importing this module imports pyarrow."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from cytdigest._inputs.arrow import (
    LAYOUTS,
    byte_column,
    decoded_type,
    fixed_width_items,
    indices_and_table,
    number_items,
)
from cytdigest._inputs.arrow_numbering import from_numpy, indices_at
from cytdigest._inputs.codes import Codes
from cytdigest._inputs.containers import is_installed
from cytdigest._inputs.times import restore_nanoseconds

_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_VIEWS = (pa.string_view(), pa.binary_view())


def holds_objects(kind: Any) -> bool:
    """Whether keys of this type must be compared as objects. Unhashable ones raise TypeError."""
    plain = decoded_type(kind)
    if pa.types.is_nested(plain) and not pa.types.is_union(plain):
        raise TypeError(f"a key must be hashable, not a row of {kind}: pass tuples")
    return bool(pa.types.is_union(plain))


def stays_distinct(kind: Any) -> bool:
    """Whether distinct rows of this type are certain to be distinct as objects too."""
    if pa.types.is_dictionary(kind):
        return stays_distinct(kind.value_type)
    return _is_string(kind) or bool(pa.types.is_integer(kind))


def _is_string(kind: Any) -> bool:
    return not isinstance(kind, pa.BaseExtensionType) and kind in LAYOUTS


def keys_at(array: Any, rows: Codes) -> list[Any]:
    """Some rows of an array, as Python objects. Row -1 is None."""
    kind = array.type
    if encoded := indices_and_table(array):
        indices, table = encoded
        return keys_at(table, indices_at(indices, rows, table))
    if isinstance(kind, pa.BaseExtensionType) and kind.storage_type != decoded_type(kind):
        return keys_at(array.storage, rows)
    if _is_string(kind):
        return byte_column(array).strings(rows, as_text=kind in _TEXT)
    if decoded_type(kind) in _VIEWS:  # Arrow cannot take from views
        return [None if row < 0 else array[row].as_py() for row in rows.tolist()]
    if pa.types.is_integer(kind) and len(rows) and not array.null_count and rows.min() >= 0:
        return list(number_items(array)[rows].tolist())  # `to_numpy` takes time to import pandas
    taken = array.take(from_numpy(rows, rows >= 0))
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
