"""Exact quantiles of runs so short that sorting one costs less than digesting it."""

from libc.math cimport NAN, isfinite, isinf
from libc.string cimport memcpy

from cytdigest._engine.single.settings cimport method_code
from cytdigest._engine.kernels.chosen cimport kernels, sort_values
from cytdigest._engine.read.methods cimport Method, sorted_quantile

import numpy as np


def exact_quantiles(
    const double[:, ::1] runs not None, const double[::1] levels not None, method,
    bint refuses_missing,
):
    """A row of quantiles for each row of values; None if a digest would refuse one of the values.

    The levels must be valid.
    """
    cdef Method chosen = <Method>method_code(method)
    cdef Py_ssize_t length = runs.shape[1], kept = 0, i, j
    cdef double[:, ::1] answers = np.empty((runs.shape[0], levels.shape[0]))
    cdef double[::1] room = np.empty(2 * length)
    with nogil:
        for i in range(runs.shape[0]):
            # Copied before it is checked, since the caller's memory can change.
            memcpy(&room[0], &runs[i, 0], length * sizeof(double))
            kept = drop_missing(&room[0], length)
            if kept < 0 or (refuses_missing and kept < length):
                kept = -1
                break
            sort_values(&room[0], NULL, &room[length], kept)
            for j in range(levels.shape[0]):
                answers[i, j] = sorted_quantile(&room[0], kept, chosen, levels[j]) if kept else NAN
    return None if kept < 0 else answers.base


cdef Py_ssize_t drop_missing(double* values, Py_ssize_t n) noexcept nogil:
    """Move the values that are not NaN to the front, and count them. -1 if one is infinite."""
    cdef Py_ssize_t kept = 0, i
    if isfinite(kernels().moment(values, NULL, n, 0)):  # their sum, so the usual case is quick
        return n
    for i in range(n):
        if isinf(values[i]):
            return -1
        values[kept] = values[i]
        kept += values[i] == values[i]
    return kept
