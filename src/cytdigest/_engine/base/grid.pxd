# The grid that every digest cuts on.
#
# A float's ordinal is its place among all the floats. One ordinal is rounder than another if it
# has more trailing zero bits. Ranges that are only ever cut at their roundest ordinal are nested
# or apart, whatever the data, so two digests mostly cut at the same places. The pieces between such
# cuts are tiles.

from libc.stdint cimport uint64_t

from cytdigest._engine.kernels.chosen cimport bit_length, from_bits, to_bits


cdef inline uint64_t ordinal(double x) noexcept nogil:
    """Both zeros are 2**63, so that x and -x are equally round."""
    cdef uint64_t bits = to_bits(x)
    return -bits if bits >> 63 else bits | <uint64_t>1 << 63


cdef inline double from_ordinal(uint64_t number) noexcept nogil:
    return from_bits(number ^ <uint64_t>1 << 63 if number >> 63 else -number)


cdef inline double next_up(double x) noexcept nogil:
    return from_ordinal(ordinal(x) + 1)


cdef inline double next_down(double x) noexcept nogil:
    return from_ordinal(ordinal(x) - 1)


cdef inline uint64_t roundest_ordinal(uint64_t below, uint64_t last) noexcept nogil:
    """The roundest ordinal above `below` and up to `last`."""
    cdef int zeros = bit_length((below ^ last) | 1) - 1
    return last >> zeros << zeros


cdef inline double roundest(double below, double last) noexcept nogil:
    """Where to cut between two values: the least float of the upper side."""
    return from_ordinal(roundest_ordinal(ordinal(below), ordinal(last)))


cdef inline int roundness(double below, double last) noexcept nogil:
    """How round the cut between two values is: more is rounder."""
    return bit_length(ordinal(below) ^ ordinal(last))


cdef inline double power_of_two_above(double x) noexcept nogil:
    """For an x from 0 to below 2**1023."""
    return from_bits((to_bits(x + 0.0) >> 52) + 1 << 52)
