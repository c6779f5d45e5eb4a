from _cytdigest.cells cimport Cells
from _cytdigest.state cimport State, Status, Workspace
from _cytdigest.stats cimport Stats


# Add values, with `weights` or NULL. Bad input changes nothing, and sets `position` to its index.
# Running out of memory leaves a valid digest, with some of the values if `fits_pending` was false.
cdef Status ingest(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil

# Whether `ingest` would only buffer n values, which is quick.
cdef bint fits_pending(const State* state, Py_ssize_t n, bint weighted) noexcept nogil

# Buffer checked values, flushing first if they would not fit.
cdef Status append(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace
) noexcept nogil

# Merge the pending values into the cells.
cdef Status flush(State* state, Workspace* workspace) noexcept nogil

# What the cells and statistics would be with the first n pending values: `workspace.cells`.
cdef Status preview(
    const State* state, Py_ssize_t n, Workspace* workspace, Stats* after
) noexcept nogil

# Whether every cell holds one distinct value.
cdef bint all_single(const Cells* cells) noexcept nogil

# Make `workspace.cells` the digest's own.
cdef Status commit(State* state, Workspace* workspace, const Stats* after) noexcept nogil
