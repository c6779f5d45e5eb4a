from _cytdigest.cells cimport Cells
from _cytdigest.state cimport State, Workspace
from _cytdigest.stats cimport Stats


# Whether placing a block is likely to be quicker than sorting it.
cdef bint worth_placing(const Cells* cells, const double* values, Py_ssize_t n) noexcept nogil

# Add the values that fall in a cell with room to a copy of the cells, `workspace.placed`. The rest
# go to `missed` and `missed_weights`; returns their number, or -1 if out of memory.
# `after` is the statistics that the digest will have with the block.
cdef Py_ssize_t place_block(
    const State* state, const Stats* after, const double* values, const double* weights,
    Py_ssize_t n, double* missed, double* missed_weights, Workspace* workspace,
) noexcept nogil
