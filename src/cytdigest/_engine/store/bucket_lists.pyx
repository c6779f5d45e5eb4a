"""Lists the buckets of a histogram that have weight, and adds up what checking them needs.

A list has a row for each bucket: the least and greatest value that it can hold, and its weight.
These loops are compiled because histograms are short and come by the thousand.
"""

from cpython.long cimport PyLong_AsLongLongAndOverflow
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp2, fabs, floor, ldexp
from libc.stdint cimport int64_t, uint8_t, uint64_t

from cytdigest._engine.base.floats cimport WHOLE_LIMIT
from cytdigest._engine.base.grid cimport next_down, next_up

import numpy as np

cdef enum:
    MAX_DIGITS = 18  # that always fit in 63 bits


def plain_numbers(tuple items not None):
    """The floats of a JSON array, or None unless each item is a float, or a short whole number as
    an int or as a string of digits."""
    cdef double[::1] numbers = np.empty(len(items))
    cdef Py_ssize_t i
    cdef Py_UCS4 digit
    cdef int64_t number
    cdef int overflowed = False
    for i, item in enumerate(items):
        if type(item) is str and 0 < len(<str>item) <= MAX_DIGITS:
            number = 0
            for digit in <str>item:
                if not "0" <= digit <= "9":
                    return None
                number = 10 * number + (<int>digit - ord("0"))
            numbers[i] = <double>number
        elif type(item) is int:
            numbers[i] = <double>PyLong_AsLongLongAndOverflow(item, &overflowed)
        elif type(item) is float:
            numbers[i] = item
        else:
            return None
        if overflowed:
            return None
    return numbers.base


cdef Py_ssize_t count_held(const double[::1] counts) except -1:
    cdef Py_ssize_t held = 0, i
    for i in range(counts.shape[0]):
        if not 0 <= counts[i] < INFINITY:
            raise ValueError(
                f"the count at position {i} is {counts[i]}; counts must be finite and not negative"
            )
        held += counts[i] > 0
    return held


def listed_buckets(const double[::1] counts, const double[::1] edges, bint closed_left):
    """The list for counts and their edges, in arrays that no other thread holds."""
    cdef Py_ssize_t size = counts.shape[0], row = 0, i
    if edges.shape[0] != size + 1:
        raise ValueError(
            f"there must be one more edge than counts, not {edges.shape[0]} edges for {size} counts"
        )
    cdef double[:, ::1] rows = np.empty((count_held(counts), 3))
    for i in range(size):
        if not edges[i] < edges[i + 1]:
            raise ValueError(
                f"the edges must rise, but {edges[i]} at position {i} is followed by {edges[i + 1]}"
            )
        if counts[i] > 0:
            rows[row, 0] = edges[i] if closed_left or i == 0 else next_up(edges[i])
            rows[row, 1] = next_down(edges[i + 1]) if closed_left and i + 1 < size else edges[i + 1]
            rows[row, 2] = counts[i]
            row += 1
    return rows.base


def exponential_buckets(const double[::1] counts, double offset, int scale):
    """The list for whole counts, where bucket i is above 2 ** ((offset + i) / 2 ** scale) and up to
    the next such edge. Edges may overflow or underflow."""
    cdef double[:, ::1] rows = np.empty((count_held(counts), 3))
    cdef double exponent = ldexp(1, -scale)
    cdef Py_ssize_t row = 0, i
    for i in range(counts.shape[0]):
        if counts[i] != floor(counts[i]):
            raise ValueError(f"the count at position {i} is {counts[i]}, not a whole number")
        if counts[i] > 0:
            rows[row, 0] = next_up(min(exp2((offset + i) * exponent), DBL_MAX))
            rows[row, 1] = exp2((offset + i + 1) * exponent)
            rows[row, 2] = counts[i]
            row += 1
    return rows.base


cdef Py_ssize_t scan_hdr(bytes payload, int precision, int unit, double* rows) except -1:
    """Return how many buckets have a count, and list them unless `rows` is NULL."""
    cdef const uint8_t* at = payload
    cdef const uint8_t* end = at + len(payload)
    cdef uint64_t buckets = <uint64_t>(64 - precision - unit) << precision
    cdef uint64_t number, byte, index = 0, doublings, start
    cdef Py_ssize_t found = 0
    cdef int shift
    while at != end:
        number = 0
        for shift in range(0, 63, 7):  # LEB128, but a ninth byte is the last and has eight bits
            if at == end:
                raise ValueError("its last count is cut short")
            byte = at[0]
            at += 1
            number |= (byte if shift == 56 else byte & 127) << shift
            if byte < 128:
                break
        # In zigzag form an even number is twice a count, and an odd one skips empty buckets.
        index += (number >> 1) + 1 if number & 1 else 1
        if index > buckets:
            raise ValueError(f"it has more than the {buckets:,} buckets that 63-bit values need")
        if number & 1 or number == 0:
            continue
        if rows != NULL:
            doublings = max((index - 1) >> precision, <uint64_t>1) - 1
            start = (index - 1 - (doublings << precision)) << (doublings + unit)
            rows[3 * found] = <double>start
            rows[3 * found + 1] = <double>(start + (<uint64_t>1 << (doublings + unit)))
            rows[3 * found + 2] = <double>(number >> 1)
        found += 1
    return found


def hdr_buckets(bytes payload not None, int precision, int unit):
    """The list for an HdrHistogram's payload, but with the start of the next bucket for each
    greatest value. Each doubling has 2 ** precision buckets, and the first are 2 ** unit wide."""
    if not (precision >= 0 and unit >= 0 and precision + unit <= 62):
        raise ValueError("its digits and its lowest value do not fit in 63 bits")
    cdef double[:, ::1] rows = np.empty((scan_hdr(payload, precision, unit, NULL), 3))
    if rows.shape[0]:
        scan_hdr(payload, precision, unit, &rows[0, 0])
    return rows.base


def survey(const double[:, ::1] rows):
    """The total weight, the lightest, whether all are whole and add exactly, and whether a bucket
    that weighs 1 has a range."""
    cdef double total = 0, lightest = INFINITY
    cdef bint are_whole = True, has_lone_value = False
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        total += rows[i, 2]
        lightest = min(lightest, rows[i, 2])
        are_whole &= rows[i, 2] == floor(rows[i, 2])
        has_lone_value |= rows[i, 2] == 1 and rows[i, 0] < rows[i, 1]
    return total, lightest, <bint>(are_whole and total < WHOLE_LIMIT), has_lone_value


def sum_limits(const double[:, ::1] rows):
    """The least and the greatest sum that the values can have, then each without the signs."""
    cdef double least = 0, most = 0, least_size = 0, most_size = 0
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        least += rows[i, 0] * rows[i, 2]
        most += rows[i, 1] * rows[i, 2]
        least_size += fabs(rows[i, 0]) * rows[i, 2]
        most_size += fabs(rows[i, 1]) * rows[i, 2]
    return least, most, least_size, most_size
