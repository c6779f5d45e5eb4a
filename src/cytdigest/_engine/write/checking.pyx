"""Drops the rows that count for nothing, and refuses the bad ones."""

from libc.math cimport INFINITY, fabs, isnan

from cytdigest._engine.base.state cimport BAD_WEIGHT, INFINITE_VALUE, MISSING_VALUE, OK
from cytdigest._engine.base.stats cimport measure_block, no_stats


cdef inline Status check_row(double value, double weight, bint refuses_missing) noexcept nogil:
    """A row of no weight is ignored whatever its value, and a missing value needs no weight."""
    if weight == 0:
        return OK
    if not (0 < weight < INFINITY or (isnan(weight) and isnan(value))):
        return BAD_WEIGHT
    if isnan(value):
        return MISSING_VALUE if refuses_missing else OK
    return INFINITE_VALUE if fabs(value) == INFINITY else OK


cdef Status sieve(
    Block* block, bint refuses_missing, Py_ssize_t* missing, Py_ssize_t* bad_row
) noexcept nogil:
    cdef double* values = <double*>block.values
    cdef double* weights = <double*>block.weights
    cdef Py_ssize_t kept = 0, absent = 0, i
    cdef double value, weight
    cdef Status status
    for i in range(block.size):
        value = values[i]
        weight = weights[i] if weights else 1
        # Missing values are common enough that they must not cost a branch.
        if fabs(value) == INFINITY or not 0 <= weight < INFINITY or refuses_missing:
            status = check_row(value, weight, refuses_missing)
            if status != OK:
                bad_row[0] = i
                return status
        values[kept] = value
        if weights:
            weights[kept] = weight
        absent += (weight != 0) & (value != value)
        kept += (weight != 0) & (value == value)
    missing[0] += absent
    block.size = kept
    return OK


cdef Status check_copy(
    const State* state, Block* block, Stats* stats, Py_ssize_t* missing, Py_ssize_t* bad_row
) noexcept nogil:
    if block.size and measure_block(block[0], stats):
        return OK
    cdef Status status = sieve(block, state.refuses_missing, missing, bad_row)
    stats[0] = no_stats()
    if status == OK and block.size:
        measure_block(block[0], stats)
    return status
