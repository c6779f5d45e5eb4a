"""Sorts rows by group, since many values at once cost a digest far less each than few."""

cimport cython
from libc.stdint cimport INT32_MAX, uint32_t
from libc.string cimport memset

from cytdigest._engine.base.source cimport view_rows
from cytdigest._engine.kernels.chosen cimport prefetch_near
from cytdigest._engine.single.numbers cimport Numbers

import numpy as np

cdef enum:
    STRETCH = 1024  # values that are converted at a time, and stay in the first-level cache
    # Among few groups a row often has the last one's group, and would wait for its count. So
    # neighbouring rows are counted apart, in lanes.
    LANES = 4
    LANED_GROUPS = 1024
    UNROLLED = 8  # rows in each turn of a loop, whose values fill a line of memory

# Rows between asking for a column's memory and reading it. The CPU's own guesses end at each page.
cdef const Py_ssize_t READ_AHEAD = 256
cdef const Py_ssize_t CACHE_LINE = 64


cdef extern from *:
    """
    #if defined(__GNUC__) || defined(__clang__)
    #define CTD_PREFETCH_FAR(base, on) __builtin_prefetch((void *)((uintptr_t)(base) + (on)), 0, 1)
    #else
    #define CTD_PREFETCH_FAR(base, on) ((void)0)
    #endif
    """
    # As `prefetch_near`, but leaves the first-level cache to lines that are needed sooner.
    void prefetch_far "CTD_PREFETCH_FAR"(const void* base, Py_ssize_t bytes_on) nogil


cdef bint count_rows(
    const int32_t* codes, Py_ssize_t n, int32_t* counts, Py_ssize_t groups
) noexcept nogil:
    cdef int32_t lanes[LANED_GROUPS][LANES]
    cdef Py_ssize_t laned = 0, i, lane
    cdef size_t code
    if groups <= min(<Py_ssize_t>LANED_GROUPS, n // (4 * LANES)):
        memset(lanes, 0, groups * sizeof(lanes[0]))
        while laned + UNROLLED <= n:
            prefetch_near(codes + laned, 2 * READ_AHEAD * sizeof(int32_t))
            for i in range(UNROLLED):
                code = <uint32_t>codes[laned + i]
                if code >= <size_t>groups:
                    return False
                lanes[code][i % LANES] += 1
            laned += UNROLLED
        for i in range(groups):
            for lane in range(LANES):
                counts[i] += lanes[i][lane]
    for i in range(laned, n):
        if <size_t>codes[i] >= <size_t>groups:
            return False
        counts[codes[i]] += 1
    return True


cdef void find_places(
    int32_t* counts, Py_ssize_t shares, Py_ssize_t groups, int32_t* edges
) noexcept nogil:
    cdef Py_ssize_t group, share
    cdef int32_t place = 0, count
    for group in range(groups):
        edges[group] = place
        for share in range(shares):
            count = counts[share * groups + group]
            counts[share * groups + group] = place
            place += count
    edges[groups] = place


cdef inline void place_row(int32_t* place, double value, double* out) noexcept nogil:
    """The CPU cannot foresee so many runs, so each one's next line of memory is asked for."""
    out += <uint32_t>place[0]
    place[0] += 1
    out[0] = value
    prefetch_far(out, CACHE_LINE)


cdef void place_rows(
    const int32_t* codes, const double* values, Py_ssize_t n, int32_t* places, double* out
) noexcept nogil:
    cdef Py_ssize_t start = 0, i
    cdef uint32_t next_codes[UNROLLED]  # read first, since writing a place might alias them
    while start + UNROLLED <= n:
        prefetch_near(codes + start, READ_AHEAD * sizeof(int32_t))
        prefetch_near(values + start, READ_AHEAD * sizeof(double))
        for i in range(UNROLLED):
            next_codes[i] = codes[start + i]
        for i in range(UNROLLED):
            place_row(places + next_codes[i], values[start + i], out)
        start += UNROLLED
    for i in range(start, n):
        place_row(places + codes[i], values[i], out)


@cython.final
@cython.auto_pickle(False)
cdef class GroupOrder:
    """The order of some rows, for any number of columns. The codes must not change meanwhile.

    The rows are cut into `shares`, which threads may place at the same time.
    """

    cdef const int32_t[::1] codes
    cdef int32_t[:, ::1] first_places  # for each share and group
    cdef readonly object edges         # each group's first place, and then the number of rows

    def __cinit__(self, const int32_t[::1] codes not None, Py_ssize_t groups, Py_ssize_t shares=1):
        cdef Py_ssize_t share, start, stop
        cdef bint is_valid = True
        if not 0 < codes.shape[0] <= INT32_MAX or groups < 1:
            raise ValueError(f"cannot sort {codes.shape[0]:,} rows into {groups:,} groups")
        self.codes = codes
        self.first_places = np.zeros((shares, groups), np.int32)
        self.edges = np.empty(groups + 1, np.int32)
        cdef int32_t[::1] edges = self.edges
        with nogil:
            for share in range(shares):
                start, stop = self.start_of(share), self.start_of(share + 1)
                is_valid &= count_rows(
                    &codes[0] + start, stop - start, &self.first_places[share, 0], groups
                )
            find_places(&self.first_places[0, 0], shares, groups, &edges[0])
        if not is_valid:
            raise ValueError("a row is in no group")

    cdef inline Py_ssize_t start_of(self, Py_ssize_t share) noexcept nogil:
        return self.codes.shape[0] * share // self.first_places.shape[0]

    def place(self, list pieces not None, double[::1] out not None, Py_ssize_t share=0):
        """Copy one share of a column, which comes as a list of `Numbers`, to its sorted places."""
        cdef Py_ssize_t rows = self.codes.shape[0], first = 0, start, stop
        cdef Numbers piece
        if sum(map(len, pieces)) != rows or out.shape[0] < rows:
            raise ValueError("keys and values differ in length")
        if not 0 <= share < self.first_places.shape[0]:
            raise IndexError(share)
        cdef int32_t[::1] places = self.first_places.base[share].copy()
        for piece in pieces:
            start = max(self.start_of(share), first)
            stop = min(self.start_of(share + 1), first + piece.source.size)
            with nogil:
                while start < stop:
                    start += self.place_stretch(piece, first, start, stop, &places[0], &out[0])
            first += piece.source.size

    cdef Py_ssize_t place_stretch(
        self, Numbers piece, Py_ssize_t first, Py_ssize_t start, Py_ssize_t stop, int32_t* places,
        double* out,
    ) noexcept nogil:
        """Place some of the rows from `start`, and count them. The piece begins at row `first`."""
        cdef double buffer[STRETCH]
        cdef Py_ssize_t n = min(stop - start, <Py_ssize_t>STRETCH)
        cdef const double* values = view_rows(&piece.source, start - first, n, buffer)
        place_rows(&self.codes[start], values, n, places, out)
        return n
