"""Brings Python objects to the one form that they have as keys, and numbers them."""

from cpython.dict cimport PyDict_GetItemWithError
from cpython.object cimport PyObject
from libc.stdint cimport int32_t
from libc.string cimport memset

from datetime import datetime, timedelta, timezone

import numpy as np

cdef object NUMPY_SCALAR = np.generic, NUMPY_BOOL = np.bool_, LONG_DOUBLE = np.longdouble
cdef tuple NUMPY_TIMES = (np.datetime64, np.timedelta64)

cdef enum:
    # A column often repeats the same few objects, whose codes are found by address and need no
    # look-up. More entries would miss less, but take longer to clear for a short column.
    REMEMBERED = 1021
    OBJECT_ALIGNMENT = 16

cdef struct Remembered:
    PyObject* key  # the list of distinct keys keeps it alive
    int32_t code


cpdef object plain_key(object key):
    """The key as a group has it: None if missing, and a Python object for a library's scalar.

    Keys that stand for the same thing come out equal, with equal hashes.
    """
    if key is None or type(key) is str or type(key) is int or type(key) is bytes:
        return key
    if type(key) is float:
        return key if key == key else None
    if isinstance(key, tuple):
        return tuple([plain_key(part) for part in key])
    if isinstance(key, datetime):
        return plain_datetime(key)
    if isinstance(key, timedelta):
        return plain_key(key.to_timedelta64()) if getattr(key, "nanoseconds", 0) else key
    if isinstance(key, NUMPY_TIMES):
        return plain_numpy_time(key)
    if isinstance(key, LONG_DOUBLE):
        return float(key) if float(key) == key else key if key == key else None
    if isinstance(key, NUMPY_SCALAR):
        key = key.item()
        if type(key) is tuple:
            return plain_key(key)
    elif hasattr(type(key), "as_py"):  # an Arrow scalar
        if not isinstance(item := key.as_py(), (list, dict)):
            return plain_key(item)
    elif hasattr(type(key), "__array__") and getattr(key, "ndim", None) == 0:
        if np.ma.is_masked(key):
            return None
        if (item := np.asarray(key)[()]) is not key:
            return plain_key(item)
    try:
        hash(key)
    except TypeError:
        raise TypeError(f"a key must be hashable, not {type(key).__name__}") from None
    same = key == key
    if isinstance(same, NUMPY_BOOL):
        same = bool(same)
    # NaN differs from itself, and pandas.NA spreads through comparisons.
    return None if same is False or (same is key and key is not True) else key


cdef object plain_datetime(object key):
    if key != key:  # pandas.NaT
        return None
    zone = key.tzinfo
    if zone is None:
        return plain_key(key.to_datetime64()) if getattr(key, "nanosecond", 0) else key
    if type(zone) is timezone or (offset := key.utcoffset()) is None:
        return key
    if not key.fold:
        later = datetime(
            key.year, key.month, key.day, key.hour, key.minute, key.second, 0, zone, fold=1
        )
        if later.utcoffset() == offset:
            return key
    # When clocks go back, Python holds both passes through the hour equal, and neither equal to
    # its instant in another zone. A fixed offset has neither fault; it keeps the zone as its name.
    return key.astimezone(timezone(offset, zone_name(zone)))


cdef str zone_name(object zone):
    """A name such as Europe/Paris, which dateutil shows only as the end of a path."""
    return str(zone).rpartition("zoneinfo/")[2].removesuffix("')")


cdef object plain_numpy_time(object key):
    item = key.item()
    if type(item) is not int:
        return item
    # NumPy gives an integer for a time too fine or too far off for Python's types.
    if np.datetime_data(key.dtype)[0] in ("ns", "ps", "fs", "as"):
        for unit in ("us", "ns"):
            coarse = key.astype(f"{key.dtype.char}8[{unit}]")
            if coarse == key:
                return coarse.item() if unit == "us" else coarse
    return key


def number_objects(keys, dict numbers, list distinct):
    """Each key's code in `numbers`. New keys are added to that, and to the end of `distinct`."""
    cdef int32_t[::1] codes = np.empty(len(keys), np.int32)
    cdef Remembered remembered[REMEMBERED]
    cdef Remembered* seen
    cdef PyObject* found
    cdef Py_ssize_t i = 0
    memset(remembered, 0, sizeof(remembered))
    for item in keys:
        if i == codes.shape[0]:
            break
        seen = &remembered[<size_t><PyObject*>item // OBJECT_ALIGNMENT % REMEMBERED]
        if seen.key == <PyObject*>item:
            codes[i] = seen.code
        else:
            key = plain_key(item)
            found = PyDict_GetItemWithError(numbers, key)
            if found == NULL:
                codes[i] = <object>len(distinct)
                distinct.append(key)
                numbers[key] = codes[i]
                if key is item:
                    seen[0] = Remembered(<PyObject*>key, codes[i])
            else:
                codes[i] = <object>found
        i += 1
    return codes.base[:i]
