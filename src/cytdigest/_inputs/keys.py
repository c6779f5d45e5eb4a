"""Reads any column of keys a block at a time."""

from __future__ import annotations

import itertools
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.keys.numbering import number_array
from cytdigest._inputs.codes import Coded, code_indices, code_objects
from cytdigest._inputs.containers import (
    Kind,
    check_shape,
    is_installed,
    lazy_rows,
    recognize,
    refuse_set,
)
from cytdigest._inputs.frames import is_nullable_number
from cytdigest._inputs.times import restore_nanoseconds


class KeyShapeError(TypeError, ValueError):
    """Keys that are a table or a matrix, which is a wrong type as much as a wrong shape."""


class KeyColumn:
    """Keys in order. `size` is None for an iterator, which can only be read once."""

    def __init__(self, source: Any) -> None:
        refuse_set(source, "keys")
        self._kind, self._source = recognize(
            memoryview(source) if isinstance(source, bytearray) else source
        )
        if self._kind is Kind.SCALAR:
            raise TypeError(f"keys must be a column with a key for each value, not {source!r:.60}")
        shape = getattr(source, "shape", None) or getattr(self._source, "shape", (0,))
        if len(shape) != 1:
            raise KeyShapeError(f"keys must have one dimension, not the shape {shape}")
        self.size: int | None = None
        if self._kind is Kind.ITERABLE:
            self._source = iter(self._source)
        else:
            self.size = int(shape[0]) if self._kind is Kind.LAZY else len(self._source)

    def read(self, start: int, stop: int) -> Coded:
        """The keys from `start` to `stop`, or as many as there are."""
        if self.size is None:
            return code_objects(list(itertools.islice(self._source, stop - start)))
        stop = min(stop, self.size)
        if start >= stop:
            return code_objects([])
        if self._kind is Kind.LAZY:
            codes, keys = _code_numpy(lazy_rows(self._source, start, stop))
        else:
            codes, keys = _CODERS[self._kind](self._source[start:stop])
        check_shape(codes, (stop - start,))
        return codes, keys


def _code_numpy(keys: NDArray[Any]) -> Coded:
    check_shape(keys, (len(keys),))
    is_masked = hasattr(keys, "mask")
    # A record may be masked in part, which only its tuple can show.
    if (
        keys.dtype.hasobject
        or keys.dtype.kind not in "biufmMSUV"
        or (is_masked and keys.dtype.names)
    ):
        return code_objects(keys.tolist())
    if keys.dtype.kind in "iuSU" and not is_masked:
        codes, firsts = number_array(keys)
        return codes, keys[firsts].tolist()  # such keys are equal only if their bytes are
    missing = np.ma.getmaskarray(keys).copy() if is_masked else None
    return code_indices(np.asarray(keys), missing, _numpy_keys)


def _numpy_keys(items: NDArray[Any]) -> list[Any]:
    """Items as objects. `tolist` would turn nanosecond times into integers."""
    if items.dtype.names:
        return list(zip(*(_numpy_keys(items[name]) for name in items.dtype.names), strict=True))
    return list(items if items.dtype.kind in "mM" else items.tolist())


def _code_pandas(keys: Any) -> Coded:
    pd = sys.modules["pandas"]
    if is_nullable_number(keys):
        items = keys.to_numpy(
            keys.dtype.numpy_dtype, na_value=False if keys.dtype.kind == "b" else 0
        )
        return code_indices(items, keys.isna(), _numpy_keys)
    # pandas's own numbering stops at a NUL in text, and mistakes a sparse array's fill value.
    if isinstance(keys.dtype, pd.StringDtype | pd.SparseDtype):
        return _code_numpy(np.asarray(keys))
    is_categorical = hasattr(keys, "categories")
    indices, table = (keys.codes, keys.categories) if is_categorical else keys.factorize()
    return code_indices(indices, indices < 0, lambda used: list(table.take(used).tolist()))


def _code_polars(keys: Any) -> Coded:
    pl, dtype = sys.modules["polars"], keys.dtype
    if dtype.is_nested():
        raise TypeError(f"a key must be hashable, not a row of {dtype}: pass tuples")
    if str(dtype) in ("Int128", "UInt128"):  # Arrow has no such integers
        return code_objects(keys.to_list())
    if is_installed("pyarrow"):
        import pyarrow as pa

        in_place = hasattr(keys, "__arrow_c_stream__")  # to_arrow() copies text
        return _code_arrow(pa.chunked_array(keys if in_place else [keys.to_arrow()]))
    if dtype == pl.Time or getattr(dtype, "time_unit", None) == "ns":
        counts = keys.to_physical().fill_null(0).to_numpy()
        return code_objects(restore_nanoseconds(keys.to_list(), counts))
    if dtype.is_integer():
        return code_indices(keys.fill_null(0).to_numpy(), keys.is_null().to_numpy(), _numpy_keys)
    return code_objects(keys.to_list())


def _code_arrow(keys: Any) -> Coded:
    from cytdigest._inputs.arrow_keys import code_arrow

    return code_arrow(keys)


_CODERS: dict[Kind, Any] = {
    Kind.NUMPY: _code_numpy,
    Kind.ARROW: _code_arrow,
    Kind.PANDAS: _code_pandas,
    Kind.POLARS: _code_polars,
    Kind.SEQUENCE: code_objects,
}
