"""Hashes pandas keys, so that equal keys meet in one partition of a Dask dataframe.

A hash rests on the key alone, since a column's type can differ between partitions: flags become
objects where one is null, integers become floats, and files differ in their units of time. So a
number or a time is hashed as a float, and anything else as text. A missing key's hash is 0.
"""

from __future__ import annotations

import datetime
import math
import uuid
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def key_hashes(keys: Any) -> NDArray[np.uint64]:
    """A number for each key of a series, the same for equal keys in any process."""
    if keys.dtype.kind in "biuf":
        return _float_hashes(keys.to_numpy(np.float64, na_value=np.nan))
    if keys.dtype.kind in "mM" and not isinstance(keys.dtype, pd.ArrowDtype):
        return _float_hashes(_seconds(keys.to_numpy(keys.dtype.base)))
    forms = [_form(key) for key in keys.tolist()]
    hashes = _float_hashes(np.array([math.nan if isinstance(f, str) else f for f in forms]))
    texts = np.array([form if isinstance(form, str) else "" for form in forms], object)
    return np.where(texts == "", hashes, pd.util.hash_array(texts, categorize=False))


def _float_hashes(numbers: NDArray[np.float64]) -> NDArray[np.uint64]:
    return np.where(np.isnan(numbers), np.uint64(0), pd.util.hash_array(numbers + 0.0))


def _seconds(times: Any) -> Any:
    """Whole seconds, which every unit has, and a fraction for the microseconds beyond them."""
    whole = times.astype(f"{times.dtype.char}8[s]")
    return whole.astype(np.int64) + (times - whole).astype("m8[us]") / np.timedelta64(1, "s")


def _form(key: Any) -> str | float:
    """The text or the float that stands for a key.

    It is NaN for a class whose equality we do not know, which costs only those keys' spread over
    the partitions.
    """
    if isinstance(key, str):  # pandas cannot hash a surrogate
        return key if key.isascii() else key.encode(errors="backslashreplace").decode()
    if isinstance(key, bytes):
        return key.hex()
    if isinstance(key, pd.Interval):
        key = (key.left, key.right)
    if isinstance(key, tuple | list | dict):
        parts = key.values() if isinstance(key, dict) else key
        return ",".join(str(_form(part)) for part in parts)
    try:
        if isinstance(key, datetime.date | np.datetime64):
            return float(_seconds(pd.Timestamp(key).asm8))
        if isinstance(key, datetime.timedelta | np.timedelta64):
            return float(_seconds(pd.Timedelta(key).asm8))
        if isinstance(key, Number | np.bool_):
            nearest = complex(key)  # type: ignore[arg-type]
            return nearest.real + nearest.imag + 0.0
    except (OverflowError, ValueError):  # beyond the range of floats, or of pandas's times
        return math.nan
    return str(key) if type(key) in (uuid.UUID, pd.Period) else math.nan
