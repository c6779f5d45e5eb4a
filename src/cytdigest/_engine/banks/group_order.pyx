"""Sorts rows by group once, for any number of columns that come in blocks.

A `Batch` sorts one whole column. This saves joining the blocks, and counting again for each column.
"""

cimport cython
from libc.stdint cimport INT32_MAX, int32_t

from cytdigest._engine.banks.bank cimport Bank
from cytdigest._engine.banks.batch cimport Rows
from cytdigest._engine.base.state cimport Status, raise_status
from cytdigest._engine.kernels.chosen cimport READ_AHEAD, prefetch_near

import numpy as np

cdef enum:
    # Rows between asking for a place and writing to it: time enough for it to reach the cache.
    # With 100,000 groups this halves the time.
    LOOK_AHEAD = 32


@cython.final
@cython.auto_pickle(False)
cdef class GroupOrder:
    """Takes over an array of codes, and turns each code into its row's sorted place."""

    cdef int32_t[::1] places
    cdef Py_ssize_t size
    cdef Py_ssize_t groups
    cdef const int32_t[::1] slots  # the groups that have rows
    cdef const int32_t[::1] stops  # the place after the last row of each of those

    def __cinit__(self, int32_t[::1] codes not None, Py_ssize_t groups):
        cdef int32_t[::1] counts = np.zeros(groups, np.int32)
        self.places, self.size, self.groups = codes, codes.shape[0], groups
        if not 0 < self.size <= INT32_MAX:
            raise ValueError(f"cannot sort {self.size:,} rows at once")
        count_rows(codes, counts, False)
        stops = np.cumsum(counts, dtype=np.int32)
        self.slots = np.flatnonzero(counts).astype(np.int32)
        self.stops = stops[self.slots]
        counts = stops - counts  # each group now counts on from its first place
        count_rows(codes, counts, True)

    def __len__(self):
        return self.size

    def place(self, Py_ssize_t first, const double[::1] numbers not None, double[::1] out not None):
        """Copy the numbers of the rows from `first` on to their sorted places in `out`."""
        cdef size_t size = out.shape[0], rows = numbers.shape[0], at, i
        if not 0 <= first <= self.size - numbers.shape[0] or out.shape[0] < self.size:
            raise ValueError("keys and values differ in length")
        cdef const int32_t[::1] places = self.places[first:]
        with nogil:
            for i in range(rows):
                if i % 8 == 0:  # once for each cache line
                    prefetch_near(&numbers[i], READ_AHEAD)
                    prefetch_near(&places[i], READ_AHEAD)
                if i + LOOK_AHEAD < rows:
                    prefetch_near(&out[0], places[i + LOOK_AHEAD] * sizeof(double))
                at = places[i]
                if at < size:
                    out[at] = numbers[i]

    def write(
        self, Bank bank not None, const double[::1] values not None, const double[::1] weights
    ):
        """Add placed values to their groups' digests. A failure leaves it half done."""
        cdef Status status
        if values.shape[0] < self.size or (weights is not None and weights.shape[0] < self.size):
            raise ValueError("keys and values differ in length")
        cdef Rows rows = Rows(&values[0], NULL, NULL, self.size, &self.slots[0], len(self.slots))
        if weights is not None:
            rows.weights = &weights[0]
        bank.extend(self.groups)
        with nogil:
            status = bank.write_runs(&rows, &self.stops[0])
        raise_status(status)


cdef inline int count_rows(int32_t[::1] codes, int32_t[::1] counts, bint replace) except -1:
    """Add each row to its group's count. With `replace`, its code becomes the count before it."""
    cdef size_t groups = counts.shape[0], code, i
    cdef int32_t count
    for i in range(<size_t>codes.shape[0]):
        code = codes[i]
        if code >= groups:
            raise ValueError("a row is in no group")
        count = counts[code]
        counts[code] = count + 1
        if replace:
            codes[i] = count
    return 0
