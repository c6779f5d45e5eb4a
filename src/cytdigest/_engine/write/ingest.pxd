from cytdigest._engine.base.source cimport Source
from cytdigest._engine.base.state cimport State, Status, Workspace


cdef enum:
    # Up to so many values go in under the lock, all or none. More are worth a draft of the digest
    # and releasing the GIL.
    SHORT_WRITE = 2048

# Add values, with `weights` or NULL. Bad input sets `position` to its index. After a longer write
# fails, `state` can only be cleared. Another thread may be changing the input.
cdef Status ingest(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil

# The same, for rows of any type. There are as many `weights`, or it is NULL.
cdef Status ingest_rows(
    State* state, const Source* values, const Source* weights, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil
