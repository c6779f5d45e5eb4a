"""A block of values with the digest that each is bound for."""

cimport cython
from libc.string cimport memcmp, memset

from cytdigest._engine.kernels.chosen cimport READ_AHEAD, prefetch_near

import numpy as np

cdef enum:
    # Rows between asking for a place in memory and writing to it, since the CPU cannot foresee so
    # many runs. With fewer it may not have arrived, and with many more it may have left again.
    LOOK_AHEAD = 48
    # With up to this many runs, the cache also has room for the line that each will need next.
    FEW_RUNS = 2048
    CACHE_LINE = 64


@cython.final
@cython.auto_pickle(False)
cdef class Batch:
    def __cinit__(
        self, const double[::1] values not None, const double[::1] weights,
        const int32_t[::1] slots not None, const int32_t[::1] codes, locate,
    ):
        cdef Py_ssize_t n = values.shape[0], i
        if weights is not None and weights.shape[0] != n:
            raise ValueError("values and weights differ in length")
        if codes is not None and codes.shape[0] != n:
            raise ValueError("keys and values differ in length")
        if not 0 < slots.shape[0] <= n < 1 << 30 or (codes is None and n % slots.shape[0]):
            raise ValueError("the values do not divide into these runs")
        self.slots = np.array(slots)
        for i in range(self.slots.shape[0]):
            if self.slots[i] < 0:
                raise ValueError("a slot is negative")
            self.reach = max(self.reach, <Py_ssize_t>self.slots[i] + 1)
        self.values = values
        self.weights = weights
        self.codes = codes
        self.locate = locate
        self.rows = Rows(&values[0], NULL, NULL, n, &self.slots[0], self.slots.shape[0])
        if weights is not None:
            self.rows.weights = &weights[0]
        if codes is not None:
            self.rows.codes = &codes[0]

    def __len__(self):
        return self.rows.size


cdef bint sort_by_run(
    const Rows* rows, double* values, double* weights, int32_t* stops
) noexcept nogil:
    cdef size_t n = rows.size, runs = rows.runs, i, code, at = 0
    cdef const volatile int32_t* codes = rows.codes  # so that the code checked is the one used
    cdef const double* source = rows.values
    cdef int32_t* next_free = stops + runs
    cdef size_t bytes_on = CACHE_LINE if runs <= FEW_RUNS else 0
    memset(stops, 0, runs * sizeof(int32_t))
    for i in range(n):
        code = codes[i]
        if code >= runs:
            return False
        stops[code] += 1
    for i in range(runs):
        next_free[i] = at
        at += stops[i]
        stops[i] = at
    for i in range(n):
        if i % 8 == 0:  # once for each cache line
            prefetch_near(source + i, READ_AHEAD)
        code = codes[min(i + LOOK_AHEAD, n - 1)]
        if code < runs:
            prefetch_near(values + next_free[code], bytes_on)
            if weights:
                prefetch_near(weights + next_free[code], bytes_on)
        code = codes[i]
        if code >= runs or <size_t>next_free[code] >= n:
            return False
        at = next_free[code]
        next_free[code] = at + 1
        values[at] = source[i]
        if weights:
            weights[at] = rows.weights[i]
    return memcmp(stops, next_free, runs * sizeof(int32_t)) == 0
