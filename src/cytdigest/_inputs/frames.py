"""Reads pandas and Polars columns as numbers, by their type and without pyarrow."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from cytdigest._engine.single.numbers import Numbers
from cytdigest._engine.single.reals import PICK_A_UNIT, real_array


def pandas_numbers(array: Any) -> Numbers | None:
    """A nullable array as it lies. The public ways to its numbers and its mask both copy."""
    if is_nullable_number(array) and hasattr(array, "_data") and hasattr(array, "_mask"):
        return Numbers.of_array(array._data, array._mask)
    return None


def pandas_reals(array: Any) -> Any:
    """A pandas ExtensionArray as float64, with NaN for the missing."""
    if hasattr(array, "categories"):
        # Only the categories in use need be numbers.
        present = array.codes >= 0
        reals = np.full(len(array), np.nan)
        reals[present] = real_array(array.categories.take(array.codes[present]))
        return reals
    if array.dtype.kind in "mM" or isinstance(array.dtype, sys.modules["pandas"].PeriodDtype):
        raise TypeError(PICK_A_UNIT)
    if is_nullable_number(array):
        return real_array(array.to_numpy(np.float64, na_value=np.nan))
    return real_array(np.asarray(array))


def is_nullable_number(array: Any) -> bool:
    """Whether a pandas array is a NumPy array of numbers beside a mask."""
    arrays = sys.modules["pandas"].arrays
    return isinstance(array, arrays.IntegerArray | arrays.FloatingArray | arrays.BooleanArray)


def polars_numbers(series: Any) -> Numbers | None:
    """A Series of plain numbers as it lies. Polars exports Arrow streams from version 1.3."""
    dtype = series.dtype
    is_plain = dtype.is_float() or dtype.is_integer() or dtype == sys.modules["polars"].Boolean
    return Numbers.of_arrow(series) if is_plain and hasattr(series, "__arrow_c_stream__") else None


def polars_row_shape(dtype: Any) -> tuple[int, ...]:
    """The shape of the numbers in one row of a Polars column of this type."""
    pl = sys.modules["polars"]
    if dtype == pl.Array:
        return (dtype.size, *polars_row_shape(dtype.inner))
    return (len(dtype.fields),) if dtype == pl.Struct else ()


def polars_reals(series: Any) -> Any:
    """A Polars Series as float64, with NaN for nulls and an axis for each of `polars_row_shape`."""
    pl, dtype = sys.modules["polars"], series.dtype
    shape = (len(series), *polars_row_shape(dtype))
    if dtype.is_temporal():
        raise TypeError(PICK_A_UNIT)
    if series.null_count() == len(series) or 0 in shape:
        return np.full(shape, np.nan)
    if dtype == pl.Decimal:  # Polars's own cast is not always the nearest float
        return real_array(series.cast(pl.String).cast(pl.Float64).to_numpy())
    if dtype.is_numeric() or dtype == pl.Boolean:
        return real_array(series.cast(pl.Float64).to_numpy())
    if dtype == pl.Struct:
        fields = series.struct.unnest().get_columns()
        if any(polars_row_shape(field.dtype) for field in fields):
            raise TypeError(f"each field must hold one number a row, unlike {dtype}")
        return np.stack([polars_reals(field) for field in fields], axis=1)
    if dtype == pl.Array:
        # Exploding gives one entry for a null row, however wide the others are.
        reals, present = np.full(shape, np.nan), series.is_not_null().to_numpy()
        reals[present] = polars_reals(series.drop_nulls().explode()).reshape(-1, *shape[1:])
        return reals
    if dtype.is_nested():
        raise TypeError(f"expected real numbers, not a column of {dtype}: flatten it first")
    return real_array(np.fromiter(series.to_list(), object, len(series)))
