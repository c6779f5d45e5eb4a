"""Sorts rows by group, since many values at once cost a digest far less each than few."""

cimport cython
from libc.stdint cimport INT32_MAX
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
    LANED_GROUPS = 256

# Rows between asking for a place in memory and writing to it, since the CPU cannot foresee so many
# runs. With fewer it may not have arrived, and with many more it may have left again.
cdef const Py_ssize_t LOOK_AHEAD = 32
# Up to so many groups, the line that each will need next can wait in the cache.
cdef const Py_ssize_t FEW_GROUPS = 4096
cdef const Py_ssize_t CACHE_LINE = 64


cdef bint count_rows(
    const int32_t* codes, Py_ssize_t n, int32_t* counts, Py_ssize_t groups
) noexcept nogil:
    cdef int32_t lanes[LANES][LANED_GROUPS]
    cdef Py_ssize_t laned = 0, i, lane
    if groups <= LANED_GROUPS <= n // LANES:
        memset(lanes, 0, sizeof(lanes))
        while laned + LANES <= n:
            for lane in range(LANES):
                if <size_t>codes[laned + lane] >= <size_t>groups:
                    return False
                lanes[lane][codes[laned + lane]] += 1
            laned += LANES
        for lane in range(LANES):
            for i in range(groups):
                counts[i] += lanes[lane][i]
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


cdef void place_rows(
    const int32_t* codes, const double* values, Py_ssize_t n, int32_t* places, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int32_t place
    for i in range(n):
        place = places[codes[i]]
        places[codes[i]] = place + 1
        out[place] = values[i]


cdef void place_among_few(
    const int32_t* codes, const double* values, Py_ssize_t n, int32_t* places, double* out
) noexcept nogil:
    """As `place_rows`, asking for each group's next line of memory."""
    cdef Py_ssize_t i
    cdef int32_t place
    for i in range(n):
        place = places[codes[i]]
        places[codes[i]] = place + 1
        out[place] = values[i]
        prefetch_near(out + place, CACHE_LINE)


cdef void place_among_many(
    const int32_t* codes, const double* values, Py_ssize_t n, int32_t* places, double* out
) noexcept nogil:
    """As `place_rows`, asking for the memory of rows to come. It reads codes past the n rows."""
    cdef Py_ssize_t i
    cdef int32_t place
    for i in range(n):
        prefetch_near(places + codes[i + 2 * LOOK_AHEAD], 0)
        prefetch_near(out + places[codes[i + LOOK_AHEAD]], 0)
        place = places[codes[i]]
        places[codes[i]] = place + 1
        out[place] = values[i]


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
        cdef const int32_t* codes = &self.codes[start]
        if self.first_places.shape[1] <= FEW_GROUPS:
            place_among_few(codes, values, n, places, out)
        elif start + n + 2 * LOOK_AHEAD <= self.codes.shape[0]:
            place_among_many(codes, values, n, places, out)
        else:
            place_rows(codes, values, n, places, out)
        return n
