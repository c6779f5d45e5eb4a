from libc.stdint cimport int32_t


# Values bound for several digests of a bank. A run is the values that one digest takes.
cdef struct Rows:
    const double* values
    const double* weights  # NULL if all are 1
    const int32_t* codes   # each value's run; NULL if the runs are equal and consecutive
    Py_ssize_t size
    const int32_t* slots   # the digest that takes each run
    Py_ssize_t runs


# Rows in arrays. All but the slots may be the caller's memory, which can change at any moment.
cdef class Batch:
    cdef Rows rows
    cdef const double[::1] values
    cdef const double[::1] weights
    cdef const int32_t[::1] codes
    cdef const int32_t[::1] slots
    cdef object locate              # turns an index into `values` into the caller's position
    cdef readonly Py_ssize_t reach  # how many digests the bank needs


# Put the values and weights in order of run, keeping their order within each. `stops` has room
# for two numbers a run, and gets the index after each run's last. False if a code is out of range,
# or changed meanwhile.
cdef bint sort_by_run(
    const Rows* rows, double* values, double* weights, int32_t* stops
) noexcept nogil
