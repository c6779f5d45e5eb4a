from _cytdigest.cells cimport Cells
from _cytdigest.state cimport State, Status, Workspace
from _cytdigest.stats cimport Stats


cdef struct Block:
    const double* values
    const double* weights  # NULL when all are 1
    Py_ssize_t size


# Add values, with `weights` or NULL: all of them or none. Bad input sets `position` to its index.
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

# Merge checked values with the cells, into `workspace.cells`. `after` is the statistics of both.
cdef Status merge_block(
    const State* state, Block block, Stats* after, Workspace* workspace
) noexcept nogil

# Whether every cell holds one distinct value.
cdef bint all_single(const Cells* cells) noexcept nogil

# Make `workspace.cells` the digest's own.
cdef Status commit(State* state, Workspace* workspace, const Stats* after) noexcept nogil
