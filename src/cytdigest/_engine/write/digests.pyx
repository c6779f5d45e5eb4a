"""The way in for another digest: its statistics, its centroids, and the values in its buffer."""

from libc.stdint cimport uint64_t

from cytdigest._engine.base.buckets cimport wider_blur
from cytdigest._engine.base.state cimport (
    OK, TOO_HEAVY, adopt_merged, can_take, clear_state, copy_state, is_foreign, pending_block
)
from cytdigest._engine.base.stats cimport Stats, combine
from cytdigest._engine.base.step cimport step_with_centroids
from cytdigest._engine.merge.merging cimport merge_centroids
from cytdigest._engine.write.pending cimport buffer_block


cdef Status merge_digest(State* state, const State* other, Workspace* workspace) noexcept nogil:
    cdef Status status = OK
    cdef uint64_t missing = state.missing + other.missing
    cdef bint refuses_missing = state.refuses_missing
    cdef Stats after = state.stats
    if not can_take(
        state, other.stats.weight + other.pending.weight, <double>other.stats.count + other.missing
    ):
        return TOO_HEAVY
    if (
        state.centroids.size == 0 and state.pending.size == 0 and not is_foreign(other)
        and state.compression == other.compression and state.scale == other.scale
    ):  # an empty digest becomes a copy
        clear_state(state)
        status = copy_state(state, other)
        state.refuses_missing = refuses_missing
    else:
        if other.centroids.size:
            combine(&after, &other.stats)
            after.grain.step = step_with_centroids(
                state.stats.grain.step, &state.centroids, other.stats.grain.step, &other.centroids
            )
            status = (
                merge_centroids(state, other, &after, workspace)
                or adopt_merged(state, workspace, &after)
            )
        if status == OK and other.pending.size:
            status = buffer_block(state, pending_block(other), False, workspace)
    state.missing = missing
    state.from_buckets |= other.from_buckets
    state.blur = wider_blur(state.blur, other.blur)
    return status
