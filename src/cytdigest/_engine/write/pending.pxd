from cytdigest._engine.base.floats cimport HEAVIEST_MODERATE
from cytdigest._engine.base.state cimport DEFAULT_COMPRESSION, Pending, State, Status, Workspace
from cytdigest._engine.base.stats cimport Block


cdef enum:
    # The buffer's size at the default δ, and in proportion otherwise, down to a quarter of this.
    # More trade memory for fewer merges.
    USUAL_PENDING = 512

# Put checked values in the buffer, and flush it if it is then full or if `flush_now`.
# A failure changes nothing.
cdef Status buffer_block(
    State* state, Block block, bint flush_now, Workspace* workspace
) noexcept nogil

# Merge the pending values with the centroids. A failure changes nothing.
cdef Status flush(State* state, Workspace* workspace) noexcept nogil

# Give the buffer this capacity, larger or smaller, which its values must fit. False: out of memory.
cdef bint grow_pending(Pending* pending, int capacity, bint weighted) noexcept nogil

# Get foreign centroids, if these are, ready to be written to.
cdef void make_writable(State* state) noexcept nogil


cdef inline int pending_limit(const State* state, bint weighted) noexcept nogil:
    """Enough values to pay for a pass over the centroids, in the same bytes with weights or not."""
    cdef double share = max(state.compression / DEFAULT_COMPRESSION, 0.25)
    cdef Py_ssize_t limit = <Py_ssize_t>(share * USUAL_PENDING)
    while limit < state.centroids.size:  # as with the unnormalized scales
        limit *= 2
    return min(limit, 1 << 28) >> weighted


cdef inline bint buffer_one(Pending* pending, double value, double weight) noexcept nogil:
    """Buffer a value if there is room and its weight cannot overflow a total; else false."""
    if pending.size >= pending.capacity:
        return False
    if pending.weights != NULL and 0 < weight < HEAVIEST_MODERATE:
        pending.weights[pending.size] = weight
        pending.weight += weight
    elif pending.weights != NULL or weight != 1:
        return False
    pending.values[pending.size] = value
    pending.size += 1
    return True
