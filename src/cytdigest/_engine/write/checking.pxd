from cytdigest._engine.base.state cimport State, Status
from cytdigest._engine.base.stats cimport Block, Stats


# Leave only good rows in our own copy of a block, measure them, and add the number that were
# missing to `missing`. A bad row sets `bad_row` to its index instead.
cdef Status check_copy(
    const State* state, Block* block, Stats* stats, Py_ssize_t* missing, Py_ssize_t* bad_row
) noexcept nogil


cdef inline const double* needed_weights(Block block) noexcept nogil:
    """NULL if all are 1."""
    cdef Py_ssize_t i
    if block.weights != NULL:
        for i in range(block.size):
            if block.weights[i] != 1:
                return block.weights
    return NULL
