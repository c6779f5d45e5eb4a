# A short run waits in its digest's buffer, since it would not pay for a pass over the centroids.
#
# A buffer with enough values is due. It is merged by the next write rather than by the one that
# filled it, because that merge changes no answer, and so needs no draft. Whatever could tell a due
# buffer from a merged one must merge it first.

from libc.math cimport INFINITY, fabs, isfinite, isnan
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cytdigest._engine.base.state cimport (
    OK, Pending, State, Status, Workspace, free_pending, is_foreign
)
from cytdigest._engine.base.stats cimport Block
from cytdigest._engine.kernels.chosen cimport kernels
from cytdigest._engine.write.pending cimport buffer_one, flush, grow_pending, pending_limit


cdef enum:
    LEAST_COPIED = 32  # a shorter run is quicker to check a value at a time


cdef enum Outcome:
    WAITING
    REFUSED  # the run has an entry that only `ingest` can judge
    NO_ROOM  # memory ran out


cdef inline Py_ssize_t due_size(const State* state, bint weighted, bint frugal) noexcept nogil:
    """As for a digest alone; or if `frugal`, a value for each centroid: a sixth of their memory."""
    cdef Py_ssize_t limit = pending_limit(state, weighted)
    return min(max(state.centroids.size, 64), limit) if frugal else limit


cdef inline bint is_due(const State* state, bint frugal) noexcept nogil:
    return (
        state.centroids.size != 0
        and state.pending.size >= due_size(state, state.pending.weights != NULL, frugal)
    )


cdef inline Status flush_if_due(State* state, bint frugal, Workspace* workspace) noexcept nogil:
    return flush(state, workspace) if is_due(state, frugal) else OK


cdef inline bint should_wait(const State* state, bint frugal, Py_ssize_t n) noexcept nogil:
    if state.centroids.size == 0 or is_foreign(state):
        return False
    # Any other way in works on a copy of the centroids, which for many digests doubles the memory.
    return n <= state.centroids.size or (frugal and n < pending_limit(state, False))


cdef inline bint copy_finite(double* copy, Block run) noexcept nogil:
    """Copy a run. True only if all its values are finite, which their sum shows."""
    memcpy(copy, run.values, run.size * sizeof(double))
    return isfinite(kernels().moment(copy, NULL, run.size, 0))


cdef inline bint buffer_run(
    Pending* pending, uint64_t* missing, bint refuses_missing, Block run
) noexcept nogil:
    """Put a run in the unused room of a buffer: all of it, or if that cannot be done none."""
    cdef Pending after = pending[0]
    cdef Py_ssize_t i
    cdef bint is_infinite = False
    cdef double value, weight
    if run.size > after.capacity - after.size:
        return False
    cdef bint is_plain = run.weights == NULL and after.weights == NULL
    if is_plain and run.size >= LEAST_COPIED and copy_finite(after.values + after.size, run):
        after.size += run.size
    elif is_plain:  # with no branch on a value
        for i in range(run.size):
            value = after.values[after.size] = run.values[i]
            after.size += value == value
            is_infinite |= fabs(value) == INFINITY
        if is_infinite or (refuses_missing and after.size - pending.size < run.size):
            return False
    else:
        for i in range(run.size):
            value, weight = run.values[i], run.weights[i] if run.weights else 1
            if isfinite(value):
                if not buffer_one(&after, value, weight):
                    return False
            elif refuses_missing or weight != 1 or not isnan(value):
                return False
    missing[0] += run.size - (after.size - pending.size)
    pending[0] = after
    return True


cdef inline bint start_buffer(State* state, Block run) noexcept nogil:
    """Put an empty digest's first run in its buffer, as `ingest` would in more steps; or false."""
    return (
        state.centroids.size == 0 and state.pending.values == NULL and run.weights == NULL
        and run.size < pending_limit(state, False)
        and grow_pending(&state.pending, run.size, False)
        and buffer_run(&state.pending, &state.missing, state.refuses_missing, run)
    )


cdef inline bint new_buffer(
    const State* state, bint frugal, Block run, Pending* buffer
) noexcept nogil:
    """Copy a buffer that is not due, with room for runs like this until it is. False: no memory."""
    cdef const Pending* old = &state.pending
    cdef bint weighted = old.weights != NULL
    cdef Py_ssize_t i
    if run.weights != NULL:
        for i in range(run.size):
            weighted |= run.weights[i] != 1
    cdef Py_ssize_t runs = max(due_size(state, weighted, frugal) - old.size - 1, 0) // run.size + 1
    buffer[0] = Pending(NULL, NULL, 0, 0, 0)
    if not grow_pending(buffer, old.size + runs * run.size, weighted):
        return False
    for i in range(old.size):
        buffer.values[i] = old.values[i]
        if weighted:
            buffer.weights[i] = old.weights[i] if old.weights else 1
    buffer.size, buffer.weight = old.size, old.weight
    return True


cdef inline Outcome let_wait(
    const State* state, bint frugal, Pending* pending, uint64_t* missing, bint* owns_pending,
    Block run,
) noexcept nogil:
    """Add a run to `pending`, which is the state's buffer or a draft's version of it."""
    cdef Pending larger
    if buffer_run(pending, missing, state.refuses_missing, run):
        return WAITING
    if not new_buffer(state, frugal, run, &larger):
        return NO_ROOM
    if not buffer_run(&larger, missing, state.refuses_missing, run):
        free_pending(&larger)
        return REFUSED
    if owns_pending[0]:
        free_pending(pending)
    pending[0], owns_pending[0] = larger, True
    return WAITING
