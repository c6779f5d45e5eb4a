"""Turns Python objects and arrays into float64, refusing whatever is not a real number."""

from cpython.buffer cimport PyBUF_CONTIG, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, NAN

import datetime

import numpy as np

cdef object ndarray = np.ndarray, NUMPY_SCALAR = np.generic, empty = np.empty
cdef tuple NOT_REAL = (str, bytes, bytearray, memoryview, complex, np.complexfloating)
cdef tuple TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
PICK_A_UNIT = (
    "dates and durations need a unit: divide a duration by one, as in "
    "values / np.timedelta64(1, 'ms'), and subtract an origin from a date first"
)

cdef object read_container = None


def read_containers_with(function):
    """Name the function that `real_array` calls for all but NumPy arrays and lists of numbers.

    The engine knows no other library; `_inputs` does, and names its function when it is imported.
    """
    global read_container
    read_container = function


cdef double other_to_real(object value) except? -1:
    if value is None:
        return NAN
    if isinstance(value, int):
        try:
            return value
        except OverflowError:
            return INFINITY if value > 0 else -INFINITY
    if isinstance(value, TIMES):
        raise TypeError(PICK_A_UNIT)
    if isinstance(value, NOT_REAL):
        pass
    elif not isinstance(value, NUMPY_SCALAR) and hasattr(value, "as_py"):  # an Arrow scalar
        return to_real(value.as_py())
    elif not hasattr(value, "__len__") and (
        hasattr(value, "__float__") or hasattr(value, "__index__")
    ):
        return float(value)
    elif isinstance(value, NUMPY_SCALAR):
        pass
    elif hasattr(value, "__array__") or hasattr(value, "__dlpack__"):
        if getattr(value, "ndim", hasattr(value, "__len__")) == 0:
            # NumPy would drop a unit, and so mix seconds with milliseconds. float() refuses to.
            if hasattr(value, "__float__") and (hasattr(value, "units") or hasattr(value, "unit")):
                return float(value)
            array = real_array(value)
            if not array.ndim:
                return array.item()
    elif not hasattr(value, "__len__") and (value == value) is value:
        return NAN  # a null that spreads through comparisons, as pandas.NA does
    raise TypeError(f"expected a real number, not {type(value).__name__}: {value!r:.60}")


def real_number(value):
    """One real number as a float, with NaN for a missing one."""
    return to_real(value)


def read_reals(iterator, double[::1] out):
    """Fill `out` from the iterator, as far as that lasts. Returns how many were read."""
    cdef Py_ssize_t size = 0
    if out.shape[0]:
        for value in iterator:
            out[size] = to_real(value)
            size += 1
            if size == out.shape[0]:
                break
    return size


def real_array(values):
    """An aligned C-contiguous float64 array, with NaN where missing. Copies only if it must."""
    if isinstance(values, ndarray):
        return numpy_reals(values)
    if PyFloat_Check(values) or type(values) is int:
        return np.array(to_real(values))
    if isinstance(values, NUMPY_SCALAR):
        return numpy_reals(np.asarray(values))
    if type(values) is list or type(values) is tuple:
        reals = plain_reals(values)
        if reals is not None:
            return reals
    return read_container(values)


cdef object plain_reals(object values):
    """A list or tuple of floats, integers and None as an array. None, for any other."""
    cdef Py_ssize_t size = 0, room = len(values)
    cdef Py_buffer view
    reals = empty(room)
    PyObject_GetBuffer(reals, &view, PyBUF_CONTIG)
    try:
        for value in values:
            if size == room or not (PyFloat_Check(value) or type(value) is int or value is None):
                return None
            (<double*>view.buf)[size] = to_real(value)
            size += 1
    finally:
        PyBuffer_Release(&view)
    return reals if size == room else None


cdef object numpy_reals(object values):
    array = np.asarray(values)
    kind = array.dtype.kind
    mask = getattr(values, "mask", None)
    if kind == "O":
        if mask is not None:
            array = np.where(mask, None, array)
        reals = empty(array.size)
        read_reals(array.flat, reals)
        return reals.reshape(array.shape)
    if kind in "mM":
        raise TypeError(PICK_A_UNIT)
    # Types that other libraries add to NumPy, such as bfloat16, have no kind of their own.
    if kind not in "biuf" and not np.can_cast(array.dtype, np.float64):
        name = "text" if kind in "SUT" else array.dtype.name
        raise TypeError(f"expected real numbers, not {name}")
    if array.itemsize > 8:
        with np.errstate(over="ignore"):  # too large becomes infinite, which is refused later
            array = array.astype(np.float64)
    if mask is not None:
        array = np.where(mask, np.float64("nan"), np.asarray(array, np.float64))
    array = np.asarray(array, np.float64, "C")
    return array if array.flags.aligned else array.copy()
