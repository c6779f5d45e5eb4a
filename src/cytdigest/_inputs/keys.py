"""Reads any column of keys a block at a time."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.keys.row_numbering import RowNumbering
from cytdigest._inputs.codes import Codes, DistinctKeys, Spread, Translation, byte_rows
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

    def __init__(self, source: Any, spread: Spread | None = None) -> None:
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
        self._distinct = DistinctKeys()
        # Most keys are numbered by their bytes, and only each one's first row becomes an object.
        self._numbering: Any = None
        self._spread = spread
        self._numbered_type: object = None
        self._translation = Translation()  # from the numbering's codes to the objects'
        self._is_first_numbering = True
        if self._kind is Kind.POLARS and _lends_arrow(self._source):
            import pyarrow as pa

            # `pa.chunked_array` would do, but takes time to import pandas.
            stream = pa.RecordBatchReader.from_stream(self._source.alias("keys").to_frame())
            self._kind, self._source = Kind.ARROW, stream.read_all().column(0)

    def read(self, start: int, stop: int) -> tuple[Codes, list[Any]]:
        """The codes of the keys from `start` to `stop`, and the keys that are new among them.

        Codes count up through all the readings, in order of first appearance.
        """
        known = len(self._distinct.keys)
        if self.size is None:
            codes = self._distinct.code(list(itertools.islice(self._source, stop - start)))
        elif start >= (stop := min(stop, self.size)):
            codes = np.empty(0, np.int32)
        else:
            if self._kind is Kind.LAZY:
                codes = self._code_numpy(lazy_rows(self._source, start, stop))
            else:
                codes = self._code(self._source[start:stop])
            check_shape(codes, (stop - start,))
        return codes, self._distinct.keys[known:]

    def _code(self, keys: Any) -> Codes:
        if self._kind is Kind.NUMPY:
            return self._code_numpy(keys)
        if self._kind is Kind.ARROW:
            return self._code_arrow(keys)
        if self._kind is Kind.PANDAS:
            return self._code_pandas(keys)
        return self._code_polars(keys) if self._kind is Kind.POLARS else self._distinct.code(keys)

    def _numbering_for(self, kind: object, new: Callable[[Any], Any] = RowNumbering) -> Any:
        """The numbering so far, unless the keys' bytes now stand for something else."""
        if self._numbering is None or kind is None or kind != self._numbered_type:
            self._is_first_numbering = not self._distinct.keys
            self._numbering, self._numbered_type = new(self._spread), kind
            self._translation = Translation()
        return self._numbering

    def _translated(self, codes: Codes, new_keys: list[Any], stay_distinct: bool) -> Codes:
        """Unite the numbering's codes whose keys turn out to be the same, as two NaNs do."""
        if stay_distinct and self._is_first_numbering:
            self._distinct.keys += new_keys
            self._translation.extend_unchanged(len(new_keys))
        elif new_keys:
            self._translation.extend(self._distinct.code(new_keys))
        return self._translation(codes)

    def _code_items(
        self,
        items: NDArray[Any],
        missing: NDArray[np.bool_] | None,
        look_up: Callable[[NDArray[Any]], list[Any]] | None = None,
        *,
        means_the_same: bool = True,
    ) -> Codes:
        """Code items by their bytes. `look_up` gives the keys that some of them stand for.

        `means_the_same` says that an item stands for the same key in every block.
        """
        numbering = self._numbering_for(items.dtype if means_the_same else None)
        codes, firsts = numbering.number(byte_rows(items, missing))
        new_items, absent = items[firsts], None if missing is None else missing[firsts]
        numbering.check_newest(byte_rows(new_items, absent))
        keys = (look_up or _numpy_keys)(new_items if absent is None else new_items[~absent])
        if absent is not None and absent.any():
            keys.insert(int(absent.argmax()), None)
        return self._translated(codes, keys, look_up is None and items.dtype.kind in "iuSU")

    def _code_numpy(self, keys: NDArray[Any]) -> Codes:
        check_shape(keys, (len(keys),))
        is_masked = hasattr(keys, "mask")
        # A record may be masked in part, which only its tuple can show.
        if (
            keys.dtype.hasobject
            or keys.dtype.kind not in "biufmMSUV"
            or (is_masked and keys.dtype.names)
        ):
            self._is_first_numbering = False
            return self._distinct.code(keys.tolist())
        missing = np.ma.getmaskarray(keys).copy() if is_masked else None
        return self._code_items(np.asarray(keys), missing)

    def _code_pandas(self, keys: Any) -> Codes:
        pd = sys.modules["pandas"]
        if is_nullable_number(keys):
            zero = False if keys.dtype.kind == "b" else 0
            return self._code_items(
                keys.to_numpy(keys.dtype.numpy_dtype, na_value=zero), keys.isna()
            )
        # pandas's own numbering stops at a NUL in text, and mistakes a sparse array's fill value.
        if isinstance(keys.dtype, pd.StringDtype | pd.SparseDtype):
            return self._code_numpy(np.asarray(keys))
        if isinstance(keys.dtype, pd.DatetimeTZDtype | pd.PeriodDtype):
            return self._code_items(keys.asi8, None, lambda used: list(_times_like(keys, used)))
        is_categorical = hasattr(keys, "categories")
        indices, table = (keys.codes, keys.categories) if is_categorical else keys.factorize()
        return self._code_items(
            indices,
            indices < 0,
            lambda used: list(table.take(used).tolist()),
            means_the_same=is_categorical,
        )

    def _code_polars(self, keys: Any) -> Codes:
        pl, dtype = sys.modules["polars"], keys.dtype
        if dtype.is_nested():
            raise TypeError(f"a key must be hashable, not a row of {dtype}: pass tuples")
        if _is_wide_integer(dtype):
            return self._distinct.code(keys.to_list())
        if is_installed("pyarrow"):
            return self._code_arrow(keys.to_arrow())
        if dtype == pl.Time or getattr(dtype, "time_unit", None) == "ns":
            counts = keys.to_physical().fill_null(0).to_numpy()
            return self._distinct.code(restore_nanoseconds(keys.to_list(), counts))
        if dtype.is_integer():
            return self._code_items(keys.fill_null(0).to_numpy(), keys.is_null().to_numpy())
        return self._distinct.code(keys.to_list())

    def _code_arrow(self, keys: Any) -> Codes:
        import pyarrow as pa

        from cytdigest._inputs.arrow import chunks_of
        from cytdigest._inputs.arrow_keys import holds_objects, keys_at, stays_distinct
        from cytdigest._inputs.arrow_numbering import ArrowNumbering, taken

        if holds_objects(keys.type):
            return self._distinct.code(keys.to_pylist())
        numbering, parts = self._numbering_for(keys.type, ArrowNumbering), []
        for chunk in chunks_of(keys):
            codes, firsts = numbering.number(chunk)
            if len(firsts) and pa.types.is_integer(keys.type):  # these may be a NumPy array's
                chunk, firsts = taken(chunk, firsts), np.arange(len(firsts), dtype=np.int32)
                numbering.check_newest(chunk)
            new_keys = keys_at(chunk, firsts) if len(firsts) else []
            parts.append(self._translated(codes, new_keys, stays_distinct(keys.type)))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _numpy_keys(items: NDArray[Any]) -> list[Any]:
    """Items as objects. `tolist` would turn nanosecond times into integers."""
    if items.dtype.names:
        return list(zip(*(_numpy_keys(items[name]) for name in items.dtype.names), strict=True))
    return list(items if items.dtype.kind in "mM" else items.tolist())


def _times_like(times: Any, counts: NDArray[np.int64]) -> Any:
    """A pandas array of periods or zoned times, from the integers that it stores."""
    pd = sys.modules["pandas"]
    if isinstance(times.dtype, pd.PeriodDtype):
        return pd.arrays.PeriodArray(counts, dtype=times.dtype)
    return pd.DatetimeIndex(counts.view(times.dtype.base), tz="UTC").tz_convert(times.tz)


def _is_wide_integer(dtype: Any) -> bool:
    return str(dtype) in ("Int128", "UInt128")  # Arrow has no such integers


def _lends_arrow(series: Any) -> bool:
    """Whether a Polars column can be read as Arrow where it lies. `to_arrow` copies text."""
    is_flat = not (series.dtype.is_nested() or _is_wide_integer(series.dtype))
    return is_flat and hasattr(series, "__arrow_c_stream__") and is_installed("pyarrow")
