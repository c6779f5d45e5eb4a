"""Sorts rows by group, since many values at once cost a digest far less each than few."""

cimport cython
from libc.stdint cimport INT32_MAX, uint32_t
from libc.string cimport memcpy, memset

from cytdigest._engine.base.source cimport Source, view_rows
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
# Up to so many groups, the line that each will need next can wait in the cache.
cdef const Py_ssize_t FEW_GROUPS = 1 << 15
# Rows between asking for a scattered place in memory and using it. With fewer it may not have
# arrived, and with many more it may have left again.
cdef const Py_ssize_t LOOK_AHEAD = 32
# The array of codes grows by this factor. More copies less, and reserves more that may go unused.
cdef const Py_ssize_t CODES_GROWTH = 128
# Rows that a share has for each group, at least. Fewer make more shares, and more counts to keep.
cdef const Py_ssize_t SHARE_PER_GROUP = 2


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


cdef bint copy_and_count(
    const int32_t* codes, Py_ssize_t n, int32_t* copy, int32_t* counts, Py_ssize_t groups
) noexcept nogil:
    """Add each row to its group's count. False if a code is not below `groups`."""
    cdef int32_t lanes[LANED_GROUPS][LANES]
    cdef Py_ssize_t laned = 0, i, lane
    cdef size_t code
    if groups <= min(<Py_ssize_t>LANED_GROUPS, n // (4 * LANES)):
        memset(lanes, 0, groups * sizeof(lanes[0]))
        while laned + UNROLLED <= n:
            prefetch_near(copy + laned, READ_AHEAD * sizeof(int32_t))
            memcpy(copy + laned, codes + laned, UNROLLED * sizeof(int32_t))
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
        code = <uint32_t>codes[i]
        if code >= <size_t>groups:
            return False
        if groups > FEW_GROUPS:
            prefetch_near(counts, <uint32_t>codes[min(i + LOOK_AHEAD, n - 1)] * sizeof(int32_t))
        copy[i] = code
        counts[code] += 1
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


cdef void place_among_many(
    const int32_t* codes, const double* values, Py_ssize_t n, int32_t* places, double* out
) noexcept nogil:
    """As `place_rows`, asking for the memory of rows to come. It reads codes past the n rows."""
    cdef Py_ssize_t i
    for i in range(n):
        prefetch_near(places + codes[i + 2 * LOOK_AHEAD], 0)
        prefetch_near(out + places[codes[i + LOOK_AHEAD]], 0)
        out[places[codes[i]]] = values[i]
        places[codes[i]] += 1


@cython.final
@cython.auto_pickle(False)
cdef class GroupOrder:
    """The order of some rows, for any number of columns. `add` the rows, `finish`, and `place`.

    About `most_rows` may come. They are cut into shares of `share_rows` or more, which threads may
    place at the same time.
    """

    cdef Py_ssize_t most_rows, share_rows, groups
    cdef readonly Py_ssize_t rows
    cdef int32_t[::1] codes  # one long array gets huge pages from NumPy, which are quicker to fill
    cdef list starts         # each share's first row
    cdef list counts         # each share's rows in each group; None once finished
    cdef object first_places  # for each share and group, once finished

    def __cinit__(self, Py_ssize_t most_rows, Py_ssize_t share_rows):
        self.most_rows, self.share_rows = most_rows, share_rows
        self.restart(False)

    cpdef restart(self, bint keeps_memory):
        """Forget the rows, to take others."""
        self.rows, self.starts, self.counts, self.first_places = 0, [], [], None
        if not keeps_memory:
            self.codes = None

    @property
    def shares(self):
        return len(self.starts)

    def add(self, const int32_t[::1] codes not None, Py_ssize_t groups):
        """Take the codes of more rows, which are below `groups`. After a failure, drop it."""
        cdef Py_ssize_t start = self.rows, n = codes.shape[0], stop = start + n
        if stop > INT32_MAX or groups < self.groups or self.counts is None:
            raise ValueError(f"cannot sort {stop:,} rows into {groups:,} groups")
        if n == 0:
            return
        if self.codes is None:
            self.codes = np.empty(n, np.int32)
        elif stop > self.codes.shape[0]:
            size = max(min(CODES_GROWTH * stop, self.most_rows), stop)
            self.codes = lengthened(self.codes.base[:start], np.empty(size, np.int32))
        self.groups = groups
        while self.rows < stop:
            self.count_some(&codes[self.rows - start], stop - self.rows)

    cdef int count_some(self, const int32_t* codes, Py_ssize_t n) except -1:
        """Take as many of n rows as belong to one share."""
        cdef Py_ssize_t last = len(self.starts) - 1
        cdef Py_ssize_t room = max(self.share_rows, SHARE_PER_GROUP * self.groups)
        cdef bint is_valid
        if last < 0 or self.rows - self.starts[last] >= room:
            self.starts.append(self.rows)
            self.counts.append(np.zeros(self.groups, np.int32))
            last += 1
        elif len(self.counts[last]) < self.groups:
            self.counts[last] = lengthened(self.counts[last], np.zeros(2 * self.groups, np.int32))
        cdef int32_t[::1] counts = self.counts[last]
        n = min(n, room - (self.rows - <Py_ssize_t>self.starts[last]))
        with nogil:
            is_valid = copy_and_count(codes, n, &self.codes[self.rows], &counts[0], self.groups)
        if not is_valid:
            self.counts = None
            raise ValueError("a row is in no group")
        self.rows += n
        return 0

    def finish(self):
        """Each group's first place, and then the number of rows."""
        if not self.counts:
            raise ValueError("there are no rows to sort")
        cdef int32_t[:, ::1] places = np.zeros((len(self.counts), self.groups), np.int32)
        cdef int32_t[::1] edges = np.empty(self.groups + 1, np.int32), counts
        cdef Py_ssize_t share, known
        for share, counts in enumerate(self.counts):
            known = min(counts.shape[0], self.groups)
            memcpy(&places[share, 0], &counts[0], known * sizeof(int32_t))
        find_places(&places[0, 0], places.shape[0], self.groups, &edges[0])
        self.first_places, self.counts = places.base, None
        return edges.base

    def place(
        self, list pieces not None, double[::1] out not None, Py_ssize_t share,
        Py_ssize_t stop_share,
    ):
        """Copy some shares of a column, which is a list of `Numbers`, to their sorted places."""
        cdef Py_ssize_t first = 0, start, stop
        cdef Numbers piece
        if sum(map(len, pieces)) != self.rows or out.shape[0] < self.rows:
            raise ValueError("keys and values differ in length")
        if self.first_places is None or not 0 <= share < stop_share <= len(self.starts):
            raise IndexError(share)
        cdef int32_t[::1] places = self.first_places[share].copy()
        start = self.starts[share]
        stop = self.starts[stop_share] if stop_share < len(self.starts) else self.rows
        for piece in pieces:
            if start < first + piece.source.size and first < stop:
                with nogil:
                    self.place_piece(
                        &piece.source, first, max(start, first),
                        min(stop, first + piece.source.size), &places[0], &out[0],
                    )
            first += piece.source.size

    cdef void place_piece(
        self, const Source* piece, Py_ssize_t first, Py_ssize_t start, Py_ssize_t stop,
        int32_t* places, double* out,
    ) noexcept nogil:
        """Place the rows from `start` to `stop`. The piece begins at row `first`."""
        cdef double buffer[STRETCH]
        cdef const double* values
        cdef Py_ssize_t n
        while start < stop:
            n = min(stop - start, <Py_ssize_t>STRETCH)
            values = view_rows(piece, start - first, n, buffer)
            if self.groups > FEW_GROUPS and start + n + 2 * LOOK_AHEAD <= self.rows:
                place_among_many(&self.codes[start], values, n, places, out)
            else:
                place_rows(&self.codes[start], values, n, places, out)
            start += n


cdef object lengthened(array, longer):
    longer[:len(array)] = array
    return longer
