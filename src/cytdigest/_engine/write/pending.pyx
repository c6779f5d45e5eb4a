"""Buffers values that come a few at a time, until they are worth a pass over the centroids."""

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from libc.string cimport memcpy

from cytdigest._engine.base.centroid cimport tighten
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, adopt_merged, forget_derived, free_pending, is_foreign
)
from cytdigest._engine.base.stats cimport Stats
from cytdigest._engine.merge.merging cimport merge_pending


cdef void make_writable(State* state) noexcept nogil:
    if is_foreign(state):
        tighten(&state.centroids)
        forget_derived(state)


cdef Status flush(State* state, Workspace* workspace) noexcept nogil:
    cdef Stats after
    if state.pending.size == 0:
        return OK
    if merge_pending(state, &after, workspace) == NULL or adopt_merged(state, workspace, &after):
        return NO_MEMORY
    free_pending(&state.pending)
    return OK


cdef bint grow_pending(Pending* pending, int capacity, bint weighted) noexcept nogil:
    cdef double* weights = NULL
    cdef double* values
    cdef int i
    if weighted:
        weights = <double*>PyMem_RawMalloc(capacity * sizeof(double))
        if weights == NULL:
            return False
        for i in range(pending.size):
            weights[i] = pending.weights[i] if pending.weights else 1
    values = <double*>PyMem_RawRealloc(pending.values, capacity * sizeof(double))
    if values == NULL:
        PyMem_RawFree(weights)
        return False
    PyMem_RawFree(pending.weights)
    pending.values = values
    pending.weights = weights
    pending.capacity = capacity
    return True


cdef Status buffer_block(
    State* state, Block block, bint flush_now, Workspace* workspace
) noexcept nogil:
    cdef Pending* pending = &state.pending
    cdef bint weighted = block.weights != NULL or pending.weights != NULL
    cdef Py_ssize_t limit = pending_limit(state, weighted), size = pending.size + block.size
    cdef Py_ssize_t capacity = size, i
    flush_now |= size >= limit
    if size > pending.capacity or weighted != (pending.weights != NULL):
        if not flush_now:
            # It stays short of the limit, so that `buffer_one` never fills it. A young digest's
            # grows by steps, since there may be a million such.
            capacity = limit if state.centroids.size else max(2 * pending.size, 8, size)
            capacity = min(capacity, limit - 1)
        if not grow_pending(pending, capacity, weighted):
            return NO_MEMORY
    make_writable(state)
    memcpy(pending.values + pending.size, block.values, block.size * sizeof(double))
    if weighted:
        for i in range(block.size):
            pending.weights[pending.size + i] = block.weights[i] if block.weights else 1
            pending.weight += pending.weights[pending.size + i]
    pending.size = size
    if flush_now:
        flush(state, workspace)  # if memory is short, the values go on waiting, and still count
    return OK
