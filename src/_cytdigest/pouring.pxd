from _cytdigest.cells cimport Cells
from _cytdigest.state cimport State
from _cytdigest.tdigest_core cimport Rule


# Exact values of other digests that fell between the cells, and wait to be sorted in.
cdef struct Spill:
    double* values
    double* weights
    Py_ssize_t size
    Py_ssize_t capacity


# Share the other digest's cells out among this one's, into `result`, which has room for them.
# False, with `spill` as it was, if that needs a new cut.
cdef bint pour(
    const State* state, const State* other, const Rule* rule, Cells* result, Spill* spill
) noexcept nogil
