from libc.stdint cimport uint64_t

from cytdigest._engine.base.state cimport State
from cytdigest._engine.kernels.chosen cimport Bin, Ruler
from cytdigest._engine.write.guide cimport Focus


cdef enum:
    MOST_SLOTS = 3072  # 24 kB; more reach further into the tails, but spill from the fastest cache


cdef struct Tally:
    Ruler ruler
    uint64_t* slots  # MOST_SLOTS + 1 of them, or NULL where tallying does not suit the digest
    # For the positive and the negative side, the centroids that the slots cover.
    Py_ssize_t first[2]
    Py_ssize_t stop[2]


# Lay a ruler over the heavy middle of a digest, if it is made of whole tiles of the grid. Those
# centroids are widened to their slots, so open the bins afterwards.
cdef void open_tally(Tally* tally, State* state, Focus focus, uint64_t* slots) noexcept nogil

# Add values to their centroids' bins. The rest go to `missed`; returns their number.
cdef Py_ssize_t tally_values(
    Tally* tally, Bin* bins, const double* values, Py_ssize_t n, double* missed
) noexcept nogil

# Whether all the bins that the slots feed are still open.
cdef bint tally_is_open(const Tally* tally, const Bin* bins) noexcept nogil
