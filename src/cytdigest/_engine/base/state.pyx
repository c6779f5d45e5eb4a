"""A digest's state: making, copying and freeing it, and the limits it works under."""

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy, memset

from cytdigest._engine.base.centroid cimport assign_centroids, free_centroids
from cytdigest._engine.base.stats cimport combine, measure_block, no_stats
from cytdigest._engine.base.step cimport step_with_values

# Far enough below the largest float, and the largest count, that no sum of parts overflows.
cdef const double MAX_WEIGHT = 1.7e308
cdef const double MAX_COUNT = 2.0 ** 62


cdef State new_state(double compression, int scale, bint refuses_missing) noexcept nogil:
    cdef State state
    memset(&state, 0, sizeof(State))
    state.compression = compression
    state.scale = scale
    state.refuses_missing = refuses_missing
    state.stats = no_stats()
    return state


cdef inline void release(void* memory) noexcept nogil:
    if memory != NULL:  # most are, and the call is not free
        PyMem_RawFree(memory)


cdef void forget_derived(State* state) noexcept nogil:
    release(state.view)
    release(state.foreign_means)
    release(state.direct.allowances)
    state.view = NULL
    state.foreign_means = NULL
    state.direct.allowances = NULL
    state.direct.remaining = 0


cdef void free_pending(Pending* pending) noexcept nogil:
    release(pending.values)
    release(pending.weights)
    pending[0] = Pending(NULL, NULL, 0, 0, 0)


cdef void clear_state(State* state) noexcept nogil:
    forget_derived(state)
    free_centroids(&state.centroids)
    free_pending(&state.pending)
    state[0] = new_state(state.compression, state.scale, state.refuses_missing)


cdef bint duplicate(void** copy, const void* source, size_t size) noexcept nogil:
    if source == NULL or size == 0:
        return True
    copy[0] = PyMem_RawMalloc(size)
    if copy[0] != NULL:
        memcpy(copy[0], source, size)
    return copy[0] != NULL


cdef Status copy_state(State* copy, const State* state) noexcept nogil:
    cdef size_t size = state.centroids.size, pending_bytes = state.pending.size * sizeof(double)
    copy[0] = state[0]
    copy.centroids = Centroids(NULL, 0, 0)
    copy.pending.capacity = state.pending.size
    copy.pending.values = copy.pending.weights = copy.foreign_means = NULL
    copy.direct.allowances = NULL
    copy.view = NULL
    if (
        assign_centroids(&copy.centroids, &state.centroids)
        and duplicate(<void**>&copy.foreign_means, state.foreign_means, size * sizeof(double))
        and duplicate(<void**>&copy.direct.allowances, state.direct.allowances, size + HINTS)
        and duplicate(<void**>&copy.pending.values, state.pending.values, pending_bytes)
        and duplicate(<void**>&copy.pending.weights, state.pending.weights, pending_bytes)
    ):
        return OK
    clear_state(copy)
    return NO_MEMORY


cdef Status adopt_merged(
    State* state, const Workspace* workspace, const Stats* after
) noexcept nogil:
    if not assign_centroids(&state.centroids, &workspace.merged):
        return NO_MEMORY
    state.stats = after[0]
    forget_derived(state)
    return OK


cdef size_t state_bytes(const State* state) noexcept nogil:
    return (
        state.centroids.capacity * sizeof(state.centroids.data[0])
        + state.centroids.size * (sizeof(double) if state.foreign_means else 0)
        + (state.centroids.size + HINTS) * (state.direct.allowances != NULL)
        + (state.view.held_floats * sizeof(double) if state.view else 0)
        + state.pending.capacity * sizeof(double) * (2 if state.pending.weights else 1)
    )


cdef void extremes(const State* state, double* least, double* most) noexcept nogil:
    cdef Py_ssize_t size = state.centroids.size, i
    cdef double low = state.centroids.data[0].low if size else INFINITY
    cdef double high = state.centroids.data[size - 1].high if size else -INFINITY
    for i in range(state.pending.size):
        low = min(low, state.pending.values[i])
        high = max(high, state.pending.values[i])
    least[0] = low + 0.0 if low <= high else NAN
    most[0] = high + 0.0 if low <= high else NAN


cdef Stats all_stats(const State* state, bint with_step) noexcept nogil:
    cdef Stats stats = state.stats, recent
    if state.pending.size:
        measure_block(pending_block(state), &recent)
        combine(&stats, &recent)
        if with_step:
            stats.grain.step = step_with_values(
                stats.grain.step, &state.centroids, state.pending.values, state.pending.size
            )
    return stats


cdef bint can_take(const State* state, double weight, double count) noexcept nogil:
    return (
        state.stats.weight + state.pending.weight + weight <= MAX_WEIGHT
        and <double>state.stats.count + <double>state.missing + count <= MAX_COUNT
    )


cdef Workspace new_workspace() noexcept nogil:
    cdef Centroids none = Centroids(NULL, 0, 0)
    cdef Scratch empty = Scratch(NULL, 0)
    return Workspace(none, none, none, none, empty, empty, empty, empty, empty, empty)


cdef void free_workspace(Workspace* workspace) noexcept nogil:
    release(workspace.merged.data)
    release(workspace.incoming.data)
    release(workspace.parted.data)
    release(workspace.other_parted.data)
    release(workspace.sorted.data)
    release(workspace.scores.data)
    release(workspace.unsorted.data)
    release(workspace.unsorted_weights.data)
    release(workspace.slots.data)
    release(workspace.output.data)
    workspace[0] = new_workspace()


cdef double* reserve(Scratch* scratch, Py_ssize_t needed) noexcept nogil:
    if scratch.data == NULL or scratch.size < needed:
        release(scratch.data)
        scratch.data = <double*>PyMem_RawMalloc(needed * sizeof(double))
        scratch.size = needed
    return scratch.data


cdef double* extend(Scratch* scratch, Py_ssize_t needed) noexcept nogil:
    cdef double* data = scratch.data
    if data == NULL or scratch.size < needed:
        needed += needed // 2
        data = <double*>PyMem_RawRealloc(data, needed * sizeof(double))
        if data != NULL:
            scratch[0] = Scratch(data, needed)
    return data


cdef int raise_status(Status status, object position=None) except -1:
    if status == OK:
        return 0
    if status == NO_MEMORY:
        raise MemoryError
    where = "" if position is None else f" at position {position}"
    if status == MISSING_VALUE:
        raise ValueError(f"the value{where} is missing (NaN or null), and nan_policy is 'raise'")
    if status == INFINITE_VALUE:
        raise ValueError(f"the value{where} is infinite; values must be finite")
    if status == BAD_WEIGHT:
        raise ValueError(f"the weight{where} is negative, NaN or infinite")
    if status == TOO_HEAVY:
        raise ValueError("the total weight or count would overflow")
    raise ValueError("the values would overflow")
