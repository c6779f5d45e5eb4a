# Sorts rows by their codes, keeping their order within each group. No step allocates.

from libc.stdint cimport int32_t


# Turn the counts of `shares` consecutive shares of the rows, `groups` to a share, into the place of
# each one's first row. `edges` gets each group's first place, and then the number of rows.
cdef void find_places(
    int32_t* counts, Py_ssize_t shares, Py_ssize_t groups, int32_t* edges
) noexcept nogil

# Copy each value to its group's next place in `out`.
cdef void place_rows(
    const int32_t* codes, const double* values, Py_ssize_t n, int32_t* places, double* out
) noexcept nogil
