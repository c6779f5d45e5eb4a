from cytdigest._engine.base.source cimport Source
from cytdigest._engine.base.state cimport State, Status, Workspace


# Add a block of rows by counting them into slots, and set `missing` to how many were missing.
# Nothing may be pending. It is left at -1, with the digest unchanged, where the rows must be binned
# or sorted instead: that is quicker for some, and it finds the place of a bad one.
cdef Status count_block(
    State* state, const Source* values, const Source* weights, Workspace* workspace,
    Py_ssize_t* missing,
) noexcept nogil
